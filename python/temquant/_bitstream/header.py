"""A frame's header as bytes: all of a frame but its values. docs/format.md is the specification."""

import json
from functools import lru_cache
from typing import Any

from temquant._core.frame import MAX_CHANNELS, MAX_EVENTS, MAX_SPAN, TICKS, Clock, Coding, Frame, Stream, Tag
from temquant._core.settings import EncoderSettings
from temquant._core.wire import DOUBLE, Cursor, decimal, signed, sized, unsigned
from temquant.errors import FormatError, SettingsError

_START, _STOP, _FINAL, _LENGTH, _CODED, _ENTROPY, _GAINS = (1 << n for n in range(7))
_IQ, _NO_FILTER, _AUTO_GAIN, _COUNTS, _TAGS, _CLOCK, _FREQUENCY = (1 << n for n in range(7, 14))
_KNOWN_FLAGS = (1 << 14) - 1
_QUANTIZER_CODES = ("power-law", "uniform", "lloyd-max")
_TIMING_CODES = ("feedback", "open-loop", "predictive")
_SETTINGS = ("samp_rate", "bandwidth", "peak", "bias", "threshold", "kappa")
MAX_SILENCE = 64
"""Nyquist intervals that a frame may span for each event in it."""
_GAIN_LIMIT = 1e60


@lru_cache(maxsize=16)
def _pack_settings(settings: EncoderSettings) -> bytes:
    return sized(b"".join(decimal(getattr(settings, name)) for name in _SETTINGS))


@lru_cache(maxsize=16)
def _unpack_settings(data: bytes, no_filter: bool, auto_gain: bool) -> EncoderSettings:
    cursor = Cursor(data)
    numbers: dict[str, Any] = {name: cursor.decimal() for name in _SETTINGS}
    try:
        return EncoderSettings(**numbers, no_filter=no_filter, auto_gain=auto_gain)
    except SettingsError as error:
        raise FormatError(f"a frame claims impossible settings: {error}") from None


def pack_header(frame: Frame) -> bytes:
    stream, coding = frame.stream, frame.coding
    fields: dict[int, bytes] = {}  # by flag, in the order of the bytes
    if frame.start is not None:
        fields[_START] = unsigned(frame.start)
    if frame.stop is not None:
        fields[_STOP] = unsigned(frame.stop)
    if stream.length is not None:
        fields[_LENGTH] = unsigned(stream.length)
    if coding is not None:
        kinds = (
            coding.bits - 1 | _QUANTIZER_CODES.index(coding.quantizer) << 4 | _TIMING_CODES.index(coding.timing) << 6
        )
        fields[_CODED] = bytes([kinds]) + decimal(coding.gamma) + sized(coding.side)
    if frame.gains:
        before = [0, *(n for n, _ in frame.gains)]
        changes = (unsigned(n - last) + decimal(gain) for (n, gain), last in zip(frame.gains, before, strict=False))
        fields[_GAINS] = unsigned(len(frame.gains)) + b"".join(changes)
    if frame.overloads or frame.invalid:
        fields[_COUNTS] = unsigned(frame.overloads) + unsigned(frame.invalid)
    if frame.tags:
        fields[_TAGS] = sized(json.dumps(frame.tags, separators=(",", ":")).encode())
    if stream.clock is not None:
        fields[_CLOCK] = (
            unsigned(stream.clock.sample) + signed(stream.clock.seconds) + DOUBLE.pack(stream.clock.fraction)
        )
    if stream.frequency is not None:
        fields[_FREQUENCY] = decimal(stream.frequency)
    flags = sum(fields) | _FINAL * frame.final | _ENTROPY * bool(coding and coding.entropy) | _IQ * stream.iq
    flags |= _NO_FILTER * frame.settings.no_filter | _AUTO_GAIN * frame.settings.auto_gain
    numbers = flags, stream.channels, frame.channel, frame.number, frame.anchor, frame.span, len(frame.values)
    return b"".join([*map(unsigned, numbers), _pack_settings(frame.settings), *fields.values()])


