"""Circuits from the command line: their events, their calibration, and several at once."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

from simulator import MACHINES, Sines, as_options, error_db, fire
from temquant import EncoderSettings, encode, firing_times

SIGNAL, TONE = Sines.random(3), Sines([37.1], [0.9], [2.0])
REAL, NOMINAL = MACHINES["leak and reset"], as_options(MACHINES["ideal"])
OUTPUT = ["--bandwidth", 50, "--rate", 1000]
GOLDEN = Path(__file__).parents[1] / "golden" / "circuit-v1.json"
CASES = Path(__file__).resolve().parents[3] / "shared" / "cases" / "circuits"


@cache
def exact(name, signal=SIGNAL):
    return fire(signal, 3, **MACHINES[name])


def jittered(name, signal=SIGNAL, seed=0):
    return exact(name, signal) + 3.75e-6 * np.random.default_rng(seed).standard_normal(len(exact(name, signal)))


def error(signal=SIGNAL):
    return error_db(signal, np.load("out.npy"), 1000)


@pytest.mark.parametrize("name", MACHINES)
def test_each_machines_list_decodes_without_a_warning(run, name):
    machine = [*OUTPUT, *as_options(MACHINES[name])]
    np.save("times.npy", exact(name))
    np.save("intervals.npy", np.diff(exact(name), prepend=0))
    for given in (["times.npy"], ["intervals.npy", "--events", "intervals"]):
        printed = run("decode", given[0], "out.npy", *given[1:], *machine)
        assert printed.err == "" and "residual" in printed.out and error() < -100
    run("encode", "times.npy", "a.tem", "--events", "times", *machine, "--bits", 8)
    run("decode", "a.tem", "out.npy")
    assert error() < -42


@pytest.mark.parametrize("name", ["leak and reset", "asdm"])
def test_ticks_are_written_and_read_back(run, name):
    np.save("in.npy", SIGNAL(np.arange(3000) / 1000))
    machine = [*OUTPUT, *as_options(MACHINES[name]), "--clock", "1M"]
    run("events", "in.npy", "ticks.txt", *machine)
    np.testing.assert_allclose(np.loadtxt("ticks.txt", np.int64)[:600], exact(name)[:600] * 1e6, rtol=0, atol=0.6)
    assert run("decode", "ticks.txt", "out.npy", *machine).err == "" and error() < -65


def test_rare_long_intervals_are_counted_and_only_a_weak_fit_is_warned_of(run):
    machine = [*OUTPUT, "--bias", 1.2, "--threshold", 0.008]
    np.save("times.npy", times := fire(SIGNAL, 2.999, 1.2, 0.008))
    np.save("in.npy", SIGNAL(np.arange(3000) / 1000))
    count = np.count_nonzero(np.diff(times) > 0.01)
    for words in (["decode", "times.npy", "out.npy"], ["events", "in.npy", "t.npy"], ["encode", "in.npy", "a.tem"]):
        printed = run(*words, *machine)
        assert int(printed.out.split("\nlong")[1].split()[0]) == pytest.approx(count, abs=2) and printed.err == ""
    assert error() < -100
    np.save("in.npy", dip := -np.exp(-(((np.arange(3000) - 1500) / 60) ** 2)))
    assert "weak near 1." in run("events", "in.npy", "times.npy", *machine).err
    assert "weak near 1." in run("encode", "in.npy", "a.tem", *machine).err
    message = run("decode", "times.npy", "out.npy", *machine).err
    assert "weak near 1." in message and "put back" not in message
    np.testing.assert_allclose(np.load("out.npy")[:1000], dip[:1000], atol=1e-4)


def test_missed_events_are_repaired_unless_that_is_turned_off(run):
    np.save("times.npy", np.delete(jittered("ideal"), [150, 300, 301, 520]))
    printed = run("decode", "times.npy", "out.npy", *OUTPUT, *NOMINAL)
    assert error() < -47 and printed.err.count("put back") == 3 and "4 missed and 0 spurious" in printed.out
    assert "residual is like" in run("decode", "times.npy", "out.npy", *OUTPUT, *NOMINAL, "--no-repair").err
    assert error() > -20


def test_joint_decoding_of_columns_and_of_labelled_rows(run):
    lists = fire(SIGNAL, 3, 2.0, 0.033), fire(SIGNAL, 3, 2.0, 0.019, leak=0.05, level=0.5)
    columns = np.full((len(lists[1]), 2), np.nan)
    columns[: len(lists[0]), 0], columns[:, 1] = lists
    np.save("columns.npy", columns)
    rows = sorted((round(time * 1e9), 7 + n) for n, own in enumerate(lists) for time in own)
    np.savetxt("rows.csv", rows, "%d", ",", header="ticks,channel", comments="")
    machines = ["--joint", *OUTPUT, "--bias", 2, "--threshold", "0.033,0.019", "--leak", "none,50ms"]
    for given, limit in (
        (["columns.npy"], -100),
        (["rows.csv", "--clock", "1G"], -100),
        (["columns.npy", "--bits", 8], -35),
    ):
        assert run("decode", given[0], "out.npy", *given[1:], *machines).err == "" and error() < limit
    assert (
        "or decode the machines jointly"
        in run("decode", "columns.npy", "out.npy", *machines[1:], "--channel", 0, code=1).err
    )
    assert "leave out --denoise" in run("decode", "columns.npy", "out.npy", *machines, "--denoise", code=1).err


def calibrated(run, times, *words):
    np.save("known.npy", times)
    printed = run("calibrate", "known.npy", "circuit.json", *words)
    return json.loads(Path("circuit.json").read_text()), printed


def test_a_tone_calibrates_despite_a_missed_event(run):
    circuit, printed = calibrated(run, np.delete(jittered("leak and reset", TONE), 200), "--tone", "37.1,0.9", *NOMINAL)
    errors = circuit["notes"]["standard_errors"]
    for name, value in (REAL | {"jitter": 3.75e-6}).items():
        assert abs(circuit[name] - value) < 3.5 * errors[name] < 0.25 * value
    assert printed.out.count("+/-") == 5 and Path("circuit.png").read_bytes()[1:4] == b"PNG"
    np.save("times.npy", jittered("leak and reset", seed=1))
    assert "calibrate" in run("decode", "times.npy", "out.npy", *OUTPUT, *NOMINAL, "--jitter", "3.75us").err
    assert error() > -10
    assert run("decode", "times.npy", "out.npy", *OUTPUT, "--circuit", "circuit.json").err == "" and error() < -46


@pytest.mark.parametrize("name", MACHINES)
def test_a_reference_with_an_unknown_delay_gives_the_machine(run, name):
    """The nominal values are a tenth off, and the list lacks its first event, which turns an ASDM over."""
    machine = MACHINES[name]
    soundfile.write("reference.wav", SIGNAL(0.3217 + np.arange(450) / 200), 200, "DOUBLE")
    nominal = {"bias": 2.2, "threshold": 0.9 * machine["threshold"], "machine": machine.get("machine", "if")}
    circuit, printed = calibrated(
        run, np.delete(exact(name), [0, 300]), "--reference", "reference.wav", *as_options(nominal)
    )
    fitted = {key: circuit[key] for key in circuit.keys() - {"format", "version", "notes"}}
    assert fitted.pop("machine") == nominal["machine"]
    assert fitted == pytest.approx({key: machine[key] for key in machine.keys() - {"machine"}}, rel=1e-4)
    assert "t = 321.7 ms" in printed.out and ("--polarity 0" in printed.err) == (name == "asdm")


def test_uncertainties_hold_for_a_long_list(run):
    times = firing_times(encode(TONE(np.arange(70000) / 1000), EncoderSettings(1000, 50, jitter=3.75e-6, **REAL)))
    circuit, printed = calibrated(run, times[20:], "--tone", "37.1,0.9", *NOMINAL)
    assert "only the first 16384" in printed.err
    for name, value in REAL.items():
        assert abs(circuit[name] - value) < 3.5 * circuit["notes"]["standard_errors"][name] < 0.05 * value


def test_threshold_noise_is_told_from_jitter_and_a_counter(run):
    factors = iter(1 + 0.01 * np.random.default_rng(0).standard_normal(1000))
    ticks = np.rint(fire(TONE, 3, **MACHINES["asdm"], thresholds=factors) * 1e6).astype(int)
    circuit, _ = calibrated(run, ticks, "--tone", "37,0.9", *as_options(MACHINES["asdm"]), "--clock", "1M")
    assert circuit["threshold_noise"] == pytest.approx(0.01, rel=0.1) and "jitter" not in circuit
    np.save("times.npy", exact("asdm"))
    for name, signal, limit in (("known.npy", TONE, -25), ("times.npy", SIGNAL, -40)):  # ticks, and seconds
        run("decode", name, "out.npy", *OUTPUT, "--circuit", "circuit.json")
        assert error(signal) < limit


def test_machines_below_the_nyquist_rate_are_calibrated_one_by_one_and_decoded_together(run):
    slow, rows = Sines([7.3], [0.9], [1.0]), []
    for n, machine in enumerate([{"threshold": 0.03, "leak": 0.1}, {"threshold": 0.021, "reset_time": 5e-4}]):
        np.save("tone.npy", fire(slow, 3, 2.05, **machine))
        run(
            "calibrate",
            "tone.npy",
            f"{n}.json",
            "--tone",
            "7.3,0.9",
            "--bandwidth",
            50,
            "--bias",
            2,
            "--threshold",
            0.025,
        )
        rows += [(time, n) for time in fire(SIGNAL, 3, 2.05, **machine)]
    np.savetxt("rows.csv", rows, delimiter=",", header="time,channel", comments="")
    assert run("decode", "rows.csv", "out.npy", "--joint", "--rate", 1000, "--circuit", "0.json,1.json").err == ""
    assert error() < -95


def test_the_encoders_filter_is_allowed_for(run):
    np.save("noise.npy", np.random.default_rng(0).uniform(-1, 1, 3000))
    run("events", "noise.npy", "times.npy", *OUTPUT, *as_options(REAL))
    circuit, _ = calibrated(run, np.load("times.npy"), "--reference", "noise.npy", *OUTPUT, *NOMINAL)
    assert [circuit[name] for name in ("bias", "threshold")] == pytest.approx([2.02, 0.00765], rel=0.02)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("c.json --bias 2 --threshold 0.0075", 2, "--tone --reference is required"),
        ("c.json --tone 37.1 --bias 2 --threshold 0.0075", 2, "write 37.1,0.9"),
        ("c.json --tone 37.1,0.9 --bias 2", 1, "give --threshold"),
        ("c.json --tone 30,0.9 --bias 2 --threshold 0.0075", 1, "strongest frequency is 37.1"),
        ("c.json --tone 37.1,-1 --bias 2 --threshold 0.0075", 1, "must be positive"),
        ("c.json --tone 37.1,0.9 --bias 2 --threshold 0.0075 --seed 1", 1, "--seed has no part"),
        ("c.json --reference other.npy --rate 1k --bias 2 --threshold 0.0075", 1, "at any delay"),
        ("c.json --reference other.npy --bias 2 --threshold 0.0075", 1, "--rate"),
        ("tone.npy --tone 37.1,0.9 --bias 2 --threshold 0.0075", 1, "use tone.json"),
    ],
)
def test_a_mistaken_calibration_is_refused_and_leaves_no_file(run, tmp_path, line, code, message):
    np.save("tone.npy", exact("ideal", TONE))
    np.save("other.npy", Sines([5, 11], [0.4, 0.4], [0, 1])(np.arange(3000) / 1000))
    assert message in run("calibrate", "tone.npy", *line.split(), code=code).err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_stored_circuit_file_keeps_its_meaning(run):
    settings = EncoderSettings(1000, 50, circuit=GOLDEN)
    assert [getattr(settings, name) for name in REAL] == pytest.approx(list(REAL.values()), rel=0.15)
    np.save("times.npy", exact("leak and reset"))
    run("decode", "times.npy", "out.npy", "--rate", 1000, "--circuit", GOLDEN)
    assert error() < -55


@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases (../shared/cases/circuits) are absent")
def test_the_reference_cases_are_within_3_db_of_a_dense_fit(run):
    content = json.loads((CASES / "cases.json").read_text())
    signal = Sines(*content["signals"]["lowpass"].values())
    run("calibrate", CASES / "calibration_tone.npy", "circuit.json", "--tone", "37.1,0.9", *NOMINAL)
    for name, case in content["cases"].items():
        lists, first = [np.load(CASES / machine["file"]) for machine in case["machines"]], case["machines"][0]
        np.save("times.npy", [np.r_[own, np.full(max(map(len, lists)) - len(own), np.nan)] for own in lists])
        keywords = {"machine": first["model"], "bias": first["bias"], "leak": first.get("leak_tau")}
        keywords |= {
            "reset_time": first.get("reset_time"),
            "threshold": ",".join(str(m["threshold"]) for m in case["machines"]),
        }
        machine = as_options({key: value for key, value in keywords.items() if value}) + ["--joint"] * (len(lists) > 1)
        for kind, figure in case["reference_nmse_db"].items():
            options = (
                ["--circuit", "circuit.json"] if "fitted" in kind else machine + ["--bits", kind[0]] * ("bits" in kind)
            )
            run("decode", "times.npy", "out.npy", *OUTPUT, *options)
            assert error(signal) < max(figure + 3, -100), (name, kind)
