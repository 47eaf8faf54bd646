"""Zero-delay FIR filters on streams, and their design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._core.band import kaiser_attenuation, kaiser_reach
from temquant._core.buffers import Fifo, Floats, aligned_zeros
from temquant._dsp.extrapolation import context, continuation
from temquant._dsp.jit import helper, kernel
from temquant._dsp.simd import LANES, WIDE, at, fma, load, opaque, shuffle, splat, store, totals

_EQUALIZER_REACH = (8, 1)
"""Outputs by which an equalizer lengthens a filter: to 160 dB, and where the delay is short."""
_BLOCK = 8 * LANES
"""Outputs that a convolution holds in registers."""


@dataclass(frozen=True, eq=False)
class Taps:
    """A filter as `up` rows of taps, padded to whole vectors, each centred on tap `half`."""

    rows: Floats
    half: int
    up: int
    down: int
    band: float
    """The highest input frequency that passes unchanged, over half the input rate."""


def _kaiser_beta(attenuation: float) -> float:
    """The window's shape for an attenuation in dB (Kaiser, 1974)."""
    excess = max(attenuation - 21, 0)
    return 0.1102 * (attenuation - 8.7) if attenuation > 50 else 0.5842 * excess**0.4 + 0.07886 * excess


def lowpass(
    passband: float,
    stopband: float,
    attenuation: float,
    *,
    up: int = 1,
    down: int = 1,
    equalizer: Callable[[Floats], Floats] | None = None,
    most: int | None = None,
) -> Taps:
    """A Kaiser low-pass. Edges are fractions of half the input rate; `attenuation` is in dB.

    `equalizer` gives a gain to apply on top, from radians per output sample. If the filter may look only `most`
    input samples ahead, it gives up attenuation.
    """
    width = (stopband - passband) / up
    reach, spread = int(kaiser_reach(attenuation, width)) + 2, 0 if equalizer is None else _EQUALIZER_REACH[0]
    if most is not None and reach + spread > most * up:
        spread = min(spread, _EQUALIZER_REACH[1])
        reach = min(reach, most * up - spread)
        attenuation = min(attenuation, kaiser_attenuation(reach, width))
    cutoff = (passband + stopband) / 2 / up
    taps = cutoff * np.sinc(cutoff * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, _kaiser_beta(attenuation))
    if equalizer is not None:
        reach += spread
        size = 4 << reach.bit_length()
        spectrum = np.fft.rfft(np.pad(taps, spread), size)
        omega = np.linspace(0, np.pi, len(spectrum))
        spectrum *= equalizer(np.minimum(omega, np.pi * stopband / up))
        taps = np.fft.irfft(spectrum)[: 2 * reach + 1]
    half = -(-reach // up)
    length = -(-(2 * half + 1) // LANES) * LANES
    rows = aligned_zeros(up * length)
    padded = np.pad(taps, (half * up - reach + up, length * up))
    for phase in range(up):
        row = padded[up - phase :: up][:length]
        rows[phase * length : (phase + 1) * length] = row / row.sum()
    return Taps(rows, half, up, down, passband)


def window_filter(passband: float, stopband: float, attenuation: float, down: int) -> Taps:
    """The shortest decimator that is shut from `stopband` on: a Kaiser window itself. Its passband droops."""
    # The window's side lobes are sinh(beta) / (0.217 beta) down, and begin at beta / reach radians.
    beta = attenuation / 8.686
    for _ in range(3):
        beta = (attenuation / 8.686) + np.log(0.434 * beta)
    reach = int(np.hypot(beta, np.pi) / (np.pi * stopband)) + 1
    rows = aligned_zeros(-(-(2 * reach + 1) // LANES) * LANES)
    rows[: 2 * reach + 1] = np.kaiser(2 * reach + 1, beta)
    rows /= rows.sum()
    return Taps(rows, reach, 1, down, passband)


def gain(taps: Taps, omega: Floats) -> Floats:
    """A decimator's gain at `omega`, in radians per input sample."""
    return np.cos(np.outer(omega, np.arange(len(taps.rows)) - taps.half)) @ taps.rows


def unfiltered(band: float) -> Taps:
    """No filter: a stage with these taps only continues the signal past its ends."""
    return Taps(np.ones(1), 0, 1, 1, band)


@kernel("f8[] f8[] i8 f8[w]")
def _decimate(samples: Floats, taps: Floats, down: int, out: Floats) -> None:
    for m in range(0, len(out), LANES):  # eight outputs share each load of the taps
        a = b = c = d = e = f = g = h = splat(0.0)
        for j in range(0, len(taps), LANES):
            weights, first = load(taps, j), m * down + j
            a, b = fma(weights, load(samples, first), a), fma(weights, load(samples, first + down), b)
            c, d = fma(weights, load(samples, first + 2 * down), c), fma(weights, load(samples, first + 3 * down), d)
            e, f = fma(weights, load(samples, first + 4 * down), e), fma(weights, load(samples, first + 5 * down), f)
            g, h = fma(weights, load(samples, first + 6 * down), g), fma(weights, load(samples, first + 7 * down), h)
        store(out, m, totals((a, b, c, d, e, f, g, h)))


@helper
def _seven(values: Floats, first: int) -> Any:
    a, b, c = load(values, first), load(values, first + LANES), load(values, first + 2 * LANES)
    d, e, f = load(values, first + 3 * LANES), load(values, first + 4 * LANES), load(values, first + 5 * LANES)
    return a, b, c, d, e, f, load(values, first + 6 * LANES)


@helper
def _fold_wide(samples: Floats, first: int, mirror: Floats, last: int, taps: Floats, out: Floats, place: int) -> None:
    """out[place + m] = the sum of taps[k] (samples[first + m + k] + mirror[last + m - k]), for m below `_BLOCK`.

    Taking the taps eight apart lets each load of samples serve all eight vectors of outputs.
    """
    a = b = c = d = e = f = g = h = splat(0.0)
    for j in range(min(LANES, len(taps))):
        s0, s1, s2, s3, s4, s5, s6 = _seven(samples, first + j)
        r1, r2, r3, r4, r5, r6, r7 = _seven(mirror, last - j + LANES)
        k = j
        while k < len(taps):
            tap, s7, r0 = splat(at(taps, k)), load(samples, first + k + 7 * LANES), load(mirror, last - k)
            a, b, c, d = fma(tap, s0 + r0, a), fma(tap, s1 + r1, b), fma(tap, s2 + r2, c), fma(tap, s3 + r3, d)
            e, f, g, h = fma(tap, s4 + r4, e), fma(tap, s5 + r5, f), fma(tap, s6 + r6, g), fma(tap, s7 + r7, h)
            s0, s1, s2, s3, s4, s5, s6 = s1, s2, s3, s4, s5, s6, s7
            r1, r2, r3, r4, r5, r6, r7 = r0, r1, r2, r3, r4, r5, r6
            k = opaque(k + LANES)  # unrolled, the loop would run out of registers
    sums = a, b, c, d, e, f, g, h
    for i in range(8):
        store(out, place + i * LANES, sums[i])


@helper
def _fold_narrow(samples: Floats, first: int, mirror: Floats, last: int, taps: Floats, out: Floats, place: int) -> None:
    """The same sums, two vectors at a time."""
    for m in range(0, _BLOCK, 2 * LANES):
        a = b = splat(0.0)
        for j in range(min(LANES, len(taps))):
            k, s0, r1 = j, load(samples, first + m + j), load(mirror, last + m - j + LANES)
            while k < len(taps):
                tap, s1, r0 = splat(at(taps, k)), load(samples, first + m + k + LANES), load(mirror, last + m - k)
                a, b = fma(tap, s0 + r0, a), fma(tap, s1 + r1, b)
                k, s0, r1 = opaque(k + LANES), s1, r0
        store(out, place + m, a)
        store(out, place + m + LANES, b)


_fold = _fold_wide if WIDE else _fold_narrow


@helper
def _fold_rows(samples: Floats, taps: Floats, half: int, up: int, phases: Floats, zeros: Floats, out: Floats) -> None:
    length, count = len(taps) // up, len(out) // up
    for m in range(0, count, _BLOCK):
        for phase in range(up):
            skip, folded = int(phase > 0), 2 * phase % up == 0
            row = taps[phase * length + skip : phase * length + (half if folded else 2 * half) + 1]
            mirror, last = (samples, m + 2 * half) if folded else (zeros, length)
            _fold(samples, m + skip, mirror, last, row, phases if up > 1 else out, phase * _BLOCK if up > 1 else m)
        for n in range(0, _BLOCK if up == 2 else 0, LANES):
            even, odd = load(phases, n), load(phases, _BLOCK + n)
            store(out, 2 * (m + n), shuffle(even, odd, "08192a3b"))
            store(out, 2 * (m + n) + LANES, shuffle(even, odd, "4c5d6e7f"))
        for n in range(up * min(_BLOCK, count - m) if up > 2 else 0):
            out[up * m + n] = phases[n % up * _BLOCK + n // up]


@kernel("f8[] f8[] i8 i8 f8[w]")
def _convolve(samples: Floats, rows: Floats, half: int, up: int, out: Floats) -> None:
    """Filter with each of `up` rows, and interleave the results.

    Row 0 is symmetric about tap `half`, and the middle row half a tap later. Their samples are added in pairs first,
    which halves the products. Any other row pairs its samples with zeros.
    """
    taps = rows.copy()
    taps[half] /= 2
    _fold_rows(samples, taps, half, up, np.empty(up * _BLOCK), np.zeros(len(rows) // up + _BLOCK), out)


class Fir:
    """Filters what the caller puts in `input` into `output`.

    Output m lies at input time m * down / up. The output starts `lead` values before time 0. The signal is
    continued backwards from its first samples: as many as serve, or `patience`, or as the taps need anyway.
    """

    def __init__(self, taps: Taps, output: Fifo, lead: int = 0, *, patience: float = np.inf) -> None:
        assert lead % taps.up == 0
        self.input = Fifo()
        self._taps, self._output, self._lead = taps, output, lead
        self._context = context(taps.band)
        self._opening = int(min(self._context, max(patience, taps.half)))
        self._used: int | None = None  # input that is kept only to continue from; None before the start

    @property
    def started(self) -> bool:
        return self._used is not None

    def run(self) -> None:
        """Filter as much as the input allows."""
        if self.started or len(self.input) >= self._opening:
            self._filter()

    def flush(self, tail: int) -> None:
        """Filter up to the last input, and `tail` outputs past it."""
        taps = self._taps
        beyond = taps.half + taps.down - 1 + -(-tail * taps.down // taps.up)
        ending = continuation(self.input.values[-self._context :], beyond, taps.band)
        self._filter()
        self.input.append(ending)
        self._filter()

    def _filter(self) -> None:
        taps = self._taps
        if self._used is None:
            before = taps.half + self._lead * taps.down // taps.up
            self.input.prepend(continuation(self.input.values[: self._opening][::-1], before, taps.band)[::-1])
            self._used = 0
        samples = self.input.values[self._used :]
        count = max(0, (len(samples) - 2 * taps.half - 1) // taps.down + 1)
        if not taps.half:
            self._output.append(samples)
        elif count and taps.down > 1:
            _decimate(samples, taps.rows, taps.down, self._output.grow(count))
        elif count:
            _convolve(samples, taps.rows, taps.half, taps.up, self._output.grow(count * taps.up))
        spent = max(0, min(self._used + count * taps.down, len(self.input) - self._context))
        self.input.drop(spent)
        self._used += count * taps.down - spent
