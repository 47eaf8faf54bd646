"""Fits a machine to the events that a known signal fired.

With the signal known, each interval is one equation of the machine in the bias, the charge, the decay and the reset
time. Gauss-Newton steps solve them. Two intervals share an event and so its jitter, which makes the equations' errors
a moving average; they are whitened first, or the fit would be worse and its uncertainties wrong.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy  # its parts load on first use

from temquant._core.buffers import Array, Floats
from temquant._decode import CheckedEvents, Ensemble
from temquant._machines.equations import Machine
from temquant._tune.stimulus import LEAST_INTERVALS, Stimulus
from temquant.errors import SettingsError

NAMES = ("bias", "charge", "decay", "reset_time")
_DECAY, _RESET = 2, 3
_SIGNIFICANT = 3.0
"""Standard errors by which a leak or a reset time must differ from none."""
_OUTLIER = 6.0
"""Standard errors beyond which an interval is left out."""
_MIXES = (0.0, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0)
"""The shares of an interval's variance that threshold noise may have. Jitter has the rest."""
_WHITE = 1e-3
"""A share of white error that is always allowed. Pure jitter would tie all events together, and let terms of second
order add up along the list until they decide the leak."""
_EVIDENCE = 9.0
"""The fall in -2 log likelihood that a mix must bring over one kind of noise alone."""
_LEAST_ERROR = 1e-7
"""Charges. Below it, what is left is rounding and interpolation, and has no law."""


@dataclass(frozen=True)
class Calibration:
    machine: Machine
    """Its `time_noise` and `threshold_noise` are measured too."""
    errors: dict[str, float]
    """The standard error of each of `NAMES`. For one that was found to be absent, it is that of the fit with it."""
    stimulus: Floats
    """The stimulus's own parameters."""
    times: Floats
    """Where each interval ends."""
    amplitudes: Floats
    """The stimulus there."""
    residuals: Floats
    """Seconds by which each interval is longer than the fitted machine would fire it."""
    nominal_residuals: Floats
    used: Array
    """Whether the interval took part."""
    outliers: int
    inverted: bool
    """An ASDM's events follow the stimulus upside down."""


