"""Trials for a search: an excerpt to try on, what a trial gives, and the step or bits that suffice."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from temquant._bitstream import Framer
from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array, as_encoded
from temquant._core.measures import ErrorMeter, Errors, decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._decode import Reconstructor
from temquant._encode import Encoder, Survey
from temquant._quantize import Quantizer, QuantizerSettings

Blocks = Callable[[], Iterable[Array]]

DB_PER_BIT = 6.02
_PIECES = 8
"""Of an excerpt: enough to meet a recording's loud and quiet parts, each long enough for a predictor to learn."""
_LEAST_CHANNELS = 8
_MOST_STEPS = 12
"""Trials of a step. Four or five suffice unless the error is ragged."""
_STEP_CHANGE = 30.0
"""The most that a step is multiplied or divided by at once; further off, the error is no power of it."""


class Result(NamedTuple):
    """`size` is in bytes. Only a trial with a meter has `errors`."""

    quantizer: QuantizerSettings
    nmse_db: float
    size: int
    events: int
    errors: Errors | None = None


class _Outcome(Protocol):
    @property
    def nmse_db(self) -> float: ...

    @property
    def size(self) -> int: ...


_Value = TypeVar("_Value", bound=float)
_Measured = TypeVar("_Measured", bound=_Outcome)


def power_above(level: float, floor: float) -> float:
    """The power that lies between two levels in dB."""
    return 10 ** (level / 10) - 10 ** (floor / 10)


def finite_samples(block: Array, offset: float) -> Array:
    """Samples as the encoder takes them, (n, channels) in double precision: what is not finite is the offset."""
    return as_encoded(block.reshape(len(block), -1).astype(np.result_type(block, float)), offset)


def _energy(samples: Array) -> float:
    return float(np.sum((samples * samples.conj()).real))


