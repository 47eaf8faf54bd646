"""Channels of unlike level, offset and unit, and their names. All signals are synthetic."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
import soundfile

import temquant
from support import sincs
from temquant.files import load_frames, open_recording, open_writer

RATE, START = 500, (1_600_000_000, 0.25)
NAMES, UNITS = ["Fp1, ref", "=1+1", "Status", "flat"], ["uV", "mV", "", "V"]


def recording(path, seconds=60):
    waves = [sincs(seconds, RATE, band, seed) for seed, band in enumerate((100, 13, 230))]
    signal = np.stack([50 * waves[0], 1e-3 * waves[1] - 0.2, 1.8e6 + 7 * waves[2], 0 * waves[0] + 3.3], axis=1)
    with open_writer(path, sample_rate=RATE, channels=4, names=NAMES, units=UNITS, start_time=START) as writer:
        writer.write(signal)
    return signal


def errors(signal, rebuilt):
    return 10 * np.log10(((rebuilt - signal) ** 2).mean(axis=0)[:3] / signal.var(axis=0)[:3])


def reported(text, label):
    return float(re.search(label + r" +(\S+) dB", text)[1])


@pytest.mark.parametrize("seconds", [3, 200])
def test_each_channel_fares_as_it_would_alone(run, tmp_path, seconds):
    signal, alone, size = recording(tmp_path / "in.csv", seconds), [], 0
    np.save("in.npy", signal)
    output = run("encode", "in.npy", "all.tem", "--bits", 8, "--rate", RATE)
    run("decode", "all.tem", "all.npy")
    for channel in range(4):
        run("encode", "in.npy", "one.tem", "--bits", 8, "--rate", RATE, "--channel", channel)
        alone.append(temquant.reconstruct(load_frames("one.tem")))
        size += (tmp_path / "one.tem").stat().st_size
    together = errors(signal, np.load("all.npy"))
    assert together == pytest.approx(errors(signal, np.stack(alone, axis=1)), abs=1.5) and together.max() < -38
    assert (tmp_path / "all.tem").stat().st_size < 1.02 * size
    assert np.abs(np.load("all.npy")[:, 3] - 3.3).max() < 1e-4
    assert reported(output.out, "worst channel") == pytest.approx(together.max(), abs=0.06) and not output.err


def test_frames_of_unlike_length_keep_in_step(run, tmp_path):
    signal = recording(tmp_path / "in.csv", 40)
    run("encode", "in.csv", "out.tem", "--bits", 8, "--frame-length", 16)
    frames = load_frames("out.tem")
    assert not all(len(frame.values) for frame in frames) and [f.channel for f in frames[-4:] if f.final] == [
        0,
        1,
        2,
        3,
    ]
    assert not run("decode", "out.tem", "out.npy").err and errors(signal, np.load("out.npy")).max() < -38


def test_a_given_peak_serves_all_and_the_loss_is_told(run, tmp_path):
    recording(tmp_path / "in.csv", 5)
    output = run("encode", "in.csv", "out.tem", "--bits", 8, "--peak", 2e6)
    assert "as good as lost: channel 1, =1+1" in output.err
    assert json.loads(run("info", "out.tem", "--json").out)["peak"] == 2e6


def test_like_channels_share_a_machine(run):
    np.save(
        "in.npy", np.stack([gain * sincs(3, RATE, 100, seed) for seed, gain in enumerate((1, 0.5, 0.1, 0))], axis=1)
    )
    run("encode", "in.npy", "out.tem", "--rate", RATE)
    assert len({frame.settings for frame in load_frames("out.tem")}) == 1


def test_a_target_is_met_in_every_channel_and_its_options_repeat_it(run, tmp_path, modelled):
    signal = recording(tmp_path / "in.csv", 5)
    output = run("encode", "in.csv", "out.tem", "--target-nmse=-30")
    run("encode", "in.csv", "again.tem", *shlex.split(re.search("as options +(.*)", output.out)[1]))
    assert (tmp_path / "again.tem").read_bytes() == (tmp_path / "out.tem").read_bytes()
    assert errors(signal, temquant.reconstruct(load_frames("out.tem"))).max() < -28


def test_batch_and_design_scale_them_too(run, tmp_path):
    (tmp_path / "in").mkdir()
    signal = recording(tmp_path / "in" / "a.csv", 2)
    run("batch", "in", "out", "--bits", 8, "--jobs", 1)
    with (tmp_path / "out" / "summary.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["worst_channel_db"]) < -35 and not row["peak"]
    words = "--variable-rate", "--target-nmse=-20", "--bandwidth", 240, "--tone", 20, "--json"
    run("encode", "in/a.csv", "out.tem", *json.loads(run("design", "in/a.csv", "design", *words).out)["options"])
    assert errors(signal, temquant.reconstruct(load_frames("out.tem"))).max() < -16


def test_one_machine_for_unlike_arrays_warns():
    with pytest.warns(temquant.TemquantWarning, match="encode each alone"):
        temquant.settings_for(np.stack([sincs(1, RATE), 1e4 + sincs(1, RATE)], axis=1), RATE)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "wav", "flac", "sigmf-meta", "sigmf"])
def test_names_units_and_the_start_travel(run, tmp_path, suffix):
    recording(tmp_path / "in.sigmf", 1)
    run("encode", "in.sigmf", "out.tem")
    run("decode", "out.tem", f"out.{suffix}")
    for name in ("out.tem", f"out.{suffix}"):
        facts = json.loads(run("info", name, "--json").out)
        assert (facts["names"], facts["units"], tuple(facts["start_time"])) == (NAMES, UNITS, START)
    assert open_recording(f"out.{suffix}", channel="Fp1, ref").units == ["uV"]
    if suffix == "csv":
        with (tmp_path / "out.csv").open() as file:
            assert next(csv.reader(file))[1:] == ["Fp1, ref (uV)", "'=1+1 (mV)", "Status", "flat (V)"]
    if suffix in ("wav", "flac"):
        with soundfile.SoundFile(f"out.{suffix}") as sound:
            assert sound.date.startswith("2020-09-13T12:26:40.25") and "Status" in sound.comment


@pytest.mark.parametrize("burst", [False, True])
def test_the_error_of_a_long_recording_is_estimated_from_a_sample(run, burst):
    signal = np.tile(sincs(256, 1024, 50), 24).astype(np.float32)
    if burst:
        signal = 1e-3 * np.random.default_rng(0).standard_normal(len(signal), np.float32)
        signal[4_000_000:4_050_000] += sincs(50, 1000, 45) * np.hanning(50_000)
    np.save("in.npy", signal)
    output = run("encode", "in.npy", "out.tem", "--rate", 1024, "--bandwidth", 55, "--bits", 6).out
    rebuilt = temquant.reconstruct(load_frames("out.tem"))
    assert "from decoding 17% of the file" in output
    assert reported(output, "NMSE") == pytest.approx(temquant.nmse_db(signal, rebuilt), abs=1.5 if burst else 0.1)
