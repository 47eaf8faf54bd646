"""Finds frames in bytes. docs/format.md is the specification."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from temquant._bitstream.framing import (
    CHECK,
    CONTINUATION,
    HAS_COUNTS,
    HAS_SIDE,
    HAS_SPAN,
    MAX_BODY,
    MAX_CONTINUATION,
    PREAMBLE,
    PREAMBLE_CHECK,
    SYNC,
    next_polarity,
    runs_on,
)
from temquant._bitstream.header import VERSION, HeaderReader
from temquant._bitstream.payload import unpack_values
from temquant._core.checks import check_span
from temquant._core.frame import MAX_EVENTS, Frame
from temquant._core.wire import Cursor
from temquant._quantize import running_span
from temquant.errors import FormatError

_BODY_START = PREAMBLE.size + PREAMBLE_CHECK.size
_SHORTEST_CONTINUATION = 7
_PLAIN: dict[str, Any] = {"gains": (), "start": None, "stop": None, "final": False, "tags": (), "fired": False}
_NO_FRAME = "no frame starts there"


class Damage(NamedTuple):
    """Bytes that were no frame.

    Parameters
    ----------
    offset : int
        Of the first of them in the stream.
    size : int
        Their number.
    reason : str
        What was wrong.
    refused : bool
        The checksum held, and the content did not.
    """

    offset: int
    size: int
    reason: str
    refused: bool = False


class Deframer:
    """Finds frames in a byte stream that may start anywhere and be damaged anywhere, in time linear in its size."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._offset = 0  # of the buffer in the stream
        self._skipped: tuple[int, str] | None = None  # where the damage being skipped began, and why
        self._failed = 0  # the stream up to here lies in a frame whose checksum was wrong
        self._whole: Frame | None = None  # the last whole frame, on which continuation frames build
        self._place = 0  # of the last frame among the stream's: slot * channels + channel
        self._latest: dict[int, Frame] = {}  # by channel
        self._check = 0
        self._headers = HeaderReader()

    def process(self, data: bytes) -> Iterator[Frame | Damage]:
        """Take bytes.

        Parameters
        ----------
        data : bytes
            The next of the stream, cut anywhere.

        Returns
        -------
        iterator of Frame or Damage
            Each frame that they complete and each stretch of damage, in order.
        """
        self._buffer += data
        return self._parse(ending=False)

    def flush(self) -> Iterator[Frame | Damage]:
        """No more bytes will come.

        Returns
        -------
        iterator of Frame or Damage
            What was left.
        """
        yield from self._parse(ending=True)
        self._skip(len(self._buffer), _NO_FRAME)
        yield from self._report()

    def _parse(self, ending: bool) -> Iterator[Frame | Damage]:
        buffer = self._buffer
        while buffer:
            if continued := self._whole is not None and buffer[0] & ~7 == CONTINUATION:
                size = self._continuation_size(ending)
            elif (start := buffer.find(SYNC)) >= 0:
                self._skip(start, _NO_FRAME)
                size = self._whole_size(ending)
            else:
                self._skip(len(buffer) - len(SYNC) + 1, _NO_FRAME)
                return
            if size is None:
                return
            if size:
                yield from self._report()
                packet, offset = bytes(buffer[:size]), self._offset
                self._drop(size)
                try:
                    item: Frame | Damage = self._read_continuation(packet) if continued else self._read_whole(packet)
                except FormatError as error:
                    item = Damage(offset, size, str(error), refused=True)
                yield item

    def _is_preamble(self, start: int) -> bool:
        """The size has a check of its own, so that a damaged one cannot stall a live receiver."""
        preamble = self._buffer[start : start + _BODY_START]
        return preamble[PREAMBLE.size :] == PREAMBLE_CHECK.pack(zlib.crc32(preamble[: PREAMBLE.size]) & 0xFFFF)

    def _preamble_before(self, stop: int) -> int:
        """Where the next whole frame begins, after the first byte and before `stop`; or 0."""
        start = 0
        while (start := self._buffer.find(SYNC, start + 1, stop + len(SYNC) - 1)) > 0:
            if self._is_preamble(start):
                return start
        return 0

    def _whole_size(self, ending: bool) -> int | None:
        """The size of the frame that the buffer begins with; 0 after skipping damage; None if bytes are lacking."""
        buffer, size = self._buffer, _BODY_START
        if len(buffer) >= size:
            if not self._is_preamble(0):
                return self._skip(1, "a frame's size is damaged")
            _, version, body_size = PREAMBLE.unpack_from(buffer)
            if _objection(version, body_size):
                return _BODY_START
            size += body_size + CHECK.size
            # Summing the same bytes for each of many nested preambles would take quadratic time.
            if self._offset < self._failed and (inner := self._preamble_before(size)):
                return self._skip(inner, "a frame is cut short")
        if len(buffer) < size:
            return self._skip(1, "a frame is cut short") if ending else None
        if CHECK.unpack_from(buffer, size - CHECK.size)[0] != zlib.crc32(buffer[_BODY_START : size - CHECK.size]):
            self._failed = max(self._failed, self._offset + size)
            return self._skip(1, "a frame's checksum is wrong")  # the next frame may start inside it
        return size

    def _continuation_size(self, ending: bool) -> int | None:
        """As `_whole_size`. The checksum goes on from the last frame's, so it holds only in its place."""
        buffer = self._buffer
        if len(buffer) < _SHORTEST_CONTINUATION:
            return self._skip(1, "a frame is cut short") if ending else None
        try:
            cursor = Cursor(bytes(buffer[1:4]))
            size = cursor.unsigned(most=MAX_CONTINUATION - 1) + 4 - len(cursor.rest()) + CHECK.size
        except FormatError:
            return self._skip(1, "a frame's size is damaged")
        if whole := len(buffer) >= size:
            check = zlib.crc32(buffer[: size - CHECK.size], self._check)
            if CHECK.unpack_from(buffer, size - CHECK.size)[0] == check:
                return size
        if inner := self._preamble_before(size):
            return self._skip(inner, "a frame's checksum is wrong")
        if not ending and len(buffer) < size + (_BODY_START if SYNC[0] in buffer[size - _BODY_START : size] else 0):
            return None  # for the rest of it, or of a preamble that may begin inside it
        return self._skip(min(size, len(buffer)), "a frame's checksum is wrong" if whole else "a frame is cut short")

    def _read_whole(self, packet: bytes) -> Frame:
        self._whole = None
        _, version, size = PREAMBLE.unpack_from(packet)
        if reason := _objection(version, size):
            raise FormatError(reason)
        frame, count, cursor = self._headers.read(packet[_BODY_START : -CHECK.size], version)
        frame = self._whole = self._latest[frame.channel] = self._with_values(frame, count, cursor)
        self._place = frame.place
        (self._check,) = CHECK.unpack(packet[-CHECK.size :])
        return frame

    def _read_continuation(self, packet: bytes) -> Frame:
        assert self._whole is not None
        model, flags, cursor = self._whole, packet[0], Cursor(Cursor(packet[1:]).sized())
        (self._check,), self._place = CHECK.unpack(packet[-CHECK.size :]), self._place + 1
        number, channel = divmod(self._place, model.stream.channels)
        before = self._latest.pop(channel, None)
        if before is None or before.number + 1 != number:
            raise FormatError("a frame goes on from one that was lost")
        count = cursor.unsigned("its number of events", MAX_EVENTS)
        span = cursor.unsigned("its span in ticks") if flags & HAS_SPAN else 0
        side = cursor.sized() if flags & HAS_SIDE else before.coding.side if before.coding else b""
        overloads, invalid = (cursor.unsigned(), cursor.unsigned()) if flags & HAS_COUNTS else (0, 0)
        frame = model.but(
            **_PLAIN,
            number=number,
            channel=channel,
            anchor=before.anchor + before.span,
            span=span,
            coding=model.coding and model.coding.with_side(side),
            overloads=overloads,
            invalid=invalid,
            polarity=next_polarity(before),
        )
        frame = self._with_values(frame, count, cursor)
        if not flags & HAS_SPAN:
            if not (count and runs_on(frame)):
                raise FormatError("a frame lacks its span")
            frame = replace(frame, span=running_span(frame))
        # The rest is as in the whole frame, or was bounded as it was read.
        check_span(frame.settings, frame.span, count)
        self._latest[channel] = frame
        return frame

    def _with_values(self, frame: Frame, count: int, cursor: Cursor) -> Frame:
        """Give a frame that nothing else holds yet the values that the rest of a packet stands for."""
        vars(frame)["values"] = unpack_values(cursor.rest(), count, frame.coding, frame.settings.samp_rate)
        return frame

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._offset += count

    def _skip(self, count: int, reason: str) -> int:
        if count > 0:
            self._skipped = self._skipped or (self._offset, reason)
            self._drop(count)
        return 0

    def _report(self) -> Iterator[Damage]:
        if self._skipped is not None:
            (offset, reason), self._skipped = self._skipped, None
            yield Damage(offset, self._offset - offset, reason)


class Skimmer(Deframer):
    """For counting: a few entropy-coded bytes can stand for a million codewords, which it then leaves as zeros."""

    def __init__(self, exact: Callable[[], bool]) -> None:
        """While `exact` says so, it unpacks all."""
        super().__init__()
        self._exact = exact

    def _with_values(self, frame: Frame, count: int, cursor: Cursor) -> Frame:
        if frame.coding is None or not frame.coding.entropy or runs_on(frame) or self._exact():
            return super()._with_values(frame, count, cursor)
        return replace(frame, values=np.broadcast_to(np.uint8(0), count))


def _objection(version: int, size: int) -> str | None:
    if not 1 <= version <= VERSION:
        return f"a frame is of format version {version}, and this release reads up to {VERSION}; upgrade gr-temquant"
    return f"a frame claims {size} bytes, over the limit of {MAX_BODY}" if size > MAX_BODY else None
