"""A frame's header as bytes: all of a frame but its values. docs/format.md is the specification."""

import json
from functools import lru_cache
from typing import Any

import numpy as np

from temquant._core.checks import check_header, check_span
from temquant._core.encoder_fields import ENCODER_SETTINGS, Always, Flag, IfSet
from temquant._core.frame import MAX_EVENTS, TICKS, Clock, Coding, Frame, Stream, Tag
from temquant._core.settings import CACHED_SETTINGS, EncoderSettings
from temquant._core.wire import DOUBLE, Cursor, decimal, signed, sized, unsigned
from temquant._quantize import COUNTS, FRAME_TIMINGS
from temquant.errors import FormatError, SettingsError

_ALWAYS = {one.header.place: one for one in ENCODER_SETTINGS.values() if isinstance(one.header, Always)}
_SWITCHES = {1 << one.header.bit: one for one in ENCODER_SETTINGS.values() if isinstance(one.header, Flag)}
_IF_SET = sorted((one.header, one) for one in ENCODER_SETTINGS.values() if isinstance(one.header, IfSet))
_SWITCH_MASK = sum(_SWITCHES)
VERSION = max(2, *(place.version for place, _ in _IF_SET))
_START, _STOP, _FINAL, _LENGTH, _CODED, _ENTROPY, _GAINS = (1 << n for n in range(7))
_IQ, _COUNTS, _TAGS, _CLOCK, _FREQUENCY = (1 << n for n in (7, 10, 11, 12, 13))
_CIRCUIT, _GROUP, _NAME, _CAUSAL, _POLARITY, _FIRED = (1 << n for n in range(14, 20))
_CODED_QUANTIZERS = ("power-law", "uniform", "lloyd-max")
"""These have a code. Any other has the next code, and its name in the header."""
_NO_VALUES = np.zeros(0, np.float32)


def _unknown(what: str) -> FormatError:
    return FormatError(f"a frame {what} that this release does not know; upgrade gr-temquant")


def _text(data: bytes) -> str:
    if not (text := data.decode(errors="replace")).isprintable() or len(text) > 64:
        raise FormatError("a frame holds a name that is not a short line of text")
    return text


def _flag_limit(version: int) -> int:
    return _CIRCUIT if version == 1 else 2 * _FIRED


@lru_cache(maxsize=CACHED_SETTINGS)
def _pack_settings(settings: EncoderSettings) -> tuple[int, int, bytes, bytes]:
    """The lowest version that holds the settings, their flags, the settings field, and the circuit field if any."""
    values, version, fields = vars(settings), 3 if settings.equations.tick else 1, {}
    for place, setting in _IF_SET:
        if (value := values[setting.name]) != setting.default:
            fields[1 << place.bit] = sized(value.encode()) if setting.kind is str else decimal(value)
            version = max(version, place.version)
    switches = sum(flag for flag, setting in _SWITCHES.items() if values[setting.name])
    basic = sized(b"".join(decimal(values[_ALWAYS[place].name]) for place in sorted(_ALWAYS)))
    return version, switches, basic, sized(b"".join([unsigned(sum(fields)), *fields.values()])) if fields else b""


@lru_cache(maxsize=CACHED_SETTINGS)
def _unpack_settings(basic: bytes, circuit: bytes, switches: int, version: int) -> EncoderSettings:
    cursor = Cursor(basic)
    values: dict[str, Any] = {_ALWAYS[place].name: cursor.decimal() for place in sorted(_ALWAYS)}
    values |= {setting.name: bool(switches & flag) for flag, setting in _SWITCHES.items()}
    cursor = Cursor(circuit or b"\0")
    unread = cursor.unsigned()
    for place, setting in _IF_SET:
        if unread >> place.bit & 1 and place.version <= version:
            values[setting.name] = _text(cursor.sized()) if setting.kind is str else cursor.decimal()
            unread -= 1 << place.bit
    if unread or cursor.rest():
        raise _unknown("has a setting")
    try:
        return EncoderSettings(**values)
    except SettingsError as error:
        raise FormatError(f"a frame claims impossible settings: {error}") from None


