"""Bits against error on real recordings: `--target-nmse` beside FLAC, and beside its own coder on even samples.

    python benchmarks/bits_against_error.py FOLDER [--targets -20 -30 -40]
    python benchmarks/bits_against_error.py FOLDER --verdict

Every byte of each file counts. FLAC gets the best of many sample rates, each with the largest step that reaches
the target, and an ideal low-pass filter. Its file has no padding, seek table or comments. `--verdict` gives the
verdict of `temquant compare` at -30 dB instead.

Without a folder, it compares the timings, and a fixed gain with `auto_gain`, on synthetic signals.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from temquant import (
    EncoderSettings,
    Frame,
    QuantizerSettings,
    encode,
    nmse_db,
    pack_frame,
    quantize,
    reconstruct,
    settings_for,
)
from temquant._encode import survey
from temquant._tune import reach_target
from temquant.cli.report import compact
from temquant.files import open_recording
from temquant.studies.baselines.search import BaselineSearch
from temquant.studies.signals import sincs
from temquant.studies.verdict import verdict

RECORDINGS = {
    "ultrasonic/ae_steel_plate_trai1_5MHz.wav": {},
    "ultrasonic/ae_cfrp_plate_pencil_break_5MHz.txt": {"rate": 5e6},
    "ultrasonic/ae_bearing_continuous_500kHz.wav": {},
    "ultrasonic/bat_rhinolophus_refulgens.wav": {},
    "ultrasonic/fmc_contact_notch_aluminium.mat": {},
    "ecg/ecg_biosppy_12bit.txt": {"rate": 1000},
    "ecg/test01_00s.hea": {},
    "sdr/adsb_1090MHz_2Msps.cu8": {"rate": 2e6},
    "sdr/wifi_11n_radiated_20Msps.cs16": {"rate": 20e6},
}
BAND_LOSSES = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
"""Shares of the allowed error that the baseline's decimation may take."""


def flac_size(integers: np.ndarray) -> int:
    """Bytes of `flac -8` for (samples, columns). I and Q are a stereo pair; others go end to end."""
    channels = 2 if integers.shape[1] == 2 else 1
    values = integers.ravel() if channels == 2 else integers.T.ravel()
    width = 2 if np.abs(values).max() < 1 << 15 else 3
    raw = values.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
    layout = f"--endian=little --sign=signed --channels={channels} --bps={8 * width} --sample-rate=48000"
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.raw"), Path(folder, "out.flac")
        source.write_bytes(raw)
        options = f"-8 --silent --no-padding --no-seektable --force-raw-format {layout}".split()
        subprocess.run(["flac", *options, "-o", target, source], check=True)
        data = target.read_bytes()
    comment = 4 + int.from_bytes(data[43:46], "big") if data[42] & 127 == 4 else 0  # the encoder's name
    return len(data) - comment


def baseline_sizes(columns: np.ndarray, target_db: float) -> Iterator[int]:
    """The size at each sample rate. A cosine transform resamples without a wrap-around at the ends, and
    being orthonormal it gives the error as the energy left out plus that of the rounding.
    """
    spectrum = fft.dct(columns, axis=0, norm="ortho")
    above = np.append(np.cumsum(np.sum(spectrum**2, axis=1)[::-1])[::-1], 0)
    allowed = above[0] * 10 ** (target_db / 10)
    for kept in {len(columns), *(int(np.sum(above > loss * allowed)) for loss in BAND_LOSSES)}:
        slow = fft.idct(spectrum[:kept], axis=0, norm="ortho")
        fine, coarse = np.abs(slow).max() / (1 << 22), 2 * np.abs(slow).max()
        while coarse > 1.002 * fine:
            step = np.sqrt(fine * coarse)
            error = above[kept] + np.sum((slow - step * np.round(slow / step)) ** 2)
            fine, coarse = (step, coarse) if error <= allowed else (fine, step)
        yield flac_size(np.round(slow / fine).astype(np.int64))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*names: str) -> None:
    print()
    print_row(*names)
    print("|---|" + "--:|" * (len(names) - 1))


