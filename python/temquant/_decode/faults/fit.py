"""A fit to a window of events that also says how well each interval agrees with all the others.

With the intervals' linear forms A, what they measured y, a weight w = 1 / noise**2 and the prior P,

    c = S A' w y,   S = (A' w A + P)^-1,   residual r = y - A c,   leverage h[n] = w A[n] S A[n]'.

The other intervals alone would miss interval n by r[n] / (1 - h[n]), with a standard error of noise / sqrt(1 - h[n]).
A missed or a spurious event makes that one whole charge. Only the band of S is needed, and it follows from the
Cholesky factor by Takahashi's recursion, so each event costs the same. The unit of y is the signal's times seconds.
"""

from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import csr_matrix

from temquant._core.buffers import Array, Floats, Ints
from temquant._decode.faults.train import SKIPPED, Train
from temquant._decode.prior import prior
from temquant._dsp.basis import TAPS, flat, kaiser_table
from temquant._dsp.jit import group, kernel
from temquant._dsp.simd import LANES, at, fma, load, put, splat, store, total
from temquant._machines.measurements import add_form

CELLS = 1.5
"""For each Nyquist interval, as in the default reconstructor."""
_TABLE = flat(kaiser_table(CELLS))
_LEAST_FREEDOM = 1e-4
"""The least 1 - h that the rounding in S leaves meaningful."""
_RIDGES = (0.0, 1e-14, 1e-12, 1e-9, 1e-3)
"""Shares to raise the diagonal by, in turn, where rounding has swamped the prior in a gap."""
_STEP = 0.05
"""Cells on each side of a time, over which the signal is averaged to give its value there."""


class Space(NamedTuple):
    """What a fit assumes of the signal."""

    cell: float
    """Seconds."""
    skirt: float
    width: int
    """Of the band matrix."""
    peak: float
    least_noise: float

    @property
    def longest(self) -> float:
        """Seconds of the longest interval that the band holds."""
        return (self.width - TAPS - 1) * self.cell


@group
class _Forms(NamedTuple):
    """Form n is `values`[places[n] : places[n + 1]], on the coefficients from tops[n] on."""

    values: Floats
    places: Ints
    tops: Ints


@kernel("f8[] f8[] f8[] f8[] f8[] _Forms i4[w]")
def _fill(
    begins: Floats, ends: Floats, decays: Floats, signs: Floats, table: Floats, out: _Forms, columns: Array
) -> None:
    for n in range(len(begins)):
        top, place = out.tops[n], out.places[n]
        add_form(out.values, top - place, table, begins[n], ends[n], decays[n], signs[n])
        for j in range(place, out.places[n + 1]):
            columns[j] = top + j - place


@kernel("_Forms f8[] i8 f8[w]")
def _gram(forms: _Forms, used: Floats, width: int, band: Floats) -> None:
    """A' A, each form weighted by `used`. Each row of `band` runs from the diagonal rightwards."""
    line = band[-width - LANES :]
    for n in range(len(used)):
        if used[n]:
            place, length = forms.places[n], forms.places[n + 1] - forms.places[n]
            for j in range(0, length, LANES):
                store(line, j, load(forms.values, place + j))
            store(line, length, splat(0.0))
            for i in range(length):
                row = (forms.tops[n] + i) * width
                for j in range(0, length - i, LANES):
                    store(band, row + j, fma(at(line, i) * used[n], load(line, i + j), load(band, row + j)))


