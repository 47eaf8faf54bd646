"""Feeds an encoder its samples, and acts on each stream tag at the sample that it marks."""

import heapq
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pmt

from gnuradio.temquant._frames import FRAME_KEY, as_batches
from gnuradio.temquant._log import Warn
from gnuradio.temquant._radio import Frequencies, RateTags, describe_rate_change, signature
from gnuradio.temquant._tags import InputTag, number, source_value, store_tag
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant._encode import Encoder
from temquant.errors import SettingsError

_SOURCE_KEYS = ("rx_rate", "rx_time", "rx_freq")
_LENGTH_KEY = "packet_len"
"""GNU Radio's usual name for a length tag."""
_SHARED_KEYS = ("rx_rate", "rx_time", "tx_sob", "tx_eob", _LENGTH_KEY)


class BlockOptions(NamedTuple):
    """The encoder block's parameters that are no settings of the machine."""

    channels: int = 1
    iq: bool = False
    frame_length: int | None = None
    idle_timeout: float | None = None
    burst_tag: str | None = None
    rate_tags: str = "auto"


def merge_tags(tags: Iterable[InputTag], burst_tag: str | None) -> list[InputTag]:
    """The tags of all inputs, in order. On one sample the rate comes first, because the time depends on it.

    The inputs share one clock, so the first of them to tag a sample with a time, a rate or a burst holds.
    """
    merged, seen = [], set()
    for tag in tags:
        if tag.key not in (*_SHARED_KEYS, burst_tag) or (tag.place, tag.key) not in seen:
            merged.append(tag)
            seen.add((tag.place, tag.key))
    return sorted(merged, key=lambda tag: (tag.place, tag.key != "rx_rate"))


class TaggedInput:
    """Hands the frames that result to `emit`. At the end of a burst, the encoder releases all that it holds."""

    def __init__(self, encoder: Encoder, options: BlockOptions, emit: Callable[[Batch], None], warn: Warn) -> None:
        self._encoder, self._options, self._emit, self._warn = encoder, options, emit, warn
        self._rates = RateTags(options.rate_tags, warn)
        self._frequencies = Frequencies(options.channels)
        self._ends: list[tuple[int, bool]] = []  # a heap: the sample after each burst; False for a flush
        self._released: int | None = None  # the last such sample in this call

    def emit(self, frames: list[Frame]) -> None:
        for batch in as_batches(frames):
            self._emit(batch)

    def flush_at(self, sample: int) -> None:
        """Release once the encoder has had so many samples."""
        heapq.heappush(self._ends, (sample, False))

    def encode(self, samples: Array, tags: list[InputTag], typed_rate: float) -> int | None:
        """If the encoder released on the way, returns the samples that it has had since.

        `typed_rate` is the block's `samp_rate`, which the first `rx_rate` tag is held against.
        """
        encoder, first, self._released = self._encoder, self._encoder.samples, None
        for place, port, key, tag in tags:
            value = source_value(key, tag.value)
            if value is not None or first + place >= self._frequencies.due:
                self._advance(samples, first, first + place)
            if value is None:
                self._pass_on(first + place, key, tag)
            elif key == "rx_freq":
                self._frequencies.tune(encoder, port, value)
            elif key == "rx_time":
                self.emit(encoder.set_time(*value))
                encoder.add_tag(key, value)
            else:
                under = samples[place:] if samples.ndim == 1 else samples[place:, port]
                self._set_rate(self._rates.rate(value, typed_rate, direct=str(tag.srcid) == signature(under)))
        self._advance(samples, first, first + len(samples))
        return None if self._released is None else encoder.samples - self._released

    def _advance(self, samples: Array, first: int, stop: int) -> None:
        """Encode up to sample `stop`, and do on the way what falls due. `samples` begin at `first`."""
        encoder = self._encoder
        while True:
            end = self._ends[0][0] if self._ends else math.inf
            until = int(max(encoder.samples, min(stop, end, self._frequencies.due)))
            self._process(samples[encoder.samples - first : until - first])
            if end <= until:
                _, is_burst = heapq.heappop(self._ends)
                self.emit(encoder.release(is_burst))
                self._released = until
            elif self._frequencies.due <= until:
                self._frequencies.repeat(encoder)
            else:
                return

    def _process(self, samples: Array) -> None:
        if not len(samples):
            return
        for batch in self._encoder.process_batches(samples):
            if self._options.frame_length is None:
                self._emit(batch)
            else:  # each frame of the user's length gets a tag
                for frame in batch:
                    self._emit(Batch.of(frame))

    def _set_rate(self, rate: float) -> None:
        encoder, before = self._encoder, self._encoder.settings
        self.emit(encoder.set_samp_rate(rate))
        after = encoder.settings
        if after.bandwidth != before.bandwidth or abs(after.samp_rate / before.samp_rate - 1) > 1e-6:
            message = f"an rx_rate tag {describe_rate_change(before, after)}"
            if self._rates.policy == "auto" and not encoder.samples:
                message += '; if samp_rate was right, set rate_tags to "scale"'
            self._warn(message, "rate")
        encoder.add_tag("rx_rate", rate)

    def _pass_on(self, sample: int, key: str, tag: Any) -> None:
        """Store a tag in the frames, for the reconstructor to put back."""
        if pmt.eq(tag.key, FRAME_KEY):
            raise SettingsError("its input is intervals, which are encoded already; connect samples")
        if key in _SOURCE_KEYS:
            self._warn(f"the {key} tag {tag.value} is malformed; it is passed on and not heeded", key)
        try:
            stored = store_tag(tag)
        except (RuntimeError, ValueError, TypeError):
            self._warn(f"the tag {key} holds a value that pmt cannot serialize, and is dropped", "unserializable")
            return
        if key == "tx_eob":
            if not pmt.is_false(tag.value):
                heapq.heappush(self._ends, (sample + 1, True))
        elif key in (self._options.burst_tag, _LENGTH_KEY):
            stored |= self._heed_length(sample, key, tag.value)
        self._encoder.add_tag(key, stored, sample)

    def _heed_length(self, sample: int, key: str, value: Any) -> dict[str, int]:
        """Returns what a frame stores of a length tag, so that it can be scaled to another output rate."""
        length, ends_a_burst = number(value), key == self._options.burst_tag
        if not isinstance(length, int) or not 0 < length < 1 << 53:
            if ends_a_burst:
                self._warn(f"the {key} tag holds {value}, which is no length, so it ends no burst", "length")
            return {}
        if ends_a_burst:
            heapq.heappush(self._ends, (sample + length, True))
        return {"length": length}
