"""The schemes that time encoding is compared with are as good as theory says they can be."""

import numpy as np
import pytest

from temquant import EncoderSettings, QuantizerSettings, firing_times, nmse_db, pack_frame, quantize
from temquant._quantize import unpack_levels
from temquant.studies.baselines.amplitudes import quantize_amplitudes, round_to_pcm
from temquant.studies.baselines.sampling import Integrand, fit_samples
from temquant.studies.schemes import Trial, midpoint_range, score
from temquant.studies.signals import sincs

PAPER = EncoderSettings(8000, 50, 1, 1.2, 0.0015)
EXACT = QuantizerSettings(quantizer="none")


@pytest.fixture(scope="module")
def trial():
    return Trial(sincs(20), PAPER)


def error_db(trial, coded):
    return nmse_db(trial.columns, coded.samples)


@pytest.mark.parametrize(
    ("samples", "settings"),
    [
        (sincs(0.9), PAPER),
        (sincs(12, 800), PAPER.with_samp_rate(800)),
        (sincs(3, 130), EncoderSettings(130, 50, 1.2)),
        (sincs(3, 100), EncoderSettings(100, 50)),
        (sincs(3, 1000, seed=1) + 1j * sincs(3, 1000, seed=2), EncoderSettings(1000, 50)),
        (np.column_stack([sincs(3, 1000), 3 + sincs(3, 1000, seed=1)]), EncoderSettings(1000, 50, 4)),
    ],
    ids=["paper", "several frames", "barely oversampled", "full band", "iq", "channels"],
)
def test_without_quantization_every_scheme_is_nearly_exact(samples, settings):
    trial = Trial(samples, settings)
    for coded in (trial.nus(EXACT), trial.us(EXACT), trial.pcm(None)):
        assert error_db(trial, coded) < -70


def test_the_waveform_is_the_signal_between_its_samples():
    def tones(n):
        return 0.5 * np.sin(0.031 * n) + 0.4 * np.cos(0.007 * n + 1)

    times = np.random.default_rng(0).uniform(500, 7500, 300)
    assert Integrand(tones(np.arange(8000)), PAPER).at(times) == pytest.approx(tones(times), abs=1e-5)


def test_the_banded_fit_is_as_good_as_the_dense_optimum():
    """The optimum is the mean of a Gaussian process with the sinc covariance."""
    samples, random = sincs(3, 800), np.random.default_rng(1)
    times = np.sort(random.choice(len(samples), 1200, replace=False)).astype(float)
    errors = random.choice([0.01, 0.1], len(times))
    values = samples[times.astype(int)] + errors * random.standard_normal(len(times))
    covariance = samples.var() * np.sinc((np.arange(len(samples))[:, None] - times) / 8)
    dense = covariance @ np.linalg.solve(covariance[times.astype(int)] + np.diag(errors**2), values)
    banded = fit_samples(times, values, errors, EncoderSettings(800, 50), len(samples))
    assert nmse_db(samples, banded) < nmse_db(samples, dense) + 1


def test_uniform_sampling_gains_what_oversampling_promises(trial):
    noise = (2 / 256) ** 2 / 12 / PAPER.events_per_nyquist
    expected = 10 * np.log10(noise / np.mean(trial.columns**2))
    assert error_db(trial, trial.code("US-UQ", 8)) == pytest.approx(expected, abs=0.6)


def test_the_printed_sinc_sum_gains_nothing_from_oversampling():
    trial = Trial(sincs(1, 800), PAPER.with_samp_rate(800))
    expected = 10 * np.log10((2 / 16) ** 2 / 12 / np.mean(trial.columns**2))
    coded = trial.us(QuantizerSettings(4, "uniform"), lowpass=False)
    assert error_db(trial, coded) == pytest.approx(expected, abs=0.6)


def test_pcm_has_the_noise_and_the_rate_of_the_textbook(trial):
    plain, flac = trial.pcm(8), trial.pcm(8, flac=True)
    weights = trial.columns[::80]  # the sincs' own, which are the Nyquist samples at one phase
    bounds = [10 * np.log10((span / 256) ** 2 / 12 / weights.var()) for span in (np.ptp(weights), 2)]
    assert bounds[0] - 0.3 < error_db(trial, plain) < bounds[1] + 0.3
    assert 800 <= score([(trial, plain)]).bits_per_second < 850
    assert np.array_equal(plain.samples, flac.samples)


def test_pcm_keeps_silence_silent():
    values = np.append(np.zeros(1000), [-1, 1])
    assert not round_to_pcm(values, 3)[1][:1000].any()


def test_lloyd_max_reaches_the_tabulated_distortion_of_a_gaussian():
    """Max (1960): 0.03454 with 8 levels."""
    values = np.random.default_rng(0).standard_normal(200_000)
    coded = quantize_amplitudes(values, 5, QuantizerSettings(3))
    assert np.mean((coded.values - values) ** 2) == pytest.approx(0.03454, rel=0.02)
    assert len(np.unique(coded.values)) == 8 and coded.size >= 200_000 * 3 // 8 + 2 * 8


def test_every_byte_is_counted_and_the_schemes_take_equally_many_samples(trial):
    tem, nus, us = (trial.code(scheme, 4) for scheme in ("TEM-NUQ", "NUS-NUQ", "US-NUQ"))
    assert tem.size == len(b"".join(map(pack_frame, quantize(trial.frames))))
    assert tem.events == nus.events == us.events
    codebooks = len(trial.frames) * 2 * 16
    assert nus.size - tem.size >= tem.events / 2 + codebooks
    assert us.size >= trial.code("US-UQ", 4).size + codebooks


def test_both_forms_of_the_uniform_quantizer_have_their_levels(trial):
    def levels(**options):
        coding = trial.quantized(QuantizerSettings(4, "uniform", **options))[0].coding
        return unpack_levels(coding.side, 4) * PAPER.mean_interval

    low, high = 0.0015 / 2.2, 0.0015 / 0.2
    midpoints = low + (np.arange(16) + 0.5) / 16 * (high - low)
    assert levels() == pytest.approx(np.linspace(low, high, 16), rel=1e-4)
    assert levels(density=midpoint_range(PAPER, 4)) == pytest.approx(midpoints, rel=1e-4)
    assert levels(timing="open-loop") == pytest.approx(midpoints, rel=1e-4)


def test_unanchored_times_are_the_sum_of_the_rounded_intervals(trial):
    low, step = 0.0015 / 2.2, (0.0015 / 0.2 - 0.0015 / 2.2) / 16
    intervals = np.concatenate([frame.values for frame in trial.frames])
    rounded = low + step * (np.clip((intervals - low) // step, 0, 15) + 0.5)
    times = firing_times(trial.quantized(QuantizerSettings(4, "uniform", timing="open-loop"), anchored=False))
    assert len(trial.frames) > 2 and len(times) > 0.9 * len(intervals)
    # An interval on a cell's edge may fall either way.
    assert np.mean(np.abs(np.diff(times, prepend=0) - rounded[: len(times)]) < 1e-7) > 0.999
