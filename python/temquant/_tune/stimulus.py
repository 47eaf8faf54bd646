"""The known signals that a circuit is calibrated on, and a first guess of where they lie in time.

A stimulus has a few parameters of its own, which are fitted along with the circuit's.
"""

from typing import Protocol

import numpy as np
import scipy  # its parts load on first use

from temquant._core.band import ATTENUATION
from temquant._core.buffers import Floats
from temquant.errors import SettingsError

_DRIFT = 0.01
"""The share by which a generator's frequency may differ from the one that was typed."""
_LEAST_MATCH = 0.5
"""The correlation between the stimulus and what the intervals show, below which it is another signal."""
_OVERSAMPLING = 4
"""Samples per Nyquist interval, at which a spline of degree 7 is exact to 120 dB."""
_BETA = 14
"""Of the Kaiser window that finds a recording's band. Its side lobes are under -100 dB."""
_TAILS = (1e-4, 1e-10)
"""The share of its energy above the frequency that the events must follow, and above the one that is interpolated."""
_STOPBAND = 1.25
"""Bandwidths at which the encoder's filter shuts."""
_MOST_POINTS = 1 << 23
"""In the search for the delay."""
_CLOCKS_DIFFER = 3.0
"""Standard errors from which the recorder's clock is not that of the events."""
LEAST_INTERVALS = 30
"""Five for each parameter of a linear machine."""
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
"""Of Gauss-Legendre quadrature over an interval."""


class Stimulus(Protocol):
    sign: float
    """-1 if the events follow it upside down, which only an ASDM's may. Its values stay as they are."""
    steps: Floats
    """For each parameter, a change that moves the signal by about its own size."""

    def locate(self, middles: Floats, shown: Floats, either_sign: bool) -> Floats:
        """Parameters from the amplitudes that intervals show at their middles."""

    def beginning(self, parameters: Floats, deviations: Floats) -> tuple[float, float] | None:
        """When the events show its first sample, and the standard error of that. None if it has no beginning."""

    def covers(self, parameters: Floats, times: Floats) -> Floats:
        """Whether the signal is known at those times."""

    def value(self, parameters: Floats, times: Floats) -> Floats: ...

    def gathered(self, parameters: Floats, begins: Floats, ends: Floats, decay: float) -> Floats:
        """The integral from each begin to its end t of f(u) exp(-decay (t - u))."""


def _resampled(middles: Floats, shown: Floats, step: float) -> Floats:
    even = np.interp(np.arange(middles[0], middles[-1], step), middles, shown)
    return even - even.mean()


class Tone:
    """amplitude cos(2 pi frequency (t - centre) + phase). The parameters are the phase and the frequency."""

    def __init__(self, frequency: float, amplitude: float) -> None:
        self.frequency, self._amplitude, self._centre, self.sign = frequency, amplitude, 0.0, 1.0
        self.highest = frequency
        self.steps = np.ones(2)

    def as_seen(self, bandwidth: float | None) -> list[Stimulus]:
        return [self]

    def locate(self, middles: Floats, shown: Floats, either_sign: bool) -> Floats:
        seconds = float(middles[-1] - middles[0])
        if seconds * self.frequency < 2:
            raise SettingsError(
                f"the events span {seconds * self.frequency:.2g} periods of a tone of {self.frequency:g} Hz; "
                "record several"
            )
        step = float(np.clip(0.25 / self.frequency, seconds / len(middles) / 16, seconds / len(middles)))
        even = _resampled(middles, shown, step)
        size = scipy.fft.next_fast_len(8 * len(even), real=True)
        power, frequencies = np.abs(scipy.fft.rfft(even, size)) ** 2, scipy.fft.rfftfreq(size, step)
        near = np.abs(frequencies - self.frequency) <= max(_DRIFT * self.frequency, 0.25 / seconds)
        if not 2 * (power * near).max() > _LEAST_MATCH**2 * len(even) * (even @ even):
            raise SettingsError(
                f"the events show no tone of {self.frequency:g} Hz; their strongest frequency is "
                f"{frequencies[np.argmax(power)]:.5g} Hz. Check the tone, the machine and the unit of time"
            )
        frequency, self._centre = frequencies[np.argmax(power * near)], float(middles.mean())
        self.steps = np.array([1, 1 / (np.pi * seconds)])
        turns = np.exp(-2j * np.pi * frequency * (middles[0] + step * np.arange(len(even)) - self._centre))
        return np.array([np.angle(even @ turns), frequency])

    def beginning(self, parameters: Floats, deviations: Floats) -> None:
        return None

    def covers(self, parameters: Floats, times: Floats) -> Floats:
        return np.isfinite(times)

    def _phasor(self, parameters: Floats, times: Floats) -> Floats:
        return self._amplitude * np.exp(1j * (2 * np.pi * parameters[1] * (times - self._centre) + parameters[0]))

    def value(self, parameters: Floats, times: Floats) -> Floats:
        return self._phasor(parameters, times).real

    def gathered(self, parameters: Floats, begins: Floats, ends: Floats, decay: float) -> Floats:
        rate = decay + 2j * np.pi * parameters[1]
        return (self._phasor(parameters, ends) * -np.expm1(-rate * (ends - begins)) / rate).real


