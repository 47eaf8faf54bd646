"""The integrate-and-fire machine: solves for the firing times on a piecewise-polynomial integral."""

import numpy as np

from temquant._core.buffers import SLACK, Fifo, Floats, aligned_zeros
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, RAMP, at, columns, fma, if_less, load, splat, store, total

_BATCH = 256
_ROWS = TAPS + 3  # per group of events: the polynomial, the root, and a bracket around it
_MOST_ITERATIONS = 40


@kernel("f8[] f8[] f8[w] f8[w]")
def _integrate(cells: Floats, table: Floats, sums: Floats, edges: Floats) -> None:
    """The running sum of `cells`, and from it the integral at the left edge of each cell."""
    running = 0.0
    for k in range(0, len(cells), 2):  # in pairs, which halves the chain of dependent additions
        sums[k] = running + at(cells, k)
        running += at(cells, k) + at(cells, k + 1)
        sums[k + 1] = running
    weights = np.zeros(TAPS)
    for p in range(TAPS - 1, -1, -1):
        for j in range(TAPS):
            weights[j] = table[p * TAPS + j] - 0.5 * weights[j]
    for k in range(0, len(cells) - TAPS + 1, LANES):
        value = splat(0.0)
        for j in range(TAPS):
            value = fma(at(weights, j), load(sums, k + j), value)
        store(edges, k, value)


@helper
def _solve(sums: Floats, table: Floats, owners: Floats, first: int, count: int, bias: float, work: Floats) -> None:
    """Newton's method on eight events at a time, bisecting where a step leaves the bracket."""
    for n in range(0, count, LANES):
        taps = columns(sums, owners, first + n)
        for p in range(TAPS):
            power = load(work, n * _ROWS) if p == 0 else splat(bias if p == 1 else 0.0)
            for j in range(TAPS):
                power = fma(at(table, p * TAPS + j), taps[j], power)
            store(work, n * _ROWS + p * LANES, power)
        guess = 0.0 - load(work, n * _ROWS) / load(work, n * _ROWS + LANES)
        store(work, n * _ROWS + TAPS * LANES, if_less(-0.5, guess, if_less(guess, 0.5, guess, 0.5), -0.5))
        store(work, n * _ROWS + (TAPS + 1) * LANES, splat(-0.501))
        store(work, n * _ROWS + (TAPS + 2) * LANES, splat(0.501))
    for _ in range(_MOST_ITERATIONS):
        moved = splat(0.0)
        for n in range(0, count, LANES):
            root = n * _ROWS + TAPS * LANES
            v = load(work, root)
            slope = load(work, root - LANES)
            value = fma(slope, v, load(work, root - 2 * LANES))
            for p in range(3, TAPS + 1):
                slope = fma(slope, v, value)
                value = fma(value, v, load(work, root - p * LANES))
            low = if_less(value, 0.0, v, load(work, root + LANES))
            high = if_less(value, 0.0, load(work, root + 2 * LANES), v)
            step = v - value / slope
            step = if_less((step - low) * (step - high), 1e-12, step, (low + high) * 0.5)
            moved = fma(step - v, step - v, moved)
            store(work, root, step)
            store(work, root + LANES, low)
            store(work, root + 2 * LANES, high)
        if total(moved) < 1e-9:  # the error left is about the square of the last step
            break


@kernel("f8[] i8 i8 f8 f8 f8 f8[w]")
def _locate(edges: Floats, first: int, stop: int, bias: float, target: float, threshold: float, owners: Floats) -> int:
    """Find the cell of each event, as many as `owners` holds, and count them.

    Each cell claims the next events that have not fired by its left edge; the last claim stands. That takes
    no branch, where merging events and cells would mispredict at almost every one.
    """
    most = float(len(owners))
    per_threshold = 1 / threshold
    origin = 1 - target * per_threshold
    highest, fired = 0.0, 0
    for k in range(first, stop):
        level = (at(edges, k + 1) + bias * (k + 1)) * per_threshold + origin
        highest = max(highest, min(level, most))
        store(owners, fired, splat(k))
        while fired + LANES < int(highest):
            fired += LANES
            store(owners, fired, splat(k))
        fired = int(highest)
    return fired


@kernel("f8[] f8[] f8 f8 f8 f8 f8[w] f8[w]")
def _place(
    sums: Floats,
    table: Floats,
    bias: float,
    target: float,
    threshold: float,
    offset: float,
    work: Floats,
    times: Floats,
) -> None:
    """`times` holds the cell of each event. Replace it with the event's time."""
    count = len(times)
    store(times, count, splat(times[-1]))  # lanes past the end solve the last event again
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        for n in range(0, size, LANES):
            events = load(RAMP, 0) + (first + n)
            level = fma(if_less(events, count, events, count - 1), threshold, target)
            store(work, n * _ROWS, (load(times, first + n) + 0.5) * bias - level)
        _solve(sums, table, times, first, size, bias, work)
        for n in range(0, size, LANES):
            store(times, first + n, load(times, first + n) + (load(work, n * _ROWS + TAPS * LANES) + offset))


class Integrator:
    """Fires on one block of cells after another. Times are in cells; cell k is centred on time k."""

    def __init__(self, table: Floats) -> None:
        self._table = table
        self._sums = self._edges = np.zeros(0)
        self._work = aligned_zeros(_BATCH * _ROWS)
        self._bias = self._threshold = self._target = 0.0
        self._cell = 0

    def load(self, cells: Floats) -> Floats:
        """Begin a block. Returns the signal's integral at the left edge of each cell."""
        charge = self._target - self._edges[self._cell] - self._bias * self._cell if self._threshold else 0.0
        if len(self._sums) < len(cells) + SLACK:
            self._sums, self._edges = (aligned_zeros(len(cells) + SLACK) for _ in range(2))
        _integrate(cells, self._table, self._sums, self._edges)
        self._target, self._cell = self._edges[0] + charge, 0
        return self._edges[: len(cells) - TAPS + 1]

    def reset(self, time: float, bias: float, threshold: float) -> None:
        """Empty the integrator at `time` in this block, and go on with this bias and threshold."""
        self._cell = max(0, int(time + 0.5))
        weights = (time - self._cell) ** np.arange(TAPS) @ self._table.reshape(TAPS, TAPS)
        integral = weights @ self._sums[self._cell : self._cell + TAPS]
        self._bias, self._threshold = bias, threshold
        self._target = integral + bias * (time + 0.5) + threshold

    def fire(self, stop: int, times: Fifo, offset: float, most: int) -> int:
        """Add `offset` + the time of each event before cell `stop` to `times`, `most` at most, and count them."""
        held, machine = len(times), (self._bias, self._target, self._threshold)
        found = times.grow(most)
        count = _locate(self._edges, self._cell, stop, *machine, found)
        if count:
            _place(self._sums, self._table, *machine, offset, self._work, found[:count])
        times.truncate(held + count)
        self._target += count * self._threshold
        self._cell = stop
        return count
