"""Oscilloscopes' binary files, through RigolWFM: Rigol, Keysight, LeCroy, Tektronix, Siglent and others."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import in_memory
from temquant.files.formats.extra import library
from temquant.files.formats.packed import Scratch
from temquant.files.formats.signatures import head_of, recognise
from temquant.files.formats.traces import Trace, choose_traces
from temquant.files.gaps import join_segments
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index
from temquant.files.timebase import roundest_rate

ENVELOPE_NOTE = "the record holds a minimum and a maximum for each point; their mean is read"
_SUBARRAY_COUNT = 144  # its offset in LeCroy's WAVEDESC, template 2.3
_CURVE, _CURVE_OFFSETS, _UPDATE = 30, 10, 24  # Tektronix's records for a frame: sizes, and where the offsets begin
_SIGLENT_UNITS = ((0xE0, 0x104), (0x1A4, 0x1F8), (0xDC4, 0xDE8), (0xA90, 0xAB4))  # of time base and rate, by revision


@dataclass
class Capture:
    """Volts by channel name: an array for each trigger. `steps` are the sample intervals in seconds."""

    volts: dict[str, list[np.ndarray]] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    #: The time of each channel's first sample after its trigger, in seconds.
    origins: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    iq: bool = False
    frequency: float | None = None

    def add(self, name: str, volts: np.ndarray, step: float, origin: float) -> None:
        self.volts.setdefault(name, []).append(volts)
        self.steps[name] = step
        self.origins.setdefault(name, origin)

    def source(self, options: ReadOptions) -> Source:
        """The channels and the trigger that the options ask for."""
        count = min(map(len, self.volts.values()), default=1)
        wanted = slice(None)
        if options.segment is not None:
            check_index("--segment", options.segment, count)
            wanted = slice(options.segment, options.segment + 1)
        elif count > 1:
            self.notes.append(join_segments(count, "the oscilloscope triggered several times", options))
        traces = [
            Trace(name, sum(map(len, self.volts[name][wanted])), roundest_rate(step) if 0 < step < np.inf else None)
            for name, step in self.steps.items()
        ]
        chosen, picked = ([0, 1], False) if self.iq else choose_traces(traces, options)
        values = np.column_stack([np.concatenate(self.volts[traces[index].name][wanted]) for index in chosen])
        array = in_memory("the capture", values)
        source = Source(len(values), len(chosen), False, lambda frames: array.blocks(0, frames), traces[chosen[0]].rate)
        source.notes, source.iq, source.picked, source.frequency = self.notes, self.iq, picked, self.frequency
        source.names = [traces[index].name for index in chosen]
        source.units = [self.units.get(name, "") for name in source.names]
        source.origin = self.origins[source.names[0]]
        return source


def is_siglent(path: Path) -> bool:
    """Whether a file is a Siglent's. These have no signature, and only the library can tell them."""
    return _siglent_head(path) is not None


def _siglent_head(path: Path) -> bytes | None:
    """A Siglent's first bytes as the library accepts them. Some firmware leaves stray bytes in the units of time."""
    head = head_of(path)
    for places in (), *_SIGLENT_UNITS:
        fixed = bytearray(head)
        for place in places:
            fixed[place : place + 4] = bytes(len(fixed[place : place + 4]))
        with suppress(FormatError, ValueError):
            library("RigolWFM.siglent").detect_revision_from_bytes(bytes(fixed), path.stat().st_size)
            return bytes(fixed)
    return None


def _fastframe_head(path: Path, head: bytes) -> bytes | None:
    """A FastFrame file's header, with the first frame's curve record in place of any that was left blank."""
    if not re.match(rb"(?:\x0f\x0f|\xf0\xf0):WFM#.{66}", head, re.DOTALL):
        return None
    end, more = struct.unpack_from(("<" if head[0] == 15 else ">") + "I52xI", head, 16)
    if not 0 < (first := end - (_CURVE + _UPDATE) * more - _CURVE) < end <= path.stat().st_size:
        return None
    with path.open("rb") as file:
        header = bytearray(file.read(end))
    for place in range(end - _CURVE * more, end, _CURVE):
        if not any(header[place + _CURVE_OFFSETS : place + _CURVE]):
            header[place : place + _CURVE] = header[first : first + _CURVE]
    return bytes(header)


