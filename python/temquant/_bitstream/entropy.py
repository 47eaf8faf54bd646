"""Entropy coding of a frame's codewords. docs/format-coding.md is the specification.

    codeword -> prediction residual -> rank -> token and raw bits -> ANS

The rank is the residual in zigzag order (0, -1, 1, -2, ...). As in adaptive Golomb-Rice coding, a running mean
of the ranks says how many of their low bits are noise, and go uncoded. The high bits are the token. The same
mean picks the token's context, so bursts and quiet passages each get probability tables of their own, with no
side information to say where they are. The tokens are coded context by context, a run for each table.
"""

from typing import Any

import numpy as np

from temquant._bitstream.ans import ans_decode, ans_encode
from temquant._bitstream.entropy_tables import TABLES, TOKENS, alphabet_of, cheapest
from temquant._core.buffers import Array
from temquant._core.frame import MAX_EVENTS, Coding
from temquant._core.wire import Cursor, sized, unsigned
from temquant._dsp.jit import helper, kernel
from temquant._dsp.linear_prediction import (
    MAX_ORDER,
    autocorrelation,
    fit_predictor,
    raise_order,
    read_predictor,
    reflection,
)
from temquant.errors import FormatError

# Part of the format.
_ESCAPE = TOKENS - 1
"""The token of an outlier, whose whole rank is in the raw bits."""
_POINT = 12
"""Fractional bits of the mean rank."""
_CONTEXTS = 14
_CONTEXT_OF = np.searchsorted([1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192], np.arange(256), "right")
"""By the mean token, in 32nds: about two contexts to an octave."""

# The encoder's own choices. benchmarks/coding_constants.py checks those that are tuned.
_ORDER = 16
"""The most taps of the codewords' predictor."""
_USUAL = (5, 0)
"""`memory` and `merge`: the mean spans 2^memory ranks, and 2^merge neighbouring contexts share a table."""
_TRIALS = (_USUAL, (3, 0), (4, 0), (3, 1), (4, 1), (6, 1), (3, 2), (7, 4))
"""From quick, for sharp bursts, to a single table, for a short and steady frame."""
_MOST_TRIED = 1 << 14
"""Longer frames come from fast streams, and gain little from trials."""
_CONTEXT_BYTES = 2.5
"""What a context that is used adds to the payload: one byte for its table, and one or two for its length."""


@kernel("u2[] i8 i8 u1[] i8 u2[w]")
def _rank(given: Array, bits: int, centre: int, codes: Array, inverse: int, out: Array) -> None:
    """Codewords c to ranks, or back. Rank 0 is the codeword nearest to the prediction, and 1 the next.

    prediction[n] = centre + sum_i taps[i] (c[n-1-i] - centre)
    d = c[n] - round(prediction[n]), modulo 2^bits, with the sign that makes the second nearest codeword -1
    rank = 2 d if d >= 0, else -2 d - 1
    """
    mask, half, order = (1 << bits) - 1, 1 << bits - 1, len(codes)
    if not order:
        for n in range(len(given)):
            value = np.int64(given[n])
            distance = (value - centre + half & mask) - half
            out[n] = centre + (value >> 1 ^ -(value & 1)) & mask if inverse else distance << 1 ^ distance >> 63
        return
    taps, past = np.zeros(MAX_ORDER), np.zeros(len(given) + order)
    for i in range(order):
        raise_order(taps, i, reflection(codes[i]))
    for n in range(len(given)):
        prediction = 0.0
        for i in range(order):
            prediction += taps[np.uint64(order - 1 - i)] * past[np.uint64(n + i)]
        prediction = min(max(prediction + centre, 0.0), mask)
        nearest = int(prediction + 0.5)
        sign = -1 if prediction > nearest else 1
        value = np.int64(given[n])
        if inverse:
            out[n] = value = nearest + sign * (value >> 1 ^ -(value & 1)) & mask
        else:
            distance = (sign * (value - nearest) + half & mask) - half
            out[n] = distance << 1 ^ distance >> 63
        past[n + order] = value - centre


