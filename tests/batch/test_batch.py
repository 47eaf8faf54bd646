"""`temquant batch`, with real worker processes, and a real Dask cluster on the loopback interface."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from support import sincs
from temquant._core.circuit import circuit_text
from temquant.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="follows processes through /proc")

TRAPS = """
import os, signal, sys, time

def trap(event, args):
    name = os.path.basename(str(args[0])) if event in ("open", "os.rename") else ""
    if event == "open" and name == "poison.wav":
        os.kill(os.getpid(), signal.SIGKILL)
    if event == "os.rename" and name.startswith(".slow"):
        folder = os.path.dirname(__file__)
        while os.path.exists(os.path.join(folder, "gate")):
            open(os.path.join(folder, f"held-{os.getpid()}-{os.getppid()}"), "w").close()
            time.sleep(0.02)

sys.addaudithook(trap)
"""
"""Loaded by each new Python. poison.wav kills its reader; slow.wav's output waits, unfinished, at a gate."""


class Traps:
    def __init__(self, folder):
        self.folder, self.gate = folder, folder / "gate"
        (folder / "sitecustomize.py").write_text(TRAPS)
        self.env = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}

    def shut(self):
        for mark in self.folder.glob("held-*"):
            mark.unlink()
        self.gate.touch()

    def held(self):
        """Waits for a process to reach the gate, and gives its id and its parent's."""
        return map(int, until(lambda: next(self.folder.glob("held-*"), None)).name.split("-")[1:])

    @contextmanager
    def start(self, *words):
        command = [sys.executable, "-c", "from temquant.cli import main; raise SystemExit(main())", "batch"]
        with subprocess.Popen(
            [*command, *map(str, words)],
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                yield process
            finally:
                self.gate.unlink(missing_ok=True)
                process.kill()


@pytest.fixture(scope="module")
def traps(tmp_path_factory):
    return Traps(tmp_path_factory.mktemp("traps"))


@pytest.fixture
def batch(capsys):
    def run(*words):
        code = main(["batch", *words])
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    return run


def until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def record(folder, *names, seconds=0.5):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            soundfile.write(file, 0.9 * sincs(seconds, seed=seed), 8000, format="WAV")
    return folder


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return {row["file"]: row for row in table(folder / "summary.csv")}


def statuses(folder):
    return {name: row["status"] for name, row in summary(folder).items()}


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".jsonl"
    }


def decoded(path, folder):
    assert main(["decode", path, folder / "back.npy"]) == 0
    return np.load(folder / "back.npy")


def assert_same_code(ours, theirs):
    assert ours.read_bytes() == theirs.read_bytes()


def written(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("[!.]*.tem")}


def test_a_tree_is_mirrored_as_encode_would_write_it(tmp_path, batch):
    odd = os.fsdecode(b"caf\xe9.wav")
    inputs = record(tmp_path / "in", "a.wav", "deep/er/b.wav", "=1+1.wav", odd, ".hidden/c.wav")
    pair = np.column_stack([sincs(0.5, seed=7), sincs(0.5, seed=8)])
    np.savetxt(inputs / "a.csv", np.c_[np.arange(4000) / 8000, pair], delimiter=",", header="time,u,v")
    soundfile.write(inputs / "silent.wav", np.zeros(4000), 8000)
    (inputs / "bad.wav").write_bytes(b"RIFF, and no more")
    (inputs / "photo.png").touch()
    before, out, options = (
        contents(inputs),
        inputs / "out",
        ["--bandwidth", 50, "--bits", 6, "--frame-length", 64],
    )

    result = batch(inputs, out, *options)

    rows = summary(out)
    good = ["a.wav", "a.csv", "deep/er/b.wav", "'=1+1.wav", "caf\\xe9.wav", "silent.wav"]
    assert statuses(out) == dict.fromkeys(good, "ok") | {"bad.wav": "failed"}
    assert result.code == 1 and "bad.wav" in result.err and "bad.wav" in rows["bad.wav"]["error"]
    assert "6 of 7" in result.out and "2: .hidden/, photo.png" in result.out
    assert rows["silent.wav"]["nmse_db"] == "" and "silent" in rows["silent.wav"]["notes"]
    assert (out / "deep/er/b.wav.tem").exists() and (out / f"{odd}.tem").exists()
    assert main(["encode", inputs / "a.csv", tmp_path / "one.tem", *options]) == 0
    assert_same_code(out / "a.csv.tem", tmp_path / "one.tem")
    row, size = rows["a.csv"], (tmp_path / "one.tem").stat().st_size
    errors = np.mean((decoded(out / "a.csv.tem", tmp_path) - pair) ** 2, axis=0)
    assert float(row["nmse_db"]) == pytest.approx(10 * np.log10(errors.sum() / pair.var(axis=0).sum()), abs=0.01)
    assert float(row["worst_channel_db"]) == pytest.approx(10 * np.log10(max(errors / pair.var(axis=0))), abs=0.01)
    assert (row["channels"], row["bits"], row["output_bytes"]) == ("2", "6", str(size))
    assert float(row["bits_per_second"]) == pytest.approx(8 * size / 0.5, rel=1e-3)

    (inputs / "bad.wav").unlink()
    assert batch(inputs, out, *options).code == 0
    assert statuses(out) == dict.fromkeys(good, "ok")
    assert all((inputs / name).read_bytes() == data for name, data in before.items() if name != "bad.wav")


