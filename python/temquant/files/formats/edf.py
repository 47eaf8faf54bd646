"""EDF, EDF+ and BDF, through edfio."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.extra import library
from temquant.files.formats.raw import read_spans
from temquant.files.formats.traces import Trace, choose_traces
from temquant.files.gaps import fill_gaps
from temquant.files.labels import parse_time
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Source, check_index, regroup

# Fields of the first 256 bytes. Each signal adds 256 more, field by field; its samples per record come after 216.
_RESERVED, _RECORDS, _DURATION, _SIGNALS = slice(192, 236), slice(236, 244), slice(244, 252), slice(252, 256)


def _number(field: bytes, what: str) -> Fraction:
    try:
        return Fraction(field.decode("latin-1").strip())
    except (ValueError, ZeroDivisionError):
        raise FormatError(f"the header has {field.decode('latin-1').strip()!r} as {what}, which is no number") from None


def _as_specified(header: bytes, signals: int) -> bytes:
    """Some recorders pad fields with NUL, and some write the decimal comma of their locale."""
    if len(header) < 256 * (signals + 1):
        raise FormatError(f"the file ends within the header of its {signals} signals; it is cut short")
    fixed = bytearray(header.replace(b"\0", b" "))
    for numbers in _DURATION, slice(256 + 104 * signals, 256 + 136 * signals):  # and the signals' ranges
        fixed[numbers] = fixed[numbers].replace(b",", b".")
    return bytes(fixed)


def _start_time(header: bytes, later: Fraction) -> tuple[int, float] | None:
    """EDF knows no time zone. The first day of 1985 stands for a date that was withheld."""
    match = re.fullmatch(
        r"(\d\d)\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", header[168:184].decode("latin-1").replace(" ", "0")
    )
    if match is None or match.groups()[:3] == ("01", "01", "85"):
        return None
    day, month, year, *clock = match.groups()
    return parse_time(f"{'19' if year >= '85' else '20'}{year}-{month}-{day}T{':'.join(clock)}", later)


class _Records:
    """The data records of a file. The library loads BDF whole, so it is handed a few records at a time."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            header = file.read(256).replace(b"\0", b" ")
            signals = int(_number(header[_SIGNALS], "its number of signals"))
            self.header = _as_specified(header + file.read(256 * max(0, signals)), signals)
        self._path, self._is_bdf = path, header[0] == 255
        fields = self.header[256 + 216 * signals :]
        sizes = [
            (2 + self._is_bdf) * int(_number(fields[8 * n : 8 * n + 8], "a signal's length")) for n in range(signals)
        ]
        self._size = sum(sizes)
        self.count = (path.stat().st_size - len(self.header)) // self._size if self._size > 0 else 0
        labels = [self.header[256 + 16 * n : 272 + 16 * n] for n in range(signals)]
        self._annotations = next((sum(sizes[:n]) for n in range(signals) if b"DF Annotations" in labels[n]), None)

    def _bytes(self, records: range) -> Iterator[np.ndarray]:
        span = len(self.header) + records.start * self._size, len(records) * self._size
        return read_spans(self._path, [span], self._size, max(1, 2 * BLOCK_VALUES // self._size))

    def signals(self, records: range) -> Iterator[list[Any]]:
        """The library's signals, for one stretch of `records` after another."""
        edfio = library("edfio")
        for stored in self._bytes(records):
            header = bytearray(self.header)
            header[_RECORDS] = b"%-8d" % (len(stored) // self._size)
            read = edfio.read_bdf if self._is_bdf else edfio.read_edf
            yield list(read(bytes(header) + stored.tobytes(), header_encoding="latin-1").signals)

    def onsets(self) -> list[Fraction] | None:
        """When each record starts, in seconds, if the file is marked as discontinuous."""
        if self._annotations is None or self.header[_RESERVED][3:5] != b"+D":
            return None
        rows = (row for stored in self._bytes(range(self.count)) for row in stored.reshape(-1, self._size))
        return [Fraction(re.split(b"[\x14\x15]", row[self._annotations :].tobytes())[0].decode()) for row in rows]


def _calibration_flaw(signal: Any) -> str | None:
    """Found here, because the library only warns of it, and to catch a warning changes the filters of all threads."""
    try:
        if signal.digital_min == signal.digital_max:
            return "its digital minimum equals its maximum"
        if signal.physical_min == signal.physical_max:
            return "its physical minimum equals its maximum"
    except ValueError:
        return "its range is not given in numbers"
    return None


def open_edf(path: Path, options: ReadOptions) -> Source:
    """The signals in physical units. The segments of an EDF+D file are its stretches without a pause."""
    file, notes = _Records(path), []
    duration = _number(file.header[_DURATION], "a record's duration")
    if file.count < 1 or duration <= 0:
        raise FormatError("the file holds no samples")
    if (stated := _number(file.header[_RECORDS], "its number of records")) not in (file.count, -1):
        notes.append(f"the header says {stated} data records, the file has {file.count}")
    onsets = file.onsets() or []
    pauses = {n + 1: b - a - duration for n, (a, b) in enumerate(pairwise(onsets)) if b - a != duration}
    runs = [range(start, stop) for start, stop in pairwise([0, *pauses, file.count])]
    if options.segment is not None:
        check_index("--segment", options.segment, len(runs))
        runs, pauses = [runs[options.segment]], {}
    records = range(runs[0].start, runs[-1].stop)
    signals = next(file.signals(range(1)))
    sizes = [signal.samples_per_data_record for signal in signals]
    traces = [Trace(s.label, n * len(records), float(n / duration)) for s, n in zip(signals, sizes, strict=True)]
    chosen, picked = choose_traces(traces, options)

    flaws = {index: _calibration_flaw(signals[index]) for index in chosen}
    notes += [
        f"{signals[index].label} has no calibration ({flaw}), so its stored integers are read"
        for index, flaw in flaws.items()
        if flaw
    ]

    def values(signals: list[Any]) -> np.ndarray:
        columns = [signals[index].digital.astype(float) if flaws[index] else signals[index].data for index in chosen]
        return np.column_stack(columns)

    def blocks(frames: int) -> Iterator[np.ndarray]:
        return regroup(map(values, file.signals(records)), frames)

    first, size = traces[chosen[0]], sizes[chosen[0]]
    source = Source(first.samples, len(chosen), False, blocks, first.rate, notes=notes, picked=picked)
    source.names = [traces[index].name for index in chosen]
    source.units = ["" if flaws[index] else signals[index].physical_dimension for index in chosen]
    source.start_time = _start_time(file.header, onsets[records.start] if onsets else Fraction(0))
    lost = [round(pause / duration * size) for pause in pauses.values()]
    return fill_gaps(source, [size * len(run) for run in runs], lost, options)
