"""The survey's view in time: a constant-Q filter bank that finds bursts too short to show in a spectrum.

Each subband is cut from a segment's FFT, and transformed back to give its envelope.
"""

import copy
import math
from importlib import import_module
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats

_RATIO = 2**0.25
"""Between the centres of neighbouring subbands. Their response then lasts about 6 cycles, as a short echo does."""
_LOWEST_BIN = 12
"""Below it a subband would have under 4 bins, and no resolution in time."""
_SETTLING = 3
"""Envelope samples next to a recording's end, where the cut itself rings."""
_RINGING = 3.0
"""d samples further on, a Hann subband rings at 1 / (pi d^3) of that. This over d^3 is a safe bound."""
_FALSE_ALARM = 12.0
"""The power of Gaussian noise's envelope is exponential: the largest of n values exceeds (ln n + 12) times the mean
in under one recording of 10**5."""
_MOST_AVERAGED = 64
"""Values of a segment's envelope that its usual level is taken from, at least; more would only cost time."""
_TAIL = 1e-5
"""Power over that of the channel's peak, down to which the spectral tail of a loud burst is kept."""
_SEPARATE = 4.0
"""A subband this much stronger than one below it is no such tail, and holds a burst of its own."""
_FAINTEST = 1e-9
"""Such a burst is kept down to this power over the peak's, which is the rounding of 16-bit samples."""
_LONG = 1 << 21
"""Samples from which scipy's quicker FFT repays the time that it takes to load."""


def fft_library(samples: int) -> Any:
    """The FFT for a recording of that length."""
    return import_module("scipy.fft" if samples > _LONG else "numpy.fft")


def _fast_length(count: int) -> int:
    """The next of 4, 5, 6 or 8 times a power of 2."""
    unit = 1 << max(count.bit_length() - 3, 0)
    return min(n * unit for n in (4, 5, 6, 8) if n * unit >= count)


class BurstFinder:
    """The highest and the usual envelope in each subband of each channel, for segments under `window`."""

    def __init__(self, window: Floats, channels: int) -> None:
        self._window, top = window.astype(np.float32), len(window) // 2
        count = math.ceil(math.log(top / _LOWEST_BIN, _RATIO)) if top > _LOWEST_BIN else 0
        centres = top / _RATIO ** np.arange(count, -2, -1)
        self._subbands: list[tuple[slice, Floats]] = []
        for low, high in zip(centres[:-2], centres[2:], strict=True):
            bins = np.arange(math.ceil(low), math.floor(high) + 1)
            weights = np.sin(np.pi * np.log(bins / low) / math.log(high / low)) ** 2
            self._subbands.append((slice(bins[0], bins[-1] + 1), weights))
        self._edges = np.minimum(centres[2:] / top, 1)
        self._highest, self._logarithms = np.zeros((2, count, channels))
        self._counts = np.zeros((count, 1))
        self._values = 0

    def add(self, spectra: Array, starts: Array, samples: int) -> None:
        """Take FFTs, of shape (channels, segments, bins), of segments that begin at `starts` in a recording."""
        size, fft = len(self._window), fft_library(samples)
        cut = (starts < 0) | (starts + size > samples)
        for n, (bins, weights) in enumerate(self._subbands):
            length, subband = _fast_length(len(weights)), spectra[..., bins]
            if beyond := len(weights) - subband.shape[-1]:  # the top subband goes on into the mirror image
                subband = np.concatenate([subband, spectra[..., -2 : -2 - beyond : -1].conj()], axis=-1)
            subband = np.multiply(subband, weights * (2 * length / size), dtype=np.complex64)
            subband = fft.ifft(subband, length)
            for segment in np.flatnonzero(cut):
                ends = (np.array([0, samples]) - starts[segment]) * (length / size)
                subband[:, segment] = _without_ringing(np.abs(subband[:, segment]), *ends)
            # The middle halves of the segments tile the recording.
            middle = np.arange(length // 4, length - length // 4)
            envelope = np.abs(subband[..., middle[0] : middle[-1] + 1]) / self._window[middle * size // length]
            np.maximum(self._highest[n], envelope.max(axis=(1, 2)), out=self._highest[n])
            self._values += envelope.size
            usual = envelope[..., :: 1 + len(middle) // _MOST_AVERAGED][:, ~cut]
            self._logarithms[n] += np.log(usual + np.finfo("f4").tiny).sum(axis=(1, 2))
            self._counts[n] += usual[0].size

    def of_channels(self, columns: slice) -> "BurstFinder":
        """As if it had seen only those."""
        some = copy.copy(self)
        some._highest, some._logarithms = self._highest[:, columns], self._logarithms[:, columns]
        some._values = self._values * some._highest.shape[1] // self._highest.shape[1]
        return some

    def band(self, densities: Floats, peaks: Floats, least: float) -> float:
        """The band, over half the sample rate and at least `least`, that holds every burst.

        `densities` is the mean power in each bin of each channel, and `peaks` each channel's largest magnitude.
        """
        above = np.flatnonzero(self._edges > least)
        if not len(above) or not self._counts.all():
            return least
        power = self._highest[above] ** 2
        # Bursts hardly move a geometric mean. For noise, it lies under the mean by Euler's constant.
        usual = np.exp(2 * self._logarithms / self._counts + np.euler_gamma)[above]
        burst = power > (math.log(self._values) + _FALSE_ALARM) * usual
        # The top subband is a real signal, whose square swings twice as far, about a geometric mean half as high.
        burst[-1] &= power[-1] > 4 * (math.log(self._values) + _FALSE_ALARM) * usual[-1]
        separate = power > _SEPARATE * np.minimum.accumulate(power)
        kept = burst & (power > np.where(separate, _FAINTEST, _TAIL) * peaks**2)
        if not kept.any():
            return least
        top = np.flatnonzero(kept.any(axis=1))[-1]
        bins, weights = self._subbands[above[top]]
        spectrum = densities[bins][:, kept[top]].sum(axis=1)
        energy = np.cumsum(weights[: len(spectrum)] ** 2 * spectrum)
        # A signal that was filtered sharply ends well before its last subband does.
        end = bins.start + int(np.searchsorted(energy, 0.999 * energy[-1])) + 1
        return min(max(end / (len(densities) - 1), least), 1.0)


def _without_ringing(envelope: Array, begin: float, end: float) -> Array:
    """A segment's envelopes, (channels, n), less what the recording's two ends may have put there."""
    length = envelope.shape[1]
    places, ringing = np.arange(length), np.zeros_like(envelope)
    for cut in (cut for cut in (begin, end) if 0 < cut < length):
        distance = np.abs((places - cut + length / 2) % length - length / 2)  # the FFT wraps round
        near = distance < _SETTLING
        ringing += envelope[:, near].max(axis=1, keepdims=True) * np.where(near, 1, _RINGING / (distance**3 + near))
    return np.maximum(envelope - ringing, 0) * ((places >= begin) & (places <= end))
