"""The quantizer "counts": each codeword is what the machine's clock counted, so nothing is rounded a second time."""

import numpy as np

from temquant._core.batch import COLUMNS, COUNT, Batch
from temquant._core.buffers import Array, Ints
from temquant._core.frame import Coding, Frame
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded, with_unit
from temquant._core.wire import Cursor, unsigned
from temquant._dsp.jit import kernel
from temquant._quantize.settings import COUNTS
from temquant.errors import FormatError, SettingsError

MOST_COUNT = (1 << 16) - 1


@kernel("f4[] i8[] f8 i8[w]")
def _whole_ticks(intervals: Array, table: Ints, clock: float, ticks: Ints) -> None:
    """Times are rounded, not intervals, since an event that a repair has put back lies between two ticks."""
    first = 0
    for row in range(0, len(table), COLUMNS):
        elapsed, before = 0.0, 0
        for n in range(first, first + table[row + COUNT]):
            elapsed += intervals[n] * clock
            ticks[n] = int(elapsed + 0.5) - before
            before += ticks[n]
        first += table[row + COUNT]


def counts_of(batch: Batch) -> Ints:
    """Each interval in ticks of the machine's clock, less those that a gated machine does not count."""
    settings, ticks = batch.first.settings, np.empty(len(batch.values), np.int64)
    _whole_ticks(batch.values, batch.table.ravel(), settings.clock, ticks)
    return ticks - settings.equations.dead_ticks


def count_coding(settings: EncoderSettings) -> Coding:
    """Its side information is the count at rest, which the coder starts from."""
    if settings.clock is None:
        raise SettingsError(f"quantizer {COUNTS} keeps the counts of a clock; give the encoder a clock, in Hz")
    return Coding(16, COUNTS, 0.0, COUNTS, True, unsigned(settings.equations.rest_count(settings.clock)))


def count_codewords(batch: Batch) -> Array:
    counts, settings = counts_of(batch), batch.first.settings
    assert settings.clock
    if (most := max(counts.max(initial=0), settings.longest_interval * settings.clock)) > MOST_COUNT:
        raise SettingsError(
            f"a clock of {with_unit(settings.clock, 'Hz')} counts up to {most:.0f}, and quantizer {COUNTS} holds "
            f"{MOST_COUNT}; use a clock of {rounded(0.9 * settings.clock * MOST_COUNT / most, -1, 2):g} Hz or less"
        )
    if counts.min(initial=0) < 0:
        raise SettingsError("an interval is shorter than the gated machine's reset_time; check that and the clock")
    return counts.astype(np.uint16)


def rest_count_of(coding: Coding) -> int:
    return Cursor(coding.side).unsigned("its count at rest", MOST_COUNT)


def clock_of(frame: Frame) -> float:
    if frame.settings.clock is None:
        raise FormatError("a frame holds counts, and its machine has no clock")
    return frame.settings.clock
