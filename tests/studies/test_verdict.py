"""`compare` answers first, and its answer can be reproduced. Signals are synthetic."""

import contextlib
import io
import json
import shlex

import numpy as np
import pytest

from support import nmse, sincs
from temquant._quantize import companders
from temquant.cli import main
from temquant.files import open_recording
from temquant.studies.verdict import verdict

BEATS = 2048 + 400 * np.exp(-(((np.arange(4000) % 800 - 300) / 12) ** 2)) + np.random.default_rng(0).normal(size=4000)


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(list(words)) == 0
    return out.getvalue()


def reproduce(path, signal, options):
    """The bit rate, and the NMSE about the mean, that `encode` gives with these options."""
    run("encode", path, path.with_suffix(".tem"), *options)
    run("decode", path.with_suffix(".tem"), path.with_name("out.npy"))
    mean = signal.mean(axis=0)
    rate = 8000 * path.with_suffix(".tem").stat().st_size / len(signal)
    return rate, nmse(signal - mean, np.load(path.with_name("out.npy")) - mean)


def saved(folder, signal):
    np.save(folder / "in.npy", signal)
    return folder / "in.npy"


@pytest.fixture(scope="module")
def beats(tmp_path_factory):
    """A pulse train in ADC counts, and the rows of its verdict at -25 dB by scheme."""
    path = saved(tmp_path_factory.mktemp("verdict"), BEATS)
    printed = run("compare", path, "--rate=1000", "--json", "--bits=4", "--target-nmse=-25")
    return path, {row["scheme"]: row for row in json.loads(printed, parse_constant=pytest.fail)["verdict"]}


def test_the_options_reproduce_each_kind_of_time_encoding(beats):
    path, rows = beats
    assert [name for name in rows if "options" in rows[name]] == [name for name in rows if name.startswith("TEM")]
    for row in (row for row in rows.values() if "options" in row):
        rate, error = reproduce(path, BEATS, row["options"])
        assert error <= -25 and error == pytest.approx(row["nmse_db"], abs=0.01)
        if row["scheme"] == "TEM gated Rice":  # its row counts the converter's own bits, not a file's headers
            assert 0 < (rate - row["bits_per_second"]) * len(BEATS) / 1000 / 8 < 100
        else:
            assert rate == pytest.approx(row["bits_per_second"], abs=0.01)


def test_the_baselines_stand_where_they_should(beats):
    rows = beats[1]
    rates = {name: row["bits_per_second"] for name, row in rows.items()}
    assert list(rates.values()) == sorted(rates.values())
    assert rates["PCM predictive entropy"] == pytest.approx(rates["TEM near Nyquist"], rel=0.15)
    assert rates["level crossing"] < rates["PCM"] <= rates["TEM-UQ"]
    assert [name for name in rows if rows[name]["circuit"] and name[:3] in ("TEM", "PCM", "lev")] == [
        name
        for name in rows
        if name in ("level crossing", "PCM", "PCM Rice", "TEM gated Rice", "TEM-UQ", "TEM-NUQ fixed")
    ]


@pytest.mark.usefixtures("modelled")
def test_the_text_answers_first_and_its_options_can_be_pasted(tmp_path):
    signal = np.column_stack([sincs(3, 1000), 0.05 * sincs(3, 1000, seed=1)])
    np.savetxt(tmp_path / "my levels.txt", np.geomspace(0.002, 0.008, 256))
    words = ["--rate=1000", "--bandwidth=55", "--bias=2", "--threshold=0.006", "--leak=0.3", "--no-plot"]
    lines = run("compare", saved(tmp_path, signal), *words, "--levels", tmp_path / "my levels.txt").splitlines()
    assert lines[0].startswith("At -30 dB the cheapest is") and len(lines) < 30
    assert lines[3].split() == ["bit/s", "events/s", "NMSE", "channel", "stretch"]
    assert any(line.startswith("* TEM own levels") and "out of reach" not in line for line in lines)
    options = [shlex.split(line) for line in lines if line.startswith("  --")]
    assert len(options) == 2
    for words in options:
        assert "--leak" in words and reproduce(tmp_path / "in.npy", signal, words)[1] <= -30


