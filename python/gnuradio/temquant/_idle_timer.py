"""Says when the encoder should release what it holds, because its input has stopped.

Where a stream branches before the encoder and joins its reconstruction again, the buffer at the branch must hold
the chain's delay. If it cannot, the input stalls until the encoder releases what it holds, and then goes on at once.
A slow source goes on when it likes. Varying the timeout shows which of the two it is.
"""

import math
from collections.abc import Callable

_PROMPT = 0.1
"""Seconds after a release within which new input is put down to it."""
_CONFIRMATIONS, _CONFIRMATIONS_IF_FULL = 5, 2
"""Prompt answers in a row that show a stall. Fewer do if the input stops just where a buffer is full."""
_ALIGNMENT = 64
"""Samples by which a full buffer may fall short, as blocks work in aligned pieces."""
_WAIT = 3.0
"""Seconds of silence after which a stall is suspected, if there is no timeout to test it with."""
_FLUSH_TIMEOUT = 0.05
"""The timeout after a flush, in seconds. More may wait in the source's own buffer, which cannot be seen from here."""


def _fills_a_buffer(count: int) -> bool:
    """A buffer is whole pages of at least 512 samples, and keeps one sample free."""
    return 0 < -count % 512 <= _ALIGNMENT


class IdleTimer:
    """Times are in seconds, by any one clock. A `timeout` of None waits for ever.

    `stock` is the samples in a stock buffer, and `delay` gives the most that the chain can hold back. `on_stall` is
    told the samples after which the input stalls.
    """

    def __init__(
        self, timeout: float | None, stock: int, delay: Callable[[], float], on_stall: Callable[[int], None]
    ) -> None:
        self._timeout, self._stock, self._delay, self._on_stall = timeout, stock - _ALIGNMENT, delay, on_stall
        self.deadline = math.inf
        self._held = 0  # samples since the last release
        self._capacity = math.inf  # samples after which the input stalls, once that is shown
        self._stalls: list[int] = []  # the samples held at each release that input followed promptly
        self._restarted = 0.0
        self._expired: float | None = None  # when, until input follows
        self._flushing = False

    @property
    def about_to_stall(self) -> bool:
        """If so, there is no need to wait for the timeout."""
        return self._held >= self._capacity - _ALIGNMENT

    def arrived(self, count: int, now: float) -> None:
        """Samples have been taken. Once they are dealt with, `restart` must follow."""
        if self._expired is None:
            if now - self._restarted > (self._timeout or math.inf):
                self._stalls = []
        elif now - self._expired > _PROMPT:
            self._stalls = []
        else:
            self._answered_promptly()
        self._held += count
        self._expired = None

    def _answered_promptly(self) -> None:
        known = self._capacity < math.inf
        needed = _CONFIRMATIONS_IF_FULL if all(map(_fills_a_buffer, self._stalls)) else _CONFIRMATIONS
        if known or len(self._stalls) >= needed:
            self._capacity, self._stalls = min(self._capacity, *self._stalls), self._stalls[-1:]
            if not known:
                self._on_stall(int(self._capacity))

    def restart(self, now: float) -> None:
        """Time the silence from `now`."""
        self._restarted, timeout = now, self._timeout or _WAIT
        if len(self._stalls) % 2:  # so that a source with the timeout's own period does not answer promptly twice
            timeout += -3 * _PROMPT if timeout > 4 * _PROMPT else 3 * _PROMPT
        self.deadline = now + timeout if self._held else math.inf
        if self._flushing:
            self.deadline = min(self.deadline, now + _FLUSH_TIMEOUT)

    def flush(self, now: float) -> None:
        """Expire as soon as the input next runs dry, whatever the timeout."""
        self._flushing, self.deadline = True, now + _FLUSH_TIMEOUT

    def released(self, held: int, now: float) -> None:
        """The encoder has released all but its latest `held` samples."""
        self._held = held
        self.deadline = now + _FLUSH_TIMEOUT if self._flushing else math.inf

    def expire(self, now: float) -> bool:
        """Returns whether the time has come to release."""
        if now < self.deadline:
            return False
        self.deadline = math.inf
        if self._flushing:
            self._flushing = False
            return True
        if self._timeout is None:
            if self._stock <= self._held <= self._delay() and _fills_a_buffer(self._held):
                self._on_stall(self._held)
            return False
        if min(self._held, self._stock) <= self._delay():  # the chain's delay could be what stopped the input
            self._stalls.append(self._held)
            self._expired = now
        else:
            self._stalls = []
        return True
