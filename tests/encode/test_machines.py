"""Each machine against the plain simulator, and what the encoder adds to it: noise, a counter, gain and `.tem`."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import temquant
from simulator import MACHINES, Sines, error_db, fire
from support import nmse, packed, unpacked
from temquant import Density, Encoder, EncoderSettings, QuantizerSettings, encode, firing_times, quantize, reconstruct

SIGNAL = Sines.random()
SAMPLES = SIGNAL(np.arange(3000) / 1000)
FAST_LEAK = {"bias": 2.0, "threshold": 1.5e-4, "leak": 2e-4}
"""A fiftieth of a Nyquist interval, at 106 events in each."""
each_machine = pytest.mark.parametrize("name", MACHINES)


def settings(name, **more):
    return EncoderSettings(1000, 50, **{"peak": 1.05} | MACHINES[name] | more)


@cache
def frames(name):
    return encode(SAMPLES, settings(name), frame_length=256)


@pytest.mark.parametrize("machine", [*MACHINES.values(), FAST_LEAK], ids=[*MACHINES, "fast leak"])
def test_firing_times_are_the_simulators(machine):
    seconds = 0.15 if machine is FAST_LEAK else 1.0
    chosen = EncoderSettings(4000, 50, 1.05, **machine)
    expected = fire(SIGNAL, seconds, **machine)
    times = firing_times(encode(SIGNAL(np.arange(6000) / 4000), chosen))[: len(expected)]
    assert np.abs(times - expected).max() < 2e-5 * chosen.mean_interval


@each_machine
def test_the_encoders_own_events_decode(name):
    assert error_db(SIGNAL, reconstruct(frames(name)), 1000) < -103


def test_a_fast_leak_decodes():
    assert (
        error_db(SIGNAL, reconstruct(encode(SAMPLES[:1000], EncoderSettings(1000, 50, 1.05, **FAST_LEAK))), 1000) < -111
    )


@pytest.mark.parametrize("name", ["ideal", "leak and reset", "asdm"])
def test_jitter_is_white_gaussian_seeded_and_leaves_the_integrator_alone(name):
    long = SIGNAL(np.arange(20000) / 1000) / 1.3
    exact, noisy, again, other = (
        firing_times(encode(long, settings(name, **noise)))[:4000]
        for noise in ({}, {"jitter": 1e-5}, {"jitter": 1e-5}, {"jitter": 1e-5, "seed": 1})
    )
    errors = (noisy - exact) / 1e-5
    assert errors.std() == pytest.approx(1, abs=0.04) and stats.kstest(errors, "norm").pvalue > 0.01
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.05
    assert abs(np.corrcoef(errors, other - exact)[0, 1]) < 0.05
    np.testing.assert_array_equal(noisy, again)


@pytest.mark.parametrize(
    ("name", "size", "neighbours"), [("ideal", 1, 0), ("leak and reset", 1, 0), ("asdm", 2**0.5, 0.5)]
)
def test_threshold_noise_has_its_size(name, size, neighbours):
    """An ASDM swings from one noisy threshold to the next, so two intervals share each error."""
    machine, long = MACHINES[name], SIGNAL(np.arange(16000) / 1000) / 1.3
    times = firing_times(encode(long, settings(name, threshold_noise=0.02)))[20:-20]
    decay, starts = 1 / machine.get("leak", 1e9), times[:-1] + machine.get("reset_time", 0)
    signs = -((-1.0) ** np.arange(len(starts))) if name == "asdm" else 1
    gathered = np.array([SIGNAL.gathered(a, b, decay) for a, b in zip(starts, times[1:], strict=True)]) / 1.3
    charges = signs * gathered - machine["bias"] * np.expm1(-decay * (times[1:] - starts)) / decay
    errors = (charges / machine["threshold"] - (2 if name == "asdm" else 1)) / 0.02
    assert (errors.mean(), errors.std()) == pytest.approx((0, size), abs=0.06)
    assert np.corrcoef(errors[1:], errors[:-1])[0, 1] == pytest.approx(neighbours, abs=0.05)


@each_machine
def test_a_counter_stamps_the_neaSIGNAL_tick(name):
    exact, ticks = firing_times(frames(name)), firing_times(encode(SAMPLES, settings(name, clock=32768.5))) * 32768.5
    assert np.abs(ticks - np.rint(ticks)).max() < 1e-4
    assert np.abs(ticks - exact * 32768.5).max() < 0.501


@each_machine
def test_noise_and_firing_ignore_how_the_input_is_cut(name):
    chosen = settings(name, jitter=1e-5, threshold_noise=0.01, clock=1e6)
    encoder = Encoder(chosen, frame_length=64, length=len(SAMPLES))
    cuts = np.sort(np.random.default_rng(0).integers(0, len(SAMPLES), 60))
    pieces = [frame for piece in np.split(SAMPLES, cuts) for frame in encoder.process(piece)] + encoder.flush()
    assert packed(pieces) == packed(encode(SAMPLES, chosen, frame_length=64))


@each_machine
def test_auto_gain_serves_a_weak_stretch(name):
    level = np.interp(np.arange(6000), [2500, 3000], [1, 0.01])
    samples = SIGNAL(np.arange(6000) / 1000) / 1.3 * level
    fixed, following = (
        reconstruct(quantize(encode(samples, settings(name, auto_gain=on)), QuantizerSettings(8, "uniform")))
        for on in (False, True)
    )
    weak = slice(5000, 5800)
    assert nmse(samples[weak], following[weak]) < min(-36, nmse(samples[weak], fixed[weak]) - 15)
    assert nmse(samples[300:2300], reconstruct(encode(samples, settings(name, auto_gain=True)))[300:2300]) < -102


@each_machine
def test_the_peak_changes_without_a_seam(name):
    encoder = Encoder(settings(name), frame_length=64)
    first = encoder.process(SAMPLES[:1500])
    encoder.set_peak(2.5)
    all_frames = first + encoder.process(SAMPLES[1500:]) + encoder.flush()
    assert {frame.settings.peak for frame in all_frames} == {1.05, 2.5}
    assert error_db(SIGNAL, reconstruct(all_frames), 1000) < -102


@each_machine
def test_theorem_1_gives_the_simulators_intervals(name):
    """A slow tone, whose amplitudes follow the arcsine law."""
    tone = Sines([0.5], [1.0], [0.3])
    intervals = np.diff(fire(tone, 4, **MACHINES[name]))
    density = Density.from_histogram(*np.histogram(tone(np.arange(20000) / 1e4) / 1.05, 1024, (-1, 1)))
    assert stats.kstest(intervals, density.intervals(settings(name)).cdf).statistic < 0.02


@pytest.mark.parametrize("timing", ["feedback", "open-loop", "predictive"])
@pytest.mark.parametrize("quantizer", ["uniform", "power-law", "lloyd-max"])
@each_machine
def test_each_machine_passes_through_tem(name, quantizer, timing):
    coded = quantize(frames(name), QuantizerSettings(10, quantizer, timing=timing, entropy=quantizer == "uniform"))
    stored = unpacked(packed(coded))
    assert stored[0].settings == settings(name)
    np.testing.assert_array_equal(rebuilt := reconstruct(stored), reconstruct(coded))
    assert error_db(SIGNAL, rebuilt, 1000) < -45


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"machine": "asdm", "leak": 1.0}, "leave out leak and reset_time"),
        ({"leak": 1e-3}, "is never reached"),
        ({"jitter": 1e-3}, "would swap events"),
        ({"clock": 100}, "the same tick"),
    ],
)
def test_pairings_that_make_no_sense_are_refused(keywords, message):
    with pytest.raises(temquant.SettingsError, match=message):
        settings("ideal", **keywords)
