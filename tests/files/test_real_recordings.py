"""Third-party recordings against their known values."""

import json

import numpy as np
import pytest
from scipy.io import loadmat, wavfile

from temquant.files import open_recording


def test_every_expected_entry(recordings):
    expected = json.loads((recordings / "expected.json").read_text())
    assert len(expected) >= 17
    for name, entry in expected.items():
        recording = open_recording(recordings / name)
        values = recording.read()
        assert recording.sample_rate == pytest.approx(entry["sample_rate"], rel=5e-7), name
        assert recording.sample_rate == entry["sample_rate"] or entry["sample_rate"] % 1, name
        assert values.shape == (recording.samples, recording.channels), name
        assert values.shape == (entry["samples"], entry["channels"]), name
        assert values[:3, 0].tolist() == pytest.approx(entry["head"], rel=1e-12), name


def test_ecg_oscilloscope_and_iq_files(recordings):
    pytest.importorskip("RigolWFM")
    pytest.importorskip("wfdb")
    for name, entry in json.loads((recordings / "expected_more.json").read_text()).items():
        recording = open_recording(recordings / name)
        values = recording.read()
        assert recording.sample_rate == pytest.approx(entry["sample_rate"], rel=1e-9), name
        assert (*values.shape, recording.is_complex) == (entry["samples"], entry["channels"], entry["iq"]), name
        head = np.array(entry["head"]) @ [1, 1j] if entry["iq"] else entry["head"]
        np.testing.assert_allclose(values[:3, 0], head, rtol=1e-7, err_msg=name)


def test_a_shortened_export_is_reported(recordings):
    notes = open_recording(recordings / "instruments/tek_mdo34_shortened.csv").notes
    assert notes == ["the header says 10000000 samples, the file has 10"]


@pytest.mark.parametrize(
    ("name", "dtype", "zero", "scale"),
    [("adsb_1090MHz_2Msps.cu8", "u1", 127.5, 127.5), ("wifi_11n_radiated_20Msps.cs16", "<i2", 0, 32768)],
)
def test_radio_captures(recordings, name, dtype, zero, scale):
    path = recordings / "sdr" / name
    assert open_recording(path).sample_rate == (2e6 if dtype == "u1" else 20e6)
    stored = (np.fromfile(path, dtype).astype(float) - zero) / scale
    values = open_recording(path, rate=2e6).read()
    np.testing.assert_allclose(values[:, 0], stored[::2] + 1j * stored[1::2], rtol=2e-7)


@pytest.mark.filterwarnings("ignore:Chunk")
@pytest.mark.parametrize(
    "name", ["ae_steel_plate_trai1_5MHz", "ae_bearing_continuous_500kHz", "bat_rhinolophus_refulgens"]
)
def test_ultrasonic_wav(recordings, name):
    path = recordings / "ultrasonic" / f"{name}.wav"
    rate, stored = wavfile.read(path)
    recording = open_recording(path)
    assert (recording.sample_rate, recording.notes) == (rate, [])
    np.testing.assert_array_equal(recording.read()[:, 0], stored / (32768 if stored.dtype.kind == "i" else 1))


def test_ultrasonic_text(recordings):
    path = recordings / "ultrasonic/ae_cfrp_plate_pencil_break_5MHz.txt"
    np.testing.assert_array_equal(open_recording(path, rate=5e6).read()[:, 0], np.loadtxt(path))


def test_full_matrix_capture(recordings):
    path = recordings / "ultrasonic/fmc_contact_notch_aluminium.mat"
    recording = open_recording(path)
    assert recording.sample_rate == 25e6
    np.testing.assert_array_equal(recording.read(), loadmat(path)["exp_data"]["time_data"][0, 0])


def test_both_matlab_versions_agree(recordings):
    old, new = (open_recording(recordings / f"instruments/brain_exp_data_{v}.mat") for v in ("v7", "v73"))
    np.testing.assert_array_equal(old.read(), new.read())
