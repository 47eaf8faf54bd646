"""Makes long calls out of a small input buffer, while a slow stream runs far faster than real time."""

import math

import numpy as np

from gnuradio.temquant._tags import InputTag
from temquant._core.buffers import Array

PAUSE = 0.005
"""Seconds without input after which what was gathered goes on."""
_LONGEST = 0.05
"""Seconds of gathering for one call; and of not gathering, after a pause."""


class Gathering:
    """Samples that have been consumed and not yet encoded, with their tags."""

    def __init__(self) -> None:
        self.count = 0
        self.deadline = math.inf
        self._pieces: list[Array] = []
        self._tags: list[InputTag] = []
        self._began = self._allowed = 0.0

    def add(self, samples: Array, tags: list[InputTag], wanted: int, now: float) -> bool:
        """Take samples for a call of `wanted`. Returns whether to wait for more; if not, `drain` must follow."""
        if not self.count:
            self._began = now
        self._tags += [tag._replace(place=self.count + tag.place) for tag in tags]
        self.count += len(samples)
        if not len(samples) and now >= self.deadline:  # the source may be waiting for the output, at a join
            self._allowed = now + _LONGEST
        waiting = 0 < self.count < wanted and self._allowed <= now < self._began + _LONGEST
        if len(samples):
            self._pieces.append(samples.copy() if waiting else samples)
            self.deadline = now + PAUSE
        return waiting

    def drain(self) -> tuple[Array, list[InputTag]]:
        pieces, tags = self._pieces or [np.zeros(0)], self._tags
        self._pieces, self._tags, self.count, self.deadline = [], [], 0, math.inf
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces), tags