def against_flac(folder: Path, targets: list[float], only: str) -> None:
    print_heading("recording", "NMSE, dB", "worst stretch", ".tem, bytes", "over FLAC", "over even samples")
    ratios = []
    for name in (name for name in RECORDINGS if only in name):
        recording = open_recording(folder / name, **RECORDINGS[name])
        samples = recording.read()
        samples = samples.astype(np.result_type(samples, float))
        columns, statistics = (samples - samples.mean(axis=0)).view(float), survey([samples], len(samples))
        usual = settings_for(samples, recording.sample_rate)
        for target in targets:
            choice = reach_target(recording.blocks, recording.sample_rate, recording.samples, target, given={})
            met = target if choice.reached else choice.nmse_db
            even = BaselineSearch(samples, statistics, usual, False, met).cheapest("PCM predictive entropy").size
            ratios.append([choice.size / min(baseline_sizes(columns, met)), choice.size / even])
            error = f"{choice.nmse_db:.1f}" + ("" if choice.reached else f", short of {target:g}")
            stretch = f"{choice.errors.worst_stretch_db:.1f}"
            print_row(Path(name).stem, error, stretch, choice.size, *(f"{ratio:.2f}" for ratio in ratios[-1]))
    print_row("geometric mean", "", "", "", *(f"{ratio:.2f}" for ratio in np.exp(np.log(ratios).mean(axis=0))))


def verdicts(folder: Path, only: str) -> None:
    """Bits per second, and in brackets events per second."""
    schemes = (
        "TEM near Nyquist",
        "PCM predictive entropy",
        "TEM-NUQ",
        "TEM gated Rice",
        "PCM Rice",
        "TEM-NUQ fixed",
        "PCM",
        "level crossing",
    )
    print_heading("recording", *schemes)
    for name in (name for name in RECORDINGS if only in name and not name.startswith("sdr")):
        rows = {row["scheme"]: row for row in verdict(open_recording(folder / name, **RECORDINGS[name])).rows}
        rates = ((rows[scheme]["bits_per_second"], rows[scheme]["events_per_second"]) for scheme in schemes)
        print_row(Path(name).stem, *(f"{compact(bits)} ({compact(events)})" for bits, events in rates))


def round_trip(frames: list[Frame], **options: Any) -> tuple[np.ndarray, float]:
    """The samples that come back, and the file's bits per event."""
    coded = quantize(frames, QuantizerSettings(**options))
    return reconstruct(coded), 8 * sum(len(pack_frame(f)) for f in coded) / sum(len(f.values) for f in coded)


def timings() -> None:
    """Synthetic sums of sincs at the paper's setting: the worst of five signals of 120 s."""
    signals = [sincs(120, seed=seed) for seed in range(5)]
    encoded = [encode(signal, EncoderSettings(8000, 50, 1, 1.2, 0.0015)) for signal in signals]
    print_heading("timing", "bits", "NMSE, dB", "bits per event", "with entropy coding")
    for timing, bits in product(("feedback", "predictive"), (1, 2, 3, 4)):
        plain, coded = ([round_trip(f, timing=timing, bits=bits, entropy=e) for f in encoded] for e in (0, 1))
        error = max(nmse_db(signal, rebuilt) for signal, (rebuilt, _) in zip(signals, plain, strict=True))
        print_row(timing, bits, f"{error:.1f}", *(f"{max(r for _, r in runs):.2f}" for runs in (plain, coded)))


def gains() -> None:
    """Synthetic signals whose level spans 60 dB, at the default machine and 4 bits, judged in 60 parts."""
    t = np.arange(60000) / 1000
    signals = {
        "decaying echoes": np.sin(2 * np.pi * 30 * t) * 10 ** np.interp(t % 15, (0, 0.5, 15), (-3, 0, -3)),
        "fading noise": sincs(60, 1000) * 10 ** (-1.5 * (1 - np.cos(2 * np.pi * t / 20))),
    }
    print_heading("signal", "timing", "gain", "NMSE, dB", "median part", "worst part", "bits per event")
    for name, timing, auto in product(signals, ("feedback", "predictive"), (False, True)):
        signal = signals[name]
        rebuilt, rate = round_trip(encode(signal, EncoderSettings(1000, 50, auto_gain=auto)), timing=timing)
        parts = list(map(nmse_db, signal.reshape(60, -1), rebuilt.reshape(60, -1)))
        errors = (f"{error:.1f}" for error in (nmse_db(signal, rebuilt), np.median(parts), max(parts)))
        print_row(name, timing, "auto" if auto else "fixed", *errors, f"{rate:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="the folder that holds ultrasonic/, ecg/ and sdr/")
    parser.add_argument("--targets", type=float, nargs="+", default=[-20, -30, -40], metavar="DB")
    parser.add_argument("--only", default="", metavar="TEXT", help="only recordings with this in their name")
    parser.add_argument("--verdict", action="store_true", help="what each scheme needs for -30 dB")
    arguments = parser.parse_args()
    if arguments.folder is None:
        timings()
        gains()
    elif arguments.verdict:
        verdicts(arguments.folder, arguments.only)
    elif not shutil.which("flac"):
        parser.error("the baseline needs the flac program")
    else:
        against_flac(arguments.folder, arguments.targets, arguments.only)


if __name__ == "__main__":
    main()
