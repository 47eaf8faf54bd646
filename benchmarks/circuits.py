"""The figures of docs/circuits.md.

    .venv/bin/python benchmarks/circuits.py

Signals are synthetic, and events come from the tests' plain simulator, which shares no code with the product. NMSE is
sample against sample, without the first and last tenth, and with no fitted gain, offset or delay.
"""

import contextlib
import io
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import temquant
from temquant import EncoderSettings, QuantizerSettings, frames_from_times, reconstruct, reconstruct_joint, repair_times
from temquant.cli import main

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dense import dense_fit
from simulator import MACHINES, Sines, as_options, error_db, fire

SIGNAL = Sines.random(1, peak=1.15)
JITTER = 3.75e-6
STAGE = {"delay": 1e-4, "offset": 0.02, "square": 0.03, "cube": -0.02}
ALL = MACHINES | {"sparse": {"bias": 1.2, "threshold": 0.008}}


def settings(machine: dict[str, Any], **more: Any) -> EncoderSettings:
    return EncoderSettings(1000, 50, 1.16, **machine | more)


def jittered(times: np.ndarray, seed: int = 0) -> np.ndarray:
    return times + JITTER * np.random.default_rng(seed).standard_normal(len(times))


def decoded(times: np.ndarray, chosen: EncoderSettings, bits: int | None = None) -> float:
    frames = frames_from_times(times, chosen)
    return error_db(SIGNAL, reconstruct(temquant.quantize(frames, QuantizerSettings(bits)) if bits else frames), 1000)


def command(*words: Any) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(list(words)) == 0


def machines() -> None:
    print("machine, events per Nyquist interval, worst firing error in mean intervals; dB exact, jittered, 8 bits")
    for name, machine in ALL.items():
        times, chosen = fire(SIGNAL, 3, **machine), settings(machine)
        own = temquant.firing_times(temquant.encode(SIGNAL(np.arange(4000) / 1000), chosen))[: len(times)]
        noisy = decoded(jittered(times), settings(machine, jitter=JITTER))
        print(
            f"  {name:15}{len(times) / 300:4.1f} {np.abs(own - times).max() / chosen.mean_interval:8.0e}"
            f"{decoded(times, chosen):6.0f}{noisy:6.0f}{decoded(times, chosen, 8):6.0f}"
        )


def sensitivity() -> None:
    print("machine, a setting that is 1% off (the small ones 10%); dB, and of a dense fit with the same error")
    for name, machine in MACHINES.items():
        times, right = fire(SIGNAL.distorted(**STAGE), 3, **machine), machine | STAGE
        for setting in (setting for setting in right if setting != "machine"):
            wrong = right | {setting: right[setting] * (1.01 if setting in ("bias", "threshold") else 1.1)}
            dense = error_db(SIGNAL, dense_fit([times], [wrong], 50)(np.arange(3000) / 1000), 1000)
            print(f"  {name:15}{setting:11}{decoded(times, settings(wrong)):7.1f}{dense:7.1f}")


def calibration(folder: Path) -> None:
    real, nominal = MACHINES["leak and reset"], MACHINES["ideal"]
    times = jittered(fire(SIGNAL, 3, **real), 1)
    np.save(folder / "tone.npy", jittered(fire(Sines([37.1], [0.9], [0.3]), 3, **real)))
    command("calibrate", folder / "tone.npy", folder / "c.json", "--tone", "37.1,0.9", *as_options(nominal))
    figures = [decoded(times, settings(m, jitter=JITTER)) for m in (nominal, {"circuit": folder / "c.json"}, real)]
    print("dB with the nominal, the calibrated and the true settings:", *(f"{figure:.1f}" for figure in figures))


