"""What events say about F, the signal's integral, as terms of the normal equations.

An ideal machine's events are samples of F, each with an error of its own. Any other machine's interval measures

    z (F(t) - r F(a) - decay * integral from a to t of F(u) exp(-decay (t - u)) du) = charge - bias * integrating,

where a is a reset time after the last event and r = exp(-decay (t - a)); `_machines.equations` has the symbols. Two
neighbouring intervals share an event, and so its error. Such noise is a moving average, which the innovations
algorithm whitens. Times are in cells, and F in the signal's unit times cells.

With a square or a cube, F is the integral of u, and f = u + N(u). About a guess u0 of the signal, the left side gains

    z * integral from a to t of (N(u0) + N'(u0) (u - u0)) exp(-decay (t - s)) ds,

which is linear in F again: a Gauss-Newton step. The integral is over the true, wider band of N(u0).
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import group, helper
from temquant._dsp.simd import (
    LANES,
    RAMP,
    add_outer,
    at,
    floor,
    fma,
    if_less,
    lane,
    load,
    put,
    shuffle,
    splat,
    store,
    total,
)
from temquant._machines.equations import Machine

CHUNK = 256
"""Events that `add_samples` takes at once."""
_COLUMN = CHUNK + LANES
CELLS, WEIGHTS, VALUES, _GAINS, PLACES, BASES = range(0, 6 * _COLUMN, _COLUMN)
"""Where `measure` leaves each event's row, weight, F, gain, and place in its cell; and `fill_bases` its basis."""
SCRATCH = _GAINS
"""After those two, what lies from here to the bases is free."""
WORK = _COLUMN * (5 + LANES)
"""Values of scratch memory that the kernels here need."""
_MODEL_ERROR = 1e-5
"""How well the basis holds F, in peaks times cells. No event is trusted further."""
_ROUNDING = 3e-8
"""Of a float32 interval. With a large bias it is more than the error of the basis."""
_UNMODELLED = 5 * _MODEL_ERROR
"""White noise on an ASDM's charge. Without it, the fit trusts sums of exact intervals so far that what the model lacks
of a real circuit comes out 17 dB stronger."""
_COUNT_DOUBT = 3.0
"""A count's error is taken as this many times its size. A gated machine fires near the Nyquist rate, where the fit
would amplify it across each long interval. That would cost a full-scale tone 3 to 5 dB."""
_PIECE = 0.75
"""Cells, and time constants, that three Gauss-Legendre nodes integrate to 1e-6 of the signal."""
_MOST_PIECES = 64
"""What lies further back than 48 time constants has leaked away."""
_NODES = np.array([0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5, 1, 0, 0, 0, 0])
"""In a piece; and then its end."""
_FACTORIALS = tuple(float(math.factorial(n)) for n in range(10))
_NODE_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_CURVE_PIECE = 0.6
"""Cells, and time constants, that four nodes integrate to 2e-5 of a distortion at three bandwidths."""
_CURVE_NODES, _CURVE_WEIGHTS = np.polynomial.legendre.leggauss(4)
BORDER = 2 * LANES
"""Values in a row of `NormalEquations.border`."""


class NormalEquations(Protocol):
    """The band of the decoder's matrix that measurements are added to."""

    @property
    def data(self) -> Floats:
        """For each coefficient, `reach` entries from the diagonal on, then a vector with the right-hand side."""

    @property
    def peaks(self) -> Floats: ...

    @property
    def border(self) -> Floats:
        """For each coefficient, a vector that begins with its entries in the columns of the thresholds' errors."""

    @property
    def corner(self) -> Floats:
        """A vector for each of those errors' own rows, and then one with their right-hand sides."""

    @property
    def reach(self) -> int: ...


@group
class Terms(NamedTuple):
    """A `Machine` in cells."""

    mean: float
    """The mean interval."""
    bias: float
    peak: float
    charge: float
    decay: float
    reset: float
    alternating: int
    charge_noise: float
    time_noise: float
    count_noise: float
    """The error of a time stamp is the first if the next interval shares it, and otherwise the second."""
    square: float
    cube: float
    limit: float
    """The largest input to linearize about."""
    offset: float
    column: int
    """Which of the fit's errors of a threshold is this machine's; -1 if it is taken as stated."""

    @property
    def bend(self) -> float:
        """Half the curvature of f, at most, in units of the peak."""
        return abs(self.square) * self.peak + 3 * abs(self.cube) * self.peak**2


@group
class Guess(NamedTuple):
    """The signal that a square and a cube are linearized about."""

    coefficients: Floats
    doubt: float
    """The error that this may leave in f, in peaks. It counts as noise."""


