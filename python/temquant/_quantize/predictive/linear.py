"""Predicts each interval from those before it, with a filter that is fitted to the frame.

Times count mean intervals from the frame's anchor. Each loop turns `indices` into `times` and `noise`; given
`intervals`, it chooses the indices instead. Both ends run the same loop, so they cannot disagree.

`leak` is the share of the time error that an interval leaves to later ones. `changes` holds, for each
change of gain, its event, the old gain over the new, and the weight of errors from there on; and then -1.
"""

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._dsp.jit import helper, kernel
from temquant._dsp.linear_prediction import MAX_ORDER, raise_order, reflection
from temquant._dsp.simd import LANES, load, splat, store, total
from temquant._quantize.predictive.steps import (
    LARGEST_INDEX,
    ROUNDING,
    index_of,
    level_of,
    next_step,
    offset_of,
    within,
)

SHORT_ORDER = 8
"""Taps of the loop with an adaptive step. Its past stays in registers."""
_LEARNERS = 2 * LANES
_SHORTEST, _LONGEST = 0.25, 65536.0
_SETTLING = 3
"""Events whose errors are large for want of a past, and so say nothing about the step."""


@helper
def _carry(late: float, leak: float, left: int) -> float:
    """The time error that the next interval makes up for. The frame's end is exact, so the leak ends too."""
    return late * (1 - leak if left > 64 else max(1 - leak, 1 / left))


@kernel("f8[] f8 u1[] f8 f8[] f8 f8 f8 f8 f8 f8 f8 i4[w] f8[w] f8[w]")
def run_adaptive(
    intervals: Floats,
    leak: float,
    codes: Array,
    mean: float,
    changes: Floats,
    half: float,
    curve: float,
    step: float,
    least: float,
    most: float,
    keep: float,
    grow: float,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> tuple[float, float]:
    """The step follows the errors. Returns the sum of the integral's squared roundings, and the last step."""
    count, taps = len(indices), np.zeros(SHORT_ORDER)
    x1 = x2 = x3 = x4 = x5 = x6 = x7 = x8 = 0.0
    time = late = squares = 0.0
    weight = 1.0
    change = 0
    for n in range(count):
        while n == changes[np.uint64(change)]:
            r, weight = changes[change + 1], changes[change + 2]
            x1, x2, x3, x4, x5, x6, x7, x8 = x1 * r, x2 * r, x3 * r, x4 * r, x5 * r, x6 * r, x7 * r, x8 * r
            step = within(step * r, least, most)
            change += 3
        if 0 < n <= len(codes):
            raise_order(taps, n - 1, reflection(codes[n - 1]))
        guess = mean + taps[7] * x8 + taps[6] * x7 + taps[5] * x6 + taps[4] * x5 + taps[3] * x4
        guess = within(guess + taps[2] * x3 + taps[1] * x2 + taps[0] * x1, _SHORTEST, _LONGEST)
        # A step in proportion to the interval leaves the same error in the integral everywhere.
        width, offset = step * guess, offset_of(half, step, least)
        if len(intervals):
            error = (intervals[n] - _carry(late, leak, count - n) - guess) / width
            index = index_of(error, offset, half, curve)
            indices[n] = index
        else:
            error, index = 0.0, indices[n]
        level = level_of(index + offset, half, curve)
        interval = guess + level * width
        x1, x2, x3, x4, x5, x6, x7, x8 = interval - mean, x1, x2, x3, x4, x5, x6, x7
        if len(intervals):
            late += interval - intervals[n]
            squares += weight * ((level - error) * step) ** 2
        else:
            time += interval
            times[n], noise[n] = time, ROUNDING * step
        if n >= _SETTLING:
            step = next_step(step, index + offset, least, most, keep, grow)
    return squares, step


@helper
def _dot(a: Floats, first_a: int, b: Floats, first_b: int, count: int) -> float:
    sums = splat(0.0)
    for j in range(0, count, LANES):
        sums = sums + load(a, first_a + j) * load(b, first_b + j)
    return total(sums)


@kernel("f8[] f8 u1[] f8 f8[] f8 f8 i4[w] f8[w] f8[w]")
def run_fixed(
    intervals: Floats,
    leak: float,
    codes: Array,
    mean: float,
    changes: Floats,
    step: float,
    pace: float,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> None:
    """The step is fixed. A second filter learns, at `pace`, what the first misses from place to place."""
    count = len(indices)
    taps, weights = np.zeros(MAX_ORDER), np.zeros(_LEARNERS)
    past, misses = (
        np.zeros(count + MAX_ORDER),
        np.zeros(count + MAX_ORDER),
    )  # filled from the end: newest first
    time = late = 0.0
    activity = 1.0  # the mean size of the latest indices
    change = 0
    for n in range(count):
        now = count - n
        while n == changes[np.uint64(change)]:
            for i in range(now, now + MAX_ORDER):
                past[i] *= changes[change + 1]
                misses[i] *= changes[change + 1]
            change += 3
        if 0 < n <= len(codes):
            raise_order(taps, n - 1, reflection(codes[n - 1]))
        first = mean + _dot(taps, 0, past, now, MAX_ORDER)
        guess = within(first + _dot(weights, 0, misses, now, _LEARNERS), _SHORTEST, _LONGEST)
        if len(intervals):
            error = (intervals[n] - _carry(late, leak, now) - guess) * (1 / step)
            # The smaller index is cheaper, by more where indices are small; so it gets the near ties too.
            index = min(np.floor(abs(error) + 0.5 - 0.25 / (1 + 2.3 * activity)), LARGEST_INDEX)
            activity += (index - activity) / 8
            indices[n] = np.copysign(index, error)
        correction = indices[n] * step
        interval = guess + correction
        if pace:
            power = _dot(misses, now, misses, now, _LEARNERS) + 4 * step * step
            factor = pace * correction / (power + correction * correction)
            for j in range(0, _LEARNERS, LANES):
                store(weights, j, load(weights, j) + load(misses, now + j) * factor)
        past[np.uint64(now - 1)], misses[np.uint64(now - 1)] = interval - mean, interval - first
        if len(intervals):
            late += interval - intervals[n]
        else:
            time += interval
            times[n], noise[n] = time, ROUNDING * step / guess
