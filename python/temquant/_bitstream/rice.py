"""A causal, lossless coder of counts, in integers that logic can hold. docs/format-coding.md is the specification.

A sign-error LMS filter predicts each count k from the 8 before, and an adaptive Rice code sends the error. With the
count at rest M, and from w = h = 0 and A = 8:

    v = k - M;   p = (sum of w[j] h[j] + 2048) >> 12, limited to -M ... 7 M;   e = v - p
    u = 2 e if e >= 0, else -2 e - 1;   r = max(0, bitlength((A + 3) >> 3) - 1);   q = u >> r
    send q ones and a zero (from q = 6 on: six ones, and the Elias gamma code of q - 5), then the r low bits of u
    n = bitlength(sum of |h[j]|);   w[j] += (256 sign(e) h[j] + (2^n >> 1)) >> n, limited to 16 bits
    shift v into h;   A += u - ((A + 4) >> 3)

Bits are arrays of 0 and 1 here.
"""

import numpy as np

from temquant._core.buffers import Array, Ints
from temquant._dsp.jit import helper, kernel
from temquant._machines.equations import TIME_OUT

_TAPS = 8
_HISTORY, _MEAN = _TAPS, 2 * _TAPS
"""The state is w, h and A."""
_ESCAPE = 6
_MOST_ZEROS = 28
"""Of an Elias gamma code: enough for counts of 24 bits."""
_LONGEST = _ESCAPE + 2 * _MOST_ZEROS + 1
RAN_OUT, NO_CODE = -1, -2


def _first_state() -> Ints:
    return np.array([0] * _MEAN + [8])


@helper
def _bit_length(value: int) -> int:
    length = 0
    while value >> length:
        length += 1
    return length


@helper
def _expect(state: Ints, rest: int) -> tuple[int, int]:
    """p and r."""
    total = 2048
    for j in range(_TAPS):
        total += state[j] * state[_HISTORY + j]
    return min(max(total >> 12, -rest), (TIME_OUT - 1) * rest), max(_bit_length(state[_MEAN] + 3 >> 3) - 1, 0)


@helper
def _adapt(state: Ints, v: int, e: int, u: int) -> None:
    size = 0
    for j in range(_TAPS):
        size += abs(state[_HISTORY + j])
    n, step = _bit_length(size), 256 * ((e > 0) - (e < 0))
    for j in range(_TAPS):
        older = state[_HISTORY + j]
        state[j] = min(max(state[j] + (step * older + (1 << n >> 1) >> n), -32768), 32767)
        state[_HISTORY + j], v = v, older
    state[_MEAN] += u - (state[_MEAN] + 4 >> 3)


@kernel("i8[] i8 i8[w] u1[w] i8[w]")
def _encode(counts: Ints, rest: int, state: Ints, bits: Array, lengths: Ints) -> int:
    place = 0
    for n in range(len(counts)):
        p, r = _expect(state, rest)
        e = counts[n] - rest - p
        u = e << 1 ^ e >> 63
        q = u >> r
        if q < _ESCAPE:
            code, length = (2 << q) - 2, q + 1
        else:
            length = 2 * _bit_length(q - _ESCAPE + 1) - 1
            code, length = (1 << _ESCAPE) - 1 << length | q - _ESCAPE + 1, _ESCAPE + length
        code, length = code << r | u & (1 << r) - 1, length + r
        for i in range(length):
            bits[place + i] = code >> length - 1 - i & 1
        lengths[n], place = length, place + length
        _adapt(state, e + p, e, u)
    return place


@helper
def _number(bits: Array, place: int, length: int) -> int:
    """Bits past the end count as zeros."""
    value = 0
    for i in range(place, place + length):
        value = value << 1 | (bits[i] if i < len(bits) else 0)
    return value


@kernel("u1[] i8 i8[w] u2[w] i8[w]")
def _decode(bits: Array, rest: int, state: Ints, counts: Array, decoded: Ints) -> int:
    place = 0
    for n in range(len(counts)):
        p, r = _expect(state, rest)
        q = zeros = 0
        while q < _ESCAPE and _number(bits, place + q, 1):
            q += 1
        place += q + (q < _ESCAPE)
        if q == _ESCAPE:
            while zeros < _MOST_ZEROS and not _number(bits, place + zeros, 1):
                zeros += 1
            q, place = _ESCAPE - 1 + _number(bits, place + zeros, zeros + 1), place + 2 * zeros + 1
        u, place = q << r | _number(bits, place, r), place + r
        e = u >> 1 ^ -(u & 1)
        if place > len(bits):
            return RAN_OUT
        if zeros == _MOST_ZEROS or not 0 <= rest + p + e < 1 << 16:
            return NO_CODE
        counts[n], decoded[0] = rest + p + e, n + 1
        _adapt(state, e + p, e, u)
    return place


def encode_counts(counts: Array, rest: int) -> tuple[Array, Ints]:
    """The bits for some counts from a fresh start, and how many each count takes. `rest` is M."""
    bits, lengths = np.empty(_LONGEST * len(counts), np.uint8), np.empty(len(counts), np.int64)
    return bits[: _encode(counts.astype(np.int64), rest, _first_state(), bits, lengths)], lengths


def decode_counts(bits: Array, count: int, rest: int) -> tuple[Array, int]:
    """That many counts of 16 bits, and the bits that they took; or fewer, and `RAN_OUT` or `NO_CODE`."""
    counts, decoded = np.empty(count, np.uint16), np.zeros(1, np.int64)
    used = _decode(bits, rest, _first_state(), counts, decoded)
    return counts[: decoded[0]], used
