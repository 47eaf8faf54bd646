"""The fit of `solver`, for several machines. Each measures differences of the same F, so their terms simply add up."""

from collections.abc import Sequence

import numpy as np

from temquant._core.buffers import SLACK, Array, Fifo, Floats, Ints, aligned_zeros
from temquant._decode.banded import Rows, make_rows
from temquant._decode.prior import Prior
from temquant._decode.solver import make_room, settle
from temquant._decode.state import DROPPED, LAST, LEAST_MOVE, WINDOW, Model
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import kernel
from temquant._dsp.simd import LANES
from temquant._machines.measurements import WORK, Events, Terms, add_intervals

_ONE = np.ones(1)


@kernel("Events Terms Model f8[w] Rows")
def _add(events: Events, terms: Terms, model: Model, work: Floats, rows: Rows) -> None:
    add_intervals(events, 0, len(events.times), terms, model.table, work, rows)


@kernel("Model Prior Rows i8[w] i8 f8 f8[w]")
def _write(model: Model, prior: Prior, rows: Rows, state: Ints, count: int, level: float, out: Floats) -> None:
    settle(model, prior, rows, state, count, level, out)
    make_room(prior, rows, state)


class JointSolver:
    """Takes the place of a `Solver` in a `Segment`. Times are in cells, and cell 0 is centred on time 0."""

    def __init__(
        self, terms: Sequence[Terms], polarities: Sequence[int], model: Model, prior: Prior, output: Fifo
    ) -> None:
        self._terms, self._polarities = terms, list(polarities)
        self._model, self._prior, self._output = model, prior, output
        self._times = [np.zeros(0) for _ in terms]  # each begins with the last event that was used
        self._gaps = [np.zeros(0, bool) for _ in terms]
        height = model.lag + WINDOW + LEAST_MOVE + 4 * prior.width + 4 * LANES
        self._rows, self._work = make_rows(height, prior.width, prior.width), aligned_zeros(WORK)
        self._state = np.array([prior.width] * 4 + [0] * 4)
        self._known = self._used = self.cells = 0

    def add(self, pieces: Sequence[tuple[Floats, Array]], anchor: int, end: int, terms: Terms) -> None:
        """Take each machine's next times and gaps. No later call brings an event before the tick `end`."""
        for which, (times, gaps) in enumerate(pieces):
            self._times[which] = np.append(self._times[which], times)
            self._gaps[which] = np.append(self._gaps[which], gaps)
        self._known = end // self._model.cell

    @property
    def idle(self) -> bool:
        return self._used >= self._known

    @property
    def settled(self) -> int:
        return self._known - self._model.lag

    def solve(self, cells: int) -> None:
        """Write at least that many more cells, or all that are settled."""
        goal = self.cells + cells
        while not self.idle and self.cells < goal:
            self._use(min(self._known, self.cells + self._model.lag + WINDOW))
            self._settle(self._used - self._model.lag - self.cells)

    def finish(self, cells: int) -> None:
        """Once `idle`: write the rest of the first `cells` cells."""
        self._use(max(cells, self._known + 2))
        self._settle(cells - self.cells)

    def _use(self, stop: int) -> None:
        """Add the intervals that end before that cell."""
        shift = self._prior.width - int(self._state[DROPPED])
        for which, terms in enumerate(self._terms):
            times, count = self._times[which], int(self._times[which].searchsorted(stop - 0.5))
            firsts = [0, *(np.flatnonzero(self._gaps[which][1:count]) + 1).tolist()]
            for first, last in zip(firsts, [*firsts[1:], count], strict=True):
                if last - first > 1:
                    elapsed = (times[first + 1 : last] - times[first]) / terms.mean
                    origin, polarity = float(times[first]) + shift + 0.5, (self._polarities[which] + first) & 1
                    events = Events(elapsed, np.zeros(len(elapsed) + SLACK), _ONE, origin, polarity)
                    _add(events, terms, self._model, self._work, self._rows)
            used = max(count - 1, 0)
            self._times[which], self._gaps[which] = times[used:], self._gaps[which][used:]
            self._polarities[which] += used
        self._used, self._state[LAST] = stop, stop - 1 + shift

    def _settle(self, count: int) -> None:
        if count > 0:
            out = self._output.grow(count * (TAPS if self._model.direct else 1))
            _write(self._model, self._prior, self._rows, self._state, count, self._terms[0].peak, out)
            self.cells += count
