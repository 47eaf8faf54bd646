"""The search for the smallest file at a stated error. Signals are synthetic, but for the steel plate."""

import tracemalloc
from dataclasses import asdict

import numpy as np
import pytest
import soundfile

from support import complex_sincs, nmse, packed, sincs, unpacked
from temquant import EncoderSettings, QuantizerSettings, SettingsError, encode, quantize, reconstruct
from temquant._core.circuit import circuit_text
from temquant._tune.target import reach_target

SIGNAL = sincs(6, rate=1000)


def search(signal, target, rate=1000, block=2500, **given):
    columns = signal.reshape(len(signal), -1)

    def blocks():
        return (columns[n : n + block] for n in range(0, len(columns), block))

    return reach_target(blocks, rate, len(signal), target, given=given)


def typed(choice, signal):
    """The size and error that the choice gives once its numbers have been printed and typed in again."""

    def again(settings):
        return {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in asdict(settings).items()}

    frames = encode(signal, EncoderSettings(**again(choice.encoder)), frame_length=choice.frame_length)
    data = packed(quantize(frames, QuantizerSettings(**again(choice.quantizer))))
    mean = signal.mean(axis=0)
    return len(data), nmse(signal - mean, reconstruct(unpacked(data)) - mean)


@pytest.mark.parametrize(
    ("signal", "target"),
    [
        (SIGNAL, -15),
        (SIGNAL, -45),
        (complex_sincs(4, rate=1000), -30),
        (np.random.default_rng(0).normal(size=(700, 3)), -30),
    ],
)
def test_the_target_is_just_reached_and_the_settings_can_be_typed(signal, target):
    choice = search(signal, target)
    assert choice.reached and not choice.reason
    assert target - 0.5 < choice.nmse_db <= target
    assert typed(choice, signal) == (choice.size, pytest.approx(choice.nmse_db, abs=1e-6))


def test_gaussian_noise_comes_near_the_rate_distortion_bound():
    noise = np.random.default_rng(1).normal(size=8000)
    bound = 30 / 6.02
    assert bound < 8 * search(noise, -30).size / len(noise) < bound + 0.75


@pytest.mark.parametrize(
    "given",
    [
        {"bandwidth": 60.0, "frame_length": 512, "kappa": 2.0, "peak": 1.5},
        {"bandwidth": 50.0, "bias": 1.2, "threshold": 0.0015},
        {"threshold": 0.004, "auto_gain": True},
        {"bandwidth": 55.0, "bits": 4, "quantizer": "lloyd-max"},
        {"timing": "feedback", "entropy": False, "gamma": 0.3},
        {"bandwidth": 55.0, "step": 0.01},
        {"quantizer": "none"},
    ],
)
@pytest.mark.usefixtures("modelled")
def test_given_settings_stay(given):
    choice = search(SIGNAL, -35, **given)
    chosen = asdict(choice.encoder) | asdict(choice.quantizer) | {"frame_length": choice.frame_length}
    assert {key: chosen[key] for key in given} == given
    assert choice.reached
    assert typed(choice, SIGNAL) == (choice.size, pytest.approx(choice.nmse_db, abs=1e-6))


def test_a_band_limit_is_named_and_no_bits_are_wasted_below_it():
    signal = SIGNAL + 0.01 * np.sin(2 * np.pi * 300 * np.arange(len(SIGNAL)) / 1000)
    choice = search(signal, -60, bandwidth=55)
    assert not choice.reached
    assert "band limit of 55 Hz" in choice.reason
    assert choice.nmse_db == pytest.approx(nmse(signal, SIGNAL), abs=0.4)
    assert choice.size < search(SIGNAL, -53, bandwidth=55).size  # 0.2 dB over the floor takes -48


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"peak": 0.4, "auto_gain": False}, "clipped at the peak of 0.4"),
        ({"bits": 2, "bias": 2, "threshold": 0.007, "bandwidth": 55}, "bits is fixed at 2"),
    ],
)
@pytest.mark.usefixtures("modelled")
def test_other_obstacles_are_named(given, reason):
    choice = search(SIGNAL, -60, **given)
    assert not choice.reached and choice.nmse_db > -60
    assert reason in choice.reason


@pytest.mark.usefixtures("modelled")
def test_an_offset_is_taken_off_and_the_target_is_about_the_mean():
    choice = search(2048 + 100 * SIGNAL, -40)
    assert choice.encoder.offset == pytest.approx(2048, abs=5) and choice.encoder.peak < 110
    assert -40.5 < typed(choice, 2048 + 100 * SIGNAL)[1] <= -40
    kept = search(2048 + 100 * SIGNAL, -40, peak=4096.0)
    # Under so high a peak, a change of 1e-9 in the input moves the error between -40.2 and -40.9 dB.
    assert kept.encoder.offset == 0 and -42 < typed(kept, 2048 + 100 * SIGNAL)[1] <= -40


