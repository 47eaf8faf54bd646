"""What software radios write: names, WAV chunks, SigMF and bare samples. All the signals are synthetic."""

import json
import struct
import tarfile

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from temquant.errors import FormatError
from temquant.files import is_recording, open_recording, open_writer

CODES = np.random.default_rng(3).normal(0, 3000, (2048, 2)).astype("<i2")
Z = (CODES @ [1, 1j] / 32768).astype(np.complex64)
NOON = 1767268800  # 2026-01-01 12:00:00 UTC


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(path, *chunks):
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12000, 48000, 4, 16)) + b"".join(chunks)
    path.write_bytes(chunk(b"RIFF", body))
    return path


@pytest.mark.parametrize(
    ("name", "rate", "frequency", "start"),
    [
        ("gqrx_20260101_120000_145500000_1800000_fc.raw", 1.8e6, 145.5e6, (NOON, 0)),
        ("g017_868.3M_1024k.cf32", 1.024e6, 868.3e6, None),
        ("name-f4.339200e+08-s2.000000e+06-t20260101120000.cfile", 2e6, 433.92e6, None),
        ("HackRF-20260101_120000-433_92MHz-2_5MSps-2MHz.complex", 2.5e6, 433.92e6, None),
        ("pass_137.1MHz_250ksps.cf32", 250e3, 137.1e6, None),
    ],
)
def test_a_name_gives_rate_and_frequency(tmp_path, name, rate, frequency, start):
    Z.tofile(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate, recording.frequency, recording.start_time) == (rate, frequency, start)
    assert "inferred" in recording.notes[0]
    np.testing.assert_array_equal(recording.read()[:, 0], Z)
    other = open_recording(tmp_path / name, rate=5, frequency=7, real=True)
    assert (other.sample_rate, other.frequency) == (5, 7)
    np.testing.assert_array_equal(other.read(), CODES / 32768)


@pytest.mark.parametrize("name", ["tone_10k.cf32", "run_2_4Msps.cf32", "qpsk_8sps.cf32", "x_1Msps_2Msps.cf32"])
def test_a_doubtful_name_gives_no_rate(tmp_path, name):
    Z.tofile(tmp_path / name)
    with pytest.raises(FormatError, match="--rate"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("suffix", "dtype", "zero"), [("16s", "i1", 0), ("16u", "u1", 127.5), ("32s", "<i2", 0), ("32u", "<u2", 32767.5)]
)
def test_urh_suffixes(tmp_path, suffix, dtype, zero):
    scale = zero or -np.iinfo(dtype).min
    stored = (CODES / 32768 * scale + zero).astype(dtype)
    stored.tofile(path := tmp_path / f"a.complex{suffix}")
    np.testing.assert_allclose(
        open_recording(path, rate=1).read()[:, 0], (stored - float(zero)) @ [1, 1j] / scale, atol=1e-7
    )


AUXI = chunk(b"auxi", struct.pack("<8H16xI", 2026, 1, 4, 1, 12, 0, 0, 250, 7_100_000) + bytes(128))
XML = chunk(b"auxi", f'<?xml version="1.0"?><a RadioCenterFreq="7100000" UTCSeconds="{NOON}"/>'.encode("utf-16-le"))


@pytest.mark.parametrize(
    ("name", "extra", "start"),
    [
        ("renamed.wav", AUXI, (NOON, 0.25)),
        ("renamed.wav", XML, (NOON, 0)),
        ("SDRSharp_20260101_120000Z_7100kHz_IQ.wav", b"", (NOON, 0)),
        ("HDSDR_20260101_120000Z_7100kHz_RF.wav", b"", (NOON, 0)),
        ("baseband_7100000Hz_12-00-00_01-01-2026.wav", b"", None),
    ],
    ids=range(5),
)
def test_a_radios_wav_is_iq(tmp_path, name, extra, start):
    recording = open_recording(wav(tmp_path / name, extra, chunk(b"data", CODES.tobytes())), channel=0)
    assert (recording.frequency, recording.start_time) == (7.1e6, start)
    np.testing.assert_array_equal(recording.read()[:, 0], Z)
    np.testing.assert_array_equal(open_recording(recording.path, real=True).read(), CODES / 32768)


def test_a_radios_audio_is_not_iq(tmp_path):
    path = wav(tmp_path / "HDSDR_20260101_120000Z_7100kHz_AF.wav", AUXI, chunk(b"data", CODES.tobytes()))
    assert not open_recording(path).is_complex


