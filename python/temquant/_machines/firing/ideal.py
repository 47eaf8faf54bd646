"""The ideal integrate-and-fire machine. Event n is where F(t) + bias t = n charge, with F the signal's integral.

No event depends on another, so Halley's and Newton's methods solve for eight at once, on F's polynomial in their cells.
"""

import numpy as np

from temquant._core.buffers import SLACK, Floats, aligned_zeros
from temquant._dsp.basis import TAPS, polynomials, weights_at
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import (
    LANES,
    RAMP,
    at,
    columns,
    count_less,
    fma,
    if_less,
    load,
    magnitude,
    put,
    splat,
    store,
    total,
)
from temquant._machines.equations import Machine
from temquant._machines.firing.base import Blocks, Firings, change_gain

_BATCH = 128
_ROWS = TAPS + 3  # per group of events: the polynomial, the root, and a bracket around it
_ROOT = TAPS * LANES
_LAST_STEP = 5e-5
"""Cells. The error left is about its square."""
_MOST_ITERATIONS = 40


@helper
def _integrate(cells: Floats, weights: Floats, sums: Floats, edges: Floats) -> None:
    """The running sum of `cells`, and from it the integral at the left edge of each cell."""
    running = 0.0
    for k in range(0, len(cells), 2):  # in pairs, which halves the chain of dependent additions
        sums[k] = running + at(cells, k)
        running += at(cells, k) + at(cells, k + 1)
        sums[k + 1] = running
    for k in range(0, len(cells) - TAPS + 1, LANES):
        value = splat(0.0)
        for j in range(TAPS):
            value = fma(at(weights, j), load(sums, k + j), value)
        store(edges, k, value)


@helper
def _polynomials(
    sums: Floats, table: Floats, owners: Floats, first: int, count: int, bias: float, work: Floats
) -> None:
    """Add each event's polynomial to its constant in `work`, and take Halley's step from the cell's centre."""
    for n in range(0, count, LANES):
        powers = polynomials(table, columns(sums, owners, first + n), 1.0)
        value, slope = powers[0] + load(work, n * _ROWS), powers[1] + bias
        store(work, n * _ROWS, value)
        store(work, n * _ROWS + LANES, slope)
        for p in range(2, TAPS):
            store(work, n * _ROWS + p * LANES, powers[p])
        store(work, n * _ROWS + _ROOT, value * slope / (value * powers[2] - slope * slope))


@helper
def _halley(count: int, work: Floats) -> bool:
    """Another step of Halley's method, and one of Newton's. Returns whether all roots are found."""
    for n in range(_ROOT, count * _ROWS + _ROOT, LANES * _ROWS):
        v, curve = load(work, n), load(work, n - LANES)
        value = fma(curve, v, load(work, n - 2 * LANES))
        slope, value = fma(curve, v, value), fma(value, v, load(work, n - 3 * LANES))
        for p in range(4, TAPS + 1):
            curve, slope, value = fma(curve, v, slope), fma(slope, v, value), fma(value, v, load(work, n - p * LANES))
        store(work, n, v + value * slope / (value * curve - slope * slope))
    found = 0
    for n in range(_ROOT, count * _ROWS + _ROOT, LANES * _ROWS):
        v, slope = load(work, n), load(work, n - LANES)
        value = fma(slope, v, load(work, n - 2 * LANES))
        for p in range(3, TAPS + 1):
            slope, value = fma(slope, v, value), fma(value, v, load(work, n - p * LANES))
        step = value / slope
        store(work, n, v - step)
        found += count_less(if_less(magnitude(v), 0.501, magnitude(step), 1.0), _LAST_STEP)
    return found == count + -count % LANES


@helper
def _newton(count: int, work: Floats) -> None:
    """Newton's method from the roots so far, bisecting where a step leaves the bracket."""
    for n in range(_ROOT, count * _ROWS + _ROOT, LANES * _ROWS):
        guess = load(work, n)
        store(work, n, if_less(-0.5, guess, if_less(guess, 0.5, guess, 0.5), -0.5))
        store(work, n + LANES, splat(-0.501))
        store(work, n + 2 * LANES, splat(0.501))
    for _ in range(_MOST_ITERATIONS):
        moved = splat(0.0)
        for n in range(0, count, LANES):
            root = n * _ROWS + _ROOT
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


