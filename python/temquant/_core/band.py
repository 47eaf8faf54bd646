"""The band edges that the encoder and the reconstructor agree on."""

from temquant._core.settings import EncoderSettings

FULL_BAND = 0.95
"""Above this fraction of half the sample rate there is no room for a filter's transition."""


def occupied_band(settings: EncoderSettings) -> float:
    """The highest frequency that the reconstructor must keep, over half the sample rate.

    A signal that fills its band is interpolated through its samples, which mirrors its top 5% past half
    the rate. Keeping the mirror image too gives the samples back.
    """
    band = 1 / settings.oversampling
    return band if band <= FULL_BAND else 2 - FULL_BAND


def stop_band(settings: EncoderSettings) -> float:
    """Where the anti-alias filter has shut, in bandwidths: before what is left could fold into the band."""
    return min(1.25, max(1.06, 2 * settings.events_per_nyquist - 1))