class _Problem:
    """Parameters are those of `NAMES`, and then the stimulus's."""

    def __init__(self, times: Floats, signs: Floats, nominal: Machine, stimulus: Stimulus, offset: float) -> None:
        self.begins, self.ends, self.signs = times[:-1], times[1:], signs
        self.nominal, self.stimulus, self._offset = nominal, stimulus, offset
        mean = float(np.median(self.ends - self.begins))
        self.steps = np.r_[nominal.bias, nominal.charge, 1 / mean, mean, stimulus.steps]

    def machine(self, x: Floats) -> Machine:
        return replace(self.nominal, **dict(zip(NAMES, x.tolist(), strict=False)))

    def errors(self, x: Floats) -> Floats:
        """What each interval gathered beyond the charge."""
        machine = self.machine(x)
        gathered = self.stimulus.gathered(x[4:], self.begins + machine.reset_time, self.ends, machine.decay)
        seconds = machine.integrating(self.ends - self.begins)
        return self.signs * (gathered - self._offset * seconds) + machine.bias * seconds - machine.charge

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Of `errors`, by the time of each interval's start and end."""
        machine = self.machine(x)
        first, last = (
            self.stimulus.value(x[4:], t) - self._offset for t in (self.begins + machine.reset_time, self.ends)
        )
        kept = np.exp(-machine.decay * (self.ends - self.begins - machine.reset_time))
        return -kept * (
            self.signs * first + machine.bias
        ), self.signs * last + machine.bias - machine.decay * machine.charge

    def weighted(self, weights: Floats, x: Floats) -> Floats:
        return self.errors(x) * weights

    def _whitened(self, used: Array, mix: float, x: Floats) -> tuple[Floats, float, float]:
        """The errors made independent, the factor that turns them into seconds, and the mean square of the slopes."""
        starts, ends = self.slopes(x)
        size, shared = np.mean((starts**2 + ends**2)[used]), np.r_[used[1:] & used[:-1], False]
        band = (1 - mix) / size * np.array([starts**2 + ends**2, np.r_[ends[:-1] * starts[1:], 0] * shared])
        band += mix * np.array([np.ones(len(ends)), 0.5 * self.nominal.alternating * shared])
        band[0] = np.where(used, band[0] * (1 + _WHITE), 1)
        factor = scipy.linalg.cholesky_banded(band, lower=True)
        scale = np.exp(np.mean(np.log(factor[0] / np.maximum(ends, 1e-3 * size**0.5))[used]))
        return scipy.linalg.solve_banded((1, 0), factor, self.errors(x) * used), scale, size

    def likely(self, used: Array, mix: float, x: Floats) -> Floats:
        """Residuals whose least squares are the greatest likelihood of the times, where threshold noise has that share.

        The errors alone would favour a strong leak, which shrinks them whatever the times are.
        """
        errors, scale, _ = self._whitened(used, mix, x)
        return errors * scale

    def best_mix(self, used: Array, x: Floats) -> float:
        costs = [np.log(np.sum(self.likely(used, mix, x) ** 2) + 1e-300) * used.sum() for mix in _MIXES]
        costs = [cost + _EVIDENCE * (0 < mix < 1) for cost, mix in zip(costs, _MIXES, strict=True)]
        return _MIXES[int(np.argmin(costs))]

    def noisy_machine(self, used: Array, mix: float, x: Floats) -> Machine:
        errors, _, size = self._whitened(used, mix, x)
        variance = errors @ errors / used.sum()
        share = math.sqrt(variance * mix * (1 + self.nominal.alternating)) / x[1]
        return replace(self.machine(x), time_noise=math.sqrt(variance * (1 - mix) / size), threshold_noise=share)

    def solve(self, residuals: Callable[[Floats], Floats], x: Floats, free: Array) -> tuple[Floats, Floats]:
        """Least squares. Returns the parameters, and their standard errors if each residual had one of 1."""
        errors, deviations = residuals(x), np.zeros(len(x))
        for _ in range(30):
            changes = 1e-4 * np.diag(self.steps)[free]
            jacobian = np.stack([residuals(x + change) - residuals(x - change) for change in changes], axis=1) / 2e-4
            sizes = np.linalg.norm(jacobian, axis=0) + 1e-300
            inverse = np.linalg.pinv(jacobian / sizes, 1e-13) / sizes[:, None]
            step, before = np.zeros(len(x)), errors @ errors
            step[free], deviations[free] = inverse @ errors, np.linalg.norm(inverse, axis=1)
            step /= max(1, 2 * np.abs(step).max())
            for halved in range(12):
                trial = x - step * self.steps / 2**halved
                if (new := residuals(trial)) @ new < before:
                    x, errors = trial, new
                    break
            if before - errors @ errors < max(0.01 * before / len(errors), (1e-12 * self.steps[3]) ** 2):
                break
        return x, deviations * self.steps


def _spread(errors: Floats, charge: float) -> float:
    """The standard deviation, from the median: half of a Gaussian lies within 0.6745 of it."""
    return max(float(np.median(np.abs(errors))) / 0.6745, _LEAST_ERROR * charge)


def repaired(
    first: float, intervals: Floats, ensemble: Ensemble, polarity: int | None, repair: bool
) -> tuple[CheckedEvents, Floats, Array]:
    """Times from the repaired events, and which intervals between them are as they were listed.

    A missed event would flip an ASDM's sign for good. To be found it needs the machine roughly right, and two
    neighbouring intervals give that: their harmonic mean is charge / bias, whatever a slow signal's value.
    """
    machine = ensemble.machines[0]
    if machine.alternating and len(intervals) > 1:
        charge = machine.bias * float(np.median(2 / (1 / intervals[1:] + 1 / intervals[:-1])))
        ensemble = replace(ensemble, machines=(replace(machine, charge=charge),))
    checked = CheckedEvents([(first, [intervals])], ensemble, polarities=[polarity], repair=repair)
    times, gaps = (np.concatenate(part) for part in zip(*(pieces[0] for pieces in checked), strict=True))
    listed = first - checked.origin + np.r_[0, np.cumsum(intervals)]
    places = np.interp(times, listed, np.arange(len(listed)))
    whole = np.abs(places - np.rint(places)) < 1e-6
    return checked, times, whole[1:] & whole[:-1] & ~gaps[1:]


