"""Reads many frames in one call: those that are sound, and go on from the last as a batch's frames do.

Whatever else comes ends the run, and is left to the deframer, which says what is wrong.
"""

from typing import NamedTuple

import numpy as np

from temquant._bitstream.framing import (
    CHECK_SIZE,
    CONTINUATION,
    HAS_COUNTS,
    HAS_SIDE,
    HAS_SPAN,
    MAX_BODY,
    MAX_CONTINUATION,
    SYNC_NUMBER,
)
from temquant._bitstream.octets import crc32, get_fixed, get_unsigned, put_bytes, same_bytes
from temquant._bitstream.payload import unpack_payloads
from temquant._core.batch import ANCHOR, COLUMNS, COUNT, INVALID, OVERLOADS, POLARITY, SIDE, SPAN, Batch
from temquant._core.buffers import Array, Ints
from temquant._core.checks import MAX_SILENCE
from temquant._core.frame import MAX_EVENTS, MAX_SPAN, TICKS, Frame
from temquant._dsp.jit import group, helper, kernel

_BODY_START = 11
_MOST_ROWS, _MOST_EVENTS, _MOST_TICKS = 4096, MAX_EVENTS // 4, 1 << 54
"""A run ends once it has so many."""
_LOW_BITS = 56
"""Of an anchor: its first eight bytes in a header. The whole may not fit 64 bits."""
_MOST_SPAN = MAX_SPAN * TICKS


@group
class _RunModel(NamedTuple):
    """The last whole frame, which others repeat but for their place and their side information."""

    version: int
    pieces: Ints
    """The sizes of the header's bytes before the place, after it, and after the side information; -1 without that."""
    fields: Ints
    """Its row of a table."""
    channels: int
    number: int
    channel: int
    """Of the run's first frame."""
    low: int
    high: int
    """The tick that the table's anchors count from."""
    alternating: int
    silence: float
    """The most ticks for each event."""
    check: int


@helper
def _skip_same(data: Array, place: int, end: int, shared: Array, begin: int, size: int) -> int:
    """As `get_unsigned` does, these readers give a place past `end` for what is not there."""
    return place + size if size <= end - place and same_bytes(data, place, shared, begin, size) else end + 1


@helper
def _skip_number(data: Array, place: int, end: int, expected: int) -> int:
    value, place = get_unsigned(data, place, end)
    return place if value == expected else end + 1


