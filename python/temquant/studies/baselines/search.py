"""The least that each converter with a clock needs for a target error.

As in the search of `encode --target-nmse`, a bandwidth and one more choice are compared on an excerpt, and the
winner's step or bits are settled on the whole.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.measures import Errors, decibels, measure_errors
from temquant._core.settings import EncoderSettings
from temquant._encode import Survey
from temquant._tune import (
    FRAME_LENGTHS,
    Bench,
    candidate_bandwidths,
    confirm,
    descend,
    fewest_bits,
    joined_excerpt,
    largest_step,
    rank,
)
from temquant.studies.baselines.coded import Coded
from temquant.studies.baselines.level_crossing import TIMERS, LevelCrossing
from temquant.studies.baselines.pcm import FINEST_STEP, MOST_BITS, Pcm

_EXCERPT = 1 << 17
"""Values that choices are compared on."""
_ROUGH, _CLOSE = 0.15, 0.05
"""dB under the target at which a step is good enough: to compare choices by, and in the end."""
_COARSEST = 4.0
"""A step, in peaks, that leaves nothing of the signal."""
_WIDER = (1.0, 1.1, 1.25, 1.5)
"""Factors on the bandwidth. With a whole number of bits, sampling a little faster can save a bit."""


class OperatingPoint(NamedTuple):
    """A converter's result. `size` is in bytes, and `bandwidth` in Hz."""

    nmse_db: float
    size: int
    events: int
    bandwidth: float
    step: float
    """In peaks, or else the number of bits."""
    errors: Errors | None = None


class _Setup(NamedTuple):
    bandwidth: float
    choice: int
    """A frame length, or a timer's ticks in a Nyquist interval."""


class _Part:
    """Samples to try converters on. Errors are over `power`, that of a real column of the whole."""

    def __init__(self, bench: Bench, settings: EncoderSettings) -> None:
        (self.columns,), self.power = bench.blocks(), bench.power
        self.pcm = lru_cache(2)(lambda bandwidth: Pcm(self.columns, replace(settings, bandwidth=bandwidth)))
        self.level_crossing = lru_cache(1)(lambda bandwidth: LevelCrossing(self.pcm(bandwidth)))
        self.floor = cache(lambda bandwidth: self.nmse_db(self.pcm(bandwidth).rounded(None).samples))

    def nmse_db(self, rebuilt: Floats) -> float:
        return decibels(float(np.mean((rebuilt - self.columns) ** 2)), self.power)


_Code = Callable[[_Part, float, int, Any], Coded]
"""Takes a bandwidth, the converter's other choice, and a step or a number of bits."""

_CONVERTERS: dict[str, tuple[_Code, Sequence[int]]] = {
    "PCM": (lambda part, band, _, bits: part.pcm(band).rounded(bits), [0]),
    "PCM FLAC": (lambda part, band, _, step: part.pcm(band).flac(step), [0]),
    "PCM Rice": (lambda part, band, _, step: part.pcm(band).rice(step), [0]),
    "PCM predictive entropy": (lambda part, band, n, step: part.pcm(band).predictive(step, n), FRAME_LENGTHS),
    "level crossing": (lambda part, band, timer, step: part.level_crossing(band).code(step, timer), TIMERS),
}
BASELINES = tuple(_CONVERTERS)


class BaselineSearch:
    """Searches `samples`, of shape (n, channels), for `target` dB.

    `settings` give the peak and the offset, and the bandwidth if that is `fixed`. `statistics` are the samples' own.
    """

    def __init__(
        self, samples: Array, statistics: Survey, settings: EncoderSettings, fixed: bool, target: float
    ) -> None:
        self._target, self._settings, self._iq = target, settings, samples.dtype.kind == "c"
        # A baseline has none of the machine's faults, and no threshold to limit its bandwidth.
        top = settings.samp_rate / 2
        ideal = EncoderSettings(settings.samp_rate, top, settings.peak, offset=settings.offset)
        whole = Bench.of(lambda: [samples], statistics, settings.offset)
        excerpt = joined_excerpt(whole, statistics.means, _EXCERPT)
        self._whole = _Part(whole, ideal)
        self._excerpt = self._whole if excerpt.values == whole.values else _Part(excerpt, ideal)
        self._bands = [settings.bandwidth]
        self._top = settings.bandwidth if fixed else top
        if not fixed:
            bands = candidate_bandwidths(statistics, settings.samp_rate, target)
            self._bands = list(dict.fromkeys([*bands, settings.bandwidth, top]))

    def _settle(self, name: str, part: _Part, band: float, choice: int, start: float, close: float) -> OperatingPoint:
        def measure(step: Any) -> OperatingPoint:
            coded = _CONVERTERS[name][0](part, band, choice, step)
            return OperatingPoint(part.nmse_db(coded.samples), coded.size, coded.events, band, step)

        if (floor := part.floor(band)) >= self._target:
            return OperatingPoint(floor, 0, 0, band, start)
        if name == "PCM":
            return fewest_bits(measure, int(start), self._target, floor, MOST_BITS)
        finest = part.level_crossing(band).finest_step if name == "level crossing" else FINEST_STEP
        limits = min(finest, _COARSEST), _COARSEST
        # Level crossing is slow to simulate where it fires often, and that close is within 2% of its bits.
        close = min(_ROUGH if name == "level crossing" else close, self._target - floor)
        return largest_step(measure, min(max(start, limits[0]), limits[1]), limits, self._target, floor, close)

    def cheapest(self, name: str) -> OperatingPoint:
        """One of `BASELINES` at its smallest. Where it cannot reach the target, at its most accurate."""
        (code, choices), bands, target = _CONVERTERS[name], self._bands, self._target
        start = math.sqrt(12 * self._whole.power * 10 ** (target / 10)) / self._settings.peak
        if name == "PCM":
            start = min(max(math.ceil(math.log2(2 / start)), 1), MOST_BITS)
            bands = list(dict.fromkeys(min(band * factor, self._top) for band in bands for factor in _WIDER))
        trial = cache(partial(self._settle, name, self._excerpt, start=start, close=_ROUGH))
        options = {"bandwidth": bands, "choice": choices}
        walked = ("bandwidth", "choice") if name == "level crossing" else ("choice",)
        band, choice = descend(_Setup, options, [*options, *options], lambda s: rank(trial(*s), target), walked)

        def attempts() -> Iterator[OperatingPoint]:
            """The excerpt may have missed what needs a wider band. That cannot help once the band suffices."""
            for wider in sorted(other for other in bands if other >= band):
                yield self._settle(name, self._whole, wider, choice, trial(band, choice).step, _CLOSE)
                if self._whole.floor(wider) < target:
                    return

        best = confirm(attempts(), target)
        if best.size:
            coded = code(self._whole, best.bandwidth, choice, best.step)
        else:
            coded = self._whole.pcm(best.bandwidth).rounded(None)
        errors = measure_errors(self._whole.columns, coded.samples, self._settings.oversampling, self._iq)
        return best._replace(errors=errors)
