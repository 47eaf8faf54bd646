"""A design is judged from outside: by its files, through `encode` and `decode`, on synthetic signals."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from designed import RATE, TARGET, Designed, command, nmse, swelling

import temquant
from temquant._tune.design.converter import Converter
from temquant._tune.design.tones import answer_to_tone
from temquant.files.tem.codebook import load_codebook


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    return Designed(tmp_path_factory.mktemp("design"), 2048 + 300 * swelling())


def logic(table, intervals):
    """The quantizer in plain integers."""
    carry = 0
    for ticks in intervals:
        total = min(ticks, table["limit"]) + carry
        assert abs(total) < 1 << table["register_bits"] - 1
        codeword = sum(threshold <= total for threshold in table["thresholds"])
        carry = min(max(total - table["levels"][codeword], -table["limit"]), table["limit"])
        yield codeword, carry


def test_the_options_meet_the_target_with_any_seed_and_little_to_spare(design):
    errors = [design.error("--seed", seed) for seed in range(100, 120)]
    assert design.json["reached"] and design.json["offset"] == pytest.approx(2048, abs=5)
    assert max(errors) < TARGET + 0.3 and TARGET - 0.7 < np.mean(errors) < TARGET
    assert design.error() == pytest.approx(design.json["nmse_db_by_seed"]["encode"][0], abs=0.02)
    assert design.error(options="circuit_options") == design.error()


@pytest.mark.parametrize(("name", "factor"), [("jitter", 4), ("threshold_noise", 4), ("clock", 0.25)])
def test_each_limit_is_a_limit(design, name, factor):
    assert design.error("--" + name.replace("_", "-"), design.json[name] * factor) > TARGET + 1


def test_even_the_negative_peak_fires_within_a_nyquist_interval(design):
    figures = design.json
    assert figures["threshold"] / (figures["bias"] - figures["peak"]) <= 0.5 / figures["bandwidth"]


def test_plain_integers_reproduce_the_vectors(design):
    table = design.read("quantizer.json")
    with (design.folder / "vectors.csv").open() as file:
        rows = [{name: int(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    assert all(type(number) is int for number in table["levels"] + table["thresholds"])
    assert list(logic(table, [row["ticks"] for row in rows])) == [(row["codeword"], row["carry"]) for row in rows]
    assert {row["codeword"] for row in rows} == set(range(2 ** design.json["bits"]))
    assert len(rows) > 2 * len(table["levels"]) + 1000
    levels = load_codebook(design.folder / "codebook.json").levels
    assert np.array(levels) * design.json["clock"] == pytest.approx(table["levels"], abs=1e-6)


def test_a_converter_built_from_the_table_has_the_reported_error_and_rates(design):
    table, figures = design.read("quantizer.json"), design.json
    times = temquant.firing_times(temquant.encode(design.signal, design.settings))
    ticks = np.diff(np.rint(times * table["clock"]).astype(int), prepend=0).tolist()
    received = design.scratch / "received.txt"
    received.write_text("".join(f"{table['levels'][codeword]}\n" for codeword, _ in logic(table, ticks)))
    words = "--events", "intervals", "--timing", "open-loop", "--clock", table["clock"], "--samples", len(design.signal)
    rebuilt = design.decoded(*figures["options"], *words, source=received)
    assert nmse(design.signal, rebuilt) == pytest.approx(figures["nmse_db"], abs=0.15)
    assert figures["events_per_second"] == pytest.approx(len(ticks) * RATE / len(design.signal), rel=0.005)
    assert figures["bits_per_second"] == figures["events_per_second"] * figures["bits"]
    assert figures["power_watts"] is None


@pytest.mark.parametrize("kind", ["dc", "ac"])
@pytest.mark.parametrize("name", ["bias", "threshold", "leak", "reset_time", "delay", "square", "cube"])
def test_a_machine_that_is_off_by_a_tolerance_costs_half_a_decibel(design, name, kind):
    believed, error = design.settings, design.json["tolerances"][name][kind]
    quantizer = load_codebook(design.folder / "codebook.json")

    def mean_error(true):
        errors = []
        for seed in range(50, 56):
            frames = temquant.encode(design.signal, replace(true, seed=seed))
            rebuilt = temquant.reconstruct(
                temquant.quantize([replace(f, settings=believed) for f in frames], quantizer)
            )
            errors.append(nmse(design.signal, rebuilt - (rebuilt - design.signal).mean() * (kind == "ac")))
        return np.mean(errors)

    signs = (1, -1) if name in ("delay", "square", "cube") else (1,)
    values = [1 / error if name == "leak" else getattr(believed, name) + sign * error for sign in signs]
    cost = max(mean_error(replace(believed, **{name: value})) for value in values) - mean_error(believed)
    assert 0.2 < cost < 0.7


def test_the_sine_figures_are_those_that_adctoolbox_finds(design):
    toolbox = pytest.importorskip("adctoolbox", reason="adctoolbox is not installed")
    converter, rows = Converter(design.settings, load_codebook(design.folder / "codebook.json")), design.json["sine"]
    assert len(rows) == 18
    for row in rows[0], rows[4], rows[10]:
        record, rate, frequency = answer_to_tone(converter, row["frequency_hz"], row["amplitude_dbfs"])
        fit = toolbox.fit_sine_4param(record, max_iterations=20)
        spectrum = toolbox.analyze_spectrum(record, win_type="boxcar", side_bin=0, create_plot=False)
        assert frequency == row["frequency_hz"] == pytest.approx(fit["frequency"] * rate, rel=1e-5)
        assert 20 * np.log10(fit["amplitude"] / design.json["peak"]) == pytest.approx(row["amplitude_dbfs"], abs=0.1)
        assert row["sinad_db"] == pytest.approx(spectrum["sndr_dbc"], abs=0.05)
        assert row["enob"] == pytest.approx(np.log2(2 * design.json["peak"] / fit["rmse"] / 12**0.5), abs=0.01)
        assert -3.9 < row["sfdr_db"] - spectrum["sfdr_dbc"] < 0.05  # it does not look between the bins


def test_the_folder_is_whole(design):
    assert sorted(map(str, design.folder.iterdir())) == sorted(design.json["files"])
    assert design.read("design.json") == design.json
    assert (design.folder / "design.png").read_bytes().startswith(b"\x89PNG")


def test_what_is_given_is_kept_and_power_follows_the_energies(tmp_path):
    words = "--bias", 3, "--leak", "50ms", "--reset-time", "100us", "--clock", "2M", "--bandwidth", 120
    design = Designed(tmp_path, swelling(4), *words, "--energy-per-event", "2nJ", "--energy-per-bit", "50pJ")
    figures = design.json
    assert [figures[name] for name in ("bias", "leak", "reset_time", "clock", "bandwidth")] == [3, 0.05, 1e-4, 2e6, 120]
    assert figures["power_watts"] == pytest.approx(
        2e-9 * figures["events_per_second"] + 5e-11 * figures["bits_per_second"]
    )
    assert TARGET - 1 < design.error("--seed", 99) < TARGET + 0.5


def test_two_iq_channels_through_an_asdm(tmp_path):
    signal = np.stack([swelling(2, n) + 1j * swelling(2, n + 2) for n in (0, 1)], axis=1) * [1, 0.5]
    design = Designed(tmp_path, signal, "--machine", "asdm", "--bandwidth", 110, "--bits", 6, "--gamma", 0.2)
    figures = design.json
    assert (figures["machines"], figures["worst_channel"], figures["bits"], figures["gamma"]) == (4, 1, 6, 0.2)
    assert list(figures["tolerances"]) == ["bias", "threshold", "delay", "square", "cube"]
    assert TARGET - 1 < design.error("--seed", 99) < TARGET + 0.5


def test_a_long_recording_with_one_burst(tmp_path):
    signal = np.random.default_rng(0).normal(0, 2e-4, 200_000)
    signal[123_000:127_000] += swelling(4) * np.hanning(4000)
    design = Designed(tmp_path, signal, "--bias", 3, "--gamma", 0.3, target=-25)
    assert -26 < design.error("--seed", 99) < -24.5


def test_a_target_out_of_reach_gets_the_best_there_is_and_the_reason(tmp_path, capsys):
    design = Designed(tmp_path, swelling(4), "--bandwidth", 80, "--gamma", 0, status=3)
    assert not design.json["reached"] and "use a larger bandwidth" in capsys.readouterr().err
    floor = nmse(design.signal, design.decoded("--rate", RATE, "--bandwidth", 80, "--quantizer", "none"))
    assert floor - 0.2 < design.json["nmse_db"] < floor + 1.3


def test_the_report_for_people(tmp_path, capsys):
    signal = swelling(2)
    signal[5] = np.nan
    np.save(tmp_path / "$in$.npy", signal)
    machine = "--bandwidth", 110, "--peak", 1.5, "--bias", 2, "--threshold", 0.003, "--jitter", 0, "--tone", 20
    text = command("design", tmp_path / "$in$.npy", tmp_path / "a/b", "--rate", RATE, "--target-nmse", -20, *machine)
    assert all(
        word in text
        for word in ("it meets -20 dB", "0.003 (given)", "0 s rms (given)", "or faster", "ENOB", "would need")
    )
    notes = capsys.readouterr().err
    assert "1 samples were NaN" in notes and "undersampled" in notes


@pytest.mark.parametrize(
    ("signal", "words", "message"),
    [
        (np.ones(500), [], "constant"),
        (np.arange(9.0), [], "too few"),
        (None, ["--target-nmse", 3], "below 0 dB"),
        (None, ["--auto-gain"], "looks ahead"),
        (None, ["--bits", 0], "bits must be"),
        (None, ["--leak", 0], "leak must be positive"),
        (None, ["--energy-per-bit", -1], "energy per bit must be positive"),
        (None, ["--bandwidth", 100, "--clock", 10], "the same tick"),
        (None, ["--bandwidth", 100, "--reset-time", 1], "too little time to fire"),
        (None, ["--bandwidth", 100, "--tone", 200], "outside"),
        (None, ["--bias", 0.01], "must exceed the peak"),
        (None, ["--variable-rate", "--bias", 0.01], "must exceed the peak"),
        (None, ["--variable-rate", "--bits", 4], "no table of levels"),
        (None, ["--variable-rate", "--machine", "asdm"], "has machine gated"),
        (None, ["--variable-rate", "--bandwidth", 100, "--clock", 1000], "leave the clock"),
        (None, ["--link-rate", 1000], "sizes the FIFO"),
        (None, ["--capacitor", "1nF"], "give both"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, capsys, signal, words, message):
    np.save(tmp_path / "in.npy", swelling(1) if signal is None else signal)
    command("design", tmp_path / "in.npy", tmp_path / "out", "--rate", RATE, *words, status=1)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_no_input_is_overwritten(design, capsys):
    before = (design.folder / "circuit.json").read_text()
    command("design", design.input, design.folder, "--circuit", design.folder / "circuit.json", status=1)
    command("design", design.input, design.input, status=1)
    notes = capsys.readouterr().err
    assert "never overwritten" in notes and "is a file" in notes
    assert (design.folder / "circuit.json").read_text() == before
