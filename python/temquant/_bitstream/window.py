"""Bytes that may begin at any bit and have either polarity, as a demodulator gives them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from temquant._bitstream.framing import SYNC

_INVERT = bytes(range(255, -1, -1))


class Alignment(NamedTuple):
    shift: int = 0
    """Bits of each raw byte that belong to the byte before."""
    inverted: bool = False


def _inner_bytes(alignment: Alignment) -> bytes:
    """The three whole raw bytes that follow the first of a sync word."""
    inner = (int.from_bytes(SYNC, "big") << 8 - alignment.shift).to_bytes(5, "big")[1:4]
    return inner.translate(_INVERT) if alignment.inverted else inner


_ALIGNMENTS = {_inner_bytes(one): one for one in (Alignment(s, i) for s in range(8) for i in (False, True))}
_ANY_SYNC = re.compile(b"|".join(map(re.escape, _ALIGNMENTS)))
_ALIGNED = Alignment()


class BitWindow:
    """What has arrived and is not used yet. Bytes are shifted only as they are read, so a slip costs nothing."""

    def __init__(self) -> None:
        self.raw = bytearray()
        self.offset = 0
        """Of the first raw byte in the stream."""
        self.alignment = _ALIGNED

    def __len__(self) -> int:
        return max(len(self.raw) - bool(self.alignment.shift), 0)

    def peek(self, count: int, start: int = 0, alignment: Alignment | None = None) -> bytes:
        """That many bytes, or as many as there are."""
        shift, inverted = alignment or self.alignment
        data = bytes(self.raw[start : start + count + bool(shift)])
        if shift:
            raw = np.frombuffer(data, np.uint8)
            data = (raw[:-1] << shift | raw[1:] >> 8 - shift).tobytes()
        return data.translate(_INVERT) if inverted else data

    def drop(self, count: int) -> None:
        del self.raw[:count]
        self.offset += count

    def syncs(self, start: int, stop: int) -> Iterator[tuple[int, Alignment]]:
        """Each whole sync word that begins in a raw byte from `start` to before `stop`."""
        while match := _ANY_SYNC.search(self.raw, start + 1, stop + len(SYNC) - 1):
            start, alignment = match.start(), _ALIGNMENTS[match[0]]
            if self.peek(len(SYNC), start - 1, alignment) == SYNC:
                yield start - 1, alignment
