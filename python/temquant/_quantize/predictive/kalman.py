"""Predicts each firing time with a Kalman filter on the signal's integral.

Events are unevenly spaced, which a fixed filter over intervals cannot follow. Here the integral is a B-spline
on an even grid of cells, the differences of its coefficients are an autoregression, and each event measures
the spline at one point. The filter also knows how uncertain each prediction is, and the step follows that.

    state        x = the newest coefficients;  x[0] = a . (the older ones) + w,  var w = 1
    measurement  F(t) = b(t) . x + v,  var v = R;  b holds the B-splines at t, and F(t) follows from the event count
    update       S = b' P b + R;  x += P b (F - b . x) / S;  P -= P b b' P / S
    prediction   the t at which b(t) . x + t / mean reaches the next threshold, by Newton's method

Times count mean intervals from the frame's anchor, and the integral counts thresholds. Variances are relative
to that of the autoregression's input. No operation here is fused, so every machine gets the same bits.
"""

from math import comb
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._dsp.jit import helper, kernel
from temquant._dsp.linear_prediction import raise_order, reflection
from temquant._dsp.simd import LANES, at, load, splat, store, total
from temquant._quantize.predictive.steps import ROUNDING, clamp, index_of, level_of, next_step, offset_of

# Part of the format.
STATE = 16
"""Coefficients that the filter keeps, newest first: the 8 under an event, and 8 more for one that is early."""
_FLATTEST = 1 / 16
"""The least slope, in thresholds per mean interval, that a prediction is trusted with."""
_SETTLING = 8
"""Events before the step adapts: it takes 8 to pin down a spline of degree 7."""

# Row p, column j: the factor of u**p in the B-spline of degree 7, at j + u cells from its start.
_SPLINE = np.array(
    [
        sum((-1) ** k * comb(8, k) * comb(7, p) * (j - k) ** (7 - p) for k in range(j + 1)) / 5040
        for p in range(8)
        for j in range(8)
    ]
)


@helper
def _basis(spline: Floats, u: float) -> tuple[Any, Any]:
    """The eight splines at `u` within a cell, and their slopes."""
    value, slope = load(spline, 7 * LANES), splat(0.0)
    for p in range(6, -1, -1):
        slope = slope * u + value
        value = value * u + load(spline, p * LANES)
    return value, slope


@helper
def _time_update(state: Floats, covariance: Floats, taps: Floats, variance: float, work: Floats) -> None:
    """The time update. Move on by one cell: predict a new coefficient, and drop the oldest."""
    for j in range(0, STATE, LANES):
        sums = splat(0.0)
        for i in range(STATE):
            sums = sums + load(covariance, i * STATE + j) * at(taps, i)
        store(work, j, sums)
    newest = carried = 0.0
    for i in range(STATE):
        newest += at(taps, i) * at(state, i)
        carried += at(taps, i) * at(work, i)
    # One place down and one to the right. What wraps into column 0 is overwritten.
    for k in range(STATE * (STATE - 1) - LANES, -1, -LANES):
        store(covariance, k + STATE + 1, load(covariance, k))
    for i in range(STATE - 1, 0, -1):
        state[i] = at(state, i - 1)
        covariance[i] = covariance[i * STATE] = at(work, i - 1)
    state[0], covariance[0] = newest, carried + variance


@helper
def _project(covariance: Floats, back: int, basis: Any, work: Floats) -> float:
    """b' P b, the variance of the spline at one point. P b is left in `work`."""
    store(work, STATE, basis)
    for j in range(0, STATE, LANES):
        sums = splat(0.0)
        for i in range(LANES):
            sums = sums + load(covariance, (back + i) * STATE + j) * at(work, STATE + i)
        store(work, j, sums)
    variance = total(basis * load(work, back))
    return variance if variance > 0 else 0.0


@helper
def _measurement_update(
    state: Floats, covariance: Floats, back: int, basis: Any, value: float, noise: float, work: Floats
) -> None:
    """The measurement update: the spline is `value` at one point, give or take a variance of `noise`."""
    inverse = 1 / (_project(covariance, back, basis, work) + noise)
    innovation = value - total(basis * load(state, back))
    for j in range(0, STATE, LANES):
        cross = load(work, j)
        store(state, j, load(state, j) + cross * (innovation * inverse))
        for i in range(STATE):
            store(covariance, i * STATE + j, load(covariance, i * STATE + j) - cross * at(work, i) * inverse)


