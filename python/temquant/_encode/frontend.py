"""From input samples to the coefficients of their band-limited integral."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from temquant._core.band import FULL_BAND, stop_band
from temquant._core.buffers import HUGE, Array, Fifo, Floats
from temquant._core.settings import DIRECT_OVERSAMPLING, EncoderSettings
from temquant._dsp.basis import TAPS, flat, kaiser_table, response, running_sum_table
from temquant._dsp.fir import Fir, Taps, lowpass, unfiltered
from temquant._dsp.jit import by_type

_ATTENUATION = 160.0
"""dB. The passband ripple is as small, which keeps firing times within 1e-6 of an interval."""
_SHORT_TAIL = 16
_SHORTEST_RUN = 32
"""Nyquist intervals. A shorter signal is continued to this, or the reconstructor has too little to go on."""
_TAIL = 6
"""Nyquist intervals that are encoded past the last sample, so that events surround it."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The filters for one setting, and the grid of cells that they end on."""

    stages: tuple[Taps, ...]
    table: Floats
    cell: Fraction
    """Samples per cell."""
    delay: float
    """Samples that the filters look ahead."""


def _to_coefficients(table: Floats, omega: Floats) -> Floats:
    """A running sum overshoots the integral by 1 / sinc, and the kernel droops."""
    return np.sinc(omega / (2 * np.pi)) / response(table, omega)


@lru_cache(maxsize=16)
def plan(settings: EncoderSettings) -> Plan:
    """Decimate cheaply to 2 to 6 cells per Nyquist interval (or interpolate up to that), then filter sharply."""
    band = 1 / settings.oversampling
    if settings.no_filter and settings.oversampling >= DIRECT_OVERSAMPLING:
        return Plan((unfiltered(band),), flat(running_sum_table()), Fraction(1), 0.0)
    # Times are held to a fraction of the interval, so short intervals need finer cells.
    widest = 1 / 3 if settings.events_per_nyquist > 4 else 1 / 2
    stop = stop_band(settings)
    filtered = not settings.no_filter and band <= FULL_BAND
    stages = []
    while filtered and (down := min(int(widest / band + 1e-9), 16)) > 1:
        stages.append(lowpass(band, 2 / down - stop * band, _ATTENUATION, down=down))
        band *= down
    up = 1 if filtered and band <= widest + 1e-9 else 2
    passband = band if filtered else min(max(band, 0.8), FULL_BAND)
    stopband = min(stop * band, 2 - band) if filtered else 2 - passband
    table = kaiser_table(3.0 if passband / up <= 1 / 3 + 1e-9 else 2.0)
    taps = lowpass(passband, stopband, _ATTENUATION, up=up, equalizer=partial(_to_coefficients, table))
    stages.append(replace(taps, band=band))
    cell, delay = Fraction(1), 0.0
    for taps in stages:
        delay += (taps.half + taps.down) * float(cell)
        cell *= Fraction(taps.down, taps.up)
    return Plan(tuple(stages), flat(table), cell, delay)


def _limit(samples: Array, peak: float, out: Floats) -> tuple[int, int]:
    limit = peak * (1 + 1e-6)  # a float32 sample at the peak may round to just above it
    beyond = invalid = 0
    for i in range(len(samples)):
        x = np.float64(samples[i])
        finite = abs(x) < HUGE
        over = abs(x) > limit
        invalid += not finite
        beyond += 1 if finite and over else 0
        out[i] = (np.copysign(peak, x) if over else x) if finite else 0.0
    return beyond, invalid


_limited = by_type("{}[] f8 f8[w]", _limit)


class Frontend:
    """Clips, filters and resamples one channel into `cells`.

    The running sum of `cells` is the coefficients of the signal's integral. Cell k is centred on sample
    k * plan.cell and has coefficients k to k + 7.
    """

    def __init__(self, settings: EncoderSettings) -> None:
        self.plan = plan(settings)
        self.cells = Fifo()
        *early, last = self.plan.stages
        self._per_nyquist = settings.oversampling / self.plan.cell
        self._samples = 0
        self._stages = [Fir(last, self.cells, lead=TAPS // 2)]
        for taps in reversed(early):
            self._stages.insert(0, Fir(taps, self._stages[0].input))

    def process(self, samples: Array, peak: float) -> tuple[int, int]:
        """Take float32 or float64 samples. Returns how many were beyond the peak, and how many not finite."""
        counts = _limited(np.ascontiguousarray(samples), peak, self._stages[0].input.grow(len(samples)))
        self._samples += len(samples)
        for stage in self._stages:
            stage.run()
        return counts

    def flush(self) -> None:
        for stage, following in zip(self._stages, self._stages[1:], strict=False):
            # A short signal decimates to too few samples to continue from, so it is continued before that.
            stage.flush(0 if following.started else _SHORT_TAIL)
        lacking = min(_SHORTEST_RUN * self._per_nyquist - self._samples / self.plan.cell, 1 << 16)
        self._stages[-1].flush(TAPS + int(max(_TAIL * self._per_nyquist, lacking)))
