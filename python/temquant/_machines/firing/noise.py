"""Seeded noise, and time stamps that carry it."""

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.jit import helper, kernel

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def noise_key(*numbers: int) -> int:
    """A key for `gaussian`, of its own for each tuple of numbers."""
    return int(np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0]) >> 1


@helper
def gaussian(key: int, index: int) -> float:
    """Draw number `index` of a sequence, by SplitMix64 and Box-Muller. Having no state, it ignores chunking."""
    x = np.uint64(key) + np.uint64(index) * _GOLDEN
    x = (x ^ x >> np.uint64(30)) * _FIRST
    x = (x ^ x >> np.uint64(27)) * _SECOND
    x ^= x >> np.uint64(31)
    radius, angle = (float(x >> np.uint64(32)) + 0.5) / 2**32, float(x & np.uint64(0xFFFFFFFF)) / 2**32
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


@kernel("f8[] f8 i8 i8 f8 f8[] f8[w]")
def stamp(counts: Floats, jitter: float, key: int, index: int, ticks: float, phases: Floats, times: Floats) -> None:
    """Add jitter to the times of some slots, then round them to a counter with `ticks` per cell, if not 0.

    `phases` is the fraction of a tick that the counter has reached when each slot begins.
    """
    first = 0
    for slot in range(len(counts)):
        for n in range(first, first + int(counts[slot])):
            if jitter:
                times[n] += jitter * gaussian(key, index + n)
            if ticks:
                times[n] = (np.rint(times[n] * ticks + phases[slot]) - phases[slot]) / ticks
        first += int(counts[slot])
