"""The values of frames as bytes."""

import numpy as np

from temquant._bitstream import entropy
from temquant._bitstream.rice import decode_counts, encode_counts
from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Array, Ints
from temquant._core.checks import check_values
from temquant._core.frame import Coding, Frame, value_type
from temquant._dsp.jit import by_type, helper
from temquant._quantize import COUNTS, rest_count_of
from temquant.errors import FormatError

_HURRIED = 3
"""Slots in a group. That many frames in 50 ms come from a fast live stream, which has no time for trials."""


@helper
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


@helper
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


def _pack_frames(codewords: Array, counts: Ints, bits: int, out: Array) -> None:
    first = place = 0
    for count in counts:
        _pack_bits(codewords[first : first + count], bits, out[place:])
        first, place = first + count, place + (count * bits + 7 >> 3)


def _unpack_frames(data: Array, starts: Ints, counts: Ints, bits: int, codewords: Array) -> None:
    first = 0
    for row in range(len(counts)):
        _unpack_bits(data[starts[row] :], bits, codewords[first : first + counts[row]])
        first += counts[row]


_packed = by_type("{}[] i8[] i8 u1[w]", _pack_frames, ("u1", "u2"), brief=True)
_unpacked = by_type("u1[] i8[] i8[] i8 {}[w]", _unpack_frames, ("u1", "u2"), brief=True)


def _bits(coding: Coding | None) -> int:
    return 32 if coding is None else coding.bits


def pack_payloads(batch: Batch) -> tuple[Array, Ints]:
    """Bytes that begin with the payloads, one after another; and the size of each."""
    coding, values, counts = batch.first.coding, batch.values, batch.table[:, COUNT].copy()
    if coding is not None and coding.timing == COUNTS:
        codes = [np.packbits(encode_counts(f.values, rest_count_of(f.coding or coding))[0]) for f in batch]
        return np.concatenate(codes), np.array(list(map(len, codes)))
    if coding is not None and coding.entropy:
        return entropy.pack(values.astype(np.uint16), counts, coding, batch.first.stream.group >= _HURRIED)
    sizes = counts * _bits(coding) + 7 >> 3
    if coding is None or coding.bits == 8:
        return np.ascontiguousarray(values).view(np.uint8), sizes
    packed = np.empty(sizes.sum(), np.uint8)
    _packed(values, counts, coding.bits, packed)
    return packed, sizes


def pack_values(frame: Frame) -> bytes:
    data, (size,) = pack_payloads(Batch.of(frame.but(span=0, overloads=0, invalid=0)))  # these may exceed 64 bits
    return data[:size].tobytes()


def _unpack_counts(payload: Array, count: int, coding: Coding) -> Array:
    counts, used = decode_counts(np.unpackbits(payload), count, rest_count_of(coding))
    if used < 0 or -(-used // 8) != len(payload):
        raise FormatError(f"a frame's {len(payload)} bytes do not hold {count} coded counts")
    return counts


def unpack_payloads(data: Array, starts: Ints, sizes: Ints, counts: Ints, model: Frame) -> Array:
    """The values of payloads at those places in `data`, of frames coded as `model` is. Bad ones are a FormatError."""
    coding, bits, rate = model.coding, _bits(model.coding), model.settings.samp_rate
    places = zip(starts.tolist(), sizes.tolist(), counts.tolist(), strict=True)
    if coding is not None and coding.timing == COUNTS:
        parts = [_unpack_counts(data[start : start + size], count, coding) for start, size, count in places]
        return check_values(np.concatenate(parts), coding, rate)
    if coding is not None and coding.entropy:
        return entropy.unpack(data, starts, sizes, counts, coding).astype(value_type(coding), copy=False)
    if (sizes != counts * bits + 7 >> 3).any():
        raise FormatError(f"a frame claims {counts[0]} values of {bits} bits and holds {sizes[0]} bytes")
    if coding is None or bits == 8:
        values = np.concatenate([data[start : start + size] for start, size, _ in places]).view(value_type(coding))
        return values if coding else check_values(values, coding, rate)
    codewords = np.empty(counts.sum(), value_type(coding))
    _unpacked(data, starts, counts, bits, codewords)
    return codewords


def unpack_values(payload: bytes, count: int, model: Frame) -> Array:
    starts, sizes, counts = np.array([[0], [len(payload)], [count]])
    return unpack_payloads(np.frombuffer(payload, np.uint8), starts, sizes, counts, model)
