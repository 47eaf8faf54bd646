"""Synthetic test signals. Each has a peak of 1 and depends on its seed alone."""

import math

import numpy as np

from temquant._core.buffers import Floats
from temquant._core.validation import positive, with_unit
from temquant.errors import SettingsError

_UNSEEN_WEIGHTS = 64

WAVE_BAND = (50e3, 75e3)
"""Hz: the main lobe of the guided wave's tone burst, and the band of its noise."""
_CYCLES = 10
_SPEED = 3250.0
"""m/s. The first torsional mode of a steel pipe does not disperse, so every echo keeps the burst's shape."""
_PIPE = 3.0
_RECEIVER = 1.0
"""Metres from the transmitter, which sits on one end of the pipe."""
_DEFECT_REFLECTION = 0.1
_END_REFLECTION = 0.8
_LOSS_PER_METRE = 0.08
"""Nepers."""
_ROUND_TRIPS = 8
_NOISE = 0.003
"""RMS, over the first arrival's peak."""
SHOT_PERIOD = 10e-3
"""Seconds between bursts."""


def _sample_count(seconds: float, samp_rate: float, highest: float) -> int:
    if positive("samp_rate", samp_rate) < 2 * highest:
        raise SettingsError(
            f"a sample rate of {with_unit(samp_rate, 'Hz')} cannot hold {with_unit(highest, 'Hz')}; "
            f"use {2 * highest:g} or more"
        )
    return max(1, round(positive("seconds", seconds) * samp_rate))


def sincs(seconds: float, samp_rate: float = 8000.0, bandwidth: float = 50.0, seed: int = 0) -> Floats:
    """A sum of sincs, one per Nyquist interval, with independent weights uniform in [-1, 1].

    The sum goes on past both ends, so this is a piece of a stationary signal and does not fade.
    """
    count = _sample_count(seconds, samp_rate, positive("bandwidth", bandwidth))
    oversampling = samp_rate / (2 * bandwidth)
    # The weights repeat out of sight, which lets an FFT add up every sinc's whole tail. An odd number of
    # them leaves no line on the edge of the band.
    terms = (math.ceil(count / oversampling) + _UNSEEN_WEIGHTS) | 1
    weights = np.random.default_rng(seed).uniform(-1, 1, terms)
    samples = np.fft.irfft(np.fft.rfft(weights), math.ceil(terms * oversampling))[:count]
    return samples / np.abs(samples).max()


def _arrivals(defect: float) -> list[tuple[float, float]]:
    """(metres travelled, amplitude) of each wave that passes the receiver after one burst."""
    first_trip = [
        (_RECEIVER, 1.0),
        (2 * defect - _RECEIVER, -_DEFECT_REFLECTION),
        (2 * _PIPE - _RECEIVER, _END_REFLECTION),
    ]
    return [
        (path + 2 * _PIPE * trip, amplitude * _END_REFLECTION ** (2 * trip))
        for trip in range(_ROUND_TRIPS)
        for path, amplitude in first_trip
    ]


def guided_wave(samp_rate: float = 600e3, seconds: float = SHOT_PERIOD, seed: int = 0) -> Floats:
    """A synthetic torsional wave in a 3 m steel pipe, at 50 to 75 kHz.

    Every 10 ms a Hann tone burst leaves one end. The receiver sees it pass, its echoes from a defect and
    from both ends, and noise. The seed places the defect and draws the noise.
    """
    low, high = WAVE_BAND
    count = _sample_count(seconds, samp_rate, high)
    centre, random = (low + high) / 2, np.random.default_rng(seed)
    arrivals = _arrivals(random.uniform(_RECEIVER + 0.4, _PIPE - 0.4))
    samples = np.zeros(count)
    for shot in np.arange(0, seconds, SHOT_PERIOD):
        for path, amplitude in arrivals:
            begin = shot + path / _SPEED
            span = np.arange(
                math.ceil(begin * samp_rate), min(count, math.ceil((begin + _CYCLES / centre) * samp_rate))
            )
            phase = 2 * np.pi * centre * (span / samp_rate - begin)
            level = amplitude * math.exp(_LOSS_PER_METRE * (_RECEIVER - path))
            samples[span] += level * np.sin(phase) * np.sin(phase / (2 * _CYCLES)) ** 2
    size = max(count, math.ceil(2 * samp_rate / (high - low)))
    frequencies = np.fft.rfftfreq(size, 1 / samp_rate)
    spectrum = np.fft.rfft(random.standard_normal(size)) * ((low <= frequencies) & (frequencies <= high))
    noise = np.fft.irfft(spectrum, size)
    samples += _NOISE / noise.std() * noise[:count]
    return samples / np.abs(samples).max()
