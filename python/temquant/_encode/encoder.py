"""The encoder: samples to frames of firing intervals."""

import json
import math
from collections import Counter, deque
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Array, Fifo, Floats
from temquant._core.frame import GAP_TAG, MAX_CHANNELS, MAX_EVENTS, MAX_SPAN, TICKS, Clock, Frame, Stream, Tag
from temquant._core.settings import EncoderSettings
from temquant._core.validation import expect, finite, whole
from temquant._dsp.basis import TAPS
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import at, put
from temquant._encode import agc
from temquant._encode.frontend import Frontend, plan
from temquant._encode.machines.ideal import Integrator
from temquant.errors import SettingsError, TemquantError

FILE_FRAME_LENGTH = 4096
MAX_FRAME_LENGTH = MAX_EVENTS // 4
_BLOCK = 1 << 16
"""Cells that are solved at once: enough to hide the cost of a call, few enough to stay in the cache."""
_CHUNK = 1 << 19


def live_frame_length(settings: EncoderSettings) -> int:
    """Events in about 50 ms, for little delay. Fast streams get longer frames, as each frame's overhead tells."""
    if settings.mean_interval < 1e-6:
        return MAX_FRAME_LENGTH
    return 1 << max(8, round(math.log2(0.05 / settings.mean_interval)))


@helper
def _round(times: Floats, n: int, anchor: float, seconds: float, least: float, elapsed: float, out: Array) -> float:
    put(out, n, max((at(times, n) - anchor) * seconds - elapsed, least))
    return elapsed + at(out, n)


@kernel("f8[] f8 f8 f8 f4[w]")
def round_intervals(times: Floats, anchor: float, seconds: float, least: float, intervals: Array) -> float:
    """Intervals in seconds as float32, each making up for the rounding before it. Returns their sum.

    Four parts are rounded side by side, for speed. What the last rounding of each leaves is in the sum, so the
    next frame makes up for it.
    """
    part = len(times) // 4
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    if part:
        b, c, d = times[part - 1] - anchor, times[2 * part - 1] - anchor, times[3 * part - 1] - anchor
        b, c, d = b * seconds, c * seconds, d * seconds
    skipped = b + c + d
    for n in range(part):
        a = _round(times, n, anchor, seconds, least, a, intervals)
        b = _round(times, n + part, anchor, seconds, least, b, intervals)
        c = _round(times, n + 2 * part, anchor, seconds, least, c, intervals)
        d = _round(times, n + 3 * part, anchor, seconds, least, d, intervals)
    for n in range(4 * part, len(times)):
        d = _round(times, n, anchor, seconds, least, d, intervals)
    return a + b + c + d - skipped


class _Grid:
    """Where blocks and frames are cut. Cuts depend on the settings alone, never on how input arrives."""

    def __init__(self, settings: EncoderSettings, frame_length: int) -> None:
        self.cell = plan(settings).cell
        cells = frame_length * settings.mean_interval * settings.samp_rate / self.cell
        cells = min(cells, MAX_SPAN / 4 / self.cell)
        self.blocks = math.ceil(cells / _BLOCK)
        self.block = 2 * max(4, round(cells / self.blocks / 2))
        self.slot = int(self.blocks * self.block * self.cell)
        """Samples per frame."""
        per_nyquist = settings.oversampling / self.cell
        self.period = math.ceil(agc.PERIOD * per_nyquist)
        self.ahead = math.ceil(agc.LOOK_AHEAD * per_nyquist) if settings.auto_gain else 0


