"""Predictive timing: each codeword corrects a prediction of the next firing time.

This file chooses a frame's predictor. Times count mean intervals from the frame's anchor.
Nothing here is part of the format. benchmarks/coding_constants.py moves each constant that is marked "tuned",
and each entry of the tables, both ways, and shows what that does to the error at equal bytes.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.frame import Frame, extremes
from temquant._core.wire import Cursor
from temquant._dsp.linear_prediction import MAX_ORDER, autocorrelation, fit_predictor
from temquant._quantize.companders import outer_widening
from temquant._quantize.predictive.kalman import STATE
from temquant._quantize.predictive.linear import SHORT_ORDER
from temquant._quantize.predictive.side import Adaptation, Loop, pack_adaptive, pack_fixed, pack_kalman
from temquant._quantize.predictive.steps import join_indices, split_indices
from temquant._quantize.settings import STEP_BITS, QuantizerSettings

_LEAST_STEP = 2e-7
"""A little over the rounding of float32 intervals, so that silence gives one codeword."""
_ESCAPE_BUDGET = 0.05
"""Bits of escapes for each bit of the codewords: a frame stays within 5% of the size that was asked for."""
_START_BUDGET = 100
"""Bits for the escapes of a frame's first events, which have no past to be predicted from."""
_PRICE, _PENALTY = 10.0, 25.0
"""dB that one bit of side information for each event must gain, inside the budget and beyond it.
A bit in the codewords gains 6 dB; both are higher, since the user chose the size."""
_SLOW = 100e3
"""Events per second up to which there is time for all three Kalman trials."""
_WARM_UP = 512
"""Events that the first step is found from: 8 time constants of the slowest adaptation."""
_FIRST_STEPS = (4, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64)
"""Of the typical step: the starts that are tried beside a pause. A pause adds a short frame, much of which passes
before the step has adapted."""
_NLMS_MEMORIES = (6, 4, 3)
"""With a fixed step, the NLMS step sizes 2^-memory that are tried. Tuned."""
_TRIED = 8192
"""Events that each is tried on: two frames of a file, and a small part of a fast stream's frame."""
_MEAN_ERROR = 0.8
"""The mean magnitude of a Gaussian, over its deviation: sqrt(2 / pi)."""
_POLE_AT_NYQUIST, _POLE_SLOPE = 0.95, 1.2
"""The noise-shaping pole at one event per Nyquist interval, and its fall for each further event. Tuned."""
_KALMAN_FROM = (4.0, 1.5)
"""Events per Nyquist interval from which the Kalman predictor is tried, on a fast stream and on a slow one."""
_FIRST_KALMAN_STEP = 0.1
"""Times the plain step, over half the codewords. It only starts the warm-up. Tuned."""


class _Tuning(NamedTuple):
    """How a predictor suits a number of bits. `load` and `memory` are those of an `Adaptation`."""

    load: float
    memory: int
    noise_margin: float
    """The rounding noise is taken to be this much stronger, which keeps it from feeding on itself."""


class _KalmanPrior(NamedTuple):
    """What a Kalman predictor expects of the signal."""

    cells: float
    """Of the spline, for each Nyquist interval."""
    beyond: float
    """The power outside the band, relative to inside."""
    floor: float
    cap: float
    """The least and the most that a prediction's deviation counts as; see `run_kalman`."""
    edge: float = 1.15
    """Where the band ends, over the bandwidth. The encoder's filter lets a signal reach a little past it."""


