"""The fit's quick path: an ideal machine, and a prior as narrow as the basis. It is an information filter.

The open part of the normal equations is then the 8 by 8 matrix S and the vector h of one cell's coefficients, and
both stay in registers. An event with basis b, weight w and integral F adds w b b' to S and w F b to h, and each
cell adds the prior's term. Moving on by a cell eliminates the oldest coefficient, a step of L D L':

    m = S[0] / S[0, 0],   S[i] -= S[0, i] m,   h -= h[0] m.

Only m is kept, for back-substitution, with h[0] / S[0, 0] in place of its leading 1.

At a steady weight, the prior's open terms add up to the same matrix Q in every cell. The registers hold S without
it, and only the row that is eliminated gets its share.
"""

from typing import Any

import numpy as np

from temquant._core.buffers import Floats, Ints
from temquant._decode.prior import Prior
from temquant._decode.state import (
    ANCHORED,
    DROPPED,
    FRAME,
    HEAD,
    LAST,
    LEAST_MOVE,
    WINDOW,
    FitModel,
    Frames,
    next_window,
    write_cells,
)
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, RAMP, at, fma, if_less, lane, load, opaque, put, shift_down, splat, store, total
from temquant._machines.measurements import (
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

_SYSTEM = (TAPS + 1) * LANES
"""Values in S and h. The memory holds them, then Q, then each row's m."""
_PRIOR = _SYSTEM
_ROWS = _PRIOR + TAPS * LANES


def memory_for(height: int) -> int:
    """Values of memory for that many rows, and their solution."""
    return _ROWS + height * (LANES + 1)


@helper
def _add_prior(s: Any, memory: Floats, weight: float) -> Any:
    """`s` is the rows of S, and then h."""
    return (
        fma(weight, load(memory, _PRIOR), s[0]),
        fma(weight, load(memory, _PRIOR + LANES), s[1]),
        fma(weight, load(memory, _PRIOR + 2 * LANES), s[2]),
        fma(weight, load(memory, _PRIOR + 3 * LANES), s[3]),
        fma(weight, load(memory, _PRIOR + 4 * LANES), s[4]),
        fma(weight, load(memory, _PRIOR + 5 * LANES), s[5]),
        fma(weight, load(memory, _PRIOR + 6 * LANES), s[6]),
        fma(weight, load(memory, _PRIOR + 7 * LANES), s[7]),
        s[8],
    )


@helper
def _load_system(memory: Floats, weight: float) -> Any:
    """S and h, without Q at that weight."""
    a, b, c, d = load(memory, 0), load(memory, LANES), load(memory, 2 * LANES), load(memory, 3 * LANES)
    e, f, g, h = load(memory, 4 * LANES), load(memory, 5 * LANES), load(memory, 6 * LANES), load(memory, 7 * LANES)
    return _add_prior((a, b, c, d, e, f, g, h, load(memory, 8 * LANES)), memory, -weight)


@helper
def _store_system(s: Any, memory: Floats, weight: float) -> None:
    s = _add_prior(s, memory, weight)
    for i in range(TAPS + 1):
        store(memory, i * LANES, s[i])


@helper
def _eliminate(s: Any, memory: Floats, row: int, weight: float) -> Any:
    """The system of the next cell."""
    top, right = fma(weight, load(memory, _PRIOR), s[0]), splat(lane(s[8], 0))
    inverse = 1 / lane(top, 0) if lane(top, 0) > 0 else 0.0
    store(memory, _ROWS + row * LANES, if_less(load(RAMP, 0), 0.5, right, top) * inverse)
    m, rest = opaque(_ROWS + row * LANES), shift_down(top)  # loads spread m over the lanes for free; shuffles do not
    return (
        fma(-inverse, rest * lane(rest, 0), shift_down(s[1])),  # the next pivot waits for this, so it skips m
        fma(-at(memory, m + 2), rest, shift_down(s[2])),
        fma(-at(memory, m + 3), rest, shift_down(s[3])),
        fma(-at(memory, m + 4), rest, shift_down(s[4])),
        fma(-at(memory, m + 5), rest, shift_down(s[5])),
        fma(-at(memory, m + 6), rest, shift_down(s[6])),
        fma(-at(memory, m + 7), rest, shift_down(s[7])),
        splat(0.0),
        fma(-at(memory, m), rest, shift_down(s[8])),
    )


@helper
def _add_event(s: Any, work: Floats, n: int) -> Any:
    b = BASES + n * LANES
    weighted = load(work, b) * at(work, WEIGHTS + n)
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
    gains, near = events.gains, int(TAPS / terms.mean) + 1
    weight = 1 / (terms.peak * gains[min(first, len(gains) - 1)]) ** 2
    s = _load_system(memory, weight)
    n, last, rows = 0, int(at(work, CELLS + count - 1)), work[SCRATCH:BASES].view(np.int64)
    for k in range(count):
        put(rows, k, int(at(work, CELLS + k)))
    put(rows, count, -1)
    put(work, WEIGHTS + count, 0.0)
    put(work, VALUES + count, 0.0)
    store(work, BASES + count * LANES, splat(0.0))
    while True:
        # A cell mostly has one or two events. Adding two, at no weight if they are another's, needs no branch.
        for _ in range(2):
            mine = at(rows, n) == row
            s = _add_event(s, work, n if mine else count)
            n += mine
        while at(rows, n) == row:
            s = _add_event(s, work, n)
            n += 1
        if row >= last:
            break
        if len(gains) > 1:  # the prior allows for the highest peak among the events that share a coefficient
            around = max(gains[max(first + n - near, 0)], gains[min(first + n + near, len(gains) - 1)])
            before, weight = weight, 1 / (terms.peak * max(gains[first + n], around)) ** 2
            s = _add_prior(s, memory, before - weight)
        s = _eliminate(s, memory, row, weight)
        row += 1
    _store_system(s, memory, weight)
    return row


@helper
def _coast(memory: Floats, row: int, stop: int, weight: float, keep: bool) -> None:
    """Move on to row `stop` without events. Unless the result is to `keep`, the system stays as it was."""
    s = _load_system(memory, weight)
    for k in range(row, stop):
        s = _eliminate(s, memory, k, weight)
    if keep:
        _store_system(s, memory, weight)


@helper
def _settle(model: FitModel, memory: Floats, state: Ints, count: int, out: Floats) -> None:
    """Write the next `count` cells. The open rows are eliminated as if the signal ended, on a copy."""
    _coast(memory, state[LAST], state[LAST] + TAPS, 0.0, False)
    solution = memory[len(memory) - (len(memory) - _ROWS) // (LANES + 1) :]
    a = b = c = d = e = f = g = 0.0
    for k in range(state[LAST] + TAPS - 1, state[HEAD] - 1, -1):
        m = _ROWS + k * LANES
        far = fma(-at(memory, m + 5), e, fma(-at(memory, m + 6), f, fma(-at(memory, m + 7), g, at(memory, m))))
        near = fma(-at(memory, m + 2), b, fma(-at(memory, m + 3), c, fma(-at(memory, m + 4), d, far)))
        value = fma(-at(memory, m + 1), a, near)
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
    for i in range(TAPS - 1, -1, -1):
        for j in range(TAPS):
            entry, older = min(i, j) * TAPS + abs(i - j), _PRIOR + (i + 1) * LANES + j + 1
            memory[_PRIOR + i * LANES + j] = prior.term[entry] + (memory[older] if max(i, j) < TAPS - 1 else 0.0)
            memory[i * LANES + j] = weight * (prior.opening[entry] + prior.term[entry])


@kernel("Frames i8 Terms FitModel Prior f8[w] i8[w] f8[w] i8 f8[w]")
def advance(
    frames: Frames,
    ticks: int,
    terms: Terms,
    model: FitModel,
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


@kernel("FitModel Prior f8[w] i8[w] i8 f8 f8[w]")
def finish(model: FitModel, prior: Prior, memory: Floats, state: Ints, count: int, level: float, out: Floats) -> None:
    """As `solver._finish`."""
    last = max(state[LAST], state[HEAD] + count - 1)
    _coast(memory, state[LAST], last, 1 / level**2, True)
    state[LAST] = last
    _settle(model, memory, state, count, out)
