"""The commands of docs/spice.md, with the real ngspice."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from temquant import nmse_db
from temquant.cli import main

ROOT = Path(__file__).parents[2]


def labels(report):
    return re.findall(r"^([a-z][a-z. ]{0,11}?) {2,}", report, re.MULTILINE)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_three_commands_lead_from_the_netlist_to_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    commands, printed = re.findall(r"^```\w*\n(.*?)^```", (ROOT / "docs/spice.md").read_text(), re.S | re.M)[:2]
    simulate, calibrate, decode = map(shlex.split, commands.replace("\\\n", "").splitlines())
    subprocess.run(simulate, check=True, capture_output=True, timeout=300)
    assert main(calibrate[1:]) == 0
    assert labels(capsys.readouterr().out) == labels(printed)
    assert main(decode[1:]) == 0

    circuit = json.loads(Path("circuit.json").read_text())
    assert circuit["cube"] == pytest.approx(-1 / 12, rel=0.05)  # of 2 tanh(u / 2)
    rebuilt, rate = soundfile.read("rebuilt.wav")
    t = np.arange(len(rebuilt)) / rate
    inner = (t > 0.4e-3) & (t < 3.6e-3)
    assert nmse_db(0.4 * np.sin(2 * np.pi * (1e3 + 875e3 * t) * t)[inner], rebuilt[inner]) < -69
