"""The reconstructor: frames to samples, on the time axis of the input."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import islice

import numpy as np

from temquant._core.batch import ANCHOR, COUNT, SPAN, Batch
from temquant._core.buffers import SLACK, Array, Floats
from temquant._core.checks import as_batch, mind_the_spans
from temquant._core.frame import MAX_GAP, TICKS, Frame, Stream, Tag
from temquant._core.settings import ACCURACIES, MAX_OVERSAMPLING, EncoderSettings
from temquant._core.validation import one_of, positive, whole
from temquant._decode.design import DecoderDesign, design, is_coarse
from temquant._decode.gaps import GapLimit, SlotBudget
from temquant._decode.order import Arrival, Order
from temquant._decode.output import Output
from temquant._decode.solver import Frames
from temquant._decode.timeline import rate_ratio
from temquant._quantize import event_times
from temquant.errors import FormatError, SettingsError

_SPARSE = (4, 4096)
"""A frame is no machine's if its intervals average this many times the longest, and add up to that many of them."""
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
        self._limit = GapLimit(whole("max_gap", max_gap, 0, 1 << 62), rejoin)
        self.first_sample = None if first_sample is None else whole("first_sample", first_sample, 0, 1 << 62)
        self.discarded = 0
        self._order, self._budget, self._output = Order(), SlotBudget(), Output(self._limit)
        self._skipping = False
        self._coarse = False  # the design for coarse frames is in use

    @property
    def position(self) -> int:
        """:meta private:"""
        return self._output.position

    @property
    def latest(self) -> Frame | None:
        """:meta private:"""
        return self._order.latest

    @property
    def delay(self) -> float:
        """Seconds of later events that each sample waits for. Known once a frame has arrived."""
        if self.latest is None:
            return 0.0
        return self._design(self.latest.settings).delay / self.latest.settings.samp_rate

    @property
    def available(self) -> int:
        """Samples that `read` can give now."""
        return self._output.available

    def push(self, frame: Frame) -> None:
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
        self._push_one(mind_the_spans(as_batch(frame)))

    def push_batch(self, batch: Batch) -> None:
        """As `push` for each frame. One that is refused costs only itself; the first is raised. :meta private:"""
        if len(batch) == 1:
            self._push_one(batch)
        elif not self._extend(batch):
            # Once each channel has had a frame, the rest goes on from those, unless something is amiss.
            channels = batch.first.stream.channels
            refusals = self._push_each(islice(batch, channels))
            if len(batch) > channels and not self._extend(rest := batch.rest(channels)):
                refusals += self._push_each(rest)
            if refusals:
                raise refusals[0]

    def skip(self) -> None:
        """Frames were dropped on purpose: go on from the next without zeros. :meta private:"""
        self._skipping = self.latest is not None

    def flush(self) -> None:
        """No more frames will come: make all that is known available, at full length.

        Raises
        ------
        FormatError
            If nearly all of the stream's channels never had a frame.
        """
        if (latest := self.latest) is not None:
            self._budget.check(latest.stream.channels)
            self._output.finish(latest.stop if latest.final else latest.stream.length)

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
        rows = np.empty((len(self._output.tracks) or 1, count + SLACK))
        self.read_into([row[:count] for row in rows], spare=True)
        samples = rows[:, :count].T
        if self.latest is not None and self.latest.stream.iq:
            samples = np.ascontiguousarray(samples).view(np.complex128)
        return samples[:, 0] if samples.shape[1] == 1 else samples

    def read_into(self, rows: list[Array], spare: bool = False) -> None:
        """Fill a float array for each real channel, at most `available` long. :meta private:

        With `spare`, the caller vouches for `SLACK` values after each that may be spoilt, which saves a copy.
        """
        count, channels = len(rows[0]), len(self._output.tracks)
        if count > self.available or any(row.shape != (count,) for row in rows) or len(rows) < channels:
            raise SettingsError(f"give {channels} flat arrays of at most {self.available} samples")
        self._output.read_into(rows, spare)

    def output_index(self, sample: int) -> int:
        """The first output at or after an input sample. :meta private:"""
        return self._output.timeline.output_index(sample)

    def input_index(self, output: int) -> int:
        """The last input sample at or before an output. :meta private:"""
        return self._output.timeline.ticks(output) // TICKS

    def take_tags(self) -> list[Tag]:
        """The tags of the samples read so far.

        Returns
        -------
        list of Tag
            Each has `sample` (its number in the output), `key` and `value`.
        """
        return self._output.take_tags()

    def _push_each(self, frames: Iterable[Frame]) -> list[FormatError]:
        """Returns the refusals."""
        refusals = []
        for frame in frames:
            try:
                self._push_one(Batch.of(frame))
            except FormatError as error:
                refusals.append(error)
        return refusals

    def _extend(self, batch: Batch) -> bool:
        """Take a batch that only lengthens the open segments, as nearly all do. Any other is left alone."""
        first, tracks = batch.first, self._output.tracks
        if self._skipping or not self._order.continues(first):
            return False
        anchors = batch.table[: len(tracks), ANCHOR].tolist()
        for row, anchor in enumerate(anchors):
            segment = tracks[(first.channel + row) % len(tracks)].open
            if segment is None or segment.end != first.anchor + anchor:
                return False
        try:
            events = _events(batch)
        except FormatError:
            return False
        for row in range(len(anchors)):
            self._add(batch, row, *events)
        self._budget.earn(len(batch))
        self._order.take(batch)
        return True

    def _push_one(self, batch: Batch) -> None:
        """Take a batch of one frame, whatever that holds."""
        if self._extend(batch):
            return
        frame, output = batch.first, self._output
        self._check(frame)
        events = _events(batch) if len(frame.values) else None
        arrival = self._order.judge(frame)
        if arrival is Arrival.STALE:
            self.discarded += 1
            return
        self._place(frame, arrival)
        self._order.take(batch, arrival)
        track = output.tracks[frame.channel]
        track.number = frame.number
        output.carry(frame.tags, frame.settings.samp_rate, frame.stop)
        if events is not None:
            # A finer design serves coarse frames too, and changing it would leave a seam.
            self._coarse = is_coarse(frame) and (track.open is None or track.open.design.coarse)
            output.open_segment(frame, self._design(frame.settings))
            self._add(batch, 0, *events)
        if frame.stop is not None:
            output.end_run(frame.channel, frame.stop)

    def _place(self, frame: Frame, arrival: Arrival) -> None:
        """Bring the output's time axis to a frame: across a gap, or by joining the stream anew."""
        output, latest, step = self._output, self.latest, self._step(frame.settings)
        sample = -(-frame.begin // TICKS)
        if latest is None:
            if self.first_sample is None or not self._fills(frame.begin / TICKS - self.first_sample, frame):
                self.first_sample = sample
            self._budget.earn(1)
            output.join(frame, self.first_sample, step)
            return
        gap = output.gap_before(frame)
        joins = not self._fills(gap, frame) or gap < 0 or arrival is Arrival.NEW
        self._budget.earn(1)
        if joins or frame.number != latest.number:
            self._budget.spend(frame.stream.channels)
        if joins:
            output.join(frame, sample, step)
        elif step != output.timeline.step:
            output.change_rate(frame.begin // TICKS, step)
        if frame.number != latest.number:
            output.begin_slot(frame, self._design(frame.settings).reach)

    def _fills(self, gap: float, frame: Frame) -> bool:
        """Whether the gap before a frame is to be filled with zeros. One that is refused is a FormatError."""
        if self._skipping:
            self._skipping = False
            return gap <= 0
        self._limit.check_frame(gap, frame.stream.channels)
        return self._limit.allows(gap, frame.stream.channels)

    def _add(self, batch: Batch, row: int, times: Floats, noise: Floats) -> None:
        """Give the frames of one channel, from that row on, to its open segment."""
        first, count = batch.first, batch.first.stream.channels
        track, table = self._output.tracks[(first.channel + row) % count], np.ascontiguousarray(batch.table[row::count])
        places = batch.table[:, COUNT].cumsum()[row::count] - table[:, COUNT]
        frames = Frames(table.ravel(), places, times, noise, first.gain_per_interval() if first.gains else _ONE)
        assert track.open
        end = first.anchor + int(table[-1, ANCHOR]) + int(table[-1, SPAN])
        chosen = design(first.settings, self._accuracy, self._denoise, track.open.design.coarse)
        track.open.add(frames, first.anchor, end, chosen)
        track.number = first.number + (first.channel + row) // count + len(table) - 1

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

    def _design(self, settings: EncoderSettings) -> DecoderDesign:
        return design(settings, self._accuracy, self._denoise, self._coarse)

    def _step(self, settings: EncoderSettings) -> Fraction:
        return rate_ratio(settings.samp_rate, self._output_rate or settings.samp_rate)


def _events(batch: Batch) -> tuple[Floats, Floats]:
    """`event_times`, if a machine can have fired them."""
    settings = batch.first.settings
    longest = max(settings.longest_interval, settings.nyquist_interval) * settings.samp_rate * TICKS
    spans, counts = batch.table[:, SPAN], batch.table[:, COUNT]
    if spans.max() > longest * _SPARSE[1] and (spans > longest * np.maximum(_SPARSE[0] * counts, _SPARSE[1])).any():
        raise FormatError(f"its events lie over {_SPARSE[0]} times as far apart as its machine can fire them")
    return event_times(batch)


def _layout(stream: Stream) -> str:
    return f"{stream.channels // 2} complex channel(s)" if stream.iq else f"{stream.channels} real channel(s)"
