"""A machine whose every interval depends on the last: with a leak, a reset time, a noisy threshold, a gate, or an ASDM.

Between events the integrator obeys y' = z f + bias - decay y. In a cell f is a polynomial in v, so

    y(v) = P(v) + C exp(-decay v),

where P is a particular solution and C fits the value that y starts from. With a slow leak, P and the exponential
are Taylor series, and merge into one polynomial. With a fast one, P is exact, and the exponential is computed.
y at eight even nodes of the cell shows whether and about where it reaches the charge, and Halley's method finds it.

A square and a cube widen the band, so they are taken after all filters, at eight Gauss-Legendre nodes of the cell. The
polynomial through those values adds to f. Its integral is within 3e-6 of the distortion's, up to three bandwidths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Floats, aligned_zeros
from temquant._dsp.basis import TAPS, flat, weights_at
from temquant._dsp.jit import group, helper, kernel
from temquant._dsp.simd import LANES, RAMP, at, count_less, fma, if_less, lane, load, splat, store
from temquant._machines.equations import TIME_OUT, Machine
from temquant._machines.firing.base import Blocks, Firings, change_gain
from temquant._machines.firing.noise import gaussian

_TERMS = 12
"""Of a series. Up to a decay of 1 per cell, the rest is under 1e-12."""
_ROW = 3 * LANES
_STEP, _LEFT, _NODES = _TERMS, _TERMS + 1, 2 * LANES
"""After a polynomial's terms, a row has: the basis's tiny step at a cell's left edge (left out, such steps would add
up); the polynomial at that edge; and the polynomial at the nodes."""
_BIAS, _DISTORTION, _EXPONENTIAL = TAPS * _ROW, (TAPS + 1) * _ROW, (TAPS + 1 + LANES) * _ROW
_GAUSS_PLACES = np.polynomial.legendre.leggauss(LANES)[0] / 2
_NODE_PLACES = np.arange(1, LANES + 1) / LANES - 0.5
_LEVEL, _POSITION, _SIGN, _GOAL, _EVENTS, _BEGIN = range(6)
"""The state: y, the time at which it has that value, z, the charge that fires (0 at first), events so far, and the
time at which y left zero."""
_MOST_ITERATIONS = 60
_LAST_STEP = 2e-3
"""Cells. The error left is about its cube."""


@group
class _CircuitTerms(NamedTuple):
    """A `Machine` in cells, and its table: P for each tap, the bias and each Gauss node; and the exponential."""

    table: Floats
    inputs: Floats
    """What each tap adds to u at the Gauss nodes."""
    square: float
    cube: float
    bias: float
    charge: float
    decay: float
    reset: float
    alternating: int
    noise: float
    key: int
    tick: float
    most_count: int
    jitter: float
    """These three are a gated machine's. Any other has no tick, and its times are stamped later."""


def _slopes(basis: Floats) -> Floats:
    """The polynomial that each tap adds to u. Cell j adds to every later coefficient of the integral."""
    return np.cumsum(basis.reshape(TAPS, TAPS)[1:, ::-1], axis=1)[:, ::-1].T * np.arange(1, TAPS)


def _table(basis: Floats, decay: float) -> Floats:
    rows = np.zeros((TAPS + LANES + 2, _ROW))
    lagrange = np.linalg.inv(np.vander(_GAUSS_PLACES, increasing=True)).T
    for row, drive in zip(rows, [*_slopes(basis), np.ones(1), *lagrange], strict=False):
        drive = np.pad(drive, (0, _TERMS - len(drive)))
        if decay <= 1:
            for p in range(_TERMS - 1):
                row[p + 1] = (drive[p] - decay * row[p]) / (p + 1)
        else:
            for p in range(_TERMS - 2, -1, -1):
                row[p] = (drive[p] - (p + 1) * row[p + 1]) / decay
    left, right = (np.cumsum(weights_at(basis, v)[::-1])[::-1] for v in (-0.5, 0.5))
    rows[:TAPS, _STEP] = left - np.append(right[1:], 0)
    rows[-1, :_TERMS] = [(-min(decay, 1)) ** p / math.factorial(p) for p in range(_TERMS)]
    rows[:, _NODES:] = rows[:, :_TERMS] @ np.vander(_NODE_PLACES, _TERMS, increasing=True).T
    rows[:, _LEFT] = rows[:, :_TERMS] @ (-0.5) ** np.arange(_TERMS)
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
def _crossing(work: Floats, transient: float, decay: float, start: float, v: float) -> float:
    """The root of the polynomial in `work` plus the transient, from the guess v. Bisection guards Halley's method."""
    low, high = start, 0.5
    for _ in range(_MOST_ITERATIONS):
        value, slope = _value(work, 0, v), _value(work, _ROW + 1, v)
        curve = at(work, 2) + v * (3 * at(work, 3) + v * (6 * at(work, 4) + v * 10 * at(work, 5)))  # half, roughly
        if transient:
            rest = transient * np.exp(decay * (start - v))
            value, slope, curve = value + rest, slope - decay * rest, curve + decay * decay / 2 * rest
        low, high = (v, high) if value < 0 else (low, v)
        step = value * slope / (slope * slope - value * curve)
        if not (slope > 0 and low - 1e-9 <= v - step <= high + 1e-9):
            v = (low + high) / 2
            continue
        v -= step
        if abs(step) * max(decay, 1.0) < _LAST_STEP:
            break
    return v


