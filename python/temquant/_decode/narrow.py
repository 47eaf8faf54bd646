"""The fit's quick path: an ideal machine, and a prior as narrow as the basis. It is an information filter.

The open part of the normal equations is then the 8 by 8 matrix S and the vector h of one cell's coefficients, and
both stay in registers. An event with basis b, weight w and integral F adds w b b' to S and w F b to h, and each
cell adds the prior's term. Moving on by a cell eliminates the oldest coefficient, a step of L D L':

    m = S[0] / S[0, 0],   S[i] -= S[0, i] m,   h -= h[0] m.

Only m is kept, for back-substitution, with h[0] / S[0, 0] in place of its leading 1.
"""

from typing import Any

import numpy as np

from temquant._core.buffers import Floats, Ints
from temquant._decode.measurements import (
    BASES,
    CELLS,
    CHUNK,
    SCRATCH,
    VALUES,
    WEIGHTS,
    WORK,
    Events,
    Terms,
    fill_bases,
    measure,
)
from temquant._decode.prior import Prior
from temquant._decode.state import (
    ANCHORED,
    DROPPED,
    FRAME,
    HEAD,
    LAST,
    LEAST_MOVE,
    WINDOW,
    Frames,
    Model,
    next_window,
    write_cells,
)
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, RAMP, at, fma, if_less, lane, load, put, shift_down, splat, store, total

_SYSTEM = (TAPS + 1) * LANES
"""Values in S and h. The memory holds them, the prior's term as a full matrix, a spare vector, then each row's m."""
_TERM = _SYSTEM
_SPARE = _TERM + TAPS * LANES
_ROWS = _SPARE + LANES


def memory_for(height: int) -> int:
    """Values of memory for that many rows, and their solution."""
    return _ROWS + height * (LANES + 1)


@helper
def _load_system(memory: Floats) -> Any:
    a, b, c, d = load(memory, 0), load(memory, LANES), load(memory, 2 * LANES), load(memory, 3 * LANES)
    e, f, g, h = load(memory, 4 * LANES), load(memory, 5 * LANES), load(memory, 6 * LANES), load(memory, 7 * LANES)
    return a, b, c, d, e, f, g, h, load(memory, 8 * LANES)


@helper
def _eliminate(s: Any, memory: Floats, row: int, weight: float) -> Any:
    """The system of the next cell, with the prior's term at that weight. `s` is the rows of S, and then h."""
    top, pivot = s[0], lane(s[0], 0)
    inverse = 1 / pivot if pivot > 0 else 0.0
    m, right = top * inverse, splat(lane(s[8], 0))
    store(memory, _SPARE, top)
    store(memory, _ROWS + row * LANES, if_less(load(RAMP, 0), 0.5, right, top) * inverse)
    # The next pivot waits for this one, so its row takes the shortest way from the division.
    following = fma(weight, load(memory, _TERM), shift_down(s[1]))
    return (
        fma(-inverse, shift_down(top) * lane(top, 1), following),
        fma(weight, load(memory, _TERM + LANES), shift_down(fma(-at(memory, _SPARE + 2), m, s[2]))),
        fma(weight, load(memory, _TERM + 2 * LANES), shift_down(fma(-at(memory, _SPARE + 3), m, s[3]))),
        fma(weight, load(memory, _TERM + 3 * LANES), shift_down(fma(-at(memory, _SPARE + 4), m, s[4]))),
        fma(weight, load(memory, _TERM + 4 * LANES), shift_down(fma(-at(memory, _SPARE + 5), m, s[5]))),
        fma(weight, load(memory, _TERM + 5 * LANES), shift_down(fma(-at(memory, _SPARE + 6), m, s[6]))),
        fma(weight, load(memory, _TERM + 6 * LANES), shift_down(fma(-at(memory, _SPARE + 7), m, s[7]))),
        load(memory, _TERM + 7 * LANES) * weight,
        shift_down(s[8] - right * m),
    )


@helper
def _add_event(s: Any, work: Floats, n: int, weight: float) -> Any:
    b = BASES + n * LANES
    weighted = load(work, b) * weight
    return (
        fma(at(work, b), weighted, s[0]),
        fma(at(work, b + 1), weighted, s[1]),
        fma(at(work, b + 2), weighted, s[2]),
        fma(at(work, b + 3), weighted, s[3]),
        fma(at(work, b + 4), weighted, s[4]),
        fma(at(work, b + 5), weighted, s[5]),
        fma(at(work, b + 6), weighted, s[6]),
        fma(at(work, b + 7), weighted, s[7]),
        fma(at(work, VALUES + n), weighted, s[8]),
    )


@helper
def _add_events(events: Events, first: int, count: int, terms: Terms, row: int, work: Floats, memory: Floats) -> int:
    """Add the events that `measure` has prepared to the system of that row. Returns the row of the last."""
    s, gains = _load_system(memory), events.gains
    weight, near = 1 / (terms.peak * gains[0]) ** 2, int(TAPS / terms.mean) + 1
    n, last, rows = 0, int(at(work, CELLS + count - 1)), work[SCRATCH:BASES].view(np.int64)
    for k in range(count):
        put(rows, k, int(at(work, CELLS + k)))
    put(rows, count, -1)
    while True:
        # A cell mostly has one or two events. Adding two, at no weight if they are another's, needs no branch.
        for _ in range(2):
            mine = at(rows, n) == row
            s = _add_event(s, work, min(n, count - 1), at(work, WEIGHTS + min(n, count - 1)) * mine)
            n += mine
        while at(rows, n) == row:
            s = _add_event(s, work, n, at(work, WEIGHTS + n))
            n += 1
        if row >= last:
            break
        if len(gains) > 1:  # the prior allows for the highest peak among the events that share a coefficient
            around = max(gains[max(first + n - near, 0)], gains[min(first + n + near, len(gains) - 1)])
            weight = 1 / (terms.peak * max(gains[first + n], around)) ** 2
        s = _eliminate(s, memory, row, weight)
        row += 1
    _store_system(s, memory)
    return row


