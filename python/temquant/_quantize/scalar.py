"""Feedback and open-loop timing: each codeword is the index of a level in the frame's codebook.

Feedback is first-order noise shaping: it rounds interval n plus the error that interval n - 1 left, so the error
of each event's time stays within one cell. Times here count mean intervals from the frame's anchor.
"""

from typing import Any, NamedTuple

import numpy as np

from temquant._core.batch import ANCHOR, COLUMNS, COUNT, SIDE, SPAN, Batch
from temquant._core.buffers import Array, Floats, Ints, with_slack
from temquant._core.frame import TICKS, Coding, Frame, value_type
from temquant._dsp.jit import by_type, group, helper
from temquant._dsp.simd import LANES, at, byte, count_less, load, put
from temquant._quantize.levels import KNOT_SCALE, TABULATED, bad_codebook, level_at, read_knots, spell_out
from temquant._quantize.settings import LISTED
from temquant.errors import FormatError

_ROUNDING = 12**-0.5
"""The standard error of rounding, in cells."""
_FEW = 2 * LANES
"""Levels whose bounds are all compared at once. With more, a grid of buckets says where to look."""
_BUCKETS = (8, 1024)
"""For each level, and at most. A bucket then seldom holds two bounds."""
_ORIGIN, _DENSITY, _LAST, _LEVELS = range(4)
_BOUNDS = _LEVELS + TABULATED
_GRID = _BOUNDS + TABULATED + _FEW
_STRIDE = _GRID + _BUCKETS[1] // 8 + 4
"""Of a frame's tables. They begin with an even grid of buckets: its origin, its buckets per mean interval and the last
bucket. The levels follow; the bounds between them, padded with infinity; and as bytes, the bounds below each bucket."""
_CENTRING = 1 / 8
"""A level lies (gap above - gap below) / 4 under its cell's centre. Each of the cell's bounds makes up half."""
_BURST = (64, 1 / 16)
"""Intervals that are sampled, and the mean step under which they are a burst's. Gaussian noise has 1/6 of its range."""
_STEERING, _QUIET_TAIL, _MOST_LEAN = 2.0, 0.05, 0.25
"""The lean's gain; the share of the burst's energy after which it fades; its limit, in cells. Found with
`lateness` in benchmarks/accuracy.py."""
_FEWEST_STEERED = 48
"""Events that carry a burst's f''. Fewer would each have to lean so far that the noise rose by 1 to 2 dB."""
_MOST_STEERED = 64
"""Levels. With more, what is left of the delay is not worth any noise."""
_TRUST = 1.25
"""The fit trusts an event in a narrow cell more, so an error e acts as e + this times e**2 times the cells' relative
growth. It would be 2 if events were so dense that the fit averaged them, and 0 if it passed through each."""
_TOGETHER = 6
"""Frames that are rounded in turns, since within a frame each choice waits for the one before."""
_MOST_CARRY = 4.0
"""Mean intervals. A running error this large means that the levels cannot follow; an exact time then ends it."""


@group
class _CodedFrames(NamedTuple):
    """A batch's table, and what all its codebooks share."""

    table: Ints
    size: int
    """Levels; or their limit, if they are `listed`."""
    listed: int
    feedback: int
    steered: int
    """The quantizer may look ahead within a frame, to keep a burst on time."""
    scale: float
    """Mean intervals in a second."""
    ticks: float
    """In a mean interval."""


def _describe(first: Frame, coding: Coding, table: Ints, steered: bool = False) -> _CodedFrames:
    mean = first.settings.mean_interval
    kind = int(coding.quantizer == LISTED), int(coding.timing == "feedback"), int(steered)
    return _CodedFrames(table.ravel(), 1 << int(coding.bits), *kind, 1 / mean, first.settings.samp_rate * mean * TICKS)


