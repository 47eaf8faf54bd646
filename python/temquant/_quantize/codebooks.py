"""Where each frame's codebook comes from: its own intervals, the past, a known density, or the user."""

from functools import lru_cache

import numpy as np

from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Array, Floats, Ints
from temquant._core.settings import EncoderSettings
from temquant._dsp.jit import kernel
from temquant._dsp.simd import at, put
from temquant._quantize.companders import Bins
from temquant._quantize.density import Density, Histogram, RigidDensity
from temquant._quantize.levels import FINEST_STEP, MOST_KNOTS, Histograms, design_levels, pack_designs, pack_levels
from temquant._quantize.settings import QuantizerSettings
from temquant.errors import SettingsError

# Events for each bin and for each knot, then the least and the most of each. Finer bins would leave a burst's rare
# intervals in a few bins of their own, and starve them of levels; more knots would outweigh the codewords.
# Frames that were cut short for the delay's sake get fewer of both.
_SIZES = np.array([[(8, 32, 256), (64, 17, MOST_KNOTS)], [(16, 32, 256), (256, 9, MOST_KNOTS)]], np.int64)
_PAST_BINS = 128
_MEMORY = 8192
"""Events over which a causal codebook forgets: enough to have seen the tails, which set the outer levels."""
_PRIOR_EVENTS = 64
"""The weight of the Gaussian law that it starts from."""


def _design(density: Histogram, settings: QuantizerSettings) -> bytes:
    reach_ends = settings.timing == "feedback"
    levels = design_levels(density, settings.bits, settings.rule, settings.gamma, reach_ends=reach_ends)
    return pack_levels(levels, 2 if settings.name == "uniform" else MOST_KNOTS)


@lru_cache(maxsize=16)
def _known_density(density: str | Density, encoder: EncoderSettings) -> Histogram:
    if isinstance(density, str):
        density = Density.from_law("uniform" if density == "live" else density)
    seconds = density.intervals(encoder)
    return Histogram(seconds.edges / encoder.mean_interval, seconds.mass)


@lru_cache(maxsize=16)
def fixed_codebook(settings: QuantizerSettings, encoder: EncoderSettings) -> bytes:
    """The codebook for all intervals that the peak allows, from what is known beforehand."""
    if settings.levels is None:
        return _design(_known_density(settings.density, encoder), settings)
    if not settings.levels[0] < encoder.longest_interval or not settings.levels[-1] > encoder.shortest_interval:
        raise SettingsError(
            f"the levels run from {settings.levels[0]:g} to {settings.levels[-1]:g}, and this machine's intervals "
            f"from {encoder.shortest_interval:g} to {encoder.longest_interval:g}; give levels in seconds"
        )
    return pack_levels(np.array(settings.levels) / encoder.mean_interval, len(settings.levels))


@kernel("i4[] i8[] i4[w]", brief=True)
def _extremes(patterns: Array, counts: Ints, bounds: Array) -> None:
    """Each frame's least and greatest interval. Positive floats order as their bits do, which compare faster."""
    first = 0
    for row in range(len(counts)):
        low = high = patterns[first]
        for n in range(first, first + counts[row]):
            low, high = min(low, at(patterns, n)), max(high, at(patterns, n))
        bounds[2 * row], bounds[2 * row + 1], first = low, high, first + counts[row]


@kernel("f4[] i8[] f8 Histograms")
def _count(intervals: Array, counts: Ints, scale: float, rows: Histograms) -> None:
    """Add each frame's intervals, times `scale`, to its histogram."""
    first, places, tallies = 0, np.empty(256, np.int32), np.empty(4 * rows.width, np.int32)
    for row in range(len(counts)):
        bins, low = rows.bins[row], rows.bounds[2 * row] / scale
        per_bin, last = np.float32(bins / (rows.bounds[2 * row + 1] / scale - low)), np.float32(bins - 1)
        tallies[:] = 0
        for begin in range(first, first + counts[row], len(places)):
            size = min(len(places), first + counts[row] - begin)
            for n in range(size):  # neighbours fall in the same bin, and four tallies keep them from waiting
                place = min(max((at(intervals, begin + n) - np.float32(low)) * per_bin, np.float32(0)), last)
                put(places, n, 4 * np.int32(place) + (n & 3))
            for n in range(size):
                put(tallies, at(places, n), at(tallies, at(places, n)) + 1)
        for n in range(bins):
            total = at(tallies, 4 * n) + at(tallies, 4 * n + 1) + at(tallies, 4 * n + 2) + at(tallies, 4 * n + 3)
            rows.counts[row * rows.width + n] += total
        first += counts[row]


