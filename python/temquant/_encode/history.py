"""The latest samples of a stream, with which an encoder leads in after a pause."""

from collections import deque

import numpy as np

from temquant._core.buffers import Array


class History:
    def __init__(self) -> None:
        self._pieces: deque[Array] = deque()
        self._held = 0

    def take(self, columns: Array, most: int) -> None:
        """Keep at least the last `most` rows."""
        if len(columns):
            self._pieces.append(columns[-most:].copy())
            self._held += len(self._pieces[-1])
        while self._pieces and self._held - len(self._pieces[0]) >= most:
            self._held -= len(self._pieces.popleft())

    def length(self, most: int) -> int:
        return min(self._held, most)

    def last(self, count: int) -> Array:
        return np.concatenate(self._pieces)[-count:]

    def clear(self) -> None:
        self._pieces.clear()
        self._held = 0
