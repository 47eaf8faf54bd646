"""Frames from the intervals of a machine that is not ours: hardware, or another toolbox."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from temquant._core.buffers import Fifo, Floats
from temquant._core.frame import MAX_SPAN, TICKS, Frame, Stream
from temquant._core.settings import MAX_BIAS, EncoderSettings
from temquant._core.validation import positive, rounded, whole, with_unit
from temquant._encode.channel import round_intervals
from temquant._encode.pacing import FILE_FRAME_LENGTH
from temquant.errors import FormatError, SettingsError

BRIDGED = 2
"""Nyquist intervals. A longer interval most likely lacks events, and fitting it would ring far around it."""
_LISTED = 10


def foreign_settings(intervals: Iterable[Floats], samp_rate: float | None, given: dict[str, Any]) -> EncoderSettings:
    """The machine's settings. The peak, if not given, is the largest that the intervals show."""
    if missing := [name for name in ("bias", "threshold", "bandwidth") if given.get(name) is None]:
        raise SettingsError(f"events mean nothing without the machine that fired them; give {' and '.join(missing)}")
    bias, threshold, bandwidth = (positive(name, given[name]) for name in ("bias", "threshold", "bandwidth"))
    charge = threshold * positive("kappa", given.get("kappa", 1.0))
    allowed = bias - 2 * bandwidth * charge
    if allowed <= 0:
        raise SettingsError(
            f"bias {bias:g} and threshold {threshold:g} fire every {with_unit(charge / bias, 's')}, too seldom for "
            f"a bandwidth of {with_unit(bandwidth, 'Hz')}; use less than {bias / charge / 2:.4g} Hz"
        )
    if given.get("peak") is None:
        shown = max((float(np.abs(charge / block - bias).max()) for block in intervals), default=0.0)
        given = given | {"peak": min(rounded(max(shown, 2 * bias / MAX_BIAS), 1), rounded(0.999 * allowed, -1))}
    return EncoderSettings(8 * bandwidth if samp_rate is None else samp_rate, **given)


class ForeignFrames:
    """Iterates the frames of intervals, in seconds, that follow an event at `first_time`.

    Sample 0 is at t = 0 if the first event comes within a Nyquist interval of that, and otherwise at the
    first event. The signal runs to the last event, or for `samples` samples. `notes` are complete at the end.
    """

    def __init__(
        self,
        intervals: Iterable[Floats],
        first_time: float,
        settings: EncoderSettings,
        samples: int | None = None,
        frame_length: int = FILE_FRAME_LENGTH,
    ) -> None:
        self.notes: list[str] = []
        self._intervals, self._first_time, self._settings = intervals, first_time, settings
        self._samples = None if samples is None else whole("samples", samples, 1, 1 << 53)
        self._length = max(1, min(frame_length, int(MAX_SPAN / BRIDGED / settings.oversampling) - 1))

    def __iter__(self) -> Iterator[Frame]:
        self.notes, held = [], None
        for number, (anchor, span, values) in enumerate(self._pieces()):
            if held is not None:
                if self._samples is not None and anchor >= self._samples * TICKS:
                    break
                yield held
            held = Frame(self._settings, Stream(length=self._samples), number, 0, anchor, span, values)
            held = held if number else replace(held, start=0)
            if self._samples is not None and anchor + span >= (self._samples - 1) * TICKS:
                break
        if held is None:
            raise FormatError(
                f"no two events lie within {BRIDGED} Nyquist intervals "
                f"({with_unit(BRIDGED * self._settings.nyquist_interval, 's')}); "
                "check that times are in seconds (or give the clock rate), and check the bandwidth"
            )
        last = (held.anchor + held.span) // TICKS + 1
        stop = last if self._samples is None else self._samples
        if stop > last + BRIDGED * self._settings.oversampling:
            yield held  # the stream's length then marks the rest as missing
        else:
            yield replace(held, stop=stop, final=True)

    def _pieces(self) -> Iterator[tuple[int, int, Any]]:
        settings, rate = self._settings, self._settings.samp_rate
        near = 0 <= self._first_time <= settings.nyquist_interval
        if not near:
            self.notes.append(f"sample 0 is at the first event, t = {self._first_time:.9g} s")
        anchor = round(self._first_time * rate * TICKS) if near else 0
        waiting, carry, beyond, short, total = Fifo(), 0.0, 0, 0, 0

        def cut(count: int) -> tuple[int, int, Any]:
            nonlocal anchor, carry
            times, values = np.cumsum(waiting.values[:count]) + carry, np.empty(count, np.float32)
            waiting.drop(count)
            span = round(round_intervals(times, 0.0, 1.0, 1e-6 * settings.mean_interval, values) * rate * TICKS)
            anchor, carry = anchor + span, times[-1] - span / TICKS / rate
            return anchor - span, span, values

        for block in self._intervals:
            total += len(block)
            short += int(np.count_nonzero(block < settings.mean_interval / 2))
            used = 0
            for index in [*np.flatnonzero(block > settings.nyquist_interval).tolist(), len(block)]:
                waiting.append(block[used:index])
                used = index
                while len(waiting) >= self._length:
                    yield cut(self._length)
                if index == len(block):
                    break
                broken = block[index] > BRIDGED * settings.nyquist_interval
                if (beyond := beyond + 1) <= _LISTED:
                    self._note_gap(anchor / TICKS / rate + waiting.values.sum(), block[index], broken)
                if broken:
                    if len(waiting):
                        yield cut(len(waiting))
                    anchor, used = anchor + math.floor(block[index] * rate * TICKS), index + 1
        if len(waiting):
            yield cut(len(waiting))
        if short:
            self.notes.append(
                f"{short} of {total} intervals are under {with_unit(settings.mean_interval / 2, 's')}, which needs a "
                "signal larger than the bias; check the unit of time, the clock and the threshold, "
                "and look for spurious events"
            )
        if beyond > _LISTED:
            self.notes.append(f"in all, {beyond} of {total} intervals are beyond the Nyquist limit")

    def _note_gap(self, time: float, interval: float, broken: bool) -> None:
        self.notes.append(
            f"a gap of {with_unit(interval, 's')} at {time:.9g} s is beyond the Nyquist limit of "
            f"{with_unit(self._settings.nyquist_interval, 's')}; "
            + ("the signal is left at zero there" if broken else "the signal is unreliable there")
        )
