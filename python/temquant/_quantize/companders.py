"""The table of companders: the rules by which a quantizer spreads its levels.

To add one, write a function that gives each bin its share of the levels, and enter it in `COMPANDERS`. Blocks,
commands, files and every timing then take its name; a decoder reads the levels, and needs no rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Floats
from temquant.errors import SettingsError


class Bins(NamedTuple):
    """A histogram, or a row for each of several. Edges run from -1 to 1 across the range of the intervals."""

    low: Floats
    high: Floats
    mass: Floats


@dataclass(frozen=True)
class Compander:
    shares: Callable[[Bins, float], Floats]
    """From bins and gamma to each bin's share of the levels, in any scale. It works element by element."""
    trained: bool = True
    """It depends on the density. If not, its range is all the intervals that the machine can fire."""
    centroids: bool = False
    """Lloyd's algorithm then moves each level to the centroid of its cell."""


def power_law(bins: Bins, gamma: float) -> Floats:
    """The paper's compander: its slope is the density to the power gamma."""
    width = bins.high - bins.low
    return (bins.mass / width) ** gamma * width


def from_curve(curve: Callable[[Floats], Any]) -> Compander:
    """The compander whose levels are even steps of a rising curve on -1 to 1."""

    def shares(bins: Bins, gamma: float) -> Floats:
        low, high = (np.asarray(curve(edges.copy()), float) for edges in (bins.low, bins.high))
        if low.shape != bins.low.shape or not (np.all(high >= low) and 0 < np.sum(high - low) < np.inf):
            raise SettingsError("a compander must map an array of values from -1 to 1 to as many finite, rising ones")
        return high - low

    return Compander(shares, trained=False)


COMPANDERS = {
    "power-law": Compander(power_law),
    "uniform": Compander(lambda bins, gamma: bins.high - bins.low, trained=False),
    # The cube root is the least squared error for many levels (Panter and Dite, 1951), and a good start for few.
    "lloyd-max": Compander(lambda bins, gamma: power_law(bins, 1 / 3), centroids=True),
}


def outer_widening(compander: Compander, gamma: float) -> float:
    """By how much the outer half's cells are wider than the inner's, for Gaussian errors out to 2.8 deviations."""
    low = np.array([0.0, 0.5])
    inner, outer = compander.shares(Bins(low, low + 0.5, np.exp([0.0, -2.0])), gamma)
    return float(np.clip(inner / max(outer, 1e-300) - 1, 0, 15))
