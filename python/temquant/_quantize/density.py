"""Amplitude laws, and the interval densities that follow from them (the paper's Theorem 1)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Floats
from temquant._core.checks import checked
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._core.validation import expect, one_of, positive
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

    It does not depend on the machine, so one density serves any encoder. Make one with the `from_` methods.

    Parameters
    ----------
    amplitudes : Histogram
        `edges` in peaks, and the `mass` between them.
    event_weighted : bool
        Theorem 1 as printed weights intervals by time. A quantizer sees events, and high amplitudes fire more
        often; this corrects for that.
    """

    amplitudes: Histogram
    event_weighted: bool = True

    @classmethod
    def from_law(cls, law: str, spread: float = 0.3, *, event_weighted: bool = True) -> "Density":
        """A law of amplitudes, truncated at the peak.

        Parameters
        ----------
        law : {"uniform", "gaussian", "laplace"}
            Its name.
        spread : float
            The standard deviation before truncation, in peaks.
        event_weighted : bool
            As for the class.

        Returns
        -------
        Density

        Raises
        ------
        SettingsError
            If the law is unknown, or the spread not positive.
        """
        distance = abs(_EDGES[1:] + _EDGES[:-1]) / 2 / positive("spread", spread)
        exponents = {"uniform": 0 * distance, "gaussian": distance**2 / 2, "laplace": 2**0.5 * distance}
        exponent = exponents[one_of("law", law, AMPLITUDE_LAWS)]
        heights = np.exp(exponent.min() - exponent)
        return cls(Histogram(_EDGES, heights / heights.sum()), event_weighted)

    @classmethod
    def from_histogram(cls, counts: ArrayLike, edges: ArrayLike, *, event_weighted: bool = True) -> "Density":
        """From a histogram, as `numpy.histogram(samples / peak)` returns it.

        Parameters
        ----------
        counts : array
            Samples in each bin.
        edges : array
            One more than counts, in peaks.
        event_weighted : bool
            As for the class.

        Returns
        -------
        Density

        Raises
        ------
        SettingsError
            If it is no histogram, or reaches beyond -1 to 1.
        """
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
        """Train on an encoder's output, in bounded memory.

        Parameters
        ----------
        frames : iterable of Frame
            Of intervals.

        Returns
        -------
        Density

        Raises
        ------
        SettingsError
            If the frames are quantized, or hold no event.
        FormatError
            If a frame is out of bounds.
        """
        seconds = np.zeros(_BINS)
        for frame in map(checked, frames):
            if frame.coding is not None:
                raise SettingsError("training needs an encoder's frames, not quantized ones")
            settings, intervals = frame.settings, frame.values.astype(float)
            machine = settings.equations
            drives = machine.amplitude(np.maximum(intervals, settings.shortest_interval))
            amplitudes = np.interp(drives, machine.drives(_EDGES, settings.peak), _EDGES)
            amplitudes *= machine.signs(frame.polarity, len(amplitudes))
            bins = np.clip((amplitudes + 1) * (_BINS / 2), 0, _BINS - 1).astype(int)
            seconds += np.bincount(bins, intervals, _BINS)
        if not seconds.any():
            raise SettingsError("there are no events to train on")
        return cls(Histogram(_EDGES, seconds / seconds.sum()))

    def intervals(self, settings: EncoderSettings) -> Histogram:
        """The density of the intervals that a machine fires: Theorem 1, with its interval for each amplitude.

        Parameters
        ----------
        settings : EncoderSettings
            The machine.

        Returns
        -------
        Histogram
            In seconds, with `pdf`, `cdf`, `edges` and `mass`.

        Raises
        ------
        SettingsError
            If `settings` is of another type.
        """
        machine = expect("settings", settings, EncoderSettings).equations
        edges, mass = machine.interval(machine.drives(self.amplitudes.edges, settings.peak)), self.amplitudes.mass
        rates = 1 / edges
        if machine.alternating:  # each amplitude gives a short and a long interval in turn
            mass, rates = mass + mass[::-1], 1 / (edges + edges[::-1])
        mass = mass * (rates[1:] + rates[:-1] if self.event_weighted else 1)
        return Histogram(edges[::-1], mass[::-1] / mass.sum())


class RigidDensity(Density):
    """A density whose codebook is never stretched to hold a frame, and so may clip, as the paper's does."""