class Recorded:
    """A recording of the input."""

    def __init__(self, samples: Floats, rate: float) -> None:
        self._samples, self._rate = samples, rate
        power = np.abs(np.fft.rfft((samples - samples.mean()) * np.kaiser(len(samples), _BETA))) ** 2
        above = np.cumsum(power[::-1])[::-1] / power.sum()
        self.highest, self._last = (min(np.count_nonzero(above > share) / len(samples), 0.5) * rate for share in _TAILS)

    def as_seen(self, bandwidth: float | None) -> list[Stimulus]:
        """As it is, and through the encoder's anti-alias filter if that would change it."""
        filtered = bandwidth and bandwidth < self._last and 2 * _STOPBAND * bandwidth < self._rate
        bands = [None, (bandwidth, _STOPBAND * bandwidth)] if bandwidth and filtered else [None]
        return [_Reference(self._samples, self._rate, self._last, band) for band in bands]


class _Reference:
    """Samples with nothing above `highest` Hz, seen through a low-pass filter with the edges `band`, if any.

    The parameters are the delay, and the share by which the recorder's clock runs fast.
    """

    def __init__(self, samples: Floats, rate: float, highest: float, band: tuple[float, float] | None) -> None:
        self._seconds, self._step, self._centre, self.sign = len(samples) / rate, 0.0, 0.0, 1.0
        up = int(np.ceil(2 * _OVERSAMPLING * (band[1] if band else highest) / rate))
        flat = min(max(highest, 0.4 * rate), 0.475 * rate)
        edges = band or (flat, rate - flat)
        self._edge = 4 / rate
        if up > 1 or band:
            length, beta = scipy.signal.kaiserord(ATTENUATION, (edges[1] - edges[0]) / (up * rate / 2))
            taps = scipy.signal.firwin(length | 1, sum(edges) / 2, window=("kaiser", beta), fs=up * rate)
            stuffed = np.zeros(up * len(samples))
            stuffed[::up] = up * samples
            samples, rate = scipy.signal.oaconvolve(stuffed, taps, "same"), up * rate
            self._edge += length / 2 / rate
        self._spline = scipy.interpolate.make_interp_spline(np.arange(len(samples)) / rate, samples, k=7)
        self._integral = self._spline.antiderivative()
        self.steps = np.ones(2)

    def locate(self, middles: Floats, shown: Floats, either_sign: bool) -> Floats:
        mean = float(np.median(np.diff(middles)))
        step = self._step = max(mean / 4, (self._seconds + middles[-1] - middles[0]) / _MOST_POINTS)
        if self._seconds - 2 * self._edge < LEAST_INTERVALS * mean:
            raise SettingsError(f"the reference lasts only {self._seconds / mean:.3g} intervals; check its rate")
        grid = np.arange(0, self._seconds - self._edge, step)  # an interval shows the signal's mean over its length
        known = self._integral(np.minimum(grid + mean / 2, grid[-1])) - self._integral(np.maximum(grid - mean / 2, 0))
        even = _resampled(middles, shown, step)
        known -= known.mean()
        products = scipy.signal.correlate(even, known)
        if not either_sign and -products.min() > 1.5 * products.max():
            raise SettingsError("the events follow the reference upside down; negate the reference")
        lag = int(np.argmax(np.abs(products) if either_sign else products)) - len(known) + 1
        a, b = even[max(lag, 0) :][: len(known) + min(lag, 0)], known[max(-lag, 0) :][: len(even) - max(lag, 0)]
        if not (a @ b) ** 2 > _LEAST_MATCH**2 * (a @ a) * (b @ b):
            raise SettingsError(
                "the events do not follow the reference at any delay; check its rate, the machine and the unit of time"
            )
        self.sign, self._centre = float(np.sign(a @ b)), middles[0] + step * (max(lag, 0) + len(a) / 2)
        self.steps = np.array([mean, mean / (step * len(a))])
        return np.array([middles[0] + lag * step, 0.0])

    def beginning(self, parameters: Floats, deviations: Floats) -> tuple[float, float]:
        """The delay is best known at the centre. It is carried back from there only if the clocks do differ."""
        delay, fast = parameters.tolist()
        if abs(fast) < _CLOCKS_DIFFER * deviations[1]:
            return delay, float(deviations[0])
        lever = self._centre - delay
        return delay + lever * fast / (1 + fast), float(np.hypot(deviations[0], lever * deviations[1]))

    def _own(self, parameters: Floats, times: Floats) -> Floats:
        return times - parameters[0] + parameters[1] * (times - self._centre)

    def covers(self, parameters: Floats, times: Floats) -> Floats:
        margin = self._edge + 4 * self._step
        return np.abs(self._own(parameters, times) - self._seconds / 2) < self._seconds / 2 - margin

    def value(self, parameters: Floats, times: Floats) -> Floats:
        return self._spline(self._own(parameters, times))

    def gathered(self, parameters: Floats, begins: Floats, ends: Floats, decay: float) -> Floats:
        """By parts, with F counted from the end: what is left for quadrature is smooth, and small with the leak."""
        last, lengths = self._integral(self._own(parameters, ends)), ends - begins
        result = np.exp(-decay * lengths) * (last - self._integral(self._own(parameters, begins)))
        if decay:
            ages = np.outer(lengths, (1 + NODES) / 2)
            rises = last[:, None] - self._integral(self._own(parameters, ends[:, None] - ages))
            result += decay * lengths / 2 * ((rises * np.exp(-decay * ages)) @ WEIGHTS)
        return result / (1 + parameters[1])
