"""Frames in packets of a bounded size, for a link with errors. docs/format.md is the specification.

A frame is cut at events into whole frames that each fit a packet, so a lost packet costs its own samples alone. Only
some of them hold the codebook, and the others name it. What cannot be cut goes in parts, and needs them all.
"""

import math
import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from temquant._bitstream.framing import CHECK, MAX_BODY, PADDING, PART, PREAMBLE, PREAMBLE_CHECK, enclosed
from temquant._bitstream.header import pack_header
from temquant._bitstream.payload import pack_values
from temquant._core.batch import Batch
from temquant._core.buffers import Ints
from temquant._core.frame import TICKS, Frame
from temquant._quantize import event_times
from temquant.errors import FormatError

PACKET_SIZES = (32, MAX_BODY)
_ENVELOPE = PREAMBLE.size + PREAMBLE_CHECK.size + CHECK.size
_FIRST, _LAST = 1, 2
_NAME_BYTES = 3
"""Of a codebook's name. No codebook has an odd size."""
_COPIES, _REPEAT = 3, 8
"""A new codebook goes in so many packets in a row, and then in one of so many, for a receiver that joins late."""
_LEAST_PAYLOAD = 32
"""Bytes. Where a packet has no room for that beside a header, frames stay longer, and go in parts."""


class LostError(FormatError):
    """A packet is sound, but needs one that did not arrive."""


def _codebook(frame: Frame) -> bytes:
    return frame.coding.side if frame.coding and frame.coding.timing in ("feedback", "open-loop") else b""


def _name(codebook: bytes) -> bytes:
    return zlib.crc32(codebook).to_bytes(4, "little")[:_NAME_BYTES]


def can_be_cut(frame: Frame) -> bool:
    """A predicted codeword means nothing without all before it."""
    return frame.coding is None or frame.coding.timing != "predictive"


def _cut(frame: Frame, ends: Ints) -> list[Frame]:
    """Frames that end after those numbers of events, and together say what `frame` says."""
    count, settings = len(frame.values), frame.settings
    if len(ends) == 1:
        return [frame]
    times = np.append(0, event_times(Batch.of(frame))[0] if count else ()) * settings.samp_rate * settings.mean_interval
    if frame.stop is not None:  # the events past a run's end belong to its last frame
        inside = np.searchsorted(times[1:], frame.stop - 1 - frame.anchor / TICKS)
        ends = np.append(np.minimum(ends[:-1], inside), count)
    edges = [0, *(frame.span if n == count else min(round(times[n] * TICKS), frame.span) for n in ends.tolist())]
    homes = np.searchsorted(edges[1:-1], [tag.sample * TICKS - frame.anchor for tag in frame.tags])
    pieces = []
    for index, (begin, end) in enumerate(pairwise([0, *ends.tolist()])):
        gains = {max(n - begin, 0): gain for n, gain in frame.gains if n < end and begin < end}
        piece = frame.but(
            anchor=frame.anchor + edges[index],
            span=edges[index + 1] - edges[index],
            values=frame.values[begin:end],
            gains=tuple(gains.items()),
            tags=tuple(tag for tag, home in zip(frame.tags, homes, strict=True) if home == index),
            polarity=settings.equations.polarity_after(frame.polarity, begin),
        )
        piece = piece.but(start=None, fired=False, overloads=0, invalid=0) if index else piece
        pieces.append(piece.but(stop=None, final=False) if index < len(ends) - 1 else piece)
    return pieces


def _packed(frame: Frame, with_codebook: bool) -> bytes:
    payload, codebook = pack_values(frame), _codebook(frame)
    if frame.coding and codebook and not with_codebook:
        frame = frame.but(coding=frame.coding.with_side(_name(codebook)))
    version, header = pack_header(frame)
    return enclosed(3 if codebook else version, header + payload)


