"""A frame's values as bytes."""

import numpy as np

from temquant._bitstream import entropy
from temquant._core.buffers import Array
from temquant._core.frame import Coding, Frame, value_type
from temquant._dsp.jit import kernel
from temquant.errors import FormatError

_HURRIED = 3
"""Slots in a group. That many frames in 50 ms come from a fast live stream, which has no time for trials."""


@kernel("u2[] i8 u1[w]")
def _pack_bits(codewords: Array, bits: int, out: Array) -> None:
    held = count = n = 0
    if bits == 4:  # the default, in a loop that vectorizes
        for n in range(len(codewords) // 2):
            out[n] = codewords[2 * n] << 4 | codewords[2 * n + 1]
        n, codewords = len(codewords) // 2, codewords[len(codewords) & ~1 :]
    for codeword in codewords:
        held = held << bits | codeword
        count += bits
        while count >= 8:
            count -= 8
            out[n] = held >> count
            n += 1
    if count:
        out[n] = held << 8 - count


@kernel("u1[] i8 u2[w]")
def _unpack_bits(data: Array, bits: int, codewords: Array) -> None:
    held = count = 0
    n = len(codewords) // 2 if bits == 4 else 0
    for i in range(n):
        codewords[2 * i], codewords[2 * i + 1] = data[i] >> 4, data[i] & 15
    for i in range(2 * n, len(codewords)):
        while count < bits:
            held = held << 8 | data[n]
            count += 8
            n += 1
        count -= bits
        codewords[i] = held >> count & (1 << bits) - 1


def _plain_size(count: int, coding: Coding | None) -> int:
    return -(-count * (32 if coding is None else coding.bits) // 8)


def pack_values(frame: Frame, blank: bool = False) -> bytes:
    """With `blank`, zeros of the same size may stand in, where that is quicker."""
    coding, values = frame.coding, frame.values
    if coding is not None and coding.entropy:
        return entropy.pack(values.astype(np.uint16), coding, frame.stream.group >= _HURRIED)
    if blank:
        return bytes(_plain_size(len(values), coding))
    if coding is None or coding.bits == 8:
        return values.tobytes()
    packed = np.empty(_plain_size(len(values), coding), np.uint8)
    _pack_bits(values.astype(np.uint16), coding.bits, packed)
    return packed.tobytes()


def unpack_values(payload: bytes, count: int, coding: Coding | None) -> Array:
    if coding is not None and coding.entropy:
        return entropy.unpack(payload, count, coding).astype(value_type(coding))
    if len(payload) != _plain_size(count, coding):
        bits = 32 if coding is None else coding.bits
        raise FormatError(f"a frame claims {count} values of {bits} bits and holds {len(payload)} bytes")
    if coding is None or coding.bits == 8:
        return np.frombuffer(bytearray(payload), value_type(coding))
    codewords = np.empty(count, np.uint16)
    _unpack_bits(np.frombuffer(payload, np.uint8), coding.bits, codewords)
    return codewords.astype(value_type(coding))
