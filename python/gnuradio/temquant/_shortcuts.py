"""Two ways around slow spots of GNU Radio's Python bindings, through the interpreter's C interface.

Where one cannot be taken, the bindings go their own way. `benchmarks/shortcuts.py` measures both.
"""

import ctypes
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from temquant._core.buffers import Array


def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    """A function of CPython's, or None if this interpreter does not export it."""
    try:
        return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))
    except AttributeError:
        return None


_address = _c_function("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_hold_state = _c_function("PyGILState_Ensure", ctypes.c_int)
_release_state = _c_function("PyGILState_Release", None, ctypes.c_int)
_Memory: Any = ctypes.c_char * (sys.maxsize >> 1)


def _as_array(pointer: Any, dtype: Any, count: int) -> Array:
    return np.frombuffer(_Memory.from_address(_address(pointer, None)), dtype, count)


def as_arrays(
    call: Sequence[Any], input_types: Sequence[Any], output_types: Sequence[Any]
) -> tuple[list[Array], list[Array]] | None:
    """The inputs and outputs of a call to `handle_general_work`, or None if it is not of the form known here.

    GNU Radio's own way makes a class for each array, with which a live chain takes about 1.1 times the CPU.
    """
    try:
        space, counts, inputs, outputs = call
        return (
            [_as_array(*port) for port in zip(inputs, input_types, counts, strict=True)],
            [_as_array(*port, space) for port in zip(outputs, output_types, strict=True)],
        )
    except (TypeError, ValueError):
        return None


class ThreadState:
    """Keeps Python's state for the scheduler's thread from one call to the next.

    The bindings make a new one for each call from a thread that Python did not start. That maps and unmaps a stack,
    which interrupts every other core, and a live chain then takes 1.1 to 1.2 times the CPU.
    """

    def __init__(self) -> None:
        self._held: tuple[int, int] | None = None  # the thread, and what Python wants back

    def keep(self) -> None:
        if _hold_state and _release_state and not self._held:
            self._held = threading.get_ident(), _hold_state()

    def let_go(self) -> None:
        """Only the thread that kept its state may."""
        if self._held and self._held[0] == threading.get_ident():
            (_, token), self._held = self._held, None
            _release_state(token)
