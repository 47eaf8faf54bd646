"""Quantizers for the amplitudes of the baselines. Each counts the bytes that a decoder needs."""

import io
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._quantize import Density, Histogram, QuantizerSettings, design_levels, pack_levels, unpack_levels

_BINS = 256
"""Of the histogram that a codebook is designed from, as for the codec's longest frames."""
_RANGE_BYTES = 8
"""Two float32: the lowest level and the step."""
_SHIFT = 2.0
"""The codec's codebooks hold positive levels."""


class Amplitudes(NamedTuple):
    values: Floats
    errors: Floats
    """The standard error of each value."""
    size: int
    """Bytes, codebook included."""


def _payload(count: int, bits: int) -> int:
    return -(-count * bits // 8)


def quantize_amplitudes(
    values: Floats, peak: float, settings: QuantizerSettings, law: Density | None = None
) -> Amplitudes:
    """The counterpart, for amplitudes, of the interval quantizer with these settings.

    "uniform" covers the peak with levels in the middle of their cells. The others use Lloyd-Max, designed
    for `law` or else for these values, and send the codebook as a frame would.
    """
    if settings.quantizer == "none" or not len(values):
        return Amplitudes(values, np.zeros(len(values)), 4 * len(values))
    bits, scale = settings.bits, max(peak, np.abs(values).max())  # a signal may overshoot between samples
    if settings.quantizer == "uniform":
        levels, side = design_levels(Histogram(np.array([-1.0, 1.0]), np.ones(1)), bits, "uniform"), 0
    else:
        if law is not None:
            density = law.amplitudes
        else:
            span = values.min() / scale - 1e-6, values.max() / scale + 1e-6
            counts, edges = np.histogram(values / scale, _BINS, span)
            density = Histogram(edges, counts / len(values))
        codebook = pack_levels(design_levels(density, bits, "lloyd-max") + _SHIFT)
        levels, side = unpack_levels(codebook, bits) - _SHIFT, len(codebook)
    levels = levels * scale
    codewords = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    errors = np.gradient(levels)[codewords] / 12**0.5
    return Amplitudes(levels[codewords], errors, 4 + side + _payload(len(values), bits))


def round_to_pcm(values: Floats, bits: int) -> tuple[Array, Floats]:
    """Codewords and their values, in equal steps over the range of `values`.

    The levels sit in the middle of their cells, or with one on the mean, which suits a signal that is mostly
    quiet: whichever errs less.
    """
    low, span, top = values.min(), np.ptp(values), (1 << bits) - 1
    if not span:
        return np.zeros(len(values), int), values
    wide, narrow = span / top, span / (top + 1)
    on_mean = values.mean() - wide * np.round((values.mean() - low) / wide)
    choices = []
    for lowest, step in ((low + narrow / 2, narrow), (on_mean, wide)):
        codewords = np.clip(np.round((values - lowest) / step), 0, top).astype(int)
        choices.append((codewords, lowest + step * codewords))
    return min(choices, key=lambda choice: float(np.sum((choice[1] - values) ** 2)))


def pcm_size(channels: list[Array], bits: int, *, flac: bool) -> int:
    """Bytes for each channel's codewords and range: packed, or one after another in a FLAC stream."""
    codewords = np.concatenate(channels)
    if not flac:
        return _RANGE_BYTES * len(channels) + _payload(len(codewords), bits)
    return _RANGE_BYTES * len(channels) + flac_size(codewords - (1 << bits - 1))


def flac_size(integers: Array) -> int:
    """Bytes of a FLAC stream of whole numbers, of up to 24 bits."""
    import soundfile

    stream, bits = io.BytesIO(), 16 if -(1 << 15) <= integers.min() <= integers.max() < 1 << 15 else 24
    soundfile.write(stream, integers.astype(np.int32) << 32 - bits, 48000, f"PCM_{bits}", format="FLAC")
    return len(stream.getvalue())