def test_only_what_changed_or_failed_is_done_again(tmp_path, batch):
    inputs, out = (
        record(tmp_path / "in", "same.wav", "new.wav", "cut.wav", "gone.wav", "x.wav"),
        tmp_path / "out",
    )
    (out / "x.wav.tem").mkdir(parents=True)
    assert batch(inputs, out, "--jobs", 1).code == 1
    first, whole = written(out), contents(out)
    record(inputs, "new.wav", seconds=0.6)
    (out / "cut.wav.tem").write_bytes(whole["cut.wav.tem"][:50])
    (out / "gone.wav.tem").unlink()
    (out / "x.wav.tem").rmdir()
    with (out / ".temquant-batch.jsonl").open("ab") as journal:
        journal.write(b'[]\n\xff\n{"result": "torn')

    result = batch(inputs, out, "--jobs", 1)

    assert result.code == 0 and "5 of 5 recordings (1 by an earlier run)" in result.out
    assert written(out)["same.wav.tem"] == first["same.wav.tem"]
    assert all(contents(out)[name] == whole[name] for name in ("cut.wav.tem", "gone.wav.tem"))
    assert summary(out)["new.wav"]["samples"] == "4800"

    book, options = tmp_path / "book.json", ["--bits", 5]
    assert main(["encode", inputs / "same.wav", tmp_path / "one.tem", "--save-codebook", book, *options]) == 0
    assert "earlier" not in batch(inputs, out, "--jobs", 1, "--codebook", book).out
    assert {(row["bits"], row["density"]) for row in summary(out).values()} == {("5", "codebook")}
    assert main(["encode", inputs / "same.wav", tmp_path / "one.tem", "--codebook", book]) == 0
    assert_same_code(out / "same.wav.tem", tmp_path / "one.tem")
    assert "(5 by an earlier run)" in batch(inputs, out, "--codebook", book).out


def test_the_error_of_iq_is_that_of_the_complex_signal(tmp_path, batch):
    (inputs := tmp_path / "in").mkdir()
    np.save(inputs / "iq.npy", iq := sincs(0.5, seed=1) + 0.1j * sincs(0.5, seed=2))
    assert batch(inputs, tmp_path / "out", "--rate", 8000, "--bandwidth", 50, "--jobs", 1).code == 0
    error = np.mean(np.abs(decoded(tmp_path / "out" / "iq.npy.tem", tmp_path) - iq) ** 2)
    row = summary(tmp_path / "out")["iq.npy"]
    assert (
        float(row["nmse_db"]) == float(row["worst_channel_db"]) == pytest.approx(10 * np.log10(error / iq.var()), 1e-3)
    )


def test_a_circuit_file_counts_by_its_content(tmp_path, batch):
    inputs, out, circuit = record(tmp_path / "in", "a.wav"), tmp_path / "out", tmp_path / "circuit.json"
    for leak in (0.5, 0.25):
        circuit.write_text(circuit_text({"bandwidth": 50, "peak": 1, "bias": 1.2, "threshold": 0.0015, "leak": leak}))
        result = batch(inputs, out, "--circuit", circuit, "--jobs", 1)
        assert result.code == 0 and "earlier" not in result.out
        assert float(summary(out)["a.wav"]["leak"]) == leak


