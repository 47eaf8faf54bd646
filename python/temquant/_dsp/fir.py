"""Zero-delay FIR filters on streams, and their design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from temquant._core.band import kaiser_attenuation, kaiser_reach
from temquant._core.buffers import SLACK, Fifo, Floats, aligned_zeros
from temquant._dsp.extrapolation import context, continuation
from temquant._dsp.jit import kernel
from temquant._dsp.simd import LANES, at, fma, load, put, splat, store, totals

_EQUALIZER_REACH = (8, 1)
"""Outputs by which an equalizer lengthens a filter: to 160 dB, and where the delay is short."""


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


@kernel("f8[] i8 f8[w]")
def _interleave(phases: Floats, up: int, out: Floats) -> None:
    """`phases` holds `up` rows of equal length, each with the outputs of one phase, and slack."""
    length = len(phases) // up
    if up == 2:  # the usual case, which vectorizes
        for n in range(len(out) // 2):
            put(out, 2 * n, at(phases, n))
            put(out, 2 * n + 1, at(phases, length + n))
    for n in range(0 if up == 2 else len(out)):
        out[n] = phases[n % up * length + n // up]


@kernel("f8[] f8[] f8[w]")
def _convolve(samples: Floats, taps: Floats, out: Floats) -> None:
    """64 outputs at a time. Taking the taps eight apart lets each load of samples serve all of them."""
    for m in range(0, len(out), 8 * LANES):
        a = b = c = d = e = f = g = h = splat(0.0)
        for j in range(LANES):
            first = m + j
            s0, s1, s2, s3 = (
                load(samples, first),
                load(samples, first + 8),
                load(samples, first + 16),
                load(samples, first + 24),
            )
            s4, s5, s6 = load(samples, first + 32), load(samples, first + 40), load(samples, first + 48)
            for k in range(j, len(taps), LANES):
                tap, s7 = splat(at(taps, k)), load(samples, m + k + 56)
                a, b, c, d = fma(tap, s0, a), fma(tap, s1, b), fma(tap, s2, c), fma(tap, s3, d)
                e, f, g, h = fma(tap, s4, e), fma(tap, s5, f), fma(tap, s6, g), fma(tap, s7, h)
                s0, s1, s2, s3, s4, s5, s6 = s1, s2, s3, s4, s5, s6, s7
        sums = a, b, c, d, e, f, g, h
        for i in range(8):
            store(out, m + i * LANES, sums[i])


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
        elif count and taps.up == 1:
            _convolve(samples, taps.rows, self._output.grow(count))
        elif count:
            phases = np.empty((taps.up, count + SLACK))
            for row, phase in zip(taps.rows.reshape(taps.up, -1), phases, strict=True):
                _convolve(samples, row, phase[:count])
            _interleave(phases.ravel(), taps.up, self._output.grow(count * taps.up))
        spent = max(0, min(self._used + count * taps.down, len(self.input) - self._context))
        self.input.drop(spent)
        self._used += count * taps.down - spent
