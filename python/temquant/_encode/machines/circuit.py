"""A machine whose every interval depends on the last: with a leak, a reset time, a noisy threshold, or an ASDM.

Between events the integrator obeys y' = z f + bias - decay y. In a cell f is a polynomial in v, so

    y(v) = P(v) + C exp(-decay v),

where P is a particular solution and C fits the value that y starts from. With a slow leak, P and the exponential
are Taylor series, and merge into one polynomial. With a fast one, P is exact, and the exponential is computed.
Newton's method then finds where y reaches the charge.
"""

import math
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats, aligned_zeros
from temquant._core.machine import Machine
from temquant._dsp.basis import TAPS, flat, weights_at
from temquant._dsp.jit import group, helper, kernel
from temquant._dsp.simd import LANES, RAMP, at, fma, lane, load, splat, store
from temquant._encode.machines.base import Blocks, Firings, change_gain
from temquant._encode.machines.noise import gaussian

_TERMS = 12
"""Of a series. Up to a decay of 1 per cell, the rest is under 1e-12."""
_ROW = 2 * LANES
_STEP = _TERMS
"""The entry of a row that holds the basis's tiny step at a cell's left edge. Left out, such steps would add up."""
_BIAS, _EXPONENTIAL = TAPS * _ROW, (TAPS + 1) * _ROW
_LEVEL, _POSITION, _SIGN, _GOAL, _EVENTS = range(5)
"""The state: y, the time at which it has that value, z, the charge that fires (0 at first), and events so far."""
_MOST_ITERATIONS = 60


@group
class _Terms(NamedTuple):
    """A `Machine` in cells, and its table: a row of P for each tap, one for the bias, and the exponential's."""

    table: Floats
    bias: float
    charge: float
    decay: float
    reset: float
    alternating: int
    noise: float
    key: int


def _table(basis: Floats, decay: float) -> Floats:
    by_power = basis.reshape(TAPS, TAPS)
    rows = np.zeros((TAPS + 2, _ROW))
    # Cell j adds to every later coefficient of the integral.
    slopes = np.cumsum(by_power[1:, ::-1], axis=1)[:, ::-1].T * np.arange(1, TAPS)
    for row, drive in zip(rows, [*slopes, np.ones(1)], strict=False):
        drive = np.pad(drive, (0, _TERMS - len(drive)))
        if decay <= 1:
            for p in range(_TERMS - 1):
                row[p + 1] = (drive[p] - decay * row[p]) / (p + 1)
        else:
            for p in range(_TERMS - 2, -1, -1):
                row[p] = (drive[p] - (p + 1) * row[p + 1]) / decay
    left, right = (np.cumsum(weights_at(basis, v)[::-1])[::-1] for v in (-0.5, 0.5))
    rows[:TAPS, _STEP] = left - np.append(right[1:], 0)
    rows[-1, :_TERMS] = [(-decay) ** p / math.factorial(p) for p in range(_TERMS)]
    return flat(rows)


@helper
def _value(terms: Floats, first: int, v: float) -> float:
    """A polynomial of `_TERMS` terms, by Estrin's scheme, whose products do not wait for each other."""
    square = v * v
    fourth = square * square
    a = at(terms, first) + at(terms, first + 1) * v + (at(terms, first + 2) + at(terms, first + 3) * v) * square
    b = at(terms, first + 4) + at(terms, first + 5) * v + (at(terms, first + 6) + at(terms, first + 7) * v) * square
    c = at(terms, first + 8) + at(terms, first + 9) * v + (at(terms, first + 10) + at(terms, first + 11) * v) * square
    return a + b * fourth + c * (fourth * fourth)


@helper
def _crossing(
    work: Floats, transient: float, decay: float, start: float, level: float, end: float, goal: float
) -> float:
    """Where y, which goes from `level` at `start` to `end` at 1/2, reaches the goal. Bisection guards Newton."""
    low, high = start, 0.5
    v = start + (0.5 - start) * min(max((goal - level) / (end - level), 0.0), 1.0) if end > level else start
    for _ in range(_MOST_ITERATIONS):
        value, slope = _value(work, 0, v) - goal, _value(work, _ROW + 1, v)
        if transient:
            rest = transient * np.exp(decay * (start - v))
            value, slope = value + rest, slope - decay * rest
        low, high = (v, high) if value < 0 else (low, v)
        step = value / slope
        if not low <= v - step <= high:
            v = (low + high) / 2
            continue
        v -= step
        if abs(step) * max(decay, 1.0) < 2e-5:  # the error left is about its square
            break
    return v


