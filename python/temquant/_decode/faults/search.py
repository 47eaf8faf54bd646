"""Goes through lists of events span by span, in bounded memory: fit, repair, and measure what is left."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from temquant._core.band import band_of
from temquant._core.buffers import Array, Floats
from temquant._decode.ensemble import Ensemble
from temquant._decode.faults.draft import GAP
from temquant._decode.faults.findings import Findings
from temquant._decode.faults.fit import CELLS, Fit, Space, Window
from temquant._decode.faults.proof import prove, prove_skip
from temquant._decode.faults.repair import Repairer
from temquant._decode.faults.residual import better_machine, measure_residual
from temquant._decode.faults.train import MADE, SKIPPED, Train

_SPAN = (2048, 16384)
"""Cells and events, whichever is less, that are fitted at once."""
_REACH = (64, 160)
"""The same, on each side of a repair. More changes a leverage by under a percent."""
_LEAST_NOISE = 1e-4
"""Peaks times cells: the level that the prior allows outside the band."""
_ROUNDING = 3e-7
"""Charges: a few times the rounding of a float32 interval."""
_ROUNDS = 12
"""Of repairs in one span. Each round takes the worst suspect of each neighbourhood."""
_CREDIT = (1000.0, 0.002, 8)
"""Tries: at first, for each event, and for each proven repair. They bound the time spent on a list that never fits."""
_REBUILD = 10
"""The tries that rebuilding a stretch counts for, as it takes that much longer."""
_MISFIT = 0.35
"""Charges from which an interval that cannot be repaired is named. A steep edge of the signal leaves up to 0.3."""
_SAMPLED = (16, 64)
"""The first so many spans, and then one in so many, are looked at closely. Without repairs, only they are fitted."""
_NO_FREEDOM = 1e-3
"""1 - leverage, ten times what rounding leaves of it."""

Piece = tuple[Floats, Array]
"""Times, and for each whether the interval before it is a gap."""


class Search:
    """Iterates, span by span, a `Piece` for each machine. `findings` are complete at the end.

    Each list gives blocks of rising times in seconds since `epoch`. `CheckedEvents` explains the rest.
    """

    def __init__(
        self,
        lists: Sequence[Iterable[Floats]],
        ensemble: Ensemble,
        findings: Findings,
        polarities: Sequence[int | None],
        names: Sequence[str],
        epoch: float,
        repair: bool,
    ) -> None:
        settings, machines, self._epoch = ensemble.settings, ensemble.machines, epoch
        self._lists, self._findings, self._names, self._repair = [iter(x) for x in lists], findings, names, repair
        self._nyquist, self._polarities = settings.nyquist_interval, polarities
        cell, slowest = self._nyquist / CELLS, max(float(machine.interval(0.0)) for machine in machines)
        width = 128 if slowest > 12 * cell else 64 if slowest > 4 * cell or settings.events_per_nyquist < 2 else 32
        self._space = Space(
            cell, band_of(replace(settings, samp_rate=8 * settings.bandwidth, max_delay=None)).skirt, width, 1.0, 0.0
        )
        self._originals = [
            Train(machine, np.zeros(0), np.zeros(0, np.uint8), 1 if polarity is None else polarity)
            for machine, polarity in zip(machines, polarities, strict=True)
        ]
        self._trains, self._begun = list(self._originals), [0] * len(machines)
        self._mean, self._noise, self._credit = settings.mean_interval, 0.0, _CREDIT[0]
        self._peak = settings.peak * ensemble.peak_given
        self._spans = 0

    def __iter__(self) -> Iterator[list[Piece]]:
        for which in range(len(self._trains)):
            while len(self._trains[which].times) < _REACH[1] and self._read(which):
                pass
        rates = [1 / np.median(np.diff(t.times[: _REACH[1]])) for t in self._trains if len(t.times) > 1]
        self._mean = min(self._mean, 1 / sum(rates)) if rates else self._mean
        span, self._reach = (min(n * self._space.cell, events * self._mean) for n, events in (_SPAN, _REACH))
        self._reach *= max(1, self._space.width // 64)
        margin, done = 2 * self._reach + self._space.longest, -np.inf
        self._open()
        while later := [time for t in self._trains for time in t.times[t.times.searchsorted(done, "right") :][:1]]:
            begin, end = done, min(later) + span
            for which in range(len(self._trains)):
                while not (self._trains[which].times[-1:] > end + margin).any() and self._read(which):
                    pass
            if self._repair or self._sampled:
                self._examine(begin, min(later), end)
            yield self._release(end - margin)
            done, self._spans = end, self._spans + 1
        yield self._release(np.inf)

    @property
    def _sampled(self) -> bool:
        return self._spans < _SAMPLED[0] or not self._spans % _SAMPLED[1]

    def _read(self, which: int) -> bool:
        if (block := next(self._lists[which], None)) is None:
            return False
        lengths = np.diff(block, prepend=self._trains[which].times[-1] if len(self._trains[which].times) else block[:1])
        marks = np.where(lengths > self._space.longest, SKIPPED, 0).astype(np.uint8)
        for trains in (self._originals, self._trains):
            train = trains[which]
            trains[which] = train._replace(times=np.append(train.times, block), marks=np.append(train.marks, marks))
        return True

    def _release(self, before: float) -> list[Piece]:
        """Give up the events before a time. The last listed one stays too, to begin the next interval."""
        pieces = []
        for which, train in enumerate(self._trains):
            listed = np.flatnonzero(train.marks[: train.find(before)] & MADE == 0)
            last = int(listed[-1]) if len(listed) else 0
            new = slice(self._begun[which], last + 1 if len(listed) else 0)
            pieces.append((train.times[new], train.marks[new] & SKIPPED > 0))
            self._begun[which] |= len(listed) > 0
            if last:
                self._trains[which] = train.cut(last)
                self._originals[which] = self._originals[which].cut(self._originals[which].find(train.times[last]))
        return pieces

    def _repairer(self, begin: float, end: float) -> Repairer | None:
        """With a prior that allows the largest signal that the span's intervals show; None if it has none."""
        trains = [train.around(begin - self._reach, end + self._reach) for train in self._trains]
        if not (peak := max((t.level(self._peak) for t in trains if (t.marks[1:] & SKIPPED == 0).any()), default=0.0)):
            return None
        least = max(_LEAST_NOISE * peak * min(self._space.cell, self._mean), _ROUNDING * trains[0].machine.charge)
        space = self._space._replace(peak=peak, least_noise=least)
        return Repairer(space, self._originals, self._trains, self._reach, max(self._noise, least))

    def _open(self) -> None:
        """At t = 0 a machine starts: no reset time passes, and an ASDM is half way. So that instant is no event."""
        for which, train in enumerate(self._trains):
            if len(train.times) < 3:
                continue
            if self._epoch == train.times[0] == 0 and (train.machine.reset_time or self._half_way(which, train.cut(1))):
                self._trains[which] = self._originals[which] = train.cut(1)._replace(polarity=train.polarity)
            elif train.machine.alternating and self._polarities[which] is None:
                self._findings.sign_doubted |= not self._half_way(which, train)

    def _half_way(self, which: int, train: Train) -> bool:
        """Whether an ASDM that started at t = 0 would fire the train's first event when it did."""
        if not (train.machine.alternating and not self._epoch and 0 < train.times[0] < self._space.longest):
            return False
        if (repairer := self._repairer(0.0, 0.0)) is None:
            return False
        trains = [other.around(0, self._reach) for other in self._trains]
        train = train.around(0, self._reach)
        marks = np.r_[0, SKIPPED, train.marks[1:]].astype(np.uint8)
        trains[which] = Train(train.machine, np.r_[0, train.times], marks, 1 - train.polarity)
        fit = Fit.at_own_noise(window := Window(repairer.space, trains), 0.0, robust=True)
        row = window.firsts[which]
        return bool(abs(fit.misfits[row] - 0.5) < min(0.45, 0.1 + 4 * fit.variances[row] ** 0.5 / train.machine.charge))

    def _examine(self, begin: float, first: float, end: float) -> None:
        """The intervals that end after `begin`, and at `end` at the latest. The earliest ends at `first`."""
        if (repairer := self._repairer(first, end)) is None:
            return
        fit = repairer.fit(first, end)
        if self._set_aside(fit, begin, end):
            fit = repairer.fit(first, end)
        self._credit = min(self._credit + _CREDIT[1] * len(fit.residuals), _CREDIT[0])
        for number in range(_ROUNDS if self._repair else 0):
            sharp = repairer.sharpened(fit, begin, end)
            tries = [(w, time) for w, time in [*repairer.suspects(sharp), *self._skipped(begin, end)] if time > begin]
            eager = number < _ROUNDS - 2 and self._try(repairer.attempt, tries, 1)
            if not eager and not self._try(repairer.rebuild, repairer.leftovers(sharp, begin), _REBUILD):
                break
            self._refine(repairer, begin, np.inf)
            fit = repairer.fit(first, end)
        if self._skipped(begin, end) or any(repairer.edits(which, begin, end) for which in range(len(self._trains))):
            repairer.doubt_sharpness(fit)
            self._conclude(repairer, begin, end)
            fit = repairer.fit(first, end)
        if not 0.7 < max(fit.spread(), repairer.space.least_noise) / fit.noise < 1.4:
            fit = Fit.at_own_noise(fit.window, fit.spread())
        measure_residual(fit, begin, end, self._findings, self._sampled or len(self._trains) > 1)
        self._noise = repairer.noise
        if begin == -np.inf and self._findings.excess and len(self._trains) == 1:
            self._findings.hint = better_machine(fit)
        for which, time in self._skipped(begin, end):
            self._judge_skip(fit, which, time)

    def _set_aside(self, fit: Fit, begin: float, end: float) -> bool:
        """Skip intervals, far longer than those around, that the fit follows so closely that they leave no residual."""
        window, found = fit.window, False
        rows = np.flatnonzero((fit.freedom < _NO_FREEDOM) & (window.ends > begin) & (window.ends <= end))
        for row in rows[window.used[rows] > 0].tolist():
            train = self._trains[which := window.train_of(row)]
            k = train.find(window.ends[row])
            first, last = train.times[k - 1 : k + 1]
            others = np.sort(np.diff(train.times[max(k - 3, 0) : k + 3]))
            if last - first > GAP * max(self._nyquist, train.machine.interval(0.0), others[len(others) // 2]):
                self._trains[which], found = train.with_events(first, last, np.zeros(0), SKIPPED), True
        return found

    def _try(self, repair: Callable[[int, float], bool], places: list[tuple[int, float]], price: int) -> bool:
        changed = False
        for place in places:
            if self._credit >= price:
                self._credit -= price
                changed |= repair(*place)
        return changed

    def _skipped(self, begin: float, end: float) -> list[tuple[int, float]]:
        """The trains and ends of skipped intervals, but for those that are too long to fit at all."""
        return [
            (which, float(train.times[k]))
            for which, train in enumerate(self._trains)
            for k in np.flatnonzero(train.marks & SKIPPED).tolist()
            if begin < train.times[k] <= end and train.times[k] - train.times[k - 1] <= self._space.longest
        ]

    def _refine(self, repairer: Repairer, begin: float, end: float) -> None:
        for which in range(len(self._trains)):
            for edit in repairer.edits(which, begin, end):
                repairer.refine(which, edit)

    def _conclude(self, repairer: Repairer, begin: float, end: float) -> None:
        """Keep the repairs that prove themselves."""
        self._refine(repairer, begin, end)
        for which in range(len(self._trains)):
            edits = repairer.edits(which, begin, end)
            proven = [prove(repairer, which, edit) for edit in edits]
            for n, edit in enumerate(edits):
                # A false repair right after this one may have been all that bore it out.
                leaned = n + 1 < len(edits) and not proven[n + 1] and edits[n + 1].begin < edit.end + self._nyquist
                if proven[n] and (not leaned or prove(repairer, which, edit)):
                    self._credit += _CREDIT[2]
                    times = edit.removed if len(edit.removed) else edit.made
                    self._findings.add_repair(self._where(which, times), len(edit.made), len(edit.removed))
        for which, time in self._skipped(begin, end):
            prove_skip(repairer, which, time)

    def _where(self, which: int, times: Floats) -> str:
        digits = max(0, 3 - int(np.floor(np.log10(self._mean))))
        first, last = (f"{self._epoch + time:.{digits}f} s" for time in (times[0], times[-1]))
        return (f"at {first}" if first == last else f"from {first} to {last}") + self._names[which]

    def _judge_skip(self, fit: Fit, which: int, end: float) -> None:
        """A long interval that does not fit stays a gap. A short one stays in, since the signal may be to blame."""
        train = self._trains[which]
        begin = float(train.times[train.find(end) - 1])
        charges, lone = fit.misfits[fit.window.row(which, end)], len(self._trains) == 1
        if lone and end - begin > GAP * self._nyquist:
            return
        if lone or abs(charges) < _MISFIT:
            self._trains[which] = train.with_events(begin, end, np.zeros(0), 0)
        if abs(charges) >= _MISFIT:
            self._findings.add_misfit(self._where(which, np.array([begin, end])), charges)