@helper
def _tabulate(knots: Floats, terms: tuple[int, float, float], size: int, frames: _CodedFrames, tables: Floats) -> None:
    """Spell out levels and bounds.

    Where cells grow, the midpoints between levels would leave each level below its cell's centre. The error of a
    time would then follow the interval, which delays the signal. So with feedback the bounds move to centre them.
    """
    (count, low, scale), centred = terms, frames.feedback
    levels, grid, buckets = tables[_LEVELS:], tables[_GRID:].view(np.uint8), min(_BUCKETS[0] * size, _BUCKETS[1])
    spell_out(knots, count, low, scale, levels[:size])
    for i in range(size - 1):
        gap = levels[i + 1] - levels[i]
        below, above = levels[i] - levels[i - 1] if i else gap, levels[i + 2] - levels[i + 1] if i < size - 2 else gap
        shift = max(min((below - above) * _CENTRING, gap / 4), -gap / 4) if centred else 0.0
        tables[_BOUNDS + i] = levels[i] + gap / 2 + shift
    tables[_BOUNDS + size - 1 : _BOUNDS + size - 1 + _FEW] = np.inf
    if frames.size <= _FEW:
        return
    tables[_ORIGIN], tables[_DENSITY], tables[_LAST] = low, (buckets - 1) / (scale * KNOT_SCALE), buckets - 1
    for bucket in range(buckets + 1):
        put(grid, bucket, 0)
    for i in range(size - 1):
        put(grid, _bucket(tables, 0, at(tables, _BOUNDS + i)) + 1, i + 1)
    for bucket in range(1, buckets):
        put(grid, bucket, max(at(grid, bucket), at(grid, bucket - 1)))


@helper
def _bucket(tables: Floats, first: int, value: float) -> int:
    place = (value - at(tables, first + _ORIGIN)) * at(tables, first + _DENSITY)
    return int(min(max(place, 0.0), at(tables, first + _LAST)))


@helper
def _step(
    intervals: Array, n: int, frames: _CodedFrames, tables: Floats, first: int, error: float, out: Array
) -> float:
    """Round one interval, with the tables that begin at `first`. Returns the error that is left."""
    target, bounds = error + at(intervals, n) * frames.scale, first + _BOUNDS
    if frames.size <= _FEW:
        index = count_less(load(tables, bounds), target) + count_less(load(tables, bounds + LANES), target)
    else:
        index = np.int64(byte(tables, 8 * (first + _GRID) + _bucket(tables, first, target)))
        index += at(tables, bounds + index) < target
        while at(tables, bounds + index) < target:
            index += count_less(load(tables, bounds + index), target)
    put(out, n, index)
    return target - at(tables, first + _LEVELS + index) if frames.feedback else error


@helper
def _is_burst(intervals: Array, frames: _CodedFrames, tables: Floats, size: int) -> bool:
    """Whether a frame is mostly quiet, by the mean step of a sample of its intervals against their range."""
    stride, steps = len(intervals) // _BURST[0], 0.0
    for n in range(_BURST[0] - 1 if stride else 0):
        steps += abs(intervals[n * stride] - intervals[(n + 1) * stride]) * frames.scale
    return 0 < steps < _BURST[1] * _BURST[0] * (tables[_LEVELS + size - 1] - tables[_LEVELS])


@helper
def _curvature(intervals: Array, n: int) -> Any:
    """The signal's second derivative at event n, in any unit: 1 / T is the signal at an interval's middle."""
    if not 1 <= n < len(intervals) - 2:
        return 0.0
    a, b = np.float64(at(intervals, n - 1)), np.float64(at(intervals, n))
    c, d = np.float64(at(intervals, n + 1)), np.float64(at(intervals, n + 2))
    return (
        ((1 / d - 1 / c) / (c + d) - (1 / b - 1 / a) / (a + b)) / (a + 3 * (b + c) + d) * np.float64(intervals[0]) ** 3
    )


@helper
def _steer(intervals: Array, frames: _CodedFrames, tables: Floats, first: int, size: int, out: Array) -> None:
    """Round a burst so that it comes out on time.

    Time errors e delay the rebuilt signal in proportion to the sum of e f''. A burst has few events, so chance and
    its uneven cells leave that far from zero. Each choice therefore leans towards the error that would cancel the sum
    so far, if all events to come helped in proportion to their f''. That only tips near ties.
    """
    remaining, fourth, total, error = 0.0, 0.0, 0.0, 0.0
    for n in range(len(intervals)):
        square = _curvature(intervals, n) ** 2
        remaining, fourth = remaining + square, fourth + square * square
    if not remaining * remaining > _FEWEST_STEERED * fourth:
        return
    least, cell = remaining * _QUIET_TAIL, 0.0
    for n in range(len(intervals)):
        curvature = _curvature(intervals, n)
        lean = max(
            min(_STEERING * total * curvature / (remaining + least + 1e-300), _MOST_LEAN * cell), -_MOST_LEAN * cell
        )
        error = _step(intervals, n, frames, tables, first, error + lean, out) - lean
        index, felt = first + _LEVELS + out[n], error
        if 0 < out[n] < size - 1:
            below, above = tables[index] - tables[index - 1], tables[index + 1] - tables[index]
            cell = (above + below) / 2
            felt += _TRUST * felt * felt * 4 * (above - below) / max((above + below) ** 2, 1e-300)
        total, remaining = total + felt * curvature, max(remaining - curvature * curvature, 0.0)