def faults() -> None:
    print("machine; dB with 5 events missed, repaired, and none missed; share put back when 3% are missed at random")
    for name, machine in ALL.items():
        exact, chosen = fire(SIGNAL, 3, **machine), settings(machine, jitter=JITTER)
        times, found = jittered(exact), []
        lacking = np.delete(times, np.linspace(80, len(times) - 80, 5).astype(int))
        for seed in range(6):
            lost = np.random.default_rng(seed).choice(np.arange(8, len(times) - 8), len(times) * 3 // 100, False)
            repaired = repair_times(np.delete(times, lost), settings(machine))
            found += (np.abs(repaired[:, None] - exact[lost]).min(axis=0) < chosen.mean_interval / 10).tolist()
        figures = (decoded(own, chosen) for own in (lacking, repair_times(lacking, settings(machine)), times))
        print(f"  {name:15}", *(f"{figure:6.1f}" for figure in figures), f"{np.mean(found):6.0%}")


def joint() -> None:
    print("machines, events per Nyquist interval of each; dB exact, jittered")
    for thresholds in ([0.0334, 0.0222], [0.05, 0.04, 0.0336], [0.066, 0.057, 0.05, 0.0445]):
        lists = [fire(SIGNAL, 3, 2.0, own, level=n / len(thresholds)) for n, own in enumerate(thresholds)]
        noisy = [jittered(own, n) for n, own in enumerate(lists)]
        rebuilt = (reconstruct_joint(own, 1000, 50, bias=2.0, threshold=thresholds) for own in (lists, noisy))
        print(
            f"  {len(lists)}",
            [round(len(own) / 300, 2) for own in lists],
            *(f"{error_db(SIGNAL, x, 1000):6.0f}" for x in rebuilt),
        )


def shortfall() -> None:
    """What `_core.sparsity` warns of."""
    rows = []
    for seed in range(100):
        signal = Sines.random(seed, (46, 20, 10)[seed % 3], 1.15)
        machine, errors = {"bias": 1.2, "threshold": (0.004, 0.006, 0.008, 0.0095)[seed % 4]}, []
        for jitter in (1e-5, 0):
            frames = temquant.encode(signal(np.arange(3000) / 1000), settings(machine, jitter=jitter))
            errors.append(error_db(signal, reconstruct(frames), 1000))
        times = temquant.firing_times(frames)
        sums = np.cumsum(np.r_[0, np.diff(times[(times > 0.3) & (times < 2.7)]) * 100 - 1])
        rows.append((np.max(sums - np.minimum.accumulate(sums)), *errors[::-1]))
    print("events that the sparsest stretch lacks; median dB exact, and with 10 us of jitter")
    for low, high in ((0, 1), (1, 1.4), (1.4, 2), (2, 3), (3, 9)):
        print(f"  {low} to {high}", np.median([row[1:] for row in rows if low <= row[0] < high], axis=0).round())


def growth(folder: Path) -> None:
    """A signal that repeats each second, at a quarter of a million events and at four times as many."""
    print("decode of a list 4 times as long: ratios of time and of peak memory; microseconds for each event")
    second = Sines([7, 31, 45], [0.3] * 3, [1, 2, 3])(np.arange(200) / 200)
    lone = MACHINES | {"distorted": MACHINES["ideal"] | STAGE}
    slow = [{"bias": 2.0, "threshold": threshold} for threshold in (0.028, 0.023)]
    for name, group in {**{name: [machine] for name, machine in lone.items()}, "joint": slow}.items():
        results = []
        for seconds in (4, 1000, 4000):  # the first loads the kernels
            own = [EncoderSettings(200, 50 / len(group) ** 2, no_filter=True, **machine) for machine in group]
            lists = [temquant.firing_times(temquant.encode(np.tile(second, seconds), chosen)) for chosen in own]
            np.save(
                folder / "t.npy",
                np.c_[tuple(np.pad(t, (0, len(lists[-1]) - len(t)), constant_values=np.nan) for t in lists)],
            )
            options = as_options(group[0] | {"threshold": ",".join(str(machine["threshold"]) for machine in group)})
            if len(group) > 1:
                options.append("--joint")
            words = ("decode", folder / "t.npy", folder / "x.npy", "--bandwidth", 50, *options)
            start = time.process_time()
            command(*words)
            spent = time.process_time() - start
            tracemalloc.start()
            command(*words)
            results.append((spent, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        ratios = np.divide(results[2], results[1])
        print(f"  {name:15}{ratios[0]:5.1f}{ratios[1]:5.1f}{spent / sum(map(len, lists)) * 1e6:6.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", temquant.TemquantWarning)
    with tempfile.TemporaryDirectory() as scratch:
        machines()
        sensitivity()
        calibration(Path(scratch))
        faults()
        joint()
        shortfall()
        growth(Path(scratch))
