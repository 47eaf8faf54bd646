"""Entropy coding of a frame's codewords. docs/format-coding.md is the specification.

    codeword -> prediction residual -> rank -> token and raw bits -> ANS

The rank is the residual in zigzag order (0, -1, 1, -2, ...). As in adaptive Golomb-Rice coding, a running mean
of the ranks says how many of their low bits are noise, and go uncoded. The high bits are the token. The same
mean picks the token's context, so bursts and quiet passages each get probability tables of their own, with no
side information to say where they are. The tokens are coded context by context, a run for each table.
"""

from typing import Any

import numpy as np

from temquant._bitstream.ans import cumulative_of, index_of_tokens, pop, push
from temquant._bitstream.entropy_tables import TABLES, TOKENS, alphabet_of, code_lengths_of, least_cross_entropy
from temquant._bitstream.octets import get_unsigned, put_bytes, put_unsigned
from temquant._core.buffers import Array, Floats, Ints
from temquant._core.frame import MAX_EVENTS, Coding
from temquant._dsp.jit import helper, kernel, routine
from temquant._dsp.linear_prediction import MAX_ORDER, autocorrelation, levinson, raise_order, reflection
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


@routine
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


@routine
def _tokenize(
    ranks: Array, bits: int, mean: int, memory: int, merge: int, tokens: Array, counts: Array, raw: Array
) -> int:
    """Ranks to a row of tokens for each context, their histograms, and raw bits. Returns the raw bytes.

    The mean is a one-pole filter, mean += (rank - mean) / 2^memory, and is read four times in each time constant.
    """
    ends = np.empty(_CONTEXTS, np.int64)
    for context in range(_CONTEXTS):
        ends[context] = context * len(ranks)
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


@routine
def _detokenize(
    tokens: Array, runs: Array, raw: Array, bits: int, mean: int, memory: int, merge: int, ranks: Array
) -> bool:
    """The inverse of `_tokenize`. Returns whether the tokens and raw bits were just enough."""
    starts, ends = np.empty(_CONTEXTS, np.int64), np.empty(_CONTEXTS, np.int64)
    for context in range(_CONTEXTS):
        starts[context] = ends[context - 1] if context else 0
        ends[context] = starts[context] + runs[context]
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


@helper
def _first_mean(code: int) -> int:
    """2^code / 8, in fixed point."""
    return (1 << code + _POINT) >> 3


@routine
def _predictor(codewords: Array, order: int) -> tuple[int, Array]:
    """The centre and the reflection coefficients."""
    values, codes, total = np.empty(len(codewords)), np.empty(order, np.uint8), 0
    for n in range(len(codewords)):
        values[n], total = codewords[n], total + codewords[n]
    centre = int(np.rint(total / len(codewords)))
    return centre, codes[: levinson(autocorrelation(values, float(centre), order), len(codewords), codes)[0]]


@routine
def _pack_frame(
    codewords: Array, bits: int, order: int, trials: int, lengths: Floats, cumulative: Array, out: Array
) -> int:
    """With an `order` of 0, the codewords are residuals already. The first `trials` of `_TRIALS` are tried."""
    count, ranks = len(codewords), np.empty(len(codewords), np.uint16)
    centre, codes = _predictor(codewords, order) if order else (1 << bits - 1, np.empty(0, np.uint8))
    _rank(codewords, bits, centre, codes, 0, ranks)
    opening = start = 0
    for n in range(min(count, 16)):
        opening += ranks[n]
    while opening >> start + 2 and start < 15:  # 8 times the mean of the first 16 ranks, as a power of 2
        start += 1
    tokens, raw = np.empty(_CONTEXTS * count, np.uint8), np.empty(2 * count + 1, np.uint8)
    tables, runs = np.empty(_CONTEXTS, np.int64), np.empty(_CONTEXTS, np.int64)
    best = size = 0
    least = np.inf
    for trial in range(trials + (trials > 1)):  # the last turn is the best trial again
        memory, merge = _TRIALS[trial if trial < trials else best]
        counts = np.zeros(_CONTEXTS * TOKENS, np.int64)
        size = _tokenize(ranks, bits, _first_mean(start), memory, merge, tokens, counts, raw)
        cost, used = least_cross_entropy(counts, lengths, tables) / 8 + size, 0
        for context in range(_CONTEXTS):
            runs[context] = 0
            for token in range(TOKENS):
                runs[context] += counts[context * TOKENS + token]
            used += runs[context] > 0
        if trial < trials and cost + _CONTEXT_BYTES * used < least:
            best, least = trial, cost + _CONTEXT_BYTES * used
    (memory, merge), context, place = _TRIALS[best], 0, 2
    while not runs[context]:
        context += 1
    out[0], out[1] = start << 3 | memory, merge << 4 | context
    if order:
        place = put_bytes(out, put_unsigned(out, put_unsigned(out, place, centre), len(codes)), codes, 0, len(codes))
    while count:
        place = put_unsigned(out, place, runs[context])
        out[place] = tables[context]
        place, count, context = place + (runs[context] > 0), count - runs[context], context + 1
    place = put_bytes(out, put_unsigned(out, place, size), raw, 0, size)
    return push(tokens, runs, tables, cumulative, out, place)


