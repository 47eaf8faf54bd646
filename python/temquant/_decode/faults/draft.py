"""Lists of events while they are being repaired, and the fits that repairs and their proofs share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats
from temquant._decode.faults.findings import SHARP
from temquant._decode.faults.firing import Phase
from temquant._decode.faults.fit import Fit, Space, Window
from temquant._decode.faults.train import MADE, SKIPPED, Train

SUSPECT = 0.25
"""Charges. One of the two halves that a spurious event leaves is off by at least half a charge."""
HIDDEN = 0.02
"""Charges. Misses that lie close together pass for a dip in the signal, and may leave as little as this."""
GAP = 2
"""Nyquist intervals. A longer interval is unusual, and if it does not fit it would ring far around it."""
LEAD = 3.5
"""Standard errors at which a suspect is worth a try."""
PROOF, MIXED_PROOF = 40.0, 100.0
"""The fall in chi squared that a repair must bring: over 6 standard errors. One that both takes events out and puts
others in could also mimic a step in the signal, and needs 10."""
AS_GOOD = 1.5
"""The most that leaving the skirt out may raise the residual."""
_AMPLE = 0.02
"""With this much freedom in every interval, a fault shows whatever the skirt."""
_MOST_EVENTS = 512
"""That one repair may put in."""
_DOUBT = (0.75, 0.03)
"""The standard error of a count of missed events may be this many events, or this share of them."""
NO_EVENTS = np.zeros(0)


class Edit(NamedTuple):
    """What lies between two events that both the list and its repair hold."""

    begin: float
    end: float
    removed: Floats
    made: Floats


class Draft:
    """`trains`, which were `originals`. A local fit draws on the events within `reach` seconds."""

    def __init__(self, space: Space, originals: list[Train], trains: list[Train], reach: float, noise: float) -> None:
        self.space, self.originals, self.trains, self.noise = space, originals, trains, noise
        self.reach, self.skirt = reach, space.skirt

    def near(self, begin: float, end: float) -> list[Train]:
        return [train.around(begin - self.reach, end + self.reach) for train in self.trains]

    def window_with(self, near: list[Train], which: int, train: Train) -> Window:
        return Window(self.space, [*near[:which], train, *near[which + 1 :]])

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

    def fit(self, begin: float, end: float) -> Fit:
        """Of a span, at its typical noise, with the reconstructor's own skirt above the band."""
        window = Window(self.space._replace(skirt=self.skirt), self.near(begin, end))
        fit = Fit.at_own_noise(window, self.noise, robust=True)
        self.noise, self.space = fit.noise, window.space
        return fit

    def sharpened(self, fit: Fit, begin: float, end: float) -> Fit:
        """Without the skirt, if the signal allows it and it matters: a fault in a long interval then has less cover."""
        inner = (fit.window.used > 0) & (fit.window.ends > begin) & (fit.window.ends <= end)
        if fit.freedom[inner].min(initial=1) > _AMPLE and not any(self.suspects(fit, HIDDEN, PROOF**0.5)):
            return fit
        space = self.space._replace(skirt=min(SHARP, self.skirt))
        sharp = Fit.at_own_noise(Window(space, fit.window.trains), fit.noise, robust=True)
        if sharp.noise > AS_GOOD * fit.noise and sharp.spread() > AS_GOOD * fit.spread():
            return fit
        self.noise, self.space = sharp.noise, space
        return sharp

    def doubt_sharpness(self, fit: Fit) -> None:
        """Take the skirt back if the repaired span shows any signal there, which could pass for a fault."""
        if self.space.skirt != self.skirt:
            sharp = Fit(Window(self.space, fit.window.trains), fit.noise)
            if sharp.spread() > AS_GOOD * max(fit.spread(), self.space.least_noise / 4):
                self.space, self.noise = fit.window.space, fit.noise

    def suspects(self, fit: Fit, size: float = SUSPECT, lead: float = LEAD) -> Iterator[tuple[int, float]]:
        """Trains and ends of suspect intervals, worst first, without those that a worse one nearby may explain."""
        window, scores = fit.window, np.abs(fit.scores)
        rows = np.flatnonzero((np.abs(fit.misfits) > size) & (scores > lead * fit.noise))
        taken: set[int] = set()
        for row in rows[np.argsort(-scores[rows])].tolist():
            place = int(window.ends[row] // (self.reach / 16))
            if not taken & {place - 1, place, place + 1}:
                taken.add(place)
                yield window.train_of(row), float(window.ends[row])

    def blind(self, near: list[Train], which: int, begin: float, end: float) -> Iterator[Window]:
        """Without the intervals between two events. An ASDM may have changed its sign there or not, so it has two."""
        for stand_ins in range(1 + near[which].machine.alternating):
            times = np.linspace(begin, end, stand_ins + 2)[1:-1]
            yield self.window_with(near, which, near[which].with_events(begin, end, times, MADE | SKIPPED))

    def refills(self, near: list[Train], which: int, begin: float, end: float, noise: float) -> Iterator[Floats]:
        """The events that the machine may have fired between two others, by the fit that ignores that span."""
        train = near[which]
        machine, counts = train.machine, {len(train.times[train.between(begin, end)])}
        if (train.marks[train.between(begin, end)] & MADE == 0).any() or train.marks[train.find(end)] & SKIPPED:
            counts = set()
        for stand_ins, window in enumerate(self.blind(near, which, begin, end)):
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

    def place(self, near: list[Train], which: int, begin: float, end: float, times: Floats, noise: float) -> Fit:
        """Move the events between two others to where chi squared is least."""
        first, count = near[which].find(begin), len(times)
        for _ in range(8):
            fit = Fit(self.window_with(near, which, near[which].with_events(begin, end, times)), noise)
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
