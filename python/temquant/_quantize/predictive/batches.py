"""The usual predictor, the linear one with an adaptive step, for all frames of a batch in one call."""

from typing import NamedTuple

import numpy as np

from temquant._core.batch import COLUMNS, COUNT, SIDE
from temquant._core.buffers import Array, Floats, Ints
from temquant._dsp.jit import group, kernel, routine
from temquant._dsp.linear_prediction import autocorrelation, levinson
from temquant._quantize.predictive.linear import FIRST, HEAD_BYTES, SHORT_ORDER, adaptive_loop
from temquant._quantize.predictive.side import ADAPTIVE, CENTRED, LONGEST_MEMORY
from temquant._quantize.predictive.steps import code_of, join, split

LEAST_STEP = 2e-7
"""A little over the rounding of float32 intervals, so that silence gives one codeword."""
MEAN_ERROR = 0.8
"""The mean magnitude of a Gaussian, over its deviation: sqrt(2 / pi)."""
WARM_UP = 512
"""Events that the first step is found from: 8 time constants of the slowest adaptation."""
TRIED = 8192
"""Events that a choice is tried on: two frames of a file, and a small part of a fast stream's frame."""
SQUARES, HEAD, ESCAPES, PLAIN_STEP, IS_CENTRED = range(FINDINGS := 5)
"""What `fit_and_run` finds of a frame: its squared roundings; the bytes of its parameters and of its escapes; the step
that covers every interval without prediction; and whether it is predicted about its own mean."""


@group
class FrameRows(NamedTuple):
    """A batch's table, each frame's duration in mean intervals, and what all share."""

    table: Ints
    durations: Floats
    changes: Floats
    """Of gain, as the loops take them. Only a batch of one frame has any."""
    bits: int


@group
class LinearTrial(NamedTuple):
    pole: float
    noise: Floats
    """The autocorrelation of the intervals' errors, for a step of 1."""
    load: float
    least: float
    first: float
    """Steps, over the typical one. For a `first` of 0, a warm-up finds it."""


@routine
def correlation_of(intervals: Floats, duration: float, steady: bool, order: int) -> tuple[Floats, bool]:
    """The intervals' autocorrelation, and whether it is about their mean, or else about 1: silence."""
    mean, correlation = duration / len(intervals), autocorrelation(intervals, 1.0, order)
    # A change of gain scales the distance from 1, and so moves the mean.
    # A mean with under a thousandth of the power gains nothing.
    if (mean - 1) ** 2 <= 1e-3 * correlation[0] or mean < 1e-3 or not steady:
        return correlation, False
    return autocorrelation(intervals, mean, order), True


@kernel("f8[] f8 i8 f8[w]")
def correlate(intervals: Floats, duration: float, steady: int, out: Floats) -> bool:
    correlation, centred = correlation_of(intervals, duration, steady > 0, len(out) - 1)
    for lag in range(len(out)):
        out[lag] = correlation[lag]
    return bool(centred)


@kernel("f4[] f8 FrameRows LinearTrial u1[] u1[w] u2[w] f8[w]")
def fit_and_run(
    values: Array,
    unit: float,
    frames: FrameRows,
    trial: LinearTrial,
    model: Array,
    sides: Array,
    codewords: Array,
    findings: Floats,
) -> int:
    """Quantize `values`, in a `unit` of seconds. `model` has what all frames share. Returns the sides' bytes."""
    half, place, used, nothing = 1 << frames.bits - 1, 0, 0, np.zeros(0)
    for row in range(len(frames.durations)):
        count, duration, head = frames.table[row * COLUMNS + COUNT], frames.durations[row], sides[used:]
        intervals, indices, low, high = np.empty(count), np.empty(count, np.int32), values[place], values[place]
        for n in range(count):
            value = values[np.uint64(place + n)]
            intervals[n], low, high = value * (1 / unit), min(low, value), max(high, value)
        correlation, centred = correlation_of(intervals, duration, frames.changes[0] < 0, SHORT_ORDER)
        mean = duration / count if centred else 1.0
        # Up to 2 bits no codeword stands for zero; from there on one does, and the top one is a step lower.
        reach = max(abs(low / unit / mean - 1), abs(high / unit / mean - 1))
        plain = max(reach / (half - (0.5 if frames.bits <= 2 else 1)), 2 * LEAST_STEP)
        error, step, order, noisy = correlation[0] / 4, 0.0, 0, np.empty(SHORT_ORDER + 1)
        for _ in range(3):  # the predictor sees rounded intervals, and its error sets the rounding
            step = min(MEAN_ERROR * np.sqrt(error) / (trial.load * half), plain)
            for lag in range(SHORT_ORDER + 1):
                noisy[lag] = correlation[lag] + trial.noise[lag] * (step * step)
            order, error = levinson(noisy, count, head[HEAD_BYTES : HEAD_BYTES + SHORT_ORDER])
        head = head[: HEAD_BYTES + order]
        head[0], head[1], head[5], head[6] = model[0] | CENTRED * centred, model[1], model[5], order
        head[FIRST] = code_of(min(step * (trial.first or 1.0), plain))
        head[FIRST + 1], head[FIRST + 2] = code_of(max(step * trial.least, LEAST_STEP)), code_of(plain)
        squares = 0.0
        for warms in (True, False):
            if not warms or (not trial.first and count <= TRIED):  # in a longer frame the start hardly counts
                some = WARM_UP if warms else count
                loop = trial.pole, head, frames.bits, mean, frames.changes, indices[:some], nothing, nothing
                squares, step = adaptive_loop(intervals[:some], *loop)
                head[FIRST] = code_of(step) if warms else head[FIRST]
        escapes = split(indices, frames.bits, codewords[place : place + count], sides[used + len(head) :])
        found = findings[row * FINDINGS :]
        found[SQUARES], found[HEAD], found[ESCAPES] = squares, len(head), escapes
        found[PLAIN_STEP], found[IS_CENTRED] = plain, centred
        place, used = place + count, used + len(head) + escapes
    return used


@kernel("u2[] FrameRows u1[] f8[w] f8[w] i8[w]")
def restore_usual(codewords: Array, frames: FrameRows, sides: Array, times: Floats, noise: Floats, left: Ints) -> int:
    """Returns how many frames it has `left`: those of another predictor, and those with bad parameters."""
    place = used = others = 0
    for row in range(len(frames.durations)):
        count, size = frames.table[row * COLUMNS + COUNT], frames.table[row * COLUMNS + SIDE]
        side, stop, indices = sides[used : used + size], place + count, np.empty(count, np.int32)
        usual = size >= HEAD_BYTES and side[0] & 3 == ADAPTIVE and 0 < side[0] >> 3 <= LONGEST_MEMORY
        head = side[: HEAD_BYTES + side[HEAD_BYTES - 1] if usual else 0]
        usual = usual and side[HEAD_BYTES - 1] <= min(SHORT_ORDER, size - HEAD_BYTES)
        for code in head[HEAD_BYTES:]:
            usual = usual and code < 255
        if usual and join(codewords[place:stop], frames.bits, side[len(head) :], indices):
            mean = frames.durations[row] / count if side[0] & CENTRED else 1.0
            out = indices, times[place:stop], noise[place:stop]
            adaptive_loop(times[:0], 0.0, head, frames.bits, mean, frames.changes, *out)
        else:
            left[others], others = row, others + 1
        place, used = stop, used + size
    return others
