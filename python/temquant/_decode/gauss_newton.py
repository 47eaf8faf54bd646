"""How many Gauss-Newton steps a machine with a square or a cube takes, and how far each is trusted.

A fit that is linearized about a guess with an error e misjudges f by up to bend * e**2. Taken at their word, exact
events would turn that into wild swings where the fit is weak, so it counts as noise until it has vanished. All sizes
are in peaks.
"""

from collections.abc import Callable

import numpy as np

from temquant._core.buffers import Floats

_MOST_STEPS = 10
_SPREAD = 3
"""The error of a fit over that of what it was told."""


def approach(step: Callable[[float], float], bend: float, tolerance: float) -> None:
    """Improve a guess that begins as zero, until a fit about it misjudges f by less than the `tolerance`.

    `step` fits with a doubt about the last guess, makes that the new guess, and returns how far it moved.
    """
    error = 1.0
    for _ in range(_MOST_STEPS):
        if (doubt := bend * error**2) < tolerance:
            break
        error = min(_SPREAD * bend * max(error, step(doubt)) ** 2, error / 2)


def distance(new: Floats, old: Floats) -> float:
    """About the largest difference of two signals, from the coefficients of their integrals."""
    return float(np.abs(np.diff(new - old)).max(initial=0.0))
