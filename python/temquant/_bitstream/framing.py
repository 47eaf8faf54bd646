"""Frames as bytes, for `.tem` files and links. docs/format.md is the specification."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from temquant._bitstream import entropy
from temquant._bitstream.header import pack_header, unpack_header
from temquant._core.buffers import Array
from temquant._core.frame import Coding, Frame, extremes, value_type
from temquant._core.validation import expect
from temquant._core.wire import Cursor
from temquant._dsp.jit import kernel
from temquant.errors import FormatError

SYNC = b"\x89TEM"
VERSION = 1
MAX_BODY = 1 << 23
_LEAD = struct.Struct("<4sBI")  # sync word, version, size of the body
_LEAD_CHECK = struct.Struct("<H")
_CHECK = struct.Struct("<I")
_BODY_START = _LEAD.size + _LEAD_CHECK.size


@kernel("u2[] i8 u1[w]")
def _pack_bits(codewords: Array, bits: int, out: Array) -> None:
    held = count = n = 0
    for codeword in codewords:
        held = held << bits | codeword
        count += bits
        while count >= 8:
            count -= 8
            out[n] = held >> count
            n += 1
    if count:
        out[n] = held << 8 - count


@kernel("u1[] i8 u2[w]")
def _unpack_bits(data: Array, bits: int, codewords: Array) -> None:
    held = count = n = 0
    for i in range(len(codewords)):
        while count < bits:
            held = held << 8 | data[n]
            count += 8
            n += 1
        count -= bits
        codewords[i] = held >> count & (1 << bits) - 1


def _payload(frame: Frame) -> bytes:
    coding = frame.coding
    if coding is None:
        return frame.values.astype("<f4", copy=False).tobytes()
    if coding.entropy:
        return entropy.pack(frame.values.astype(np.uint16), coding)
    packed = np.empty(-(-len(frame.values) * coding.bits // 8), np.uint8)
    _pack_bits(frame.values.astype(np.uint16), coding.bits, packed)
    return packed.tobytes()


def _values(payload: bytes, count: int, coding: Coding | None) -> Array:
    if coding is not None and coding.entropy:
        return entropy.unpack(payload, count, coding).astype(value_type(coding))
    bits = 32 if coding is None else coding.bits
    if len(payload) != -(-count * bits // 8):
        raise FormatError(f"a frame claims {count} values of {bits} bits and holds {len(payload)} bytes")
    if coding is None:
        return np.frombuffer(payload, "<f4")
    codewords = np.empty(count, np.uint16)
    _unpack_bits(np.frombuffer(payload, np.uint8), bits, codewords)
    return codewords.astype(value_type(coding))


def pack_frame(frame: Frame) -> bytes:
    """The bytes of a frame. A `.tem` file is such frames, one after another."""
    body = pack_header(expect("the frame", frame, Frame)) + _payload(frame)
    if len(body) > MAX_BODY:
        raise FormatError(f"a frame of {len(body)} bytes is over the limit of {MAX_BODY}; use a shorter frame_length")
    lead = _LEAD.pack(SYNC, VERSION, len(body))
    return b"".join([lead, _LEAD_CHECK.pack(zlib.crc32(lead) & 0xFFFF), body, _CHECK.pack(zlib.crc32(body))])


def packed_size(frame: Frame) -> int:
    """len(pack_frame(frame)), without packing where the size is known."""
    if frame.coding is not None and frame.coding.entropy:
        return len(pack_frame(frame))
    bits = 32 if frame.coding is None else frame.coding.bits
    return _BODY_START + len(pack_header(frame)) + -(-len(frame.values) * bits // 8) + _CHECK.size


def make_frame(fields: dict[str, Any], values: Array) -> Frame:
    """A frame from a header's fields and values that came from outside, checked so that kernels can trust it."""
    coding = fields.get("coding")
    if len(values) and coding is None and not all(0 < value < np.inf for value in extremes(values)):
        raise FormatError("a frame holds intervals that are not positive numbers")
    if len(values) and coding is not None and int(values.max()) >> coding.bits:
        raise FormatError(f"a frame of {coding.bits}-bit codewords holds the value {values.max()}")
    return Frame(values=values, **fields)


class Damage(NamedTuple):
    """`size` bytes at `offset` were no frame. `refused` means that the checksum held, and the content did not."""

    offset: int
    size: int
    reason: str
    refused: bool = False


class Deframer:
    """Finds frames in a byte stream that may start anywhere and be damaged anywhere."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._offset = 0  # of the buffer in the stream
        self._skipped: tuple[int, str] | None = None  # where the damage being skipped began, and why

    def process(self, data: bytes) -> Iterator[Frame | Damage]:
        """Take bytes, and yield each frame that they complete and each stretch of damage, in order."""
        self._buffer += data
        return self._parse(ending=False)

    def flush(self) -> Iterator[Frame | Damage]:
        """No more bytes will come."""
        yield from self._parse(ending=True)
        self._skip(len(self._buffer), "no frame starts there")
        yield from self._report()

    def _parse(self, ending: bool) -> Iterator[Frame | Damage]:
        buffer = self._buffer
        while (start := buffer.find(SYNC)) >= 0:
            self._skip(start, "no frame starts there")
            size = _BODY_START
            if len(buffer) >= size:
                _, version, body_size = _LEAD.unpack_from(buffer)
                # The size has a check of its own, so that a damaged one cannot stall a live receiver.
                if _LEAD_CHECK.unpack_from(buffer, _LEAD.size)[0] != zlib.crc32(buffer[: _LEAD.size]) & 0xFFFF:
                    self._skip(1, "a frame's size is damaged")
                    continue
                if reason := _objection(version, body_size):
                    yield from self._report()
                    yield Damage(self._offset, _BODY_START, reason, refused=True)
                    self._drop(_BODY_START)
                    continue
                size += body_size + _CHECK.size
            if len(buffer) < size:
                if not ending:
                    return
                self._skip(1, "a frame is cut short")
                continue
            body = bytes(buffer[_BODY_START : size - _CHECK.size])
            if _CHECK.unpack_from(buffer, size - _CHECK.size)[0] != zlib.crc32(body):
                self._skip(1, "a frame's checksum is wrong")  # the next frame may start inside it
                continue
            yield from self._report()
            offset = self._offset
            self._drop(size)
            yield _unpack(body, offset, size)
        self._skip(len(buffer) - len(SYNC) + 1, "no frame starts there")

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._offset += count

    def _skip(self, count: int, reason: str) -> None:
        if count > 0:
            self._skipped = self._skipped or (self._offset, reason)
            self._drop(count)

    def _report(self) -> Iterator[Damage]:
        if self._skipped is not None:
            (offset, reason), self._skipped = self._skipped, None
            yield Damage(offset, self._offset - offset, reason)


def _objection(version: int, size: int) -> str | None:
    if version != VERSION:
        return f"a frame is of format version {version}, and this release reads {VERSION}; upgrade gr-temquant"
    return f"a frame claims {size} bytes, over the limit of {MAX_BODY}" if size > MAX_BODY else None


def _unpack(body: bytes, offset: int, size: int) -> Frame | Damage:
    try:
        cursor = Cursor(body)
        fields, count = unpack_header(cursor)
        return make_frame(fields, _values(cursor.rest(), count, fields.get("coding")))
    except FormatError as error:
        return Damage(offset, size, str(error), refused=True)
