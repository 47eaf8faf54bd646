"""encode, decode, events and info, as a user types them."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import soundfile

from support import INNER, PAPER_OPTIONS, Tones, complex_sincs, nmse, sincs
from temquant import cli

MACHINE = ["--bandwidth", 50, "--bias", 1.2, "--threshold", 0.0015]


def saved(name, signal):
    np.save(name, signal)
    return signal


def test_unquantized_at_the_papers_setting(run):
    signal = saved("in.npy", sincs(20))
    run("encode", "in.npy", "a.tem", "--rate", 8000, *PAPER_OPTIONS, "--quantizer", "none")
    run("decode", "a.tem", "out.npy")
    assert np.load("out.npy").dtype == np.float64
    assert nmse(signal[INNER], np.load("out.npy")[INNER]) < -110


def test_37_bytes_cut_from_the_middle_cost_one_frame(run, tmp_path):
    signal = saved("in.npy", sincs(120))
    run("encode", "in.npy", "a.tem", "--rate", "8k", *PAPER_OPTIONS)
    data = (tmp_path / "a.tem").read_bytes()
    (tmp_path / "a.tem").write_bytes(data[: len(data) // 2] + data[len(data) // 2 + 37 :])
    message = run("decode", "a.tem", "out.npy", code=3).err
    rebuilt = np.load("out.npy")
    assert nmse(signal[640000:], rebuilt[640000:]) < -40
    [start, stop] = np.flatnonzero(rebuilt == 0)[[0, -1]]
    assert stop - start < 42000
    assert f"damaged from {start / 8000:.7g} s to {(stop + 1) / 8000:.7g} s" in message


@pytest.mark.parametrize("kept", [slice(None, 9000), slice(3000, None)])
def test_a_file_without_its_end_or_its_start_decodes_at_full_length(run, tmp_path, kept):
    signal = saved("in.npy", sincs(30))
    run("encode", "in.npy", "a.tem", "--rate", 8000, *PAPER_OPTIONS)
    (tmp_path / "a.tem").write_bytes((tmp_path / "a.tem").read_bytes()[kept])
    assert "damaged from" in run("decode", "a.tem", "out.npy", code=3).err
    assert nmse(signal[100000:140000], np.load("out.npy")[100000:140000]) < -38
    assert len(np.load("out.npy")) == len(signal)
    assert "frames are missing" in run("info", "a.tem").err


def test_steel_plate(run, recordings):
    path = recordings / "ultrasonic/ae_steel_plate_trai1_5MHz.wav"
    printed = run("encode", path, "a.tem", "--bandwidth", "500e3", "--bits", 8).out
    run("decode", "a.tem", "out.wav")
    assert nmse(soundfile.read(path)[0], soundfile.read("out.wav")[0]) < -44
    assert "-46.7 dB of the energy, filtered away" in printed


@pytest.mark.parametrize(
    "name",
    [
        "ae_steel_plate_trai1_5MHz.wav",
        "ae_bearing_continuous_500kHz.wav",
        "bat_rhinolophus_refulgens.wav",
        "ae_cfrp_plate_pencil_break_5MHz.txt",
    ],
)
def test_derived_settings_suit_real_recordings(run, recordings, name):
    path, text = recordings / "ultrasonic" / name, name.endswith("txt")
    assert "(derived)" in run("encode", path, "a.tem", "--bits", 8, *["--rate", "5M"] * text).out
    run("decode", "a.tem", "out.npy")
    assert nmse(np.loadtxt(path) if text else soundfile.read(path)[0], np.load("out.npy")) < -44


def test_all_2080_a_scans_go_through_one_file(run, recordings):
    path = recordings / "ultrasonic/fmc_contact_notch_aluminium.mat"
    run("encode", path, "a.tem", "--bits", 8)
    run("decode", "a.tem", "out.npy")
    scans, rebuilt = scipy.io.loadmat(path, simplify_cells=True)["exp_data"]["time_data"], np.load("out.npy")
    assert nmse(scans, rebuilt) < -45
    assert max(nmse(a, b) for a, b in zip(scans.T, rebuilt.T, strict=True)) < -35


def test_info_matches_the_known_values(run, recordings):
    for name, expected in json.loads((recordings / "expected.json").read_text()).items():
        facts = json.loads(run("info", recordings / name, "--json").out)
        for key, value in expected.items():
            assert facts[key] == pytest.approx(value, rel=1e-6), name


def test_info_gives_a_files_settings(run):
    signal = saved("in.npy", np.stack([sincs(2), sincs(2, seed=1)], axis=1))
    run("encode", "in.npy", "a.tem", "--rate", 8000, *PAPER_OPTIONS, "--bits", 12, "--gamma", 0.25)
    facts = json.loads(run("info", "a.tem", "--json").out)
    expected = {
        "sample_rate": 8000,
        "samples": 16000,
        "channels": 2,
        "bias": 1.2,
        "bits": 12,
        "gamma": 0.25,
        "notes": [],
    }
    assert {key: facts[key] for key in expected} == expected
    assert facts["head"] == pytest.approx(signal[:3, 0], abs=0.01)


def test_sigmf_keeps_frequency_and_time(run, tmp_path):
    signal = complex_sincs(2).astype(np.complex64)
    signal.tofile("in.sigmf-data")
    capture = {
        "core:sample_start": 0,
        "core:frequency": 433.92e6,
        "core:datetime": "2025-03-04T05:06:07.250000Z",
    }
    facts = {"core:datatype": "cf32_le", "core:sample_rate": 8000, "core:version": "1.0.0"}
    (tmp_path / "in.sigmf-meta").write_text(json.dumps({"global": facts, "captures": [capture], "annotations": []}))
    run("encode", "in.sigmf-meta", "a.tem", "--bits", 10, "--bandwidth", 50)
    assert not run("decode", "a.tem", "out.sigmf-meta").err
    assert nmse(signal, np.fromfile("out.sigmf-data", np.complex64)) < -55
    written = json.loads((tmp_path / "out.sigmf-meta").read_text())["captures"][0]
    assert written["core:frequency"] == 433.92e6
    assert written["core:datetime"].startswith("2025-03-04T05:06:07.25")


T = np.arange(16000) / 8000
TWO_TONES = 0.6 * np.sin(2 * np.pi * 20 * T) + 0.3 * np.sin(2 * np.pi * 47 * T)


@pytest.mark.parametrize(
    "signal",
    [0.01 * TWO_TONES[:, None] + 5, np.c_[TWO_TONES, 0.002 * np.sin(2 * np.pi * 900 * T)]],
    ids=["offset", "weak"],
)
def test_neither_an_offset_nor_a_strong_channel_hides_a_small_signal(run, signal):
    saved("in.npy", signal)
    run("encode", "in.npy", "a.tem", "--rate", 8000, "--bits", 12)
    run("decode", "a.tem", "out.npy")
    small, rebuilt = signal[:, -1], np.load("out.npy").reshape(signal.shape)[:, -1]
    assert nmse(small - small.mean(), rebuilt - small.mean()) < -40


def test_likely_slips_get_a_warning(run):
    saved("in.npy", TWO_TONES)
    encode = ["encode", "in.npy", "a.tem", "--rate", 8000]
    assert "100% of the energy lies above" in run(*encode, "--bandwidth", 0.5).err
    assert "far under the peak" in run(*encode, "--peak", 1e9).err
    assert not run(*encode).err
    np.save("ms.npy", Tones().firing_times(2) / 1000)
    assert "check the unit of time" in run("decode", "ms.npy", "out.npy", *MACHINE, code=3).err


def test_a_target_keeps_a_narrow_signal_narrow(run, tmp_path):
    saved("in.npy", TWO_TONES)
    run("encode", "in.npy", "a.tem", "--rate", 8000, "--target-nmse", "-50dB")
    assert (tmp_path / "a.tem").stat().st_size < 300


def test_info_says_that_files_were_joined(run, tmp_path):
    saved("in.npy", TWO_TONES)
    run("encode", "in.npy", "a.tem", "--rate", 8000)
    (tmp_path / "b.tem").write_bytes(2 * (tmp_path / "a.tem").read_bytes())
    assert "more than one stream" in run("info", "b.tem").err


def test_what_was_clipped_is_printed(run):
    saved("in.npy", [0, 2, -3, np.nan, 0.5] * 20)
    printed = run("encode", "in.npy", "a.tem", "--rate", 8000, *PAPER_OPTIONS).out
    assert "40 samples beyond the peak" in printed
    assert "20 samples were NaN or Inf" in printed


@pytest.mark.parametrize(
    "signal", [np.zeros(500), np.full(500, 3.0), np.array([0.25]), np.array([1e-20, 2e-20, 1e-20])]
)
def test_settings_are_derived_for_degenerate_signals(run, signal):
    saved("in.npy", signal)
    run("encode", "in.npy", "a.tem", "--rate", 1000, "--bits", 12)
    run("decode", "a.tem", "out.npy")
    np.testing.assert_allclose(np.load("out.npy"), signal, rtol=0.01, atol=1e-5 * (not signal.any()))


@pytest.mark.parametrize("name", ["times.npy", "times.csv"])
def test_events_are_the_analytic_firing_times_and_decode_again(run, name):
    tones = Tones()
    signal = saved("in.npy", tones(np.arange(32000) / 8000))
    run("events", "in.npy", name, "--rate", 8000, *PAPER_OPTIONS)
    times = np.load(name) if name.endswith("npy") else np.loadtxt(name)
    np.testing.assert_allclose(times, tones.firing_times(31999 / 8000), rtol=0, atol=1.25e-9)
    run("decode", name, "out.npy", "--rate", 8000, *MACHINE, "--samples", 32000)
    assert nmse(signal[INNER], np.load("out.npy")[INNER]) < -110
    assert nmse(signal, np.load("out.npy")) < -70


def test_hardware_ticks_wrap_and_can_be_quantized(run):
    tones = Tones()
    times = tones.firing_times(6)
    np.savetxt("ticks.txt", (np.round(times * 1e7).astype(np.int64) + 123456) % 2**20, "%d")
    counter = ["--clock", "10M", "--wrap", 2**20, "--rate", 1000, *MACHINE]
    assert "sample 0 is at the first event" in run("decode", "ticks.txt", "direct.npy", *counter).err
    run("encode", "ticks.txt", "a.tem", *counter, "--bits", 6)
    run("decode", "a.tem", "stored.npy")
    run("decode", "ticks.txt", "quantized.npy", *counter, "--bits", 6)
    expected = tones(times[0] + np.arange(len(np.load("direct.npy"))) / 1000)
    assert nmse(expected, np.load("direct.npy")) < -70 < nmse(expected, np.load("stored.npy")) < -48
    np.testing.assert_array_equal(np.load("stored.npy"), np.load("quantized.npy"))


def test_a_gap_in_hardware_events_is_reported_and_harms_nothing_else(run):
    tones = Tones()
    times = tones.firing_times(6)
    np.save("intervals.npy", np.diff(times[(times < 3) | (times > 3.1)], prepend=0))
    message = run("decode", "intervals.npy", "out.npy", "--events", "intervals", "--rate", 1000, *MACHINE, code=3).err
    assert "beyond the Nyquist limit of 10 ms" in message
    rebuilt = np.load("out.npy")
    sound = np.r_[:2990, 3110 : len(rebuilt)]
    assert nmse(tones(sound / 1000), rebuilt[sound]) < -70


def test_the_length_that_is_asked_for_may_end_inside_a_gap(run):
    times = Tones().firing_times(2)
    np.save("times.npy", times[(times < 0.4) | (times > 1.2)])
    run("decode", "times.npy", "out.npy", "--rate", 1000, "--samples", 500, *MACHINE, code=3)
    assert nmse(Tones()(np.arange(390) / 1000), np.load("out.npy")[:390]) < -60
    assert len(np.load("out.npy")) == 500


def test_a_codebook_is_trained_saved_and_used_again(run, tmp_path):
    saved("train.npy", sincs(30, seed=1))
    signal = saved("in.npy", sincs(10))
    common = ["--rate", 8000, *PAPER_OPTIONS]
    run("encode", "train.npy", "t.tem", *common, "--bits", 5, "--save-codebook", "book.json")
    run("encode", "in.npy", "a.tem", *common, "--codebook", "book.json")
    run("encode", "in.npy", "b.tem", *common, "--bits", 5, "--train", "train.npy")
    assert (tmp_path / "a.tem").read_bytes() == (tmp_path / "b.tem").read_bytes()
    run("decode", "a.tem", "out.npy")
    assert nmse(signal, np.load("out.npy")) < -41


@pytest.mark.usefixtures("modelled")
def test_a_target_is_met_and_its_printed_options_give_the_same_file(run, tmp_path):
    signal = saved("in.npy", sincs(20))
    printed = run("encode", "in.npy", "a.tem", "--rate", 8000, "--target-nmse", -30).out
    run("decode", "a.tem", "out.npy")
    assert -31 < nmse(signal, np.load("out.npy")) <= -30
    run("encode", "in.npy", "b.tem", "--rate", 8000, *printed.split("as options")[1].split())
    assert (tmp_path / "a.tem").read_bytes() == (tmp_path / "b.tem").read_bytes()
    message = run("encode", "in.npy", "c.tem", "--rate", 8000, "--bandwidth", 30, "--target-nmse=-30", code=3).err
    assert "out of reach" in message


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("encdoe in.npy a.tem", 2, "did you mean encode?"),
        ("encode in.npy a.tem --bandwith 5", 2, "did you mean --bandwidth?"),
        ("encode in.npy a.tem --rate fast", 2, "not a frequency"),
        ("encode in.npy a.tem", 1, "give --rate"),
        ("encode no.wav a.tem", 1, "no such file"),
        ("encode in.npy a.tem --rate 8000 --bits 17", 1, "from 1 to 16"),
        ("encode in.npy a.tem --rate 8000 --bandwidth 5k", 1, "use 4000 or less"),
        ("encode in.npy a.tem --rate 8000 --bias 0.5", 1, "use more than 1"),
        ("encode in.npy a.tem --rate 8000 --bias 1.2 --bandwidth 50 --threshold 1", 1, "less than 0.002"),
        ("encode in.npy a.tem --rate 8000 --bias 1e6", 1, "a bias of 10000 or less"),
        ("encode in.npy a.tem --rate 8000 --threshold 1e9", 1, "use a smaller threshold"),
        ("encode in.npy a.tem --rate 8000 --threshold -1e-3", 1, "must be positive"),
        ("encode in.npy a.tem --rate 8000 --timing predictive --entropy --step 1e-12", 1, "between 1e-8 and 1"),
        ("encode in.npy a.tem --rate 8000 --samples 5", 1, "a recording has its own"),
        ("events good.tem out.npy", 1, "encoded already"),
        ("decode good.tem out.npy --rate 1e15", 1, "use 1e+08 or less"),
        ("encode in.npy in.npy --rate 8000", 1, "never overwritten"),
        ("encode in.npy out.wav --rate 8000", 1, "use out.tem"),
        ("encode in.npy no/a.tem --rate 8000", 1, "does not exist"),
        ("encode good.tem in.npy", 1, "did you mean decode"),
        ("decode good.tem out.mp3", 1, "the suffix picks the format"),
        ("decode good.tem out.npy --bits 3", 1, "leave out --bits"),
        ("decode good.tem out.npy --rate 10", 1, "use 100 or more"),
        ("decode no.tem out.npy", 1, "no such file"),
        ("decode junk.tem out.npy", 1, "holds no .tem frame"),
        ("decode in.npy out.npy", 1, "give --bias, --threshold, --bandwidth"),
        ("events in.npy out.wav --rate 8000", 1, "use the suffix .npy"),
        ("info junk.tem", 1, "holds no .tem frame"),
    ],
)
def test_a_mistake_gets_its_mend_and_leaves_no_file(run, tmp_path, line, code, message):
    saved("in.npy", sincs(1))
    run("encode", "in.npy", "good.tem", "--rate", 8000, *PAPER_OPTIONS)
    (tmp_path / "junk.tem").write_bytes(bytes(range(256)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in run(*line.split(), code=code).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_long_work_draws_a_bar_on_a_terminal(tmp_path):
    np.save(tmp_path / "in.npy", sincs(100))
    ours, theirs = pty.openpty()
    program = "import temquant.cli as c, temquant.cli.progress as p; p._PATIENCE = 0; c.main()"
    line = [sys.executable, "-c", program, "encode", "in.npy", "a.tem", "--rate", "8000"]
    done = subprocess.run(
        line,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=theirs,
        check=True,
        env=os.environ | {"TQDM_NCOLS": "60", "TQDM_NROWS": "20"},
    )
    os.close(theirs)
    assert b"%|" in os.read(ours, 1 << 16)
    assert b"%|" not in done.stdout
    os.close(ours)


def test_the_codec_imports_no_gnu_radio():
    program = "import sys, temquant.cli.encode, temquant.cli.decode; print('gnuradio' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@pytest.mark.parametrize(("bits", "warned"), [(2, True), (3, False)])
def test_too_few_bits_for_an_asdm_are_named(tmp_path, capsys, bits, warned):
    np.save(tmp_path / "in.npy", sincs(1))
    options = ["--rate", 8000, "--machine", "asdm", "--bits", bits]
    assert cli.main(["encode", tmp_path / "in.npy", tmp_path / "a.tem", *options]) == 0
    assert ("worse than silence" in capsys.readouterr().err) == warned


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the cores cannot be limited here")
def test_files_have_the_same_bytes_on_any_number_of_cores(tmp_path):
    np.save(tmp_path / "in.npy", np.stack([sincs(80, seed=1), sincs(80, seed=2)], axis=1))
    results = []
    for cores in ({min(os.sched_getaffinity(0))}, os.sched_getaffinity(0)):
        start = f"import os; del os.environ['OPENBLAS_NUM_THREADS']; os.sched_setaffinity(0, {cores})"
        start += "; from temquant.cli import main; raise SystemExit(main())"
        for words in ("encode in.npy a.tem --rate 8000 --bits 12", "decode a.tem a.npy"):
            subprocess.run([sys.executable, "-c", start, *words.split()], cwd=tmp_path, check=True)
        results.append([(tmp_path / name).read_bytes() for name in ("a.tem", "a.npy")])
    assert results[0] == results[1]
