"""Fits a machine to the events that a known signal fired.

The steps are: find the stimulus in time, fit roughly in spite of outliers, choose terms and refit in turn, and split
what is left into noise and misfit.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._decode import CheckedEvents, Ensemble
from temquant._machines.equations import Machine
from temquant._tune.likelihood import BIAS, CHARGE, DECAY, NAMES, OFFSET, OWN, RESET, IntervalEquations, Whitening
from temquant._tune.misfit import split
from temquant._tune.stimulus import LEAST_INTERVALS, Stimulus
from temquant._tune.terms import (
    LEAST_ERROR,
    NEGLIGIBLE,
    SIGNIFICANT,
    TermChoice,
    choose_terms,
    free_with,
    possible_terms,
)
from temquant.errors import SettingsError

_OUTLIER = 6.0
"""Standard errors beyond which an interval is left out."""
_HARMLESS = 1e-3
"""Mean intervals of error within which it never is. Without noise, the largest errors are the misfit at the peaks."""
_MOST_CHOICES = 6
"""Of terms. Two or three settle them, unless two sets fit alike."""


@dataclass(frozen=True)
class Calibration:
    machine: Machine
    """Its `time_noise` and `threshold_noise` are measured too. Its `delay` is the nominal one."""
    offset: float
    errors: dict[str, float]
    """The standard error of each of `NAMES`. For one that was found to be absent, it is that of the fit with it."""
    confused: tuple[str, ...]
    """Two settings that the stimulus hardly tells apart, of which the first is kept; or nothing."""
    stimulus: Floats
    """The stimulus's own parameters."""
    beginning: tuple[float, float] | None
    """The time at which the events show a reference's first sample, and its standard error."""
    times: Floats
    """Where each interval ends."""
    amplitudes: Floats
    """The stimulus there."""
    residuals: Floats
    """Seconds by which each interval is longer than the fitted machine would fire it."""
    misfit: Floats
    """The part of them that is no noise."""
    nominal_residuals: Floats
    used: Array
    """Whether the interval took part."""
    outliers: int
    inverted: bool
    """An ASDM's events follow the stimulus upside down. The fit is that of the other polarity."""

    def delay(self, origin: float) -> tuple[float, float] | None:
        """The circuit's delay and its standard error, if the reference is on the events' time axis.

        `origin` is the fit's t = 0, counted from the reference's first sample. A delay that does not show is 0.
        """
        if self.beginning is None:
            return None
        delay, error, interval = origin + self.beginning[0], self.beginning[1], self.machine.mean_interval
        if abs(delay) >= interval:
            return None
        return (delay if abs(delay) > max(SIGNIFICANT * error, NEGLIGIBLE * interval) else 0.0), error


def _spread(errors: Floats, charge: float) -> float:
    """The standard deviation, from the median: half of a Gaussian lies within 0.6745 of it."""
    return max(float(np.median(np.abs(errors))) / 0.6745, LEAST_ERROR * charge)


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
    equations = IntervalEquations(
        times[span.start : span.stop + 1], stimulus.sign * signs[span], nominal, offset, stimulus, own
    )
    x, whiten, choice = _fit(equations, sound)
    if not (x[BIAS] > 0 and x[CHARGE] > 0):
        raise SettingsError("no machine of this kind fits these events; check the machine and the signal's amplitude")
    left, ends = split(equations, whiten, x), equations.slopes(x)[1]
    return Calibration(
        machine=replace(equations.machine(x), time_noise=left.time_noise, threshold_noise=left.threshold_noise),
        offset=equations.offset(x),
        errors=dict(zip(NAMES, choice.deviations.tolist(), strict=False)),
        confused=choice.confused,
        stimulus=x[OWN],
        beginning=stimulus.beginning(x[OWN], choice.deviations[OWN]),
        times=equations.ends,
        amplitudes=stimulus.value(x[OWN], equations.ends),
        residuals=equations.errors(x) / ends,
        misfit=left.misfit / ends,
        nominal_residuals=equations.errors(np.r_[equations.start[: len(NAMES)], x[OWN]]) / ends,
        used=whiten.used,
        outliers=int(np.count_nonzero(sound & ~whiten.used)),
        inverted=stimulus.sign < 0,
    )


def _fit(equations: IntervalEquations, sound: Array) -> tuple[Floats, Whitening, TermChoice]:
    """The parameters of the greatest likelihood, with the terms that earn their place."""
    x, terms = _rough_fit(equations, sound), None
    for _ in range(_MOST_CHOICES):
        whiten = _without_outliers(equations, sound, x)
        choice = choose_terms(equations, whiten.used, whiten.mix, x)
        if choice.terms == terms:
            break
        terms = choice.terms
        x = _refit(equations, sound, terms, x)
    return x, _without_outliers(equations, sound, x), choice


def _refit(equations: IntervalEquations, sound: Array, terms: frozenset[int], x: Floats) -> Floats:
    """With those terms alone, less a leak or a reset time that comes out negative."""
    free = free_with(terms, x)
    for _ in range(2):
        whiten = _without_outliers(equations, sound, x)
        x = equations.solve(partial(equations.whitened, whiten.used, whiten.mix), np.where(free, x, 0.0), free)
    negative = {n for n in (DECAY, RESET) if x[n] < 0}
    return _refit(equations, sound, terms - negative, x) if negative else x


def _rough_fit(equations: IntervalEquations, sound: Array) -> Floats:
    """With Cauchy's weights, so that a missed event cannot pull. Leak and reset time join in once it is close."""
    x, possible = equations.start, possible_terms(equations.nominal)
    for terms in [{OFFSET}] + 3 * [{OFFSET, DECAY, RESET}]:
        errors = equations.errors(x)
        errors -= np.median(errors[sound])
        weights = sound / np.hypot(1, errors / (3 * _spread(errors[sound], x[CHARGE])))
        x = equations.solve(partial(equations.weighted, weights), x, free_with(possible & terms, x))
    return x


def _without_outliers(equations: IntervalEquations, sound: Array, x: Floats) -> Whitening:
    errors = equations.errors(x)
    seconds = errors / np.hypot(np.hypot(*equations.slopes(x)), x[BIAS])
    limit = max(_OUTLIER * _spread(seconds[sound], equations.interval), _HARMLESS * equations.interval)
    return equations.best_whitening(sound & (np.abs(seconds) < limit), errors, x)


def _need(sound: Array) -> None:
    if sound.sum() < LEAST_INTERVALS:
        raise SettingsError(
            f"only {sound.sum()} intervals lie within the known signal, and a calibration needs {LEAST_INTERVALS}; "
            "record for longer"
        )
