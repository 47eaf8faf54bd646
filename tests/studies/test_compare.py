import csv
import json
import tracemalloc

import numpy as np
import pytest

from temquant import EncoderSettings, nmse_db
from temquant.cli import main
from temquant.files import open_recording
from temquant.studies.compare import compare
from temquant.studies.excerpt import MOST_EVENTS, take_excerpt
from temquant.studies.signals import sincs

SIGNAL = 3 * sincs(10, 1000)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(samples, name="in.npy"):
    np.save(name, samples)
    return open_recording(name, rate=1000)


def row_of(result, scheme, bits):
    (row,) = (row for row in result.rows if (row["scheme"], row["bits"]) == (scheme, bits))
    return row


@pytest.mark.parametrize("samples", [SIGNAL, SIGNAL + 1j * SIGNAL[::-1]], ids=["real", "iq"])
def test_each_tem_row_is_what_encode_and_decode_give(samples, tmp_path):
    rows = [row for row in compare(saved(samples), bits=[5]).rows if row["scheme"].startswith("TEM")]
    assert len(rows) == 7
    for row in rows:
        words = [f"--{key}={row[key]}" for key in ("bias", "threshold", "quantizer", "timing")]
        words += [f"--{key.replace('_', '-')}" for key in ("auto_gain", "entropy") if row[key]]
        words += [f"--step={row['step']}" if row["step"] else "--bits=5"]
        assert main(["encode", "in.npy", "out.tem", "--rate=1000", *words]) == 0
        assert main(["decode", "out.tem", "out.npy"]) == 0
        assert row["bits_per_second"] == pytest.approx(8 * (tmp_path / "out.tem").stat().st_size / 10)
        mean = samples.mean()
        assert row["nmse_db"] == pytest.approx(nmse_db(samples - mean, np.load("out.npy") - mean), abs=0.001)


def test_rates_add_up_over_channels():
    options = {"given": {"bandwidth": 50}, "bits": [6]}
    one, three = (compare(saved(x), **options) for x in (SIGNAL, np.column_stack([SIGNAL] * 3)))
    for single, triple in zip(one.rows, three.rows, strict=True):
        assert triple["bits_per_second"] == pytest.approx(3 * single["bits_per_second"], rel=0.1)
        assert triple["nmse_db"] == pytest.approx(single["nmse_db"], abs=0.01)
    assert 100 < row_of(one, "TEM near Nyquist", 6)["events_per_second"] < 120


def test_an_offset_changes_no_row():
    plain, raised = (compare(saved(SIGNAL + offset), given={"bandwidth": 55}, bits=[6]).rows for offset in (0, 500))
    for one, other in zip(plain, raised, strict=True):
        if one["bits"]:
            assert other["nmse_db"] == pytest.approx(one["nmse_db"], abs=2.5), one["scheme"]


def test_own_levels_and_an_own_compander_are_schemes():
    given = {"bandwidth": 50, "peak": 3, "bias": 6, "threshold": 0.024}
    levels = np.linspace(0.024 / 9, 0.024 / 3, 32)
    result = compare(saved(SIGNAL), given=given, bits=[5], levels=levels, compander=lambda x: x)
    for scheme in ("TEM own levels", "TEM own compander"):
        assert row_of(result, scheme, 5)["nmse_db"] == pytest.approx(row_of(result, "TEM-UQ", 5)["nmse_db"], abs=0.5)


def test_an_excerpt_is_the_part_asked_for_and_says_so():
    samples = np.arange(400_000.0).reshape(-1, 5)
    samples[70_001, 2] = np.nan
    excerpt = take_excerpt(saved(samples), EncoderSettings(1000, 50, 4e5), 40, 35, max_channels=3)
    assert np.array_equal(excerpt.samples, np.nan_to_num(samples[40_000:75_000, ::2]))
    notes = " ".join(excerpt.notes)
    assert "40 s to 75 s of 80 s" in notes and "3 of 5 channels" in notes and "1 samples were NaN" in notes


def test_the_excerpt_of_a_long_recording_is_bounded(tmp_path):
    with open("long.f32", "wb") as file:
        file.write(SIGNAL.astype("<f4").tobytes())
        file.truncate(1 << 30)
    settings = EncoderSettings(1000, 50, 3)
    tracemalloc.start()
    excerpt = take_excerpt(open_recording("long.f32", rate=1000), settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(excerpt.samples) == pytest.approx(MOST_EVENTS * settings.mean_interval * 1000, abs=1)
    assert peak < 64 << 20


@pytest.mark.usefixtures("modelled")
def test_the_command_prints_tables_and_writes_the_plot_and_csv(tmp_path, capsys):
    result = compare(saved(SIGNAL, "a$_$.npy"), bits=[2, 4])
    assert main(["compare", "a$_$.npy", "--rate=1000", "--bits=2,4", "--csv=rows.csv", "--tables"]) == 0
    out = capsys.readouterr().out
    assert f"{row_of(result, 'NUS-NUQ', 4)['nmse_db']:.1f}" in out and "total bits per second" in out
    assert (tmp_path / "a$_$-compare.png").read_bytes().startswith(b"\x89PNG")
    with open("rows.csv", newline="") as file:
        written = [float(row["bits_per_second"]) for row in csv.DictReader(file)]
    assert written == pytest.approx([row["bits_per_second"] for row in result.rows])


@pytest.mark.usefixtures("modelled")
def test_json_is_valid_where_a_scheme_is_exact(tmp_path, capsys):
    saved(np.random.default_rng(0).uniform(-1, 1, 500))
    assert main(["compare", "in.npy", "--rate=1000", "--bits=3", "--json", "--timing=unanchored"]) == 0
    rows = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["results"]
    assert [(row["scheme"], row["bits"]) for row in rows if row["nmse_db"] is None] == [("PCM", None)]
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.parametrize(
    ("samples", "option", "message"),
    [
        (np.zeros(100), "--no-plot", "all zero"),
        (SIGNAL, "--start=11", "outside the recording"),
        (SIGNAL, "--duration=0.005", "too few to measure"),
        (SIGNAL, "--duration=nan", "duration must be positive"),
        (SIGNAL, "--bits=17", "from 1 to 16"),
        (SIGNAL, "--target-nmse=30", "below 0 dB"),
        (SIGNAL, "--levels=absent.txt", "absent.txt"),
        (SIGNAL, "--plot=out.wav", "end the name in"),
        (SIGNAL[:500], "--csv=in.npy", "never overwritten"),
    ],
)
def test_mistakes_are_named(samples, option, message, capsys):
    saved(samples)
    assert main(["compare", "in.npy", "--rate=1000", "--bits=2", option]) == 1
    assert message in capsys.readouterr().err
    assert np.array_equal(np.load("in.npy"), samples)


def test_on_the_steel_plate_the_band_limit_costs_what_is_known(recordings):
    recording = open_recording(recordings / "ultrasonic" / "ae_steel_plate_trai1_5MHz.wav")
    result = compare(recording, given={"bandwidth": 500e3}, bits=[8])
    assert row_of(result, "PCM", None)["nmse_db"] == pytest.approx(-46.7, abs=0.3)
    assert row_of(result, "PCM", 8)["bits_per_second"] == pytest.approx(8e6, rel=0.03)
