"""One writer for every output format."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import SIGMF_PAIR, PartialFiles, PathLike, check_writable, whole_file, write_error
from temquant.files.formats.raw import SAMPLE_TYPES, SampleType
from temquant.files.formats.sigmf import sigmf_metadata
from temquant.files.formats.table import SUFFIXES, suffix_of
from temquant.files.labels import Labels
from temquant.files.options import check_hertz
from temquant.files.sinks import FlacSink, NpySink, RawSink, SampleLayout, SigmfArchiveSink, Sink, TextSink, WavSink
from temquant.files.source import BLOCK_VALUES

_SEPARATORS = {"csv": ",", "tsv": "\t", "txt": "\t"}
_CONTAINERS = ("wav", "flac", "npy", *_SEPARATORS, "sigmf-meta", "sigmf-data", "sigmf")
# In Unix seconds. No radio has been on for the ten years that would take its clock to 1980.
_YEAR_1980, _YEAR_2000, _YEAR_2200 = 315_532_800, 946_684_800, 7_258_118_400


class Writer:
    """A recording being written; made by `open_writer`. It appears at `path` on `close`, and not before.

    As a context manager it closes at the end, and aborts on an error.

    Attributes
    ----------
    path : Path
        The file.
    notes : list of str
        What the format could not keep, for the user; complete after `close`.
    """

    def __init__(self, stream: SampleLayout, sink: Sink, files: ExitStack) -> None:
        self.path = stream.path
        self.notes = sink.notes
        self._stream, self._sink = stream, sink
        self._files: ExitStack | None = files
        self._failed = False

    def write(self, block: np.ndarray) -> None:
        """Append samples. A failure discards the file.

        Parameters
        ----------
        block : ndarray
            Of shape (n, channels), or (n,) for one channel.

        Raises
        ------
        FormatError
            If the file is closed, or cannot be written.
        SettingsError
            If `block` has another shape, or is complex in a real file.
        """
        if self._files is None:
            raise FormatError(f"{self.path} is already closed and takes no more samples")
        with self._discarding_on_error():
            values = self._columns(np.asarray(block))
            frames = max(1, BLOCK_VALUES // self._stream.columns)
            for start in range(0, len(values), frames):
                self._append(values[start : start + frames])

    def close(self) -> None:
        """Finish the file and give it its name. Does nothing a second time, or after `abort`.

        Raises
        ------
        FormatError
            If the file cannot be finished, or an earlier write failed.
        """
        if self._failed:
            raise FormatError(f"{self.path} was not written, because of an earlier error")
        if self._files is not None:
            with self._discarding_on_error():
                self._finish(self._files)
            self._files = None

    def abort(self) -> None:
        """Discard what was written, and leave an older file of the same name as it was."""
        files, self._files = self._files, None
        if files is not None:
            reason = FormatError("aborted")
            with suppress(OSError, RuntimeError, FormatError):  # The last flush fails again on a full disk.
                files.__exit__(FormatError, reason, None)

    def __enter__(self) -> "Writer":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()

    def _append(self, values: np.ndarray) -> None:
        self._sink.write(values)

    def _finish(self, files: ExitStack) -> None:
        self._sink.finish()
        self._sink.file.close()
        files.close()

    @contextmanager
    def _discarding_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._failed = True
            self.abort()
            if isinstance(error, OSError):
                raise write_error(self.path, error) from error
            raise

    def _columns(self, block: np.ndarray) -> np.ndarray:
        stream = self._stream
        if block.ndim == 1 and stream.channels == 1:
            block = block[:, None]
        if block.ndim != 2 or block.shape[1] != stream.channels:
            raise SettingsError(f"a block of shape {block.shape} is not (n, {stream.channels}) for {self.path}")
        if np.iscomplexobj(block) and not stream.is_complex:
            raise SettingsError(f"{self.path} was opened for real samples; open it with is_complex=True")
        dtype = np.result_type(block.dtype, np.complex64 if stream.is_complex else np.float32)
        block = np.ascontiguousarray(block, dtype)
        return block.view(block.real.dtype)


class LiveWriter(Writer):
    """For a signal that cannot be taken again. Until `close` it is in a partial file, which opens at any time.

    A failure or `abort` keeps that file, unless it is empty. `kept` is then its path and its count of samples.
    """

    def __init__(self, stream: SampleLayout, sink: Sink, files: ExitStack, partial: PartialFiles) -> None:
        super().__init__(stream, sink, files)
        self._partial = partial
        self.kept: tuple[Path, int] | None = None

    def _append(self, values: np.ndarray) -> None:
        super()._append(values)
        self._sink.commit()

    def _finish(self, files: ExitStack) -> None:
        super()._finish(files)
        self._partial.publish()

    def abort(self) -> None:
        if self._files is None:
            return
        super().abort()
        path = self._partial.paths[0]
        with suppress(OSError), path.open("r+b") as file:  # If this fails too, the last commit stands.
            self._sink.salvage(file)
        if not self._sink.frames:
            self._partial.discard()
        elif os.path.exists(path):
            self.kept = path, self._sink.frames

    def discard(self) -> None:
        """Abort, and keep nothing."""
        self.abort()
        self._partial.discard()


def check_output(path: Path, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place or a format that `open_writer` cannot write, before any work is spent on it."""
    check_writable(path, inputs)
    suffix = suffix_of(path)
    if suffix not in _CONTAINERS and SUFFIXES.get(suffix) not in SAMPLE_TYPES:
        known = ", ".join(f".{name}" for name in (*_CONTAINERS, *SAMPLE_TYPES, "raw"))
        raise FormatError(f"cannot write {path}: the suffix picks the format; use one of {known}")


