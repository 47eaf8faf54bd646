"""Finds a cluster of faults at once, with a robust fit that they do not bend.

Several misses close together look like a slower stretch, and mislead a search that takes them one at a time.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from temquant._core.buffers import Floats
from temquant._decode.faults.fit import Fit
from temquant._decode.faults.placement import phase_of

_OFF = 0.15
"""Intervals by which an event may miss the fit's, and still be the machine's own."""
_POWERS = (0.5,) * 12 + (1.0,) * 5
"""Of Cauchy's weight in each pass: first the least absolute residuals, with no false minima, and then the fewest."""


def _robust(plain: Fit) -> Fit:
    """The fit with the fewest large residuals, by iteratively reweighted least squares.

    An interval of high leverage would drag such a fit along, so each residual counts only by 1 - leverage.
    """
    regression, fit, shares, noise = plain.regression, plain, 1 - plain.leverages, plain.noise
    for power in _POWERS:
        errors = np.abs(fit.residuals) * np.sqrt(shares)
        noise = max(noise / 1.6, 2 * float(np.median(errors[regression.used])), regression.assumed.least_noise)
        fit = Fit(regression.weighted(shares / (1 + (errors / noise) ** 2) ** power), noise)
    return fit


def robust_repairs(plain: Fit, which: int, begin: float, end: float) -> Iterator[tuple[float, float, Floats]]:
    """Pairs of events in a span between which events were only missed or only spurious, and those to put there.

    The machine's sign must not alternate.
    """
    fit, train = _robust(plain), plain.regression.trains[which]
    outliers = np.abs(fit.residuals[slice(*plain.regression.firsts[which : which + 2])]) > _OFF * train.machine.charge
    widened = np.convolve(outliers, np.ones(3), "same") > 0
    for start, stop in np.flatnonzero(np.diff(widened, prepend=False, append=False)).reshape(-1, 2).tolist():
        times = train.times[start : stop + 1]
        if times[-1] >= begin and times[0] <= end and not train.marks[start : stop + 1].any():
            yield from _aligned(times, *phase_of(train.machine, fit, times[0], times[-1]))


def _aligned(times: Floats, grid: Floats, phase: Floats) -> Iterator[tuple[float, float, Floats]]:
    """The repairs that leave one event at each whole number of the phase, if it ends near one."""
    count, phases = round(phase[-1]), np.interp(times, grid, phase)
    if not count or abs(phase[-1] - count) > 2 * _OFF:
        return
    scaled = phases * count / phase[-1]
    slots, errors = np.rint(scaled).astype(int), np.abs(scaled - np.rint(scaled))
    nearest = {slots[n]: n for n in np.argsort(-errors).tolist() if errors[n] < _OFF} | {0: 0, count: len(times) - 1}
    for a, b in pairwise(sorted(nearest.values())):
        spurious, missed = b - a > 1, slots[b] - slots[a] > 1
        if spurious != missed:
            made = np.interp(np.linspace(phases[a], phases[b], slots[b] - slots[a] + 1)[1:-1], phase, grid)
            yield float(times[a]), float(times[b]), made
