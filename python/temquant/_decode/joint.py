"""Several machines on one signal. Each may fire below the Nyquist rate, as long as together they exceed it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.band import band_of
from temquant._core.buffers import SLACK, Floats
from temquant._core.frame import TICKS
from temquant._core.settings import ACCURACIES
from temquant._core.validation import one_of, whole
from temquant._decode.design import design
from temquant._decode.ensemble import Ensemble
from temquant._decode.faults.checked import CheckedEvents, as_list
from temquant._decode.faults.findings import SHARP
from temquant._decode.prior import prior
from temquant._decode.segment import Segment
from temquant._decode.timeline import Timeline
from temquant._dsp.basis import TAPS
from temquant._machines.measurements import terms_of
from temquant.errors import SettingsError, warn

_WIDTHS = (32, 64, 128)
"""Of the band matrix. The narrowest that holds the longest interval is taken."""
_BLOCK = 1 << 18


def joint_samples(events: CheckedEvents, samples: int | None, accuracy: str) -> Iterator[Floats]:
    """Blocks of the signal, up to the last event or for `samples` samples. Far past the last event it is zero."""
    from temquant._decode.joint_solver import JointSolver  # its kernels are compiled only for those who need them

    settings, machines = events.ensemble.settings, events.ensemble.machines
    alone = design(replace(settings, max_delay=None), one_of("accuracy", accuracy, ACCURACIES))
    seconds, band = alone.cell / TICKS / settings.samp_rate, band_of(replace(settings, max_delay=None))
    # With so few events to spare, noise is costly: leave out the skirt if it is empty, and whiten over a wide band.
    skirt = band.skirt if events.findings.skirted else min(SHARP, band.skirt)
    noisy = any(machine.time_noise or machine.threshold_noise for machine in machines)
    needed = max(alone.prior.width, events.longest / seconds + TAPS + 1, _WIDTHS[-1] * noisy)
    width = next((width for width in _WIDTHS if width >= needed), _WIDTHS[-1])
    model = alone.model._replace(samples=0, lag=2 * width)
    chosen = replace(alone, model=model, prior=prior(TICKS / band.occupied / alone.cell, skirt, width))
    terms = [terms_of(machine, float(machine.interval(0.0)), settings.peak, seconds) for machine in machines]
    solver = partial(JointSolver, terms, events.polarities)
    segment = Segment(chosen, 0, settings.offset, Timeline(0, 0, Fraction(1)), 0, solver)
    stop = int(events.last * settings.samp_rate) + 1 if samples is None else whole("samples", samples, 1, 1 << 53)

    def read() -> Iterator[Floats]:
        while (count := min(segment.ready, stop, segment.position + _BLOCK) - segment.position) > 0:
            segment.read(block := np.empty(count + SLACK)[:count])
            yield block

    for pieces in events:
        # An interval that the next span brings ends after this span's last event.
        last = max((float(times[-1]) for times, _ in pieces if len(times)), default=0.0)
        cells: Any = [(times / seconds, gaps) for times, gaps in pieces]
        segment.add(cells, 0, max(segment.end, int((last / seconds - 2 * _WIDTHS[-1]) * chosen.cell)), chosen)
        yield from read()
        if segment.position >= stop:
            return
    segment.add([], 0, int(events.last / seconds * chosen.cell), chosen)  # type: ignore[arg-type]
    segment.close(min(stop, (segment.end + chosen.reach) // TICKS))
    yield from read()
    for done in range(segment.position, stop, _BLOCK):
        yield np.zeros(min(_BLOCK, stop - done))


def describe_overrun(events: CheckedEvents, samples: int | None) -> list[str]:
    """A note if the signal is to go on for longer than the events say anything about."""
    settings = events.ensemble.settings
    beyond = (samples or 0) / settings.samp_rate - events.last > 2 * max(settings.nyquist_interval, events.longest)
    return [f"the last event is at {events.origin + events.last:.9g} s; the signal is unknown from there on"] * beyond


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
        Each machine's firing times in seconds, on one clock.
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
