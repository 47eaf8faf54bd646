"""A time encoding machine as equations: when it fires, and what an interval measures.

Between two events T apart, with the input f and the sign z of that interval,

    integral from reset_time to T of (z f(u) + bias) exp(-(T - u) / leak) du = charge.

An integrate-and-fire machine has z = 1 and charge = kappa threshold. The asynchronous sigma-delta modulator
(ASDM; Lazar and Toth, 2004) swings between -threshold and +threshold: z alternates, and the charge is doubled.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Model(NamedTuple):
    """A kind of machine."""

    swing: float
    """Thresholds that the integrator crosses between two events."""
    alternating: bool
    """The input's sign flips at each event; the integrator turns round, and is never reset."""


MACHINES = {"if": Model(1.0, False), "asdm": Model(2.0, True)}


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

    @property
    def ideal(self) -> bool:
        """Whether each event is an exact sample of the signal's integral, up to the error of its time stamp."""
        return not (self.decay or self.reset_time or self.alternating or self.threshold_noise)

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
