"""Oscilloscope, ECG, acoustic-emission and spreadsheet files, and compressed ones. All are synthetic."""

import bz2
import gc
import gzip
import lzma
import pickle
import struct
import sys
import tempfile
import zipfile

import nptdms
import numpy as np
import pytest
from scipy.io import savemat

from temquant.errors import FormatError
from temquant.files import is_recording, open_recording, read_event_times
from temquant.files.formats import edf, packed, physionet

CODES = np.random.default_rng(5).integers(-2000, 2000, (600, 2))
X = CODES / 1000
TABLE = "Time (ms),a,b\n" + "".join(f"{n / 2},{a},{b}\n" for n, (a, b) in enumerate(X))


def check(recording, expected, rate, atol=1e-6):
    assert recording.sample_rate == rate
    np.testing.assert_allclose(recording.read(), expected, atol=atol)
    np.testing.assert_allclose(
        np.concatenate(list(pickle.loads(pickle.dumps(recording)).blocks(77))), expected, atol=atol
    )


def keysight(path, traces):
    """Traces of (label, segment, volts), by the layout in Keysight's programming guides."""
    body = b""
    for label, segment, volts in traces:
        body += struct.pack("<5If3d2I56x16sdI", 140, 1, 1, len(volts), 1, 0, 0, 1e-6, 0, 2, 1, label, 0, segment)
        body += struct.pack("<IHHI", 12, 1, 4, 4 * len(volts)) + volts.astype("<f4").tobytes()
    path.write_bytes(b"AG10" + struct.pack("<II", 12 + len(body), len(traces)) + body)
    return path


def test_keysight_channels_and_segments(tmp_path):
    pytest.importorskip("RigolWFM")
    path = keysight(tmp_path / "a.bin", [(b"1", 0, X[:, 0]), (b"2", 0, X[:, 1])])
    assert is_recording(path)
    check(open_recording(path), X, 1e6)
    keysight(path, [(b"1", 1, X[:, 0]), (b"1", 2, X[:, 1])])
    with pytest.raises(FormatError, match="2 separate segments"):
        open_recording(path)
    check(open_recording(path, segment=1), X[:, 1:], 1e6)


def test_a_lecroy_sequence(tmp_path):
    pytest.importorskip("RigolWFM")
    header = bytearray(b"WAVEDESC".ljust(16, b"\0") + b"LECROY_2_3".ljust(330, b"\0"))
    for offset, layout, *values in [
        (32, "<hhi", 1, 1, 346),
        (60, "<i", 2400),
        (116, "<i", 1200),
        (144, "<i", 2),
        (156, "<f", 1e-3),
        (176, "<f", 2**-20),
    ]:
        struct.pack_into(layout, header, offset, *values)
    (tmp_path / "a.trc").write_bytes(b"#9000002746" + header + CODES.T.astype("<i2").tobytes())
    with pytest.raises(FormatError, match="--segment"):
        open_recording(tmp_path / "a.trc")
    check(open_recording(tmp_path / "a.trc", segment=1), X[:, 1:], 2**20)


@pytest.mark.parametrize(
    ("dtype", "form", "order", "zero"), [(">i2", "RI", "MSB", 0), ("<u2", "RP", "LSB", 32768), (">f4", "FP", "MSB", 0)]
)
def test_tektronix_isf(tmp_path, dtype, form, order, zero):
    def curve(n):
        data = (CODES[:, n] + zero).astype(dtype).tobytes()
        header = (
            f':WFMPRE:BYT_NR {dtype[-1]};BN_FMT {form};BYT_OR {order};WFID "Ch{n + 1}, DC coupling";PT_FMT Y;XUNIT "s";'
            f"XINCR 4.0000E-9;YMULT 1.0E-3;YOFF {zero + 100};YZERO 0.1;:CURVE #4{len(data)}"
        )
        return header.encode() + data + b";"

    (tmp_path / "a.isf").write_bytes(curve(0) + curve(1))
    check(open_recording(tmp_path / "a.isf"), X, 2.5e8)
    check(open_recording(tmp_path / "a.isf", variable="ch2"), X[:, 1:], 2.5e8)


@pytest.mark.parametrize("storage", ["16", "212"])
def test_wfdb(tmp_path, monkeypatch, storage):
    wfdb = pytest.importorskip("wfdb")
    monkeypatch.setattr(physionet, "BLOCK_VALUES", 502)
    names = {"units": ["mV"] * 2, "sig_name": ["I", "V5"], "write_dir": str(tmp_path)}
    wfdb.wrsamp("rec", 360, d_signal=CODES + 7, fmt=[storage] * 2, adc_gain=[1000] * 2, baseline=[7] * 2, **names)
    check(open_recording(tmp_path / "rec.hea"), X, 360)
    check(open_recording(tmp_path / "rec.dat", variable="V5"), X[:, 1:], 360)
    assert [path.name for path in tmp_path.iterdir() if is_recording(path)] == ["rec.hea"]
    (tmp_path / "rec.dat").write_bytes(bytes(100))
    with pytest.raises(FormatError, match="cut short"):
        open_recording(tmp_path / "rec.hea")
    (tmp_path / "rec.dat").unlink()
    with pytest.raises(FormatError, match=r"rec\.dat.* missing"):
        open_recording(tmp_path / "rec.hea")


