"""A frame's values as bytes."""

import numpy as np

from temquant._bitstream import entropy
from temquant._bitstream.rice import decode_counts, encode_counts
from temquant._core.buffers import Array
from temquant._core.checks import check_values
from temquant._core.frame import Coding, Frame, value_type
from temquant._dsp.jit import by_type
from temquant._quantize import COUNTS, rest_count_of
from temquant.errors import FormatError

_HURRIED = 3
"""Slots in a group. That many frames in 50 ms come from a fast live stream, which has no time for trials."""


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


_packed = by_type("{}[] i8 u1[w]", _pack_bits, ("u1", "u2"), brief=True)
_unpacked = by_type("u1[] i8 {}[w]", _unpack_bits, ("u1", "u2"), brief=True)


def _plain_size(count: int, coding: Coding | None) -> int:
    return -(-count * (32 if coding is None else coding.bits) // 8)


def pack_values(frame: Frame, blank: bool = False) -> bytes:
    """With `blank`, zeros of the same size may stand in, where that is quicker."""
    coding, values = frame.coding, frame.values
    if coding is not None and coding.timing == COUNTS:
        return np.packbits(encode_counts(values, rest_count_of(coding))[0]).tobytes()
    if coding is not None and coding.entropy:
        return entropy.pack(values.astype(np.uint16), coding, frame.stream.group >= _HURRIED)
    if blank:
        return bytes(_plain_size(len(values), coding))
    if coding is None or coding.bits == 8:
        return values.tobytes()
    packed = np.empty(_plain_size(len(values), coding), np.uint8)
    _packed(values, coding.bits, packed)
    return packed.tobytes()


def unpack_values(payload: bytes, count: int, coding: Coding | None, samp_rate: float) -> Array:
    """Values as the kernels take them. Bad ones are a FormatError."""
    if coding is not None and coding.timing == COUNTS:
        counts, used = decode_counts(np.unpackbits(np.frombuffer(payload, np.uint8)), count, rest_count_of(coding))
        if used < 0 or -(-used // 8) != len(payload):
            raise FormatError(f"a frame's {len(payload)} bytes do not hold {count} coded counts")
        return check_values(counts, coding, samp_rate)
    if coding is not None and coding.entropy:
        return check_values(entropy.unpack(payload, count, coding).astype(value_type(coding)), coding, samp_rate)
    if len(payload) != _plain_size(count, coding):
        bits = 32 if coding is None else coding.bits
        raise FormatError(f"a frame claims {count} values of {bits} bits and holds {len(payload)} bytes")
    if coding is None or coding.bits == 8:
        values = np.frombuffer(bytearray(payload), value_type(coding))
        return values if coding else check_values(values, coding, samp_rate)
    codewords = np.empty(count, value_type(coding))
    _unpacked(np.frombuffer(payload, np.uint8), coding.bits, codewords)
    return codewords
