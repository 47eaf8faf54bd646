"""A first pass over a recording, from which the settings that the user left out are derived."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.buffers import HUGE, Array, Floats, as_encoded
from temquant._core.settings import EncoderSettings
from temquant._core.validation import positive, rounded
from temquant.errors import SettingsError

_SEGMENTS = (16, 1 << 16)
_KEPT_LOSS = 1e-5
"""A derived bandwidth leaves out this share of the energy, or only the noise floor if that is more."""
_MOST_LOSS = 1e-3
_FLOOR_MARGIN = 4.0
_WIDEST_FILTERED = 0.9
_LEAST_BINS = 4


@dataclass(frozen=True, eq=False)
class Survey:
    samples: int
    peak: float
    """The largest finite magnitude; of I or Q, for complex samples."""
    spectra: Floats
    """Energy in equal steps from 0 Hz to half the sample rate, in a column for each real channel."""

    @property
    def power(self) -> Floats:
        """That of all channels together."""
        return self.spectra.sum(axis=1)

    def share_above(self, band: float, worst: bool = False) -> float:
        """The share of the energy above `band` times half the sample rate: of all, or of the `worst` channel."""
        spectra = self.spectra if worst else self.power[:, None]
        above = spectra[math.floor(band * (len(spectra) - 1) + 1e-9) + 1 :].sum(axis=0)
        return float((above / np.maximum(spectra.sum(axis=0), 1e-300)).max())

    def band(self) -> float:
        """The narrowest band, over half the sample rate, that loses next to nothing but the noise floor.

        An offset does not count as signal here, and a weak channel counts as much as a strong one: either
        would hide a small signal.
        """
        power = self.spectra.copy()
        power[:2] = np.minimum(power[:2], power[2:6].max(axis=0))
        power = (power / np.maximum(power.sum(axis=0), 1e-300)).sum(axis=1)
        bins = len(power) - 1
        if not power.any():
            return 1.0
        above = np.append(np.cumsum(power[::-1])[::-1][1:], 0) / power.sum()
        floor = np.median(power[bins // 2 :]) / power.sum() * np.arange(bins, -1, -1)
        enough = above <= np.clip(_FLOOR_MARGIN * floor, _KEPT_LOSS, _MOST_LOSS)
        band = max(int(np.argmax(enough)) + 1, _LEAST_BINS) / bins
        return band if band <= _WIDEST_FILTERED else 1.0


def real_columns(block: Array) -> Array:
    """Samples of shape (n,) or (n, channels) as real columns; I and Q are two."""
    block = block.reshape(len(block), -1)
    return np.ascontiguousarray(block).view(block.real.dtype) if block.dtype.kind == "c" else block


def _halves(blocks: Iterable[Array], half: int) -> Iterator[Array]:
    """Blocks of whole half segments, (halves, half, columns), each starting with the last half before it."""
    held = None
    for block in blocks:
        if held is None:
            held = np.zeros((half, block.shape[1]))
        held = np.concatenate([held, block])
        if (whole := len(held) // half) > 1:
            yield held[: whole * half].reshape(whole, half, -1)
            held = held[(whole - 1) * half :]
    if held is not None:
        yield np.pad(held, ((0, 3 * half - len(held)), (0, 0))).reshape(3, half, -1)


def survey(blocks: Iterable[Array], samples: int) -> Survey:
    """Look over `samples` samples that come in blocks."""
    size = min(max(1 << max(samples // 8, 1).bit_length(), _SEGMENTS[0]), _SEGMENTS[1])
    # The squares of this window overlap to exactly 1, so a burst counts the same wherever it falls.
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)[:, None]
    peak, offsets = 0.0, None

    def finite() -> Iterator[Array]:
        nonlocal peak, offsets
        for block in map(real_columns, blocks):
            magnitude = float(np.abs(block).max(initial=0))
            if not magnitude < HUGE:
                block = as_encoded(block)
                magnitude = float(np.abs(block).max())
            peak = max(peak, magnitude)
            offsets = block.mean(axis=0, dtype=float) if offsets is None else offsets  # or it would leak upwards
            yield block - offsets

    inner = ends = np.zeros((size // 2 + 1, 1))
    position = 0
    for halves in _halves(finite(), size // 2):
        spectra = np.fft.rfft(np.concatenate([halves[:-1], halves[1:]], axis=1) * window, axis=1)
        power = spectra.real**2 + spectra.imag**2
        stops = position + np.arange(1, len(power) + 1) * (size // 2)
        whole = (stops >= size) & (stops <= samples)
        inner, ends = inner + power[whole].sum(axis=0), ends + power[~whole].sum(axis=0)
        position = stops[-1]
    # Segments that reach past an end see the cut as a step, with energy at all frequencies. They count only
    # if the signal is mostly in them.
    spectra = inner + ends * (ends.sum() > inner.sum())
    spectra[0] += 0 if offsets is None else offsets**2 * samples * size / 2
    return Survey(samples, peak, spectra)


def derive_settings(
    look: Callable[[], Survey],
    samp_rate: float,
    *,
    bandwidth: float | None = None,
    peak: float | None = None,
    bias: float | None = None,
    threshold: float | None = None,
    kappa: float = 1.0,
    **switches: Any,
) -> EncoderSettings:
    """Settings for a recording. `look` is called only if the bandwidth or the peak is left out."""
    samp_rate = positive("the sample rate", samp_rate)
    if peak is None:
        peak = rounded(look().peak, 1) if look().peak > 1e-30 else None
        if bias is not None and peak is not None and look().peak < bias <= peak:
            peak = look().peak
        if peak is None:
            peak = 1.0 if bias is None else positive("bias", bias) / 2
    derived = bandwidth is None
    if bandwidth is None:
        band = look().band()
        bandwidth = samp_rate / 2 if band == 1 else rounded(band * samp_rate / 2, 1, 2)
        bandwidth = min(bandwidth, samp_rate / 2)
    try:
        return EncoderSettings(samp_rate, bandwidth, peak, bias, threshold, kappa, **switches)
    except SettingsError as error:
        if derived and "Nyquist" in str(error):
            raise SettingsError(f"{error}. That bandwidth was derived from the input; give it if you know it") from None
        raise
