"""The stock blocks that copy a worker's inputs and outputs.

GNU Radio does not tell a Python block that its input has ended, so a block that holds samples back would lose them.
The end of a stock block can be seen, so one stands before each input.
"""

from collections.abc import Sequence
from typing import Any

from gnuradio.temquant._scheduler import Buffer, copier, detail

_OUTPUT_ITEMS = 1 << 15
"""Twice a stock buffer of floats halves the thread switches at the end of a fast chain."""


class _CopyBlocks:
    """One for each of `types`, with a buffer of so many `items` after it; 0 is the stock size."""

    def __init__(self, types: Sequence[Any], items: int) -> None:
        self.blocks: list[Any] = [copier(kind) for kind in types]
        self.buffers = [Buffer(block, 0, items) for block in self.blocks]
        self._states: list[Any] = [None] * len(types)

    def __len__(self) -> int:
        return len(self.blocks)

    def attach(self) -> None:
        """The flowgraph starts, or goes on after an unlock."""
        self._states = [detail(block) for block in self.blocks]
        for buffer in self.buffers:
            buffer.apply()

    def detach(self) -> None:
        """Let go of the scheduler's states, which hold the buffers."""
        self._states = [None] * len(self.blocks)

    def ended(self) -> list[bool]:
        return [state is not None and state.done() for state in self._states]

    def _counter(self, port: int) -> Any:
        """The block itself takes 30 us to count its items, a hundred times as long as its state."""
        return self._states[port] or self.blocks[port]


class InputCopies(_CopyBlocks):
    """Tells how much has arrived at each input, and when the worker has taken the last of it."""

    def __init__(self, types: Sequence[Any], items: int) -> None:
        super().__init__(types, items)
        self.reset()

    def reset(self) -> None:
        self.consumed = [0] * len(self)
        """Items in this run. GNU Radio's own count starts again at an unlock."""
        self.exhausted = [False] * len(self)
        self._had_ended = [False] * len(self)

    def attach(self) -> None:
        super().attach()
        self._had_ended = [False] * len(self)

    def arrived(self, port: int) -> int:
        return int(self._counter(port).nitems_written(0))

    def note_call(self, offered: Sequence[int], consumed: Sequence[int]) -> None:
        """A copy block may write its last items during a call, so only the next call is sure to see them all."""
        for port, count in enumerate(consumed):
            self.consumed[port] += count
            self.exhausted[port] = self._had_ended[port] and count == offered[port]
        self._had_ended = self.ended()

    def enlarge_source_buffers(self, items: int) -> None:
        """GNU Radio sizes a buffer by its readers' decimation, so claim one. Call it with 0 when the blocks start."""
        for block in self.blocks:
            block.set_inverse_relative_rate(max(1, items // 2))


class OutputCopies(_CopyBlocks):
    """Gives the next blocks small buffers, which they size and misuse as they would any other."""

    def __init__(self, types: Sequence[Any] = ()) -> None:
        super().__init__(types, _OUTPUT_ITEMS)

    def passed_on(self) -> int:
        """Items that all of them have taken."""
        return int(min(self._counter(port).nitems_read(0) for port in range(len(self))))
