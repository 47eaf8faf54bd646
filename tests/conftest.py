import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# As the commands and batch's workers do, before numpy loads. Tests call `main` in their own process.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party recordings, which is not part of the repository."""
    if not RECORDINGS.is_dir():
        pytest.skip("the third-party recordings (../shared/recordings) are absent")
    return RECORDINGS


@pytest.fixture
def modelled(monkeypatch):
    """The search for a target compares its candidates by the model in analytic.py, and confirms with the codec."""
    import analytic

    monkeypatch.setattr("temquant._tune.target.on_excerpt", analytic.on_excerpt)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile the kernels before the workers start, or each would compile the same ones. The tests report a failure."""
    subprocess.run([sys.executable, "-m", "temquant", "prepare"], capture_output=True)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_in_ci_for_a_missing_tool((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_in_ci_for_a_missing_tool((yield))


def fail_in_ci_for_a_missing_tool(report):
    """A test skips with "X is not installed", or by `importorskip`. CI installs every tool, so there it fails."""
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        if re.search("not installed|could not import", reason):
            report.outcome = "failed"
            report.longrepr = f"{reason}. CI may not skip that: declare it in .ci/test-tools.txt or pyproject.toml."
    return report
