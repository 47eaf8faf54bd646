"""What a design refuses, and what it tells the user."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from temquant._core.buffers import HUGE
from temquant._core.settings import EncoderSettings
from temquant._core.validation import not_negative, positive, with_unit
from temquant._encode import Survey, real_columns
from temquant._machines.equations import GATED_MACHINE
from temquant._quantize import QuantizerSettings
from temquant._tune.bench import Blocks
from temquant._tune.obstacles import input_losses
from temquant.errors import SettingsError

_WIDE_SPREAD = 2.0
"""dB. A design then spends about a third of a bit on luck."""


def check_machine(usual: EncoderSettings, given: Mapping[str, Any], variable_rate: bool) -> None:
    """Refuse values that are wrong in themselves, before the search computes with them."""
    if given.get("auto_gain"):
        raise SettingsError("auto_gain looks ahead, which a circuit cannot; leave it out")
    QuantizerSettings(**{name: given[name] for name in given.keys() & {"bits", "gamma"}})
    for name in given.keys() & {"threshold", "leak", "clock"}:
        positive(name, given[name])
    not_negative("reset_time", given.get("reset_time", 0.0))
    if not variable_rate:
        EncoderSettings(usual.samp_rate, usual.bandwidth, machine=given.get("machine"))
    elif given.get("machine", GATED_MACHINE) != GATED_MACHINE:
        raise SettingsError(f"a variable-rate converter has machine {GATED_MACHINE}, not {given['machine']}")
    elif unused := given.keys() & {"bits", "gamma"}:
        raise SettingsError(f"a variable-rate converter has no table of levels; leave out {min(unused)}")


def check_tone(tone: float | None, bandwidth: float) -> None:
    """Both are in Hz."""
    if tone is not None and tone > bandwidth:
        raise SettingsError(
            f"a tone of {with_unit(tone, 'Hz')} lies outside the design's band; use {bandwidth:g} or less, "
            "or give a larger bandwidth"
        )


def reason_for(statistics: Survey, encoder: EncoderSettings, given: Mapping[str, Any], best: float) -> str:
    """Why no converter gets under `best` dB, and what would help."""
    fix = "use a larger bandwidth" if "bandwidth" in given else "the given machine is too slow for more"
    causes = input_losses(statistics, encoder, best, fix)
    limiting = ("bits", "clock", "jitter", "threshold_noise", "threshold", "leak", "reset_time", "max_delay")
    if not causes and (fixed := [name for name in limiting if given.get(name)]):
        causes.append(f"that is with the given {', '.join(fixed)}; relax or leave out what you can")
    return "; ".join(causes) or "the codebook's size and the reconstruction's own error allow no less"


def notes_on(blocks: Blocks, encoder: EncoderSettings, errors: list[float]) -> list[str]:
    """What the machine does not take as it stands, and what makes the design doubtful. `errors` are by seed, in dB."""
    invalid = clipped = 0
    for block in map(real_columns, blocks()):
        usable = np.abs(block) < HUGE
        invalid += np.count_nonzero(~usable)
        clipped += np.count_nonzero(np.abs(block[usable] - encoder.offset) > encoder.peak * (1 + 1e-6))
    longest = encoder.longest_interval / encoder.nyquist_interval
    notes = {
        f"{invalid} samples were NaN or infinite, and were taken as silence": invalid,
        f"{clipped} samples were beyond the peak of {encoder.peak:g}, and were clipped": clipped,
        f"at the negative peak, intervals last {longest:.3g} Nyquist intervals, so large slow signals are "
        "undersampled; use a larger bias or a smaller threshold": longest > 1,
        f"the error varies by {np.ptp(errors):.1f} dB from seed to seed, and the limits are set for an unlucky one; "
        "a longer recording gives a leaner design": np.ptp(errors) > _WIDE_SPREAD,
    }
    return [note for note, count in notes.items() if count]