@helper
def _context(mean: int, merge: int) -> tuple[int, int]:
    """The context, and how many low bits of a rank go uncoded: the fewest that bring the mean token under 8."""
    shift = 0
    while mean >> shift >= 8 << _POINT:
        shift += 1
    return _CONTEXT_OF[mean >> shift + _POINT - 5] >> merge, shift


@kernel("u2[] i8 i8 i8 i8 u1[w] i8[w] u1[w]")
def _tokenize(
    ranks: Array, bits: int, mean: int, memory: int, merge: int, tokens: Array, counts: Array, raw: Array
) -> int:
    """Ranks to a row of tokens for each context, their histograms, and raw bits. Returns the raw bytes.

    The mean is a one-pole filter, mean += (rank - mean) / 2^memory, and is read four times in each time constant.
    """
    ends = np.arange(_CONTEXTS) * len(ranks)
    period = 1 << max(memory - 2, 0)
    held = spare = size = 0
    for first in range(0, len(ranks), period):
        context, shift = _context(mean, merge)
        end = ends[context]
        for n in range(first, min(first + period, len(ranks))):
            rank: Any = np.int64(ranks[np.uint64(n)])
            token = min(rank >> shift, _ESCAPE)
            tokens[np.uint64(end)] = token
            end += 1
            counts[np.uint64(context * TOKENS + token)] += 1
            width = bits if token == _ESCAPE else shift
            held = held << width | rank & (1 << width) - 1
            spare += width
            while spare >= 8:
                spare -= 8
                raw[size] = held >> spare
                size += 1
            mean += (rank << _POINT) - mean >> memory
        ends[context] = end
    raw[size] = held << 8 - spare
    return size + (spare > 0)


@kernel("u1[] i8[] u1[] i8 i8 i8 i8 u2[w]")
def _detokenize(
    tokens: Array, runs: Array, raw: Array, bits: int, mean: int, memory: int, merge: int, ranks: Array
) -> bool:
    """The inverse of `_tokenize`. Returns whether the tokens and raw bits were just enough."""
    ends = np.cumsum(runs)
    starts = ends - runs
    period = 1 << max(memory - 2, 0)
    held = spare = size = 0
    for first in range(0, len(ranks), period):
        context, shift = _context(mean, merge)
        count = min(period, len(ranks) - first)
        start = starts[context]
        if start + count > ends[context]:
            return False
        starts[context] += count
        for n in range(count):
            token = np.int64(tokens[np.uint64(start + n)])
            width = bits if token == _ESCAPE else shift
            while spare < width:
                if size == len(raw):
                    return False
                held = held << 8 | raw[size]
                spare += 8
                size += 1
            spare -= width
            rank = held >> spare & (1 << width) - 1 | (0 if token == _ESCAPE else token << shift)
            if rank >> bits:
                return False
            ranks[np.uint64(first + n)] = rank
            mean += (rank << _POINT) - mean >> memory
    return size == len(raw)


def _first_mean(code: int) -> int:
    """2^code / 8, in fixed point."""
    return (1 << code + _POINT) >> 3


def _predictor(codewords: Array, coding: Coding) -> tuple[int, Array]:
    """The centre and the reflection coefficients. Predictive timing's codewords are residuals already."""
    if coding.timing == "predictive":
        return 1 << coding.bits - 1, np.zeros(0, np.uint8)
    centre = round(float(codewords.mean()))
    return centre, fit_predictor(autocorrelation(codewords, centre, _ORDER), len(codewords))[0]


