"""Variable-rate designs; and both kinds as Verilog, simulated, synthesized and decoded. Signals are synthetic."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from designed import RATE, TARGET, Designed, command, nmse, swelling

import temquant
from coding_reference import rice_bits

SIGNAL = 2048 + 300 * swelling(16)
QUICK = "--bandwidth", 105, "--tone", 20


@pytest.fixture(scope="module")
def variable(tmp_path_factory):
    parts = "--full-scale", "500mV", "--capacitor", "10nF", "--link-rate", 1500
    return Designed(tmp_path_factory.mktemp("variable"), SIGNAL, "--variable-rate", *parts, *QUICK)


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    return Designed(tmp_path_factory.mktemp("fixed"), SIGNAL, "--bias", 900, "--offset", 2048, "--gamma", 0.3, *QUICK)


def tool(name, *words, folder):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *words], cwd=folder, check=True, capture_output=True, text=True)


def simulated(design, folder, edit=lambda text: text):
    shutil.copytree(design.folder, folder, dirs_exist_ok=True)
    (folder / "converter.v").write_text(edit((folder / "converter.v").read_text()))
    assert not tool("iverilog", "-g2005", "-Wall", "-o", "bench", "converter.v", "converter_tb.v", folder=folder).stderr
    return tool("vvp", "bench", folder=folder).stdout.splitlines()[-1]


def test_the_options_meet_the_target_with_any_seed_in_fewer_bits_and_ticks(variable, fixed):
    errors = [variable.error("--seed", seed) for seed in range(100, 110)]
    assert max(errors) < TARGET + 0.3 and TARGET - 0.7 < np.mean(errors) < TARGET
    assert variable.error(options="circuit_options") == variable.error()
    assert variable.json["bits_per_second"] < 0.7 * fixed.json["bits_per_second"]
    assert variable.json["clock"] < 0.5 * fixed.json["clock"]
    assert 0.05 <= variable.json["reset_time"] * variable.json["events_per_second"] * 1.01 < 0.075


def test_the_bit_rate_and_the_fifo_are_those_of_the_coders_bits(variable):
    figures = variable.json
    frames = temquant.quantize(
        temquant.encode(SIGNAL, variable.settings), temquant.QuantizerSettings(quantizer="counts")
    )
    counts, rest = np.concatenate([frame.values for frame in frames]), figures["rest_count"]
    bits = sum(len(rice_bits(counts[n : n + 1024], rest)) + 64 for n in range(0, len(counts), 1024)) - 16
    assert figures["bits_per_second"] == pytest.approx(bits / 16, rel=1e-9)
    waiting, most = 48.0, 0.0
    for _, count, length in np.loadtxt(
        variable.folder / "events.csv", int, delimiter=",", skiprows=1, usecols=(0, 1, 2)
    ):
        waiting = max(waiting - 1500 * (count + figures["dead_ticks"]) / figures["clock"], 0) + length
        most = max(most, waiting)
    assert figures["fifo_bits"] == np.ceil(most) > 64


def test_the_parts_fire_as_the_design_does(variable):
    parts, figures = variable.json["parts"], variable.json
    seconds = parts["capacitor"] * parts["comparator_level"] / parts["bias_current"]
    assert seconds * figures["clock"] == pytest.approx(figures["rest_count"] - 0.5, abs=1e-3)
    assert parts["bias_current"] * parts["resistor"] == pytest.approx(0.5 * figures["bias"] / figures["peak"])
    net = parts["reset_current"] - parts["bias_current"] - 0.5 / parts["resistor"]
    assert net * figures["reset_time"] == pytest.approx(1e-8 * parts["comparator_level"], rel=2e-3)


def test_a_louder_input_does_as_reported(variable):
    row, louder = variable.json["louder"][0], variable.json["offset"] + 10**0.3 * (SIGNAL - variable.json["offset"])
    np.save(variable.scratch / "louder.npy", louder)
    rebuilt = variable.decoded(*variable.json["options"], source=variable.scratch / "louder.npy")
    assert nmse(louder, rebuilt) == pytest.approx(row["nmse_db"], abs=0.05) and row["nmse_db"] > TARGET + 5


@pytest.mark.parametrize("kind", ["variable", "fixed"])
def test_the_bits_of_the_verilog_decode_to_the_signal(request, tmp_path, kind):
    design = request.getfixturevalue(kind)
    assert simulated(design, tmp_path).startswith("PASS")
    bits = np.array(list("".join((tmp_path / "bits.txt").read_text().split())), np.uint8)
    np.packbits(np.r_[bits, np.ones(-len(bits) % 8, np.uint8)]).tofile(tmp_path / "bits.bin")
    for name in ("bits.txt", "bits.bin"):
        command("decode", tmp_path / name, tmp_path / "out.npy", "--design", tmp_path, "--samples", len(SIGNAL))
        assert nmse(SIGNAL, np.load(tmp_path / "out.npy")) == pytest.approx(design.json["nmse_db"], abs=0.02)


def test_a_wrong_bit_costs_one_block_and_says_so(variable, tmp_path, capsys):
    simulated(variable, tmp_path)
    bits = list("".join((tmp_path / "bits.txt").read_text().split()))
    bits[len(bits) // 2] = "10"[int(bits[len(bits) // 2])]
    (tmp_path / "bits.txt").write_text("".join(bits))
    command("decode", tmp_path / "bits.txt", tmp_path / "out.npy", "--design", tmp_path, status=3)
    assert "hold no sound block" in capsys.readouterr().err
    wrong = np.flatnonzero(np.abs(np.load(tmp_path / "out.npy")[: len(SIGNAL)] - SIGNAL) > 30)
    assert np.ptp(wrong) / RATE * variable.json["events_per_second"] == pytest.approx(1024, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("variable", "(A + 4) >> 3);", "(A + 3) >> 3);"),
        ("variable", "count == MOST", "count == MOST + 1"),
        ("variable", "discharge <= count < 0", "discharge <= count < 1"),
        ("variable", "guess > MOST - REST ? MOST - REST :", ""),
        ("fixed", "sum >= threshold", "sum > threshold"),
        ("fixed", "left > LIMIT ? LIMIT :", ""),
        ("fixed", "too_long ? LIMIT :", ""),
    ],
)
def test_the_bench_fails_wrong_logic(request, tmp_path, kind, right, wrong):
    assert simulated(request.getfixturevalue(kind), tmp_path, lambda text: text.replace(right, wrong)).startswith(
        "FAIL"
    )


@pytest.mark.parametrize(
    ("words", "lanes"), [(["--reset-time", 0, "--target-nmse", -8], 4), (["--target-nmse", -16], 2)]
)
def test_short_counts_get_wider_logic(tmp_path, words, lanes):
    design = Designed(tmp_path, swelling(3), "--machine", "gated", "--bias", 1.4, "--jitter", 0, *words, *QUICK)
    assert f"LANES = {lanes};" in (design.folder / "converter.v").read_text()
    assert simulated(design, tmp_path / "run").startswith("PASS")


@pytest.mark.parametrize(("kind", "most"), [("variable", 4600), ("fixed", 1200)])
def test_it_synthesizes_without_a_latch(request, kind, most):
    script = (
        "read_verilog converter.v; synth -top converter -flatten; check -assert; select -assert-none t:*LATCH*; stat"
    )
    log = tool("yosys", "-p", script, folder=request.getfixturevalue(kind).folder).stdout
    assert most / 2 < int(re.findall(r"Number of cells: +(\d+)", log)[-1]) < most


def test_a_given_clock_is_kept(tmp_path):
    design = Designed(tmp_path, swelling(4), "--variable-rate", "--clock", "25k", "--reset-time", "100us", *QUICK)
    assert (design.json["clock"], design.json["dead_ticks"]) == (25e3, 3)
    assert TARGET - 1 < design.error("--seed", 99) < TARGET + 0.5


@pytest.mark.parametrize(("content", "message"), [("0101x1", "'x' among its bits"), ("0101", "holds no events")])
def test_bad_bits_are_refused(variable, tmp_path, capsys, content, message):
    (tmp_path / "bits.txt").write_text(content)
    command("decode", tmp_path / "bits.txt", tmp_path / "out.npy", "--design", variable.folder, status=1)
    assert message in capsys.readouterr().err and not (tmp_path / "out.npy").exists()
