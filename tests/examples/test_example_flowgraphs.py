"""Each example, compiled by grcc and run. A throttled tone stands in for hardware: no device is opened."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml

import temquant as library
from support import nmse, sincs, unpacked
from temquant.studies.signals import guided_wave

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
DRIVER = Path(__file__).with_name("example_driver.py")


def python(*words, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


@contextmanager
def started(*words, cwd):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-u", *map(str, words)], cwd=cwd, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def without_hardware(name, folder):
    """The example after the switch that its comment describes."""
    graph = yaml.safe_load((ROOT / "examples" / f"{name}.grc").read_text())
    graph["options"]["parameters"]["id"] += "_stand_in"
    for block in graph["blocks"]:
        block["states"]["state"] = "disabled" if block["name"] == "hardware" else "enabled"
    (path := folder / f"{name}.grc").write_text(yaml.safe_dump(graph))
    return path


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled examples")
    graphs = [*EXAMPLES, *(without_hardware(name, folder) for name in ("sound_card", "sdr"))]
    python(shutil.which("grcc"), "-o", folder, *graphs, cwd=folder, GRC_BLOCKS_PATH=str(ROOT / "grc"))
    return folder


def drive(name, folder):
    python(DRIVER, name, cwd=folder, XDG_CONFIG_HOME=str(folder))
    return json.loads((folder / f"{name}.json").read_text())


def decoded(path):
    return library.reconstruct(unpacked(path.read_bytes()))


def test_every_example_compiles_and_is_listed(compiled):
    listing = (ROOT / "examples" / "README.md").read_text()
    for example in EXAMPLES:
        assert f"class {example.stem}(" in (compiled / f"{example.stem}.py").read_text()
        assert example.name in listing
        program = (compiled / f"{example.stem}.py").read_text()
        assert "window.WIN" not in program or "from gnuradio.fft import window" in example.read_text()
    assert "audio.source(" in (compiled / "sound_card.py").read_text()
    assert "soapy.source(" in (compiled / "sdr.py").read_text()
    for name in ("zeromq_transmitter", "zeromq_receiver"):
        assert set(re.findall(r"tcp://[^\"']*", (compiled / f"{name}.py").read_text())) == {"tcp://127.0.0.1:50250"}


def test_playback_finds_its_recording_from_any_folder(compiled, tmp_path):
    printed = python(compiled / "ultrasonic_playback.py", cwd=tmp_path)
    original, rate = soundfile.read(ROOT / "examples" / "guided_wave.wav")
    rebuilt, rebuilt_rate = soundfile.read(tmp_path / "rebuilt.wav")
    np.testing.assert_allclose(original, 0.9 * guided_wave(1e6, 0.02), atol=1e-4)
    assert rebuilt_rate == rate
    assert nmse(original, rebuilt) < -48
    assert nmse(original, decoded(tmp_path / "encoded.tem")) < -48
    shown = float(re.search(r"total_nmse_db \. ([-.\d]+)", printed)[1])
    assert shown == pytest.approx(nmse(original, rebuilt), abs=0.1)


def test_playback_takes_a_users_recording(compiled, tmp_path):
    np.save(tmp_path / "my scan.npy", original := 300 * sincs(0.004, rate=5e6, bandwidth=400e3))
    options = ["--recording", "my scan.npy", "--rate", "5e6", "--bits", 10, "--output", "back.npy"]
    python(compiled / "ultrasonic_playback.py", *options, cwd=tmp_path)
    assert nmse(original, np.load(tmp_path / "back.npy")) < -61


def decibels(texts):
    assert all(re.fullmatch(r"-\d+\.\d dB", text) for text in texts)
    return [float(text.split()[0]) for text in texts]


def test_the_dashboard_follows_its_sliders(compiled):
    readings = drive("dashboard", compiled)
    assert decibels(readings["start"]) == pytest.approx([-40.5, -24.8], abs=2)
    assert decibels(readings["8 bits"]) == pytest.approx([-65, -49.5], abs=2)
    assert (readings["gamma"], readings["levels"]) == (0.5, [16, 16])


def test_the_real_circuit_follows_its_sliders(compiled):
    readings = drive("real_circuit", compiled)
    assert decibels(readings["start"]) == pytest.approx([-84, -45.7], abs=2)
    assert decibels(readings["jitter"]) == pytest.approx([-84, -34], abs=2)
    assert readings["leak"] is None


def test_the_a_scans_are_stored_whole(compiled):
    drive("a_scans", compiled)
    scans = decoded(compiled / "a_scans.tem")[: 3 * 2048].reshape(3, 2048)
    t = np.arange(2048) / 20e6 - 47e-6
    back_wall = 0.6 * np.exp(-((t / 1.2e-6) ** 2)) * np.sin(2 * np.pi * 2e6 * t)
    assert max(nmse(back_wall[800:1100], scan[800:1100]) for scan in scans) < -31


@pytest.mark.parametrize(("name", "rate", "tone"), [("sound_card", 48000, 1000), ("sdr", 1.024e6, 12.5e3)])
def test_a_recorder_stores_its_input(name, rate, tone, compiled):
    assert drive(f"{name}_stand_in", compiled) < -35
    stored = decoded(compiled / f"{name}.tem")[2000 : round(0.2 * rate)]
    carrier = np.exp(2j * np.pi * tone / rate * np.arange(len(stored)))
    expected = 0.5 * carrier * np.exp(1j * np.angle(np.vdot(carrier, stored)))  # the filter delays it
    assert nmse(expected if name == "sdr" else expected.real, stored) < -42


def test_a_receiver_joins_a_running_transmitter(compiled, tmp_path):
    with started(DRIVER, "zeromq_transmitter", cwd=compiled) as transmitter:
        address = transmitter.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        with started(compiled / "zeromq_receiver.py", "--address", address, cwd=tmp_path) as receiver:
            assert any("running" in line for line in receiver.stdout)
            receiver.send_signal(signal.SIGINT)
            assert receiver.wait(60) == 0
        transmitter.stdin.close()
        assert transmitter.wait(60) == 0
    received, rate = soundfile.read(tmp_path / "received.wav")
    shot = guided_wave(600e3)
    likeness = np.fft.irfft(np.fft.rfft(shot) * np.fft.rfft(received[: len(shot)]).conj())
    assert (rate, len(received) >= 0.9 * rate) == (600e3, True)
    assert nmse(np.resize(np.roll(shot, -likeness.argmax()), len(received)), received) < -41


def test_the_radio_link_loses_nothing_to_one_wrong_bit_in_a_thousand(compiled):
    readings = drive("radio_link", compiled)
    status = readings["status"]
    assert 1e-3 < readings["ber"] < 2e-3 and readings["nmse_db"] < -50
    assert (status["damaged"], status["lost"], status["alive"]) == (0, 0, True)
    assert float(readings["noisy"].rstrip("%")) > 50