@kernel("Blocks _Terms f8[w] f8[w] Firings")
def _fire(blocks: Blocks, terms: _Terms, state: Floats, work: Floats, out: Firings) -> int:
    table, decay, ramp = terms.table, terms.decay, load(RAMP, 0)
    level, position, sign, goal = state[_LEVEL], state[_POSITION], state[_SIGN], state[_GOAL]
    index, gain, fired = int(state[_EVENTS]), out.gain[0], 0
    if not goal:  # an ASDM starts half way between its thresholds
        goal = terms.charge * gain * (1 + terms.noise * gaussian(terms.key, 0)) / (1 + terms.alternating)
    periods = len(blocks.gains) // blocks.number
    for block in range(blocks.number):
        before = fired
        for k in range(blocks.size):
            low = high = splat(0.0)
            for j in range(TAPS):
                cell = at(blocks.cells, block * blocks.size + k + j)
                low, high = fma(cell, load(table, j * _ROW), low), fma(cell, load(table, j * _ROW + LANES), high)
            if position == k - 0.5:
                level += sign * lane(high, _STEP - LANES)
            while position < k + 0.5:
                start, bias = position - k, terms.bias * gain
                a, b = fma(low, sign, load(table, _BIAS) * bias), fma(high, sign, load(table, _BIAS + LANES) * bias)
                store(work, 0, a)
                store(work, LANES, b)
                transient = level - _value(work, 0, start)
                if decay <= 1:
                    factor, transient = transient * _value(table, _EXPONENTIAL, -start), 0.0
                    a, b = fma(factor, load(table, _EXPONENTIAL), a), fma(factor, load(table, _EXPONENTIAL + LANES), b)
                    store(work, 0, a)
                    store(work, LANES, b)
                end = _value(work, 0, 0.5) + (transient * np.exp(decay * (start - 0.5)) if transient else 0.0)
                if not end >= goal or fired == len(out.times):
                    level, position = end, k + 0.5
                    break
                store(work, _ROW, a * ramp)
                store(work, _ROW + LANES, b * (ramp + LANES))
                work[_ROW + _STEP] = 0.0
                position = k + _crossing(work, transient, decay, start, level, end, goal)
                out.times[fired] = position + blocks.offset
                fired, index = fired + 1, index + 1
                wanted = blocks.gains[block * periods + (k // blocks.period if periods > 1 else 0)]
                if wanted != gain:
                    gain = wanted
                    change_gain(out, fired, gain)
                level, position, goal = 0.0, position + terms.reset, terms.charge * gain
                if terms.noise:
                    error = gaussian(terms.key, index)
                    if terms.alternating:  # it swings from one noisy threshold to the other
                        error = (error + gaussian(terms.key, index - 1)) / 2
                    goal *= max(1 + terms.noise * error, 0.01)
                sign = -sign if terms.alternating else sign
        position -= blocks.size
        out.counts[block] = fired - before
    state[_LEVEL], state[_POSITION], state[_SIGN], state[_GOAL], state[_EVENTS] = level, position, sign, goal, index
    return fired


class Circuit:
    """An `Integrator` for any machine. A cell is `seconds` long, and `key` picks the threshold's noise."""

    def __init__(self, machine: Machine, basis: Floats, seconds: float, key: int) -> None:
        decay = machine.decay * seconds
        self._terms = _Terms(
            table=_table(basis, decay),
            bias=machine.bias,
            charge=machine.charge / seconds,
            decay=decay,
            reset=machine.reset_time / seconds,
            alternating=int(machine.alternating),
            noise=machine.threshold_noise,
            key=key,
        )
        self._state, self._work = np.array([0.0, 0.0, 1.0, 0.0, 0.0]), aligned_zeros(2 * _ROW)

    def fire(self, blocks: Blocks, scale: float, out: Firings) -> int:
        terms = self._terms._replace(bias=self._terms.bias * scale, charge=self._terms.charge * scale)
        return int(_fire(blocks, terms, self._state, self._work, out))
