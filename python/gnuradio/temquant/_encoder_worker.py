"""The encoder block on the scheduler's thread: the sizes of its buffers and calls, and when it is called."""

import math
import threading
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pmt

from gnuradio.temquant._block import sample_type
from gnuradio.temquant._commands import ENCODER_COMMANDS, listen
from gnuradio.temquant._frames import FRAME_ITEMS, FrameWriter
from gnuradio.temquant._gathering import PAUSE, Gathering
from gnuradio.temquant._idle_timer import IdleTimer
from gnuradio.temquant._input_warnings import InputWarnings, chain_delay
from gnuradio.temquant._live_settings import LiveSettings
from gnuradio.temquant._pacing import give_way
from gnuradio.temquant._scheduler import buffer_items
from gnuradio.temquant._tagged_input import BlockOptions, TaggedInput, merge_tags
from gnuradio.temquant._tags import UNLOCK_TAG, InputTag
from gnuradio.temquant._worker import largest_buffer
from temquant._core.buffers import Array
from temquant._encode import Encoder

_FAST = 1e6
"""Samples per second from which a stream is fast, and needs long calls."""
_SHORT_CALL, _GIVEN_WAY = 1 << 15, 0.003
"""Samples under which a call is mostly Python; and the seconds that it may then wait for the next blocks."""
_POLL = 0.05
"""Seconds between calls while no input comes."""
_SOURCE_SECONDS = 0.02
"""Of signal in the source's buffer, whose size limits the speed of a flowgraph with a join."""
_LARGEST_SOURCE_BUFFER = 1 << 23


