"""The basis, prior, lag and filter that suit a machine, an accuracy and a limit on the delay."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from temquant._core.band import allowance, band_of
from temquant._core.buffers import Floats
from temquant._core.frame import TICKS, Frame
from temquant._core.settings import CACHED_SETTINGS, EncoderSettings
from temquant._core.threads import one_blas_thread
from temquant._core.validation import rounded, with_unit
from temquant._decode.denoise import DELAY as DENOISER_DELAY
from temquant._decode.prior import Prior, prior
from temquant._decode.solver import FitModel
from temquant._dsp.basis import CENTRES, TAPS, flat, kaiser_table
from temquant._dsp.fir import Taps, lowpass
from temquant._machines.measurements import Terms, terms_of
from temquant.errors import SettingsError


class _Accuracy(NamedTuple):
    cells: float
    """For each Nyquist interval. The basis's images are 60, 117 and 145 dB down."""
    attenuation: float
    """Of the output filter, in dB: about as much."""
    transition: float
    """Of that filter, in bandwidths. The noise in it costs under 1 dB."""
    widths: tuple[int, int, int]
    """Of the prior's band matrix, for many, few and very few events."""


_ACCURACIES = {
    "fast": _Accuracy(1.25, 70, 0.2, (8, 32, 64)),
    "balanced": _Accuracy(1.5, 120, 0.15, (8, 32, 64)),
    "best": _Accuracy(2.0, 145, 0.15, (32, 64, 128)),
}
_COARSE = _Accuracy(1.25, 62, 0.15, (8, 32, 64))
"""Stands in for "balanced" where the quantizer's noise lies 25 dB or more above its floor. It is a fifth quicker."""
_COARSE_LIMITS = (4, 4)
"""Bits, and events per Nyquist interval, up to which the noise of a scalar quantizer is above -35 dB."""
_MANY = 1.4
"""Events for each cell. With fewer, gaps between events open up, and the prior must be sharp enough to span them."""
_LEAST_LAG = 32
"""Cells. A later event moves the fit by less than the basis's error, if the lag is also twice the prior's width."""
_DIRECT = _Accuracy(2.0, 0, 0, (32, 32, 64))
"""Where the delay leaves no room for the output filter, a sharp prior does its work."""
_COARSE_DIRECT = _Accuracy(1.5, 0, 0, (8, 32, 64))
"""The same under a coarse quantizer, whose noise hides what a narrow prior lets by. It is ten times as quick."""
MARGIN = 16
"""Cells that the signal is continued past the first and last event."""


@dataclass(frozen=True, eq=False)
class DecoderDesign:
    model: FitModel
    prior: Prior
    terms: Terms
    taps: Taps | None
    """The output filter; without one, the output is the fit's own derivative."""
    output: Floats
    """The table that gives the output."""
    wait: float
    """Samples between a frame's last event and its end, at most."""
    cells: float
    """For each Nyquist interval."""
    shift: int
    """Ticks by which the events are later than the signal."""
    denoise: bool = False
    coarse: bool = False

    @property
    def cell(self) -> int:
        """Ticks per cell."""
        return self.model.cell

    @property
    def grid(self) -> tuple[object, ...]:
        """What must stay the same along a segment."""
        return self.model[1:], self.prior.width, self.shift

    @property
    def reach(self) -> int:
        """Ticks before the first event and after the last that a segment can give output for."""
        return (MARGIN - 1) * self.cell - abs(self.shift)

    @property
    def opening(self) -> int:
        """Cells of the fit that the filters take before they give any."""
        return 0 if self.taps is None else self.taps.half + DENOISER_DELAY * self.denoise

    @property
    def behind(self) -> float:
        """Cells by which the output trails the fit."""
        return 0.51 if self.taps is None else self.opening + TAPS // 2 + 1

    @property
    def delay(self) -> float:
        """Samples of later frames that a sample waits for."""
        return (self.model.lag + self.behind + 0.51) * self.cell / TICKS + self.wait


@lru_cache(maxsize=16)
def _output_filter(accuracy: _Accuracy) -> Taps:
    table, band = kaiser_table(accuracy.cells), 1 / accuracy.cells

    def equalizer(omega: Floats) -> Floats:
        """The fit gives the kernel's slope at cell centres; this makes it the coefficients' true derivative."""
        return 1 / (np.sinc(np.outer(omega, CENTRES) / np.pi) @ (CENTRES * table[1]))

    return lowpass(band, band * (1 + accuracy.transition), accuracy.attenuation, equalizer=equalizer)


def _design(settings: EncoderSettings, accuracy: _Accuracy, room: float | None = None) -> DecoderDesign:
    """With `room`, the samples that the fit may hold back, there is no output filter."""
    band, machine = band_of(settings), settings.equations
    cell = round(TICKS / band.occupied / accuracy.cells)
    seconds = cell / TICKS / settings.samp_rate
    events = seconds / settings.mean_interval
    width = accuracy.widths[(events < _MANY) + (events < 1)]
    if not machine.ideal:  # the band must hold both ends of an interval
        width = max(width, 16 if settings.longest_interval < 4 * seconds else 32)
    lag = max(_LEAST_LAG, 2 * width)
    table = kaiser_table(accuracy.cells)
    if room is None:
        taps, output = _output_filter(accuracy), table
    else:
        taps, output = None, np.diag(np.arange(1.0, TAPS), 1) @ table
        lag = max(1, min(lag, int(room * TICKS / cell - 1.02)))
    model = FitModel(flat(table), lag, cell, int(machine.ideal), int(taps is None))
    return DecoderDesign(
        model._replace(curved=int(machine.curved), thresholds=int(machine.alternating)),
        prior(accuracy.cells, band.transition_end, width),
        terms_of(machine, settings.mean_interval, settings.peak, seconds),
        taps,
        flat(output),
        (settings.longest_interval + abs(machine.delay)) * settings.samp_rate + 1,
        accuracy.cells,
        round(machine.delay * settings.samp_rate * TICKS),
    )


def _denoising(plain: DecoderDesign, settings: EncoderSettings) -> DecoderDesign:
    chosen, roomy = replace(plain, denoise=True), settings
    while roomy.max_delay is not None and chosen.delay - chosen.wait > allowance(roomy).decoder:
        roomy = replace(roomy, max_delay=rounded(1.01 * roomy.max_delay, 1, 2))
    if settings.max_delay is not None and roomy is not settings:
        raise SettingsError(
            f"denoise looks further ahead than the stream's max_delay of {with_unit(settings.max_delay, 's')} allows; "
            f"leave out denoise, or encode with a max_delay of {roomy.max_delay:g} seconds or more"
        )
    return chosen


def is_coarse(frame: Frame) -> bool:
    coding, (bits, events) = frame.coding, _COARSE_LIMITS
    return bool(
        coding and coding.timing != "predictive" and coding.bits <= bits and frame.settings.events_per_nyquist <= events
    )


@lru_cache(maxsize=CACHED_SETTINGS)
@one_blas_thread()
def design(settings: EncoderSettings, accuracy: str, denoise: bool = False, coarse: bool = False) -> DecoderDesign:
    """With `coarse`, the frames are known to be `is_coarse`."""
    chosen, room = _design(settings, _ACCURACIES[accuracy]), allowance(settings).decoder
    if denoise:
        return _denoising(chosen, settings)
    if coarse := coarse and accuracy == "balanced" and chosen.prior.width == TAPS:
        chosen = _design(settings, _COARSE)
    if chosen.delay - chosen.wait > room:
        chosen = _design(settings, _COARSE_DIRECT if coarse else _DIRECT, room)
    return replace(chosen, coarse=coarse)
