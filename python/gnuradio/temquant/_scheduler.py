"""What the blocks need to know of GNU Radio's scheduler: its buffers, and when a block has ended."""

import ctypes
import sys
import threading
from typing import Any

import numpy as np

from gnuradio import blocks
from temquant._core.buffers import Array

STOCK_BYTES = 1 << 16
"""The size of a buffer that nobody has set."""

_Memory: Any = ctypes.c_char * (sys.maxsize >> 1)
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def as_array(pointer: Any, dtype: Any, count: int) -> Array:
    """The items at one of the scheduler's pointers. GNU Radio's own way makes a class each time, in 15 us."""
    return np.frombuffer(_Memory.from_address(_address(pointer, None)), dtype, count)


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


class ThreadState:
    """Keeps Python's state for the scheduler's thread from one call to the next.

    The bindings make a new one for each call from a thread that Python did not start. That maps and unmaps a stack,
    which interrupts every other core, and empties each `threading.local`.
    """

    def __init__(self) -> None:
        self._held: tuple[int, int] | None = None  # the thread, and what Python wants back

    def keep(self) -> None:
        self._held = self._held or (threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure())

    def let_go(self) -> None:
        """Only the thread that kept its state may."""
        if self._held and self._held[0] == threading.get_ident():
            (_, token), self._held = self._held, None
            ctypes.pythonapi.PyGILState_Release(token)
