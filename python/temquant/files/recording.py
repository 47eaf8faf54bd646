"""One reader for every format."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import PathLike
from temquant.files.channel_names import find_channel
from temquant.files.formats.signatures import not_exported
from temquant.files.formats.table import (
    FORMATS,
    SESSIONS,
    format_by_content,
    format_of,
    has_known_name,
    suffix_of,
    unpack,
)
from temquant.files.labels import Labels
from temquant.files.options import ReadOptions
from temquant.files.resampling import evenly_sampled
from temquant.files.source import BLOCK_VALUES, Source, check_file, reading

_FOR_EVERY_FORMAT = ("rate", "channel", "format", "iq", "real", "frequency")


def _pair_name(i: str, q: str) -> str:
    return i[:-2] if i.endswith(".I") and q == f"{i[:-2]}.Q" else i and q and f"{i}/{q}"


class Recording:
    """Evenly spaced samples in a file; made by `open_recording`. It holds no file open between reads.

    Attributes
    ----------
    path : Path
        The file.
    format : str
        The name of its format, as `open_recording` takes it.
    samples : int
        Samples in each channel, with the zeros that stand for lost ones.
    channels : int
        An IQ pair is one complex channel.
    names, units : list of str
        One for each channel; '' where the file gives none.
    is_complex : bool
        Whether the samples are IQ.
    known_rate : float or None
        The sample rate in Hz; None only after `require_rate=False`.
    frequency : float or None
        The centre frequency in Hz.
    start_time : (int, float) or None
        The time of the first sample, as whole seconds and a fraction: Unix time, or a radio's own clock.
    origin : float
        The time of the first sample on the file's own axis, in seconds: negative before a trigger, 0 without an axis.
    clipped : int
        Values that the file marks as over range, and that are read as the rail.
    notes : list of str
        What was assumed, inferred or left out, for the user.
    options : dict
        The keywords that open the same recording again.
    """

    def __init__(self, path: Path, options: ReadOptions, source: Source) -> None:
        self.path = path
        self.format = str(options.format)
        self.options = {name: value for name, value in vars(options).items() if value is not None}
        self.samples = source.samples
        self.frequency = source.frequency if options.frequency is None else float(options.frequency)
        self.start_time = source.start_time
        self.origin = source.origin
        self.clipped = source.clipped
        self.notes = source.notes
        self._source = source
        self._pairs = (options.iq or source.iq) and not source.is_complex and not options.real
        self._parts = source.is_complex and options.real
        self.is_complex = (source.is_complex or self._pairs) and not options.real
        if self._pairs and source.channels % 2:
            raise SettingsError(f"--iq needs channels in I, Q pairs, and the file has {source.channels}")
        self.names, self.units = source.channel_names, source.units or [""] * source.channels
        if self._pairs:
            self.names = [_pair_name(i, q) for i, q in zip(self.names[::2], self.names[1::2], strict=True)]
            self.units = self.units[::2]
        elif self._parts:
            self.names, self.units, _ = Labels(self.names, self.units).parts()
        self._channel = None
        if options.channel is not None and not source.picked:
            self._channel = find_channel(options.channel, self.names)
            self.names, self.units = [self.names[self._channel]], [self.units[self._channel]]
        self.channels = len(self.names)
        self.known_rate = source.rate if source.rate is not None and 0 < source.rate < math.inf else None
        if options.rate is not None:
            if self.known_rate is not None and not math.isclose(self.known_rate, options.rate, rel_tol=1e-12):
                self.notes.append(f"--rate {options.rate:.10g} overrides the file's {self.known_rate:.10g} Hz")
            self.known_rate = float(options.rate)

    @property
    def sample_rate(self) -> float:
        """In Hz. Raises FormatError if neither the file nor --rate gives it."""
        if self.known_rate is None:
            remarks = "".join(f" ({note})" for note in self.notes if "--time-column" in note)
            raise FormatError(f"{self.path} does not state its sample rate; give --rate HZ{remarks}")
        return self.known_rate

    def blocks(self, frames: int | None = None) -> Iterator[np.ndarray]:
        """Read the samples from the start, in bounded memory.

        Parameters
        ----------
        frames : int, optional
            The most samples of each channel in a block. By default a block has about 250,000 values.

        Yields
        ------
        ndarray
            Of shape (n, channels): C-contiguous, and float or complex.

        Raises
        ------
        FormatError
            If the file is damaged, or has changed since it was opened.
        SettingsError
            If `frames` is less than 1.
        """
        if frames is not None and frames < 1:
            raise SettingsError(f"a block of {frames} frames is empty; use 1 or more")
        most = max(1, BLOCK_VALUES // self._source.channels)
        if frames is None:
            frames = most
        elif self._channel is not None:  # The channels left out must not swell a block.
            frames = min(frames, 16 * most)
        count = 0
        with reading(self.path, self.format):
            for block in self._source.blocks(frames):
                count += len(block)
                yield self._convert(block)
            if count != self.samples:
                raise FormatError(f"{count} of {self.samples} samples could be read; it is cut short, or is changing")

    def read(self) -> np.ndarray:
        """Read all the samples at once.

        Returns
        -------
        ndarray
            Of shape (samples, channels), float or complex.

        Raises
        ------
        FormatError
            If the file is damaged, or has changed since it was opened.
        """
        whole, start = np.empty((0, self.channels), complex if self.is_complex else float), 0
        for block in self.blocks():
            if start == 0:
                whole = np.empty((self.samples, self.channels), block.dtype)
            whole[start : start + len(block)] = block[: self.samples - start]
            start += len(block)
        return whole

    def _convert(self, block: np.ndarray) -> np.ndarray:
        if self._parts:
            block = np.stack([block.real, block.imag], axis=-1).reshape(len(block), -1)
        if self._channel is not None:
            width = 1 + self._pairs
            block = block[:, width * self._channel : width * (self._channel + 1)]
        dtype = np.result_type(block.dtype, np.float32)
        if dtype.char in "gG":
            dtype = np.dtype(complex if dtype.kind == "c" else float)
        block = np.ascontiguousarray(block, dtype)
        return block.view(f"c{2 * block.itemsize}") if self._pairs else block

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(open_recording, require_rate=False, **self.options), (self.path,)


def open_recording(path: PathLike, *, require_rate: bool = True, **options: Any) -> Recording:
    """Open a recording in any supported format.

    Parameters
    ----------
    path : path
        A local file. Its format is told from its first bytes and its name, and it may be compressed.
    require_rate : bool
        With False, a file without a rate opens too, and its `known_rate` is None.
    rate : float, optional
        The sample rate in Hz, where the file's is missing or wrong. A simulator's or logic analyser's file is
        resampled at it; in any other file, it takes uneven time stamps as even.
    channel : int or str, optional
        Read only this channel: its name, such as "v(out)", or its number from 0 without the time and index columns.
    format : str, optional
        The format, where the name misleads: "text", "wav", "cs16" and so on.
    variable : str, optional
        The array, TDMS group, signal, sheet or zip member to read; several arrays or signals, with commas.
    iq : bool
        Take pairs of real channels, or the alternate rows of one text column, as I and Q.
    real : bool
        Keep I and Q as two real channels, whatever the file or its name says.
    frequency : float, optional
        The centre frequency in Hz, where the file's is missing or wrong.
    layout : {"columns", "rows"}, optional
        Whether each channel of a matrix is a column or a row.
    time_column : str or int, optional
        The title, the number (from 1) or the array that holds the times; "none" if there is none.
    time_unit : {"s", "ms", "us", "ns", "ps"}, optional
        The unit of those times.
    segment : int, optional
        Read only this segment, trigger, SPICE run or SigMF capture, counted from 0.
    skip_rows : int, optional
        The lines of a text file before its first sample.
    skip_bytes : int, optional
        The bytes of a raw file before its first sample. With it, the values are not checked for plausibility.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.
    encoding : str, optional
        The character encoding of a text file, such as "cp1252".

    Returns
    -------
    Recording

    Raises
    ------
    FormatError
        If the file cannot be read, or leaves open what an option must settle. The message names the option.
    SettingsError
        If an option is out of range, or names something that the file lacks.
    """
    path = Path(path)
    source, settings = open_source(path, ReadOptions(**options))
    with reading(path, str(settings.format)):
        if source.timeline is not None:
            source = evenly_sampled(source, settings.rate)
        recording = Recording(path, settings, source)
    if require_rate:
        _ = recording.sample_rate
    return recording


def open_source(path: Path, settings: ReadOptions) -> tuple[Source, ReadOptions]:
    """What the reader of the file's format makes of it, and `settings` with the name of that format."""
    with reading(path, "a recording"):
        check_file(path)
        if suffix_of(path) == "tem":
            raise FormatError("it is encoded already; decode it, or give the recording that it came from")
        if suffix_of(path) in SESSIONS:
            raise not_exported(SESSIONS[suffix_of(path)])
        unpacked = unpack(path, settings.variable)
        file = path if unpacked is None else unpacked.path
        check_file(file)
        name = format_of(file, settings.format)
    with reading(path, name):
        inner = replace(settings, format=name, variable=None if unpacked and unpacked.named else settings.variable)
        source = FORMATS[name].open(file, inner)
        if source.samples == 0 and source.timeline is None:
            raise FormatError("the file holds no samples")
        if unpacked is not None:
            source.notes[:0] = unpacked.notes
            source.held.append(unpacked)
        if settings.format is None and suffix_of(file) == "raw" and name == "f32":
            source.notes.append("a .raw file is taken as real float32; --format names another sample type")
        source.notes += [
            f"--{option.name.replace('_', '-')} does not apply to {name} files and is ignored"
            for option in fields(inner)
            if getattr(inner, option.name) is not None and option.name not in _FOR_EVERY_FORMAT + FORMATS[name].options
        ]
    return source, replace(settings, format=name)


def is_recording(path: PathLike) -> bool:
    """Whether a scan of a folder should take a file.

    Parameters
    ----------
    path : path
        It is judged by its name; a .bin or .dat file by its first bytes.

    Returns
    -------
    bool
        A recording in two files counts once, by its header, and a hidden file never.
    """
    path = Path(path)
    if path.name.startswith(".") or (suffix_of(path) == "sigmf-data" and path.with_suffix(".sigmf-meta").exists()):
        return False
    if suffix_of(path) in ("bin", "dat") and path.is_file() and not path.name.lower().endswith(".wfm.bin"):
        with suppress(Exception):  # A file that cannot be judged is passed over.
            return format_by_content(path) in ("scope", "gnuradio")
    return has_known_name(path)