def terms_of(machine: Machine, mean_interval: float, peak: float, seconds: float) -> Terms:
    """For cells that are `seconds` long."""
    charge = machine.charge / seconds
    charge_noise = machine.threshold_noise * charge
    if machine.alternating:
        charge_noise = math.hypot(charge_noise * 0.5**0.5, _UNMODELLED * peak)
    return Terms(
        mean=mean_interval / seconds,
        bias=machine.bias,
        peak=peak,
        charge=charge,
        decay=machine.decay * seconds,
        reset=machine.reset_time / seconds,
        alternating=int(machine.alternating),
        charge_noise=charge_noise,
        time_noise=0.0 if machine.tick else machine.time_noise / seconds,
        count_noise=machine.time_noise / seconds if machine.tick else 0.0,
        square=machine.square,
        cube=machine.cube,
        limit=min(0.99 * machine.turning_point, 4 * machine.bias),
        offset=machine.own_offset,
        column=0 if machine.alternating else -1,
    )


@group
class Events(NamedTuple):
    """One frame's events. Event n lies `origin` + times[n] * mean cells below the top row."""

    times: Floats
    noise: Floats
    """The standard error of each time, over the interval around it."""
    gains: Floats
    """One for each interval, or one for all."""
    origin: float
    polarity: int


@helper
def basis_at(table: Floats, place: float) -> Any:
    """The eight kernels at `place`, from -1/2 to 1/2 in a cell."""
    v = splat(place)
    square = v * v
    even, odd = load(table, 6 * LANES), load(table, 7 * LANES)
    for p in range(4, -1, -2):
        even = fma(even, square, load(table, p * LANES))
        odd = fma(odd, square, load(table, (p + 1) * LANES))
    return fma(odd, v, even)


@helper
def _half(table: Floats, power: int) -> Any:
    """The first half of a row, twice."""
    return shuffle(load(table, power * LANES), splat(0.0), "01230123")


@helper
def fill_bases(table: Floats, count: int, work: Floats) -> None:
    """`basis_at` for the events in `work`. The kernel is symmetric, so half a vector serves for each."""
    a, b, c, d = _half(table, 0), _half(table, 1), _half(table, 2), _half(table, 3)
    e, f, g, h = _half(table, 4), _half(table, 5), _half(table, 6), _half(table, 7)
    for n in range(0, count, 2):
        v = shuffle(splat(at(work, PLACES + n)), splat(at(work, PLACES + n + 1)), "0123cdef")
        square = v * v
        even = fma(fma(fma(g, square, e), square, c), square, a)
        odd = fma(fma(fma(h, square, f), square, d), square, b)
        left, right = fma(odd, v, even), fma(odd, -v, even)
        store(work, BASES + n * LANES, shuffle(left, right, "0123ba98"))
        store(work, BASES + (n + 1) * LANES, shuffle(left, right, "4567fedc"))


@helper
def _least_variance(terms: Terms) -> float:
    return (_MODEL_ERROR * terms.peak) ** 2 + (_ROUNDING * terms.bias * terms.mean) ** 2


@helper
def measure(events: Events, first: int, count: int, terms: Terms, integral: float, top: int, work: Floats) -> float:
    """Turn up to `CHUNK` events of an ideal machine into samples of F, none of them above row `top`.

    F rises by charge - bias T over an interval T. It is `integral` at the event before, and is returned for the last.
    """
    times, gains, charge = events.times, events.gains, terms.bias * terms.mean
    least = _least_variance(terms) + (terms.time_noise * terms.bias) ** 2
    previous, varying, gain = at(times, first - 1) if first else 0.0, len(gains) > 1, splat(at(gains, 0))
    for n in range(count if varying else 0):
        integral += at(gains, first + n) * charge * (1 - (at(times, first + n) - previous))
        previous = at(times, first + n)
        put(work, VALUES + n, integral)
        put(work, _GAINS + n, at(gains, first + n))
    for n in range(0, count, LANES):
        time, spread = load(times, first + n), load(events.noise, first + n) * charge
        if varying:
            gain = load(work, _GAINS + n)
        else:
            store(work, VALUES + n, fma(gain * charge, load(RAMP, 0) + (n + 1) - (time - previous), integral))
        position = fma(time, terms.mean, events.origin)
        position = if_less(position, top, top, position)
        store(work, WEIGHTS + n, 1.0 / (gain * gain * fma(spread, spread, least)))
        store(work, CELLS + n, floor(position))
        store(work, PLACES + n, position - floor(position) - 0.5)
    return at(work, VALUES + count - 1)


