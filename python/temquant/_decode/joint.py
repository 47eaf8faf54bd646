"""Several machines on one signal. Each may fire below the Nyquist rate, as long as together they exceed it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.band import band_of
from temquant._core.batch import COLUMNS, COUNT, POLARITY
from temquant._core.buffers import SLACK, Array, Floats
from temquant._core.frame import TICKS
from temquant._core.settings import ACCURACIES
from temquant._core.validation import one_of, whole
from temquant._decode import thresholds
from temquant._decode.design import DecoderDesign, design
from temquant._decode.ensemble import Ensemble
from temquant._decode.faults.checked import CheckedEvents, as_list
from temquant._decode.faults.findings import SHARP
from temquant._decode.prior import prior
from temquant._decode.segment import Segment
from temquant._decode.state import WINDOW, Frames
from temquant._decode.timeline import Timeline
from temquant._dsp.basis import TAPS
from temquant._machines.equations import Machine
from temquant._machines.measurements import terms_of
from temquant.errors import SettingsError, warn

_WIDTHS = (32, 64, 128)
"""Of the band matrix. The narrowest that holds the longest interval is taken."""
_TURN = WINDOW - 2
"""Cells over which each machine gives its events before the next does. All must fit one window of the solver."""
_BLOCK = 1 << 16
_ONE = np.ones(1)


def _frame(elapsed: Floats, polarity: int = 0) -> Frames:
    """Exact events for the solver, in mean intervals from the anchor."""
    row = np.zeros(COLUMNS, np.int64)
    row[COUNT], row[POLARITY] = len(elapsed), polarity
    return Frames(row, np.zeros(1, np.int64), elapsed, np.zeros(len(elapsed) + SLACK), _ONE)


class _Feed:
    """One machine's events on their way into the fit. Times are in ticks."""

    def __init__(self, design: DecoderDesign, polarity: int) -> None:
        self._design, self._polarity = design, polarity
        self._times, self._gaps = np.zeros(0), np.zeros(0, bool)  # they begin with the last event that was given

    def take(self, times: Floats, gaps: Array) -> None:
        """The next events, and whether a gap comes before each."""
        self._times, self._gaps = np.append(self._times, times), np.append(self._gaps, gaps)

    def give(self, segment: Segment, end: int) -> None:
        """Add the intervals that end by that tick, as a frame for each run without a gap."""
        times, design = self._times, self._design
        count = int(times.searchsorted(float(end), "right"))
        for first, stop in pairwise([0, *(np.flatnonzero(self._gaps[1:count]) + 1).tolist(), count]):
            if stop - first > 1:
                elapsed = (times[first + 1 : stop] - times[first]) / (design.terms.mean * design.cell)
                segment.add(_frame(elapsed, (self._polarity + first) & 1), round(times[first]), end, design)
        used = max(count - 1, 0)
        self._times, self._gaps, self._polarity = times[used:], self._gaps[used:], self._polarity + used


def _doubted(machines: Sequence[Machine]) -> list[int]:
    """Those whose threshold's error is fitted. One integrate-and-fire machine must be left to say where zero is."""
    trusted = next((which for which, machine in enumerate(machines) if not machine.alternating), None)
    return [which for which in range(len(machines)) if which != trusted][: thresholds.MOST]


def _joint_design(events: CheckedEvents, accuracy: str) -> DecoderDesign:
    """With so few events to spare, noise is costly: leave out an empty transition band, and whiten over many cells."""
    settings = replace(events.ensemble.settings, max_delay=None)
    alone, band = design(settings, one_of("accuracy", accuracy, ACCURACIES)), band_of(settings)
    edge = band.transition_end if events.findings.beyond_band else min(SHARP, band.transition_end)
    needed = max(alone.prior.width, events.longest * settings.samp_rate * TICKS / alone.cell + TAPS + 1)
    if any(machine.time_noise or machine.threshold_noise for machine in events.ensemble.machines):
        needed = _WIDTHS[-1]
    width = next((width for width in _WIDTHS if width >= needed), _WIDTHS[-1])
    machines = events.ensemble.machines
    curved, fitted = any(machine.curved for machine in machines), len(_doubted(machines))
    model = alone.model._replace(samples=0, joint=1, lag=2 * width, curved=int(curved), thresholds=fitted)
    return replace(alone, model=model, shift=0, prior=prior(TICKS / band.occupied / alone.cell, edge, width))


