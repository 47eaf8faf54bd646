"""Band-limited least squares, in linear time: from measurements to the coefficients of a signal or its integral.

With the measurements' linear forms A, their values y, their weights W and the prior's inverse covariance P,

    c = S A' W y,   S = (A' W A + P)^-1.

A' W A and P are band matrices, kept as rows that run from the diagonal rightwards. Times are in cells.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats, Ints
from temquant._decode.prior import Prior
from temquant._dsp.basis import TAPS, flat, kaiser_table
from temquant._dsp.jit import group, kernel
from temquant._dsp.simd import LANES, at, fma, load, put, splat, store, total
from temquant._machines.measurements import Terms, add_curve, add_form

CELLS = 1.5
"""For each Nyquist interval, as in the default reconstructor."""
_RIDGES = (0.0, 1e-14, 1e-12, 1e-9, 1e-3)
"""Shares to raise the diagonal by, in turn, where rounding has swamped the prior in a gap."""
KERNEL = flat(kaiser_table(CELLS))
DERIVATIVE = flat(np.diag(np.arange(1.0, TAPS), 1) @ kaiser_table(CELLS))
"""The kernel's polynomials, and their derivatives."""


@group
class _Packed(NamedTuple):
    """Form n is `values`[places[n] : places[n + 1]], on the coefficients from tops[n] on."""

    values: Floats
    places: Ints
    tops: Ints


@kernel("f8[] f8[] f8[] f8[] f8[] _Packed")
def _fill(begins: Floats, ends: Floats, decays: Floats, gains: Floats, table: Floats, out: _Packed) -> None:
    for n in range(len(begins)):
        add_form(out.values, out.tops[n] - out.places[n], table, begins[n], ends[n], decays[n], gains[n])


@kernel("f8[] f8[] f8[] f8[] Terms f8[] _Packed f8[w]")
def _bend(
    begins: Floats, ends: Floats, gains: Floats, table: Floats, terms: Terms, guess: Floats, out: _Packed, rest: Floats
) -> None:
    for n in range(len(begins)):
        top = out.tops[n] - out.places[n]
        rest[n] = add_curve(out.values, top, table, (begins[n], ends[n]), gains[n], terms, 1.0, guess)


@kernel("_Packed i4[w]")
def _columns(forms: _Packed, out: Array) -> None:
    for n in range(len(forms.tops)):
        for j in range(forms.places[n], forms.places[n + 1]):
            out[j] = forms.tops[n] + j - forms.places[n]


@kernel("_Packed f8[] i8 f8[w]")
def _gram(forms: _Packed, weights: Floats, width: int, band: Floats) -> None:
    """A' W A."""
    line = band[-width - LANES :]
    for n in range(len(weights)):
        if weights[n]:
            place, length = forms.places[n], forms.places[n + 1] - forms.places[n]
            for j in range(0, length, LANES):
                store(line, j, load(forms.values, place + j))
            store(line, length, splat(0.0))
            for i in range(length):
                row = (forms.tops[n] + i) * width
                for j in range(0, length - i, LANES):
                    store(band, row + j, fma(at(line, i) * weights[n], load(line, i + j), load(band, row + j)))


@kernel("f8[] i8 f8[w] _Packed f8[w]")
def _variances(factor: Floats, width: int, inverse: Floats, forms: _Packed, out: Floats) -> None:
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


class LinearForms:
    """A: what each of some measurements takes from `size` coefficients."""

    def __init__(self, packed: _Packed, size: int) -> None:
        from scipy.sparse import csr_matrix  # a stream never needs scipy

        columns = np.empty(packed.places[-1], np.int32)
        _columns(packed, columns)
        self.packed, self.size = packed, size
        self.matrix = csr_matrix((packed.values[:-LANES], columns, packed.places.astype(np.int32)), (len(self), size))

    def __len__(self) -> int:
        return len(self.packed.tops)

    @classmethod
    def of_integrals(cls, begins: Floats, ends: Floats, decays: Floats, gains: Floats, size: int) -> "LinearForms":
        """Of gain times the integral from begin to end of f(u) exp(-decay (end - u)) du, from f's integral."""
        tops, places = begins.astype(np.int64), np.zeros(len(begins) + 1, np.int64)
        np.cumsum(ends.astype(np.int64) - tops + TAPS, out=places[1:])
        packed = _Packed(np.zeros(places[-1] + LANES), places, tops)
        _fill(begins, ends, decays, gains, KERNEL, packed)
        return cls(packed, size)

    def bent(
        self, spans: tuple[Floats, Floats, Floats], machines: Iterable[tuple[slice, Terms]], guess: Floats
    ) -> tuple["LinearForms", Floats]:
        """Forms of integrals, with some machines' square and cube linearized about the coefficients `guess`.

        `spans` are the begins, ends and gains of all rows. Also gives the constant that each row then gathers.
        """
        packed, constants = self.packed._replace(values=self.packed.values.copy()), np.zeros(len(self))
        for rows, terms in machines:
            own = _Packed(packed.values, packed.places[rows], packed.tops[rows])
            _bend(*(column[rows] for column in spans), KERNEL, terms, guess, own, constants[rows])
        return LinearForms(packed, self.size), constants

    @classmethod
    def of_samples(cls, table: Floats, times: Floats, size: int) -> "LinearForms":
        """Of f(time): by the `KERNEL` from its own coefficients, or by the `DERIVATIVE` from its integral's."""
        tops = times.astype(np.int64)
        weights = np.vander(times - tops - 0.5, TAPS, increasing=True) @ table.reshape(TAPS, TAPS)
        return cls(_Packed(np.append(weights, np.zeros(LANES)), TAPS * np.arange(len(times) + 1), tops), size)

    def gram(self, weights: Floats, width: int) -> Floats:
        """A' W A, as a band of a `width` that holds the longest form."""
        band = np.zeros((self.size + 3) * width)
        _gram(self.packed, weights, width, band)
        return band[: self.size * width].reshape(self.size, width)


def prior_band(terms: Prior, size: int) -> Floats:
    """P, for so many coefficients and a peak of 1."""
    width = terms.width
    sums = np.concatenate([np.zeros((1, width)), np.cumsum(terms.term.reshape(width, width), axis=0)])
    band = sums[np.minimum(np.arange(1, size + 1), width)]
    band[size - width :] -= sums[:width]
    band[:width] += terms.opening.reshape(width, width)
    return band


class Covariance:
    """S, kept as the Cholesky factor of its inverse, the `band` A' W A + P."""

    def __init__(self, band: Floats) -> None:
        from scipy.linalg.lapack import dpbtrf

        for ridge in _RIDGES:
            raised = band.copy()
            raised[:, 0] *= 1 + ridge
            self._factor, failed = dpbtrf(raised.T, lower=1, overwrite_ab=1)
            if not failed:
                break

    def times(self, vectors: Floats) -> Floats:
        from scipy.linalg.lapack import dpbtrs

        return dpbtrs(self._factor, vectors, lower=1)[0]

    def variances(self, forms: LinearForms) -> Floats:
        """The diagonal of A S A'. It needs only the band of S, which follows from Takahashi's recursion."""
        width = len(self._factor)
        out, inverse = np.empty(len(forms)), np.zeros((forms.size + width + 2) * (2 * width + LANES))
        _variances(self._factor.T.ravel(), width, inverse, forms.packed, out)
        return np.maximum(out, 0)
