"""Sampling at the Nyquist rate, and ideal sinc interpolation back: the two ends of PCM."""

import math

import numpy as np
from scipy import fft
from scipy.signal import resample

from temquant._core.buffers import Array, Floats

_LEAST_GUARD = 16
"""Nyquist intervals between the end of the recording and its next repetition."""
_MOST_ITERATIONS = 30
"""By then the ringing of a clean signal is under -70 dB."""


class NyquistSampler:
    """For `length` samples at `oversampling` per Nyquist interval.

    The recording is taken to repeat, so that an FFT is the ideal filter. A jump between its two ends would
    ring through that filter, so a guard is fitted between them, and a few more lines of the spectrum are
    kept to hold it. For n Nyquist intervals, both together cost about 16 + 1.5 sqrt(n) samples.
    """

    def __init__(self, length: int, oversampling: float) -> None:
        spare = math.sqrt(length / oversampling) / 2
        self.length = length
        self._period = fft.next_fast_len(length + math.ceil((_LEAST_GUARD + spare) * oversampling))
        self._lines = math.ceil(self._period / oversampling / 2 + spare)
        self.count = min(2 * self._lines - 1, length)
        """Samples that `sample` gives. A recording that has no more than that is left as it is."""
        self.spacing = 1.0 if self.count == length else self._period / self.count
        """Input samples between two of those."""

    def sample(self, samples: Floats) -> Floats:
        return samples if self.count == self.length else resample(self._joined(samples), self.count)

    def interpolate(self, values: Floats) -> Floats:
        return values if self.count == self.length else resample(values, self._period)[: self.length]

    def _outside(self, period: Array) -> Floats:
        """The part of one period that is outside the band, over the guard."""
        return (period - fft.irfft(fft.rfft(period)[: self._lines], self._period))[self.length :]

    def _joined(self, samples: Floats) -> Floats:
        """The samples and the guard that leaves the least energy outside the band, by conjugate gradients.

        Stopping early keeps the guard from growing past the signal in order to explain noise.
        """
        joined = np.append(samples, np.full(self._period - self.length, samples.mean()))
        guard, residual = joined[self.length :], -self._outside(joined)
        direction, low, high = residual, samples.min(), samples.max()
        for _ in range(_MOST_ITERATIONS):
            change = self._outside(np.pad(direction, (self.length, 0)))
            power, curvature = residual @ residual, direction @ change
            if curvature <= 0:
                break
            better = guard + power / curvature * direction
            if np.abs(better - (low + high) / 2).max() > 0.6 * (high - low):
                break
            guard[:] = better
            residual = residual - power / curvature * change
            direction = residual + residual @ residual / power * direction
        return joined