def unpack_header(cursor: Cursor) -> tuple[dict[str, Any], int]:
    """A frame's fields but its values, and the number of values. Whatever is out of bounds is a FormatError."""
    flags = cursor.unsigned()
    if flags & ~_KNOWN_FLAGS:
        raise FormatError("a frame uses features that this release does not know; upgrade gr-temquant")
    channels = cursor.unsigned("its number of channels", MAX_CHANNELS)
    fields: dict[str, Any] = {
        "channel": cursor.unsigned(),
        "number": cursor.unsigned(),
        "final": bool(flags & _FINAL),
    }
    if fields["channel"] >= channels or (flags & _IQ and channels % 2):
        raise FormatError(f"a frame claims to be channel {fields['channel']} of {channels}")
    anchor = fields["anchor"] = cursor.unsigned("its anchor", TICKS << 62)
    span = fields["span"] = cursor.unsigned("its span in ticks", MAX_SPAN * TICKS)
    count = cursor.unsigned("its number of events", MAX_EVENTS)
    settings = _unpack_settings(cursor.sized(), bool(flags & _NO_FILTER), bool(flags & _AUTO_GAIN))
    silence = MAX_SILENCE * settings.oversampling * TICKS
    if span > count * silence:
        raise FormatError(
            f"a frame claims {span / TICKS:g} samples for {count} events, "
            f"over the limit of {MAX_SILENCE} Nyquist intervals for each"
        )
    fields["settings"] = settings
    if flags & _START:
        fields["start"] = cursor.unsigned("its first sample", anchor // TICKS + 1)
    if flags & _STOP:
        fields["stop"] = cursor.unsigned("its last sample", int(anchor + span + silence) // TICKS + 1)
    elif flags & _FINAL:
        raise FormatError("a frame claims to be the last and does not say where the stream stops")
    length = cursor.unsigned() if flags & _LENGTH else None
    if flags & _CODED:
        fields["coding"] = _unpack_coding(cursor, bool(flags & _ENTROPY))
    if flags & _GAINS:
        fields["gains"] = _unpack_gains(cursor, count)
    if flags & _COUNTS:
        fields["overloads"], fields["invalid"] = cursor.unsigned(), cursor.unsigned()
    if flags & _TAGS:
        fields["tags"] = _unpack_tags(cursor.sized(), int(anchor + span + silence) // TICKS + 1)
    clock = Clock(cursor.unsigned(), cursor.signed(), *DOUBLE.unpack(cursor.take(8))) if flags & _CLOCK else None
    if clock is not None and not 0 <= clock.fraction < 1:
        raise FormatError(f"a frame's clock has {clock.fraction} as its fraction of a second")
    frequency = cursor.decimal() if flags & _FREQUENCY else None
    fields["stream"] = Stream(channels, bool(flags & _IQ), length, clock, frequency)
    return fields, count


def _unpack_coding(cursor: Cursor, entropy: bool) -> Coding:
    kinds = cursor.take(1)[0]
    quantizer, timing = kinds >> 4 & 3, kinds >> 6
    if quantizer >= len(_QUANTIZER_CODES) or timing >= len(_TIMING_CODES):
        raise FormatError("a frame names a quantizer that this release does not know; upgrade gr-temquant")
    return Coding(
        (kinds & 15) + 1, _QUANTIZER_CODES[quantizer], cursor.decimal(), _TIMING_CODES[timing], entropy, cursor.sized()
    )


def _unpack_gains(cursor: Cursor, count: int) -> tuple[tuple[int, float], ...]:
    gains, index = [], 0
    for _ in range(cursor.unsigned("its number of gain changes", count)):
        index += cursor.unsigned("the place of a gain change", count - 1 - index)
        gains.append((index, cursor.decimal()))
        if not 1 / _GAIN_LIMIT <= gains[-1][1] <= _GAIN_LIMIT:
            raise FormatError(f"a frame claims a gain of {gains[-1][1]:g}, outside 1e-60 to 1e60")
    return tuple(gains)


def _unpack_tags(data: bytes, last: int) -> tuple[Tag, ...]:
    try:
        tags = tuple(Tag(*entry) for entry in json.loads(data))
    except (ValueError, TypeError, RecursionError):
        raise FormatError("a frame's tags are not a JSON list of [sample, key, value]") from None
    for tag in tags:
        if not (isinstance(tag.sample, int) and 0 <= tag.sample <= last and isinstance(tag.key, str)):
            raise FormatError("a frame holds a tag that lies outside it, or has no name")
    return tags
