"""What the search for a target may vary, given what the user has fixed, and the settings that each choice means."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from temquant._core.circuit import with_circuit
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._encode import Survey, derive_settings
from temquant._quantize import STEPS, UNROUNDED, QuantizerSettings
from temquant._tune.bands import candidate_bandwidths
from temquant.errors import SettingsError

FRAME_LENGTHS = (16384, 4096, 65536)
"""Long frames save headers, and short ones fit their predictor to a signal that changes."""
NOISES = ("jitter", "threshold_noise", "clock")
QUANTIZER_KEYS = {field.name for field in fields(QuantizerSettings)}
ENCODER_KEYS = {field.name for field in fields(EncoderSettings)} - {"samp_rate"}
_HELD_EVENTS = 1 << 22
"""Events in one frame of all channels, which the encoder holds: 16 MB."""
# Longest intervals over the Nyquist interval, and biases over the peak; each starts with the likeliest. With a fixed
# step, the fewest events are nearly always cheapest. With a fixed word, or a noisy machine, events buy accuracy.
_SPARSE = {"longest": (0.95, 0.995, 0.975, 0.92, 0.88, 0.82, 0.7, 0.5), "bias": (100, 1000, 10)}
_DENSE = {"longest": (0.95, 0.88, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.06, 0.03), "bias": (100, 10, 3, 1.5)}


class Candidate(NamedTuple):
    """What the search varies, apart from the step or the bits."""

    bandwidth: float
    longest: float
    """The longest interval over the Nyquist interval."""
    bias: float
    """Over the peak."""
    frame_length: int
    timing: str
    quantizer: str
    auto_gain: bool
    by_step: bool
    """A fixed step, rather than a number of bits."""


class Candidates:
    """`stated` holds the keywords that must stay. No bias over `most_bias` peaks is offered."""

    def __init__(self, statistics: Survey, samp_rate: float, stated: Mapping[str, Any], most_bias: float) -> None:
        self._statistics, self._most_bias = statistics, most_bias
        self.given = given = with_circuit(dict(stated))
        self.usual = derive_settings(
            lambda: statistics, samp_rate, **{key: stated[key] for key in stated.keys() & {"circuit", *ENCODER_KEYS}}
        )
        """The machine that `encode` derives without a target."""
        if "levels" in given:  # they are in seconds, so they belong to one machine
            given |= {name: getattr(self.usual, name) for name in ("bandwidth", "bias", "threshold")}
        self.unquantized = given.get("quantizer") in UNROUNDED
        self.free = not self.unquantized and not {"step", "bits", "levels"} & given.keys()
        """Whether there is a step or a number of bits to choose."""
        self._own_levels = bool({"levels", "compander"} & given.keys())
        self._by_step = (
            given.get("timing", "predictive") == "predictive"
            and not self._own_levels
            and given.get("entropy", True)
            and not self.unquantized
            and ("step" in given or "bits" not in given)
        )

    def bandwidths(self, target: float) -> list[float]:
        """In Hz, starting with the likeliest."""
        usual = self.usual
        if "bandwidth" in self.given:
            return [usual.bandwidth]
        top, bands = usual.samp_rate / 2, candidate_bandwidths(self._statistics, usual.samp_rate, target)
        if usual.bandwidth > bands[0] or {"threshold", "max_delay", "reset_time"} & self.given.keys():
            bands.append(usual.bandwidth)
        return list(dict.fromkeys([*bands, max(rounded(0.95 * top, -1), bands[0]), top]))

    def options(self, target: float) -> dict[str, list[Any]]:
        """What each field of a `Candidate` may be, starting with the likeliest."""
        given, columns = self.given, len(self._statistics.means)
        free_step = self._by_step and self.free
        machines = _SPARSE if free_step and not any(given.get(name) for name in NOISES) else _DENSE
        options: dict[str, list[Any]] = {
            "bandwidth": self.bandwidths(target),
            "longest": list(machines["longest"]),
            "bias": [bias for bias in machines["bias"] if bias <= self._most_bias],
            "frame_length": [n for n in FRAME_LENGTHS if n == min(FRAME_LENGTHS) or n * columns <= _HELD_EVENTS],
            "timing": ["predictive", "feedback"],
            "quantizer": ["power-law", "uniform", "lloyd-max"],
            "auto_gain": [False, True],
            "by_step": [self._by_step],
        }
        if self._by_step:
            options |= {"timing": ["predictive"], "quantizer": ["uniform"]}
        if self.unquantized or self._own_levels:
            options |= {"timing": ["feedback"], "quantizer": ["power-law"]}
        if free_step and {"bias", "threshold"} & given.keys():
            # A machine that must fire often is better served by the predictor that goes with bits.
            options["by_step"].append(False)
        fixed = given.keys() & {"frame_length", "timing", "quantizer", "auto_gain"}
        return options | {key: [given[key]] for key in fixed}

    def encoder(self, candidate: Candidate) -> EncoderSettings:
        """Raises `SettingsError` if the given settings rule the candidate out."""
        usual, given = self.usual, self.given
        # The threshold that gives the longest interval, for each unit of bias over the peak.
        per_drive = usual.equations.threshold_for(candidate.longest * 0.5 / candidate.bandwidth)
        if per_drive <= 0:
            raise SettingsError("the reset time leaves no time to integrate")
        if "bias" in given:
            bias = usual.bias
        elif "threshold" in given:
            bias = rounded(usual.peak + usual.threshold / per_drive, 1, 4)
        else:
            bias = rounded(candidate.bias * usual.peak, 1, 2)
        threshold = usual.threshold if "threshold" in given else rounded(per_drive * (bias - usual.peak), -1)
        return replace(
            usual, bandwidth=candidate.bandwidth, bias=bias, threshold=threshold, auto_gain=candidate.auto_gain
        )

    def quantizer(self, candidate: Candidate, noise: float, bits: int) -> QuantizerSettings:
        """Where to start from: with `bits`, or with the step that adds `noise` to the power of a real sample."""
        chosen: dict[str, Any] = {
            "timing": candidate.timing,
            "quantizer": candidate.quantizer,
            "entropy": not self.unquantized,
        }
        if candidate.by_step:
            step = math.sqrt(12 * noise) / self.encoder(candidate).bias
            chosen["step"] = rounded(min(max(step, STEPS[0]), STEPS[1]), -1)
        elif self.free:
            chosen["bits"] = bits
        return QuantizerSettings(**chosen | {key: self.given[key] for key in QUANTIZER_KEYS & self.given.keys()})
