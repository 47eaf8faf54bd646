"""The demo's table: three quantizers on one machine, and PCM with as many bits; and both with the causal coder."""

from dataclasses import asdict
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._encode import survey
from temquant._quantize import QuantizerSettings
from temquant._tune import Bench, ideal_variable_rate
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.studies.baselines.pcm import MOST_BITS
from temquant.studies.baselines.search import BaselineSearch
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


def with_the_coder(recording: Recording, settings: EncoderSettings, target: float) -> tuple[float, float] | None:
    """The bits per second of a gated machine and of an ADC, if both reach `target` dB."""
    given = {name: getattr(settings, name) for name in ("peak", "offset")}
    try:
        samples = take_excerpt(recording, settings).samples
        statistics = survey([samples], len(samples))
        whole = Bench.of(lambda: [samples], statistics, settings.offset)
        _, gated = ideal_variable_rate(whole, statistics, settings, target, given)
    except SettingsError:
        return None
    adc = BaselineSearch(samples, statistics, settings, False, target).cheapest("PCM Rice")
    if max(gated.nmse_db, adc.nmse_db) > target:
        return None
    return gated.bits * len(whole.weights), 8 * adc.size * settings.samp_rate / len(samples)
