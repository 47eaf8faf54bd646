"""Errors of thresholds, as further unknowns of the fit.

Jitter cancels in the sum of many intervals, so the fit trusts that sum most. A wrong threshold adds up there. A lone
integrate-and-fire machine only shifts the signal by it. An ASDM's sum measures the signal's power, and an error of 1%
would be taken for a third of the signal; several machines would contradict each other. The events show such errors,
so each is fitted, as a share d of the charge. They border the banded normal equations:

    [ A   B ] [c]   [y]
    [ B'  C ] [d] = [e],   so that   (C - B' A^-1 B) d = e - B' A^-1 y.

The columns of B are substituted forward beside y, one in each lane. A row's part of those products is final once the
row is, so this costs no delay and no memory.
"""

from temquant._decode.banded import BandRows
from temquant._dsp.jit import helper
from temquant._dsp.simd import LANES, at, fma, load, put, splat, store, total
from temquant._machines.measurements import BORDER

MOST = LANES
"""Thresholds in one fit."""
_TOLERANCE = 0.02
"""The standard error of a stated threshold, as a share of it."""
_SIGNIFICANT = 3.0
"""Standard errors, under which a threshold is taken as stated. A right one then costs no degree of freedom."""
_MEMORY = 1024
"""Cells over which an estimate fades, so that it follows a drift."""
_RIGHT = LANES * LANES
_REDUCED = _RIGHT + LANES
_VARIANCES = 2 * _REDUCED
"""In the corner: the right-hand sides; a copy of it all, less the unfinished rows too; and the errors' variances."""


@helper
def _reduce(rows: BandRows, width: int, count: int, first: int, stop: int, place: int) -> None:
    """Substitute the border's rows forward, and take their products from the corner at `place`."""
    border, corner, factor, stride = rows.border, rows.corner, rows.factor, 2 * width + LANES
    for k in range(first, stop):
        row = load(border, k * BORDER)
        for i in range(width - 1, 0, -1):
            above = load(border, (k - i) * BORDER + LANES)
            row = fma(-at(factor, (k - i) * stride + i + width + LANES), above, row)
        store(border, k * BORDER + LANES, row)
        row = row * -at(factor, k * stride + width + LANES)
        for j in range(count):
            entry = at(border, k * BORDER + LANES + j)
            store(corner, place + j * LANES, fma(row, entry, load(corner, place + j * LANES)))
        store(corner, place + _RIGHT, fma(row, at(rows.forward, k), load(corner, place + _RIGHT)))


@helper
def take_off_errors(rows: BandRows, width: int, count: int, marks: tuple[int, int, int, int], cells: int) -> None:
    """Fit `count` errors, and leave the forward substitution of y - B d in `rows.solution`.

    `marks` are four rows: the first to solve for, the first that was just factored, the first of those that may still
    change, and the stop. The fit then moves on by so many `cells`.
    """
    (head, first, done, stop), corner = marks, rows.corner
    _reduce(rows, width, count, first, done, 0)
    for j in range(0, _REDUCED, LANES):
        store(corner, _REDUCED + j, load(corner, j))
    _reduce(rows, width, count, done, stop, _REDUCED)
    for j in range(0, _REDUCED, LANES):
        store(corner, j, fma(load(corner, _REDUCED + j), -cells / (cells + _MEMORY), load(corner, j)))
    right = _REDUCED + _RIGHT
    for j in range(count):  # Gauss-Jordan elimination
        row = _REDUCED + j * LANES
        corner[_VARIANCES + j] = inverse = 1 / (max(corner[row + j], 0.0) + _TOLERANCE**-2)
        store(corner, row, load(corner, row) * inverse)
        corner[right + j] *= inverse
        for i in range(count):
            if i != j:
                other = _REDUCED + i * LANES
                corner[right + i] -= corner[other + j] * corner[right + j]
                store(corner, other, fma(load(corner, row), splat(-corner[other + j]), load(corner, other)))
    for j in range(count):
        error, chance = corner[right + j], _SIGNIFICANT**2 * corner[_VARIANCES + j]
        corner[right + j] = error - chance / error if error * error > chance else 0.0
    errors = load(corner, right)
    for k in range(head, stop):
        put(rows.solution, k, at(rows.forward, k) - total(errors * load(rows.border, k * BORDER + LANES)))
