"""The bandwidths that are worth trying for a target error."""

import numpy as np

from temquant._core.validation import rounded
from temquant._encode import Survey

_BAND_LOSSES = (0.2, 0.01, 0.06, 0.4, 0.6)
"""Shares of the allowed error that the band limit may take, starting with the likeliest."""
_PAST_THE_EDGE = (1.05, 1.15, 1.3, 1.6, 2.2, 3.2, 5, 8, 13, 20, 50)
"""Bandwidths over that of the signal proper. A file grows about as their logarithm."""
_LEAST_BINS = 4
"""The main lobe of the survey's window."""


def candidate_bandwidths(statistics: Survey, samp_rate: float, target: float) -> list[float]:
    """Bandwidths in Hz that may reach `target` dB, starting with the likeliest."""
    top, power = samp_rate / 2, statistics.power
    above = np.cumsum(power[::-1])[::-1]

    def losing(share: float, factor: float = 1.0) -> float:
        bins = max(int(np.sum(above > share * 10 ** (target / 10) * above[0])), _LEAST_BINS)
        return min(rounded(factor * bins / (len(power) - 1) * top, 1, 2), top)

    bands = [losing(share) for share in _BAND_LOSSES]
    # Where wide noise alone takes most of the allowed error, each of those lies far out in the noise, and yet all
    # of the noise could go. The spectrum is too rough to tell, so bands from the signal's edge upwards are tried.
    narrow = [losing(min(2.0, 0.5 + 0.5 * 10 ** (-target / 10)), factor) for factor in _PAST_THE_EDGE]
    return list(dict.fromkeys(bands + [band for band in narrow if band < min(bands) / 1.1]))
