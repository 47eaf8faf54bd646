"""What the intervals of repaired lists show without a fit: their extremes, gaps and sparse stretches."""

from collections.abc import Sequence

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.settings import MAX_INTERVAL, EncoderSettings
from temquant._core.sparsity import Sparsity
from temquant._core.validation import with_unit
from temquant._machines.equations import Machine

_LISTED = 10
"""Gaps that are named one by one."""
_TOO_MANY = 0.1
"""The share of intervals that are too short, from which it is the settings that are wrong, and not some events."""


class Census:
    """Of the lists of some `machines`, with their `names`. Times are in seconds since `epoch`.

    Attributes
    ----------
    intervals, gaps : int
        How many there are. A gap is no interval.
    peak : float
        The largest amplitude that an interval shows.
    longest, last : float
        The longest interval, and the last event.
    """

    def __init__(
        self, machines: Sequence[Machine], settings: EncoderSettings, names: Sequence[str], epoch: float
    ) -> None:
        self._machines, self._nyquist, self._names, self._epoch = machines, settings.nyquist_interval, names, epoch
        self.sparsity, self._gap_notes = Sparsity(settings), list[str]()
        self.intervals = self.gaps = self._too_short = 0
        self.peak = self.longest = self.last = 0.0
        self._lasts, self._waiting = [np.zeros(0)] * len(machines), np.zeros(0)

    def add(self, pieces: Sequence[tuple[Floats, Array]], final: bool) -> None:
        """For each machine, its next times, and whether a gap comes before each."""
        for which, (new, gaps) in enumerate(pieces):
            times = np.concatenate([self._lasts[which], new])
            self._add_times(which, times, gaps if len(self._lasts[which]) else gaps[1:])
            self._lasts[which] = times[-1:]
        if len(pieces) > 1:  # the machines' events in one order, as far as the next span cannot add to them
            waiting = np.sort(np.concatenate([self._waiting, *(times for times, _ in pieces)]))
            safe = np.inf if final else waiting[-1:].sum() - 4 * MAX_INTERVAL * self._nyquist
            ready = max(int(waiting.searchsorted(safe)), 1)
            self._add_run(waiting[:ready])
            self._waiting = waiting[ready - 1 :]

    def _add_times(self, which: int, times: Floats, gaps: Array) -> None:
        machine, intervals = self._machines[which], np.diff(times)
        for n in np.flatnonzero(gaps)[: _LISTED - len(self._gap_notes)].tolist():
            self._gap_notes.append(self._describe_gap(which, times[n], intervals[n]))
        intervals, shortest = intervals[~gaps], machine.interval(machine.bias)
        self.gaps += int(gaps.sum())
        self.intervals += len(intervals)
        self._too_short += int(np.count_nonzero(intervals < shortest))
        if len(intervals):
            extremes = np.maximum([intervals.min(), intervals.max()], shortest)
            self.peak = max(self.peak, float(machine.input_levels(machine.amplitude(extremes)).max()))
            self.longest, self.last = max(self.longest, float(extremes[1])), max(self.last, float(times[-1]))
        if len(self._machines) == 1:
            for run in np.split(times, np.flatnonzero(gaps) + 1):
                self._add_run(run)

    def _add_run(self, times: Floats) -> None:
        self.sparsity.add(np.diff(times), self._epoch + times[:1].sum())

    def _describe_gap(self, which: int, time: float, interval: float) -> str:
        if len(self._machines) > 1:
            effect = "it is left out"
        elif self._machines[which].alternating:
            effect = "the signal is left at zero there, and may be upside down after it"
        else:
            effect = "the signal is left at zero there"
        return (
            f"a gap of {with_unit(interval, 's')} at {self._epoch + time:.9g} s{self._names[which]} is beyond the "
            f"Nyquist limit of {with_unit(self._nyquist, 's')}, and its events cannot be counted; {effect}"
        )

    @property
    def contradicts_machines(self) -> bool:
        return self._too_short > _TOO_MANY * self.intervals

    @property
    def notes(self) -> list[str]:
        notes = list(self._gap_notes)
        if self.gaps > _LISTED:
            notes.append(f"in all, there are {self.gaps} gaps")
        if self._too_short:
            notes.append(
                f"{self._too_short} of {self.intervals} intervals are so short that they need a signal larger than the "
                "bias; check the unit of time, the clock and the threshold, and look for spurious events"
            )
        return notes
