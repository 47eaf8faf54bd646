"""What a variable-rate converter asks of its link."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from temquant._bitstream import HEAD_BITS, RESTART, block_lengths
from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Floats, Ints
from temquant._quantize import counts_of
from temquant._tune.design.converter import Converter


def _coded(converter: Converter, batches: Iterable[Batch]) -> Iterator[tuple[int, Ints, Ints]]:
    """A channel, some of its counts, and the bits that leave after each."""
    held: dict[int, Ints] = defaultdict(lambda: np.zeros(0, np.int64))
    rest = converter.rest_count
    for batch in batches:
        for row, new in enumerate(np.split(counts_of(batch), batch.table[:-1, COUNT].cumsum())):
            channel = (batch.first.channel + row) % batch.first.stream.channels
            counts = np.append(held[channel], new)
            counts, held[channel] = np.split(counts, [len(counts) // RESTART * RESTART])
            yield channel, counts, block_lengths(counts, rest)
    for channel, counts in held.items():
        yield channel, counts, block_lengths(counts, rest)


def events_and_bits(converter: Converter, batches: Iterable[Batch], channels: int) -> Floats:
    """Two rows, with an entry for each real channel. The bits are all that the converter sends."""
    totals = np.array([[0.0], [HEAD_BITS]]).repeat(channels, axis=1)
    for channel, counts, lengths in _coded(converter, batches):
        totals[:, channel] += len(counts), lengths.sum()
    return totals


class Link(NamedTuple):
    """Each machine has its own."""

    rate: float
    """Bits per second."""
    fifo_bits: int
    """The most that ever wait, in any machine."""


def link_for(converter: Converter, batches: Iterable[Batch], rate: float) -> Link:
    """By Lindley's recursion: waiting = max(waiting - rate * interval, 0) + bits."""
    waiting: dict[int, float] = defaultdict(lambda: HEAD_BITS)
    most, dead = float(HEAD_BITS), converter.encoder.equations.dead_ticks
    for channel, counts, lengths in _coded(converter, batches):
        if len(counts):
            before = waiting[channel] + np.cumsum(lengths - rate * (counts + dead) / converter.clock) - lengths
            after = before - np.minimum.accumulate(np.minimum(before, 0)) + lengths
            waiting[channel], most = float(after[-1]), max(most, float(after.max()))
    return Link(rate, int(np.ceil(most)))