def pack(codewords: Array, coding: Coding, hurried: bool = False) -> bytes:
    """The payload for uint16 codewords of `coding.bits` bits. If `hurried`, no other contexts are tried."""
    count, bits = len(codewords), coding.bits
    if not count:
        return b""
    centre, codes = _predictor(codewords, coding)
    ranks = np.empty(count, np.uint16)
    _rank(codewords, bits, centre, codes, False, ranks)
    # 8 times the mean of the first 16 ranks, as a power of 2
    start = min(max(int(ranks[:16].sum()) // 2, 1).bit_length() - 1, 15)
    tokens, raw = np.empty((_CONTEXTS, count), np.uint8), np.empty(2 * count + 1, np.uint8)

    def tokenize(trial: tuple[int, int]) -> tuple[float, Array, Array, int]:
        """The payload's bytes, each context's table and number of tokens, and the raw bytes."""
        counts = np.zeros((_CONTEXTS, TOKENS), np.int64)
        size = _tokenize(ranks, bits, _first_mean(start), *trial, tokens.ravel(), counts.ravel(), raw)
        tables, cost = cheapest(counts, bits)
        runs = counts.sum(axis=1)
        return cost / 8 + size + _CONTEXT_BYTES * np.count_nonzero(runs), tables, runs, size

    memory, merge = _USUAL if hurried or count > _MOST_TRIED else min(_TRIALS, key=lambda trial: tokenize(trial)[0])
    _, tables, runs, size = tokenize((memory, merge))
    used = np.flatnonzero(runs).tolist()
    parts = [bytes([start << 3 | memory, merge << 4 | used[0]])]
    if coding.timing != "predictive":
        parts += [unsigned(centre), sized(codes.tobytes())]
    for context in range(used[0], used[-1] + 1):
        parts.append(unsigned(int(runs[context])) + (bytes([tables[context]]) if runs[context] else b""))
    words = ans_encode(tokens, runs, tables, alphabet_of(bits))
    return b"".join([*parts, sized(raw[:size].tobytes()), words])


def _read_contexts(cursor: Cursor, context: int, count: int) -> tuple[Array, Array]:
    """Each context's number of tokens, and its table. The list begins at `context`."""
    runs, tables, left = np.zeros(_CONTEXTS, np.int64), np.zeros(_CONTEXTS, np.int64), count
    while left:
        if context >= _CONTEXTS:
            raise FormatError(f"a frame's entropy coding accounts for {count - left} of {count} codewords")
        if run := cursor.unsigned("the codewords of a context", left):
            if (table := cursor.take(1)[0]) >= TABLES:
                raise FormatError(f"a frame names probability table {table}, and there are {TABLES}")
            runs[context], tables[context] = run, table
        left -= run
        context += 1
    return runs, tables


def unpack(payload: bytes, count: int, coding: Coding) -> Array:
    """The `count` codewords that `pack` was given. Time and memory are linear in `count` and in the payload."""
    bits, cursor = coding.bits, Cursor(payload)
    if not (0 <= count <= MAX_EVENTS and 1 <= bits <= 16):
        raise FormatError(f"a frame claims {count} codewords of {bits} bits; the limits are {MAX_EVENTS} and 16")
    if not count:
        if payload:
            raise FormatError(f"a frame without events holds {len(payload)} bytes of codewords")
        return np.zeros(0, np.uint16)
    first, second = cursor.take(2)
    start, memory, merge, context = first >> 3, first & 7, second >> 4, second & 15
    if start > 15 or merge > 4:
        raise FormatError("a frame's entropy coding has parameters that are out of range")
    centre, codes = 1 << bits - 1, np.zeros(0, np.uint8)
    if coding.timing != "predictive":
        centre, codes = cursor.unsigned("its mean codeword", (1 << bits) - 1), read_predictor(cursor)
    runs, tables = _read_contexts(cursor, context, count)
    raw = np.frombuffer(cursor.sized(), np.uint8)
    tokens = ans_decode(cursor.rest(), runs, tables, alphabet_of(bits))
    ranks, codewords = np.empty((2, count), np.uint16)
    if tokens is None or not _detokenize(tokens, runs, raw, bits, _first_mean(start), memory, merge, ranks):
        raise FormatError(f"a frame's entropy-coded bytes do not hold {count} codewords of {bits} bits")
    _rank(ranks, bits, centre, codes, True, codewords)
    return codewords
