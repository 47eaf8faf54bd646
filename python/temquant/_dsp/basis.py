"""Piecewise polynomials that stand for band-limited signals.

A signal is a sum of shifted copies of one kernel, eight cells wide. Inside a cell it is a polynomial of
degree 7 in v, the position from -1/2 to 1/2. A table's entry [p, j] is the weight of coefficient j of the
eight in the factor of v**p; coefficient j sits at v = j - 3.5.
"""

from functools import cache

import numpy as np

from temquant._core.buffers import Array, Floats, aligned_zeros
from temquant._dsp.jit import by_type
from temquant._dsp.simd import LANES, RAMP, at, fma, if_less, lane, load, splat, store

TAPS = 8
CENTRES = np.arange(TAPS) - 3.5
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
    constant = if_less(ramp, 0.5, offset, 0.0)
    i, stop = first, first + len(out)
    cell = int(origin + first * step) - 1
    while i < stop:
        end = min(int(np.ceil((cell + 1 - origin) * per_cell)), stop)
        if end > i:
            even, odd, start = constant, splat(0.0), max(cell + base, 0) * stride
            for j in range(0, TAPS, 2):
                even = fma(at(coefficients, start + j), load(by_tap, j * LANES), even)
                odd = fma(at(coefficients, start + j + 1), load(by_tap, (j + 1) * LANES), odd)
            powers = even + odd
            while True:
                v = fma(ramp + i, step, origin - cell - 0.5)
                square = v * v
                low = fma(fma(lane(powers, 3), v, lane(powers, 2)), square, fma(lane(powers, 1), v, lane(powers, 0)))
                high = fma(fma(lane(powers, 7), v, lane(powers, 6)), square, fma(lane(powers, 5), v, lane(powers, 4)))
                store(out, i - first, fma(high, square * square, low))
                i += LANES
                if i >= end:
                    break
            i = end
        cell += 1


evaluate = by_type("f8[] f8[] i8 i8 f8 f8 i8 f8 {}[w]", _evaluate)
