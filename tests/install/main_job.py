"""Compile the playback example with an install's `temquant`, run it, and check what it rebuilds.

Usage: PYTHON main_job.py COMMAND..., with the install's Python and the words that start its `temquant`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

RECORDING = Path(__file__).resolve().parents[2] / "examples" / "guided_wave.wav"


def check(temquant, folder):
    for command in (
        [*temquant, "grc", "--compile", "ultrasonic_playback"],
        [sys.executable, "ultrasonic_playback.py"],
        [*temquant, "decode", "encoded.tem", "decoded.wav"],
    ):
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=900)
    original, _ = soundfile.read(RECORDING)
    for name in ("rebuilt.wav", "decoded.wav"):
        rebuilt, _ = soundfile.read(Path(folder, name))
        assert rebuilt.shape == original.shape
        nmse = 10 * np.log10(np.sum((rebuilt - original) ** 2) / np.sum(original**2))
        print(f"{name}: {nmse:.1f} dB")
        assert nmse < -30


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(sys.argv[1:], folder)
