"""A time encoding machine as equations: when it fires, and what an interval measures.

Between two events T apart, with the input f and the sign z of that interval,

    integral from reset_time to T of (z f(t) + bias) exp(-(T - t) / leak) dt = charge.

An integrate-and-fire machine has z = 1 and charge = kappa threshold. The asynchronous sigma-delta modulator
(ASDM; Lazar and Toth, 2004) swings between -threshold and +threshold: z alternates, and the charge is doubled.

The gated machine is one that a flip-flop resets. It integrates from a clock edge s, and its event is the first edge
after it fires at t. With the tick tau, and a reset time rounded up to D ticks,

    count k = floor((t - s) / tau) + 1, at most 8 M;   the next s = s + (k + D) tau,

where M is the count at rest. On average it fired half a tick before its event. So it obeys the first equation, with
half a tick more of both reset time and delay; but the error of an event does not pass into the next interval.

A circuit's input stage is late, and not quite linear. Of the signal x, the machine sees

    f = u + square u**2 + cube u**3,  where u(t) = x(t - delay) - offset.

A gain g stands for an amplifier of 1 / g before the machine: it scales bias and charge by g, square by 1 / g, and cube
by 1 / g**2.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np


class MachineKind(NamedTuple):
    """What a machine's name stands for."""

    title: str
    swing: float
    """Thresholds that the integrator crosses between two events."""
    alternating: bool = False
    """The input's sign flips at each event; the integrator turns round, and is never reset."""
    lacks: tuple[str, ...] = ()
    """The settings that it is modelled without."""
    gated: bool = False
    """It starts to integrate on an edge of its clock."""


MACHINES = {
    "if": MachineKind("Integrate-and-Fire", swing=1.0),
    "asdm": MachineKind("Asynchronous Sigma-Delta", swing=2.0, alternating=True, lacks=("leak", "reset_time")),
    "gated": MachineKind("Gated Integrate-and-Fire", swing=1.0, gated=True),
}
DEFAULT_MACHINE = "if"
GATED_MACHINE = "gated"
TIME_OUT = 8
"""The greatest count of a gated machine, over its count at rest."""


