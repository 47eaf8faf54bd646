"""The least-squares fit at the heart of the reconstructor.

F, the signal's integral, is a sum of the kernels of `_dsp.basis`. Its coefficients c minimize

    sum over the events' measurements of (measured - predicted)**2 / variance  +  c' P c,

where P is the inverse covariance of `prior`. That is the least-squares limit of Lazar and Toth's iteration, with a
prior. The normal equations are banded, so each event costs the same. It is a fixed-lag smoother: a cell is written
once the events of `lag` more have come. Successive windows share one factorization, so they leave no seams.

Several machines on one signal each measure differences of the same F, so their terms simply add up.

With a square or a cube, each window's events are first fitted on trial, a few times, and taken out again. The last
trial is the signal that they are linearized about for good. That takes no later events, and so adds no delay.
"""

from collections import deque
from typing import Any

import numpy as np

from temquant._core.buffers import Fifo, Floats, Ints, aligned_zeros
from temquant._decode import narrow
from temquant._decode.banded import BandRows, factorize, make_rows, move_up, rebase, substitute, weigh
from temquant._decode.gauss_newton import approach, distance
from temquant._decode.prior import Prior
from temquant._decode.state import (
    ANCHORED,
    DONE,
    DROPPED,
    FRAME,
    HEAD,
    LAST,
    LEAST_MOVE,
    OPENING,
    WINDOW,
    FitModel,
    Frames,
    next_window,
    write_cells,
)
from temquant._decode.thresholds import take_off_errors
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, at
from temquant._machines.measurements import CHUNK, WORK, Events, Guess, Terms, add_intervals, add_samples

_NO_GUESS = Guess(np.zeros(0), 0.0)
_LINEARIZED = 1e-6
"""Peaks: the error that linearizing may leave."""


@helper
def _settle(model: FitModel, prior: Prior, rows: BandRows, state: Ints, count: int, level: float, out: Floats) -> None:
    """Write the next `count` cells. The last rows are factored as if the signal ended, and again when more is known."""
    width, done, head, opening = prior.width, state[DONE], state[HEAD], state[OPENING]
    stop = max(state[LAST] + TAPS, opening + width - 1)
    weigh(rows, width, done, stop, 1 / level**2)
    first_weight = at(rows.weights, max(opening, 0)) or 1 / level**2
    if width == 16 and rows.reach == 16:  # the usual width, at which the loops unroll
        factorize(rows, prior, 16, 16, opening, first_weight, done, stop, 1 - model.samples)
    else:
        factorize(rows, prior, width, rows.reach, opening, first_weight, done, stop, 1 - model.samples)
    state[DONE], state[HEAD] = max(state[LAST] - width + 1, done), head + count
    if model.thresholds:
        take_off_errors(rows, width, model.thresholds, (head, done, state[DONE], stop), count)
    substitute(rows, rows.solution if model.thresholds else rows.forward, width, head, stop)
    write_cells(model, rows.solution[head:], count, out)


@helper
def _make_room(prior: Prior, rows: BandRows, state: Ints) -> bool:
    """Drop the rows that are no longer needed, if they are many."""
    count = min(state[DONE], state[HEAD]) - prior.width
    if count < LEAST_MOVE:
        return False
    move_up(rows, prior.width, count, state[LAST] + TAPS - count)
    for n in (DONE, LAST, HEAD, OPENING):
        state[n] = max(state[n] - count, -prior.width)
    state[DROPPED] += count
    return True


@kernel("Frames i8 Terms FitModel Prior BandRows i8[w] f8[w] i8 f8[w] Guess")
def _advance(
    frames: Frames,
    ticks: int,
    terms: Terms,
    model: FitModel,
    prior: Prior,
    rows: BandRows,
    state: Ints,
    work: Floats,
    enough: int,
    out: Floats,
    guess: Guess,
) -> int:
    """Go on through the frames, window by window, until `enough` cells are written. Returns how many were.

    The table's anchors count from `ticks` after the centre of the top cell. The end of `work` holds F at the last
    event, and then zeros. A `guess` serves one window only; if there is doubt about it, no cell is written.
    """
    width, written, level = prior.width, 0, terms.peak * frames.gains[-1]
    while state[FRAME] < len(frames.places) and written < enough:
        limit, now = state[HEAD] + model.lag + WINDOW, ticks - state[DROPPED] * model.cell
        events, first, stop = next_window(frames, now, terms.mean, model, width, state)
        for n in range(first - CHUNK * (1 - state[ANCHORED]), stop if model.samples else -CHUNK, CHUNK):
            # The first anchor is an event too.
            some = events if n >= 0 else Events(work[WORK + 1 :], events.noise, events.gains[:1], events.origin, 0)
            count = min(CHUNK, stop - n) if n >= 0 else 1
            work[WORK] = add_samples(some, max(n, 0), count, terms, work[WORK], model.table, work, rows)
        state[ANCHORED] = 1
        if stop > first and not model.samples:
            add_intervals(events, first, stop, terms, guess, model.table, work, rows)
        if not len(events.times):
            state[LAST] = max(state[LAST], int(events.origin))
        elif stop > first and not model.joint:
            state[LAST] = max(state[LAST], int(events.origin + events.times[stop - 1] * terms.mean))
        if stop < len(events.times):  # an interval that crosses the limit still adds to the rows where it begins
            state[LAST] = max(state[LAST], limit - (0 if model.samples else rows.reach))
        count = state[LAST] - model.lag - state[HEAD]
        if count > 0 and not guess.doubt:
            _settle(model, prior, rows, state, count, level, out[written * (TAPS if model.direct else 1) :])
            written += count
            if _make_room(prior, rows, state) and model.samples:
                rebase(rows, width, state[DONE], state[LAST] + TAPS, work[WORK])
                work[WORK] = 0.0
        if model.curved:
            break
    return written


