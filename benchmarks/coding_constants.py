"""Check the tuned constants of predictive timing, entropy coding and the edge extrapolation, on synthetic signals.

    python benchmarks/coding_constants.py [--only TEXT] [--descend]

Each constant is moved down and up, with the others in place. A line gives the change in dB, averaged over the
cases; negative is better. For the coders that is the change of error at equal bytes, with one bit for each event
worth 6.02 dB. The loops are chaotic, so a few tenths of a dB are chance; and more points or taps cost time, which
is not counted. --descend goes on while a move gains, and so finds the best value for these signals.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType
from typing import Any

import numba
import numpy as np
from scipy.signal import resample

import temquant
from temquant._bitstream import entropy
from temquant._dsp import extrapolation
from temquant._quantize.predictive import linear, search, side

RATE, BANDWIDTH, SAMPLES = 1000, 50, 10_000
DB_PER_BIT = 6.02
MACHINES = {  # bias and threshold, for a peak of 1
    "8 events per Nyquist interval": (1.2, 0.0015),
    "2.7": (2.0, 0.0075),
    "1.05": (20.0, 0.19),
}
WORTH_A_MOVE = 0.2
"""dB."""


def noise(seed: int, samples: int = SAMPLES, nyquist_samples: int = SAMPLES // 10) -> np.ndarray:
    """Gaussian and flat across the band, with a peak of 0.95."""
    signal = resample(np.random.default_rng(seed).normal(size=nyquist_samples), samples)
    return 0.95 * signal / np.abs(signal).max()


@cache
def cases() -> list[tuple[list[temquant.Frame], np.ndarray]]:
    """Each signal on each machine: its frames, and what they give without a quantizer."""
    t = np.arange(SAMPLES) / RATE
    signals = [
        noise(0),
        resample(np.random.default_rng(1).uniform(-0.5, 0.5, SAMPLES // 10), SAMPLES),  # a sum of sincs
        noise(2) * np.sin(np.pi * t / 2.5) ** 8,  # bursts
        0.9 * np.sin(2 * np.pi * (5 * t + 2 * t**2)) + 0.01 * noise(3),  # a chirp
    ]
    settings = [temquant.EncoderSettings(RATE, BANDWIDTH, 1, *machine) for machine in MACHINES.values()]
    encoded = [temquant.encode(np.clip(signal, -1, 1), one) for signal in signals for one in settings]
    return [(frames, temquant.reconstruct(frames)) for frames in encoded]


def coded(*options: dict[str, Any]) -> np.ndarray:
    """For each case and set of quantizer options: the error in dB, plus the worth of its bits."""
    scores = []
    for frames, exact in cases():
        for given in options:
            quantized = temquant.quantize(frames, temquant.QuantizerSettings(**given))
            bits = sum(8 * len(temquant.pack_frame(f)) for f in quantized) / sum(len(f.values) for f in frames)
            scores.append(temquant.nmse_db(exact, temquant.reconstruct(quantized)) + DB_PER_BIT * bits)
    return np.array(scores)


def with_bits(*counts: int) -> Callable[[], np.ndarray]:
    return partial(coded, *({"timing": "predictive", "bits": count} for count in counts))


WITH_STEP = partial(coded, *({"timing": "predictive", "entropy": True, "step": step} for step in (0.02, 0.001)))
WITH_ENTROPY = partial(coded, {"entropy": True, "bits": 4}, {"entropy": True, "bits": 8})


def continued() -> np.ndarray:
    """The error in dB over the half Nyquist interval after a cut, for each oversampling and level of white noise."""
    scores = []
    for oversampling in (2, 10, 100):
        clean = noise(4, 400 * oversampling, 380)
        for level in (1e-7, 1e-4, 1e-2):
            signal = clean + level * np.random.default_rng(5).normal(size=len(clean))
            ahead, cuts = oversampling // 2, range(40 * oversampling, 390 * oversampling, 7 * oversampling)
            found = [extrapolation.continuation(signal[:cut], 8 * oversampling, 1 / oversampling) for cut in cuts]
            true = [clean[cut : cut + ahead] for cut in cuts]
            scores.append(temquant.nmse_db(np.array(true), np.array(found)[:, :ahead]))
    return np.array(scores)


def scaled(factor: float) -> Callable[[Any, int], Any]:
    return lambda value, way: type(value)(round(value * factor**way, 0 if isinstance(value, int) else 14))


def shifted(distance: float) -> Callable[[Any, int], Any]:
    return lambda value, way: round(value + way * distance, 6)


@dataclass
class Constant:
    """`module.name`, or `module.name[row]`, or a `field` of either. `move` takes a value, and -1 or 1."""

    module: ModuleType
    name: str
    move: Callable[[Any, int], Any]
    measure: Callable[[], np.ndarray]
    row: int | None = None
    field: str = ""
    kernel: tuple[ModuleType, str] | None = None
    """Where a kernel that has the constant compiled in is called from, and its name."""

    def __str__(self) -> str:
        row = "" if self.row is None else f"[{self.row}]"
        return f"{self.module.__name__.rpartition('.')[2]}.{self.name}{row}{'.' * bool(self.field)}{self.field}"

    def get(self) -> Any:
        whole = getattr(self.module, self.name)
        entry = whole if self.row is None else whole[self.row]
        return getattr(entry, self.field) if self.field else entry

    def set(self, value: Any) -> None:
        whole = getattr(self.module, self.name)
        if self.field:
            value = (whole if self.row is None else whole[self.row])._replace(**{self.field: value})
        if self.row is not None:
            value = (*whole[: self.row], value, *whole[self.row + 1 :])
        setattr(self.module, self.name, value)
        for cached in vars(self.module).values():
            getattr(cached, "cache_clear", lambda: None)()
        if self.kernel:
            setattr(*self.kernel, numba.njit(error_model="numpy")(getattr(*self.kernel).__wrapped__))


def constants() -> Iterator[Constant]:
    tuning = {"load": scaled(1.1), "memory": shifted(1), "noise_margin": scaled(1.5)}
    prior = {"cells": scaled(1.15), "beyond": scaled(10), "floor": scaled(1.5), "cap": scaled(2), "edge": scaled(1.1)}
    for row, measure in enumerate((with_bits(1), with_bits(2), with_bits(3), with_bits(4, 8))):
        for table, fields in (("_LINEAR", tuning), ("_KALMAN", tuning), ("_PRIORS", prior)):
            yield from (Constant(search, table, move, measure, row, field) for field, move in fields.items())
        yield Constant(search, "_LEAST_POLE", shifted(0.15), measure, row)
    some_bits = with_bits(2, 4)
    yield from (Constant(search, "_RUGGED", move, some_bits, None, field) for field, move in prior.items())
    yield Constant(search, "_POLE_AT_NYQUIST", shifted(0.04), some_bits)
    yield Constant(search, "_POLE_SLOPE", scaled(1.5), some_bits)
    yield Constant(search, "_FIRST_KALMAN_STEP", scaled(3), some_bits)
    yield from (Constant(search, "_NLMS_MEMORIES", shifted(1), WITH_STEP, row) for row in range(3))
    for name in ("_DEAD_ZONE", "_DEAD_ZONE_DECAY"):
        yield Constant(linear, name, scaled(1.5), WITH_STEP, kernel=(side, "run_fixed"))
    yield Constant(entropy, "_ORDER", scaled(2), WITH_ENTROPY)
    for name in ("_POINTS", "_REACH", "_OFFSET"):
        yield Constant(extrapolation, name, scaled(2), continued)


def change(constant: Constant, value: Any, before: np.ndarray) -> float:
    """The mean over the cases, in dB; NaN for a value that the format cannot hold."""
    kept = constant.get()
    try:
        constant.set(value)
        changes = constant.measure() - before
    except ValueError:
        return np.nan
    finally:
        constant.set(kept)
    return float(changes.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="TEXT", help="the constants whose names hold this text")
    parser.add_argument("--descend", action="store_true", help="keep each move that gains, and try the next")
    args = parser.parse_args()
    print(f"{'constant':36}{'value':>8}{'lower':>10}{'dB':>7}{'higher':>10}{'dB':>7}")
    for constant in (one for one in constants() if args.only in str(one)):
        while True:
            before, values = constant.measure(), [constant.move(constant.get(), way) for way in (-1, 1)]
            changes = [change(constant, value, before) for value in values]
            cells = "".join(f"{value:10.3g}{gain:+7.2f}" for value, gain in zip(values, changes, strict=True))
            print(f"{constant!s:36}{constant.get():8.3g}{cells}", flush=True)
            if not (args.descend and any(gain < -WORTH_A_MOVE for gain in changes)):
                break
            constant.set(values[int(np.nanargmin(changes))])


if __name__ == "__main__":
    main()
