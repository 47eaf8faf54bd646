"""First guesses of where a machine fired, from a fit that the faults have not bent."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from temquant._core.buffers import Floats
from temquant._decode.faults.fit import Fit, Window
from temquant._machines.equations import Machine

_SLOWEST = 100
"""Mean intervals: the longest that a guess allows."""
_STEPS = (16, 4096)
"""Of the grid: for each mean interval, and at most."""
_OFF = 0.15
"""Intervals by which an event may miss the guess, and still be the machine's own."""
_PASSES = (12, 5)
"""Of reweighting: towards the least absolute residuals, which has no false minima, and then towards the fewest."""


class Phase:
    """The intervals that a machine runs through from `begin` to `end`, as if the signal were steady in each step."""

    def __init__(self, machine: Machine, fit: Fit, begin: float, end: float) -> None:
        mean, self._alternating = machine.interval(0.0), machine.alternating
        self._grid = grid = np.linspace(begin, end, min(int(_STEPS[0] * (end - begin) / mean), _STEPS[1]) + 8)
        signal, self._phases = fit.signal((grid[1:] + grid[:-1]) / 2), {}
        for z in (1.0, -1.0) if machine.alternating else (1.0,):
            intervals = machine.interval(np.maximum(z * signal, (1 / _SLOWEST - 1) * machine.bias))
            self._phases[z] = np.cumsum(np.r_[0, np.diff(grid) / np.minimum(intervals, _SLOWEST * mean)])

    def at(self, times: Floats) -> Floats:
        """For a machine whose sign stays."""
        return np.interp(times, self._grid, self._phases[1.0])

    def when(self, phases: Floats) -> Floats:
        """The inverse of `at`."""
        return np.interp(phases, self._phases[1.0], self._grid)

    def fire(self, sign: float) -> tuple[list[float], float]:
        """The events from `begin` on, and the number of intervals with its fraction. `sign` is that of the first."""
        grid, phases, times = self._grid, self._phases, [float(self._grid[0])]
        while (left := phases[sign][-1] - (phase := np.interp(times[-1], grid, phases[sign]))) > 1:
            times.append(float(np.interp(phase + 1, phases[sign], grid)))
            sign = -sign if self._alternating else sign
        return times, len(times) - 1 + float(left)


def _robust(plain: Fit) -> Fit:
    """The fit with the fewest large residuals, by iteratively reweighted least squares.

    An interval of high leverage would drag such a fit along, so each residual counts only by its freedom.
    """
    window, fit, scale, noise = plain.window, plain, np.sqrt(plain.freedom), plain.noise
    for n in range(sum(_PASSES)):
        errors = np.abs(fit.residuals) * scale
        noise = max(noise / 1.6, 2 * float(np.median(errors[window.used > 0])), window.space.least_noise)
        weights = plain.freedom / (1 + (errors / noise) ** 2) ** (0.5 if n < _PASSES[0] else 1)
        fit = Fit(window.weighted(weights), noise)
    return fit


def plain_faults(plain: Fit, which: int, begin: float, end: float) -> Iterator[tuple[float, float, Floats]]:
    """Pairs of events in a span between which events were only missed or only spurious, and those to put there.

    Several misses close together look like a slower stretch, and mislead a search that takes them one at a time.
    """
    window: Window = plain.window
    fit, train, first = _robust(plain), window.trains[which], window.firsts[which]
    off = np.abs(fit.residuals[first : window.firsts[which + 1]]) > _OFF * train.machine.charge
    near = np.convolve(off, np.ones(3), "same") > 0
    for start, stop in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2).tolist():
        times = train.times[start : stop + 1]
        if times[-1] < begin or times[0] > end or train.marks[start : stop + 1].any():
            continue
        phase = Phase(train.machine, fit, times[0], times[-1])
        phases = phase.at(times)
        if not (count := round(phases[-1])) or abs(phases[-1] - count) > 2 * _OFF:
            continue
        unit = phases[-1] / count
        slots, errors = np.rint(phases / unit), np.abs(phases / unit - np.rint(phases / unit))
        order = [n for n in np.argsort(-errors).tolist() if errors[n] < _OFF]
        nearest = {slots[n]: n for n in order} | {0: 0, count: len(times) - 1}
        for a, b in pairwise(sorted(nearest.values())):
            if (b - a > 1) != (slots[b] - slots[a] > 1):
                made = phase.when(np.linspace(phases[a], phases[b], int(slots[b] - slots[a]) + 1)[1:-1])
                yield float(times[a]), float(times[b]), made
