"""Bounds the queues between the blocks in seconds.

Fast streams need large buffers, and most blocks learn the rate only after theirs are made. Where the sink sets
the pace, a large buffer would fill with minutes of signal. So the blocks use a sliding window, as TCP does: a
producer stamps its output with the seconds that it has sent, each consumer in this process acknowledges the last
stamp that it took, and the producer waits while a consumer that has work to do is more than a window behind.
At 48 kS/s, that queues 2 s in place of 42.
"""

import math
import secrets
import threading
import time
from collections import deque
from typing import Any

import pmt

from gnuradio.temquant._scheduler import STOCK_BYTES, has_ended
from gnuradio.temquant._worker import Worker

_LEAST = 0.1
"""Seconds of signal in the smallest window."""
_MEMORY, _SHARE = 1.0, 1 / 32
"""The window is this share of what was sent in the last so many seconds, so a graph that runs free gets long
calls. A larger share could feed on itself, as a chain with a link holds up to 15 windows."""
_STARVED = 0.25
"""Seconds without input after which a consumer is taken to wait for more, as behind a packetizer."""
_NAPS = (1e-4, 0.01)
"""The shortest and longest sleep, in seconds."""
_PROMPT = 0.1
"""Seconds within which progress is put down to a wider window."""
_GRACE = 0.5
"""Seconds for which a producer goes on after its last consumer has ended, so that a short stream can finish."""
_PATIENCE = 20.0
"""Seconds that a consumer of frames may stand still, as a slow link makes it do."""


class SendWindow:
    """How far ahead of its consumer a producer may be, in seconds of signal."""

    def __init__(self) -> None:
        self.sent = 0.0
        self.least = _LEAST
        self._recent = self._taken = self._extra = self._widened = 0.0
        self._updated = self._moved = time.monotonic()

    @property
    def size(self) -> float:
        return max(self.least, _SHARE * self._recent * math.exp((self._updated - time.monotonic()) / _MEMORY))

    def add(self, seconds: float) -> None:
        now = time.monotonic()
        self._recent = self._recent * math.exp((self._updated - now) / _MEMORY) + seconds
        self.sent, self._updated = self.sent + seconds, now

    @property
    def still(self) -> float:
        """Seconds for which the producer has waited, and the consumer has taken nothing."""
        return time.monotonic() - self._moved

    def wake(self) -> None:
        """The consumer had a reason to stand still until now."""
        self._moved = time.monotonic()

    def closed(self, taken: float, samp_rate: float, patience: float = 1.0) -> bool:
        """Whether the producer must wait for a consumer that has `taken` so many seconds. If so, it has slept.

        A consumer that stands still for longer than a stock buffer plays may be waiting at a join for more of this
        very stream. The window then opens further, and stays so if that helps.
        """
        now = time.monotonic()
        if taken != self._taken:
            if now - self._widened < _PROMPT:
                self.least = max(self.least, self._extra)
            self._taken, self._moved, self._extra = taken, now, 0.0
        if self.sent - taken < max(self.size, self._extra):
            self._moved = self._moved if self._extra else now
            return False
        still = self.still
        if still > max(patience + STOCK_BYTES / 4 / samp_rate, self._extra):
            self._extra, self._widened = 2 * max(still, self.sent - taken), now
        time.sleep(min(max(still / 4, _NAPS[0]), _NAPS[1]))
        return True


_lock = threading.Lock()
_acknowledgements: tuple["Acknowledgement", ...] = ()
_senders: dict[float, "Sender"] = {}


