"""A fit to some intervals that also says how well each agrees with all the others.

In the terms of `least_squares`, with the coefficients c of the signal's integral and the weight 1 / noise**2,

    residual r = y - A c,   leverage h[n] = A[n] S A[n]' / noise**2.

The other intervals alone would miss interval n by r[n] / (1 - h[n]), with a standard error of noise / sqrt(1 - h[n]).
A missed or a spurious event makes that one whole charge. The unit of y and of the noise is the signal's times seconds.
With a square or a cube, A and y are those of the last Gauss-Newton step.
"""

from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsbmv

from temquant._core.buffers import Array, Floats
from temquant._decode.faults.least_squares import CELLS, DERIVATIVE, Covariance, LinearForms, prior_band
from temquant._decode.faults.train import Train
from temquant._decode.gauss_newton import approach, distance
from temquant._decode.prior import prior
from temquant._dsp.basis import TAPS
from temquant._machines.equations import Machine
from temquant._machines.measurements import terms_of

MOST_LEVERAGE = 1 - 1e-4
"""The most that the rounding in S leaves meaningful."""
_LINEARIZED = 0.1
"""Of the noise: the error that linearizing may leave."""


class Assumptions(NamedTuple):
    """What a fit takes the signal and the noise to be."""

    nyquist: float
    """Seconds of a Nyquist interval."""
    stopband: float
    """Bandwidths at which the transition band ends."""
    width: int
    """Of the band matrix."""
    peak: float = 1.0
    least_noise: float = 0.0

    @property
    def cell(self) -> float:
        """Seconds from one coefficient to the next."""
        return self.nyquist / CELLS

    @property
    def longest(self) -> float:
        """Seconds of the longest interval that the band matrix holds."""
        return (self.width - TAPS - 1) * self.cell


class Regression:
    """A row for each interval of some trains, one train after the other, with all that does not depend on the noise."""

    def __init__(self, assumed: Assumptions, trains: Sequence[Train]) -> None:
        self.assumed, self.trains = assumed, trains
        counts = [max(len(train.times) - 1, 0) for train in trains]
        self.firsts = np.cumsum([0, *counts]).tolist()
        """The first row of each train, and the number of rows."""
        self.ends = np.concatenate([train.times[1:] for train in trains])
        self.used = ~np.concatenate([train.skipped[1:] for train in trains])
        self.measured = np.concatenate([train.measured() for train in trains])
        each = [(train.machine.charge, train.machine.decay, train.machine.delay) for train in trains]
        self.charges, decays, delays = np.repeat(each, counts, axis=0).T
        self._origin = min(train.times[0] - train.machine.delay for train in trains if len(train.times)) - assumed.cell
        last = max(train.times[-1] - train.machine.delay for train in trains if len(train.times))
        size = max(int(self.in_cells(last)) + 1 + TAPS, assumed.width)
        starts = np.clip(np.concatenate([train.starts() for train in trains]), self.ends - assumed.longest, self.ends)
        gains = np.concatenate([train.signs() for train in trains]) * assumed.cell
        begins, ends = self.in_cells(starts - delays), self.in_cells(self.ends - delays)
        self.forms = LinearForms.of_integrals(begins, ends, decays * assumed.cell, gains, size)
        self._linear, self._spans = (self.forms, self.measured), (begins, ends, gains)
        self.curved = [
            (
                slice(*self.firsts[which : which + 2]),
                terms_of(machine, machine.mean_interval, assumed.peak, assumed.cell),
            )
            for which, machine in enumerate(train.machine for train in trains)
            if machine.curved
        ]
        """The rows of each machine that has a square or a cube, and its terms."""
        self.prior = prior_band(prior(CELLS, assumed.stopband, assumed.width), size)
        self.prior[-1, 0] += 1  # differences leave the integral's constant open
        self.prior /= assumed.peak**2
        self.weights = self.used.astype(float)
        self.gram = self.forms.gram(self.weights, assumed.width)

    def weighted(self, weights: Floats) -> "Regression":
        """For a fit's residuals and signal; its leverages take no account of weights."""
        other = copy(self)
        other.weights, other.gram = weights, self.forms.gram(weights, self.assumed.width)
        return other

    def linearized(self, guess: Floats) -> "Regression":
        """About the signal with those coefficients."""
        other, (forms, measured) = copy(self), self._linear
        other.forms, constants = forms.bent(self._spans, self.curved, guess)
        other.measured, other.gram = measured - constants, other.forms.gram(self.weights, self.assumed.width)
        return other

    def in_cells(self, times: Floats) -> Floats:
        return (times - self._origin) / self.assumed.cell

    def with_stopband(self, stopband: float) -> "Regression":
        return Regression(self.assumed._replace(stopband=stopband), self.trains)

    def within(self, begin: float, end: float) -> Array:
        """For each row, whether it is used and ends after `begin`, and at `end` at the latest."""
        return self.used & (self.ends > begin) & (self.ends <= end)

    def train_of(self, row: int) -> int:
        return bisect_right(self.firsts, row) - 1

    def row(self, which: int, end: float) -> int:
        """Of the interval of a train that ends at that time."""
        return self.firsts[which] + self.trains[which].find(end) - 1


