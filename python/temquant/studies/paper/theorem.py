"""Theorem 1 held against simulation: from the law of the amplitudes to that of the intervals."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from temquant._api import encode, firing_times
from temquant._core.buffers import Floats
from temquant._core.settings import EncoderSettings
from temquant._quantize import Density, Histogram
from temquant.studies.signals import sincs

_FINE_BINS = 1024
_SHOWN_BINS = 100
_SLOWER = 10


def with_law(law: Density, seconds: float, settings: EncoderSettings, seed: int) -> Floats:
    """A synthetic signal whose amplitudes follow `law`: slow Gaussian noise, bent by the law's quantiles.

    Bending widens the spectrum, so the noise has a tenth of the bandwidth.
    """
    count = round(seconds * settings.samp_rate)
    lines = max(1, round(seconds * settings.bandwidth / _SLOWER))
    spectrum = np.random.default_rng(seed).standard_normal(2 * lines).view(complex)
    noise = np.fft.irfft(np.append(0, spectrum), count) * count / (2 * lines**0.5)
    edges = law.amplitudes.edges
    return settings.peak * np.interp(ndtr(noise), law.amplitudes.cdf(edges), edges)


def observe(signals: Iterable[Floats], settings: EncoderSettings) -> tuple[Density, Histogram]:
    """The histograms of the signals' amplitudes, and of the intervals that the encoder fires for them."""
    amplitude_edges = np.linspace(-1, 1, _FINE_BINS + 1)
    edges = settings.equations.charge / (settings.bias + settings.peak * amplitude_edges[::-1])
    amplitudes, intervals = np.zeros((2, _FINE_BINS))
    for signal in signals:
        amplitudes += np.histogram(signal / settings.peak, amplitude_edges)[0]
        fired = np.diff(firing_times(encode(signal, settings)), prepend=0)
        intervals += np.histogram(np.clip(fired, edges[0], edges[-1]), edges)[0]
    return Density.from_histogram(amplitudes, amplitude_edges), Histogram(edges, intervals / intervals.sum())


def ks_distance(first: Histogram, second: Histogram) -> float:
    """The Kolmogorov-Smirnov distance: the widest gap between the two cumulative distributions."""
    edges = np.union1d(first.edges, second.edges)
    return float(np.abs(first.cdf(edges) - second.cdf(edges)).max())


def _heights(density: Histogram, edges: Floats) -> Floats:
    return np.diff(density.cdf(edges)) / np.diff(edges)


def check_theorem(
    settings: EncoderSettings, seconds: float, law_seconds: float, realizations: int
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Rows of densities, and rows of their distances from simulation, for three amplitude laws.

    "uniform" and "gaussian" are known beforehand, and simulated for `law_seconds` each time. The law of
    "sincs" is the histogram of the same signals, each `seconds` long, whose intervals are counted.
    """
    seeds, cases = range(realizations), {}
    for name in ("uniform", "gaussian"):
        law = Density.from_law(name)
        cases[name] = law, observe((with_law(law, law_seconds, settings, n) for n in seeds), settings)[1]
    signals = (settings.peak * sincs(seconds, settings.samp_rate, settings.bandwidth, n) for n in seeds)
    cases["sincs"] = observe(signals, settings)
    amplitudes = np.linspace(-1, 1, _SHOWN_BINS + 1)
    intervals = np.linspace(settings.shortest_interval, settings.longest_interval, _SHOWN_BINS + 1)
    densities, distances = [], []
    for name, (law, observed) in cases.items():
        forms = {
            "printed": replace(law, event_weighted=False).intervals(settings),
            "event_weighted": law.intervals(settings),
        }
        distances.append({"law": name} | {key: ks_distance(form, observed) for key, form in forms.items()})
        columns = {
            "amplitude": (amplitudes[1:] + amplitudes[:-1]) / 2,
            "amplitude_density": _heights(law.amplitudes, amplitudes),
            "interval": (intervals[1:] + intervals[:-1]) / 2,
        } | {key: _heights(form, intervals) for key, form in (forms | {"observed": observed}).items()}
        densities += [
            {"law": name} | {key: float(values[n]) for key, values in columns.items()} for n in range(_SHOWN_BINS)
        ]
    return densities, distances
