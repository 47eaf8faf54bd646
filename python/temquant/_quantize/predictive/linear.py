"""Closed-loop DPCM of the intervals, with a linear predictor that is fitted to the frame.

    p[n]  = mean + sum_i taps[i] (T'[n-1-i] - mean)       the prediction, from quantized intervals T'
    T'[n] = p[n] + Q(T[n] - (1 - pole) e[n-1] - p[n])     e is the error of the firing time
    e[n]  = e[n-1] + T'[n] - T[n] = pole e[n-1] + q[n]    q is the rounding of Q

So the times never drift, and `pole` shapes the spectrum of their errors, as in noise feedback coding. The
predictor gains a tap with each of a frame's first events, so it never leans on a past that it does not have.

Times count mean intervals from the frame's anchor. Each loop turns `indices` into `times` and `noise`; given
`intervals`, it chooses the indices instead. Both ends run the same loop, so they cannot disagree.

`changes` holds, for each change of gain, its event, the old gain over the new, and the weight of errors from
there on; and then -1. steps.py explains `half`, `curve`, `step`, `least`, `most`, `keep` and `grow`.
"""

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._dsp.jit import helper, kernel, routine
from temquant._dsp.linear_prediction import MAX_ORDER, raise_order, reflection
from temquant._dsp.simd import LANES, load, splat, store, total
from temquant._quantize.predictive.steps import (
    LARGEST_INDEX,
    MINIFLOATS,
    ROUNDING,
    clamp,
    index_of,
    level_of,
    next_step,
    offset_of,
)

# Part of the format.
SHORT_ORDER = 8
"""Taps of the loop with an adaptive step. Its past stays in registers."""
FIRST, HEAD_BYTES = 2, 7
"""In its parameters: the place of the first, the least and the most step; and the bytes before the taps."""
_NLMS_TAPS = 2 * LANES
_SHORTEST, _LONGEST = 0.25, 65536.0
"""Bounds on a prediction, which keep any bytes finite. A bias above the peak gives no interval under 1/2."""
_SETTLING = 3
"""Events whose errors are large for want of a past, and so say nothing about the step."""

# The encoder's own choices.
_FADE = 64
"""Events before the frame's end from which the time error is paid off: 3 time constants of a pole at 0.95."""
_DEAD_ZONE, _DEAD_ZONE_DECAY = 0.25, 2.3
"""How far, in steps, rounding leans towards zero in silence, and how fast that fades as the indices grow.
benchmarks/coding_constants.py checks both."""


@helper
def _noise_feedback(time_error: float, pole: float, left: int) -> float:
    """The time error that the next interval makes up for. The frame's end is exact, so all is paid off by then."""
    return time_error * (1 - pole if left > _FADE else max(1 - pole, 1 / left))


