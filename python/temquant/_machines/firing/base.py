"""What the machines' kernels share. Times are in cells, and cell k is centred on time k."""

from typing import NamedTuple, Protocol

from temquant._core.buffers import Floats
from temquant._dsp.jit import group, helper


@group
class Blocks(NamedTuple):
    """A `number` of blocks of `size` cells to fire on. Each begins anew at time `offset`, which keeps numbers small."""

    cells: Floats
    size: int
    number: int
    offset: float
    gains: Floats
    """For each `period` cells of each block, the gain that bias and threshold should take at the next event."""
    period: int


@group
class Firings(NamedTuple):
    """What a machine fills in."""

    times: Floats
    counts: Floats
    """Events in each block."""
    gain: Floats
    """The present gain, the number of changes, and for each: the events before it, and the new gain."""


@helper
def change_gain(out: Firings, events: int, gain: float) -> None:
    changes = int(out.gain[1])
    out.gain[0], out.gain[1] = gain, changes + 1
    out.gain[2 + 2 * changes], out.gain[3 + 2 * changes] = events, gain


class Integrator(Protocol):
    """One channel's machine."""

    def fire(self, blocks: Blocks, scale: float, out: Firings) -> int:
        """Fire with bias and threshold at `scale` times the first settings, times the gain. Returns the count."""
