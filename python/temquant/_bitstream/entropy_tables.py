"""The entropy coder's 252 probability tables: bell curves of 28 widths, 3 weights of tail and 3 centres."""

from functools import cache
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._dsp.jit import kernel
from temquant.errors import FormatError

TOKENS = 64
_TABLES = 252
_TOTAL = 1 << 24


@cache
def _frequencies(size: int) -> Array:
    """A row of `size` whole numbers for each table. Elementwise + * / round alike on every machine."""
    token, scale = np.arange(size), np.arange(28)
    width = ((4 + scale % 4 << scale // 4) / 48)[:, None]
    rows = []
    for distance in ((token + 1) // 2, token / 2 + 0.25, token // 2 + 0.5):
        for squarings in (1, 3, 5):
            spread = (2 << squarings) * width * width
            weight = (spread + distance[0] * distance[0]) / (spread + distance * distance)
            for _ in range(squarings):
                weight = weight * weight
            rows.append((weight * 2.0**32).astype(np.int64))
    weights = np.concatenate(rows)
    frequencies = 1 + weights * (_TOTAL - size) // weights.sum(axis=1, keepdims=True)
    frequencies[:, 0] += _TOTAL - frequencies.sum(axis=1)
    return frequencies


@cache
def _costs(size: int) -> Floats:
    return np.log2(_TOTAL / _frequencies(size)).T.ravel()


@cache
def _model(size: int, table: int) -> Any:
    from constriction import stream

    # constriction scales its input to sum to 2**24 - size and adds 1 to each. Here that scale is exactly 1.
    return stream.model.Categorical(_frequencies(size)[table] - 1.0, perfect=False)


def model(bits: int, table: int) -> Any:
    """A table, as constriction takes it."""
    if table >= _TABLES:
        raise FormatError(f"a frame names probability table {table}, and there are {_TABLES}")
    return _model(min(1 << bits, TOKENS), int(table))


@kernel("i8[] f8[] i8[w]")
def _choose(counts: Array, costs: Floats, tables: Array) -> float:
    bits = 0.0
    for context in range(len(tables)):
        sums = np.zeros(_TABLES)
        for token in range(len(costs) // _TABLES):
            count = counts[context * TOKENS + token]
            if count:
                row = costs[token * _TABLES :]
                for table in range(_TABLES):
                    sums[table] += count * row[table]
        tables[context] = np.argmin(sums)
        bits += sums[tables[context]]
    return bits


def cheapest(counts: Array, bits: int) -> tuple[Array, float]:
    """The best table for each row of token counts, and the bits that they take in all."""
    tables = np.empty(len(counts), np.int64)
    return tables, _choose(counts.ravel(), _costs(min(1 << bits, TOKENS)), tables)
