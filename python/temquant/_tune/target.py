"""The settings that give the smallest file at a stated error.

Machines are compared on excerpts, one setting at a time. The winner's step or bits are then settled by
decoding the whole recording, as a stream, so that memory does not grow with its length.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Array
from temquant._core.circuit import with_circuit
from temquant._core.measures import ErrorMeter, Errors, decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded, with_unit
from temquant._encode import Survey, derive_settings, survey
from temquant._quantize import STEPS, QuantizerSettings
from temquant._tune.bands import candidate_bandwidths
from temquant._tune.trials import (
    DB_PER_BIT,
    Blocks,
    Result,
    encode_blocks,
    fewest_bits,
    largest_step,
    power_above,
    rank,
    run_trial,
    take_excerpt,
    walk,
)
from temquant.errors import SettingsError

_EXCERPT = 1 << 15
"""Nyquist intervals, over all channels, that machines are compared on."""
_EXCERPT_SAMPLES = (1 << 16, 1 << 20)
"""The least and the most values of that excerpt."""
_HELD_EVENTS = 1 << 22
"""Events in one frame of all channels, which the encoder holds: 16 MB."""
_FRAME_LENGTHS = (16384, 4096, 65536)
"""Long frames save headers, and short ones fit their predictor to a signal that changes."""
# Longest intervals over the Nyquist interval, and biases over the peak; each starts with the likeliest. With a fixed
# step, the fewest events are nearly always cheapest. With a fixed word, or a noisy machine, events buy accuracy.
_SPARSE = {"longest": (0.95, 0.995, 0.975, 0.92, 0.88, 0.82, 0.7, 0.5), "bias": (100, 1000, 10)}
_DENSE = {"longest": (0.95, 0.88, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.06, 0.03), "bias": (100, 10, 3, 1.5)}
_NOISES = ("jitter", "threshold_noise", "clock")
_ROUGH = 0.6
"""dB under the target at which a step is good enough to compare plans by."""
_NEAR_BEST = 0.2
"""dB over the least error. Closer than that, bits buy next to nothing."""
_CLOSE = 0.05
"""dB under the target at which a step is good enough."""
_QUANTIZER_KEYS = {field.name for field in fields(QuantizerSettings)}
_ENCODER_KEYS = {field.name for field in fields(EncoderSettings)} - {"samp_rate"}


@dataclass(frozen=True)
class Choice:
    """Settings, with the error in dB and the file's size in bytes that they give.

    Where the target is not `reached`, `reason` says why; otherwise it is empty. `events` counts all channels.
    """

    encoder: EncoderSettings
    quantizer: QuantizerSettings
    frame_length: int
    nmse_db: float
    size: int
    reached: bool
    reason: str
    events: int
    errors: Errors


class _Plan(NamedTuple):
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


class _Search:
    def __init__(
        self,
        blocks: Blocks,
        samp_rate: float,
        samples: int,
        given: Mapping[str, Any],
        progress: Callable[[str, float], object],
        look: Survey | None,
        most_bias: float,
    ) -> None:
        stated, given, self._most_bias = given, with_circuit(dict(given)), most_bias
        self._blocks, self._samples, self._given, self._progress = blocks, samples, given, progress
        self._coding = {key: given[key] for key in _QUANTIZER_KEYS & given.keys()}
        self._machine = {key: given[key] for key in _ENCODER_KEYS & given.keys()}
        self._unquantized = given.get("quantizer") == "none"
        self._own_levels = bool({"levels", "compander"} & given.keys())
        self._by_step = (
            given.get("timing", "predictive") == "predictive"
            and not self._own_levels
            and given.get("entropy", True)
            and not self._unquantized
            and ("step" in given or "bits" not in given)
        )
        self._free = not self._unquantized and not {"step", "bits", "levels"} & given.keys()
        """Whether there is a step or a number of bits to choose."""
        self._survey = look or survey(self._reported("surveying"), samples)
        machine = {key: stated[key] for key in stated.keys() & {"circuit", *_ENCODER_KEYS}}
        self._usual = derive_settings(lambda: self._survey, samp_rate, **machine)
        if "levels" in given:  # they are in seconds, so they belong to one machine
            self._machine |= {name: getattr(self._usual, name) for name in ("bandwidth", "bias", "threshold")}
            self._given = given | self._machine
        budget = int(np.clip(_EXCERPT * self._usual.oversampling, *_EXCERPT_SAMPLES))
        self._excerpt, self._power = take_excerpt(blocks, self._survey, budget, self._usual.offset)
        self._columns = next(iter(blocks()))[:1].size * (2 if self._excerpt.dtype.kind == "c" else 1)
        self._bits = 0
        """What the last plan needed, which is a good guess for the next."""
        self._trial = cache(self._try)

    def _reported(self, what: str) -> Iterator[Array]:
        done = 0
        for block in self._blocks():
            self._progress(what, done / self._samples)
            done += len(block)
            yield block

    def _bandwidths(self, target: float) -> list[float]:
        if "bandwidth" in self._given:
            return [self._usual.bandwidth]
        top, bands = self._usual.samp_rate / 2, candidate_bandwidths(self._survey, self._usual.samp_rate, target)
        if self._usual.bandwidth > bands[0] or {"threshold", "max_delay", "reset_time"} & self._given.keys():
            bands.append(self._usual.bandwidth)
        return list(dict.fromkeys([*bands, max(rounded(0.95 * top, -1), bands[0]), top]))

    def _options(self, target: float) -> dict[str, Iterable[Any]]:
        """What each part of a plan may be, starting with the likeliest."""
        given = self._given
        lengths = [n for n in _FRAME_LENGTHS if n == min(_FRAME_LENGTHS) or n * self._columns <= _HELD_EVENTS]
        fires_often = bool({"bias", "threshold"} & given.keys())
        timings = ("feedback",) if self._unquantized or self._own_levels else ("predictive", "feedback")
        sparse = self._by_step and self._free and not any(given.get(name) for name in _NOISES)
        machines = _SPARSE if sparse else _DENSE
        options: dict[str, Iterable[Any]] = {
            "bandwidth": self._bandwidths(target),
            "longest": machines["longest"],
            "bias": [bias for bias in machines["bias"] if bias <= self._most_bias],
            "frame_length": lengths,
            "timing": timings[:1] if self._by_step else timings,
            "quantizer": ("uniform",) if self._by_step else ("power-law", "uniform", "lloyd-max"),
            "auto_gain": (False, True),
            # A machine that must fire often is better served by the predictor that goes with bits.
            "by_step": (True, False) if self._by_step and self._free and fires_often else (self._by_step,),
        }
        if self._own_levels:
            options["quantizer"] = ("power-law",)
        options |= {key: (given[key],) for key in ("frame_length", "timing", "quantizer", "auto_gain") if key in given}
        return options

    def _encoder(self, plan: _Plan) -> EncoderSettings:
        usual, machine = self._usual, self._machine
        # The threshold that gives the longest interval, for each unit of bias over the peak.
        per_drive = usual.equations.threshold_for(plan.longest * 0.5 / plan.bandwidth)
        if per_drive <= 0:
            raise SettingsError("the reset time leaves no time to integrate")
        if "bias" in machine:
            bias = usual.bias
        elif "threshold" in machine:
            bias = rounded(usual.peak + usual.threshold / per_drive, 1, 4)
        else:
            bias = rounded(plan.bias * usual.peak, 1, 2)
        threshold = usual.threshold if "threshold" in machine else rounded(per_drive * (bias - usual.peak), -1)
        return replace(usual, bandwidth=plan.bandwidth, bias=bias, threshold=threshold, auto_gain=plan.auto_gain)

    def _quantizer(self, plan: _Plan, encoder: EncoderSettings, target: float, floor: float) -> QuantizerSettings:
        """Where to start from."""
        chosen: dict[str, Any] = {
            "timing": plan.timing,
            "quantizer": plan.quantizer,
            "entropy": not self._unquantized,
        }
        if plan.by_step:
            noise = max(power_above(target, floor), 10 ** (target / 10 - 2)) * self._power
            step = math.sqrt(12 * noise / (2 if self._excerpt.dtype.kind == "c" else 1)) / encoder.bias
            chosen["step"] = rounded(min(max(step, STEPS[0]), STEPS[1]), -1)
        elif self._free:
            chosen["bits"] = self._bits or min(max(round(-target / DB_PER_BIT), 1), 16)
        return QuantizerSettings(**chosen | self._coding)

    def _settle(
        self,
        measure: Callable[[QuantizerSettings], Result],
        start: QuantizerSettings,
        target: float,
        floor: float,
        close: float,
    ) -> Result:
        if not self._free or not self._power:
            return measure(start)
        if start.step is not None:
            return largest_step(
                lambda step: measure(replace(start, step=step)), start.step, STEPS, target, floor, close
            )
        result = fewest_bits(lambda bits: measure(replace(start, bits=bits)), start.bits, target, floor)
        self._bits = result.quantizer.bits if result.nmse_db <= target else self._bits
        return result

    def _try(self, plan: _Plan, target: float) -> tuple[tuple[int, float], Result | None, float]:
        """A plan's rank on the excerpt, its best result, and its error without quantization."""
        try:
            encoder = self._encoder(plan)
        except SettingsError:  # this plan cannot be had with the settings that were given
            return (2, 0.0), None, 0.0

        def blocks() -> list[Array]:
            return [self._excerpt]

        frames = list(encode_blocks(blocks, len(self._excerpt), encoder, plan.frame_length))

        def measure(quantizer: QuantizerSettings) -> Result:
            return run_trial(blocks, frames, quantizer, self._power)

        floor = measure(QuantizerSettings(quantizer="none")).nmse_db
        start = self._quantizer(plan, encoder, target, min(floor, target))
        if floor > target and self._free:
            return (1, floor), Result(start, floor, 0, 0), floor
        result = self._settle(
            measure, start, target, min(floor, target), min(_ROUGH, target - floor) if floor < target else _ROUGH
        )
        if result.nmse_db > target:
            return (1, result.nmse_db), result, floor
        size = float(result.size)
        if plan.by_step and self._free and result.nmse_db > floor:
            # What the size would be right at the target, so that a rough step does not decide between plans.
            spare = math.log2(power_above(target, floor) / power_above(result.nmse_db, floor)) / 2
            size -= min(spare, 0.25) * min(result.events / 8, size)
        return (0, size), result, floor

    def _plan(self, target: float) -> _Plan:
        options = {name: list(values) for name, values in self._options(target).items()}
        plan = self._descend(options, target)
        if self._trial(plan, target)[1] is None:  # what was given rules out all of those, but not the derived machine
            usual = self._usual
            longest = usual.longest_interval / usual.nyquist_interval
            derived = {"bandwidth": usual.bandwidth, "longest": longest, "bias": usual.bias / usual.peak}
            plan = self._descend(options | {name: [value, *options[name]] for name, value in derived.items()}, target)
        # A narrow band that fails with the first machine is never tried with another, unless the wide ones are barred.
        roomy = rounded(1.1 * self._usual.bandwidth, 1, 2)
        if plan.bandwidth > 1.5 * roomy:
            narrow = [roomy, *(band for band in options["bandwidth"] if band < roomy)]
            other = self._descend(options | {"bandwidth": narrow}, target)
            plan = min(plan, other, key=lambda plan: self._trial(plan, target)[0])
        return plan

    def _improved(self, plan: _Plan, name: str, values: list[Any], target: float) -> _Plan:
        def ranking(value: Any) -> tuple[int, float]:
            return self._trial(plan._replace(**{name: value}), target)[0]

        # With a fixed word the size grows with the events, so the densest machines, which are slow, need no trial.
        ordered = name in ("bandwidth", "longest") and not plan.by_step and self._free
        now = getattr(plan, name)
        return plan._replace(**{name: walk(values, now, ranking) if ordered else min([now, *values], key=ranking)})

    def _descend(self, options: dict[str, list[Any]], target: float) -> _Plan:
        """From the first of each option, improve one at a time."""
        plan = _Plan(**{name: values[0] for name, values in options.items()})
        # With few bits, a wider band would reach the target too, but only by the events that come with it.
        first = () if plan.by_step and self._free else ("longest", "bias")
        names = (*first, *options, "bandwidth", "longest")
        for done, name in enumerate(names):
            self._progress("comparing settings", done / len(names))
            plan = self._improved(plan, name, options[name], target)
        if not (plan.by_step and self._free):  # the event rate is then the only fine control of the error
            plans = [plan._replace(longest=plan.longest * factor) for factor in (1, 1.04, 1.08, 1.15, 1.25)]
            plan = min(plans, key=lambda plan: self._trial(plan, target)[0])
        return plan

    def _check(self, plan: _Plan, target: float) -> Result:
        """The plan's best result on the whole recording."""
        encoder, (_, result, floor) = self._encoder(plan), self._trial(plan, target)
        assert result is not None

        def measure(quantizer: QuantizerSettings) -> Result:
            frames = encode_blocks(partial(self._reported, "checking"), self._samples, encoder, plan.frame_length)
            return run_trial(self._blocks, frames, quantizer, self._power, ErrorMeter(self._usual.oversampling))

        if self._free and self._power:
            whole = measure(QuantizerSettings(quantizer="none"))
            floor = whole.nmse_db
            if floor > target:
                return whole
        return self._settle(measure, result.quantizer, target, min(floor, target), _CLOSE)

    def _choose(self, target: float) -> tuple[_Plan, Result]:
        """The best plan for a target. An error over the target means that it is out of reach."""
        plan = first = self._plan(target)
        result = self._check(plan, target)
        # Where too few events cost the excerpt some error, they may cost the whole far more.
        denser, floor = plan._replace(longest=0.97 * plan.longest), self._trial(plan, target)[2]
        if plan.by_step and self._free and floor > target - 15 and self._trial(denser, target)[2] < floor - 3:
            other = self._check(denser, target)
            plan, result = min((plan, result), (denser, other), key=lambda pair: rank(pair[1], target))
        # The excerpt may have missed what needs a wider band, or more events.
        wider = sorted({plan.bandwidth, *(band for band in self._bandwidths(target) if band > plan.bandwidth)})
        for bandwidth, longest in [*((band, 1.0) for band in wider[1:]), (wider[-1], 0.8), (wider[-1], 0.5)]:
            safer = first._replace(bandwidth=bandwidth, longest=longest * first.longest)
            if result.nmse_db > target and self._trial(safer, target)[1] is not None:
                other = self._check(safer, target)
                if other.nmse_db < max(result.nmse_db - _NEAR_BEST, target):
                    plan, result = safer, other
        return plan, result

    def _reason(self, encoder: EncoderSettings, best: float) -> str:
        if not self._power:
            return "the recording is silent, so an error has nothing to be relative to"
        causes = []
        reach = self._survey.peak_about(encoder.offset)
        if reach > encoder.peak * (1 + 1e-6) and not encoder.auto_gain:
            causes.append(
                f"the recording reaches {reach:g} and is clipped at the peak of {encoder.peak:g}; use a larger peak"
            )
        lost = decibels(self._survey.share_above(1 / encoder.oversampling), 1.0)
        if lost > best - 6:
            causes.append(
                f"the band limit of {with_unit(encoder.bandwidth, 'Hz')} leaves out {lost:.1f} dB "
                "of the recording, as signal or as noise; use a larger bandwidth"
            )
        if not causes and not self._unquantized:
            causes += [
                f"{key} is fixed at {self._given[key]:g}; leave it to be chosen"
                for key in ("step", "bits")
                if key in self._given
            ]
            causes += ["the levels are fixed"] * ("levels" in self._given)
        if noises := [name for name in _NOISES if self._given.get(name)]:
            causes.append(f"the machine has errors of its own ({', '.join(noises)})")
        return "; ".join(causes) or (
            "that is the reconstruction's own error, at the recording's ends and at the band's edge"
        )

    def reach(self, target: float) -> Choice:
        plan, result = self._choose(target)
        if result.nmse_db > target and math.isfinite(result.nmse_db):
            near = self._choose(result.nmse_db + _NEAR_BEST)
            if near[1].nmse_db <= result.nmse_db + _NEAR_BEST:
                plan, result = near
            else:
                result = self._check(plan, result.nmse_db + _NEAR_BEST)
        encoder, reached = self._encoder(plan), result.nmse_db <= target
        reason = "" if reached else self._reason(encoder, result.nmse_db)
        assert result.errors is not None
        chosen = encoder, result.quantizer, plan.frame_length
        return Choice(*chosen, result.nmse_db, result.size, reached, reason, result.events, result.errors)


