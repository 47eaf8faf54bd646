"""A predictive frame's parameters: their bytes, and the loop that they stand for.

docs/format-coding.md is the specification. The quantizer runs from the very bytes that it sends.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.frame import Frame
from temquant._core.wire import Cursor, decimal, sized
from temquant._dsp.linear_prediction import read_predictor
from temquant._quantize.predictive.kalman import STATE, run_kalman
from temquant._quantize.predictive.linear import SHORT_ORDER, run_adaptive, run_fixed
from temquant._quantize.predictive.steps import minifloat, minifloat_code
from temquant.errors import FormatError

_FIXED, ADAPTIVE, _KALMAN = range(3)
CENTRED = 4
"""The flag that intervals are predicted about the frame's own mean, and not about 1."""
LONGEST_MEMORY = 15
_GAIN_JUMP = 16.0
"""The most that one change of gain may scale a predictor's state, which keeps it finite. Part of the format."""
_MOST_CELLS = 32
"""Cells for each event, at most: it bounds the time that a frame can take."""
_NOTHING = np.zeros(0)


@dataclass(frozen=True)
class Adaptation:
    """The step moves, over 2**`memory` events, to where the mean index is `load` of the largest.

    It starts at `first` and stays between `least` and `most`, all in mean intervals.
    """

    first: float
    least: float
    most: float
    load: float
    memory: int
    curve: float
    """The outer half of the quantizer's cells is wider than the inner by this much."""

    def pack(self, method: int, centred: bool) -> bytes:
        flags = method | CENTRED * centred | self.memory << 3
        numbers = (
            round(16 * self.curve),
            *map(minifloat_code, (self.first, self.least, self.most)),
            round(256 * self.load) - 1,
        )
        return bytes([flags, *numbers])


def pack_fixed(step: float, memory: int, codes: Array, centred: bool) -> bytes:
    """The NLMS filter's step size is mu = 2**-`memory`; 0 turns it off."""
    return bytes([_FIXED | CENTRED * centred | memory << 3]) + decimal(step) + sized(codes.tobytes())


def pack_adaptive(adaptation: Adaptation, codes: Array, centred: bool) -> bytes:
    """The parameters of `run_adaptive`. `codes` are the predictor's reflection coefficients."""
    return adaptation.pack(ADAPTIVE, centred) + sized(codes.tobytes())


def pack_kalman(
    adaptation: Adaptation,
    codes: Array,
    centred: bool,
    cells: float,
    noise_ratio: float,
    floor: float,
    cap: float,
) -> bytes:
    """The parameters of `run_kalman`, which explains them."""
    numbers = minifloat_code(cells), minifloat_code(noise_ratio), minifloat_code(floor), minifloat_code(cap)
    return adaptation.pack(_KALMAN, centred) + bytes(numbers) + sized(codes.tobytes())


def gain_changes(frame: Frame) -> Floats:
    """The frame's changes of gain, as the loops take them."""
    changes: list[float] = []
    first = before = frame.gains[0][1] if frame.gains and not frame.gains[0][0] else 1.0
    for n, gain in frame.gains:
        if n:
            changes += n, min(max(before / gain, 1 / _GAIN_JUMP), _GAIN_JUMP), (gain / first) ** 2
        before = gain
    return np.array([*changes, -1.0])


class Loop:
    """The prediction loop whose parameters are at a cursor."""

    def __init__(self, cursor: Cursor, frame: Frame, bits: int) -> None:
        flags, count = cursor.take(1)[0], len(frame.values)
        method, memory = flags & 3, flags >> 3
        if method > _KALMAN or memory > LONGEST_MEMORY or (method != _FIXED and not memory):
            raise FormatError("a frame names a predictor that this release does not know; upgrade gr-temquant")
        mu = 1 / (1 << memory) if memory else 0.0
        mean = frame.duration / count if flags & CENTRED else 1.0
        self._kernel: Callable[..., Any]
        self._arguments: tuple[Any, ...]
        if method == _FIXED:
            step = cursor.decimal()
            if not 1e-30 <= step <= 1e30:
                raise FormatError(f"a frame claims a step of {step:g}, outside 1e-30 to 1e30")
            self._kernel = run_fixed
            self._arguments = read_predictor(cursor), mean, gain_changes(frame), step, mu
            return
        curve, first, least, most, load = steps = cursor.take(5)
        if method == ADAPTIVE:
            head = bytes([flags]) + steps + sized(read_predictor(cursor, SHORT_ORDER).tobytes())
            self._kernel, self._arguments = (
                run_adaptive,
                (np.frombuffer(head, np.uint8), bits, mean, gain_changes(frame)),
            )
            return
        half = float(1 << bits - 1)
        adaptation = half, curve / 16, minifloat(first), minifloat(least), minifloat(most)
        cells, noise_ratio, floor, cap = map(minifloat, cursor.take(4))
        if floor > cap or not mean > 0:
            raise FormatError("a frame's Kalman predictor has parameters that contradict each other")
        if not frame.duration * cells <= _MOST_CELLS * count:
            raise FormatError(f"a frame's Kalman predictor has over {_MOST_CELLS} cells for each event")
        self._kernel = run_kalman
        self._arguments = read_predictor(cursor, STATE - 1), mean, gain_changes(frame), *adaptation
        self._arguments += 1 - mu, mu / (half * (load + 1) / 256)
        self._arguments += cells, noise_ratio, floor, cap, frame.duration

    def quantize(self, intervals: Floats, pole: float = 0.0) -> tuple[Array, Any]:
        """The indices for the frame's intervals, or for its first few, and what the loop returns."""
        indices = np.empty(len(intervals), np.int32)
        return indices, self._kernel(intervals, pole, *self._arguments, indices, _NOTHING, _NOTHING)

    def restore(self, indices: Array) -> tuple[Floats, Floats]:
        """Each event's time, in mean intervals, and its standard error, in thresholds."""
        times, noise = np.empty((2, len(indices)))
        self._kernel(_NOTHING, 0.0, *self._arguments, indices, times, noise)
        return times, noise
