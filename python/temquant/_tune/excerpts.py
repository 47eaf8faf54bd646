"""The parts of a long recording that a search holds in memory."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from temquant._core.buffers import Array, Floats, Ints
from temquant._tune.bench import Bench

_JOINED_PIECES = 8
"""Enough to meet a recording's loud and quiet parts, each long enough for a predictor to learn."""
_LEAST_CHANNELS = 8
_FADE = 1 / 8
"""Of a joined piece, at each end."""
_WEIGHTED_PIECES = 16
_MARGIN = 1 / 16
"""Of a weighted piece, at each end. The error there comes from the cut, and does not count."""


def cut(blocks: Iterable[Array], starts: Ints, columns: Ints, length: int) -> Floats:
    """Slices of `length` samples, side by side: each from one of `starts` in one of the blocks' `columns`."""
    pieces, position = np.empty((length, len(columns))), 0
    groups = [(start, np.flatnonzero(starts == start)) for start in np.unique(starts).tolist()]
    for block in blocks:
        for start, places in groups:
            part = block[max(start - position, 0) : max(start + length - position, 0), columns[places]]
            pieces[max(position - start, 0) :][: len(part), places] = part
        position += len(block)
        if position >= starts.max() + length:
            break
    return pieces


def columns_of(channels: Ints, iq: bool) -> Ints:
    """The real columns that hold these channels."""
    return (2 * channels[:, None] + np.arange(2)).ravel() if iq else channels


def joined_excerpt(whole: Bench, means: Floats, budget: int) -> Bench:
    """About `budget` values: evenly spread pieces of evenly spread channels, faded into each other.

    It is a recording in its own right, so it shows what frames, predictors and entropy coding do to a file's size.
    """
    width = 2 if whole.iq else 1
    room, channels = budget // width, len(means) // width
    kept = min(channels, max(_LEAST_CHANNELS, room // 4 // whole.samples))  # a channel costs as much as its samples
    columns = columns_of((2 * np.arange(kept) + 1) * channels // (2 * kept), whole.iq)
    length = room // kept // _JOINED_PIECES
    if whole.samples <= length * _JOINED_PIECES:
        held = cut(whole.blocks(), np.zeros_like(columns), columns, whole.samples)
    else:
        starts = np.repeat(np.arange(_JOINED_PIECES) * (whole.samples // _JOINED_PIECES), len(columns))
        pieces = np.hsplit(cut(whole.blocks(), starts, np.tile(columns, _JOINED_PIECES), length), _JOINED_PIECES)
        inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        fade = np.sin(np.pi / 2 * np.minimum(inside / (_FADE * length), 1))[:, None] ** 2
        held = np.concatenate([means[columns] + (piece - means[columns]) * fade for piece in pieces])
    return replace(whole, blocks=lambda: [held], samples=len(held), weights=np.full(len(columns), 1 / len(columns)))


def weighted_excerpt(whole: Bench, means: Floats, budget: int) -> Bench:
    """About `budget` values: pieces of single columns, side by side. It shows a fixed codebook's error, not a size.

    An even sample would miss the rare burst that holds a recording's energy. So pieces are drawn half by number and
    half by energy, and each is weighted by the inverse of its chance (the Horvitz-Thompson estimator).
    """
    if whole.values <= 2 * budget:
        held = [np.concatenate(list(whole.blocks()))]
        return replace(whole, blocks=lambda: held)
    cuts = math.ceil(whole.samples * _WEIGHTED_PIECES / budget)
    length, draws = whole.samples // cuts, min(budget * cuts // whole.samples, 2 * _WEIGHTED_PIECES)
    margin = int(_MARGIN * length) if cuts > 1 else 0
    energies, position = np.zeros((cuts + whole.samples % cuts, len(means))), 0
    for block in whole.blocks():
        pieces = (position + np.arange(len(block))) // length
        firsts = np.flatnonzero(np.diff(pieces, prepend=-1))
        energies[pieces[firsts]] += np.add.reduceat((block - means) ** 2, firsts)
        position += len(block)
    energy = energies[:cuts].ravel() + 1e-300
    order, chances = np.argsort(energy, kind="stable"), (1 / len(energy) + energy / energy.sum()) / 2
    drawn = order[np.searchsorted(np.cumsum(chances[order]), (np.arange(draws) + 0.5) / draws)]
    chosen, hits = np.unique(drawn, return_counts=True)
    # The margins lie around a piece, so that a burst at its edge still counts.
    size = length + 2 * margin
    starts = np.clip(chosen // len(means) * length - margin, 0, whole.samples - size)
    columns = cut(whole.blocks(), starts, chosen % len(means), size)
    return Bench(lambda: [columns], size, whole.power, hits / (draws * chances[chosen] * len(energy)), margin=margin)
