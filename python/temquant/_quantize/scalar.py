"""Feedback and open-loop timing: each codeword is the index of a level in the frame's codebook.

Times here count mean intervals from the frame's anchor.
"""

import struct
from functools import lru_cache

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.frame import Frame, extremes
from temquant._core.settings import EncoderSettings
from temquant._dsp.jit import kernel
from temquant._dsp.simd import LANES, at, count_less, lane, load, splat
from temquant._quantize.density import Density, Histogram, RigidDensity
from temquant._quantize.levels import design_levels
from temquant._quantize.settings import QuantizerSettings
from temquant.errors import FormatError

_RANGE = struct.Struct("<ff")
_KNOTS = (17, 65)
_EVENTS_PER_KNOT = 64
"""A short frame gets fewer knots, or its codebook would outweigh its codewords."""
_KNOT_SCALE = 65535
_EVENTS_PER_BIN = 8
_BINS = (32, 256)
"""Finer bins would leave a burst's rare intervals in a few bins of their own, and starve them of levels."""
_FINEST_STEP = 3e-7
"""Of an interval. Finer levels would spend bits on the rounding of float32."""


def pack_levels(levels: Floats, knots: int = _KNOTS[1]) -> bytes:
    """A codebook as a frame holds it: `knots` evenly chosen levels, between which the others are interpolated."""
    low, high = _RANGE.unpack(_RANGE.pack(levels[0], max(levels[-1], levels[0] * (1 + _FINEST_STEP))))
    inner = np.interp(np.linspace(0, len(levels) - 1, min(knots, len(levels)))[1:-1], np.arange(len(levels)), levels)
    steps = np.clip(np.round((inner - low) / (high - low) * _KNOT_SCALE), 0, _KNOT_SCALE)
    return _RANGE.pack(low, high) + steps.astype("<u2").tobytes()


@lru_cache(maxsize=8)
def unpack_levels(side: bytes, bits: int) -> Floats:
    """The levels that `pack_levels` stands for, in mean intervals."""
    if len(side) % 2 or not _RANGE.size <= len(side) <= _RANGE.size + 2 * (2**bits - 2):
        raise FormatError(f"a codebook of {len(side)} bytes does not fit {bits} bits")
    low, high = _RANGE.unpack_from(side)
    knots = np.concatenate([[0], np.frombuffer(side, "<u2", offset=_RANGE.size), [_KNOT_SCALE]])
    if not 0 < low < high < np.inf or np.any(np.diff(knots) < 0):
        raise FormatError("a codebook's levels must be positive and rising")
    places = np.linspace(0, 2**bits - 1, len(knots))
    return low + (high - low) / _KNOT_SCALE * np.interp(np.arange(2**bits), places, knots)


def _design(density: Histogram, settings: QuantizerSettings, knots: int = _KNOTS[1]) -> bytes:
    reach_ends = settings.timing == "feedback"
    levels = design_levels(density, settings.bits, settings.quantizer, settings.gamma, reach_ends=reach_ends)
    return pack_levels(levels, 2 if settings.quantizer == "uniform" else knots)


@lru_cache(maxsize=16)
def _known_density(density: str | Density, encoder: EncoderSettings) -> Histogram:
    if isinstance(density, str):
        density = Density.from_law("uniform" if density == "live" else density)
    seconds = density.intervals(encoder)
    return Histogram(seconds.edges / encoder.mean_interval, seconds.mass)


@lru_cache(maxsize=16)
def fixed_codebook(settings: QuantizerSettings, encoder: EncoderSettings) -> bytes:
    """The codebook for all intervals that the peak allows, from a density that is known beforehand."""
    return _design(_known_density(settings.density, encoder), settings)


@kernel("f4[] f8 f8 f8[w]")
def _count(intervals: Array, low: float, high: float, counts: Floats) -> None:
    per_bin = len(counts) / (high - low)
    for n in range(len(intervals)):
        counts[np.uint64(min(int((intervals[n] - low) * per_bin), len(counts) - 1))] += 1


