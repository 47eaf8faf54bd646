"""Trials for `target`: an excerpt to try on, what a trial gives, and the step or bits that suffice."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from temquant._bitstream import packed_size
from temquant._core.buffers import Array, as_encoded
from temquant._core.frame import Frame
from temquant._core.measures import decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._decode import Reconstructor
from temquant._encode import Encoder
from temquant._quantize import STEPS, QuantizerSettings, quantize_frame

Blocks = Callable[[], Iterable[Array]]

DB_PER_BIT = 6.02
_PIECES = 8
_LEAST_CHANNELS = 8


class Result(NamedTuple):
    quantizer: QuantizerSettings
    nmse_db: float
    size: int
    events: int


def power_above(level: float, floor: float) -> float:
    """The power that lies between two levels in dB."""
    return 10 ** (level / 10) - 10 ** (floor / 10)


def _finite(block: Array) -> Array:
    """Samples as the encoder takes them, in double precision."""
    return as_encoded(block.reshape(len(block), -1).astype(np.result_type(block, float)))


def _energy(samples: Array) -> float:
    return float(np.sum((samples * samples.conj()).real))


def take_excerpt(blocks: Blocks, samples: int, budget: int) -> tuple[Array, float]:
    """Evenly spread pieces of evenly spread channels, faded into each other; and the whole's mean power."""
    parts: list[Array] = []
    position, energy, values = 0, 0.0, 0
    for block in map(_finite, blocks()):
        channels = block.shape[1]
        room = budget // (2 if block.dtype.kind == "c" else 1)
        kept = min(channels, max(_LEAST_CHANNELS, room // 4 // samples))
        piece = room // kept // _PIECES
        energy, values = energy + _energy(block), values + block.size
        block = block[:, (2 * np.arange(kept) + 1) * channels // (2 * kept)]
        if samples > piece * _PIECES:
            phase = (position + np.arange(len(block))) % (samples // _PIECES)
            fade = np.minimum(np.minimum(phase + 0.5, piece - 0.5 - phase)[phase < piece] * 8 / piece, 1)
            parts.append(block[phase < piece] * np.sin(np.pi / 2 * fade[:, None]) ** 2)
        else:
            parts.append(block)
        position += len(block)
    return np.concatenate(parts), energy / values


def encode_blocks(blocks: Blocks, samples: int, settings: EncoderSettings, frame_length: int) -> Iterator[Frame]:
    encoder = None
    for block in blocks():
        channels, iq = block.size // len(block), block.dtype.kind == "c"
        encoder = encoder or Encoder(settings, channels=channels, iq=iq, frame_length=frame_length, length=samples)
        yield from encoder.process(block)
    yield from encoder.flush() if encoder else ()


def run_trial(blocks: Blocks, frames: Iterable[Frame], quantizer: QuantizerSettings, power: float) -> Result:
    """Quantize, decode, and compare with a second reading of the blocks. The error is over `power`."""
    reconstructor, originals = Reconstructor(first_sample=0), map(_finite, blocks())
    held, error, values, size, events = np.zeros(0), 0.0, 0, 0, 0

    def compare() -> None:
        nonlocal held, error, values
        while reconstructor.available:
            held = held if len(held) else next(originals)
            rebuilt = reconstructor.read(len(held))
            error += _energy(held[: len(rebuilt)] - rebuilt.reshape(len(rebuilt), -1))
            held, values = held[len(rebuilt) :], values + rebuilt.size

    for frame in frames:
        coded = quantize_frame(frame, quantizer)
        size, events = size + packed_size(coded), events + len(coded.values)
        reconstructor.push(coded)
        if frame.channel == frame.stream.channels - 1:
            compare()
    reconstructor.flush()
    compare()
    return Result(quantizer, decibels(error, power * values), size, events)


def _best_of(results: Iterable[Result], target: float) -> Result:
    """The smallest that reaches the target, or else the most accurate."""
    return min(results, key=lambda r: (0, r.size) if r.nmse_db <= target else (1, r.nmse_db))


def settle_bits(measure: Callable[[QuantizerSettings], Result], start: QuantizerSettings, target: float) -> Result:
    results, low, high, bits = [], 1, 16, start.bits
    while low <= high:
        results.append(measure(replace(start, bits=bits)))
        missing = min(max(results[-1].nmse_db - target, -100), 100)
        low, high = (bits + 1, high) if missing > 0 else (low, bits - 1)
        bits = min(max(bits + math.ceil(missing / DB_PER_BIT), low), high)
    return _best_of(results, target)


def settle_step(
    measure: Callable[[QuantizerSettings], Result],
    start: QuantizerSettings,
    target: float,
    floor: float,
    close: float,
) -> Result:
    """The largest step that reaches the target. Above the `floor`, the error is about a power of it."""
    assert start.step is not None
    results: dict[float, Result] = {}
    step, (fine, coarse), power = start.step, (0.0, math.inf), 2.0
    wanted = max(power_above(target - close / 2, floor), 10 ** (target / 10 - 3))
    before = None
    while step not in results and len(results) < 12:
        result = results[step] = measure(replace(start, step=step))
        if target - close <= result.nmse_db <= target or not math.isfinite(result.nmse_db):
            break
        fine, coarse = (step, coarse) if result.nmse_db <= target else (fine, step)
        noise = max(power_above(result.nmse_db, floor), wanted / 100)
        if before is not None:
            power = min(max(math.log(noise / before[1]) / math.log(step / before[0]), 0.3), 3.0)
        before = step, noise
        step *= min(max((wanted / noise) ** (1 / power), 0.03), 30)
        if not fine < step < coarse:
            step = math.sqrt(fine * coarse) if 0 < fine * coarse < math.inf else before[0] * (0.9 if not fine else 1.1)
        step = rounded(min(max(step, STEPS[0]), STEPS[1]), -1)
    return _best_of(results.values(), target)
