"""The level that an encoder with `auto_gain` sets its peak to."""

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.jit import kernel

# Steps of about 3 dB whose decimal form takes two bytes in a frame.
_LADDER = np.array([float(f"{m}e{e}") for e in range(-15, 16) for m in (1, 1.5, 2, 3, 5, 7)])
_HEADROOM = 1.2
"""Averages over a cell fall short of the peak inside it."""
_HYSTERESIS = 2
"""Rungs. The gain holds until the signal has fallen this far, so that steady noise costs no side information."""
_FASTEST_FALL = 3

PERIOD = 12
"""Nyquist intervals between decisions."""
LOOK_AHEAD = 3
"""Nyquist intervals. A change waits for the next event, so the old gain must cover that far."""


@kernel("f8[] i8 i8 f8 f8 f8[w]")
def follow(integral: Floats, period: int, ahead: int, peak: float, gain: float, gains: Floats) -> None:
    """The gain for each `period` cells, from the `integral` at their edges. A `gain` of 0 is no gain yet."""
    for n in range(len(gains)):
        level = 0.0
        for k in range(n * period, min((n + 1) * period + ahead, len(integral) - 1)):
            level = max(level, abs(integral[k + 1] - integral[k]))
        needed = 0
        while needed < len(_LADDER) - 1 and _LADDER[needed] * peak < _HEADROOM * level:
            needed += 1
        rung = needed
        while rung < len(_LADDER) - 1 and _LADDER[rung] < gain:
            rung += 1
        if gain == 0 or _LADDER[needed] > gain:
            gain = _LADDER[needed]
        elif rung - needed >= _HYSTERESIS:
            gain = _LADDER[max(needed, rung - _FASTEST_FALL)]
        gains[n] = gain
