"""The accuracy and delay figures of docs/results.md.

    .venv/bin/python benchmarks/accuracy.py [FOLDER of recordings]

Signals are synthetic unless a folder is given. NMSE is sample against sample, with no fitted gain or shift.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import temquant
from temquant import EncoderSettings, QuantizerSettings, nmse_db
from temquant.files import open_recording
from temquant.studies.signals import sincs

PAPER = EncoderSettings(8000, 50, 1.0, 1.2, 0.0015)
INNER = slice(8000, -8000)
RATES = {".txt": 5e6, ".cu8": 2e6, ".cs16": 20e6}
"""Of the recordings whose files do not say."""


def size(frames: list[temquant.Frame]) -> int:
    return sum(len(temquant.pack_frame(frame)) for frame in frames)


def firing_times() -> None:
    for no_filter in (False, True):
        worst = 0.0
        for seed in range(10):
            generator = np.random.default_rng(seed)
            omega, phase = 2 * np.pi * generator.uniform(3, 48, 3), generator.uniform(0, 6, 3)
            signal = 0.3 * np.sin(np.outer(np.arange(80000) / 8000, omega) + phase).sum(axis=1)
            t = temquant.firing_times(
                temquant.encode(signal, EncoderSettings(8000, 50, 1, 1.2, 0.0015, no_filter=no_filter))
            )
            angles = np.outer(t, omega) + phase
            level = 1.2 * t + (0.3 * (np.cos(phase) - np.cos(angles)) / omega).sum(axis=1)
            late = (level - 0.0015 * np.arange(1, len(t) + 1)) / (1.2 + 0.3 * np.sin(angles).sum(axis=1))
            worst = max(worst, np.abs(late).max() / PAPER.mean_interval)
        print(f"worst firing time in 10 sums of tones, no_filter={no_filter}: {worst:.1e} of a mean interval")


def papers_setting() -> None:
    signal = sincs(120, 8000, 50, 0)
    frames = temquant.encode(signal, PAPER)
    for accuracy in ("fast", "balanced", "best"):
        rebuilt = temquant.reconstruct(frames, accuracy=accuracy)
        inner, whole = nmse_db(signal[INNER], rebuilt[INNER]), nmse_db(signal, rebuilt)
        print(f"no quantizer, {accuracy}: {inner:.1f} dB; with the ends {whole:.1f}")
    quantized = temquant.quantize(frames)
    rebuilt = temquant.reconstruct(quantized)
    parts = [
        f"{nmse_db(signal[part], rebuilt[part]):.1f}" for part in (INNER, slice(8000, 320000), slice(640000, -8000))
    ]
    bits = 8 * size(quantized) / len(temquant.firing_times(frames))
    print(f"4 bits, whole / first third / last third: {' / '.join(parts)} dB, {bits:.2f} bits per event")
    data, deframer = b"".join(map(temquant.pack_frame, quantized)), temquant.Deframer()
    items = [*deframer.process(data[: len(data) // 2] + data[len(data) // 2 + 37 :]), *deframer.flush()]
    rebuilt = temquant.reconstruct(item for item in items if isinstance(item, temquant.Frame))
    print(f"37 bytes cut from the middle: last third {nmse_db(signal[640000:-8000], rebuilt[640000:-8000]):.1f} dB")
    short = temquant.quantize(temquant.encode(signal, PAPER, frame_length=256))
    rebuilt = temquant.reconstruct(frame for frame in short if frame.number % 100 != 50)
    sound, whole = rebuilt != 0, temquant.reconstruct(short)
    print(
        f"1% of 256-event frames lost: {1 - sound.mean():.2%} of samples are zeros, the rest "
        f"{nmse_db(signal[sound], rebuilt[sound]):.1f} dB; without loss {nmse_db(signal, whole):.1f} dB"
    )
    old = temquant.Encoder(PAPER, first_sample=30 * 86400 * 8000)
    rebuilt = temquant.reconstruct(old.process(signal) + old.flush())
    print(f"no quantizer, from a clock of 30 days: {nmse_db(signal[INNER], rebuilt[INNER]):.1f} dB")


def delay() -> None:
    signal = sincs(20, 8000, 50, 0)
    for accuracy in ("fast", "balanced", "best"):
        encoder = temquant.Encoder(PAPER, frame_length=None)
        reconstructor, lags = temquant.Reconstructor(accuracy=accuracy), []
        for start in range(0, len(signal), 8):
            for frame in encoder.process(signal[start : start + 8]):
                reconstructor.push(frame)
            lags.append((start + 8 - reconstructor.available) / PAPER.oversampling)
        stated = (encoder.delay + reconstructor.delay) / PAPER.nyquist_interval
        print(f"delay, {accuracy}: {min(lags[5000:]):.0f} to {max(lags):.0f} Nyquist intervals; stated {stated:.0f}")


def lateness(folder: Path) -> None:
    """The shift s that best explains the quantizer's error, which is about -s times the signal's slope."""
    rate = RATES[".txt"]
    signal = open_recording(folder / "ultrasonic/ae_cfrp_plate_pencil_break_5MHz.txt", rate=rate).read()[:, 0]
    omega, shifts = 2 * np.pi * np.fft.rfftfreq(len(signal), 1 / rate), []
    for bandwidth in rate / np.linspace(5, 10, 24):
        frames = temquant.encode(signal, temquant.settings_for(signal, rate, bandwidth=bandwidth))
        exact, rounded = temquant.reconstruct(frames), temquant.reconstruct(temquant.quantize(frames))
        slope = np.fft.irfft(1j * omega * np.fft.rfft(exact), len(exact))
        shifts.append(-1e9 * (rounded - exact) @ slope / (slope @ slope))
    print(f"lateness of the Lamb wave at 4 bits, 24 bandwidths: mean {np.mean(shifts):.1f} ns, sd {np.std(shifts):.1f}")


def recordings(folder: Path) -> None:
    print("recording: bandwidth in Hz; NMSE in dB with no quantizer, and at 8 bits; bits per input sample")
    for path in sorted([*folder.glob("ultrasonic/*"), *folder.glob("sdr/*")]):
        recording = open_recording(path, rate=RATES.get(path.suffix))
        signal, rate = recording.read().squeeze(), recording.sample_rate
        bandwidths = (
            [None, 500e3]
            if "steel" in path.name
            else [None, 0.45 * rate, 0.4 * rate]
            if recording.is_complex
            else [None]
        )
        for bandwidth in bandwidths:
            settings = temquant.settings_for(signal, rate, bandwidth=bandwidth)
            frames = temquant.encode(signal, settings)
            quantized = temquant.quantize(frames, QuantizerSettings(8))
            exact, error = (nmse_db(signal, temquant.reconstruct(coded)) for coded in (frames, quantized))
            bits = 8 * size(quantized) / signal.size / (1 + recording.is_complex)
            band = f"{settings.bandwidth:g}{'' if bandwidth else ' (derived)'}"
            print(f"{path.name}: {band}; {exact:.1f}, {error:.1f}; {bits:.1f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "frames are missing")
    firing_times()
    papers_setting()
    delay()
    if len(sys.argv) > 1:
        recordings(Path(sys.argv[1]))
        lateness(Path(sys.argv[1]))
