"""Codebooks, and feedback and open-loop timing."""

import json
from pathlib import Path

import numpy as np
import pytest

import temquant
from support import INNER, SETTINGS, nmse, packed, sincs
from temquant import Density, EncoderSettings, FormatError, QuantizerSettings, SettingsError
from temquant._quantize import unpack_levels
from temquant._quantize.density import Histogram
from temquant._quantize.levels import design_levels
from temquant.files import load_codebook, save_codebook
from temquant.studies.signals import guided_wave


@pytest.fixture(scope="module")
def stream():
    signal = sincs(120)
    return signal, temquant.encode(signal, SETTINGS)


def rebuild(frames, *args, **options):
    return temquant.reconstruct(temquant.quantize(frames, QuantizerSettings(*args, **options)))


def test_four_bits_hold_over_two_minutes(stream):
    signal, frames = stream
    quantized = temquant.quantize(frames)
    rebuilt = temquant.reconstruct(quantized)
    start, end = (nmse(signal[part], rebuilt[part]) for part in (slice(8000, 240000), slice(-240000, -8000)))
    assert nmse(signal[INNER], rebuilt[INNER]) < -40
    assert end < start + 1
    assert 8 * len(packed(quantized)) / sum(len(frame.values) for frame in frames) < 4.25


@pytest.mark.parametrize("quantizer", ["power-law", "uniform", "lloyd-max"])
def test_each_bit_is_worth_6_db(stream, quantizer):
    signal, frames = stream
    errors = [nmse(signal, rebuild(frames, bits, quantizer)) for bits in (5, 7, 9, 11)]
    np.testing.assert_allclose(np.diff(errors), -12, atol=1.5)


@pytest.mark.parametrize("bits", range(1, 17))
def test_feedback_picks_a_level_next_to_the_true_time(stream, bits):
    frame = stream[1][1]
    [quantized] = temquant.quantize([frame], QuantizerSettings(bits))
    levels = unpack_levels(quantized.coding.side, bits) * SETTINGS.mean_interval
    true, chosen = np.cumsum(frame.values[:200], dtype=float), levels[quantized.values[:200]]
    wanted = true - (np.cumsum(chosen) - chosen)
    above = np.searchsorted(levels, wanted).clip(1, len(levels) - 1)
    assert set(above - quantized.values[:200]) <= {0, 1}
    inside = (levels[0] < wanted) & (wanted < levels[-1])
    assert (np.abs(wanted - chosen) <= 0.75 * (levels[above] - levels[above - 1]) + 1e-12)[inside].all()


@pytest.mark.parametrize("bits", [2, 4, 5, 8])
def test_the_nearest_level_is_found_where_levels_crowd(bits):
    signal = sincs(20) * np.exp(-(((np.arange(160_000) % 20_000 - 9000) / 700) ** 2))
    frames = temquant.encode(signal, SETTINGS, frame_length=2000)
    quantized = temquant.quantize(frames, QuantizerSettings(bits, gamma=1, timing="open-loop"))
    for frame, coded in zip(frames, quantized, strict=True):
        levels = unpack_levels(coded.coding.side, bits) * SETTINGS.mean_interval
        distances = np.abs(frame.values[:, None] - levels)
        np.testing.assert_allclose(np.abs(frame.values - levels[coded.values]), distances.min(axis=1), atol=1e-17)


def test_open_loop_rounds_each_interval_alone(stream):
    frame = stream[1][0]
    [quantized] = temquant.quantize([frame], QuantizerSettings(4, "uniform", timing="open-loop"))
    low, high = 0.0015 / 2.2, 0.0015 / 0.2
    np.testing.assert_array_equal(quantized.values, np.floor((frame.values - low) / (high - low) * 16))


def test_the_compander_is_the_density_to_the_power_gamma():
    """For the density 2x on [0, 1], the compander is x ** (1 + gamma)."""
    edges = np.linspace(0, 1, 4001)
    levels = design_levels(Histogram(edges, np.diff(edges**2)), 3, "power-law", 0.4)
    np.testing.assert_allclose(levels, ((np.arange(8) + 0.5) / 8) ** (1 / 1.4), atol=1e-4)


def test_lloyd_max_finds_the_tabulated_gaussian_levels():
    edges = np.linspace(-6, 6, 4001)
    mass = np.exp(-((edges[1:] + edges[:-1]) ** 2) / 8)
    levels = design_levels(Histogram(edges, mass / mass.sum()), 3, "lloyd-max")
    np.testing.assert_allclose(levels[4:], [0.2451, 0.7560, 1.344, 2.152], atol=3e-3)  # Max, 1960


