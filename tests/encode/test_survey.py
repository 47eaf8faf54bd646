"""What is derived from a recording. Signals are synthetic, but for the two ECGs."""

import numpy as np
import pytest

from support import nmse, sincs
from temquant import QuantizerSettings, encode, quantize, reconstruct, settings_for
from temquant._core.circuit import circuit_text
from temquant._encode import derive_settings, survey
from temquant.files import open_recording

SIGNAL = sincs(6, rate=1000)


def tone_in_noise(length, noise, seed):
    """At 0.01 of the sample rate."""
    return np.sin(0.0628 * np.arange(length) + seed) + noise * np.random.default_rng(seed).normal(size=length)


@pytest.mark.parametrize("length", [8000, 100_000])
@pytest.mark.parametrize("noise", [0.015, 1e-3, 1e-4])
def test_flat_noise_is_left_out_and_an_echo_20_db_above_it_is_kept(length, noise):
    random = np.random.default_rng(length)
    for seed in range(6):
        signal = tone_in_noise(length, noise, seed)
        assert settings_for(signal, 1.0).bandwidth < 0.02
        frequency = random.uniform(0.05, 0.4)
        width = random.uniform(6, 20) / frequency
        time = np.arange(length) - (150, length - 150, random.uniform(width, length - width))[min(seed, 2)]
        echo = 10 * noise * np.cos(2 * np.pi * frequency * time) * np.cos(np.pi * np.clip(time / width, -0.5, 0.5)) ** 2
        assert 1.05 * frequency < settings_for(signal + echo, 1.0).bandwidth < 1.8 * frequency


def test_an_echo_in_one_of_many_channels_is_kept():
    signals = np.column_stack([tone_in_noise(8000, 0.01, seed) for seed in range(40)])
    signals[3000:3040, 17] += 0.1 * np.hanning(40) * np.sin(1.9 * np.arange(40))
    assert settings_for(signals, 1.0).bandwidth > 0.32


@pytest.mark.parametrize(("name", "limit"), [("ecg_biosppy_12bit.txt", -41), ("test01_00s.hea", -47)])
def test_a_real_ecg_is_cut_only_at_its_noise_floor(recordings, name, limit):
    if name.endswith("hea"):
        pytest.importorskip("wfdb")
    recording = open_recording(recordings / "ecg" / name)
    signal = recording.read().astype(float)
    frames = quantize(encode(signal, settings_for(signal, recording.sample_rate)), QuantizerSettings(12))
    assert nmse(signal - signal.mean(axis=0), reconstruct(frames).reshape(signal.shape) - signal.mean(axis=0)) < limit


def test_a_spectrum_that_keeps_falling_has_no_floor_to_leave_out():
    """Like speech: 12 dB an octave from 2% of the rate."""
    frequency = np.fft.rfftfreq(50000)
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=50000)) / (1 + (frequency / 0.02) ** 2)
    above = np.abs(spectrum[frequency > settings_for(np.fft.irfft(spectrum), 1.0).bandwidth]) ** 2
    assert above.sum() < 6e-5 * np.sum(np.abs(spectrum) ** 2)


@pytest.mark.parametrize("signal", [2048 + SIGNAL, -3 + SIGNAL, (5 + SIGNAL) + 1j * (5 + SIGNAL[::-1])])
def test_an_offset_is_taken_off_and_put_back(signal):
    settings = settings_for(signal, 1000)
    assert settings.offset == pytest.approx(signal.real.mean(), abs=0.01) and settings.peak < 1.1
    assert nmse(signal - signal.mean(), reconstruct(encode(signal, settings)) - signal.mean()) < -88


def test_a_small_offset_is_left_and_a_given_one_sets_the_peak():
    assert settings_for(0.1 + SIGNAL, 1000).offset == 0
    assert settings_for(3 + SIGNAL, 1000, offset=0).peak == pytest.approx(3 + SIGNAL.max(), rel=0.01)
    assert settings_for(3 + SIGNAL, 1000, offset=4).peak == pytest.approx(1 - SIGNAL.min(), rel=0.01)


@pytest.mark.parametrize("given", [{"peak": 5}, {"bias": 8}, {"threshold": 0.01}, {"circuit": {"leak": 1.0}}])
def test_a_machine_that_the_user_describes_gets_no_offset(given, tmp_path):
    if "circuit" in given:
        (tmp_path / "c.json").write_text(circuit_text(given["circuit"]))
        given = {"circuit": tmp_path / "c.json"}
    settings = settings_for(3 + SIGNAL, 1000, **given)
    assert settings.offset == 0 and settings.peak > 3.5 and settings.leak == (1.0 if "circuit" in given else None)


def test_nothing_is_surveyed_if_a_circuit_has_bandwidth_and_peak(tmp_path):
    (tmp_path / "c.json").write_text(circuit_text({"bandwidth": 50, "peak": 2, "kappa": 3}))
    settings = derive_settings(pytest.fail, 1000, circuit=tmp_path / "c.json", peak=4, seed=7)
    assert (settings.bandwidth, settings.peak, settings.kappa, settings.seed) == (50, 4, 3, 7)


def test_samples_that_are_not_finite_do_not_hide_an_offset():
    signal = np.where(np.arange(len(SIGNAL)) % 999, 2048 + SIGNAL, np.nan)
    assert settings_for(signal, 1000).peak < 1.1


def test_the_spectrum_is_about_the_mean_however_the_blocks_are_cut():
    signal = 7 + tone_in_noise(60000, 0.1, 0)
    for size in (60000, 13):
        look = survey((signal[n : n + size] for n in range(0, len(signal), size)), len(signal))
        assert look.power.sum() == pytest.approx(signal.var(), rel=0.01)
        assert look.share_above(0.5) == pytest.approx(0.005 / signal.var(), rel=0.03)
