"""The cheapest machine and codebook that leave part of an allowed error to the circuit's noise.

A shape is a bandwidth, a bias, a gamma and a number of bits. Its event rate is then the fine control of the error.
One trial, at the highest rate that would still be cheaper than the best so far, shows whether a shape is of use.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from temquant._core.progress import Progress
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded, with_unit
from temquant._machines.equations import Machine
from temquant._quantize import Histogram
from temquant._tune.bench import Bench
from temquant._tune.design.converter import Converter, interval_density, with_codebook
from temquant._tune.scalar import DB_PER_BIT, least_integer, power_above
from temquant.errors import SettingsError

NOISES = ("jitter", "threshold_noise")
SHARE = 0.1
"""Of the allowed error, for each of jitter, threshold noise and the clock. All three cost a quarter of a bit."""
_BIASES = (2.0, 1.25, 1.5, 3.0, 4.0, 5.0)
"""Over the peak. No more could save over a fifth of the events, and the clock must rise in proportion."""
_GAMMAS = (0.3, 0.0, 0.1, 0.2, 0.4, 0.5)
_MOST_BITS = 14
"""A frame holds levels to 16 bits of their range, and uneven levels need the rest."""
_RATES = 1.02 ** np.arange(1, 420)
"""Events per Nyquist interval, up to the encoder's limit."""
_FIRST_RATES = ((2.5, 6, 16, 64), (256, 1024))
"""Up to which the search looks for a start. The second are for settings that allow none of the first."""
_ROOMY = 6.0
"""dB under the target at which an error leaves all the room that a design needs."""
NEAR_BEST = 1.0
"""dB over the least error at which to design, if the target is out of reach."""
_BIAS_PENALTY = 0.14
"""An exponent: twice the bias needs twice the clock and half the jitter, and must save a tenth."""
_BIT_PENALTY = 0.01
"""Of an event's cost, for each bit, so that bits are never free."""
_MOST_DEAD = 0.8
"""Of an interval, for the reset time. Beyond it, every time error counts over five times."""
_MOST_ROUNDS = 3


class NoMachineError(SettingsError):
    """No bandwidth that was offered suits the given settings."""


class Shape(NamedTuple):
    bandwidth: float
    bias: float
    """Over the peak; 1 where the user's settings decide."""
    gamma: float
    bits: int


class ConverterPlan(NamedTuple):
    """A converter whose clock and noise are still to be settled, and the NMSE in dB that it is meant for."""

    converter: Converter
    density: Histogram
    goal: float
    noise: float
    """The error that each free kind of noise is taken to add, over the signal's power."""

    def widened(self, shortest: float, longest: float) -> "ConverterPlan":
        """With levels that also reach these intervals, in seconds."""
        if self.converter.variable_rate:
            return self
        (encoder, quantizer), edges = self.converter, self.density.edges.copy()
        edges[0], edges[-1] = min(edges[0], shortest), max(edges[-1], longest)
        density = Histogram(edges, self.density.mass)
        return self._replace(
            converter=with_codebook(encoder, density, quantizer.bits, quantizer.gamma), density=density
        )


def largest_noise(encoder: EncoderSettings) -> dict[str, float]:
    """What `EncoderSettings` allows."""
    return {"jitter": rounded(encoder.shortest_interval / 4, -1), "threshold_noise": 0.2}


def _noise_for(encoder: EncoderSettings, power: float) -> dict[str, float]:
    """The jitter and the threshold noise that would each add `power` to the output, for evenly spaced events.

    A share e of the threshold misreads an interval's mean by e bias. That noise is white up to half the event
    rate. A time error s misreads the integral by s bias, and the signal is the integral's derivative, plus its
    leak. An ASDM turns round at each event, so there the error stays in the integral, twice over.
    """
    machine, interval = encoder.equations, encoder.mean_interval
    share = math.sqrt(power * encoder.events_per_nyquist) / encoder.bias
    gain = 2 / interval if machine.alternating else math.hypot(2 * math.pi * encoder.bandwidth / 3**0.5, machine.decay)
    noise = {"jitter": share / gain * machine.integrating(interval) / interval, "threshold_noise": share}
    return {name: min(rounded(noise[name], -1), most) for name, most in largest_noise(encoder).items()}