@helper
def add_samples(
    events: Events,
    first: int,
    count: int,
    terms: Terms,
    integral: float,
    table: Floats,
    work: Floats,
    rows: NormalEquations,
) -> float:
    """`measure` events, and add them to the band. Short passes pipeline best."""
    gains, data, peaks = events.gains, rows.data, rows.peaks
    integral = measure(events, first, count, terms, integral, 0, work)
    fill_bases(table, count, work)
    # Neighbouring events add to the same rows and would wait for each other, so four runs take turns.
    quarter = (count + 3) >> 2
    for turn in range(quarter):
        for n in range(turn, count, quarter):
            row, basis = int(at(work, CELLS + n)) * 2 * LANES, load(work, BASES + n * LANES)
            weighted = basis * at(work, WEIGHTS + n)
            add_outer(data, row, 2 * LANES, weighted, basis)
            store(data, row + LANES, fma(weighted, at(work, VALUES + n), load(data, row + LANES)))
    for n in range(count):
        cell = int(at(work, CELLS + n))
        put(peaks, cell, max(at(peaks, cell), at(gains, first + n if len(gains) > 1 else 0) * terms.peak))
    return integral


@helper
def _leaked(x: Any) -> Any:
    """1 - exp(-x) in each lane, to 1e-10 of itself for x up to `_PIECE`. It is several times quicker than expm1."""
    square = x * x
    odd, even = splat(1 / 39916800), splat(-1 / 3628800)
    for n in (9, 7, 5, 3):
        odd, even = fma(odd, square, 1 / _FACTORIALS[n]), fma(even, square, -1 / _FACTORIALS[n - 1])
    return fma(fma(odd, x, even), square, x)


@helper
def add_form(line: Floats, top: int, table: Floats, begin: float, end: float, decay: float, sign: float) -> None:
    """Add what an integrator that runs from `begin` to `end` gathers of the signal: the left side of the equation.

    The linear form `line` begins with the coefficient of row `top`.
    """
    cell, lost = int(end), 0.0
    sums = basis_at(table, end - cell - 0.5) * sign  # of the points in `cell`; they come latest first
    rest = sign  # of F(t), for the other points to cancel: a constant F must measure exactly nothing
    pieces = int(min((end - begin) * max(decay, 1.0) * (1 / _PIECE), 1e9)) + 1 if decay else 0
    length = (end - begin) / max(pieces, 1)
    leaked = _leaked(load(_NODES, 0) * (decay * length))
    for piece in range(min(pieces, _MOST_PIECES)):
        for k in range(3):
            time = max(end - (piece + _NODES[k]) * length, begin)
            weight = sign * decay * length * _NODE_WEIGHTS[k] * (1 - lost) * (1 - lane(leaked, k))
            if int(time) != cell:
                store(line, cell - top, load(line, cell - top) + sums)
                cell, sums = int(time), splat(0.0)
            sums, rest = fma(basis_at(table, time - cell - 0.5), -weight, sums), rest - weight
        lost += (1 - lost) * lane(leaked, 3)
    if int(begin) != cell:
        store(line, cell - top, load(line, cell - top) + sums)
        cell, sums = int(begin), splat(0.0)
    store(line, cell - top, load(line, cell - top) + fma(basis_at(table, begin - cell - 0.5), -rest, sums))


@helper
def _slopes_at(table: Floats, place: float) -> Any:
    """The derivative of `basis_at`."""
    slopes = load(table, (TAPS - 1) * LANES) * (TAPS - 1.0)
    for p in range(TAPS - 2, 0, -1):
        slopes = fma(slopes, place, load(table, p * LANES) * float(p))
    return slopes


@helper
def add_curve(
    line: Floats, top: int, table: Floats, span: Any, sign: float, terms: Terms, gain: float, guess: Floats
) -> float:
    """After `add_form`, add the part of the square and the cube that is linear in F. Returns their constant part.

    `span` has the integrator's begin and end, and `guess` the coefficients to linearize about.
    """
    (begin, end), decay, constant = span, terms.decay, 0.0
    square, cube, limit = terms.square / gain, terms.cube / (gain * gain), terms.limit * gain
    duration = min(end - begin, _MOST_PIECES * _PIECE / decay) if decay else end - begin
    pieces = int(duration * max(decay, 1.0) * (1 / _CURVE_PIECE)) + 1
    half = duration / pieces / 2
    for piece in range(pieces):
        for k in range(len(_CURVE_NODES)):
            time = max(end - (2 * piece + 1 + _CURVE_NODES[k]) * half, begin)
            weight = sign * half * _CURVE_WEIGHTS[k] * (np.exp(decay * (time - end)) if decay else 1.0)
            cell = int(time)
            slopes = _slopes_at(table, time - cell - 0.5)
            u = max(min(total(slopes * load(guess, cell)) - terms.offset, limit), -limit)
            steeper = u * (2 * square + 3 * cube * u)
            store(line, cell - top, fma(slopes, weight * steeper, load(line, cell - top)))
            constant += weight * (u * u * (square + cube * u) - steeper * (u + terms.offset))
    return constant