@pytest.mark.usefixtures("modelled")
def test_what_is_out_of_reach_has_no_rate_and_no_options(tmp_path):
    recording = open_recording(saved(tmp_path, sincs(2, 1000)), rate=1000)
    rows = verdict(recording, given={"bandwidth": 25}, compander=np.tanh).rows
    assert "TEM own compander" in [row["scheme"] for row in rows]
    for row in rows:
        assert row["bits_per_second"] is None and "options" not in row and -6 < row["nmse_db"] < -1


@pytest.mark.usefixtures("modelled")
def test_a_new_entry_in_the_table_of_companders_is_compared(tmp_path, monkeypatch):
    monkeypatch.setitem(companders.COMPANDERS, "tanh", companders.from_curve(np.tanh))
    monkeypatch.chdir(tmp_path)
    path = saved(tmp_path, signal := sincs(2, 1000))
    result = json.loads(run("compare", path, "--rate=1000", "--bandwidth=55", "--bits=6", "--json"))
    [row] = [row for row in result["verdict"] if row["scheme"] == "TEM tanh"]
    assert row["circuit"] and "tanh" in row["options"] and reproduce(path, signal, row["options"])[1] < -29.5
    assert "TEM tanh" in [row["scheme"] for row in result["results"]]


@pytest.mark.usefixtures("modelled")
def test_a_long_recording_is_judged_all_along_it(tmp_path, monkeypatch):
    """Its level rises, so that its beginning says little."""
    monkeypatch.setattr("temquant.studies.verdict.WHOLE_VALUES", 1 << 14)
    monkeypatch.setattr("temquant.studies.verdict._SPREAD_VALUES", 1 << 14)
    signal = sincs(120, 1000) * np.linspace(0.05, 1, 120_000)
    answer = verdict(open_recording(path := saved(tmp_path, signal), rate=1000), given={"bandwidth": 55})
    assert "estimated from" in answer.notes[0]
    row = next(row for row in answer.rows if row["scheme"] == "TEM near Nyquist")
    rate, error = reproduce(path, signal, [*row["options"], "--rate=1000"])
    assert error == pytest.approx(-30, abs=0.5) and rate == pytest.approx(row["bits_per_second"], rel=0.05)


@pytest.mark.usefixtures("modelled")
@pytest.mark.parametrize(("iq", "max_channels", "counted"), [(False, None, 24), (True, None, 48), (False, 2, 2)])
def test_rates_are_for_all_channels_unless_some_were_chosen(tmp_path, monkeypatch, iq, max_channels, counted):
    """Only a third of the channels and half of the time are judged. PCM's rate is known from its bits and band."""
    monkeypatch.setattr("temquant.studies.verdict.WHOLE_VALUES", 1 << 10)
    monkeypatch.setattr("temquant.studies.verdict._SPREAD_VALUES", 32000 if iq else 16000)
    monkeypatch.setattr("temquant.studies.verdict._SEARCHES", {"TEM near Nyquist": {}})
    monkeypatch.setattr("temquant.studies.verdict._SAMPLED", {})
    monkeypatch.setattr("temquant.studies.verdict.BASELINES", ["PCM"])
    signal = np.column_stack([sincs(4, 1000, seed=seed) for seed in range(48 if iq else 24)])
    recording = open_recording(saved(tmp_path, signal.view(complex) if iq else signal), rate=1000)
    answer = verdict(recording, -20, given={"bandwidth": 100}, max_channels=max_channels)
    rows = {row["scheme"]: row for row in answer.rows}
    assert ("2 of 24 channels" if max_channels else "16.7% of the recording") in answer.notes[0]
    assert 1 < rows["PCM"]["bits_per_second"] / (counted * 200 * rows["PCM"]["bits"]) < 1.2  # with headers and ends
    assert 1 < rows["TEM near Nyquist"]["events_per_second"] / (counted * 200) < 1.25
