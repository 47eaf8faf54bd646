"""Piecewise polynomials that stand for band-limited signals.

A signal is a sum of shifted copies of one kernel, eight cells wide. Inside a cell it is a polynomial of
degree 7 in v, the position from -1/2 to 1/2. A table's entry [p, j] is the weight of coefficient j of the
eight in the factor of v**p; coefficient j sits at v = j - 3.5.
"""

from functools import cache
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats, aligned_zeros
from temquant._dsp.jit import by_type, helper
from temquant._dsp.simd import LANES, RAMP, at, columns, floor, fma, if_less, load, shifts, splat, store

TAPS = 8
CENTRES = np.arange(TAPS) - 3.5
_FEW_PER_CELL = 0.4
"""Cells for each output. Above it, lanes are better filled with outputs from several cells than from one."""
_CELLS = 64
_ENDS, _PLACES = TAPS * _CELLS, (TAPS + 1) * _CELLS
"""After the polynomials of that many cells: the first output beyond each, and where output 0 lies in each."""
_NODES = np.cos(np.pi * (np.arange(TAPS) + 0.5) / TAPS) / 2


def flat(table: Floats) -> Floats:
    """A table as kernels take it."""
    result = aligned_zeros(table.size)
    result[:] = table.ravel()
    return result


@cache
def kaiser_table(oversampling: float) -> Floats:
    """The Kaiser-Bessel kernel for `oversampling` cells per Nyquist interval.

    Its images are 117 dB down at 1.5 cells, where a B-spline of the same width needs over 3. It is corrected
    to reproduce straight lines exactly, because the integral of a signal with an offset is a long ramp.
    """
    # The shape whose main lobe ends just short of the band's first image.
    beta = 0.98 * np.pi * TAPS * (1 - 0.5 / oversampling)
    distance = (_NODES[:, None] - CENTRES) / (TAPS / 2)
    weights = np.i0(beta * np.sqrt(1 - distance**2))
    weights /= weights.sum(axis=1).mean()
    moments = np.stack([np.ones(TAPS), CENTRES])
    for row, v in zip(weights, _NODES, strict=True):
        row += row * (np.linalg.solve(moments * row @ moments.T, [1, v] - moments @ row) @ moments)
    return np.linalg.solve(np.vander(_NODES, increasing=True), weights)


@cache
def running_sum_table() -> Floats:
    """From a running sum of well-oversampled samples to their integral, exact for polynomials."""
    lagrange = np.linalg.inv(np.vander(CENTRES, increasing=True))
    derivative = np.diag(np.arange(1.0, TAPS), 1)
    # The integral is the running sum averaged over one sample: the operator sinh(D/2) / (D/2).
    terms = ((0, 1), (2, 24), (4, 1920), (6, 322560))
    return sum(np.linalg.matrix_power(derivative, n) @ lagrange / scale for n, scale in terms)  # type: ignore[return-value]


def weights_at(table: Floats, v: float) -> Floats:
    """The weights of a cell's eight coefficients at one position in it."""
    return v ** np.arange(TAPS) @ table.reshape(TAPS, TAPS)


def response(table: Floats, omega: Floats) -> Floats:
    """The kernel's gain at `omega`, in radians per cell."""
    # The trapezoid rule is exact up to the images at 16 times the cell rate, which are negligible.
    v = (np.arange(16) + 0.5) / 16 - 0.5
    weights = np.vander(v, TAPS, increasing=True) @ table
    return np.cos(np.outer(omega, (v[:, None] - CENTRES).ravel())) @ weights.ravel() / len(v)


@helper
def _power(table: Floats, p: int, pairs: Any) -> Any:
    value = fma(at(table, p * TAPS + 1), pairs[1], pairs[0] * at(table, p * TAPS))
    return fma(at(table, p * TAPS + 3), pairs[3], fma(at(table, p * TAPS + 2), pairs[2], value))


