"""From input samples to the coefficients of their band-limited integral."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from temquant._core.band import ATTENUATION, allowance, band_of, kaiser_attenuation
from temquant._core.buffers import HUGE, Array, Fifo, Floats
from temquant._core.settings import DIRECT_OVERSAMPLING, EncoderSettings
from temquant._core.threads import one_blas_thread
from temquant._dsp.basis import TAPS, flat, kaiser_table, response, running_sum_table
from temquant._dsp.fir import Fir, Taps, gain, lowpass, unfiltered, window_filter
from temquant._dsp.jit import by_type
from temquant._dsp.simd import LANES, at, count_less, load, magnitude, put, store

_MOST_DOWN = 16
"""In one stage; longer filters would leave the cache."""
_DECIMATOR_ATTENUATION = 165.0
"""dB at 0 Hz. The droop takes up to 20 of them at the band's edge."""
_SHORT_TAIL = 16
_SHORTEST_RUN = 32
"""Nyquist intervals. A shorter signal is continued to this, or the reconstructor has too little to go on."""
_TAIL = 6
"""Nyquist intervals that are encoded past the last sample, so that events surround it."""
_PIECE = 1 << 18
"""Samples that are clipped and go through the first filter together, and so stay in the cache."""


@dataclass(frozen=True, eq=False)
class FilterPlan:
    """The filters for one setting, and the grid of cells that they end on."""

    stages: tuple[Taps, ...]
    table: Floats
    cell: Fraction
    """Samples per cell."""
    delay: float
    """Samples that must follow a cell before the machine can run over it."""
    patience: float
    """Samples that the first filter may wait for at the start, to continue the signal backwards from."""


def _to_coefficients(table: Floats, decimator: Taps | None, omega: Floats) -> Floats:
    """A running sum overshoots the integral by 1 / sinc, and the kernel and a decimator droop."""
    droop = 1.0 if decimator is None else gain(decimator, omega / decimator.down)
    return np.sinc(omega / (2 * np.pi)) / response(table, omega) / droop


@lru_cache(maxsize=16)
@one_blas_thread()
def plan(settings: EncoderSettings) -> FilterPlan:
    """Decimate cheaply to a few cells per Nyquist interval (or interpolate up to that), then filter sharply."""
    edge, band, room = 1 / settings.oversampling, band_of(settings), allowance(settings).filter
    if settings.no_filter and settings.oversampling >= DIRECT_OVERSAMPLING:
        return FilterPlan((unfiltered(edge),), flat(running_sum_table()), Fraction(1), TAPS, room)
    # Times are held to a fraction of the interval, so short intervals need finer cells; so does a short delay.
    widest = 1 / 6 if band.short else 1 / 3 if settings.events_per_nyquist > 4 else 1 / 2
    passband, stopband = band.passband, band.stopband
    attenuation = min(ATTENUATION, kaiser_attenuation(room, stopband - passband))
    stages: list[Taps] = []
    cell, delay, drooping = 1, 0.0, None
    while band.filtered and (down := min(int(widest / edge + 1e-9), _MOST_DOWN)) > 1:
        # The last decimator may droop, since the sharp filter makes up for it. That saves most of its taps.
        if int(widest / (edge * down) + 1e-9) <= 1 and not band.short:
            stages.append(drooping := window_filter(edge, 2 / down - stopband, _DECIMATOR_ATTENUATION, down))
        else:
            stages.append(lowpass(edge, 2 / down - stopband, attenuation, down=down))
        delay += (stages[-1].half + 1) * cell
        edge, passband, stopband, cell = edge * down, passband * down, stopband * down, cell * down
    up = 1 if band.filtered and edge <= widest + 1e-9 else 4 if band.short and edge > 2 * widest else 2
    table = kaiser_table(3.0 if passband / up <= 1 / 3 + 1e-9 else 2.0)
    lead = TAPS // 2 // up  # the basis reaches this many of the filter's inputs ahead
    most = int((room - delay) / cell) - lead - 1 if band.short else None
    equalizer = partial(_to_coefficients, table, drooping)
    taps = lowpass(passband, stopband, ATTENUATION, up=up, equalizer=equalizer, most=most)
    stages.append(replace(taps, band=edge))
    delay += (taps.half + lead + 1) * cell
    return FilterPlan(tuple(stages), flat(table), Fraction(cell, up), delay, 0 if band.short else np.inf)


