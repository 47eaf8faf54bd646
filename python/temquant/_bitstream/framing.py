"""Frames as bytes, for `.tem` files and links. docs/format.md is the specification.

A frame is packed whole, or as a continuation frame: without what the frames before it have said already.
"""

import struct
import zlib
from itertools import islice

import numpy as np

from temquant._bitstream.header import pack_header
from temquant._bitstream.octets import crc32, put_bytes, put_fixed, put_unsigned, same_bytes, unsigned_size
from temquant._bitstream.payload import pack_payloads, pack_values
from temquant._core.batch import COLUMNS, COUNT, INVALID, OVERLOADS, POLARITY, SIDE, SPAN, Batch, follows
from temquant._core.buffers import Array, Ints
from temquant._core.checks import checked
from temquant._core.frame import Frame
from temquant._dsp.jit import kernel
from temquant._quantize import LISTED, running_spans
from temquant.errors import FormatError

SYNC = b"\x89TEM"
MAX_BODY = 1 << 23
PREAMBLE = struct.Struct("<4sBI")
"""The sync word, the version, and the size of the body."""
PREAMBLE_CHECK, CHECK = struct.Struct("<H"), struct.Struct("<I")
SYNC_NUMBER, PREAMBLE_CHECK_SIZE, CHECK_SIZE = int.from_bytes(SYNC, "little"), PREAMBLE_CHECK.size, CHECK.size
PART = 0x83
"""In place of the version: the body is a part of a frame."""
PADDING = b"\x55"
CONTINUATION = 0xA0
HAS_SPAN, HAS_SIDE, HAS_COUNTS = 1, 2, 4
MAX_CONTINUATION = 1 << 16
_MOST_FIELDS = 48
"""Bytes of a frame that are not its header, its side information or its payload."""
_LISTED_GROUP = 16
"""Slots that share one copy of a user's levels, which can take more bytes than a frame's codewords."""


def _check_size(size: int) -> None:
    if size > MAX_BODY:
        raise FormatError(f"a frame of {size} bytes is over the limit of {MAX_BODY}; use a shorter frame_length")


def enclosed(version: int, body: bytes) -> bytes:
    """With a preamble and a check."""
    _check_size(len(body))
    preamble = PREAMBLE.pack(SYNC, version, len(body))
    return b"".join([preamble, PREAMBLE_CHECK.pack(zlib.crc32(preamble) & 0xFFFF), body, CHECK.pack(zlib.crc32(body))])


def _whole(frame: Frame, payload: bytes) -> bytes:
    version, header = pack_header(frame)
    return enclosed(version, header + payload)


def pack_frame(frame: Frame) -> bytes:
    """The bytes of a frame, which need no others to be decoded. A `.tem` file is such frames, one after another.

    Parameters
    ----------
    frame : Frame
        Of intervals or codewords.

    Returns
    -------
    bytes

    Raises
    ------
    FormatError
        If the frame is out of bounds, or too large.
    """
    frame = checked(frame)
    return _whole(frame, pack_values(frame))


def packed_size(frame: Frame) -> int:
    """len(pack_frame(frame)), for a frame that needs no check."""
    return len(_whole(frame, pack_values(frame)))


def next_polarity(frame: Frame) -> int:
    return frame.settings.equations.polarity_after(frame.polarity, len(frame.values))


def runs_on(frame: Frame) -> bool:
    """Whether a frame is of the kind whose codewords may give its span."""
    return frame.stream.causal and frame.coding is not None and frame.coding.timing == "feedback"


