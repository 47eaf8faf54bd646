"""How bad a converter's parts may be: its clock, its noise, and what is known of its settings."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from temquant._core.batch import Batch
from temquant._core.buffers import Floats
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._tune.bench import Bench
from temquant._tune.design.converter import Converter, with_codebook
from temquant._tune.design.plans import SHARE, ConverterPlan, largest_noise
from temquant._tune.scalar import largest_value, least_integer, power_above
from temquant.errors import SettingsError

ALLOWANCE = 0.5
"""dB over the target that an unlucky seed may cost; and so may each setting that is known only to its tolerance."""
_DEVIATIONS = 4.0
"""Of the error from seed to seed. One Gaussian draw in 30,000 lies further out."""
_SEED_WORK = 1 << 21
"""Of all seeds together, in samples. A short recording's error varies most, and gets the most seeds."""
_WORK = (4, 4000)
"""Samples that take as long to try as an event, and as the two ends of a channel."""
_SEEDS = (4, 32)
_CLOCKS = 24
"""In a decade."""
_FINEST_TICK = 64
"""Ticks in the finest step. A faster clock adds under a thousandth to the quantizer's error."""
_LEAST_NOISE = 0.25
"""Of the planned noise. A converter that bears less needs another plan."""
_CLOSE, _ROUGH = 0.06, 0.3
"""dB under the aim at which a limit is exact enough; and the same where each trial reads a long recording."""
_STEADY = 0.06
"""dB from seed to seed. With less, even a lucky seed lies within the `ALLOWANCE` of an unlucky one."""
_ENDS = 16
"""Nyquist intervals at each end that tolerances leave out. The error there jumps with the place of the last event,
and with any reset time at all, which costs the first interval."""
_LARGEST_MISMATCH = 0.1
"""Of a setting's scale. No tolerance is looked for beyond it."""


class Spread(NamedTuple):
    """The NMSE in dB for some seeds, with the integer table and with `encode`'s quantizer."""

    built: list[float]
    encoded: list[float]

    @property
    def deviation(self) -> float:
        return max(float(np.std(errors, ddof=1)) if len(errors) > 1 else 0.0 for errors in self)

    def bound(self, deviation: float = 0.0) -> float:
        """The least target that all these seeds meet, and that any other meets within the `ALLOWANCE`."""
        unlucky = max(map(np.mean, self)) + _DEVIATIONS * max(deviation, self.deviation) - ALLOWANCE
        return max(*self.built, *self.encoded, float(unlucky))


def affordable_seeds(bench: Bench, encoder: EncoderSettings) -> int:
    events = bench.values / (encoder.mean_interval * encoder.samp_rate)
    return int(_SEED_WORK / (bench.values + _WORK[0] * events + _WORK[1] * len(bench.weights)))


def spread_of(bench: Bench, converter: Converter, seeds: int | None = None) -> Spread:
    """Over `seeds` seeds, from the converter's own on; the default suits the bench's length."""
    encoder, spread = converter.encoder, Spread([], [])
    seeds = seeds or int(np.clip(affordable_seeds(bench, encoder), *_SEEDS))
    for seed in range(seeds if encoder.jitter or encoder.threshold_noise else 1):
        settings = replace(encoder, seed=encoder.seed + seed)
        held = list(bench.fire(settings)) if affordable_seeds(bench, encoder) else None
        error = bench.error(converter.as_built(held or bench.fire(settings))).nmse_db
        spread.built.append(error)
        if not converter.variable_rate:
            error = bench.error(converter.as_encode(held or bench.fire(settings))).nmse_db
        spread.encoded.append(error)
    return spread


