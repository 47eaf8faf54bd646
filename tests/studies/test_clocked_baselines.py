"""The two clocked baselines of time encoding are as good as theory says. Signals are synthetic."""

import numpy as np
import pytest

from support import nmse, sincs
from temquant import EncoderSettings
from temquant.studies.baselines.level_crossing import LevelCrossing
from temquant.studies.baselines.pcm import Pcm

SETTINGS = EncoderSettings(1000, 50)


def pcm_of(signal, settings=SETTINGS):
    return Pcm(signal[:, None], settings)


def test_the_coder_on_even_samples_comes_near_the_rate_distortion_bound():
    """For a Gaussian autoregression, that is the bound of its innovations. Rounding costs 0.25 bit more."""
    from scipy.signal import lfilter

    signal = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=20000))
    coded = pcm_of(signal, EncoderSettings(1, 0.5, 20)).predictive(0.2 / 20)
    bound = -np.log2(np.mean((coded.samples[:, 0] - signal) ** 2)) / 2
    assert coded.events == 20000 and bound + 0.2 < 8 * coded.size / 20000 < bound + 0.5


def test_flac_holds_steps_finer_than_16_bits():
    signal = np.random.default_rng(0).uniform(-1, 1, 5000)
    coded = pcm_of(signal, EncoderSettings(1, 0.5)).flac(2.0**-19)
    assert np.abs(coded.samples[:, 0] - signal).max() <= 2.0**-20
    assert 8 * coded.size / 5000 == pytest.approx(20, abs=0.8)


def test_a_tone_crosses_each_level_twice_a_cycle_and_comes_back_far_finer_than_a_step():
    tone = 0.95 * np.sin(2 * np.pi * 0.02 * np.arange(10000))
    coded = LevelCrossing(pcm_of(tone)).code(0.1, timer=8192)
    assert coded.events == pytest.approx(200 * 4 * 9, abs=10)
    assert nmse(tone[200:-200], coded.samples[200:-200, 0]) < -70  # holding the last level gives -22


def test_the_decoder_beats_straight_lines_where_events_are_sparse():
    signal, step = sincs(20, rate=1000), 0.25
    level, points = np.round(signal[0] / step), [(0, signal[0])]
    for n, value in enumerate(signal):
        while abs(value / step - level) >= 1:
            level += np.sign(value / step - level)
            points.append((n - (value - level * step) / (value - signal[n - 1]), level * step))
    coded = LevelCrossing(pcm_of(signal)).code(step, timer=16)
    assert coded.events == pytest.approx(len(points), rel=0.05)
    assert (
        nmse(signal, coded.samples[:, 0]) < nmse(signal, np.interp(np.arange(len(signal)), *np.transpose(points))) - 3
    )


def test_silence_costs_next_to_nothing():
    pulse = np.exp(-(((np.arange(2000) - 1000) / 30) ** 2)) * 0.9
    short, long = (LevelCrossing(pcm_of(np.pad(pulse, rest))).code(0.04) for rest in (0, 50000))
    assert short.events == long.events == 44 and long.size <= short.size + 3