def early_cells(settings: EncoderSettings) -> int:
    """Cells before sample 0 that a machine with a delay sees. They come in whole inputs of the last filter."""
    filters = plan(settings)
    up = filters.stages[-1].up
    return up * math.ceil(max(settings.delay, 0) * settings.samp_rate / filters.cell / up)


def _limit(samples: Array, offset: float, peak: float, slot: int, used: int, faults: Floats, out: Floats) -> None:
    """Take the offset off and clip. `faults` counts, for each slot, samples beyond the peak and those not finite.

    The first slot has `used` samples already.
    """
    limit = peak * (1 + 1e-6) + abs(offset) * 1e-7  # a float32 sample at the peak may round to just above it
    first = 0
    for row in range(0, len(faults), 2):
        stop = min(first + slot - used, len(samples))
        whole, sound, bound = stop - (stop - first) % LANES, 0, min(limit, HUGE / 2)
        for i in range(first, whole, LANES):
            values = load(samples, i) - offset
            sound += count_less(magnitude(values), bound)
            store(out, i, values)
        for i in range(whole, stop):
            put(out, i, np.float64(at(samples, i)) - offset)
            sound += abs(at(out, i)) < bound
        for i in range(first, stop if sound < stop - first else first):
            if not abs(at(samples, i)) < HUGE:
                faults[row + 1] += 1
                put(out, i, 0.0)
            elif abs(at(out, i)) > limit:
                faults[row] += 1
                put(out, i, np.copysign(peak, at(out, i)))
        first, used = stop, 0


_limited = by_type("{}[] f8 f8 i8 i8 f8[w] f8[w]", _limit)


class Frontend:
    """Clips, filters and resamples one channel into `cells`.

    The running sum of `cells` is the coefficients of the signal's integral. Cell k is centred on sample
    (k - lead) * plan.cell and has coefficients k to k + 7. `faults` has two counts for each `slot` samples, until they
    are dropped: of the samples beyond the peak, and of those that are not finite.
    """

    def __init__(self, settings: EncoderSettings, slot: int = 1 << 60, lead: int = 0) -> None:
        self.plan = plan(settings)
        self.cells, self.faults = Fifo(), Fifo()
        *early, last = self.plan.stages
        self._per_nyquist = settings.oversampling / self.plan.cell
        self._offset, self._slot, self._samples = settings.offset, slot, 0
        self._stages = [Fir(last, self.cells, lead=TAPS // 2 + lead, patience=self.plan.patience)]
        for taps in reversed(early):
            self._stages.insert(0, Fir(taps, self._stages[0].input, patience=self.plan.patience))

    def process(self, samples: Array, peak: float, counted: bool = True) -> tuple[int, int]:
        """Take float32 or float64 samples. Returns how many were beyond the peak, and how many not finite."""
        slot, samples = self._slot, np.ascontiguousarray(samples)
        opened = self._samples // slot
        faults = np.zeros(2 * (-(-(self._samples + len(samples)) // slot) - opened))
        continued = 2 * bool(self._samples % slot)
        for first in range(0, len(samples), _PIECE):
            piece, (row, used) = samples[first : first + _PIECE], divmod(self._samples, slot)
            out = self._stages[0].input.grow(len(piece))
            _limited(piece, self._offset, peak, slot, used, faults[2 * (row - opened) :], out)
            self._samples += len(piece)
            self._stages[0].run()
        for stage in self._stages[1:]:
            stage.run()
        if not (counted and faults.any()):
            self.faults.grow(len(faults) - continued).fill(0)
            return 0, 0
        self.faults.values[len(self.faults) - continued :] += faults[:continued]
        self.faults.append(faults[continued:])
        return int(faults[::2].sum()), int(faults[1::2].sum())

    def flush(self) -> None:
        for stage, following in zip(self._stages, self._stages[1:], strict=False):
            # A short signal decimates to too few samples to continue from, so it is continued before that.
            stage.flush(0 if following.started else _SHORT_TAIL)
        lacking = min(_SHORTEST_RUN * self._per_nyquist - self._samples / self.plan.cell, 1 << 16)
        self._stages[-1].flush(TAPS + int(max(_TAIL * self._per_nyquist, lacking)))
