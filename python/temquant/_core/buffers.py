"""Array types and buffers that the stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]

SLACK = 128
"""Values that a vector kernel may read or write past the end of its data."""


HUGE = 1e30
"""A sample this large counts as infinite."""


def as_encoded(samples: Array, offset: float | Floats) -> Array:
    """Samples as the encoder takes them: a value that is not finite is the offset, in I and Q apart."""
    if samples.dtype.kind not in "fc":
        return samples
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return np.where(np.abs(parts) < HUGE, parts, np.asarray(offset, parts.dtype)).view(samples.dtype)


def with_slack(count: int) -> Floats:
    """Room for `count` values, which a vector kernel may read past."""
    room = np.empty(count + 8)
    room[count:] = 0
    return room[:count]


def aligned_zeros(count: int) -> Floats:
    """Zeros that start on a cache line, which halves the cost of a vector load."""
    raw = np.zeros(count + 8)
    skip = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[skip : skip + count]


class Fifo:
    """A queue of float64 in one piece of memory, followed by `SLACK` finite values."""

    def __init__(self) -> None:
        self._memory = np.zeros(SLACK)
        self._head = self._tail = 0

    def __len__(self) -> int:
        return self._tail - self._head

    @property
    def values(self) -> Floats:
        return self._memory[self._head : self._tail]

    def grow(self, count: int) -> Floats:
        """Add `count` values for the caller to fill in."""
        if self._tail + count + SLACK > len(self._memory):
            held = self.values
            if len(held) + count + SLACK > len(self._memory):
                self._memory = np.zeros((len(held) + count) * 5 // 4 + SLACK)
            self._memory[: len(held)] = held
            self._head, self._tail = 0, len(held)
        self._tail += count
        return self._memory[self._tail - count : self._tail]

    def append(self, values: Array) -> None:
        self.grow(len(values))[:] = values

    def prepend(self, values: Floats) -> None:
        joined = np.concatenate([values, self.values])
        self._head = self._tail = 0
        self.append(joined)

    def drop(self, count: int) -> None:
        self._head += count

    def truncate(self, count: int) -> None:
        """Keep the first `count` values."""
        self._tail = self._head + count
