"""The gated machine against a tick-by-tick simulation, on synthetic signals."""

import json
from dataclasses import replace

import numpy as np
import pytest

import temquant
from simulator import Sines, as_options, error_db, gated_counts
from support import packed, unpacked
from temquant.cli import main

RATE, CLOCK, DEAD = 2000, 20_000, 4
GATED = {"bandwidth": 50, "peak": 1.0, "bias": 2.0, "threshold": 0.00795, "machine": "gated", "clock": CLOCK}
GATED |= {"reset_time": 1.7e-4}
SETTINGS, COUNTS = temquant.EncoderSettings(RATE, **GATED), temquant.QuantizerSettings(quantizer="counts")
SIGNAL = Sines.random(peak=0.9)
SAMPLES = SIGNAL(np.arange(3 * RATE) / RATE)


def counts_of(frames):
    return np.concatenate([frame.values for frame in temquant.quantize(frames, COUNTS)]).astype(int)


@pytest.fixture(scope="module")
def simulated():
    return gated_counts(SIGNAL, 3, 2.0, 0.00795, CLOCK, DEAD)


def test_each_count_is_the_first_edge_past_the_threshold():
    counts = counts_of(temquant.encode(SAMPLES, SETTINGS))[:-30]
    starts = (np.cumsum(counts + DEAD) - counts) / CLOCK

    def gathered(ticks):
        return np.array(
            [SIGNAL.gathered(s, s + k / CLOCK, 0.0) + 2.0 * k / CLOCK for s, k in zip(starts, ticks, strict=True)]
        )

    assert (gathered(counts)[30:] > 0.00795 - 1e-7).all() and (gathered(counts - 1)[30:] < 0.00795 + 1e-7).all()


def test_anothers_counts_decode_with_the_error_of_a_tick(simulated):
    frames = temquant.frames_from_times(np.cumsum(np.r_[0, simulated + DEAD]) / CLOCK, SETTINGS)
    np.testing.assert_array_equal(counts_of(frames), simulated)
    # Each count misreads its interval's mean by bias / (count sqrt(12)); that noise is white up to half the event rate.
    noise = (2.0 / 79.5) ** 2 / 12 / SETTINGS.events_per_nyquist / SAMPLES.var()
    assert error_db(SIGNAL, temquant.reconstruct(frames), RATE) == pytest.approx(10 * np.log10(noise), abs=1.2)


def test_silence_counts_the_same_whatever_came_before():
    assert set(counts_of(temquant.encode(np.r_[SAMPLES, np.zeros(RATE)], SETTINGS))[-150:]) == {80}


def test_jitter_changes_counts_and_events_stay_on_the_clock():
    frames = temquant.encode(np.zeros(20 * RATE), replace(SETTINGS, jitter=2 / CLOCK))
    ticks, counts = temquant.firing_times(frames) * CLOCK, counts_of(frames)
    assert np.abs(ticks - np.rint(ticks)).max() < 1e-3
    assert counts.std() == pytest.approx(np.hypot(2, 12**-0.5), rel=0.04)
    assert abs(np.corrcoef(counts[1:], counts[:-1])[0, 1]) < 0.05  # an error is not handed on


def test_chunks_change_nothing_and_bytes_hold_the_counts():
    settings = replace(SETTINGS, jitter=1e-5, threshold_noise=1e-3, leak=0.1)
    encoder = temquant.Encoder(settings, frame_length=64, length=len(SAMPLES))
    pieces = [frame for piece in np.array_split(SAMPLES, 97) for frame in encoder.process(piece)] + encoder.flush()
    frames = temquant.encode(SAMPLES, settings, frame_length=64)
    data = packed(temquant.quantize(frames, COUNTS))
    assert packed(temquant.quantize(pieces, COUNTS)) == data and data[4] == 3
    np.testing.assert_allclose(temquant.firing_times(unpacked(data)), temquant.firing_times(frames), atol=1e-8)


def test_a_free_running_machines_counts_are_kept_too():
    frames = temquant.encode(SAMPLES, replace(SETTINGS, machine="if"))
    received = unpacked(packed(temquant.quantize(frames, COUNTS)))
    np.testing.assert_allclose(temquant.firing_times(received), temquant.firing_times(frames), atol=1e-8)


def test_the_wiener_filter_knows_its_noise():
    signal = Sines([20], [0.3], [0])
    frames = temquant.encode(signal(np.arange(20 * RATE) / RATE), replace(SETTINGS, jitter=1 / CLOCK))
    plain, denoised = (error_db(signal, temquant.reconstruct(frames, denoise=d), RATE) for d in (False, True))
    assert denoised < plain - 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clock": None}, "give clock"),
        ({"bias": 1.1, "threshold": 0.001}, "limit of 8 times"),
        ({"clock": 120}, "no tick"),
    ],
)
def test_bad_settings_name_their_cause(changes, message):
    with pytest.raises(temquant.SettingsError, match=message):
        temquant.EncoderSettings(RATE, **GATED | changes)


@pytest.mark.parametrize(("clock", "message"), [(None, "give the encoder a clock"), (1e8, "holds 65535")])
def test_counts_need_a_clock_that_they_can_hold(clock, message):
    with pytest.raises(temquant.SettingsError, match=message):
        counts_of(temquant.encode(SAMPLES, replace(SETTINGS, machine="if", clock=clock)))


def test_calibration_finds_a_built_machine(tmp_path, capsys):
    tone = Sines([17.3], [0.8], [1.0])
    np.savetxt(tmp_path / "tone.txt", np.cumsum(gated_counts(tone, 3, 2.06, 0.0078, CLOCK, DEAD) + DEAD), "%d")
    np.savetxt(tmp_path / "test.txt", np.cumsum(gated_counts(SIGNAL, 3, 2.06, 0.0078, CLOCK, DEAD) + DEAD), "%d")
    circuit = tmp_path / "circuit.json"
    assert main(["calibrate", tmp_path / "tone.txt", circuit, "--tone", "17.3,0.8", *as_options(GATED)]) == 0
    found = json.loads(circuit.read_text())
    assert (found["version"], found["machine"], found["reset_time"], found["clock"]) == (2, "gated", 1.7e-4, CLOCK)
    assert (found["bias"], found["threshold"]) == pytest.approx((2.06, 0.0078), rel=2e-3)
    assert not {"jitter", "threshold_noise", "leak"} & found.keys()
    assert main(["decode", tmp_path / "test.txt", tmp_path / "out.npy", "--rate", RATE, "--circuit", circuit]) == 0
    assert error_db(SIGNAL, np.load(tmp_path / "out.npy"), RATE) < -33.5 and not capsys.readouterr().err