@dataclass(frozen=True)
class Machine:
    """The terms of the equation above, in the signal's unit and seconds, and the noise on them."""

    bias: float
    charge: float
    decay: float = 0.0
    """1 / leak, or 0 without a leak."""
    reset_time: float = 0.0
    alternating: bool = False
    threshold_noise: float = 0.0
    """The rms error of the threshold, as a share of it."""
    time_noise: float = 0.0
    """The rms error of a time stamp: jitter and the counter's rounding."""
    kappa: float = 1.0
    swing: float = 1.0
    lacks: tuple[str, ...] = ()
    """These two are those of its `MachineKind`."""
    delay: float = 0.0
    square: float = 0.0
    cube: float = 0.0
    own_offset: float = 0.0
    """Where several machines see one signal: its offset, less that of the first."""
    tick: float = 0.0
    """Of a gated machine's clock; 0 for any other machine."""
    jitter: float = 0.0
    """The part of `time_noise` that is no rounding."""

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Machine":
        """From checked keywords of `EncoderSettings`. A bias or a threshold that is still to be chosen counts as 1."""
        given = {name: value for name, value in settings.items() if value is not None}
        kind, kappa = MACHINES[given.get("machine", DEFAULT_MACHINE)], given.get("kappa", 1.0)
        tick = 1 / given.get("clock", math.inf) if kind.gated else 0.0
        reset_time = given.get("reset_time", 0.0)
        if tick:  # a time that was typed to four digits is not rounded up to one more tick
            reset_time = (math.ceil(reset_time / tick * (1 - 5e-4)) + 0.5) * tick
        return cls(
            bias=given.get("bias", 1.0),
            charge=kappa * given.get("threshold", 1.0) * kind.swing,
            decay=1 / given.get("leak", math.inf),
            reset_time=reset_time,
            alternating=kind.alternating,
            threshold_noise=given.get("threshold_noise", 0.0),
            time_noise=math.hypot(given.get("jitter", 0.0), 12**-0.5 / given.get("clock", math.inf)),
            kappa=kappa,
            swing=kind.swing,
            lacks=kind.lacks,
            delay=given.get("delay", 0.0) + tick / 2,
            square=given.get("square", 0.0),
            cube=given.get("cube", 0.0),
            tick=tick,
            jitter=given.get("jitter", 0.0),
        )

    @property
    def dead_ticks(self) -> int:
        """D: the ticks of each interval that a gated machine does not count. Any other counts them all."""
        return int(self.reset_time / self.tick) if self.tick else 0

    def rest_count(self, clock: float) -> int:
        """M: what a counter at `clock` Hz counts in an interval while the signal is zero."""
        return max(round(self.mean_interval * clock) - self.dead_ticks, 1)

    @property
    def time_out(self) -> float:
        """The interval after which a gated machine fires whatever it has gathered; infinite for any other."""
        return (TIME_OUT * self.rest_count(1 / self.tick) + self.dead_ticks) * self.tick if self.tick else math.inf

    def shaped(self, u: Any) -> Any:
        """f for the input u."""
        return u * (1 + u * (self.square + u * self.cube))

    @property
    def curved(self) -> bool:
        return bool(self.square or self.cube)

    @property
    def turning_point(self) -> float:
        """The least magnitude of u at which f stops rising; infinite if it never does."""
        discriminant = self.square**2 - 3 * self.cube
        return 1 / (abs(self.square) + math.sqrt(discriminant)) if self.curved and discriminant >= 0 else math.inf

    def drives(self, shares: Any, peak: float) -> Any:
        """z f for inputs that are those shares of the peak. An ASDM's are even steps over the range of both signs."""
        if self.alternating:
            return shares * max(self.shaped(peak), -self.shaped(-peak))
        return self.shaped(shares * peak)

    def input_levels(self, drives: Any) -> Any:
        """The magnitudes of the inputs at which z f has those values, with either z. None passes the turning point."""
        if not self.curved:
            return np.abs(drives)
        most = 1e6 * self.bias  # stands for infinity, within what the bisection resolves
        wanted = np.clip(np.r_[drives, np.negative(drives)] if self.alternating else drives, -most, most)
        step = np.sign(wanted) * np.minimum(4 * np.abs(wanted), self.turning_point)  # while f rises, f / u > 1/4
        u = np.zeros_like(step)
        for _ in range(50):  # bisection
            step = step / 2
            u = np.where(np.abs(self.shaped(u + step)) <= np.abs(wanted), u + step, u)
        return np.abs(u)

    def threshold_of(self, charge: float) -> float:
        """The threshold that gives a charge."""
        return charge / self.kappa / self.swing

    def threshold_for(self, interval: float, drive: float = 1.0) -> float:
        """The threshold that would fire after `interval` seconds while z f + bias is `drive`."""
        return self.threshold_of(float(self.integrating(interval)) * drive)

    def other_kinds(self) -> Iterator[tuple["Machine", str]]:
        """What a user may have meant, with words for it: the other signs, at this threshold and at this charge."""
        for name, kind in MACHINES.items():
            if kind.alternating != self.alternating and not kind.gated:
                other = replace(self, alternating=kind.alternating, swing=kind.swing, lacks=kind.lacks)
                ratio = kind.swing / self.swing
                yield replace(other, charge=ratio * self.charge), f"machine {name}"
                yield other, f"machine {name}, with {'half' if ratio > 1 else 'twice'} the threshold"

    def polarity_after(self, polarity: Any, intervals: Any) -> Any:
        """A frame's polarity, that many intervals after one of `polarity`. It is 1 where z = -1."""
        return (polarity + intervals) & 1 if self.alternating else 0

    def signs(self, polarity: int, count: int) -> Any:
        """z in each of `count` intervals, the first of which has `polarity`."""
        return np.ones(count) - 2 * self.polarity_after(polarity, np.arange(count))

    @property
    def period(self) -> int:
        """Intervals after which z repeats."""
        return 2 if self.alternating else 1

    @property
    def starts_as_after_an_event(self) -> bool:
        """If not, the time from the start to the first event is no interval, and measures nothing."""
        return bool(self.tick) or not (self.reset_time or self.alternating)

    @property
    def mean_interval(self) -> float:
        """Seconds between events while the signal is zero.

        Stored codewords count in this unit, so it must not depend on the last bit of a logarithm.
        """
        interval = self.interval(0.0)
        return float(np.float32(interval) if self.decay else interval)

    @property
    def ideal(self) -> bool:
        """Whether each event is an exact sample of the signal's integral, up to the error of its time stamp."""
        return not (self.decay or self.reset_time or self.alternating or self.threshold_noise or self.curved)

    def interval(self, amplitude: Any) -> Any:
        """Seconds between events while z f is `amplitude`; infinite where the machine never fires."""
        plain = self.charge / (self.bias + amplitude)
        if not self.decay:
            return plain + self.reset_time
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(plain * self.decay, 1)) / self.decay + self.reset_time

    def integrating(self, interval: Any) -> Any:
        """The integral of the leak's weight over an interval: the seconds that an ideal machine would have taken."""
        active = interval - self.reset_time
        return -np.expm1(-active * self.decay) / self.decay if self.decay else active

    def amplitude(self, interval: Any) -> Any:
        """The inverse of `interval`: the weighted mean of z f that it measures."""
        return self.charge / self.integrating(interval) - self.bias
