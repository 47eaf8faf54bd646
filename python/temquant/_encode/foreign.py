"""Frames from the firing times of a machine that is not ours: hardware, or another toolbox."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Array, Fifo, Floats
from temquant._core.frame import MAX_SPAN, TICKS, Frame, Stream
from temquant._core.settings import MAX_INTERVAL, EncoderSettings
from temquant._core.validation import expect, rising_times, whole, with_unit
from temquant._encode.channel import SHORTEST, round_intervals
from temquant._encode.frame_sizes import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH
from temquant.errors import SettingsError, warn

_BRIDGED = 2
"""Nyquist intervals, or longest intervals, without an event that the reconstructor is asked to span."""
_REACH = 7
"""Nyquist intervals. The reconstructor continues the signal at least that far past the first and last event."""


def _bridged(settings: EncoderSettings) -> float:
    """Seconds."""
    return min(
        _BRIDGED * max(settings.nyquist_interval, settings.longest_interval), MAX_INTERVAL * settings.nyquist_interval
    )


def _runs(pieces: Iterable[tuple[Floats, Array]], length: int, longest: float) -> Iterator[tuple[Floats, bool]]:
    """Times for one frame each, which begin with its anchor, and whether that anchor is a new event."""
    waiting, fresh = Fifo(), True
    for times, gaps in pieces:
        for number, run in enumerate(np.split(times, np.flatnonzero(gaps))):
            if number:
                if len(waiting) > (not fresh):
                    yield waiting.values.copy(), fresh
                waiting, fresh = Fifo(), True
            waiting.append(run)
            while len(waiting) > length or (len(waiting) > 1 and waiting.values[-1] - waiting.values[0] > longest):
                count = int(np.clip(waiting.values.searchsorted(waiting.values[0] + longest) - 1, 1, length))
                yield waiting.values[: count + 1].copy(), fresh
                waiting.drop(count)
                fresh = False
    if len(waiting) > (not fresh):
        yield waiting.values, fresh


def foreign_frames(
    pieces: Iterable[tuple[Floats, Array]],
    settings: EncoderSettings,
    samples: int | None = None,
    polarity: int = 1,
    frame_length: int = FILE_FRAME_LENGTH,
    start: int = 0,
) -> Iterator[Frame]:
    """Frames from pieces of a list: times in seconds since sample `start`, and whether a gap comes before each.

    The signal runs to the last event, or up to sample `samples`. `polarity` is that of an ASDM's first interval.
    """
    rate, stream, held, events, end = settings.samp_rate, Stream(length=samples), None, 0, 0
    for number, (times, fresh) in enumerate(_runs(pieces, frame_length, MAX_SPAN / rate / 2)):
        events += fresh and number > 0  # a gap counts as one interval
        end = round(times[0] * rate * TICKS) if fresh else end
        values, least = np.empty(len(times) - 1, np.float32), SHORTEST * settings.mean_interval
        span = round(round_intervals(times[1:], end / TICKS / rate, 1.0, least, values) * rate * TICKS)
        sign = settings.equations.polarity_after(polarity, events)
        frame = Frame(settings, stream, number, 0, start * TICKS + end, span, values, polarity=sign, fired=fresh)
        if held is not None:
            if samples is not None and frame.anchor >= samples * TICKS:
                break
            yield held
        held, events, end = frame if number else replace(frame, start=start), events + len(values), end + span
        if samples is not None and held.anchor + span >= (samples - 1) * TICKS:
            break
    if held is not None:
        last = (held.anchor + held.span) // TICKS + 1
        beyond = min(_bridged(settings) * rate, _REACH * settings.oversampling) + 1
        # If the signal goes on for longer, the stream's length marks the rest as missing.
        yield held if (samples or 0) > last + beyond else replace(held, stop=samples or last, final=True)


def frames_from_times(
    times: ArrayLike,
    settings: EncoderSettings,
    *,
    samples: int | None = None,
    polarity: int = 1,
    frame_length: int = FILE_FRAME_LENGTH,
) -> list[Frame]:
    """Take anyone's events as frames, to quantize, pack or reconstruct. `firing_times` gives the times back.

    Sample 0 is at t = 0. If the first event comes later than the machine could have fired it, the frames begin at the
    sample before it. An interval that is twice as long as the machine can fire, and as the Nyquist interval, is a gap.
    Both give a `TemquantWarning`. Nothing is repaired; `repair_times` does that.

    Parameters
    ----------
    times : array
        Firing times in seconds, rising from 0 or later. The instant at which the machine started is no event.
    settings : EncoderSettings
        The machine that fired them. Its `samp_rate` is the rate to reconstruct at, and its noise only weighs the fit.
    samples : int, optional
        The signal's length. The default reaches just past the last event.
    polarity : {1, 0}
        For an ASDM: 1 if the integrator falls between the first two events, as it does after a start; 0 if it rises.
    frame_length : int
        Events in a frame.

    Returns
    -------
    list of Frame
        Of firing intervals.

    Raises
    ------
    TemquantError
        If the times are not two or more finite numbers that rise, or a parameter is out of range.
    """
    array, rate = rising_times(times), expect("settings", settings, EncoderSettings).samp_rate
    if settings.auto_gain:
        raise SettingsError("a list of times cannot hold the gain; use settings without auto_gain")
    if not 0 <= array[0] <= array[-1] < (1 << 53) / rate:
        raise SettingsError(f"the times run from {array[0]:g} to {array[-1]:g} s; count them from sample 0")
    gaps = np.diff(array, prepend=array[0]) > _bridged(settings)
    if gaps[1:].all():
        raise SettingsError(
            f"no two events lie within {with_unit(_bridged(settings), 's')}; check that the times are in seconds"
        )
    if gaps.any():
        warn(
            f"{gaps.sum()} intervals are longer than the machine can fire, and are left as gaps; "
            f"the first ends at {array[gaps][0]:.9g} s"
        )
    near = array[0] <= min(_bridged(settings), _REACH * settings.nyquist_interval)
    if start := 0 if near else int(array[0] * rate):
        warn(f"the first event is at {array[0]:.9g} s, so the frames begin at sample {start}")
    polarity, frame_length = whole("polarity", polarity, 0, 1), whole("frame_length", frame_length, 1, MAX_FRAME_LENGTH)
    samples = None if samples is None else whole("samples", samples, start + 1, 1 << 53)
    pieces = [(np.maximum(array - start / rate, 0), gaps)]
    frames = list(foreign_frames(pieces, settings, samples, polarity, frame_length, start))
    if samples is None:  # by a margin that no rounding of the last event crosses
        frames[-1] = replace(frames[-1], stop=math.ceil(array[-1] * rate + 1e-3) + 1)
    return frames