def open_writer(
    path: PathLike,
    *,
    sample_rate: float,
    channels: int = 1,
    is_complex: bool = False,
    frequency: float | None = None,
    start_time: tuple[int, float] | None = None,
    inputs: Iterable[PathLike] = (),
    time_from_file: bool = False,
    names: Sequence[str] = (),
    units: Sequence[str] = (),
) -> Writer:
    """Start a recording in the format that the suffix of `path` names.

    Parameters
    ----------
    path : path
        The file to make.
    sample_rate : float
        In Hz.
    channels : int
        An IQ pair is one complex channel.
    is_complex : bool
        Whether the samples are IQ.
    frequency : float, optional
        The centre frequency in Hz. Only SigMF keeps it.
    start_time : (int, float), optional
        The time of the first sample, as whole Unix seconds and a fraction. SigMF, WAV, FLAC and a table
        with names keep it, but only from the year 2000 to 2199: any other is a device's own clock.
    inputs : iterable of paths
        Files that must not be overwritten, under any name.
    time_from_file : bool
        `start_time` came from a recording, which may be old, so it counts as a date from 1980 on.
    names, units : sequence of str
        One for each channel, with '' for none. All formats but .npy and raw samples keep them.

    Returns
    -------
    Writer

    Raises
    ------
    FormatError
        If the suffix is unknown, the format cannot hold such samples, or the file cannot be written.
    SettingsError
        If an argument is out of range, or `path` is one of `inputs`.
    """
    inputs = tuple(inputs)
    destination = _Destination(
        Path(path), inputs, sample_rate, channels, is_complex, frequency, start_time, time_from_file, names, units
    )
    try:
        with ExitStack() as files:  # The last to be entered is the first to get its name.
            places = [files.enter_context(whole_file(target, inputs)) for target in reversed(destination.targets)]
            return Writer(destination.stream, destination.start(places[::-1], files), files.pop_all())
    except OSError as error:
        raise write_error(destination.stream.path, error) from error


