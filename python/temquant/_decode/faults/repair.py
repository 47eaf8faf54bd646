"""Puts missed events back and takes spurious ones out.

An interval is suspect if the others miss it by a good part of a charge. The events around it are then taken out, the
fit counts how many the machine must have fired there, and Gauss-Newton steps place them. Faults that lie close
together hide each other, so repairs are made eagerly, worst first, and each is tried against the original at the end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.findings import SHARP
from temquant._decode.faults.firing import Phase, plain_faults
from temquant._decode.faults.fit import CELLS, Fit, Space, Window
from temquant._decode.faults.train import MADE, SKIPPED, Train

SUSPECT = 0.25
"""Charges. One of the two halves that a spurious event leaves is off by at least half a charge."""
_HIDDEN = 0.02
"""Charges. Misses that lie close together pass for a dip in the signal, and may leave as little as this."""
GAP = 2
"""Nyquist intervals. A longer interval is unusual, and if it does not fit it would ring far around it."""
_LEAD = 3.5
"""Standard errors at which a suspect is worth a try."""
_PROOF = (40.0, 100.0)
"""The fall in chi squared that a repair must bring: over 6 standard errors. One that both takes events out and puts
others in could also mimic a step in the signal, and needs 10; with over three events it could mimic anything."""
_PROOF_OF_GAP = 20.0
"""The same for an interval over twice `GAP`, which is as likely to lack events as not."""
_AMPLY = 4
"""Times the proof: without the skirt it suffices alone, and its inverse is what a fit with the skirt must confirm."""
_TOLL = 3.0
"""Chi squared that each event taken out must earn while repairs are tried, so that the simplest wins."""
_USUAL = (0.9, 1.4)
"""Taking an event out may leave an interval up to this quantile of those around, times this."""
_STRETCH = 7
"""Intervals on each side of a misfit that `rebuild` begins with."""
_MOST_EVENTS = 512
"""That one repair may put in."""
_DOUBT = (0.75, 0.03)
"""The standard error of a count of missed events may be this many events, or this share of them."""
_WORST = 2.5
"""Standard errors that the largest of a few dozen residuals reaches."""
_BURST = 3.0
"""Residuals this many times the usual ones are not noise, and have no known law. They get as much margin again."""
_AS_GOOD = 1.5
"""The most that leaving the skirt out may raise the residual."""
_AMPLE = 0.02
"""With this much freedom in every interval, a fault shows whatever the skirt."""
_NONE = np.zeros(0)
_Cure = tuple[float, float, Fit]


class Edit(NamedTuple):
    """What lies between two events that both the list and its repair hold."""

    begin: float
    end: float
    removed: Floats
    made: Floats


def _adopted(fired: Floats, listed: Floats) -> tuple[Floats, Array]:
    """The inner ones of some fired times, with listed times in place of those that are close; and their marks."""
    times, marks = fired.copy(), np.full(len(fired), MADE, np.uint8)
    places = np.interp(listed, fired, np.arange(len(fired)))
    errors = np.abs(places - np.rint(places))
    for n in np.argsort(-errors).tolist():
        if errors[n] < SUSPECT:
            times[round(places[n])], marks[round(places[n])] = listed[n], 0
    return times[1:-1], marks[1:-1]


class Repairer:
    """Edits `trains`, which were `originals`. A repair draws on the events within `reach` seconds."""

    def __init__(self, space: Space, originals: list[Train], trains: list[Train], reach: float, noise: float) -> None:
        self.space, self.originals, self.trains, self.noise = space, originals, trains, noise
        self._reach, self._skirt = reach, space.skirt

    def fit(self, begin: float, end: float) -> Fit:
        """Of a span, at its typical noise, with the reconstructor's own skirt above the band."""
        window = Window(self.space._replace(skirt=self._skirt), self._near(begin, end))
        fit = Fit.at_own_noise(window, self.noise, robust=True)
        self.noise, self.space = fit.noise, window.space
        return fit

    def sharpened(self, fit: Fit, begin: float, end: float) -> Fit:
        """Without the skirt, if the signal allows it and it matters: a fault in a long interval then has less cover."""
        inner = (fit.window.used > 0) & (fit.window.ends > begin) & (fit.window.ends <= end)
        if fit.freedom[inner].min(initial=1) > _AMPLE and not any(self.suspects(fit, _HIDDEN, _PROOF[0] ** 0.5)):
            return fit
        space = self.space._replace(skirt=min(SHARP, self._skirt))
        sharp = Fit.at_own_noise(Window(space, fit.window.trains), fit.noise, robust=True)
        if sharp.noise > _AS_GOOD * fit.noise and sharp.spread() > _AS_GOOD * fit.spread():
            return fit
        self.noise, self.space = sharp.noise, space
        return sharp

    def _near(self, begin: float, end: float) -> list[Train]:
        return [train.around(begin - self._reach, end + self._reach) for train in self.trains]

    def _with(self, near: list[Train], which: int, train: Train) -> Window:
        return Window(self.space, [*near[:which], train, *near[which + 1 :]])

    def doubt_sharpness(self, fit: Fit) -> None:
        """Take the skirt back if the repaired span shows any signal there, which could pass for a fault."""
        if self.space.skirt != self._skirt:
            sharp = Fit(Window(self.space, fit.window.trains), fit.noise)
            if sharp.spread() > _AS_GOOD * max(fit.spread(), self.space.least_noise / 4):
                self.space, self.noise = fit.window.space, fit.noise

    def suspects(self, fit: Fit, size: float = SUSPECT, lead: float = _LEAD) -> Iterator[tuple[int, float]]:
        """Trains and ends of suspect intervals, worst first, without those that a worse one nearby may explain."""
        window, scores = fit.window, np.abs(fit.scores)
        rows = np.flatnonzero((np.abs(fit.misfits) > size) & (scores > lead * fit.noise))
        taken: set[int] = set()
        for row in rows[np.argsort(-scores[rows])].tolist():
            place = int(window.ends[row] // (self._reach / 16))
            if not taken & {place - 1, place, place + 1}:
                taken.add(place)
                yield window.train_of(row), float(window.ends[row])

    def leftovers(self, fit: Fit, begin: float) -> list[tuple[int, float]]:
        """Trains and times of what is left to doubt: misfits near suspects and repairs, and tangled repairs."""
        window, found = fit.window, dict[tuple[int, int], float]()
        places = [(which, time, False) for which, time in self.suspects(fit, _HIDDEN, _PROOF[0] ** 0.5)]
        for which, train in enumerate(window.trains):
            for edit in self.edits(which, begin, np.inf):
                tangled = len(edit.removed) > 1 or bool(train.marks[train.find(edit.end) :][:1].any())
                places.append((which, edit.end, tangled))
        for which, time, tangled in places:
            ends = window.ends[window.firsts[which] : window.firsts[which + 1]]
            rows = slice(*(window.firsts[which] + ends.searchsorted([time - self._reach / 8, time + self._reach / 8])))
            energies = fit.scores[rows] ** 2
            if time > begin and ((misfit := energies.max(initial=0) > _PROOF[0] * fit.noise**2) or tangled):
                centre = float(window.ends[rows] @ energies / energies.sum()) if misfit else time
                found[which, int(centre // (self._reach / 16))] = centre
        return [(which, time) for (which, _), time in found.items()]

    def attempt(self, which: int, end: float) -> bool:
        """Repair the interval that ends at that time, or else skip it. Returns whether anything changed."""
        train = self.trains[which]
        k = train.find(end)
        if not 0 < k < len(train.times) or train.times[k] != end:
            return False
        begin, skipped = float(train.times[k - 1]), train.marks[k] & SKIPPED
        near = self._near(begin, end)
        start = Fit.at_own_noise(Window(self.space, near), self.noise)
        row = start.window.row(which, end)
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
        if not skipped and start.cost - least < at_stake / 2 and at_stake > _LEAD**2:
            best = which, begin, end, _NONE, SKIPPED
        if best is not None:
            self.trains[best[0]] = self.trains[best[0]].with_events(*best[1:])
        return best is not None

    def _untangle(self, start: Fit, which: int, begin: float, end: float) -> bool:
        """Make all the plain repairs near a suspect at once, if together they help."""
        faults = list(plain_faults(start, which, begin - self._reach / 2, end + self._reach / 2))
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
            for times in self._refills(near, which, first, last, noise):
                yield first, last, self._place(near, which, first, last, times, noise)
        for first, last in spans((-2, 0), (-1, 1), (-3, -1), (0, 2), (-2, 1), (-3, 0), (-1, 2)):
            inside = train.between(first, last)
            made = train.times[inside][train.marks[inside] & MADE > 0]
            if (last - first) / (len(made) + 1) < usual:  # a long enough interval fits anything
                yield first, last, self._place(near, which, first, last, made, noise)

    def _blind(self, near: list[Train], which: int, begin: float, end: float) -> Iterator[Window]:
        """Without the intervals between two events. An ASDM may have changed its sign there or not, so it has two."""
        for stand_ins in range(1 + near[which].machine.alternating):
            times = np.linspace(begin, end, stand_ins + 2)[1:-1]
            yield self._with(near, which, near[which].with_events(begin, end, times, MADE | SKIPPED))

    def rebuild(self, which: int, time: float) -> bool:
        """Where single repairs have left a misfit: start again from the list, and let the fit fire the whole stretch.

        The stretch shrinks from either side for as long as the rest still fits. Returns whether anything changed.
        """
        train, listed = self.trains[which], self.originals[which].times
        kept = train.around(time - self._reach / 2, time + self._reach / 2)
        kept_times = kept.times[kept.marks & MADE == 0]
        k = int(kept_times.searchsorted(time))
        if len(kept_times) < 2:
            return False
        outer = float(kept_times[max(k - _STRETCH - 1, 0)]), float(kept_times[min(k + _STRETCH, len(kept_times) - 1)])
        times = listed[listed.searchsorted(outer[0]) : listed.searchsorted(outer[1]) + 1]
        if np.diff(times).max(initial=np.inf if len(times) < 2 else 0) > self.space.longest:
            return False
        near, noise = self._near(*outer), self.noise

        def price(whole: Train) -> float:
            """Chi squared, and more for each change: with enough events taken out, anything fits."""
            marks = whole.marks[whole.find(outer[0]) + 1 : whole.find(outer[1]) + 1]
            made = np.count_nonzero(marks & MADE)
            changes = made + (len(times) - 1 - len(marks) + made) + 2 * np.count_nonzero(marks & SKIPPED)
            part = whole.around(outer[0] - self._reach, outer[1] + self._reach)
            return Fit(self._with(near, which, part), noise).cost + _PROOF[0] / 4 * changes

        present, restored = price(train), train.with_events(*outer, times[1:-1], 0)
        near[which] = near[which].with_events(*outer, times[1:-1], 0)

        def blind(first: int, last: int) -> float:
            return min(Fit(window, noise).cost for window in self._blind(near, which, times[first], times[last]))

        first, last = 0, len(times) - 1
        if (cost := blind(first, last)) > present - _PROOF[0] / 2:
            return False
        while last - first > 1:
            narrower, span = min((blind(*span), span) for span in ((first + 1, last), (first, last - 1)))
            if narrower > cost + _PROOF[0] / 2:
                break
            cost, (first, last) = narrower, span
        begin, end = float(times[first]), float(times[last])
        guesses = list(self._refills(near, which, begin, end, noise)) if end - begin <= self.space.longest else []
        best = min(
            (self._place(near, which, begin, end, t, noise) for t in guesses), key=lambda f: f.cost, default=None
        )
        options = [restored.with_events(begin, end, _NONE, SKIPPED)] * (last - first == 1)
        if best and best.cost - cost < max(_PROOF[1], (present - cost) / 20):
            made = best.window.trains[which].times[best.window.trains[which].between(begin, end)]
            options.append(
                restored.with_events(begin, end, *_adopted(np.r_[begin, made, end], times[first + 1 : last]))
            )
        self.trains[which] = min([train, *options], key=lambda t: present - _TOLL if t is train else price(t))
        return self.trains[which] is not train

    def _refills(self, near: list[Train], which: int, begin: float, end: float, noise: float) -> Iterator[Floats]:
        """The events that the machine may have fired between two others, by the fit that ignores that span."""
        train = near[which]
        machine, counts = train.machine, {len(train.times[train.between(begin, end)])}
        if (train.marks[train.between(begin, end)] & MADE == 0).any() or train.marks[train.find(end)] & SKIPPED:
            counts = set()
        for stand_ins, window in enumerate(self._blind(near, which, begin, end)):
            blind = Fit.at_own_noise(window, noise)
            doubt = blind.variances[blind.window.row(which, end)] ** 0.5 / machine.charge
            times, intervals = Phase(machine, blind, begin, end).fire(train.sign_after(begin))
            if intervals > _MOST_EVENTS or doubt > max(_DOUBT[0], _DOUBT[1] * intervals):
                continue
            if machine.alternating:
                choices = [max(0, round((intervals - 1 - stand_ins) / 2)) * 2 + stand_ins]
            else:
                choices = [max(0, round(intervals + error) - 1) for error in (0, -min(doubt, 0.4), min(doubt, 0.4))]
            for count in (count for count in choices if count not in counts):
                counts.add(count)
                phases = np.arange(1, count + 1) * intervals / (count + 1)
                yield np.interp(phases, np.r_[: len(times), intervals], np.r_[times, end])

    def _place(self, near: list[Train], which: int, begin: float, end: float, times: Floats, noise: float) -> Fit:
        """Move the events between two others to where chi squared is least."""
        first, count = near[which].find(begin), len(times)
        for _ in range(8):
            fit = Fit(self._with(near, which, near[which].with_events(begin, end, times)), noise)
            if not count:
                break
            starts, ends = fit.slopes(which, first, first + count + 1)
            rows, columns = fit.window.firsts[which] + first + np.arange(count), np.arange(count)
            jacobian = np.zeros((len(fit.residuals), count))
            jacobian[rows, columns], jacobian[rows + 1, columns] = ends[:-1], starts[1:]
            curvature, slope = jacobian.T @ fit.unexplained(jacobian), jacobian.T @ fit.residuals
            step = np.linalg.lstsq(curvature, slope, rcond=1e-12)[0]
            if step @ slope < 0.01 * fit.noise**2:
                break
            shrinking = (-np.diff(np.r_[0, step, 0]) / np.diff(np.r_[begin, times, end])).max()
            times = times + step / max(1, 2 * shrinking)  # no interval loses over half its length at once
        return fit

    def edits(self, which: int, begin: float, end: float) -> list[Edit]:
        """Those that end after `begin`, and at `end` at the latest."""
        old, new = self.originals[which].times, self.trains[which]
        if len(old) == len(new.times) and np.array_equal(old, new.times):
            return []
        kept = np.flatnonzero(new.marks & MADE == 0)
        places = old.searchsorted(new.times[kept])
        found = []
        for n in np.flatnonzero((np.diff(kept) > 1) | (np.diff(places) > 1)).tolist():
            if begin < old[places[n + 1]] <= end:
                removed, made = old[places[n] + 1 : places[n + 1]], new.times[kept[n] + 1 : kept[n + 1]]
                found.append(Edit(float(old[places[n]]), float(old[places[n + 1]]), removed, made))
        return found

    def refine(self, which: int, edit: Edit) -> None:
        """Place an edit's events again, now that its neighbours are repaired too."""
        train = self.trains[which]
        ends = [train.find(edit.begin), train.find(edit.end)]
        if train.times[ends].tolist() != [edit.begin, edit.end] or train.marks[ends[1]] & SKIPPED:
            return
        near, times = self._near(edit.begin, edit.end), edit.made
        noise = self.noise * 2
        for _ in range(4 if len(times) else 0):
            fit = self._place(near, which, edit.begin, edit.end, times, noise)
            placed = fit.window.trains[which]
            times, noise = placed.times[placed.between(edit.begin, edit.end)], fit.spread()
            if 0.4 < max(noise, self.space.least_noise) / fit.noise < 2.5:
                break
        self.trains[which] = train.with_events(edit.begin, edit.end, times)
        for time in edit.removed[:8].tolist():
            self._take_back(which, time)

    def _take_back(self, which: int, time: float) -> None:
        """Let an event that was taken out replace the nearest, if it fits better, or as well as one that was made."""
        near, train = self._near(time, time), self.trains[which]
        times = near[which].times
        k = int(np.argmin(np.abs(times - time)))
        if not 0 < k < len(times) - 1 or (near[which].marks[k : k + 2] & SKIPPED).any():
            return
        change = times[k - 1], times[k + 1], np.array([time]), 0
        fit = Fit.at_own_noise(Window(self.space, near), self.noise)
        other = Fit(self._with(near, which, near[which].with_events(*change)), max(fit.noise, self.noise))
        if other.cost < Fit(fit.window, other.noise).cost + _PROOF[0] * (near[which].marks[k] & MADE):
            self.trains[which] = train.with_events(*change)

    def _judge(self, begin: float, end: float) -> Fit:
        """At the noise near a span, where a burst that is not band-limited may leave far more than elsewhere."""
        options = []
        for skirt in dict.fromkeys((self.space.skirt, self._skirt)):
            window = Window(self.space._replace(skirt=skirt), self._near(begin, end))
            fit = Fit.at_own_noise(window, self.noise, robust=True)
            close = (window.ends > begin - self._reach / 8) & (window.ends < end + self._reach / 8)
            worst = np.abs(fit.scores[close]).max(initial=0) / _WORST
            options.append((window, max(fit.noise, fit.spread(close), worst, self.noise)))
        window, noise = options[0 if options[0][1] < _AS_GOOD * options[-1][1] else -1]
        return Fit(window, noise * (_BURST if noise > _BURST * self.noise else 1))

    def _proof(self, edit: Edit) -> float:
        if len(edit.removed) and len(edit.made):
            return _PROOF[1] if len(edit.removed) + len(edit.made) <= 3 else np.inf
        if len(edit.removed):
            return _PROOF[0]
        return _PROOF_OF_GAP if edit.end - edit.begin > 2 * GAP * CELLS * self.space.cell else _PROOF[0]

    def prove(self, which: int, edit: Edit) -> bool:
        """Undo an edit unless it fits far better than what was listed. Returns whether it stays."""
        fit, undo = self._judge(edit.begin, edit.end), (edit.begin, edit.end, edit.removed, 0)
        near = list(fit.window.trains)
        near[which] = near[which].with_events(*undo)

        def gain(space: Space) -> float:
            listed, edited = (Fit(Window(space, trains), fit.noise).cost for trains in (near, fit.window.trains))
            return (listed - edited) / self._proof(edit)

        # A skirt too faint to show can still make up a narrow proof that leaves it out.
        times = gain(fit.window.space)
        if not (stays := times > _AMPLY or (times > 1 and gain(self.space._replace(skirt=self._skirt)) > 1 / _AMPLY)):
            self.trains[which] = self.trains[which].with_events(*undo)
        return stays

    def prove_skip(self, which: int, end: float) -> bool:
        """The same for a skipped interval."""
        train = self.trains[which]
        begin = float(train.times[train.find(end) - 1])
        fit = self._judge(begin, end)
        row = fit.window.row(which, end)
        chance = self._proof(Edit(begin, end, _NONE, _NONE)) * (fit.variances[row] + fit.noise**2)
        if not (stays := fit.residuals[row] ** 2 > chance):
            self.trains[which] = train.with_events(begin, end, _NONE, 0)
        return bool(stays)
