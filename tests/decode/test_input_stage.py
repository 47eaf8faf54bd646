"""A delay, an offset, a square and a cube, and settings that are off: against the plain simulator and a dense fit."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import temquant
from dense import dense_fit
from simulator import MACHINES, Sines, error_db, fire
from support import packed, unpacked
from temquant import EncoderSettings, encode, firing_times, frames_from_times, reconstruct, reconstruct_joint

SIGNAL = Sines([7.3, 23.1, 38.7, 45.2], [0.3, 0.25, 0.25, 0.2], [1, 2, 3, 4])
SAMPLES = SIGNAL(np.arange(3000) / 1000)
STAGES = {
    "late": {"delay": 3e-3},
    "mild": {"delay": 1.3e-3, "offset": 0.02, "square": 0.05, "cube": -0.03},
    "strong": {"delay": -2e-3, "square": -0.25, "cube": 0.15},
}
JITTER = 3.75e-6
each_machine = pytest.mark.parametrize("name", ["ideal", "leak and reset", "asdm"])
each_stage = pytest.mark.parametrize("stage", STAGES)


def settings(name, stage="mild", **more):
    return EncoderSettings(1000, 50, 1.05, **MACHINES[name] | STAGES[stage] | more)


@cache
def events(name, stage="mild"):
    return fire(SIGNAL.distorted(**STAGES[stage]), 1.5, **MACHINES[name])


def jittered(times):
    return times + JITTER * np.random.default_rng(0).standard_normal(len(times))


def decoded(times, chosen, **options):
    return error_db(SIGNAL, reconstruct(frames_from_times(times, chosen, **options)), 1000)


def densely(times, machine, jitter=0.0):
    return error_db(SIGNAL, dense_fit([times], [machine], 50, jitter=jitter)(np.arange(1500) / 1000), 1000)


@each_stage
@each_machine
def test_the_encoder_fires_as_the_simulator(name, stage):
    chosen, expected = settings(name, stage), events(name, stage)
    times = firing_times(encode(SAMPLES, chosen))[: len(expected)]
    assert np.abs(times - expected).max() < 1e-5 * chosen.mean_interval


@pytest.mark.parametrize("frame_length", [4096, 32])
@each_stage
@each_machine
def test_the_simulators_events_decode(name, stage, frame_length):
    assert decoded(events(name, stage), settings(name, stage), frame_length=frame_length) < -108


@pytest.mark.parametrize(("more", "bound"), [({}, -100), ({"auto_gain": True}, -100), ({"max_delay": 0.3}, -50)])
@each_machine
def test_a_stream_does_not_depend_on_its_cuts(name, more, bound):
    chosen = settings(name, **more)
    frames, encoder = encode(SAMPLES, chosen, frame_length=64), temquant.Encoder(chosen, frame_length=64, length=3000)
    pieces = [frame for piece in np.array_split(SAMPLES, 131) for frame in encoder.process(piece)] + encoder.flush()
    assert packed(pieces) == packed(frames)
    decoder, parts = temquant.Reconstructor(), []
    for frame in unpacked(packed(frames)):
        decoder.push(frame)
        parts.append(decoder.read())
    decoder.flush()
    np.testing.assert_array_equal(rebuilt := np.concatenate([*parts, decoder.read()]), reconstruct(frames))
    assert len(rebuilt) == 3000 and error_db(SIGNAL, rebuilt, 1000) < bound


@each_machine
def test_a_long_stream_with_a_change_of_peak(name):
    encoder, samples = temquant.Encoder(settings(name)), SIGNAL(np.arange(40000) / 1000)
    first = encoder.process(samples[:15000])
    encoder.set_peak(2.0)
    assert error_db(SIGNAL, reconstruct(first + encoder.process(samples[15000:]) + encoder.flush()), 1000) < -100


@each_machine
def test_missed_events_are_put_back_and_nothing_else_is_said(name):
    times = events(name, "strong")
    with pytest.warns(temquant.TemquantWarning) as caught:
        repaired = temquant.repair_times(np.delete(times, [100, 250]), settings(name, "strong"))
    assert ["put back 1 missed" in str(warning.message) for warning in caught] == [True, True]
    np.testing.assert_allclose(repaired, times, atol=2e-6)


def test_each_machine_of_a_joint_fit_has_its_own_input_stage():
    stages, thresholds = [STAGES["mild"], STAGES["strong"]], [0.0334, 0.0222]
    lists = [fire(SIGNAL.distorted(**own), 16, 2.0, level) for own, level in zip(stages, thresholds, strict=True)]
    each = {name: [own.get(name, 0.0) for own in stages] for name in STAGES["mild"]}
    assert error_db(SIGNAL, reconstruct_joint(lists, 1000, 50, bias=2.0, threshold=thresholds, **each), 1000) < -90


@pytest.mark.parametrize("jitter", [0.0, JITTER])
def test_an_asdms_wrong_threshold_costs_nothing(jitter):
    times = jittered(events("asdm")) if jitter else events("asdm")
    right, wrong = (decoded(times, settings("asdm", jitter=jitter, threshold=0.00375 * n)) for n in (1, 1.01))
    assert wrong < right + 0.2


@each_machine
def test_no_setting_that_is_off_costs_more_than_in_a_dense_fit(name):
    machine = MACHINES[name] | STAGES["mild"]
    for setting in machine.keys() - {"machine"}:
        wrong = machine | {setting: machine[setting] * (1.01 if setting in ("bias", "threshold") else 1.1)}
        assert decoded(events(name), settings(name, **wrong)) < densely(events(name), wrong) + 1, setting


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"square": 0.5}, "stops rising at a magnitude of 1, within the peak"),
        ({"cube": -0.4}, "stops rising"),
        ({"cube": 0.9}, "the integrator stalls"),
        ({"delay": 0.021}, "over 2 Nyquist intervals"),
        ({"square": 1e200}, "must lie between"),
    ],
)
def test_an_input_stage_that_cannot_work_is_refused(keywords, message):
    with pytest.raises(temquant.SettingsError, match=message):
        settings("ideal", "late", **keywords)


def test_the_golden_circuit_file_of_version_2():
    path = Path(__file__).parents[1] / "golden" / "circuit-v2.json"
    assert EncoderSettings(1000, 50, 1.05, circuit=path) == settings("leak and reset")


@each_machine
def test_with_jitter_the_fit_is_near_a_dense_one(name):
    times, machine = jittered(events(name)), MACHINES[name] | STAGES["mild"]
    assert decoded(times, settings(name, jitter=JITTER)) < densely(times, machine, JITTER) + 1.5


def test_a_wrong_threshold_in_a_joint_fit_costs_nothing():
    lists = [fire(SIGNAL, 2, 2.0, level) for level in (0.0334, 0.0222)]
    with pytest.warns(temquant.TemquantWarning):
        rebuilt = reconstruct_joint(lists, 1000, 50, bias=2.0, threshold=[0.0334, 0.0222 * 1.001])
    assert error_db(SIGNAL, rebuilt, 1000) < -60


@pytest.mark.parametrize("cube", [0.01, -0.01])
@each_machine
def test_a_peak_that_is_left_out_comes_from_the_events(name, cube):
    times = fire(SIGNAL.distorted(cube=cube), 1.5, **MACHINES[name])
    assert error_db(SIGNAL, reconstruct_joint([times], 1000, 50, cube=cube, **MACHINES[name]), 1000) < -95
