"""The reconstructor: frames to samples, on the time axis of the input."""

import heapq
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from temquant._core.buffers import SLACK, Array
from temquant._core.frame import GAP_TAG, JOIN_TAG, MAX_GAP, MAX_SPAN, TICKS, Clock, Frame, Stream, Tag
from temquant._core.settings import ACCURACIES, MAX_OVERSAMPLING, EncoderSettings
from temquant._core.validation import expect, one_of, positive
from temquant._decode.segment import Segment, Timeline, design
from temquant._quantize import event_times
from temquant.errors import FormatError, SettingsError

_REMEMBERED = 4096
"""Frames that are recognized if they come again."""
_OPENING = 3
"""Slots. A first frame that comes later than this is that of another stream."""
_MOST_LATE = 64
"""Slots. A frame that is further behind, and not remembered, means that the sender has started again."""


@dataclass
class _Zeros:
    position: int
    ready: int
    closed: bool = True


@dataclass
class _Track:
    """One channel's output: segments, and zeros between them. All but the last are closed."""

    channel: int
    end: int
    """Where the closed pieces end."""
    pieces: deque[Segment | _Zeros] = field(default_factory=deque)
    number: int = -1
    """Of its latest frame."""

    @property
    def open(self) -> Segment | None:
        last = self.pieces[-1] if self.pieces else None
        return last if isinstance(last, Segment) and not last.closed else None

    @property
    def ready(self) -> int:
        return self.open.ready if self.open else self.end

    def close(self, stop: int | None = None) -> None:
        if segment := self.open:
            segment.close(segment.timeline.first_from(segment.end) if stop is None else stop)
            self.end = segment.ready

    def read(self, out: Array) -> None:
        done = 0
        while done < len(out):
            piece = self.pieces[0]
            count = min(len(out) - done, piece.ready - piece.position)
            if isinstance(piece, Segment):
                piece.read(out[done : done + count])
            else:
                out[done : done + count] = 0
                piece.position += count
            done += count
            if piece.closed and piece.position == piece.ready:
                self.pieces.popleft()


