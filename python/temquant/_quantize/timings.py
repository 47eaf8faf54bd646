"""What codewords mean: the event times of a batch, for each timing."""

from collections.abc import Callable

import numpy as np

from temquant._core.batch import COLUMNS, COUNT, SPAN, Batch
from temquant._core.buffers import SLACK, Array, Floats, Ints, with_slack
from temquant._core.frame import TICKS
from temquant._dsp.jit import kernel
from temquant._quantize import scalar
from temquant._quantize.counts import clock_of
from temquant._quantize.predictive import search
from temquant._quantize.settings import COUNTS
from temquant.errors import FormatError


@kernel("f4[] i8[] f8 f8[w]")
def _accumulate(intervals: Array, table: Ints, scale: float, times: Floats) -> None:
    first = 0
    for row in range(0, len(table), COLUMNS):
        elapsed = 0.0
        for n in range(first, first + table[row + COUNT]):
            elapsed += intervals[n]
            times[n] = elapsed * scale
        first += table[row + COUNT]


def _restore_exact(batch: Batch, intervals: Array, unit: float) -> tuple[Floats, Floats]:
    """For intervals that count `unit` seconds."""
    times = with_slack(len(intervals))
    _accumulate(intervals, batch.table.ravel(), unit / batch.first.settings.mean_interval, times)
    return times, np.zeros(len(intervals) + SLACK)[:-SLACK]


def _restore_counts(batch: Batch) -> tuple[Floats, Floats]:
    ticks = batch.values + np.float32(batch.first.settings.equations.dead_ticks)
    return _restore_exact(batch, ticks, 1 / clock_of(batch.first))


_RESTORERS: dict[str, Callable[[Batch], tuple[Floats, Floats]]] = {
    "feedback": scalar.restore,
    "open-loop": scalar.restore,
    "predictive": search.restore,
    COUNTS: _restore_counts,
}
FRAME_TIMINGS = tuple(_RESTORERS)
"""In the order of their codes in a header."""


@kernel("i8[] f8 i8 i8 f8[w]", brief=True)
def _confine(table: Ints, samples: float, spread: int, unordered: int, times: Floats) -> None:
    """Whatever the codewords say, events stay in order and inside their frame, and the last is at its end.

    A mean interval is `samples` long. With `spread`, a frame's drift is spread over its length.
    """
    first = 0
    for row in range(0, len(table), COLUMNS):
        stop, duration = first + table[row + COUNT], table[row + SPAN] / TICKS / samples
        factor, latest = duration / times[stop - 1] if spread else 1.0, 0.0
        for n in range(first, stop if spread or unordered else first):
            latest = times[n] = times[n] * factor if times[n] * factor > latest else latest
        n = stop - 1
        while n >= first and (n == stop - 1 or not times[n] < duration):
            times[n], n = duration, n - 1
        first = stop


def event_times(batch: Batch) -> tuple[Floats, Floats]:
    """Each event's time in mean intervals from its frame's anchor, and its standard error over the interval around it.

    Each frame must have events, quantized or not. Bad side information is a FormatError.
    """
    settings, coding, table = batch.first.settings, batch.first.coding, batch.table.ravel()
    if coding is None:
        times, noise = _restore_exact(batch, batch.values, 1.0)
    elif coding.timing in _RESTORERS:
        times, noise = _RESTORERS[coding.timing](batch)
    else:
        raise FormatError(f"a frame has the timing {coding.timing!r}; use {', '.join(_RESTORERS)}")
    timing = coding and coding.timing
    if len(times):
        _confine(
            table, settings.samp_rate * settings.mean_interval, timing == "open-loop", timing == "predictive", times
        )
    return times, noise