class Acknowledgement:
    """What a consumer has taken. It counts between `open` and `close`."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.stamp = (0.0, 0.0)
        """The producer's name, and its seconds."""
        self.fed = False
        self._original: Any = pmt.PMT_NIL
        self._time = time.monotonic()

    def open(self) -> None:
        global _acknowledgements
        self._time, self.fed = time.monotonic(), False
        with _lock:
            _acknowledgements = (*(other for other in _acknowledgements if other._worker is not self._worker), self)

    def close(self) -> None:
        global _acknowledgements
        with _lock:
            _acknowledgements = tuple(other for other in _acknowledgements if other is not self)
        sender = _senders.get(self.stamp[0]) if self._worker.input_types and has_ended(self._worker) else None
        # The very same pmt has come along stream connections, and not through a socket.
        if sender and any(pmt.eq(self._original, stamp) for stamp in tuple(sender.latest)):
            sender.left = time.monotonic()

    def note(self, stamp: Any) -> None:
        """Input has been taken, with the stamp of a `Sender` or with anything else."""
        self._time, self.fed = time.monotonic(), True
        if pmt.is_complex(stamp):
            value = pmt.to_complex(stamp)
            self.stamp, self._original = (value.real, value.imag), stamp

    @property
    def active(self) -> bool:
        """Whether it will take more without being sent more."""
        return time.monotonic() - self._time < _STARVED or (self._worker.running and self._worker.busy)


def is_paced(stamp: Any) -> bool:
    """Whether a stamp is that of a producer in this process, which waits for its consumers."""
    return bool(pmt.is_complex(stamp) and pmt.to_complex(stamp).real in _senders)


class Sender:
    """A producer's side. A stamp is a complex pmt, the cheapest that holds two numbers."""

    def __init__(self) -> None:
        self.window = SendWindow()
        self._name = float(secrets.randbits(52) + 1)  # stamps can reach another process
        self.latest: deque[Any] = deque(maxlen=1024)
        self.left = math.inf
        """When a consumer ended."""
        self._samp_rate = math.inf
        self._base = self._opened = self._waited = 0.0

    def open(self) -> None:
        """The flowgraph starts, with empty buffers."""
        self._base, self._opened = self.window.sent, time.monotonic()
        self.window.wake()
        _senders[self._name], self.left = self, math.inf

    def close(self) -> None:
        _senders.pop(self._name, None)

    def stamp(self, seconds: float, samp_rate: float) -> Any:
        """For output that covers so many seconds."""
        self.window.add(seconds)
        self._samp_rate = samp_rate
        self.latest.append(stamp := pmt.from_complex(self._name, self.window.sent))
        return stamp

    @property
    def deserted(self) -> bool:
        """Whether its consumers have ended. GNU Radio would end it once its buffer is full, which can take minutes."""
        return time.monotonic() > self.left + _GRACE and all(
            other.stamp[0] != self._name for other in _acknowledgements
        )

    def held(self) -> bool:
        """Whether the producer must wait. If so, it has slept."""
        taken = self.window.sent
        opening = time.monotonic() - self._opened < 4 * _STARVED
        for ack in _acknowledgements:
            name, seconds = ack.stamp
            if name != self._name:  # one that has had no input yet may turn out to be ours
                seconds = self._base if opening and not ack.fed else taken
            if seconds < taken and ack.active:
                taken = max(seconds, self._base)
            elif seconds < taken and ack.fed and self._waited > _PROMPT:  # a block between holds that much back
                self.window.least = max(self.window.least, 2 * (self.window.sent - max(seconds, self._base)))
        closed = self.window.closed(taken, self._samp_rate, _PATIENCE)
        self._waited = self.window.still if closed else 0.0
        return closed


def give_way(seconds: float) -> bool:
    """Wait, for that long at most, while blocks of this process are at work on frames. Returns whether any was.

    Short calls are mostly Python, so the blocks cannot overlap them. If they took even turns, a frame would wait out
    the others' at each block; finishing it first halves the lag.
    """
    end, waited = time.monotonic() + seconds, False
    while any(ack._worker.working or ack._worker.busy for ack in _acknowledgements) and time.monotonic() < end:
        time.sleep(2 * _NAPS[0])
        waited = True
    return waited
