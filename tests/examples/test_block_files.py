"""The GRC block files, as GNU Radio Companion reads them, against the Python blocks."""

import ast
import inspect
import itertools
import re
from pathlib import Path

import numpy as np
import pmt
import pytest
import soundfile
import yaml
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.schema_checker import BLOCK_SCHEME, Validator

import block_files
import temquant as library
from gnuradio import blocks, gr, temquant
from support import PAPER, SETTINGS, Tones, nmse, packed, sincs
from temquant._core.circuit import circuit_text
from temquant._quantize import quantizer_names
from temquant.cli import main
from temquant.files.tem.codebook import save_codebook

GRC = Path(__file__).resolve().parents[2] / "grc"
SIGNAL = sincs(3)
NEEDED = {
    "encoder": PAPER,
    "event_source": {"path": "events.npy", "bandwidth": 50, "bias": 1.2, "threshold": 0.0015},
    "reconstruction_sink": {"path": "out.npy"},
    "recording_source": {"path": "in.wav"},
    "tem_sink": {"path": "out.tem"},
    "tem_source": {"path": "in.tem"},
}


@pytest.fixture(scope="module")
def platform():
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0"))
    platform.build_library([*platform.config.block_paths, str(GRC)])
    return platform


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("block_files")
    soundfile.write(folder / "in.wav", np.stack([SIGNAL, -SIGNAL], axis=1), 8000, "FLOAT")
    np.save(folder / "events.npy", Tones().firing_times(2))
    np.save(folder / "ticks.npy", np.round(Tones().firing_times(2) * 1e6).astype(int) % 65536)
    (folder / "in.tem").write_bytes(packed(library.quantize(library.encode(SIGNAL, SETTINGS))))
    save_codebook(folder / "book.json", library.QuantizerSettings(density="laplace"), SETTINGS)
    return folder


@pytest.fixture
def place(platform, folder, monkeypatch):
    """Puts a block on an empty canvas, and types values into it."""
    monkeypatch.chdir(folder)

    def place(name, **values):
        graph = platform.make_flow_graph()
        block = graph.new_block(f"temquant_{name}")
        block.params["id"].set_value("block")
        rate = graph.new_block("variable")
        rate.params["id"].set_value("samp_rate")
        rate.params["value"].set_value("8000")
        for key, value in (NEEDED.get(name, {}) | values).items():
            block.params[key].set_value(repr(value) if key in ("path", "codebook", "circuit") else value)
        graph.rewrite()
        graph.validate()
        return block

    return place


def complaints(block):
    return [text for element, text in block.iter_error_messages() if not element.is_port]


def build(block):
    assert complaints(block) == []
    return eval(block.templates.render("make"), {"temquant": temquant})


def shown(block):
    return {key for key, param in block.params.items() if param.hide != "all"}


@pytest.mark.parametrize("draft", block_files.DRAFTS, ids=lambda draft: draft.stem)
def test_the_generated_files_are_current(draft):
    assert block_files.target(draft).read_text() == block_files.block_file(draft), "run: python tools/block_files.py"


def test_there_is_a_file_for_each_block():
    assert sorted(path.name for path in GRC.glob("*.yml")) == [
        f"temquant_{name}.block.yml" for name in sorted(temquant.__all__)
    ]


@pytest.mark.parametrize("name", temquant.__all__)
def test_a_file_has_its_blocks_keywords_defaults_and_help(name, place):
    content = yaml.safe_load((GRC / f"temquant_{name}.block.yml").read_text())
    assert Validator(BLOCK_SCHEME).run(content)
    keywords = inspect.signature(getattr(temquant, name)).parameters
    assert {param["id"] for param in content["parameters"]} == set(keywords)
    call = ast.parse(place(name).templates.render("make"), mode="eval").body
    for passed in call.keywords:
        default = keywords[passed.arg].default
        if default is not inspect.Parameter.empty and passed.arg not in NEEDED.get(name, {}):
            assert ast.literal_eval(passed.value) == (bool(default) if passed.arg == "iq" else default)
    text = content["documentation"]
    assert re.findall(r"^(\w+):$", text, re.MULTILINE) == ["Input", "Output", "Parameters", "Tags"]
    assert [param["label"] for param in content["parameters"] if f"{param['label']}:" not in text] == []


