"""The launcher, in a copy of the checkout, on a machine whose Python, pip, apt and sudo are mocks."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ["bash", "cat", "cp", "env", "flock", "mkdir", "readlink", "realpath", "rm", "touch"]
ALL_CORES = ["--numprocesses=logical", "--dist=worksteal"]

PYTHON = r"""
echo "python $*" >>"$MACHINE/log"
case $* in
    *_bindings.py)
        [[ -e $MACHINE/gnuradio ]] && printf '%s\n' "$0" "$MACHINE/gnuradio" "$(<"$MACHINE/numpy")" ;;
    *Gtk*) [[ -e $MACHINE/gir1.2-gtk-3.0 ]] && echo "$MACHINE/gir1.2-gtk-3.0" ;;
    "-m venv"*) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" ;;
    "-m pip --version") echo "pip $(<"$MACHINE/pip") from here" ;;
    "-m pip install"*)
        for line in {1..40}; do echo "pip talks $line"; done
        [[ ! -e $MACHINE/no-formats || $* != *formats* ]] || exit 1
        cat >/dev/null
        [[ ! -e $MACHINE/gate ]] || read -r <"$MACHINE/gate"
        [[ ! -e $MACHINE/offline ]] && cp "$MACHINE/temquant" "${0%/*}" ;;
    "-m pytest"*) printf '%s\n' "${@:5}" ;;
esac
"""
APT = r"""
echo "apt-get $*" >>"$MACHINE/log"
echo "apt talks"
case $1 in
    update) touch "$MACHINE/lists" ;;
    --simulate) [[ -e $MACHINE/lists ]] ;;
    install) [[ ! -e $MACHINE/offline ]] && for word; do [[ $word != g* ]] || touch "$MACHINE/$word"; done ;;
