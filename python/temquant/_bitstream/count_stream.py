"""The bits that a variable-rate converter sends. docs/verilog.md is the specification.

    block = sync word (16 bits), time (32), `RESTART` coded counts, check (16)

The coder starts afresh in each block, and the time says where the block lies, so damage costs that block alone.
"""

import binascii
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from temquant._bitstream.rice import RAN_OUT, decode_counts, encode_counts
from temquant._core.buffers import Array, Ints

RESTART = 1024
"""Counts in a block. Its 64 further bits and the fresh start then add about 3%."""
SYNC_WORD = 0xEB90
HEAD_BITS, _CHECK_BITS = 48, 16
_MOST_BITS = HEAD_BITS + 64 * RESTART + _CHECK_BITS
"""Of a block."""
_WRAP = 1 << 32


def _bits(value: int, length: int) -> Array:
    return np.unpackbits(np.frombuffer(value.to_bytes(length // 8, "big"), np.uint8))


def _value(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits).tobytes(), "big")


def _check(time: int, counts: Array) -> int:
    """CRC-16/CCITT-FALSE of what the block says, not of its bits, so that logic takes a word at a time."""
    return binascii.crc_hqx(time.to_bytes(4, "big") + counts.astype(">u2").tobytes(), 0xFFFF)


def block_lengths(counts: Array, rest: int) -> Ints:
    """The bits that leave a converter after each count, from a block's first on. `HEAD_BITS` went before."""
    lengths = [encode_counts(counts[n : n + RESTART], rest)[1] for n in range(0, len(counts), RESTART)]
    total = np.concatenate([np.zeros(0, np.int64), *lengths])
    total[RESTART - 1 :: RESTART] += _CHECK_BITS + HEAD_BITS
    return total


def write_blocks(counts: Array, rest: int, dead_ticks: int) -> Array:
    """The bits that a converter has sent after its first counts."""
    parts, time = [], 0
    for first in range(0, len(counts) + 1, RESTART):
        block = counts[first : first + RESTART]
        parts += [_bits(SYNC_WORD << 32 | time, HEAD_BITS), encode_counts(block, rest)[0]]
        if len(block) == RESTART:
            parts.append(_bits(_check(time, block), _CHECK_BITS))
        time = (time + int(block.sum()) + dead_ticks * RESTART) % _WRAP
    return np.concatenate(parts)


class CountBlock(NamedTuple):
    """Only a stream's last block has fewer than `RESTART` counts, and it has no check."""

    time: int
    """Ticks from the converter's start to the event before the first count."""
    counts: Array
    begin: int
    end: int
    """Its place among the bits."""


def read_blocks(pieces: Iterable[Array], rest: int) -> Iterator[CountBlock]:
    """The sound blocks among bits that may begin, end, slip or be wrong anywhere."""
    pieces, sync = iter(pieces), _bits(SYNC_WORD, 16).tobytes()
    held, dropped, place, ended = b"", 0, 0, False
    last, tail = CountBlock(0, np.zeros(0), 0, 0), None
    while True:
        while not ended and len(held) - place < 2 * _MOST_BITS:
            piece = next(pieces, None)
            held, dropped, place, ended = held[place:], dropped + place, 0, piece is None
            held += b"" if piece is None else piece.tobytes()
        if (start := held.find(sync, place, place + _MOST_BITS)) < 0:
            if ended and len(held) - place <= _MOST_BITS:
                break
            place += _MOST_BITS - len(sync)
            continue
        bits, place = np.frombuffer(held, np.uint8)[start:], start + 1
        stamp, (counts, used) = _value(bits[16:HEAD_BITS]), decode_counts(bits[HEAD_BITS:], RESTART, rest)
        size = len(bits) + 1 if used == RAN_OUT else HEAD_BITS + used + _CHECK_BITS
        time = last.time + (stamp - last.time) % _WRAP
        block = CountBlock(time, counts, dropped + start, dropped + start + min(size, len(bits)))
        if size > len(bits):
            tail = block._replace(counts=counts[: RESTART - 1]) if block.begin == last.end else tail
        elif used > 0 and _value(bits[size - _CHECK_BITS : size]) == _check(stamp, counts):
            yield block
            last, tail, place = block, None, start + size
    if tail is not None:
        yield tail
