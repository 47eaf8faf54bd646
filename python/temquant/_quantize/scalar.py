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
from temquant._dsp.simd import LANES, at, count_less, lane, load, put, splat
from temquant._quantize.levels import KNOT_SCALE, TABULATED, bad_codebook, level_at, read_knots, spell_out
from temquant._quantize.settings import LISTED
from temquant.errors import FormatError

_ROUNDING = 12**-0.5
"""The standard error of rounding, in cells."""
_BUCKETS = 256
_BOUNDS, _GRID = TABULATED, 2 * TABULATED + 2 * LANES
_STRIDE = _GRID + 2 + _BUCKETS
"""Of a frame's tables: its levels; the bounds between them, padded with infinity; and for more than 16 levels an
even grid: its origin, its buckets per mean interval, and the first bound in or above each bucket."""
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
_TOGETHER = 4
"""Frames that are rounded in turns, since within a frame each choice waits for the one before."""
_MOST_CARRY = 4.0
"""Mean intervals. A running error this large means that the levels cannot follow; an exact time then ends it."""


@group
class _Frames(NamedTuple):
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


def _describe(first: Frame, coding: Coding, table: Ints, steered: bool = False) -> _Frames:
    mean = first.settings.mean_interval
    kind = int(coding.quantizer == LISTED), int(coding.timing == "feedback"), int(steered)
    return _Frames(table.ravel(), 1 << int(coding.bits), *kind, 1 / mean, first.settings.samp_rate * mean * TICKS)


@helper
def _tabulate(knots: Floats, terms: tuple[int, float, float], size: int, frames: _Frames, tables: Floats) -> None:
    """Spell out levels and bounds.

    Where cells grow, the midpoints between levels would leave each level below its cell's centre. The error of a
    time would then follow the interval, which delays the signal. So with feedback the bounds move to centre them.
    """
    (count, low, scale), centred, most = terms, frames.feedback, frames.size
    spell_out(knots, count, low, scale, tables[:size])
    for i in range(size - 1):
        gap = tables[i + 1] - tables[i]
        below, above = tables[i] - tables[i - 1] if i else gap, tables[i + 2] - tables[i + 1] if i < size - 2 else gap
        shift = max(min((below - above) * _CENTRING, gap / 4), -gap / 4) if centred else 0.0
        tables[_BOUNDS + i] = tables[i] + gap / 2 + shift
    tables[_BOUNDS + size - 1 : _BOUNDS + size - 1 + 2 * LANES] = np.inf
    tables[_GRID], tables[_GRID + 1] = low, (_BUCKETS - 1) / (scale * KNOT_SCALE)
    bucket = 0
    for i in range(size - 1 if most > 2 * LANES else 0):
        stop = _bucket(tables, 0, tables[_BOUNDS + i]) + 1
        tables[_GRID + 2 + bucket : _GRID + 2 + stop], bucket = i, max(bucket, stop)
    tables[_GRID + 2 + bucket : _GRID + 2 + (_BUCKETS if most > 2 * LANES else 0)] = size - 1


@helper
def _bucket(tables: Floats, first: int, value: float) -> int:
    place = (value - at(tables, first + _GRID)) * at(tables, first + _GRID + 1)
    return int(min(place, _BUCKETS - 1.0)) if place > 0 else 0


@helper
def _step(intervals: Array, n: int, frames: _Frames, tables: Floats, first: int, error: Any, out: Array) -> Any:
    """Round one interval, by comparing it with 16 bounds at once. Returns the error that is left, in each lane."""
    target, index = error + at(intervals, n) * frames.scale, first
    if frames.size > 2 * LANES:
        index += int(at(tables, first + _GRID + 2 + _bucket(tables, first, lane(target, 0))))
        while at(tables, index + _BOUNDS + 2 * LANES - 1) < lane(target, 0):
            index += 2 * LANES
    index += count_less(load(tables, index + _BOUNDS), target) + count_less(
        load(tables, index + _BOUNDS + LANES), target
    )
    put(out, n, index - first)
    return target - at(tables, index) if frames.feedback else error