@helper
def _add_rows(table: Floats, first: int, weights: Floats, place: int, sums: Any) -> Any:
    """Add eight rows of the table, from entry `first` on, to the three vectors of a row."""
    low, high, nodes = sums
    for j in range(LANES):
        weight, row = at(weights, place + j), first + j * _ROW
        low, high = fma(weight, load(table, row), low), fma(weight, load(table, row + LANES), high)
        nodes = fma(weight, load(table, row + _NODES), nodes)
    return low, high, nodes


@helper
def _distort(terms: _CircuitTerms, cells: Floats, place: int, gain: float, work: Floats) -> None:
    """Put f - u at a cell's Gauss nodes into `work`."""
    u = splat(0.0)
    for j in range(TAPS):
        u = fma(at(cells, place + j), load(terms.inputs, j * LANES), u)
    store(work, 0, fma(u, terms.cube / (gain * gain), terms.square / gain) * u * u)


@helper
def _next_edge(terms: _CircuitTerms, begin: float, time: float, index: int) -> float:
    """The clock edge at which a gated machine sees that it has fired."""
    if terms.jitter:
        time += terms.jitter * gaussian(terms.key + 1, index)
    return begin + terms.tick * min(max(np.floor((time - begin) / terms.tick) + 1, 1), terms.most_count)


