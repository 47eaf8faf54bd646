"""The manual's code and commands run, and its links lead somewhere."""

import re
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

from support import sincs
from temquant import nmse_db
from temquant.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "examples/README.md"]


def code(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def with_recordings(tmp_path, monkeypatch):
    """An empty folder, but for synthetic files with the names that the manual uses."""
    monkeypatch.chdir(tmp_path)
    signal = 0.9 * sincs(0.002, rate=5e6, bandwidth=1e5)
    soundfile.write("sample.wav", signal, 5_000_000)
    np.savetxt("scope.csv", np.c_[np.arange(len(signal)) / 5e6, signal], delimiter=",", header="time,ch1", comments="")


@pytest.mark.parametrize("page", [page for page in PAGES if code(page, "python")], ids=lambda page: page.name)
def test_python_in_the_manual_runs(page, with_recordings):
    if "gnuradio" in "".join(code(page, "python")):
        pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")
    names = {"__name__": "manual"}
    for block in code(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("name", ["README.md", "docs/commands.md"])
def test_commands_on_the_sample_recording_run(name, with_recordings):
    lines = [
        line for block in code(ROOT / name, "sh") for line in block.splitlines() if re.search("sample|times", line)
    ]
    assert lines
    for line in lines:
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_the_steps_to_a_calibrated_reconstruction_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    t = np.arange(24000) / 8000
    signal = 0.5 * np.sin(2 * np.pi * 11 * t) + 0.3 * np.sin(2 * np.pi * 43 * t + 1)
    machine = "--bandwidth 50 --bias 2.02 --threshold 0.00765 --leak 75ms --reset-time 190us --jitter 3.75us"
    for name, samples in {"tone": 0.9 * np.sin(2 * np.pi * 37.1 * t), "events": signal}.items():
        soundfile.write(f"{name}.wav", samples, 8000, "FLOAT")
        assert main(f"events {name}.wav {name}.npy {machine}".split()) == 0
    for line in code(ROOT / "docs/circuits.md", "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert nmse_db(signal[::8][300:2700], soundfile.read("rebuilt.wav")[0][300:2700]) < -50


def test_the_readme_lists_every_page_and_the_commands_page_every_command(capsys):
    listed = set(re.findall(r"docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert {page.name for page in ROOT.glob("docs/*.md")} - listed == {"format-coding.md"}  # a part of format.md
    with suppress(SystemExit):
        main(["--help"])
    commands = re.findall(r"^  ([a-z]+)  ", capsys.readouterr().out, re.MULTILINE)
    assert commands and set(commands) <= set(re.findall(r"`(\w+)", (ROOT / "docs/commands.md").read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
