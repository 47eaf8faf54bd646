"""Tables that hold several records, one below the other."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.text.header import stated_number, stated_rate
from temquant.files.formats.text.layout import Layout
from temquant.files.formats.text.roles import Roles
from temquant.files.formats.text.rows import Chunk, Rows
from temquant.files.options import ReadOptions
from temquant.files.source import check_index


class Segments:
    """One pass over the rows of the segment that the options ask for, or of all.

    A segment starts after a repeated header, and where time goes back to its first value.
    """

    def __init__(self, layout: Layout, roles: Roles, options: ReadOptions) -> None:
        self.rows = Rows(layout)
        self.count = 1
        #: The header of the chosen segment, where it has its own.
        self.header: list[str] = []
        self._layout, self._options = layout, options
        self._axis = next(iter(roles.axes), None)
        self._break: str | None = None  # why the segments do not follow on from each other

    def __iter__(self) -> Iterator[Chunk]:
        wanted, previous, done = self._options.segment, -np.inf, 0
        for chunk in self.rows:
            starts = {0} if chunk.header else set()
            if chunk.header:
                self._compare(chunk, done)
                self.header = chunk.header if self.count == wanted else self.header
            if self._axis is not None:  # The times will show whether a blank row stands for a sample.
                chunk = chunk[~chunk.blank.all(axis=1)]
                times, head = chunk.values[:, self._axis], self._layout.columns[self._axis].head[:2]
                near_start = head[0] + 1.5 * (head[-1] - head[0])
                back = np.flatnonzero((np.append(previous, times[:-1]) > near_start) & (times < near_start))
                if len(back) and not self._break:
                    self._break = f"time starts again at line {chunk.lines[back[0]]}"
                starts.update(back.tolist())
                previous = times[-1]
            for start, stop in pairwise(sorted({0, len(chunk.lines), *starts})):
                self.count += start in starts
                if wanted in (None, self.count - 1):
                    yield chunk[start:stop]
            done += len(chunk.lines)
        if wanted is not None:
            check_index("--segment", wanted, self.count)
        elif self._break and self._options.rate is None:
            raise FormatError(
                f"{self._break}, so the file holds {self.count} separate segments; "
                f"pick one with --segment (0 to {self.count - 1}), or give --rate to join them"
            )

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
