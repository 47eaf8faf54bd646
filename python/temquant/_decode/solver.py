"""The least-squares fit at the heart of the reconstructor.

Each event is a sample of F, the signal's integral. F is fitted in the basis of `_basis`, under the prior of
`_prior`. The normal equations are banded, so they are factored as events arrive, at a fixed cost per event.
Only back-substitution needs a window. Successive windows share one factorization, so they leave no seams.
"""

import numpy as np

from temquant._core.buffers import Fifo, Floats, aligned_zeros
from temquant._decode.prior import Prior
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, add_outer, at, floor, fma, if_less, lane, load, put, splat, store, total

_WINDOW = 768
"""Cells per back-substitution, at most: the rows stay in the cache."""
_BATCH = 256
_MODEL_ERROR = 1e-5
"""How well the basis holds F, in peaks times cells. No event is trusted further."""
_ROUNDING = 3e-8
"""Of a float32 interval. With a large bias it is more than the error of the basis."""

# Row k of the system belongs to coefficient k, the first of cell k's eight. The first `width` rows are empty,
# so that no loop has to mind the start. A row of `data` is the events' share: eight entries of the matrix from
# the diagonal rightwards, then the cell's share of the right-hand side, by tap.
_DATA = 2 * LANES
# A row of `factor` is that of U in L U, then zeros for shifted loads to run into, then the same over its pivot.
_DONE, _LAST, _OPENING, _INTEGRAL = range(4)
"""What is carried from call to call: the first row that may still change, the row of the last event, the row
of the very first, and F at the last."""


@helper
def _add_events(
    times: Floats,
    noise: Floats,
    gains: Floats,
    first: int,
    count: int,
    origin: float,
    cells: float,
    bias: float,
    peak: float,
    integral: float,
    table: Floats,
    work: Floats,
    data: Floats,
    peaks: Floats,
) -> float:
    """Add `count` events to the normal equations, and return F at the last. Short passes pipeline best."""
    varying = len(gains) > 1
    least = (_MODEL_ERROR * peak) ** 2 + (_ROUNDING * bias * cells) ** 2
    previous = at(times, first - 1) if first else 0.0
    if varying:
        for n in range(count):
            gain, time = at(gains, first + n), at(times, first + n)
            integral += gain * bias * cells * (1 - (time - previous))
            previous = time
            put(work, n + 2 * _BATCH, integral)
            put(work, n + 3 * _BATCH, gain)
    else:
        for n in range(count):
            elapsed = at(times, first + n) - previous
            put(work, n + 2 * _BATCH, integral + at(gains, 0) * bias * cells * (n + 1 - elapsed))
            put(work, n + 3 * _BATCH, at(gains, 0))
        integral = at(work, count - 1 + 2 * _BATCH)
    for n in range(count):
        put(work, n, origin + at(times, first + n) * cells)
        put(work, n + _BATCH, at(noise, first + n))
    for n in range(0, count, LANES):
        position, spread = load(work, n), load(work, n + _BATCH) * (bias * cells)
        gain = load(work, n + 3 * _BATCH)
        store(work, n + _BATCH, 1.0 / (gain * gain * fma(spread, spread, least)))
        store(work, n, floor(position))
        store(work, n + 4 * _BATCH, position - floor(position) - 0.5)
    for n in range(count):
        v = splat(at(work, n + 4 * _BATCH))
        square = v * v
        even, odd = load(table, 6 * LANES), load(table, 7 * LANES)
        for p in range(4, -1, -2):
            even = fma(even, square, load(table, p * LANES))
            odd = fma(odd, square, load(table, (p + 1) * LANES))
        store(work, 5 * _BATCH + n * LANES, fma(odd, v, even))
    # Neighbouring events add to the same rows and would wait for each other, so four runs take turns.
    quarter = (count + 3) >> 2
    for turn in range(quarter):
        for n in range(turn, count, quarter):
            cell, basis = int(at(work, n)), load(work, 5 * _BATCH + n * LANES)
            weighted = basis * at(work, n + _BATCH)
            add_outer(data, cell * _DATA, _DATA, weighted, basis)
            terms = cell * _DATA + LANES
            store(data, terms, fma(weighted, at(work, n + 2 * _BATCH), load(data, terms)))
    if varying:
        for n in range(count):
            put(peaks, int(at(work, n)), max(at(peaks, int(at(work, n))), at(work, n + 3 * _BATCH) * peak))
    else:
        for cell in range(int(at(work, 0)), int(at(work, count - 1)) + 1):
            put(peaks, cell, max(at(peaks, cell), at(gains, 0) * peak))
    return integral


