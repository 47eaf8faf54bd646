"""Checks of the installation. Whatever may be broken is loaded in another process, never in this one."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from temquant import _bindings
from temquant.cli._install import BLOCK_FILES, PACKAGE, folders, python_command
from temquant.errors import TemquantError

_PIP = f"{shlex.quote(sys.executable)} -m pip"
_PATIENCE = 120
"""Seconds before an import counts as hung."""


@dataclass(frozen=True)
class Finding:
    """A fault stops blocks or commands. A warning is about the editor, or about speed."""

    level: Literal["ok", "warning", "fault"]
    subject: str
    text: str
    fix: str = ""


@dataclass(frozen=True)
class _Attempted:
    worked: bool
    text: str
    """The last line of the output, or of the error."""


def _attempt(code: str) -> _Attempted:
    """Run code in a new interpreter that finds the same modules as this one."""
    command = [sys.executable, "-c", f"import sys; sys.path[:] = {list(map(str, sys.path))!r}\n{code}"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        return _Attempted(False, f"no answer in {_PATIENCE} s")
    if done.returncode < 0:
        return _Attempted(False, f"Python crashed with signal {-done.returncode}")
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return _Attempted(done.returncode == 0, lines[-1] if lines else "")


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _numpy_requirement() -> str:
    module = _bindings.bindings()
    return _bindings.numpy_requirement(module) if module else "numpy"


def _pip_install(*requirements: str) -> str:
    """A command that cannot bring in a numpy that GNU Radio does not work with."""
    guard = [numpy] if (numpy := _numpy_requirement()) != "numpy" else []
    return f"{_PIP} install {shlex.join([*requirements, *guard])}"


def packages() -> Iterator[Finding]:
    """Each declared dependency is present, new enough and loads."""
    if _version("gr-temquant") is None:
        text = f"gr-temquant runs from {PACKAGE} without being installed, so they were not checked"
        yield Finding("warning", "packages", text, f"in the checkout: {_pip_install('.')}")
        return
    declared = (re.fullmatch(r"(\w+)>=([\d.]+)", line) for line in metadata.requires("gr-temquant") or [])
    lacking, usable = {}, {}
    for line, name, lowest in ((match[0], match[1], match[2]) for match in declared if match):
        version = _version(name)
        if version is None:
            lacking[line] = f"{name} is missing"
        elif _numbers(version) < _numbers(lowest):
            lacking[line] = f"{name} {version} is older than {lowest}"
        else:
            usable[name] = version
    if lacking:
        yield Finding("fault", "packages", ", ".join(lacking.values()), _pip_install(*lacking))
    # Much of scipy is compiled against numpy, but its top level loads none of that.
    imports = {name: "import scipy.signal" if name == "scipy" else f"import {name}" for name in usable}
    if _attempt("\n".join(imports.values())).worked:
        if not lacking:
            yield Finding("ok", "packages", ", ".join(f"{name} {usable[name]}" for name in usable))
        return
    for name, code in imports.items():
        if not (outcome := _attempt(code)).worked:
            fix = "fix numpy first" if _wrong_numpy() else _pip_install("--force-reinstall", name)
            yield Finding("fault", "packages", f"{name} {usable[name]} does not load ({outcome.text})", fix)


def _other_python() -> str | None:
    """An interpreter on PATH that has GNU Radio."""
    for folder in os.get_exec_path():
        python = shutil.which("python3", path=folder)
        if python and not (Path(folder).parent / "pyvenv.cfg").exists():
            done = subprocess.run([python, "-s", _bindings.__file__], capture_output=True, text=True)
            if done.returncode == 0:
                return done.stdout
    return None


def _no_bindings() -> Finding:
    if not (answer := _other_python()):
        text = "not installed: the library and the file commands work, but not the blocks, demo or grc"
        fix = "sudo apt-get install gnuradio (or your system's GNU Radio 3.10), then run this again"
        return Finding("fault", "GNU Radio", text, fix)
    python, _, numpy = answer.splitlines()
    return Finding(
        "fault",
        "GNU Radio",
        f"wrong interpreter: GNU Radio is installed for {python}, and {sys.executable} does not see it",
        f"in the checkout, use ./gr-temquant, or install into an environment made from that Python:\n"
        f"{shlex.quote(python)} -m venv --system-site-packages ~/temquant-env\n"
        f"~/temquant-env/bin/pip install . {shlex.quote(numpy)}",
    )


def _wrong_numpy() -> Finding | None:
    version = _version("numpy")
    if version and _numbers(version)[0] >= 2 and _numpy_requirement() != "numpy":
        text = f"numpy {version} hides the numpy 1 that GNU Radio's bindings were built for"
        return Finding("fault", "numpy", text, _pip_install())
    return None


def _wrong_pmt() -> Finding | None:
    spec = find_spec("pmt")
    if spec is None or spec.origin is None or any(Path(spec.origin).parent.glob("pmt_python.*")):
        return None
    text = f"{spec.origin} is not GNU Radio's pmt; the package of that name on PyPI is unrelated"
    path = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
    return Finding("fault", "pmt", text, f"{_PIP} uninstall pmt" if _version("pmt") else f"rename {path}")


def _no_home() -> Finding | None:
    home = os.environ.get("HOME")
    if not home or os.access(home, os.W_OK) or os.path.isdir(Path(home, ".gnuradio")):
        return None
    text = f"{home} is not writable, and GNU Radio starts no flowgraph without making .gnuradio there"
    return Finding("fault", "home", text, "set HOME to a folder that you can write to")


def gnuradio() -> Iterator[Finding]:
    """This interpreter has GNU Radio 3.10, and nothing that breaks it."""
    causes = [None if _bindings.bindings() else _no_bindings(), _wrong_numpy(), _wrong_pmt(), _no_home()]
    if any(causes):
        yield from filter(None, causes)
        return
    outcome = _attempt("import pmt; from gnuradio import blocks, gr; print(gr.version())")
    if not outcome.worked:
        fix = (
            "sudo apt-get install --reinstall gnuradio; if you built GNU Radio yourself,\n"
            "check that PYTHONPATH and LD_LIBRARY_PATH name the same build"
        )
        yield Finding("fault", "GNU Radio", f"does not load ({outcome.text})", fix)
    elif _numbers(outcome.text)[:2] != [3, 10]:
        text = f"{outcome.text}, and the blocks are made for 3.10"
        yield Finding("warning", "GNU Radio", text, "install GNU Radio 3.10")
    else:
        yield Finding("ok", "GNU Radio", outcome.text)


def blocks() -> Iterator[Finding]:
    outcome = _attempt("from gnuradio import temquant; print(temquant.__path__[0])")
    ours = PACKAGE.parent / "gnuradio" / "temquant"
    if not outcome.worked:
        yield Finding("fault", "blocks", f"do not load ({outcome.text})", "install gr-temquant again")
    elif Path(outcome.text).resolve() != ours:
        text = f"another install's, in {outcome.text}, hide those in {ours}"
        yield Finding("fault", "blocks", text, "remove that install, with 'make uninstall' or 'pip uninstall'")
    else:
        yield Finding("ok", "blocks", outcome.text)


def block_files() -> Iterator[Finding]:
    """GRC, started the usual way, finds this install's block files and no others."""
    try:
        ours = folders().blocks
    except TemquantError:
        yield Finding("fault", "GRC", f"no block files came with {PACKAGE}", "install gr-temquant again")
        return
    outcome = _attempt(
        "import os; from gnuradio import gr; from gnuradio.grc.core.Config import Config\n"
        "print(os.pathsep.join(Config(gr.version(), prefs=gr.prefs()).block_paths))"
    )
    if not outcome.worked:
        fix = "install GNU Radio with its Companion"
        yield Finding("warning", "GRC", f"does not load ({outcome.text})", fix)
        return
    paths = [Path(path) for path in outcome.text.split(os.pathsep) if path]
    found = {file.resolve().parent for path in paths for file in path.rglob(BLOCK_FILES)}
    if others := sorted(map(str, found - {ours.resolve()})):
        text = f"another install's block files, in {', '.join(others)}, may replace those in {ours}"
        yield Finding("warning", "GRC", text, "remove that install, or take it out of GRC_BLOCKS_PATH")
    elif found:
        yield Finding("ok", "GRC", f"finds the block files in {ours}")
    else:
        yield Finding(
            "warning",
            "GRC",
            "the block files are off GRC's path, so plain gnuradio-companion and grcc lack the blocks",
            "start them with 'temquant grc' and 'temquant grc --compile'; or set\n"
            f"export GRC_BLOCKS_PATH={shlex.quote(str(ours))}\n"
            f'and start them with this Python: {python_command()} "$(command -v gnuradio-companion)"',
        )


