"""Goes through lists of events span by span, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from temquant._core.band import band_of
from temquant._core.buffers import Array, Floats
from temquant._decode.ensemble import Ensemble
from temquant._decode.faults.draft import Draft
from temquant._decode.faults.findings import Findings
from temquant._decode.faults.fit import Assumptions, Fit
from temquant._decode.faults.least_squares import CELLS
from temquant._decode.faults.span import SpanChecker
from temquant._decode.faults.train import NO_EVENTS, SKIPPED, Train

_SPAN = (2048, 16384)
"""Cells and events, whichever is less, that are fitted at once."""
_REACH = (64, 160)
"""The same, on each side of a repair. More changes a leverage by under a percent."""
_LEAST_NOISE = 1e-4
"""Peaks times cells: the level that the prior allows outside the band."""
_ROUNDING = 3e-7
"""Charges: a few times the rounding of a float32 interval."""
_SAMPLED = (16, 64)
"""The first so many spans, and then one in so many, are looked at closely. Without repairs, only they are fitted."""

Piece = tuple[Floats, Array]
"""Times, and for each whether the interval before it is a gap."""


def _assumptions(ensemble: Ensemble) -> Assumptions:
    """With a band matrix that is wide enough for the slowest machine's intervals, and for several of them in one."""
    settings = ensemble.settings
    cells = max(float(machine.interval(0.0)) for machine in ensemble.machines) * CELLS / settings.nyquist_interval
    width = 32
    if cells > 12:
        width = 128
    elif cells > 4 or settings.events_per_nyquist < 2:
        width = 64
    band = band_of(replace(settings, samp_rate=8 * settings.bandwidth, max_delay=None))
    return Assumptions(settings.nyquist_interval, band.transition_end, width)


class FaultScan:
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
        self._lists, self._assumed, self._noise = [iter(own) for own in lists], _assumptions(ensemble), 0.0
        self._stated_peak = ensemble.settings.peak if ensemble.peak_given else 0.0
        self._originals = [
            Train(machine, NO_EVENTS, np.zeros(0, np.uint8), 1 if polarity is None else polarity)
            for machine, polarity in zip(ensemble.machines, polarities, strict=True)
        ]
        self._trains, self._begun = list(self._originals), [False] * len(lists)
        self._mean = min(ensemble.settings.mean_interval, self._read_opening())
        self._span, self._reach = (min(n * self._assumed.cell, events * self._mean) for n, events in (_SPAN, _REACH))
        self._reach *= max(1, self._assumed.width // 64)
        self._checker = SpanChecker(findings, names, epoch, max(0, 3 - int(np.floor(np.log10(self._mean)))), repair)
        for which, polarity in enumerate(polarities):
            self._check_start(which, polarity is not None)

    def __iter__(self) -> Iterator[list[Piece]]:
        margin, begin, number = 2 * self._reach + self._assumed.longest, -np.inf, 0
        while later := [time for t in self._trains for time in t.times[t.times.searchsorted(begin, "right") :][:1]]:
            first, end = min(later), min(later) + self._span
            for which in range(len(self._trains)):
                while not (self._trains[which].times[-1:] > end + margin).any() and self._read(which):
                    pass
            sampled = number < _SAMPLED[0] or not number % _SAMPLED[1]
            if (self._checker.repairing or sampled) and (draft := self._draft(first, end)):
                self._checker.check(draft, begin, first, end, sampled)
                self._noise = draft.noise
            yield [self._release(which, end - margin) for which in range(len(self._trains))]
            begin, number = end, number + 1
        yield [self._release(which, np.inf) for which in range(len(self._trains))]

    def _read(self, which: int) -> bool:
        """Add a list's next block. Returns whether there was one."""
        if (block := next(self._lists[which], None)) is None:
            return False
        lengths = np.diff(block, prepend=self._trains[which].times[-1] if len(self._trains[which].times) else block[:1])
        marks = np.where(lengths > self._assumed.longest, SKIPPED, 0).astype(np.uint8)
        for trains in (self._originals, self._trains):
            train = trains[which]
            trains[which] = train._replace(times=np.append(train.times, block), marks=np.append(train.marks, marks))
        return True

    def _read_opening(self) -> float:
        """Returns the typical seconds from one event of any list to the next, or infinity if none has an interval."""
        for which in range(len(self._trains)):
            while len(self._trains[which].times) < _REACH[1] and self._read(which):
                pass
        rates = [1 / np.median(np.diff(t.times[: _REACH[1]])) for t in self._trains if len(t.times) > 1]
        return float(1 / sum(rates)) if rates else np.inf

    def _release(self, which: int, before: float) -> Piece:
        """Give up a train's events before a time. The last listed one stays too, to begin the next interval."""
        train, original = self._trains[which], self._originals[which]
        listed = np.flatnonzero(train.listed[: train.find(before)])
        if not len(listed):
            return NO_EVENTS, np.zeros(0, bool)
        last = int(listed[-1])
        new = train.cut(1 if self._begun[which] else 0, last + 1)
        self._trains[which], self._originals[which] = train.cut(last), original.cut(original.find(train.times[last]))
        self._begun[which] = True
        return new.times, new.skipped

    def _draft(self, begin: float, end: float) -> Draft | None:
        """With a prior that allows the largest signal that the span's intervals show; None if it has none."""
        trains = [train.around(begin - self._reach, end + self._reach) for train in self._trains]
        peaks = [train.peak(self._stated_peak) for train in trains if not train.skipped[1:].all()]
        if not peaks:
            return None
        peak, charge = max(peaks), trains[0].machine.charge
        least = max(_LEAST_NOISE * peak * min(self._assumed.cell, self._mean), _ROUNDING * charge)
        assumed = self._assumed._replace(peak=peak, least_noise=least)
        return Draft(assumed, self._originals, self._trains, self._reach, max(self._noise, least))

    def _check_start(self, which: int, polarity_given: bool) -> None:
        """At t = 0 a machine starts: no reset time passes, and an ASDM is half way. So that instant is no event."""
        train = self._trains[which]
        if len(train.times) < 3:
            return
        lists_zero = self._checker.epoch == train.times[0] == 0
        if lists_zero and (train.machine.reset_time or self._starts_half_way(which, train.cut(1))):
            self._trains[which] = self._originals[which] = train.cut(1)._replace(polarity=train.polarity)
        elif train.machine.alternating and not polarity_given and not self._starts_half_way(which, train):
            self._checker.findings.sign_doubted = True

    def _starts_half_way(self, which: int, train: Train) -> bool:
        """Whether an ASDM that started at t = 0 would fire the train's first event when it did."""
        if not train.machine.alternating or self._checker.epoch or not 0 < train.times[0] < self._assumed.longest:
            return False
        if (draft := self._draft(0.0, 0.0)) is None:
            return False
        train = train.around(0, self._reach)
        marks = np.r_[0, SKIPPED, train.marks[1:]].astype(np.uint8)
        from_zero = Train(train.machine, np.r_[0, train.times], marks, 1 - train.polarity)
        fit = Fit.at_own_noise(draft.regression(draft.near(0.0, 0.0), which, from_zero), 0.0, robust=True)
        row = fit.regression.firsts[which]
        return bool(abs(fit.misfits[row] - 0.5) < min(0.45, 0.1 + 4 * fit.variances[row] ** 0.5 / train.machine.charge))
