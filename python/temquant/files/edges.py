"""The edges of a waveform or a logic trace, as the times of events."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.options import ReadOptions
from temquant.files.source import listing
from temquant.files.waveforms import Waveform, open_waveform

EDGES = ("rising", "falling", "both")

_LEVELS = 1 << 14
"""Bins of the histograms from which the two states are found."""
_HYSTERESIS = 0.5
"""An edge runs from this share of the way from the level to one state, to the same share towards the other."""
_SETTLED = 0.6
"""The least share of its time that a two-state waveform spends within a tenth of its swing from either state."""
_BLOCK = 1 << 16

#: Blocks of times in seconds, and one channel's values at them.
Trace = Iterable[tuple[np.ndarray, np.ndarray]]


def _overlapping(trace: Trace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block after the last sample of the one before, so that every step between two samples is seen once."""
    times = values = np.empty(0)
    for new_times, new_values in trace:
        times, values = np.r_[times[-1:], new_times], np.r_[values[-1:], new_values]
        if len(times) > 1:
            yield times, values


@dataclass(frozen=True)
class States:
    """The two values between which a waveform switches, and the share of its time that it spends near them."""

    low: float
    high: float
    settled: float = 1.0


def _mode(weights: np.ndarray) -> int:
    """The median of the shortest run of bins that holds a quarter of the weight; of several, the heaviest."""
    total = np.r_[0, np.cumsum(weights)]
    stops = np.searchsorted(total, total + total[-1] / 4)
    starts = np.flatnonzero(stops < len(total))
    best = starts[np.lexsort((total[starts] - total[stops[starts]], stops[starts] - starts))[0]]
    return max(int(np.searchsorted(total, (total[best] + total[stops[best]]) / 2)) - 1, 0)


def find_states(trace: Callable[[], Trace], least: float, most: float) -> States:
    """The states of a waveform whose values run from `least` to `most`.

    Every edge crosses the levels between the states, however narrow the pulses are. A start-up transient or a glitch
    crosses more levels but seldom, and noise crosses few but often. So the swing is the span of the levels that are
    crossed at least k times, for the k with the greatest span * log(k / 2). Each state is the mode of its half of
    that swing, which neither overshoot nor slow edges move.
    """
    levels = np.linspace(least, most, _LEVELS + 1)
    dwell, starts = np.zeros(_LEVELS + 1), np.zeros(_LEVELS + 1, np.int64)
    for times, values in _overlapping(trace()):
        bins = np.rint((values.clip(least, most) - least) / (most - least) * _LEVELS).astype(np.intp)
        np.add.at(dwell, bins[:-1], np.diff(times))
        starts += np.bincount(np.minimum(bins[:-1], bins[1:]), minlength=_LEVELS + 1)
        starts -= np.bincount(np.maximum(bins[:-1], bins[1:]), minlength=_LEVELS + 1)
    crossings = np.cumsum(starts)[:-1]  # between each level and the next
    counts = np.unique(crossings)
    spans = _LEVELS - np.searchsorted(np.sort(crossings), counts)
    crossed = np.flatnonzero(crossings >= counts[np.argmax(spans * np.log(np.maximum(counts / 2, 1)))])
    bottom, top = int(crossed[0]), int(crossed[-1]) + 1
    if top - bottom < _LEVELS / 64:  # an outlier has left the swing too few bins
        least, most = levels[max(bottom - 1, 0)], levels[min(top + 1, _LEVELS)]
        return find_states(trace, least, most)

    half = int(0.45 * (top - bottom))  # without the middle, where an output may rest until its circuit starts
    low, high = (float(levels[first + _mode(dwell[first : first + half + 1])]) for first in (bottom, top - half))
    near = np.minimum(abs(levels - low), abs(levels - high)) <= 0.1 * (high - low)
    return States(low, high, float(dwell[near].sum() / dwell.sum()))