@kernel("FitModel Prior BandRows i8[w] i8 f8 f8[w]")
def _finish(model: FitModel, prior: Prior, rows: BandRows, state: Ints, count: int, level: float, out: Floats) -> None:
    state[LAST] = max(state[LAST], state[HEAD] + count - 1)
    _settle(model, prior, rows, state, count, level, out)


class Solver:
    """Takes frames, and on demand appends the fit of each cell to `output`. Cell 0 is centred on tick 0.

    Frames wait until their cells are asked for, so a frame that spans a long time needs no more memory than any.
    """

    def __init__(self, model: FitModel, prior: Prior, output: Fifo) -> None:
        self._model, self._prior, self._output = model, prior, output
        self._per_cell = TAPS if model.direct else 1
        self.cells = 0
        """Cells written so far."""
        self._waiting: deque[tuple[Frames, int, Terms]] = deque()
        self._narrow = bool(model.samples) and prior.width == TAPS
        self._state = np.array([0 if self._narrow else prior.width] * 4 + [0] * 4)
        self._dropped = 0  # rows, less those of the present call
        self._work = np.zeros(0)
        self._rows: Any = None
        self._height = 0
        self._end, self._level = 0, 1.0
        self._guess = _NO_GUESS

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
            out, ticks = self._output.grow(most * self._per_cell), anchor - self._dropped * model.cell
            if model.curved and self._guess is _NO_GUESS:
                self._guess = self._rehearse(rows)
            problem = frames, ticks, terms, model, self._prior, rows, state, self._work, goal - self.cells, out
            count = narrow.advance(*problem) if self._narrow else _advance(*problem, self._guess)
            if self._ends_window(frames):
                self._guess = _NO_GUESS
            self._dropped, state[DROPPED] = self._dropped + int(state[DROPPED]), 0
            self._output.truncate(held + count * self._per_cell)
            self.cells += count
            if state[FRAME] == len(frames.places):
                self._waiting.popleft()
                state[FRAME] = 0

    def _ends_window(self, frames: Frames) -> bool:
        """Several machines share a window, up to a frame without events."""
        return not (self._model.joint and len(frames.times))

    def _rehearse(self, rows: BandRows) -> Guess:
        """Fit the next window on trial, until the signal is known well enough to linearize about."""
        model, state, window = self._model, self._state, []
        for entry in self._waiting:
            window.append(entry)
            if self._ends_window(entry[0]):
                break
        changing = state, rows.data, rows.peaks, rows.border, rows.corner
        saved, guess = [array.copy() for array in changing], np.zeros(len(rows.solution))
        first, level = state[LAST] + TAPS // 2 - 1, window[0][2].peak * float(window[0][0].gains.max())

        def step(doubt: float) -> float:
            for frames, anchor, terms in window:
                ticks, trial = anchor - self._dropped * model.cell, Guess(guess, doubt)
                _advance(frames, ticks, terms, model, self._prior, rows, state, self._work, 1, guess[:0], trial)
                state[FRAME] = 0
            _finish(model, self._prior, rows, state, 0, level, guess[:0])
            new = slice(first, state[LAST] + TAPS // 2 + 1)
            moved = distance(rows.solution[new], guess[new]) / level
            guess[:] = rows.solution
            for array, before in zip(changing, saved, strict=True):
                array[:] = before
            return moved

        approach(step, max(terms.bend for _, _, terms in window), _LINEARIZED)
        return Guess(guess, 0.0)

    def finish(self, cells: int) -> None:
        """Once `idle`: write the rest of the first `cells` cells. They may reach a few dozen past the last event."""
        if (count := cells - self.cells) > 0:
            rows, out = (
                self._reserve(max(cells, self._end // self._model.cell + 2)),
                self._output.grow(count * self._per_cell),
            )
            finish = narrow.finish if self._narrow else _finish
            finish(self._model, self._prior, rows, self._state, count, self._level, out)
            self.cells = cells

    def _reserve(self, cells: int) -> Any:
        """Make room for the first `cells` cells, or a window. Thousands of short channels then need little memory."""
        width, old = self._prior.width, self._rows
        height = min(cells, self._model.lag + WINDOW + LEAST_MOVE + width) + 3 * width + 4 * LANES
        if height > self._height and self._narrow:
            self._rows = aligned_zeros(narrow.memory_for(height))
            if old is not None:
                self._rows[: len(old)] = old
        elif height > self._height:
            reach = TAPS if self._model.samples else width
            self._rows = make_rows(height, width, reach, self._model.thresholds > 0, old)
        if old is None:
            self._work = aligned_zeros(WORK + 1 + LANES)
        self._height = max(height, self._height)
        return self._rows
