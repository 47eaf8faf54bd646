"""`temquant design` on real recordings, and what `encode` then makes of its options.

    python benchmarks/designs.py FOLDER [--targets -30] [--seeds 20] [--only steel] [--variable-rate] [--halves]

The check shares nothing with the search: it runs `encode` with the design's options and seeds that the search never
saw, reads the file back, and measures the error about each channel's mean. With --halves, each half of a
recording runs through the design of the other, with the peak of the whole.
"""

import argparse
import contextlib
import io
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from temquant._core.validation import with_unit
from temquant.cli import main as temquant
from temquant.files import open_recording

RECORDINGS: dict[str, tuple[str, dict[str, float]]] = {
    "steel plate": ("ultrasonic/ae_steel_plate_trai1_5MHz.wav", {}),
    "CFRP plate": ("ultrasonic/ae_cfrp_plate_pencil_break_5MHz.txt", {"rate": 5e6}),
    "bearing": ("ultrasonic/ae_bearing_continuous_500kHz.wav", {}),
    "bat call": ("ultrasonic/bat_rhinolophus_refulgens.wav", {}),
    "2080 A-scans": ("ultrasonic/fmc_contact_notch_aluminium.mat", {}),
    "ECG, 12 bits": ("ecg/ecg_biosppy_12bit.txt", {}),
    "ECG, 4 leads": ("ecg/test01_00s.hea", {}),
}
FIRST_SEED = 1000
TITLES = (
    "recording | target | bandwidth | bias / peak | bits | events/s | bit/s | clock | jitter | threshold noise "
    "| NMSE | through `encode` | CPU, s"
)


def command(*words: Any) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        temquant(list(words))
    return output.getvalue()


def read(path: Path, **options: float) -> np.ndarray:
    return np.concatenate(list(open_recording(path, **options).blocks())).astype(float)


def through_encode(path: Path, original: np.ndarray, folder: Path, *words: Any) -> float:
    command("encode", path, folder / "out.tem", *words)
    command("decode", folder / "out.tem", folder / "out.npy")
    error = np.load(folder / "out.npy").reshape(original.shape) - original
    return float(10 * np.log10(np.mean(error**2) / original.var(axis=0).mean()))


def halves(path: Path, reading: dict[str, float], flags: list[str], folder: Path) -> list[str]:
    """For each half's design: how much louder the other half is, its error, and its bit rate over the design's."""
    original, rate = read(path, **reading), open_recording(path, **reading).sample_rate
    offset, parts, cells = float(original.mean()), np.array_split(original, 2), []
    given = [f"--rate={rate}", f"--offset={offset}", f"--peak={1.01 * np.abs(original - offset).max()}"]
    for own, other in (parts, parts[::-1]):
        np.save(folder / "own.npy", own)
        np.save(folder / "other.npy", other)
        design = json.loads(command("design", folder / "own.npy", folder, "--json", *flags, *given))
        error = through_encode(folder / "other.npy", other, folder, *design["options"], "--seed", FIRST_SEED)
        louder, bits = (
            10 * np.log10(other.var() / own.var()),
            8 * (folder / "out.tem").stat().st_size / len(other) * rate,
        )
        cells += [f"{louder:+.1f}", f"{error:.1f}", f"{bits / design['bits_per_second']:.2f}"]
    return cells


def row(path: Path, reading: dict[str, float], flags: list[str], seeds: int, folder: Path) -> list[str]:
    began = time.process_time()
    words = [f"--{name}={value}" for name, value in reading.items()]
    design = json.loads(command("design", path, folder, *flags, "--json", *words))
    seconds, original = time.process_time() - began, read(path, **reading)
    errors = [
        through_encode(path, original, folder, *design["options"], "--seed", FIRST_SEED + n) for n in range(seeds)
    ]
    return [
        with_unit(design["bandwidth"], "Hz"),
        f"{design['bias'] / design['peak']:.2g}",
        f"{design['bits_per_second'] / design['events_per_second']:.2g}",
        *(with_unit(float(f"{design[name]:.3g}"), "") for name in ("events_per_second", "bits_per_second")),
        with_unit(design["clock"], "Hz"),
        with_unit(design["jitter"], "s"),
        f"{100 * design['threshold_noise']:.2g}%",
        f"{design['nmse_db']:.1f}" + " (out of reach)" * (not design["reached"]),
        f"{min(errors):.2f} to {max(errors):.2f}",
        f"{seconds:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--targets", type=float, nargs="+", default=[-30.0], metavar="DB")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="of a recording's name")
    parser.add_argument("--variable-rate", action="store_true")
    parser.add_argument("--halves", action="store_true")
    args = parser.parse_args()
    titles = "recording | target" + 2 * " | louder by | NMSE | bits / designed" if args.halves else TITLES
    print(f"| {titles} |\n|---|" + "--:|" * titles.count("|"))
    for name, (path, reading) in RECORDINGS.items():
        for target in args.targets if any(word in name for word in args.only) else ():
            with tempfile.TemporaryDirectory() as folder:
                job = args.recordings / path, reading, [f"--target-nmse={target}"]
                job[2].extend(["--variable-rate"] if args.variable_rate else [])
                cells = halves(*job, Path(folder)) if args.halves else row(*job, args.seeds, Path(folder))
            print(f"| {name} | {target:g} | {' | '.join(cell.strip() for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
