"""One channel's reconstruction over an unbroken sequence of frames."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from temquant._core.band import occupied_band, stop_band
from temquant._core.buffers import Array, Fifo, Floats
from temquant._core.frame import TICKS, Frame
from temquant._core.settings import EncoderSettings
from temquant._decode.prior import Prior, prior
from temquant._decode.solver import Fit
from temquant._dsp.basis import CENTRES, TAPS, evaluate, flat, kaiser_table
from temquant._dsp.fir import Fir, Taps, lowpass

# Cells per Nyquist interval; the output filter's attenuation in dB, and its transition over the bandwidth; and
# the width of the band matrix for many, few and very few events.
_ACCURACY = {
    "fast": (1.25, 70, 0.2, (8, 32, 64)),
    "balanced": (1.5, 120, 0.15, (8, 32, 64)),
    "best": (2.0, 145, 0.15, (32, 64, 128)),
}
_MARGIN = 16
"""Cells that the signal is continued past the first and last event."""
_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class Design:
    table: Floats
    prior: Prior
    taps: Taps
    by_tap: Floats
    cell: int
    """Ticks per cell."""

    @property
    def lag(self) -> int:
        """Cells of later events that the fit waits for."""
        return max(32, 2 * self.prior.width)

    @property
    def reach(self) -> int:
        """Ticks before the first event and after the last that a segment can give output for."""
        return (_MARGIN - 1) * self.cell

    @property
    def delay(self) -> float:
        """Samples of later events that a sample waits for."""
        return (self.lag + self.taps.half + 2 * TAPS) * self.cell / TICKS


@lru_cache(maxsize=16)
def _output_filter(accuracy: str) -> Taps:
    oversampling, attenuation, transition, _ = _ACCURACY[accuracy]
    table = kaiser_table(oversampling)
    band = 1 / oversampling

    def equalizer(omega: Floats) -> Floats:
        """The fit gives the kernel's slope at cell centres; this makes it the coefficients' true derivative."""
        return 1 / (np.sinc(np.outer(omega, CENTRES) / np.pi) @ (CENTRES * table[1]))

    return lowpass(band, band * (1 + transition), attenuation, equalizer=equalizer)


@lru_cache(maxsize=16)
def design(settings: EncoderSettings, accuracy: str) -> Design:
    oversampling, _, _, widths = _ACCURACY[accuracy]
    nyquist = 1 / occupied_band(settings)
    # The fewer events there are for each cell, the more falls to the prior, and the sharper it must be.
    events = nyquist / (settings.mean_interval * settings.samp_rate)
    width = widths[(events < 1.4 * oversampling) + (events < oversampling)]
    # An interpolated full-band signal ends where its occupied band does.
    stop = stop_band(settings) if nyquist >= 1 else 1.001
    table, cell = kaiser_table(oversampling), round(nyquist / oversampling * TICKS)
    return Design(flat(table), prior(oversampling, stop, width), _output_filter(accuracy), flat(table.T), cell)


@dataclass(frozen=True)
class Timeline:
    """Output sample `output` is input sample `input`, and `step` input samples lie between outputs."""

    input: int
    output: int
    step: Fraction

    def first_from(self, ticks: int) -> int:
        """The first output at or after a time."""
        return self.output - (self.input * TICKS - ticks) * self.step.denominator // (self.step.numerator * TICKS)

    def ticks(self, output: int) -> int:
        """The time of an output, rounded down."""
        return self.input * TICKS + (output - self.output) * self.step.numerator * TICKS // self.step.denominator


class Segment:
    """Takes frames that follow each other, and gives the output samples from `position` up to `ready`."""

    def __init__(self, frame: Frame, accuracy: str, timeline: Timeline, position: int) -> None:
        self.design = design(frame.settings, accuracy)
        self.timeline = timeline
        self.position = self.ready = position
        self.end = frame.anchor
        """The time of the last event."""
        self._origin = frame.anchor
        self._coefficients = Fifo()
        self._dropped = 0
        self._anchored = False
        lead = _MARGIN + TAPS // 2
        self._filter: Fir | None = Fir(self.design.taps, self._coefficients, lead, prompt=True)
        self._fit: Fit | None = Fit(self.design.table, self.design.prior, self.design.lag, self._filter.input)
        self._step = float(timeline.step * TICKS / self.design.cell)

    def add(self, frame: Frame, times: Floats, noise: Floats) -> None:
        assert self._fit and self._filter
        settings, cell = frame.settings, self.design.cell
        origin = (frame.anchor - self._origin - self._fit.cells * cell) / cell + 0.5
        cells = settings.mean_interval * settings.samp_rate * TICKS / cell
        gains = frame.gain_per_interval() if frame.gains else np.ones(1)
        if not self._anchored:
            # The first anchor is an event too. Its interval is empty, which only offsets the integral.
            times, noise, gains = (np.insert(v, 0, x) for v, x in ((times, 0), (noise, noise[0]), (gains, gains[0])))
            gains, self._anchored = gains if frame.gains else gains[:1], True
        self._fit.add(origin, cells, times, noise, gains, settings.bias, settings.peak)
        self._filter.run()
        self.end = frame.anchor + frame.span
        settled = self._dropped + len(self._coefficients) - _MARGIN - 2 * TAPS
        self.ready = max(self.ready, self.timeline.first_from(self._origin + settled * cell))

    def close(self, stop: int) -> None:
        """No frame follows; the output runs up to `stop`."""
        assert self._fit and self._filter
        self._fit.finish((self.end - self._origin) // self.design.cell + 1)
        self._filter.flush(_MARGIN + 2 * TAPS)
        self._fit = self._filter = None
        self.ready = max(self.position, stop)

    @property
    def closed(self) -> bool:
        return self._fit is None

    def read(self, out: Array) -> None:
        """Fill `out`, which has slack after it, from `position` on."""
        done = 0
        while done < len(out):
            # Positions count from fixed marks, so that their rounding does not depend on the reads.
            mark = self.position - self.position % _BLOCK
            # Coefficient j is centred on cell j - lead, and a kernel's cell starts 3 coefficients in.
            whole, rest = divmod(self.timeline.ticks(mark) - self._origin, self.design.cell)
            whole, origin = whole + _MARGIN + 1, rest / self.design.cell
            first = self.position - mark
            count = min(len(out) - done, _BLOCK - first)
            coefficients, shift = self._coefficients.values, whole - self._dropped
            piece, last = out[done : done + count], shift + int(origin + (first + count - 1) * self._step)
            if shift + int(origin + first * self._step) < 0 or last + TAPS > len(coefficients):
                raise AssertionError("output outside the fitted cells")  # the kernel checks no bounds
            evaluate(self.design.by_tap, coefficients, shift, origin, self._step, first, piece)
            done += count
            self.position += count
            used = max(0, last - 2)
            self._coefficients.drop(used)
            self._dropped += used
