"""The banded normal equations of the fit, and their solution by a banded L D L' factorization.

Row k belongs to coefficient k, the first of cell k's eight. Rows are factored from the top as events arrive, and
only back-substitution needs a window. The first `width` rows stay empty, so that no loop has to mind the start.
"""

from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats, aligned_zeros
from temquant._decode.prior import Prior
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import group, helper
from temquant._dsp.simd import LANES, RAMP, at, fma, if_less, lane, load, put, splat, store, total
from temquant._machines.measurements import BORDER


@group
class BandRows(NamedTuple):
    """The system's memory. Matrices are flat, and each row runs from the diagonal rightwards."""

    data: Floats
    """The events' share: `reach` entries of the matrix, then the cell's share of the right-hand side, by tap."""
    factor: Floats
    """`width` entries of D L', then zeros for shifted loads to run into, then 1 / pivot and the rest over it."""
    peaks: Floats
    """The highest peak among the cell's events, or 0."""
    weights: Floats
    """Of the prior's term that starts on the row."""
    forward: Floats
    """The right-hand side after forward substitution."""
    solution: Floats
    border: Floats
    """For `thresholds`, or empty: a vector of the matrix's further columns, and one after forward substitution."""
    corner: Floats
    reach: int


def make_rows(height: int, width: int, reach: int, bordered: bool, old: BandRows | None = None) -> BandRows:
    """Room for `height` rows, which begin with those of `old`."""
    strides = reach + LANES, 2 * width + LANES, 1, 1, 1, 1, BORDER if bordered else 0
    corner = aligned_zeros((2 * LANES + 3) * LANES)
    rows = BandRows._make([*(aligned_zeros(height * stride) for stride in strides), corner, reach])
    for before, after in zip((old or ())[:-1], rows[:-1], strict=False):
        after[: len(before)] = before
    return rows


@helper
def weigh(rows: BandRows, width: int, first: int, stop: int, fallback: float) -> None:
    """The weight of each of the prior's terms: 1 / peak**2, for the highest peak among its events.

    Terms that would reach past `stop` get none, as if the signal ended there.
    """
    peaks, weights, terms = rows.peaks, rows.weights, stop - width + 1
    lowest, highest = splat(np.inf), splat(0.0)
    for k in range(first - TAPS, stop, LANES):
        value = load(peaks, k)
        lowest = if_less(0.0, value, if_less(value, lowest, value, lowest), lowest)
        highest = if_less(highest, value, value, highest)
    low, high = np.inf, 0.0
    for j in range(LANES):
        low, high = min(low, lane(lowest, j)), max(high, lane(highest, j))
    common = splat(1 / (high * high) if high > 0 else fallback)
    for k in range(first, terms, LANES):
        if low < high:
            nearby = load(peaks, k)
            for j in range(-TAPS, width):
                nearby = if_less(nearby, load(peaks, k + j), load(peaks, k + j), nearby)
            common = if_less(0.0, nearby, 1.0 / (nearby * nearby), fallback)
        store(weights, k, common)
    for k in range(terms, stop, LANES):
        store(weights, k, splat(0.0))