class Fit:
    """The solution of a regression, if each interval has an error of about `noise`."""

    def __init__(self, regression: Regression, noise: float) -> None:
        noise = max(noise, regression.assumed.least_noise)
        if regression.curved:
            regression = regression.linearized(self._guess(regression, noise))
        self._fit(regression, noise)

    def _guess(self, regression: Regression, noise: float) -> Floats:
        """Coefficients that are near enough to the solution to linearize about."""
        self._coefficients, assumed = np.zeros(regression.forms.size), regression.assumed
        gathered = assumed.peak * assumed.cell * max(terms.mean for _, terms in regression.curved)

        def step(doubt: float) -> float:
            before = self._coefficients
            self._fit(regression.linearized(before), float(np.hypot(noise, doubt * gathered)))
            return distance(self._coefficients, before) / assumed.peak

        approach(step, max(terms.bend for _, terms in regression.curved), _LINEARIZED * noise / gathered)
        return self._coefficients

    def _fit(self, regression: Regression, noise: float) -> None:
        self.regression, self.noise = regression, noise
        self._covariance = Covariance(regression.gram / self.noise**2 + regression.prior)
        self._coefficients = self._solve(regression.measured)
        self.residuals = regression.measured - regression.forms.matrix @ self._coefficients

    @classmethod
    def at_own_noise(cls, regression: Regression, guess: float, robust: bool = False) -> "Fit":
        """At the noise that its own residuals show; `robust` takes their median, which a few faults do not move."""
        for _ in range(8):
            fit = cls(regression, guess)
            guess = fit.spread(robust=robust) or fit.noise
            if fit.agrees_with(guess):
                break
        return fit

    def agrees_with(self, noise: float) -> bool:
        """Whether a noise is within 3 dB of the fit's, so that a fit at that noise would hardly differ."""
        return 0.7 < max(noise, self.regression.assumed.least_noise) / self.noise < 1.4

    def _solve(self, measured: Floats) -> Floats:
        weighted = (measured.T * (self.regression.weights / self.noise**2)).T
        return self._covariance.times(self.regression.forms.matrix.T @ weighted)

    def unexplained(self, measured: Floats) -> Floats:
        """The residuals of other measurements, a column for each set; 0 for skipped intervals."""
        return (measured - self.regression.forms.matrix @ self._solve(measured)) * self.regression.used[:, None]

    @cached_property
    def chi_squared(self) -> float:
        """What the fit minimizes: twice the negative log-likelihood, prior included, up to a constant."""
        regression, c = self.regression, self._coefficients
        of_prior = c @ dsbmv(regression.assumed.width - 1, 1.0, regression.prior.T, c, lower=1)
        return float(self.residuals**2 @ regression.weights / self.noise**2 + of_prior)

    @cached_property
    def variances(self) -> Floats:
        """Of what the fit says that each interval gathered."""
        return self._covariance.variances(self.regression.forms)

    @cached_property
    def leverages(self) -> Floats:
        """h. An interval's residual keeps 1 - h of its own error, and has that many degrees of freedom."""
        return np.where(self.regression.used, np.minimum(self.variances / self.noise**2, MOST_LEVERAGE), 1)

    @cached_property
    def standardized(self) -> Floats:
        """r / sqrt(1 - h), which noise gives the same spread in every interval; 0 for skipped intervals."""
        return self.residuals * self.regression.used / np.sqrt(1 - np.minimum(self.leverages, MOST_LEVERAGE))

    @cached_property
    def misfits(self) -> Floats:
        """By how many charges the other intervals alone would miss each: -1 for a missed event."""
        return self.residuals / np.where(self.regression.used, 1 - self.leverages, 1) / self.regression.charges

    def degrees_of_freedom(self, rows: Array | slice = slice(None)) -> float:
        return float(np.sum(1 - self.leverages[rows]))

    def spread(self, rows: Array | slice = slice(None), robust: bool = False) -> float:
        """The noise that the residuals show, or 0 if they are too few to tell."""
        shares, standardized = 1 - self.leverages[rows], self.standardized[rows]
        if not shares.sum() > 1:
            return 0.0
        if robust:  # half of a Gaussian lies within 0.6745 of its deviation
            return float(np.median(np.abs(standardized[shares > shares.mean() / 4]))) / 0.6745
        return float(np.sqrt(standardized**2 @ shares / shares.sum()))

    def seen_by(self, machine: Machine, times: Floats) -> Floats:
        """f, at some times of a machine's own."""
        return machine.shaped(self.signal(times - machine.delay) - machine.own_offset)

    def signal(self, times: Floats, measured: Floats | None = None) -> Floats:
        """At some times. Other measurements, a column for each set, give the signals that they would."""
        sampler = LinearForms.of_samples(DERIVATIVE, self.regression.in_cells(times), self.regression.forms.size)
        return sampler.matrix @ (self._coefficients if measured is None else self._solve(measured))