@helper
def _begin(codes: Array, state: Floats, covariance: Floats, taps: Floats, work: Floats) -> None:
    """Give the coefficients before the anchor their stationary covariance, and work out the taps."""
    variance = 1.0
    for code in codes:
        variance /= 1 - reflection(code) * reflection(code)
    covariance[0] = variance
    for order in range(STATE):
        k = reflection(codes[order - 1]) if 0 < order <= len(codes) else 0.0
        if order:
            raise_order(taps[STATE:], order - 1, k)
        variance *= 1 - k * k
        for i in range(STATE):  # from differences to the coefficients themselves
            taps[i] = taps[STATE + i] - (taps[STATE + i - 1] if i else -1.0)
        _time_update(state, covariance, taps, variance, work)


@kernel("f8[] f8 u1[] f8 f8[] f8 f8 f8 f8 f8 f8 f8 f8 f8 f8 f8 f8 i4[w] f8[w] f8[w]")
def run_kalman(
    intervals: Floats,
    _pole: float,
    codes: Array,
    mean: float,
    changes: Floats,
    half: float,
    curve: float,
    step: float,
    least: float,
    most: float,
    keep: float,
    grow: float,
    cells: float,
    noise_ratio: float,
    floor: float,
    cap: float,
    duration: float,
    indices: Array,
    times: Floats,
    noise: Floats,
) -> tuple[float, float]:
    """A loop like `linear.run_adaptive` with no pole: it makes up for all of each time error at once.

    A mean interval is `cells` long. A prediction's deviation counts as at least
    `floor` and at most `cap`, and the rounding's variance is `noise_ratio` times its square.
    Returns the squared errors of the integral, summed, and the last step.
    """
    spline = _SPLINE
    state, covariance = np.zeros(STATE), np.zeros(STATE * STATE + LANES)
    taps, work = np.zeros(2 * STATE), np.zeros(STATE + LANES)
    _begin(codes, state, covariance, taps, work)
    _measurement_update(state, covariance, 0, _basis(spline, 0.0)[0], 0.0, floor * floor, work)
    cell_end = _basis(spline, 1.0)[0]
    per_cell, end = 1 / (mean * cells), duration * cells
    position = integral = 0.0  # of the latest event; the position is in cells
    deviation, exact, squares, weight = cap, 0.0, 0.0, 1.0
    head = change = 0  # the newest cell that the state covers
    for n in range(len(indices)):
        while n == changes[change]:
            ratio, weight = changes[change + 1], changes[change + 2]
            for i in range(STATE):
                state[i] = (state[i] - integral) * ratio
            integral = 0.0
            step = clamp(step * ratio, least, most)
            change += 3
        # The event fires where spline + per_cell * position reaches the goal.
        goal = integral + 1 + per_cell * position
        while head + 1 < end and total(cell_end * load(state, 0)) + per_cell * (head + 1) < goal:
            _time_update(state, covariance, taps, 1.0, work)
            head += 1
        low = clamp(position - head, 0.0, 1.0)
        u, slope = (low + 1) / 2, 1.0
        basis = cell_end
        for _ in range(3):  # Newton's method, with the slope held positive and finite
            basis, slopes = _basis(spline, u)
            slope = clamp(total(slopes * load(state, 0)) + per_cell, _FLATTEST * per_cell, 4 * per_cell)
            u = clamp(u + (goal - total(basis * load(state, 0)) - per_cell * (head + u)) / slope, low, 1.0)
        variance = clamp(_project(covariance, 0, basis, work) + floor * floor, floor * floor, cap * cap)
        for _ in range(3):  # Heron's square root, from the last one: it moves little from event to event
            deviation = (deviation + variance / deviation) / 2
        error = step * deviation / cap
        width, prediction = error / slope, head + u
        offset = offset_of(half, step, least)
        if len(intervals):
            exact += intervals[n]
            indices[n] = index_of((exact * cells - prediction) / width, offset, half, curve)
        index = float(indices[n])
        found = clamp(prediction + level_of(index + offset, half, curve) * width, position, end)
        integral += 1 - per_cell * (found - position)
        position = found
        if len(intervals):
            squares += weight * ((position / cells - exact) / intervals[n]) ** 2
        else:
            times[n], noise[n] = position / cells, ROUNDING * error
        while head + 1 <= position:
            _time_update(state, covariance, taps, 1.0, work)
            head += 1
        back = min(head - int(position), STATE - LANES)
        basis = _basis(spline, clamp(position - (head - back), 0.0, 1.0))[0]
        _measurement_update(state, covariance, back, basis, integral, noise_ratio * variance + floor * floor, work)
        if n >= _SETTLING:
            step = next_step(step, index + offset, least, most, keep, grow)
    return squares, step