@pytest.mark.parametrize("name", temquant.__all__)
def test_the_ports_are_the_blocks_in_every_shape(name, place):
    choices = {"iq": (False, True), "intervals": (False, True), "pdu": (False, True), "channels": (1, 3)}
    choices = {key: values for key, values in choices.items() if key in place(name).params}
    for values in itertools.product(*choices.values()):
        drawn = place(name, **dict(zip(choices, values, strict=True)))
        block = build(drawn)
        for ports, signature, messages in (
            (drawn.active_sinks, block.input_signature(), block._worker.message_ports_in()),
            (drawn.active_sources, block.output_signature(), block._worker.message_ports_out()),
        ):
            sizes = [signature.sizeof_stream_item(n) for n in range(signature.max_streams())]
            streams = [(port.key, port.item_size) for port in ports if port.domain == "stream"]
            assert streams == [(str(n), size) for n, size in enumerate(sizes)]
            names = {str(pmt.vector_ref(messages, n)) for n in range(pmt.length(messages))} - {"system"}
            assert {port.key for port in ports if port.domain == "message"} == names


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    top.run()


@pytest.mark.parametrize("name", ["encoder", "quality_probe", "reconstructor", "recording_source"])
def test_the_arrow_keys_switch_between_float_and_complex(name, place):
    """The editor steps the first choice that a port's type depends on."""
    block = place(name)
    types = " ".join(port.get_raw("dtype") for port in block.sinks + block.sources)
    assert next(key for key, param in block.params.items() if param.is_enum() and key in types) == "iq"


def test_every_template_runs(place):
    def make(name, **values):
        return build(place(name, **values))

    source = make("recording_source", channel=1, reading={"format": "wav"})
    quantizer, reconstructor = make("quantizer", bits=8), make("reconstructor")
    top, probe = gr.top_block(), make("quality_probe")
    top.connect(source, make("encoder"), quantizer, make("framer"), make("deframer"), reconstructor)
    top.connect(quantizer, make("tem_sink"))
    for port, block in enumerate((source, reconstructor, quantizer)):
        top.connect(block, (probe, port))
    top.run()
    run(make("tem_source", path="out.tem"), make("reconstruction_sink"))
    assert probe.nmse_db == pytest.approx(nmse(-SIGNAL, np.load("out.npy")), abs=0.1)
    assert probe.nmse_db < -59
    events = make("event_source", path="ticks.npy", clock=1e6, wrap=65536, channel=0, samp_rate=1000)
    run(events, make("reconstructor", intervals=True), sink := blocks.vector_sink_f())
    assert nmse(Tones()(np.arange(200, 1800) / 1000), sink.data()[200:1800]) < -82


@pytest.mark.parametrize("channel", ["1", "2 - 1", "__import__('numpy').int64(1)", "'out'"])
def test_the_recording_sources_channel_is_any_integer_or_a_name(place, channel):
    np.savetxt("two.csv", np.c_[SIGNAL, -SIGNAL][:99], delimiter=",", header="in,out", comments="")
    run(build(place("recording_source", path="two.csv", channel=channel, rate=8000)), sink := blocks.vector_sink_f())
    np.testing.assert_allclose(sink.data(), -SIGNAL[:99], atol=1e-7)


def test_the_event_source_takes_a_waveform(place):
    typed = {"edges": "both", "level": 0, "channel": "'v(out)'", "reading": "dict(rate=1e6)", "wrap": 256}
    made = ast.parse(place("event_source", **typed).templates.render("make")).body[0].value
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in made.keywords}
    assert [keywords.get(name) for name in typed] == ["'both'", "0", "'v(out)'", "dict(rate=1000000.0)", None]


def product(**choices):
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def each(**choices):
    return [{key: value} for key, values in choices.items() for value in values]


