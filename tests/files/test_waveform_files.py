"""Simulators' and logic analysers' files, uneven steps, and channels by name. The signals are synthetic."""

import gzip
import shutil
import subprocess
import zipfile

import numpy as np
import pytest

from temquant.errors import FormatError, SettingsError
from temquant.files import open_recording, resampling
from temquant.files.options import ReadOptions
from temquant.files.waveforms import looks_like_waveform, open_waveform


def run(folder, tool, *arguments):
    if shutil.which(tool) is None:
        pytest.skip(f"{tool} is not installed")
    return subprocess.run([tool, *arguments], cwd=folder, check=True, capture_output=True, text=True).stdout


def points(path, **options):
    times, values = zip(*open_waveform(path, ReadOptions(**options)).blocks(), strict=True)
    return np.concatenate(times), np.concatenate(values)


def error_db(found, right):
    middle = slice(len(right) // 10, -len(right) // 10)
    return 10 * np.log10(np.mean((found - right)[middle] ** 2) / np.mean(right[middle] ** 2))


def tone(t, frequency=3e3):
    return np.sin(2 * np.pi * frequency * t)


def write_raw(path, times, *columns, flags="real", single=False, ascii=False, encoding="utf-8", mode="wb"):
    variables = "".join(f"\t{n + 1}\tV(n{n})\tvoltage\n" for n in range(len(columns)))
    header = (
        f"Title: test\nDate: today\nPlotname: Transient Analysis\nFlags: {flags}\nNo. Variables: {len(columns) + 1}\n"
        f"No. Points: {len(times)}\nVariables:\n\t0\ttime\ttime\n{variables}{'Values' if ascii else 'Binary'}:\n"
    )
    arrays = [np.asarray(times, "<f8"), *(np.asarray(column, "<f4" if single else "<f8") for column in columns)]
    if ascii:
        rows = (f"{n}\t" + "".join(f"\t{v:.16e}\n" for v in row) for n, row in enumerate(zip(*arrays, strict=True)))
        data = "".join(rows).encode(encoding)
    else:
        data = b"".join(map(np.ndarray.tobytes, arrays if "fastaccess" in flags else [np.rec.fromarrays(arrays)]))
    with path.open(mode) as file:
        file.write(header.encode(encoding) + data)
    return path


NETLIST = """a tone, and a square wave that makes the steps uneven
V1 in 0 sin(0 1 3k)
V2 sq 0 pulse(0 1 10u 10n 10n 20u 47u)
R1 sq out 1k
C1 out 0 1n
.control
op
write op.raw
set appendwrite
write binary.raw
ac dec 3 1k 1meg
write binary.raw
set filetype=ascii
write ascii.raw
tran 1u 3m
write ascii.raw v(in) v(out)
set filetype=binary
write binary.raw v(in) v(out)
wrdata pairs.txt v(in) v(out)
wrdata one.txt v(in)
set wr_vecnames
wrdata named.txt v(in) v(out)
set wr_singlescale
wrdata single.txt v(in) v(out)
quit
.endc
.end
"""


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ngspice")
    (folder / "test.cir").write_text(NETLIST)
    run(folder, "ngspice", "-b", "test.cir")
    return folder


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("binary.raw", "v(in)"),
        ("ascii.raw", "V(IN)"),
        ("pairs.txt", 0),
        ("one.txt", None),
        ("named.txt", "v(in)"),
        ("single.txt", "in"),
    ],
)
def test_ngspice_files_hold_the_tone_at_its_times(simulated, name, channel):
    path = simulated / name
    assert "SPICE" in looks_like_waveform(path)
    times, values = points(path, channel=channel)
    assert np.ptp(np.diff(times)) > 5e-7
    np.testing.assert_allclose(values[:, 0], tone(times), atol=2e-7)
    with pytest.raises(FormatError, match=r"uneven.*--rate HZ to resample"):
        open_recording(path, channel=channel)
    recording = open_recording(path, channel=channel, rate=200e3)
    assert (recording.samples, recording.origin) == (601, 0)
    assert error_db(recording.read()[:, 0], tone(np.arange(601) / 200e3)) < -105


def test_other_plots_and_wrong_names_are_named(simulated):
    with pytest.raises(FormatError, match="no transient analysis, only: Operating Point"):
        open_recording(simulated / "op.raw", rate=1e6)
    assert "AC Analysis" in open_recording(simulated / "binary.raw", rate=1e5).notes[0]
    with pytest.raises(SettingsError, match=r"which has v\(in\), v\(out\)"):
        open_recording(simulated / "binary.raw", rate=1e5, channel="v(nope)")


