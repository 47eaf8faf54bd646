"""Splits what a calibration leaves into noise, and misfit: the part that follows the signal.

The misfit is the residual's regression on a polynomial in the known signal, its slope and its curvature. Noise is what
that leaves, provided that it looks like noise.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._tune.likelihood import CHARGE, OWN, IntervalEquations, Whitening

_DEGREE = 5
_HARMONICS = 3
"""The signal alone goes to that many times the degree, which on a tone gives as many harmonics."""
_INTERVALS_PER_COLUMN = 8
_SIGNIFICANT = 5.0
"""Standard deviations by which a sum of squares or a correlation must exceed that of noise."""
_CORRELATED = 0.25
"""Between whitened errors one or two intervals apart. Beyond it they are neither jitter nor threshold noise."""


class Split(NamedTuple):
    misfit: Floats
    """The part of each interval's error that is no noise."""
    time_noise: float = 0.0
    threshold_noise: float = 0.0


def local_shape(equations: IntervalEquations, x: Floats) -> list[Floats]:
    """The signal's value, slope and curvature around each interval, each scaled to within 1.

    They are taken at fixed distances from the middle, since at the two ends they would give the jitter away.
    """
    middles = (equations.begins + equations.ends) / 2
    before, at, after = (equations.stimulus.value(x[OWN], middles + n * equations.interval) for n in (-1, 0, 1))
    shapes = at - (at.max() + at.min()) / 2, after - before, after - 2 * at + before
    return [shape / (np.abs(shape).max() + 1e-300) for shape in shapes]


def patterns(equations: IntervalEquations, used: Array, x: Floats) -> Floats:
    """Columns that span the smooth functions of the signal around each interval."""
    value, slope, curvature = local_shape(equations, x)
    one = np.ones(len(value))
    signs = [one, equations.signs] if equations.nominal.alternating else [one]
    for degree in range(_DEGREE, -1, -1):
        factors = combinations_with_replacement([one, value, slope, curvature], degree)
        high = np.polynomial.chebyshev.chebvander(value, _HARMONICS * degree).T[degree:]
        columns = [*(math.prod(some, start=one) for some in factors), *high[1:], *(high[:-1] * slope)]
        if len(signs) * len(columns) * _INTERVALS_PER_COLUMN <= used.sum():
            break
    return np.stack([sign * column for sign in signs for column in columns], axis=1)


def regress(columns: Floats, residuals: Floats, count: int) -> tuple[Floats, float]:
    """The weights of whitened `patterns` in `count` whitened residuals, and the variance of the noise.

    The weights are zero if noise alone would explain as much.
    """
    weights, _, rank, _ = np.linalg.lstsq(columns, residuals, rcond=1e-7)
    explained = columns @ weights
    variance = float(np.sum((residuals - explained) ** 2) / (count - rank))
    if explained @ explained > variance * (rank + _SIGNIFICANT * math.sqrt(2 * rank)):
        return weights.astype(float), variance
    return np.zeros(len(weights)), float(residuals @ residuals) / count


def split(equations: IntervalEquations, whiten: Whitening, x: Floats) -> Split:
    """No kind of noise is claimed beneath a larger misfit, of which it might only be the rest."""
    used, errors, columns = whiten.used, equations.errors(x), patterns(equations, whiten.used, x)
    misfit = columns @ regress(whiten(columns), whiten(errors), used.sum())[0]
    rest = errors - misfit
    whiten = equations.best_whitening(used, rest, x)
    noise = whiten(rest)[used] / whiten.scale
    correlation = max(abs(noise[lag:] @ noise[:-lag]) for lag in (1, 2)) / (noise @ noise + 1e-300)
    variance, least = float(np.mean(noise**2)), float(np.mean(misfit[used] ** 2))
    stamps, levels = (share * variance if share * variance > least else 0.0 for share in (1 - whiten.mix, whiten.mix))
    if correlation > max(_CORRELATED, _SIGNIFICANT / math.sqrt(len(noise))) or not (stamps or levels):
        return Split(errors)
    threshold_noise = math.sqrt(levels * (1 + equations.nominal.alternating)) / x[CHARGE]
    return Split(misfit, math.sqrt(stamps / whiten.size), threshold_noise)