@helper
def _weigh(peaks: Floats, weights: Floats, width: int, first: int, terms: int, stop: int, fallback: float) -> None:
    """The weight of the prior's term that starts on each row: set by the highest peak among its events."""
    lowest, highest = splat(np.inf), splat(0.0)
    for k in range(first - TAPS, stop, LANES):
        value = load(peaks, k)
        lowest = if_less(0.0, value, if_less(value, lowest, value, lowest), lowest)
        highest = if_less(highest, value, value, highest)
    low, high = np.inf, 0.0
    for j in range(LANES):
        low, high = min(low, lane(lowest, j)), max(high, lane(highest, j))
    for k in range(first, terms, LANES):
        nearby = splat(high)
        if low < high:
            nearby = load(peaks, k)
            for j in range(-TAPS, width):
                nearby = if_less(nearby, load(peaks, k + j), load(peaks, k + j), nearby)
        store(weights, k, if_less(0.0, nearby, 1.0 / (nearby * nearby), fallback))
    for k in range(terms, stop, LANES):
        store(weights, k, splat(0.0))


@helper
def _factor(
    data: Floats,
    weights: Floats,
    term: Floats,
    row: Floats,
    opening: Floats,
    opening_weight: float,
    opening_row: int,
    width: int,
    first: int,
    stop: int,
    factor: Floats,
    forward: Floats,
) -> None:
    """Compute rows `first` to `stop` of the factor, each from the rows above it, and substitute forward."""
    stride = 2 * width + LANES
    steady = 0  # rows above this one whose terms weigh the same
    while steady < width - 1 and at(weights, first - 2 - steady) == at(weights, first - 1):
        steady += 1
    neighbour, inverse = at(factor, (first - 1) * stride + 1), 0.0
    if at(factor, (first - 1) * stride + width + LANES):
        inverse = 1 / at(factor, (first - 1) * stride)
    for k in range(first, stop):
        steady = steady + 1 if at(weights, k) == at(weights, k - 1) else 0
        multiple, taken = neighbour * inverse, neighbour * neighbour * inverse
        for j in range(0, width, LANES):
            if steady >= width - 1 and k - opening_row >= width:
                even = load(row, j) * at(weights, k)
            else:
                even = splat(0.0)
                for i in range(width - j):
                    even = fma(at(weights, k - i), load(term, i * width + j), even)
                if k - opening_row < width:
                    even = fma(opening_weight, load(opening, (k - opening_row) * width + j), even)
            odd = load(data, k * _DATA) if j == 0 else splat(0.0)
            for i in range(width - j - 1, 1, -2):  # the nearest row last, as it was only just finished
                above = (k - i) * stride + i
                odd = fma(-at(factor, above + width + LANES), load(factor, above + j), odd)
                above += stride - 1
                even = fma(-at(factor, above + width + LANES), load(factor, above + j), even)
            entries = fma(-multiple, load(factor, (k - 1) * stride + 1 + j), even + odd)
            if j == 0:  # each row waits for the last pivot, so that takes the shortest way, in scalars
                pivot, neighbour = lane(even + odd, 0) - taken, lane(entries, 1)
                inverse = 1 / pivot if pivot > 0 else 0.0
            store(factor, k * stride + j, entries)
            store(factor, k * stride + width + LANES + j, entries * inverse)
        even, odd = splat(0.0), splat(at(data, k * _DATA + LANES))
        for j in range(1, TAPS):
            even, odd = odd, even + at(data, (k - j) * _DATA + LANES + j)
        for i in range(width - 1, 0, -1):
            even, odd = odd, fma(-at(factor, (k - i) * stride + i + width + LANES), at(forward, k - i), even)
        put(forward, k, lane(even + odd, 0))