def open_live_writer(path: Path, *, inputs: Iterable[PathLike] = (), **recording: Any) -> LiveWriter:
    """Takes the arguments of `open_writer`."""
    destination = _Destination(path, tuple(inputs), **recording)
    try:
        with ExitStack() as undo, ExitStack() as files:
            partial = PartialFiles(destination.targets)
            undo.callback(partial.discard)
            sink = destination.start(partial.paths, files)
            sink.commit()
            undo.pop_all()
            return LiveWriter(destination.stream, sink, files.pop_all(), partial)
    except OSError as error:
        raise write_error(path, error) from error


class _Destination:
    """The checked arguments of `open_writer`. `targets` are the file of the samples, then any of metadata."""

    def __init__(
        self,
        path: Path,
        inputs: tuple[PathLike, ...],
        sample_rate: float,
        channels: int = 1,
        is_complex: bool = False,
        frequency: float | None = None,
        start_time: tuple[int, float] | None = None,
        time_from_file: bool = False,
        names: Sequence[str] = (),
        units: Sequence[str] = (),
    ) -> None:
        check_hertz("the sample rate", sample_rate)
        if channels < 1:
            raise SettingsError(f"a recording cannot have {channels} channels; use 1 or more")
        if frequency is not None and not math.isfinite(frequency):
            raise SettingsError(f"the frequency {frequency} is not a finite number of Hz")
        check_output(path, inputs)
        if {len(names), len(units)} - {0, channels}:
            raise SettingsError(f"{channels} channels need as many names and units, or none")
        doubt = start_time and _why_no_date(sum(start_time), time_from_file)
        labels = Labels.read({"names": list(names), "units": list(units)}, int(channels))
        labels = labels._replace(start_time=None if doubt else start_time)
        self.stream = stream = SampleLayout(path, float(sample_rate), int(channels), bool(is_complex), labels)
        self.targets = [path]
        if path.suffix.lower() in SIGMF_PAIR:
            self.targets = [path.with_suffix(".sigmf-data"), path.with_suffix(".sigmf-meta")]
            for target in self.targets:
                check_writable(target, inputs)
        self._suffix, self._metadata, self._notes = suffix_of(path), b"", list[str]()
        if SUFFIXES.get(self._suffix) == "sigmf":
            if start_time is not None and doubt:
                self._notes.append(
                    f"the start time of {sum(start_time):.15g} s {doubt}, so no core:datetime is written"
                )
            datatype = "cf32_le" if is_complex else "rf32_le"
            self._metadata = sigmf_metadata(datatype, stream.rate, frequency, labels)

    def start(self, places: list[Path], files: ExitStack) -> Sink:
        """Begin to write at `places`, which stand in for `targets`. `files` will close them."""
        for place in places[1:]:
            place.write_bytes(self._metadata)
        sink = _sink(self._suffix, files.enter_context(places[0].open("w+b")), self.stream, self._metadata)
        sink.notes += self._notes
        files.callback(sink.release)
        return sink


def _why_no_date(seconds: float, from_file: bool) -> str | None:
    if seconds < (_YEAR_1980 if from_file else _YEAR_2000):
        return "is no date: it seems to count from when the device was switched on"
    return None if seconds < _YEAR_2200 else "is no date: the clock may count milliseconds"


def _sink(suffix: str, file: BinaryIO, stream: SampleLayout, metadata: bytes) -> Sink:
    if suffix == "wav":
        return WavSink(file, stream)
    if suffix == "flac":
        return FlacSink(file, stream)
    if suffix == "npy":
        return NpySink(file, stream)
    if suffix in _SEPARATORS:
        return TextSink(file, stream, _SEPARATORS[suffix])
    if suffix == "sigmf":
        return SigmfArchiveSink(file, stream, metadata)
    if metadata:
        return Sink(file, stream, SampleType("<f4"))
    name = "cf32" if suffix == "raw" and stream.is_complex else SUFFIXES[suffix]
    return RawSink(file, stream, SAMPLE_TYPES[name])
