"""The files of GNU Radio's File Meta Sink, with their headers inline or detached in NAME.hdr.

Each header is a serialized PMT dictionary, followed by another of extra tags. They are parsed here, because files
are read where GNU Radio is not installed.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from temquant.errors import FormatError
from temquant.files.formats.raw import SampleType, raw_source
from temquant.files.gaps import fill_gaps, join_segments
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index

# The type tags of pmt_serial_tags.h.
_SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 6, 7, 8, 9, 10, 12
_CONSTANTS = {0: True, 1: False, _NULL: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
#: By gr_file_types. Bytes and shorts are scaled to +-1 as in bare files, and wider integers likewise.
_ITEM_TYPES = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")


@dataclass
class _Run:
    """Samples that follow on from each other, at one rate and frequency."""

    rate: float
    frequency: float | None
    time: Fraction
    #: Samples lost since the run before it.
    lost: int
    samples: int = 0
    spans: list[tuple[int, int]] = field(default_factory=list)


def header_file(path: Path) -> Path:
    """Where the detached headers of the samples at `path` would be."""
    return path.with_name(path.name + ".hdr")


def open_gnuradio(path: Path, options: ReadOptions) -> Source:
    """A segment starts wherever the time jumps, or the rate or the frequency changes."""
    data = path.with_suffix("") if path.suffix == ".hdr" else path
    if not data.is_file():
        raise FormatError(f"{data.name}, which holds the samples, is missing; put it beside {path.name}")
    with data.open("rb") as file:
        inline = _header(file) is not None
    if not inline and not header_file(data).is_file():
        raise FormatError(f"it has no GNU Radio header, and {header_file(data).name} is missing; give another --format")
    notes: list[str] = []
    pieces = list(_pieces(data if inline else header_file(data), inline, data.stat().st_size, notes))
    if not pieces:
        raise FormatError("the file holds no samples")
    kind, channels = _item_type(pieces[0][0])
    if (change := _rate_change(pieces, kind.size * channels)) != 1:
        notes.append(f"the headers' times show a Relative Rate Change of {change:.6g}, which is applied to their rate")
    runs = _runs(pieces, kind.size * channels, change)
    if options.segment is not None:
        check_index("--segment", options.segment, len(runs))
        runs = [runs[options.segment]]
    first = runs[0]
    source = raw_source(data, kind, channels, [span for run in runs for span in run.spans])
    source.rate, source.frequency = first.rate, first.frequency
    source.start_time = (int(first.time), float(first.time % 1)) if first.time else None
    source.notes += notes
    if first.rate == 1 and options.rate is None:
        source.notes.append("the header says 1 Hz, which is the File Meta Sink's default; --rate sets the rate")
    if other := next((run for run in runs if run.rate != first.rate), None):
        reason = f"the rate changes from {first.rate:.10g} to {other.rate:.10g} Hz"
        source.notes.append(join_segments(len(runs), reason, options))
        return source
    if any(run.frequency != first.frequency for run in runs):
        source.notes.append(f"the radio was retuned; {len(runs)} segments are joined, and --segment picks one")
    return fill_gaps(source, [run.samples for run in runs], [run.lost for run in runs[1:]], options)


def _pieces(headers: Path, inline: bool, size: int, notes: list[str]) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header that has samples, with their offset and length in bytes."""
    position = offset = 0
    with headers.open("rb") as file:
        following = _header(file)
        while header := following:
            position += header["strt"]
            offset = position if inline else offset
            length = min(header["bytes"], max(0, size - offset))
            position += length * inline
            file.seek(position)
            following = _header(file)
            rest = size - offset - length
            if length < header["bytes"]:
                notes.append(f"the last header says {header['bytes']} bytes of samples, the file has {length}")
                following = None
            elif following is None and rest > 0:
                if inline and length and rest > header["strt"]:
                    raise FormatError(f"the header at byte {position} is damaged; cut the file there")
                if not (inline and length):  # The sink fills in a length only when it closes the segment.
                    notes.append(f"the recording was not closed; the {rest} bytes after its last header are read too")
                    length += rest
            if length:
                yield header, offset, length
            offset += length


def _time(header: dict[str, Any]) -> Fraction:
    return Fraction(header["rx_time"][0]) + Fraction(header["rx_time"][1])