@helper
def _substitute(factor: Floats, forward: Floats, width: int, first: int, stop: int, solution: Floats) -> None:
    """Back-substitute rows `stop` down to `first`."""
    for k in range(stop, stop + width + LANES, LANES):
        store(solution, k, splat(0.0))
    stride = 2 * width + LANES
    for k in range(stop - 1, first - 1, -1):
        row = k * stride + width + LANES
        far = splat(0.0)
        for j in range(LANES, width, LANES):
            far = fma(load(factor, row + j), load(solution, k + j), far)
        value = (at(forward, k) / at(factor, k * stride) if at(factor, row) else 0.0) - total(far)
        for j in range(LANES - 1, 0, -1):  # the newest one by one: a vector load would wait for their stores
            value -= at(factor, row + j) * at(solution, k + j)
        put(solution, k, value)


@helper
def _move_up(rows: Floats, stride: int, count: int, kept: int) -> None:
    for i in range(0, kept * stride, LANES):
        store(rows, i, load(rows, count * stride + i))


@helper
def _clear(rows: Floats, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store(rows, i, splat(0.0))


@helper
def _rebase(data: Floats, factor: Floats, forward: Floats, width: int, done: int, stop: int, offset: float) -> None:
    """Lower F by `offset`, so that a signal with a mean does not eat up the precision."""
    for k in range(done):
        sums = splat(0.0)
        for j in range(0, width, LANES):
            sums = sums + load(factor, k * (2 * width + LANES) + j)
        put(forward, k, at(forward, k) - offset * total(sums))
    for k in range(done, stop):
        mass = total(load(data, k * _DATA))
        for j in range(1, TAPS):
            mass += at(data, (k - j) * _DATA + j)
        put(data, k * _DATA + LANES, at(data, k * _DATA + LANES) - offset * mass)


@kernel(
    "f8[] f8[] f8[] f8 f8 f8 f8 f8 f8[] f8[] f8[] f8[] i8 i8 i8 f8[w] f8[w] f8[w] f8[w] f8[w] f8[w] f8[w] f8[w] f8[w]"
)
def _advance(
    times: Floats,
    noise: Floats,
    gains: Floats,
    origin: float,
    cells: float,
    bias: float,
    peak: float,
    level: float,
    table: Floats,
    term: Floats,
    row: Floats,
    opening: Floats,
    width: int,
    lag: int,
    ending: int,
    state: Floats,
    work: Floats,
    data: Floats,
    factor: Floats,
    peaks: Floats,
    weights: Floats,
    forward: Floats,
    solution: Floats,
    out: Floats,
) -> int:
    """Add events at origin + times * cells, and write the signal at the centre of each cell that is settled.

    Returns the number of cells written, by which the rows have moved up.
    """
    done, last, start, integral = int(state[_DONE]), int(state[_LAST]), int(state[_OPENING]), state[_INTEGRAL]
    limit = width + lag + _WINDOW
    written = n = 0
    while True:
        shifted = origin + width - written
        end, beyond = n, len(times)
        while end < beyond:  # bisect for the first event past the window
            middle = (end + beyond) >> 1
            if shifted + at(times, middle) * cells < limit:
                end = middle + 1
            else:
                beyond = middle
        for first in range(n, end, _BATCH):
            count = min(_BATCH, end - first)
            integral = _add_events(
                times,
                noise,
                gains,
                first,
                count,
                shifted,
                cells,
                bias,
                peak,
                integral,
                table,
                work,
                data,
                peaks,
            )
            last = max(last, int(at(work, count - 1)))
        n = end
        last = limit if n < len(times) else last
        count = last - width + 1 if ending else last - width - lag
        if count > 0:
            # The last rows are factored as if the signal ended here, and again when more is known.
            stop = max(last + TAPS, start + width - 1)
            _weigh(peaks, weights, width, done, stop - width + 1, stop, 1 / level**2)
            first_weight = at(weights, max(start, 0)) or 1 / level**2
            if width == 8:  # the usual width, at which the loops unroll
                _factor(data, weights, term, row, opening, first_weight, start, 8, done, stop, factor, forward)
                _substitute(factor, forward, 8, 8, stop, solution)
            else:
                _factor(data, weights, term, row, opening, first_weight, start, width, done, stop, factor, forward)
                _substitute(factor, forward, width, width, stop, solution)
            for k in range(0, count, LANES):
                slope = splat(0.0)
                for j in range(TAPS):
                    slope = fma(at(table, LANES + j), load(solution, width + k + j), slope)
                store(out, written + k, slope)
            written += count
            if ending:
                break
            kept = width + lag + TAPS
            _move_up(data, _DATA, count, kept)
            _move_up(factor, 2 * width + LANES, count, kept)
            _move_up(peaks, 1, count, kept)
            _move_up(weights, 1, count, kept)
            _move_up(forward, 1, count, kept)
            _clear(data, kept * _DATA, (kept + count) * _DATA)
            _clear(peaks, kept, kept + count)
            last, start = last - count, max(start - count, -width)
            done = last - width + 1
            _rebase(data, factor, forward, width, done, kept, integral)
            integral = 0.0
        if n == len(times):
            break
    state[_DONE], state[_LAST], state[_OPENING], state[_INTEGRAL] = done, last, start, integral
    return written


class Fit:
    """Takes events, and appends the signal at the centre of each cell to `output`.

    Cell 0 is centred on the first event. Each cell waits for the events of `lag` more, at least the width.
    """

    def __init__(self, table: Floats, prior: Prior, lag: int, output: Fifo) -> None:
        self._constants = table, prior.term, prior.row, prior.opening, prior.width, lag
        self._width, self._lag, self._output = prior.width, lag, output
        self.cells = 0
        """Cells written so far."""
        self._state = np.array([prior.width] * 3 + [0], float)
        self._work = aligned_zeros(_BATCH * (5 + LANES))
        self._rows: list[Floats] = []
        self._height = 0
        self._level = 1.0

    def add(
        self,
        origin: float,
        cells: float,
        times: Floats,
        noise: Floats,
        gains: Floats,
        bias: float,
        peak: float,
    ) -> None:
        """Add events `times` mean intervals after the last one, which is `origin` cells into the unwritten ones.

        A mean interval is `cells` long. `noise` is each event's standard error in thresholds. `gains` has a
        value for each event, or one for all.
        """
        self._level = peak * gains[-1]
        self._run((times, noise, gains, origin, cells, bias, peak), int(origin + times[-1] * cells) + 2, False)

    def finish(self, cells: int) -> None:
        """Write the rest of the first `cells` cells, whose centres lie before the last event."""
        none = np.zeros(0)
        self._run((none, none, none, 0.0, 0.0, 0.0, 0.0), int(self._state[_LAST]) - self._width + 1, True)
        self._output.truncate(len(self._output) - max(0, self.cells - cells))

    def _run(self, events: tuple[object, ...], most: int, ending: bool) -> None:
        self._reserve(most)
        held, out = len(self._output), self._output.grow(most)
        written = _advance(*events, self._level, *self._constants, ending, self._state, self._work, *self._rows, out)
        self._output.truncate(held + written)
        self.cells += written

    def _reserve(self, cells: int) -> None:
        """Make room for that many cells. Thousands of short channels then need little memory."""
        height = min(cells, self._lag + _WINDOW) + 3 * self._width + 4 * LANES
        if height > self._height:
            strides = _DATA, 2 * self._width + LANES, 1, 1, 1, 1
            old, self._rows, self._height = self._rows, [aligned_zeros(height * n) for n in strides], height
            for before, after in zip(old, self._rows, strict=False):
                after[: len(before)] = before