class _Channel:
    """One channel's unbroken run of samples."""

    def __init__(self, settings: EncoderSettings, grid: _Grid, start: int) -> None:
        self.frontend = Frontend(settings)
        self.overloads: Counter[int] = Counter()  # by slot
        self.invalid: Counter[int] = Counter()
        self._grid = grid
        self._integrator = Integrator(self.frontend.plan.table)
        self._times = Fifo()  # in cells since the slot began
        self._cells = 0
        self._anchor = start * TICKS
        self._level = 0.0  # the peak that the integrator is set for: the setting times the gain
        self._gain = 0.0
        self._gains: list[tuple[int, float]] = []

    def fire(self, settings: EncoderSettings, count: int) -> None:
        """Run the machine over the next `count` cells."""
        grid, cells = self._grid, self.frontend.cells
        integral = self._integrator.load(cells.values[: count + grid.ahead + TAPS])
        runs = [(count, 1.0)]
        if settings.auto_gain:
            gains = np.empty(-(-count // grid.period))
            agc.follow(integral, grid.period, grid.ahead, settings.peak, self._gain, gains)
            ends = np.flatnonzero(np.diff(gains, append=0))
            runs = [(min(count, (n + 1) * grid.period), float(gains[n])) for n in ends.tolist()]
        if not self._level:
            self._switch(settings, runs[0][1], 0.0)
        if not self._cells and not self._gains and self._level != settings.peak:
            same = self._level == settings.peak * self._gain
            self._gains.append((0, self._gain if same else self._level / settings.peak))
        per_cell = float(grid.cell) / (settings.samp_rate * settings.shortest_interval)
        begin = 0
        for stop, gain in runs:
            if settings.peak * gain != self._level and self._integrator.fire(stop, self._times, self._cells, 1):
                self._switch(settings, gain, self._times.values[-1] - self._cells)
                self._gains.append((len(self._times), gain))
            # Overshoot between samples can fire faster than the peak does, though not twice as fast.
            self._integrator.fire(stop, self._times, self._cells, int(2 * (stop - begin + 8) * per_cell) + 8)
            begin = stop
        cells.drop(count)
        self._cells += count

    def _switch(self, settings: EncoderSettings, gain: float, time: float) -> None:
        per_cell = settings.samp_rate / float(self._grid.cell)
        self._integrator.reset(time, settings.bias * gain, settings.kappa * settings.threshold * gain * per_cell)
        self._level, self._gain = settings.peak * gain, gain

    def close(self, settings: EncoderSettings, slot_start: int) -> dict[str, Any]:
        """End the slot that began at sample `slot_start`. Returns this channel's part of the frame."""
        cell = float(self._grid.cell)
        intervals = np.empty(len(self._times), np.float32)
        anchor = (self._anchor - slot_start * TICKS) / TICKS / cell
        least = 1e-6 * settings.mean_interval
        elapsed = round_intervals(self._times.values, anchor, cell / settings.samp_rate, least, intervals)
        span = round(elapsed * settings.samp_rate * TICKS)
        gains = tuple(change for change in self._gains if change[0] < len(intervals))
        fields = {"anchor": self._anchor, "span": span, "values": intervals, "gains": gains}
        self._times.truncate(0)
        self._anchor += span
        self._cells, self._gains = 0, []
        return fields


class Encoder:
    """Turns samples into frames of firing intervals, the same however the samples are cut into chunks.

    Sample 0 is at t = 0, where the integrator is empty. A frame holds about `frame_length` events of one
    channel. With `iq`, samples are complex, and I and Q each have a machine of their own.
    `length`, the samples to come, lets a decoder restore the full length of a file that was cut short.
    """

    def __init__(
        self,
        settings: EncoderSettings,
        *,
        channels: int = 1,
        iq: bool = False,
        frame_length: int = FILE_FRAME_LENGTH,
        length: int | None = None,
        first_sample: int = 0,
    ) -> None:
        self.settings = expect("settings", settings, EncoderSettings)
        self.samples = whole("first_sample", first_sample, 0, 1 << 60)
        """The number of the next sample."""
        self.overloads = 0
        """Samples so far that were beyond the peak, and were clipped to it."""
        self.invalid = 0
        """Samples so far that were NaN or infinite, and were taken as zero."""
        per_channel = 2 if iq else 1
        self._stream = Stream(whole("channels", channels, 1, MAX_CHANNELS // 2) * per_channel, iq, length)
        self._frame_length = whole("frame_length", frame_length, 16, MAX_FRAME_LENGTH)
        self._bandwidth = settings.bandwidth  # as asked for; a low rate narrows it only for a while
        self._number = 0
        self._tags: deque[Tag] = deque()
        self._changes: deque[tuple[int, dict[str, Any]]] = deque()  # to the stream, by sample
        self._begin_run()

    def _begin_run(self) -> None:
        self._grid = _Grid(self.settings, self._frame_length)
        self._channels: list[_Channel] = []
        self._start = self.samples
        self._slot = self._blocks = 0
        self._schedule = deque([(0, self.settings)])  # from which slot on each setting holds

    @property
    def delay(self) -> float:
        """The most seconds of signal that follow a sample before its frame comes out."""
        grid = self._grid
        samples = grid.slot + plan(self.settings).delay + (grid.ahead + TAPS) * float(grid.cell)
        return samples / self.settings.samp_rate

    @property
    def chunk(self) -> int:
        """The most samples to give `process` at once, if its result is to stay small."""
        per_sample = self._stream.channels / (self.settings.mean_interval * self.settings.samp_rate)
        return max(1, int(2 * MAX_EVENTS / per_sample))

    def process(self, samples: ArrayLike) -> list[Frame]:
        """Take samples, of shape (n,) or (n, channels), and return the frames that they complete."""
        columns = self._columns(samples)
        if len(columns) and not self._channels:
            self._channels = [_Channel(self.settings, self._grid, self._start) for _ in range(columns.shape[1])]
        frames: list[Frame] = []
        while len(columns):
            slot, used = divmod(self.samples - self._start, self._grid.slot)
            count = min(len(columns), _CHUNK, self._grid.slot - used)
            peak = math.inf if self.settings.auto_gain else self._settings_in(slot).peak
            for channel, column in zip(self._channels, columns[:count].T, strict=True):
                beyond, invalid = channel.frontend.process(column, peak)
                channel.overloads[slot] += beyond
                channel.invalid[slot] += invalid
                self.overloads += beyond
                self.invalid += invalid
            self.samples += count
            columns = columns[count:]
            while len(self._channels[0].frontend.cells) >= self._grid.block + self._grid.ahead + TAPS:
                frames += self._advance()
        return frames

    def flush(self) -> list[Frame]:
        """End the stream, and return its last frames."""
        return self._end_run(final=True)

    def set_peak(self, peak: float) -> None:
        """Change the peak, and bias and threshold with it, from the next frame boundary."""
        self.settings = self.settings.with_peak(peak)
        self._schedule.append((-((self._start - self.samples) // self._grid.slot), self.settings))

    def add_tag(self, key: str, value: Any, sample: int | None = None) -> None:
        """Attach a note to a sample (the next, by default) that has not been processed yet. Add them in order."""
        sample = self.samples if sample is None else whole("a tag's sample", sample, self.samples, 1 << 60)
        try:
            tag = Tag(sample, key + "", json.loads(json.dumps(value)))
        except (TypeError, ValueError):
            raise SettingsError(f"a tag needs a name and a value that JSON can hold, not {key!r}: {value!r}") from None
        self._tags.append(tag)

    def set_frequency(self, frequency: float) -> None:
        """Give the centre frequency, in Hz, from the next sample on."""
        self._changes.append((self.samples, {"frequency": finite("frequency", frequency)}))

    def set_time(self, seconds: int, fraction: float) -> list[Frame]:
        """Give the time of the next sample. A jump is a gap: it is marked, and the machine starts again."""
        if abs(finite("the time", seconds + fraction)) > 1e18:
            raise SettingsError(f"the time {seconds + fraction:g} is over the limit of 1e18; it is in seconds")
        frames, now = [], Clock.reading(self.samples, Fraction(seconds) + Fraction(float(fraction)))
        earlier = [change["clock"] for _, change in self._changes if "clock" in change]
        clock, rate = earlier[-1] if earlier else self._stream.clock, self.settings.samp_rate
        if clock is not None and (missing := round((now.time - clock.at(self.samples, rate).time) * Fraction(rate))):
            frames = self._end_run(final=False)
            self.add_tag(GAP_TAG, {"cause": "overflow", "samples": missing})
        self._changes.append((self.samples, {"clock": now}))
        return frames

    def set_samp_rate(self, samp_rate: float) -> list[Frame]:
        """Change the rate from the next sample on, where the machine starts again."""
        if math.isclose(samp_rate, self.settings.samp_rate, rel_tol=1e-12):
            return []
        settings = self.settings.with_samp_rate(samp_rate, self._bandwidth)
        frames = self._end_run(final=False)
        self._apply_changes(self.samples + 1)
        if self._stream.clock is not None:
            self._stream = replace(self._stream, clock=self._stream.clock.at(self.samples, self.settings.samp_rate))
        self.settings = settings
        self._begin_run()
        return frames

    def _columns(self, samples: ArrayLike) -> Array:
        """Samples as a real column for each machine."""
        array = np.asarray(samples)
        if array.dtype.kind not in "biufc":
            raise TemquantError(f"samples must be numbers, not {array.dtype}")
        if array.dtype.kind == "c" and not self._stream.iq:
            raise SettingsError("the samples are complex; build the encoder with iq=True")
        single = array.dtype in (np.float32, np.complex64)
        width = self._stream.signals
        if array.shape[1:] != (width,) and (array.ndim != 1 or width != 1):
            raise SettingsError(f"samples of shape {array.shape} do not fit {width} channel(s); use (n, {width})")
        array = array.reshape(len(array), width)
        real = np.float32 if single else np.float64
        if self._stream.iq:
            return np.ascontiguousarray(array, np.complex64 if single else np.complex128).view(real)
        return array.astype(real, copy=False)

    def _settings_in(self, slot: int) -> EncoderSettings:
        return next(settings for first, settings in reversed(self._schedule) if first <= slot)

    def _fire(self, cells: int) -> None:
        for channel in self._channels:
            channel.fire(self._settings_in(self._slot), cells)

    def _advance(self) -> list[Frame]:
        self._fire(self._grid.block)
        self._blocks += 1
        return self._close() if self._blocks == self._grid.blocks else []

    def _apply_changes(self, before: int) -> None:
        while self._changes and self._changes[0][0] < before:
            self._stream = replace(self._stream, **self._changes.popleft()[1])

    def _close(self, stop: int | None = None, final: bool = False) -> list[Frame]:
        slot, settings = self._slot, self._settings_in(self._slot)
        begin = self._start + slot * self._grid.slot
        end = begin + self._grid.slot if stop is None else stop
        self._apply_changes(begin + 1)
        tags = []
        while self._tags and self._tags[0].sample < end:
            tags.append(self._tags.popleft())

        def counted(counts: Counter[int]) -> int:
            return sum(counts.pop(n) for n in list(counts) if n == slot or stop is not None)

        frames = [
            Frame(
                settings,
                self._stream,
                self._number,
                index,
                start=None if slot else self._start,
                stop=stop,
                final=final,
                overloads=counted(channel.overloads),
                invalid=counted(channel.invalid),
                tags=() if index else tuple(tags),
                **channel.close(settings, begin),
            )
            for index, channel in enumerate(self._channels)
        ]
        self._apply_changes(end)
        self._number, self._slot, self._blocks = self._number + 1, slot + 1, 0
        while len(self._schedule) > 1 and self._schedule[1][0] <= self._slot:
            self._schedule.popleft()
        return frames

    def _end_run(self, final: bool) -> list[Frame]:
        if not self._channels:
            return []
        for channel in self._channels:
            channel.frontend.flush()
        frames = []
        while self._start + (self._slot + 1) * self._grid.slot < self.samples:
            frames += self._advance()
        while (left := len(self._channels[0].frontend.cells) - TAPS) > 0:
            self._fire(min(left, _BLOCK))
        frames += self._close(self.samples, final)
        self._begin_run()
        return frames
