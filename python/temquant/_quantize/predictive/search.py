"""Predictive timing: each codeword corrects a prediction of the next firing time.

This file chooses a frame's predictor. Times count mean intervals from the frame's anchor.
Nothing here is part of the format. benchmarks/coding_constants.py moves each constant that is marked "tuned",
and each entry of the tables, both ways, and shows what that does to the error at equal bytes.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from temquant._core.batch import COUNT, SPAN, Batch
from temquant._core.buffers import Array, Floats, Ints, with_slack
from temquant._core.frame import TICKS, Frame
from temquant._core.wire import Cursor
from temquant._dsp.linear_prediction import MAX_ORDER, fit_predictor
from temquant._quantize.companders import outer_widening
from temquant._quantize.predictive.batches import (
    ESCAPES,
    FINDINGS,
    HEAD,
    IS_CENTRED,
    LEAST_STEP,
    MEAN_ERROR,
    PLAIN_STEP,
    TRIED,
    WARM_UP,
    FrameRows,
    LinearTrial,
    correlate,
    fit_and_run,
    restore_usual,
)
from temquant._quantize.predictive.kalman import STATE
from temquant._quantize.predictive.linear import SHORT_ORDER
from temquant._quantize.predictive.side import (
    ADAPTIVE,
    Adaptation,
    Loop,
    gain_changes,
    pack_adaptive,
    pack_fixed,
    pack_kalman,
)
from temquant._quantize.predictive.steps import join_indices, split_indices
from temquant._quantize.settings import STEP_BITS, QuantizerSettings

_ESCAPE_BUDGET = 0.05
"""Bits of escapes for each bit of the codewords: a frame stays within 5% of the size that was asked for."""
_START_BUDGET = 100
"""Bits for the escapes of a frame's first events, which have no past to be predicted from."""
_PRICE, _PENALTY = 10.0, 25.0
"""dB that one bit of side information for each event must gain, inside the budget and beyond it.
A bit in the codewords gains 6 dB; both are higher, since the user chose the size."""
_SLOW = 100e3
"""Events per second up to which there is time for all three Kalman trials."""
_FIRST_STEPS = (4.0, 2.0, 1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64)
"""Of the typical step: the starts that are tried beside a pause. A pause adds a short frame, much of which passes
before the step has adapted."""
_NLMS_MEMORIES = (6, 4, 3)
"""With a fixed step, the NLMS step sizes 2^-memory that are tried. Tuned."""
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


def _judged(findings: Floats, counts: Any, weight: Any, pole: float, bits: int, rate: float) -> tuple[Any, Any]:
    """The `cost` of one trial or of many, and whether each is affordable. `rate` is events per Nyquist interval."""
    squares, head, escapes, plain_step, _ = findings.T
    # The pole shapes the rounding's spectrum; what counts is its height near the top of the band.
    power = squares / weight / (1 + pole * pole - 2 * pole * math.cos(0.75 * math.pi / rate))
    excess = np.maximum((8 * escapes - _START_BUDGET) / counts - _ESCAPE_BUDGET * max(bits, 2), 0)
    price = _PRICE * 8 * (head + escapes) / np.maximum(counts, 1024) + _PENALTY * excess
    return 10 * np.log10(power + 1e-16) + price, (excess == 0) & (power <= np.maximum(plain_step, 1e-6) ** 2 / 12)


def _rows(batch: Batch, bits: int) -> FrameRows:
    settings = batch.first.settings
    durations = batch.table[:, SPAN] / TICKS / (settings.samp_rate * settings.mean_interval)
    return FrameRows(batch.table.ravel(), durations, gain_changes(batch.first), bits)


def _weight(frame: Frame, counts: Any) -> Any:
    """What a sum of squared roundings is divided by."""
    gains = frame.gain_per_interval() if frame.gains else None
    return counts if gains is None else float(np.sum((gains / gains[0]) ** 2))


def _curve(settings: QuantizerSettings) -> float:
    return outer_widening(settings.rule, settings.gamma) if settings.bits > 1 else 0.0


class _LinearFits(NamedTuple):
    """The linear predictor of each frame of a batch."""

    findings: Floats
    costs: Floats
    affordable: Array
    sides: bytes
    codewords: Array


