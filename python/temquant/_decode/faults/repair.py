"""Puts missed events back and takes spurious ones out.

An interval is suspect if the others miss it by a good part of a charge. The events around it are then taken out, the
fit counts how many the machine must have fired there, and Gauss-Newton steps place them. Faults that lie close
together hide each other, so repairs are made eagerly, worst first, and each is tried against the original at the end.
"""

from collections.abc import Iterator

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.draft import (
    HIDDEN,
    LEAD,
    MIXED_PROOF,
    NO_EVENTS,
    PROOF,
    SUSPECT,
    Draft,
    Edit,
)
from temquant._decode.faults.firing import plain_faults
from temquant._decode.faults.fit import Fit, Window
from temquant._decode.faults.train import MADE, SKIPPED, Train

_TOLL = 3.0
"""Chi squared that each event taken out must earn while repairs are tried, so that the simplest wins."""
_LEAST_SPARE = 2
"""Degrees of freedom that the residual needs to point at a fault."""
_USUAL = (0.9, 1.4)
"""Taking an event out may leave an interval up to this quantile of those around, times this."""
_STRETCH = 7
"""Intervals on each side of a misfit that `rebuild` begins with."""
_Cure = tuple[float, float, Fit]


def _adopted(fired: Floats, listed: Floats) -> tuple[Floats, Array]:
    """The inner ones of some fired times, with listed times in place of those that are close; and their marks."""
    times, marks = fired.copy(), np.full(len(fired), MADE, np.uint8)
    places = np.interp(listed, fired, np.arange(len(fired)))
    errors = np.abs(places - np.rint(places))
    for n in np.argsort(-errors).tolist():
        if errors[n] < SUSPECT:
            times[round(places[n])], marks[round(places[n])] = listed[n], 0
    return times[1:-1], marks[1:-1]