@routine
def adaptive_loop(
    intervals: Floats,
    pole: float,
    head: Array,
    bits: int,
    mean: float,
    changes: Floats,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> tuple[float, float]:
    """DPCM whose step follows the errors. Returns the sum of the integral's squared roundings, and the last step.

    `head` has its parameters as a frame holds them: see `Adaptation.pack`.
    """
    count, taps, codes = len(indices), np.zeros(SHORT_ORDER), head[HEAD_BYTES:]
    half, curve, mu = float(1 << bits - 1), head[1] / 16, 1 / (1 << (head[0] >> 3))
    step, least, most = MINIFLOATS[head[FIRST]], MINIFLOATS[head[FIRST + 1]], MINIFLOATS[head[FIRST + 2]]
    keep, grow = 1 - mu, mu / (half * (head[5] + 1) / 256)
    x1 = x2 = x3 = x4 = x5 = x6 = x7 = x8 = 0.0
    time = time_error = squares = 0.0
    weight = 1.0
    change = 0
    for n in range(count):
        while n == changes[np.uint64(change)]:
            r, weight = changes[change + 1], changes[change + 2]
            x1, x2, x3, x4, x5, x6, x7, x8 = x1 * r, x2 * r, x3 * r, x4 * r, x5 * r, x6 * r, x7 * r, x8 * r
            step = clamp(step * r, least, most)
            change += 3
        if 0 < n <= len(codes):
            raise_order(taps, n - 1, reflection(codes[n - 1]))
        prediction = mean + taps[7] * x8 + taps[6] * x7 + taps[5] * x6 + taps[4] * x5 + taps[3] * x4
        prediction = clamp(prediction + taps[2] * x3 + taps[1] * x2 + taps[0] * x1, _SHORTEST, _LONGEST)
        # A step in proportion to the interval leaves the same error in the integral everywhere.
        width, offset = step * prediction, offset_of(half, step, least)
        if len(intervals):
            error = (intervals[n] - _noise_feedback(time_error, pole, count - n) - prediction) / width
            index = index_of(error, offset, half, curve)
            indices[n] = index
        else:
            error, index = 0.0, indices[n]
        level = level_of(index + offset, half, curve)
        interval = prediction + level * width
        x1, x2, x3, x4, x5, x6, x7, x8 = interval - mean, x1, x2, x3, x4, x5, x6, x7
        if len(intervals):
            time_error += interval - intervals[n]
            squares += weight * ((level - error) * step) ** 2
        else:
            time += interval
            times[n], noise[n] = time, ROUNDING * step
        if n >= _SETTLING:
            step = next_step(step, index + offset, least, most, keep, grow)
    return squares, step


@kernel("f8[] f8 u1[] i8 f8 f8[] i4[w] f8[w] f8[w]")
def run_adaptive(
    intervals: Floats,
    pole: float,
    head: Array,
    bits: int,
    mean: float,
    changes: Floats,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> tuple[float, float]:
    return adaptive_loop(intervals, pole, head, bits, mean, changes, indices, times, noise)


@helper
def _dot(a: Floats, first_a: int, b: Floats, first_b: int, count: int) -> float:
    sums = splat(0.0)
    for j in range(0, count, LANES):
        sums = sums + load(a, first_a + j) * load(b, first_b + j)
    return total(sums)


@kernel("f8[] f8 u1[] f8 f8[] f8 f8 i4[w] f8[w] f8[w]")
def run_fixed(
    intervals: Floats,
    pole: float,
    codes: Array,
    mean: float,
    changes: Floats,
    step: float,
    mu: float,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> None:
    """DPCM with a fixed step. A normalized LMS (NLMS) filter predicts the fitted predictor's residuals r:

        p[n] += w . r
        w    += mu c r / (r . r + 4 step^2 + c^2)        c is the quantized error of p[n]

    It follows a spectrum that changes within the frame. 4 step^2 keeps it from learning the rounding noise,
    whose r . r is 16 step^2 / 12, and c^2 keeps an outlier from throwing it.
    """
    count = len(indices)
    taps, weights = np.zeros(MAX_ORDER), np.zeros(_NLMS_TAPS)
    # Filled from the end, so that the newest comes first.
    past, residuals = np.zeros(count + MAX_ORDER), np.zeros(count + MAX_ORDER)
    time = time_error = 0.0
    activity = 1.0  # the mean size of the latest 8 indices
    change = 0
    for n in range(count):
        now = count - n
        while n == changes[np.uint64(change)]:
            for i in range(now, now + MAX_ORDER):
                past[i] *= changes[change + 1]
                residuals[i] *= changes[change + 1]
            change += 3
        if 0 < n <= len(codes):
            raise_order(taps, n - 1, reflection(codes[n - 1]))
        first = mean + _dot(taps, 0, past, now, MAX_ORDER)
        prediction = clamp(first + _dot(weights, 0, residuals, now, _NLMS_TAPS), _SHORTEST, _LONGEST)
        if len(intervals):
            error = (intervals[n] - _noise_feedback(time_error, pole, now) - prediction) * (1 / step)
            # The smaller index is cheaper, by more where indices are small; so it gets the near ties too.
            index = min(np.floor(abs(error) + 0.5 - _DEAD_ZONE / (1 + _DEAD_ZONE_DECAY * activity)), LARGEST_INDEX)
            activity += (index - activity) / 8
            indices[n] = np.copysign(index, error)
        correction = indices[n] * step
        interval = prediction + correction
        if mu:
            power = _dot(residuals, now, residuals, now, _NLMS_TAPS) + 4 * step * step
            factor = mu * correction / (power + correction * correction)
            for j in range(0, _NLMS_TAPS, LANES):
                store(weights, j, load(weights, j) + load(residuals, now + j) * factor)
        past[np.uint64(now - 1)], residuals[np.uint64(now - 1)] = interval - mean, interval - first
        if len(intervals):
            time_error += interval - intervals[n]
        else:
            time += interval
            times[n], noise[n] = time, ROUNDING * step / prediction