# For 1, 2, 3, and more bits; tuned on synthetic signals. With one bit |u| is 1/2 but for escapes, so a load just
# over 1/2 lets the step sink until an escape lifts it.
_LINEAR = (_Tuning(0.508, 4, 2.5), _Tuning(0.35, 5, 1.5), _Tuning(0.28, 5, 1.2), _Tuning(0.25, 5, 1.2))
_LEAST_POLE = (0.4, 0.0, -0.3, -0.45)
_KALMAN = (_Tuning(0.508, 5, 2.2), _Tuning(0.375, 6, 1.4), _Tuning(0.3, 5, 1.2), _Tuning(0.26, 5, 1.0))
_PRIORS = (
    _KalmanPrior(2.7, 1e-6, 0.05, 20.0),
    _KalmanPrior(2.6, 1e-9, 0.055, 2.0),
    _KalmanPrior(3.2, 1e-10, 0.04, 2.0),
    _KalmanPrior(3.3, 1e-10, 0.03, 1.0),
)
_RUGGED = _KalmanPrior(2.5, 1e-4, 0.1, 3.0)
"""For where events are too sparse, or the signal too abrupt, to lean on the band limit."""


class _TriedPredictor(NamedTuple):
    cost: float
    """The error in dB, plus the price of the side information."""
    affordable: bool
    side: bytes
    codewords: Array


@lru_cache(maxsize=32)
def _noise_shape(pole: float, order: int) -> Floats:
    """The autocorrelation of the intervals' errors, for rounding errors of unit power.

    They are the differences of e[n] = pole e[n-1] + q[n]: R(0) = 2 / (1 + pole), and from lag 1 on
    R(k) = -pole^(k-1) (1 - pole) / (1 + pole).
    """
    shape = (pole - 1) / (1 + pole) * pole ** np.maximum(np.arange(order + 1) - 1, 0)
    shape[0] = 2 / (1 + pole)
    return shape


@lru_cache(maxsize=8)
def _prior_codes(prior: _KalmanPrior) -> Array:
    """The autoregression that fits a flat signal band, by the Wiener-Khinchin theorem and Levinson's recursion."""
    omega = (np.arange(2048) + 0.5) * np.pi / 2048
    inside = omega < prior.edge * np.pi / prior.cells
    # The signal is a spline of degree 6, whose power droops as sinc^14; its coefficients make up for that.
    power = np.where(inside, np.sinc(omega / (2 * np.pi)) ** -14, prior.beyond)
    return fit_predictor(np.cos(np.outer(np.arange(STATE), omega)) @ power, 1 << 30)[0]


def _pole(events_per_nyquist: float, least: float) -> float:
    """Near one event per Nyquist interval all noise is in band, and is least if the intervals' errors are
    white. With more events it pays to push it to high frequencies.
    """
    return max(_POLE_AT_NYQUIST - _POLE_SLOPE * (events_per_nyquist - 1), least)


