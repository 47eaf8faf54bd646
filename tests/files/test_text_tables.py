"""Text exports, generated in the layouts that instruments use."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from temquant.errors import FormatError, SettingsError
from temquant.files import open_recording
from temquant.files.formats.text import statistics

N = 40
A = np.round(np.sin(1.3 * np.arange(N)), 4)
B = np.round(np.cos(2.1 * np.arange(N)), 4)
AB = np.column_stack([A, B])


def rows(pattern, step=1e-6, start=0.0, span=range(N)):
    return "".join(pattern.format(n=n, t=start + n * step, a=A[n], b=B[n]) + "\n" for n in span)


def lvm_segment(x0=0.0, step=0.001):
    return (
        f"\t\nChannels\t2\t\t\nSamples\t20\t20\t\nX0\t{x0}\t{x0}\t\nDelta_X\t{step}\t{step}\t\n"
        "***End_of_Header***\t\t\t\nX_Value\tForce\tSpeed\tComment\n"
    )


LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n"
TAB, NO_X = "{t:.6f}\t{a}\t{b}", "\t{a}\t{b}"
PLAIN = "{t:.6e},{a},{b}"
LECROY = "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
LECROY += "#1,28-Dec-2020 13:34:10,0\nTime,Ampl,Ampl\n"

LAYOUTS = {
    "siglent": (
        "Record Length,Analog:40\nSample Interval,CH1:1.0E-06\nHorizontal Units,us\nSource,CH1,CH2\n"
        "Second,Volt,Volt\n" + rows("{t:.11f},{a},{b}", start=-2e-5),
        1e6,
    ),
    "lecroy": (LECROY + rows(PLAIN, 2e-9, -1.78051e-7), 5e8),
    "picoscope": ("Time,Channel A,Channel B\n(ms),(V),(mV)\n\n" + rows("{t:.8f},{a},{b}", 0.008), 125e3),
    "picoscope_german": (
        "Zeit;Kanal A;Kanal B\n(us);(V);(V)\n\n" + rows("{t:.4f};{a};{b}", 0.5).replace(".", ","),
        2e6,
    ),
    "rohde_schwarz": ("in s,C1 in V,C2 in V\n" + rows(PLAIN), 1e6),
    "rigol_index": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,2e-06\n" + rows("{n},{a},{b},"),
        5e5,
    ),
    "rigol_inline": ("CH1V,CH2V,t0 =-5e-06, tInc = 1e-09,\n" + rows("{a},{b},,"), 1e9),
    "settings_beside": (
        rows("Record Length,40,Points,{t:e},{a},,Source,CH2,,{t:e},{b}", span=range(1))
        + rows("Sample Interval,1e-6,s,{t:e},{a},,Scale,2,,{t:e},{b}", span=range(1, 2))
        + rows(",,,{t:e},{a},,,,,{t:e},{b}", span=range(2, N)),
        1e6,
    ),
    "index_and_time": ("nr  time   ch1  ch2\n" + rows("{n}  {t:g}   {a}  {b}", 2e-5), 5e4),
    "spaces_and_units": ("# Time (ms) CH1 (V) CH2 (V)\n" + rows("{t:g} {a} {b}", 0.1), 1e4),
    "spaces_and_words": ("Time [ms]  Channel A  Channel B\n" + rows("{t:g} {a} {b}", 0.1), 1e4),
    "quoted": ('"t/ns","a, left","b"\n' + rows('"{t:g}","{a}","{b}"', 4), 2.5e8),
    "quoted_commas": ('"time_ms","a","b"\n' + rows('"{t:.1f}","{a}","{b}"', 0.5).replace(".", ","), 2e3),
    "comments": (
        "% run 7\ntime,a,b\n" + rows(PLAIN, span=range(9)) + "# 3,4,5\n\n" + rows(PLAIN, span=range(9, N)),
        1e6,
    ),
    "stated_rate": ("#Sample rate: 2.5 MHz\n#Samples: 40\n\nleft,right\n" + rows("{a},{b}"), 2.5e6),
    "stated_without_titles": ("Sampling Rate (kS/s),48\n" + rows("{a},{b}"), 48e3),
    "unit_from_interval": ("Sample Interval,1e-6\nTime,a,b\n" + rows(PLAIN, 1e-3), 1e6),
    "data_frame": (",time,a,b\n" + rows("{n},{t!r},{a},{b}", 1 / 44100), 44100),
    "time_last": ("a,b,Time (s)\n" + rows("{a},{b},{t:g}"), 1e6),
    "unix_time": ("timestamp,a,b\n" + rows("{t:.3f},{a},{b}", 0.002, 1.7e9), 500),
    "dates": ("Rate,100\ndate,a,b\n" + rows("2024-01-01 12:00:{t:05.2f},{a},{b}", 0.01), 100),
    "blank_ends": ("time,a,b\n-2e-6,,\n-1e-6,,0.5\n" + rows(PLAIN) + "4e-5,,\n,,\n\n", 1e6),
    "footer": ("time,a,b\n" + rows(PLAIN) + "\nMean,0.1,0.2\nEnd of file\n", 1e6),
    "lvm_segments": (
        LVM + lvm_segment() + rows(NO_X, span=range(20)) + lvm_segment(0.02) + rows(NO_X, span=range(20, N)),
        1e3,
    ),
    "lvm_timed_segments": (
        LVM
        + lvm_segment()
        + rows(TAB + "\tOK", 1e-3, span=range(15))
        + lvm_segment(0.015)
        + rows(TAB, 1e-3, span=range(15, N)),
        1e3,
    ),
}


@pytest.fixture
def read(tmp_path):
    def write_and_open(text, codec="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(codec))
        return open_recording(tmp_path / "table.csv", **options)

    return write_and_open


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("end", ["\n", "\r\r\n"])
def test_layouts(read, name, end):
    text, rate = LAYOUTS[name]
    recording = read(text.replace("\n", end))
    assert recording.sample_rate == rate
    np.testing.assert_array_equal(recording.read(), AB)


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"])
@pytest.mark.parametrize(("separator", "mark", "end"), [(",", ".", "\r"), (";", ",", "\r\n"), (" ", ",", "\n")])
def test_encodings_and_dialects(read, codec, separator, mark, end):
    text = "Time(µs)|Température|b\n" + rows("{t:.1f}|{a}|{b}", 0.5)
    recording = read(text.replace(".", mark).replace("|", separator).replace("\n", end), codec)
    assert recording.sample_rate == 2e6
    np.testing.assert_array_equal(recording.read(), AB)


def test_an_unknown_code_page_is_settled_by_an_option(read):
    text = "Time (μs),a,b\n" + rows("{t:g},{a},{b}", 2)
    with pytest.raises(FormatError, match="--encoding"):
        read(text, "shift_jis")
    assert read(text, "shift_jis", encoding="shift_jis").sample_rate == 5e5
    assert read(text, "shift_jis", time_unit="us").sample_rate == 5e5


def spoilt(row, line):
    lines = ("time,a,b\n" + rows(PLAIN)).splitlines()
    lines[row + 1 : row + 2] = [line] if line else []
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spoilt(10, ""), r"uneven: 2e-06 at line 12.*--rate"),
        (spoilt(10, "1.03e-5,0,0"), r"uneven.*line 12.*--rate"),
        (spoilt(10, "5e-6,0,0"), "does not increase at line 12"),
        (spoilt(10, "1e-5,,0"), r"line 12, column 2 \('a'\) is blank"),
        (spoilt(10, ",0,0"), r"line 12, column 1 \('time'\) is blank"),
        (spoilt(10, "1e-5,high,0"), "line 12, column 2.*'high' is not a number"),
        (spoilt(10, "1e-5,1_0,0"), "line 12, column 2"),
        (spoilt(10, "overload"), "line 12: 'overload'"),
        (spoilt(0, "0,oops,0"), "line 2, column 2"),
        (spoilt(0, "about 0.0,0,0"), "line 2: 'about"),
        (spoilt(0, "n/a,0,0"), "line 2, column 1"),
        (
            "time,a\n" + rows('{t:g},"1,234.5"', span=range(30)) + rows("{t:g},{a}", span=range(30, N)),
            "line 2, col",
        ),
        ('"1,234.5"\n' + rows("{a}"), "line 1.*not a number"),
        (rows("{a}") + '"1,234.5"\n', "line 41.*not a number"),
        (rows("{a}", span=range(9)) + "\n" + rows("{a}"), "line 10, column 1 is blank"),
        ("512\n1000\nvolts\n" + rows("{a}"), "line 3.*--skip-rows"),
        (rows("{a},{b}"), "--rate"),
        ("Sample rate: 48,000 Hz\n" + rows("{a}"), "--rate"),
        ("Position,a,b\n" + rows(PLAIN), "--time-column 1"),
        ("Horizontal Units,Hz\nX,a,b\n" + rows(PLAIN), "'Hz'"),
        ("1,5\n2,25\n1,75\n", "--decimal"),
        ("time,a\n" + rows("{t:.3f},{a}", 1e-3).replace(".", ","), "both decimal marks and separators"),
        ("time\n" + rows("{t:g}"), "no signal"),
        ("only\nwords\n", "no rows of numbers"),
        ("time,a,time,b\n" + rows("{t:g},{a},{n},{b}"), "different rates.*--channel"),
        (LVM + lvm_segment() + rows(NO_X) + lvm_segment(0.04, 0.002) + rows(NO_X), "rate changes.*--segment"),
        (LVM + lvm_segment() + rows(NO_X) + lvm_segment(5.0) + rows(NO_X), "X0 jumps.*--segment"),
        (LECROY + 3 * rows(PLAIN), r"line 46.*3 separate segments.*--segment"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (spoilt(10, ""), {"rate": 1}, np.delete(AB, 10, axis=0)),
        (spoilt(10, f"1e-5,,{B[10]}"), {"channel": 1}, AB[:, 1:]),
        ("512\n1000\nvolts\n" + rows("{a}"), {"rate": 1, "skip_rows": 3}, AB[:, :1]),
        ("Position,a,b\n" + rows(PLAIN), {"time_column": "position"}, AB),
        ("Position,a,b\n" + rows(PLAIN), {"time_column": 1}, AB),
        (rows("{n},{a}"), {"time_column": "none", "rate": 1}, np.column_stack([np.arange(N), A])),
        ("1,5\n2,25\n", {"decimal": "comma", "rate": 1}, [[1.5], [2.25]]),
        ("1,5\n0,25\n", {"decimal": "point", "rate": 1}, [[1, 5], [0, 25]]),
        (rows("{a}").replace(".", ","), {"rate": 1}, AB[:, :1]),
        (LECROY + rows("{t:e},0,0") + rows(PLAIN) + rows("{t:e},1,1"), {"segment": 1}, AB),
        ("\n".join(",".join(map(str, row)) for row in AB.T), {"layout": "rows", "rate": 1}, AB),
        (" ".join(map(str, A)), {"rate": 1}, AB[:, :1]),
        ("0,1,2\n" + rows("{a},{b},{a}"), {"rate": 1}, AB[:, [0, 1, 0]]),
        ("I,Q\n" + rows("{a},{b}"), {"rate": 1}, (A + 1j * B)[:, None]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_options_settle_it(read, text, options, expected):
    np.testing.assert_array_equal(read(text, **options).read(), expected)


def test_an_absent_time_column_lists_the_others(read):
    with pytest.raises(SettingsError, match=r"column 2 \('a'\)"):
        read("time,a,b\n" + rows(PLAIN), time_column="clock")


def test_literal_nan_passes_with_a_note(read):
    recording = read(spoilt(3, "3e-6,NaN,0"))
    np.testing.assert_array_equal(recording.read()[3], [np.nan, 0])
    assert "1 cells are NaN" in recording.notes


@pytest.mark.parametrize("mark", ["∞", "Infinity", "9.9E37"])
def test_cells_over_range_become_the_rail(read, mark):
    recording = read(spoilt(3, f"3e-6,{mark},-{mark}"))
    np.testing.assert_array_equal(recording.read()[3], [A.max(), B.min()])
    assert recording.clipped == 2
    assert any("2 cells are over range: the signal is clipped" in note for note in recording.notes)


def test_settings_in_a_companion_file(tmp_path):
    (tmp_path / "run.csv").write_text("Resolution:2.5e-011:\nRecordLength:40:\n")
    (tmp_path / "run.Wfm.csv").write_text(rows("{a};{b}"))
    assert open_recording(tmp_path / "run.Wfm.csv").sample_rate == 4e10


def test_a_long_table_is_streamed(read, monkeypatch):
    monkeypatch.setattr(statistics, "_KEPT_VALUES", 0)
    values = np.random.default_rng(0).integers(-999, 999, (9000, 16)) / 8
    cells = [[f"{n / 48000:.6f}", *map(str, row)] for n, row in enumerate(values)]
    for row in cells[:5000]:
        row[-1] = ""
    text = "\n".join(map(",".join, [["time", *(f"ch{n}" for n in range(1, 17))], *cells]))
    recording = read(text)
    assert recording.sample_rate == 48000
    assert any("5000 rows" in note for note in recording.notes)
    assert [len(block) for block in recording.blocks(1500)] == [1500, 1500, 1000]
    np.testing.assert_array_equal(recording.read(), values[5000:])


@given(
    rate=st.sampled_from([3.0, 1024.0, 44100.0, 51200.0, 1 / 3e-6, 2.5e9]),
    start=st.integers(-3000, 3000),
    digits=st.integers(6, 16),
    single=st.booleans(),
)
def test_rounded_stamps_give_the_round_rate(tmp_path_factory, rate, start, digits, single):
    path = tmp_path_factory.mktemp("stamps") / "table.csv"
    times = ((start + np.arange(500)) / rate).astype(np.float32 if single else float)
    path.write_text("time,a\n" + "".join(f"{t:.{digits}e},1.5\n" for t in times))
    assert open_recording(path).sample_rate == pytest.approx(rate, rel=1e-15)


def test_stamps_coarser_than_the_samples(read):
    recording = read("time,a\n" + "".join(f"{n / 5e6:.6f},0.5\n" for n in range(5000)))
    assert recording.sample_rate == 5e6
    assert any("coarser" in note for note in recording.notes)


def test_a_slow_drift_is_uneven(read):
    with pytest.raises(FormatError, match="drift"):
        read("time,a\n" + "".join(f"{n + 2e-6 * n * n},0.5\n" for n in range(1000)))