def gtk() -> Iterator[Finding]:
    outcome = _attempt(
        "import gi; gi.require_version('Gtk', '3.0'); gi.require_version('PangoCairo', '1.0')\n"
        "gi.require_foreign('cairo', 'Context')"
    )
    if outcome.worked:
        yield Finding("ok", "GTK", "present")
    else:
        fix = "sudo apt-get install gir1.2-gtk-3.0 python3-gi-cairo"
        yield Finding("warning", "GTK", f"missing, and the editor needs it ({outcome.text})", fix)


def kernel_cache() -> Iterator[Finding]:
    """Ask numba where it would keep a kernel of this package."""
    outcome = _attempt(
        "import numba; from temquant._dsp import jit\n"
        "print(numba.njit(cache=True)(jit.compile_kernels).stats.cache_path)"
    )
    if outcome.worked:
        yield Finding("ok", "kernel cache", outcome.text)
    else:
        text = "neither the install nor your cache folder is writable, so every run compiles the kernels"
        yield Finding("warning", "kernel cache", text, "set NUMBA_CACHE_DIR to a folder that only you write to")


def require_gnuradio(editor: bool) -> None:
    """Raise what would keep a flowgraph, or the editor, from starting."""
    stoppers = [finding for finding in gnuradio() if finding.level == "fault"]
    if editor and not stoppers:
        stoppers = [finding for finding in gtk() if finding.level != "ok"]
    if stoppers:
        raise TemquantError("\n".join(f"{f.subject}: {f.text}\nfix: {f.fix}" for f in stoppers))
