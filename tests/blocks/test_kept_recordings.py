"""Whatever ends a run, what a sink had written is in a visible file that opens, and an older file is unharmed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import sigmf
import soundfile

import temquant as library
from gnuradio import blocks, gr, temquant
from temquant.files import load_frames, open_recording

SUFFIXES = ["wav", "flac", "npy", "csv", "sigmf-meta", "sigmf", "f32", "s16", "tem"]
LIMIT = 300_001  # bytes, which end within a sample
PROGRAM = """
import json, os, resource, sys, time
from gnuradio import analog, blocks, gr, temquant

ending, limit, *suffixes = sys.argv[1:]
top, sinks = gr.top_block(), {}
for suffix in suffixes:
    sinks[suffix] = (temquant.tem_sink if suffix == "tem" else temquant.reconstruction_sink)(f"{suffix}/take.{suffix}")
    tone = analog.sig_source_f(8000, analog.GR_SIN_WAVE, 250, 0.5)
    pace = [] if ending == "full" else [blocks.throttle(4, 40000)]
    top.connect(tone, *pace, temquant.encoder(8000, 1000), temquant.quantizer(8), sinks[suffix])
if ending == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), int(limit)))
    top.run()
    print(json.dumps({suffix: str(sink.error) for suffix, sink in sinks.items()}))
else:
    top.start()
    while not all(sum(entry.stat().st_size for entry in os.scandir(suffix)) > 40000 for suffix in suffixes):
        time.sleep(0.02)
    os.kill(os.getpid(), int(ending))
"""


def read(path):
    """With another reader than ours, where there is one."""
    match path.suffix:
        case ".wav" | ".flac":
            return soundfile.read(path)[0]
        case ".npy":
            return np.load(path)
        case ".csv":
            return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
        case ".sigmf-meta" | ".sigmf":
            return sigmf.sigmffile.fromfile(str(path)).read_samples()
        case ".f32":
            return np.frombuffer(path.read_bytes(), "<f4")
        case ".s16":
            return np.frombuffer(path.read_bytes(), "<i2") / 32768
    return library.reconstruct(load_frames(path))


def is_tone(samples):
    return np.abs(samples - 0.5 * np.sin(2 * np.pi * np.arange(len(samples)) / 32))[200:-200].max() < 0.01


def check_tone(path, least, killed=False):
    """A writer may be `killed` between its samples and its header. Our reader then finds more than the header says."""
    samples = read(path)
    assert len(samples) >= least and is_tone(samples)
    if path.suffix != ".tem":
        recording = open_recording(path, rate=8000)
        if killed and recording.samples > len(samples):
            assert is_tone(recording.read()[:, 0])
        else:
            assert recording.samples == len(samples)
    return len(samples)


def end(folder, ending):
    for suffix in SUFFIXES:
        (folder / suffix).mkdir()
        (folder / suffix / f"take.{suffix}").write_bytes(b"older")
    command = [sys.executable, "-c", PROGRAM, str(ending), str(LIMIT), *SUFFIXES]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    for suffix in SUFFIXES:
        assert (folder / suffix / f"take.{suffix}").read_bytes() == b"older"
        assert not list((folder / suffix).glob(".*"))
    return done, {suffix: folder / suffix / f"take.partial.{suffix}" for suffix in SUFFIXES}


def test_a_full_disk_keeps_what_fitted_and_says_where(tmp_path):
    done, kept = end(tmp_path, "full")
    errors = json.loads(done.stdout)
    for suffix, path in kept.items():
        count = check_tone(path, 5000)
        data = path.with_suffix(".sigmf-data") if suffix == "sigmf-meta" else path
        assert data.stat().st_size > (0.8 if suffix == "flac" else 0.98) * LIMIT
        assert f"kept in {data}" in errors[suffix] and errors[suffix] in done.stderr
        assert suffix == "tem" or f"({count} samples)" in errors[suffix]
    with tarfile.open(kept["sigmf"]) as archive:
        assert archive.getnames() == ["take/take.sigmf-meta", "take/take.sigmf-data"]
    if shutil.which("flac"):
        subprocess.run(["flac", "--test", "--silent", kept["flac"]], check=True)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_process_leaves_files_that_open(number, tmp_path):
    done, kept = end(tmp_path, int(number))
    assert done.returncode == -number
    for path in kept.values():
        check_tone(path, 4096, killed=True)


def flowgraph(path):
    top, source = gr.top_block(), blocks.vector_source_f(0.5 * np.sin(2 * np.pi * np.arange(8000) / 32))
    sink = (temquant.tem_sink if path.suffix == ".tem" else temquant.reconstruction_sink)(path)
    top.connect(source, temquant.encoder(8000, 1000), temquant.quantizer(8), sink)
    return top, source, sink


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_whole_run_replaces_the_older_file_and_spares_what_an_earlier_run_left(suffix, tmp_path):
    (path := tmp_path / f"take.{suffix}").write_bytes(b"older")
    (left := tmp_path / f"take.partial.{suffix}").write_bytes(b"left")
    flowgraph(path)[0].run()
    assert check_tone(path, 8000) == 8000 and left.read_bytes() == b"left"
    assert set(os.listdir(tmp_path)) - {"take.sigmf-data"} == {path.name, left.name}


@pytest.mark.parametrize("suffix", ["wav", "flac", "sigmf", "sigmf-meta"])
def test_a_name_that_cannot_be_given_keeps_all_and_the_next_run_works(suffix, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / f"take.{suffix}").write_bytes(b"older")
    top, source, sink = flowgraph(path)
    with monkeypatch.context() as patch:
        patch.setattr(type(path), "replace", refuse)
        top.run()
    assert "(8000 samples) are kept in" in str(sink.error) and path.read_bytes() == b"older"
    source.rewind()
    top.run()
    assert sink.error is None
    assert check_tone(path, 8000) == check_tone(tmp_path / f"take.partial.{suffix}", 8000) == 8000


@pytest.mark.parametrize("suffix", ["wav", "tem"])
def test_any_other_error_spares_the_older_file_and_says_where_the_new_one_is(suffix, tmp_path, caplog):
    (path := tmp_path / f"take.{suffix}").write_bytes(b"older")
    top, source, sink = flowgraph(path)
    source.set_repeat(True)
    partial, write = tmp_path / f"take.partial.{suffix}", sink._worker.write

    def failing(batch):
        if partial.exists() and partial.stat().st_size > 20000:
            raise MemoryError
        write(batch)

    sink._worker.write = failing
    top.run()
    assert path.read_bytes() == b"older" and f"in {partial}" in caplog.text
    check_tone(partial, 4000)
