import contextlib
import csv
import io
import json

import numpy as np
import pytest

from temquant.cli import main
from temquant.files import open_recording
from temquant.studies.paper.tables import Effort, Paper, bits_needed
from temquant.studies.signals import guided_wave


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """What `paper --quick --json` prints, and its folder."""
    folder, out = tmp_path_factory.mktemp("paper"), io.StringIO()
    np.save(folder / "=own$_$.npy", guided_wave(seconds=0.002, seed=5))
    words = ["--recording", folder / "=own$_$.npy", "--rate", "600e3", "--output", folder / "out"]
    with contextlib.redirect_stdout(out):
        assert main(["paper", "--quick", "--json", *words]) == 0
    return json.loads(out.getvalue(), parse_constant=pytest.fail), folder / "out"


def nmse(rows, **wanted):
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row["nmse_db"]


def test_each_of_the_six_schemes_gains_about_6_db_a_bit(quick):
    results = quick[0]["results"]
    assert {row["scheme"] for row in results} == {f"{a}-{b}" for a in ("TEM", "NUS", "US") for b in ("UQ", "NUQ")}
    for scheme, timing in {(row["scheme"], row["timing"]) for row in results}:
        coarse, fine = (nmse(results, scheme=scheme, timing=timing, bits=bits) for bits in (4, 10))
        assert 5 < (coarse - fine) / 6 < 7.5


def test_with_feedback_tem_nuq_leads_and_beats_the_papers_figure(quick):
    rows = [row for row in quick[0]["results"] if row["bits"] == 4]
    best = min(rows, key=lambda row: row["nmse_db"])
    assert (best["scheme"], best["timing"]) == ("TEM-NUQ", "feedback") and best["nmse_db"] < -29.8


def test_on_the_long_stream_the_power_law_is_12_db_ahead_of_the_papers_uniform_quantizer(quick):
    stream = quick[0]["stream"]
    uniform = nmse(stream, codebook="cell midpoints", timing="feedback")
    for codebook in ("live", "trained", "Theorem 1 event-weighted"):
        assert nmse(stream, codebook=codebook, timing="feedback") <= uniform - 12
    assert nmse(stream, codebook="live", timing="unanchored") > -10  # the time axis has wandered off


def test_theorem_1_needs_event_weights_for_every_law(quick):
    assert [row["law"] for row in quick[0]["distances"]] == ["uniform", "gaussian", "sincs"]
    assert all(row["event_weighted"] < 0.01 and row["printed"] > 0.05 for row in quick[0]["distances"])


def test_gamma_0_is_the_uniform_quantizer(quick):
    tables = quick[0]
    uniform = nmse(tables["results"], scheme="TEM-UQ", bits=4, timing="open-loop")
    assert nmse(tables["gamma"], gamma=0, bits=4, timing="open-loop") == pytest.approx(uniform, abs=0.05)


def test_our_decoder_is_about_as_good_as_the_iterative_one(quick):
    for timing in ("unanchored", "open-loop", "feedback"):
        ours, theirs = (nmse(quick[0]["decoders"], timing=timing, decoder=d) for d in ("least squares", "iterative"))
        # Ours also keeps the transition band, and the noise in it. That costs up to 0.8 dB, by the BLAS build.
        assert ours < theirs + 1.5


def test_the_folder_holds_each_figure_and_its_numbers(quick):
    tables, folder = quick
    figures = {
        "laws",
        "observed",
        "results",
        "traces",
        "gamma",
        "ultrasound",
        "ultrasound_traces",
        "recording_1",
    }
    assert {path.stem for path in folder.glob("*.png") if path.read_bytes().startswith(b"\x89PNG")} == figures
    with open(folder / "ultrasound.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["nmse_db"]) for row in rows] == pytest.approx([r["nmse_db"] for r in tables["ultrasound"]])
    assert {row["signal"] for row in rows} == {"synthetic guided wave", "'=own$_$.npy"}


def test_bits_needed_counts_both_halves_of_nus():
    rows = [
        {"scheme": scheme, "timing": "feedback", "bits": bits, "nmse_db": -per_bit * bits}
        for scheme, per_bit in (("TEM-UQ", 1), ("NUS-UQ", 7))
        for bits in range(1, 9)
    ]
    assert [(r["bits"], r["bits_for_time_and_amplitude"]) for r in bits_needed(rows)] == [
        (None, None),
        (5, 10),
    ]


def test_the_summary_names_its_signals_synthetic(quick, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Paper, "tables", lambda *_: quick[0])
    monkeypatch.setattr("temquant.cli.paper.draw_figures", lambda _: [])
    monkeypatch.chdir(tmp_path)
    assert main(["paper"]) == 0
    out = capsys.readouterr().out
    assert f"{nmse(quick[0]['results'], scheme='TEM-NUQ', bits=4, timing='feedback'):.1f}" in out
    assert "synthetic guided wave" in out and (tmp_path / "paper-results" / "results.csv").exists()


def test_a_folder_that_cannot_be_made_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["paper", "--output", tmp_path / "file"]) == 1
    assert "cannot write" in capsys.readouterr().err


def test_real_ultrasound_gains_the_papers_7_db(recordings):
    recording = open_recording(recordings / "ultrasonic" / "ae_steel_plate_trai1_5MHz.wav")
    rows = list(Paper(Effort(1, 1, 1, [4]), [recording]).ultrasound())
    uniform, power = (
        nmse(rows, signal=recording.path.name, scheme=s, timing="feedback") for s in ("TEM-UQ", "TEM-NUQ")
    )
    assert power < uniform - 7
