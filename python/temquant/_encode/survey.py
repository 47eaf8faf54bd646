"""A first pass over a recording, from which the settings that the user left out are derived."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.buffers import HUGE, Array, Floats
from temquant._core.circuit import with_circuit
from temquant._core.settings import EncoderSettings
from temquant._core.validation import finite, positive, rounded
from temquant._encode.bursts import BurstFinder, fft_library
from temquant.errors import SettingsError

_SEGMENTS = (16, 1 << 16)
"""The shortest and longest FFT. Between them, a segment is 1/8 to 1/4 of the recording."""
_BATCH = 1 << 17
"""Values that are transformed in one call: enough to hide Python's overhead, few enough for the cache."""
_SIGNAL_LOSS = 1e-5
"""The share of the energy that a derived bandwidth may leave out of what stands above the noise floor."""
_MOST_LOSS = 1e-3
"""The share that it may leave out with the floor. A stronger floor may well be the signal, as in an IQ capture."""
_AVERAGED = 64
"""Periodogram values that are averaged to tell signal from floor. Noise alone then stays under twice the floor."""
_WIDEST_FILTERED = 0.9
"""Of half the sample rate. A wider band saves too few events to be worth what its filter removes."""
_LEAST_BINS = 4
"""The window's main lobe."""
_WORTHWHILE_OFFSET = 0.8
"""An offset is taken off if that leaves at most this share of the peak, which gains 2 dB."""
_UNEVEN = 16.0
"""Channels of one array differ by less. Against one target for all, a channel that is weaker still would be lost."""
_TINY = 1e-30
"""The smallest peak that settings take."""