def take_excerpt(blocks: Blocks, look: Survey, budget: int, offset: float = 0.0) -> tuple[Array, float]:
    """About `budget` real values: evenly spread pieces of evenly spread channels, faded into each other.

    Also returns the power that errors are measured against: that of the whole, about each channel's mean.
    """
    parts: list[Array] = []
    samples, position, energy, values = look.samples, 0, 0.0, 0
    for block in (finite_samples(block, offset) for block in blocks()):
        channels, means = block.shape[1], look.means.view(block.dtype)
        room = budget // (2 if block.dtype.kind == "c" else 1)
        kept = min(channels, max(_LEAST_CHANNELS, room // 4 // samples))  # a channel costs as much as its samples
        piece = room // kept // _PIECES
        energy, values = energy + _energy(block - means), values + block.size
        chosen = (2 * np.arange(kept) + 1) * channels // (2 * kept)
        block, centre = block[:, chosen], means[chosen]
        if samples > piece * _PIECES:
            phase = (position + np.arange(len(block))) % (samples // _PIECES)
            fade = np.minimum(np.minimum(phase + 0.5, piece - 0.5 - phase)[phase < piece] * 8 / piece, 1)
            parts.append(centre + (block[phase < piece] - centre) * np.sin(np.pi / 2 * fade[:, None]) ** 2)
        else:
            parts.append(block)
        position += len(block)
    constant = np.array_equal(look.lows, look.highs)
    return np.concatenate(parts), _energy(means) / channels if constant else energy / values


def encode_blocks(blocks: Blocks, samples: int, settings: EncoderSettings, frame_length: int) -> Iterator[Batch]:
    """The frames of intervals for a recording of `samples` samples."""
    encoder = None
    for block in blocks():
        channels, iq = block.size // len(block), block.dtype.kind == "c"
        encoder = encoder or Encoder(settings, channels=channels, iq=iq, frame_length=frame_length, length=samples)
        yield from encoder.process_batches(block)
    yield from gather(encoder.flush()) if encoder else ()


def run_trial(
    blocks: Blocks,
    batches: Iterable[Batch],
    quantizer: QuantizerSettings,
    power: float,
    meter: ErrorMeter | None = None,
) -> Result:
    """Quantize, decode, and compare with a second reading of the blocks. The error is over `power`."""
    reconstructor, originals = Reconstructor(first_sample=0), iter(blocks())
    held, offset, error, values, size, events = np.zeros(0), 0.0, 0.0, 0, 0, 0

    def compare() -> None:
        nonlocal held, error, values
        while reconstructor.available:
            held = held if len(held) else finite_samples(next(originals), offset)
            rebuilt = reconstructor.read(len(held))
            error += _energy(held[: len(rebuilt)] - rebuilt.reshape(len(rebuilt), -1))
            if meter is not None:
                meter.add(held[: len(rebuilt)], rebuilt)
            held, values = held[len(rebuilt) :], values + rebuilt.size

    coder, framer = Quantizer(quantizer), Framer()
    for batch in batches:
        coded, offset = coder.process_batch(batch), batch.first.settings.offset
        size, events = size + framer.size(coded), events + len(coded.values)
        reconstructor.push_batch(coded)
        compare()
    reconstructor.flush()
    compare()
    return Result(quantizer, decibels(error, power * values), size, events, meter.result() if meter else None)


def rank(result: _Outcome, target: float) -> tuple[int, float]:
    """Least for the smallest result that reaches the target, or else for the most accurate."""
    return (0, result.size) if result.nmse_db <= target else (1, result.nmse_db)


def walk(values: Iterable[_Value], start: _Value, ranking: Callable[[_Value], tuple[int, float]]) -> _Value:
    """The best of some numbers, going down and up from `start`. Each way ends after two steps that gain nothing,
    once any value reaches the target; a whole number of bits makes the size too ragged to stop at the first.
    """
    best, ordered = start, sorted({start, *values})
    place = ordered.index(start)
    for way in (reversed(ordered[:place]), ordered[place + 1 :]):
        misses = 0
        for value in way:
            best, misses = (value, 0) if ranking(value) < ranking(best) else (best, misses + 1)
            if misses >= 2 and not ranking(best)[0]:
                break
    return best


def best_of(results: Iterable[_Measured], target: float) -> _Measured:
    """The result of the least `rank`."""
    return min(results, key=lambda result: rank(result, target))


def fewest_bits(
    measure: Callable[[int], _Measured], bits: int, target: float, floor: float | None = None, most: int = 16
) -> _Measured:
    """The result of the fewest bits, from 1 to `most`, that reach the target. `bits` is a first guess.

    Knowing the `floor`, the error in dB without a quantizer, saves a trial.
    """
    results, low, high = [], 1, most
    while low <= high:
        results.append(measure(bits))
        missing = min(max(results[-1].nmse_db - target, -100), 100)
        # A bit less makes the quantizer's noise about four times as strong; twice would be too much already.
        if floor is not None and missing <= 0 < 2 * power_above(results[-1].nmse_db, floor) - power_above(
            target, floor
        ):
            break
        low, high = (bits + 1, high) if missing > 0 else (low, bits - 1)
        bits = min(max(bits + math.ceil(missing / DB_PER_BIT), low), high)
    return best_of(results, target)


def largest_step(
    measure: Callable[[float], _Measured],
    step: float,
    limits: tuple[float, float],
    target: float,
    floor: float,
    close: float,
) -> _Measured:
    """The result of the largest step that reaches the target, to within `close` dB. `step` is a first guess.

    Above the `floor` the error is about a power of the step, so this is the secant method on their logarithms.
    """
    results: dict[float, _Measured] = {}
    (fine, coarse), power = (0.0, math.inf), 2.0
    wanted = max(power_above(target - close / 2, floor), 10 ** (target / 10 - 3))
    before = None
    while step not in results and len(results) < _MOST_STEPS:
        result = results[step] = measure(step)
        if target - close <= result.nmse_db <= target or not math.isfinite(result.nmse_db):
            break
        fine, coarse = (step, coarse) if result.nmse_db <= target else (fine, step)
        noise = max(power_above(result.nmse_db, floor), wanted / 100)
        if before is not None:
            power = min(max(math.log(noise / before[1]) / math.log(step / before[0]), 0.3), 3.0)
        before = step, noise
        step *= min(max((wanted / noise) ** (1 / power), 1 / _STEP_CHANGE), _STEP_CHANGE)
        if not fine < step < coarse:
            step = math.sqrt(fine * coarse) if 0 < fine * coarse < math.inf else before[0] * (0.9 if not fine else 1.1)
        step = rounded(min(max(step, limits[0]), limits[1]), -1)
    return best_of(results.values(), target)
