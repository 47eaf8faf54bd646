"""Proposes repairs: puts missed events back, and takes spurious ones out.

Each proposal is the one with the least chi squared plus a penalty for its changes, since anything fits once enough
events are taken out. Whether it stays is for `verify` to say.
"""

from collections.abc import Iterator

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.detect import ALARM, SUSPECT
from temquant._decode.faults.draft import SIGNIFICANT, Draft, Edit
from temquant._decode.faults.fit import Fit, Regression
from temquant._decode.faults.placement import blind, guesses, place
from temquant._decode.faults.robust import robust_repairs
from temquant._decode.faults.train import MADE, NO_EVENTS, SKIPPED, Train

_PENALTY = 3.0
"""Chi squared for each event that is taken out, and for changing anything at all."""
_REFILLED = ((-1, 0), (-2, -1), (0, 1))
"""Listed events, counted from a suspect's end, between which some may be missing: the suspect and its neighbours."""
_EMPTIED = ((-2, 0), (-1, 1), (-3, -1), (0, 2), (-2, 1), (-3, 0), (-1, 2))
"""Those between which one or two may be spurious."""
_STRETCH = 7
"""Intervals on each side of a misfit that `rebuild_stretch` begins with."""


def repair_interval(draft: Draft, which: int, end: float) -> bool:
    """Repair the suspect interval that ends at that time, or else skip it. Returns whether anything changed."""
    train = draft.trains[which]
    k = train.find(end)
    if not 0 < k < len(train.times) or train.times[k] != end:
        return False  # an earlier repair took that event out
    begin, skipped = train.before(end), train.skipped[k]
    near = draft.near(begin, end)
    present = Fit.at_own_noise(Regression(draft.assumed, near), draft.noise)
    if present.degrees_of_freedom() < 2:
        return False  # too few to point at one interval
    row = present.regression.row(which, end)
    at_stake = (present.standardized[row] / present.noise) ** 2  # the fall in chi squared if it were skipped
    if not skipped and (abs(present.misfits[row]) < SUSPECT or at_stake < 4):
        return False  # an earlier repair has cleared it
    if not train.machine.alternating and _repair_cluster(draft, present, which, begin, end):
        return True
    blamed = [(which, end)]
    if not skipped:  # the fault may be that of another machine, which fired at the same time
        blamed += [(other, (begin + end) / 2) for other in range(len(near)) if other != which]
    best, least = None, present.chi_squared + (_PENALTY if skipped else -_PENALTY)
    for n, first, last, guess in (c for at in blamed for c in _candidates(draft, near, *at, present.noise)):
        if skipped and not first < end <= last:
            continue
        times, fit = place(draft, near, n, first, last, guess, present.noise)
        cost = fit.chi_squared + _PENALTY * np.count_nonzero(near[n].listed[near[n].between(first, last)])
        if cost < least:
            best, least = (n, first, last, times), cost
            if (first, last) == (begin, end) and present.chi_squared - cost > 0.95 * at_stake:
                break  # events were only missed, and nothing is left to explain
    if not skipped and present.chi_squared - least < at_stake / 2 and at_stake > ALARM**2:
        draft.skip(which, end)
        return True
    if best is not None:
        draft.put(*best)
    return best is not None


def _repair_cluster(draft: Draft, present: Fit, which: int, begin: float, end: float) -> bool:
    """Make all the repairs that a robust fit shows near a suspect at once, if together they help."""
    repairs = list(robust_repairs(present, which, begin - draft.reach / 2, end + draft.reach / 2))
    if not repairs:
        return False
    near = present.regression.trains
    train = near[which]
    for repair in repairs:
        train = train.with_events(*repair)
    cost = Fit(draft.regression(near, which, train), present.noise).chi_squared + _PENALTY * len(repairs)
    if cost > present.chi_squared:
        return False
    for repair in repairs:
        draft.put(which, *repair)
    return True


def _candidates(
    draft: Draft, near: list[Train], which: int, time: float, noise: float
) -> Iterator[tuple[int, float, float, Floats]]:
    """Near a time: the train, two of its listed events, and a guess of those that belong between them."""
    train = near[which]
    listed = train.times[train.listed]
    if len(listed) < 2:
        return
    k = int(listed.searchsorted(time))

    def stretches(offsets: tuple[tuple[int, int], ...]) -> list[tuple[float, float]]:
        pairs = [(listed[k + a], listed[k + b]) for a, b in offsets if k + a >= 0 and k + b < len(listed)]
        return [(first, last) for first, last in pairs if last - first <= draft.assumed.longest]

    for first, last in stretches(_REFILLED):
        for guess in guesses(draft, near, which, first, last, noise):
            yield which, first, last, guess
    longest = 1.4 * np.quantile(np.diff(train.times), 0.9)  # a far longer interval than is usual would fit anything
    for first, last in stretches(_EMPTIED):
        inside = train.between(first, last)
        made = train.times[inside][~train.listed[inside]]
        if (last - first) / (len(made) + 1) < longest:
            yield which, first, last, made


