"""The reconstructor: frames to samples, on the time axis of the input."""

import heapq
from fractions import Fraction
from typing import Any

import numpy as np

from temquant._core.batch import ANCHOR, COUNT, SPAN, Batch, follows
from temquant._core.buffers import SLACK, Array, Floats
from temquant._core.checks import as_batch, mind_the_spans
from temquant._core.frame import GAP_TAG, JOIN_TAG, MAX_GAP, MAX_SPAN, TICKS, Clock, Frame, Stream, Tag
from temquant._core.settings import ACCURACIES, MAX_OVERSAMPLING, EncoderSettings
from temquant._core.threads import each
from temquant._core.validation import one_of, positive, whole
from temquant._decode.design import Design, design, is_coarse
from temquant._decode.order import Order
from temquant._decode.segment import Segment
from temquant._decode.solver import Frames
from temquant._decode.timeline import Timeline, rate_ratio
from temquant._decode.track import Track, Zeros
from temquant._quantize import event_times
from temquant.errors import FormatError, SettingsError

_MISSING = (4096, 16)
"""Frames that may be missing from the slots that arrive: at first, and for each frame that does. Each costs time."""
_SPARSE = (4, 4096)
"""A frame is no machine's if its intervals average this many times the longest, and add up to that many of them."""
_THREADED = 1 << 14
"""Samples. From here on, channels are rebuilt side by side."""
_ONE = np.ones(1)


