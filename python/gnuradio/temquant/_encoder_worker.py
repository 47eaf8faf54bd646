"""The encoder block at work: tags, bursts, silence and live changes."""

import heapq
import math
import threading
import time
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pmt

from gnuradio.temquant._block import sample_type
from gnuradio.temquant._commands import ENCODER_COMMANDS, listen
from gnuradio.temquant._frames import FRAME_ITEMS, FRAME_KEY, FrameWriter, as_batches
from gnuradio.temquant._gathering import PAUSE, Gathering, InputTag
from gnuradio.temquant._pacing import give_way
from gnuradio.temquant._radio import Frequencies, RateTags, signature
from gnuradio.temquant._scheduler import buffer_items
from gnuradio.temquant._silence import Silence
from gnuradio.temquant._tags import UNLOCK_TAG, number, source_value, store_tag
from gnuradio.temquant._worker import largest_buffer
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant._core.settings import EncoderSettings
from temquant._core.validation import positive, rounded, with_unit
from temquant._decode import design
from temquant._encode import Encoder
from temquant.errors import SettingsError

_SOURCE_KEYS = ("rx_rate", "rx_time", "rx_freq")
_LENGTH_KEY = "packet_len"
"""GNU Radio's usual name for a length tag."""
_QUEUED = (0.1, 0.2)
"""Seconds of signal in the encoder's input buffer, if that is more than a stock buffer holds: on a slow stream, and
on a fast one, which needs long calls."""
_SENT = (0.1, 0.4)
"""The same for its output buffer."""
_FAST = 1e6
"""Samples per second."""
_SHORT_CALL, _GIVEN_WAY = 1 << 15, 0.003
"""Samples under which a call is mostly Python; and the seconds that it may then wait for the next blocks."""
_REFILL = 0.002
"""Seconds that a long call may wait for its input buffer to fill."""
_CLAIMED = 0.02
"""Seconds of signal in the source's buffer, whose size limits the speed of a flowgraph with a join."""
_LARGEST_CLAIM = 1 << 23
_LOOK = 0.05
"""Seconds between looks at the clock while no input comes."""
_OUTSIDE = 0.3
"""The share of the input's energy outside the band that is worth a warning."""
_AUDIBLE = 0.01
"""Of the peak. Weaker input may be only the noise between bursts, most of which is always outside the band."""


