"""Encode, decode and compare: the signal that settings are tried on."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array, Floats, as_encoded
from temquant._core.measures import ErrorMeter, decibels
from temquant._core.settings import EncoderSettings
from temquant._decode import Reconstructor
from temquant._encode import FILE_FRAME_LENGTH, Encoder, Survey, real_columns

Blocks = Callable[[], Iterable[Array]]
"""Gives a signal afresh at each call, as arrays of (n, channels)."""


def finite_columns(blocks: Iterable[Array], offset: float | Floats) -> Iterator[Floats]:
    """Blocks as the encoder takes them, in real columns of double precision; I and Q are two."""
    return (as_encoded(real_columns(block).astype(float, copy=False), offset) for block in blocks if len(block))


def decoded(batches: Iterable[Batch], originals: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of a signal's real columns, each with its reconstruction. Both sides are read a block at a time."""
    reconstructor, originals, held = Reconstructor(first_sample=0), iter(originals), np.zeros(0)

    def ready() -> Iterator[tuple[Floats, Floats]]:
        nonlocal held
        while reconstructor.available:
            if not len(held):
                held = next(originals)
            rebuilt = real_columns(reconstructor.read(len(held)))
            yield held[: len(rebuilt)], rebuilt
            held = held[len(rebuilt) :]

    for batch in batches:
        reconstructor.push_batch(batch)
        yield from ready()
    reconstructor.flush()
    yield from ready()


class Error(NamedTuple):
    """In dB over the recording's power about its mean; and the same once each channel's mean error is taken off."""

    nmse_db: float
    ac_db: float
    events: int


@dataclass(frozen=True, eq=False)
class Bench:
    """A whole recording as a stream, or an excerpt that stands for it.

    `blocks` gives finite real columns. `power` is that of one real sample of the whole recording.
    """

    blocks: Blocks
    samples: int
    power: float
    weights: Floats
    """The share of the recording that each column stands for."""
    iq: bool = False
    """Each pair of columns is one channel."""
    margin: int = 0
    """Samples at each end that do not count."""

    @classmethod
    def of(cls, blocks: Blocks, statistics: Survey, offset: float) -> "Bench":
        """For a recording, real or complex. As in `ErrorMeter`, only a constant one is judged against its level."""
        means, iq = statistics.means, np.iscomplexobj(next(iter(blocks())))

        def columns() -> Iterator[Floats]:
            return finite_columns(blocks(), offset)

        if np.array_equal(statistics.lows, statistics.highs):
            power = float(np.mean(means**2))
        else:
            power = sum(float(np.sum((block - means) ** 2)) for block in columns()) / statistics.samples / len(means)
        return cls(columns, statistics.samples, power, np.full(len(means), 1 / len(means)), iq)

    @property
    def values(self) -> int:
        return self.samples * len(self.weights)

    def fire(self, settings: EncoderSettings, frame_length: int = FILE_FRAME_LENGTH) -> Iterator[Batch]:
        """The frames of intervals."""
        channels = len(self.weights) // 2 if self.iq else len(self.weights)
        encoder = Encoder(settings, channels=channels, iq=self.iq, frame_length=frame_length, length=self.samples)
        for block in self.blocks():
            samples = np.ascontiguousarray(block).view(complex) if self.iq else block
            for start in range(0, len(samples), encoder.chunk):
                yield from encoder.process_batches(samples[start : start + encoder.chunk])
        yield from gather(encoder.flush())

    def error(self, batches: Iterable[Batch], meter: ErrorMeter | None = None) -> Error:
        """Decode, and compare with the signal. A `meter` sees both, for the worst channel and stretch."""
        (sums, squares), position, events = np.zeros((2, len(self.weights))), 0, 0

        def counted() -> Iterator[Batch]:
            nonlocal events
            for batch in batches:
                events += len(batch.values)
                yield batch

        for original, rebuilt in decoded(counted(), self.blocks()):
            if meter is not None:
                meter.add(original, rebuilt)
            begin, end = (max(bound - position, 0) for bound in (self.margin, self.samples - self.margin))
            error, position = (rebuilt - original)[begin:end], position + len(original)
            sums, squares = sums + np.einsum("nc->c", error), squares + np.einsum("nc,nc->c", error, error)
        count = self.samples - 2 * self.margin
        whole, mean = float(self.weights @ squares) / count, float(self.weights @ (sums / count) ** 2)
        return Error(decibels(whole, self.power), decibels(max(whole - mean, 0.0), self.power), events)
