"""A converter's figures from its answer to a sine wave, as IEEE Std 1241 defines them."""

import math
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Floats
from temquant._core.measures import decibels

_PADDING = 8
"""Of the residual's DFT. A spur between two bins then reads at most 0.06 dB low, not 3.9."""


class SineFit(NamedTuple):
    """The fitted `amplitude` is in the signal's unit, ratios are in dB to the fitted sine, and `enob` is in bits."""

    amplitude: float
    sinad_db: float
    enob: float
    sfdr_db: float


def fit_sine(samples: Floats, frequency: float, full_scale: float) -> SineFit:
    """The three-parameter least-squares fit, A cos + B sin + C, at a known `frequency` in cycles per sample.

    What the fit leaves is noise and distortion, with the rms value NAD. For the range `full_scale`,

        SINAD = (amplitude / sqrt 2) / NAD,    ENOB = log2(full_scale / (NAD sqrt 12)),

    so ENOB tells of the error alone, at any amplitude. SFDR is the amplitude over that of the largest line in the
    residual, harmonic or not.
    """
    phase = 2 * np.pi * frequency * np.arange(len(samples))
    basis = np.stack([np.cos(phase), np.sin(phase), np.ones(len(samples))], axis=1)
    weights = np.linalg.lstsq(basis, samples, rcond=None)[0]
    residual, amplitude = samples - basis @ weights, math.hypot(*weights[:2])
    noise = float(np.mean(residual**2))
    spur = 2 * float(np.abs(np.fft.rfft(residual, _PADDING * len(samples))).max()) / len(samples)
    enob = decibels(full_scale**2 / 12, noise) / (20 * math.log10(2))
    return SineFit(amplitude, decibels(amplitude**2 / 2, noise), enob, decibels(amplitude**2, spur**2))
