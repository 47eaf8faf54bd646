"""Oscilloscopes' binary files, through RigolWFM: Rigol, Keysight, LeCroy, Tektronix, Siglent and others."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import in_memory
from temquant.files.formats.extra import library
from temquant.files.formats.signatures import head_of
from temquant.files.formats.traces import Trace, choose_traces
from temquant.files.gaps import join_segments
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index
from temquant.files.timebase import roundest_rate

ENVELOPE_NOTE = "the record holds a minimum and a maximum for each point; their mean is read"
_SUBARRAY_COUNT = 144  # its offset in LeCroy's WAVEDESC, template 2.3


@dataclass
class Capture:
    """Volts by channel name: an array for each trigger. `steps` are the sample intervals in seconds."""

    volts: dict[str, list[np.ndarray]] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    #: The time of each channel's first sample after its trigger, in seconds.
    origins: dict[str, float] = field(default_factory=dict)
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
        source.origin = self.origins[source.names[0]]
        return source


def is_siglent(path: Path) -> bool:
    """Whether a file is a Siglent's. These have no signature, and only the library can tell them."""
    try:
        library("RigolWFM.siglent").detect_revision_from_bytes(head_of(path), path.stat().st_size)
    except (FormatError, ValueError):
        return False
    return True


def open_scope(path: Path, options: ReadOptions) -> Source:
    """The analog channels, in volts. The file is loaded whole."""
    if path.name.lower().endswith(".wfm.bin"):  # Rohde & Schwarz and Yokogawa describe it in a second file.
        path = path.with_name(path.name[:-8] + path.suffix)
    elif path.suffix.lower() == ".wvf":
        path = path.with_suffix(".HDR" if path.suffix.isupper() else ".hdr")
    head = head_of(path)
    return (_keysight(path) if head.startswith(b"AG") else _any_maker(path, head, options)).source(options)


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
            capture.add(name, np.mean(buffers, axis=0), header.x_increment, header.x_origin)
    capture.notes = list(dict.fromkeys(capture.notes))
    return capture
