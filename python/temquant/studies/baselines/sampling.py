"""Sampling a signal at any times, and a band-limited fit to such samples: the two ends of NUS and US.

The samples are taken behind the encoder's own filter. The fit is the one that checks a list of events, with each
sample weighted by its quantizer's cell, and a low-pass at the end.
"""

import numpy as np

from temquant._core.band import band_of
from temquant._core.buffers import Array, Floats
from temquant._core.settings import EncoderSettings
from temquant._decode import fit_in_band
from temquant._dsp.basis import TAPS
from temquant._encode import Frontend


def _slopes(table: Floats, positions: Floats) -> tuple[Array, Array]:
    """The indices and weights of the coefficients that make up a signal's slope at each position."""
    below = np.floor(positions)
    weights = np.vander(positions - below - 0.5, TAPS - 1, increasing=True) @ (table[1:] * np.arange(1, TAPS)[:, None])
    return below.astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2), weights


class Integrand:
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


def fit_samples(times: Floats, values: Floats, errors: Floats, settings: EncoderSettings, length: int) -> Floats:
    """Samples 0 to `length` of a signal within the settings' bandwidth.

    It had `values`, with standard `errors`, at `times` in samples. Errors of the times get no weight of
    their own: successive ones are far from independent, and treating them so makes the fit worse.
    """
    return fit_in_band(times, values, errors, band_of(settings).occupied, length)