@kernel("i8[] i8[] u1[] u1[] u1[] i8 i8 u1[w]")
def _write(
    table: Ints, plans: Ints, headers: Array, sides: Array, payloads: Array, channels: int, check: int, out: Array
) -> int:
    """Write a batch's frames, from the `check` of the one before. Returns their bytes.

    A row of `plans` has a continuation frame's marker, or else a whole frame's version; the size of that one's header;
    and the size of the payload.
    """
    place = header = side = payload = earlier = 0
    for row in range(len(table) // COLUMNS):
        (marker, header_size, size), fields = plans[3 * row : 3 * row + 3], table[row * COLUMNS :]
        begin, length = place, fields[SIDE]
        if row >= channels:  # the frame before in its channel is in this batch
            before = table[(row - channels) * COLUMNS + SIDE]
            if marker >= CONTINUATION and not (length == before and same_bytes(sides, side, sides, earlier, length)):
                marker |= HAS_SIDE
            earlier += before
        if marker < CONTINUATION:
            place = put_fixed(out, put_fixed(out, place, SYNC_NUMBER | marker << 32, 5), header_size + size, 4)
            begin = put_fixed(out, place, crc32(out, begin, place, 0), PREAMBLE_CHECK_SIZE)
            place, check = put_bytes(out, begin, headers, header, header_size), 0
        else:
            marker |= HAS_COUNTS if fields[OVERLOADS] or fields[INVALID] else 0
            body = unsigned_size(fields[COUNT]) + size + (unsigned_size(fields[SPAN]) if marker & HAS_SPAN else 0)
            body += unsigned_size(length) + length if marker & HAS_SIDE else 0
            body += unsigned_size(fields[OVERLOADS]) + unsigned_size(fields[INVALID]) if marker & HAS_COUNTS else 0
            place = put_unsigned(out, put_unsigned(out, put_fixed(out, place, marker, 1), body), fields[COUNT])
            if marker & HAS_SPAN:
                place = put_unsigned(out, place, fields[SPAN])
            if marker & HAS_SIDE:
                place = put_bytes(out, put_unsigned(out, place, length), sides, side, length)
            if marker & HAS_COUNTS:
                place = put_unsigned(out, put_unsigned(out, place, fields[OVERLOADS]), fields[INVALID])
        place = put_bytes(out, place, payloads, payload, size)
        check = crc32(out, begin, place, check)
        place = put_fixed(out, place, check, CHECK_SIZE)
        header, side, payload = header + header_size, side + length, payload + size
    return place


class Framer:
    """Packs a stream. Each group of slots begins with whole frames, and goes on with continuation frames.

    So a short frame costs a few bytes, and nothing is held back. Damage costs the rest of its group.
    """

    def __init__(self) -> None:
        self._previous: Frame | None = None
        self._latest: dict[int, Frame] = {}  # by channel
        self._check = 0

    def pack(self, batch: Batch) -> bytes:
        channels, plans = batch.first.stream.channels, np.zeros((len(batch), 3), np.int64)
        payloads, plans[:, 2] = pack_payloads(batch)
        markers, headers = self._markers(batch, plans[:, 2]), []
        plans[:, 0], wholes = markers, np.flatnonzero(markers == 0)
        for row, frame in zip(wholes.tolist(), batch.frames(wholes), strict=True):
            plans[row, 0], header = pack_header(frame)
            plans[row, 1] = len(header)
            _check_size(len(header) + int(plans[row, 2]))
            headers.append(header)
        fixed, sides = (np.frombuffer(data, np.uint8) for data in (b"".join(headers), batch.sides))
        out = np.empty(int(plans[:, 1:].sum()) + len(sides) + _MOST_FIELDS * len(batch), np.uint8)
        size = _write(batch.table.ravel(), plans.ravel(), fixed, sides, payloads, channels, self._check, out)
        for self._previous in batch.frames(np.arange(max(len(batch) - channels, 0), len(batch))):
            self._latest[self._previous.channel] = self._previous
        (self._check,) = CHECK.unpack(out[size - CHECK_SIZE : size].tobytes())
        return out[:size].tobytes()

    def size(self, batch: Batch) -> int:
        """Take frames as `pack` does, but only count their bytes."""
        return len(self.pack(batch))

    def _markers(self, batch: Batch, sizes: Ints) -> Ints:
        """For each frame: 0 if it is whole; else its marker, but for what the kernel sees in the batch itself."""
        first, table, channels = batch.first, batch.table, batch.first.stream.channels
        group = max(first.stream.group, _LISTED_GROUP if first.coding and first.coding.quantizer == LISTED else 1)
        if group == 1:
            return np.zeros(len(batch), np.int64)
        markers = np.full(len(batch), CONTINUATION | HAS_SPAN)
        if runs_on(first) and len(first.values):
            markers[running_spans(batch) == table[:, SPAN]] = CONTINUATION
        goes_on = (first.number + (first.channel + np.arange(len(batch))) // channels) % group != 0
        goes_on &= sizes + table[:, SIDE] < MAX_CONTINUATION - _MOST_FIELDS
        polarities = first.settings.equations.polarity_after(table[:-channels, POLARITY], table[:-channels, COUNT])
        goes_on[channels:] &= table[channels:, POLARITY] == polarities
        goes_on[0] &= self._previous is not None and follows(first, self._previous)
        for row, frame in enumerate(islice(batch, channels)):
            if (before := self._latest.get(frame.channel)) is None or _next_place(before) != _place(frame):
                goes_on[row] = False
            elif frame.coding and (before.coding is None or frame.coding.side != before.coding.side):
                markers[row] |= HAS_SIDE
        return markers * goes_on


def _place(frame: Frame) -> tuple[int, int, int]:
    return frame.number, frame.anchor, frame.polarity


def _next_place(frame: Frame) -> tuple[int, int, int]:
    return frame.number + 1, frame.anchor + frame.span, next_polarity(frame)
