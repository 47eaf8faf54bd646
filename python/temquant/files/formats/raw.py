"""Samples with no header, as software radios record them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.plausible import check_plausible
from temquant.files.formats.radio_names import raw_name
from temquant.files.options import ReadOptions
from temquant.files.source import Source


@dataclass(frozen=True)
class SampleType:
    """How one number is stored: value = (stored - zero) / full_scale."""

    dtype: str
    is_complex: bool = False
    full_scale: float = 1.0
    zero: float = 0.0

    @property
    def size(self) -> int:
        """Bytes per sample, I and Q together."""
        return np.dtype(self.dtype).itemsize * (1 + self.is_complex)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        """Stored numbers, flat, to samples."""
        values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
        if stored.dtype.kind != "f":
            values -= self.zero
            values /= self.full_scale
        return values.view(f"c{2 * values.itemsize}") if self.is_complex else values


SAMPLE_TYPES = {
    "f32": SampleType("<f4"),
    "f64": SampleType("<f8"),
    "s16": SampleType("<i2", False, 32768.0),
    "s8": SampleType("i1", False, 128.0),
    "u8": SampleType("u1", False, 127.5, 127.5),
    "cf32": SampleType("<f4", True),
    "cf64": SampleType("<f8", True),
    "cs16": SampleType("<i2", True, 32768.0),
    "cu16": SampleType("<u2", True, 32767.5, 32767.5),
    "cs8": SampleType("i1", True, 128.0),
    "cu8": SampleType("u1", True, 127.5, 127.5),
}


def open_raw(path: Path, options: ReadOptions) -> Source:
    """One channel of the sample type that `options.format` names."""
    name, skip = str(options.format), options.skip_bytes or 0
    kind = SAMPLE_TYPES[name]
    if options.skip_bytes is None:
        check_plausible(path, name, np.dtype(kind.dtype))
    source = raw_source(path, kind, 1, [(skip, max(0, path.stat().st_size - skip))])
    if facts := raw_name(path, kind.is_complex):
        facts.apply(source, options)
    return source


def read_spans(path: Path, spans: list[tuple[int, int]], size: int, most: int) -> Iterator[np.ndarray]:
    """The bytes in `spans`, each (offset, length), in arrays of at most `most` whole items of `size` bytes."""
    with path.open("rb") as file:
        for offset, length in spans:
            file.seek(offset)
            for start in range(0, length // size, most):
                stored = np.empty(min(most, length // size - start) * size, np.uint8)
                if file.readinto(stored.data) != stored.size:
                    raise FormatError("the file became shorter while it was read; try again")
                yield stored


def raw_source(path: Path, kind: SampleType, channels: int, spans: list[tuple[int, int]]) -> Source:
    """Interleaved channels in the byte ranges `spans`, each (offset, length)."""
    frame = kind.size * channels

    def blocks(frames: int) -> Iterator[np.ndarray]:
        for stored in read_spans(path, spans, frame, frames):
            yield kind.decode(stored.view(kind.dtype)).reshape(-1, channels)

    source = Source(sum(length // frame for _, length in spans), channels, kind.is_complex, blocks)
    if spare := sum(length % frame for _, length in spans):
        source.notes.append(
            f"the last {spare} bytes are not a whole sample of {frame} bytes and are left out; "
            "the file is cut short, or --format must name another sample type"
        )
    return source
