"""Quantizer design: from a density to levels."""

import numpy as np

from temquant._core.buffers import Floats
from temquant._dsp.jit import kernel
from temquant._quantize.density import Histogram

_MOST_LLOYD_LEVELS = 1024
"""With more, the cube-root compander that Lloyd's algorithm starts from is already its limit."""
_LLOYD_ITERATIONS = 200


def _companded(density: Histogram, gamma: float, positions: Floats) -> Floats:
    """The inverse of the compander whose slope is the density to the power `gamma`, at `positions` in [0, 1]."""
    widths = np.diff(density.edges)
    compander = np.concatenate([[0], np.cumsum((density.mass / widths) ** gamma * widths)])
    return np.interp(positions * compander[-1], compander, density.edges)


@kernel("f8[] f8[] i8 f8[w]")
def _lloyd(edges: Floats, mass: Floats, pinned: int, levels: Floats) -> None:
    """Move each level to the centroid of its cell until they rest. `pinned` levels at each end stay."""
    last = len(levels) - 1
    for _ in range(_LLOYD_ITERATIONS):
        moved, low, n = 0.0, edges[0], 0
        for i in range(last + 1):
            high = (levels[i] + levels[i + 1]) / 2 if i < last else edges[-1]
            weight = moment = 0.0
            while n < len(mass):
                a, b = max(low, edges[n]), min(high, edges[n + 1])
                share = mass[n] * max(b - a, 0.0) / (edges[n + 1] - edges[n])
                weight += share
                moment += share * (a + b) / 2
                if edges[n + 1] > high:
                    break
                n += 1
            if weight > 0 and pinned <= i <= last - pinned:
                moved = max(moved, abs(moment / weight - levels[i]))
                levels[i] = moment / weight
            low = high
        if moved * last < 1e-4 * (edges[-1] - edges[0]):
            break


def design_levels(
    density: Histogram, bits: int, quantizer: str, gamma: float = 0.1, *, reach_ends: bool = False
) -> Floats:
    """The 2**bits levels of a "uniform", "power-law" or "lloyd-max" quantizer over the density's range.

    Levels sit in the middle of their cells, as in the paper. With `reach_ends` the outer two sit on the ends
    of the range: feedback timing needs that, or a full-scale signal makes the carried error run away.
    """
    count = 1 << bits
    positions = np.linspace(0, 1, count) if reach_ends else (np.arange(count) + 0.5) / count
    levels = _companded(density, {"uniform": 0, "power-law": gamma, "lloyd-max": 1 / 3}[quantizer], positions)
    if reach_ends:
        levels[[0, -1]] = density.edges[[0, -1]]
    if quantizer == "lloyd-max" and count <= _MOST_LLOYD_LEVELS:
        _lloyd(np.ascontiguousarray(density.edges), np.ascontiguousarray(density.mass), reach_ends, levels)
    return levels
