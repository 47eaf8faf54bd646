"""One reader for every format."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.atomic import PathLike
from temquant.files.formats.table import FORMATS, SUFFIXES, format_of, suffix_of
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Source, check_file, check_index, reading

_FOR_EVERY_FORMAT = ("rate", "channel", "format", "iq")


class Recording:
    """Evenly spaced samples in a file; made by `open_recording`. It holds no file open between reads.

    `samples` counts one channel, and an IQ pair is one complex channel. `frequency` is the centre frequency
    in Hz and `start_time` is (whole Unix seconds, fraction), where the file has them. `notes` are for the
    user. `options` are the keywords that open the same recording again.
    """

    def __init__(self, path: Path, options: ReadOptions, source: Source) -> None:
        self.path = path
        self.format = str(options.format)
        self.options = {name: value for name, value in vars(options).items() if value is not None}
        self.samples = source.samples
        self.frequency = source.frequency
        self.start_time = source.start_time
        self.notes = source.notes
        self._source = source
        self._pairs = (options.iq or source.iq) and not source.is_complex
        self._channel = None if source.picked else options.channel
        self.is_complex = source.is_complex or self._pairs
        if self._pairs and source.channels % 2:
            raise SettingsError(f"--iq needs channels in I, Q pairs, and the file has {source.channels}")
        self.channels = source.channels // (1 + self._pairs)
        if self._channel is not None:
            check_index("--channel", self._channel, self.channels)
            self.channels = 1
        #: In Hz; None only after `require_rate=False`.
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
        """The samples from the start: C-contiguous, float or complex, (at most frames, channels)."""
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
                raise FormatError(f"{count} of {self.samples} samples could be read; it is damaged or changing")

    def read(self) -> np.ndarray:
        """All the samples, as one array of (samples, channels)."""
        whole, start = np.empty((0, self.channels), complex if self.is_complex else float), 0
        for block in self.blocks():
            if start == 0:
                whole = np.empty((self.samples, self.channels), block.dtype)
            whole[start : start + len(block)] = block[: self.samples - start]
            start += len(block)
        return whole

    def _convert(self, block: np.ndarray) -> np.ndarray:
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

    The keywords are the command line's reading options: `rate` (Hz), `channel`, `format`, `variable`, `iq`,
    `layout`, `time_column`, `time_unit`, `segment`, `skip_rows`, `decimal` and `encoding`. With
    `require_rate=False` a file without a rate opens too, and its `known_rate` is None.
    """
    path, settings = Path(path), ReadOptions(**options)
    with reading(path, "a recording"):
        check_file(path)
        if suffix_of(path) == "tem":
            raise FormatError("it is encoded already; decode it, or give the recording that it came from")
        name = format_of(path, settings.format)
    with reading(path, name):
        source = FORMATS[name].open(path, replace(settings, format=name))
        if source.samples == 0:
            raise FormatError("the file holds no samples")
        if settings.format is None and suffix_of(path) == "raw" and name == "f32":
            source.notes.append("a .raw file is taken as real float32; --format names another sample type")
        source.notes += [
            f"--{option.name.replace('_', '-')} does not apply to {name} files and is ignored"
            for option in fields(settings)
            if getattr(settings, option.name) is not None
            and option.name not in _FOR_EVERY_FORMAT + FORMATS[name].options
        ]
        recording = Recording(path, replace(settings, format=name), source)
    if require_rate:
        _ = recording.sample_rate
    return recording


def is_recording(path: PathLike) -> bool:
    """Whether a folder scan should take `path`, by its name. A SigMF pair counts once; hidden files never."""
    path = Path(path)
    if suffix_of(path) == "sigmf-data" and path.with_suffix(".sigmf-meta").exists():
        return False
    return suffix_of(path) in SUFFIXES and not path.name.startswith(".")