def slowest_clock(bench: Bench, plan: ConverterPlan, free: int) -> Converter:
    """The plan's converter with the slowest clock that leaves as much error to each of `free` kinds of noise."""
    encoder, quantizer = plan.converter
    assert quantizer.levels
    seeds = min(max(affordable_seeds(bench, encoder) // 4, 1), 8)

    def clocked(step: int) -> Converter:
        clock = rounded(10 ** (step / _CLOCKS), 1, 2)
        return with_codebook(replace(encoder, clock=clock), plan.density, quantizer.bits, quantizer.gamma)

    def error(step: int) -> float:
        return float(max(map(np.mean, spread_of(bench, clocked(step), seeds))))

    low = math.ceil(_CLOCKS * math.log10(1 / encoder.shortest_interval))
    high = max(math.ceil(_CLOCKS * math.log10(_FINEST_TICK / np.diff(quantizer.levels).min())), low + 2 * _CLOCKS)
    least = error(high)
    spare = power_above(plan.goal, least)
    share = (spare + free * plan.noise) / (free + 1) if free else spare / 2
    aim = 10 * math.log10(10 ** (least / 10) + max(share, 0.005 * 10 ** (least / 10)))
    return clocked(least_integer(lambda step: error(step) <= aim, low + 1, high - 1))


def most_noise(
    bench: Bench, converter: Converter, free: Collection[str], goal: float, deviation: float | None = None
) -> tuple[Converter, Spread]:
    """Scale the `free` kinds of noise together, as far as `goal` dB allows.

    If the `deviation` from seed to seed is known from an excerpt, few seeds and a rough search will do.
    """
    encoder, most = converter.encoder, largest_noise(converter.encoder)
    seeds, close = (None, _CLOSE) if deviation is None else (1 if deviation < _STEADY else _SEEDS[0], _ROUGH)
    spread = cache(lambda noisy: spread_of(bench, noisy, seeds))

    def scaled(scale: float) -> Converter:
        return converter.changed(
            **{name: min(rounded(scale * getattr(encoder, name), -1), most[name]) for name in free}
        )

    def error(scale: float) -> float:
        return float(spread(scaled(scale)).bound(deviation or 0.0))

    scale = 1.0
    if free:
        floor = max(10 ** (error(1.0) / 10) - SHARE * len(free) * 10 ** (goal / 10), 10 ** (goal / 10 - 2))
        limits = _LEAST_NOISE, max(most[name] / getattr(encoder, name) for name in free)
        scale = largest_value(error, 1.0, limits, goal, min(10 * math.log10(floor), goal - 2 * close), close)
    return scaled(scale), spread(scaled(scale))


class Tolerance(NamedTuple):
    """How far a machine's setting may differ, either way, from what table and decoder assume; in the setting's unit.

    `ac` holds where the output's mean is of no interest. For the leak, both are errors of 1 / leak, in 1/s.
    """

    dc: float
    ac: float


def _mismatched(encoder: EncoderSettings, name: str, change: float) -> EncoderSettings:
    if name == "leak":
        return replace(encoder, leak=1 / (encoder.equations.decay + change or -1.0))
    return replace(encoder, **{name: getattr(encoder, name) + change})


def tolerances(bench: Bench, converter: Converter) -> dict[str, Tolerance]:
    """For each setting alone: by how much the machine may differ from the design, at a cost of `ALLOWANCE` dB."""
    encoder, interval = converter.encoder, converter.encoder.mean_interval
    seeds = min(max(affordable_seeds(bench, encoder) // 6, 1), 4)
    bench = replace(bench, margin=max(bench.margin, min(round(_ENDS * encoder.oversampling), bench.samples // 8)))

    def believed(true: EncoderSettings) -> Iterator[Batch]:
        return (Batch(replace(batch.first, settings=encoder), batch.table, batch.values) for batch in bench.fire(true))

    @cache
    def errors(true: EncoderSettings) -> Floats:
        machines = (replace(true, seed=true.seed + seed) for seed in range(seeds))
        return np.mean([bench.error(converter.as_built(believed(machine)))[:2] for machine in machines], axis=0)

    def tolerance(name: str, scale: float, kind: int, guess: float) -> float:
        def worst(share: float) -> float:
            found = []
            for sign in (1, -1):
                try:
                    found.append(errors(_mismatched(encoder, name, sign * share * scale))[kind])
                except SettingsError:  # no such machine, as with a reset time under zero
                    continue
            return max(found, default=math.inf)

        floor, limits = exact[kind], (min(guess / 1e3, _LARGEST_MISMATCH), _LARGEST_MISMATCH)
        return largest_value(worst, min(guess, limits[1]), limits, floor + ALLOWANCE, floor, 2 * _CLOSE, digits=2)

    def both(name: str, scale: float) -> Tolerance:
        """An error of the machine shifts the output by its share of the bias, and changes the gain by that share.

        One of the input stage is small where the signal is, with the mean as without.
        """
        share = math.sqrt(power_above(exact[0] + ALLOWANCE, exact[0]))
        of_input = name in input_stage
        dc = tolerance(name, scale, 0, share if of_input else share * math.sqrt(bench.power) / encoder.bias)
        ac = tolerance(name, scale, 1, dc if of_input else share)
        return Tolerance(rounded(scale * dc, -1, 2), rounded(scale * ac, -1, 2))

    exact, machine = errors(encoder), encoder.equations
    input_stage = {"delay": encoder.nyquist_interval, "square": 1 / encoder.peak, "cube": 1 / encoder.peak**2}
    scales = {"bias": encoder.bias, "threshold": encoder.threshold, "leak": 2 / interval}
    if not machine.tick:  # whole ticks have no tolerance
        scales["reset_time"] = interval
    return {name: both(name, scale) for name, scale in (scales | input_stage).items() if name not in machine.lacks}
