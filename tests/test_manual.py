"""The manual's code runs, its links lead somewhere, and imports point one way."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile

from support import sincs
from temquant.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "examples/README.md"]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