class _BufferSizes(NamedTuple):
    """In items. A buffer is never smaller than a stock one."""

    source: int
    input: int
    output: int

    @classmethod
    def of(cls, encoder: Encoder, options: BlockOptions) -> "_BufferSizes":
        """The source's holds the delay of the whole chain, for a stock block that joins the two."""
        rate, fast = encoder.settings.samp_rate, encoder.settings.samp_rate >= _FAST
        seconds_in, seconds_out = (0.2, 0.4) if fast else (0.1, 0.1)
        samples = buffer_items(seconds_in * rate, sample_type(options.iq), largest_buffer(options.channels) // 2)
        events = seconds_out / encoder.settings.mean_interval * options.channels * (2 if options.iq else 1)
        source = 1.1 * chain_delay(encoder) + _SOURCE_SECONDS * rate
        if fast:  # If it can refill the input at once, the source's short calls do not each wake the copy block.
            source = max(source, samples)
        return cls(int(min(source, _LARGEST_SOURCE_BUFFER)), samples, buffer_items(events, np.float32, FRAME_ITEMS))


class EncoderWorker(FrameWriter):
    """Samples pass through a `Gathering` and a `TaggedInput`. An `IdleTimer` releases them when no more come."""

    def __init__(self, settings: LiveSettings, options: BlockOptions) -> None:
        self._settings, self.options = settings, options
        self._sizes = sizes = _BufferSizes.of(self._new_encoder(), options)
        inputs = [sample_type(options.iq)] * options.channels
        super().__init__("encoder", inputs, [np.float32], sizes.input, sizes.output)
        self._lock = threading.Lock()  # setters run on their caller's thread
        self._gave_way = False
        self.wake_every(self._poll)
        listen(self, self.change, ENCODER_COMMANDS)
        self.reset()

    def _new_encoder(self) -> Encoder:
        options, settings = self.options, self._settings.for_a_new_run()
        return Encoder(settings, channels=options.channels, iq=options.iq, frame_length=options.frame_length)

    @property
    def _poll(self) -> float:
        return min(_POLL, (self.options.idle_timeout or math.inf) / 4)

    def reset(self) -> None:
        with self._lock:
            super().reset()
            self.encoder, timeout = self._new_encoder(), self.options.idle_timeout
            self._gathering = Gathering()
            self._input = TaggedInput(self.encoder, self.options, self.output.add, self.warn)
            self._warnings = InputWarnings(self.encoder, self.warn)
            on_stall = partial(self._warnings.report_stall, goes_on=timeout is not None)
            stock = buffer_items(1, self.input_types[0], 1)
            self._idle = IdleTimer(timeout, stock, partial(chain_delay, self.encoder), on_stall)
            self._resumed_at = 0  # the sample from which GNU Radio counts its items

    def resume(self) -> None:
        super().resume()
        with self._lock:
            self._encode()
            self.encoder.add_tag(UNLOCK_TAG, time.time())
            self._resumed_at = self.encoder.samples - self.nitems_read(0)
            self._idle.restart(time.monotonic())
            self.deadline = self._idle.deadline

    def claim_buffer(self) -> None:
        self.input_copies.enlarge_source_buffers(self._sizes.source)

    def start(self) -> bool:
        self.input_copies.enlarge_source_buffers(0)
        return super().start()

    def stop(self) -> bool:
        super().stop()
        self.claim_buffer()
        return True

    def change(self, name: str, value: Any) -> None:
        """Change a setting or flush, from any thread. A bad value is a SettingsError."""
        with self._lock:
            self._encode()
            if name == "flush":
                self._flush()
                return
            bandwidth = self.encoder.settings.bandwidth
            self._input.emit(self._settings.change(self.encoder, name, value, self.warn))
            if name == "bandwidth" and self.encoder.settings.bandwidth != bandwidth:
                self._warnings.bandwidth_changed()

    def _flush(self) -> None:
        arrived = min(map(self.input_copies.arrived, range(self.options.channels))) if self.running else 0
        self._input.flush_at(self._resumed_at + arrived)
        self._idle.flush(time.monotonic())
        self.deadline = 0.0

    def held(self) -> bool:
        """A fast stream that is paced first lets the blocks after it finish, and then takes all that has come."""
        paced = self.encoder.settings.samp_rate >= _FAST and 0 < self.unread(0) < _SHORT_CALL
        self._gave_way = paced and not self._gave_way and give_way(_GIVEN_WAY)
        return self._gave_way or super().held()

    def take(self, inputs: list[Array]) -> list[int]:
        with self._lock:
            idle, wanted, waiting = self._idle, self._call_size(), min(map(len, inputs))
            count = max(0, min(wanted - self._gathering.count, waiting))
            if count:
                idle.arrived(count, time.monotonic())
            samples = inputs[0][:count] if len(inputs) == 1 else np.stack([port[:count] for port in inputs], axis=1)
            gather = wanted if wanted > self._sizes.input and not idle.about_to_stall else 0
            gathering = self._gathering.add(samples, self._tags(count), gather, time.monotonic())
            if not gathering:
                self._encode()
            if count:
                idle.restart(time.monotonic())
            if (idle.about_to_stall and count == waiting) or (not gathering and idle.expire(time.monotonic())):
                self._input.emit(self.encoder.release())
                idle.released(0, time.monotonic())
            self.deadline = self._gathering.deadline if gathering else idle.deadline
            self.wake_every(PAUSE if gathering else self._poll)
        return [count] * len(inputs)

    def _call_size(self) -> int:
        """The most samples to encode at once."""
        window = math.ceil(self.output.sender.window.size * self.encoder.settings.samp_rate)
        return min(self.encoder.chunk, window, largest_buffer(self.options.channels) // 2)

    def _tags(self, count: int) -> list[InputTag]:
        tags = (
            InputTag(place, port, pmt.write_string(tag.key), tag)
            for port in range(self.options.channels)
            for place, tag in self.tags_in(port, count)
        )
        return merge_tags(tags, self.options.burst_tag)

    def _encode(self) -> None:
        """Encode all that has been taken."""
        samples, tags = self._gathering.drain()
        if (held := self._input.encode(samples, tags, self._settings.samp_rate)) is not None:
            self._idle.released(held, time.monotonic())
        self._warnings.check(samples)

    def finish(self) -> None:
        with self._lock:
            self._encode()
            self._input.emit(self.encoder.flush())

    def pause(self) -> None:
        self._warnings.report_counts()