@helper
def _skip_anchor(data: Array, place: int, end: int, low: int, high: int) -> int:
    if not high:
        return _skip_number(data, place, end, low)
    for k in range(_LOW_BITS // 7):
        if place + k >= end or data[place + k] != low >> 7 * k & 0x7F | 0x80:
            return end + 1
    return _skip_number(data, place + _LOW_BITS // 7, end, high)


@helper
def _enclosure(data: Array, place: int, version: int, check: int) -> tuple[int, int, int]:
    """Where the body of the sound frame at `place` begins and ends, and its check. They are 0 if there is none."""
    if data[place] & ~7 == CONTINUATION:
        size, begin = get_unsigned(data, place + 1, min(place + 4, len(data)))
        sound, checked = size < MAX_CONTINUATION and begin <= min(place + 4, len(data)), place
    elif place + _BODY_START <= len(data) and get_fixed(data, place, 5) == SYNC_NUMBER | version << 32:
        size, begin, check = get_fixed(data, place + 5, 4), place + _BODY_START, 0
        sound, checked = (
            size <= MAX_BODY and get_fixed(data, place + 9, 2) == crc32(data, place, place + 9, 0) & 0xFFFF,
            begin,
        )
    else:
        return 0, 0, 0
    if not sound or begin + size + CHECK_SIZE > len(data):
        return 0, 0, 0
    check = crc32(data, checked, begin + size, check)
    return (begin, begin + size, check) if get_fixed(data, begin + size, CHECK_SIZE) == check else (0, 0, 0)


@kernel("u1[] _RunModel u1[] i8[w] u1[w] i8[w] i8[w]")
def _scan(data: Array, model: _RunModel, shared: Array, table: Ints, sides: Array, starts: Ints, ends: Ints) -> int:
    """Add rows to a table and `sides` that begin with each channel's last frame. Returns how many.

    `starts` and `ends` get the place of each payload.
    """
    (first, second, third), check, place, events, earlier, used = model.pieces[:3], model.check, 0, 0, 0, 0
    for channel in range(model.channels):
        used += table[channel * COLUMNS + SIDE]
    for n in range(len(starts)):
        before, row = table[n * COLUMNS :], table[(n + model.channels) * COLUMNS :]
        row[ANCHOR] = before[ANCHOR] + before[SPAN]
        if place == len(data) or events >= _MOST_EVENTS or abs(row[ANCHOR]) >= _MOST_TICKS:
            return n
        marker, side, row[SIDE] = data[place], -1, before[SIDE]
        place, end, check = _enclosure(data, place, model.version, check)
        if not end:
            return n
        if marker & ~7 == CONTINUATION:
            row[COUNT], place = get_unsigned(data, place, end)
            row[SPAN], place = get_unsigned(data, place, end) if marker & HAS_SPAN else (0, end + 1)
            if marker & HAS_SIDE:
                row[SIDE], side = get_unsigned(data, place, end)
                place = side + min(row[SIDE], end) if third >= 0 else end + 1
            row[OVERLOADS], place = get_unsigned(data, place, end) if marker & HAS_COUNTS else (0, place)
            row[INVALID], place = get_unsigned(data, place, end) if marker & HAS_COUNTS else (0, place)
            row[POLARITY] = before[POLARITY] + before[COUNT] & model.alternating
        else:
            slots, channel = divmod(model.channel + n, model.channels)
            place = _skip_number(data, _skip_same(data, place, end, shared, 0, first), end, channel)
            place, low = _skip_number(data, place, end, model.number + slots), model.low + row[ANCHOR]
            place = _skip_anchor(data, place, end, low & (1 << _LOW_BITS) - 1, model.high + (low >> _LOW_BITS))
            row[SPAN], place = get_unsigned(data, place, end)
            row[COUNT], place = get_unsigned(data, place, end)
            place = _skip_same(data, place, end, shared, first, second)
            if third >= 0:
                row[SIDE], side = get_unsigned(data, place, end)
                place = _skip_same(data, side + min(row[SIDE], end), end, shared, first + second, third)
            for column in (POLARITY, OVERLOADS, INVALID):
                row[column] = model.fields[column]
        fits = 0 < row[COUNT] <= MAX_EVENTS and row[SPAN] <= min(row[COUNT] * model.silence, _MOST_SPAN)
        if place > end or not fits or used + row[SIDE] > len(sides) or max(row[OVERLOADS], row[INVALID]) >> 62:
            return n
        used = (
            put_bytes(sides, used, data, side, row[SIDE])
            if side >= 0
            else put_bytes(sides, used, sides, earlier, row[SIDE])
        )
        starts[n], ends[n] = place, end
        place, events, earlier = end + CHECK_SIZE, events + row[COUNT], earlier + before[SIDE]
    return len(starts)


def read_run(
    data: bytes, whole: Frame, version: int, shared: list[bytes], latest: list[Frame], check: int
) -> tuple[Batch | None, int]:
    """The run that `data` begins with, if any, and its bytes. Bad values in it are a FormatError.

    `shared` are the pieces of the `whole` frame's header that others repeat. `latest` is each channel's last frame,
    the oldest first, and `check` that of the newest.
    """
    seeds, channels, settings = Batch.of(*latest), len(latest), whole.settings
    rows, (high, low) = min(len(data) // 8 + 1, _MOST_ROWS), divmod(seeds.first.anchor, 1 << _LOW_BITS)
    table, (starts, ends) = np.empty((channels + rows, COLUMNS), np.int64), np.empty((2, rows), np.int64)
    table[:channels], raw = seeds.table, np.frombuffer(data, np.uint8)
    sides = np.empty(len(seeds.sides) + 2 * len(data), np.uint8)
    sides[: len(seeds.sides)] = np.frombuffer(seeds.sides, np.uint8)
    pieces, fields = np.array([*map(len, shared), -1]), np.zeros(COLUMNS, np.int64)
    fields[[POLARITY, OVERLOADS, INVALID]] = whole.polarity, whole.overloads, whole.invalid
    number, channel, silence = seeds.first.number + 1, seeds.first.channel, MAX_SILENCE * settings.oversampling * TICKS
    alternating = settings.equations.period - 1
    model = _RunModel(version, pieces, fields, channels, number, channel, low, high, alternating, silence, check)
    if not (count := _scan(raw, model, np.frombuffer(b"".join(shared), np.uint8), table.ravel(), sides, starts, ends)):
        return None, 0
    table, starts, ends = table[channels : channels + count].copy(), starts[:count], ends[:count]
    own = sides[len(seeds.sides) :][: table[:, SIDE].sum()].tobytes()
    values = unpack_payloads(raw, starts, ends - starts, table[:, COUNT].copy(), whole)
    first = whole.but(number=number, channel=channel, anchor=seeds.first.anchor)
    return Batch.like(first, table, values, own), int(ends[-1]) + CHECK_SIZE
