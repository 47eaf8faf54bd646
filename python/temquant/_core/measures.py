"""Measures of error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from temquant._core.buffers import Array, Floats

_STRETCH_INTERVALS = 32
"""Nyquist intervals in a stretch: about one echo, and enough for its power to be known to 1 dB."""
_LEAST_STRETCH = 64
"""Samples."""
_QUIET_SHARE = 0.1
"""The quietest tenth of a channel's stretches is taken to be its noise floor."""
_OVER_NOISE = 10.0
"""A stretch with this many times the floor's power holds signal; noise alone does not get there."""
_DYNAMIC_RANGE = 1e-6
"""Of the loudest stretch's power. It stands in for the noise floor of a synthetic signal, which has none."""
_LOST = -3.0
_CLASSES_PER_DB = 1
_MOST_HELD = 1 << 14
"""New rows of the table of stretches, before those of one channel and power are merged."""
_CHANNEL, _CLASS, _COUNT, _RATIO, _START = range(5)


def decibels(error: float, energy: float) -> float:
    """error / energy in dB, also where either is zero. An error that is not a number is infinite."""
    if np.isnan(error):
        return np.inf
    if not error or not energy:
        return np.inf if error else -np.inf
    return float(10 * np.log10(error / energy))


@dataclass(frozen=True)
class Errors:
    """Errors in dB, each over the energy that the original has about its mean.

    `nmse_db` is that of all channels together. `worst_channel` is the index of the channel that has
    `worst_channel_db`. The stretch that has `worst_stretch_db` begins at sample `worst_stretch`.
    """

    nmse_db: float
    worst_channel_db: float
    worst_channel: int
    worst_stretch_db: float
    worst_stretch: int


def lost_channel(errors: Errors, names: Sequence[str]) -> list[str]:
    """A warning, if the error of the worst channel is at least half its signal."""
    if errors.worst_channel_db < _LOST:
        return []
    which = channel_label(errors.worst_channel, names) if len(names) > 1 else "the signal"
    return [f"as good as lost: {which}; its error is {errors.worst_channel_db:+.1f} dB of its own energy"]


def channel_label(index: int, names: Sequence[str]) -> str:
    return f"channel {index}, {names[index]}" if names[index] else f"channel {index}"


def _energies(samples: Array, axis: int) -> Floats:
    rows = np.moveaxis(samples, axis, -1)
    return np.einsum("...n,...n->...", rows, rows.conj() if np.iscomplexobj(rows) else rows).real


