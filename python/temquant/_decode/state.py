"""What the solver's kernels share: the problem, where they stand in it, and the walk through its frames."""

from typing import NamedTuple

from temquant._core.batch import ANCHOR, COLUMNS, COUNT, POLARITY
from temquant._core.buffers import Floats, Ints
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import group, helper, inlined
from temquant._dsp.simd import LANES, at, fma, load, splat, store
from temquant._machines.measurements import Events

WINDOW = 1024
"""Cells per back-substitution, at most: the rows stay in the cache."""
LEAST_MOVE = 64
"""Rows. Moving up for fewer would cost more than it saves."""
DONE, LAST, HEAD, OPENING, DROPPED, FRAME, EVENT, ANCHORED = range(8)
"""The state. Four rows: the first that may still change, that of the last event, the first that is not written,
and the signal's very first. Then the rows dropped in this call, the next frame and event, and whether any came yet."""


@group
class FitModel(NamedTuple):
    """What stays the same throughout a fit."""

    table: Floats
    lag: int
    cell: int
    """Ticks."""
    samples: int
    """The machine is ideal, so that its events are samples of F."""
    direct: int
    """Write each cell's eight coefficients, and not the signal at its centre."""
    joint: int = 0
    """Several machines take turns. A frame without events says that all of theirs have come, up to its anchor."""
    curved: int = 0
    """A machine has a square or a cube, so that each window is rehearsed before it is fitted."""
    thresholds: int = 0
    """How many have their errors fitted."""


@group
class Frames(NamedTuple):
    """Frames of one channel that follow each other."""

    table: Ints
    """Their rows of a batch."""
    places: Ints
    """Where each one's events begin in `times` and `noise`, which `event_times` gave, with slack after them."""
    times: Floats
    noise: Floats
    gains: Floats


@inlined
def next_window(
    frames: Frames, ticks: int, mean: float, model: FitModel, top: int, state: Ints
) -> tuple[Events, int, int]:
    """The next frame's events, and the first and the stop of those that fit the window. The state moves past them.

    The table's anchors count from `ticks` after the centre of the cell in row `top`.
    """
    row, place, first = state[FRAME] * COLUMNS, frames.places[state[FRAME]], state[EVENT]
    origin, count = (ticks + frames.table[row + ANCHOR]) / model.cell + top + 0.5, frames.table[row + COUNT]
    times, noise = frames.times[place : place + count], frames.noise[place : place + count]
    stop, beyond = first, count
    while stop < beyond:
        middle = (stop + beyond) >> 1
        if origin + at(times, middle) * mean < state[HEAD] + model.lag + WINDOW:
            stop = middle + 1
        else:
            beyond = middle
    state[FRAME], state[EVENT] = (state[FRAME], stop) if stop < count else (state[FRAME] + 1, 0)
    return Events(times, noise, frames.gains, origin, frames.table[row + POLARITY]), first, stop


@helper
def write_cells(model: FitModel, solution: Floats, count: int, out: Floats) -> None:
    """The output of the cells whose coefficients `solution` begins with: those, or F's slope at each centre."""
    for k in range(count if model.direct else 0):
        store(out, k * TAPS, load(solution, k))
    for k in range(0, 0 if model.direct else count, LANES):
        slope = splat(0.0)
        for j in range(TAPS):
            slope = fma(at(model.table, LANES + j), load(solution, k + j), slope)
        store(out, k, slope)
