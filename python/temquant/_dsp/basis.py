"""Piecewise polynomials that stand for band-limited signals.

A signal is a sum of shifted copies of one kernel, eight cells wide. Inside a cell it is a polynomial of
degree 7 in v, the position from -1/2 to 1/2. A table's entry [p, j] is the weight of coefficient j of the
eight in the factor of v**p; coefficient j sits at v = j - 3.5.
"""

from functools import cache

import numpy as np

from temquant._core.buffers import Array, Floats, aligned_zeros
from temquant._dsp.jit import by_type
from temquant._dsp.simd import LANES, RAMP, at, columns, floor, fma, if_less, load, splat, store

TAPS = 8
CENTRES = np.arange(TAPS) - 3.5
_FEW_PER_CELL = 0.4
"""Cells for each output. Above it, lanes are better filled with outputs from several cells than from one."""
_CELLS = 64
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


def _evaluate(
    by_tap: Floats,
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

    `by_tap` is the transposed table. Cell k covers [k, k + 1) and its coefficients start at (k + base) * stride.
    """
    ramp, per_cell = load(RAMP, 0), 1 / step
    if step > _FEW_PER_CELL:
        table, starts = by_tap, np.empty(LANES)
        for i in range(0, len(out), LANES):
            place = fma(if_less(ramp + i, len(out), ramp + i, len(out) - 1) + first, step, origin)
            v = place - floor(place) - 0.5
            store(starts, 0, if_less(floor(place) + base, 0.0, 0.0, floor(place) + base) * stride)
            taps, value = columns(coefficients, starts, 0), splat(0.0)
            for p in range(TAPS - 1, -1, -1):
                power = taps[0] * at(table, p)
                for j in range(1, TAPS):
                    power = fma(taps[j], at(table, j * LANES + p), power)
                value = fma(value, v, power)
            store(out, i, value + offset)
        return
    constant, powers, ends = if_less(ramp, 0.5, offset, 0.0), np.empty(_CELLS * LANES), np.empty(_CELLS)
    i, stop = first, first + len(out)
    cell, last = int(origin + first * step) - 1, int(origin + (stop - 1) * step)
    while i < stop:
        for k in range(0, _CELLS, LANES):
            store(ends, k, 0.0 - floor((origin - (ramp + (cell + k + 1))) * per_cell))
        for k in range(min(_CELLS, max(last + 2 - cell, 1))):
            even, odd, start = constant, splat(0.0), max(cell + k + base, 0) * stride
            for j in range(0, TAPS, 2):
                even = fma(at(coefficients, start + j), load(by_tap, j * LANES), even)
                odd = fma(at(coefficients, start + j + 1), load(by_tap, (j + 1) * LANES), odd)
            store(powers, k * LANES, even + odd)
        for k in range(_CELLS):
            end = min(int(at(ends, k)), stop)
            while i < end:
                v = fma(ramp + i, step, origin - (cell + k) - 0.5)
                value = splat(at(powers, k * LANES + TAPS - 1))
                for p in range(TAPS - 2, -1, -1):
                    value = fma(value, v, at(powers, k * LANES + p))
                store(out, i - first, value)
                i = min(i + LANES, end)
        cell += _CELLS


evaluate = by_type("f8[] f8[] i8 i8 f8 f8 i8 f8 {}[w]", _evaluate)