RATES = [None, -1, 0, 1000, 1e31]
SUFFIXES = ["wav", "FLAC", "csv", "sigmf-meta", "cfile", "ci8", "raw", "mp3", "tem", "mat", "h5"]
TRIALS = {
    "encoder": product(
        bias=[None, 0.5, 1, 1.0001, 1.2, 40], threshold=[None, -1, 1e-6, 4e-6, 0.0015, 0.002, 0.011, 0.012, 0.3]
    )
    + each(
        samp_rate=[0, 99, 100, 2e8],
        bandwidth=[-1, 0.001, 399, 401, 4001],
        peak=[0, 0.1, 1.1, 1.2],
        kappa=[0, 1.3, 1.4],
        channels=[0, 2, 65],
        idle_timeout=[None, 0, 2],
        max_delay=[-1, 0.05, 0.16],
        leak=[0, 1e-3, 0.01, 1],
        reset_time=[-1, 0, 1e-3, 0.009, 0.01],
        jitter=[-1, 0, 1e-6, 1],
        threshold_noise=[-1, 0.2, 0.3],
        clock=[0, 10, 1e6],
        seed=[-1, 0.5, 7],
        offset=[-3, 0],
        frame_length=[None, 15, 16, 100.5, 2**18, 2**18 + 1],
    )
    + product(machine=["asdm"], threshold=[0.005, 0.007], leak=[None, 1]),
    "quantizer": each(bits=[0, 1, 16, 17], gamma=[-0.1, 0, 1, 1.1], levels=[[1], [1, 2], [2, 1]], compander=[3])
    + product(timing=["predictive"], entropy=[True], step=[None, -1, 0, 0.01]),
    "reconstructor": each(output_rate=RATES, channels=[0, 2, 65]),
    "reconstruction_sink": each(
        output_rate=RATES, status_interval=[0, 0.1], path=["", "out", *(f"out.{end}" for end in SUFFIXES)]
    ),
    "deframer": each(max_queue=[None, 0, 1]),
    "quality_probe": each(window=[-1, 0, 2]),
    "tem_sink": each(path=["", "out.tem"]),
    "tem_source": each(path=["", "in.tem"]),
    "recording_source": each(path=[""], channel=[-1, 0.5, 1], rate=[None, 0, -5, 100]),
    "event_source": each(
        path=[""],
        bandwidth=[0, 0.01, 60, 400],
        bias=[0, 0.15, 1.3],
        threshold=[0, 1e-7, 0.012],
        kappa=[0, 8],
        peak=[0, 1, 1.05, 1.199],
        leak=[0, 1e-3, 1],
        reset_time=[-1, 1e-4, 0.01],
        jitter=[-1, 1e-6, 1],
        threshold_noise=[0.01, 0.3],
        polarity=[0, 2],
        samp_rate=[0, 99, 100, 2e8],
        channel=[-1, 0],
        clock=[0],
    )
    + product(path=["ticks.npy"], clock=[1e6], wrap=[1, 2.5, 65536]),
}


@pytest.mark.parametrize("name", TRIALS)
def test_the_editor_refuses_what_python_refuses_and_no_more(name, place):
    verdicts = set()
    for values in TRIALS[name]:
        try:
            getattr(temquant, name)(**NEEDED.get(name, {}) | values)
            refused = False
        except library.TemquantError:
            refused = True
        assert bool(complaints(place(name, **values))) == refused, values
        verdicts.add(refused)
    assert verdicts == {False, True}


def test_a_misspelt_reading_option_is_refused(place):
    assert "Reading Options" in complaints(place("recording_source", reading={"varible": "volts"}))[0]


@pytest.mark.parametrize(
    ("values", "applies"),
    [
        ({}, "bits gamma timing entropy density"),
        ({"quantizer": "none", "timing": "predictive", "entropy": True}, ""),
        ({"quantizer": "lloyd-max", "timing": "open-loop"}, "bits timing entropy density"),
        ({"timing": "predictive"}, "bits gamma timing entropy"),
        ({"timing": "predictive", "entropy": True}, "timing entropy step"),
    ],
)
def test_the_quantizer_shows_and_passes_only_what_applies(values, applies, place):
    typed = {"quantizer": "power-law", "bits": 7, "gamma": 0.3, "timing": "feedback", "entropy": False}
    typed |= {"step": 0.01, "density": "gaussian"} | values
    block, keys = place("quantizer", **typed), {"quantizer", *applies.split()}
    assert shown(block) & set(typed) == keys
    assert build(block).settings == library.QuantizerSettings(**{key: typed[key] for key in keys})