@dataclass(frozen=True, eq=False)
class Survey:
    """What a recording holds. Arrays have an entry, or a column, for each real channel; I and Q are two."""

    samples: int
    peak: float
    """The largest finite magnitude."""
    lows: Floats
    highs: Floats
    means: Floats
    """These three are of the finite samples."""
    spectra: Floats
    """The power about the mean, in equal steps from 0 Hz to half the sample rate."""
    segments: int
    """How many periodograms `spectra` is the mean of."""
    bursts: BurstFinder

    def of_channels(self, columns: slice) -> "Survey":
        """As if only those real channels had been surveyed."""
        lows, highs, means = self.lows[columns], self.highs[columns], self.means[columns]
        rest = self.spectra[:, columns], self.segments, self.bursts.of_channels(columns)
        return Survey(self.samples, float(max(highs.max(), -lows.min())), lows, highs, means, *rest)

    def each_signal(self, iq: bool) -> list["Survey"]:
        """I and Q are one signal."""
        return [self.of_channels(slice(n, n + 1 + iq)) for n in range(0, len(self.means), 1 + iq)]

    def is_uneven(self, iq: bool) -> bool:
        """Whether one peak and offset for all would dwarf some signal that is not constant."""
        reaches = ((self.highs - self.lows) / 2).reshape(-1, 1 + iq).max(axis=1)
        return len(reaches) > 1 and bool(
            self.peak_about(self.offset()) > _UNEVEN * reaches[reaches > 0].min(initial=np.inf)
        )

    def peak_about(self, offset: float) -> float:
        """The largest distance of a sample from `offset`."""
        return float(max(self.highs.max() - offset, offset - self.lows.min()))

    @property
    def power(self) -> Floats:
        """The spectrum of all channels together."""
        return self.spectra.sum(axis=1)

    def share_above(self, band: float, worst: bool = False) -> float:
        """The share of the energy above `band` times half the sample rate: of all, or of the `worst` channel."""
        spectra = self.spectra if worst else self.power[:, None]
        above = spectra[math.floor(band * (len(spectra) - 1) + 1e-9) + 1 :].sum(axis=0)
        return float((above / np.maximum(spectra.sum(axis=0), 1e-300)).max())

    def offset(self) -> float:
        """The offset that is worth taking off, or 0. It lies midway between the channels' means."""
        middle = float(self.means.min() + self.means.max()) / 2
        peak = self.peak_about(middle)
        if not _TINY < peak <= _WORTHWHILE_OFFSET * self.peak:
            return 0.0
        return round(middle, 3 - math.ceil(math.log10(peak)))  # easy to type, and within 0.5% of the peak

    def band(self) -> float:
        """The narrowest band, over half the sample rate, that leaves out little but a flat and steady noise floor."""
        peaks = np.maximum(self.highs - self.means, self.means - self.lows)
        band = self.bursts.band(self.spectra, peaks, self._steady_band())
        return band if band <= _WIDEST_FILTERED else 1.0

    def _steady_band(self) -> float:
        """The band by the spectrum alone. A drift does not count as signal here, and a weak channel counts as
        much as a strong one: either would hide a small signal.
        """
        power = self.spectra.copy()
        power[:2] = np.minimum(power[:2], power[2:6].max(axis=0))
        power = (power / np.maximum(power.sum(axis=0), 1e-300)).sum(axis=1)
        if not power.any():
            return 1.0
        power, bins = power / power.sum(), len(power) - 1
        reach = min(_AVERAGED // self.segments // 2, bins // 4)
        smooth = np.convolve(np.pad(power, reach, "reflect"), np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")
        # A flat floor's lowest tenth lies within 1 dB of its median. On a slope, or between lines, it lies lower.
        lowest, median = np.quantile(smooth[bins // 2 :], (0.1, 0.5))
        floor = min(median, 1.3 * lowest)
        signal = np.where(smooth > 2 * floor, np.maximum(power - floor, 0), 0)
        enough = (_sums_above(signal) <= _SIGNAL_LOSS) & (_sums_above(power) <= _MOST_LOSS)
        return max(int(np.argmax(enough)) + 1, _LEAST_BINS) / bins


def _sums_above(power: Floats) -> Floats:
    return np.append(np.cumsum(power[::-1])[::-1][1:], 0)


def real_columns(block: Array) -> Array:
    """Samples of shape (n,) or (n, channels) as real columns; I and Q are two."""
    block = block.reshape(len(block), -1)
    return np.ascontiguousarray(block).view(block.real.dtype) if block.dtype.kind == "c" else block


class _Levels:
    """The range and the mean of each channel's finite samples."""

    def __init__(self) -> None:
        self.lows, self.highs = np.array([np.inf]), np.array([-np.inf])
        self.origin: Floats = np.zeros(1)
        """The first block's mean. It is taken off all, or an offset's rounding and leakage would pass for signal."""
        self._sums, self._counts = np.zeros((2, 1))

    def centred(self, blocks: Iterable[Array]) -> Iterator[Floats]:
        """The blocks less `origin`, as rows of channels. A sample that is not finite becomes 0."""
        for block in blocks:
            rows = np.array(real_columns(block).T, float, order="C")
            usable: Any = True
            if not -HUGE < rows.min() <= rows.max() < HUGE:
                usable = np.abs(rows) < HUGE
            counts = np.full(len(rows), rows.shape[1]) if usable is True else usable.sum(axis=1)
            self.lows = np.minimum(self.lows, rows.min(axis=1, where=usable, initial=np.inf))
            self.highs = np.maximum(self.highs, rows.max(axis=1, where=usable, initial=-np.inf))
            if not self._counts.any():
                self.origin = np.clip(rows.sum(axis=1, where=usable) / np.maximum(counts, 1), self.lows, self.highs)
                self.origin[counts == 0] = 0
            rows -= self.origin[:, None]
            if usable is not True:
                rows[~usable] = 0
            self._sums, self._counts = self._sums + rows.sum(axis=1), self._counts + counts
            yield rows

    @property
    def means(self) -> Floats:
        return self.origin + self._sums / np.maximum(self._counts, 1)


def _segments(blocks: Iterable[Floats], size: int) -> Iterator[Floats]:
    """Segments that overlap by half, (channels, segments, size). The first begins half a segment early."""
    half, held, count = size // 2, list[Floats](), size // 2

    def whole() -> Floats:
        rows = np.concatenate(held, axis=1)
        segments = np.lib.stride_tricks.sliding_window_view(rows, size, axis=1)[:, ::half]
        held[:] = [rows[:, segments.shape[1] * half :]]
        return segments

    for block in blocks:
        held += [block] if held else [np.zeros((len(block), half)), block]
        count += block.shape[1]
        if count >= max(size, _BATCH // len(block) + half):
            yield whole()
            count = held[0].shape[1]
    if held:
        held.append(np.zeros((len(held[0]), half + -count % half)))
        yield whole()


def survey(blocks: Iterable[Array], samples: int) -> Survey:
    """Look over `samples` samples that come in blocks of shape (n,) or (n, channels)."""
    fft = fft_library(samples)
    size = min(max(1 << max(samples // 8, 1).bit_length(), _SEGMENTS[0]), _SEGMENTS[1])
    # The squares of this window (Vorbis's) overlap to exactly 1, so a burst counts the same wherever it falls.
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
    levels, bursts = _Levels(), None
    inner = ends = np.zeros((1, size // 2 + 1))
    lobe, position, count = np.zeros((1, 1), complex), -size // 2, 0
    for segments in _segments(levels.centred(block for block in blocks if len(block)), size):
        spectra = fft.rfft(segments * window)
        starts = position + np.arange(spectra.shape[1]) * (size // 2)
        whole = (starts >= 0) & (starts + size <= samples)
        bursts = bursts or BurstFinder(window, len(spectra))
        bursts.add(spectra, starts, samples)
        if not whole.all():
            ends, spectra = ends + _periodogram(spectra[:, ~whole]), spectra[:, whole]
        inner, lobe = inner + _periodogram(spectra), lobe + spectra[..., : 2 * _LEAST_BINS].sum(axis=1)
        position, count = starts[-1] + size // 2, count + spectra.shape[1]
    if count:
        # Move from the first block's mean to that of all, d further: sum |X - d W|^2, where W is the window's FFT.
        shift = (levels.means - levels.origin)[:, None] * fft.rfft(window)[: lobe.shape[1]]
        inner[:, : lobe.shape[1]] += count * np.abs(shift) ** 2 - 2 * (lobe * shift.conj()).real
    # Segments that reach past an end see the cut as a step, with energy at all frequencies. They count only
    # if the signal is mostly in them.
    power = np.maximum(inner, 0)
    if ends.sum() > inner.sum():
        power = power + ends
    lows, highs = (np.where(np.isfinite(ends), ends, levels.means.mean()) for ends in (levels.lows, levels.highs))
    spectra = power.T * (4 / size**2 / max(count, 1))
    peak = float(max(highs.max(), -lows.min()))
    return Survey(samples, peak, lows, highs, levels.means, spectra, max(count, 1), bursts or BurstFinder(window, 1))


def _periodogram(spectra: Array) -> Floats:
    """The sum over segments of |X|^2."""
    return np.einsum("csk,csk->ck", spectra.real, spectra.real) + np.einsum("csk,csk->ck", spectra.imag, spectra.imag)


def _derive_peak(statistics: Survey, offset: float, bias: float | None) -> float:
    exact = statistics.peak_about(offset)
    if exact <= _TINY:
        return 1.0 if bias is None else positive("bias", bias) / 2
    peak = rounded(exact, 1)
    return exact if bias is not None and exact < bias <= peak else peak


def describes_machine(given: Mapping[str, Any]) -> bool:
    """Whether some keywords of `EncoderSettings` are in the signal's unit."""
    return any(given.get(name) is not None for name in ("peak", "bias", "threshold", "circuit", "offset"))


def derive_settings(statistics: Callable[[], Survey], samp_rate: float, **given: Any) -> EncoderSettings:
    """Settings for a recording: the keywords of `EncoderSettings` that are `given`, and the rest derived.

    `statistics` is called only if the bandwidth or the peak is left out. Whoever gives a peak, a bias, a threshold or a
    circuit describes a machine that sees the input as it is, so no offset is derived for it.
    """
    samp_rate = positive("the sample rate", samp_rate)
    described, given = describes_machine(given), with_circuit(given)
    if not described:
        given["offset"] = statistics().offset()
    if "peak" not in given:
        given["peak"] = _derive_peak(statistics(), finite("offset", given.get("offset", 0.0)), given.get("bias"))
    derived = "bandwidth" not in given
    if derived:
        band = statistics().band()
        given["bandwidth"] = samp_rate / 2 if band == 1 else min(rounded(band * samp_rate / 2, 1, 2), samp_rate / 2)
    try:
        return EncoderSettings(samp_rate, **given)
    except SettingsError as error:
        if derived and "Nyquist" in str(error):
            raise SettingsError(f"{error}. That bandwidth was derived from the input; give it if you know it") from None
        raise