class ErrorMeter:
    """Compares a reconstruction with its original, block by block, in bounded memory.

    An offset is no signal, so energies are taken about each channel's mean. Only a recording that is constant
    is judged against its level. `oversampling`, in samples per Nyquist interval, sets the length of a stretch.
    With `iq`, each pair of real columns is one channel. Without `stretches`, the worst is the whole.
    """

    def __init__(self, oversampling: float = 1.0, iq: bool = False, stretches: bool = True) -> None:
        self._iq, self._by_stretch = iq, stretches
        self._stretch = max(_LEAST_STRETCH, round(_STRETCH_INTERVALS * oversampling))
        self._count = self._judged = 0
        self._mean: Array = np.zeros(1)
        self._energy, self._error = np.zeros((2, 1))
        self._held: list[tuple[Array, Array]] = []
        # Which stretches hold signal is known only at the end. Until then they are sorted into classes of power,
        # and a row of this table has a class's count and its worst member.
        self._table = np.zeros((0, 5))
        self._merged = 0

    def add(self, original: Array, rebuilt: Array) -> None:
        """Take the next finite samples, real or complex, of shape (n,) or (n, channels)."""
        if not (count := len(original)):
            return
        original = original.reshape(count, -1).astype(np.result_type(original, float), copy=False)
        error = rebuilt.reshape(count, -1) - original
        if self._iq:
            original, error = (np.ascontiguousarray(columns).view(complex) for columns in (original, error))
        # Chan's update of a variance, which a large offset does not cancel away.
        mean, total = original[0] + (original - original[0]).mean(axis=0), self._count + count
        shift = mean - self._mean
        self._energy = self._energy + _energies(original - mean, 0) + np.abs(shift) ** 2 * self._count * count / total
        self._mean, self._count = self._mean + shift * (count / total), total
        self._error = self._error + _energies(error, 0)
        if not self._by_stretch:
            self._judged = total
            return
        self._held.append((original, error))
        if whole := (total - self._judged) // self._stretch * self._stretch:
            original, error = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
            self._table = np.concatenate([self._table, self._rows(original[:whole], error[:whole], self._stretch)])
            self._held, self._judged = [(original[whole:], error[whole:])], self._judged + whole
        if len(self._table) > 2 * self._merged + _MOST_HELD:
            self._table = _merge(self._table)
            self._merged = len(self._table)

    def _rows(self, original: Array, error: Array, length: int) -> Floats:
        original, error = (samples.reshape(-1, length, samples.shape[1]) for samples in (original, error))
        original = original - original[:, :1]
        original -= original.mean(axis=1, keepdims=True)
        energy = _energies(original, 1)
        stretch, channel = np.indices(energy.shape)
        level = np.floor(10 * _CLASSES_PER_DB * np.log10(energy / length + 1e-300))
        ratio = _energies(error, 1) / np.where(energy > 0, energy, np.inf)
        columns = channel, level, np.ones(energy.shape), ratio, self._judged + stretch * length
        return np.stack(columns, axis=-1).reshape(-1, len(columns))

    def _worst_stretch(self) -> tuple[float, int]:
        table, rest = self._table, self._count - self._judged
        if 2 * rest >= self._stretch:
            original, error = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
            table = np.concatenate([table, self._rows(original, error, rest)])
        if not len(table):
            return -np.inf, 0
        table = _merge(table)
        power, counts = 10 ** (table[:, _CLASS] / (10 * _CLASSES_PER_DB)), table[:, _COUNT]
        # Rows are in order of channel and power, and every channel has equally many stretches.
        each = counts.sum() / len(self._error)
        floors = power[np.searchsorted(np.cumsum(counts), (np.arange(len(self._error)) + _QUIET_SHARE) * each)]
        # A steady signal is its own floor, so a stretch of the mean power always counts.
        least = np.minimum(_OVER_NOISE * floors, np.average(power, weights=counts) * (1 - 1e-9))
        signal = table[power >= np.maximum(least[table[:, _CHANNEL].astype(int)], _DYNAMIC_RANGE * power.max())]
        worst = signal[signal[:, _RATIO].argmax()]
        return decibels(worst[_RATIO], 1.0), int(worst[_START])

    @property
    def samples(self) -> int:
        """In each channel, so far."""
        return self._count

    @property
    def power(self) -> float:
        """The mean power of a sample so far, which errors are measured against."""
        return float(self._reference().mean()) / max(self._count, 1)

    def _reference(self) -> Floats:
        return self._energy if self._energy.any() else np.abs(self._mean) ** 2 * self._count

    @property
    def mean_squared_error(self) -> float:
        """Of a sample, so far."""
        return float(self._error.mean()) / max(self._count, 1)

    def result(self) -> Errors:
        """The errors so far. A constant channel among others has no NMSE of its own, and is never the worst."""
        energy = self._reference()
        whole = decibels(float(self._error.sum()), float(energy.sum()))
        ratios = self._error / np.where(energy > 0, energy, np.inf)
        channel = int(ratios.argmax())
        stretch, start = self._worst_stretch()
        worst = decibels(float(self._error[channel]), float(energy[channel]))
        return Errors(whole, worst, channel, stretch if stretch > -np.inf else whole, start)


def _merge(table: Floats) -> Floats:
    """One row for each channel and class of power, in that order."""
    table = table[np.lexsort((-table[:, _RATIO], table[:, _CLASS], table[:, _CHANNEL]))]
    firsts = np.flatnonzero(np.diff(table[:, :_COUNT], axis=0, prepend=np.nan).any(axis=1))
    merged = table[firsts]
    merged[:, _COUNT] = np.add.reduceat(table[:, _COUNT], firsts)
    return merged


def measure_errors(original: Array, rebuilt: Array, oversampling: float = 1.0, iq: bool = False) -> Errors:
    """What an `ErrorMeter` gives for whole arrays."""
    meter = ErrorMeter(oversampling, iq)
    meter.add(original, rebuilt)
    return meter.result()
