"""Every setting, at a value other than its default, through files, the command line and a compiled flowgraph."""

import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile

import temquant
from support import packed, sincs, unpacked
from temquant import EncoderSettings, QuantizerSettings, SettingsError
from temquant._core.circuit import CIRCUIT_SETTINGS, circuit_text
from temquant._core.encoder_fields import ENCODER_SETTINGS
from temquant._quantize import QUANTIZER_SETTINGS
from temquant._tune.words import option_words
from temquant.cli import main
from temquant.files.tem.codebook import load_codebook, save_codebook

BASE = {"samp_rate": 1000, "bandwidth": 50, "peak": 1.0, "bias": 1.2, "threshold": 0.0015}
ENCODER = {
    "samp_rate": 1250,
    "bandwidth": 60,
    "peak": 0.95,
    "bias": 1.25,
    "threshold": 0.0014,
    "kappa": 1.05,
    "no_filter": True,
    "auto_gain": True,
    "max_delay": 0.75,
    "machine": "asdm",
    "leak": 0.5,
    "reset_time": 2e-6,
    "jitter": 3e-7,
    "threshold_noise": 0.001,
    "clock": 4e6,
    "seed": 7,
    "offset": -0.015,
    "delay": 2e-4,
    "square": 0.02,
    "cube": -0.01,
}
QUANTIZER = {
    "bits": {"bits": 6},
    "quantizer": {"quantizer": "lloyd-max"},
    "gamma": {"gamma": 0.3},
    "timing": {"timing": "open-loop"},
    "entropy": {"entropy": True},
    "step": {"step": 0.01, "timing": "predictive", "entropy": True},
    "density": {"density": "laplace"},
    "levels": {"levels": (0.0007, 0.0012, 0.004)},
    "compander": {"compander": np.sinh},
}
"""A setting's other value, with what it needs of the rest."""
SIGNAL = 0.8 * sincs(1, rate=1000)
each_of_the_encoder = pytest.mark.parametrize("name", [field.name for field in fields(EncoderSettings)])
each_of_the_quantizer = pytest.mark.parametrize("name", [field.name for field in fields(QuantizerSettings)])


def changed(name):
    return BASE | {name: ENCODER[name]}


def stored(settings, quantizer=None):
    return packed(temquant.quantize(temquant.encode(SIGNAL, settings), quantizer or QuantizerSettings()))


def command(*words):
    assert main(list(map(str, words))) == 0


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def recording(rate):
    soundfile.write("in/a.wav", SIGNAL, rate, "DOUBLE")
    return "in/a.wav"


def options(keywords):
    return option_words({name: value for name, value in keywords.items() if name != "samp_rate"})


@each_of_the_encoder
def test_an_encoder_setting_has_another_value_here_and_a_file_keeps_it(name):
    assert ENCODER[name] != getattr(EncoderSettings(**BASE), name)
    frames = unpacked(stored(EncoderSettings(**changed(name))))
    assert vars(frames[0].settings) == vars(EncoderSettings(**BASE)) | {name: ENCODER[name]}


@each_of_the_quantizer
def test_a_quantizer_setting_has_another_value_here_that_changes_a_file(name):
    rest = {other: value for other, value in QUANTIZER[name].items() if other != name}
    files = [stored(EncoderSettings(**BASE), QuantizerSettings(**given)) for given in (QUANTIZER[name], rest)]
    assert files[0] != files[1]


def test_no_two_settings_share_a_place_in_the_header():
    places = {(type(setting.header), setting.header[0]) for setting in ENCODER_SETTINGS.values()}
    assert len(places) == len(ENCODER_SETTINGS)


@each_of_the_encoder
def test_an_encoder_setting_through_the_commands(name, folder, capsys):
    given = changed(name)
    command("encode", recording(given["samp_rate"]), "a.tem", *options(given))
    printed = capsys.readouterr().out
    command("info", "a.tem", "--json")
    facts = json.loads(capsys.readouterr().out)
    assert facts["sample_rate" if name == "samp_rate" else name] == ENCODER[name]
    assert unpacked(Path("a.tem").read_bytes())[0].settings == EncoderSettings(**given)
    label = {"auto_gain": "gain", "threshold_noise": "noise"}.get(name, name.replace("_", " "))
    assert name in ("samp_rate", "no_filter") or any(line.startswith(label) for line in printed.splitlines())


@pytest.mark.parametrize("name", [name for name in QUANTIZER_SETTINGS if name != "compander"])
def test_a_quantizer_setting_through_the_command(name, folder):
    """No option holds a function."""
    given = QUANTIZER[name]
    np.save("levels.npy", QUANTIZER["levels"]["levels"])
    typed = {"levels": "levels.npy"} if name == "levels" else given
    command("encode", recording(1000), "a.tem", *options(BASE | typed))
    expected = unpacked(stored(EncoderSettings(**BASE), QuantizerSettings(**given)))
    assert [frame.coding for frame in unpacked(Path("a.tem").read_bytes())] == [frame.coding for frame in expected]


