"""One writer for every output format."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import SIGMF_PAIR, PathLike, check_writable, whole_file, write_error
from temquant.files.formats.raw import SAMPLE_TYPES, SampleType
from temquant.files.formats.sigmf import sigmf_metadata
from temquant.files.formats.table import SUFFIXES, suffix_of
from temquant.files.options import check_hertz
from temquant.files.sinks import FlacSink, NpySink, RawSink, SampleLayout, SigmfArchiveSink, Sink, TextSink, WavSink
from temquant.files.source import BLOCK_VALUES

_SEPARATORS = {"csv": ",", "tsv": "\t", "txt": "\t"}
_CONTAINERS = ("wav", "flac", "npy", *_SEPARATORS, "sigmf-meta", "sigmf-data", "sigmf")


class Writer:
    """A recording being written; made by `open_writer`. It appears at `path` on `close`, and not before.

    `notes`, complete after `close`, tell the user what the format could not keep.
    """

    def __init__(self, stream: SampleLayout, sink: Sink, files: ExitStack) -> None:
        self.path = stream.path
        self.notes = sink.notes
        self._stream, self._sink = stream, sink
        self._files: ExitStack | None = files
        self._failed = False

    def write(self, block: np.ndarray) -> None:
        """Append samples of shape (n, channels), or (n,) for one channel. A failure discards the file."""
        if self._files is None:
            raise FormatError(f"{self.path} is already closed and takes no more samples")
        with self._discarding_on_error():
            values = self._columns(np.asarray(block))
            frames = max(1, BLOCK_VALUES // self._stream.columns)
            for start in range(0, len(values), frames):
                self._sink.write(values[start : start + frames])

    def close(self) -> None:
        """Finish the file and give it its name. Does nothing a second time, or after `abort`."""
        if self._failed:
            raise FormatError(f"{self.path} was not written, because of an earlier error")
        if self._files is not None:
            with self._discarding_on_error():
                self._sink.finish()
                self._sink.file.close()
                self._files.close()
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
) -> Writer:
    """Start a recording in the format that the suffix of `path` names. None of `inputs` is overwritten.

    `sample_rate` and `frequency` are in Hz, and `start_time` is (whole Unix seconds, fraction). Only SigMF
    keeps the last two.
    """
    path, inputs = Path(path), tuple(inputs)
    check_hertz("the sample rate", sample_rate)
    if channels < 1:
        raise SettingsError(f"a recording cannot have {channels} channels; use 1 or more")
    if frequency is not None and not math.isfinite(frequency):
        raise SettingsError(f"the frequency {frequency} is not a finite number of Hz")
    check_output(path, inputs)
    suffix = suffix_of(path)
    stream = SampleLayout(path, float(sample_rate), int(channels), bool(is_complex))
    metadata = b""
    if SUFFIXES.get(suffix) == "sigmf":
        datatype = "cf32_le" if is_complex else "rf32_le"
        metadata = sigmf_metadata(datatype, stream.rate, stream.channels, frequency, start_time)
    try:
        with ExitStack() as files:
            if path.suffix.lower() in SIGMF_PAIR:  # Entered first, the metadata gets its name last.
                files.enter_context(whole_file(path.with_suffix(".sigmf-meta"), inputs)).write_bytes(metadata)
                path = path.with_suffix(".sigmf-data")
            file = files.enter_context(files.enter_context(whole_file(path, inputs)).open("wb"))
            sink = _sink(suffix, file, stream, metadata)
            files.callback(sink.release)
            return Writer(stream, sink, files.pop_all())
    except OSError as error:
        raise write_error(path, error) from error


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
