"""The pass over a table that finds where its columns have values, and how they behave."""

from collections.abc import Iterable

import numpy as np

from temquant.files.formats.text.rails import over_range
from temquant.files.formats.text.rows import Chunk
from temquant.files.timebase import TimeAxis, is_steady

_KEPT_VALUES = 1 << 22  # Up to this size a table is parsed once and kept.


class ColumnStatistics:
    """Where each column has values, from one pass over the rows. A sample takes `stride` rows."""

    def __init__(self, chunks: Iterable[Chunk], columns: int, axes: list[int], stride: int) -> None:
        self.rows, self.stride = 0, stride
        self.start, self.stop = np.full(columns, -1), np.zeros(columns, int)
        self.not_numbers, self.over_range = np.zeros(columns, int), np.zeros(columns, int)
        #: Whether each column has a value besides 0 and 1.
        self.not_binary = np.zeros(columns, bool)
        #: The extremes of each column, without the cells that are over range.
        self.low, self.high = np.full(columns, np.nan), np.full(columns, np.nan)
        self._rises, self._falls, self._last = np.zeros(columns, int), np.zeros(columns, int), np.full(columns, np.nan)
        #: The first blank line between two values of each column, or 0.
        self.hole = np.zeros(columns, int)
        self.axes = {index: TimeAxis("line") for index in axes}
        self.kept: list[Chunk] | None = []
        self._first_blank = np.zeros(columns, int)
        for chunk in chunks:
            self._add(chunk)

    def only_rises(self, column: int, head: np.ndarray) -> bool:
        """Whether a column, which starts with `head`, never falls and rises as times or row numbers do."""
        return not self._falls[column] and (is_steady(head) or self._rises[column] > max(30, 0.9 * self.rows))

    def _add(self, chunk: Chunk) -> None:
        filled = ~chunk.blank
        seen = filled.any(axis=0)
        started = np.logical_or.accumulate(filled) | (self.start >= 0)
        gaps = started & chunk.blank
        new = gaps.any(axis=0) & (self._first_blank == 0)
        self._first_blank[new] = chunk.lines[gaps.argmax(axis=0)[new]]
        last = len(filled) - 1 - filled[::-1].argmax(axis=0)
        resumed = seen & (self._first_blank < chunk.lines[last])
        self.hole[resumed] = self._first_blank[resumed]
        self.start = np.where(seen & (self.start < 0), self.rows + filled.argmax(axis=0), self.start)
        self.stop = np.where(seen, self.rows + last + 1, self.stop)
        self._measure(chunk.values, filled)
        timed = (self.rows + np.arange(len(filled))) % self.stride == 0
        for index, axis in self.axes.items():
            rows = filled[:, index] & timed
            axis.add(chunk.values[rows, index], chunk.lines[rows])
        self.rows += len(filled)
        if self.kept is not None and self.rows * len(seen) <= _KEPT_VALUES:
            self.kept.append(chunk)
        else:
            self.kept = None

    def _measure(self, values: np.ndarray, filled: np.ndarray) -> None:
        marks = over_range(values)
        self.not_numbers += (filled & np.isnan(values)).sum(axis=0)
        self.not_binary |= (filled & (values != 0) & (values != 1)).any(axis=0)
        self.over_range += marks.sum(axis=0)
        values = np.where(marks, np.nan, values)
        self.low, self.high = np.fmin(self.low, np.fmin.reduce(values)), np.fmax(self.high, np.fmax.reduce(values))
        before = np.vstack([self._last, values[:-1]])
        self._rises += (values > before).sum(axis=0)
        self._falls += (values < before).sum(axis=0)
        self._last = values[-1]
