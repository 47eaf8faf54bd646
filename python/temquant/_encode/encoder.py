"""The encoder: samples to frames of firing intervals."""

import json
import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.batch import COUNT, Batch, gather
from temquant._core.buffers import Array
from temquant._core.frame import GAP_TAG, MAX_CHANNELS, MAX_EVENTS, TICKS, Clock, Frame, Stream, Tag
from temquant._core.settings import EncoderSettings
from temquant._core.threads import each
from temquant._core.validation import expect, finite, whole
from temquant._dsp.basis import TAPS
from temquant._encode.channel import LARGEST_BLOCK, Channel
from temquant._encode.frame_sizes import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH, frame_grid
from temquant._encode.history import History
from temquant._encode.monitor import BandMonitor
from temquant.errors import SettingsError, TemquantError

_CHUNK = 1 << 20
"""Samples in a batch, at most."""
_THREADED = 1 << 15
"""Samples or cells. From here on, channels are encoded side by side."""
_LEAD_IN = 6
"""Nyquist intervals that are encoded again after a pause, so that events surround the next sample. 4 suffice."""
_TIME_SLACK = 1.5
"""Samples. A stock decimator rounds each tag's place, so a time that is off by less is no gap."""


class Encoder:
    """Turns samples into frames of firing intervals, the same however the samples are cut into chunks.

    Sample 0 is at t = 0, where the integrator is empty.

    Parameters
    ----------
    settings : EncoderSettings
        The machine.
    channels : int
        Signals, each with a machine of its own.
    iq : bool
        The samples are complex, and I and Q each have a machine.
    frame_length : int or None
        Events of one channel in a frame, on average; fewer if `max_delay` demands it. None gives the short
        frames of the blocks.
    length : int, optional
        The samples to come. It lets a decoder restore the full length of a file that was cut short.
    first_sample : int
        The number of the first sample.

    Attributes
    ----------
    settings : EncoderSettings
        The latest settings.
    samples : int
        The number of the next sample.
    overloads : int
        Samples so far that were beyond the peak, and were clipped to it.
    invalid : int
        Samples so far that were NaN or infinite, and were taken as silence.

    Raises
    ------
    SettingsError
        If a parameter is out of range.
    """

    def __init__(
        self,
        settings: EncoderSettings,
        *,
        channels: int = 1,
        iq: bool = False,
        frame_length: int | None = FILE_FRAME_LENGTH,
        length: int | None = None,
        first_sample: int = 0,
    ) -> None:
        self.settings = expect("settings", settings, EncoderSettings)
        self.samples = whole("first_sample", first_sample, 0, 1 << 60)
        self.overloads = self.invalid = 0
        length = None if length is None else whole("length", length, 0, 1 << 60)
        self._stream = Stream(whole("channels", channels, 1, MAX_CHANNELS // 2) * (2 if iq else 1), bool(iq), length)
        self._frame_length = None if frame_length is None else whole("frame_length", frame_length, 16, MAX_FRAME_LENGTH)
        self._bandwidth = settings.bandwidth  # as asked for; a low rate narrows it only for a while
        self._number = 0
        self._tags: deque[Tag] = deque()
        self._changes: deque[tuple[int, dict[str, Any]]] = deque()  # to the stream, by sample
        self._unfinished: list[Frame] = []  # the last frames of a run, while no run has followed
        self._monitor, self._history = BandMonitor(settings), History()
        self._begin_run()

    def _begin_run(self) -> None:
        self._grid, group, causal = frame_grid(self.settings, self._frame_length, self._stream.channels)
        self._stream = replace(self._stream, group=group, causal=causal)
        self._channels: list[Channel] = []
        self._start = self.samples  # of the run
        self._origin = self.samples - self._history.length(self._lead_in)  # of its first slot
        self._slot = self._blocks = 0  # the first slot that is not closed, and its blocks that have fired
        self._schedule: deque[tuple[int, EncoderSettings]] = deque(
            [(0, self.settings)]
        )  # from which slot on each setting holds

    @property
    def delay(self) -> float:
        """The most seconds of signal that follow a sample before its frame comes out."""
        return self._grid.delay / self.settings.samp_rate

    @property
    def chunk(self) -> int:
        """The most samples to give `process` at once, if its result is to stay small."""
        per_sample = self._stream.channels / (self.settings.mean_interval * self.settings.samp_rate)
        return max(1, int(2 * MAX_EVENTS / per_sample))

    @property
    def out_of_band(self) -> float:
        """The share of the recent input's energy, from 0 to 1, that the anti-alias filter removed."""
        return self._monitor.share

    def process(self, samples: ArrayLike) -> list[Frame]:
        """Take samples.

        Parameters
        ----------
        samples : array
            Of shape (n,) or (n, channels), in the signal's unit.

        Returns
        -------
        list of Frame
            The frames that the samples complete.

        Raises
        ------
        TemquantError
            If the samples are not numbers, or not of the encoder's shape and kind.
        """
        return _frames(self.process_batches(samples))

    def process_batches(self, samples: ArrayLike) -> list[Batch]:
        """`process`, without a Python object for each frame. :meta private:"""
        columns, batches = self._columns(samples), []
        if len(columns) and not self._channels:
            self._channels = [Channel(self.settings, self._grid, n, self._origin) for n in range(columns.shape[1])]
            self._unfinished = []
            if lead_in := self._start - self._origin:
                self.samples = self._origin
                batches = self._run(self._history.last(lead_in), counted=False)
        self._monitor.take(columns)
        self._history.take(columns, self._lead_in)
        return batches + self._run(columns, counted=True)

    @property
    def _lead_in(self) -> int:
        return min(int(_LEAD_IN * self.settings.oversampling), _CHUNK)

    def _run(self, columns: Array, counted: bool) -> list[Batch]:
        grid, most = self._grid, min(_CHUNK, self.chunk)
        batches: list[Batch] = []
        while len(columns):
            settings, until = self._settings_in((self.samples - self._origin) // grid.slot)
            count = int(min(len(columns), most, self._origin + until * grid.slot - self.samples))
            peak, inputs = (
                math.inf if settings.auto_gain else settings.peak,
                zip(self._channels, columns[:count].T, strict=True),
            )
            for beyond, invalid in each(partial(_filter, peak, counted), list(inputs), worthwhile=count >= _THREADED):
                self.overloads += beyond
                self.invalid += invalid
            self.samples += count
            columns = columns[count:]
            cells, kept = self._channels[0].frontend.cells, grid.early + grid.ahead + TAPS
            while (blocks := (len(cells) - kept) // grid.block) > 0:
                batches += self._advance(blocks)
        return batches

    def flush(self) -> list[Frame]:
        """End the stream.

        Returns
        -------
        list of Frame
            Its last frames.
        """
        frames, unfinished = self._end_run(final=True), self._unfinished
        self._unfinished, self._number = [], self._number + (bool(unfinished) and not frames)
        return frames or [self._ending(frame) for frame in unfinished]

    def release(self, burst: bool = False) -> list[Frame]:
        """Give up all that is held back, as at the end of a burst. More samples may follow, and keep their places.

        Parameters
        ----------
        burst : bool
            What follows is another burst. Otherwise it is the same signal, and the machine starts again a little
            before it, so that the pause leaves no mark.

        Returns
        -------
        list of Frame
            Frames that reach to the last sample so far.
        """
        return self._end_run(final=False, same_signal=not burst)

    def change(self, **settings: Any) -> list[Frame]:
        """Change settings from the next sample on, where the machine starts again.

        Parameters
        ----------
        **settings
            Keywords of `EncoderSettings`. The others stay as they are.

        Returns
        -------
        list of Frame
            The last frames with the old settings.

        Raises
        ------
        SettingsError
            If the new settings are bad. Nothing has changed then.
        """
        if unknown := settings.keys() - vars(self.settings).keys():
            raise SettingsError(f"there is no setting {min(unknown)!r}; use {', '.join(vars(self.settings))}")
        frames = self._restart(replace(self.settings, **settings))
        self._bandwidth = self.settings.bandwidth if "bandwidth" in settings else self._bandwidth
        return frames

    def set_peak(self, peak: float) -> None:
        """Change the peak, and bias and threshold with it, from the next frame boundary.

        Parameters
        ----------
        peak : float
            In the signal's unit.

        Raises
        ------
        SettingsError
            If it is not a positive number.
        """
        self.settings = self.settings.with_peak(peak)
        self._schedule.append((-((self._origin - self.samples) // self._grid.slot), self.settings))

    def add_tag(self, key: str, value: Any, sample: int | None = None) -> None:
        """Attach a note to a sample that has not been processed yet. Add notes in the order of their samples.

        Parameters
        ----------
        key : str
            The note's name.
        value : object
            Anything that JSON can hold.
        sample : int, optional
            The sample's number; the default is the next.

        Raises
        ------
        SettingsError
            If the sample has passed, or JSON cannot hold the value.
        """
        sample = self.samples if sample is None else whole("a tag's sample", sample, self.samples, 1 << 60)
        try:
            tag = Tag(sample, key + "", json.loads(json.dumps(value)))
        except (TypeError, ValueError):
            raise SettingsError(f"a tag needs a name and a value that JSON can hold, not {key!r}: {value!r}") from None
        self._tags.append(tag)

    def set_frequency(self, frequency: float) -> None:
        """Give the centre frequency from the next sample on.

        Parameters
        ----------
        frequency : float
            In Hz.

        Raises
        ------
        SettingsError
            If it is not a finite number.
        """
        self._changes.append((self.samples, {"frequency": finite("frequency", frequency)}))

    def set_time(self, seconds: int, fraction: float) -> list[Frame]:
        """Give the time of the next sample. A jump of more than a sample is a gap, which is marked.

        Parameters
        ----------
        seconds : int
            Whole seconds on the source's clock.
        fraction : float
            The rest, in seconds.

        Returns
        -------
        list of Frame
            At a gap, the last frames before it; the machine then starts again.

        Raises
        ------
        SettingsError
            If the time is not finite, or over 1e18 seconds.
        """
        if abs(finite("the time", seconds + fraction)) > 1e18:
            raise SettingsError(f"the time {seconds + fraction:g} is over the limit of 1e18; it is in seconds")
        frames, now = [], Clock.reading(self.samples, Fraction(seconds) + Fraction(float(fraction)))
        earlier = [change["clock"] for _, change in self._changes if "clock" in change]
        clock, rate = earlier[-1] if earlier else self._stream.clock, self.settings.samp_rate
        missing = 0 if clock is None else (now.time - clock.at(self.samples, rate).time) * Fraction(rate)
        if abs(float(missing)) >= _TIME_SLACK:
            frames = self._end_run(final=False)
            self.add_tag(GAP_TAG, {"cause": "overflow", "samples": round(missing)})
        self._changes.append((self.samples, {"clock": now}))
        return frames

    def set_samp_rate(self, samp_rate: float) -> list[Frame]:
        """Change the rate from the next sample on, where the machine starts again.

        Parameters
        ----------
        samp_rate : float
            In Hz. The bandwidth narrows for as long as the rate cannot hold it.

        Returns
        -------
        list of Frame
            The last frames at the old rate.

        Raises
        ------
        SettingsError
            If the machine does not suit that rate. Nothing has changed then.
        """
        if math.isclose(samp_rate, self.settings.samp_rate, rel_tol=1e-12):
            return []
        return self._restart(self.settings.with_samp_rate(samp_rate, self._bandwidth))

    def _restart(self, settings: EncoderSettings) -> list[Frame]:
        if settings == self.settings:
            return []
        frames = self._end_run(final=False, same_signal=settings.samp_rate == self.settings.samp_rate)
        self._apply_changes(self.samples + 1)
        if self._stream.clock is not None:
            self._stream = replace(self._stream, clock=self._stream.clock.at(self.samples, self.settings.samp_rate))
        self.settings, self._monitor = settings, BandMonitor(settings)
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

    def _settings_in(self, slot: int) -> tuple[EncoderSettings, float]:
        """The settings of a slot, and the next slot that has others."""
        settings = next(settings for first, settings in reversed(self._schedule) if first <= slot)
        return settings, next((first for first, _ in self._schedule if first > slot), math.inf)

    def _plain_slots(self) -> int:
        """How many slots from the next on can go into one batch: up to the next tag or change."""
        begin = self._origin + self._slot * self._grid.slot
        self._apply_changes(begin + 1)
        if not self._slot or any(channel.opening for channel in self._channels):
            return 1
        queues: tuple[Any, ...] = self._tags, self._changes
        marks = [(queue[0][0] - begin) // self._grid.slot for queue in queues if queue]
        return max(1, int(min([_CHUNK, self._settings_in(self._slot)[1] - self._slot, *marks])))

    def _fire(self, size: int, count: int = 1) -> None:
        settings = self._settings_in(self._slot)[0]
        each(lambda channel: channel.fire(settings, size, count), self._channels, worthwhile=size * count >= _THREADED)

    def _advance(self, blocks: int) -> list[Batch]:
        """Fire on some of the next `blocks` blocks, and close the slots that they complete."""
        grid = self._grid
        count = min(blocks, self._plain_slots()) if grid.blocks == 1 else 1
        self._fire(grid.block, count)
        slots, self._blocks = divmod(self._blocks + count, grid.blocks)
        return self._close(slots) if slots else []

    def _apply_changes(self, before: int) -> None:
        while self._changes and self._changes[0][0] < before:
            self._stream = replace(self._stream, **self._changes.popleft()[1])

    def _close(self, slots: int, stop: int | None = None, final: bool = False) -> list[Batch]:
        channels, settings = self._channels, self._settings_in(self._slot)[0]
        begin = self._origin + self._slot * self._grid.slot
        end = begin + slots * self._grid.slot if stop is None else stop
        self._apply_changes(begin + 1)
        tags = []
        while self._tags and self._tags[0].sample < end:
            tags.append(self._tags.popleft())
        stamped = [channel.stamp(slots) for channel in channels]
        counts = np.array([counts for counts, _ in stamped], np.int64).T.ravel()
        ends = counts.cumsum()
        places, values = (ends - counts).reshape(slots, -1).T.copy(), np.empty(ends[-1], np.float32)
        closed = [channel.close(row, values, stop is not None) for channel, row in zip(channels, places, strict=True)]
        table = np.concatenate([rows for rows, _ in closed], axis=1).reshape(len(counts), -1)
        table[:, COUNT] = counts
        start = None if self._slot else self._start
        model = Frame(settings, self._stream, self._number, 0, begin * TICKS, 0, values, None, (), start, stop, final)
        batch = Batch.like(model, table, values)
        self._apply_changes(end)
        self._number, self._slot, self._blocks = self._number + slots, self._slot + slots, 0
        for channel in channels:
            channel.end_slot()
        while len(self._schedule) > 1 and self._schedule[1][0] <= self._slot:
            self._schedule.popleft()
        marked = tags or any(fired for _, fired in stamped) or any(gains for _, gains in closed)
        if batch.first.plain and counts.all() and not marked:
            return [batch]
        return list(
            gather(
                replace(
                    frame,
                    gains=() if (gains := closed[frame.channel][1]) is None else gains[index // len(channels)],
                    fired=stamped[frame.channel][1],
                    tags=() if index else tuple(tags),
                )
                for index, frame in enumerate(batch)
            )
        )

    def _end_run(self, final: bool, same_signal: bool = False) -> list[Frame]:
        if not same_signal:
            self._history.clear()
        if not self._channels:
            self._origin = self._origin if same_signal else self.samples
            return []
        for channel in self._channels:
            channel.frontend.flush()
        batches = []
        while (slots := (self.samples - 1 - self._origin) // self._grid.slot - self._slot) > 0:
            batches += self._advance(slots)
        while (left := len(self._channels[0].frontend.cells) - TAPS) > 0:
            self._fire(min(left, LARGEST_BLOCK))
        last = _frames(self._close(1, self.samples, final))
        self._unfinished = [] if final else last
        self._begin_run()
        return _frames(batches) + last

    @staticmethod
    def _ending(frame: Frame) -> Frame:
        """A frame without events, which says that no run follows that of `frame`."""
        ending: dict[str, Any] = {"values": frame.values[:0], "stop": frame.stop, "final": True}
        return Frame(
            frame.settings, frame.stream, frame.number + 1, frame.channel, frame.anchor + frame.span, 0, **ending
        )


def _filter(peak: float, counted: bool, task: tuple[Channel, Array]) -> tuple[int, int]:
    return task[0].frontend.process(task[1], peak, counted)


def _frames(batches: list[Batch]) -> list[Frame]:
    return [frame for batch in batches for frame in batch]
