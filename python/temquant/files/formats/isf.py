"""Tektronix .isf: the answers to WFMOutpre? and CURVe?, once for each channel.

RigolWFM reads these too, but takes unsigned and float curves as signed, and only the first channel.
"""

import re
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.scope import ENVELOPE_NOTE, Capture
from temquant.files.options import ReadOptions
from temquant.files.source import Source

_CURVE = re.compile(rb":CURVE? +(?:#(\d)|([-+\d.,eE ]+))")


def open_isf(path: Path, options: ReadOptions) -> Source:
    """The channels, as volts = YZERO + YMULT (code - YOFF). The file is loaded whole."""
    data, position, capture = path.read_bytes(), 0, Capture()
    while match := _CURVE.search(data, position):
        header = data[position : match.start()].decode("latin-1")
        if match[1]:  # an IEEE 488.2 block: the number of digits, the length, the bytes
            start = match.end() + int(match[1])
            position = start + int(data[match.end() : start] or len(data) - start)
            dtype = _number_type(header)
            codes = np.frombuffer(data, dtype, (min(position, len(data)) - start) // dtype.itemsize, start)
            if position > len(data):
                capture.notes.append(
                    f"the header says {position - start} bytes of samples, the file has {codes.nbytes}"
                )
        else:
            codes, position = np.array(match[2].split(b","), float), match.end()
        if _field(header, "XUN", "s").lower() not in ("s", "sec"):
            raise FormatError(f"its horizontal unit is {_field(header, 'XUN')}, not seconds; save a waveform over time")
        zero, scale, offset, step = (float(_field(header, key)) for key in ("YZE", "YMU", "YOF", "XIN"))
        origin = float(_field(header, "XZE", "0")) - step * float(_field(header, "PT_O", "0"))
        volts = zero + scale * (codes.astype(float) - offset)
        if _field(header, "PT_F", "Y").upper() == "ENV":
            volts, step = volts[: len(volts) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * step
            if ENVELOPE_NOTE not in capture.notes:
                capture.notes.append(ENVELOPE_NOTE)
        name = _field(header, "WFI", "trace").split(",")[0]
        capture.add(f"{name} {len(capture.volts)}" if name in capture.volts else name, volts, step, origin)
    return capture.source(options)


def _field(header: str, key: str, default: str | None = None) -> str:
    """The value of a field, by the short form of its name."""
    values = re.findall(rf'(?:^|[;:])\s*{key}[A-Z_]* +"?([^;"]*)', header, re.IGNORECASE)
    if not values and default is None:
        raise FormatError(f"the header lacks {key}, which is needed to read the curve; save it again with its preamble")
    return str(values[-1].strip() if values else default)


def _number_type(header: str) -> np.dtype:
    order = "<" if _field(header, "BYT_O", "MSB").upper() == "LSB" else ">"
    kind = {"RP": "u", "FP": "f"}.get(_field(header, "BN_F", "RI").upper(), "i")
    return np.dtype(f"{order}{kind}{int(_field(header, 'BYT_N'))}")
