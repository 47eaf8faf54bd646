"""Watches how much of a stream lies outside the band, where the encoder's filter removes it, or else it aliases."""

from functools import lru_cache

import numpy as np

from temquant._core.band import band_of
from temquant._core.buffers import Array, as_encoded
from temquant._core.settings import EncoderSettings

_SIZES = (256, 1 << 16)
_BINS = 16
"""In the band, if the size allows it."""
_LEAKAGE = 2
"""Bins by which the Hann window widens a tone."""
_PERIOD = (0.25, 1 << 20)
"""Seconds and samples, whichever is less, between looks. So it costs next to nothing."""
_MEMORY = 0.75
"""The weight that earlier looks keep: about four count."""


@lru_cache(maxsize=4)
def _hann(size: int) -> Array:
    return np.hanning(size)[:, None]


class BandMonitor:
    """Takes the periodogram of a short window now and then."""

    def __init__(self, settings: EncoderSettings) -> None:
        self._size = min(max(1 << int(2 * _BINS * settings.oversampling).bit_length(), _SIZES[0]), _SIZES[1])
        self._period = max(self._size, min(int(_PERIOD[0] * settings.samp_rate), _PERIOD[1]))
        band = band_of(settings)
        edge = (
            (1 + band.transition_end) / 2 * band.occupied if settings.no_filter else (band.passband + band.stopband) / 2
        )
        self._edge = int(edge * self._size / 2) + _LEAKAGE + 1
        self._offset, self._watching = settings.offset, band.filtered or settings.no_filter
        self._phase = 0
        self._held: list[Array] = []
        self._latest: Array | None = None
        self._energies = np.zeros(2)  # outside, and all

    def take(self, columns: Array) -> None:
        """Samples, as a real column for each channel."""
        while self._watching and len(columns):
            count = min(len(columns), (self._size if self._phase < self._size else self._period) - self._phase)
            if self._phase < self._size:
                self._held.append(columns[:count].copy())
                if self._phase + count == self._size:
                    self._latest, self._held = np.concatenate(self._held), []
            self._phase, columns = (self._phase + count) % self._period, columns[count:]

    @property
    def share(self) -> float:
        """Of the energy in the latest windows that were asked about."""
        if self._latest is not None:
            window, self._latest = as_encoded(self._latest.astype(float), self._offset) - self._offset, None
            power = (np.abs(np.fft.rfft(window * _hann(self._size), axis=0)) ** 2).sum(axis=1)
            self._energies = _MEMORY * self._energies + [power[self._edge :].sum(), power.sum()]
        return float(self._energies[0] / self._energies[1]) if self._energies[1] else 0.0
