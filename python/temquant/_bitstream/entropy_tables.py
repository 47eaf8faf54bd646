"""The entropy coder's 252 probability tables: Student's t densities of 28 widths, 3 tail weights and 3 centres.

A token at a distance d from the prediction has the probability

    p(d) ~ (1 + d^2 / (2 m w^2))^-m,    m = 2, 8 or 32

which is a Gaussian of deviation w as m grows, and needs no exp(), whose last bit differs between machines.
The widths w run from 1/12 to 9.3 tokens, four to an octave. 28 * 3 * 3 tables can be named by one byte.
All of these numbers are part of the format: see docs/format-coding.md.
"""

from functools import cache

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._dsp.jit import routine

TOKENS = 64
"""The largest alphabet: distances up to 31, which is over 3 deviations of the widest table."""
TABLES = 252
PRECISION = 24
"""A table's frequencies add up to 2^24. Each is at least 1, so any token can be coded."""


def alphabet_of(bits: int) -> int:
    """How many different tokens codewords of this width can give."""
    return min(1 << bits, TOKENS)


@cache
def frequencies(alphabet: int) -> Array:
    """A row of `alphabet` whole numbers for each table. Elementwise + * / round alike on every machine."""
    token, scale, total = np.arange(alphabet), np.arange(28), 1 << PRECISION
    width = ((4 + scale % 4 << scale // 4) / 48)[:, None]
    rows = []
    # The prediction lies on a codeword, a quarter of the way to the next, or midway between two.
    for distance in ((token + 1) // 2, token / 2 + 0.25, token // 2 + 0.5):
        for squarings in (1, 3, 5):  # m = 2^squarings
            spread = (2 << squarings) * width * width
            weight = (spread + distance[0] * distance[0]) / (spread + distance * distance)
            for _ in range(squarings):
                weight = weight * weight
            rows.append((weight * 2.0**32).astype(np.int64))
    weights = np.concatenate(rows)
    table = 1 + weights * (total - alphabet) // weights.sum(axis=1, keepdims=True)
    table[:, 0] += total - table.sum(axis=1)
    return table


@cache
def code_lengths_of(alphabet: int) -> Floats:
    """-log2 p, as a row of all tables for each token."""
    return np.log2((1 << PRECISION) / frequencies(alphabet)).T.ravel()


@routine
def least_cross_entropy(counts: Array, code_lengths: Floats, tables: Array) -> float:
    """For each context, the table t that minimises the sum over tokens i of counts[i] * -log2 p_t(i).

    Returns the bits that they take in all.
    """
    bits = 0.0
    for context in range(len(tables)):
        sums, used = np.zeros(TABLES), False
        for token in range(len(code_lengths) // TABLES):
            count = counts[context * TOKENS + token]
            if count:
                row, used = code_lengths[token * TABLES :], True
                for table in range(TABLES):
                    sums[table] += count * row[table]
        best = 0
        for table in range(TABLES if used else 0):
            best = table if sums[table] < sums[best] else best
        tables[context], bits = best, bits + sums[best]
    return bits
