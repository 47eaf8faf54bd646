"""What real recorders do against their format's letter. Each file here is synthetic."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest

from temquant import FormatError
from temquant.files import open_recording, read_event_times

CASES = Path(__file__).parents[3] / "shared" / "cases" / "instruments"
CODES = np.array([0, 4194304, -4194303, 77, -1])


def edf(path, pad=" ", point=".", label="EEG Fp1"):
    head = ["0", 8, "X", 80, "X", 80, "24.12.26", 8, "13.05.09", 8, "768", 8, "", 44, "2", 8, f"0{point}5", 8, "2", 4]
    for values, width in zip(
        [
            (label, "Temp"),
            ("", ""),
            ("uV", "degC"),
            (f"-3276{point}8",) * 2,
            (f"3276{point}7",) * 2,
            ("-32768",) * 2,
            ("32767",) * 2,
            ("", ""),
            ("3", "3"),
            ("", ""),
        ],
        (16, 80, 8, 8, 8, 8, 8, 80, 8, 32),
        strict=True,
    ):
        head += [values[0], width, values[1], width]
    text = "".join(value.ljust(width, pad) for value, width in zip(head[::2], head[1::2], strict=True))
    path.write_bytes(text.encode() + np.arange(12, dtype="<i2").tobytes())
    return path


@pytest.mark.parametrize(("pad", "point"), [(" ", "."), ("\0", "."), (" ", ","), ("\0", ",")])
def test_edf_headers_with_nul_or_a_decimal_comma(tmp_path, pad, point):
    pytest.importorskip("edfio")
    found = open_recording(edf(tmp_path / "a.rec", pad, point))
    assert found.read()[:, 0] == pytest.approx([0, 0.1, 0.2, 0.6, 0.7, 0.8])
    assert (found.sample_rate, found.units, found.start_time, found.notes) == (6, ["uV", "degC"], (1798117509, 0), [])


def test_a_label_may_hold_a_comma(tmp_path):
    pytest.importorskip("edfio")
    path = edf(tmp_path / "a.edf", label="Fp1, ref")
    assert open_recording(path, variable="Temp,Fp1, ref").names == ["Temp", "Fp1, ref"]
    assert open_recording(path, variable="fp1, ref").names == ["Fp1, ref"]


@pytest.mark.parametrize("words", [CODES, CODES & 0xFFFFFF, CODES << 8], ids=["extended", "zeros above", "standard"])
def test_24_bits_in_a_word_of_32(tmp_path, words):
    data = np.tile(words, 20).astype("<i4").tobytes()
    head = struct.pack("<4sI8sIHHIIHH4sI", b"RIFF", 436, b"WAVEfmt ", 16, 1, 1, 8000, 32000, 4, 24, b"data", 400)
    (tmp_path / "a.wav").write_bytes(head + data)
    np.testing.assert_array_equal(open_recording(tmp_path / "a.wav").read()[:5, 0], CODES / 2**23)


def test_wfdb_with_a_gap_and_without_a_length(tmp_path):
    pytest.importorskip("wfdb")
    np.arange(20, dtype="<i2").tofile(tmp_path / "s.dat")
    signals = "s.dat 16 10/mV 16 0 0 0 0 II\ns.dat 16 10/mmHg 16 0 0 0 0 ABP\n"
    (tmp_path / "s.hea").write_text("s 2 250 10\n" + signals)
    (tmp_path / "open.hea").write_text("open 2 250 0 12:00:00 02/01/2020\n" + signals)
    (tmp_path / "gap.hea").write_text("gap/3 2 250 24\ns 10\n~ 4\ns 10\n")
    (tmp_path / "layout.hea").write_text("layout 2 250 0\n~ 0 10/mmHg 16 0 0 0 0 ABP\n~ 0 10/mV 16 0 0 0 0 V5\n")
    (tmp_path / "mixed.hea").write_text("mixed/3 2 250 14\nlayout 0\n~ 4\ns 10\n")
    values, gap = np.arange(20).reshape(10, 2) / 10, np.full((4, 2), np.nan)
    unknown = open_recording(tmp_path / "open.hea")
    np.testing.assert_allclose(unknown.read(), values)
    assert (unknown.units, unknown.start_time) == (["mV", "mmHg"], (1577966400, 0))
    np.testing.assert_allclose(open_recording(tmp_path / "gap.hea").read(), np.r_[values, gap, values])
    np.testing.assert_allclose(open_recording(tmp_path / "mixed.hea").read(), np.r_[gap, values[:, ::-1] * [1, np.nan]])


@pytest.mark.parametrize("change", [1, 0.25, 3])
@pytest.mark.parametrize("tagged", [(), (10, 2500, 2600)])
def test_a_file_meta_sink_behind_a_resampler_and_with_tags(tmp_path, change, tagged):
    gr, blocks, pmt = (pytest.importorskip(name) for name in ("gnuradio.gr", "gnuradio.blocks", "pmt"))
    tags = [gr.tag_utils.python_to_tag((n, pmt.intern("mark"), pmt.PMT_T, pmt.PMT_F)) for n in tagged]
    top, path = gr.top_block(), tmp_path / "a.dat"
    sink = blocks.file_meta_sink(4, str(path), 1e6, change, blocks.GR_FILE_FLOAT, False, 1000, pmt.make_dict(), False)
    top.connect(blocks.vector_source_f(range(5300), False, 1, tags), sink)
    top.run()
    sink.close()
    found = open_recording(path)
    np.testing.assert_array_equal(found.read()[:, 0], np.arange(5300))
    assert found.sample_rate == 1e6 * change


@pytest.mark.parametrize(
    "content", ['{"rate": 100,\n"gain": 2}\n', '[\n{"a": 1,\n "b": 2}]', "[1.5,\n2.5,\n3.5,\n4.5]"]
)
def test_json_is_no_recording(tmp_path, content):
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(FormatError, match="a JSON file"):
        open_recording(tmp_path / "a.json", rate=1)


def test_a_word_in_the_first_time_cell(tmp_path):
    rows = "start\t0.5\n" + "".join(f"{n / 10}\t{n % 3}.25\n" for n in range(1, 30))
    (tmp_path / "a.txt").write_text("Time (s)\tCH1\n" + rows)
    with pytest.raises(FormatError, match="line 2: 'start"):
        open_recording(tmp_path / "a.txt")
    (tmp_path / "a.txt").write_text(rows)
    assert "line 1 has 'start'" in open_recording(tmp_path / "a.txt", time_column=1).notes[0]


@pytest.mark.parametrize("clock", [None, 1e6])
def test_an_empty_column_of_times_holds_no_events(tmp_path, clock):
    (tmp_path / "a.csv").write_text("index,time\n" + "".join(f"{n},\n" for n in range(1, 30)))
    with pytest.raises(FormatError, match="is empty"):
        read_event_times(tmp_path / "a.csv", clock=clock)


def test_pythons_own_errors_are_not_given_as_a_cause(tmp_path):
    (tmp_path / "a.sigmf-meta").write_text("{}")
    with pytest.raises(FormatError, match=r"cannot be read as sigmf; it may be") as refusal:
        open_recording(tmp_path / "a.sigmf-meta")
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("name", ["tek_fastframe_blank_curves.wfm", "siglent_v1_stray_unit.bin"])
def test_oscilloscopes_with_a_flaw_in_the_header(name):
    if not CASES.is_dir():
        pytest.skip("the third-party cases (../shared/cases) are absent")
    found = open_recording(CASES / name, segment=1 if "tek" in name else None)
    assert found.read()[:3, 0] == pytest.approx(
        json.loads((CASES / "expected.json").read_text())[name]["expect"]["head"]
    )