def _linear(
    batch: Batch, settings: QuantizerSettings, noise_margin: float = 1.0, least: float = 0.0, first: float = 0.0
) -> _LinearFits:
    """`least` is the smallest step over the typical one. Raising it cheapens the onset of a burst.

    `first` is the first step over the typical one; without it, a warm-up finds that.
    """
    encoder, row, counts = batch.first.settings, min(settings.bits, len(_LINEAR)) - 1, batch.table[:, COUNT]
    tuning, rate = _LINEAR[row], encoder.events_per_nyquist
    pole = _pole(rate, _LEAST_POLE[row if noise_margin == 1 else min(row, 1)])
    noise = _noise_shape(pole, SHORT_ORDER) * (tuning.noise_margin * noise_margin / 12)
    model = Adaptation(1, 1, 1, tuning.load, tuning.memory, _curve(settings)).pack(ADAPTIVE, False)
    codewords, findings = np.empty(len(batch.values), np.uint16), np.empty((len(batch), FINDINGS))
    sides = np.empty(10 * len(codewords) + 48 * len(batch), np.uint8)
    job = (
        batch.values,
        encoder.mean_interval,
        _rows(batch, settings.bits),
        LinearTrial(pole, noise, tuning.load, least, first),
    )
    used = fit_and_run(*job, np.frombuffer(model, np.uint8), sides, codewords, findings.ravel())
    judgement = _judged(findings, counts, _weight(batch.first, counts), pole, settings.bits, rate)
    return _LinearFits(findings, *judgement, sides[:used].tobytes(), codewords)


def _kalman_priors(frame: Frame, bits: int) -> tuple[_KalmanPrior, ...]:
    """Those that are worth a trial on its stream."""
    slow, prior = frame.settings.mean_interval * _SLOW >= 1, _PRIORS[min(bits, len(_PRIORS)) - 1]
    if frame.settings.events_per_nyquist < _KALMAN_FROM[slow]:
        return ()
    return (prior, prior._replace(edge=1.0), _RUGGED) if slow else (prior,)


class _PredictorSearch:
    """The predictors that one frame can be given, for codewords of a fixed length."""

    def __init__(self, frame: Frame, settings: QuantizerSettings) -> None:
        self._frame, self._settings, self._bits = frame, settings, settings.bits
        self._intervals = _intervals(frame)
        self._half = 1 << settings.bits - 1
        self._events_per_nyquist = frame.settings.events_per_nyquist
        self._usual = fits = _linear(Batch.of(frame), settings)
        self._plain_step, self._centred = float(fits.findings[0, PLAIN_STEP]), bool(fits.findings[0, IS_CENTRED])

    def _try(self, head: bytes) -> _TriedPredictor:
        count = len(self._intervals)
        indices, (squares, _) = Loop(Cursor(head), self._frame, self._bits).quantize(self._intervals)
        codewords, escapes = split_indices(indices, self._bits)
        findings = np.array([squares, len(head), len(escapes), self._plain_step, self._centred])
        judgement = _judged(findings, count, _weight(self._frame, count), 0.0, self._bits, self._events_per_nyquist)
        return _TriedPredictor(*judgement, head + escapes, codewords)

    def plain(self) -> _TriedPredictor:
        """No prediction, and a step that covers every interval: nothing can go wrong."""
        step = self._plain_step
        steady = Adaptation(step, LEAST_STEP, step, 1 / 256, 1, 0.0)
        return self._try(pack_adaptive(steady, np.zeros(0, np.uint8), self._centred))

    def linear(self, *choices: float) -> _TriedPredictor:
        """With the further arguments of `_linear`."""
        fits = _linear(Batch.of(self._frame), self._settings, *choices) if choices else self._usual
        return _TriedPredictor(fits.costs[0], fits.affordable[0], fits.sides, fits.codewords)

    def kalman(self, prior: _KalmanPrior) -> _TriedPredictor:
        """The rounding's variance over the prediction's is step^2 / 12, with the step that `load` leads to."""
        tuning = _KALMAN[min(self._bits, len(_KALMAN)) - 1]
        noise_ratio = tuning.noise_margin * (MEAN_ERROR / (tuning.load * self._half)) ** 2 / 12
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
        most, curve = self._plain_step * span, _curve(self._settings)
        adaptation = Adaptation(min(first, most), LEAST_STEP * span, most, tuning.load, tuning.memory, curve)
        for _ in range(2):  # start with the step that the first events lead to
            loop = Loop(Cursor(pack_kalman(adaptation, *shape)), self._frame, self._bits)
            adaptation = replace(adaptation, first=loop.quantize(self._intervals[:WARM_UP])[1][1])
        return self._try(pack_kalman(adaptation, *shape))

    def best(self) -> _TriedPredictor:
        """The cheapest trial. Ever more careful ones are added if none stays within the budget."""
        trials = [self.linear()]
        if _beside_a_pause(self._frame) and len(self._intervals) <= TRIED:
            trials += [self.linear(1.0, 0.0, first) for first in _FIRST_STEPS]
        # Unless each Nyquist interval has an event, the band limit says too little about the next.
        if self._frame.duration <= self._events_per_nyquist * len(self._intervals):
            trials += map(self.kalman, _kalman_priors(self._frame, self._bits))
        if not min(trials, key=lambda trial: trial.cost).affordable:
            trials += [self.linear(1.0, 0.1), self.linear(3.0, 0.5), self.plain()]
        return min(trials, key=lambda trial: trial.cost)


