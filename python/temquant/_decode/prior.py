"""What the reconstructor assumes of a signal: that it is band-limited, and no larger than its peak."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.basis import flat, kaiser_table, response
from temquant._dsp.jit import group

_OUT_OF_BAND = 1e-8
"""The power outside the band, relative to inside. Less would cost the elimination its precision."""
_SIGNAL_LEVEL = 0.5
"""The standard deviation over the peak: between that of noise (0.3) and of a full-scale tone (0.7)."""
_TRANSITION = 0.1
"""The power just above the band, relative to inside: a derived bandwidth ends where the spectrum has fallen."""
_FREQUENCIES = 2048


@group
class Prior(NamedTuple):
    """The inverse covariance of the integral's coefficients, as a band matrix `width` wide, for a peak of 1.

    Matrices are flat, with `width` entries for each row, from the diagonal rightwards.
    """

    width: int
    term: Floats
    """What each run of `width` coefficients adds."""
    row: Floats
    """The sum of the rows of `term`: a row of the matrix, away from the ends."""
    opening: Floats
    """What the first coefficients add, which have too few before them for a whole term."""


def _band(matrix: Floats) -> Floats:
    return np.array([np.pad(row[i:], (0, i)) for i, row in enumerate(matrix)])


@lru_cache(maxsize=8)
def prior(oversampling: float, stop: float, width: int, integral: bool = True) -> Prior:
    """The autoregression that best fits a spectrum that is flat in the band, and fades out by `stop` bandwidths.

    There are `oversampling` coefficients per Nyquist interval. Without that transition band, whatever the
    encoder's filter lets through above the band would have to be explained by wild swings at the signal's ends.
    Without `integral`, the coefficients are the signal's own.
    """
    omega = (np.arange(_FREQUENCIES) + 0.5) * np.pi / _FREQUENCIES
    frequency = omega / np.pi * oversampling
    inside = frequency < 1
    transition = _TRANSITION * np.cos(np.pi / 2 * np.clip((frequency - 1) / (stop - 1), 0, 1)) ** 8
    gain = (np.sinc(omega / (2 * np.pi)) if integral else 1) / response(kaiser_table(oversampling), omega)
    power = np.where(inside, 1, transition) * gain**2 + _OUT_OF_BAND
    to_signal = np.diff(np.eye(width), axis=0) if integral else np.eye(width)
    lags = np.arange(len(to_signal))
    correlation = np.cos(np.outer(lags, omega)) @ power * _SIGNAL_LEVEL**2 / inside.sum()
    whitening = np.linalg.inv(np.linalg.cholesky(correlation[abs(lags[:, None] - lags)]))
    terms = whitening @ to_signal
    term = _band(np.outer(terms[-1], terms[-1]))
    return Prior(width, flat(term), flat(term.sum(axis=0)), flat(_band(terms[:-1].T @ terms[:-1])))