@pytest.mark.usefixtures("modelled")
def test_compare_gathers_each_file_s_table(tmp_path, batch):
    inputs, out = record(tmp_path / "in", "a.bin", "b.wav"), tmp_path / "out"
    (inputs / "empty.bin").touch()
    options = ["--bits", "3,5", "--bandwidth", 50]
    assert batch(inputs, out, "--compare", "--pattern", "*.bin", "--jobs", 1, *options).code == 1
    assert main(["compare", inputs / "a.bin", "--no-plot", "--csv", tmp_path / "a.csv", *options]) == 0
    *rows, failed = table(out / "summary.csv")
    expected = table(tmp_path / "a.csv")
    assert [{name: row[name] for name in expected[0]} for row in rows] == table(out / "a.bin.compare.csv")
    for row, other in zip(rows, expected, strict=True):
        assert (row["scheme"], row["bits"]) == (other["scheme"], other["bits"])
        assert float(row["nmse_db"]) == pytest.approx(float(other["nmse_db"]), abs=0.01)
    assert {row["file"] for row in rows} == {"a.bin"}
    assert (failed["file"], failed["status"], failed["scheme"]) == ("empty.bin", "failed", "")


def test_a_target_is_met_or_reported_missed(tmp_path, batch):
    inputs, out = record(tmp_path / "in", "a.wav"), tmp_path / "out"
    soundfile.write(inputs / "noise.wav", np.random.default_rng(0).uniform(-0.5, 0.5, 2000), 8000)
    assert batch(inputs, out, "--target-nmse", -20, "--bandwidth", 80, "--jobs", 1).code == 3
    rows = summary(out)
    assert statuses(out) == {"a.wav": "ok", "noise.wav": "missed"}
    assert -26 < float(rows["a.wav"]["nmse_db"]) <= -20
    assert "bandwidth" in rows["noise.wav"]["error"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--bits 17", "from 1 to 16"),
        ("--bits 2,4", "add --compare"),
        ("--peak 2 --bias 1", "must exceed the peak"),
        ("--bandwidth 50 --peak 1 --bias 1.2 --threshold 0.013", "Nyquist limit"),
        ("--leak 0", "must be positive"),
        ("--circuit absent.json", "absent.json"),
        ("--bandwidth 5k --rate 8000", "over half the sample rate"),
        ("--kappa 0", "must be positive"),
        ("--format mp9", "unknown"),
        ("--channel -1", "0 or more"),
        ("--frame-length 0", "frame_length"),
        ("--target-nmse 40", "below 0 dB"),
        ("--codebook absent.json", "absent.json"),
        ("--compare --entropy", "does not apply"),
        ("--compare --bits 0,4", "from 1 to 16"),
        ("--compare --start -1", "0 or more"),
        ("--start 0", "only to --compare"),
        ("--jobs 0", "--jobs"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:0", "give one"),
        ("--scheduler=", "is empty"),
        ("--pattern *.dat", "no recording"),
    ],
)
def test_bad_options_fail_once_before_any_work(tmp_path, batch, options, message):
    result = batch(record(tmp_path / "in", "a.wav", "b.wav"), tmp_path / "out", *options.split())
    assert result.code == 1 and message in result.err and result.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_folders_that_endanger_an_input_are_refused(tmp_path, batch):
    inputs = record(tmp_path / "in", "a.wav", "in/b.wav")
    before = contents(inputs)
    assert "cannot hold both" in batch(inputs, inputs).err
    assert "among the recordings" in batch(inputs, tmp_path).err
    assert "not a folder" in batch(inputs / "a.wav", tmp_path / "out").err
    for name in ("summary.csv", "a.wav.tem"):
        (out := tmp_path / f"out-{name}").mkdir()
        (out / name).symlink_to(inputs / "in/b.wav")
        assert "never overwritten" in batch(inputs, out).err
    assert contents(inputs) == before