@helper
def _store_system(s: Any, memory: Floats) -> None:
    for i in range(TAPS + 1):
        store(memory, i * LANES, s[i])


@helper
def _coast(memory: Floats, row: int, stop: int, weight: float, keep: bool) -> None:
    """Move on to row `stop` without events. Unless the result is to `keep`, the system stays as it was."""
    s = _load_system(memory)
    for k in range(row, stop):
        s = _eliminate(s, memory, k, weight)
    if keep:
        _store_system(s, memory)


@helper
def _settle(model: Model, memory: Floats, state: Ints, count: int, out: Floats) -> None:
    """Write the next `count` cells. The open rows are eliminated as if the signal ended, on a copy."""
    _coast(memory, state[LAST], state[LAST] + TAPS, 0.0, False)
    solution = memory[len(memory) - (len(memory) - _ROWS) // (LANES + 1) :]
    a = b = c = d = e = f = g = 0.0
    for k in range(state[LAST] + TAPS - 1, state[HEAD] - 1, -1):
        m = _ROWS + k * LANES
        far = at(memory, m) - at(memory, m + 7) * g - at(memory, m + 6) * f - at(memory, m + 5) * e
        value = far - at(memory, m + 4) * d - at(memory, m + 3) * c - at(memory, m + 2) * b - at(memory, m + 1) * a
        put(solution, k, value)
        a, b, c, d, e, f, g = value, a, b, c, d, e, f
    write_cells(model, solution[state[HEAD] :], count, out)
    state[HEAD] += count


@helper
def _move_up(memory: Floats, state: Ints, offset: float) -> None:
    """Drop the written rows, and lower F by `offset`, so that a signal with a mean does not eat up the precision."""
    head, sums = state[HEAD], splat(0.0)
    for k in range(state[LAST] - head):
        m = load(memory, _ROWS + (head + k) * LANES)
        store(memory, _ROWS + k * LANES, m)
        put(memory, _ROWS + k * LANES, lane(m, 0) - offset * total(if_less(load(RAMP, 0), 0.5, 1.0, m)))
    for i in range(TAPS):
        sums = sums + load(memory, i * LANES)
    store(memory, TAPS * LANES, fma(-offset, sums, load(memory, TAPS * LANES)))
    state[HEAD], state[LAST], state[DROPPED] = 0, state[LAST] - head, state[DROPPED] + head


@helper
def _begin(prior: Prior, weight: float, memory: Floats) -> None:
    for i in range(TAPS):
        for j in range(TAPS):
            entry = min(i, j) * TAPS + abs(i - j)
            memory[_TERM + i * LANES + j] = prior.term[entry]
            memory[i * LANES + j] = weight * (prior.opening[entry] + prior.term[entry])


@kernel("Frames i8 Terms Model Prior f8[w] i8[w] f8[w] i8 f8[w]")
def advance(
    frames: Frames,
    ticks: int,
    terms: Terms,
    model: Model,
    prior: Prior,
    memory: Floats,
    state: Ints,
    work: Floats,
    enough: int,
    out: Floats,
) -> int:
    """As `solver._advance`."""
    written, weight = 0, 1 / (terms.peak * frames.gains[0]) ** 2
    while state[FRAME] < len(frames.places) and written < enough:
        limit, now = state[HEAD] + model.lag + WINDOW, ticks - state[DROPPED] * model.cell
        events, first, stop = next_window(frames, now, terms.mean, model, 0, state)
        if not state[ANCHORED]:
            _begin(prior, weight, memory)
        for n in range(first - CHUNK * (1 - state[ANCHORED]), stop, CHUNK):
            # The first anchor is an event too.
            some = events if n >= 0 else Events(work[WORK + 1 :], events.noise, events.gains[:1], events.origin, 0)
            count = min(CHUNK, stop - n) if n >= 0 else 1
            work[WORK] = measure(some, max(n, 0), count, terms, work[WORK], state[LAST], work)
            fill_bases(model.table, count, work)
            state[LAST] = _add_events(some, max(n, 0), count, terms, state[LAST], work, memory)
        state[ANCHORED] = 1
        if stop < len(events.times) and state[LAST] < limit:
            _coast(
                memory, state[LAST], limit, 1 / (terms.peak * frames.gains[min(stop, len(frames.gains) - 1)]) ** 2, True
            )
            state[LAST] = limit
        count = state[LAST] - model.lag - state[HEAD]
        if count > 0:
            _settle(model, memory, state, count, out[written * (TAPS if model.direct else 1) :])
            written += count
            if state[HEAD] >= LEAST_MOVE:
                _move_up(memory, state, work[WORK])
                work[WORK] = 0.0
    return written


@kernel("Model Prior f8[w] i8[w] i8 f8 f8[w]")
def finish(model: Model, prior: Prior, memory: Floats, state: Ints, count: int, level: float, out: Floats) -> None:
    """As `solver._finish`."""
    last = max(state[LAST], state[HEAD] + count - 1)
    _coast(memory, state[LAST], last, 1 / level**2, True)
    state[LAST] = last
    _settle(model, memory, state, count, out)
