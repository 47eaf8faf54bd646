"""Where a fit shows that a repair is worth a try. A false alarm here costs only time."""

from collections.abc import Iterator

import numpy as np

from temquant._decode.faults.draft import GAP, SIGNIFICANT, Draft, Place
from temquant._decode.faults.findings import SHARP
from temquant._decode.faults.fit import MOST_LEVERAGE, Fit
from temquant._decode.faults.residual import BEYOND_BAND

SUSPECT = 0.25
"""Charges. One of the two halves that a spurious event leaves is off by at least half a charge."""
ALARM = 3.5
"""Standard errors at which an interval that is off by so much is worth a try."""
_HIDDEN = 0.02
"""Charges. Misses that lie close together pass for a dip in the signal, and may leave as little as this."""
_HIGH_LEVERAGE = 0.98
"""Below it, a fault shows whatever the transition band."""


def suspects(draft: Draft, fit: Fit, charges: float = SUSPECT, standard_errors: float = ALARM) -> Iterator[Place]:
    """The intervals that are off by so much, worst first, without those that a worse one nearby may explain."""
    regression, sizes = fit.regression, np.abs(fit.standardized)
    rows = np.flatnonzero((np.abs(fit.misfits) > charges) & (sizes > standard_errors * fit.noise))
    taken: set[int] = set()
    for row in rows[np.argsort(-sizes[rows])].tolist():
        own = _bin(draft, regression.ends[row])
        if not taken & {own - 1, own, own + 1}:
            taken.add(own)
            yield regression.train_of(row), float(regression.ends[row])


def _bin(draft: Draft, time: float) -> int:
    """Bins are a few events long."""
    return int(time // (draft.reach / 16))


def _faint_suspects(draft: Draft, fit: Fit) -> list[Place]:
    return list(suspects(draft, fit, _HIDDEN, SIGNIFICANT**0.5))


def suspect_stretches(draft: Draft, fit: Fit, begin: float) -> list[Place]:
    """The middles of stretches that single repairs have left with a misfit, or with a tangle of edits."""
    regression, found = fit.regression, dict[tuple[int, int], Place]()
    places = [(which, time, False) for which, time in _faint_suspects(draft, fit)]
    for edit in draft.edits(begin, np.inf):
        train = regression.trains[edit.which]
        tangled = len(edit.removed) > 1 or bool(train.marks[train.find(edit.end) :][:1].any())
        places.append((edit.which, edit.end, tangled))
    for which, time, tangled in places:
        first, stop = regression.firsts[which : which + 2]
        close = regression.ends[first:stop].searchsorted([time - draft.reach / 8, time + draft.reach / 8])
        rows = slice(*(first + close))
        energies = fit.standardized[rows] ** 2
        misfit = energies.max(initial=0) > SIGNIFICANT * fit.noise**2
        if time > begin and (misfit or tangled):
            centre = float(regression.ends[rows] @ energies / energies.sum()) if misfit else time
            found[which, _bin(draft, centre)] = which, centre
    return list(found.values())


def unchecked(draft: Draft, fit: Fit, begin: float, end: float) -> Iterator[Place]:
    """Intervals far longer than those around, with so much leverage that a fault in them would leave no residual."""
    regression = fit.regression
    for row in np.flatnonzero((1 - fit.leverages < 10 * (1 - MOST_LEVERAGE)) & regression.within(begin, end)).tolist():
        which, time = regression.train_of(row), float(regression.ends[row])
        train = draft.trains[which]
        k = train.find(time)
        around = np.sort(np.diff(train.times[max(k - 3, 0) : k + 3]))
        usual = max(draft.assumed.nyquist, train.machine.interval(0.0), around[len(around) // 2])
        if time - train.before(time) > GAP * usual:
            yield which, time


def sharpened(draft: Draft, fit: Fit, begin: float, end: float) -> Fit:
    """The fit without its transition band, in which a fault can hide, if that matters and the signal has none there."""
    regression = fit.regression
    if fit.leverages[regression.within(begin, end)].max(initial=0) < _HIGH_LEVERAGE and not _faint_suspects(draft, fit):
        return fit
    sharp = Fit.at_own_noise(regression.with_stopband(min(SHARP, regression.assumed.stopband)), fit.noise, robust=True)
    if sharp.noise > BEYOND_BAND * fit.noise and sharp.spread() > BEYOND_BAND * fit.spread():
        return fit
    return sharp