def test_a_file_that_kills_its_worker_fails_alone(tmp_path, traps, batch, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", traps.env["PYTHONPATH"])
    assert batch(record(tmp_path / "in", "poison.wav", "z.wav"), tmp_path / "out", "--jobs", 1).code == 1
    assert statuses(tmp_path / "out") == {"poison.wav": "failed", "z.wav": "ok"}
    assert "signal 9" in summary(tmp_path / "out")["poison.wav"]["error"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_run_leaves_nothing_behind_and_resumes(tmp_path, traps, batch, stop):
    inputs, out = record(tmp_path / "in", "a.wav", "slow.wav", "z.wav"), tmp_path / "out"
    traps.shut()
    with traps.start(inputs, out, "--jobs", 1) as process:
        worker, _ = traps.held()
        until(lambda: "a.wav" in (out / ".temquant-batch.jsonl").read_text())
        assert "another batch" in batch(inputs, out).err
        assert list(out.glob(".slow*.part.tem"))
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        until(lambda: not alive(worker))
    assert set(contents(out)) == {"a.wav.tem", "summary.csv"}
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert statuses(out) == {"a.wav": "ok", "slow.wav": "pending", "z.wav": "pending"}
    first = written(out)
    (out / ".z.wav.0123456789ab.part.tem").touch()  # as after a power cut
    assert batch(inputs, out, "--jobs", 1).code == 0
    assert written(out)["a.wav.tem"] == first["a.wav.tem"]
    assert set(contents(out)) == {"a.wav.tem", "slow.wav.tem", "z.wav.tem", "summary.csv"}


def test_a_cluster_needs_the_extra(tmp_path, batch, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = batch(record(tmp_path / "in", "a.wav"), tmp_path / "out", "--scheduler", "tcp://127.0.0.1:0")
    assert result.code == 1 and "gr-temquant[cluster]" in result.err


def test_an_unreachable_scheduler_is_named(tmp_path, batch):
    pytest.importorskip("distributed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        result = batch(record(tmp_path / "in", "a.wav"), tmp_path / "out", "--scheduler", address, "--wait", 0.2)
    assert result.code == 1 and f"cannot reach a Dask scheduler at {address}" in result.err
    assert not (tmp_path / "out").exists()


@pytest.fixture
def cluster(tmp_path, traps):
    """A scheduler without workers; `hire()` starts two."""
    distributed = pytest.importorskip("distributed")
    processes, contact = [], tmp_path / "scheduler.json"

    def start(role, *words):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *words, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        env = traps.env | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, env=env, cwd=tmp_path, stderr=subprocess.DEVNULL))

    def hire():
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        client.wait_for_workers(2, timeout=120)
        return {process.pid: process for process in processes[1:]}

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(contact))
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            yield SimpleNamespace(address=address, client=client, hire=hire)
    finally:
        traps.gate.unlink(missing_ok=True)
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_is_checked_then_loses_a_worker_and_equals_a_local_run(tmp_path, traps, batch, cluster):
    inputs, out = record(tmp_path / "in", "a.wav", "b/c.wav", "d.wav", "slow.wav", "z.wav"), tmp_path / "out"
    (inputs / "bad.wav").touch()
    words = [inputs, out, "--scheduler", cluster.address]
    assert "has had no workers" in batch(*words, "--wait", 0.5).err

    workers = cluster.hire()
    cluster.client.run_on_scheduler(lambda: sys.modules.update(temquant=None))  # it needs no gr-temquant
    cluster.client.run(lambda: sys.modules.update(temquant=None))
    assert "lacks gr-temquant" in batch(*words).err
    cluster.client.run(lambda: sys.modules.pop("temquant"))

    def pose_as_python_3_9(dask_worker, mark):
        """A function that arrives once the version has been asked leaves a mark."""
        handlers, real = dask_worker.handlers, dict(dask_worker.handlers)

        def versions(packages=None):
            def run(**_):
                Path(mark).touch()

            handlers["run"] = run
            return {"host": {"python": "3.9.2.final.0"}, "packages": {}}

        handlers["versions"] = versions
        handlers["stop_posing"] = lambda: handlers.update(real)

    cluster.client.run(pose_as_python_3_9, mark=str(tmp_path / "sent"))
    assert "runs Python 3.9, and this command 3.1" in batch(*words).err
    assert not (tmp_path / "sent").exists()
    cluster.client.sync(cluster.client.scheduler.broadcast, msg={"op": "stop_posing"})

    def unmount(folder):
        seen = os.path.seen = os.path.exists
        os.path.exists = lambda path: not str(path).startswith(folder) and seen(path)

    cluster.client.run(unmount, str(inputs))
    assert f"cannot see {inputs}" in batch(*words).err
    cluster.client.run(lambda: setattr(os.path, "exists", os.path.seen))

    traps.shut()
    with traps.start(*words) as process:
        child, worker = traps.held()
        workers.pop(worker).kill()
        until(lambda: not alive(child))
        traps.gate.unlink()
        said, complained = process.communicate()
        assert "5 of 6" in said and process.returncode == 1, complained
    (survivor,) = workers
    assert alive(survivor)
    assert not any(path.read_text() for path in Path(f"/proc/{survivor}/task").glob("*/children"))
    remote = contents(out)
    shutil.rmtree(out)
    assert batch(inputs, out, "--jobs", 1).code == 1
    assert contents(out) == remote