@kernel("i8[] i8[] f8 f8[w] i8[w] i8[w]", brief=True)
def _size_up(counts: Ints, sizes: Ints, finest: float, bounds: Floats, bins: Ints, knots: Ints) -> int:
    """Each frame's bins and knots. A range narrower than the ratio `finest` is widened. Returns the most bins."""
    for row in range(len(counts)):
        bins[row] = min(max(counts[row] // sizes[0], sizes[1]), sizes[2])
        knots[row] = min(max(counts[row] // sizes[3] + 1, sizes[4]), sizes[5])
        if bounds[2 * row + 1] < bounds[2 * row] * finest:
            bounds[2 * row + 1], bins[row], knots[row] = bounds[2 * row] * finest, 1, 2
    return max(bins)


def _live(batch: Batch, counts: Ints, bounds: Floats, settings: QuantizerSettings) -> tuple[bytes, Ints]:
    """A codebook for each frame, from its own histogram."""
    short, rule = int(batch.first.stream.group > 1), settings.rule
    bins, knots = np.empty((2, len(counts)), np.int64)
    width = _size_up(counts, _SIZES[short].ravel(), 1 + FINEST_STEP * 2**settings.bits, bounds, bins, knots)
    rows = Histograms(np.zeros(len(counts) * width), width, bins, bounds, knots)
    _count(batch.values, counts, 1 / batch.first.settings.mean_interval, rows)
    edges = np.arange(width + 1) * (2 / bins[:, None]) - 1
    shares = rule.shares(Bins(edges[:, :-1], edges[:, 1:], rows.counts.reshape(-1, width)), settings.gamma)
    sides, sizes = np.empty(len(counts) * (MOST_KNOTS + 2), "<u2"), np.empty(len(counts), np.int64)
    design = 1 << settings.bits, settings.timing == "feedback", rule.centroids
    return sides[: pack_designs(rows, shares.ravel(), *design, sides, sizes)].tobytes(), sizes


def _stretched(known: Histogram, low: float, high: float, count: int, settings: QuantizerSettings) -> bytes:
    """For a frame that has gone where the density never did, or overshot the peak between samples.

    Rather than clip it, its codebook is designed as if one event were spread over its whole range.
    """
    edges = np.concatenate([[min(known.edges[0], low)], known.edges[1:-1], [max(known.edges[-1], high)]])
    spread = np.diff(np.clip(edges, low, high)) / max(high - low, FINEST_STEP) / count
    return _design(Histogram(edges, known.mass + spread), settings)


def _repeated(side: bytes, count: int) -> tuple[bytes, Ints]:
    return side * count, np.full(count, len(side))


def is_live(settings: QuantizerSettings) -> bool:
    """Whether the codebook is trained on the stream itself."""
    return settings.density == "live" and settings.levels is None and settings.rule.trained


class Codebooks:
    """Chooses the codebook of each frame of a stream."""

    def __init__(self) -> None:
        self._past: Histogram | None = None  # of all channels, up to the present group of slots
        self._recent = np.zeros(_PAST_BINS)
        self._group = -1
        self._designed: tuple[QuantizerSettings, bytes] | None = None

    def choose(self, batch: Batch, settings: QuantizerSettings) -> tuple[bytes, Ints]:
        """The codebooks of a batch of intervals, joined, and the size of each."""
        encoder, causal = batch.first.settings, batch.first.stream.causal
        trains = is_live(settings)
        if trains and causal:
            return self._from_the_past(batch, settings)
        if causal or not len(batch.values) or settings.levels is not None or isinstance(settings.density, RigidDensity):
            return _repeated(fixed_codebook(settings, encoder), len(batch))
        counts, extremes = batch.table[:, COUNT].copy(), np.empty(2 * len(batch), np.float32)
        _extremes(batch.values.view(np.int32), counts, extremes.view(np.int32))
        bounds = extremes.astype(float) / encoder.mean_interval
        if trains:
            return _live(batch, counts, bounds, settings)
        known = _known_density(settings.density, encoder)
        first, last = np.flatnonzero(known.mass)[[0, -1]]
        least, most = known.edges[first] * (1 - FINEST_STEP), known.edges[last + 1] * (1 + FINEST_STEP)
        sides = [fixed_codebook(settings, encoder)] * len(batch)
        for row in np.flatnonzero((bounds[::2] < least) | (bounds[1::2] > most)).tolist():
            sides[row] = _stretched(known, bounds[2 * row], bounds[2 * row + 1], counts[row], settings)
        return b"".join(sides), np.array([len(side) for side in sides])

    def _from_the_past(self, batch: Batch, settings: QuantizerSettings) -> tuple[bytes, Ints]:
        """Levels over all that the machine can fire, placed anew with each group from the intervals before it."""
        first, counts, sides = batch.first, batch.table[:, COUNT], []
        known = _known_density("gaussian", first.settings)
        if self._past is None or not np.allclose(self._past.edges[[0, -1]], known.edges[[0, -1]]):
            edges = np.linspace(known.edges[0], known.edges[-1], _PAST_BINS + 1)
            self._past, self._recent = Histogram(edges, np.diff(known.cdf(edges)) * _PRIOR_EVENTS), np.zeros(_PAST_BINS)
            self._designed = None
        per_group, row, place = first.stream.group * first.stream.channels, 0, 0
        while row < len(batch):
            group, used = divmod(first.number * first.stream.channels + first.channel + row, per_group)
            if group != self._group:
                kept = np.exp(-self._recent.sum() / _MEMORY)
                self._past = Histogram(self._past.edges, self._past.mass * kept + self._recent)
                self._group, self._recent, self._designed = group, np.zeros(_PAST_BINS), None
            if self._designed is None or self._designed[0] != settings:
                self._designed = settings, _design(self._past, settings)
            frames = counts[row : row + per_group - used]
            bins, total = np.array([_PAST_BINS]), frames.sum(keepdims=True)
            histogram = Histograms(self._recent, _PAST_BINS, bins, self._past.edges[[0, -1]], bins)
            _count(batch.values[place:], total, 1 / first.settings.mean_interval, histogram)
            sides += [self._designed[1]] * len(frames)
            row, place = row + len(frames), place + int(total[0])
        return b"".join(sides), np.array([len(side) for side in sides])