@helper
def _is_burst(intervals: Array, frames: _Frames, tables: Floats, size: int) -> bool:
    """Whether a frame is mostly quiet, by the mean step of a sample of its intervals against their range."""
    stride, steps = len(intervals) // _BURST[0], 0.0
    for n in range(_BURST[0] - 1 if stride else 0):
        steps += abs(intervals[n * stride] - intervals[(n + 1) * stride]) * frames.scale
    return 0 < steps < _BURST[1] * _BURST[0] * (tables[size - 1] - tables[0])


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
def _steer(intervals: Array, frames: _Frames, tables: Floats, first: int, size: int, out: Array) -> None:
    """Round a burst so that it comes out on time.

    Time errors e delay the rebuilt signal in proportion to the sum of e f''. A burst has few events, so chance and
    its uneven cells leave that far from zero. Each choice therefore leans towards the error that would cancel the sum
    so far, if all events to come helped in proportion to their f''. That only tips near ties.
    """
    remaining, fourth, total, error = 0.0, 0.0, 0.0, splat(0.0)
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
        index, felt = first + out[n], lane(error, 0)
        if first < index < first + size - 1:
            below, above = tables[index] - tables[index - 1], tables[index + 1] - tables[index]
            cell = (above + below) / 2
            felt += _TRUST * felt * felt * 4 * (above - below) / max((above + below) ** 2, 1e-300)
        total, remaining = total + felt * curvature, max(remaining - curvature * curvature, 0.0)


@helper
def _round_by_knots(
    intervals: Array,
    frames: _Frames,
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


def _round(intervals: Array, frames: _Frames, sides: Array, ends: Ints, out: Array) -> None:
    """Choose the codewords of all frames.

    With `ends`, the quantized time of each frame's channel runs on through the frames, which then get its anchors
    and spans. Entry k is for the channel of row k, in the table's ticks.
    """
    table, rows = frames.table, len(frames.table) // COLUMNS
    tables, knots = np.empty(_TOGETHER * _STRIDE), np.empty(frames.size)
    starts, stops = np.empty(_TOGETHER, np.int64), np.empty(_TOGETHER, np.int64)
    row = place = side = 0
    while row < rows:
        turn = 1 if len(ends) or frames.size > TABULATED or row + _TOGETHER > rows else _TOGETHER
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
        a, b, c, d = splat(carry), splat(0.0), splat(0.0), splat(0.0)
        if turn == _TOGETHER:
            p, q, r, s = starts[0], starts[1], starts[2], starts[3]
            for n in range(common):
                a = _step(intervals, p + n, frames, tables, 0, a, out)
                b = _step(intervals, q + n, frames, tables, _STRIDE, b, out)
                c = _step(intervals, r + n, frames, tables, 2 * _STRIDE, c, out)
                d = _step(intervals, s + n, frames, tables, 3 * _STRIDE, d, out)
        for k, error in enumerate((a, b, c, d)):
            if k < turn and frames.size <= TABULATED:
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
                elapsed += level_at(knots, terms[0], terms[1], terms[2], size, out[n]) if wide else tables[out[n]]
            anchor, span = ends[row % len(ends)], int(np.rint(min(elapsed * frames.ticks, 2.0**60)))
            if place > starts[0] and abs(anchor + span - exact) > _MOST_CARRY * frames.ticks:
                span = max(exact - anchor, 0)
            table[first + ANCHOR], table[first + SPAN], ends[row % len(ends)] = anchor, span, anchor + span
        row += turn


_rounded = by_type("f4[] _Frames u1[] i8[w] {}[w]", _round, ("u1", "u2"))


def _look_up(codewords: Array, frames: _Frames, sides: Array, times: Floats, noise: Floats) -> int:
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


_looked_up = by_type("{}[] _Frames u1[] f8[w] f8[w]", _look_up, ("u1", "u2"))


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


def running_span(frame: Frame) -> int:
    """The span of a frame whose time runs on, as its codewords give it."""
    assert frame.coding is not None
    batch = Batch.of(frame)
    return round(min(float(restore(batch)[0][-1]) * _describe(frame, frame.coding, batch.table).ticks, 2.0**60))
