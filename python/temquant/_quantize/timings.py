"""The table of timings: the module that turns a frame's intervals into codewords, and back."""

from typing import Protocol

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.frame import Frame
from temquant._dsp.jit import kernel
from temquant._quantize import scalar
from temquant._quantize.predictive import search
from temquant._quantize.settings import QuantizerSettings

_MODULES = {"feedback": scalar, "open-loop": scalar, "predictive": search}


class Timing(Protocol):
    def quantize(self, frame: Frame, settings: QuantizerSettings) -> tuple[bytes, Array]:
        """Side information and codewords for a frame of intervals, which may be empty."""

    def restore(self, frame: Frame) -> tuple[Floats, Floats]:
        """For a frame of at least one codeword: each event's time, in mean intervals from the anchor, and the
        standard error of that time over the interval around it. Bad side information is a FormatError.
        """


def timing(name: str) -> Timing:
    return _MODULES[name]


@kernel("f4[] f8 f8[w]")
def _accumulate(intervals: Array, scale: float, times: Floats) -> None:
    elapsed = 0.0
    for n in range(len(intervals)):
        elapsed += intervals[n]
        times[n] = elapsed * scale


@kernel("f8[w]")
def _put_in_order(times: Floats) -> None:
    latest = 0.0
    for n in range(len(times)):
        latest = times[n] = times[n] if times[n] > latest else latest


def event_times(frame: Frame) -> tuple[Floats, Floats]:
    """`Timing.restore` for any frame that has events, quantized or not."""
    if frame.coding is None:
        times, noise = np.empty(len(frame.values)), np.zeros(len(frame.values))
        _accumulate(frame.values, 1 / frame.settings.mean_interval, times)
    else:
        times, noise = timing(frame.coding.timing).restore(frame)
        if frame.coding.timing == "predictive":  # the other timings add up positive levels
            _put_in_order(times)
    # Whatever the codewords say, events stay inside their frame, and the last is known exactly.
    times[min(np.searchsorted(times, frame.duration), len(times) - 1) :] = frame.duration
    return times, noise
