"""What the encoder and the reconstructor agree on: the band's edges, and each stage's share of `max_delay`."""

import math
from functools import lru_cache
from typing import NamedTuple

from temquant._core.settings import EncoderSettings

ATTENUATION = 160.0
"""dB of the encoder's filters. The passband ripple is as small, which keeps firing times within 1e-6 of an interval."""
_FULL_BAND = 0.95
"""Above this fraction of half the sample rate there is no room for a filter's transition."""
_SHORT_ATTENUATION = 80.0
"""dB. A filter that must be short widens its transition rather than fall below this."""
_WIDEST = 2.0
"""Bandwidths that such a transition may take."""
_WIDEST_MIRROR = 0.8
"""The same around half the sample rate, in units of that; the mirror image needs events too."""
_OVERHEAD = (14, 2.5)
"""Nyquist intervals of the filter's share that go to decimators and the basis: at full length, and when short."""
_SHARES = (0.27, 0.22)
"""Of the delay, for the reconstructor and for a frame. Of 16 Nyquist intervals, the fit gets the 4 that it needs."""
_LEAST_SHARES = (3.0, 1.5)


def kaiser_reach(attenuation: float, transition: float) -> float:
    """Samples on each side of a Kaiser filter; the transition is over half the rate (Kaiser, 1974)."""
    return (attenuation - 7.95) / (2.285 * math.pi * transition) / 2


def kaiser_attenuation(reach: float, transition: float) -> float:
    """The inverse of `kaiser_reach`, in dB."""
    return 7.95 + 2 * reach * 2.285 * math.pi * transition


class Allowance(NamedTuple):
    """Samples that a stage may hold back. A frame may take what the filter leaves."""

    filter: float
    encoder: float
    """For the filter and a frame together."""
    decoder: float


def allowance(settings: EncoderSettings) -> Allowance:
    if settings.max_delay is None:
        return Allowance(math.inf, math.inf, math.inf)
    spare = (settings.max_delay - settings.unavoidable_delay) * settings.samp_rate
    decoder, frame = (max(s * spare, n * settings.oversampling) for s, n in zip(_SHARES, _LEAST_SHARES, strict=True))
    return Allowance(spare - decoder - frame, spare - decoder, decoder)


class Band(NamedTuple):
    """The encoder's last filter. Edges are fractions of half the input's rate."""

    passband: float
    stopband: float
    filtered: bool
    """If not, it only interpolates through the samples."""
    short: bool
    """`max_delay` leaves no room for the full length."""
    occupied: float
    """The highest frequency that the reconstructor must keep.

    Interpolating a signal that fills its band mirrors its top past half the rate. Keeping the mirror image too
    gives the samples back.
    """
    transition_end: float
    """Where the reconstructor expects the signal to have faded, over `occupied`."""


@lru_cache(maxsize=16)
def band_of(settings: EncoderSettings) -> Band:
    edge = 1 / settings.oversampling
    # The filter shuts before what is left could fold into the band at the event rate.
    stop = min(1.25, max(1.06, 2 * settings.events_per_nyquist - 1))
    filtered = not settings.no_filter and edge <= _FULL_BAND
    passband = edge if filtered else min(max(edge, 0.8), _FULL_BAND)
    stopband = min(stop * edge, 2 - edge) if filtered else 2 - passband
    room = allowance(settings).filter
    short = room < kaiser_reach(ATTENUATION, stopband - passband) + _OVERHEAD[0] * settings.oversampling
    if short:
        reach = max(room - _OVERHEAD[1] * settings.oversampling, 1.0)
        width = max(kaiser_reach(_SHORT_ATTENUATION, 1.0) / reach, stopband - passband)
        if filtered and edge + min(width, _WIDEST * edge) <= 2 - edge:
            stopband = edge + min(width, _WIDEST * edge)
        else:
            filtered, passband = False, min(1 - min(width, _WIDEST_MIRROR) / 2, _FULL_BAND)
            stopband = 2 - passband
    mirrored = edge > passband
    return Band(passband, stopband, filtered, short, stopband if mirrored else edge, 1.001 if mirrored else stop)
