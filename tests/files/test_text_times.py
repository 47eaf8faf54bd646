"""Times, counters and rates in text, in the forms that loggers and ECG tools write. All are synthetic."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

from temquant.errors import FormatError
from temquant.files import open_recording
from temquant.files.formats.text import cells

N = 600
X = np.random.default_rng(6).integers(-999, 999, (N, 2)) / 1000
JITTER = np.random.default_rng(7).uniform(0, 0.8, N)


def table(titles, first, rate=250):
    """`first` gives the cells before the two channels, from the row, its time, and a clock that passes midnight."""
    start = datetime(2025, 12, 31, 23, 59, 59)
    cell = first.format if isinstance(first, str) else first
    lines = (cell(n=n, t=n / rate, d=start + timedelta(seconds=n / rate)) + f"{a},{b}\n" for n, (a, b) in enumerate(X))
    return titles + "\n" + "".join(lines)


@pytest.fixture
def read(tmp_path):
    def write_and_open(text, name="a.csv", **options):
        (tmp_path / name).write_bytes(text.encode())
        return open_recording(tmp_path / name, **options)

    return write_and_open


STATED = {
    "quoted_seconds": (table("'Elapsed time','I','II'\n'seconds','mV','mV'", "{t:.3f},", 360), 360),
    "quoted_clock": (table("'Elapsed time','I','II'\n'hh:mm:ss.mmm','mV','mV'", "'0:{t:06.3f}',", 360), 360),
    "interval_as_unit": (table("'sample interval','I','II'\n'0.00277778 sec','mV','mV'", "{n},"), 360),
    "time_and_date": (table("'Time and date','I','II'", "'[{d:%H:%M:%S.%f %d/%m/%Y}]',"), 250),
    "iso": (table("stamp,a,b", "{d:%Y-%m-%dT%H:%M:%S.%f}Z,"), 250),
    "date_apart": (table("Date,Time,a,b", "{d:%d.%m.%Y},{d:%H:%M:%S.%f},"), 250),
    "twelve_hours": (table("When,a,b", "{d:%m/%d/%Y %I:%M:%S.%f %p},"), 250),
    "index_and_clock": (table("No.,Time,a,b", "{n},{d:%M:%S.%f},"), 250),
    "clock_of_arrival": (
        table("Sample rate: 200 Hz\nTime,a,b", lambda n, **_: f"0:{(n // 20 * 20 + JITTER[n]) / 200:07.4f},"),
        200,
    ),
    "unix_time_of_arrival": (
        table("Sample Rate = 200 Hz\nTimestamp,a,b", lambda n, **_: f"{1.7e9 + n // 20 / 10},"),
        200,
    ),
    "time_delta": (table("t,a,b", "0 days 00:00:{t:09.6f},"), 250),
    "counts_under_titles": (table("sec,CH1,CH2\n,600,600", "{t},"), 250),
    "unix_ms": (table("timestamp,a,b", lambda n, **_: f"{1767268800000 + 4 * n},"), 250),
    "unix_ns": (table("timestamp,a,b", lambda n, **_: f"{1767268800 * 10**9 + 4000000 * n},"), 250),
    "sensor_stamp": (table("sensor timestamp [us],a,b", lambda n, **_: f"{4000 * n},"), 250),
    "time_then_index": (table("time,index,a,b", "{t},{n},"), 250),
    "two_times": (table("Time (s),unix time,a,b", lambda t, **_: f"{t},{1.7e9 + t},"), 250),
    "index_then_time": (table("", "{n},{t},"), 250),
    "heading_over_time": (table("Sampling Period,4e-3\nWaveform Data,,", "{t},"), 250),
    "json": (table('# {"dev": {"sampling rate": 250}}', lambda n, **_: f"{n % 16},"), 250),
    "json_first_key": (table('{"fs": 250, "gain": 2}', ""), 250),
    "hertz": (table("Name,A\nSample Rate,512 hertz\nUnit,µV\n", ""), 512),
    "camel_case": (table("SamplingFrequencyHz=512", ""), 512),
    "in_khz": (table("# Sampling rate in kHz: 0.5", ""), 500),
    "per_second": (table("Sampling frequency: 500 samples per second", ""), 500),
    "per_sample": (table("run.acq\n0.5 msec/sample", ""), 2000),
    "interval": (table("Interval=\t0.001 s", ""), 1000),
}


@pytest.mark.parametrize("name", STATED)
@pytest.mark.parametrize("given", [False, True])
def test_a_stated_rate_is_found_and_time_is_no_channel(read, name, given):
    text, rate = STATED[name]
    recording = read(text, rate=rate if given else None)
    assert recording.sample_rate == rate
    assert not any("overrides" in note for note in recording.notes)
    np.testing.assert_array_equal(recording.read(), X)


def test_only_a_stamp_with_a_zone_is_a_start_time(read):
    assert read(table("t,a,b", "{d:%Y-%m-%dT%H:%M:%S.%f}+01:00,")).start_time == (1767221999, 0)
    assert read(table("t,a,b", "{d:%Y-%m-%d %H:%M:%S.%f},")).start_time is None


def test_the_stamp_of_a_row_that_is_left_out_is_no_start_time(read):
    titles, first, *rows = table("t,a,b", "{d:%Y-%m-%dT%H:%M:%S.%f}Z,").splitlines()
    recording = read("\n".join([titles, first.rpartition(",")[0] + ",", *rows]))
    np.testing.assert_array_equal(recording.read(), X[1:])
    assert recording.start_time is None


def test_a_rate_in_a_json_file_beside_it(read, tmp_path):
    (tmp_path / "a.json").write_text('{\n  "SamplingFrequency": 100.0,\n  "StartTime": 0\n}')
    assert read(table("", "")).sample_rate == 100


@pytest.mark.parametrize(
    "first", ["{t:.3f},", "{n},", lambda n, **_: f"{int(2.78 * (n + JITTER[n]))},", lambda n, **_: f"{n * n},"]
)
@pytest.mark.parametrize("rate", [360, 77])
def test_a_rising_column_of_unknown_title_never_passes_as_a_signal(read, first, rate):
    text = table("Spalte,a,b", first, 360)
    try:
        recording = read(text, rate=rate)
    except FormatError as error:
        assert "--time-column 1" in str(error)
        recording = read(text, rate=rate, time_column=1)
    np.testing.assert_array_equal(recording.read(), X)
    assert read(text, rate=rate, time_column="none").channels == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Time (s),a,b", lambda t, **_: f"{1 - t:.3f},"), "time falls"),
        (table("", lambda t, **_: f"{1 - t:.3f},"), "time falls"),
        (
            table("Time (ms),a,b", lambda n, t, **_: f"{4 * n if t < 1 else t},"),
            "unit of time seems to change at line 252",
        ),
        (table("Time,a,b", "{d:%H:%M:%S},"), "--rate.*too coarse"),
        (table("Rate,250\nseq,a,b", lambda n, **_: f"{(n + (n > 99)) % 16},"), "uneven: 2 at line 103"),
        ("t\tu\r\r\n0\t0.5\r\r\n1\t0.5\r\r\n2\tx\r\r\n3\t0.5\r\r\n", "line 4,"),
        ("1500000000.0\n64.0\n" + "0.5\n" * 20, "line 1: .* Unix time.*--skip-rows"),
        ("1.5 2.5\n" * 9 + "    2.5\n", "line 10 seems to start with a blank"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_the_cause_is_named(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("Sample Interval,0.001\nIQ_centerFrequency,1e6\nTIME,CH1", "{t:.3f},{x}", {}),
        ("Sample Interval,0.001\nIQ_span,1e6\nCH1", "{x}", {}),
        ("time,part,value", "{pair:.3f},{part},{x}", {}),
        ("Sample rate,500\nvalue", "{x}", {"iq": True}),
    ],
)
def test_i_and_q_on_alternate_rows(read, header, row, options):
    lines = [row.format(t=n / 1000, pair=n // 2 / 500, part="IQ"[n % 2], x=x) for n, x in enumerate(X.ravel())]
    recording = read("\n".join([header, *lines]), channel=0, **options)
    assert recording.sample_rate == 500
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks(7))), X @ [[1], [1j]])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n", "\r"])
@pytest.mark.parametrize("batch", [1, 2, 3, 5])
def test_line_ends_across_batches(tmp_path, monkeypatch, end, batch):
    monkeypatch.setattr(cells, "_BATCH_CHARACTERS", batch)
    lines = ["1", "22", "", "333", "4"]
    (tmp_path / "a.txt").write_bytes((end.join(lines) + end).encode())
    assert [line for part in cells.read_lines(tmp_path / "a.txt", None) for line in part] == lines


def test_text_is_recognised_without_a_suffix(read):
    np.testing.assert_array_equal(read(table("Time (s),U (µV),Température", "{t},"), "a.dat").read(), X)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (" ", "."), (";", ","), (", ", ".")])
def test_a_long_row_costs_what_its_text_does(read, separator, mark):
    values = np.tile(X.ravel(), 50)
    text = "# Sample rate: 8 kHz\n" + separator.join(str(x).replace(".", mark) for x in values) + "\n"
    tracemalloc.start()
    recording = read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.sample_rate == 8000 and peak < 100 * len(values)
    np.testing.assert_array_equal(recording.read()[:, 0], values)


def test_long_rows_with_names_times_and_a_fault(read):
    values = np.tile(X[:, 0], 10)
    text = "time," + ",".join(str(n / 100) for n in range(6000)) + "\nvolts," + ",".join(map(str, values))
    np.testing.assert_array_equal(read(text, layout="rows", rate=100).read()[:, 0], values)
    with pytest.raises(FormatError, match="line 1, column 5002 is blank"):
        read(text.replace(",50.0,", ",,"), layout="rows", rate=100)