class _PredictorSearch:
    """The predictors that one frame can be given, for codewords of a fixed length."""

    def __init__(self, frame: Frame, intervals: Floats, settings: QuantizerSettings) -> None:
        self._frame, self._intervals, self._bits = frame, intervals, settings.bits
        self._half = 1 << settings.bits - 1
        self._row = min(settings.bits, len(_LINEAR)) - 1
        self._events_per_nyquist = frame.settings.events_per_nyquist
        self._weight = float(len(intervals))
        if frame.gains:
            gains = frame.gain_per_interval()
            self._weight = float(np.sum((gains / gains[0]) ** 2))
        self._correlation, self._centred = _correlation(frame, intervals, SHORT_ORDER)
        self._curve = outer_widening(settings.rule, settings.gamma) if settings.bits > 1 else 0.0
        mean = frame.duration / len(intervals) if self._centred else 1.0
        reach = max(abs(float(end) / frame.settings.mean_interval / mean - 1) for end in extremes(frame.values))
        # Up to 2 bits no codeword stands for zero; from there on one does, and the top one is a step lower.
        self._plain_step = max(reach / (self._half - (0.5 if settings.bits <= 2 else 1)), 2 * _LEAST_STEP)
        """The step that covers every interval without prediction. A larger one is never needed."""

    def _try(self, head: bytes, pole: float = 0.0) -> _TriedPredictor:
        count = len(self._intervals)
        indices, (squares, _) = Loop(Cursor(head), self._frame, self._bits).quantize(self._intervals, pole)
        codewords, escapes = split_indices(indices, self._bits)
        # The pole shapes the rounding's spectrum; what counts is its height near the top of the band.
        power = (
            squares / self._weight / (1 + pole * pole - 2 * pole * math.cos(0.75 * math.pi / self._events_per_nyquist))
        )
        excess = max((8 * len(escapes) - _START_BUDGET) / count - _ESCAPE_BUDGET * max(self._bits, 2), 0)
        price = _PRICE * 8 * len(head + escapes) / max(count, 1024) + _PENALTY * excess
        affordable = not excess and power <= max(self._plain_step, 1e-6) ** 2 / 12
        return _TriedPredictor(10 * math.log10(power + 1e-16) + price, affordable, head + escapes, codewords)

    def plain(self) -> _TriedPredictor:
        """No prediction, and a step that covers every interval: nothing can go wrong."""
        step = self._plain_step
        steady = Adaptation(step, _LEAST_STEP, step, 1 / 256, 1, 0.0)
        return self._try(pack_adaptive(steady, np.zeros(0, np.uint8), self._centred))

    def _adaptation(self, tuning: _Tuning, first: float, least: float, most: float) -> Adaptation:
        return Adaptation(min(first, most), max(least, _LEAST_STEP), most, tuning.load, tuning.memory, self._curve)

    def linear(self, noise_margin: float = 1.0, least: float = 0.0, first: float | None = None) -> _TriedPredictor:
        """`least` is the smallest step over the typical one. Raising it cheapens the onset of a burst.

        `first` is the first step over the typical one; without it, a warm-up finds that.
        """
        tuning = _LINEAR[self._row]
        pole = _pole(self._events_per_nyquist, _LEAST_POLE[self._row if noise_margin == 1 else min(self._row, 1)])
        noise = _noise_shape(pole, SHORT_ORDER) * (tuning.noise_margin * noise_margin / 12)
        error = self._correlation[0] / 4
        for _ in range(3):  # the predictor sees rounded intervals, and its error sets the rounding
            step = min(_MEAN_ERROR * math.sqrt(error) / (tuning.load * self._half), self._plain_step)
            codes, error = fit_predictor(self._correlation + noise * (step * step), len(self._intervals))
        adaptation = self._adaptation(tuning, step * (first or 1), step * least, self._plain_step)
        if first is None and len(self._intervals) <= _TRIED:  # in a longer frame the start hardly counts
            adaptation = self._warmed(adaptation, pack_adaptive(adaptation, codes, self._centred), pole)
        return self._try(pack_adaptive(adaptation, codes, self._centred), pole)

    def kalman(self, prior: _KalmanPrior) -> _TriedPredictor:
        """The rounding's variance over the prediction's is step^2 / 12, with the step that `load` leads to."""
        tuning = _KALMAN[self._row]
        noise_ratio = tuning.noise_margin * (_MEAN_ERROR / (tuning.load * self._half)) ** 2 / 12
        shape = (
            _prior_codes(prior),
            self._centred,
            prior.cells / self._events_per_nyquist,
            noise_ratio,
            prior.floor,
            prior.cap,
        )
        span = prior.cap / prior.floor  # the step counts in full only where the deviation is at its cap
        first = self._plain_step * _FIRST_KALMAN_STEP / self._half
        adaptation = self._adaptation(tuning, first, _LEAST_STEP * span, self._plain_step * span)
        for _ in range(2):
            adaptation = self._warmed(adaptation, pack_kalman(adaptation, *shape))
        return self._try(pack_kalman(adaptation, *shape))

    def _warmed(self, adaptation: Adaptation, head: bytes, pole: float = 0.0) -> Adaptation:
        """Start with the step that the first events lead to."""
        loop = Loop(Cursor(head), self._frame, self._bits)
        return replace(adaptation, first=loop.quantize(self._intervals[:_WARM_UP], pole)[1][1])

    def best(self) -> _TriedPredictor:
        """The cheapest trial. Ever more careful ones are added if none stays within the budget."""
        slow = self._frame.settings.mean_interval * _SLOW >= 1
        trials = [self.linear()]
        if _beside_a_pause(self._frame) and len(self._intervals) <= _TRIED:
            trials += [self.linear(first=first) for first in _FIRST_STEPS]
        # Unless each Nyquist interval has an event, the band limit says too little about the next.
        dense = self._frame.duration <= self._events_per_nyquist * len(self._intervals)
        if dense and self._events_per_nyquist >= _KALMAN_FROM[slow]:
            prior = _PRIORS[self._row]
            trials += map(self.kalman, (prior, prior._replace(edge=1.0), _RUGGED) if slow else (prior,))
        if not min(trials, key=lambda trial: trial.cost).affordable:
            trials += [self.linear(1.0, 0.1), self.linear(3.0, 0.5), self.plain()]
        return min(trials, key=lambda trial: trial.cost)