@kernel("u2[] i8[] i8 i8 i8 f8[] i4[] u1[w] i8[w]")
def _pack(
    codewords: Array,
    counts: Ints,
    bits: int,
    order: int,
    hurried: int,
    lengths: Floats,
    cumulative: Array,
    out: Array,
    sizes: Ints,
) -> None:
    first = used = 0
    for row in range(len(counts)):
        frame, trials = (
            codewords[first : first + counts[row]],
            1 if hurried or counts[row] > _MOST_TRIED else len(_TRIALS),
        )
        sizes[row] = _pack_frame(frame, bits, order, trials, lengths, cumulative, out[used:]) if len(frame) else 0
        first, used = first + counts[row], used + sizes[row]


def pack(codewords: Array, counts: Ints, coding: Coding, hurried: bool = False) -> tuple[Array, Ints]:
    """The payloads of frames of so many uint16 codewords, and their sizes. If `hurried`, only one context is tried."""
    alphabet, order = alphabet_of(coding.bits), 0 if coding.timing == "predictive" else _ORDER
    out, sizes = np.empty(5 * len(codewords) + 128 * len(counts), np.uint8), np.empty(len(counts), np.int64)
    tables = code_lengths_of(alphabet), cumulative_of(alphabet).ravel()
    _pack(codewords, counts, coding.bits, order, hurried, *tables, out, sizes)
    return out, sizes


_FLAWS = (
    "ends in the middle of a field",
    "has parameters that are out of range",
    "has a predictor that is too long, or not stable",
    "has contexts that do not account for its {count} codewords",
    f"names a probability table beyond the {TABLES} that there are",
    "has bytes that do not hold {count} codewords of {bits} bits",
)
_CUT, _RANGE, _PREDICTOR, _ACCOUNT, _TABLE, _BYTES, _SOUND = range(len(_FLAWS) + 1)


@routine
def _unpack_frame(data: Array, bits: int, predicted: int, cumulative: Array, index: Array, codewords: Array) -> int:
    """Returns `_SOUND`, or the flaw."""
    count, end, place = len(codewords), len(data), 2
    if not count or end < place:
        return _CUT if count else _BYTES if end else _SOUND
    start, memory, merge, context = data[0] >> 3, data[0] & 7, data[1] >> 4, np.int64(data[1] & 15)
    centre, order = 1 << bits - 1, 0
    if predicted:
        centre, place = get_unsigned(data, place, end)
        order, place = get_unsigned(data, place, end)
    if start > 15 or merge > 4 or centre >> bits:
        return _RANGE
    codes, place = data[place : place + min(order, end)], place + min(order, end)
    for code in codes:
        if code == 255 or order > MAX_ORDER:
            return _PREDICTOR
    runs, tables, left = np.zeros(_CONTEXTS, np.int64), np.zeros(_CONTEXTS, np.int64), count
    while left:
        run, place = get_unsigned(data, place, end)
        if context >= _CONTEXTS or run > left or place + (run > 0) > end:
            return _ACCOUNT if context >= _CONTEXTS or run > left else _CUT
        runs[context], tables[context] = run, data[place] if run else 0
        if tables[context] >= TABLES:
            return _TABLE
        place, left, context = place + (run > 0), left - run, context + 1
    size, place = get_unsigned(data, place, end)
    if size > end - place:
        return _CUT
    tokens, ranks, raw = np.empty(count, np.uint8), np.empty(count, np.uint16), data[place : place + size]
    if not pop(data[place + size :], runs, tables, cumulative, index, tokens):
        return _BYTES
    if not _detokenize(tokens, runs, raw, bits, _first_mean(start), memory, merge, ranks):
        return _BYTES
    _rank(ranks, bits, centre, codes, 1, codewords)
    return _SOUND


@kernel("u1[] i8[] i8[] i8[] i8 i8 i4[] u1[] u2[w]")
def _unpack(
    data: Array,
    starts: Ints,
    sizes: Ints,
    counts: Ints,
    bits: int,
    predicted: int,
    cumulative: Array,
    index: Array,
    out: Array,
) -> int:
    first, flaw = 0, _SOUND
    for row in range(len(counts)):
        payload, codewords = data[starts[row] : starts[row] + sizes[row]], out[first : first + counts[row]]
        first, flaw = (
            first + counts[row],
            min(flaw, _unpack_frame(payload, bits, predicted, cumulative, index, codewords)),
        )
    return flaw


def unpack(data: Array, starts: Ints, sizes: Ints, counts: Ints, coding: Coding) -> Array:
    """The codewords of payloads at those places in `data`. Time and memory are linear in their counts and sizes."""
    bits, count = coding.bits, int(counts.sum())
    if not (0 <= counts.min() <= counts.max() <= MAX_EVENTS and 1 <= bits <= 16):
        raise FormatError(f"a frame claims {count} codewords of {bits} bits; the limits are {MAX_EVENTS} and 16")
    codewords, alphabet = np.empty(count, np.uint16), alphabet_of(bits)
    tables = cumulative_of(alphabet).ravel(), index_of_tokens(alphabet).ravel()
    if (
        flaw := _unpack(data, starts, sizes, counts, bits, coding.timing != "predictive", *tables, codewords)
    ) != _SOUND:
        raise FormatError(f"a frame's entropy coding {_FLAWS[flaw].format(count=count, bits=bits)}")
    return codewords
