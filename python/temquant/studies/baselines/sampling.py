"""Sampling a signal at any times, and a band-limited fit to such samples: the two ends of NUS and US.

The samples are taken behind the encoder's own filter. The fit is built like the codec's: the same kernel, a
prior that says the signal is band-limited, each sample weighted by its quantizer's cell, banded normal
equations, and a low-pass at the end.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import solve_toeplitz, solveh_banded
from scipy.signal import firwin, kaiserord, oaconvolve

from temquant._core.band import band_of
from temquant._core.buffers import SLACK, Array, Floats
from temquant._core.settings import EncoderSettings
from temquant._dsp.basis import TAPS, evaluate, flat, kaiser_table, response
from temquant._dsp.jit import kernel
from temquant._encode import Frontend

_CELLS = 1.5
"""Coefficients per Nyquist interval."""
_ORDER = 24
"""Of the prior's autoregression. The fit is then within 1 dB of the dense optimum."""
_OUT_OF_BAND = 1e-8
"""The prior's power outside the band, relative to inside."""
_MODEL_ERROR = 1e-5
"""Of the signal's level. No sample is trusted further."""
_MARGIN = 96
"""Coefficients beyond both ends, over which the fit dies away."""
_TRANSITION = 0.1
"""Of the output filter, over the bandwidth."""


def _slopes(table: Floats, positions: Floats) -> tuple[Array, Array]:
    """The indices and weights of the coefficients that make up a signal's slope at each position."""
    below = np.floor(positions)
    weights = np.vander(positions - below - 0.5, TAPS - 1, increasing=True) @ (table[1:] * np.arange(1, TAPS)[:, None])
    return below.astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2), weights


class Waveform:
    """One channel as the integrator sees it: clipped, filtered, and defined between samples."""

    def __init__(self, samples: Floats, settings: EncoderSettings) -> None:
        frontend = Frontend(settings)
        frontend.process(samples, settings.peak)
        frontend.flush()
        self._plan = frontend.plan
        self._integral = np.cumsum(frontend.cells.values)

    def at(self, times: Floats) -> Floats:
        """The signal at times in samples, from 0 to the encoder's last event."""
        positions = times / float(self._plan.cell) + (TAPS - 1) / 2
        indices, weights = _slopes(self._plan.table.reshape(TAPS, TAPS), positions)
        return np.einsum("ij,ij->i", self._integral.take(indices, mode="clip"), weights)


@cache
def _precision() -> Floats:
    """The diagonals of the prior's inverse covariance, for a flat spectrum of power 1 inside the band."""
    omega = (np.arange(2048) + 0.5) * np.pi / 2048
    inside = omega < np.pi / _CELLS
    power = np.full(len(omega), _OUT_OF_BAND)
    power[inside] = response(kaiser_table(_CELLS), omega[inside]) ** -2
    correlation = np.cos(np.outer(np.arange(_ORDER + 1), omega)) @ power / inside.sum()
    whitening = np.append(1, -solve_toeplitz(correlation[:-1], correlation[1:]))
    return np.correlate(whitening, whitening, "full")[_ORDER:] / (whitening @ correlation)


@cache
def _output_filter() -> Floats:
    count, beta = kaiserord(120, _TRANSITION / _CELLS)
    return firwin(count | 1, (1 + _TRANSITION / 2) / _CELLS, window=("kaiser", beta))


@kernel("f8[] f8[] f8[] f8[] f8[w] f8[w]")
def _add_samples(
    table: Floats, positions: Floats, values: Floats, variances: Floats, band: Floats, right: Floats
) -> None:
    """Add each sample's term to the normal equations. A row of `band` runs from the diagonal rightwards."""
    weights = np.empty(TAPS)
    for n in range(len(positions)):
        below = int(positions[n])
        first, place = below + 1 - TAPS // 2, positions[n] - below - 0.5
        weights[:] = 0
        for power in range(TAPS - 1, -1, -1):
            for i in range(TAPS):
                weights[i] = weights[i] * place + table[power * TAPS + i]
        for i in range(TAPS):
            weight = weights[i] / variances[n]
            right[first + i] += weight * values[n]
            for j in range(i, TAPS):
                band[np.uint64((first + i) * (_ORDER + 1) + j - i)] += weight * weights[j]


def fit_samples(times: Floats, values: Floats, errors: Floats, settings: EncoderSettings, length: int) -> Floats:
    """Samples 0 to `length` of a signal within the settings' bandwidth.

    It had `values`, with standard `errors`, at `times` in samples. Errors of the times get no weight of
    their own: successive ones are far from independent, and treating them so makes the fit worse.
    """
    return fit_in_band(times, values, errors, band_of(settings).occupied, length)


def fit_in_band(times: Floats, values: Floats, errors: Floats, band: float, length: int) -> Floats:
    """`fit_samples` for a `band` that is given as a fraction of half the sample rate."""
    table, step = kaiser_table(_CELLS), _CELLS * band
    mean, level = values.mean(), np.ptp(values) / 4
    if not level:
        return np.full(length, mean)
    size = math.ceil(max(times.max(), length) * step) + 2 * _MARGIN
    variances = (errors / level) ** 2 + _MODEL_ERROR**2
    matrix, right = np.tile(_precision(), size), np.zeros(size)
    _add_samples(flat(table), _MARGIN + times * step, (values - mean) / level, variances, matrix, right)
    coefficients = solveh_banded(matrix.reshape(size, -1).T, right, lower=True, overwrite_ab=True)
    out = np.empty(length + SLACK)
    coefficients = np.pad(oaconvolve(coefficients, _output_filter(), "same"), (0, SLACK))
    evaluate(flat(table), coefficients, 1 - TAPS // 2, 1, float(_MARGIN), step, 0, 0.0, out[:length])
    return mean + level * out[:length]
