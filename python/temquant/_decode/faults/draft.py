"""Lists of events while they are being repaired."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.fit import Assumptions, Fit, Regression
from temquant._decode.faults.train import MADE, NO_EVENTS, SKIPPED, Train

GAP = 2
"""Nyquist intervals. A longer interval is unusual, and if it does not fit it would ring far around it."""
SIGNIFICANT = 40.0
"""The fall in chi squared that a repair must bring: over 6 standard errors."""

Place = tuple[int, float]
"""The number of a train, and a time. For an interval, that is its end."""


class Edit(NamedTuple):
    """What lies between two events of train `which` that both the list and its repair hold."""

    which: int
    begin: float
    end: float
    removed: Floats
    made: Floats


class Draft:
    """`trains`, which are edited in place, and the `originals` that they were.

    A local fit draws on the events within `reach` seconds, with what is `assumed` and the typical `noise`. Those two
    are estimates that improve as faults are repaired.
    """

    def __init__(
        self, assumed: Assumptions, originals: list[Train], trains: list[Train], reach: float, noise: float
    ) -> None:
        self.originals, self.trains, self.reach = originals, trains, reach
        self.assumed, self.noise, self._stopband = assumed, noise, assumed.stopband

    def fit(self, begin: float, end: float) -> Fit:
        """Of a whole span, with the reconstructor's own transition band. Local fits take their noise from it."""
        regression = Regression(self.assumed._replace(stopband=self._stopband), self.near(begin, end))
        return self.adopt(Fit.at_own_noise(regression, self.noise, robust=True))

    def adopt(self, fit: Fit) -> Fit:
        """Let local fits assume what this one did."""
        self.assumed, self.noise = fit.regression.assumed, fit.noise
        return fit

    def near(self, begin: float, end: float) -> list[Train]:
        return [train.around(begin - self.reach, end + self.reach) for train in self.trains]

    def regression(self, near: Sequence[Train], which: int, train: Train) -> Regression:
        """Of some trains, with another in place of one."""
        return Regression(self.assumed, [*near[:which], train, *near[which + 1 :]])

    def put(self, which: int, begin: float, end: float, times: Floats, marks: Array | int = MADE) -> None:
        """Replace the events between two others."""
        self.trains[which] = self.trains[which].with_events(begin, end, times, marks)

    def skip(self, which: int, end: float, skipped: bool = True) -> None:
        """Leave an interval out of the fits, or take it in again."""
        self.put(which, self.trains[which].before(end), end, NO_EVENTS, SKIPPED if skipped else 0)

    def skips(self, begin: float, end: float) -> list[Place]:
        """The skipped intervals that end in a span, but for those that are too long to fit at all."""
        return [
            (which, time)
            for which, train in enumerate(self.trains)
            for time in train.times[train.skipped].tolist()
            if begin < time <= end and time - train.before(time) <= self.assumed.longest
        ]

    def edits(self, begin: float, end: float) -> list[Edit]:
        """Those that end after `begin`, and at `end` at the latest, train by train."""
        edits = []
        for which, (original, train) in enumerate(zip(self.originals, self.trains, strict=True)):
            old, new = original.times, train.times
            if np.array_equal(old, new):
                continue
            in_new = np.flatnonzero(train.listed)
            in_old = old.searchsorted(new[in_new])
            for n in np.flatnonzero((np.diff(in_new) > 1) | (np.diff(in_old) > 1)).tolist():
                first, last = in_old[n : n + 2]
                if begin < old[last] <= end:
                    made = new[in_new[n] + 1 : in_new[n + 1]]
                    edits.append(Edit(which, float(old[first]), float(old[last]), old[first + 1 : last], made))
        return edits
