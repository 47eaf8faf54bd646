"""Quantizer design: from a density to levels, and from levels to the bytes of a codebook and back."""

from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats, Ints
from temquant._dsp.jit import group, helper, kernel
from temquant._quantize.companders import COMPANDERS, Bins, Compander
from temquant._quantize.density import Histogram
from temquant.errors import FormatError

MOST_KNOTS = 65
FINEST_STEP = 3e-7
"""Of an interval. Finer levels would spend bits on the rounding of float32."""
KNOT_SCALE = 65535
TABULATED = 256
"""Levels. With more, working on the knots alone is quicker than spelling out the levels of each frame."""
_MOST_LLOYD_LEVELS = 1024
"""With more, the cube-root compander that Lloyd's algorithm starts from is already its limit."""
_LLOYD_ITERATIONS = 200
_LLOYD_REST = 1e-4
"""Of a mean step: the error no longer changes once the levels move less."""


@helper
def _lloyd(edges: Floats, mass: Floats, pinned: int, levels: Floats) -> None:
    """Lloyd's algorithm: move each level to its cell's centroid until all rest. `pinned` levels at each end stay."""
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
        if moved * last < _LLOYD_REST * (edges[-1] - edges[0]):
            break


@helper
def _spread(edges: Floats, mass: Floats, shares: Floats, size: int, ends: int, centroids: int, levels: Floats) -> None:
    """Invert the compander, the running sum of `shares`, at `size` even steps, or at evenly chosen ones of them."""
    whole, last = 0.0, len(levels) - 1
    for n in range(len(mass)):
        whole += shares[n]
    n, below = 0, 0.0
    for i in range(last + 1):
        wanted = whole * (i / last if ends else (i * (size - 1) / last + 0.5) / size)
        while n < len(mass) - 1 and below + shares[n] <= wanted:
            below += shares[n]
            n += 1
        within = min((wanted - below) / shares[n], 1.0) if shares[n] > 0 else 1.0
        levels[i] = edges[n] + (edges[n + 1] - edges[n]) * within
    if ends:
        levels[0], levels[last] = edges[0], edges[-1]
    if centroids and last < size <= min(last + 1, _MOST_LLOYD_LEVELS):
        _lloyd(edges, mass, ends, levels)


@kernel("f8[] f8[] f8[] i8 i8 f8[w]")
def _design(edges: Floats, mass: Floats, shares: Floats, ends: int, centroids: int, levels: Floats) -> None:
    _spread(edges, mass, shares, len(levels), ends, centroids, levels)


def design_levels(
    density: Histogram, bits: int, quantizer: str | Compander, gamma: float = 0.1, *, reach_ends: bool = False
) -> Floats:
    """The 2**bits levels of a compander over the density's range.

    Levels sit in the middle of their cells, as in the paper. With `reach_ends` the outer two sit on the ends
    of the range: feedback timing needs that, or a full-scale signal makes the carried error run away.
    """
    compander = COMPANDERS[quantizer] if isinstance(quantizer, str) else quantizer
    edges, mass = (np.ascontiguousarray(values, float) for values in (density.edges, density.mass))
    places = (edges - edges[0]) * (2 / (edges[-1] - edges[0])) - 1
    shares, levels = compander.shares(Bins(places[:-1], places[1:], mass), gamma), np.empty(1 << bits)
    _design(edges, mass, np.ascontiguousarray(shares, float), reach_ends, compander.centroids, levels)
    return levels


@helper
def _pack(levels: Floats, knots: int, side: Array) -> int:
    """Two float32 for the range, and the inner knots as shares of it. `side` is 16-bit words; returns how many."""
    low = np.float32(max(levels[0], 1e-30))
    high = np.float32(max(levels[-1], np.float64(low) * (1 + FINEST_STEP)))
    for n, value in enumerate((low.view(np.uint32), high.view(np.uint32))):
        side[2 * n], side[2 * n + 1] = value & 0xFFFF, value >> 16
    for j in range(1, knots - 1):
        place = j * (len(levels) - 1) / (knots - 1)
        i = int(place)
        level = levels[i] + (levels[i + 1] - levels[i]) * (place - i)
        step = np.rint((level - np.float64(low)) / (np.float64(high) - np.float64(low)) * KNOT_SCALE)
        side[3 + j] = max(min(step, KNOT_SCALE), side[2 + j] if j > 1 else 0)
    return knots + 2


@kernel("f8[] i8 u2[w]")
def _pack_one(levels: Floats, knots: int, side: Array) -> int:
    return _pack(levels, knots, side)


def pack_levels(levels: Floats, knots: int = MOST_KNOTS) -> bytes:
    """A codebook as a frame holds it: `knots` evenly chosen levels, between which the others are interpolated."""
    side = np.empty(min(knots, len(levels)) + 2, "<u2")
    _pack_one(np.ascontiguousarray(levels, float), len(side) - 2, side)
    return side.tobytes()


