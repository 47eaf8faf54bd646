"""What the encoder block says about its input: clipping, NaNs, energy outside the band, and a stall at a join."""

import math
from dataclasses import replace

import numpy as np

from gnuradio.temquant._log import Warn
from temquant._core.buffers import Array
from temquant._core.validation import rounded, with_unit
from temquant._decode import design
from temquant._encode import Encoder

_OUTSIDE = 0.3
"""The share of the input's energy outside the band that is worth a warning."""
_NOISE_FLOOR = 0.01
"""Of the peak. Weaker input may be only the noise between bursts, most of which is always outside the band."""


def chain_delay(encoder: Encoder) -> float:
    """The most samples that a chain with this encoder can hold back."""
    settings = encoder.settings
    slowest = design(replace(settings, max_delay=None), "best", denoise=True).delay
    limit = (settings.max_delay or math.inf) * settings.samp_rate
    return float(min(encoder.delay * settings.samp_rate + slowest, limit))


class InputWarnings:
    """Each is given when its cause first shows. Counts are given again at the end, if they have grown."""

    def __init__(self, encoder: Encoder, warn: Warn) -> None:
        self._encoder, self._warn = encoder, warn
        self._overloads = self._invalid = 0  # as last reported
        self._band_reported = self._stall_reported = False

    def check(self, samples: Array) -> None:
        """These samples have just been encoded."""
        encoder = self._encoder
        if (encoder.overloads and not self._overloads) or (encoder.invalid and not self._invalid):
            self.report_counts()
        if not self._band_reported and len(samples) and encoder.out_of_band > _OUTSIDE:
            self._check_band(samples)

    def report_counts(self) -> None:
        encoder = self._encoder
        if encoder.overloads > self._overloads:
            peak = encoder.settings.peak
            self._warn(
                f"{encoder.overloads} samples so far were clipped at the peak of {peak:g}; raise it or use auto_gain"
            )
        if encoder.invalid > self._invalid:
            self._warn(f"{encoder.invalid} samples so far were NaN, infinite or over 1e30, and were taken as silence")
        self._overloads, self._invalid = encoder.overloads, encoder.invalid

    def bandwidth_changed(self) -> None:
        self._band_reported = False

    def _check_band(self, samples: Array) -> None:
        settings, share = self._encoder.settings, self._encoder.out_of_band
        if np.median(np.abs(samples[:256].real - settings.offset)) > _NOISE_FLOOR * settings.peak or share > 0.995:
            self._band_reported = True
            fate = "is lost or aliased, as there is no filter" if settings.no_filter else "is filtered away"
            self._warn(
                f"{share:.0%} of the input's energy lies outside the bandwidth of "
                f"{with_unit(settings.bandwidth, 'Hz')}, and {fate}; if it is wanted, raise the bandwidth"
            )

    def report_stall(self, held: int, *, goes_on: bool) -> None:
        """The input stops after `held` samples. It `goes_on` if there is a timeout."""
        if self._stall_reported:
            return
        self._stall_reported, delay = True, chain_delay(self._encoder)
        if goes_on:
            stops, outcome = "stops", "What is held is now released that often, at some cost in accuracy"
        else:
            stops, outcome = "has stopped", "With an idle_timeout it would go on"
        self._warn(
            f"the input {stops} when {held} samples are held back. That is a stall at a join: a stock block waits "
            f"for the reconstruction, and the buffer where the stream branches cannot hold the chain's delay of "
            f"up to {delay:.0f} samples. {outcome}. To avoid it, branch right at the encoder's input, set Min "
            f"Output Buffer to {1 << int(1.1 * delay).bit_length()} on the block where the stream branches, or "
            f"set max_delay to {rounded(0.9 * held / self._encoder.settings.samp_rate, -1, 2):g}"
        )
