"""PhysioNet's WFDB records, through wfdb."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.extra import library
from temquant.files.formats.packed import Scratch
from temquant.files.formats.traces import Trace, choose_traces
from temquant.files.labels import parse_time
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Source, regroup


def is_signal_file(path: Path) -> bool:
    """Whether a WFDB header beside `path` names it as a file of samples."""
    header = path.with_suffix(".hea")
    if not header.is_file():
        return False
    with header.open("rb") as file:
        return re.search(rb"^%s\s" % re.escape(bytes(Path(path.name))), file.read(1 << 16), re.MULTILINE) is not None


class _WfdbSegment:
    """A record of one segment, of `length` frames if that is known."""

    def __init__(self, record: Path, length: int | None) -> None:
        self._record, self._whole = record, None
        self.header = self._call("rdheader")
        if length is None and self.header.sig_len == 0:
            self._leave_out_the_length()
        # Without a length, or with samples stored as differences (format 8), a record cannot be read in pieces.
        if length is None or (length and "8" in self.header.fmt):
            self._whole = self._call("rdrecord", smooth_frames=False)
        self.length: int = self._whole.sig_len if self._whole is not None else length or 0
        if self.length:
            self.read(self.length - 1, self.length)

    def _leave_out_the_length(self) -> None:
        """A length of 0 means that it is not known, but the library takes only an absent one so."""
        self._scratch, header = Scratch(), self._record.with_name(self._record.name + ".hea")
        for name in set(self.header.file_name):
            (self._scratch.folder / Path(name).name).symlink_to(header.with_name(Path(name).name))
        text = re.sub(rb"(?m)^([^#\s]\S*[ \t]+\S+[ \t]+\S+)[^\n]*", rb"\1", header.read_bytes(), count=1)
        (self._scratch.folder / header.name).write_bytes(text)
        self._record = self._scratch.folder / self._record.name

    def _call(self, function: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(library("wfdb"), function)(str(self._record), *arguments, **options)
        except FileNotFoundError as error:
            name = Path(error.filename or str(error)).name
            raise FormatError(f"{name}, which is part of the record, is missing; put it beside the header") from None

    def read(self, start: int, stop: int) -> list[np.ndarray]:
        """Each signal's samples in those frames."""
        if (whole := self._whole) is not None:
            return [x[start * n : stop * n] for x, n in zip(whole.e_p_signal, whole.samps_per_frame, strict=True)]
        try:
            return list(self._call("rdrecord", start, stop, smooth_frames=False).e_p_signal)
        except FormatError:
            raise
        except ValueError:
            raise FormatError(
                f"the samples do not match the header, which says {self.length} of them; their file may be cut short"
            ) from None


def open_wfdb(path: Path, options: ReadOptions) -> Source:
    """A record, by its header or its file of samples, in physical units. Invalid samples and gaps are NaN."""
    # The library downloads what looks like a URL. An absolute path does not, unless '::' chains one to it.
    if "::" in str(record := path.absolute().with_suffix("")):
        raise FormatError("the WFDB library takes '::' in a path for a network address; rename the file or folder")
    header = library("wfdb").rdheader(str(record))
    if not header.n_sig:
        raise FormatError("the record holds no samples")
    if hasattr(header, "seg_name"):
        listed = zip(header.seg_name, header.seg_len, strict=True)
        pieces = [(None if name == "~" else _WfdbSegment(record.with_name(name), n), n) for name, n in listed]
    else:
        pieces = [(only := _WfdbSegment(record, header.sig_len or None), only.length)]
    # Where the segments differ, the first lists all signals and has no samples.
    if (model := next((segment.header for segment, _ in pieces if segment), None)) is None:
        raise FormatError("the record holds no samples")
    length, counts = sum(n for _, n in pieces), [count or 1 for count in model.samps_per_frame]
    names = [name or str(index) for index, name in enumerate(model.sig_name)]
    traces = [Trace(name, length * count, float(header.fs) * count) for name, count in zip(names, counts, strict=True)]
    chosen, picked = choose_traces(traces, options)
    step, count, by_name = max(1, BLOCK_VALUES // sum(counts)), counts[chosen[0]], not pieces[0][1]

    def parts() -> Iterator[np.ndarray]:
        for segment, frames in pieces:
            for start in range(0, frames, step):
                stop = min(start + step, frames)
                signals = segment.read(start, stop) if segment else []
                found = dict(zip(segment.header.sig_name, signals, strict=True)) if segment and by_name else {}
                gap = np.full((stop - start) * count, np.nan)
                yield np.column_stack(
                    [signals[n] if signals and not by_name else found.get(names[n], gap) for n in chosen]
                )

    first = traces[chosen[0]]
    source = Source(first.samples, len(chosen), False, lambda frames: regroup(parts(), frames), first.rate)
    source.picked, source.names = picked, [names[index] for index in chosen]
    source.units = [model.units[index] or "" for index in chosen]
    if header.base_date and header.base_time:
        source.start_time = parse_time(f"{header.base_date}T{header.base_time}")
    if missing := sum(n for segment, n in pieces if segment is None):
        source.notes.append(f"{missing * count} samples lie in gaps between the record's segments, and are NaN")
    return source