class Reconstructor:
    """Rebuilds samples from frames: `push` frames in, `read` samples out, and `flush` at the end.

    N samples into the encoder give N out, each where it went in, or the same span at `output_rate`.
    Output begins with the first frame that arrives, or at input sample `first_sample` if that is given.
    Frames that are lost leave zeros and a `tem_gap` tag; repeated and late frames are dropped and counted.
    After a gap of more than `max_gap` samples, the output goes on without zeros if `rejoin` allows it;
    otherwise the frame is refused.
    """

    def __init__(
        self,
        *,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        first_sample: int | None = None,
        max_gap: int = MAX_GAP,
        rejoin: bool = True,
    ) -> None:
        self._output_rate = None if output_rate is None else positive("output_rate", output_rate)
        self._accuracy = one_of("accuracy", accuracy, ACCURACIES)
        self._max_gap, self._rejoin = max_gap, rejoin
        self.first_sample = first_sample
        """The input sample at which the output begins. Known once a frame has arrived."""
        self.position = 0
        """The number of the next output sample."""
        self.discarded = 0
        """Frames that came twice, or too late."""
        self.latest: Frame | None = None
        self._tracks: list[_Track] = []
        self._timeline = Timeline(0, 0, Fraction(1))
        self._tags: list[tuple[int, int, Tag]] = []
        self._tag_count = 0
        self._seen: OrderedDict[tuple[int, int], int] = OrderedDict()

    @property
    def delay(self) -> float:
        """Seconds of later events that each sample waits for. Known once a frame has arrived."""
        if self.latest is None:
            return 0.0
        return design(self.latest.settings, self._accuracy).delay / self.latest.settings.samp_rate

    @property
    def available(self) -> int:
        """Samples that `read` can give now."""
        return max(0, min((track.ready for track in self._tracks), default=0) - self.position)

    def push(self, frame: Frame) -> None:
        """Take a frame. One that cannot be decoded raises a FormatError, and then counts as lost."""
        self._check(expect("the frame", frame, Frame))
        events = event_times(frame) if len(frame.values) else None
        order = self._order(frame)
        if order == "stale":
            self.discarded += 1
            return
        gap = self._gap_before(frame)
        too_far = gap * frame.stream.channels > self._max_gap
        if too_far and not self._rejoin:
            raise FormatError(
                f"it claims a gap of {gap:.0f} samples, over the limit of {self._max_gap // frame.stream.channels}; "
                "if the gap is real, raise max_gap"
            )
        self._remember(frame, forget=order == "new")
        if too_far and self.latest is None:
            self.first_sample = None
        if order == "new" or too_far or gap < 0:
            self._join(frame)
        elif self._step(frame.settings) != self._timeline.step:
            for track in self._tracks:  # a segment knows one timeline only
                track.close()
            sample = frame.anchor // TICKS if frame.start is None else frame.start
            self._timeline = Timeline(sample, self._output(sample), self._step(frame.settings))
        self._catch_up(frame)
        track = self._tracks[frame.channel]
        track.number, self.latest = frame.number, frame
        for tag in frame.tags:
            self._carry(tag, frame.settings.samp_rate)
        if events is not None:
            self._segment_for(track, frame).add(frame, *events)
        if frame.stop is not None:
            if segment := track.open:
                reach = self._timeline.first_from(segment.end + segment.design.reach)
                track.close(min(self._output(frame.stop), reach))
            self._fill(track, self._output(frame.stop))

    def flush(self) -> None:
        """No more frames will come: make all that is known available, at full length."""
        for track in self._tracks:
            track.close()
        end = max((track.end for track in self._tracks), default=0)
        if self.latest is not None:
            length = self.latest.stop if self.latest.final else self.latest.stream.length
            if length is not None and (self._output(length) - end) * len(self._tracks) <= self._max_gap:
                end = self._output(length)
        for track in self._tracks:
            self._fill(track, end)

    def read(self, most: int | None = None) -> Array:
        """The next samples, of shape (n,), or (n, channels) if there are several. float64 or complex128."""
        count = self.available if most is None else min(most, self.available)
        rows = np.empty((len(self._tracks) or 1, count + SLACK))
        self.read_into([row[:count] for row in rows])
        samples = rows[:, :count].T
        if self.latest is not None and self.latest.stream.iq:
            samples = np.ascontiguousarray(samples).view(np.complex128)
        return samples[:, 0] if samples.shape[1] == 1 else samples

    def read_into(self, rows: list[Array]) -> None:
        """Fill an array for each real channel, at most `available` long. `SLACK` values after each are spoilt."""
        for track, row in zip(self._tracks, rows, strict=False):
            track.read(row)
        self.position += len(rows[0])

    def take_tags(self) -> list[Tag]:
        """The tags of the samples read so far, numbered as output samples."""
        tags = []
        while self._tags and self._tags[0][0] < self.position:
            tags.append(heapq.heappop(self._tags)[2])
        return tags

    def _check(self, frame: Frame) -> None:
        if self._output_rate is not None and self._output_rate < 2 * frame.settings.bandwidth * (1 - 1e-9):
            raise SettingsError(
                f"output rate {self._output_rate:g} Hz would alias a bandwidth of {frame.settings.bandwidth:g} Hz; "
                f"use {2 * frame.settings.bandwidth:g} or more"
            )
        if self._output_rate is not None and self._output_rate > 2 * MAX_OVERSAMPLING * frame.settings.bandwidth:
            raise SettingsError(
                f"output rate {self._output_rate:g} Hz is too high for a bandwidth of {frame.settings.bandwidth:g} Hz; "
                f"use {2 * MAX_OVERSAMPLING * frame.settings.bandwidth:g} or less"
            )
        if self.latest is not None and _layout(frame.stream) != _layout(self.latest.stream):
            raise FormatError(
                f"a frame of {_layout(frame.stream)} arrived in a stream of {_layout(self.latest.stream)}"
            )

    def _order(self, frame: Frame) -> str:
        """Whether a frame is "next" in its stream, "stale", or from a "new" stream."""
        key, latest = (frame.number, frame.channel), self.latest
        if latest is None or (key == (0, 0) and latest.final and latest.number):
            return "new"
        if key > (latest.number, latest.channel):
            return "next"
        if key in self._seen:
            return "stale" if self._seen[key] == _fingerprint(frame) else "new"
        return "stale" if latest.number - frame.number <= (_MOST_LATE if frame.number else _OPENING) else "new"

    def _remember(self, frame: Frame, forget: bool) -> None:
        if forget:
            self._seen.clear()
        self._seen[frame.number, frame.channel] = _fingerprint(frame)
        if len(self._seen) > max(_REMEMBERED, 2 * frame.stream.channels):
            self._seen.popitem(last=False)

    def _gap_before(self, frame: Frame) -> float:
        """Output samples between a channel's last event and this frame; negative if time ran backwards."""
        begin = frame.anchor if frame.start is None else frame.start * TICKS
        if self.latest is None:
            return 0 if self.first_sample is None else begin / TICKS - self.first_sample
        track = self._tracks[frame.channel]
        if track.open:
            return (begin - track.open.end) / TICKS / float(self._timeline.step)
        gap = self._timeline.first_from(begin) - track.end
        return max(gap, 0) if frame.start is None else gap

    def _step(self, settings: EncoderSettings) -> Fraction:
        return _ratio(settings.samp_rate, self._output_rate or settings.samp_rate)

    def _output(self, sample: int) -> int:
        return self._timeline.first_from(sample * TICKS)

    def _join(self, frame: Frame) -> None:
        """Go on from this frame without filling in what came before it."""
        sample = -(-frame.anchor // TICKS) if frame.start is None else frame.start
        if self.latest is None:
            self._tracks = [_Track(channel, 0) for channel in range(frame.stream.channels)]
            sample = self.first_sample = sample if self.first_sample is None else self.first_sample
        for track in self._tracks:
            track.close()
        output = max(track.end for track in self._tracks)
        for track in self._tracks:
            self._fill(track, output)
            track.number = frame.number - 1
        self._timeline = Timeline(sample, output, self._step(frame.settings))
        if self.latest is not None:
            self._add_tag(output, GAP_TAG, {"cause": "restart", "samples": 0})
        if sample:
            self._add_tag(output, JOIN_TAG, sample)
        if frame.start is None:
            self._repeat_source_tags(frame, sample)

    def _repeat_source_tags(self, frame: Frame, sample: int) -> None:
        """Say again what the source last said, in case its tags were in frames that did not arrive."""
        stream, rate = frame.stream, frame.settings.samp_rate
        if stream.clock is not None:
            self._carry(Tag(sample, "rx_time", list(stream.clock.at(sample, rate)[1:])), rate)
        if stream.frequency is not None:
            self._carry(Tag(sample, "rx_freq", stream.frequency), rate)

    def _carry(self, tag: Tag, samp_rate: float) -> None:
        """Put a tag on the first output at or after its input sample. A time then becomes that output's."""
        output, value = self._output(tag.sample), tag.value
        later = Fraction(self._timeline.ticks(output) - tag.sample * TICKS, TICKS)
        match tag.key, value:
            case "rx_time", [int(seconds), float(fraction)] if later and 0 <= fraction < 1:
                time = Clock(0, seconds, fraction).time + later / Fraction(samp_rate)
                value = list(Clock.reading(0, time)[1:])
        self._add_tag(output, tag.key, value)

    def _catch_up(self, frame: Frame) -> None:
        """A slot's frames arrive together, so a channel that missed the slot before has lost it."""
        if self.latest is not None and frame.number == self.latest.number:
            return
        for track in self._tracks:
            if track.number < frame.number - 1 and track.channel != frame.channel:
                track.close()
                # Its next anchor lies up to one interval before the slot begins.
                self._fill(
                    track, self._timeline.first_from(frame.anchor - design(frame.settings, self._accuracy).reach)
                )

    def _segment_for(self, track: _Track, frame: Frame) -> Segment:
        segment = track.open
        same_grid = segment and segment.design.cell == design(frame.settings, self._accuracy).cell
        if segment and same_grid and segment.end == frame.anchor and frame.start is None:
            return segment
        track.close()
        begin = frame.anchor
        if frame.start is not None:
            begin = max(frame.start * TICKS, begin - design(frame.settings, self._accuracy).reach)
        if self._fill(track, self._timeline.first_from(begin)) and not frame.channel:
            self._repeat_source_tags(frame, -(-begin // TICKS))
        track.pieces.append(segment := Segment(frame, self._accuracy, self._timeline, track.end))
        return segment

    def _fill(self, track: _Track, stop: int) -> bool:
        """Zeros up to `stop`, if the track ends before that."""
        if stop <= track.end:
            return False
        if (stop - track.end) * len(self._tracks) > 2 * self._max_gap + MAX_SPAN and not self._rejoin:
            raise FormatError(
                f"channel {track.channel} lacks {stop - track.end} samples; if that is real, raise max_gap"
            )
        self._add_tag(track.end, GAP_TAG, {"cause": "lost", "samples": stop - track.end, "channel": track.channel})
        track.pieces.append(_Zeros(track.end, stop))
        track.end = stop
        return True

    def _add_tag(self, output: int, key: str, value: Any) -> None:
        output = max(output, self.position)
        self._tag_count += 1
        heapq.heappush(self._tags, (output, self._tag_count, Tag(output, key, value)))


@lru_cache(maxsize=4)
def _ratio(samp_rate: float, output_rate: float) -> Fraction:
    """Of the rates as they are written, so that 0.1 Hz is a tenth."""
    return Fraction(repr(samp_rate)) / Fraction(repr(output_rate))


def _layout(stream: Stream) -> str:
    return f"{stream.channels // 2} complex channel(s)" if stream.iq else f"{stream.channels} real channel(s)"


def describe_gap(tag: Tag) -> str:
    match tag.value:
        case {"cause": "lost", "samples": count, "channel": channel}:
            return f"frames are missing: {count} samples of channel {channel} from sample {tag.sample} on are zeros"
        case {"cause": "overflow", "samples": count}:
            return f"the source's clock jumps by {count} samples at sample {tag.sample}"
    return f"the stream starts again at sample {tag.sample}"


def _fingerprint(frame: Frame) -> int:
    return hash((frame.anchor, frame.span, frame.stop))