class Packetizer:
    """Packs a stream into packets of at most `size` bytes. All channels of a slot are cut into equally many."""

    def __init__(self, size: int) -> None:
        self._size, self._number = size, 0
        self._slot: list[Frame] = []
        self._codebooks: dict[int, tuple[bytes, int]] = {}  # by channel, with the packets that have used it
        self._bytes = 0

    def pack(self, frames: Iterable[Frame]) -> Iterator[bytes]:
        for frame in frames:
            if self._slot and frame.number != self._slot[0].number:
                yield from self.flush()
            self._slot.append(frame)
            if frame.channel == frame.stream.channels - 1:
                yield from self.flush()

    def flush(self) -> Iterator[bytes]:
        """The packets of the slot so far. After a run's last comes padding, which pushes it through a modem."""
        slot, self._slot = self._slot, []
        if not slot:
            return
        self._number = self._number if slot[0].number else 0
        for packed in self._pack_slot(slot):
            for packet in [packed] if len(packed) <= self._size else self._in_parts(packed):
                self._bytes += len(packet)
                yield packet
        if slot[-1].stop is not None:
            yield from filter(None, (PADDING * (-self._bytes % self._size), PADDING * self._size))
            self._bytes = 0

    def _holds_codebook(self, frame: Frame, index: int) -> bool:
        codebook, used = self._codebooks.get(frame.channel, (b"", 0))
        index += used if codebook == _codebook(frame) else 0
        return index < _COPIES or index % _REPEAT == _COPIES - 1

    def _rooms(self, frame: Frame) -> Iterator[float]:
        """The bytes of payload that each packet has room for."""
        blank = frame.but(values=frame.values[:0], tags=(), number=self._number + len(frame.values))
        room = [self._size - len(_packed(blank, held)) - 2 for held in (False, True)]
        for index in range(len(frame.values) + 1):
            yield max(room[self._holds_codebook(frame, index)], _LEAST_PAYLOAD)

    def _pack_slot(self, slot: list[Frame]) -> list[bytes]:
        count = max(map(self._least_packets, slot))
        while True:
            cuts = [self._cut_into(frame, count) for frame in slot]
            packed = [
                (piece, _packed(piece.but(number=self._number + index), self._holds_codebook(piece, index)))
                for index, pieces in enumerate(zip(*cuts, strict=True))
                for piece in pieces
            ]
            # The size of an entropy code is known only now.
            if not any(self._should_shrink(piece, len(data)) for piece, data in packed):
                break
            count += 1 + count // 16
        for frame in slot:
            codebook, used = self._codebooks.get(frame.channel, (b"", 0))
            self._codebooks[frame.channel] = _codebook(frame), count + (used if codebook == _codebook(frame) else 0)
        self._number += count
        return [data for _, data in packed]

    def _should_shrink(self, piece: Frame, size: int) -> bool:
        if size <= self._size or not can_be_cut(piece) or piece.tags or piece.stop is not None:
            return False
        payload = len(pack_values(piece))
        return payload > 2 * _LEAST_PAYLOAD and size - payload + _LEAST_PAYLOAD <= self._size

    def _least_packets(self, frame: Frame) -> int:
        left, count = float(len(pack_values(frame)) if can_be_cut(frame) else 0), 0
        for room in self._rooms(frame):
            left, count = left - room, count + 1
            if left <= 0:
                break
        return count

    def _cut_into(self, frame: Frame, count: int) -> list[Frame]:
        rooms = np.resize([room for room, _ in zip(self._rooms(frame), range(count), strict=False)], count).cumsum()
        shares = rooms / rooms[-1] if can_be_cut(frame) else np.ones(count)
        return _cut(frame, np.ceil(shares * len(frame.values)).astype(np.int64))

    def _in_parts(self, packed: bytes) -> Iterator[bytes]:
        count = math.ceil(len(packed) / (self._size - _ENVELOPE - 1))
        for index in range(count):
            part = packed[index * len(packed) // count : (index + 1) * len(packed) // count]
            yield enclosed(PART, bytes([_FIRST * (index == 0) | _LAST * (index == count - 1)]) + part)


class PartJoiner:
    def __init__(self) -> None:
        self._held = bytearray()

    def add(self, body: bytes) -> bytes | None:
        """With a last part: all since the last first one, which may lack some."""
        flags = body[0] if body else _LAST
        if flags & _FIRST or len(self._held) > 2 * MAX_BODY:
            self._held.clear()
        self._held += body[1:]
        if not flags & _LAST:
            return None
        joined, self._held = bytes(self._held), bytearray()
        return joined


class SharedCodebooks:
    """Each channel's latest codebook, for the frames that only name it."""

    def __init__(self) -> None:
        self._latest: dict[int, bytes] = {}

    def resolved(self, frame: Frame) -> Frame:
        if len(side := _codebook(frame)) != _NAME_BYTES:
            self._latest[frame.channel] = side
            return frame
        if frame.coding is None or _name(known := self._latest.get(frame.channel, b"")) != side:
            raise LostError("its codebook has not arrived")
        return frame.but(coding=frame.coding.with_side(known))
