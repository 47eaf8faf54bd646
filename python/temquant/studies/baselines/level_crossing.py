"""A level-crossing converter (send-on-delta): it fires when the signal reaches the next of evenly spaced levels.

Each event costs a bit for its direction, and an Exp-Golomb code for the timer's ticks since the last, so that a
long silence is cheap. The signal is filtered as PCM's is. The decoder is the band-limited least-squares fit that
NUS has. It is given the events, and also what their absence says: the signal stayed within a step of the last level.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.signal import resample

from temquant._core.buffers import Array, Floats
from temquant._decode import fit_in_band
from temquant._dsp.jit import kernel
from temquant.studies.baselines.coded import HEADER_BYTES, Coded
from temquant.studies.baselines.pcm import Pcm

TIMERS = (8, 1, 2, 4, 16, 32, 64, 256, 1024, 8192)
"""Ticks per Nyquist interval that are worth trying, starting with the likeliest."""
MOST_EVENTS = 16
"""Per Nyquist interval. Beyond it the timer alone sets the error, and more levels only cost bits."""
_GRID = 4
"""Points per Nyquist interval at which crossings are sought. A quintic spline through them is good to 100 dB."""
_PER_REFINEMENT = 32
"""A step of false position makes a crossing's time about this much more exact. They go on until it beats the timer."""
_CHANNEL_BYTES = 8
"""A channel's first value, and its number of events."""
_MIRRORED = 1.05
"""A signal that fills its band is fitted with a little of its mirror image, as the codec does."""
_GUESS_ERROR = 0.6
"""In steps: how far the signal strays from a guess between events, as if uniform over the two steps it may lie in."""


@kernel("f8[] i8[w] f8[w]")
def _cross(signal: Floats, places: Array, levels: Floats) -> int:
    """For a signal in steps: the grid point before each event, and the level that it reached. Returns their number."""
    count, level = 0, np.rint(signal[0])
    for n in range(1, len(signal)):
        while abs(signal[n] - level) >= 1:
            level += 1 if signal[n] > level else -1
            places[count], levels[count] = n - 1, level
            count += 1
    return count


def _code_bits(gaps: Array) -> int:
    """Bits of the Exp-Golomb code, of the best order, for whole numbers from 0."""
    values, counts = np.unique(gaps, return_counts=True)
    return min(int(counts @ (2 * np.frexp(values + 2.0**order)[1] - 1 - order)) for order in range(24))


def _guess(times: Floats, levels: Floats, instants: Floats) -> Floats:
    """The signal between events. It rests, and then approaches the next level as fast as it will leave it.

    Before a turn with no rest, it goes on by half a step, as it does on average.
    """
    gaps, moves = np.diff(times), np.diff(levels)
    if len(gaps) < 2:
        return np.interp(instants, times, levels)
    ramps = np.minimum(gaps, np.append(gaps[1:], gaps[-2]))
    turning = np.append(False, moves[1:] * moves[:-1] < 0) & (ramps == gaps)
    corners = times[1:] - np.where(turning, gaps / 2, ramps)
    heights = levels[:-1] - moves * turning / 2
    gap = np.searchsorted(times[1:-1], instants, "right")
    on_ramp = instants > corners[gap]
    ends = np.where(on_ramp, gap + 1, gap)  # the event on this side of the corner
    share = (instants - corners[gap]) / np.where(times[ends] == corners[gap], np.inf, times[ends] - corners[gap])
    return heights[gap] + (levels[ends] - heights[gap]) * np.minimum(share, 1)


