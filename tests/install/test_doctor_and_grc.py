"""`temquant doctor` and `temquant grc`, with stub packages standing for the faults."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import temquant
from temquant import _bindings
from temquant.cli import _checks, _install, grc, main

ROOT = Path(__file__).resolve().parents[2]
needs_gnuradio = pytest.mark.skipif(not _bindings.bindings(), reason="GNU Radio is not installed")


@pytest.fixture
def stub(tmp_path, monkeypatch):
    """Put a package ahead of the installed one."""

    def make(name, version, code=""):
        (tmp_path / f"{name}-{version}.dist-info").mkdir()
        (tmp_path / f"{name}-{version}.dist-info" / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        return tmp_path

    return make


def only(findings):
    (finding,) = findings
    return finding


@needs_gnuradio
def test_a_sound_install_has_no_faults(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert f"kernel cache  {tmp_path}" in report
    assert f"blocks        {ROOT / 'python' / 'gnuradio' / 'temquant'}" in report


@needs_gnuradio
def test_doctor_starts_where_nothing_else_does(stub):
    stub("pmt", "0.0.5")
    stub("numba", "0.1", "raise SystemError")
    for name in ("h5py", "matplotlib", "nptdms", "scipy", "sigmf", "soundfile"):
        folder = stub(name, "99")
    (folder / "scipy" / "signal.py").touch()
    command = [sys.executable, "-m", "temquant", "doctor"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": f"{folder}:{ROOT / 'python'}"}, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (1, "")
    for words in ("pip uninstall pmt", "numba 0.1 is older", "pip install 'numba>=", "2 faults"):
        assert words in done.stdout


def test_a_package_that_crashes_is_named(stub, monkeypatch):
    stub("tqdm", "99", "import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(_checks.metadata, "requires", lambda name: ["tqdm>=1", "pytest>=8; extra == 'test'"])
    finding = only(_checks.packages())
    assert (finding.level, finding.text) == ("fault", "tqdm 99 does not load (Python crashed with signal 9)")
    assert "--force-reinstall tqdm" in finding.fix


@pytest.mark.parametrize(("beside", "requirement"), [("1.24.2", "numpy<2"), ("2.2.4", "numpy")])
def test_the_numpy_beside_the_bindings_decides(stub, beside, requirement):
    module = stub("numpy", beside) / "gnuradio" / "gr" / "gr_python.so"
    assert _bindings.numpy_requirement(str(module)) == requirement


@needs_gnuradio
def test_numpy_2_beside_old_bindings(stub, monkeypatch):
    stub("numpy", "2.1.0")
    monkeypatch.setattr(_bindings, "numpy_requirement", lambda module: "numpy<2")
    finding = only(_checks.gnuradio())
    assert (finding.level, finding.subject) == ("fault", "numpy")
    assert finding.fix.endswith("pip install 'numpy<2'")


@pytest.mark.parametrize(("code", "fix"), [(0, "/other/python3 -m venv --system-site"), (1, "apt-get install")])
def test_gnuradio_under_another_python_or_under_none(tmp_path, monkeypatch, code, fix):
    (tmp_path / "python3").write_text(f"#!/bin/sh\nprintf '/other/python3\\ngr.so\\nnumpy<2\\n'; exit {code}\n")
    (tmp_path / "python3").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(_bindings, "bindings", lambda: None)
    finding = only(_checks.gnuradio())
    assert finding.level == "fault"
    assert fix in finding.fix


@needs_gnuradio
def test_a_home_that_gnuradio_cannot_use(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    assert main(["grc", "--compile", "ultrasonic_playback"]) == 1
    assert "fix: set HOME" in capsys.readouterr().err


def test_missing_gtk(stub):
    stub("gi", "3", "def require_version(name, version): raise ValueError('Namespace Gtk not available')")
    finding = only(_checks.gtk())
    assert "Namespace Gtk not available" in finding.text
    assert "gir1.2-gtk-3.0" in finding.fix


@needs_gnuradio
def test_block_files_off_the_path_on_it_and_hidden_by_others(tmp_path, monkeypatch):
    monkeypatch.setenv("GR_DONT_LOAD_PREFS", "1")
    monkeypatch.setenv("GRC_HIER_PATH", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    assert "export GRC_BLOCKS_PATH=" in only(_checks.block_files()).fix
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(ROOT / "grc"))
    assert only(_checks.block_files()).level == "ok"
    (tmp_path / "temquant_encoder.block.yml").touch()
    assert f"another install's block files, in {tmp_path}" in only(_checks.block_files()).text


@pytest.mark.parametrize(
    ("package", "blocks", "examples"),
    [
        ("site/temquant", "site/temquant/grc", "site/temquant/examples"),
        ("python/temquant", "grc", "examples"),
        (
            "lib/python3/dist-packages/temquant",
            "share/gnuradio/grc/blocks",
            "share/gnuradio/examples/temquant",
        ),
    ],
)
def test_each_install_finds_its_own_files(tmp_path, monkeypatch, package, blocks, examples):
    (tmp_path / blocks).mkdir(parents=True)
    (tmp_path / blocks / "temquant_encoder.block.yml").touch()
    monkeypatch.setattr(_install, "PACKAGE", tmp_path / package)
    assert _install.folders() == _install.Folders(tmp_path / blocks, tmp_path / examples)


def test_examples_are_listed_and_suggested(capsys):
    assert main(["grc", "--examples"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.split("\n\n")[0].splitlines()]
    assert names == sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
    assert main(["grc", "ultrasonic_playbak"]) == 1
    assert "did you mean ultrasonic_playback?" in capsys.readouterr().err


def test_an_example_opens_as_a_copy_whose_edits_are_kept(tmp_path, monkeypatch):
    opened = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"GRC_BLOCKS_PATH": "/mine"})
    monkeypatch.setattr(_checks, "require_gnuradio", lambda editor: None)
    monkeypatch.setattr(grc, "_check_display", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)
    monkeypatch.setattr(grc, "_start", lambda module, options, paths: opened.append(paths[0].read_text()))
    assert main(["grc", "ultrasonic_playback"]) == 0
    assert os.environ["GRC_BLOCKS_PATH"] == f"{ROOT / 'grc'}{os.pathsep}/mine"
    (tmp_path / "temquant-examples" / "ultrasonic_playback.grc").write_text("edited")
    assert main(["grc", "ultrasonic_playback"]) == 0
    assert opened == [(ROOT / "examples" / "ultrasonic_playback.grc").read_text(), "edited"]


@pytest.fixture
def display():
    if not shutil.which("Xvfb") or only(_checks.gtk()).level != "ok":
        pytest.skip("Xvfb or GTK is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@needs_gnuradio
def test_the_editor_ends_when_told_to(tmp_path, display):
    if (cache := Path.home() / ".cache" / "grc_gnuradio").is_dir():  # Without it, GRC parses every block file.
        shutil.copytree(cache, tmp_path / ".cache" / "grc_gnuradio")
    command = [sys.executable, "-u", "-m", "temquant", "grc", "ultrasonic_playback"]
    options = {"env": os.environ | {"DISPLAY": display, "HOME": str(tmp_path)}, "cwd": tmp_path, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options) as editor:
        try:
            assert any(">>> Done" in line for line in editor.stdout)
            editor.terminate()
            assert "Traceback" not in editor.communicate(timeout=30)[0]
            assert editor.returncode == -signal.SIGTERM
        finally:
            editor.kill()


def test_the_version_is_the_same_everywhere():
    for name in ("CITATION.cff", "MANIFEST.yml"):
        assert f"\nversion: {temquant.__version__}\n" in (ROOT / name).read_text()


def test_the_blocks_name_numpy_2_beside_old_bindings():
    program = (
        "import numpy, temquant._bindings as b; numpy.__version__ = '2.1.0'; b.bindings = lambda: 'gr.so'\n"
        "b.numpy_requirement = lambda module: 'numpy<2'; from gnuradio import temquant"
    )
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "built for numpy 1" in said and "temquant doctor" in said


def test_after_prepare_nothing_is_left_to_compile(tmp_path):
    command, environment = [sys.executable, "-m", "temquant"], os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    assert "ready" in subprocess.check_output([*command, "prepare"], text=True)
    words = ["encode", ROOT / "examples/guided_wave.wav", tmp_path / "out.tem", "--timing", "predictive", "--entropy"]
    log = subprocess.check_output([*command, *words], env=environment, text=True)
    assert "data loaded" in log and "data saved" not in log