def test_wfdb_with_two_rates_no_length_or_several_segments(tmp_path):
    pytest.importorskip("wfdb")
    np.column_stack([CODES[:, 0].reshape(-1, 2), CODES[:300, 1]]).astype("<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text("r 2 100\nr.dat 16x2 1000\nr.dat 16 1000\n")
    with pytest.raises(FormatError, match=r"differ in length or rate.*--channel"):
        open_recording(tmp_path / "r.hea")
    check(open_recording(tmp_path / "r.hea", channel=0), X[:, :1], 200)
    CODES.astype("<i2").tofile(tmp_path / "s.dat")
    (tmp_path / "s.hea").write_text("s 2 100 600\n" + "".join(f"s.dat 16 1000 16 0 0 0 0 {name}\n" for name in "ab"))
    (tmp_path / "m.hea").write_text("m/2 2 100 1200\ns 600\ns 600\n")
    check(open_recording(tmp_path / "m.hea"), np.vstack([X, X]), 100)


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_and_bdf(tmp_path, monkeypatch, kind):
    edfio = pytest.importorskip("edfio")
    monkeypatch.setattr(edf, "BLOCK_VALUES", 600)
    path, signal = tmp_path / f"a.{kind.lower()}", getattr(edfio, f"{kind}Signal")
    signals = [signal(X[:, 0], 100, label="I"), signal(X[:, 1], 100, label="II"), signal(X[:60, 0], 10, label="Resp")]
    getattr(edfio, kind)(signals, annotations=[edfio.EdfAnnotation(1, None, "beat")]).write(path)
    with pytest.raises(FormatError, match=r"Resp \(60 samples at 10 Hz\).*--channel"):
        open_recording(path)
    check(open_recording(path, variable="I,II"), X, 100, 4e-5)
    check(open_recording(path, channel=2), X[:60, :1], 10, 4e-5)
    path.write_bytes(path.read_bytes().replace(b"DF+C", b"DF+D").replace(b"+5\x14\x14", b"+7\x14\x14"))
    check(open_recording(path, channel=0), np.insert(X[:, :1], [500] * 200, 0, axis=0), 100, 4e-5)
    check(open_recording(path, channel=0, segment=1), X[500:, :1], 100, 4e-5)


def test_vallen_transients(tmp_path):
    vallen = pytest.importorskip("vallenae.io")
    path = tmp_path / "a.tradb"
    with vallen.TraDatabase(str(path), mode="rwc") as database:
        with database.connection() as connection:
            connection.execute("INSERT INTO tr_params VALUES (1, 1, 1, 1.0, 1.0)")
        for trai, (time, channel, column) in enumerate([(1.0, 1, 0), (1.0002, 3, 1), (1.001, 1, 1)], 1):
            database.write(vallen.TraRecord(time, channel, 1, 0, 0.01, 10**6, 600, X[:, column], trai=trai))
    with pytest.raises(FormatError, match=r"--channel.*--segment"):
        open_recording(path)
    check(open_recording(path, segment=1), X[:, 1:], 1e6, 1.1e-3)
    check(open_recording(path, channel=0), np.concatenate([X[:, 0], np.zeros(400), X[:, 1]])[:, None], 1e6, 1.1e-3)


def workbook(path, sheets):
    def cell(text):
        is_number = text.lstrip("-")[:1].isdigit()
        return f"<c><v>{text}</v></c>" if is_number else f'<c t="inlineStr"><is><t>{text}</t></is></c>'

    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w") as archive:
        listed = "".join(f'<sheet name="{name}" sheetId="1" r:id="{name}"/>' for name in sheets)
        archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="{links}"><sheets>{listed}</sheets></workbook>')
        targets = "".join(
            f'<Relationship Id="{name}" Type="{links}/worksheet" Target="worksheets/{name}.xml"/>' for name in sheets
        )
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{targets}</Relationships>")
        root = f'<Relationship Id="a" Type="{links}/officeDocument" Target="xl/workbook.xml"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for name, table in sheets.items():
            rows = "".join(f"<row>{''.join(map(cell, line.split(',')))}</row>" for line in table.splitlines())
            archive.writestr(f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{rows}</sheetData></worksheet>")
    return path


def test_excel(tmp_path):
    pytest.importorskip("python_calamine")
    check(open_recording(workbook(tmp_path / "a.xlsx", {"Setup": "Gain,10", "Data": TABLE})), X, 2000)
    path = workbook(tmp_path / "a.xlsx", {"One": TABLE.replace("ms", "us"), "Two": TABLE})
    with pytest.raises(FormatError, match=r"One, Two.*--variable"):
        open_recording(path)
    check(open_recording(path, variable="Two"), X, 2000)


@pytest.mark.parametrize(("name", "module"), [("a.hea", "wfdb"), ("a.wfm", "RigolWFM.wfm"), ("a.tradb", "vallenae.io")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(bytes(100))
    with pytest.raises(FormatError, match=r"gr-temquant\[formats\]"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(("head", "name"), [(b"PAR1\x15\0", "Parquet"), (b"#!AER-DAT2.0\r\n# 1\r\n", "AEDAT")])
def test_a_format_that_is_not_read_is_named(tmp_path, head, name):
    (tmp_path / "a.dat").write_bytes(head + bytes(99))
    for read in (open_recording, read_event_times):
        with pytest.raises(FormatError, match=name):
            read(tmp_path / "a.dat")


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_leaves_nothing_behind(tmp_path, monkeypatch, suffix, module):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = tmp_path / f"a.csv.{suffix}"
    path.write_bytes(module.compress(TABLE.encode("utf-16")))
    check(open_recording(path), X, 2000)
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(FormatError, match="cut short"):
        open_recording(path)


def test_zip_members(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for name in ("../run/one.csv", "__MACOSX/._one.csv", "README.txt", "photo.jpg"):
            archive.writestr(name, TABLE)
    check(open_recording(path), X, 2000)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("two.csv", TABLE.replace("ms", "us"))
    with pytest.raises(FormatError, match=r"two\.csv.*--variable"):
        open_recording(path)
    check(open_recording(path, variable="two.csv"), X, 2e6)


def test_inflation_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "_FREE_BYTES", 1 << 20)
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress(b"0\n" * (1 << 20)))
    with pytest.raises(FormatError, match="limit is 100 times"):
        open_recording(tmp_path / "a.txt.gz", rate=1)


def test_tdms_time_stamps_and_a_cut(tmp_path, capfd):
    stamps = np.datetime64("2026-01-01T00:00:00.5") + np.arange(600) * np.timedelta64(125, "us")
    with nptdms.TdmsWriter(path := tmp_path / "a.tdms") as writer:
        channels = {"When": stamps, "a": X[:, 0].copy(), "b": X[:, 1].copy()}
        writer.write_segment([nptdms.ChannelObject("g", name, data) for name, data in channels.items()])
    check(open_recording(path), X, 8000)
    assert open_recording(path).start_time == (1767225600, 0.5)
    path.write_bytes(path.read_bytes()[:-803])
    check(open_recording(path), X[:499], 8000)
    check(open_recording(path, channel=0), X[:499, :1], 8000)
    assert "cut short" in open_recording(path).notes[-1]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "stated", [{"SamplingFrequencyHz": 500}, {"sampleRatekHz": 0.5}, {"fs": "500 hertz"}, {"XDelta": 0.002}]
)
def test_a_rate_by_another_name(tmp_path, stated):
    savemat(tmp_path / "a.mat", {"data": X, "ToneFreqHz": 50, **stated})
    check(open_recording(tmp_path / "a.mat"), X, 500)


def test_an_iq_interval_from_i_to_q(tmp_path):
    savemat(tmp_path / "a.mat", {"IQData": X @ [1, 1j], "sampleInterval": 4e-7, "sampleRate": 1.25e6})
    check(open_recording(tmp_path / "a.mat"), X @ [[1], [1j]], 1.25e6)


@pytest.mark.parametrize("first", [np.arange(600), np.round(np.arange(600) / 360, 3), np.arange(600) / 0.36])
def test_a_matrix_keeps_its_times_out_of_the_channels(tmp_path, first):
    np.save(tmp_path / "a.npy", np.column_stack([first, X]))
    check(open_recording(tmp_path / "a.npy", rate=360, channel=0), X[:, :1], 360)
    assert open_recording(tmp_path / "a.npy", rate=360, time_column="none").channels == 3


def test_a_first_column_that_rises_at_another_pace(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([7 * np.arange(600), X]))
    with pytest.raises(FormatError, match="--time-column 1"):
        open_recording(tmp_path / "a.npy", rate=360)


@pytest.mark.parametrize(("offset", "byte"), [(176, 200), (145, 8)], ids=["type", "complex flag"])
def test_a_damaged_matlab_tag_is_refused(tmp_path, offset, byte):
    savemat(path := tmp_path / "a.mat", {"data": X, "fs": 500})
    data = bytearray(path.read_bytes())
    data[offset] = byte
    path.write_bytes(data)
    with pytest.raises(FormatError, match="damaged or cut short at byte"):
        open_recording(path)
