"""A missing tool skips a test on a user's machine, and fails it in CI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

@pytest.mark.skipif(True, reason="a tool is not installed")
def test_marked(): ...

def test_imported(): pytest.importorskip("no_such_module")

def test_recording(): pytest.skip("the recordings are absent")

@pytest.mark.xfail(reason="a tool is not installed")
def test_expected(): assert False
"""


@pytest.mark.parametrize(
    ("ci", "summary"), [("", "4 skipped, 1 xfailed in"), ("true", "1 failed, 1 skipped, 1 xfailed, 2 errors in")]
)
def test_only_a_missing_tool_fails_and_only_in_ci(tmp_path, ci, summary):
    folder = tmp_path / "tests"
    folder.mkdir()
    shutil.copy(Path(__file__).parents[1] / "conftest.py", folder)
    (folder / "test_some.py").write_text(TESTS)
    (folder / "test_whole.py").write_text("import pytest; pytest.importorskip('no_such_module')")
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    environment = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.stdout.splitlines()[-1].startswith(summary), result.stdout