class Comparator:
    """Finds the edges in a trace: passages from below `lower` to above `upper`, and back.

    Noise may cross `level` at t1 < t2 < ... < tn during one passage. The edge is then at t1 - t2 + ... + tn, where a
    clean one would leave as much time on each side of the level. The first crossing would be early, the last late.
    With `held`, a value holds until the next sample, as in a logic trace; otherwise samples are joined by lines.

    Attributes
    ----------
    runts : int
        Excursions so far that crossed the level, but turned back before they were an edge.
    """

    def __init__(self, lower: float, level: float, upper: float, held: bool) -> None:
        self._lower, self._level, self._upper, self._held = lower, level, upper, held
        self.runts = 0

    def edges(self, trace: Trace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of the edges' times, and whether each rises."""
        state, open_sum, open_count = 0, 0.0, 0  # -1 or 1 once known, and the crossings since it was last seen
        for times, values in _overlapping(trace):
            sides = (values >= self._upper).astype(np.int8) - (values <= self._lower)
            outside = np.flatnonzero(sides)
            turns = np.diff(np.sign(values - self._level)) / 2  # a sample on the level is half a crossing each way
            steps = np.flatnonzero(turns)
            crossings = times[steps + 1]
            if not self._held:
                beyond = (values[steps + 1] - self._level) / (values[steps + 1] - values[steps])
                crossings = crossings - beyond * (crossings - times[steps])
            # Passage n ends at the sample outside[n]; the last one is still open.
            passages = np.searchsorted(outside, steps + 1)
            sums = np.bincount(np.r_[0, passages], np.r_[open_sum, turns[steps] * crossings], len(outside) + 1)
            counts = np.bincount(passages, minlength=len(outside) + 1)
            counts[0] += open_count
            states = np.r_[state, sides[outside]]
            before, after = states[:-1], states[1:]
            self.runts += int(np.count_nonzero((before == after) & (counts[:-1] > 0)))
            switched = before == -after
            yield sums[:-1][switched] * after[switched], after[switched] > 0
            state, open_sum, open_count = states[-1], sums[-1], counts[-1]


def _ranges(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each channel."""
    least, most = np.full(len(waveform.names), np.inf), np.full(len(waveform.names), -np.inf)
    for _, values in waveform.blocks():
        if np.iscomplexobj(values):
            raise SettingsError("IQ samples have no edges; give --real, and pick a part with --channel")
        least = np.fmin(least, np.fmin.reduce(values.astype(float), axis=0, initial=np.inf))
        most = np.fmax(most, np.fmax.reduce(values.astype(float), axis=0, initial=-np.inf))
    return least, most


def toggling_channels(path: Path, options: ReadOptions) -> tuple[int, ...]:
    """The channels of a waveform that are not constant."""
    least, most = _ranges(open_waveform(path, replace(options, channel=None)))
    return tuple(np.flatnonzero(least < most).tolist())


class Edges:
    """The chosen edges of one channel. Iterating yields their times, in seconds on the file's own axis.

    The file is read here and not again: the times wait in a temporary file.

    Attributes
    ----------
    name : str
        The channel's.
    level : float
        Where an edge is timed.
    count : int
        How many edges there are; at least one.
    first_rises : bool
        Whether the first of them rises.
    notes : list of str
        Remarks for the user.
    """

    def __init__(self, path: Path, which: str, level: float | None, options: ReadOptions) -> None:
        self._path, self._waveform = path, open_waveform(path, options)
        self.notes: list[str] = []
        least, most = _ranges(self._waveform)
        self._column = self._pick(np.flatnonzero(least < most))
        self.name = self._waveform.names[self._column] or f"channel {options.channel or self._column}"
        comparator = self._comparator(level, float(least[self._column]), float(most[self._column]))
        self._spool, self._lock = tempfile.SpooledTemporaryFile(1 << 22), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self.count, self.first_rises, last = 0, False, -np.inf
        for times, rises in comparator.edges(self._trace()):
            wanted = (which == "both") | (rises == (which == "rising"))
            if not len(times := times[wanted]):
                continue
            if (same := np.diff(times, prepend=last) <= 0).any():
                raise self._error(f"has two edges at {times[same][0]:.12g} s; save it with finer times")
            if not self.count:
                self.first_rises = bool(rises[wanted][0])
            self._spool.write(times.tobytes())
            self.count, last = self.count + len(times), times[-1]
        if not self.count:
            kind = "" if which == "both" else f"{which} "
            raise self._error(f"has no {kind}edge through {self.level:.6g}; check --edges, --level and --channel")
        if comparator.runts:
            self.notes.append(
                f"{self.name} crosses {self.level:.6g} and turns back {comparator.runts} times, which is taken as "
                "ringing or noise; if those are weak pulses, give a --level nearer to where they start"
            )
        self.notes[:0] = self._waveform.notes

    def __iter__(self) -> Iterator[np.ndarray]:
        for first in range(0, self.count, _BLOCK):
            with self._lock:
                self._spool.seek(8 * first)
                data = self._spool.read(8 * _BLOCK)
            yield np.frombuffer(data)

    def _error(self, fault: str) -> FormatError:
        return FormatError(f"{self._path}: {self.name} {fault}")

    def _pick(self, toggling: np.ndarray) -> int:
        labels = [f"{index} ({name})" if name else str(index) for index, name in enumerate(self._waveform.names)]
        if not len(toggling):
            raise FormatError(f"{self._path}: there are no edges, since nothing changes; check --channel")
        if len(toggling) > 1:
            found = listing([labels[index] for index in toggling], 32)
            raise FormatError(f"{self._path}: several channels have edges: {found}; pick one with --channel")
        return int(toggling[0])

    def _trace(self) -> Trace:
        for times, block in self._waveform.blocks():
            values = block[:, self._column].astype(float)
            known = np.isfinite(values)  # a wire that is unknown or floats keeps its state
            if not (self._waveform.is_logic or known.all()):
                raise self._error(f"is not a finite number at {times[~known][0]:.12g} s, so an edge may be lost")
            yield times[known], values[known]

    def _comparator(self, level: float | None, least: float, most: float) -> Comparator:
        is_logic = self._waveform.is_logic
        if level is not None and not least < level < most:
            raise self._error(f"runs from {least:.6g} to {most:.6g}, and never crosses --level {level:g}")
        states = States(least, most) if is_logic else find_states(self._trace, least, most)
        self.level = (states.low + states.high) / 2 if level is None else level
        if level is None and states.settled < _SETTLED:
            self.notes.append(
                f"{self.name} does not rest in two states, so its edges are taken at {self.level:.6g}; "
                "check --channel, or give --level"
            )
        low = states.low if states.low < self.level else least
        high = states.high if states.high > self.level else most
        lower, upper = (self.level + _HYSTERESIS * (state - self.level) for state in (low, high))
        return Comparator(lower, self.level, upper, held=is_logic)