def calibrate(
    stimuli: list[Stimulus], times: Floats, sound: Array, polarity: int, nominal: Machine, offset: float
) -> Calibration:
    """Fit to firing times, with whichever stimulus suits them best.

    `sound` says for each interval whether it may be used; `polarity` is as in a `Frame`.
    """
    results, refusal = [], None
    for stimulus in stimuli:
        try:
            results.append(_calibrate(stimulus, times, sound, polarity, nominal, offset))
        except SettingsError as error:
            refusal = error
    if refusal and not results:
        raise refusal
    return min(results, key=lambda result: float(np.median(np.abs(result.residuals))))


def _calibrate(
    stimulus: Stimulus, times: Floats, sound: Array, polarity: int, nominal: Machine, offset: float
) -> Calibration:
    lengths = np.diff(times)
    signs = nominal.signs(polarity, len(lengths))
    _need(sound)
    shown = nominal.amplitude(np.maximum(lengths, nominal.interval(nominal.bias)))
    shown = signs * (shown - np.median(shown) * nominal.alternating)
    own = stimulus.locate((times[1:] - lengths / 2)[sound], shown[sound], nominal.alternating)
    inside = np.flatnonzero(stimulus.covers(own, times))
    span = slice(inside[0], inside[-1]) if len(inside) else slice(0, 0)
    _need(sound := sound[span])
    problem = _Problem(times[span.start : span.stop + 1], signs[span], nominal, stimulus, offset)
    x = start = np.r_[[getattr(nominal, name) for name in NAMES], own]
    free, weights = np.ones(len(x), bool), sound.astype(float)
    free[[_DECAY, _RESET]] = False
    for stage in range(5):  # Cauchy's weights, so that a missed event cannot pull; the faults join in once it is close
        errors = problem.errors(x)
        errors -= np.median(errors[sound])
        weights = sound / np.hypot(1, errors / (3 * _spread(errors[sound], x[1])))
        x = problem.solve(partial(problem.weighted, weights), x, free)[0]
        free[[_DECAY, _RESET]] = [stage > 0 and name not in nominal.lacks for name in ("leak", "reset_time")]
    deviations = np.zeros(len(x))
    while True:
        for _ in range(2):
            errors, (starts, ends) = problem.errors(x), problem.slopes(x)
            sizes = np.hypot(np.hypot(starts, ends), x[0])
            used = sound & (np.abs(errors / sizes) < _OUTLIER * _spread((errors / sizes)[sound], x[1] / x[0]))
            mix = problem.best_mix(used, x)
            x, unit = problem.solve(partial(problem.likely, used, mix), x, free)
        scale = math.sqrt(np.sum(problem.likely(used, mix, x) ** 2) / (used.sum() - free.sum()))
        deviations[free] = unit[free] * max(scale, _LEAST_ERROR * problem.steps[_RESET])
        absent = [
            n for n in (_DECAY, _RESET) if free[n] and x[n] < max(_SIGNIFICANT * deviations[n], 1e-5 * problem.steps[n])
        ]
        if not absent:
            break
        weakest = min(absent, key=lambda n: x[n] / deviations[n])
        x[weakest], free[weakest] = 0.0, False
    if not (x[0] > 0 and x[1] > 0):
        raise SettingsError("no machine of this kind fits these events; check the machine and the signal's amplitude")
    ends = problem.slopes(x)[1]
    return Calibration(
        problem.noisy_machine(used, mix, x),
        dict(zip(NAMES, deviations.tolist(), strict=False)),
        x[4:],
        problem.ends,
        stimulus.value(x[4:], problem.ends),
        problem.errors(x) / ends,
        problem.errors(np.r_[start[:4], x[4:]]) / ends,
        used,
        int(np.count_nonzero(sound & ~used)),
        stimulus.sign < 0,
    )


def _need(sound: Array) -> None:
    if sound.sum() < LEAST_INTERVALS:
        raise SettingsError(
            f"only {sound.sum()} intervals lie within the known signal, and a calibration needs {LEAST_INTERVALS}; "
            "record for longer"
        )
