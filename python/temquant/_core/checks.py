"""Checks of frames that come from outside: from bytes, tags, or a caller's hands. Kernels trust what passes."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from temquant._core.batch import ANCHOR, COUNT, MAX_BATCH_SPAN, POLARITY, SIDE, SPAN, Batch
from temquant._core.buffers import Array
from temquant._core.frame import MAX_CHANNELS, MAX_EVENTS, MAX_SPAN, TICKS, Coding, Frame, Stream, Tag, value_type
from temquant._core.settings import MAX_INTERVAL, EncoderSettings
from temquant._core.validation import expect
from temquant.errors import FormatError, warn

MAX_SILENCE = 2 * MAX_INTERVAL
"""Nyquist intervals that a frame may span for each event in it."""
_GAIN_LIMIT = 1e60
_LARGEST = 1 << 62


def _whole(value: Any, what: str, most: int = _LARGEST, least: int = 0) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if not isinstance(value, numbers.Integral):
        raise FormatError(f"a frame has {value!r} as {what}, which must be a whole number")
    if not least <= value <= most:  # type: ignore[operator]
        shown = f"{value}" if int(value).bit_length() < 200 else "a huge number"
        limit = f"over the limit of {most}" if value > most else f"under the limit of {least}"  # type: ignore[operator]
        raise FormatError(f"a frame claims {shown} as {what}, {limit}")
    return int(value)


def check_span(settings: EncoderSettings, span: int, count: int) -> None:
    if _whole(span, "its span in ticks", MAX_SPAN * TICKS) > count * MAX_SILENCE * settings.oversampling * TICKS:
        raise FormatError(
            f"a frame claims {span / TICKS:g} samples for {count} events, "
            f"over the limit of {MAX_SILENCE} Nyquist intervals for each"
        )


def check_header(frame: Frame, count: int) -> Frame:
    """The frame with plain integers, if all but its values is in order. It is to hold `count` of them."""
    settings, stream = expect("a frame's settings", frame.settings, EncoderSettings), frame.stream
    channels = _whole(expect("a frame's stream", stream, Stream).channels, "its number of channels", MAX_CHANNELS)
    fields = {
        "channel": _whole(frame.channel, "its channel"),
        "number": _whole(frame.number, "its number"),
        "overloads": _whole(frame.overloads, "its overloads"),
        "invalid": _whole(frame.invalid, "its invalid samples"),
    }
    if fields["channel"] >= channels or (stream.iq and channels % 2):
        raise FormatError(f"a frame claims to be channel {fields['channel']} of {channels}")
    anchor = fields["anchor"] = _whole(frame.anchor, "its anchor", TICKS << 62)
    span = fields["span"] = _whole(frame.span, "its span in ticks")
    fields["polarity"] = _whole(frame.polarity, "its polarity", 1)
    check_span(settings, span, _whole(count, "its number of events", MAX_EVENTS))
    last = (anchor + span + int(MAX_SILENCE * settings.oversampling * TICKS)) // TICKS + 1
    if frame.start is not None:
        fields["start"] = _whole(frame.start, "its first sample", last)
    if frame.stop is not None:
        fields["stop"] = _whole(frame.stop, "its last sample", last)
    elif frame.final:
        raise FormatError("a frame claims to be the last and does not say where the stream stops")
    if stream.length is not None:
        _whole(stream.length, "its stream's length")
    _whole(stream.group, "its group's slots", MAX_EVENTS, 1)
    if stream.clock is not None and not 0 <= stream.clock.fraction < 1:
        raise FormatError(f"a frame's clock has {stream.clock.fraction} as its fraction of a second")
    if frame.coding is not None:
        _whole(expect("a frame's coding", frame.coding, Coding).bits, "its bits", 16, 1)
        expect("a frame's side information", frame.coding.side, bytes)
    _check_gains(frame.gains, count)
    for tag in frame.tags:
        if not (isinstance(tag, Tag) and type(tag.sample) is int and 0 <= tag.sample <= last and type(tag.key) is str):
            raise FormatError("a frame holds a tag that lies outside it, or has no name")
    changed: dict[str, Any] = {name: value for name, value in fields.items() if vars(frame)[name] is not value}
    return replace(frame, **changed) if changed else frame


def _check_gains(gains: Any, count: int) -> None:
    before = 0
    for change in gains:
        if not (isinstance(change, tuple | list) and len(change) == 2 and isinstance(change[1], numbers.Real)):
            raise FormatError(f"a frame's gains must be pairs of an index and a gain, not {change!r}")
        before = _whole(change[0], "the place of a gain change", count - 1, before)
        if not 1 / _GAIN_LIMIT <= float(change[1]) <= _GAIN_LIMIT:
            raise FormatError(f"a frame claims a gain of {float(change[1]):g}, outside 1e-60 to 1e60")


def check_values(given: Any, coding: Coding | None, samp_rate: float) -> Array:
    """Values of any real type as the kernels take them."""
    values, kind = np.asarray(given), value_type(coding)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise FormatError(f"a frame's values must be a flat array of real numbers, not {values.dtype} {values.shape}")
    if coding is None:
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(values, kind)
        if len(values) and not (values.min() > 0 and values.max() <= MAX_SPAN / samp_rate):
            place = int(np.argmin((values > 0) & (values <= MAX_SPAN / samp_rate)))
            raise FormatError(
                f"a frame holds intervals that are not positive numbers of seconds, at most {MAX_SPAN} samples long: "
                f"interval {place} is {values[place]:g}"
            )
        return values
    bad = values if values.dtype == kind else values[(values < 0) | (values != np.round(values))]
    if values.dtype != kind and len(bad):
        raise FormatError(f"a frame's codewords must be whole numbers from 0 up, not {bad[0]}")
    if len(values) and (values.dtype != kind or coding.bits % 8) and values.max() >= 1 << coding.bits:
        raise FormatError(f"a frame of {coding.bits}-bit codewords holds the value {values.max()}")
    return np.ascontiguousarray(values, kind)


def checked(frame: Frame) -> Frame:
    """The frame as kernels can take it. Anything out of bounds is a FormatError."""
    given = expect("each frame", frame, Frame).values
    frame = check_header(frame, np.size(given))
    values = check_values(given, frame.coding, frame.settings.samp_rate)
    return frame if values is given else replace(frame, values=values)


def check_table(first: Frame, table: Array, side_bytes: int) -> None:
    """That a batch's table agrees with its first frame, and that each frame goes on from its channel's last."""
    counts, spans, anchors, channels = table[:, COUNT], table[:, SPAN], table[:, ANCHOR], first.stream.channels
    silence = MAX_SILENCE * first.settings.oversampling * TICKS
    low, high = table.min(axis=0).tolist(), table.max(axis=0).tolist()
    if not (
        min(low[SPAN:]) >= 0
        and 0 < low[COUNT] <= high[COUNT] <= MAX_EVENTS
        and max(-low[ANCHOR], high[ANCHOR]) <= MAX_BATCH_SPAN
        and first.anchor + low[ANCHOR] >= 0
        and high[SPAN] <= MAX_SPAN * TICKS
        and high[POLARITY] <= 1
        and high[SIDE] <= side_bytes == table[:, SIDE].sum()
        and (anchors[0], spans[0]) == (0, first.span)
        and (high[SPAN] <= low[COUNT] * silence or (spans <= counts * silence).all())
        and ((anchors + spans)[:-channels] == anchors[channels:]).all()
    ):
        raise FormatError("the frames of a batch contradict each other")


def as_batch(frame: Frame) -> Batch:
    """A frame from outside as the stages take it. A batch needs no check, since only the stages make those."""
    return Batch.of(checked(frame))


def mind_the_spans(batch: Batch) -> Batch:
    """Warn if intervals were edited and their frame's span was not, since the span decides where the frame ends."""
    settings, counts = batch.first.settings, batch.table[:, COUNT]
    if batch.first.coding is None and len(batch.values):
        sums = np.add.reduceat(batch.values, np.cumsum(counts) - counts, dtype=float)
        spans = batch.table[:, SPAN] / TICKS / settings.samp_rate
        for row in np.flatnonzero(np.abs(sums - spans) > settings.mean_interval / 2)[:1].tolist():
            warn(
                f"the intervals of frame {batch.frame(row).number} add up to {sums[row]:.6g} s, and its span is "
                f"{spans[row]:.6g} s; its last events were moved to fit. Change span with the intervals, or build "
                "frames with frames_from_times"
            )
    return batch