def test_a_codebook_takes_the_place_of_the_density(place):
    block = place("quantizer", density="gaussian", codebook="book.json")
    assert "density" not in shown(block)
    assert isinstance(build(block).settings.density, library.Density)


def test_an_empty_field_means_none(place):
    block = place("encoder", bias="", threshold="", frame_length="")
    assert build(block).settings == library.EncoderSettings(8000, 50)


def test_callbacks_change_a_built_block(place, caplog):
    encoder, quantizer = build(place("encoder", bias=None, threshold=None)), build(place("quantizer"))
    typed = {"samp_rate": 400, "bandwidth": 20, "peak": 0.5, "offset": 3, "leak": 0.5, "reset_time": 1e-3}
    typed |= {"jitter": 1e-6, "threshold_noise": 0.01, "clock": 1e6}
    for block, drawn in (
        (encoder, place("encoder", bias=None, threshold=None, **typed)),
        (quantizer, place("quantizer", bits=9, gamma=0.4)),
    ):
        for callback in drawn.templates.render("callbacks"):
            eval(f"block.{callback}", {"block": block})
    run(blocks.vector_source_f([3.0] * 100), encoder, quantizer, blocks.null_sink(1))
    assert encoder.settings == library.EncoderSettings(**typed)
    assert (quantizer.settings.bits, quantizer.settings.gamma, caplog.messages) == (9, 0.4, [])


def test_the_encoders_fields_all_reach_the_block(place):
    typed = {"max_delay": 0.3, "jitter": 1e-6, "threshold_noise": 0.01, "clock": 1e6, "seed": 5, "offset": 2}
    for more in ({"machine": "asdm"}, {"leak": 0.5, "reset_time": 1e-4}):
        assert build(place("encoder", **typed, **more)).settings == library.EncoderSettings(**PAPER, **typed, **more)
    worker = build(place("encoder", idle_timeout=None, burst_tag="packet_len", rate_tags="scale"))._worker
    assert (worker.options.idle_timeout, worker.options.burst_tag, worker.options.rate_tags) == (
        None,
        "packet_len",
        "scale",
    )


def test_a_circuit_file_gives_the_fields_that_are_left_at_their_defaults(place):
    circuit = {"machine": "asdm", "bandwidth": 50, "peak": 0.2, "bias": 0.7, "threshold": 0.001, "kappa": 1.5}
    Path("board.json").write_text(circuit_text(circuit))
    untouched = {"bias": None, "threshold": None, "bandwidth": "samp_rate / 8", "peak": "1.0"}
    block = place("encoder", circuit="board.json", **untouched)
    assert build(block).settings == library.EncoderSettings(8000, **circuit)
    block = place("encoder", circuit="board.json", **untouched | {"peak": 0.3, "kappa": 1})
    assert build(block).settings == library.EncoderSettings(8000, **circuit | {"peak": 0.3, "kappa": 1})


def test_the_quantizer_takes_any_name_and_a_users_own_levels(place):
    assert set(place("quantizer").params["quantizer"].options) <= set(quantizer_names())
    assert "quantizer='mu-law'" in place("quantizer", quantizer="mu-law").templates.render("make")
    assert build(place("quantizer", levels=[1e-3, 2e-3, 3e-3])).settings.levels == (1e-3, 2e-3, 3e-3)
    assert build(place("quantizer", compander="lambda x: x**3 + x")).settings.compander(2) == 10


def test_what_a_search_prints_can_be_typed_in(place, capsys):
    soundfile.write("short.wav", signal := sincs(2, rate=400), 400, "FLOAT")
    assert main(["encode", "short.wav", "found.tem", "--target-nmse", "-30"]) == 0
    stages = []
    for call in re.findall(r"temquant\.\w+\(.*\)", capsys.readouterr().out):
        node = ast.parse(call, mode="eval").body
        typed = {word.arg: ast.literal_eval(word.value) for word in node.keywords}
        stages.append(build(place(node.func.attr, **typed)))
    run(temquant.recording_source("short.wav"), *stages, temquant.reconstruction_sink("found.npy"))
    assert len(stages) == 2
    assert nmse(signal, np.load("found.npy")) < -29.9
