"""Linear prediction: fitting a predictor to a frame, and the bytes that stand for it.

This is the autocorrelation method. The taps a of x[n] ~ sum_i a[i] x[n-1-i] solve the Yule-Walker equations

    sum_i a[i] R(|j - i|) = R(j + 1),    j = 0 .. order - 1

A predictor travels as reflection coefficients, one signed byte each, so that any bytes give a stable filter.
"""

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.wire import Cursor
from temquant._dsp.jit import helper, kernel, routine
from temquant._dsp.simd import LANES, load, splat, total
from temquant.errors import FormatError

MAX_ORDER = 32
"""Part of the format."""
_TAPER = 64
"""Values at each end that the window fades over."""
_BITS_PER_TAP = 8
_TWO_LN_2 = 1.4
"""Rounded. Lowering the error's power by a share s saves s / (2 ln 2) bits on each value."""


@routine
def autocorrelation(values: Floats, mean: float, order: int) -> Floats:
    """R(k) = mean of x[n] x[n+k], for x = `values` - `mean` and k up to `order`, under a window much like Tukey's."""
    count = len(values)
    padded, correlation = np.zeros(count + MAX_ORDER + LANES), np.empty(order + 1)
    for n in range(count):
        padded[n] = values[n] - mean
    taper = min(_TAPER, count // 4)
    for n in range(taper):  # a hard edge would hide the depth of the spectrum
        u = (n + 0.5) / taper
        padded[n] *= u * u * (3 - 2 * u)
        padded[count - 1 - n] *= u * u * (3 - 2 * u)
    for lag in range(len(correlation)):
        sums = splat(0.0)
        for n in range(0, count, LANES):
            sums = sums + load(padded, n) * load(padded, n + lag)
        correlation[lag] = total(sums) / max(count, 1)
    return correlation


@helper
def reflection(code: int) -> float:
    """What a byte stands for. The steps are finest near -1 and 1, where the filter is most sensitive."""
    u = (code - 127.0) / 128
    return u * (2 - abs(u))


@helper
def raise_order(taps: Floats, order: int, k: float) -> None:
    """Levinson's step from `order` taps to one more: a[i] -= k a[order-1-i], and a[order] = k."""
    for i in range((order + 1) // 2):
        low, high = taps[i], taps[order - 1 - i]
        taps[i], taps[order - 1 - i] = low - k * high, high - k * low
    taps[order] = k


@routine
def levinson(correlation: Floats, count: int, codes: Array) -> tuple[int, float]:
    """The Levinson-Durbin recursion. From E = R(0), each order m adds the reflection coefficient

        k = (R(m + 1) - sum_i a[i] R(m - i)) / E,    E <- E (1 - k^2)

    and writes its byte to `codes`. Returns the order with the least E price^order, and that E. This is the
    minimum description length rule: over `count` values, a tap must save the bits that it takes.
    """
    taps, price = np.zeros(MAX_ORDER), 1 + _TWO_LN_2 * _BITS_PER_TAP / max(count, 1)
    error = best = least = correlation[0]
    penalty, chosen = 1.0, 0
    for order in range(len(codes)):
        if not error > 0:
            break
        k = correlation[order + 1]
        for i in range(order):
            k -= taps[i] * correlation[order - i]
        k = min(max(k / error, -1.0), 1.0)
        # the inverse of `reflection`
        codes[order] = 127 + min(int(128 * (1 - np.sqrt(1 - abs(k))) + 0.5), 127) * (1 if k > 0 else -1)
        raise_order(taps, order, k)
        error *= 1 - k * k
        penalty *= price
        if error * penalty < best:
            best, least, chosen = error * penalty, error, order + 1
    return chosen, least


@kernel("f8[] i8 u1[w]")
def _fit(correlation: Floats, count: int, codes: Array) -> tuple[int, float]:
    return levinson(correlation, count, codes)


def fit_predictor(correlation: Floats, count: int) -> tuple[Array, float]:
    """The predictor whose taps pay for their bytes over `count` values, and its error's power."""
    codes = np.empty(len(correlation) - 1, np.uint8)
    order, error = _fit(correlation, count, codes)
    return codes[:order], error


def read_predictor(cursor: Cursor, most: int = MAX_ORDER) -> Array:
    """The codes that `wire.sized` wrote."""
    codes = cursor.sized()
    if len(codes) > most or 255 in codes:
        raise FormatError(f"a predictor must have at most {most} taps, and be stable")
    return np.frombuffer(codes, np.uint8)
