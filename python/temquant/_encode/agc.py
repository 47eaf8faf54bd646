"""Automatic gain control (AGC): the level that an encoder with `auto_gain` sets its peak to.

It attacks at once and releases in steps, on the largest mean of the signal over a cell.
"""

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import kernel

_GAINS = np.array([float(f"{m}e{e}") for e in range(-15, 16) for m in (1, 1.5, 2, 3, 5, 7)])
"""Steps of about 3 dB whose decimal form takes two bytes in a frame."""
_HEADROOM = 1.2
"""Means over a cell fall short of the peak inside it."""
_HYSTERESIS = 2
"""Steps. The gain holds until the signal has fallen this far, so that steady noise costs no side information."""
_FASTEST_RELEASE = 3
"""Steps in a period, so that the gap between two echoes does not run the gain down to the noise."""

PERIOD = 12
"""Nyquist intervals between decisions: each change costs about three bytes."""


@kernel("f8[] f8[] i8 i8 i8 i8 f8 f8 f8[w]")
def control_gain(
    cells: Floats,
    edge: Floats,
    block: int,
    blocks: int,
    period: int,
    ahead: int,
    peak: float,
    gain: float,
    gains: Floats,
) -> None:
    """The gain for each `period` cells of each block, looking `ahead` cells further. A `gain` of 0 is none yet.

    `edge` is the basis at a cell's left edge; on `cells` it gives the signal's mean over a cell.
    """
    periods = len(gains) // blocks
    for n in range(len(gains)):
        first, level = n // periods * block, 0.0
        begin = first + n % periods * period
        for k in range(begin, min(min(begin + period, first + block) + ahead, len(cells) - TAPS)):
            mean = 0.0
            for j in range(TAPS):
                mean += edge[j] * cells[k + 1 + j]
            level = max(level, abs(mean))
        needed = 0
        while needed < len(_GAINS) - 1 and _GAINS[needed] * peak < _HEADROOM * level:
            needed += 1
        step = needed
        while step < len(_GAINS) - 1 and _GAINS[step] < gain:
            step += 1
        if gain == 0 or _GAINS[needed] > gain:
            gain = _GAINS[needed]
        elif step - needed >= _HYSTERESIS:
            gain = _GAINS[max(needed, step - _FASTEST_RELEASE)]
        gains[n] = gain
