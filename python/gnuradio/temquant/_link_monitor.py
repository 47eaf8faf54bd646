"""What a deframer tells of its link: its counts, its damage, and why it is dead."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gnuradio.temquant._log import Warn
from temquant._bitstream import SYNC, Damage, Deframer
from temquant._core.batch import Batch
from temquant._core.frame import TICKS, Frame
from temquant.files.tem.reading import describe_damage

_DEAD = 1.5
"""Seconds of bytes without a frame. An idle block may be called a quarter of a second late."""
_RECENT = 2.0
"""Seconds of signal."""
_SAMPLE = 1 << 15
"""The latest bytes, by which a cause is guessed."""
_MIRRORED_SYNC = np.unpackbits(np.frombuffer(SYNC, np.uint8), bitorder="little").tobytes()


class LinkMonitor:
    """Frames count as damaged when their numbers are missing, since a packet may vanish whole."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._good, self._missing = warn, 0, 0
        self._latest: Frame | None = None
        self._ends: dict[int, int] = {}  # the tick of each channel's last event
        self._heard = self._lost = 0.0  # seconds, summed over the channels
        self._marks = deque([(0.0, 0.0)])  # those two, as they were over the last `_RECENT` seconds
        self._damage: list[Damage] = []  # since the last frame
        self._bytes, self._bad_frames, self._dead = b"", 0, False
        self.deadline = math.inf
        """When the link counts as dead, by `time.monotonic`."""

    @property
    def status(self) -> dict[str, Any]:
        heard, lost = self._heard - self._marks[0][0], self._lost - self._marks[0][1]
        return {
            "good": self._good,
            "damaged": self._missing + self._bad_frames,
            "lost": self._lost / (self._heard + self._lost or 1),
            "recently_lost": 1.0 if self._dead else lost / (heard + lost or 1),
            "alive": bool(self._good) and not self._dead,
        }

    def frames(self, items: Iterable[Batch | Frame | Damage]) -> Iterator[Batch | Frame]:
        """The frames among `items`. Bytes between two frames that follow each other are padding, whatever they hold."""
        for item in items:
            if isinstance(item, Damage):
                self._damage = [*self._damage[:9], item]
                continue
            first = item.first if isinstance(item, Batch) else item
            if self._latest is not None and first.place == self._latest.place + 1:
                self._damage.clear()
            self._tell_damage()
            self._count(first, item)
            yield item

    def _count(self, frame: Frame, item: Batch | Frame) -> None:
        """`frame` is the first of `item`."""
        if self._latest is not None and frame.place > self._latest.place:
            self._missing += frame.place - self._latest.place - 1
        else:
            self._ends.clear()
        second = TICKS * frame.settings.samp_rate
        self._lost += max(frame.begin - self._ends.get(frame.channel, frame.begin), 0) / second
        self._heard += item.seconds * frame.stream.channels
        count = len(item) if isinstance(item, Batch) else 1
        last = (
            item.frames(np.arange(max(count - frame.stream.channels, 0), count)) if isinstance(item, Batch) else [item]
        )
        for self._latest in last:
            self._ends[self._latest.channel] = self._latest.anchor + self._latest.span
        recent, now = _RECENT * frame.stream.channels, self._heard + self._lost
        if now - sum(self._marks[-1]) > recent / 16:
            self._marks.append((self._heard, self._lost))
            while len(self._marks) > 1 and now - sum(self._marks[1]) > recent:
                self._marks.popleft()
        self._good, self._bad_frames = self._good + count, 0
        self._bytes, self._dead, self.deadline = b"", False, math.inf

    def _tell_damage(self) -> None:
        for damage in self._damage:
            self._warn(describe_damage(damage), "damage")
        self._damage.clear()

    def finish(self) -> None:
        if self._latest is None or not self._latest.final:
            self._tell_damage()

    def look(self, deframer: Deframer, data: bytes = b"") -> None:
        """Once the deframer has parsed `data`; and at the `deadline`."""
        trouble = deframer.trouble
        if self._dead or not (trouble or self._damage):
            self.deadline = math.inf
        else:
            self._bytes = (self._bytes + data)[-_SAMPLE:]
            self.deadline = min(self.deadline, time.monotonic() + _DEAD)
        self._bad_frames = trouble.bad_frames if trouble else 0
        if time.monotonic() >= self.deadline:
            self._dead, self.deadline = True, math.inf
            self._warn(f"{_DEAD:g} s of bytes have held no frame: {self._cause()}", "dead")

    def _cause(self) -> str:
        values = np.frombuffer(self._bytes, np.uint8)[len(self._bytes) // 2 :]
        if refusal := next((damage for damage in self._damage if damage.refused), None):
            return refusal.reason
        if len(values) and values.min() == values.max():
            return f"all are {values[0]:#04x}, as from a receiver without a signal"
        if len(values) and values.max() == 1:
            return "each is 0 or 1; pack the bits with Pack K Bits, K = 8"
        if self._bad_frames > 1 or self._damage:
            return "frames come, but each has bit errors; add error correction, or give the framer a small packet_size"
        if _MIRRORED_SYNC in np.unpackbits(np.frombuffer(self._bytes, np.uint8)).tobytes():
            return "the bits of each byte are in reverse order; send the top bit first"
        if self._good:
            return "the sync word has gone; the receiver may have lost its signal or its lock"
        return "no sync word is among them; they must be a framer's or a .tem file's, and the receiver locked"