def test_kiwisdr_blocks_and_a_dropped_one(tmp_path):
    def block(n):
        stamp = struct.pack("<BBII", 0, 0, 1000, round(n * 512 / 12001.1 * 1e9))
        return chunk(b"kiwi", stamp) + chunk(b"data", CODES[512 * n : 512 * n + 512].tobytes())

    recording = open_recording(wav(tmp_path / "a.wav", *map(block, (0, 1, 3))))
    np.testing.assert_array_equal(recording.read()[:, 0], Z * (np.arange(2048) // 512 != 2))


@pytest.mark.parametrize("size", [0, 4000, 8191 - 7, 8192, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize("trailer", [b"", chunk(b"LIST", b"INFOabc")], ids=["bare", "list"])
def test_a_wrong_size_field_loses_nothing(tmp_path, size, trailer):
    recording = open_recording(wav(tmp_path / "a.wav", chunk(b"data", CODES.tobytes(), size), trailer))
    np.testing.assert_array_equal(recording.read(), CODES / 32768)
    assert len(recording.notes) == (size != 8192)


def test_a_size_that_wrapped_past_4_gb(tmp_path):
    path = wav(tmp_path / "a.wav", chunk(b"data", CODES.tobytes()))
    with path.open("r+b") as file:  # sparse, so it takes no room
        file.truncate(44 + 2**32 + CODES.nbytes)
    assert open_recording(path).samples == 2**30 + len(CODES)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64", "W64", "AIFF"])
@pytest.mark.parametrize("subtype", ["PCM_24", "FLOAT", "ULAW"])
def test_sound_files_agree_with_libsndfile(tmp_path, container, subtype):
    soundfile.write(tmp_path / "a.x", CODES[:999, :1], 8000, subtype, format=container)
    recording = open_recording(tmp_path / "a.x")
    np.testing.assert_array_equal(recording.read(), soundfile.read(tmp_path / "a.x", always_2d=True)[0])
    assert recording.notes == []


def test_ogg(tmp_path):
    tone = 0.5 * np.sin(0.1 * np.arange(8000))
    soundfile.write(tmp_path / "a.ogg", tone, 8000)
    recording = open_recording(tmp_path / "a.ogg")
    assert recording.sample_rate == 8000
    np.testing.assert_allclose(recording.read()[100:-100, 0], tone[100:-100], atol=0.05)


@pytest.mark.parametrize(
    ("stored", "name", "message"),
    [
        (CODES, "f32", "16-bit integers; give --format s16"),
        (CODES // 100, "cf32", "16-bit integers"),
        ((CODES // 200 + 128).astype("u1"), "cf32", "cu8"),
        (np.sin(np.arange(999.0)), "f32", "float64"),
        (np.sin(np.arange(999.0)).astype(">f4"), "f32", "big-endian"),
        *((np.sin(np.arange(2000, dtype="f4")), name, "float32") for name in ("s16", "cu8", "f64")),
        (np.frombuffer(b"0.125\n-0.25\n" * 50, "u1"), "s16", "like text"),
        (np.frombuffer(b"AG10" + CODES.tobytes(), "u1"), "f32", "Keysight"),
        (np.frombuffer(struct.pack("<4I", 1, 48000, 2, 16) + Z.tobytes(), "u1"), "cf32", "header.*--skip-bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_implausible_raw_values_are_refused(tmp_path, stored, name, message):
    stored.tofile(tmp_path / "a.raw")
    with pytest.raises(FormatError, match=message):
        open_recording(tmp_path / "a.raw", format=name, rate=1)


def test_unusual_but_true_raw_values_pass(tmp_path):
    n = np.arange(6000)
    qpsk = 16384 * np.sign(CODES) + CODES // 100
    for name, stored in [
        ("f32", np.exp(-(((n - 400) / 30) ** 2)).astype("f4")),
        ("f32", (0.9**n).astype("f4")),
        ("f32", np.where(n % 3, np.sin(n), np.nan).astype("f4")),
        ("f64", np.full(999, 0.3)),
        ("f64", 1e-12 * np.sin(n)),
        ("cs16", qpsk.astype("<i2")),
        ("cs8", np.tile(np.array([1, -1, -1, -1], "i1"), 500)),
        ("cu8", np.random.default_rng(0).integers(0, 256, 4000).astype("u1")),
    ]:
        stored.tofile(path := tmp_path / f"a.{name}")
        assert open_recording(path, rate=1).samples == stored.size // (1 + (name[0] == "c"))


def test_a_header_can_be_skipped(tmp_path):
    (tmp_path / "a.cf32").write_bytes(b"\1\0\0\0abc" + Z.tobytes())
    np.testing.assert_array_equal(open_recording(tmp_path / "a.cf32", rate=1, skip_bytes=7).read()[:, 0], Z)


def test_a_wav_under_a_raw_format_is_named(tmp_path):
    wavfile.write(tmp_path / "a.raw", 8000, CODES)
    with pytest.raises(FormatError, match=r"a WAV file.*--format wav"):
        open_recording(tmp_path / "a.raw", format="s16", rate=1)


def sigmf_pair(folder, captures, offset=0):
    Z.tofile(folder / "a.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": 1000, "core:offset": offset}
    captures = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    return folder / "a.sigmf-meta"


def test_sigmf_indices_are_absolute(tmp_path):
    captures = [{"sample_start": start, "frequency": start} for start in (0, 100, 600, 9000)]
    path = sigmf_pair(tmp_path, captures, offset=100)
    whole, second = open_recording(path), open_recording(path, segment=1)
    assert (whole.frequency, second.frequency) == (100, 600)
    assert "1 captures start past the end of the data and are ignored" in whole.notes
    np.testing.assert_array_equal(whole.read()[:, 0], Z)
    np.testing.assert_array_equal(second.read()[:, 0], Z[500:])


def test_a_sigmf_datetime_belongs_to_its_capture(tmp_path):
    stamped = {"sample_start": 250, "datetime": "2026-01-01T12:00:00Z"}
    assert open_recording(sigmf_pair(tmp_path, [{"sample_start": 0}, stamped])).start_time == (NOON - 1, 0.75)
    assert open_recording(sigmf_pair(tmp_path, [stamped])).start_time == (NOON - 1, 0.75)
    capture = open_recording(sigmf_pair(tmp_path, [stamped]), segment=0)
    assert (capture.start_time, capture.samples) == ((NOON, 0), len(Z) - 250)
    later = sigmf_pair(tmp_path, [stamped, {"sample_start": 5000}], offset=750)
    assert open_recording(later).start_time == (NOON, 0.5)


@pytest.mark.parametrize("frames", [7, 500, None])
def test_a_jump_in_global_index_is_lost_samples(tmp_path, frames):
    captures = [{"sample_start": n, "global_index": 10**9 + m} for n, m in ((0, 0), (500, 800), (900, 1201))]
    recording = open_recording(sigmf_pair(tmp_path, captures))
    expected = np.concatenate([Z[:500], np.zeros(300), Z[500:900], [0], Z[900:]])
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks(frames)))[:, 0], expected)
    assert "301 samples were lost (300 at sample 500, 1 at sample 1200)" in recording.notes[-1]


def test_bursts_far_apart_are_separate_segments(tmp_path):
    path = sigmf_pair(tmp_path, [{"sample_start": 0}, {"sample_start": 500, "global_index": 10**12}])
    with pytest.raises(FormatError, match=r"jumps ahead.*--segment"):
        open_recording(path)
    assert open_recording(path, rate=1000).samples == len(Z)


@pytest.mark.parametrize("packing", ["gz", "xz"])
def test_a_compressed_sigmf_archive(tmp_path, packing):
    meta, path = sigmf_pair(tmp_path, []), tmp_path / f"b.sigmf.{packing}"
    with tarfile.open(path, f"w:{packing}") as archive:
        for part in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(part, f"a/{part.name}")
    assert is_recording(path)
    np.testing.assert_array_equal(open_recording(path, **open_recording(path).options).read()[:, 0], Z)


@pytest.mark.parametrize(
    ("seconds", "from_file", "year"),
    [
        (0, False, None),
        (86400, True, None),
        (8e8, False, None),
        (8e8, True, "1995"),
        (1000 * NOON, False, None),
        (2**64, True, None),
    ],
)
def test_only_a_date_is_written_as_one(tmp_path, seconds, from_file, year):
    path = tmp_path / "a.sigmf-meta"
    with open_writer(path, sample_rate=1, start_time=(int(seconds), 0.5), time_from_file=from_file) as writer:
        writer.write(np.zeros(4))
    stamp = json.loads(path.read_text())["captures"][0].get("core:datetime")
    assert (stamp and stamp[:4]) == year
    assert len(writer.notes) == (year is None)