def _rate_change(pieces: list[tuple[dict[str, Any], int, int]], frame: int) -> float:
    """The sink's Relative Rate Change, where no rx_rate tag has put it into the header's rate.

    Its own clock starts at 0, and after each segment of full length it has advanced at the true rate.
    """
    steps = [(n // frame, _time(b) - _time(a), a["rx_rate"]) for (a, _, n), (b, _, _) in pairwise(pieces)]
    steps, longest = [step for step in steps if step[1]], max(length for _, _, length in pieces) // frame
    if _time(pieces[0][0]) or not steps or any(n != longest or step < 0 or not rate > 0 for n, step, rate in steps):
        return 1.0
    ratios = [float(n / step) / rate for n, step, rate in steps]
    return float(f"{ratios[0]:.12g}") if max(ratios) - min(ratios) < 0.1 / longest < abs(ratios[0] - 1) else 1.0


def _runs(pieces: list[tuple[dict[str, Any], int, int]], frame: int, change: float) -> list[_Run]:
    """Any tag starts a header with the time of the one before, and the sink's clock goes on from there, behind."""
    if any(a[key] != b[key] for (a, *_), (b, *_) in pairwise(pieces) for key in ("type", "cplx", "size")):
        raise FormatError("the sample type changes from one header to another; split the file there")
    runs: list[_Run] = []
    expected = before = counted = Fraction(0)  # the true time, the last header's, and the sink's own
    for header, offset, length in pieces:
        rate, frequency = float(header["rx_rate"]) * change, header.get("rx_freq")
        if not 0 < rate < math.inf:
            raise FormatError(f"a header gives a rate of {rate:g} Hz; give the sink a positive one")
        frequency = float(frequency) if isinstance(frequency, int | float) else None
        stated, duration = _time(header), length // frame / Fraction(rate)
        continuous = runs and (stated == before or abs(stated - counted) * Fraction(rate) < 0.5)
        time, before, counted = expected if continuous else stated, stated, stated + duration
        lost = round((time - expected) * Fraction(rate))
        if not runs or lost or (rate, frequency) != (runs[-1].rate, runs[-1].frequency):
            runs.append(_Run(rate, frequency, time, lost))
        runs[-1].spans.append((offset, length))
        runs[-1].samples += length // frame
        expected = time + duration
    return runs


def _item_type(header: dict[str, Any]) -> tuple[SampleType, int]:
    """The type of a sample, and the number of them in an item: a vector's elements are channels."""
    dtype = _ITEM_TYPES[header["type"]]
    full_scale = 1.0 if "f" in dtype else 2.0 ** (8 * int(dtype[-1]) - 1)
    kind = SampleType(dtype, bool(header["cplx"]), full_scale)
    if header["size"] < 1 or header["size"] % kind.size:
        raise FormatError(
            f"the header's items of {header['size']} bytes do not fit its sample type of {kind.size} bytes; "
            "set the type in the File Meta Sink"
        )
    return kind, header["size"] // kind.size


def _header(file: BinaryIO) -> dict[str, Any] | None:
    """The header at the file's position, with its extra tags; None if there is none."""
    start = file.tell()
    try:
        header = _dictionary(file)
        if not {"bytes", "rx_rate", "rx_time", "type", "cplx", "size"} <= header.keys():
            return None
        if (extra := header["strt"] - (file.tell() - start)) < 0:
            return None
    except (struct.error, LookupError, TypeError, ValueError, RecursionError):
        return None
    try:
        return {**_dictionary(file), **header} if extra else header
    except (struct.error, LookupError, TypeError, ValueError, RecursionError):  # The samples need no extra tag.
        return header


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _dictionary(file: BinaryIO) -> dict[str, Any]:
    """A list of (key, value) pairs, linked by _DICT, or by _PAIR before GNU Radio 3.9."""
    items = {}
    while _unpack(file, "B")[0] in (_PAIR, _DICT):
        key, value = _value(file)
        items[key] = value
    return items


def _value(file: BinaryIO) -> Any:
    (tag,) = _unpack(file, "B")
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        parts = _unpack(file, _NUMBERS[tag])
        return parts[0] if len(parts) == 1 else complex(*parts)
    if tag == _SYMBOL:
        return file.read(_unpack(file, ">H")[0]).decode(errors="replace")
    if tag in (_PAIR, _DICT):
        return _value(file), _value(file)
    if tag in (_VECTOR, _TUPLE):
        return [_value(file) for _ in range(_unpack(file, ">I")[0])]
    if tag != _UNIFORM:
        raise ValueError(tag)
    kind, count, padding = _unpack(file, ">BIB")
    file.seek(padding + count * _UNIFORM_BYTES[kind], 1)
    return None