class Repairer(Draft):
    """A draft that edits itself."""

    def attempt(self, which: int, end: float) -> bool:
        """Repair the interval that ends at that time, or else skip it. Returns whether anything changed."""
        train = self.trains[which]
        k = train.find(end)
        if not 0 < k < len(train.times) or train.times[k] != end:
            return False
        begin, skipped = float(train.times[k - 1]), train.marks[k] & SKIPPED
        near = self.near(begin, end)
        start = Fit.at_own_noise(Window(self.space, near), self.noise)
        row = start.window.row(which, end)
        if start.freedom.sum() < _LEAST_SPARE:
            return False
        if not skipped and (abs(start.misfits[row]) < SUSPECT or abs(start.scores[row]) < 2 * start.noise):
            return False
        if not train.machine.alternating and self._untangle(start, which, begin, end):
            return True
        at_stake = (start.scores[row] / start.noise) ** 2
        best, least = None, start.cost + (_TOLL if skipped else -_TOLL)
        # With several machines, the fault may be another's that fired at the same time.
        blamed = [(which, end)] + [(n, (begin + end) / 2) for n in range(len(near)) if n != which and not skipped]
        for n, (first, last, fit) in ((m, c) for m, time in blamed for c in self._cures(near, m, time, start.noise)):
            old, new = near[n], fit.window.trains[n]
            cost = fit.cost + _TOLL * np.count_nonzero(old.marks[old.between(first, last)] & MADE == 0)
            if cost < least and (first < end <= last or not skipped):
                best, least = (n, first, last, new.times[new.between(first, last)], MADE), cost
                if (first, last) == (begin, end) and start.cost - cost > 0.95 * at_stake:
                    break  # events were only missed, and nothing is left to explain
        if not skipped and start.cost - least < at_stake / 2 and at_stake > LEAD**2:
            best = which, begin, end, NO_EVENTS, SKIPPED
        if best is not None:
            self.trains[best[0]] = self.trains[best[0]].with_events(*best[1:])
        return best is not None

    def _untangle(self, start: Fit, which: int, begin: float, end: float) -> bool:
        """Make all the plain repairs near a suspect at once, if together they help."""
        faults = list(plain_faults(start, which, begin - self.reach / 2, end + self.reach / 2))
        near = list(start.window.trains)
        for fault in faults:
            near[which] = near[which].with_events(*fault)
        if not faults or Fit(Window(self.space, near), start.noise).cost > start.cost - _TOLL * len(faults):
            return False
        for fault in faults:
            self.trains[which] = self.trains[which].with_events(*fault)
        return True

    def _cures(self, near: list[Train], which: int, end: float, noise: float) -> Iterator[_Cure]:
        """Fits with other events near a suspect, each with the two listed events that they lie between."""
        train = near[which]
        if len(listed := train.times[train.marks & MADE == 0]) < 2:
            return
        k, usual = int(listed.searchsorted(end)), _USUAL[1] * np.quantile(np.diff(train.times), _USUAL[0])

        def spans(*pairs: tuple[int, int]) -> list[tuple[float, float]]:
            inside = [(listed[k + a], listed[k + b]) for a, b in pairs if k + a >= 0 and k + b < len(listed)]
            return [(first, last) for first, last in inside if last - first <= self.space.longest]

        for first, last in spans((-1, 0), (-2, -1), (0, 1)):
            for times in self.refills(near, which, first, last, noise):
                yield first, last, self.place(near, which, first, last, times, noise)
        for first, last in spans((-2, 0), (-1, 1), (-3, -1), (0, 2), (-2, 1), (-3, 0), (-1, 2)):
            inside = train.between(first, last)
            made = train.times[inside][train.marks[inside] & MADE > 0]
            if (last - first) / (len(made) + 1) < usual:  # a long enough interval fits anything
                yield first, last, self.place(near, which, first, last, made, noise)

    def leftovers(self, fit: Fit, begin: float) -> list[tuple[int, float]]:
        """Trains and times of what is left to doubt: misfits near suspects and repairs, and tangled repairs."""
        window, found = fit.window, dict[tuple[int, int], float]()
        places = [(which, time, False) for which, time in self.suspects(fit, HIDDEN, PROOF**0.5)]
        for which, train in enumerate(window.trains):
            for edit in self.edits(which, begin, np.inf):
                tangled = len(edit.removed) > 1 or bool(train.marks[train.find(edit.end) :][:1].any())
                places.append((which, edit.end, tangled))
        for which, time, tangled in places:
            ends = window.ends[window.firsts[which] : window.firsts[which + 1]]
            rows = slice(*(window.firsts[which] + ends.searchsorted([time - self.reach / 8, time + self.reach / 8])))
            energies = fit.scores[rows] ** 2
            if time > begin and ((misfit := energies.max(initial=0) > PROOF * fit.noise**2) or tangled):
                centre = float(window.ends[rows] @ energies / energies.sum()) if misfit else time
                found[which, int(centre // (self.reach / 16))] = centre
        return [(which, time) for (which, _), time in found.items()]

    def rebuild(self, which: int, time: float) -> bool:
        """Where single repairs have left a misfit: start again from the list, and let the fit fire the whole stretch.

        The stretch shrinks from either side for as long as the rest still fits. Returns whether anything changed.
        """
        train, listed = self.trains[which], self.originals[which].times
        kept = train.around(time - self.reach / 2, time + self.reach / 2)
        kept_times = kept.times[kept.marks & MADE == 0]
        k = int(kept_times.searchsorted(time))
        if len(kept_times) < 2:
            return False
        outer = float(kept_times[max(k - _STRETCH - 1, 0)]), float(kept_times[min(k + _STRETCH, len(kept_times) - 1)])
        times = listed[listed.searchsorted(outer[0]) : listed.searchsorted(outer[1]) + 1]
        if np.diff(times).max(initial=np.inf if len(times) < 2 else 0) > self.space.longest:
            return False
        near, noise = self.near(*outer), self.noise

        def price(whole: Train) -> float:
            """Chi squared, and more for each change: with enough events taken out, anything fits."""
            marks = whole.marks[whole.find(outer[0]) + 1 : whole.find(outer[1]) + 1]
            made = np.count_nonzero(marks & MADE)
            changes = made + (len(times) - 1 - len(marks) + made) + 2 * np.count_nonzero(marks & SKIPPED)
            part = whole.around(outer[0] - self.reach, outer[1] + self.reach)
            return Fit(self.window_with(near, which, part), noise).cost + PROOF / 4 * changes

        present, restored = price(train), train.with_events(*outer, times[1:-1], 0)
        near[which] = near[which].with_events(*outer, times[1:-1], 0)

        def blind(first: int, last: int) -> float:
            return min(Fit(window, noise).cost for window in self.blind(near, which, times[first], times[last]))

        first, last = 0, len(times) - 1
        if (cost := blind(first, last)) > present - PROOF / 2:
            return False
        while last - first > 1:
            narrower, span = min((blind(*span), span) for span in ((first + 1, last), (first, last - 1)))
            if narrower > cost + PROOF / 2:
                break
            cost, (first, last) = narrower, span
        begin, end = float(times[first]), float(times[last])
        guesses = list(self.refills(near, which, begin, end, noise)) if end - begin <= self.space.longest else []
        best = min((self.place(near, which, begin, end, t, noise) for t in guesses), key=lambda f: f.cost, default=None)
        options = [restored.with_events(begin, end, NO_EVENTS, SKIPPED)] * (last - first == 1)
        if best and best.cost - cost < max(MIXED_PROOF, (present - cost) / 20):
            made = best.window.trains[which].times[best.window.trains[which].between(begin, end)]
            options.append(
                restored.with_events(begin, end, *_adopted(np.r_[begin, made, end], times[first + 1 : last]))
            )
        self.trains[which] = min([train, *options], key=lambda t: present - _TOLL if t is train else price(t))
        return self.trains[which] is not train

    def refine(self, which: int, edit: Edit) -> None:
        """Place an edit's events again, now that its neighbours are repaired too."""
        train = self.trains[which]
        ends = [train.find(edit.begin), train.find(edit.end)]
        if train.times[ends].tolist() != [edit.begin, edit.end] or train.marks[ends[1]] & SKIPPED:
            return
        near, times = self.near(edit.begin, edit.end), edit.made
        noise = self.noise * 2
        for _ in range(4 if len(times) else 0):
            fit = self.place(near, which, edit.begin, edit.end, times, noise)
            placed = fit.window.trains[which]
            times, noise = placed.times[placed.between(edit.begin, edit.end)], fit.spread()
            if 0.4 < max(noise, self.space.least_noise) / fit.noise < 2.5:
                break
        self.trains[which] = train.with_events(edit.begin, edit.end, times)
        for time in edit.removed[:8].tolist():
            self._take_back(which, time)

    def _take_back(self, which: int, time: float) -> None:
        """Let an event that was taken out replace the nearest, if it fits better, or as well as one that was made."""
        near, train = self.near(time, time), self.trains[which]
        times = near[which].times
        k = int(np.argmin(np.abs(times - time)))
        if not 0 < k < len(times) - 1 or (near[which].marks[k : k + 2] & SKIPPED).any():
            return
        change = times[k - 1], times[k + 1], np.array([time]), 0
        fit = Fit.at_own_noise(Window(self.space, near), self.noise)
        other = Fit(self.window_with(near, which, near[which].with_events(*change)), max(fit.noise, self.noise))
        if other.cost < Fit(fit.window, other.noise).cost + PROOF * (near[which].marks[k] & MADE):
            self.trains[which] = train.with_events(*change)
