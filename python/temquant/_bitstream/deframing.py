"""Finds frames in bytes. docs/format.md is the specification."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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
    PADDING,
    PART,
    PREAMBLE,
    PREAMBLE_CHECK,
    SYNC,
    next_polarity,
    runs_on,
)
from temquant._bitstream.header import VERSION, HeaderReader
from temquant._bitstream.packets import LostError, PartJoiner, SharedCodebooks
from temquant._bitstream.payload import unpack_values
from temquant._bitstream.runs import read_run
from temquant._bitstream.window import Alignment, BitWindow
from temquant._core.batch import Batch
from temquant._core.checks import check_span
from temquant._core.frame import MAX_EVENTS, Frame
from temquant._core.wire import Cursor
from temquant._quantize import COUNTS, running_spans
from temquant.errors import FormatError

_BODY_START = PREAMBLE.size + PREAMBLE_CHECK.size
_SHORTEST_CONTINUATION = 7
_REACH = (1 << 16, 1 << 20)
"""Bytes that a run may take."""
_PLAIN: dict[str, Any] = {"gains": (), "start": None, "stop": None, "final": False, "tags": (), "fired": False}
_NO_FRAME = "no frame starts there"
_FILLS = (PADDING, b"\xaa", b"\x00", b"\xff")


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


@dataclass
class _Skipped:
    """The bytes since `offset`, and the reason for the first of them."""

    offset: int
    reason: str
    padding: bool = True
    bad_frames: int = 0
    """Sync words among them whose frames failed a check."""


class Deframer:
    """Finds frames in a byte stream, in time linear in its size.

    The stream may start anywhere and be damaged anywhere; it may be inverted, and begin or slip at any bit.
    """

    def __init__(self) -> None:
        self._window = BitWindow()
        self._skipped: _Skipped | None = None
        self._failed = 0  # the stream up to here lies in a frame whose checksum was wrong
        self._whole: Frame | None = None  # the last whole frame, on which continuation frames build
        self._place = 0  # of the last frame among the stream's: slot * channels + channel
        self._latest: dict[int, Frame] = {}  # by channel
        self._check = 0
        self._unbroken = 0  # frames in turn since a run last failed; the next is tried once each channel has had one
        self._reach = _REACH[0]
        self._headers, self._codebooks, self._parts = HeaderReader(), SharedCodebooks(), PartJoiner()

    @property
    def trouble(self) -> "_Skipped | None":
        """What has been skipped since the last frame, unless it is the padding after a run. :meta private:"""
        rests = self._skipped and self._skipped.padding and self._whole and self._whole.stop is not None
        return None if rests else self._skipped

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
        return _frames(self.process_batches(data))

    def process_batches(self, data: bytes) -> Iterator[Batch | Frame | Damage]:
        """`process`, with many frames in one object where that is quicker. :meta private:"""
        self._window.raw += data
        return self._parse(ending=False)

    def flush(self) -> Iterator[Frame | Damage]:
        """No more bytes will come.

        Returns
        -------
        iterator of Frame or Damage
            What was left.
        """
        yield from _frames(self._parse(ending=True))
        self._skip(len(self._window), _NO_FRAME)
        yield from self._report(nothing_lost=True)

    def _parse(self, ending: bool) -> Iterator[Batch | Frame | Damage]:
        window = self._window
        while head := window.peek(len(SYNC)):
            if continued := self._whole is not None and head[0] & ~7 == CONTINUATION:
                packet = self._continuation(ending)
            elif head == SYNC or self._move_to(next(window.syncs(0, len(window.raw)), None), _NO_FRAME):
                packet = self._whole_frame(ending)
            else:
                self._skip(len(window.raw) - len(SYNC), _NO_FRAME)
                return
            if packet is None:
                return
            if packet and self._skipped is None and (run := self._run()) is not None:
                yield run
            elif packet:
                yield from self._read(packet, continued)

    def _run(self) -> Batch | None:
        """The frames that go on from the last. Each run may look twice as far as the one before."""
        whole, repeatable = self._whole, self._headers.repeatable
        if not (whole and repeatable and _reads_in_runs(whole, repeatable[0])):
            return None
        if self._unbroken < (channels := whole.stream.channels):
            return None
        latest = [self._latest[(self._place + 1 + n) % channels] for n in range(channels)]
        if any(
            abs(frame.anchor - whole.anchor) >> 60 or (frame.coding is None) != (whole.coding is None)
            for frame in latest
        ):
            return None
        data = self._window.peek(self._reach)
        try:
            run, size = read_run(data, whole, *repeatable, latest, self._check)
        except FormatError:  # one of them is bad: take each by itself
            run, self._unbroken = None, -self._reach // _SHORTEST_CONTINUATION
        if run is None:
            self._reach, self._unbroken = _REACH[0], min(self._unbroken, 0)
            return None
        for frame in run.frames(np.arange(max(len(run) - channels, 0), len(run))):
            self._latest[frame.channel], self._place = frame, frame.place
        (self._check,), self._reach = CHECK.unpack(data[size - CHECK.size : size]), min(2 * self._reach, _REACH[1])
        self._window.drop(size)
        return run

    def _read(self, packet: bytes, continued: bool) -> Iterator[Frame | Damage]:
        offset, following = self._window.offset, self._place + 1
        try:
            item: Frame | Damage | None = self._read_continuation(packet) if continued else self._read_whole(packet)
        except LostError as error:
            item = Damage(offset, len(packet), str(error))
        except FormatError as error:
            item = Damage(offset, len(packet), str(error), refused=True)
        if self._skipped:
            yield from self._report(item is None or (isinstance(item, Frame) and item.place in (0, following)))
        in_turn = isinstance(item, Frame) and item.place == following
        self._unbroken = self._unbroken + 1 if in_turn else min(self._unbroken, int(isinstance(item, Frame)))
        self._window.drop(len(packet))
        if item is not None:
            yield item

    def _preamble(self, start: int = 0, alignment: Alignment | None = None) -> tuple[int, int] | None:
        """A frame's version and size. The size has a check of its own, so a damaged one cannot stall a receiver."""
        preamble = self._window.peek(_BODY_START, start, alignment)
        fields = preamble[: PREAMBLE.size]
        is_sound = preamble[PREAMBLE.size :] == PREAMBLE_CHECK.pack(zlib.crc32(fields) & 0xFFFF)
        return PREAMBLE.unpack(fields)[1:] if is_sound else None

    def _move_to(self, sync: tuple[int, Alignment] | None, reason: str) -> bool:
        if sync is not None:
            self._skip(sync[0], reason)
            self._window.alignment = sync[1]
        return sync is not None

    def _preamble_before(self, stop: int) -> tuple[int, Alignment] | None:
        """The next whole frame that begins after the first byte and before `stop`."""
        return next((sync for sync in self._window.syncs(1, stop) if self._preamble(*sync)), None)

    def _whole_frame(self, ending: bool) -> bytes | None:
        """The frame that the window begins with; nothing after skipping damage; None if bytes are lacking."""
        window, size = self._window, _BODY_START
        if len(window) >= size:
            if (preamble := self._preamble()) is None:
                return self._skip(1, "a frame's size is damaged")
            if _objection(*preamble):
                return window.peek(_BODY_START)
            size += preamble[1] + CHECK.size
            # Summing the same bytes for each of many nested preambles would take quadratic time.
            if window.offset < self._failed and self._move_to(self._preamble_before(size), "a frame is cut short"):
                return b""
        if len(window) < size:
            return self._skip(1, "a frame is cut short") if ending else None
        if not _is_intact(packet := window.peek(size)):
            self._failed = max(self._failed, window.offset + size)
            return self._skip(1, "a frame's checksum is wrong")  # the next frame may start inside it
        return packet

    def _continuation(self, ending: bool) -> bytes | None:
        """As `_whole_frame`. The checksum goes on from the last frame's, so it holds only in its place."""
        window = self._window
        if len(window) < _SHORTEST_CONTINUATION:
            return self._skip(1, "a frame is cut short") if ending else None
        try:
            cursor = Cursor(window.peek(3, 1))
            size = cursor.unsigned(most=MAX_CONTINUATION - 1) + 1 + cursor.position + CHECK.size
        except FormatError:
            return self._skip(1, "a frame's size is damaged")
        if whole := len(window) >= size:
            packet = window.peek(size)
            if CHECK.unpack(packet[-CHECK.size :])[0] == zlib.crc32(packet[: -CHECK.size], self._check):
                return packet
        if self._move_to(self._preamble_before(size), "a frame's checksum is wrong"):
            return b""
        if not ending and len(window) < size + _BODY_START:
            return None  # for the rest of it, or of a preamble that may begin inside it
        return self._skip(min(size, len(window)), "a frame's checksum is wrong" if whole else "a frame is cut short")

    def _read_whole(self, packet: bytes) -> Frame | None:
        """None for a part of a frame that is not its last."""
        self._whole = None
        _, version, size = PREAMBLE.unpack_from(packet)
        if version == PART and size <= MAX_BODY:
            if (joined := self._parts.add(packet[_BODY_START : -CHECK.size])) is None:
                return None
            if len(joined) <= _BODY_START or not _is_intact(packet := joined):
                raise LostError("a part of its frame is missing")
            _, version, size = PREAMBLE.unpack_from(packet)
        if reason := _objection(version, size) or (version == PART and "a frame's parts hold further parts"):
            raise FormatError(reason)
        frame, count, cursor = self._headers.read(packet[_BODY_START : -CHECK.size], version)
        if version >= 3:
            frame = self._codebooks.resolved(frame)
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
            frame = replace(frame, span=int(running_spans(Batch.of(frame))[0]))
        # The rest is as in the whole frame, or was bounded as it was read.
        check_span(frame.settings, frame.span, count)
        self._latest[channel] = frame
        return frame

    def _with_values(self, frame: Frame, count: int, cursor: Cursor) -> Frame:
        """Give a frame that nothing else holds yet the values that the rest of a packet stands for."""
        vars(frame)["values"] = unpack_values(cursor.rest(), count, frame)
        return frame

    def _skip(self, count: int, reason: str) -> bytes:
        if count > 0:
            window = self._window
            skipped = self._skipped = self._skipped or _Skipped(window.offset, reason, padding=bool(self._latest))
            # Within noise, many a byte looks like the start of a continuation frame.
            expected = skipped.offset == window.offset or window.peek(len(SYNC)) == SYNC
            skipped.bad_frames += expected and reason != _NO_FRAME
            if skipped.padding:
                data = window.peek(count)
                skipped.padding = data[:1] in _FILLS and not data.strip(data[:1])
            window.drop(count)
        return b""

    def _report(self, nothing_lost: bool) -> Iterator[Damage]:
        skipped, self._skipped = self._skipped, None
        if skipped is not None and not (skipped.padding and nothing_lost):
            yield Damage(skipped.offset, self._window.offset - skipped.offset, skipped.reason)