@pytest.mark.parametrize("share", [0.7, 0.9])
def test_a_narrow_band_is_found_though_wide_noise_takes_most_of_the_error(share):
    narrow = sincs(20, rate=1000, bandwidth=10)
    signal = narrow + np.random.default_rng(0).normal(size=len(narrow)) * narrow.std() * (share * 10**-2.5) ** 0.5
    choice = search(signal, -25)
    assert choice.reached and choice.encoder.bandwidth < 16
    assert choice.size < 1.15 * search(signal, -25, bandwidth=10.5).size


@pytest.mark.usefixtures("modelled")
def test_a_weak_channel_is_reported():
    errors = search(np.column_stack([SIGNAL, 0.01 * SIGNAL[::-1]]), -20).errors
    assert errors.worst_channel == 1 and errors.worst_channel_db > -6


@pytest.mark.parametrize(
    "machine", [{"leak": 0.05, "reset_time": 0.001}, {"machine": "asdm"}, {"jitter": 2e-5, "clock": 1e5}]
)
def test_a_real_machine_reaches_the_target(machine):
    choice = search(SIGNAL, -30, bandwidth=55.0, **machine)
    assert machine.items() <= asdict(choice.encoder).items()
    assert -31 < typed(choice, SIGNAL)[1] <= -30


@pytest.mark.usefixtures("modelled")
def test_own_levels_keep_the_derived_machine():
    choice = search(SIGNAL, -25, bandwidth=55.0, levels=np.geomspace(0.002, 0.008, 64))
    assert choice.reached and (choice.encoder.bias, choice.quantizer.bits) == (2 * choice.encoder.peak, 6)


@pytest.mark.usefixtures("modelled")
def test_a_circuit_file_fixes_its_settings(tmp_path):
    circuit = {"bandwidth": 55.0, "peak": 1.5, "bias": 2.0, "threshold": 0.004, "leak": 0.2}
    (tmp_path / "c.json").write_text(circuit_text(circuit))
    choice = search(SIGNAL, -30, circuit=tmp_path / "c.json")
    assert choice.reached and circuit.items() <= asdict(choice.encoder).items()


@pytest.mark.usefixtures("modelled")
def test_progress_is_reported():
    reports = []
    reach_target(lambda: [SIGNAL], 1000, len(SIGNAL), -20, given={}, progress=lambda *a: reports.append(a))
    assert {what for what, _ in reports} == {"surveying", "comparing settings", "checking"}
    assert all(0 <= fraction <= 1 for _, fraction in reports)


def test_silence_gives_a_small_file_and_says_why_it_has_no_nmse():
    choice = search(np.zeros(3000), -40)
    assert "silent" in choice.reason
    assert choice.size < 200


@pytest.mark.usefixtures("modelled")
def test_samples_that_are_not_finite_count_as_zeros():
    signal = np.where(np.arange(len(SIGNAL)) == 3000, np.nan, SIGNAL)
    assert search(signal, -25).nmse_db == pytest.approx(search(np.nan_to_num(signal), -25).nmse_db, abs=0.01)


def test_a_long_recording_is_checked_whole_in_bounded_memory(monkeypatch):
    """Its one burst is wider in band than the rest, and lies between the excerpts."""
    monkeypatch.setattr("temquant._tune.target._EXCERPT_SAMPLES", (1 << 16, 1 << 16))
    piece, count = sincs(50, rate=1000, bandwidth=5) * np.hanning(50000), 64
    burst = sincs(50, rate=1000, bandwidth=20) * np.hanning(50000)

    def blocks():
        return ((burst if n == 3 else piece)[:, None] for n in range(count))

    reach_target(
        lambda: iter([burst[:4000, None]]), 1000, 4000, -35, given={}
    )  # loads the kernels, which is not its memory
    tracemalloc.start()
    choice = reach_target(blocks, 1000, count * len(piece), -35, given={"frame_length": 4096})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert choice.reached and choice.encoder.bandwidth > 15
    assert peak < 0.5 * count * piece.nbytes


@pytest.mark.parametrize(
    ("target", "given", "message"),
    [
        (40, {}, "below 0 dB"),
        (float("nan"), {}, "below 0 dB"),
        (-40, {"gain": 2}, "no setting called gain"),
        (-40, {"bias": 0.5, "peak": 1}, "must exceed the peak"),
        (-40, {"step": 0.1, "timing": "feedback"}, "step needs predictive"),
    ],
)
def test_bad_requests_are_refused(target, given, message):
    with pytest.raises(SettingsError, match=message):
        search(SIGNAL, target, **given)


def test_the_steel_plate_is_smaller_than_flac_makes_it(recordings):
    signal, rate = soundfile.read(recordings / "ultrasonic" / "ae_steel_plate_trai1_5MHz.wav")
    size, error = typed(search(signal, -31.6, rate, 1 << 16, bandwidth=500e3), signal)
    assert error <= -31.6
    assert 8 * size / (len(signal) / rate * 1e6) < 1.6  # bits per Nyquist sample; FLAC takes 2.33
