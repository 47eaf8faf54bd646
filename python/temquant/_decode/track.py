"""One channel's output: segments, and zeros between them."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from temquant._core.buffers import SLACK, Array
from temquant._decode.segment import Segment


@dataclass
class Zeros:
    position: int
    ready: int
    closed: bool = True


@dataclass
class Track:
    """All pieces but the last are closed."""

    channel: int
    end: int
    """Where the closed pieces end."""
    pieces: deque[Segment | Zeros] = field(default_factory=deque)
    number: int = -1
    """Of its latest frame."""

    @property
    def open(self) -> Segment | None:
        last = self.pieces[-1] if self.pieces else None
        return last if isinstance(last, Segment) and not last.closed else None

    @property
    def ready(self) -> int:
        return segment.ready if (segment := self.open) else self.end

    def close(self, stop: int | None = None) -> None:
        if segment := self.open:
            segment.close(segment.timeline.first_from(segment.end) if stop is None else stop)
            self.end = segment.ready

    def read_into(self, row: Array, spare: bool) -> None:
        """Fill any flat array. With `spare`, `SLACK` values after it may be spoilt, which saves a copy."""
        direct = 0  # values that the kernels write in place
        if row.dtype in (np.float32, np.float64) and row.flags.c_contiguous and row.flags.writeable:
            direct = len(row) if spare else max(len(row) - SLACK, 0)
        self._read(row[:direct])
        if count := len(row) - direct:
            self._read(rest := np.empty(count + SLACK)[:count])
            row[direct:] = rest

    def _read(self, out: Array) -> None:
        done = 0
        while done < len(out):
            piece = self.pieces[0]
            count = min(len(out) - done, piece.ready - piece.position)
            if isinstance(piece, Segment):
                piece.read(out[done : done + count])
            else:
                out[done : done + count] = 0
                piece.position += count
            done += count
            if piece.closed and piece.position == piece.ready:
                self.pieces.popleft()