def _mended(path: Path, head: bytes, scratch: Scratch) -> Path:
    """The file, or a copy whose header the library reads right."""
    right = _fastframe_head(path, head) or (
        _siglent_head(path) if path.suffix.lower() == ".bin" and not recognise(head) else None
    )
    with path.open("rb") as file:
        if right is None or file.read(len(right)) == right:
            return path
        (copy := scratch.folder / path.name).write_bytes(right + file.read())
    return copy


def open_scope(path: Path, options: ReadOptions) -> Source:
    """The analog channels, in volts. The file is loaded whole."""
    if path.name.lower().endswith(".wfm.bin"):  # Rohde & Schwarz and Yokogawa describe it in a second file.
        path = path.with_name(path.name[:-8] + path.suffix)
    elif path.suffix.lower() == ".wvf":
        path = path.with_suffix(".HDR" if path.suffix.isupper() else ".hdr")
    head, scratch = head_of(path), Scratch()
    if head.startswith(b"AG"):
        return _keysight(path).source(options)
    return _any_maker(_mended(path, head, scratch), head, options).source(options)


def _any_maker(path: Path, head: bytes, options: ReadOptions) -> Capture:
    reader, capture = library("RigolWFM.wfm"), Capture()
    try:
        model = reader.detect_model(str(path))
    except reader.Parse_WFM_Error:
        raise FormatError("it is not the file of a known oscilloscope; export CSV, or give another --format") from None
    file = reader.Wfm.from_file(str(path))
    if file.logic_channels:
        capture.notes.append(f"{len(file.logic_channels)} logic channels are left out")
    pairs = 1
    if file.iq_info and len(file.channels) == 2:  # The file's interval is that from I to Q.
        capture.iq, capture.frequency, pairs = True, file.iq_info.get("IQ_centerFrequency"), 2
    if options.segment is not None and file.frame_count > 1:
        check_index("--segment", options.segment, file.frame_count)
    for frame in range(file.frame_count):
        # Each frame costs a pass over the file, so the first stands in for those that will not be read.
        needed = frame == options.segment or (options.segment is None and options.rate is not None)
        channels = reader.Wfm.from_file(str(path), model, frame=frame).channels if frame and needed else file.channels
        for channel in channels:
            origin = 0.0 if channel.times is None or not len(channel.times) else float(channel.times[0])
            unit = getattr(channel.unit, "name", "").upper()
            capture.units[channel.name.replace(" ", "")] = unit if unit in ("V", "A", "W") else ""
            for volts in np.array_split(channel.volts, _lecroy_triggers(head)):
                capture.add(channel.name.replace(" ", ""), volts, pairs * float(channel.seconds_per_point), origin)
    if capture.iq and (rate := file.iq_info.get("IQ_sampleRate")):
        capture.steps = dict.fromkeys(capture.steps, 1 / rate)
    return capture


def _lecroy_triggers(head: bytes) -> int:
    """The segments of a sequence, which the library hands over as one."""
    match = re.search(rb"WAVEDESC\0{8}LECROY_2", head)
    if match is None:
        return 1
    order = "<" if head[match.start() + 34] else ">"
    return int(np.clip(struct.unpack_from(order + "i", head, match.start() + _SUBARRAY_COUNT)[0], 1, 1 << 16))


def _keysight(path: Path) -> Capture:
    """The library's lower layer, which also gives segments, peak detection and more than four traces."""
    parser, capture = library("RigolWFM.agilent_agxx_bin").AgilentAgxxBin, Capture()
    kinds = parser.BufferTypeEnum
    analog = (kinds.normal_float32, kinds.maximum_float32, kinds.minimum_float32)
    with parser.from_file(str(path)) as file:
        for number, waveform in enumerate(file.waveforms, 1):
            header = waveform.wfm_header
            name = header.waveform_label.strip() or ("1" if header.segment_index else str(number))
            buffers = [
                np.frombuffer(b.data_raw, "<f4") for b in waveform.buffers if b.data_header.buffer_type in analog
            ]
            if not buffers or int(header.x_units) not in (0, 2):  # unknown, or seconds
                capture.notes.append(f"the trace {name!r} is not an analog signal over time and is left out")
                continue
            if len(buffers) > 1:
                capture.notes.append(ENVELOPE_NOTE)
            capture.units[name] = {1: "V", 4: "A"}.get(int(header.y_units), "")
            capture.add(name, np.mean(buffers, axis=0), header.x_increment, header.x_origin)
    capture.notes = list(dict.fromkeys(capture.notes))
    return capture
