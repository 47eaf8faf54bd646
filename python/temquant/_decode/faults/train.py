"""One machine's events, and what their intervals measure.

This is where the fit meets the machine's equation: interval n measures z times the signal's leaky integral from
`starts`[n] to times[n + 1], and found it to be `measured`[n].
"""

from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._machines.equations import Machine

MADE, SKIPPED = 1, 2
"""Marks of an event: it was put in by a repair; the interval that it ends is left out of the fit."""
NO_EVENTS = np.zeros(0)


class Train(NamedTuple):
    """Rising times in seconds, and a mark for each. `polarity` is that of the first interval, as in a `Frame`."""

    machine: Machine
    times: Floats
    marks: Array
    polarity: int

    @property
    def listed(self) -> Array:
        """For each event, whether the list held it."""
        return self.marks & MADE == 0

    @property
    def skipped(self) -> Array:
        """For each event, whether the interval that it ends is left out of the fit."""
        return self.marks & SKIPPED > 0

    def find(self, time: float) -> int:
        """The index of the first event at or after a time."""
        return int(self.times.searchsorted(time))

    def before(self, time: float) -> float:
        """The last event before a time."""
        return float(self.times[self.find(time) - 1])

    def cut(self, first: int, stop: int | None = None) -> "Train":
        return Train(self.machine, self.times[first:stop], self.marks[first:stop], (self.polarity + first) & 1)

    def around(self, begin: float, end: float) -> "Train":
        """The intervals that overlap a span, less any at its ends that is skipped."""
        first, stop = max(self.find(begin) - 1, 0), min(self.find(end) + 1, len(self.times))
        if stop - first > 1 and self.times[first] < begin and self.marks[first + 1] & SKIPPED:
            first += 1
        if stop > first and self.times[stop - 1] > end and self.marks[stop - 1] & SKIPPED:
            stop -= 1
        return self.cut(first, stop if stop - first > 1 else first)  # a lone event may lie far off

    def between(self, begin: float, end: float) -> slice:
        """The events strictly between two of them."""
        return slice(self.find(begin) + 1, self.find(end))

    def with_events(self, begin: float, end: float, times: Floats, marks: Array | int = MADE) -> "Train":
        """With other events between those at `begin` and `end`. If `marks` is one number, it may skip them all."""
        inside, skip = self.between(begin, end), marks & SKIPPED if isinstance(marks, int) else 0
        new = np.empty(len(times) + 1, np.uint8)
        new[:-1], new[-1] = marks, self.marks[inside.stop] & MADE | skip
        return self._replace(
            times=np.concatenate([self.times[: inside.start], times, self.times[inside.stop :]]),
            marks=np.concatenate([self.marks[: inside.start], new, self.marks[inside.stop + 1 :]]),
        )

    def signs(self) -> Floats:
        """z of each interval."""
        return self.machine.signs(self.polarity, max(len(self.times) - 1, 0))

    def sign_after(self, time: float) -> float:
        """z of the interval that begins at an event."""
        return -1.0 if self.machine.polarity_after(self.polarity, self.find(time)) else 1.0

    def starts(self) -> Floats:
        """When each interval begins to integrate."""
        return self.times[:-1] + self.machine.reset_time

    def measured(self) -> Floats:
        """What each interval says that it gathered of z f: the charge, less the share of bias and own offset."""
        machine = self.machine
        constant = machine.bias - self.signs() * machine.own_offset if machine.own_offset else machine.bias
        return machine.charge - constant * machine.integrating(np.maximum(np.diff(self.times), machine.reset_time))

    def slopes(self, signal: Floats) -> tuple[Floats, Floats]:
        """The derivatives of each interval's charge by the times of its two events, given the signal at each event."""
        machine, signs = self.machine, self.signs()
        kept = np.exp(-machine.decay * np.maximum(self.times[1:] - self.starts(), 0))
        by_end = signs * signal[1:] + machine.bias - machine.decay * machine.charge
        return -kept * (signs * signal[:-1] + machine.bias), by_end

    def peak(self, stated: float) -> float:
        """The largest amplitude that the intervals show, for the prior.

        A lone one may be a fault. It counts up to a `stated` peak, or as far as its neighbours bear it out: a
        band-limited pulse within one interval still shows in them at a third of its height or more.
        """
        shown = np.where(self.skipped[1:], 0, np.abs(self.measured() / np.diff(self.times)))
        borne = np.minimum(shown, 1.5 * np.maximum(np.r_[0, shown[:-1]], np.r_[shown[1:], 0])).max()
        peak = max(borne, min(0.7 * shown.max(), 3 * borne), min(shown.max(), stated))
        return float(np.clip(peak, 1e-4 * self.machine.bias, self.machine.bias))
