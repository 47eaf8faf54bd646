"""All channels' output on one time axis: where segments begin and end, the zeros between them, and the tags."""

from collections.abc import Iterable
from fractions import Fraction

from temquant._core.buffers import Array
from temquant._core.frame import GAP_TAG, JOIN_TAG, TICKS, Frame, Tag
from temquant._core.threads import each
from temquant._decode.design import DecoderDesign
from temquant._decode.gaps import GapLimit
from temquant._decode.segment import Segment
from temquant._decode.tags import TagQueue, at_output, restart_tag, source_tags
from temquant._decode.timeline import Timeline
from temquant._decode.track import Track, Zeros

_THREADED = 1 << 14
"""Samples. From here on, channels are rebuilt side by side."""


class Output:
    """A track for each real channel, from the first `join` on. `position` is the number of the next output sample."""

    def __init__(self, limit: GapLimit) -> None:
        self.tracks: list[Track] = []
        self.timeline = Timeline(0, 0, Fraction(1))
        self.position = 0
        self._limit, self._tags = limit, TagQueue()
        self._slowest = 0  # the track that last held the output up

    @property
    def available(self) -> int:
        if not self.tracks or self.tracks[self._slowest].ready <= self.position:
            return 0
        slowest = min(reversed(self.tracks), key=lambda track: track.ready)  # of equals, the last to get a frame
        self._slowest = slowest.channel
        return max(0, slowest.ready - self.position)

    def read_into(self, rows: list[Array], spare: bool) -> None:
        """Fill a row for each track. `spare` is as for `Track.read_into`."""
        count = len(rows[0])
        each(lambda track: track.read_into(rows[track.channel], spare), self.tracks, worthwhile=count >= _THREADED)
        self.position += count

    def take_tags(self) -> list[Tag]:
        return self._tags.take(self.position)

    def gap_before(self, frame: Frame) -> float:
        """Output samples between a channel's last event and this frame; negative if time ran backwards."""
        track = self.tracks[frame.channel]
        if track.open:
            return (frame.begin - track.open.end) / TICKS / float(self.timeline.step)
        gap = self.timeline.first_from(frame.begin) - track.end
        return max(gap, 0) if frame.start is None else gap

    def join(self, frame: Frame, sample: int, step: Fraction) -> None:
        """Go on with this frame at an input sample, without filling in what came before it."""
        restart = bool(self.tracks)
        if not restart:
            self.tracks = [Track(channel, 0) for channel in range(frame.stream.channels)]
        output = self._close()
        for track in self.tracks:
            self._fill(track, output)
            track.number = frame.number - 1
        self.timeline = Timeline(sample, output, step)
        if restart:
            self._tag(restart_tag(output))
        if sample:
            self._tag(Tag(output, JOIN_TAG, sample))
        if frame.start is None:
            self.carry(source_tags(frame, sample), frame.settings.samp_rate)

    def change_rate(self, sample: int, step: Fraction) -> None:
        """From an input sample on, `step` of them lie between outputs."""
        self._close()  # a segment knows one timeline only
        self.timeline = Timeline(sample, self.timeline.output_index(sample), step)

    def begin_slot(self, frame: Frame, reach: int) -> None:
        """A slot's frames arrive together, so a channel that missed the slot before this frame's has lost it.

        Its next anchor lies up to one interval before the slot begins, so its zeros stop `reach` ticks short.
        """
        for track in self.tracks:
            if track.number < frame.number - 1 and track.channel != frame.channel:
                track.close()
                self._fill(track, self.timeline.first_from(frame.anchor - reach))

    def open_segment(self, frame: Frame, design: DecoderDesign) -> None:
        """Unless the frame goes on from its track's last."""
        track, offset = self.tracks[frame.channel], frame.settings.offset
        segment = track.open
        same = segment and (segment.design.grid, segment.offset, segment.end) == (design.grid, offset, frame.anchor)
        if same and frame.start is None:
            return
        track.close()
        begin = frame.anchor
        if frame.start is not None or frame.fired:
            opens = self.timeline.ticks(track.end) if frame.start is None else frame.begin
            begin = max(opens, begin - design.reach)
        if self._fill(track, self.timeline.first_from(begin)) and not frame.channel:
            self.carry(source_tags(frame, -(-begin // TICKS)), frame.settings.samp_rate)
        # Before the first event, a filter continues the signal. Without one, the fit itself must begin earlier.
        origin = frame.anchor if design.taps else min(begin + design.shift, frame.anchor)
        track.pieces.append(Segment(design, origin, offset, self.timeline, track.end))

    def end_run(self, channel: int, stop: int) -> None:
        """A channel's samples end before the input sample `stop`."""
        track, end = self.tracks[channel], self.timeline.output_index(stop)
        if segment := track.open:
            track.close(min(end, self.timeline.first_from(segment.end + segment.design.reach)))
        self._fill(track, end)

    def finish(self, length: int | None) -> None:
        """End all tracks together: at `length` input samples, if that is known and not too far."""
        end = self._close()
        if length is not None and self._limit.allows(self.timeline.output_index(length) - end, len(self.tracks)):
            end = self.timeline.output_index(length)
        for track in self.tracks:
            self._fill(track, end)

    def carry(self, tags: Iterable[Tag], samp_rate: float, stop: int | None = None) -> None:
        """Take tags of input samples, in a run that ends before `stop`."""
        for tag in tags:
            self._tag(at_output(tag, self.timeline, samp_rate, stop))

    def _close(self) -> int:
        """Close all segments. Returns where the longest track ends."""
        for track in self.tracks:
            track.close()
        return max((track.end for track in self.tracks), default=0)

    def _fill(self, track: Track, stop: int) -> bool:
        """Zeros up to `stop`, if the track ends before that."""
        if (count := stop - track.end) <= 0:
            return False
        self._limit.check_zeros(count, track.channel, len(self.tracks))
        self._tag(Tag(track.end, GAP_TAG, {"cause": "lost", "samples": count, "channel": track.channel}))
        track.pieces.append(Zeros(track.end, stop))
        track.end = stop
        return True

    def _tag(self, tag: Tag) -> None:
        """One whose sample has been read goes on the next."""
        self._tags.add(tag._replace(sample=max(tag.sample, self.position)))