def _fit(events: CheckedEvents, segment: Segment) -> Iterator[None]:
    """Give a segment all events, pausing after each turn of the machines."""
    settings, chosen = events.ensemble.settings, segment.design
    ticks, machines, feeds = settings.samp_rate * TICKS, events.ensemble.machines, []
    columns = {which: column for column, which in enumerate(_doubted(machines))}
    for which, (machine, polarity) in enumerate(zip(machines, events.polarities, strict=True)):
        terms = terms_of(machine, float(machine.interval(0.0)), settings.peak, chosen.cell / ticks)
        feeds.append(_Feed(replace(chosen, terms=terms._replace(column=columns.get(which, -1))), polarity))

    def turns(stop: int) -> Iterator[None]:
        while segment.end < stop:
            end = min(stop, segment.end + _TURN * chosen.cell)
            for feed in feeds:
                feed.give(segment, end)
            segment.add(_frame(np.zeros(0)), end, end, chosen)
            yield

    for pieces in events:
        for feed, machine, (times, gaps) in zip(feeds, machines, pieces, strict=True):
            feed.take((times - machine.delay) * ticks, gaps)
        # An interval that the next span brings ends after this span's last event.
        last = max((float(times[-1]) for times, _ in pieces if len(times)), default=0.0)
        yield from turns(int(last * ticks) - 2 * _WIDTHS[-1] * chosen.cell)
    yield from turns(math.ceil((events.last - min(machine.delay for machine in machines)) * ticks))


def joint_samples(events: CheckedEvents, samples: int | None, accuracy: str) -> Iterator[Floats]:
    """Blocks of the signal, up to the last event or for `samples` samples. Far past the last event it is zero."""
    settings, chosen = events.ensemble.settings, _joint_design(events, accuracy)
    earliest = -max(0, *(machine.delay for machine in events.ensemble.machines))
    segment = Segment(
        chosen, math.floor(earliest * settings.samp_rate * TICKS), settings.offset, Timeline(0, 0, Fraction(1)), 0
    )
    stop = int(events.last * settings.samp_rate) + 1 if samples is None else whole("samples", samples, 1, 1 << 53)

    def read() -> Iterator[Floats]:
        while (count := min(segment.ready, stop, segment.position + _BLOCK) - segment.position) > 0:
            segment.read(block := np.empty(count + SLACK)[:count])
            yield block

    for _ in _fit(events, segment):
        if segment.ready >= min(stop, segment.position + _BLOCK):
            yield from read()
        if segment.position >= stop:
            return
    segment.close(min(stop, (segment.end + chosen.reach) // TICKS))
    yield from read()
    for done in range(segment.position, stop, _BLOCK):
        yield np.zeros(min(_BLOCK, stop - done))


def describe_overrun(events: CheckedEvents, samples: int | None) -> list[str]:
    """A note if the signal is to go on for longer than the events say anything about."""
    settings = events.ensemble.settings
    if (samples or 0) / settings.samp_rate - events.last <= 2 * max(settings.nyquist_interval, events.longest):
        return []
    return [f"the last event is at {events.origin + events.last:.9g} s; the signal is unknown from there on"]


def reconstruct_joint(
    times: Sequence[ArrayLike],
    samp_rate: float,
    bandwidth: float | None = None,
    *,
    samples: int | None = None,
    accuracy: str = "balanced",
    polarity: Sequence[int] | None = None,
    **settings: Any,
) -> Floats:
    """Rebuild one signal from the events of several machines, each of which may fire below the Nyquist rate.

    Missed and spurious events are repaired. Each repair gives a `TemquantWarning`, and so does a fit that is weak, or
    whose residual the timing does not explain.

    Parameters
    ----------
    times : sequence of arrays
        Each machine's firing times in seconds, on one time axis.
    samp_rate : float
        The output's rate, in Hz.
    bandwidth : float
        The signal's highest frequency, in Hz. A `circuit` file may give it.
    samples : int, optional
        The output's length. The default reaches to the last event.
    accuracy : {"fast", "balanced", "best"}
        As for `reconstruct`.
    polarity : sequence of int, optional
        For each ASDM, as for `frames_from_times`.
    **settings
        Keywords of `EncoderSettings`; `bias` and `threshold` are needed. Each is one value for all machines, or a
        list with a value for each.

    Returns
    -------
    array
        float64. Sample 0 is at t = 0, unless the first event comes much later; a warning then gives its time.

    Raises
    ------
    TemquantError
        If a list is not two or more rising times, a setting is bad, or all machines together fire too seldom.
    """
    if not len(times) or np.ndim(times[0]) != 1:
        raise SettingsError("times must hold an array of firing times for each machine; for one, give [times]")
    ensemble = Ensemble.from_keywords(len(times), samp_rate, settings | {"bandwidth": bandwidth})
    events = CheckedEvents([as_list(own) for own in times], ensemble, polarities=polarity)
    for note in events.notes + describe_overrun(events, samples):
        warn(note)
    return np.concatenate([np.zeros(0), *joint_samples(events, samples, accuracy)])