@group
class Histograms(NamedTuple):
    """A row for each frame: its `bins` counts, `width` apart, between two bounds; and the knots to give it."""

    counts: Floats
    width: int
    bins: Ints
    bounds: Floats
    knots: Ints


@kernel("Histograms f8[] i8 i8 i8 u2[w] i8[w]")
def pack_designs(
    rows: Histograms, shares: Floats, size: int, ends: int, centroids: int, sides: Array, sizes: Ints
) -> int:
    """`design_levels` and `pack_levels` for many frames. Fills in each side's bytes, and returns the words in all."""
    edges, levels, used = np.empty(rows.width + 1), np.empty(min(size, _MOST_LLOYD_LEVELS)), 0
    for row in range(len(rows.bins)):
        bins, knots, first = rows.bins[row], min(rows.knots[row], size), row * rows.width
        low, high = rows.bounds[2 * row], rows.bounds[2 * row + 1]
        for n in range(bins + 1):
            edges[n] = low + (high - low) * (n / bins)
        chosen = levels if centroids and size == len(levels) else levels[:knots]
        _spread(edges[: bins + 1], rows.counts[first : first + bins], shares[first:], size, ends, centroids, chosen)
        words = _pack(chosen, knots, sides[used:])
        sizes[row], used = 2 * words, used + words
    return used


@helper
def _word(side: Array, n: int) -> int:
    return side[2 * n] + 256 * side[2 * n + 1]


@helper
def read_knots(side: Array, most: int, knots: Floats) -> tuple[int, Any, Any]:
    """Fill `knots` from a codebook's bytes. Returns their number, or 0 if the bytes are bad; and `level_at`'s terms."""
    count = len(side) // 2 - 2
    if len(side) % 2 or not 2 <= count <= most:
        return 0, 0.0, 0.0
    low = np.float64(np.uint32(_word(side, 0) | _word(side, 1) << 16).view(np.float32))
    high = np.float64(np.uint32(_word(side, 2) | _word(side, 3) << 16).view(np.float32))
    knots[0], knots[count - 1], rising = 0.0, KNOT_SCALE, 0 < low < high < np.inf
    for j in range(1, count - 1):
        knots[j] = _word(side, 3 + j)
        rising &= knots[j] >= knots[j - 1]
    return count if rising else 0, low, (high - low) / KNOT_SCALE


@helper
def level_at(knots: Floats, count: int, low: float, scale: float, size: int, index: int) -> float:
    """One of `size` levels. Stored files depend on each rounding here, which are those of numpy's `interp`."""
    if index >= size - 1:
        return low + scale * KNOT_SCALE
    spacing = (size - 1) / (count - 1)
    j = min(int(index / spacing), count - 2)
    j += (j < count - 2 and (j + 1) * spacing <= index) - (j * spacing > index)
    right = size - 1.0 if j == count - 2 else (j + 1) * spacing
    return low + scale * ((knots[j + 1] - knots[j]) / (right - j * spacing) * (index - j * spacing) + knots[j])


@helper
def spell_out(knots: Floats, count: int, low: float, scale: float, levels: Floats) -> None:
    """`level_at` for all levels, with one division for each knot."""
    last = len(levels) - 1
    spacing, index = last / (count - 1), 0
    for j in range(count - 1):
        right = float(last) if j == count - 2 else (j + 1) * spacing
        slope = (knots[j + 1] - knots[j]) / (right - j * spacing)
        while index < right:
            levels[index] = low + scale * (slope * (index - j * spacing) + knots[j])
            index += 1
    levels[last] = low + scale * KNOT_SCALE


@kernel("u1[] f8[w]")
def _unpack(side: Array, levels: Floats) -> int:
    knots = np.empty(len(levels))
    count, low, scale = read_knots(side, len(levels), knots)
    if count:
        spell_out(knots, count, low, scale, levels)
    return count


def bad_codebook(size: int, bits: int) -> FormatError:
    if size % 2 or not 8 <= size <= 4 + 2 * 2**bits:
        return FormatError(f"a codebook of {size} bytes does not fit {bits} bits")
    return FormatError("a codebook's levels must be positive and rising")


def unpack_levels(side: bytes, bits: int, listed: bool = False) -> Floats:
    """The levels that `pack_levels` stands for, in mean intervals. If they are `listed`, the knots are all."""
    levels = np.empty(max(2, min(len(side) // 2 - 2, 1 << bits)) if listed else 1 << bits)
    if not _unpack(np.frombuffer(side, np.uint8), levels):
        raise bad_codebook(len(side), bits)
    return levels