class Planner:
    """`given` holds the settings that must stay, with the peak and the offset. `costs` are of an event and a bit."""

    def __init__(
        self,
        bench: Bench,
        samp_rate: float,
        given: Mapping[str, Any],
        bandwidths: Sequence[float],
        costs: tuple[float, float],
        progress: Progress,
    ) -> None:
        self._bench, self._samp_rate, self._costs, self._progress = bench, samp_rate, costs, progress
        self._given = {name: value for name, value in given.items() if name not in ("bits", "gamma")}
        self._options: dict[str, Sequence[Any]] = {
            "bits": (given["bits"],) if "bits" in given else range(1, _MOST_BITS + 1),
            "gamma": (given["gamma"],) if "gamma" in given else _GAMMAS,
            "bias": (1.0,) if {"bias", "threshold"} & given.keys() else _BIASES,
            "bandwidth": bandwidths,
        }
        self._fixed = {"bias", "threshold"} <= given.keys()
        self._safe = True  # even the negative peak must fire within a Nyquist interval, or large signals are lost
        self._noise = 0.0  # the power of each that trials add
        self._refusal: SettingsError | None = None
        self._fired = lru_cache(maxsize=4)(lambda encoder: list(bench.fire(encoder)))
        self._density = cache(lambda encoder: interval_density(self._fired(encoder), bench.weights))
        self._measured = cache(self._measure)

    def _encoder(self, shape: Shape, rate: float) -> EncoderSettings | None:
        """The machine that fires `rate` times in a Nyquist interval, if the given settings allow one."""
        given: dict[str, Any] = {**self._given, "bandwidth": shape.bandwidth}
        unit = Machine.of(given)
        interval = 0.5 / shape.bandwidth / rate
        if unit.reset_time > _MOST_DEAD * interval and not self._fixed:
            self._refusal = self._refusal or SettingsError(
                f"reset_time {with_unit(unit.reset_time, 's')} leaves too little time to fire at a bandwidth of "
                f"{with_unit(shape.bandwidth, 'Hz')}; use under {rounded(_MOST_DEAD * 0.48 / shape.bandwidth, -1):g}"
            )
            return None
        interval = max(interval, unit.reset_time / _MOST_DEAD)
        per_bias = unit.threshold_for(interval)
        if "threshold" in given:
            given.setdefault("bias", rounded(given["threshold"] / per_bias, 1))
        else:
            given.setdefault("bias", rounded(shape.bias * given["peak"], 1))
            given["threshold"] = rounded(per_bias * given["bias"], -1)
        try:
            encoder = EncoderSettings(self._samp_rate, **given)
        except SettingsError as error:
            self._refusal = self._refusal or error
            return None
        if self._safe and encoder.longest_interval > encoder.nyquist_interval:
            return None
        # Noise from the start keeps out machines that amplify it, and levels that suit a quiet signal by luck.
        noise: dict[str, Any] = _noise_for(encoder, self._noise) if self._noise else {}
        return replace(encoder, **{name: value for name, value in noise.items() if name not in given})

    def _converter(self, encoder: EncoderSettings, shape: Shape) -> tuple[Converter, Histogram]:
        density = self._density(replace(encoder, clock=None))
        return with_codebook(encoder, density, shape.bits, shape.gamma), density

    def _measure(self, encoder: EncoderSettings, shape: Shape) -> float:
        with suppress(SettingsError):  # a range too narrow for so many levels
            converter = self._converter(encoder, shape)[0]
            return self._bench.error(converter.as_encode(self._fired(encoder))).nmse_db
        return math.inf

    def _error(self, shape: Shape, rate: float) -> float:
        encoder = self._encoder(shape, rate)
        return math.inf if encoder is None else self._measured(encoder, shape)

    def _cost(self, shape: Shape, rate: float) -> float:
        event = (self._costs[0] + self._costs[1] * shape.bits) * (1 + _BIT_PENALTY * shape.bits)
        return (1.0 if self._fixed else rate * shape.bandwidth) * event * shape.bias**_BIAS_PENALTY

    def _start(self, target: float) -> tuple[float, Shape, float]:
        """Where the descent starts: an error in dB, and its shape and rate.

        Converters with bits to spare are tried at rising event rates, until one is `_ROOMY` or the error stops falling.
        """
        options, best = self._options, (math.inf, Shape(0.0, 0.0, 0.0, 0), 0.0)
        bits = min(options["bits"], key=lambda bits: abs(bits - (6 - target / DB_PER_BIT)))
        bands = options["bandwidth"]
        biases = dict.fromkeys((options["bias"][0], options["bias"][-1], min(options["bias"])))
        for safe, ceilings in product((True, False), _FIRST_RATES):
            self._safe, before = safe, math.inf
            for ceiling in ceilings:
                for band, bias in product(bands, biases):
                    shape = Shape(band, bias, options["gamma"][0], bits)
                    rates = self._legal(shape, _RATES[: np.searchsorted(_RATES, ceiling)].tolist())
                    # A start that is dearer must be clearly better.
                    if rates and (error := self._error(shape, rates[-1])) < best[0] - 0.02:
                        best = error, shape, rates[-1]
                    if best[0] <= target - _ROOMY:
                        return best
                if ceiling > ceilings[0] and math.isfinite(best[0]):  # more events are slow to try
                    if best[0] > before - 0.1:
                        break
                    bands, before = [best[1].bandwidth], best[0]
            if math.isfinite(best[0]):
                return best
        raise NoMachineError(self._refusal or "these settings leave no converter to design; leave some of them out")

    def _legal(self, shape: Shape, rates: list[float]) -> list[float]:
        """Rising rates, up to one that gives a machine."""
        while rates and self._encoder(shape, rates[-1]) is None:
            rates = rates[:-3]
        return rates

    def _slowest(self, shape: Shape, cost: float, aim: float) -> float | None:
        """The least rate at which a shape reaches `aim` dB, if it then costs under `cost`."""
        rates = [rate for rate in _RATES.tolist() if self._cost(shape, rate) < cost * (1 - 1e-9)]
        rates = self._legal(shape, rates[:1] if self._fixed else rates)
        if not rates or self._error(shape, rates[-1]) > aim:
            return None
        top = len(rates) - 1

        def suffices(index: int) -> bool:
            return self._error(shape, rates[index]) <= aim

        # Few shapes save much, so the search gallops down from the top: by 2, 8, 26 and so on.
        return rates[least_integer(suffices, 0, top, top, lambda index: index - 2 * (top - index + 1))]

    def _descend(self, shape: Shape, rate: float, aim: float) -> tuple[Shape, float]:
        def consider(other: Shape) -> None:
            nonlocal shape, rate
            if other.bits in self._options["bits"] and (found := self._slowest(other, self._cost(shape, rate), aim)):
                shape, rate = other, found

        consider(shape)
        for turn in range(_MOST_ROUNDS):
            before = shape, rate
            for done, (name, values) in enumerate(self._options.items()):
                self._progress("comparing converters", (turn + done / len(self._options)) / _MOST_ROUNDS)
                if name == "bits":
                    for bits in reversed(values):
                        if -3 <= bits - shape.bits <= 2:
                            consider(shape._replace(bits=bits))
                    continue
                if name == "gamma":  # it costs nothing, and a lower error makes room for the others
                    shape = min((shape._replace(gamma=gamma) for gamma in values), key=lambda s: self._error(s, rate))
                for value, more in product(values, (-1, 0, 1)):
                    consider(shape._replace(**{name: value, "bits": shape.bits + more}))
            if (shape, rate) == before:
                break
        return shape, rate

    def plan(self, target: float) -> ConverterPlan:
        """For `target` dB; or, where that is out of reach, for a little over the least error."""
        self._noise = 0.0
        floor, shape, rate = self._start(target)
        goal = target if floor < target - 0.05 else floor + NEAR_BEST
        share = SHARE * power_above(goal, floor if floor > target - _ROOMY else -math.inf)
        self._noise = share * self._bench.power
        shape, rate = self._descend(shape, rate, 10 * math.log10(10 ** (goal / 10) - share))
        encoder = self._encoder(shape, rate)
        assert encoder
        return ConverterPlan(*self._converter(encoder, shape), goal, share)
