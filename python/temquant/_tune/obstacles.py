"""Why a target is out of reach."""

from temquant._core.measures import decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import with_unit
from temquant._encode import Survey

_NOTICEABLE = 6.0
"""dB under the least error at which the band limit makes a quarter of it."""


def input_losses(statistics: Survey, encoder: EncoderSettings, best: float, fix: str) -> list[str]:
    """What is lost before the machine, and keeps the error at `best` dB. `fix` is the advice on the band limit."""
    causes = []
    reach = statistics.peak_about(encoder.offset)
    if reach > encoder.peak * (1 + 1e-6) and not encoder.auto_gain:
        causes.append(
            f"the recording reaches {reach:g} and is clipped at the peak of {encoder.peak:g}; use a larger peak"
        )
    lost = decibels(statistics.share_above(1 / encoder.oversampling), 1.0)
    if lost > best - _NOTICEABLE:
        causes.append(
            f"the band limit of {with_unit(encoder.bandwidth, 'Hz')} leaves out {lost:.1f} dB "
            f"of the recording, as signal or as noise; {fix}"
        )
    return causes
