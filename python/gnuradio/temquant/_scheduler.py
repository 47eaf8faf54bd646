"""What the blocks need to know of GNU Radio's scheduler: its buffers, and when a block has ended."""

from typing import Any

import numpy as np

from gnuradio import blocks

STOCK_BYTES = 1 << 16
"""The size of a buffer that nobody has set."""


def copier(dtype: Any) -> Any:
    """A stock block that passes all that has come on in one call.

    `blocks.copy` is no sync block, so the scheduler would halve its calls until one fits, and wake the next block
    for each piece.
    """
    return blocks.head(np.dtype(dtype).itemsize, (1 << 64) - 1)


def detail(block: Any) -> Any:
    """A block's state in the scheduler, or None.

    All of GNU Radio 3.10 gives it. On later branches the method is gone, or raises. Blocks then still run, but
    lose the end of a finite stream, and take an unlock for a new stream.
    """
    try:
        return block.detail()
    except (AttributeError, TypeError, RuntimeError):
        return None


def has_ended(block: Any) -> bool:
    state = detail(block)
    return state is not None and bool(state.done())


def buffer_items(wanted: float, dtype: Any, most: int) -> int:
    """A power of two that holds `wanted` items, between the stock size and `most`."""
    return max(STOCK_BYTES // np.dtype(dtype).itemsize, 1 << int(min(wanted, most) - 1).bit_length())


class Buffer:
    """The limits on one output buffer: the size that the block wants, and what its user asks for."""

    def __init__(self, block: Any, port: int, wanted: int = 0) -> None:
        self._block, self._port, self.wanted = block, port, wanted
        self.most = 0
        """Items that the user allows, or 0."""
        self.least = 0
        self.apply()

    def apply(self) -> None:
        """Before 3.10.7, GNU Radio stores the allocated size as the limit, and would warn about it in the next run."""
        self._block.set_min_output_buffer(self._port, max(self.wanted, self.least) or -1)
        self._block.set_max_output_buffer(self._port, self.most or -1)
