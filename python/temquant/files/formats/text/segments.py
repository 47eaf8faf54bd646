"""Tables that hold several records, one below the other."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from temquant.files.formats.text.clock import CLOCK_PERIODS
from temquant.files.formats.text.header import stated_number, stated_rate
from temquant.files.formats.text.layout import Layout
from temquant.files.formats.text.roles import Roles
from temquant.files.formats.text.rows import Chunk, RowReader
from temquant.files.gaps import join_segments
from temquant.files.options import ReadOptions
from temquant.files.source import check_index
from temquant.files.timebase import unit_changes

_COUNTER_MODULI = [2**bits for bits in range(4, 17)]


class _Unwrapper:
    """Makes a clock that passes midnight, or a packet counter that overflows, go on rising."""

    def __init__(self, is_clock: bool) -> None:
        self._is_clock = is_clock
        self._last, self._added = np.nan, 0.0
        #: Of a counter, once it has overflowed.
        self.modulus = 0.0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        before, added = np.append(self._last, values[:-1]), np.zeros(len(values))
        for index in np.flatnonzero(values < before):
            added[index] = self._period(float(before[index]), float(values[index]))
        total = self._added + np.cumsum(added)
        self._last, self._added = values[-1], total[-1]
        return np.round(values + total, 9) if self._added else values

    def _period(self, before: float, after: float) -> float:
        if self._is_clock:
            return next((period for period in CLOCK_PERIODS if 0 < after + period - before <= 60), 0)
        if not self.modulus and after == 0 and before + 1 in _COUNTER_MODULI:
            self.modulus = before + 1
        return self.modulus


class Segments:
    """One pass over the rows of the segment that the options ask for, or of all.

    A segment starts after a repeated header, and where time goes back to its first value.
    """

    def __init__(self, layout: Layout, roles: Roles, options: ReadOptions) -> None:
        self.rows = RowReader(layout)
        self.count = 1
        #: The header of the chosen segment, where it has its own.
        self.header: list[str] = []
        self._layout, self._options = layout, options
        self._axis = next(iter(roles.axes), None)
        self._counts = roles.counter is not None and not roles.times
        self._break: str | None = None  # why the segments do not follow on from each other

    def __iter__(self) -> Iterator[Chunk]:
        wanted, previous, done = self._options.segment, np.full(2, np.nan), 0
        unwrap = self._unwrapper()
        for chunk in self.rows:
            starts = {0} if chunk.header else set()
            if chunk.header:
                self._compare(chunk, done)
                self.header = chunk.header if self.count == wanted else self.header
            if self._axis is not None:  # The times will show whether a blank row stands for a sample.
                chunk = chunk[~chunk.blank.all(axis=1)]
                if not len(chunk.lines):
                    continue
                if unwrap is not None:
                    chunk = replace(chunk, values=chunk.values.copy())
                    chunk.values[:, self._axis] = unwrap(chunk.values[:, self._axis])
                times = np.append(previous, chunk.values[:, self._axis])
                head = self._layout.columns[self._axis].head[:2]
                near_start = head[0] + 1.5 * (head[-1] - head[0])
                restarts = (times[1:-1] > near_start) & (times[2:] < near_start) & (head[-1] >= head[0])
                back = np.flatnonzero(restarts & ~unit_changes(times)[2:])
                if len(back) and not self._break:
                    self._break = f"time starts again at line {chunk.lines[back[0]]}"
                starts.update(back.tolist())
                previous = times[-2:]
            for start, stop in pairwise(sorted({0, len(chunk.lines), *starts})):
                self.count += start in starts
                if wanted in (None, self.count - 1):
                    yield chunk[start:stop]
            done += len(chunk.lines)
        if wanted is not None:
            check_index("--segment", wanted, self.count)
        elif self._break:
            self.rows.notes.append(join_segments(self.count, self._break, self._options))
        elif self.count > 1:
            self.rows.notes.append(f"{self.count} segments are joined end to end; --segment picks one")
        if unwrap is not None and unwrap.modulus:
            self.rows.notes.append(
                f"the row counter starts again after {unwrap.modulus:.0f} rows, which is taken as its overflow; "
                "if these are separate records, pick one with --segment"
            )

    def _unwrapper(self) -> _Unwrapper | None:
        if self._axis is not None and self._layout.columns[self._axis].clock is not None:
            return _Unwrapper(is_clock=True)
        return _Unwrapper(is_clock=False) if self._counts and self._options.segment is None else None

    def _compare(self, chunk: Chunk, done: int) -> None:
        """Hold a repeated header against the first, when `done` rows lie between them."""
        headers, dialect = (self._layout.preamble, chunk.header), self._layout.dialect
        rate, new_rate = (stated_rate(header, dialect) for header in headers)
        start, new_start = (stated_number(header, dialect, "x0") for header in headers)
        if self._break or rate is None:
            return
        if new_rate not in (None, rate):
            self._break = f"the rate changes from {rate:.10g} to {new_rate:.10g} Hz at line {chunk.lines[0]}"
        elif self._axis is None and start is not None and new_start is not None:
            # The stated interval may be rounded, so the error that is allowed grows with the rows.
            elapsed = (new_start - start) * rate
            if elapsed and abs(elapsed - done) > 0.5 + 0.01 * done:
                self._break = f"the start time X0 jumps to {new_start:g} s before line {chunk.lines[0]}"
