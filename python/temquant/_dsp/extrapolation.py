"""Continue a signal past its end, so that a filter has something to work on there.

Padding with zeros or a mirror image adds energy outside the band, and the filter then rings into the first
and last samples. This continuation stays inside the band, where the filter changes nothing.
"""

import threading
from functools import lru_cache

import numpy as np

from temquant._core.buffers import Array, Floats

_POINTS = 96
_REACH = 12
"""Nyquist intervals that the points spread over, if the nearest samples cover less."""
_NOISE_LEVELS = 10.0 ** np.arange(-24, 3)[:, None]
_DOUBT = 0.25
"""The misfit that each tenfold of noise must earn: two or three samples fit any level equally well."""
_OFFSET = 2.0
_MOST_GROWTH = 4.0
_ONE_AT_A_TIME = threading.Lock()
"""Blocks that start together would all miss the caches, and OpenBLAS crawls when many threads call it at once."""
_DETAIL = 200
"""Points per Nyquist interval, between which a straight line is close enough."""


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
    points, weights = np.polynomial.legendre.leggauss(2 * nodes)
    return points[nodes:], np.sqrt(weights[nodes:])


@lru_cache(maxsize=8)
def _model(known: int, band: float, nodes: int) -> tuple[Array, Floats, Floats, Floats]:
    ages = np.arange(min(known, _POINTS))
    ages += np.round((known - len(ages)) * (ages / (_POINTS - 1)) ** 3).astype(int)
    # Factoring the covariance's square root keeps twice the digits that its own eigenvalues would.
    modes, sizes, mixtures = np.linalg.svd(_waves(-ages, band, nodes), full_matrices=False)
    return ages, sizes**2 + _NOISE_LEVELS, modes, mixtures.T * sizes


@lru_cache(maxsize=8)
def _reach(known: int, count: int, band: float) -> tuple[Array, Floats]:
    """Distances past the edge, and what each mode gives there. Far out, only some distances are computed."""
    stride = max(1, int(1 / (_DETAIL * band)))
    distances = np.r_[1 : min(count, _POINTS), _POINTS:count:stride, count]
    nodes = _nodes(known, count, band)
    mixtures = _model(known, band, nodes)[3]
    parts = np.array_split(distances, len(distances) // 256 + 1)
    return distances, np.concatenate([_waves(part, band, nodes) @ mixtures for part in parts])


def _nodes(known: int, count: int, band: float) -> int:
    return _POINTS // 2 + 8 * int(band * (known + count) / 8 + 0.5)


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
        strengths = ((recent - mean) / scale) @ modes
        # The first mode is the offset, which the mean has taken out.
        residual = (strengths[1:] ** 2 / variances[:, 1:]).sum(axis=1) + 1e-300
        misfit = (len(ages) - 1) * np.log(residual) + np.log(variances[:, 1:]).sum(axis=1)
        misfit += _DOUBT * np.arange(len(misfit))
        for variance in variances[np.argmin(misfit) :]:
            result = mean + scale * (reach @ (strengths / variance))
            # More growth means that the model is explaining an out-of-band tone by a huge in-band signal.
            if np.abs(result).max() <= _MOST_GROWTH * np.abs(recent).max():
                return np.interp(np.arange(1, count + 1), distances, result)
    return np.full(count, mean)
