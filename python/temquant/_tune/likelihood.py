"""The likelihood of a circuit's firing times, given the signal that fired them.

With the signal known, each interval is one equation of the machine. Two intervals share an event and so its jitter,
which makes the equations' errors a moving average; they are whitened first, or the fit would be worse and its
uncertainties wrong.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from temquant._core.buffers import Array, Floats
from temquant._machines.equations import Machine
from temquant._tune.stimulus import NODES, WEIGHTS, Stimulus

NAMES = ("bias", "charge", "offset", "square", "cube", "decay", "reset_time")
"""The circuit's parameters, which the stimulus's follow. The offset counts from the nominal one."""
BIAS, CHARGE, OFFSET, SQUARE, CUBE, DECAY, RESET = range(len(NAMES))
OWN = slice(len(NAMES), None)
_MIXES = (0.0, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0)
"""The shares of an interval's variance that threshold noise may have. Jitter has the rest."""
_WHITE = 1e-3
"""A share of white error that is always allowed. Pure jitter would tie all events together, and let terms of second
order add up along the list until they decide the leak."""
_EVIDENCE = 9.0
"""The fall in -2 log likelihood that a mix must bring over one kind of noise alone."""
_DIFFERENCE = 1e-4
"""Steps, to either side, over which a derivative is taken."""

Residuals = Callable[[Floats], Floats]


class Whitening(NamedTuple):
    """Makes the errors of the `used` intervals independent, where threshold noise has the share `mix` of them."""

    used: Array
    mix: float
    factor: Floats
    """Cholesky's, of their covariance."""
    scale: float
    """Turns them into seconds. Without it the fit would favour a strong leak, which shrinks them whatever the times."""
    size: float
    """The mean square of their slopes."""

    def __call__(self, errors: Floats) -> Floats:
        """Residuals whose least squares are the greatest likelihood. `errors` may have several columns."""
        return self.scale * scipy.linalg.solve_banded((1, 0), self.factor, (errors.T * self.used).T)


