"""`temquant design` on real recordings, and what `encode` then makes of its options.

    python benchmarks/designs.py FOLDER [--targets -30] [--seeds 20] [--only steel]

The check shares nothing with the search: it runs `encode` with the design's options and seeds that the search never
saw, reads the file back, and measures the error about each channel's mean.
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
    "recording | target | bandwidth | bias / peak | bits | gamma | events/s | bit/s | clock | jitter | threshold noise "
    "| NMSE | through `encode` | CPU, s"
)


def command(*words: Any) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        temquant(list(words))
    return output.getvalue()


def read(path: Path, **options: float) -> np.ndarray:
    return np.concatenate(list(open_recording(path, **options).blocks())).astype(float)


def row(path: Path, reading: dict[str, float], target: float, seeds: int, folder: Path) -> list[str]:
    began = time.process_time()
    words = [f"--{name}={value}" for name, value in reading.items()]
    design = json.loads(command("design", path, folder, f"--target-nmse={target}", "--json", *words))
    seconds, original, errors = time.process_time() - began, read(path, **reading), []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        command("encode", path, folder / "out.tem", *design["options"], "--seed", seed)
        command("decode", folder / "out.tem", folder / "out.npy")
        error = np.load(folder / "out.npy").reshape(original.shape) - original
        errors.append(10 * np.log10(np.mean(error**2) / original.var(axis=0).mean()))
    return [
        f"{target:g}",
        with_unit(design["bandwidth"], "Hz"),
        f"{design['bias'] / design['peak']:.2g}",
        str(design["bits"]),
        f"{design['gamma']:g}",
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
    args = parser.parse_args()
    print(f"| {TITLES} |\n|---|" + "--:|" * TITLES.count("|"))
    for name, (path, reading) in RECORDINGS.items():
        for target in args.targets if any(word in name for word in args.only) else ():
            with tempfile.TemporaryDirectory() as folder:
                cells = row(args.recordings / path, reading, target, args.seeds, Path(folder))
            print(f"| {name} | {' | '.join(cell.strip() for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