def _beside_a_pause(frame: Frame) -> bool:
    """Whether a frame ends a run that another follows, or leads in to that."""
    return (frame.stop is not None and not frame.final) or frame.begin > frame.anchor


def _correlation(frame: Frame, intervals: Floats, order: int) -> tuple[Floats, bool]:
    """The intervals' autocorrelation, and whether it is about their mean, or else about 1: silence."""
    mean = frame.duration / len(intervals)
    correlation = autocorrelation(intervals, 1.0, order)
    # A change of gain scales the distance from 1, and so moves the mean.
    # A mean with under a thousandth of the power gains nothing.
    if (mean - 1) ** 2 <= 1e-3 * correlation[0] or mean < 1e-3 or any(n for n, _ in frame.gains):
        return correlation, False
    return autocorrelation(intervals, mean, order), True


def _with_fixed_step(frame: Frame, intervals: Floats, step: float) -> tuple[bytes, Array]:
    """The predictor is fitted to the intervals plus the rounding noise, which is what it will see."""
    pole = _pole(frame.settings.events_per_nyquist, _LEAST_POLE[0])
    correlation, centred = _correlation(frame, intervals, MAX_ORDER)
    codes, _ = fit_predictor(correlation + _noise_shape(pole, MAX_ORDER) * (step * step / 12), len(intervals))

    def trial(memory: int, count: int) -> tuple[bytes, Array]:
        head = pack_fixed(step, memory, codes, centred)
        return head, Loop(Cursor(head), frame, STEP_BITS).quantize(intervals[:count], pole)[0]

    tried = {memory: trial(memory, _TRIED) for memory in _NLMS_MEMORIES}
    memory = min(tried, key=lambda memory: _rough_bits(tried[memory][1]))
    head, indices = tried[memory] if len(intervals) <= _TRIED else trial(memory, len(intervals))
    codewords, escapes = split_indices(indices, STEP_BITS)
    return head + escapes, codewords


def _rough_bits(indices: Array) -> float:
    """What indices cost an entropy coder that follows their size, up to a constant.

    A Laplacian's entropy is log2 of its mean magnitude, taken here over 32 indices; the 8 stands for the floor
    that rounding puts under it.
    """
    sizes = np.add.reduceat(np.abs(indices), np.arange(0, len(indices), 32), dtype=float)
    return float(np.log2(sizes + 8).sum())


def quantize(frame: Frame, settings: QuantizerSettings) -> tuple[bytes, Array]:
    """A frame's side information and codewords."""
    if not len(frame.values):
        return b"", np.zeros(0, np.uint16)
    intervals = np.multiply(frame.values, 1 / frame.settings.mean_interval, dtype=float)
    if settings.step is not None:
        return _with_fixed_step(frame, intervals, settings.step)
    best = _PredictorSearch(frame, intervals, settings).best()
    return best.side, best.codewords


def restore(frame: Frame) -> tuple[Floats, Floats]:
    """The time of each event, and its standard error over the interval around it."""
    assert frame.coding is not None
    cursor = Cursor(frame.coding.side)
    loop = Loop(cursor, frame, frame.coding.bits)
    return loop.restore(join_indices(frame.values, frame.coding.bits, cursor.rest()))