def rebuild_stretch(draft: Draft, which: int, time: float) -> bool:
    """Where single repairs have left a misfit: start again from the list, and let the fit fire the whole stretch.

    Returns whether anything changed.
    """
    train, listed = draft.trains[which], _listed_around(draft, which, time)
    if len(listed) < 2 or np.diff(listed).max() > draft.assumed.longest:
        return False
    outer = float(listed[0]), float(listed[-1])
    near, restored = draft.near(*outer), train.with_events(*outer, listed[1:-1], 0)
    near[which] = near[which].with_events(*outer, listed[1:-1], 0)

    def cost(option: Train) -> float:
        own = option.cut(option.find(outer[0]) + 1, option.find(outer[1]) + 1)
        made, removed = np.count_nonzero(~own.listed), len(listed) - 1 - np.count_nonzero(own.listed)
        changes = made + removed + 2 * np.count_nonzero(own.skipped)
        part = option.around(outer[0] - draft.reach, outer[1] + draft.reach)
        return Fit(draft.regression(near, which, part), draft.noise).chi_squared + SIGNIFICANT / 4 * changes

    present = cost(train)
    if _without(draft, near, which, listed) > present - SIGNIFICANT / 2:
        return False  # the misfit lies elsewhere
    faulty, floor = _narrowed(draft, near, which, listed)
    begin, end = float(faulty[0]), float(faulty[-1])
    options = []
    if len(faulty) == 2:
        options.append(restored.with_events(begin, end, NO_EVENTS, SKIPPED))
    if end - begin <= draft.assumed.longest:
        for guess in guesses(draft, near, which, begin, end, draft.noise):
            times, fit = place(draft, near, which, begin, end, guess, draft.noise)
            if fit.chi_squared - floor < max(2.5 * SIGNIFICANT, (present - floor) / 20):  # it explains nearly all
                options.append(restored.with_events(begin, end, *_snapped(np.r_[begin, times, end], faulty[1:-1])))
    best = min(options, key=cost, default=None)
    if best is None or cost(best) >= present - _PENALTY:
        return False
    draft.trains[which] = best
    return True


def _listed_around(draft: Draft, which: int, time: float) -> Floats:
    """The list's own events around a time, from one that the draft has kept to another."""
    train, listed = draft.trains[which].around(time - draft.reach / 2, time + draft.reach / 2), draft.originals[which]
    kept = train.times[train.listed]
    k = int(kept.searchsorted(time))
    kept = kept[max(k - _STRETCH - 1, 0) : k + _STRETCH + 1]
    return listed.times[listed.find(kept[0]) : listed.find(kept[-1]) + 1] if len(kept) else kept


def _without(draft: Draft, near: list[Train], which: int, stretch: Floats) -> float:
    """Chi squared without the intervals of a stretch of events: the least that any repair of it could reach."""
    return min(Fit(own, draft.noise).chi_squared for own in blind(draft, near, which, stretch[0], stretch[-1]))


def _narrowed(draft: Draft, near: list[Train], which: int, stretch: Floats) -> tuple[Floats, float]:
    """A stretch, shrunk from either side for as long as the rest still fits, and the chi squared of that rest."""
    rest = _without(draft, near, which, stretch)
    while len(stretch) > 2:
        shorter = stretch[:-1], stretch[1:]
        rests = [_without(draft, near, which, own) for own in shorter]
        if min(rests) > rest + SIGNIFICANT / 2:
            break
        stretch, rest = shorter[int(np.argmin(rests))], min(rests)
    return stretch, rest


def _snapped(fired: Floats, listed: Floats) -> tuple[Floats, Array]:
    """The inner ones of some fired times, with listed times in place of those that are close; and their marks."""
    times, marks = fired.copy(), np.full(len(fired), MADE, np.uint8)
    places = np.interp(listed, fired, np.arange(len(fired)))
    errors = np.abs(places - np.rint(places))
    for n in np.argsort(-errors).tolist():
        if errors[n] < SUSPECT:
            times[round(places[n])], marks[round(places[n])] = listed[n], 0
    return times[1:-1], marks[1:-1]


def refine(draft: Draft, edit: Edit) -> None:
    """Place an edit's events again, at the lower noise that is left now that its neighbours are repaired too."""
    train = draft.trains[edit.which]
    if not len(edit.made) or train.skipped[train.find(edit.end)]:
        return
    near, times, noise = draft.near(edit.begin, edit.end), edit.made, 2 * draft.noise
    for _ in range(4):
        times, fit = place(draft, near, edit.which, edit.begin, edit.end, times, noise)
        if fit.agrees_with(noise := fit.spread()):
            break
    draft.put(edit.which, edit.begin, edit.end, times)
