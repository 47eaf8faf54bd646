"""From a circuit's output waveform to its events, its calibration and its input."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from simulator import MACHINES, Sines, error_db, fire

CASES = Path("/work/shared/cases")
EXPORTS = CASES / "spice" / "exports"
SIGNAL = Sines.random(3)
RATE = 20_000
T = np.arange(3 * RATE) / RATE


def flags(settings):
    return ["--bandwidth", "50", *(f"--{name.replace('_', '-')}={value}" for name, value in settings.items())]


def output(times):
    """A line that starts high and switches at `times`, with ramps of four samples."""
    corners = (times[:, None] + np.array([-2, 2]) / RATE).ravel()
    return np.interp(T, corners, np.resize([1, -1, -1, 1], len(corners)))


@pytest.fixture(scope="module")
def asdm():
    return fire(SIGNAL, 3, **MACHINES["asdm"])


@pytest.mark.parametrize("missed", [0, 1])
def test_an_asdm_has_its_sign_whichever_edge_is_first(run, asdm, missed):
    np.save("out.npy", output(asdm[missed:]) * (-1) ** missed)
    words = ["--edges", "both", "--waveform-rate", RATE, "--rate", 1000, *flags(MACHINES["asdm"])]
    assert f"give --polarity {missed}" in run("decode", "out.npy", "a.npy", *words).out
    run("encode", "out.npy", "b.tem", "--quantizer", "none", *words)
    run("decode", "b.tem", "b.npy")
    run("decode", "out.npy", "c.npy", "--polarity", missed, *words)
    for name, sign in (("a.npy", 1), ("b.npy", 1), ("c.npy", -1)):
        assert error_db(SIGNAL, sign * np.load(name).ravel(), 1000) < -90


def test_calibration_takes_events_and_reference_from_one_file(run, asdm):
    np.savetxt("run.csv", np.c_[T, SIGNAL(T), output(asdm)], "%.9f", ",", header="time,in,out", comments="")
    words = ["--edges", "both", "--channel", 1, "--reference", "run.csv", *flags(MACHINES["asdm"] | {"bias": 2.05})]
    assert "--reference-channel" in run("calibrate", "run.csv", "c.json", *words, code=1).err
    said = run("calibrate", "run.csv", "c.json", *words, "--reference-channel", 0, "--reference-time-unit", "s")
    assert "upside down" not in said.err
    assert json.loads(Path("c.json").read_text())["bias"] == pytest.approx(MACHINES["asdm"]["bias"], rel=1e-4)


def test_a_reference_keeps_its_place_on_the_time_axis(run, asdm):
    table = np.c_[T - 1e-3, SIGNAL(T), output(asdm)]  # a scope's trigger is at t = 0
    np.savetxt("run.csv", table, "%.9f", ",", header="time (s),in,out", comments="")
    words = ["--edges", "both", "--channel", "out", "--reference", "run.csv", "--reference-channel", "in"]
    assert "begins at t = -1 ms" in run("calibrate", "run.csv", "c.json", *words, *flags(MACHINES["asdm"])).out
    assert "delay" not in json.loads(Path("c.json").read_text())


@pytest.mark.parametrize("joint", [[], ["--joint"]])
def test_the_stated_time_of_sample_0_holds_with_a_delay_and_a_late_start(run, asdm, joint):
    start, delay = 1000.123456789, 1e-3
    np.save("late.npy", start + delay + asdm)
    said = run("decode", "late.npy", "a.npy", "--rate", 1000, *joint, *flags(MACHINES["asdm"] | {"delay": delay})).err
    origin = float(re.search(r"sample 0 is at the first event, t = (\S+) s", said)[1])
    assert error_db(SIGNAL, np.load("a.npy").ravel(), 1000, origin - start) < -90


@pytest.mark.parametrize("words", [["decode", "a.npy"], ["decode", "a.npy", "--joint"], ["encode", "a.tem"]])
def test_events_that_their_machine_cannot_have_fired_exit_with_3(run, asdm, words):
    np.save("fast.npy", asdm / 4)
    said = run(words[0], "fast.npy", *words[1:], "--events", "times", *flags(MACHINES["ideal"]), code=3)
    assert "so short" in said.err and Path(words[1]).exists()


def test_events_at_random_exit_with_3(run):
    np.save("random.npy", np.cumsum(np.random.default_rng(0).uniform(2.5e-3, 5e-3, 800)))
    assert "the residual" in run("decode", "random.npy", "a.npy", *flags(MACHINES["ideal"]), code=3).err


def test_a_logic_trace_without_options_is_told_its_own(run):
    Path("a.vcd").write_text("$timescale 1ns $end\n$var wire 1 ! q $end\n$enddefinitions $end\n#0 0!\n#5 1!\n#7 0!\n")
    assert "give --edges, --bias" in run("decode", "a.vcd", "a.npy", code=1).err
    for words in (["encode", "a.vcd", "a.tem"], ["events", "a.vcd", "a.npy"]):
        said = run(*words, code=1).err
        assert "give --edges" in said and "give --rate" in said


def test_a_list_is_named_as_loosely_as_a_wire(run, asdm):
    np.savetxt("lists.csv", np.c_[asdm[:-1], asdm[1:]], delimiter=",", header="Left,Right", comments="")
    words = ["lists.csv", "a.npy", "--rate", 1000, *flags(MACHINES["asdm"])]
    assert "which has Left, Right" in run("decode", *words, "--channel", "middle", code=1).err
    run("decode", *words, "--channel", "left")
    assert error_db(SIGNAL, np.load("a.npy").ravel(), 1000) < -90


def test_joint_decoding_takes_the_wires_that_toggle_or_are_named(run):
    wires = [output(fire(SIGNAL, 3, bias=2.0, threshold=threshold)) for threshold in (0.033, 0.022)]
    words = ["--joint", "--edges", "both", "--waveform-rate", RATE, "--rate", 1000, "--bandwidth", 50, "--bias", 2]
    np.save("wires.npy", np.c_[wires[0], np.ones(len(T)), wires[1]])
    for choice in (["--threshold", "0.033,0.022"], ["--threshold", "0.022,0.033", "--channel", "2,0"]):
        run("decode", "wires.npy", "a.npy", *words, *choice)
        assert error_db(SIGNAL, np.load("a.npy").ravel(), 1000) < -90


def test_each_rate_is_asked_for_by_its_own_name(run, asdm):
    np.save("out.npy", output(asdm))
    words = ["--edges", "both", *flags(MACHINES["asdm"])]
    assert "give --waveform-rate" in run("decode", "out.npy", "a.npy", "--rate", 1000, *words, code=1).err
    assert "give --rate" in run("events", "out.npy", "a.npy", "--edges", "both", code=1).err
    assert "leave out --" in run("events", "out.npy", "a.npy", *words, code=1).err
    run("events", "out.npy", "a.npy", "--edges", "both", "--rate", RATE)
    np.testing.assert_allclose(np.load("a.npy")[:500], asdm[:500], rtol=0, atol=1e-12)


@pytest.mark.skipif(not EXPORTS.exists(), reason="the exports of simulators and instruments are absent")
@pytest.mark.parametrize(
    "name",
    ["opamp_if.raw", "opamp_if_wrdata.txt", "opamp_if_scope.csv", "neuron.vcd", "neuron_saleae.csv", "asdm_saleae.csv"],
)
def test_exports(run, name):
    case = json.loads((EXPORTS / "expected.json").read_text())[name]
    run("events", EXPORTS / name, "times.npy", *case["options"])
    np.testing.assert_allclose(np.load("times.npy"), case["times"], rtol=0, atol=case["within"])
    machine = ["--bias", 2, "--threshold", 33e-6, "--bandwidth", "10k"]
    for channel in ([], ["--channel", 0]):
        assert "--edges" in run("decode", EXPORTS / name, "a.npy", *machine, *channel, code=1).err