def pack_header(frame: Frame) -> tuple[int, bytes]:
    """The lowest format version that can hold the frame, and its header."""
    stream, coding, (version, switches, settings, circuit) = frame.stream, frame.coding, _pack_settings(frame.settings)
    fields: dict[int, bytes] = {}  # by flag, in the order of the bytes
    if circuit:
        fields[_CIRCUIT] = circuit
    if frame.start is not None:
        fields[_START] = unsigned(frame.start)
    if frame.stop is not None:
        fields[_STOP] = unsigned(frame.stop)
    if stream.length is not None:
        fields[_LENGTH] = unsigned(stream.length)
    if coding is not None:
        if coding.timing not in FRAME_TIMINGS:
            raise FormatError(f"a frame has the timing {coding.timing!r}; use {', '.join(FRAME_TIMINGS)}")
        code = (*_CODED_QUANTIZERS, coding.quantizer).index(coding.quantizer)
        kinds = coding.bits - 1 | code << 4 | FRAME_TIMINGS.index(coding.timing) << 6
        fields[_CODED] = bytes([kinds]) + decimal(coding.gamma) + sized(coding.side)
        if coding.timing == COUNTS:
            version = 3
        if code == len(_CODED_QUANTIZERS):
            fields[_NAME] = sized(_text(coding.quantizer.encode()).encode())
    if frame.gains:
        before = [0, *(n for n, _ in frame.gains)]
        changes = (unsigned(n - last) + decimal(gain) for (n, gain), last in zip(frame.gains, before, strict=False))
        fields[_GAINS] = unsigned(len(frame.gains)) + b"".join(changes)
    if frame.overloads or frame.invalid:
        fields[_COUNTS] = unsigned(frame.overloads) + unsigned(frame.invalid)
    if frame.tags:
        fields[_TAGS] = sized(_pack_tags(frame.tags))
    if (clock := stream.clock) is not None:
        fields[_CLOCK] = unsigned(clock.sample) + signed(clock.seconds) + DOUBLE.pack(clock.fraction)
    if stream.frequency is not None:
        fields[_FREQUENCY] = decimal(stream.frequency)
    if stream.group > 1:
        fields[_GROUP] = unsigned(stream.group)
    flags = sum(fields) | _FINAL * frame.final | _ENTROPY * bool(coding and coding.entropy) | _IQ * stream.iq
    flags |= switches | _CAUSAL * stream.causal | _POLARITY * frame.polarity | _FIRED * frame.fired
    numbers = flags, stream.channels, frame.channel, frame.number, frame.anchor, frame.span, len(frame.values)
    leads_in = frame.start is not None and frame.start > frame.anchor // TICKS + 1
    if flags >= _flag_limit(1) or leads_in:
        version = max(version, 2)
    return version, b"".join([*map(unsigned, numbers), settings, *fields.values()])


def unpack_header(cursor: Cursor, version: int = VERSION) -> tuple[Frame, int]:
    """A frame without its values, and their number. Whatever is out of bounds is a FormatError."""
    return _unpack(cursor, version, [])


def _unpack_place(cursor: Cursor) -> tuple[int, int, int, int, int]:
    """Channel, number, anchor, span and count."""
    channel, number, anchor = cursor.unsigned(), cursor.unsigned(), cursor.unsigned("its anchor", TICKS << 62)
    span = cursor.unsigned("its span in ticks")
    return channel, number, anchor, span, cursor.unsigned("its number of events", MAX_EVENTS)


def _unpack(cursor: Cursor, version: int, marks: list[int]) -> tuple[Frame, int]:
    """`marks` gets the positions before and after the frame's place, and those around its side information."""
    flags = cursor.unsigned()
    if flags >= _flag_limit(version):
        raise _unknown("uses features")
    channels = cursor.unsigned()
    marks.append(cursor.position)
    channel, number, anchor, span, count = _unpack_place(cursor)
    marks.append(cursor.position)
    basic, circuit = cursor.sized(), cursor.sized() if flags & _CIRCUIT else b""
    settings = _unpack_settings(basic, circuit, flags & _SWITCH_MASK, version)
    start, stop, length = (cursor.unsigned() if flags & flag else None for flag in (_START, _STOP, _LENGTH))
    coding = _unpack_coding(cursor, flags, marks) if flags & _CODED else None
    gains = _unpack_gains(cursor, count) if flags & _GAINS else ()
    overloads, invalid = (cursor.unsigned(), cursor.unsigned()) if flags & _COUNTS else (0, 0)
    tags = _unpack_tags(cursor.sized()) if flags & _TAGS else ()
    clock = Clock(cursor.unsigned(), cursor.signed(), *DOUBLE.unpack(cursor.take(8))) if flags & _CLOCK else None
    frequency = cursor.decimal() if flags & _FREQUENCY else None
    group = cursor.unsigned() if flags & _GROUP else 1
    frame = Frame(
        settings=settings,
        stream=Stream(channels, bool(flags & _IQ), length, clock, frequency, group, bool(flags & _CAUSAL)),
        number=number,
        channel=channel,
        anchor=anchor,
        span=span,
        values=_NO_VALUES,
        coding=coding,
        gains=gains,
        start=start,
        stop=stop,
        final=bool(flags & _FINAL),
        overloads=overloads,
        invalid=invalid,
        tags=tags,
        polarity=int(bool(flags & _POLARITY)),
        fired=bool(flags & _FIRED),
    )
    return check_header(frame, count), count