class Reconstructor:
    """Rebuilds samples from frames: `push` frames in, `read` samples out, and `flush` at the end.

    N samples into the encoder give N out, each where it went in, or the same span at `output_rate`.
    Frames that are lost leave zeros and a `tem_gap` tag; repeated and late frames are dropped and counted.

    Parameters
    ----------
    output_rate : float, optional
        In Hz, at least twice the bandwidth. The default is the encoder's rate.
    accuracy : {"fast", "balanced", "best"}
        The floor under the quantizer's error, against speed and delay. `max_delay` may overrule it.
    first_sample : int, optional
        The input sample at which the output begins. The default is that of the first frame to arrive.
    max_gap : int
        The most samples of a gap, over all channels, to fill with zeros.
    rejoin : bool
        After a longer gap, go on without zeros. Otherwise the frame after it is refused.
    denoise : bool
        Take out the quantizer's noise where the signal is weak, with a Wiener filter. It adds delay.

    Attributes
    ----------
    first_sample : int or None
        The input sample at which the output begins. Known once a frame has arrived.
    position : int
        The number of the next output sample.
    discarded : int
        Frames that came twice, or too late.
    latest : Frame or None
        The last frame that was taken.

    Raises
    ------
    SettingsError
        If a parameter is out of range.
    """

    def __init__(
        self,
        *,
        output_rate: float | None = None,
        accuracy: str = "balanced",
        first_sample: int | None = None,
        max_gap: int = MAX_GAP,
        rejoin: bool = True,
        denoise: bool = False,
    ) -> None:
        self._output_rate = None if output_rate is None else positive("output_rate", output_rate)
        self._accuracy, self._denoise = one_of("accuracy", accuracy, ACCURACIES), bool(denoise)
        self._skipping = self._coarse = False
        self._max_gap, self._rejoin = whole("max_gap", max_gap, 0, 1 << 62), rejoin
        self.first_sample = None if first_sample is None else whole("first_sample", first_sample, 0, 1 << 62)
        self.position = self.discarded = 0
        self.latest: Frame | None = None
        self._tracks: list[Track] = []
        self._slowest = 0  # the track that last held the output up
        self._timeline = Timeline(0, 0, Fraction(1))
        self._tags: list[tuple[int, int, Tag]] = []
        self._tag_count = 0
        self._order = Order()
        self._credit = _MISSING[0]

    @property
    def delay(self) -> float:
        """Seconds of later events that each sample waits for. Known once a frame has arrived."""
        if self.latest is None:
            return 0.0
        return self._design(self.latest.settings).delay / self.latest.settings.samp_rate

    @property
    def available(self) -> int:
        """Samples that `read` can give now."""
        if not self._tracks or self._tracks[self._slowest].ready <= self.position:
            return 0
        ready, self._slowest = min((track.ready, -track.channel) for track in self._tracks)
        self._slowest *= -1
        return max(0, ready - self.position)

    def push(self, frame: Frame | Batch) -> None:
        """Take a frame.

        Parameters
        ----------
        frame : Frame
            Of intervals or codewords.

        Raises
        ------
        FormatError
            If the frame cannot be decoded. It then counts as lost.
        SettingsError
            If the output rate does not suit its bandwidth.
        """
        batch = frame if isinstance(frame, Batch) else mind_the_spans(as_batch(frame))
        goes_on = self._goes_on(batch)
        if len(batch) == 1 and not goes_on:
            self._push_one(batch)
            return
        # The first slot is taken with all care. The rest goes on from it, unless something is amiss.
        count = batch.first.stream.channels
        if not goes_on:
            for index in range(min(count, len(batch))):
                self._push_one(Batch.of(batch.frame(index)))
            if len(batch) <= count:
                return
            batch = batch.rest(count)
            goes_on = self._goes_on(batch)
        try:
            events = self._events(batch) if goes_on else None
        except FormatError:
            events = None
        if events is None:
            self._push_each(batch)
            return
        for row in range(min(count, len(batch))):
            self._add(batch, row, *events)
        self.latest, self._credit = batch.frame(-1), self._credit + _MISSING[1] * len(batch)
        self._order.remember(self.latest, forget=False)

    def skip(self) -> None:
        """Frames were dropped on purpose: go on from the next without zeros. :meta private:"""
        self._skipping = self.latest is not None

    def _push_each(self, batch: Batch) -> None:
        """A frame that is refused costs only itself."""
        refusal = None
        for frame in batch:
            try:
                self._push_one(Batch.of(frame))
            except FormatError as error:
                refusal = refusal or error
        if refusal:
            raise refusal

    def _goes_on(self, batch: Batch) -> bool:
        """Whether a batch is the very next of the stream, with nothing changed."""
        first, latest = batch.first, self.latest
        if latest is None or self._skipping or not follows(first, latest):
            return False
        anchors = batch.table[: len(self._tracks), ANCHOR].tolist()
        segments = (self._tracks[(first.channel + row) % len(self._tracks)].open for row in range(len(anchors)))
        return all(s and s.end == first.anchor + anchor for s, anchor in zip(segments, anchors, strict=True))

    def _events(self, batch: Batch) -> tuple[Floats, Floats]:
        settings = batch.first.settings
        longest = max(settings.longest_interval, settings.nyquist_interval) * settings.samp_rate * TICKS
        spans, counts = batch.table[:, SPAN], batch.table[:, COUNT]
        if spans.max() > longest * _SPARSE[1] and (spans > longest * np.maximum(_SPARSE[0] * counts, _SPARSE[1])).any():
            raise FormatError(f"its events lie over {_SPARSE[0]} times as far apart as its machine can fire them")
        return event_times(batch)

    def _add(self, batch: Batch, row: int, times: Floats, noise: Floats) -> None:
        """Give the frames of one channel, from that row on, to its open segment."""
        first, count = batch.first, len(self._tracks)
        track, table = self._tracks[(first.channel + row) % count], np.ascontiguousarray(batch.table[row::count])
        places = batch.table[:, COUNT].cumsum()[row::count] - table[:, COUNT]
        frames = Frames(table.ravel(), places, times, noise, first.gain_per_interval() if first.gains else _ONE)
        assert track.open
        end = first.anchor + int(table[-1, ANCHOR]) + int(table[-1, SPAN])
        chosen = design(first.settings, self._accuracy, self._denoise, track.open.design.coarse)
        track.open.add(frames, first.anchor, end, chosen)
        track.number = first.number + (first.channel + row) // count + len(table) - 1

    def _push_one(self, batch: Batch) -> None:
        frame = batch.first
        self._check(frame)
        events = self._events(batch) if len(frame.values) else None
        order = self._order.judge(frame, self.latest)
        if order == "stale":
            self.discarded += 1
            return
        gap = self._gap_before(frame)
        too_far = gap * frame.stream.channels > self._max_gap
        if self._skipping:
            too_far, self._skipping = gap > 0, False
        elif too_far and not self._rejoin:
            raise FormatError(
                f"it claims a gap of {gap:.0f} samples, over the limit of {self._max_gap // frame.stream.channels}; "
                "if the gap is real, raise max_gap"
            )
        self._credit += _MISSING[1]
        if self.latest is not None and (order == "new" or too_far or gap < 0 or frame.number != self.latest.number):
            self._end_slot()
        self._order.remember(frame, forget=order == "new")
        if too_far and self.latest is None:
            self.first_sample = None
        if order == "new" or too_far or gap < 0:
            self._join(frame)
        elif self._step(frame.settings) != self._timeline.step:
            for track in self._tracks:  # a segment knows one timeline only
                track.close()
            sample = frame.anchor // TICKS if frame.start is None else frame.start
            self._timeline = Timeline(sample, self.output_index(sample), self._step(frame.settings))
        self._catch_up(frame)
        track = self._tracks[frame.channel]
        track.number, self.latest = frame.number, frame
        if events is not None:  # a finer design serves coarse frames too, and changing it would leave a seam
            self._coarse = is_coarse(frame) and (track.open is None or track.open.design.coarse)
        for tag in frame.tags:
            self._carry(tag, frame.settings.samp_rate, frame.stop)
        if events is not None:
            self._open_segment(track, frame)
            self._add(batch, 0, *events)
        if frame.stop is not None:
            if segment := track.open:
                reach = self._timeline.first_from(segment.end + segment.design.reach)
                track.close(min(self.output_index(frame.stop), reach))
            self._fill(track, self.output_index(frame.stop))

    def _end_slot(self) -> None:
        """Closing a slot takes time for each channel, so a few bytes must not be able to claim many."""
        if self._credit < len(self._tracks):
            raise FormatError(
                f"the stream claims {len(self._tracks)} channels, and nearly all their frames are missing"
            )
        self._credit -= len(self._tracks)

    def flush(self) -> None:
        """No more frames will come: make all that is known available, at full length.

        Raises
        ------
        FormatError
            If nearly all of the stream's channels never had a frame.
        """
        self._end_slot()
        self._credit += len(self._tracks)
        for track in self._tracks:
            track.close()
        end = max((track.end for track in self._tracks), default=0)
        if self.latest is not None:
            length = self.latest.stop if self.latest.final else self.latest.stream.length
            if length is not None and (self.output_index(length) - end) * len(self._tracks) <= self._max_gap:
                end = self.output_index(length)
        for track in self._tracks:
            self._fill(track, end)

    def read(self, most: int | None = None) -> Array:
        """The next samples.

        Parameters
        ----------
        most : int, optional
            Samples to give at most. The default is all that are `available`.

        Returns
        -------
        array
            float64 or complex128, of shape (n,), or (n, channels) if there are several.

        Raises
        ------
        SettingsError
            If `most` is not a whole number from 0 up.
        """
        count = self.available if most is None else min(whole("most", most, 0, 1 << 62), self.available)
        rows = np.empty((len(self._tracks) or 1, count + SLACK))
        self.read_into([row[:count] for row in rows], spare=True)
        samples = rows[:, :count].T
        if self.latest is not None and self.latest.stream.iq:
            samples = np.ascontiguousarray(samples).view(np.complex128)
        return samples[:, 0] if samples.shape[1] == 1 else samples

    def read_into(self, rows: list[Array], spare: bool = False) -> None:
        """Fill a float array for each real channel, at most `available` long. :meta private:

        With `spare`, the caller vouches for `SLACK` values after each that may be spoilt, which saves a copy.
        """
        count = len(rows[0])
        if count > self.available or any(row.shape != (count,) for row in rows) or len(rows) < len(self._tracks):
            raise SettingsError(f"give {len(self._tracks)} flat arrays of at most {self.available} samples")

        def read(track: Track) -> None:
            row = rows[track.channel]
            direct = row.dtype in (np.float32, np.float64) and row.flags.c_contiguous and row.flags.writeable
            bulk = (count if spare else max(count - SLACK, 0)) if direct else 0
            track.read(row[:bulk])
            if bulk < count:
                track.read(rest := np.empty(count - bulk + SLACK)[: count - bulk])
                row[bulk:] = rest

        each(read, self._tracks, worthwhile=count >= _THREADED)
        self.position += count

    def output_index(self, sample: int) -> int:
        """The first output at or after an input sample. :meta private:"""
        return self._timeline.first_from(sample * TICKS)

    def input_index(self, output: int) -> int:
        """The last input sample at or before an output. :meta private:"""
        return self._timeline.ticks(output) // TICKS

    def take_tags(self) -> list[Tag]:
        """The tags of the samples read so far.

        Returns
        -------
        list of Tag
            Each has `sample` (its number in the output), `key` and `value`.
        """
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

    def _design(self, settings: EncoderSettings) -> Design:
        return design(settings, self._accuracy, self._denoise, self._coarse)

    def _step(self, settings: EncoderSettings) -> Fraction:
        return rate_ratio(settings.samp_rate, self._output_rate or settings.samp_rate)

    def _join(self, frame: Frame) -> None:
        """Go on from this frame without filling in what came before it."""
        sample = -(-frame.anchor // TICKS) if frame.start is None else frame.start
        if self.latest is None:
            self._tracks = [Track(channel, 0) for channel in range(frame.stream.channels)]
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

    def _carry(self, tag: Tag, samp_rate: float, stop: int | None = None) -> None:
        """Put a tag on the first output at or after its input sample, and make its value true there.

        The end of a burst goes on the burst's last output, and so does a tag that would fall past `stop`.
        """
        output, value = self.output_index(tag.sample), tag.value
        if tag.key == "tx_eob":
            output = self.output_index(tag.sample + 1) - 1
        elif stop is not None and tag.sample < stop:
            output = min(output, self.output_index(stop) - 1)
        later = Fraction(self._timeline.ticks(output) - tag.sample * TICKS, TICKS)
        match tag.key, value:
            case "rx_time", [int(seconds), float(fraction)] if later and 0 <= fraction < 1:
                time = Clock(0, seconds, fraction).time + later / Fraction(samp_rate)
                value = list(Clock.reading(0, time)[1:])
            case _, {"pmt": str(), "length": int(length)} if 0 <= length < 1 << 62:
                value = value | {"length": self.output_index(tag.sample + length) - self.output_index(tag.sample)}
            case "tem_gap", _ if not _is_gap(value):
                value = {"cause": "restart", "samples": 0}
        self._add_tag(output, tag.key, value)

    def _catch_up(self, frame: Frame) -> None:
        """A slot's frames arrive together, so a channel that missed the slot before has lost it."""
        if self.latest is not None and frame.number == self.latest.number:
            return
        for track in self._tracks:
            if track.number < frame.number - 1 and track.channel != frame.channel:
                track.close()
                # Its next anchor lies up to one interval before the slot begins.
                self._fill(track, self._timeline.first_from(frame.anchor - self._design(frame.settings).reach))

    def _open_segment(self, track: Track, frame: Frame) -> None:
        """Unless the frame goes on from the track's last."""
        segment, chosen, offset = track.open, self._design(frame.settings), frame.settings.offset
        same = segment and (segment.design.grid, segment.offset, segment.end) == (chosen.grid, offset, frame.anchor)
        if same and frame.start is None:
            return
        track.close()
        begin = frame.anchor
        if frame.start is not None or frame.fired:
            opens = self._timeline.ticks(track.end) if frame.start is None else frame.start * TICKS
            begin = max(opens, begin - chosen.reach)
        if self._fill(track, self._timeline.first_from(begin)) and not frame.channel:
            self._repeat_source_tags(frame, -(-begin // TICKS))
        # Before the first event, a filter continues the signal. Without one, the fit itself must begin earlier.
        origin = frame.anchor if chosen.taps else min(begin, frame.anchor)
        track.pieces.append(Segment(chosen, origin, offset, self._timeline, track.end))

    def _fill(self, track: Track, stop: int) -> bool:
        """Zeros up to `stop`, if the track ends before that."""
        if stop <= track.end:
            return False
        if (stop - track.end) * len(self._tracks) > 2 * self._max_gap + MAX_SPAN and not self._rejoin:
            raise FormatError(
                f"channel {track.channel} lacks {stop - track.end} samples; if that is real, raise max_gap"
            )
        self._add_tag(track.end, GAP_TAG, {"cause": "lost", "samples": stop - track.end, "channel": track.channel})
        track.pieces.append(Zeros(track.end, stop))
        track.end = stop
        return True

    def _add_tag(self, output: int, key: str, value: Any) -> None:
        output = max(output, self.position)
        self._tag_count += 1
        heapq.heappush(self._tags, (output, self._tag_count, Tag(output, key, value)))


def _is_gap(value: Any) -> bool:
    """Whether a `tem_gap` tag from a frame holds what an encoder writes."""
    return isinstance(value, dict) and all(
        type(v) is int and abs(v) < 1 << 62 for n, v in value.items() if n != "cause"
    )


def _layout(stream: Stream) -> str:
    return f"{stream.channels // 2} complex channel(s)" if stream.iq else f"{stream.channels} real channel(s)"


def describe_gap(tag: Tag) -> str:
    match tag.value:
        case {"cause": "lost", "samples": count, "channel": channel}:
            return f"frames are missing: {count} samples of channel {channel} from sample {tag.sample} on are zeros"
        case {"cause": "overflow", "samples": count}:
            return f"the source's clock jumps by {count} samples at sample {tag.sample}"
    return f"the stream starts again at sample {tag.sample}"
