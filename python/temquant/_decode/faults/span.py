"""Takes one span of the lists through the check: detect, repair, verify, and measure what is left."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from temquant._decode.faults.detect import sharpened, suspect_stretches, suspects, unchecked
from temquant._decode.faults.draft import GAP, Draft, Place
from temquant._decode.faults.findings import Findings
from temquant._decode.faults.fit import Fit
from temquant._decode.faults.repair import rebuild_stretch, refine, repair_interval
from temquant._decode.faults.residual import better_machine, measure_residual
from temquant._decode.faults.verify import verify_edits, verify_skips

_ROUNDS = 12
"""Of repairs in one span. Each takes the worst suspect of each neighbourhood; the last two only rebuild stretches."""
_MISFIT = 0.35
"""Charges from which an interval that cannot be repaired is named. A steep edge of the signal leaves up to 0.3."""


class TryBudget:
    """Bounds the time spent on a list that never fits. It counts tries to repair one interval."""

    def __init__(self) -> None:
        self._left = self._full = 1000.0

    def earn(self, intervals: int = 0, repairs: int = 0) -> None:
        """For intervals that were checked, and for repairs that passed."""
        self._left = min(self._left + intervals / 500 + 8 * repairs, self._full)

    def spend(self, repair: Callable[[Draft, int, float], bool], draft: Draft, at: Iterable[Place], tries: int) -> bool:
        """On a repair that counts for so many tries, at each place. Returns whether anything changed."""
        changed = False
        for which, time in at:
            if self._left >= tries:
                self._left -= tries
                changed |= repair(draft, which, time)
        return changed


@dataclass
class SpanChecker:
    """Adds to `findings`. They name a place by its time since `epoch`, in so many `digits`, and its list's name."""

    findings: Findings
    names: Sequence[str]
    epoch: float
    digits: int
    repairing: bool

    def __post_init__(self) -> None:
        self._budget = TryBudget()

    def check(self, draft: Draft, begin: float, first: float, end: float, closely: bool) -> None:
        """The intervals that end after `begin`, and at `end` at the latest. The earliest ends at `first`."""
        fit = draft.fit(first, end)
        if places := list(unchecked(draft, fit, begin, end)):
            for place in places:
                draft.skip(*place)
            fit = draft.fit(first, end)
        self._budget.earn(intervals=len(fit.residuals))
        for number in range(_ROUNDS if self.repairing else 0):
            if not self._repair(draft, fit, begin, end, singly=number < _ROUNDS - 2):
                break
            for edit in draft.edits(begin, np.inf):
                refine(draft, edit)
            fit = draft.fit(first, end)
        if draft.skips(begin, end) or draft.edits(begin, end):
            self._verify(draft, begin, end)
            fit = draft.fit(first, end)
        self._measure(draft, fit, begin, end, closely)

    def _repair(self, draft: Draft, fit: Fit, begin: float, end: float, singly: bool) -> bool:
        """One round: single intervals, or else whole stretches. Returns whether anything changed."""
        fit = draft.adopt(sharpened(draft, fit, begin, end))
        places = [(which, time) for which, time in suspects(draft, fit) if time > begin] + draft.skips(begin, end)
        if singly and self._budget.spend(repair_interval, draft, places, tries=1):
            return True
        return self._budget.spend(rebuild_stretch, draft, suspect_stretches(draft, fit, begin), tries=10)

    def _verify(self, draft: Draft, begin: float, end: float) -> None:
        for edit in draft.edits(begin, end):
            refine(draft, edit)
        for edit in verify_edits(draft, begin, end):
            self._budget.earn(repairs=1)
            times = edit.removed if len(edit.removed) else edit.made
            self.findings.add_repair(self._where(edit.which, times[0], times[-1]), len(edit.made), len(edit.removed))
        verify_skips(draft, begin, end)

    def _measure(self, draft: Draft, fit: Fit, begin: float, end: float, closely: bool) -> None:
        lone = len(draft.trains) == 1
        if not fit.agrees_with(fit.spread()):  # its noise was the median's, which overlooks outliers
            fit = Fit.at_own_noise(fit.regression, fit.spread())
        measure_residual(fit, begin, end, self.findings, closely or not lone)
        if lone and begin == -np.inf and self.findings.excess:
            self.findings.hint = better_machine(fit)
        for which, time in draft.skips(begin, end):
            start, charges = draft.trains[which].before(time), fit.misfits[fit.regression.row(which, time)]
            if lone and time - start > GAP * draft.assumed.nyquist:
                continue  # it stays a gap
            if lone or abs(charges) < _MISFIT:  # the signal may be to blame, and no other machine saw it
                draft.skip(which, time, False)
            if abs(charges) >= _MISFIT:
                self.findings.add_misfit(self._where(which, start, time), charges)

    def _where(self, which: int, begin: float, end: float) -> str:
        first, last = (f"{self.epoch + time:.{self.digits}f} s" for time in (begin, end))
        return (f"at {first}" if first == last else f"from {first} to {last}") + self.names[which]