def _beside_a_pause(frame: Frame) -> bool:
    """Whether a frame ends a run that another follows, or leads in to that."""
    return (frame.stop is not None and not frame.final) or frame.begin > frame.anchor


def _intervals(frame: Frame) -> Floats:
    return np.multiply(frame.values, 1 / frame.settings.mean_interval, dtype=float)


def _with_fixed_step(frame: Frame, step: float) -> tuple[bytes, Array]:
    """The predictor is fitted to the intervals plus the rounding noise, which is what it will see."""
    pole, intervals = _pole(frame.settings.events_per_nyquist, _LEAST_POLE[0]), _intervals(frame)
    correlation = np.empty(MAX_ORDER + 1)
    centred = correlate(intervals, frame.duration, not any(n for n, _ in frame.gains), correlation)
    codes, _ = fit_predictor(correlation + _noise_shape(pole, MAX_ORDER) * (step * step / 12), len(intervals))

    def trial(memory: int, count: int) -> tuple[bytes, Array]:
        head = pack_fixed(step, memory, codes, centred)
        return head, Loop(Cursor(head), frame, STEP_BITS).quantize(intervals[:count], pole)[0]

    tried = {memory: trial(memory, TRIED) for memory in _NLMS_MEMORIES}
    memory = min(tried, key=lambda memory: _rough_bits(tried[memory][1]))
    head, indices = tried[memory] if len(intervals) <= TRIED else trial(memory, len(intervals))
    codewords, escapes = split_indices(indices, STEP_BITS)
    return head + escapes, codewords


def _rough_bits(indices: Array) -> float:
    """What indices cost an entropy coder that follows their size, up to a constant.

    A Laplacian's entropy is log2 of its mean magnitude, taken here over 32 indices; the 8 stands for the floor
    that rounding puts under it.
    """
    sizes = np.add.reduceat(np.abs(indices), np.arange(0, len(indices), 32), dtype=float)
    return float(np.log2(sizes + 8).sum())


def _quantize_frame(frame: Frame, settings: QuantizerSettings) -> tuple[bytes, Array]:
    if not len(frame.values):
        return b"", np.zeros(0, np.uint16)
    if settings.step is not None:
        return _with_fixed_step(frame, settings.step)
    return _PredictorSearch(frame, settings).best()[2:]


def quantize(batch: Batch, settings: QuantizerSettings) -> tuple[bytes, Ints, Array]:
    """The frames' side information, the size of each, and their codewords."""
    if settings.step is not None or not batch.first.plain or _kalman_priors(batch.first, settings.bits):
        sides, words = zip(*(_quantize_frame(frame, settings) for frame in batch), strict=True)
        return b"".join(sides), np.array(list(map(len, sides))), np.concatenate(words)
    fits = _linear(batch, settings)
    sizes, joined = (fits.findings[:, HEAD] + fits.findings[:, ESCAPES]).astype(np.int64), bytearray(fits.sides)
    for row in np.flatnonzero(~fits.affordable).tolist():
        (side, codewords), before = _quantize_frame(batch.frame(row), settings), sizes[:row].sum()
        fits.codewords[batch.table[:row, COUNT].sum() :][: len(codewords)] = codewords
        joined[before : before + sizes[row]], sizes[row] = side, len(side)
    return bytes(joined), sizes, fits.codewords


def restore(batch: Batch) -> tuple[Floats, Floats]:
    """The time of each event, and its standard error over the interval around it."""
    assert batch.first.coding is not None
    bits, counts, left = batch.first.coding.bits, batch.table[:, COUNT], np.empty(len(batch), np.int64)
    times, noise, sides = (
        with_slack(len(batch.values)),
        with_slack(len(batch.values)),
        np.frombuffer(batch.sides, np.uint8),
    )
    others = restore_usual(batch.values.astype(np.uint16, copy=False), _rows(batch, bits), sides, times, noise, left)
    ends, frames = counts.cumsum(), list(batch) if others else []
    for row in left[:others].tolist():
        frame, own = frames[row], slice(ends[row] - counts[row], ends[row])
        assert frame.coding is not None
        loop = Loop(cursor := Cursor(frame.coding.side), frame, bits)
        times[own], noise[own] = loop.restore(join_indices(frame.values, bits, cursor.rest()))
    return times, noise