esac
"""


class Machine:
    def __init__(self, folder):
        self.folder, self.checkout = folder, folder / "my checkout"
        self.checkout.mkdir()
        (folder / "bin").mkdir()
        for name in ("gr-temquant", "pyproject.toml"):
            shutil.copy(ROOT / name, self.checkout)
        for tool in TOOLS:
            if path := shutil.which(tool):
                (folder / "bin" / tool).symlink_to(path)
        self.script("first/python3", "exit 1")
        self.script("bin/python3", PYTHON)
        self.script("bin/apt-get", APT)
        self.script("bin/dpkg", 'echo "dpkg $*" >>"$MACHINE/log"')
        self.script("bin/id", "echo 1000")
        self.script("bin/sudo", 'echo "sudo $*" >>"$MACHINE/log"; "$@"')
        self.script("temquant", 'printf "%s\\n" "$PWD" "$@"; cat; [[ $1 != fail ]] || exit 7')
        (folder / "numpy").write_text("numpy<2")
        (folder / "pip").write_text("23.0.1")

    def script(self, name, body):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/usr/bin/env bash\n{body}\n")
        path.chmod(0o755)

    def start(self, *words, launcher=None, stdin=subprocess.DEVNULL):
        environment = {"PATH": f"{self.folder}/first:{self.folder}/bin", "MACHINE": str(self.folder)}
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [launcher or self.checkout / "gr-temquant", *words]
        return subprocess.Popen(command, cwd=self.folder, env=environment, text=True, **pipes)

    def run(self, *words, text="", **options):
        (self.folder / "log").write_text("")
        process = self.start(*words, stdin=subprocess.PIPE, **options)
        self.out, self.err = process.communicate(text)
        return process.returncode

    def calls(self, start=""):
        return [line for line in (self.folder / "log").read_text().splitlines() if line.startswith(start)]


@pytest.fixture
def fresh(tmp_path):
    return Machine(tmp_path)


@pytest.fixture
def ready(fresh):
    assert fresh.run("info") == 0
    (fresh.checkout / ".venv" / "bin" / "kept").touch()
    return fresh


def environment_was_kept(machine):
    return (machine.checkout / ".venv" / "bin" / "kept").exists()


def test_a_fresh_machine_is_set_up_without_touching_input_or_output(fresh):
    assert fresh.run("info", "a b.wav", text="piped\n") == 0
    assert fresh.out == f"{fresh.folder}\ninfo\na b.wav\npiped\n"
    assert "sudo apt-get: gnuradio python3-venv" in fresh.err
    assert [call.split()[4] for call in fresh.calls("sudo")] == ["update", "install"]
    assert "--system-site-packages" in fresh.calls("python -m venv")[0]
    assert fresh.calls("python -m pip install")[0].endswith(" .[formats] numpy<2")


def test_each_step_is_one_line_and_the_rest_is_in_the_log(fresh):
    assert fresh.run("info") == 0
    log = fresh.checkout / ".venv" / "launcher" / "setup.log"
    assert [line.split()[1] for line in fresh.err.splitlines()] == [
        "setting",
        "installing",
        "updating",
        "making",
        "installing",
        "compiling",
    ]
    assert str(log) in fresh.err
    assert "apt talks" in log.read_text() and "pip talks 1\n" in log.read_text()


@pytest.mark.parametrize(("has_gnuradio", "last_words"), [(False, "apt talks"), (True, "pip talks 40")])
def test_a_failure_shows_the_end_of_the_log(fresh, has_gnuradio, last_words):
    if has_gnuradio:
        (fresh.folder / "gnuradio").touch()
    (fresh.folder / "offline").touch()
    assert fresh.run("info") == 1
    *before, last, verdict = fresh.err.splitlines()
    assert last.strip() == last_words and "could not install" in verdict and len(before) < 25


@pytest.mark.parametrize(("version", "old"), [("9.0.1", 1), ("22.0.2", 1), ("22.2", 1), ("22.3", 0), ("25.1.1", 0)])
def test_only_a_pip_before_22_3_is_upgraded(fresh, version, old):
    (fresh.folder / "pip").write_text(version)
    assert fresh.run("info") == 0
    assert [call.endswith("pip>=22.3") for call in fresh.calls("python -m pip install")] == [True] * old + [False]


def test_optional_readers_that_do_not_install_stop_nothing(fresh):
    (fresh.folder / "no-formats").touch()
    assert fresh.run("info") == 0
    assert "optional file readers did not install" in fresh.err
    assert fresh.calls("python -m pip install")[-1].endswith(" . numpy<2")


def test_root_needs_no_sudo_and_good_lists_no_update(fresh):
    fresh.script("bin/id", "echo 0")
    (fresh.folder / "lists").touch()
    assert fresh.run("info") == 0
    assert fresh.calls("apt-get install")
    assert not fresh.calls("sudo") + fresh.calls("apt-get update")


def test_numpy_is_free_where_the_bindings_allow(fresh):
    (fresh.folder / "numpy").write_text("numpy")
    assert fresh.run("info") == 0
    assert fresh.calls("python -m pip install")[0].endswith(" .[formats] numpy")


@pytest.mark.parametrize(("absent", "advice"), [("apt-get", "GNU Radio 3.10"), ("sudo", "apt-get install")])
def test_says_what_to_install_where_it_cannot(fresh, absent, advice):
    (fresh.folder / "bin" / absent).unlink()
    assert fresh.run("info") == 1
    assert f"no {absent}" in fresh.err
    assert advice in fresh.err
    assert fresh.out == ""


def test_once_set_up_it_only_runs_the_command(ready):
    assert ready.run("fail") == 7
    assert (ready.out, ready.err, ready.calls()) == (f"{ready.folder}\nfail\n", "", [])


def test_works_through_links(ready):
    (ready.folder / "bin" / "relative").symlink_to(Path("..") / ready.checkout.name / "gr-temquant")
    (ready.folder / "absolute").symlink_to(ready.folder / "bin" / "relative")
    assert ready.run("info", launcher="./absolute") == 0
    assert ready.calls() == []


def test_a_moved_checkout_is_installed_again_also_on_its_return(ready):
    assert ready.run("test") == 0
    for name, command in (("elsewhere", "info"), ("my checkout", "test")):
        ready.checkout = ready.checkout.rename(ready.folder / name)
        assert ready.run(command) == 0
        assert len(ready.calls("python -m pip install")) == 1
    assert environment_was_kept(ready)


def test_new_requirements_are_installed(ready):
    with (ready.checkout / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    assert ready.run("info") == 0
    assert len(ready.calls("python -m pip install")) == 1
    assert environment_was_kept(ready)


def test_an_environment_made_by_hand_is_used(ready):
    shutil.rmtree(ready.checkout / ".venv" / "launcher")
    assert ready.run("info") == 0
    assert len(ready.calls("python -m pip install")) == 1
    assert environment_was_kept(ready)


def test_system_packages_that_have_gone_come_back(ready):
    (ready.folder / "gnuradio").unlink()
    assert ready.run("info") == 0
    assert (ready.folder / "gnuradio").exists()
    assert environment_was_kept(ready)


@pytest.mark.parametrize(("has_gnuradio", "repair"), [(False, "dpkg --configure"), (True, "python -m venv")])
def test_a_broken_off_set_up_is_finished(fresh, has_gnuradio, repair):
    if has_gnuradio:
        (fresh.folder / "gnuradio").touch()
    (fresh.folder / "offline").touch()
    assert fresh.run("info") == 1
    assert "could not install" in fresh.err
    (fresh.folder / "offline").unlink()
    assert fresh.run("info") == 0
    assert fresh.calls(repair)


@pytest.mark.skipif(not shutil.which("flock"), reason="flock is not installed")
def test_two_at_once_set_up_once(fresh):
    gate = fresh.folder / "gate"
    subprocess.run(["mkfifo", gate], check=True)
    first = fresh.start("info")
    with gate.open("w") as opening:  # returns once the first is inside pip
        second = fresh.start("info")
        waiting = second.stderr.readline()
        opening.write("\n")
    assert "waiting for another set-up" in waiting
    assert [process.communicate()[0] for process in (first, second)] == [f"{fresh.folder}\ninfo\n"] * 2
    assert len(fresh.calls("python -m pip install")) == 1


def test_the_editor_brings_gtk_whenever_it_is_missing(ready):
    gtk = ready.folder / "gir1.2-gtk-3.0"
    for _ in range(2):
        assert not gtk.exists()
        assert ready.run("grc") == 0
        assert not ready.calls("python -m pip")
        gtk.unlink()


def test_the_tests_get_their_packages_and_their_arguments(ready):
    assert ready.run("test", "-k", "a or b") == 0
    assert ".[test]" in ready.calls("python -m pip install")[0]
    assert ready.out.splitlines() == [*ALL_CORES, f"{ready.checkout}/tests", "-k", "a or b"]
    (ready.checkout / "tests").mkdir()
    (ready.checkout / "tests" / "one.py").touch()
    assert ready.run("test", "my checkout/tests/one.py::case") == 0
    assert ready.out.splitlines() == ["my checkout/tests/one.py::case"]
    assert not ready.calls("python -m pip")


@pytest.mark.parametrize(
    ("words", "parallel"),
    [(["-n", "3"], True), (["my checkout/tests"], True), (["-xs"], False), (["-p", "no:xdist"], False)],
)
def test_the_tests_take_all_cores_where_that_suits_and_the_users_words_come_last(ready, words, parallel):
    (ready.checkout / "tests").mkdir()
    assert ready.run("test", *words) == 0
    passed = ready.out.splitlines()
    assert (passed[:2] == ALL_CORES) == parallel and passed[-len(words) :] == words