TIMES = np.array([0, 1e-9, 3e-9, 1e-6, 2.5e-6, 4e-6])


@pytest.mark.parametrize("flags", ["real forward", "real forward fastaccess", "real forward double"])
def test_ltspice_layouts_and_signed_times(tmp_path, flags):
    signed, single = TIMES * [1, 1, -1, 1, -1, 1], "double" not in flags
    path = write_raw(
        tmp_path / "a.raw", signed, range(6), range(6, 12), flags=flags, single=single, encoding="utf-16le"
    )
    times, values = points(path, channel="v(n1)")
    assert (times.tolist(), values[:, 0].tolist()) == (TIMES.tolist(), list(range(6, 12)))


@pytest.mark.parametrize("fast", [False, True])
def test_a_raw_file_that_spicelib_writes(tmp_path, fast):
    spicelib = pytest.importorskip("spicelib")
    file = spicelib.RawWrite(fastacces=fast)
    file.add_trace(spicelib.Trace("time", TIMES))
    file.add_trace(spicelib.Trace("V(a)", np.arange(6.0)))
    file.save(tmp_path / "a.raw")
    times, values = points(tmp_path / "a.raw")
    assert (times.tolist(), values[:, 0].tolist()) == (TIMES.tolist(), list(range(6)))


@pytest.mark.parametrize("ascii", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16le"])
def test_steps_and_plots_are_segments(tmp_path, ascii, encoding):
    form = {"ascii": ascii, "encoding": encoding, "flags": "real stepped double"}
    path = write_raw(tmp_path / "a.raw", np.tile(TIMES, 2), range(12), **form)
    write_raw(path, TIMES, range(12, 18), mode="ab", **form)
    with pytest.raises(FormatError, match=r"3 transient runs.*--segment"):
        open_recording(path, rate=1e7)
    for segment in range(3):
        assert points(path, segment=segment)[1][:, 0].tolist() == list(range(6 * segment, 6 * segment + 6))


@pytest.mark.parametrize("ascii", [False, True])
def test_an_interrupted_run_is_read_as_far_as_it_goes(tmp_path, ascii):
    path = write_raw(tmp_path / "a.raw", TIMES, range(6), ascii=ascii)
    path.write_bytes(path.read_bytes()[:-6])
    assert points(path)[1][:, 0].tolist() == list(range(5))
    assert open_waveform(path, ReadOptions()).notes == ["the header says 6 points, the file has 5"]


def test_even_steps_need_no_rate_and_a_packed_file_opens(tmp_path):
    path = write_raw(tmp_path / "a.raw", 1e-3 + np.arange(50) * 1e-6, range(50))
    (tmp_path / "a.raw.gz").write_bytes(gzip.compress(path.read_bytes()))
    recording = open_recording(tmp_path / "a.raw.gz")
    assert (recording.sample_rate, recording.origin, recording.read()[:, 0].tolist()) == (1e6, 1e-3, list(range(50)))


@pytest.mark.parametrize(
    "text",
    [
        "time\tV(out)\n" + "".join(f"{t:.15e}\t{n + 0.5:.6e}\n" for n, t in enumerate(TIMES)),
        "Index       TIME              V(OUT)\n"
        + "".join(f"{n}   {t:.8e}   {n + 0.5:.8e}\n" for n, t in enumerate(TIMES))
        + "End of Xyce(TM) Simulation\n",
    ],
    ids=["LTspice", "Xyce"],
)
def test_text_exports_of_other_simulators(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    times, values = points(tmp_path / "a.txt", channel="v(out)")
    assert (times.tolist(), values[:, 0].tolist()) == (TIMES.tolist(), (np.arange(6) + 0.5).tolist())
    assert open_recording(tmp_path / "a.txt", rate=1e7).samples == 41


def uneven_times(count, step):
    return np.cumsum(np.random.default_rng(1).uniform(0.02, 1.98, count)) * step


@pytest.mark.parametrize(("frequency", "step", "bound"), [(3e3, 1e-6, -105), (10e3, 2e-6, -95), (88e3, 5e-8, -90)])
def test_resampling_has_no_delay_and_keeps_the_time_axis(tmp_path, frequency, step, bound):
    times = 7.3e-3 + uneven_times(round(4e-3 / step), step)
    recording = open_recording(write_raw(tmp_path / "a.raw", times, tone(times, frequency)), rate=200e3)
    grid = recording.origin + np.arange(recording.samples) / 200e3
    assert error_db(recording.read()[:, 0], tone(grid, frequency)) < bound


@pytest.mark.parametrize("frequency", [101e3, 203e3, 1.01e6])
def test_resampling_does_not_alias(tmp_path, frequency):
    times = uneven_times(100_000, 1e-8)
    samples = open_recording(write_raw(tmp_path / "a.raw", times, tone(times, frequency)), rate=200e3).read()
    assert np.abs(samples[66:-66]).max() < 2e-5


def test_corners_stay_corners_however_the_work_is_cut(tmp_path, monkeypatch):
    times = (np.arange(40)[:, None] * 1e-4 + [0, 1e-8, 3e-5, 3.001e-5]).ravel()
    path = write_raw(tmp_path / "a.raw", times, np.tile([0, 1, 1, 0], 40))
    samples = open_recording(path, rate=10e6).read()[:, 0]
    np.testing.assert_allclose(samples[[1150, 1650]], [1, 0], atol=1e-9)
    monkeypatch.setattr(resampling, "_PIECE", 37)
    np.testing.assert_allclose(open_recording(path, rate=10e6).read()[:, 0], samples, atol=1e-9)


@pytest.mark.parametrize("samples", [2, 9, 65, 66, 200])
def test_a_ramp_is_right_to_its_ends(tmp_path, samples):
    times = np.linspace(0, 1, 30) ** 2 * (samples - 1)
    found = open_recording(write_raw(tmp_path / "a.raw", times, 2 + times), rate=1).read()[:, 0]
    np.testing.assert_allclose(found, 2 + np.arange(samples), atol=1e-6)


BENCH = """`timescale 1ns/10ps
module part(input wire port); endmodule
module tb;
  reg spike; reg [4:1] bus; real level; integer count;
  part dut(spike);
  initial begin
    $dumpfile("a.vcd"); $dumpvars(0, tb);
    #1 spike = 1; bus = 5; level = 0.25; count = -3;
    #1.25 spike = 0; bus = 4'b1x10;
    #2 spike = 1'bz; bus = 9; level = -1.5;
    #1 spike = 1;
    #5 $finish;
  end
endmodule
"""


def test_a_dump_from_icarus_verilog(tmp_path):
    pytest.importorskip("vcd")
    (tmp_path / "tb.v").write_text(BENCH)
    run(tmp_path, "iverilog", "-o", "tb", "tb.v")
    run(tmp_path, "vvp", "tb")
    path = tmp_path / "a.vcd"

    def at(channel):
        times, values = points(path, channel=channel)
        return values[np.searchsorted(times, [0, 1e-9, 2.25e-9, 4.25e-9, 5.25e-9], "right") - 1, 0].tolist()

    assert at("spike") == [1, 1, 0, 0, 1] == at("dut.port")
    assert at("tb.bus") == [5, 5, 5, 9, 9] == at("bus[4:1]")
    assert at("bus[2]") == [0, 0, 1, 0, 0]
    assert at("level") == [0, 0.25, 0.25, -1.5, -1.5]
    assert at("count") == [-3] * 5
    waveform = open_waveform(path, ReadOptions(channel="spike"))
    assert waveform.is_logic and "x or z (1 in tb.spike)" in waveform.notes[0]
    assert points(path, channel="spike")[0][-1] == 10.25e-9


@pytest.mark.parametrize("form", ["csv", "csv:time=true", "csv:time=true:dedup=true:label=channel"])
@pytest.mark.parametrize("rate", ["200k", "1m"])
def test_sigrok_tables_agree_with_its_dump(tmp_path, form, rate):
    pytest.importorskip("vcd")
    demo = ("-d", "demo:analog_channels=0", "-c", f"samplerate={rate}", "-C", "D0,D1", "--samples", "60", "-O")
    changes = []
    for name, output in (("a.csv", form), ("a.vcd", "vcd")):
        (tmp_path / name).write_text(run(tmp_path, "sigrok-cli", *demo, output))
        assert looks_like_waveform(tmp_path / name) and open_waveform(tmp_path / name, ReadOptions()).is_logic
        times, values = points(tmp_path / name, channel="d1")
        changes.append(times[1:][np.diff(values[:, 0]) != 0] - times[0])
    assert len(changes[1]) > 5
    np.testing.assert_allclose(*changes, atol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "Time [s],Clock,Spike\n-0.000001000,0,0\n0.000002000,0,1\n0.000002500,1,1\n0.000007000,1,0\n",
        "Time[s], Channel 0, Spike\n-0.000001, 0, 0\n0.000002, 0, 1\n0.0000025, 1, 1\n0.000007, 1, 0\n",
        "Time[s], Channel 0, Time[s], Spike\n-0.000001, 0, -0.000001, 0\n0.0000025, 1, 0.000002, 1\n, , 0.000007, 0\n",
        'Time [s];Spike\n-0,000001000;"0"\n0,000002000;"1"\n0,000007000;"0"\n',
    ],
    ids=["Logic 2", "Logic 1", "Logic 1, a time for each channel", "saved by a spreadsheet"],
)
def test_saleae_tables(tmp_path, text):
    path = tmp_path / "digital.csv"
    path.write_text(text)
    assert looks_like_waveform(path) == "a Saleae logic trace"
    times, values = points(path, channel="spike")
    assert times[1:][np.diff(values[:, 0]) != 0].tolist() == [2e-6, 7e-6]
    recording = open_recording(path, channel="spike", rate=100e6)
    assert (recording.origin, recording.samples) == (-1e-6, 801)
    np.testing.assert_allclose(recording.read()[[100, 300, 550], 0], [0, 0.5, 1], atol=1e-6)


@pytest.mark.parametrize("text", ["0.1\n0.2\n0.4\n", "Time [s],Channel\n0.123456789,0\n0.223456789,1\n0.323456789,1\n"])
def test_lists_of_events_are_no_waveforms(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert looks_like_waveform(tmp_path / "a.csv") is None


def test_saleae_binary_files_are_refused_by_name(tmp_path):
    (tmp_path / "digital_0.bin").write_bytes(b"<SALEAE>" + bytes(60))
    (tmp_path / "a.logicdata").write_bytes(bytes(range(200)))
    with zipfile.ZipFile(tmp_path / "a.sal", "w") as archive:
        archive.writestr("meta.json", "{}")
    for path in tmp_path.iterdir():
        assert "Saleae" in looks_like_waveform(path)
        with pytest.raises(FormatError, match=r"Saleae.*as CSV or VCD"):
            open_recording(path, rate=1e6)


def test_a_scope_table_keeps_its_start_and_its_names(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Time (ms),CH1 (V),ch1 (V),CH2 (V)\n" + "".join(f"{n / 2 - 3},1,2,{n % 3}\n" for n in range(20)))
    assert open_recording(path).names == ["CH1", "ch1", "CH2"]
    for channel in ("CH2", "ch2", "CH2 (V)", "2", 2):
        times, values = points(path, channel=channel)
        np.testing.assert_allclose(times, (np.arange(20) / 2 - 3) / 1e3, atol=1e-15)
        assert values[:4, 0].tolist() == [0, 1, 2, 0]
    with pytest.raises(SettingsError, match="fits several"):
        open_recording(path, channel="Ch1")


def test_a_start_in_the_header_is_the_origin(tmp_path):
    rows = "".join(f"{n},{n % 3}.5,\n" for n in range(20))
    (tmp_path / "a.csv").write_text("X,CH1,Start,Increment,\nSequence,Volt,-3.000000e-03,2.000000e-06\n" + rows)
    assert open_recording(tmp_path / "a.csv", channel="ch1").origin == -3e-3


def test_uneven_times_of_other_files_are_resampled_only_on_request(tmp_path):
    times = uneven_times(3000, 1e-6)
    np.savez(tmp_path / "a.npz", t=times, v=tone(times))
    np.savetxt(tmp_path / "a.csv", np.c_[times, tone(times)], delimiter=",", header="time,v", comments="")
    for path in (tmp_path / "a.npz", tmp_path / "a.csv"):
        np.testing.assert_array_equal(points(path, channel="v")[0], times)
        assert open_recording(path, rate=200e3).samples == 3000
        with pytest.raises(FormatError, match="uneven"):
            open_recording(path)
    recording = open_recording(tmp_path / "a.csv", format="uneven", rate=200e3)
    assert error_db(recording.read()[:, 0], tone(recording.origin + np.arange(recording.samples) / 200e3)) < -105