@kernel("f8[] i8 f8[w] _Forms f8[w]")
def _variances(factor: Floats, width: int, inverse: Floats, forms: _Forms, out: Floats) -> None:
    """A[n] S A[n]' for each form, where U' U = S^-1 and

        S[k, j] = (1 / U[k, k] if j == k else 0) / U[k, k] - sum over i > k of U[k, i] S[i, j] / U[k, k].

    A row of `inverse` holds S on both sides of the diagonal, which is entry `width`.
    """
    stride = 2 * width + LANES
    for k in range(len(factor) // width - 1, -1, -1):
        scale, row = 1 / at(factor, k * width), k * stride + width
        for j in range(0, width, LANES):
            even = odd = splat(0.0)
            for i in range(1, width - 1, 2):
                even = fma(at(factor, k * width + i), load(inverse, row + i * (stride - 1) + j), even)
                odd = fma(at(factor, k * width + i + 1), load(inverse, row + (i + 1) * (stride - 1) + j), odd)
            last = fma(at(factor, k * width + width - 1), load(inverse, row + (width - 1) * (stride - 1) + j), odd)
            store(inverse, row + j, (even + last) * -scale)
        diagonal = scale
        for j in range(1, width):
            diagonal -= at(factor, k * width + j) * at(inverse, row + j)
            put(inverse, row + j * (stride - 1), at(inverse, row + j))
        put(inverse, row, diagonal * scale)
    line = inverse[-width - LANES :]
    for n in range(len(out)):
        place, length = forms.places[n], forms.places[n + 1] - forms.places[n]
        for j in range(0, length, LANES):
            store(line, j, load(forms.values, place + j))
        store(line, length, splat(0.0))
        sums = splat(0.0)
        for i in range(length):
            row = (forms.tops[n] + i) * stride + width - i
            for j in range(0, length, LANES):
                sums = fma(load(line, j) * at(line, i), load(inverse, row + j), sums)
        out[n] = total(sums)


def _prior_band(space: Space, rows: int) -> Floats:
    width, terms = space.width, prior(CELLS, space.skirt, space.width)
    term = terms.term.reshape(width, width)
    sums = np.concatenate([np.zeros((1, width)), np.cumsum(term, axis=0)])
    k = np.arange(rows)
    band = sums[np.minimum(k + 1, width)] - sums[np.maximum(k - rows + width, 0)]
    band[:width] += terms.opening.reshape(width, width)
    band[-1, 0] += 1  # differences leave the integral's constant open
    return band / space.peak**2


class Window:
    """The intervals of some trains, one train after the other, and all that does not depend on the noise."""

    def __init__(self, space: Space, trains: Sequence[Train]) -> None:
        self.space, self.trains = space, trains
        counts = [max(len(train.times) - 1, 0) for train in trains]
        self.firsts = np.cumsum([0, *counts]).tolist()
        """Where each train's intervals begin."""
        self.ends = np.concatenate([train.times[1:] for train in trains])
        self.used = np.concatenate([train.marks[1:] & SKIPPED == 0 for train in trains]).astype(float)
        self.signs = np.concatenate([train.signs() for train in trains])
        self.measured = np.concatenate([train.surplus() for train in trains])
        self.charges, decays = np.repeat([(t.machine.charge, t.machine.decay) for t in trains], counts, axis=0).T
        self._origin = min(train.times[0] for train in trains if len(train.times)) - space.cell
        begins = np.concatenate([train.times[:-1] + train.machine.reset_time for train in trains])
        ends = (self.ends - self._origin) / space.cell
        begins = np.clip((begins - self._origin) / space.cell, ends - space.longest / space.cell, ends)
        last = max(train.times[-1] for train in trains if len(train.times))
        self.rows = max(int((last - self._origin) / space.cell) + 1 + TAPS, space.width)
        self.forms, self.matrix = self._forms(begins, ends, decays * space.cell, self.signs)
        self.prior = _prior_band(space, self.rows)
        self.gram = self._gram()

    def _gram(self) -> Floats:
        gram = np.zeros((self.rows + 3) * self.space.width)
        _gram(self.forms, self.used, self.space.width, gram)
        return gram[: self.prior.size].reshape(self.prior.shape)

    def weighted(self, weights: Floats) -> "Window":
        """With a weight on each interval."""
        window = copy(self)
        window.used = weights
        window.gram = window._gram()
        return window

    def _forms(self, begins: Floats, ends: Floats, decays: Floats, signs: Floats) -> tuple[_Forms, csr_matrix]:
        tops, places = begins.astype(np.int64), np.zeros(len(begins) + 1, np.int64)
        np.cumsum(ends.astype(np.int64) - tops + TAPS, out=places[1:])
        forms, columns = _Forms(np.zeros(places[-1] + LANES), places, tops), np.empty(places[-1], np.int32)
        _fill(begins, ends, decays, signs * self.space.cell, _TABLE, forms, columns)
        return forms, csr_matrix((forms.values[:-LANES], columns, places.astype(np.int32)), (len(begins), self.rows))

    def sampler(self, times: Floats) -> csr_matrix:
        """From coefficients to the signal at some times."""
        cells = (times - self._origin) / self.space.cell
        scale = np.full(len(cells), 0.5 / _STEP / self.space.cell)
        return self._forms(cells - _STEP, cells + _STEP, np.zeros(len(cells)), scale)[1]

    def train_of(self, row: int) -> int:
        return bisect_right(self.firsts, row) - 1

    def row(self, which: int, end: float) -> int:
        """Of the interval of a train that ends at that time."""
        return self.firsts[which] + self.trains[which].find(end) - 1


class Fit:
    """The fit to a window, if each interval has an error of about `noise`."""

    def __init__(self, window: Window, noise: float) -> None:
        self.window, self.noise = window, max(noise, window.space.least_noise)
        for ridge in _RIDGES:
            band = window.gram / self.noise**2 + window.prior
            band[:, 0] *= 1 + ridge
            self._factor, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                break
        self._coefficients = self._solve(window.measured)
        self.residuals = window.measured - window.matrix @ self._coefficients

    @classmethod
    def at_own_noise(cls, window: Window, guess: float, robust: bool = False) -> "Fit":
        """At the noise that its own residuals show; `robust` takes their median, which a few faults do not move."""
        for _ in range(8):
            fit = cls(window, guess)
            guess = fit.spread(robust=robust) or fit.noise
            if 0.7 < max(guess, window.space.least_noise) / fit.noise < 1.4:
                break
        return fit

    def _solve(self, measured: Floats) -> Floats:
        window = self.window
        return dpbtrs(self._factor, window.matrix.T @ (measured.T * (window.used / self.noise**2)).T, lower=1)[0]

    def unexplained(self, measured: Floats) -> Floats:
        """The residuals of other measurements, a column for each set; 0 for skipped intervals."""
        return (measured - self.window.matrix @ self._solve(measured)) * self.window.used[:, None]

    @cached_property
    def cost(self) -> float:
        """Chi squared: what the fit minimizes."""
        window, c = self.window, self._coefficients
        prior_cost = c @ dsbmv(window.space.width - 1, 1.0, window.prior.T, c, lower=1)
        return float(self.residuals**2 @ window.used / self.noise**2 + prior_cost)

    @cached_property
    def variances(self) -> Floats:
        """Of what the fit says that each interval gathered."""
        window, width = self.window, self.window.space.width
        out, inverse = np.empty(len(window.used)), np.zeros((window.rows + width + 2) * (2 * width + LANES))
        _variances(self._factor.T.ravel(), width, inverse, window.forms, out)
        return np.maximum(out, 0)

    @cached_property
    def freedom(self) -> Floats:
        """1 - h, the share of its own error that an interval's residual keeps; 0 for skipped intervals."""
        return np.maximum(1 - self.variances / self.noise**2, _LEAST_FREEDOM) * self.window.used

    @cached_property
    def scores(self) -> Floats:
        """Each residual, scaled so that noise gives all of them the same spread."""
        return self.residuals * self.window.used / np.sqrt(np.maximum(self.freedom, _LEAST_FREEDOM))

    @cached_property
    def misfits(self) -> Floats:
        """By how many charges the other intervals alone would miss each: -1 for a missed event."""
        return self.residuals / np.where(self.window.used, self.freedom, 1) / self.window.charges

    def spread(self, where: Array | slice = slice(None), robust: bool = False) -> float:
        """The noise that the residuals show, or 0 if they are too few to tell."""
        freedom = self.freedom[where]
        if not freedom.sum() > 1:
            return 0.0
        if robust:  # half of a Gaussian lies within 0.6745 of its deviation
            return float(np.median(np.abs(self.scores[where][freedom > freedom.mean() / 4]))) / 0.6745
        return float(np.sqrt(self.scores[where] ** 2 @ freedom / freedom.sum()))

    def signal(self, times: Floats) -> Floats:
        return self.window.sampler(times) @ self._coefficients

    def response(self, measured: Floats) -> Floats:
        """The signal that other measurements would give at the start of each interval."""
        starts = np.concatenate([train.times[:-1] for train in self.window.trains])
        return self.window.sampler(starts) @ self._solve(measured)

    def slopes(self, which: int, first: int, stop: int) -> tuple[Floats, Floats]:
        """How what a train's intervals `first` to `stop` have gathered grows with the time of their start and end."""
        train = self.window.trains[which].cut(first, stop + 1)
        machine, signs, signal = train.machine, train.signs(), self.signal(train.times)
        kept = np.exp(-machine.decay * np.maximum(np.diff(train.times) - machine.reset_time, 0))
        ends = signs * signal[1:] + machine.bias - machine.decay * machine.charge
        return -kept * (signs * signal[:-1] + machine.bias), ends
