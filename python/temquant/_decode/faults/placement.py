"""How many events a machine fired between two others, and when."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from temquant._core.buffers import Floats
from temquant._decode.faults.draft import Draft
from temquant._decode.faults.fit import Fit, Regression
from temquant._decode.faults.train import MADE, SKIPPED, Train
from temquant._machines.equations import Machine

_SLOWEST = 100
"""Mean intervals: the longest that a guess allows."""
_MOST_EVENTS = 512
"""That one repair may put in."""
_COUNT_ERROR = (0.75, 0.03)
"""The standard error of a count of missed events may be this many events, or this share of them."""


def blind(draft: Draft, near: list[Train], which: int, begin: float, end: float) -> Iterator[Regression]:
    """Without the intervals between two events. An ASDM has two: for an even and for an odd count of events there."""
    for parity in range(near[which].machine.period):
        stand_ins = np.linspace(begin, end, parity + 2)[1:-1]
        yield draft.regression(near, which, near[which].with_events(begin, end, stand_ins, MADE | SKIPPED))


def phase_of(machine: Machine, fit: Fit, begin: float, end: float, z: float = 1.0) -> tuple[Floats, Floats]:
    """A grid of times, and the intervals that a machine with the sign z runs through until each, on a fit's signal."""
    mean = machine.interval(0.0)
    grid = np.linspace(begin, end, min(int(16 * (end - begin) / mean), 8 * _MOST_EVENTS) + 8)
    signal = z * fit.seen_by(machine, (grid[1:] + grid[:-1]) / 2)
    intervals = machine.interval(np.maximum(signal, (1 / _SLOWEST - 1) * machine.bias))
    return grid, np.cumsum(np.r_[0, np.diff(grid) / np.minimum(intervals, _SLOWEST * mean)])


def _fire(train: Train, fit: Fit, begin: float, end: float) -> tuple[list[float], float]:
    """Run the machine on a fit's signal from an event on: its events, and its intervals with their fraction."""
    times, z = [begin], train.sign_after(begin)
    turns = cycle(phase_of(train.machine, fit, begin, end, s) for s in (z, -z)[: train.machine.period])
    while True:
        grid, phases = next(turns)
        phase = float(np.interp(times[-1], grid, phases))
        if phases[-1] - phase <= 1:
            return times, len(times) - 1 + float(phases[-1]) - phase
        times.append(float(np.interp(phase + 1, phases, grid)))


def guesses(draft: Draft, near: list[Train], which: int, begin: float, end: float, noise: float) -> Iterator[Floats]:
    """The events that the machine may have fired between two others, by the fit that is blind to that stretch."""
    train = near[which]
    inside = train.listed[train.between(begin, end)]
    tried = None if inside.any() or train.skipped[train.find(end)] else len(inside)
    for parity, regression in enumerate(blind(draft, near, which, begin, end)):
        fit = Fit.at_own_noise(regression, noise)
        times, intervals = _fire(train, fit, begin, end)
        error = fit.variances[regression.row(which, end)] ** 0.5 / train.machine.charge
        if intervals > _MOST_EVENTS or error > max(_COUNT_ERROR[0], _COUNT_ERROR[1] * intervals):
            continue
        step = train.machine.period
        count = max(0, round((intervals - 1 - parity) / step)) * step + parity
        if count != tried:
            phases = np.arange(1, count + 1) * intervals / (count + 1)
            yield np.interp(phases, np.r_[: len(times), intervals], np.r_[times, end])


def place(
    draft: Draft, near: list[Train], which: int, begin: float, end: float, times: Floats, noise: float
) -> tuple[Floats, Fit]:
    """Move the events between two others to where chi squared is least, by Gauss-Newton steps. Also gives that fit."""
    first, columns = near[which].find(begin), np.arange(len(times))
    for steps_left in range(7, -1, -1):
        train = near[which].with_events(begin, end, times)
        fit = Fit(draft.regression(near, which, train), noise)
        if not len(times) or not steps_left:
            break
        moved = train.cut(first, first + len(times) + 2)
        by_start, by_end = moved.slopes(fit.seen_by(moved.machine, moved.times))
        rows, jacobian = fit.regression.firsts[which] + first + columns, np.zeros((len(fit.residuals), len(times)))
        jacobian[rows, columns], jacobian[rows + 1, columns] = by_end[:-1], by_start[1:]
        curvature, gradient = jacobian.T @ fit.unexplained(jacobian), jacobian.T @ fit.residuals
        step = np.linalg.lstsq(curvature, gradient, rcond=1e-12)[0]
        if step @ gradient < 0.01 * fit.noise**2:
            break
        shrinking = (-np.diff(np.r_[0, step, 0]) / np.diff(moved.times)).max()
        times = times + step / max(1, 2 * shrinking)  # no interval loses over half its length at once
    return times, fit