@helper
def factorize(
    rows: BandRows,
    prior: Prior,
    width: int,
    reach: int,
    opening: int,
    opening_weight: float,
    first: int,
    stop: int,
    floating: int,
) -> None:
    """Compute rows `first` to `stop` of the factor, each from the rows above it, and substitute forward.

        U[k, j] = A[k, j] - sum over i < k of U[i, k] U[i, j] / U[i, i],  with U = D L'.

    `opening` is the row of the signal's very first coefficient. Constant `width` and `reach` unroll the loops.

    Measurements of differences leave the integral's constant `floating`: each row sums to zero, and the last
    coefficient is held at zero. Taking the pivot from that sum (as Grassmann, Taksar and Heyman do) keeps rounding
    errors from adding up, over a long stream, to a false belief about the constant.
    """
    data, weights, factor, forward = rows.data, rows.weights, rows.factor, rows.forward
    stride, data_stride = 2 * width + LANES, reach + LANES
    steady = 0  # rows above this one whose terms weigh the same
    while steady < width - 1 and at(weights, first - 2 - steady) == at(weights, first - 1):
        steady += 1
    for k in range(first, stop):
        steady = steady + 1 if at(weights, k) == at(weights, k - 1) else 0
        sums, pivot = splat(0.0), 0.0
        for j in range(0, width, LANES):
            if steady >= width - 1 and k - opening >= width:
                even = load(prior.row, j) * at(weights, k)
            else:
                even = splat(0.0)
                for i in range(width - j):
                    even = fma(at(weights, k - i), load(prior.term, i * width + j), even)
                if k - opening < width:
                    even = fma(opening_weight, load(prior.opening, (k - opening) * width + j), even)
            odd = load(data, k * data_stride + j) if j < reach else splat(0.0)
            for i in range(width - j - 1, 1, -2):  # the nearest row last, as it was only just finished
                above = (k - i) * stride + i
                odd = fma(-at(factor, above + width + LANES), load(factor, above + j), odd)
                above += stride - 1
                even = fma(-at(factor, above + width + LANES), load(factor, above + j), even)
            above = (k - 1) * stride + 1
            entries = fma(-at(factor, above + width + LANES), load(factor, above + j), even + odd)
            store(factor, k * stride + j, entries)
            sums = sums + entries if j else if_less(load(RAMP, 0), 0.5, 0.0, entries)
            pivot = pivot if j else lane(entries, 0)
        if floating:
            pivot = -total(sums) if k < stop - 1 else 0.0
        inverse = 1 / pivot if pivot > 0 else 0.0
        for j in range(0, width, LANES):
            store(factor, k * stride + width + LANES + j, load(factor, k * stride + j) * inverse)
        put(factor, k * stride + width + LANES, inverse)
        even, odd = splat(0.0), splat(at(data, k * data_stride + reach))
        for j in range(1, TAPS):
            even, odd = odd, even + at(data, (k - j) * data_stride + reach + j)
        for i in range(width - 1, 0, -1):
            even, odd = odd, fma(-at(factor, (k - i) * stride + i + width + LANES), at(forward, k - i), even)
        put(forward, k, lane(even + odd, 0))


@helper
def substitute(rows: BandRows, forward: Floats, width: int, first: int, stop: int) -> None:
    """Back-substitute rows `stop` down to `first`: x[k] = (y[k] - sum over j > k of U[k, j] x[j]) / U[k, k]."""
    factor, solution = rows.factor, rows.solution
    for k in range(stop, stop + width + LANES, LANES):
        store(solution, k, splat(0.0))
    stride = 2 * width + LANES
    for k in range(stop - 1, first - 1, -1):
        row = k * stride + width + LANES
        far = splat(0.0)
        for j in range(LANES, width, LANES):
            far = fma(load(factor, row + j), load(solution, k + j), far)
        value = at(forward, k) * at(factor, row) - total(far)
        for j in range(LANES - 1, 0, -1):  # the newest one by one: a vector load would wait for their stores
            value -= at(factor, row + j) * at(solution, k + j)
        put(solution, k, value)


@helper
def _shift(values: Floats, stride: int, count: int, kept: int, cleared: int) -> None:
    for i in range(0, kept * stride, LANES):
        store(values, i, load(values, count * stride + i))
    for i in range(kept * stride, (kept + cleared) * stride, LANES):
        store(values, i, splat(0.0))


@helper
def move_up(rows: BandRows, width: int, count: int, kept: int) -> None:
    """Drop `count` rows, and keep the next `kept`."""
    _shift(rows.data, rows.reach + LANES, count, kept, count)
    _shift(rows.peaks, 1, count, kept, count)
    _shift(rows.factor, 2 * width + LANES, count, kept, 0)
    _shift(rows.weights, 1, count, kept, 0)
    _shift(rows.forward, 1, count, kept, 0)
    if len(rows.border):
        _shift(rows.border, BORDER, count, kept, count)


@helper
def rebase(rows: BandRows, width: int, done: int, stop: int, offset: float) -> None:
    """Lower the sampled integral by `offset`, so that a signal with a mean does not eat up the precision."""
    data, stride = rows.data, 2 * LANES
    for k in range(done):
        sums = splat(0.0)
        for j in range(0, width, LANES):
            sums = sums + load(rows.factor, k * (2 * width + LANES) + j)
        put(rows.forward, k, at(rows.forward, k) - offset * total(sums))
    for k in range(done, stop):
        mass = total(load(data, k * stride))
        for j in range(1, TAPS):
            mass += at(data, (k - j) * stride + j)
        put(data, k * stride + LANES, at(data, k * stride + LANES) - offset * mass)
