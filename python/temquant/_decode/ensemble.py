"""The machines that fired on one signal, where the signal's peak may not be known yet."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from temquant._core.circuit import with_circuit
from temquant._core.encoder_fields import ENCODER_SETTINGS, Of, check_each, names_of
from temquant._core.settings import MAX_BIAS, MAX_INTERVAL, EncoderSettings, check_input_delay, check_rising
from temquant._core.validation import finite, positive, rounded, with_unit
from temquant._machines.equations import Machine
from temquant.errors import SettingsError

_KNOWN = ENCODER_SETTINGS.keys() - {"samp_rate"} | {"circuit"}
_NEEDED = ("bias", "threshold", "bandwidth")
_OF_ALL = names_of(Of.SIGNAL, Of.RUN)
_SHARED = [name for name in _OF_ALL if name != "offset"]
"""Each circuit has an input offset of its own, even on one signal."""
_AS_THRESHOLD_NOISE = (7, 3e-4)
"""An ASDM's unexplained residual may be no jitter, which would cancel in sums of intervals. So it also counts as noise
of the threshold: so many times its share of a mean interval, up to this."""
_OVERSAMPLING = 4
"""Output samples per Nyquist interval, unless a rate is given."""


@dataclass(frozen=True)
class Ensemble:
    """`settings` are those of a lone machine. For several, they are of an ideal one that fires as often as all."""

    machines: tuple[Machine, ...]
    settings: EncoderSettings
    peak_given: bool
    alone: tuple[EncoderSettings, ...] = ()
    """Each machine `on_its_own`."""

    @classmethod
    def of(cls, settings: EncoderSettings) -> "Ensemble":
        return cls((settings.equations,), settings, True)

    @classmethod
    def from_keywords(cls, count: int, samp_rate: float | None, given: dict[str, Any]) -> "Ensemble":
        """From keywords of `EncoderSettings`, each a value for all `count` machines or a list with one for each."""
        if unknown := given.keys() - _KNOWN:
            raise SettingsError(f"there is no setting {min(unknown)!r}; use {', '.join(sorted(_KNOWN))}")
        each = [
            with_circuit({name: for_machine(name, value, n, count) for name, value in given.items()})
            for n in range(count)
        ]
        if missing := [name for name in _NEEDED if any(name not in own for own in each)]:
            raise SettingsError(
                f"events mean nothing without the machine that fired them; give {' and '.join(missing)}"
            )
        if any(own.get("auto_gain") for own in each):
            raise SettingsError("auto_gain is part of the encoder, and these events have been fired already")
        shared = {name: each[0][name] for name in _SHARED if name in each[0]}
        if differing := [name for name in _SHARED if any(own.get(name) != shared.get(name) for own in each)]:
            raise SettingsError(f"the machines saw one signal, so they share one {differing[0]}; give a single value")
        bandwidth, least = positive("bandwidth", shared["bandwidth"]), [_least_peak(own) for own in each]
        samp_rate = 2 * _OVERSAMPLING * bandwidth if samp_rate is None else samp_rate
        alone = tuple(map(on_its_own, each))
        offsets = [finite("offset", own.get("offset", 0.0)) for own in each]
        machines = tuple(
            replace(own.equations, own_offset=offset - offsets[0]) for own, offset in zip(alone, offsets, strict=True)
        )
        for machine in machines:
            check_input_delay(machine, 0.5 / bandwidth)
            check_rising(machine, positive("peak", shared.get("peak", max(least))))
        rate, bias = sum(1 / machine.interval(0.0) for machine in machines), max(m.bias for m in machines)
        if rate <= 2 * bandwidth:
            who = "the machines together" if count > 1 else f"bias {bias:g} and threshold {each[0]['threshold']:g}"
            other_way = "" if count > 1 else ", or decode several machines jointly"
            raise SettingsError(
                f"{who} fire every {with_unit(1 / rate, 's')}, too seldom for a bandwidth of "
                f"{with_unit(bandwidth, 'Hz')}; use less than {rate / 2:.4g} Hz{other_way}"
            )
        keywords: dict[str, Any] = {"peak": max(least), "offset": offsets[0]}
        keywords |= each[0] if count == 1 else shared | {"bias": bias, "threshold": bias / rate}
        return cls(machines, EncoderSettings(samp_rate, **keywords), "peak" in shared, alone)

    @property
    def clock(self) -> float | None:
        """The rate of the slowest counter that stamps events. Each need only suit its own machine."""
        return min((own.clock for own in self.alone or [self.settings] if own.clock), default=None)

    def settings_of(self, which: int) -> EncoderSettings:
        """Settings in which one of several machines can be framed and quantized."""
        own = self.alone[which]
        return Ensemble((own.equations,), own, False).showing(self.settings.peak, 0.0).settings

    def showing(self, level: float, jitter: float) -> "Ensemble":
        """With the peak that the events show, unless one was given, and with `jitter` seconds more in each stamp.

        Both stop short of what the settings would refuse.
        """
        settings, machine = self.settings, self.settings.equations
        if not self.peak_given:
            shortest = max(4 * settings.jitter, 1 / (settings.clock or math.inf)) * 1.001
            fastest = machine.amplitude(shortest) if shortest > machine.reset_time else math.inf
            slowest = machine.amplitude(0.9 * min(MAX_INTERVAL * settings.nyquist_interval, machine.time_out))
            most = rounded(0.9999 * float(machine.input_levels([fastest, slowest]).min()), -1)
            settings = replace(settings, peak=max(min(rounded(max(level, settings.peak), 1), most), settings.peak))
        if not jitter:
            return replace(self, settings=settings)
        machines = tuple(_noisier(own, jitter) for own in self.machines)
        total = min(rounded(math.hypot(settings.jitter, jitter), 1, 2), settings.shortest_interval / 4)
        settings = replace(settings, jitter=total, threshold_noise=_noisier(machine, jitter).threshold_noise)
        return replace(self, machines=machines, settings=settings)


def _noisier(machine: Machine, jitter: float) -> Machine:
    """With a residual that is like so many seconds of jitter more."""
    factor, most = _AS_THRESHOLD_NOISE
    share = rounded(min(factor * jitter / machine.mean_interval, most), 1, 2) if machine.alternating else 0.0
    return replace(
        machine, time_noise=math.hypot(machine.time_noise, jitter), threshold_noise=max(machine.threshold_noise, share)
    )


def for_machine(name: str, value: Any, index: int, count: int) -> Any:
    """One machine's share of a setting that is a value for all, or a list."""
    if not isinstance(value, list | tuple | np.ndarray):
        return value
    if len(value) not in (1, count):
        lists, fix = ("lists", str(count)) if count > 1 else ("list", "decode the machines jointly")
        raise SettingsError(f"{name} has {len(value)} values for {count} {lists} of events; give one, or {fix}")
    return value[index % len(value)]


def _least_peak(given: dict[str, Any]) -> float:
    return rounded(2 * positive("bias", given["bias"]) / MAX_BIAS, 1)


def on_its_own(given: dict[str, Any]) -> EncoderSettings:
    """One machine's settings, for a band so narrow that it could serve it alone, and for the least peak."""
    own = {name: value for name, value in given.items() if name not in _OF_ALL}
    interval = replace(Machine.of(check_each(own)), decay=0.0).mean_interval  # with a leak, it might never fire
    return EncoderSettings(1 / interval, 1 / interval / 16, _least_peak(given), **own)