@helper
def _amplitude(events: Events, n: int, terms: Terms) -> float:
    """The mean of the signal over an interval, to first order in the leak, for a gain of 1."""
    length = (at(events.times, n) - (at(events.times, n - 1) if n else 0.0)) * terms.mean - terms.reset
    value = terms.charge / max(length, 0.1 * (terms.mean - terms.reset)) + terms.decay * terms.charge / 2 - terms.bias
    value = max(min(value, 0.95 * terms.bias), -0.95 * terms.bias)
    return -value if terms.alternating and (n + events.polarity) & 1 else value


@helper
def add_intervals(
    events: Events,
    first: int,
    stop: int,
    terms: Terms,
    guess: Guess,
    table: Floats,
    work: Floats,
    rows: NormalEquations,
) -> None:
    """Add the intervals that end at events `first` to `stop`, of any machine.

    Whitening lengthens the linear form with each interval, so it starts again where the band would overflow. An
    interval that alone is too long for the band says too little to miss, and is left out.
    """
    times, reach, decay, last = events.times, rows.reach, terms.decay, len(events.times) - 1
    least = _least_variance(terms) / terms.bias**2 + terms.time_noise**2
    line, top = work, -1
    value = charge = variance = end_slope = 0.0
    amplitude = _amplitude(events, first, terms)
    signal = (amplitude + _amplitude(events, max(first - 1, 0), terms)) / 2
    before = at(times, first - 1) if first else 0.0
    error = (at(events.noise, max(first - 1, 0)) * (at(times, first) - before) * terms.mean) ** 2 + least
    for n in range(first, stop):
        time, gain = at(times, n), at(events.gains, n if len(events.gains) > 1 else 0)
        end = events.origin + time * terms.mean
        begin = min(events.origin + before * terms.mean + terms.reset, end)
        sign = -1.0 if terms.alternating and (n + events.polarity) & 1 else 1.0
        x = decay * (end - begin)
        lost = lane(_leaked(splat(x)), 0) if x <= _PIECE else -np.expm1(-x)
        # The slopes by which the errors of the interval's two ends enter it, and those errors' variances.
        start_slope, start_error = gain * (1 - lost) * (sign * signal + terms.bias), error
        shared = end_slope * start_slope * start_error
        following = _amplitude(events, min(n + 1, last), terms)
        around = (at(times, n + 1) - before) / 2 if n < last else time - before
        signal, amplitude, before = (amplitude + following) / 2, following, time
        end_slope = gain * max(sign * signal + terms.bias - decay * terms.charge, 0.05 * terms.bias)
        error = (at(events.noise, n) * around * terms.mean) ** 2 + least
        own = end_slope**2 * (error + (_COUNT_DOUBT * terms.count_noise) ** 2) + start_slope**2 * start_error
        own += (gain * terms.charge_noise) ** 2
        integrating = lost * (1 / decay) if decay else end - begin
        own += (gain * terms.peak * guess.doubt * integrating) ** 2
        put(rows.peaks, int(end), max(at(rows.peaks, int(end)), gain * terms.peak))
        if int(end) - int(begin) > reach - TAPS:
            top = -1
            continue
        carry = 0.0
        if top < 0 or int(end) - top > reach - TAPS:
            top, value = int(begin), 0.0
            for j in range(0, 2 * reach, LANES):
                store(line, j, splat(0.0))
        else:
            carry = shared / variance
            for j in range(0, reach, LANES):
                store(line, j, load(line, j) * carry)
        variance = max(own - carry * shared, 0.01 * end_slope**2 * error)
        charge = charge * carry + gain * terms.charge
        value = value * carry + gain * (terms.charge - terms.bias * integrating) + sign * terms.offset * integrating
        add_form(line, top, table, begin, end, decay, sign)
        if terms.square or terms.cube:
            value -= add_curve(line, top, table, (begin, end), sign, terms, gain, guess.coefficients)
        used, inverse = int(end) - top + TAPS, 1 / variance
        for i in range(used):
            row, weighted = (top + i) * (reach + LANES), at(line, i) * inverse
            for j in range(0, used - i, LANES):
                store(rows.data, row + j, fma(weighted, load(line, i + j), load(rows.data, row + j)))
            put(rows.data, row + reach, at(rows.data, row + reach) + weighted * value)
        if terms.column >= 0:  # an error of the threshold adds its share of `charge` to `value`
            for i in range(used):
                rows.border[(top + i) * BORDER + terms.column] += at(line, i) * inverse * charge
            rows.corner[terms.column * (LANES + 1)] += inverse * charge * charge
            rows.corner[LANES * LANES + terms.column] += inverse * charge * value
