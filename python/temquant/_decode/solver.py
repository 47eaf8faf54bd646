"""The least-squares fit at the heart of the reconstructor.

F, the signal's integral, is a sum of the kernels of `_dsp.basis`. Its coefficients c minimize

    sum over the events' measurements of (measured - predicted)**2 / variance  +  c' P c,

where P is the inverse covariance of `prior`. That is the least-squares limit of Lazar and Toth's iteration, with a
prior. The normal equations are banded, so each event costs the same. It is a fixed-lag smoother: a cell is written
once the events of `lag` more have come. Successive windows share one factorization, so they leave no seams.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from temquant._core.batch import ANCHOR, COLUMNS, COUNT, POLARITY
from temquant._core.buffers import Fifo, Floats, Ints, aligned_zeros
from temquant._decode.banded import Rows, factorize, make_rows, move_up, pin, rebase, substitute, weigh
from temquant._decode.measurements import CHUNK, WORK, Events, Terms, add_intervals, add_samples
from temquant._decode.prior import Prior
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import group, helper, kernel
from temquant._dsp.simd import LANES, at, fma, load, splat, store

WINDOW = 1024
"""Cells per back-substitution, at most: the rows stay in the cache."""
_LEAST_MOVE = 64
"""Rows. Moving up for fewer would cost more than it saves."""
_DONE, _LAST, _HEAD, _OPENING, _DROPPED, _FRAME, _EVENT, _ANCHORED = range(8)
"""The state. Four rows: the first that may still change, that of the last event, the first that is not written,
and the signal's very first. Then the rows dropped so far, the next frame and event, and whether any came yet."""


@group
class Model(NamedTuple):
    """What stays the same throughout a fit."""

    table: Floats
    lag: int
    cell: int
    """Ticks."""
    samples: int
    """The machine is ideal, so that its events are samples of F."""
    direct: int
    """Write each cell's eight coefficients, and not the signal at its centre."""


@group
class Frames(NamedTuple):
    """Frames of one channel that follow each other."""

    table: Ints
    """Their rows of a batch."""
    places: Ints
    """Where each one's events begin in `times` and `noise`, which `event_times` gave."""
    times: Floats
    noise: Floats
    gains: Floats


@helper
def settle(model: Model, prior: Prior, rows: Rows, state: Ints, count: int, level: float, out: Floats) -> None:
    """Write the next `count` cells. The last rows are factored as if the signal ended, and again when more is known."""
    width, done, head, opening = prior.width, state[_DONE], state[_HEAD], state[_OPENING]
    stop = max(state[_LAST] + TAPS, opening + width - 1)
    weigh(rows, width, done, stop, 1 / level**2)
    first_weight = at(rows.weights, max(opening, 0)) or 1 / level**2
    if width == 8:  # the usual widths, at which the loops unroll
        factorize(rows, prior, 8, 8, opening, first_weight, done, stop)
        substitute(rows, 8, head, stop)
    else:
        if width == 16 and rows.reach == 16:
            factorize(rows, prior, 16, 16, opening, first_weight, done, stop)
        else:
            factorize(rows, prior, width, rows.reach, opening, first_weight, done, stop)
        if not model.samples:
            pin(rows, width, stop - 1)
        substitute(rows, width, head, stop)
    for k in range(count if model.direct else 0):
        store(out, k * TAPS, load(rows.solution, head + k))
    for k in range(0, 0 if model.direct else count, LANES):
        slope = splat(0.0)
        for j in range(TAPS):
            slope = fma(at(model.table, LANES + j), load(rows.solution, head + k + j), slope)
        store(out, k, slope)
    state[_DONE], state[_HEAD] = max(state[_LAST] - width + 1, done), head + count


@helper
def make_room(prior: Prior, rows: Rows, state: Ints) -> bool:
    """Drop the rows that are no longer needed, if they are many."""
    count = min(state[_DONE], state[_HEAD]) - prior.width
    if count < _LEAST_MOVE:
        return False
    move_up(rows, prior.width, count, state[_LAST] + TAPS - count)
    for n in (_DONE, _LAST, _HEAD, _OPENING):
        state[n] = max(state[n] - count, -prior.width)
    state[_DROPPED] += count
    return True


@helper
def _first_beyond(events: Events, mean: float, first: int, limit: int) -> int:
    stop = len(events.times)
    while first < stop:
        middle = (first + stop) >> 1
        if events.origin + at(events.times, middle) * mean < limit:
            first = middle + 1
        else:
            stop = middle
    return first


