"""A short-time Wiener filter between the fit and the output filter. It needs no side information.

An event's time is known to within its quantizer cell, which leaves an error of known variance in F, the signal's
integral. Those errors are about white, so the signal's noise spectrum is N = v omega**2, where v is their variance
for each cell of the fit. Each bin of a short-time spectrum P is scaled by 1 - N / P.

N is only a model, and to overrate it would remove signal. Several checks, each named below, therefore lower it.
benchmarks/denoise.py measures the result on many signals, machines and quantizers; the constants were set on those.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from temquant._core.batch import ANCHOR, COLUMNS, COUNT
from temquant._core.buffers import Fifo, Floats
from temquant._decode.solver import Frames
from temquant._dsp.jit import kernel
from temquant._machines.measurements import Terms

_HOP = 32
"""Cells. A spectrum spans two hops, some 40 Nyquist intervals: half that gains less, and twice that no more."""
_CONTEXT = 3
"""Spectra on each side that a spectrum's gains depend on: one for smoothing, and two for the check of its level."""
DELAY = (_CONTEXT + 2) * _HOP
"""Cells by which the output trails the input, at most."""
_GROUP = 8
"""Cells that share a noise level."""
_PRECISION, _RATE, _COARSENESS, _PEAK = range(_TALLIES := 4)
_WINDOW = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))
"""For analysis and synthesis: its squares overlap to 1."""
_GROUP_WEIGHTS = (_WINDOW**2).reshape(-1, _GROUP).sum(axis=1) / _HOP
_OMEGA = np.linspace(0, np.pi, _HOP + 1)
_PRIOR_POWER = 0.25
"""Of the signal that the fit expects, in squared peaks."""
_NOISE_MARGIN = 5.0
"""The fit is taken to have held back noise this many times as strong; a coarse quantizer's noise follows the signal."""
_UNEVEN = 1.25
"""The noise that is measured on real recordings over the model's, which takes uneven cells at their best."""
_COARSE = 0.4
"""A time's error over its interval at which half the noise lies in tones above the band, as in a one-bit modulator."""
_LOCAL_SWING = 3.0
"""Noise is no stronger than what contains it, but a group's power may be this far below its mean by chance."""
_LEAST_MEDIAN = 0.5
"""The median of P / N over the band stays above this if N is right, even without a signal."""
_TONAL = 2.5
"""With 1 / _TONAL of the noise held back by the fit's own prior, a quantizer is so coarse that its noise is tones."""
_FULL_STRENGTH = 2.5
"""Events per Nyquist interval. With fewer, noise folds over and follows the signal, and less of it is taken out."""
_TINY = 1e-200


