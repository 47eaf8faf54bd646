"""The quantizer as logic would run it: whole counter ticks, one adder and one table."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from temquant._core.batch import ANCHOR, COLUMNS, COUNT, SPAN, Batch
from temquant._core.buffers import Floats, Ints
from temquant._core.frame import TICKS
from temquant._dsp.jit import kernel
from temquant._quantize import counts_of

RULE = (
    "carry = 0 at the start. For each interval: sum = min(ticks, limit) + carry; codeword = the number of thresholds "
    "that are <= sum; carry = sum - levels[codeword], held within -limit and limit."
)


def whole_ticks(levels: Floats, clock: float) -> Ints:
    """Levels in seconds as ticks, over at least the same range.

    No step can be finer than a tick. Steps that would be are made one tick, and the others shrink to make room.
    """
    steps = len(levels) - 1
    low, high = max(math.floor(levels[0] * clock), 1), math.ceil(levels[-1] * clock)
    if high - low <= steps:
        return max(low - (steps - high + low) // 2, 1) + np.arange(steps + 1, dtype=np.int64)
    gaps = np.diff(levels)
    # If the k finest steps are a tick each, the others share the rest. The right k gives the least scale.
    scale = np.min((high - low - np.arange(steps)) / np.cumsum(np.sort(gaps)[::-1])[::-1])
    beyond = np.cumsum(np.maximum(gaps * scale - 1, 0))
    return low + np.arange(steps + 1) + np.rint(np.append(0, beyond)).astype(np.int64)


@kernel("i8[] i8[] i8[] i8 i8 i8[w] i8[w]")
def _run(ticks: Ints, thresholds: Ints, levels: Ints, limit: int, carry: int, codewords: Ints, carries: Ints) -> None:
    for n in range(len(ticks)):
        total, low, high = min(ticks[n], limit) + carry, 0, len(thresholds)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if thresholds[middle] <= total else (low, middle)
        carry = min(max(total - levels[low], -limit), limit)
        codewords[n], carries[n] = low, carry


@dataclass(frozen=True, eq=False)
class TickTable:
    """Feedback timing in integers; `RULE` says how. `clock` is in Hz, and the rest in its ticks."""

    clock: float
    levels: Ints
    thresholds: Ints

    @classmethod
    def of(cls, seconds: Iterable[float], clock: float) -> "TickTable":
        """For levels that are whole ticks.

        Where steps grow, midpoints would leave each level below its cell's centre, which delays the signal. So each
        threshold moves by an eighth of the difference between the steps on either side.
        """
        levels = np.rint(np.fromiter(seconds, float) * clock).astype(np.int64)
        gaps = np.pad(np.diff(levels), 1, "edge")
        shifts = np.clip((gaps[:-2] - gaps[2:]) / 8, -gaps[1:-1] / 4, gaps[1:-1] / 4)
        return cls(clock, levels, levels[:-1] + np.floor(gaps[1:-1] / 2 + shifts).astype(np.int64) + 1)

    def run(self, ticks: Ints, carry: int = 0) -> tuple[Ints, Ints]:
        """The codeword for each of one channel's intervals, and the carry after it."""
        codewords, carries = np.empty((2, len(ticks)), np.int64)
        _run(ticks, self.thresholds, self.levels, self.limit, carry, codewords, carries)
        return codewords, carries

    def received(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """The intervals that a receiver has: each codeword's level. No exact time ever corrects their sum."""
        carried: dict[int, int] = {}
        for batch in batches:
            first, ticks, table, place = batch.first, counts_of(batch), batch.table.copy(), 0
            per_tick = first.settings.samp_rate * TICKS / self.clock
            for index, row in enumerate(table.reshape(-1, COLUMNS)):
                channel, part = (first.channel + index) % first.stream.channels, ticks[place : place + row[COUNT]]
                before, place = carried.get(channel, 0), place + len(part)
                codewords, carries = self.run(part, before)
                part[:], carried[channel] = self.levels[codewords], int(carries[-1]) if len(part) else before
                row[ANCHOR] -= round(before * per_tick)
                row[SPAN] += round(before * per_tick) - round(carried[channel] * per_tick)
            yield Batch.like(first, table, (ticks / self.clock).astype(np.float32))

    def probes(self) -> Ints:
        """Intervals whose sums, from a carry of 0, fall just under and just on each threshold."""
        under = self.thresholds - 1
        sums, levels = np.stack([under, self.thresholds], axis=1).ravel(), np.repeat(self.levels, 2)[1:-1]
        return sums - np.append(0, (sums - levels)[:-1])

    def overloads(self) -> Ints:
        """Intervals beyond the end levels: missed events, a stall, and a comparator that chatters; each with a rest."""
        middle, longest = int(self.levels[len(self.levels) // 2]), int(self.levels[-1])
        chatter = [1] * min(2 * self.limit // max(int(self.levels[0]) - 1, 1) + 2, 256)
        faults = [2 * middle], [3 * longest], [self.limit, self.limit + 1, max(2**31 - 1, self.limit)], chatter
        return np.concatenate([[*fault, *[middle] * 32] for fault in faults])

    @property
    def limit(self) -> int:
        """Of an interval and of the carry: at least four longest levels, so that three missed events lose no time."""
        return (4 << int(self.levels[-1]).bit_length()) - 1

    @property
    def register_bits(self) -> int:
        """The width of the signed sum."""
        return self.limit.bit_length() + 2