@kernel("Frames i8 Terms Model Prior Rows i8[w] f8[w] i8 f8[w]")
def _advance(
    frames: Frames,
    ticks: int,
    terms: Terms,
    model: Model,
    prior: Prior,
    rows: Rows,
    state: Ints,
    work: Floats,
    enough: int,
    out: Floats,
) -> int:
    """Go on through the frames, window by window, until `enough` cells are written. Returns how many were.

    The table's anchors count from `ticks` after the centre of the top cell. The end of `work` holds F at the last
    event, and two zeros.
    """
    width, written, dropped = prior.width, 0, state[_DROPPED]
    level = terms.peak * frames.gains[-1]
    while state[_FRAME] < len(frames.places) and written < enough:
        row, place, first = state[_FRAME] * COLUMNS, frames.places[state[_FRAME]], state[_EVENT]
        origin = (ticks + frames.table[row + ANCHOR] - (state[_DROPPED] - dropped) * model.cell) / model.cell
        stop = place + frames.table[row + COUNT]
        times, noise, polarity = frames.times[place:stop], frames.noise[place:stop], frames.table[row + POLARITY]
        events = Events(times, noise, frames.gains, origin + width + 0.5, polarity)
        if model.samples and not state[_ANCHORED]:  # the first anchor is an event too
            anchor = Events(work[WORK + 1 :], noise, frames.gains[:1], events.origin, 0)
            work[WORK] = add_samples(anchor, 0, 1, terms, 0.0, model.table, work, rows)
        state[_ANCHORED] = 1
        limit = state[_HEAD] + model.lag + WINDOW
        end = _first_beyond(events, terms.mean, first, limit)
        for n in range(first, end if model.samples else first, CHUNK):
            work[WORK] = add_samples(events, n, min(CHUNK, end - n), terms, work[WORK], model.table, work, rows)
        if end > first and not model.samples:
            add_intervals(events, first, end, terms, model.table, work, rows)
        if end > first:
            state[_LAST] = max(state[_LAST], int(events.origin + times[end - 1] * terms.mean))
        if end < len(times):  # an interval that crosses the limit still adds to the rows where it begins
            state[_LAST] = max(state[_LAST], limit - (0 if model.samples else rows.reach))
            state[_EVENT] = end
        else:
            state[_FRAME], state[_EVENT] = state[_FRAME] + 1, 0
        count = state[_LAST] - model.lag - state[_HEAD]
        if count > 0:
            settle(model, prior, rows, state, count, level, out[written * (TAPS if model.direct else 1) :])
            written += count
            if make_room(prior, rows, state) and model.samples:
                rebase(rows, width, state[_DONE], state[_LAST] + TAPS, work[WORK])
                work[WORK] = 0.0
    return written


@kernel("Model Prior Rows i8[w] i8 f8 f8[w]")
def _finish(model: Model, prior: Prior, rows: Rows, state: Ints, count: int, level: float, out: Floats) -> None:
    state[_LAST] = max(state[_LAST], state[_HEAD] + count - 1)
    settle(model, prior, rows, state, count, level, out)


class Solver:
    """Takes frames, and on demand appends the fit of each cell to `output`. Cell 0 is centred on tick 0.

    Frames wait until their cells are asked for, so a frame that spans a long time needs no more memory than any.
    """

    def __init__(self, model: Model, prior: Prior, output: Fifo) -> None:
        self._model, self._prior, self._output = model, prior, output
        self._per_cell = TAPS if model.direct else 1
        self.cells = 0
        """Cells written so far."""
        self._waiting: deque[tuple[Frames, int, Terms]] = deque()
        self._state = np.array([prior.width] * 4 + [0] * 4)
        self._work = np.zeros(0)
        self._rows: Rows | None = None
        self._end, self._level = 0, 1.0

    @property
    def idle(self) -> bool:
        """All frames so far are fitted."""
        return not self._waiting

    @property
    def settled(self) -> int:
        """Cells that `solve` is sure to reach with the frames so far."""
        # The kernel rounds the last event's place in floating point, so one that is on an edge does not count.
        return (self._end + self._model.cell * 499 // 1000) // self._model.cell - self._model.lag

    def add(self, frames: Frames, anchor: int, end: int, terms: Terms) -> None:
        """Take frames whose table counts from tick `anchor`, and whose last event is at tick `end`."""
        self._waiting.append((frames, anchor, terms))
        self._end, self._level = end, terms.peak * float(frames.gains[-1])

    def solve(self, cells: int) -> None:
        """Write at least that many more cells, or all that are settled."""
        model, state, goal = self._model, self._state, self.cells + cells
        while self._waiting and self.cells < goal:
            frames, anchor, terms = self._waiting[0]
            most = max(0, min(goal - self.cells + WINDOW, self.settled + 2 - self.cells))
            rows, held = self._reserve(self._end // model.cell + 2), len(self._output)
            out, ticks = self._output.grow(most * self._per_cell), anchor - int(state[_DROPPED]) * model.cell
            count = _advance(frames, ticks, terms, model, self._prior, rows, state, self._work, goal - self.cells, out)
            self._output.truncate(held + count * self._per_cell)
            self.cells += count
            if state[_FRAME] == len(frames.places):
                self._waiting.popleft()
                state[_FRAME] = 0

    def finish(self, cells: int) -> None:
        """Once `idle`: write the rest of the first `cells` cells. They may reach a few dozen past the last event."""
        if (count := cells - self.cells) > 0:
            rows, out = (
                self._reserve(max(cells, self._end // self._model.cell + 2)),
                self._output.grow(count * self._per_cell),
            )
            _finish(self._model, self._prior, rows, self._state, count, self._level, out)
            self.cells = cells

    def _reserve(self, cells: int) -> Rows:
        """Make room for the first `cells` cells, or a window. Thousands of short channels then need little memory."""
        width = self._prior.width
        height = min(cells, self._model.lag + WINDOW + _LEAST_MOVE + width) + 3 * width + 4 * LANES
        if self._rows is None or height > len(self._rows.peaks):
            self._rows = make_rows(height, width, TAPS if self._model.samples else width, self._rows)
        if not len(self._work):
            self._work = aligned_zeros(WORK + 2)
        return self._rows
