"""The cheapest gated machine whose counts, through the coder, meet a target.

A shape is a bandwidth, a bias and an event rate. The fine control of the error is the step, bias / ticks: what one
tick stands for. The clock sets it; where the clock is given, the bias does.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

from temquant._core.progress import Progress, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._machines.equations import DEFAULT_MACHINE, GATED_MACHINE, TIME_OUT, Machine
from temquant._quantize import COUNTS, MOST_COUNT, QuantizerSettings
from temquant._tune.bench import Bench
from temquant._tune.design.converter import Converter, interval_density
from temquant._tune.design.limits import affordable_seeds, spread_of
from temquant._tune.design.link import events_and_bits
from temquant._tune.design.plans import NEAR_BEST, ConverterPlan, NoMachineError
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
_FPGA_CLOCK = 2e8
"""Hz, from which a counter is hard to build."""
_SEEDS = (4, 5)
"""With fewer than the first, one must do. A short recording's error varies from seed to seed, most where events are
scarce, and a shape that one seed flatters would need a far finer step in the end."""
_MOVES = ((1 / 1.06, 1, 1), (1 / 1.06, 1, 1.06), (1, 1, 1.04), (1, 1.12, 1), (1, 1.12, 1 / 1.04))
"""Factors on a shape, tried either way. A narrower band often pays only at the same event rate."""
_FINALISTS = 3
"""Shapes that are settled with all seeds."""
_CLOSE = 0.1
"""dB under the target at which a step is good enough. That is a sixtieth of a bit."""


def _clock_penalty(clock: float) -> float:
    """Twice the clock halves the jitter that is allowed, and must save 6% of the cost; a fast one, up to 18%."""
    return float(clock**0.09 * (1 + clock / _FPGA_CLOCK) ** 0.2)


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
        cost = (self._costs[0] * events + self._costs[1] * bits) * _clock_penalty(converter.clock)
        if (seeds := min(affordable_seeds(bench, converter.encoder) // 8, _SEEDS[1])) >= _SEEDS[0]:
            return GatedTrial(spread_of(bench, converter, seeds).bound(), cost, events, bits)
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

    def best_shapes(self, target: float) -> list[GatedShape]:
        """All that the search met, the best first."""
        ranks: dict[GatedShape, Rank] = {}

        def ranking(shape: GatedShape) -> Rank:
            if shape not in ranks:
                trial = self.settle(shape, target)
                ranks[shape] = (0, trial.size) if trial.nmse_db <= target else (1, round(trial.nmse_db, 1))
            return ranks[shape]

        order = ("bandwidth", "rate", "bias", "bandwidth")
        shape = descend(GatedShape, self._options, order, ranking, self._options, self._progress)
        if math.isinf(self._floor(shape).nmse_db):
            raise NoMachineError(self._refusal)
        while ranking(nearby := min(self._neighbours(shape), key=ranking, default=shape)) < ranking(shape):
            shape = nearby
        return sorted((shape for shape in ranks if ranks[shape][0] == min(ranks.values())[0]), key=ranking)

    def _neighbours(self, shape: GatedShape) -> Iterator[GatedShape]:
        for move, way in product(_MOVES, (1, -1)):
            other = GatedShape(*(float(f"{x * f**way:.3g}") if f != 1 else x for x, f in zip(shape, move, strict=True)))
            free = all(len(self._options[name]) > 1 for name, f in zip(shape._fields, move, strict=True) if f != 1)
            if free and other.bias >= min(_BIASES) and other.rate >= min(_RATES):
                yield other

    def _for_any_seed(self, shape: GatedShape, goal: float) -> Converter:
        bound = cache(lambda converter: spread_of(self._bench, converter).bound())
        step, floor = self.settle(shape, goal).step, self._floor(shape).nmse_db
        step = largest_value(lambda step: bound(self.converter(shape, step)), step, self._steps(), goal, floor, _CLOSE)
        return self.converter(shape, step)

    def plan(self, target: float) -> ConverterPlan:
        """For `target` dB with any seed; or, where that is out of reach, for a little over the least error."""
        shapes, goal = self.best_shapes(target), target
        if (floor := self._floor(shapes[0]).nmse_db) > target:
            shapes = self.best_shapes(goal := floor + NEAR_BEST)
        finalists = [self._for_any_seed(shape, goal) for shape in shapes[:_FINALISTS]]
        converter = min(finalists, key=lambda converter: self._measured(converter).size)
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