@pytest.mark.parametrize("density", ["live", "uniform", "gaussian", "laplace"])
@pytest.mark.parametrize("quantizer", ["power-law", "uniform", "lloyd-max"])
def test_a_full_scale_signal_does_not_run_away(density, quantizer):
    signal = np.tanh(20 * np.sin(np.arange(64000) * 2e-4))
    frames = temquant.encode(signal, SETTINGS)
    assert nmse(signal, rebuild(frames, 6, quantizer, density=density)) < -51


def test_overshoot_between_samples_stretches_a_fixed_codebook():
    signal = np.random.default_rng(0).choice([-1.0, 1.0], 9000)
    frames = temquant.encode(signal, EncoderSettings(100, 50, bias=3))
    assert nmse(signal, rebuild(frames, 14, "uniform")) < -79


@pytest.mark.parametrize(("timing", "limit"), [("feedback", -82), ("open-loop", -68)])
def test_intervals_beyond_the_training_are_not_clipped(timing, limit):
    quiet, signal = Density.from_frames(temquant.encode(0.3 * sincs(10, seed=1), SETTINGS)), sincs(10)
    assert nmse(signal, rebuild(temquant.encode(signal, SETTINGS), 14, timing=timing, density=quiet)) < limit


def test_a_live_codebook_follows_the_statistics():
    signal = sincs(60) * np.interp(np.arange(480000), [200000, 240000], [1, 0.01])
    frames, quiet = temquant.encode(signal, SETTINGS), slice(330000, None)
    trained = Density.from_frames(frames[:4])
    live, fixed = (nmse(signal[quiet], rebuild(frames, density=density)[quiet]) for density in ("live", trained))
    assert live < -40 < -15 < fixed


def test_a_live_codebook_keeps_levels_for_a_rare_burst():
    """A histogram with a bin for every three events gives -19.4 dB here."""
    waves = [guided_wave(2e6, seed=seed) for seed in range(4)]
    errors = [
        nmse(wave, rebuild(temquant.encode(wave, temquant.settings_for(wave, 2e6, bandwidth=86e3)))) for wave in waves
    ]
    assert np.mean(errors) < -22


def test_a_histogram_gives_the_same_density_as_its_law():
    amplitudes = np.random.default_rng(0).normal(0, 0.3, 400000)
    measured = Density.from_histogram(*np.histogram(amplitudes, 200, (-1, 1))).intervals(SETTINGS)
    law = Density.from_law("gaussian").intervals(SETTINGS)
    assert np.abs(measured.cdf(law.edges) - law.cdf(law.edges)).max() < 0.005
    with pytest.raises(SettingsError, match="divide amplitudes by the peak"):
        Density.from_histogram(*np.histogram(5 * amplitudes))


def test_a_saved_codebook_gives_the_same_codewords(stream, tmp_path):
    frames = stream[1]
    trained = QuantizerSettings(5, gamma=0.3, density=Density.from_frames(frames))
    save_codebook(tmp_path / "book.json", trained, SETTINGS)
    loaded = load_codebook(tmp_path / "book.json")
    assert packed(temquant.quantize(frames, loaded)) == packed(temquant.quantize(frames, trained))


def test_the_golden_codebook_still_gives_its_levels(stream):
    path = Path(__file__).parents[1] / "golden" / "codebook-v1.json"
    [frame] = temquant.quantize(stream[1][:1], load_codebook(path))
    levels = unpack_levels(frame.coding.side, frame.coding.bits) * SETTINGS.mean_interval
    np.testing.assert_allclose(levels, json.loads(path.read_text())["levels"], rtol=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[1]", "not a codebook"),
        ("\0", "not a codebook"),
        ('{"format": "temquant-codebook", "version": 9}', "upgrade"),
    ],
)
def test_a_bad_codebook_is_named(tmp_path, content, message):
    (tmp_path / "book.json").write_text(content)
    with pytest.raises(FormatError, match=message):
        load_codebook(tmp_path / "book.json")


@pytest.mark.parametrize(
    "options",
    [{"bits": 0}, {"bits": 4.5}, {"gamma": -1}, {"quantizer": "mu-law"}, {"timing": "late"}, {"step": 0.1}],
)
def test_bad_settings_are_named(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        QuantizerSettings(**options)
