"""Continue a signal past its end, so that a filter has something to work on there.

Padding with zeros or a mirror image adds energy outside the band, and the filter then rings into the first
and last samples. This continuation stays inside the band, where the filter changes nothing.

It is Gaussian process regression. With the covariance k(t) = sinc(band t) + a constant, and white noise s^2,

    x(t) = k(t - known)' (K + s^2 I)^-1 x(known)

K is close to singular, so it is never formed: K = W W', where W holds sinusoids at Gauss-Legendre nodes across
the band, and the SVD of W gives K's eigenvectors, the modes. s^2 is the level of greatest likelihood.
benchmarks/coding_constants.py checks the constants that are marked "tuned".
"""

import threading
from functools import lru_cache

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.threads import one_blas_thread

_POINTS = 96
"""Samples that the regression uses; the SVD's time grows with their cube. Tuned."""
_REACH = 12
"""Nyquist intervals that the points spread over, if the nearest samples cover less. Tuned."""
_NOISE_LEVELS = 10.0 ** np.arange(-24, 3)[:, None]
"""The values of s^2 that are tried: from near float64's rounding to noise that swamps the signal."""
_NOISE_PENALTY = 0.25
"""The -2 log likelihood that each tenfold of noise must gain: two or three samples fit any level equally well."""
_OFFSET = 2.0
"""The deviation of the constant, over that of the signal. Half or twice as much gives the same errors."""
_MOST_GROWTH = 4.0
"""How far the continuation may exceed the samples that it draws on: a guard, which an in-band signal does not meet."""
_ONE_AT_A_TIME = threading.Lock()
"""Blocks that start together would all miss the caches."""
_DETAIL = 200
"""Points per Nyquist interval, between which a straight line is off by (pi / 200)^2 / 8, or -90 dB."""


def context(band: float) -> int:
    """How many samples next to the edge the continuation draws on."""
    return max(_POINTS, int(_REACH / band))


def _waves(times: Array, band: float, nodes: int) -> Floats:
    """A constant and in-band sinusoids, weighted so that the product of two rows is a sinc covariance."""
    frequencies, weights = _quadrature(nodes)
    phases = np.pi * band * times[:, None] * frequencies
    return np.hstack([np.cos(phases) * weights, np.sin(phases) * weights, np.full((len(times), 1), _OFFSET)])


@lru_cache(maxsize=8)
def _quadrature(nodes: int) -> tuple[Floats, Floats]:
    """The positive half of a Gauss-Legendre rule: its nodes, and the roots of their weights."""
    points, weights = np.polynomial.legendre.leggauss(2 * nodes)
    return points[nodes:], np.sqrt(weights[nodes:])


@lru_cache(maxsize=8)
@one_blas_thread()
def _model(known: int, band: float, nodes: int) -> tuple[Array, Floats, Floats, Floats]:
    """Which samples are used, counted back from the edge; the modes' variances at each noise level; the modes;
    and the sinusoids in each. The ages are dense at the edge and spread out as a cube.
    """
    ages = np.arange(min(known, _POINTS))
    ages += np.round((known - len(ages)) * (ages / (_POINTS - 1)) ** 3).astype(int)
    # Factoring the covariance's square root keeps twice the digits that its own eigenvalues would.
    modes, singular_values, mixtures = np.linalg.svd(_waves(-ages, band, nodes), full_matrices=False)
    return ages, singular_values**2 + _NOISE_LEVELS, modes, mixtures.T * singular_values


@lru_cache(maxsize=8)
@one_blas_thread()
def _reach(known: int, count: int, band: float) -> tuple[Array, Floats]:
    """Distances past the edge, and what each mode gives there. Far out, only some distances are computed."""
    stride = max(1, int(1 / (_DETAIL * band)))
    distances = np.r_[1 : min(count, _POINTS), _POINTS:count:stride, count]
    nodes = _nodes(known, count, band)
    mixtures = _model(known, band, nodes)[3]
    parts = np.array_split(distances, len(distances) // 256 + 1)
    return distances, np.concatenate([_waves(part, band, nodes) @ mixtures for part in parts])


def _nodes(known: int, count: int, band: float) -> int:
    """Enough for the quadrature: one for each Nyquist interval spanned, in eights so that the caches are hit."""
    return _POINTS // 2 + 8 * int(band * (known + count) / 8 + 0.5)


def _product(matrix: Floats, vector: Floats) -> Floats:
    """Without BLAS, whose threads would then spin for a tenth of a second, at each end of each burst."""
    return np.asarray(np.einsum("ij,j", matrix, vector))


def continuation(samples: Floats, count: int, band: float) -> Floats:
    """The `count` samples that follow `samples`; `band` is the highest frequency over half the rate.

    This is the mean of a band-limited Gaussian process given the last samples, at the level of
    out-of-band noise that makes them most likely.
    """
    known = min(len(samples), context(band))
    with _ONE_AT_A_TIME:
        ages, variances, modes, _ = _model(known, band, _nodes(known, count, band))
        distances, reach = _reach(known, count, band)
    recent = samples[-1 - ages]
    mean = recent.mean()
    scale = np.abs(recent - mean).max()
    if scale > 0:
        coefficients = _product(modes.T, (recent - mean) / scale)
        # The first mode is the offset, which the mean has taken out.
        residual = (coefficients[1:] ** 2 / variances[:, 1:]).sum(axis=1) + 1e-300
        # -2 log likelihood, with the signal's scale at its own best value
        misfit = (len(ages) - 1) * np.log(residual) + np.log(variances[:, 1:]).sum(axis=1)
        misfit += _NOISE_PENALTY * np.arange(len(misfit))
        for variance in variances[np.argmin(misfit) :]:
            result = mean + scale * _product(reach, coefficients / variance)
            # More growth means that the model is explaining an out-of-band tone by a huge in-band signal.
            if np.abs(result).max() <= _MOST_GROWTH * np.abs(recent).max():
                return np.interp(np.arange(1, count + 1), distances, result)
    return np.full(count, mean)