class HeaderReader:
    """Reads the headers of a stream. Most differ from the one before only in their place and side information, and
    the rest of their bytes is then compared, not parsed."""

    def __init__(self) -> None:
        self._model: Frame | None = None
        self._version, self._shared = 0, [b""]

    @property
    def repeatable(self) -> tuple[int, list[bytes]] | None:
        """The version of the last header, and the pieces of it that the next may repeat; None if it cannot."""
        return None if self._model is None else (self._version, self._shared)

    def read(self, body: bytes, version: int) -> tuple[Frame, int, Cursor]:
        """As `unpack_header`; and a cursor on the bytes after the header."""
        cursor, marks = Cursor(body), [0]
        if version == self._version and (repeated := self._repeat(cursor)):
            return *repeated, cursor
        cursor, self._model = Cursor(body), None
        frame, count = _unpack(cursor, version, marks)
        marks.append(cursor.position)
        if (
            not (frame.gains or frame.tags or frame.fired) and frame.start is None and frame.stop is None
        ):  # checked against the place
            self._model, self._version = frame, version
            self._shared = [body[begin:end] for begin, end in zip(marks[::2], marks[1::2], strict=True)]
        return frame, count, cursor

    def _repeat(self, cursor: Cursor) -> tuple[Frame, int] | None:
        model, shared = self._model, self._shared
        if model is None or not cursor.skip(shared[0]):
            return None
        channel, number, anchor, span, count = _unpack_place(cursor)
        if channel >= model.stream.channels or not cursor.skip(shared[1]):
            return None
        coding = model.coding and model.coding.with_side(cursor.sized())
        if coding and not cursor.skip(shared[2]):
            return None
        check_span(model.settings, span, count)
        return model.but(channel=channel, number=number, anchor=anchor, span=span, coding=coding), count


def _unpack_coding(cursor: Cursor, flags: int, marks: list[int]) -> Coding:
    kinds = cursor.take(1)[0]
    code, timing, gamma = kinds >> 4 & 3, kinds >> 6, cursor.decimal()
    marks.append(cursor.position)
    side = cursor.sized()
    marks.append(cursor.position)
    if (code == len(_CODED_QUANTIZERS)) != bool(flags & _NAME):
        raise _unknown("names a quantizer")
    name = _text(cursor.sized()) if flags & _NAME else _CODED_QUANTIZERS[code]
    return Coding((kinds & 15) + 1, name, gamma, FRAME_TIMINGS[timing], bool(flags & _ENTROPY), side)


def _unpack_gains(cursor: Cursor, count: int) -> tuple[tuple[int, float], ...]:
    gains, index = [], 0
    for _ in range(cursor.unsigned("its number of gain changes", count)):
        index += cursor.unsigned()
        gains.append((index, cursor.decimal()))
    return tuple(gains)


def _pack_tags(tags: tuple[Tag, ...]) -> bytes:
    try:
        return json.dumps(tags, separators=(",", ":")).encode()
    except (ValueError, TypeError, RecursionError):
        raise FormatError("a frame's tags must have values that JSON can hold") from None


def _unpack_tags(data: bytes) -> tuple[Tag, ...]:
    try:
        return tuple(Tag(*entry) for entry in json.loads(data))
    except (ValueError, TypeError, RecursionError):
        raise FormatError("a frame's tags are not a JSON list of [sample, key, value]") from None