@helper
def polynomials(table: Floats, taps: Any, parity: float) -> Any:
    """The factors of v**0 to v**7, for a cell in each lane whose coefficients are `taps`.

    The kernel is even (`parity` 1) or odd (-1), which halves the products.
    """
    a, b, c, d = taps[:4]
    even = fma(parity, taps[7], a), fma(parity, taps[6], b), fma(parity, taps[5], c), fma(parity, taps[4], d)
    odd = fma(-parity, taps[7], a), fma(-parity, taps[6], b), fma(-parity, taps[5], c), fma(-parity, taps[4], d)
    low = _power(table, 0, even), _power(table, 1, odd), _power(table, 2, even), _power(table, 3, odd)
    return (*low, _power(table, 4, even), _power(table, 5, odd), _power(table, 6, even), _power(table, 7, odd))


@helper
def _gather(coefficients: Floats, cells: Any, stride: int, starts: Floats) -> Any:
    """The taps of a cell in each lane. Cells before the first stand for it."""
    store(starts, 0, if_less(cells, 0.0, 0.0, cells) * stride)
    return columns(coefficients, starts, 0)


def _evaluate(
    table: Floats,
    coefficients: Floats,
    base: int,
    stride: int,
    origin: float,
    step: float,
    first: int,
    offset: float,
    out: Array,
) -> None:
    """out[i] = offset + the signal at origin + (first + i) * step cells.

    Cell k covers [k, k + 1) and its coefficients start at (k + base) * stride. Both arrays have slack.
    """
    ramp, per_cell, work = load(RAMP, 0), 1 / step, np.empty(_CELLS * (TAPS + 2))
    parity = np.sign(table[3] * table[4])
    for i in range(0, len(out) if step > _FEW_PER_CELL else 0, LANES):
        place = fma(if_less(ramp + i, len(out), ramp + i, len(out) - 1) + first, step, origin)
        powers = polynomials(table, _gather(coefficients, floor(place) + base, stride, work), parity)
        v = place - floor(place) - 0.5
        square = v * v
        even = fma(fma(fma(powers[6], square, powers[4]), square, powers[2]), square, powers[0])
        odd = fma(fma(fma(powers[7], square, powers[5]), square, powers[3]), square, powers[1])
        store(out, i, fma(odd, v, even) + offset)
    i, stop = first, first + (0 if step > _FEW_PER_CELL else len(out))
    cell, last = int(origin + first * step) - 1, int(origin + (stop - 1) * step)
    while i < stop:
        for k in range(0, min(_CELLS, max(last + 2 - cell, 1)), LANES):
            cells, start = ramp + (cell + k), cell + k + base
            if stride == 1 and start >= 0:
                taps = shifts(coefficients, start)
            else:
                taps = _gather(coefficients, cells + base, stride, work[_ENDS + k :])
            powers = polynomials(table, taps, parity)
            store(work, k, powers[0] + offset)
            for p in range(1, TAPS):
                store(work, p * _CELLS + k, powers[p])
            store(work, _ENDS + k, 0.0 - floor((origin - (cells + 1.0)) * per_cell))
            store(work, _PLACES + k, origin - cells - 0.5)
        index = ramp + i
        for k in range(_CELLS):
            end = min(int(at(work, _ENDS + k)), stop)
            if i < end:
                while i < end:
                    v, value = fma(index, step, at(work, _PLACES + k)), splat(at(work, (TAPS - 1) * _CELLS + k))
                    for p in range(TAPS - 2, -1, -1):
                        value = fma(value, v, at(work, p * _CELLS + k))
                    store(out, i - first, value)
                    i, index = i + LANES, index + LANES
                i, index = end, ramp + at(work, _ENDS + k)
                if i == stop:
                    break
        cell += _CELLS


evaluate = by_type("f8[] f8[] i8 i8 f8 f8 i8 f8 {}[w]", _evaluate)