class IntervalEquations:
    """One equation for each interval, in the parameters x. `signs` is z; `offset` is the nominal one."""

    def __init__(
        self, times: Floats, signs: Floats, nominal: Machine, offset: float, stimulus: Stimulus, own: Floats
    ) -> None:
        times, dead_time = times - nominal.tick / 2, 0.0
        if nominal.tick:  # whole ticks are known, and not fitted
            dead_time, nominal = nominal.reset_time, replace(nominal, reset_time=0.0, lacks=("reset_time",))
        self.begins, self.ends, self.signs = times[:-1] + dead_time, times[1:], signs
        self.nominal, self.stimulus, self._offset = nominal, stimulus, offset
        self.start = np.r_[[0.0 if name == "offset" else getattr(nominal, name) for name in NAMES], own]
        self.interval = float(np.median(self.ends - self.begins))
        peak = np.abs(stimulus.value(own, times) - offset).max()
        circuit = nominal.bias, nominal.charge, peak, 1 / peak, 1 / peak**2, 1 / self.interval, self.interval
        self.steps = np.r_[circuit, stimulus.steps]
        """For each parameter, a change that moves the errors by about a charge."""
        # Most parameters leave the stimulus where it is, and to evaluate it is most of the work.
        self._gathered = lru_cache(1)(self._gather)
        self._inside = lru_cache(1)(self._at_nodes)
        self._edges = lru_cache(1)(self._at_edges)

    def _gather(self, decay: float, reset_time: float, *own: float) -> Floats:
        return self.stimulus.gathered(np.array(own), self.begins + reset_time, self.ends, decay)

    def _at_nodes(self, reset_time: float, *own: float) -> tuple[Floats, Floats]:
        ages = np.outer(self.ends - self.begins - reset_time, (1 - NODES) / 2)
        return ages, self.stimulus.value(np.array(own), self.ends[:, None] - ages)

    def _at_edges(self, reset_time: float, *own: float) -> Floats:
        return np.array([self.stimulus.value(np.array(own), t) for t in (self.begins + reset_time, self.ends)])

    def machine(self, x: Floats) -> Machine:
        bias, charge, _, square, cube, decay, reset_time = x[: len(NAMES)].tolist()
        return replace(
            self.nominal, bias=bias, charge=charge, square=square, cube=cube, decay=decay, reset_time=reset_time
        )

    def offset(self, x: Floats) -> float:
        return self._offset + float(x[OFFSET])

    def errors(self, x: Floats) -> Floats:
        """What each interval gathered beyond the charge. The linear part is exact, and the distortion by quadrature."""
        machine, lengths = self.machine(x), self.ends - self.begins
        seconds = machine.integrating(lengths)
        gathered = self._gathered(x[DECAY], x[RESET], *x[OWN]) - self.offset(x) * seconds
        if machine.square or machine.cube:
            ages, values = self._inside(x[RESET], *x[OWN])
            u = values - self.offset(x)
            distortion = (machine.shaped(u) - u) * np.exp(-machine.decay * ages)
            gathered += distortion @ WEIGHTS * (lengths - machine.reset_time) / 2
        return self.signs * gathered + machine.bias * seconds - machine.charge

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Of `errors`, by the time of each interval's start and end."""
        machine = self.machine(x)
        first, last = self.signs * machine.shaped(self._edges(x[RESET], *x[OWN]) - self.offset(x)) + machine.bias
        kept = np.exp(-machine.decay * (self.ends - self.begins - machine.reset_time))
        by_start = 0 * first if machine.tick else -kept * first  # a gated machine starts on time
        return by_start, last - machine.decay * machine.charge

    def whitening(self, used: Array, mix: float, x: Floats) -> Whitening:
        starts, ends = self.slopes(x)
        size, shared = np.mean((starts**2 + ends**2)[used]), np.r_[used[1:] & used[:-1], False]
        band = (1 - mix) / size * np.array([starts**2 + ends**2, np.r_[ends[:-1] * starts[1:], 0] * shared])
        band += mix * np.array([np.ones(len(ends)), 0.5 * self.nominal.alternating * shared])
        band[0] = np.where(used, band[0] * (1 + _WHITE), 1)
        factor = scipy.linalg.cholesky_banded(band, lower=True)
        scale = np.exp(np.mean(np.log(factor[0] / np.maximum(ends, 1e-3 * size**0.5))[used]))
        return Whitening(used, mix, factor, scale, size)

    def best_whitening(self, used: Array, errors: Floats, x: Floats) -> Whitening:
        """With the mix of jitter and threshold noise under which `errors` are most likely."""

        def cost(whiten: Whitening) -> float:
            return math.log(np.sum(whiten(errors) ** 2) + 1e-300) * used.sum() + _EVIDENCE * (0 < whiten.mix < 1)

        return min((self.whitening(used, mix, x) for mix in _MIXES), key=cost)

    def weighted(self, weights: Floats, x: Floats) -> Floats:
        return self.errors(x) * weights

    def whitened(self, used: Array, mix: float, x: Floats) -> Floats:
        return self.whitening(used, mix, x)(self.errors(x))

    def jacobian(self, residuals: Residuals, x: Floats, free: Array) -> Floats:
        """By each free parameter, counted in its steps."""
        changes = _DIFFERENCE * np.diag(self.steps)[free]
        return np.stack([residuals(x + change) - residuals(x - change) for change in changes], axis=1) / 2 / _DIFFERENCE

    def solve(self, residuals: Residuals, x: Floats, free: Array) -> Floats:
        """Least squares, by Gauss-Newton steps."""
        errors = residuals(x)
        for _ in range(30):
            step, before = np.zeros(len(x)), errors @ errors
            step[free] = pseudoinverse(self.jacobian(residuals, x, free)) @ errors
            step /= max(1, 2 * np.abs(step).max())
            for halved in range(12):
                trial = x - step * self.steps / 2**halved
                if (new := residuals(trial)) @ new < before:
                    x, errors = trial, new
                    break
            if before - errors @ errors < max(0.01 * before / len(errors), (1e-12 * self.interval) ** 2):
                break
        return x


def pseudoinverse(columns: Floats) -> Floats:
    """Whatever the sizes of the columns."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.pinv(columns / sizes, 1e-13) / sizes[:, None]