@kernel("Blocks _CircuitTerms f8[w] f8[w] Firings")
def _fire(blocks: Blocks, terms: _CircuitTerms, state: Floats, work: Floats, out: Firings) -> int:
    table, decay, ramp, places = terms.table, terms.decay, load(RAMP, 0), load(_NODE_PLACES, 0)
    level, position, sign, goal = state[_LEVEL], state[_POSITION], state[_SIGN], state[_GOAL]
    index, begin, gain, fired = int(state[_EVENTS]), state[_BEGIN], out.gain[0], 0
    if not goal:  # an ASDM starts half way between its thresholds
        goal = terms.charge * gain * (1 + terms.noise * gaussian(terms.key, 0)) / (1 + terms.alternating)
    periods = len(blocks.gains) // blocks.number
    for block in range(blocks.number):
        before = fired
        for k in range(blocks.size):
            cell = block * blocks.size + k
            linear = _add_rows(table, 0, blocks.cells, cell, (splat(0.0), splat(0.0), splat(0.0)))
            while position < k + 0.5:
                low, high, nodes = linear
                if terms.square or terms.cube:
                    _distort(terms, blocks.cells, cell, gain, work)
                    low, high, nodes = _add_rows(table, _DISTORTION, work, 0, linear)
                start, bias = position - k, terms.bias * gain
                a, b = fma(low, sign, load(table, _BIAS) * bias), fma(high, sign, load(table, _BIAS + LANES) * bias)
                if start == -0.5:
                    level += sign * lane(high, _STEP - LANES)
                    transient, growth = level - lane(b, _LEFT - LANES), at(table, _EXPONENTIAL + _NODES + LANES - 1)
                else:
                    store(work, 0, a)
                    store(work, LANES, b)
                    transient, growth = level - _value(work, 0, start), _value(table, _EXPONENTIAL, -start)
                factor = 0.0
                if decay <= 1:
                    factor, transient, fading = transient * growth, 0.0, load(table, _EXPONENTIAL + _NODES)
                    y = fma(factor, fading, fma(nodes, sign, load(table, _BIAS + _NODES) * bias))
                else:
                    for j in range(LANES):
                        work[_NODES + j] = np.exp(decay * min(start - _NODE_PLACES[j], 0.0))
                    y = fma(transient, load(work, _NODES), fma(nodes, sign, load(table, _BIAS + _NODES) * bias))
                timed_out = terms.tick > 0 and begin + terms.most_count * terms.tick <= k + 0.5
                if not (lane(y, LANES - 1) >= goal or timed_out) or fired == len(out.times):
                    level, position = lane(y, LANES - 1), k + 0.5
                    break
                a = fma(factor, load(table, _EXPONENTIAL), a) - if_less(ramp, 0.5, goal, 0.0)
                b = fma(factor, load(table, _EXPONENTIAL + LANES), b)
                store(work, 0, a)
                store(work, LANES, b)
                store(work, _NODES, y)
                store(work, _ROW, a * ramp)
                store(work, _ROW + LANES, if_less(ramp, _TERMS - LANES, b * (ramp + LANES), 0.0))
                node = min(count_less(if_less(start, places, y, -np.inf), goal), LANES - 1)
                right = at(_NODE_PLACES, node)
                left, below = right - 1 / LANES, at(work, _NODES + node - 1)
                left, below = (left, below) if left > start else (start, level)
                share = (goal - below) / (at(work, _NODES + node) - below)
                guess = left + (right - left) * (min(share, 1.0) if share > 0 else 0.0)
                position = k + max(_crossing(work, transient, decay, start, guess), start)
                if terms.tick:
                    position = _next_edge(terms, begin, position, index)
                out.times[fired] = position + blocks.offset
                fired, index = fired + 1, index + 1
                wanted = blocks.gains[block * periods + (k // blocks.period if periods > 1 else 0)]
                if wanted != gain:
                    gain = wanted
                    change_gain(out, fired, gain)
                level, begin, goal = 0.0, position + terms.reset, terms.charge * gain
                position = begin
                if terms.noise:
                    error = gaussian(terms.key, index)
                    if terms.alternating:  # it swings from one noisy threshold to the other
                        error = (error + gaussian(terms.key, index - 1)) / 2
                    goal *= max(1 + terms.noise * error, 0.01)
                sign = -sign if terms.alternating else sign
        position, begin = position - blocks.size, begin - blocks.size
        out.counts[block] = fired - before
    state[_LEVEL], state[_POSITION], state[_SIGN], state[_GOAL] = level, position, sign, goal
    state[_EVENTS], state[_BEGIN] = index, begin
    return fired


class Circuit:
    """An `Integrator` for any machine. A cell is `seconds` long, and `key` picks the threshold's noise."""

    def __init__(self, machine: Machine, basis: Floats, seconds: float, key: int, start: float) -> None:
        decay, reset = machine.decay * seconds, (machine.reset_time - machine.tick / 2) / seconds
        self._terms = _CircuitTerms(
            table=_table(basis, decay),
            inputs=flat(_slopes(basis) @ np.vander(_GAUSS_PLACES, TAPS - 1, increasing=True).T),
            square=machine.square,
            cube=machine.cube,
            bias=machine.bias,
            charge=machine.charge / seconds,
            decay=decay,
            reset=reset,
            alternating=int(machine.alternating),
            noise=machine.threshold_noise,
            key=key,
            tick=machine.tick / seconds,
            most_count=TIME_OUT * machine.rest_count(1 / machine.tick) if machine.tick else 0,
            jitter=machine.jitter / seconds,
        )
        start += reset if machine.starts_as_after_an_event else 0.0
        self._state, self._work = np.array([0.0, start, 1.0, 0.0, 0.0, start]), aligned_zeros(2 * _ROW)

    def fire(self, blocks: Blocks, scale: float, out: Firings) -> int:
        first = self._terms
        terms = first._replace(
            bias=first.bias * scale,
            charge=first.charge * scale,
            square=first.square / scale,
            cube=first.cube / scale**2,
        )
        return int(_fire(blocks, terms, self._state, self._work, out))
