"""The cheapest gated machine whose counts, through the coder, meet a target.

A shape is a bandwidth, a bias and an event rate. The fine control of the error is the step, bias / ticks: what one
tick stands for. The clock sets it; where the clock is given, the bias does.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from temquant._core.progress import Progress, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._machines.equations import DEFAULT_MACHINE, GATED_MACHINE, TIME_OUT, Machine
from temquant._quantize import COUNTS, MOST_COUNT, QuantizerSettings
from temquant._tune.bench import Bench
from temquant._tune.design.converter import Converter, interval_density
from temquant._tune.design.limits import spread_of
from temquant._tune.design.link import events_and_bits
from temquant._tune.design.plans import CLOCK_PENALTY, NEAR_BEST, ConverterPlan, NoMachineError
from temquant._tune.driver import Rank, descend
from temquant._tune.scalar import largest_step, largest_value
from temquant.errors import SettingsError

_BIASES = (1.5, 1.25, 1.75, 2.0, 2.5, 3.5, 5.0)
"""Over the peak."""
_RATES = (1.1, 1.02, 1.05, 1.15, 1.25, 1.4, 1.7, 2.2, 3.0, 4.5, 8.0, 16.0)
"""Events per Nyquist interval, at rest."""
_TICKS = (12, MOST_COUNT // TIME_OUT - 100)
"""In an interval at rest. With fewer, the logic could not code a count before the next."""
_DEAD = 0.05
"""Of an interval, for the reset."""
_NOISE = 0.1
"""Ticks, for each of jitter and threshold noise. Each adds an eighth to the error of a count."""
_CLOSE = 0.1
"""dB under the target at which a step is good enough. That is a sixtieth of a bit."""


class GatedShape(NamedTuple):
    bandwidth: float
    bias: float
    rate: float


class GatedTrial(NamedTuple):
    """`events` and `bits` are those of one machine in a second, and `size` is their cost."""

    nmse_db: float
    size: Any
    events: float = 0.0
    bits: float = 0.0
    step: float = 0.0


class GatedPlanner:
    """As `Planner`. An `ideal` machine has no dead time and no noise but what is given."""

    def __init__(
        self,
        bench: Bench,
        samp_rate: float,
        given: Mapping[str, Any],
        bandwidths: Sequence[float],
        costs: tuple[float, float] = (0.0, 1.0),
        progress: Progress = silent,
        *,
        ideal: bool = False,
    ) -> None:
        self._bench, self._samp_rate, self._costs, self._progress = bench, samp_rate, costs, progress
        self._given, self._ideal = {**given, "machine": GATED_MACHINE}, ideal
        self._options: dict[str, Sequence[float]] = {
            "bandwidth": bandwidths,
            "bias": _BIASES[:1] if {"bias", "threshold", "clock"} & given.keys() else _BIASES,
            "rate": _RATES[:1] if {"bias", "threshold"} <= given.keys() else _RATES,
        }
        self._refusal: SettingsError | None = None
        self._measured = cache(self._measure)

    def converter(self, shape: GatedShape, step: float) -> Converter:
        """`step` is over the peak. Raises `SettingsError` if the given settings rule the shape out."""
        given: dict[str, Any] = {**self._given, "bandwidth": shape.bandwidth}
        peak, interval = given["peak"], 0.5 / shape.bandwidth / shape.rate
        dead = 0.0 if self._ideal or "reset_time" in given else _DEAD
        ungated = Machine.of(given | {"machine": DEFAULT_MACHINE})
        if {"bias", "threshold"} <= given.keys():
            interval = min(ungated.interval(0.0) / (1 - dead), 1 / shape.bandwidth)
        active = interval * (1 - dead) - ungated.reset_time
        if active <= 0:
            raise SettingsError(f"reset_time leaves no time to fire at a bandwidth of {shape.bandwidth:g} Hz; use less")
        if "threshold" in given:
            given.setdefault("bias", rounded(given["threshold"] / ungated.threshold_for(interval * (1 - dead)), 1))
        elif "clock" in given:
            bias = min(max(step * active * given["clock"], min(_BIASES)), max(_BIASES))
            given.setdefault("bias", rounded(bias * peak, 1))
        given.setdefault("bias", rounded(shape.bias * peak, 1))
        count = min(max(given["bias"] / peak / step, _TICKS[0]), _TICKS[1])
        clock = given.setdefault("clock", rounded(count / active, 1))
        ticks = max(math.floor(interval * clock), 1)
        if not _TICKS[0] - 1 <= active * clock <= MOST_COUNT // TIME_OUT:
            raise SettingsError(
                f"a clock of {clock:g} Hz counts {active * clock:.3g} ticks in an interval, and a variable-rate "
                f"converter needs {_TICKS[0]} to {_TICKS[1]}; leave the clock to be chosen"
            )
        if dead:
            given["reset_time"] = rounded(math.ceil(dead * ticks) / clock, -1, 4)
        # Silence then lies in the middle of a count, where noise does not change it.
        given.setdefault("threshold", float(f"{Machine.of(given).threshold_for(ticks / clock, given['bias']):.7g}"))
        if not self._ideal:
            given = {"jitter": rounded(_NOISE / clock, -1), "threshold_noise": rounded(_NOISE / ticks, -1)} | given
        return Converter(EncoderSettings(self._samp_rate, **given), QuantizerSettings(quantizer=COUNTS))

    def _measure(self, converter: Converter) -> GatedTrial:
        bench = self._bench
        batches = list(bench.fire(converter.encoder))
        events, bits = events_and_bits(converter, batches, len(bench.weights)) @ bench.weights
        events, bits = (count * self._samp_rate / bench.samples for count in (events, bits))
        cost = (self._costs[0] * events + self._costs[1] * bits) * converter.clock**CLOCK_PENALTY
        return GatedTrial(bench.error(converter.as_built(batches)).nmse_db, cost, events, bits)

    def _trial(self, shape: GatedShape, step: float) -> GatedTrial:
        try:
            return self._measured(self.converter(shape, step))._replace(step=step)
        except SettingsError as error:
            self._refusal = self._refusal or error
            return GatedTrial(math.inf, math.inf)

    def _steps(self) -> tuple[float, float]:
        return min(_BIASES) / _TICKS[1], max(_BIASES) / _TICKS[0]

    def _floor(self, shape: GatedShape) -> GatedTrial:
        return self._trial(shape, self._steps()[0])

    def settle(self, shape: GatedShape, target: float) -> GatedTrial:
        """With the largest step that reaches `target` dB; or else with the finest."""
        if (floor := self._floor(shape)).nmse_db > target:
            return floor
        (low, high), noise = self._steps(), self._bench.power * (10 ** (target / 10) - 10 ** (floor.nmse_db / 10))
        start = min(max(math.sqrt(8 * noise) / self._given["peak"], low), high)
        found = largest_step(partial(self._trial, shape), start, (low, high), target, floor.nmse_db, _CLOSE)
        return found if found.nmse_db <= target else floor

    def best_shape(self, target: float) -> GatedShape:
        @cache
        def ranking(shape: GatedShape) -> Rank:
            trial = self.settle(shape, target)
            return (0, trial.size) if trial.nmse_db <= target else (1, round(trial.nmse_db, 1))

        order = ("bandwidth", "rate", "bias", "bandwidth", "rate")
        shape = descend(GatedShape, self._options, order, ranking, self._options, self._progress)
        if math.isinf(self._floor(shape).nmse_db):
            raise NoMachineError(self._refusal)
        return shape

    def plan(self, target: float) -> ConverterPlan:
        """For `target` dB with any seed; or, where that is out of reach, for a little over the least error."""
        shape, goal = self.best_shape(target), target
        if (floor := self._floor(shape).nmse_db) > target:
            shape = self.best_shape(goal := floor + NEAR_BEST)
        bound = cache(lambda converter: spread_of(self._bench, converter).bound())
        step, floor = self.settle(shape, goal).step, self._floor(shape).nmse_db
        step = largest_value(lambda step: bound(self.converter(shape, step)), step, self._steps(), goal, floor, _CLOSE)
        converter = self.converter(shape, step)
        density = interval_density(list(self._bench.fire(converter.encoder)), self._bench.weights)
        return ConverterPlan(converter, density, goal, 0.0)


def quick_estimate(bench: Bench, encoder: EncoderSettings, target: float) -> tuple[float, float] | None:
    """The bits per second of one machine, and the clock, that would do at an encoder's band; if any does."""
    given = {"peak": encoder.peak, "offset": encoder.offset}
    planner = GatedPlanner(bench, encoder.samp_rate, given, [encoder.bandwidth])
    for rate in _RATES[0], _RATES[5]:
        shape = GatedShape(encoder.bandwidth, _BIASES[0], rate)
        if (trial := planner.settle(shape, target)).nmse_db <= target:
            return trial.bits, planner.converter(shape, trial.step).clock
    return None