@helper
def _round_by_knots(
    intervals: Array,
    frames: _CodedFrames,
    knots: Floats,
    terms: tuple[int, float, float],
    size: int,
    error: float,
    out: Array,
) -> float:
    """Round a frame whose levels are too many to spell out. Returns the error that is left."""
    count, low, scale = terms
    j, spacing = 0, (size - 1) / (count - 1)
    for n in range(len(intervals)):
        target = error + intervals[n] * frames.scale
        knot = (target - low) / scale
        j, stop = 0, count - 1
        while stop - j > 1:
            middle = (j + stop) >> 1
            j, stop = (middle, stop) if at(knots, middle) <= knot else (j, middle)
        within = (knot - knots[j]) / max(knots[j + 1] - knots[j], 1e-9)
        index = min(int((j + max(min(within, 1.0), 0.0)) * spacing + 0.5), size - 1)
        out[n] = index
        error = target - level_at(knots, count, low, scale, size, index) if frames.feedback else 0.0
    return error


def _round(intervals: Array, frames: _CodedFrames, sides: Array, ends: Ints, out: Array) -> None:
    """Choose the codewords of all frames.

    With `ends`, the quantized time of each frame's channel runs on through the frames, which then get its anchors
    and spans. Entry k is for the channel of row k, in the table's ticks.
    """
    table, rows = frames.table, len(frames.table) // COLUMNS
    tables, knots, errors = np.empty(_TOGETHER * _STRIDE), np.empty(frames.size), np.empty(_TOGETHER)
    starts, stops = np.empty(_TOGETHER, np.int64), np.empty(_TOGETHER, np.int64)
    row = place = side = 0
    while row < rows:
        turn = 1 if len(ends) or frames.size > TABULATED else min(rows - row, _TOGETHER)
        common, size, terms = len(intervals), frames.size, (0, 0.0, 0.0)
        for k in range(turn):
            count, length = table[(row + k) * COLUMNS + COUNT], table[(row + k) * COLUMNS + SIDE]
            terms = read_knots(sides[side : side + length], frames.size, knots)
            size = terms[0] if frames.listed else frames.size
            if frames.size <= TABULATED:
                _tabulate(knots, terms, size, frames, tables[k * _STRIDE :])
            starts[k], stops[k], common = place, place + count, min(common, count)
            place, side = place + count, side + length
        first = row * COLUMNS
        carry = (table[first + ANCHOR] - ends[row % len(ends)]) / frames.ticks if len(ends) else 0.0
        errors[:] = carry
        for n in range(common if turn > 1 else 0):
            for k in range(turn):
                put(errors, k, _step(intervals, at(starts, k) + n, frames, tables, k * _STRIDE, at(errors, k), out))
        for k in range(turn if frames.size <= TABULATED else 0):
            error = errors[k]
            for n in range(starts[k] + (common if turn > 1 else 0), stops[k]):
                error = _step(intervals, n, frames, tables, k * _STRIDE, error, out)
        for k in range(turn if frames.steered and frames.size <= _MOST_STEERED else 0):
            frame = intervals[starts[k] : stops[k]]
            if _is_burst(frame, frames, tables[k * _STRIDE :], size):
                _steer(frame, frames, tables, k * _STRIDE, size, out[starts[k] : stops[k]])
        if frames.size > TABULATED:
            _round_by_knots(intervals[starts[0] : place], frames, knots, terms, size, carry, out[starts[0] : place])
        if len(ends):
            elapsed, exact = 0.0, table[first + ANCHOR] + table[first + SPAN]
            for n in range(starts[0], place):
                wide = frames.size > TABULATED
                elapsed += (
                    level_at(knots, terms[0], terms[1], terms[2], size, out[n]) if wide else tables[_LEVELS + out[n]]
                )
            anchor, span = ends[row % len(ends)], int(np.rint(min(elapsed * frames.ticks, 2.0**60)))
            if place > starts[0] and abs(anchor + span - exact) > _MOST_CARRY * frames.ticks:
                span = max(exact - anchor, 0)
            table[first + ANCHOR], table[first + SPAN], ends[row % len(ends)] = anchor, span, anchor + span
        row += turn


