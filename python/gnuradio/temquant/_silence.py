"""Tells a source that has gone quiet from one that is stalled by the chain's own delay.

Where a stream branches before the encoder and joins its reconstruction again, the buffer at the branch must hold
the chain's delay. If it cannot, the input stops until the encoder releases what it holds, and then goes on at once.
A slow source goes on when it likes. Varying the timeout shows which of the two it is.
"""

import math
import time

_PROMPT = 0.1
"""Seconds after a release within which new input is put down to it."""
_PROOF = (2, 5)
"""Prompt answers in a row that prove a stall: if the input stops just where a buffer is full, and if elsewhere."""
_ALIGNMENT = 64
"""Samples by which a full buffer may fall short, as blocks work in aligned pieces."""
_WAIT = 3.0
"""Seconds of silence after which a stall is suspected, if there is no timeout to test it with."""


def _fills_a_buffer(count: int) -> bool:
    """A buffer is whole pages of at least 512 samples, and keeps one sample free."""
    return 0 < -count % 512 <= _ALIGNMENT


class Silence:
    """Says when an encoder should release what it holds, because its input has stopped.

    `stock` is the samples in a stock buffer.
    """

    def __init__(self, timeout: float | None, stock: int) -> None:
        self._timeout, self._stock = timeout, stock - _ALIGNMENT
        self.held = 0
        """Samples since the last release."""
        self.capacity = math.inf
        """Samples after which the input stalls, once that is proven."""
        self.deadline = math.inf
        self._stalls: list[int] = []  # the samples held at each release that input followed promptly
        self._released = self._arrived = 0.0

    def arrived(self, count: int) -> bool:
        """Input has been taken. Returns whether that has just proven a stall."""
        now, proven = time.monotonic(), False
        if self._released:
            if now - self._released > _PROMPT:
                self._stalls = []
            elif len(self._stalls) >= _PROOF[not all(map(_fills_a_buffer, self._stalls))] or self.capacity < math.inf:
                proven, self.capacity = self.capacity == math.inf, min(self.capacity, *self._stalls)
                self._stalls = self._stalls[-1:]
        elif now - self._arrived > (self._timeout or math.inf):
            self._stalls = []
        self.held += count
        self._released = 0.0
        return proven

    def restart(self) -> None:
        """Time the silence from now."""
        self._arrived, timeout = time.monotonic(), self._timeout or _WAIT
        if len(self._stalls) % 2:
            timeout += -3 * _PROMPT if timeout > 4 * _PROMPT else 3 * _PROMPT
        self.deadline = self._arrived + timeout if self.held else math.inf

    @property
    def full(self) -> bool:
        """Whether the input is about to stall again."""
        return self.held >= self.capacity - _ALIGNMENT

    def could_be_stall(self, delay: float) -> bool:
        """Whether a chain that holds back at most `delay` samples could have stopped the input."""
        return min(self.held, self._stock) <= delay

    def looks_like_stall(self, delay: float) -> bool:
        """Whether the input stopped just where a buffer is full, and before the chain gave anything."""
        return self._stock <= self.held <= delay and _fills_a_buffer(self.held)

    def expired(self, delay: float) -> None:
        """The encoder releases what it holds at the deadline."""
        if self.could_be_stall(delay):
            self._stalls.append(self.held)
            self._released = time.monotonic()
        else:
            self._stalls = []
