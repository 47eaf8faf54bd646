"""The demo's table: three quantizers on one machine, and PCM with as many bits per second."""

from dataclasses import asdict
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._quantize import QuantizerSettings
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.studies.baselines.pcm import MOST_BITS
from temquant.studies.excerpt import take_excerpt
from temquant.studies.schemes import Trial, score


def at_equal_rate(
    recording: Recording, settings: EncoderSettings, bits: int, gamma: float
) -> tuple[list[dict[str, Any]], list[str]]:
    """Rows of a `scheme` and its `Score`, and notes for the user. A silent or very short recording has no rows."""
    try:
        excerpt = take_excerpt(recording, settings)
    except SettingsError:
        return [], []
    trial = Trial(excerpt.samples, settings)
    coded = {
        "uniform": trial.tem(QuantizerSettings(bits, "uniform")),
        "power law": trial.tem(QuantizerSettings(bits, gamma=gamma)),
        "predictive": trial.tem(QuantizerSettings(bits, gamma=gamma, timing="predictive")),
    }
    coded = {f"TEM {name}, {bits} bits": result for name, result in coded.items()}
    samples = trial.even.sampler.count * trial.columns.shape[1]
    wide = min(max(8 * max(result.size for result in coded.values()) // samples, 1), MOST_BITS)
    coded[f"PCM, {wide} bits"] = trial.pcm(wide)
    return [{"scheme": name, **asdict(score([(trial, result)]))} for name, result in coded.items()], excerpt.notes