@kernel("Frames i8 i8 Terms f8[w]")
def _tally(frames: Frames, ticks: int, cell: int, terms: Terms, groups: Floats) -> None:
    """Add each event to its group of cells. The table's anchors count from `ticks` into the first group.

    A time's error counts through the integrator's slope. Coarse intervals say little about that, so errors are
    tallied at the slope of silence, and beside them the group's event rate over that of silence.
    """
    for row in range(len(frames.places)):
        whole, rest = divmod(ticks + frames.table[row * COLUMNS + ANCHOR], cell)
        first, count = frames.places[row], frames.table[row * COLUMNS + COUNT]
        times, noise = frames.times[first : first + count], frames.noise[first : first + count]
        for n in range(count):
            gain, after = frames.gains[n if len(frames.gains) > 1 else 0], min(n + 1, count - 1)
            error = noise[n] * (times[after] - (times[n - 1] if n else 0.0)) / (after - n + 1) * terms.mean
            variance = (error**2 + terms.time_noise**2 + terms.count_noise**2) * (terms.bias * gain) ** 2
            group = (whole + int(rest / cell + times[n] * terms.mean)) // _GROUP
            group = min(max(group, 0), len(groups) // _TALLIES - 1) * _TALLIES
            groups[group + _PRECISION] += 1 / variance if variance > 0 else np.inf
            groups[group + _RATE] += terms.mean / _GROUP
            groups[group + _COARSENESS] += noise[n] ** 2 * terms.mean / _GROUP
            groups[group + _PEAK] = terms.peak * gain


def _neighbours(rows: Floats, reach: int) -> list[Floats]:
    """The rows shifted by -reach to reach, with the first and last repeated."""
    padded = np.pad(rows, ((reach, reach), (0, 0)), "edge")
    return [padded[n : n + len(rows)] for n in range(2 * reach + 1)]


def _smoothed(power: Floats) -> Floats:
    """Weights of 1, 2, 1 along time and along frequency."""
    before, now, after = _neighbours(power, 1)
    power = np.pad(before + 2 * now + after, ((0, 0), (1, 1)), "reflect")
    return (power[:, :-2] + 2 * power[:, 1:-1] + power[:, 2:]) / 16


def _by_spectrum(groups: Floats) -> Floats:
    """The windowed mean of the groups that each spectrum spans, as a column."""
    spans = sliding_window_view(groups, len(_GROUP_WEIGHTS))[:: _HOP // _GROUP]
    return (spans * _GROUP_WEIGHTS).sum(axis=1, keepdims=True)


class Denoiser:
    """Filters what the caller puts in `input` into `output`, with `cells` values for each Nyquist interval.

    A cell is `cell` ticks long. `terms` describe the machine at the start.
    """

    def __init__(self, cells: float, cell: int, terms: Terms, output: Fifo) -> None:
        self.input, self._output, self._groups = Fifo(), output, Fifo()
        self._cells, self._cell = cells, cell
        self._dropped = self._written = 0  # cells that have left `input`; cells in it that are written
        events = cells / terms.mean
        # Predictive timing leaves the share `leak` of each time's error to the next, which flattens N near one event
        # per Nyquist interval. That is the lower N of the two, so it serves for all timings.
        leak = max(0.95 - 1.2 * (events - 1), 0.0)
        self._shape = _HOP * _OMEGA**2 / np.maximum(1 + leak**2 - 2 * leak * np.cos(_OMEGA * terms.mean), 1)
        # An ASDM's errors add from one event to the next, where the others' subtract. Predictive timing halves that.
        if terms.alternating:
            self._shape = _HOP / 2 * (2 / terms.mean * np.cos(np.minimum(_OMEGA * terms.mean, np.pi) / 2)) ** 2
        elif terms.count_noise:  # a gated machine's do neither, and are white
            self._shape = np.full(len(_OMEGA), _HOP / terms.mean**2)
        self._strength = min(events / _FULL_STRENGTH, 1.0) ** 1.5
        self._top = int(0.95 * _HOP / cells) + 1
        """Bins in the band."""

    def add(self, frames: Frames, anchor: int, end: int, terms: Terms) -> None:
        """Take the frames that the solver takes, whose table counts from tick `anchor` and which end at tick `end`."""
        self._reserve(end // self._cell + 1 - self._dropped)
        _tally(frames, anchor - self._dropped * self._cell, self._cell, terms, self._groups.values)

    def _reserve(self, cells: int) -> None:
        self._groups.append(np.zeros(max(0, (cells // _GROUP + 2) * _TALLIES - len(self._groups))))

    def _gains(self, cells: Floats, power: Floats) -> Floats:
        """For the periodograms of whole hops of cells."""
        groups = self._groups.values.reshape(-1, _TALLIES)[: len(cells) // _GROUP]
        variance = _GROUP * groups[:, _RATE] ** 2 / np.where(groups[:, _PRECISION] > 0, groups[:, _PRECISION], np.inf)
        # First check: where the output is silent, as a coarse quantizer may leave it, there is no noise.
        local = (cells * cells).reshape(-1, _GROUP).mean(axis=1)
        variance = np.minimum(variance, _LOCAL_SWING * local / (np.pi**2 / 3 / self._cells**3))
        # Deviations are averaged, not variances, so that a few events in wide cells do not set a spectrum's level.
        model = _by_spectrum(np.sqrt(variance)) ** 2 * self._shape
        prior = _by_spectrum(groups[:, _PEAK] ** 2) * (_PRIOR_POWER * self._cells * _HOP) + _TINY
        # Second check: the fit is a Wiener filter already, for a flat spectrum. Its gain is overrated.
        fitted, cautious = prior / (prior + model), prior / (prior + _NOISE_MARGIN * model)
        noise, power = _UNEVEN * model * cautious**2, _smoothed(power) + _TINY
        noise = noise / (1 + _by_spectrum(groups[:, _COARSENESS]) / _COARSE**2)
        noise = np.minimum(noise, _smoothed(noise)) + _TINY
        # Third check: most of a spectrum cannot lie under its noise. Its neighbours' noise is then overrated too.
        upper = slice(self._top // 3, self._top)
        ratio = np.median(np.minimum(power[:, upper], noise[:, upper]) / noise[:, upper], axis=1, keepdims=True)
        noise *= np.minimum(np.minimum.reduce(_neighbours(ratio, _CONTEXT - 1)) / _LEAST_MEDIAN, 1)
        gains = np.clip((1 - noise / power) / cautious, 0, 1)
        # The idle tones of a very coarse quantizer stand out of N like signal, but their sum does not.
        sums = [part[:, : self._top].sum(axis=1, keepdims=True) for part in (model * fitted**2, power)]
        tonal = np.minimum(_TONAL * (1 - fitted[:, self._top - 1 : self._top]), 1)
        return gains * (1 - tonal * np.minimum(sums[0] / sums[1], 1) ** 2)

    def _write(self, stop: int) -> None:
        """Write the input up to `stop`. Its first and last hop lie under one window only, so the filter fades there."""
        values = self.input.values
        change, hops = np.zeros(len(values)), len(values) // _HOP
        if hops > 1:
            cells = values[: hops * _HOP]
            self._reserve(len(cells))
            spectra = np.fft.rfft(sliding_window_view(cells, 2 * _HOP)[::_HOP] * _WINDOW)
            gains = self._gains(cells, spectra.real**2 + spectra.imag**2)
            pieces = np.fft.irfft(spectra * (gains - 1)) * (self._strength * _WINDOW)
            change[: len(cells) - _HOP] += pieces[:, :_HOP].ravel()
            change[_HOP : len(cells)] += pieces[:, _HOP:].ravel()
        self._output.append((values + change)[self._written : stop])
        self._written = stop

    def run(self) -> None:
        """Filter as much as the input allows."""
        stop = len(self.input) // _HOP * _HOP - DELAY + _HOP
        if stop > self._written:
            self._write(stop)
            spent = max(0, stop - (_CONTEXT + 1) * _HOP)
            self.input.drop(spent)
            self._groups.drop(spent // _GROUP * _TALLIES)
            self._dropped, self._written = self._dropped + spent, stop - spent

    def flush(self) -> None:
        """Filter up to the last input."""
        self._write(len(self.input))
