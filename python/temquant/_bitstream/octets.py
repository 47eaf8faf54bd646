"""The number formats of `_core.wire` and the CRC-32 of zlib, for kernels."""

import zlib
from typing import Any

import numpy as np

from temquant._core.buffers import Array
from temquant._dsp.jit import helper

_SLICES = 8
_CRC = np.array(
    [zlib.crc32(bytes([byte] + [0] * k)) ^ zlib.crc32(bytes(k + 1)) for k in range(_SLICES) for byte in range(256)]
)
"""What a byte adds to the remainder when k more follow it. Eight then go at once (Kounavis and Berry, 2005)."""


@helper
def crc32(data: Array, begin: int, end: int, check: int) -> int:
    check, whole = check ^ 0xFFFFFFFF, end - (end - begin) % _SLICES
    for place in range(begin, whole, _SLICES):
        before, check = check, 0
        for k in range(_SLICES):
            check ^= _CRC[np.uint64(256 * (_SLICES - 1 - k) + (data[np.uint64(place + k)] ^ before >> 8 * k & 255))]
    for place in range(whole, end):
        check = _CRC[(data[place] ^ check) & 255] ^ check >> 8
    return check ^ 0xFFFFFFFF


@helper
def put_fixed(out: Array, place: int, value: int, size: int) -> int:
    """Little-endian. All these writers return the place after."""
    for k in range(size):
        out[place + k] = value >> 8 * k
    return place + size


@helper
def get_fixed(data: Array, place: int, size: int) -> int:
    value: Any = 0
    for k in range(size):
        value |= np.int64(data[place + k]) << 8 * k
    return value


@helper
def put_unsigned(out: Array, place: int, value: int) -> int:
    while value > 0x7F:
        out[place], place, value = value & 0x7F | 0x80, place + 1, value >> 7
    out[place] = value
    return place + 1


@helper
def unsigned_size(value: int) -> int:
    size = 1
    while value >> 7 * size and size < 9:
        size += 1
    return size


@helper
def get_unsigned(data: Array, place: int, end: int) -> tuple[int, int]:
    """A number under 2^63, and the place after it. Without one, that place is past `end`, and stays so."""
    value: Any = 0
    for k in range(min(end - place, 9)):
        value |= np.int64(data[place + k] & 0x7F) << 7 * k
        if data[place + k] < 0x80:
            return value, place + k + 1
    return 0, end + 1


@helper
def put_bytes(out: Array, place: int, data: Array, begin: int, size: int) -> int:
    for k in range(size):
        out[np.uint64(place + k)] = data[np.uint64(begin + k)]
    return place + size


@helper
def same_bytes(a: Array, begin_a: int, b: Array, begin_b: int, size: int) -> bool:
    differs = 0
    for k in range(size):
        differs |= a[begin_a + k] ^ b[begin_b + k]
    return not differs
