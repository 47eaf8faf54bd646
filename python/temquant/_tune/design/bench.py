"""The signal that converters are tried on: a whole recording as a stream, or a weighted excerpt of it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array, Floats
from temquant._core.measures import ErrorMeter, decibels
from temquant._core.settings import EncoderSettings
from temquant._decode import Reconstructor
from temquant._encode import Encoder, real_columns
from temquant._tune.trials import Blocks

_PIECES = 16
_MARGIN = 1 / 16
"""Of a piece, at each end. The error there comes from the cut, and does not count."""


class Error(NamedTuple):
    """In dB over the recording's power about its mean; and the same once each channel's mean error is taken off."""

    nmse_db: float
    ac_db: float
    events: int


@dataclass(frozen=True, eq=False)
class Bench:
    """`blocks` gives finite real columns; I and Q are two. `power` is that of one real sample of the recording."""

    blocks: Blocks
    samples: int
    power: float
    weights: Floats
    """The share of the recording that each column stands for."""
    margin: int = 0
    """Samples at each end that do not count."""

    @property
    def values(self) -> int:
        return self.samples * len(self.weights)

    def fire(self, settings: EncoderSettings) -> Iterator[Batch]:
        encoder = Encoder(settings, channels=len(self.weights), length=self.samples)
        for block in self.blocks():
            for start in range(0, len(block), encoder.chunk):
                yield from encoder.process_batches(block[start : start + encoder.chunk])
        yield from gather(encoder.flush())

    def decoded(self, batches: Iterable[Batch]) -> Iterator[tuple[Array, Array]]:
        """Blocks of the signal, each with its reconstruction."""
        reconstructor, originals, held = Reconstructor(first_sample=0), iter(self.blocks()), np.zeros(0)

        def ready() -> Iterator[tuple[Array, Array]]:
            nonlocal held
            while reconstructor.available:
                held = held if len(held) else next(originals)
                rebuilt = reconstructor.read(len(held))
                original, held = held[: len(rebuilt)], held[len(rebuilt) :]
                yield original, rebuilt.reshape(original.shape)

        for batch in batches:
            reconstructor.push_batch(batch)
            yield from ready()
        reconstructor.flush()
        yield from ready()

    def error(self, batches: Iterable[Batch], meter: ErrorMeter | None = None, iq: bool = False) -> Error:
        """Decode, and compare with the signal. A `meter` gets pairs of columns as one channel if they are `iq`."""
        (sums, squares), position, events = np.zeros((2, len(self.weights))), 0, 0

        def counted() -> Iterator[Batch]:
            nonlocal events
            for batch in batches:
                events += len(batch.values)
                yield batch

        for original, rebuilt in self.decoded(counted()):
            if meter is not None:
                meter.add(*(np.ascontiguousarray(part).view(complex if iq else float) for part in (original, rebuilt)))
            begin, end = (max(bound - position, 0) for bound in (self.margin, self.samples - self.margin))
            error, position = (rebuilt - original)[begin:end], position + len(original)
            sums, squares = sums + np.einsum("nc->c", error), squares + np.einsum("nc,nc->c", error, error)
        count = self.samples - 2 * self.margin
        whole, mean = float(self.weights @ squares) / count, float(self.weights @ (sums / count) ** 2)
        return Error(decibels(whole, self.power), decibels(max(whole - mean, 0.0), self.power), events)


def whole_bench(blocks: Blocks, samples: int, means: Floats) -> Bench:
    """For a recording's finite blocks, real or complex."""

    def columns() -> Iterator[Array]:
        return (real_columns(block) for block in blocks() if len(block))

    energy = sum(float(np.sum((block - means) ** 2)) for block in columns())
    return Bench(columns, samples, energy / samples / len(means), np.full(len(means), 1 / len(means)))


def excerpt_of(whole: Bench, means: Floats, budget: int) -> Bench:
    """About `budget` values, held in memory: pieces of single channels, side by side.

    An even sample would miss the rare burst that holds a recording's energy. So pieces are drawn half by number and
    half by energy, and each is weighted by the inverse of its chance (the Horvitz-Thompson estimator).
    """
    if whole.values <= 2 * budget:
        held = [np.concatenate(list(whole.blocks()))]
        return replace(whole, blocks=lambda: held)
    cuts = math.ceil(whole.samples * _PIECES / budget)
    length, draws = whole.samples // cuts, min(budget * cuts // whole.samples, 2 * _PIECES)
    margin = int(_MARGIN * length) if cuts > 1 else 0
    energies, position = np.zeros((cuts + whole.samples % cuts, len(means))), 0
    for block in whole.blocks():
        pieces = (position + np.arange(len(block))) // length
        firsts = np.flatnonzero(np.diff(pieces, prepend=-1))
        energies[pieces[firsts]] += np.add.reduceat((block - means) ** 2, firsts)
        position += len(block)
    energy = energies[:cuts].ravel() + 1e-300
    order, chances = np.argsort(energy, kind="stable"), (1 / len(energy) + energy / energy.sum()) / 2
    drawn = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(draws) + 0.5) / draws)]
    chosen, hits = np.unique(drawn, return_counts=True)
    # The margins lie around a piece, so that a burst at its edge still counts.
    size = length + 2 * margin
    starts = np.clip(chosen // len(means) * length - margin, 0, whole.samples - size)
    columns, position = np.empty((size, len(chosen))), 0
    for block in whole.blocks():
        for column, start, channel in zip(columns.T, starts - position, chosen % len(means), strict=True):
            part = block[max(start, 0) : max(start + size, 0), channel]
            column[max(-start, 0) :][: len(part)] = part
        position += len(block)
    return Bench(lambda: [columns], size, whole.power, hits / (draws * chances[chosen] * len(energy)), margin)
