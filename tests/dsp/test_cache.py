"""A bad cache costs a compile, never a result. Each run is a process of its own, on a small package of kernels."""

import os
import subprocess
import sys

import pytest

from temquant._dsp import jit

HELPERS = "from temquant._dsp.jit import helper\nOFFSET = {offset}\n@helper\ndef scale(x):\n    return {gain} * x\n"
KERNELS = """
from temquant._dsp.jit import kernel
from temquant.helpers import OFFSET, scale
@kernel("f8")
def line(x):
    return scale(x) + OFFSET
"""
PROGRAM = """
import sys, temquant
temquant.__path__.append(sys.argv[1])
from temquant._dsp import jit
{change}
from temquant.kernels import line
print(line(10.0), bool(jit._kernels[-1].compiled.stats.cache_misses))
"""
MOVED = """
from numba.core.caching import Cache
load = Cache._load_overload
Cache.load_overload = lambda cache, signature, context: (context.refresh(), load(cache, signature, context))[1]
del Cache._load_overload
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))  # room for numba's index, but not for the machine code
"""


@pytest.fixture
def run(tmp_path):
    """Returns a kernel's result, and whether it was compiled. It has been run once."""

    def run(change=""):
        command = [sys.executable, "-B", "-c", PROGRAM.format(change=change), tmp_path]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        value, compiled = subprocess.check_output(command, env=environment, text=True).split()
        return float(value), compiled == "True"

    (tmp_path / "helpers.py").write_text(HELPERS.format(gain=2, offset=1))
    (tmp_path / "kernels.py").write_text(KERNELS)
    assert run() == (21, True)
    return run


def test_damaged_files_are_replaced(run, tmp_path):
    damages = {
        "*.nbi": lambda data: b"",
        "*.nbc": lambda data: data[:500] + bytes(1000) + data[1500:],
        "*.sha256": lambda data: b"",
    }
    for pattern, damage in damages.items():
        [file] = (tmp_path / "cache").rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run() == (21, True)
    assert run() == (21, False)


def test_an_upgrade_is_noticed_in_another_module_and_after_a_failed_write(run, tmp_path):
    (tmp_path / "helpers.py").write_text(HELPERS.format(gain=3, offset=1))
    assert run() == (31, True)
    (tmp_path / "kernels.py").write_text(KERNELS.replace("+ OFFSET", "+ OFFSET + 100"))
    assert run(FULL_DISK) == (131, True)
    assert run() == (131, True)


def test_kernels_load_where_numba_has_changed_its_private_calls(run):
    assert run(MOVED) == (21, False)


def test_helpers_compile_where_numba_has_dropped_an_option(run, tmp_path):
    (tmp_path / "helpers.py").write_text(HELPERS.format(gain=3, offset=1))
    assert run("jit._HELPER_OPTIONS['_gone'] = False") == (31, True)


@pytest.mark.skipif(jit.cores() < 2, reason="one core has no second compiler")
def test_the_second_compiler_runs_nothing_from_the_working_folder(tmp_path, monkeypatch):
    for name in ("queue", "numba", "temquant"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(7)")
    import temquant._dsp.fir  # noqa: F401

    monkeypatch.setattr(jit, "_kernels", [k for k in jit._kernels if k.function.__module__.endswith(".fir")][:1])
    monkeypatch.setattr(sys, "path", ["", ".", tmp_path, *sys.path])
    monkeypatch.chdir(tmp_path)
    assert jit._start_second_compiler().wait() == 0


@pytest.mark.parametrize(("name", "value"), [("frozen", True), ("executable", "/opt/viewer"), ("executable", None)])
def test_an_application_is_not_started_again(name, value, monkeypatch):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(subprocess, "Popen", pytest.fail)
    assert jit._start_second_compiler() is None
