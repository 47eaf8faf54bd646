"""Tells the next frame of a stream from a repeated or late one, and from one of another stream."""

from bisect import bisect_right
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from temquant._core.batch import ANCHOR, SPAN, Batch, follows
from temquant._core.buffers import Array
from temquant._core.frame import Frame

REMEMBERED = 4096
"""Frames that are recognized if they come again."""
_OPENING = 3
"""Slots. A first frame that comes later than this is that of another stream."""
_MOST_LATE = 64
"""Slots. A frame that is further behind, and not remembered, means that the sender has started again."""


class Arrival(Enum):
    NEXT = auto()
    """It is later in the stream than all so far; frames may be missing before it."""
    STALE = auto()
    """It has come before, or is too late."""
    NEW = auto()
    """It is the first to arrive of a stream."""


class _Taken(NamedTuple):
    """What is remembered of a batch."""

    place: int
    """Of its first frame in the stream."""
    before: int
    """Frames that were taken before it."""
    anchor: int
    stop: int | None
    table: Array


class Order:
    """Remembers the frames that were taken, the same whether they came singly or in batches."""

    def __init__(self) -> None:
        self.latest: Frame | None = None
        """The last frame that was taken."""
        self._taken: deque[_Taken] = deque()  # their places rise
        self._count = 0  # frames taken
        self._unbroken = 0  # the last so many of them had none missing in between
        self._first = 0  # the place of the stream's first frame to arrive

    def continues(self, frame: Frame) -> bool:
        """Whether a frame is the very next, with nothing changed, and no channel's last frame is missing."""
        return self.latest is not None and self._unbroken >= frame.stream.channels and follows(frame, self.latest)

    def judge(self, frame: Frame) -> Arrival:
        latest = self.latest
        if latest is None or (frame.place == 0 and latest.final and latest.number):
            return Arrival.NEW
        if frame.place > latest.place:
            return Arrival.NEXT
        behind = latest.number - frame.number
        if frame.place == self._first and behind > _OPENING:
            return Arrival.NEW  # a link may repeat a frame, but hardly the very first long after: a file in a loop
        if (known := self._recall(frame.place)) is not None:
            return Arrival.STALE if known == (frame.anchor, frame.span, frame.stop) else Arrival.NEW
        return Arrival.NEW if behind > (_MOST_LATE if frame.number else _OPENING) else Arrival.STALE

    def take(self, batch: Batch, arrival: Arrival = Arrival.NEXT) -> None:
        """Remember frames that are not stale."""
        first = batch.first
        if arrival is Arrival.NEW:
            self._taken.clear()
            self._first = first.place
        if self.latest is None or first.place != self.latest.place + 1:
            self._unbroken = 0
        self._taken.append(_Taken(first.place, self._count, first.anchor, first.stop, batch.table))
        self._count += len(batch)
        self._unbroken += len(batch)
        self.latest, forgotten = batch.frame(-1), self._forgotten(first)
        while len(self._taken) > 1 and self._taken[1].before <= forgotten:
            self._taken.popleft()

    def _forgotten(self, frame: Frame) -> int:
        """How many of the frames taken are too old to be recognized."""
        return self._count - max(REMEMBERED, 2 * frame.stream.channels)

    def _recall(self, place: int) -> tuple[int, int, int | None] | None:
        """The anchor, span and stop of the frame that was taken at a place, if one is remembered."""
        assert self.latest is not None
        index = bisect_right(self._taken, place, key=lambda taken: taken.place)
        if not index:
            return None
        taken = self._taken[index - 1]
        row = place - taken.place
        if row >= len(taken.table) or taken.before + row < self._forgotten(self.latest):
            return None
        return taken.anchor + int(taken.table[row, ANCHOR]), int(taken.table[row, SPAN]), taken.stop