def check_target(target_db: float) -> None:
    """Refuse what cannot be a target NMSE, in dB."""
    if not -300 <= target_db < 0:
        raise SettingsError(f"a target NMSE must be from -300 to below 0 dB, not {target_db:g}; for instance -40")


def reach_target(
    blocks: Blocks,
    samp_rate: float,
    samples: int,
    target_db: float,
    *,
    given: Mapping[str, Any],
    progress: Callable[[str, float], object] | None = None,
    look: Survey | None = None,
    most_bias: float = math.inf,
) -> Choice:
    """The settings for the smallest file whose NMSE about the mean is `target_db` or less, checked by decoding.

    `blocks` gives the recording's `samples` samples afresh at each call, as arrays of (n, channels). `given`
    holds the keywords of `EncoderSettings` and `QuantizerSettings`, and `frame_length`, that must stay as
    they are; None counts as left out. `progress` is told what is being done, and the fraction done.
    `look` is the recording's survey, if there is one already. No bias over `most_bias` peaks is tried.
    """
    check_target(target_db)
    if samples < 1:
        raise SettingsError("a target NMSE needs a recording with samples in it")
    given = {key: value for key, value in given.items() if value is not None}
    if unknown := given.keys() - _QUANTIZER_KEYS - _ENCODER_KEYS - {"frame_length", "circuit"}:
        raise SettingsError(f"there is no setting called {', '.join(sorted(unknown))}")
    return _Search(blocks, samp_rate, samples, given, progress or (lambda *_: None), look, most_bias).reach(target_db)