def test_a_batch_s_summary_has_every_setting(folder):
    given = {name: value for name, value in ENCODER.items() if name != "machine"}
    recording(given["samp_rate"])
    command("batch", "in", "out", "--jobs", 1, *options(given))
    [row] = csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    row["samp_rate"] = row["sample_rate"]
    assert {name: json.loads(row[name].lower()) for name in given} == given
    assert row.keys() >= {"machine", *QUANTIZER.keys() - {"levels", "compander"}}


@pytest.mark.parametrize("name", CIRCUIT_SETTINGS)
def test_a_circuit_file_holds_a_setting_and_an_option_overrides_it(name, folder):
    """Also an option that gives the default, such as a zero."""
    given, plain = changed(name), EncoderSettings(**BASE)
    Path("board.json").write_text(circuit_text({key: given[key] for key in given if key != "samp_rate"}))
    assert EncoderSettings(1000, None, circuit="board.json") == EncoderSettings(**given)
    if (value := getattr(plain, name)) is not None:
        command("encode", recording(1000), "a.tem", "--circuit", "board.json", *options({name: value}))
        assert unpacked(Path("a.tem").read_bytes())[0].settings == plain


@each_of_the_encoder
def test_a_codebook_file_knows_its_machine(name, folder):
    """Or its levels would seem to have been edited."""
    settings = EncoderSettings(**changed(name) | ({name: 1e-4} if name == "reset_time" else {}))
    save_codebook("book.json", QuantizerSettings(density="laplace"), settings)
    assert load_codebook("book.json").levels is None


@each_of_the_encoder
def test_a_bad_value_is_refused_by_name(name):
    if ENCODER_SETTINGS[name].kind is not bool:
        for value in ("many", float("nan")):
            with pytest.raises(SettingsError, match=f"^{name} must"):
                EncoderSettings(**BASE | {name: value})
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}s'"):
        EncoderSettings(**BASE, **{f"{name}s": ENCODER[name]})


def flowgraph(events):
    """An encoder, and an event source, for each of their settings; and a quantizer for each of its own."""
    blocks, connections = [], []

    def chain(*links):
        for name, kind, parameters in links:
            texts = {key: str(value) for key, value in parameters.items()}
            blocks.append({"name": name, "id": kind, "parameters": texts, "states": {"state": "enabled"}})
        connections.extend([a[0], "0", b[0], "0"] for a, b in pairwise(links))

    def to_a_file(name, encoder, quantizer):
        chain(
            (f"signal_{name}", "blocks_vector_source_x", {"type": "float", "vector": [0.5] * 200, "repeat": False}),
            (f"encoder_{name}", "temquant_encoder", encoder),
            (f"quantizer_{name}", "temquant_quantizer", quantizer),
            (f"file_{name}", "temquant_tem_sink", {"path": repr(f"{name}.tem")}),
        )

    for name in ENCODER_SETTINGS:
        to_a_file(name, changed(name), {})
    for name in QUANTIZER_SETTINGS:
        to_a_file(name, BASE, {name: "numpy.sinh"} if name == "compander" else QUANTIZER[name])
    for name in CIRCUIT_SETTINGS:
        parameters = changed(name) | {"path": repr(events(name)), "repair": False}
        chain(
            (f"events_{name}", "temquant_event_source", parameters),
            (f"sink_{name}", "blocks_null_sink", {"type": "float"}),
        )
    chain(("imports", "import", {"imports": "import numpy"}))
    options = {"parameters": {"id": "every", "generate_options": "no_gui", "run_options": "run"}, "states": {}}
    return {"options": options, "blocks": blocks, "connections": connections, "metadata": {"file_format": 1}}


def test_every_setting_through_a_compiled_flowgraph(folder):
    pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")

    def events(name):
        settings = EncoderSettings(**changed(name))
        times = temquant.firing_times(temquant.encode(SIGNAL[:300], settings))
        np.save(f"{name}.npy", np.rint(times * settings.clock).astype(int) if settings.clock else times)
        return f"{name}.npy"

    Path("every.grc").write_text(json.dumps(flowgraph(events), indent=1))
    blocks = {"GRC_BLOCKS_PATH": str(Path(__file__).resolve().parents[1] / "grc")}
    subprocess.run([sys.executable, shutil.which("grcc"), "-o", ".", "every.grc"], env=os.environ | blocks, check=True)
    top = runpy.run_path("every.py")["every"]()
    top.run()
    for name in ENCODER_SETTINGS:
        assert unpacked(Path(f"{name}.tem").read_bytes())[0].settings == EncoderSettings(**changed(name)), name
    for name in QUANTIZER_SETTINGS:
        assert getattr(top, f"quantizer_{name}").settings == QuantizerSettings(**QUANTIZER[name]), name
    for name in CIRCUIT_SETTINGS:
        assert getattr(getattr(top, f"events_{name}").settings, name) == ENCODER[name], name


def test_a_live_setting_has_a_setter():
    pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")
    from gnuradio import temquant as blocks

    values = ENCODER | {name: given[name] for name, given in QUANTIZER.items()}
    for block, settings in ((blocks.encoder(**BASE), ENCODER_SETTINGS), (blocks.quantizer(), QUANTIZER_SETTINGS)):
        for name in (name for name, setting in settings.items() if setting.live):
            getattr(block, f"set_{name}")(**{name: values[name]})
            assert getattr(block.settings, name) == values[name]
