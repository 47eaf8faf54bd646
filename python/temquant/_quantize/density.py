"""Amplitude laws, and the interval densities that follow from them (the paper's Theorem 1)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Floats
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._core.validation import one_of, positive
from temquant.errors import SettingsError

AMPLITUDE_LAWS = ("uniform", "gaussian", "laplace")
_BINS = 1024
_EDGES = np.linspace(-1, 1, _BINS + 1)


@dataclass(frozen=True, eq=False)
class Histogram:
    """A density that is constant within each bin. `mass` sums to 1."""

    edges: Floats
    mass: Floats

    def pdf(self, x: ArrayLike) -> Floats:
        heights = np.concatenate([[0], self.mass / np.diff(self.edges), [0]])
        return heights[np.searchsorted(self.edges, x, side="right")]

    def cdf(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x, float), self.edges, np.concatenate([[0], np.cumsum(self.mass)]))


@dataclass(frozen=True, eq=False)
class Density:
    """The share of time that a signal spends at each amplitude, from -1 to 1 in units of the peak.

    It does not depend on bias or threshold, so one density serves any encoder. Theorem 1 as printed weights
    intervals by time; a quantizer sees events, and high amplitudes fire more often. `event_weighted`
    corrects for that.
    """

    amplitudes: Histogram
    event_weighted: bool = True

    @classmethod
    def from_law(cls, law: str, spread: float = 0.3, *, event_weighted: bool = True) -> "Density":
        """The law "uniform", "gaussian" or "laplace", truncated at the peak.

        `spread` is the standard deviation before truncation, over the peak.
        """
        distance = abs(_EDGES[1:] + _EDGES[:-1]) / 2 / positive("spread", spread)
        exponents = {"uniform": 0 * distance, "gaussian": distance**2 / 2, "laplace": 2**0.5 * distance}
        exponent = exponents[one_of("law", law, AMPLITUDE_LAWS)]
        heights = np.exp(exponent.min() - exponent)
        return cls(Histogram(_EDGES, heights / heights.sum()), event_weighted)

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: ArrayLike, *, event_weighted: bool = True) -> "Density":
        """From a histogram of amplitudes over the peak, as `numpy.histogram(samples / peak)` returns it."""
        counts, edges = np.asarray(counts, float), np.asarray(edges, float)
        if counts.ndim != 1 or edges.shape != (len(counts) + 1,) or not np.all(np.diff(edges) > 0):
            raise SettingsError("a histogram needs rising edges, one more of them than counts")
        if not (np.all(counts >= 0) and 0 < counts.sum() < np.inf):
            raise SettingsError("a histogram's counts must be finite, not negative, and not all zero")
        if max(-edges[0], edges[-1]) > 1 + 1e-6:
            raise SettingsError(
                f"the histogram runs from {edges[0]:g} to {edges[-1]:g}; divide amplitudes by the peak, "
                "so that they lie between -1 and 1"
            )
        mass = counts if np.array_equal(edges, _EDGES) else np.diff(Histogram(edges, counts).cdf(_EDGES))
        return cls(Histogram(_EDGES, mass / mass.sum()), event_weighted)

    @classmethod
    def from_frames(cls, frames: Iterable[Frame]) -> "Density":
        """Train on an encoder's output, in bounded memory."""
        seconds = np.zeros(_BINS)
        for frame in frames:
            if frame.coding is not None:
                raise SettingsError("training needs an encoder's frames, not quantized ones")
            settings, intervals = frame.settings, frame.values.astype(float)
            amplitudes = (settings.kappa * settings.threshold / intervals - settings.bias) / settings.peak
            bins = np.clip((amplitudes + 1) * (_BINS / 2), 0, _BINS - 1).astype(int)
            seconds += np.bincount(bins, intervals, _BINS)
        if not seconds.any():
            raise SettingsError("there are no events to train on")
        return cls(Histogram(_EDGES, seconds / seconds.sum()))

    def intervals(self, settings: EncoderSettings) -> Histogram:
        """The density of the intervals, in seconds, that an encoder with these settings fires."""
        drive = self.amplitudes.edges * settings.peak + settings.bias
        mass = self.amplitudes.mass * (drive[1:] + drive[:-1] if self.event_weighted else 1)
        return Histogram(settings.kappa * settings.threshold / drive[::-1], mass[::-1] / mass.sum())


class RigidDensity(Density):
    """A density whose codebook is never stretched to hold a frame, and so may clip, as the paper's does."""