@helper
def _locate(
    edges: Floats, first: int, stop: int, bias: float, target: float, threshold: float, work: Floats, owners: Floats
) -> int:
    """Find the cell of each event, as many as `owners` holds, and count them.

    Each cell claims the next events that have not fired by its left edge; the last claim stands. That takes
    no branch, where merging events and cells would mispredict at almost every one.
    """
    most = float(len(owners))
    per_threshold = 1 / threshold
    origin = 1 - target * per_threshold
    levels, fired = work.view(np.int32), 0
    for begin in range(first, stop, _BATCH):
        size = min(_BATCH, stop - begin)
        for k in range(size):
            level = (at(edges, begin + k + 1) + bias * (begin + k + 1)) * per_threshold + origin
            put(levels, k, np.int32(min(level, most) if level > 0 else 0.0))
        for k in range(size):
            store(owners, fired, splat(begin + k))
            while fired + LANES < at(levels, k):
                fired += LANES
                store(owners, fired, splat(begin + k))
            fired = max(fired, at(levels, k))
    return fired


@helper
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
        _polynomials(sums, table, times, first, size, bias, work)
        if not _halley(size, work):
            _newton(size, work)
        for n in range(0, size, LANES):
            store(times, first + n, load(times, first + n) + (load(work, n * _ROWS + _ROOT) + offset))


@kernel("Blocks f8[] f8[] f8 f8 f8[w] f8[w] f8[w] Firings")
def _fire(
    blocks: Blocks,
    table: Floats,
    edge: Floats,
    bias: float,
    charge: float,
    lacking: Floats,
    memory: Floats,
    work: Floats,
    out: Firings,
) -> int:
    """`lacking` holds the charge that the next event needs at the start of a block, or NaN before the first."""
    sums, edges = memory[: len(memory) // 2], memory[len(memory) // 2 :]
    size, periods = blocks.size, len(blocks.gains) // blocks.number
    gain, fired, room = out.gain[0], 0, len(out.times) // blocks.number
    for block in range(blocks.number):
        _integrate(blocks.cells[block * size : (block + 1) * size + TAPS], edge, sums, edges)
        target, before = edges[0] + lacking[0], fired  # of F + bias (t + 1/2)
        if np.isnan(target):
            target = gain * (bias / 2 + charge)
            for j in range(TAPS):
                target += table[j] * sums[j]
        cell = period = 0
        while cell < size:
            wanted = blocks.gains[block * periods + period]
            while period + 1 < periods and blocks.gains[block * periods + period + 1] == wanted:
                period += 1
            stop = min((period + 1) * blocks.period, size)
            # A new gain waits for the next event.
            times = out.times[fired : min(fired + 1, before + room) if wanted != gain else before + room]
            count = _locate(edges, cell, stop, bias * gain, target, charge * gain, work, times)
            if count:
                _place(sums, table, bias * gain, target, charge * gain, blocks.offset, work, times[:count])
            fired += count
            if count and wanted != gain:
                time = times[0] - blocks.offset
                target += (wanted - gain) * bias * (time + 0.5) + wanted * charge
                cell, gain = min(max(int(time + 0.5), cell), stop - 1), wanted
                change_gain(out, fired, gain)
            else:
                target += count * (charge * gain)
                cell, period = stop, period + 1
        lacking[0] = target - edges[size] - bias * gain * size
        out.counts[block] = fired - before
    return fired


class Ideal:
    """An `Integrator` for an ideal machine. A cell is `seconds` long."""

    def __init__(self, machine: Machine, basis: Floats, seconds: float) -> None:
        self._basis, self._edge = basis, weights_at(basis, -0.5)
        self._bias, self._charge = machine.bias, machine.charge / seconds
        self._lacking = np.full(1, np.nan)

    def fire(self, blocks: Blocks, scale: float, out: Firings) -> int:
        memory, work = aligned_zeros(2 * (blocks.size + SLACK & -LANES)), aligned_zeros(_BATCH * _ROWS)
        machine = self._bias * scale, self._charge * scale
        return int(_fire(blocks, self._basis, self._edge, *machine, self._lacking, memory, work, out))
