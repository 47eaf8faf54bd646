"""`info` on a .tem file costs what the file holds, not what it claims."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from temquant._core.frame import TICKS
from temquant.cli import main
from temquant.files import load_frames, open_recording, save_frames


@pytest.fixture
def encoded(tmp_path):
    n = np.arange(4000)[:, None]
    np.save(tmp_path / "a.npy", 0.5 * np.exp(1j * n * [0.02, 0.05]))
    assert main(["encode", str(tmp_path / "a.npy"), str(tmp_path / "a.tem"), "--rate", "1000"]) == 0
    return tmp_path / "a.tem"


def info(path, capsys):
    capsys.readouterr()
    assert main(["info", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_head_is_what_decode_gives(encoded, capsys):
    output = encoded.with_name("b.npy")
    assert main(["decode", str(encoded), str(output)]) == 0
    decoded = open_recording(output, rate=1).read()[:3, 0]
    np.testing.assert_allclose(np.array(info(encoded, capsys)["head"]) @ [1, 1j], decoded, atol=1e-9)


def test_a_long_claim_is_not_decoded(encoded, capsys):
    frame = load_frames(encoded)[0]
    span = int(frame.settings.oversampling * 2**22)
    claim = {"values": np.zeros(1 << 17, frame.values.dtype), "span": span * TICKS, "stop": None, "final": False}
    save_frames(encoded, [replace(frame, stream=replace(frame.stream, length=None), **claim)])
    tracemalloc.start()
    facts = info(encoded, capsys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert facts["samples"] == pytest.approx(span, abs=1000) and facts["head"] == []
    assert peak < 10e6