class Skimmer(Deframer):
    """For counting: a few entropy-coded bytes can stand for a million codewords, which it then leaves as zeros."""

    def __init__(self, exact: Callable[[], bool]) -> None:
        """While `exact` says so, it unpacks all."""
        super().__init__()
        self._exact = exact

    def _run(self) -> None:
        """A run would unpack them all."""

    def _with_values(self, frame: Frame, count: int, cursor: Cursor) -> Frame:
        if frame.coding is None or not frame.coding.entropy or runs_on(frame) or self._exact():
            return super()._with_values(frame, count, cursor)
        return replace(frame, values=np.broadcast_to(np.uint8(0), count))


def _frames(items: Iterator[Batch | Frame | Damage]) -> Iterator[Frame | Damage]:
    for item in items:
        yield from item if isinstance(item, Batch) else (item,)


def _reads_in_runs(whole: Frame, version: int) -> bool:
    """Not where a frame's codebook, span or count at rest depends on more than its bytes."""
    timing = whole.coding and whole.coding.timing
    return not (runs_on(whole) or timing == COUNTS or (version >= 3 and timing in ("feedback", "open-loop")))


def _is_intact(packet: bytes) -> bool:
    return bool(CHECK.unpack(packet[-CHECK.size :])[0] == zlib.crc32(memoryview(packet)[_BODY_START : -CHECK.size]))


def _objection(version: int, size: int) -> str | None:
    if not 1 <= version <= VERSION and version != PART:
        return f"a frame is of format version {version}, and this release reads up to {VERSION}; upgrade gr-temquant"
    return f"a frame claims {size} bytes, over the limit of {MAX_BODY}" if size > MAX_BODY else None