class EncoderWorker(FrameWriter):
    def __init__(
        self,
        typed: dict[str, Any],
        circuit: dict[str, Any],
        layout: dict[str, Any],
        idle_timeout: float | None,
        burst_tag: str | None,
        rate_tags: str,
    ) -> None:
        # Settings that neither the user nor the circuit file gives are derived anew at each change.
        self._typed: dict[str, Any] = dict.fromkeys(("samp_rate", "bandwidth")) | circuit | typed
        self._circuit = circuit
        settings, channels, kind = EncoderSettings(**self._typed), layout["channels"], sample_type(layout["iq"])
        fast = settings.samp_rate >= _FAST
        self._queued = buffer_items(_QUEUED[fast] * settings.samp_rate, kind, largest_buffer(channels) // 2)
        events = _SENT[fast] / settings.mean_interval * channels * (2 if layout["iq"] else 1)
        room = buffer_items(events, np.float32, FRAME_ITEMS)
        super().__init__("encoder", [kind] * channels, [np.float32], self._queued, room)
        self._layout, self._idle_timeout, self._burst_tag, self._rate_tags = layout, idle_timeout, burst_tag, rate_tags
        self._gave_way = False
        self._lock = threading.Lock()  # setters run on their caller's thread
        self._look = min(_LOOK, (idle_timeout or math.inf) / 4)
        self._patient = self.wake_every(self._look) and fast
        listen(self, self.change, ENCODER_COMMANDS)
        self.reset()
        # If the source's buffer can refill the guard's at once, its short calls do not each wake the guard.
        self._claim = max(1.1 * self._chain_delay() + _CLAIMED * settings.samp_rate, self._queued * fast)

    def _settings(self, typed: dict[str, Any], samp_rate: float) -> EncoderSettings:
        """With as much of the bandwidth as the rate can hold."""
        typed = typed | {"samp_rate": samp_rate, "bandwidth": min(typed["bandwidth"], samp_rate / 2)}
        return EncoderSettings(**typed)

    def reset(self) -> None:
        with self._lock:
            super().reset()
            self.encoder = Encoder(self._settings(self._typed, self._typed["samp_rate"]), **self._layout)
            self._silence = Silence(self._idle_timeout, buffer_items(1, self.input_types[0], 1))
            self._gathering = Gathering()
            self._rates = RateTags(self._rate_tags, self.warn)
            self._frequencies = Frequencies(len(self.guards))
            self._burst_ends: list[tuple[int, bool]] = []  # the sample after each; False for a flush
            self._least = 1  # samples that the next call waits for
            self._flushing = False  # until the input next runs dry
            self._resumed_at = 0  # the sample from which GNU Radio counts its items
            self._reported = (0, 0)
            self._band_reported = self._stall_reported = False

    def resume(self) -> None:
        super().resume()
        with self._lock:
            self._encode()
            self.encoder.add_tag(UNLOCK_TAG, time.time())
            self._resumed_at = self.encoder.samples - self.nitems_read(0)
            self._silence.restart()
            self.deadline, self._least = self._silence.deadline, 1

    def _chain_delay(self) -> float:
        """The most samples that a chain with this encoder can hold back."""
        settings = self.encoder.settings
        slowest = design(replace(settings, max_delay=None), "best", denoise=True).delay
        return float(
            min(
                self.encoder.delay * settings.samp_rate + slowest, (settings.max_delay or math.inf) * settings.samp_rate
            )
        )

    def claim_buffer(self) -> None:
        """Make the source's buffer hold the delay of the whole chain, for a stock block that joins the two.

        GNU Radio sizes a buffer by its readers' decimation, so the guards claim one until they start.
        """
        for guard in self.guards:
            guard.set_inverse_relative_rate(max(1, int(min(self._claim, _LARGEST_CLAIM)) // 2))

    def start(self) -> bool:
        for guard in self.guards:
            guard.set_inverse_relative_rate(1)
        return super().start()

    def stop(self) -> bool:
        super().stop()
        self.claim_buffer()
        return True

    def change(self, name: str, value: Any) -> None:
        """Change a setting, from any thread. A bad value is a SettingsError."""
        with self._lock:
            encoder, typed = self.encoder, self._typed | {name: value}
            self._encode()
            if name == "flush":
                arrived = min(map(self.arrived, range(len(self.guards)))) if self.running else 0
                heapq.heappush(self._burst_ends, (self._resumed_at + arrived, False))
                # More may wait in the source's own buffer, which cannot be seen from here.
                self._flushing, self._silence.deadline, self.deadline = True, time.monotonic() + _LOOK, 0.0
                return
            if value is None:  # as if it had been left out
                typed[name] = value = self._circuit.get(name)
            if name == "peak":
                scale = positive(name, value) / encoder.settings.peak
                encoder.set_peak(value)
                typed |= {key: typed[key] * scale for key in ("bias", "threshold") if key in typed}
            elif name == "samp_rate":
                if positive(name, value) != self._typed[name]:
                    self._settings(typed, value)  # it must suit the next run too
                    self._set_rate(float(value), "the new samp_rate", quiet=True)
                    encoder.add_tag("rx_rate", float(value))
            elif value != self._typed.get(name):
                rate = encoder.settings.samp_rate
                if name == "bandwidth":
                    EncoderSettings(**typed | {"samp_rate": cast(Any, rate)})  # one that is asked for is never narrowed
                settings = self._settings(typed, rate)
                old = vars(encoder.settings)
                self._add(encoder.change(**{k: v for k, v in vars(settings).items() if v != old[k] or k == name}))
                self._band_reported &= name != "bandwidth"
            self._typed = typed

    def _add(self, frames: list[Frame]) -> None:
        for batch in as_batches(frames):
            self.output.add(batch)

    def held(self) -> bool:
        """A fast stream that is paced first lets the blocks after it finish, and then takes all that has come."""
        paced = self.encoder.settings.samp_rate >= _FAST and 0 < self.arrived(0) - self.nitems_read(0) < _SHORT_CALL
        self._gave_way = paced and not self._gave_way and give_way(_GIVEN_WAY)
        return self._gave_way or super().held()

    def needs(self) -> list[int]:
        """A long call shows that the source runs free. The next waits for more than the half that a guard copies."""
        return [count * self._least for count in super().needs()]

    def take(self, inputs: list[Array]) -> list[int]:
        with self._lock:
            encoder, silence, waiting = self.encoder, self._silence, min(map(len, inputs))
            window = math.ceil(self.output.sender.window.size * encoder.settings.samp_rate)
            wanted = min(encoder.chunk, window, largest_buffer(len(inputs)) // 2)
            count = max(0, min(wanted - self._gathering.count, waiting))
            if count and silence.arrived(count):
                outcome = "What is held is now released that often, at some cost in accuracy. "
                self._report_stall("stops", silence.capacity, outcome)
            samples = inputs[0][:count] if len(inputs) == 1 else np.stack([port[:count] for port in inputs], axis=1)
            hurried = wanted > self._queued and not silence.full
            gathering = self._gathering.add(samples, self._tags(count), wanted * hurried)
            if not gathering:
                self._encode()
            if count:
                silence.restart()
                if self._flushing:
                    silence.deadline = min(silence.deadline, time.monotonic() + _LOOK)
            if silence.full and count == waiting:
                self._release()
            elif not gathering and time.monotonic() >= silence.deadline:
                self._time_out()
            self.deadline = self._gathering.deadline if gathering else silence.deadline
            long = self._patient and count >= self._queued // 2 - 1
            self._least = min(wanted, self._queued * 3 // 4) if long else 1
            self.deadline = min(self.deadline, time.monotonic() + _REFILL) if long else self.deadline
            self.wake_every(_REFILL if long else PAUSE if gathering else self._look)
        return [count] * len(inputs)

    def _release(self, after: int = 0, burst: bool = False) -> None:
        """`after` is the samples of this call that are still to come."""
        self._add(self.encoder.release(burst))
        self._silence.held = after
        self._silence.deadline = time.monotonic() + _LOOK if self._flushing else math.inf

    def _time_out(self) -> None:
        silence = self._silence
        if self._flushing:
            self._flushing = False
            self._release()
        elif self._idle_timeout is not None:
            silence.expired(self._chain_delay())
            self._release()
        elif silence.looks_like_stall(self._chain_delay()):
            self._report_stall("has stopped", silence.held, "With an idle_timeout it would go on. ")
        silence.deadline = math.inf

    def _report_stall(self, what: str, room: float, outcome: str) -> None:
        if not self._stall_reported:
            self._stall_reported, delay = True, self._chain_delay()
            self.warn(
                f"the input {what} when {room} samples are held back. That is a stall at a join: a stock block waits "
                f"for the reconstruction, and the buffer where the stream branches cannot hold the chain's delay of "
                f"up to {delay:.0f} samples. {outcome}To avoid it, branch right at the encoder's input, set Min "
                f"Output Buffer to {1 << int(1.1 * delay).bit_length()} on the block where the stream branches, or "
                f"set max_delay to {rounded(0.9 * room / self.encoder.settings.samp_rate, -1, 2):g}"
            )

    def _encode(self) -> None:
        """Encode all that has been taken."""
        encoder, first = self.encoder, self.encoder.samples
        samples, tags = self._gathering.drain()
        for place, key, port, tag in tags:
            value = source_value(key, tag.value)
            if value is not None or first + place >= self._frequencies.due:
                self._feed(samples, first, first + place)
            if value is None:
                self._pass_on(first + place, key, tag)
            elif key == "rx_freq":
                self._frequencies.tune(encoder, port, value)
            else:
                if key == "rx_time":
                    self._add(encoder.set_time(*value))
                else:
                    under = samples[place:] if samples.ndim == 1 else samples[place:, port]
                    value = self._rates.rate(value, self._typed["samp_rate"], str(tag.srcid) == signature(under))
                    self._set_rate(value, "an rx_rate tag")
                encoder.add_tag(key, value)
        self._feed(samples, first, first + len(samples))
        if (encoder.overloads and not self._reported[0]) or (encoder.invalid and not self._reported[1]):
            self._report()
        if not self._band_reported and len(samples) and encoder.out_of_band > _OUTSIDE:
            self._report_band(samples)

    def _feed(self, samples: Array, first: int, stop: int) -> None:
        """Encode up to sample `stop`, and release at the end of each burst. `samples` begin at `first`."""
        encoder, ends = self.encoder, self._burst_ends
        while True:
            until = int(max(encoder.samples, min(stop, self._frequencies.due, ends[0][0] if ends else stop)))
            piece = samples[encoder.samples - first : until - first]
            for batch in encoder.process_batches(piece) if len(piece) else ():
                for part in [batch] if self._layout["frame_length"] is None else map(Batch.of, batch):
                    self.output.add(part)
            if ends and ends[0][0] <= until:
                self._release(first + len(samples) - until, burst=heapq.heappop(ends)[1])
            elif self._frequencies.due <= until:
                self._frequencies.repeat(encoder)
            else:
                return

    def _tags(self, count: int) -> list[InputTag]:
        """Tags of all inputs. On one sample the rate comes first, because the time depends on it.

        The inputs share one clock, so the first of them to tag a sample with a time, a rate or a burst holds.
        """
        tags, said = [], set()
        shared = ("rx_rate", "rx_time", "tx_sob", "tx_eob", _LENGTH_KEY, self._burst_tag)
        for port in range(len(self.guards)):
            for place, tag in self.tags_in(port, count):
                key = pmt.write_string(tag.key)
                if key not in shared or (place, key) not in said:
                    tags.append((place, key, port, tag))
                    said.add((place, key))
        return sorted(tags, key=lambda entry: (entry[0], entry[1] != "rx_rate"))

    def _pass_on(self, offset: int, key: str, tag: Any) -> None:
        if pmt.eq(tag.key, FRAME_KEY):
            raise SettingsError("its input is intervals, which are encoded already; connect samples")
        if key in _SOURCE_KEYS:
            self.warn(f"the {key} tag {tag.value} is malformed; it is passed on and not heeded", key)
        try:
            stored = store_tag(tag)
        except (RuntimeError, ValueError, TypeError):
            self.warn(f"the tag {key} holds a value that pmt cannot serialize, and is dropped", "unserializable")
            return
        length = 1 if key == "tx_eob" and not pmt.is_false(tag.value) else 0
        if key in (self._burst_tag, _LENGTH_KEY) and key != "tx_eob":
            if isinstance(value := number(tag.value), int) and 0 < value < 1 << 53:
                stored["length"], length = value, value * (key == self._burst_tag)
            elif key == self._burst_tag:
                self.warn(f"the {key} tag holds {tag.value}, which is no length, so it ends no burst", "length")
        if length:
            heapq.heappush(self._burst_ends, (offset + length, True))
        self.encoder.add_tag(key, stored, offset)

    def _set_rate(self, rate: float, cause: str, quiet: bool = False) -> None:
        before = self.encoder.settings
        self._add(self.encoder.set_samp_rate(rate))
        after = self.encoder.settings
        narrowed = after.bandwidth < before.bandwidth if quiet else after.bandwidth != before.bandwidth
        if narrowed or (not quiet and abs(after.samp_rate / before.samp_rate - 1) > 1e-6):
            band = f", and the bandwidth to {after.bandwidth:g} Hz" * narrowed
            hint = '; if samp_rate was right, set rate_tags to "scale"' * (
                self._rate_tags == "auto" and not quiet and not self.encoder.samples
            )
            self.warn(f"{cause} changes the rate from {before.samp_rate:g} to {rate:g} Hz{band}{hint}", "rate")

    def _report_band(self, samples: Array) -> None:
        settings, share = self.encoder.settings, self.encoder.out_of_band
        if np.median(np.abs(samples[:256].real - settings.offset)) > _AUDIBLE * settings.peak or share > 0.995:
            self._band_reported = True
            fate = "is lost or aliased, as there is no filter" if settings.no_filter else "is filtered away"
            self.warn(
                f"{share:.0%} of the input's energy lies outside the bandwidth of "
                f"{with_unit(settings.bandwidth, 'Hz')}, and {fate}; if it is wanted, raise the bandwidth"
            )

    def _report(self) -> None:
        encoder = self.encoder
        if encoder.overloads > self._reported[0]:
            peak = encoder.settings.peak
            self.warn(
                f"{encoder.overloads} samples so far were clipped at the peak of {peak:g}; raise it or use auto_gain"
            )
        if encoder.invalid > self._reported[1]:
            self.warn(f"{encoder.invalid} samples so far were NaN, infinite or over 1e30, and were taken as zero")
        self._reported = encoder.overloads, encoder.invalid

    def finish(self) -> None:
        with self._lock:
            self._encode()
            self._add(self.encoder.flush())

    def pause(self) -> None:
        self._report()
