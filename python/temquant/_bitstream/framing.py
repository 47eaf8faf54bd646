"""Frames as bytes, for `.tem` files and links. docs/format.md is the specification.

A frame is packed whole, or as a continuation frame: without what the frames before it have said already.
"""

import struct
import zlib

from temquant._bitstream.header import pack_header
from temquant._bitstream.payload import pack_values
from temquant._core.batch import Batch, follows
from temquant._core.checks import checked
from temquant._core.frame import Frame
from temquant._core.wire import sized, unsigned
from temquant._quantize import LISTED, running_span
from temquant.errors import FormatError

SYNC = b"\x89TEM"
MAX_BODY = 1 << 23
PREAMBLE = struct.Struct("<4sBI")
"""The sync word, the version, and the size of the body."""
PREAMBLE_CHECK, CHECK = struct.Struct("<H"), struct.Struct("<I")
PART = 0x83
"""In place of the version: the body is a part of a frame."""
PADDING = b"\x55"
CONTINUATION = 0xA0
HAS_SPAN, HAS_SIDE, HAS_COUNTS = 1, 2, 4
MAX_CONTINUATION = 1 << 16
_LISTED_GROUP = 16
"""Slots that share one copy of a user's levels, which can take more bytes than a frame's codewords."""


def enclosed(version: int, body: bytes) -> bytes:
    """With a preamble and a check."""
    if len(body) > MAX_BODY:
        raise FormatError(f"a frame of {len(body)} bytes is over the limit of {MAX_BODY}; use a shorter frame_length")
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
    """len(pack_frame(frame)), without packing where the size is known."""
    return len(_whole(frame, pack_values(frame, blank=True)))


def next_polarity(frame: Frame) -> int:
    return frame.settings.equations.polarity_after(frame.polarity, len(frame.values))


def runs_on(frame: Frame) -> bool:
    """Whether a frame is of the kind whose codewords may give its span."""
    return frame.stream.causal and frame.coding is not None and frame.coding.timing == "feedback"


class Framer:
    """Packs a stream. Each group of slots begins with whole frames, and goes on with continuation frames.

    So a short frame costs a few bytes, and nothing is held back. Damage costs the rest of its group.
    """

    def __init__(self) -> None:
        self._previous: Frame | None = None
        self._latest: dict[int, Frame] = {}  # by channel, since the last frame that did not follow
        self._check = 0

    def pack(self, batch: Batch) -> bytes:
        return b"".join(self._pack(batch, blank=False))

    def size(self, batch: Batch) -> int:
        """Take frames as `pack` does, but only count their bytes."""
        return sum(map(len, self._pack(batch, blank=True)))

    def _pack(self, batch: Batch, blank: bool) -> list[bytes]:
        packets = []
        for frame in batch:
            payload = pack_values(frame, blank)
            packets.append(self._continuation(frame, payload) or _whole(frame, payload))
            self._previous = self._latest[frame.channel] = frame
            (self._check,) = CHECK.unpack(packets[-1][-CHECK.size :])
        return packets

    def _continuation(self, frame: Frame, payload: bytes) -> bytes | None:
        coding, before = frame.coding, self._latest.get(frame.channel)
        group = max(frame.stream.group, _LISTED_GROUP if coding and coding.quantizer == LISTED else 1)
        if not frame.number % group or before is None or self._previous is None or not follows(frame, self._previous):
            return None
        if (before.number + 1, before.anchor + before.span, next_polarity(before)) != (
            frame.number,
            frame.anchor,
            frame.polarity,
        ):
            return None
        fields = {}
        if not (runs_on(frame) and running_span(frame) == frame.span):
            fields[HAS_SPAN] = unsigned(frame.span)
        if coding and (before.coding is None or coding.side != before.coding.side):
            fields[HAS_SIDE] = sized(coding.side)
        if frame.overloads or frame.invalid:
            fields[HAS_COUNTS] = unsigned(frame.overloads) + unsigned(frame.invalid)
        body = b"".join([unsigned(len(frame.values)), *fields.values(), payload])
        packet = bytes([CONTINUATION | sum(fields)]) + sized(body)
        return packet + CHECK.pack(zlib.crc32(packet, self._check)) if len(body) < MAX_CONTINUATION else None