class LevelCrossing:
    """The converter on the band-limited signal that `pcm` samples. Times here count its Nyquist intervals."""

    def __init__(self, pcm: Pcm) -> None:
        self._pcm, sampler = pcm, pcm.sampler
        self._duration = (sampler.length - 1) / sampler.spacing
        self._points = math.floor(self._duration * _GRID) + 1
        self._grids = [resample(values, _GRID * len(values)) for values in pcm.values]
        self._splines = [ndimage.spline_filter1d(grid, 5, mode="grid-wrap") for grid in self._grids]
        self._centres = [float(np.median(grid[: self._points])) for grid in self._grids]
        """One level lies here, so that a signal at rest fires nothing."""
        self._travels = [float(np.abs(np.diff(grid[: self._points])).sum()) for grid in self._grids]

    @property
    def finest_step(self) -> float:
        """In peaks: the step that fires about `MOST_EVENTS` times per Nyquist interval."""
        return max(float(np.mean(self._travels)) / self._pcm.peak / (MOST_EVENTS * max(self._duration, 1)), 1e-9)

    def _events(self, channel: int, step: float, timer: int) -> tuple[Floats, Floats]:
        """Each event's time, and its level in steps from the centre."""
        centre = self._centres[channel]
        signal, most = (self._grids[channel][: self._points] - centre) / step, int(self._travels[channel] / step) + 2
        places, levels = np.empty(most, np.int64), np.empty(most)
        count = _cross(signal, places, levels)
        places, levels = places[:count], levels[:count]
        early, late = places.astype(float), places + 1.0
        before, after = signal[places] - levels, signal[places + 1] - levels
        refinements = math.ceil(math.log(timer, _PER_REFINEMENT))
        for refinement in range(refinements + 1):
            times = early + (late - early) * before / np.where(before == after, 1, before - after)
            if refinement < refinements:
                value = ndimage.map_coordinates(
                    self._splines[channel], [times], order=5, mode="grid-wrap", prefilter=False
                )
                miss = (value - centre) / step - levels
                short = miss * before > 0
                early, before = np.where(short, times, early), np.where(short, miss, before)
                late, after = np.where(short, late, times), np.where(short, after, miss)
        return np.maximum.accumulate(times) / _GRID, levels

    def _decode(self, ticks: Array, levels: Floats, first: float, timer: int) -> Floats:
        """Samples, in steps from the centre, for the events and the `first` sample."""
        sampler = self._pcm.sampler
        # Events of one tick are spread over it.
        begin, end = np.searchsorted(ticks, ticks, "left"), np.searchsorted(ticks, ticks, "right")
        times = np.append(0, (ticks + (np.arange(len(ticks)) - begin + 0.5) / (end - begin)) / timer)
        levels = np.append(first, levels)
        instants = np.arange(0, self._duration + 1)
        # A time's error is an error of the level through the slope, which the gaps on both sides give.
        gaps = np.diff(times, prepend=-np.inf, append=np.inf)
        errors = np.minimum(12**-0.5 / timer / np.minimum(np.minimum(gaps[:-1], gaps[1:]), 0.5), 1)
        band = 1 / sampler.spacing if sampler.spacing > 1 else _MIRRORED
        return fit_in_band(
            np.append(times, instants) * sampler.spacing,
            np.append(levels, _guess(times, levels, instants)),
            np.append(errors, np.full(len(instants), _GUESS_ERROR)),
            band,
            sampler.length,
        )

    def code(self, step: float, timer: int = TIMERS[0]) -> Coded:
        """With levels `step` peaks apart, and a timer of `timer` ticks per Nyquist interval."""
        step *= self._pcm.peak
        columns, gaps = [], []
        for channel, centre in enumerate(self._centres):
            times, levels = self._events(channel, step, timer)
            ticks, first = np.floor(times * timer).astype(np.int64), (self._grids[channel][0] - centre) / step
            columns.append(self._pcm.offset + centre + step * self._decode(ticks, levels, first, timer))
            gaps.append(np.diff(ticks, prepend=0))
        events = sum(map(len, gaps))
        size = HEADER_BYTES + _CHANNEL_BYTES * len(columns) + -(-(events + _code_bits(np.concatenate(gaps))) // 8)
        return Coded(np.column_stack(columns), size, events)
