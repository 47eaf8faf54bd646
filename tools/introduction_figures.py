"""Draws the pictures of docs/introduction.md, from a synthetic signal.

.venv/bin/python tools/introduction_figures.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import temquant
from temquant._quantize import unpack_levels
from temquant.studies.signals import sincs

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SETTINGS = temquant.EncoderSettings(8000, 50, peak=1.0, bias=1.2, threshold=0.0015)
SIGNAL = sincs(60, 8000, 50, 0)
FRAMES = temquant.encode(SIGNAL, SETTINGS)
BLUE, ORANGE = "#1f6fb4", "#d9730d"


def shown() -> tuple[np.ndarray, np.ndarray]:
    """The samples of 60 ms around the signal's lowest point, and their times in ms."""
    samples = np.arange(-200, 280) + 8000 + int(np.argmin(SIGNAL[8000:-8000]))
    return samples, (samples - samples[0]) / 8


def machine() -> None:
    samples, ms = shown()
    events = 1e3 * (temquant.firing_times(FRAMES) - samples[0] / 8000)
    events = events[(events > -10) & (events < ms[-1])]
    fine = np.arange(events[0], ms[-1], 0.005)
    charge = np.cumsum(np.interp(fine + samples[0] / 8, np.arange(len(SIGNAL)) / 8, SIGNAL) + 1.2) * 5e-6
    charge -= np.interp(events, fine, charge)[np.searchsorted(events, fine, "right") - 1]
    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 4.6), height_ratios=(3, 3, 1), layout="constrained")
    axes[0].plot(ms, SIGNAL[samples], color=BLUE)
    axes[0].set(ylabel="signal", ylim=(-1.1, 1.1), title="A high signal fires often, and a low one seldom (synthetic)")
    axes[1].plot(fine, 1e3 * charge, color=BLUE, linewidth=0.8)
    axes[1].axhline(1.5, color=ORANGE, linestyle="--", label="threshold")
    axes[1].set(ylabel="integral of\nsignal + bias, 1e-3", ylim=(0, 2))
    axes[1].legend(loc="upper right", frameon=False, borderpad=0)
    axes[2].vlines(events, 0, 1, color=ORANGE)
    axes[2].set(ylabel="events", yticks=[], xlabel="time, ms (a Nyquist interval is 10 ms)", xlim=(0, ms[-1]))
    figure.savefig(IMAGES / "introduction-machine.png", dpi=100)


def quantizer() -> None:
    samples, ms = np.arange(8000, 12000), np.arange(4000) / 8
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    intervals = 1e3 * np.concatenate([frame.values for frame in FRAMES])
    left.hist(intervals, 150, range=(0.6, 7.6), density=True, color="0.75")
    for row, (name, colour) in enumerate((("uniform", BLUE), ("power-law", ORANGE))):
        density = temquant.Density.from_frames(FRAMES)
        frames = temquant.quantize(FRAMES, temquant.QuantizerSettings(4, name, 0.3, density=density))
        levels = 1e3 * SETTINGS.mean_interval * unpack_levels(frames[0].coding.side, 4)
        left.plot(levels, np.full(16, 1.2 - 0.25 * row), "|", color=colour, markersize=14, label=f"16 {name} levels")
        rebuilt = temquant.reconstruct(frames)
        right.plot(
            ms, (rebuilt - SIGNAL)[samples], color=colour, label=f"{name}: {temquant.nmse_db(SIGNAL, rebuilt):.0f} dB"
        )
    left.set(xlabel="interval, ms", ylabel="density", title="Levels go where the intervals are")
    right.set(
        xlabel="time, ms",
        ylabel="error, in peaks",
        ylim=(-0.04, 0.055),
        title="The reconstruction's error, and its NMSE",
    )
    left.legend(loc="lower right")
    right.legend(loc="upper left", ncols=2)
    figure.savefig(IMAGES / "introduction-quantizer.png", dpi=100)


if __name__ == "__main__":
    machine()
    quantizer()
