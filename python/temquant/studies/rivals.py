"""The least that each converter with a clock needs for a target error.

As in the search of `encode --target-nmse`, a bandwidth and one more choice are compared on an excerpt, and the
winner's step or bits are settled on the whole.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.measures import Errors, decibels
from temquant._core.settings import EncoderSettings
from temquant._encode import Survey, real_columns
from temquant._tune import best_of, candidate_bandwidths, fewest_bits, largest_step, rank, take_excerpt, walk
from temquant.studies.baselines.coded import Coded
from temquant.studies.baselines.level_crossing import TIMERS, LevelCrossing
from temquant.studies.baselines.pcm import FINEST_STEP, MOST_BITS, Pcm
from temquant.studies.schemes import compare_columns

_EXCERPT = 1 << 17
"""Values that choices are compared on."""
_ROUGH, _CLOSE = 0.15, 0.05
"""dB under the target at which a step is good enough: to compare choices by, and in the end."""
_COARSEST = 4.0
"""A step, in peaks, that leaves nothing of the signal."""
_FRAME_LENGTHS = (16384, 4096, 65536)
"""Those that time encoding may choose from."""
_WIDER = (1.0, 1.1, 1.25, 1.5)
"""Factors on the bandwidth. With a whole number of bits, sampling a little faster can save a bit."""


class Outcome(NamedTuple):
    """A converter's result. `size` is in bytes, and `bandwidth` in Hz."""

    nmse_db: float
    size: int
    events: int
    bandwidth: float
    step: float
    """In peaks, or else the number of bits."""
    errors: Errors | None = None


class _Part:
    """Samples to try converters on. Errors are over `power`, that of a real column of the whole."""

    def __init__(self, samples: Array, settings: EncoderSettings, power: float) -> None:
        self.columns, self.power = real_columns(samples), power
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
    "PCM predictive entropy": (lambda part, band, n, step: part.pcm(band).predictive(step, n), _FRAME_LENGTHS),
    "level crossing": (lambda part, band, timer, step: part.level_crossing(band).code(step, timer), TIMERS),
}
RIVALS = tuple(_CONVERTERS)


class Rivals:
    """Searches `samples`, of shape (n, channels), for `target` dB.

    `settings` give the peak and the offset, and the bandwidth if that is `fixed`. `look` is the samples' survey.
    """

    def __init__(self, samples: Array, look: Survey, settings: EncoderSettings, fixed: bool, target: float) -> None:
        self._target, self._settings, self._iq = target, settings, samples.dtype.kind == "c"
        # A rival has none of the machine's faults, and no threshold to limit its bandwidth.
        top = settings.samp_rate / 2
        ideal = EncoderSettings(settings.samp_rate, top, settings.peak, offset=settings.offset)
        excerpt, power = take_excerpt(lambda: [samples], look, _EXCERPT, settings.offset)
        self._whole = _Part(samples, ideal, power / (1 + self._iq))
        self._excerpt = self._whole if excerpt.shape == samples.shape else _Part(excerpt, ideal, self._whole.power)
        self._bands = [settings.bandwidth]
        self._top = settings.bandwidth if fixed else top
        if not fixed:
            bands = candidate_bandwidths(look, settings.samp_rate, target)
            self._bands = list(dict.fromkeys([*bands, settings.bandwidth, top]))

    def _settle(self, name: str, part: _Part, band: float, choice: int, start: float, close: float) -> Outcome:
        def measure(step: Any) -> Outcome:
            coded = _CONVERTERS[name][0](part, band, choice, step)
            return Outcome(part.nmse_db(coded.samples), coded.size, coded.events, band, step)

        if (floor := part.floor(band)) >= self._target:
            return Outcome(floor, 0, 0, band, start)
        if name == "PCM":
            return fewest_bits(measure, int(start), self._target, floor, MOST_BITS)
        finest = part.level_crossing(band).finest_step if name == "level crossing" else FINEST_STEP
        limits = min(finest, _COARSEST), _COARSEST
        # Level crossing is slow to simulate where it fires often, and that close is within 2% of its bits.
        close = min(_ROUGH if name == "level crossing" else close, self._target - floor)
        return largest_step(measure, min(max(start, limits[0]), limits[1]), limits, self._target, floor, close)

    def cheapest(self, name: str) -> Outcome:
        """One of `RIVALS` at its smallest. Where it cannot reach the target, at its most accurate."""
        (code, choices), bands, target = _CONVERTERS[name], self._bands, self._target
        start = math.sqrt(12 * self._whole.power * 10 ** (target / 10)) / self._settings.peak
        if name == "PCM":
            start = min(max(math.ceil(math.log2(2 / start)), 1), MOST_BITS)
            bands = list(dict.fromkeys(min(band * factor, self._top) for band in bands for factor in _WIDER))
        trial = cache(partial(self._settle, name, self._excerpt, start=start, close=_ROUGH))
        band, choice = bands[0], choices[0]

        def by_band(other: float) -> tuple[int, float]:
            return rank(trial(other, choice), target)

        def by_choice(other: int) -> tuple[int, float]:
            return rank(trial(band, other), target)

        for _ in range(2):
            band = walk(bands, band, by_band) if name == "level crossing" else min(bands, key=by_band)
            choice = walk(choices, choice, by_choice)
        results = []
        # The excerpt may have missed what needs a wider band.
        for wider in sorted(other for other in bands if other >= band):
            results.append(self._settle(name, self._whole, wider, choice, trial(band, choice).step, _CLOSE))
            if results[-1].nmse_db <= target or results[-1].size:
                break
        best = best_of(results, target)
        coded = (
            code(self._whole, best.bandwidth, choice, best.step)
            if best.size
            else self._whole.pcm(best.bandwidth).rounded(None)
        )
        meter = compare_columns(self._whole.columns, coded.samples, self._iq, self._settings.oversampling)
        return best._replace(errors=meter.result())