def _codebook(frame: Frame, settings: QuantizerSettings) -> bytes:
    intervals, encoder = frame.values, frame.settings
    if not len(intervals) or isinstance(settings.density, RigidDensity):
        return fixed_codebook(settings, encoder)
    low, high = extremes(intervals)
    if settings.density == "live" and settings.quantizer != "uniform":
        finest = low * (1 + _FINEST_STEP * 2**settings.bits)
        if high < finest:
            return _design(Histogram(np.array([low, finest]) / encoder.mean_interval, np.ones(1)), settings, 2)
        counts = np.zeros(min(max(len(intervals) // _EVENTS_PER_BIN, _BINS[0]), _BINS[1]))
        _count(intervals, low, high, counts)
        edges = np.linspace(low, high, len(counts) + 1) / encoder.mean_interval
        knots = min(max(len(intervals) // _EVENTS_PER_KNOT + 1, _KNOTS[0]), _KNOTS[1])
        return _design(Histogram(edges, counts / len(intervals)), settings, knots)
    known = _known_density(settings.density, encoder)
    low, high = low / encoder.mean_interval, high / encoder.mean_interval
    first, last = np.flatnonzero(known.mass)[[0, -1]]
    if known.edges[first] * (1 - _FINEST_STEP) <= low and high <= known.edges[last + 1] * (1 + _FINEST_STEP):
        return fixed_codebook(settings, encoder)
    # The signal has gone where the density never did, or overshot the peak between samples. Rather than clip it,
    # this frame's codebook is designed as if one event were spread over its whole range.
    edges = np.concatenate([[min(known.edges[0], low)], known.edges[1:-1], [max(known.edges[-1], high)]])
    spread = np.diff(np.clip(edges, low, high)) / max(high - low, _FINEST_STEP) / len(intervals)
    return _design(Histogram(edges, known.mass + spread), settings)


@kernel("f4[] f8 f8[] f8[] i8 u2[w]")
def _choose(intervals: Array, scale: float, levels: Floats, bounds: Floats, feedback: int, codewords: Array) -> None:
    """The nearest level to each interval plus, with feedback, the error that the last one left.

    `bounds[i]` lies between levels i and i + 1, and they are padded with infinity.
    """
    last = len(intervals) - 1
    target = splat(intervals[0] * scale if last >= 0 else 0.0)
    for n in range(last + 1):
        index, stride = 0, len(levels) >> 1
        while stride >= 2 * LANES:  # bisect down to 16 levels, then compare with them all at once
            index += stride * (at(bounds, index + stride - 1) < lane(target, 0))
            stride >>= 1
        index += count_less(load(bounds, index), target) + count_less(load(bounds, index + LANES), target)
        codewords[n] = index
        following = splat(at(intervals, min(n + 1, last)) * scale)
        target = target + following - at(levels, index) if feedback else following


@kernel("u2[] f8[] f8[] f8[w] f8[w]")
def _look_up(codewords: Array, levels: Floats, errors: Floats, times: Floats, noise: Floats) -> None:
    time = 0.0
    last = len(codewords) - 1
    for n in range(last + 1):
        level = levels[codewords[n]]
        time += level
        times[n] = time
        # A time error becomes an error of the integral through the slope, which the intervals on both sides give.
        noise[n] = 2 * errors[codewords[n]] / (level + levels[codewords[min(n + 1, last)]])


def quantize(frame: Frame, settings: QuantizerSettings) -> tuple[bytes, Array]:
    """A frame's codebook and codewords."""
    side = _codebook(frame, settings)
    levels = unpack_levels(side, settings.bits)
    bounds = np.concatenate([(levels[1:] + levels[:-1]) / 2, np.full(2 * LANES, np.inf)])
    codewords = np.empty(len(frame.values), np.uint16)
    _choose(
        frame.values,
        1 / frame.settings.mean_interval,
        levels,
        bounds,
        settings.timing == "feedback",
        codewords,
    )
    return side, codewords


def restore(frame: Frame) -> tuple[Floats, Floats]:
    """The time of each event, and its standard error over the interval around it."""
    assert frame.coding is not None
    levels = unpack_levels(frame.coding.side, frame.coding.bits)
    times, noise = np.empty((2, len(frame.values)))
    _look_up(frame.values.astype(np.uint16), levels, np.gradient(levels) / 12**0.5, times, noise)
    if frame.coding.timing == "open-loop":
        times *= frame.duration / times[-1]  # spreads the frame's drift over its length
    return times, noise
