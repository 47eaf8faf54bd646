"""The range variant of Duda's asymmetric numeral systems (rANS). docs/format-coding.md specifies it.

The message is one integer x. A token with frequency f and cumulative frequency c, out of M = 2^24, is pushed by

    x <- (x // f) M + c + x mod f

which makes x about M / f times larger. It is popped by finding the token with c <= x mod M < c + f, and then

    x <- (x // M) f + x mod M - c

Only the top 64 bits of x are kept as the state; the rest lies on a stack of 32-bit words. The last token pushed
is the first popped, so the encoder runs backwards. All of it is in integers, and so the same on every machine.
"""

from functools import cache

import numpy as np

from temquant._bitstream.entropy_tables import PRECISION, TOKENS, frequencies
from temquant._bitstream.octets import get_fixed, put_fixed
from temquant._core.buffers import Array
from temquant._dsp.jit import routine

_ROW = TOKENS + 1
_INDEX_BITS = 10
"""The top bits of x mod M, by which the decoder looks a token up. The index of one table then takes 1 kB."""
# numba makes a float of uint64 with int64, so whatever meets the state is unsigned too.
_PRECISION, _WORD, _ONE = np.uint64(PRECISION), np.uint64(32), np.uint64(1)
_HEADROOM, _BELOW_INDEX = np.uint64(64 - PRECISION), np.uint64(PRECISION - _INDEX_BITS)
_QUANTILE_MASK = np.uint64((1 << PRECISION) - 1)


@cache
def cumulative_of(alphabet: int) -> Array:
    """A row of c for each table, filled up with M."""
    sums = frequencies(alphabet).cumsum(axis=1)
    rows = np.full((len(sums), _ROW), 1 << PRECISION, np.int32)
    rows[:, 0], rows[:, 1 : alphabet + 1] = 0, sums
    return rows


@cache
def index_of_tokens(alphabet: int) -> Array:
    """A row for each table: the first token that each value of the top bits may belong to."""
    quantiles = np.arange(1 << _INDEX_BITS) << PRECISION - _INDEX_BITS
    return np.array([row.searchsorted(quantiles, "right") - 1 for row in cumulative_of(alphabet)], np.uint8)


@routine
def push(tokens: Array, runs: Array, tables: Array, cumulative: Array, out: Array, size: int) -> int:
    """Write the code for the first `runs[i]` tokens of each row i, under table `tables[i]`, at `size` in `out`.

    Returns the place after it. A token adds at most 3 bytes.
    """
    state, start, stride = np.uint64(0), size, len(tokens) // len(runs)
    for run in range(len(runs) - 1, -1, -1):
        row = np.uint64(tables[run] * _ROW)
        for n in range(run * stride + runs[run] - 1, run * stride - 1, -1):
            place = row + np.uint64(tokens[np.uint64(n)])
            c = np.uint64(cumulative[place])
            f = np.uint64(cumulative[place + _ONE]) - c
            if state >> _HEADROOM >= f:  # the push would overflow
                size = put_fixed(out, size, np.int64(state), 4)
                state >>= _WORD
            state = (state // f << _PRECISION) + c + state % f
    size = put_fixed(out, size, np.int64(state), 8)
    while size > start and not out[size - 1]:
        size -= 1
    return size


@routine
def pop(data: Array, runs: Array, tables: Array, cumulative: Array, index: Array, tokens: Array) -> bool:
    """The runs that `push` was given, end to end. Returns whether `data` is their code. The tables must exist."""
    state, left, start = np.uint64(0), len(data) + 3 >> 2, 0
    for run in range(len(runs)):
        row, index_row = np.uint64(tables[run] * _ROW), np.uint64(tables[run] << _INDEX_BITS)
        for n in range(start, start + runs[run]):
            while left and not state >> _WORD:
                left -= 1
                state = state << _WORD | np.uint64(get_fixed(data, 4 * left, min(len(data) - 4 * left, 4)))
            quantile = state & _QUANTILE_MASK
            place = row + np.uint64(index[index_row + (quantile >> _BELOW_INDEX)])
            while np.uint64(cumulative[place + _ONE]) <= quantile:  # ends in the row, whose last entry is M
                place += _ONE
            c = np.uint64(cumulative[place])
            state = (state >> _PRECISION) * (np.uint64(cumulative[place + _ONE]) - c) + quantile - c
            tokens[np.uint64(n)] = place - row
        start += runs[run]
    return not state and not left and (not len(data) or data[-1] > 0)
