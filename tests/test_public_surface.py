"""Whatever a release made public keeps working: additions pass here, removals and reorderings do not.

tests/public_surface.py made the pin, from the release itself.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import temquant
from public_surface import MODULES, describe_command, describe_grc, describe_object
from support import SETTINGS, packed, sincs
from temquant import files

ROOT = Path(__file__).resolve().parents[1]
PIN = json.loads((ROOT / "tests" / "golden" / "surface-1.0.0.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """The ways in which a call that suited the `old` parameters could fail, or change its meaning."""
    found, places = [], {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            found += [f"*{name} is gone"] * all(kind != other for _, other, _ in new)
        elif name not in places:
            found.append(f"{name} is gone")
        else:
            _, now_kind, now_default = new[places[name]]
            if now_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in POSITIONAL and places[name] != place):
                found.append(f"{name} has moved")
            if default not in (None, now_default):
                found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    added = [name for name, kind, default in new if name not in known and not default and not kind.startswith("VAR_")]
    return found + [f"{name} is new and required" for name in added]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4, **more: 0, []),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, b=2, *, c: 0, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, expected):
    old = describe_object(lambda a, b=1, *, c=2: 0)
    assert breaks(old["parameters"], describe_object(new)["parameters"]) == expected


@pytest.mark.parametrize(("module", "name"), [(module, name) for module in MODULES for name in PIN[module]])
def test_names_parameters_and_members(module, name):
    if module.startswith("gnuradio"):
        pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")
    assert name in import_module(module).__all__
    old, new = PIN[module][name], describe_object(getattr(import_module(module), name))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    assert breaks(old.get("parameters", []), new.get("parameters", [])) == []
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        assert (parameters is None) == (new["members"][member] is None), f"{member}: a method, or a value"
        assert breaks(parameters or [], new["members"][member] or []) == [], member


def test_attributes_of_objects(tmp_path):
    with files.open_writer(tmp_path / "a.wav", sample_rate=8000) as writer:
        writer.write(np.zeros((8, 1)))
    density = temquant.Density.from_law("gaussian", spread=0.3)
    for thing, names in [
        (temquant.Encoder(SETTINGS), "settings overloads invalid"),
        (density.intervals(SETTINGS), "pdf cdf edges mass"),
        (writer, "path notes"),
        (
            files.open_recording(tmp_path / "a.wav"),
            "path format options samples channels is_complex known_rate frequency start_time notes",
        ),
    ]:
        assert [name for name in names.split() if not hasattr(thing, name)] == []


def test_reading_options():
    from temquant.files.options import ReadOptions

    names = "rate channel format variable iq layout time_column time_unit segment skip_rows decimal encoding"
    assert set(names.split()) <= set(inspect.signature(ReadOptions).parameters)


@pytest.mark.parametrize("command", PIN["commands"])
def test_commands_and_their_options(command):
    old, new = PIN["commands"][command], describe_command(command)
    for place, values in enumerate(new["positionals"]):
        was = old["positionals"][place] if place < len(old["positionals"]) else "absent"
        assert values in {None: (None, "?", "+", "*"), "?": ("?", "*"), "absent": ("?", "*")}.get(was, (was, "*"))
    assert len(new["positionals"]) >= len(old["positionals"])
    assert [flag for flag in old["options"] if flag not in new["options"]] == []
    for flag, now in new["options"].items():
        was = old["options"].get(flag, now | {"required": False})
        assert now["values"] == was["values"] and now["required"] <= was["required"], flag
        assert not now["choices"] or set(was["choices"]) <= set(now["choices"]), flag


def test_grc_blocks_parameters_and_ports():
    pytest.importorskip("yaml", reason="GNU Radio, which brings PyYAML, is not installed")
    blocks = describe_grc(ROOT / "grc")
    for block, old in PIN["grc"].items():
        new = blocks[block]
        for name, was in old["parameters"].items():
            assert name in new["parameters"], block
            assert new["parameters"][name]["default"] == was["default"], (block, name)
            assert set(was["options"]) <= set(new["parameters"][name]["options"]), (block, name)
        for side in ("inputs", "outputs"):
            assert new[side][: len(old[side])] == old[side], block


def test_tag_keys():
    gr = pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")
    import pmt

    from gnuradio import blocks
    from gnuradio import temquant as tem

    def tags(*chain):
        top, sink = gr.top_block(), blocks.vector_sink_f()
        top.connect(*chain, sink)
        top.run()
        return {str(tag.key): pmt.to_python(tag.value) for tag in sink.tags()}

    signal = 0.9 * sincs(6)
    sent = tags(blocks.vector_source_f(signal.tolist()), tem.encoder(8000, 50))
    assert {"sample", "fraction", "channel", "items", "header"} <= set(sent["tem_frame"])
    frames = temquant.quantize(temquant.encode(signal, SETTINGS, frame_length=512))
    link = blocks.vector_source_b(list(packed(frames[1:4] + frames[5:])))
    received = tags(link, tem.deframer(), tem.reconstructor(output_rate=4000))
    assert {"cause", "samples", "channel"} <= set(received["tem_gap"]) and received["tem_gap"]["cause"] == "lost"
    assert received["tem_sample"] > 0 and received["rx_rate"] == 4000