_rounded = by_type("f4[] _CodedFrames u1[] i8[w] {}[w]", _round, ("u1", "u2"))


def _look_up(codewords: Array, frames: _CodedFrames, sides: Array, times: Floats, noise: Floats) -> int:
    """Each frame's times as sums of levels, and their errors. Returns the row of a bad codebook, or -1."""
    table = frames.table
    knots, levels, errors = np.empty(frames.size), np.empty(TABULATED), np.empty(TABULATED)
    first = side = 0
    for row in range(len(table) // COLUMNS):
        stop, length = first + table[row * COLUMNS + COUNT], table[row * COLUMNS + SIDE]
        count, low, scale = read_knots(sides[side : side + length], frames.size, knots)
        size, time = count if frames.listed else frames.size, 0.0
        if not count:
            return row
        for n in range(first, stop if frames.listed else first):
            if codewords[n] >= size:
                return row
        if size <= TABULATED:
            spell_out(knots, count, low, scale, levels[:size])
            for i in range(size):
                below, above = max(i - 1, 0), min(i + 1, size - 1)
                errors[i] = (levels[above] - levels[below]) * (_ROUNDING / (above - below))
            for n in range(first, stop):
                time += at(levels, at(codewords, n))
                put(times, n, time)
                put(noise, n, at(errors, at(codewords, n)))
        for n in range(first, stop if size > TABULATED else first):
            index = np.int64(codewords[n])
            level = level_at(knots, count, low, scale, size, index)
            time += level
            neighbour = level_at(knots, count, low, scale, size, index - 1 if index else 1)
            times[n], noise[n] = time, abs(level - neighbour) * _ROUNDING
        # A time error becomes an error of the integral through the slope, which the intervals on both sides give.
        for n in range(first + 1, stop - 1):
            put(noise, n, 2 * at(noise, n) / max(at(times, n + 1) - at(times, n - 1), 1e-30))
        if stop - first > 1:
            noise[first] *= 2 / times[first + 1]
        if stop > first:
            noise[stop - 1] /= max(time - (times[stop - 2] if stop - first > 1 else 0.0), 1e-30)
        first, side = stop, side + length
    return -1


_looked_up = by_type("{}[] _CodedFrames u1[] f8[w] f8[w]", _look_up, ("u1", "u2"))


def round_batch(batch: Batch, coding: Coding, table: Ints, sides: bytes, ends: Ints, steered: bool) -> Array:
    """The codewords of a batch of intervals. `table` has the sizes of `sides`; `_round` explains `ends`."""
    codewords = np.empty(len(batch.values), value_type(coding))
    _rounded(
        batch.values, _describe(batch.first, coding, table, steered), np.frombuffer(sides, np.uint8), ends, codewords
    )
    return codewords


def restore(batch: Batch) -> tuple[Floats, Floats]:
    """The time of each event, and its standard error over the interval around it."""
    coding = batch.first.coding
    assert coding is not None
    times, noise = with_slack(len(batch.values)), with_slack(len(batch.values))
    sides = np.frombuffer(batch.sides, np.uint8)
    if (row := _looked_up(batch.values, _describe(batch.first, coding, batch.table), sides, times, noise)) >= 0:
        if coding.quantizer == LISTED and batch.values.max() >= batch.table[row, SIDE] // 2 - 2 >= 2:
            raise FormatError(f"a frame holds the codeword {batch.values.max()}, which has no level")
        raise bad_codebook(int(batch.table[row, SIDE]), coding.bits)
    return times, noise


def running_spans(batch: Batch) -> Ints:
    """The span of each frame whose time runs on, as its codewords give it."""
    assert batch.first.coding is not None
    ends = restore(batch)[0][batch.table[:, COUNT].cumsum() - 1]
    return np.rint(np.minimum(ends * _describe(batch.first, batch.first.coding, batch.table).ticks, 2.0**60)).astype(
        np.int64
    )
