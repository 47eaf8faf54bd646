"""The quantizer of prediction errors: its compander, its step, and the indices that outgrow a codeword.

It is backward adaptive, after Jayant: each index moves the step, so the decoder follows without being told.

    u     = index + offset                           offset 0: mid-tread; 1/2: mid-rise
    level = u + curve (u - clamp(u, -half/2, half/2))    a compander of two segments; half = 2^(bits-1)
    step  <- step (keep + grow |u|)

An index may be any integer, so the quantizer never overloads, which is what unsettles a predictor. The few
indices beyond a codeword's range are completed by a list of escapes in the side information.
"""

import numpy as np

from temquant._core.buffers import Array
from temquant._dsp.jit import helper, kernel, routine
from temquant.errors import FormatError

LARGEST_INDEX = 2.0**30
"""With half the codewords added, it still fits an int32."""
ROUNDING = 12**-0.5
"""The standard error of rounding, in steps."""
_GAP_ORDER = 5
"""Of the Exp-Golomb code for the events between escapes: up to 31 cost 6 bits. Part of the format."""
_TOLERATED = 0.25
"""Steps of overload that are not worth an escape of some 8 bits: the error is then at most 3/4 step, not 1/2."""


def minifloat(code: int) -> float:
    """A byte as a float of 5 exponent and 3 mantissa bits: 2**-28 to 15, in steps of about 9%."""
    return (8 + code % 8 << code // 8) / 2.0**31


MINIFLOATS = np.array([minifloat(code) for code in range(256)])


def minifloat_code(value: float) -> int:
    """The byte for the nearest number at or above `value`."""
    return min(int(MINIFLOATS.searchsorted(value)), 255)


@helper
def code_of(value: float) -> int:
    """`minifloat_code`, for kernels."""
    code = 0
    for bit in (128, 64, 32, 16, 8, 4, 2, 1):
        code += bit if MINIFLOATS[code + bit - 1] < value else 0
    return code


@helper
def offset_of(half: float, step: float, least: float) -> float:
    """Two or four codewords cannot spare one for zero, except in silence."""
    return 0.5 if half <= 2 and step > least else 0.0


@helper
def clamp(value: float, low: float, high: float) -> float:
    """`value`, held between two bounds. NaN gives `low`."""
    value = value if value > low else low
    return value if value < high else high


@helper
def level_of(u: float, half: float, curve: float) -> float:
    """The error, in steps, that an index plus its offset stands for."""
    return u + curve * (u - clamp(u, -half / 2, half / 2))


@helper
def index_of(error: float, offset: float, half: float, curve: float) -> float:
    """The index for an error in steps: the inverse of `level_of`, rounded."""
    u = error - curve / (1 + curve) * (error - clamp(error, -half / 2, half / 2)) - offset
    index = np.rint(u)
    if -half <= index < half:
        return index
    if abs(u + 0.5) < half + _TOLERATED:
        return -half if u < 0 else half - 1
    return clamp(index, -LARGEST_INDEX, LARGEST_INDEX)


@helper
def next_step(step: float, u: float, least: float, most: float, keep: float, grow: float) -> float:
    """The step holds still where the mean |u| is (1 - keep) / grow."""
    return clamp(step * (keep + grow * abs(u)), least, most)


@helper
def _write_exp_golomb(out: Array, position: int, value: int, order: int) -> int:
    """Write an Exp-Golomb number at a bit position, and return the position after it."""
    value += 1 << order
    length = 0
    while value >> length:
        length += 1
    position += length - 1 - order
    for bit in range(length - 1, -1, -1):
        out[position >> 3] |= (value >> bit & 1) << 7 - (position & 7)
        position += 1
    return position


@helper
def _read_exp_golomb(data: Array, position: int, order: int) -> tuple[int, int]:
    """Read what `_write_exp_golomb` wrote, or -1 if the bits run out or the number is too long."""
    value, length = 0, order + 1
    while length:
        if position >= 8 * len(data) or length > 32:
            return -1, position
        value = value << 1 | data[position >> 3] >> 7 - (position & 7) & 1
        length += -1 if value else 1
        position += 1
    return value - (1 << order), position


@routine
def split(indices: Array, bits: int, codewords: Array, out: Array) -> int:
    """Clip each index to a codeword, and write (gap, excess) for those that lost something. Returns the bytes."""
    half = 1 << bits - 1
    position = after = 0
    gap_order = 0
    for n in range(len(indices)):
        codewords[n] = min(max(indices[n] + half, 0), 2 * half - 1)
    for n in range(len(indices)):
        excess = abs(indices[n] + half - codewords[n])
        if excess:
            out[(position + 7) >> 3 : (position >> 3) + 18] = 0  # room for two numbers of up to 64 bits
            position = _write_exp_golomb(out, position, n - after, gap_order)
            position = _write_exp_golomb(out, position, excess - 1, max(bits - 3, 0))
            gap_order, after = _GAP_ORDER if n > after else 0, n + 1
    return position + 7 >> 3


@routine
def join(codewords: Array, bits: int, data: Array, indices: Array) -> bool:
    """The inverse of `split`. Returns whether the escapes were well formed."""
    half = 1 << bits - 1
    for n in range(len(codewords)):
        indices[n] = codewords[n] - half
    position = after = 0
    gap_order = 0
    while position + 8 <= 8 * len(data) or (position & 7 and data[-1] & 255 >> (position & 7)):
        gap, position = _read_exp_golomb(data, position, gap_order)
        excess, position = _read_exp_golomb(data, position, max(bits - 3, 0))
        n = after + gap
        if gap < 0 or not 0 <= excess < LARGEST_INDEX or n >= len(indices):
            return False
        indices[n] += excess + 1 if indices[n] >= 0 else -excess - 1
        gap_order, after = _GAP_ORDER if gap else 0, n + 1
    return True


@kernel("i4[] i8 u2[w] u1[w]")
def _split(indices: Array, bits: int, codewords: Array, out: Array) -> int:
    return split(indices, bits, codewords, out)


@kernel("u2[] i8 u1[] i4[w]")
def _join(codewords: Array, bits: int, data: Array, indices: Array) -> bool:
    return join(codewords, bits, data, indices)


def split_indices(indices: Array, bits: int) -> tuple[Array, bytes]:
    """Codewords, and the list of escapes that completes them."""
    codewords, out = np.empty(len(indices), np.uint16), np.empty(10 * len(indices) + 32, np.uint8)
    return codewords, out[: _split(indices, bits, codewords, out)].tobytes()


def join_indices(codewords: Array, bits: int, escapes: bytes) -> Array:
    """The inverse of `split_indices`."""
    indices = np.empty(len(codewords), np.int32)
    if not _join(codewords.astype(np.uint16, copy=False), bits, np.frombuffer(escapes, np.uint8), indices):
        raise FormatError("a frame's list of escapes is cut short, or points outside the frame")
    return indices
