"""Firing times and intervals from other systems."""

import numpy as np
import pytest

from temquant.errors import FormatError, SettingsError
from temquant.files import read_event_times, write_event_times

TICKS = np.random.default_rng(4).integers(500, 5000, 100)
TIMES = np.cumsum(TICKS) / 1e6


def save(folder, values, suffix="txt"):
    path = folder / f"events.{suffix}"
    if suffix == "npy":
        np.save(path, values)
    else:
        path.write_text(values if isinstance(values, str) else "".join(f"{v}\n" for v in values.tolist()))
    return path


def intervals(path, **options):
    return np.concatenate(list(read_event_times(path, **options)))


@pytest.mark.parametrize("suffix", ["npy", "csv", "txt"])
def test_round_trip_across_blocks(tmp_path, suffix):
    times = np.cumsum(np.random.default_rng(5).uniform(1e-3, 2e-3, 70000 if suffix == "npy" else 9000))
    path = tmp_path / f"a.{suffix}"
    assert write_event_times(path, np.array_split(times, 3)) == len(times)
    np.testing.assert_array_equal(np.load(path) if suffix == "npy" else np.loadtxt(path), times)
    assert read_event_times(path).first_time == times[0]
    np.testing.assert_array_equal(intervals(path), np.diff(times))


@pytest.mark.parametrize("suffix", ["npy", "txt"])
@pytest.mark.parametrize(("bits", "start"), [(16, 60000), (64, 2**64 - 9000), (None, 2**63 + 1)])
def test_counters_lose_nothing(tmp_path, suffix, bits, start):
    wrap = bits and 2**bits
    counts = np.array([(start + int(n)) % (wrap or 2**64) for n in np.cumsum(TICKS)], np.uint64)
    found = intervals(save(tmp_path, counts, suffix), clock=1e6, wrap=wrap)
    np.testing.assert_array_equal(found, TICKS[1:] / 1e6)


def test_intervals_start_at_zero(tmp_path):
    events = read_event_times(save(tmp_path, TICKS), events="intervals", clock=1e6)
    assert events.first_time == 0
    np.testing.assert_array_equal(np.concatenate(list(events)), TICKS / 1e6)


def test_titles_units_and_channels(tmp_path):
    np.testing.assert_array_equal(intervals(save(tmp_path, "time\n0.5\n0.75\n")), [0.25])
    np.testing.assert_allclose(intervals(save(tmp_path, "n;Time (ms)\n0;0,5\n1;2,5\n")), [2e-3])
    np.testing.assert_array_equal(intervals(save(tmp_path, "0.5,1.5\n1.0,1.75\n2.0,\n"), channel=1), [0.25])
    mixed = save(tmp_path, "time,channel\n0.5,0\n0.6,3\n1.5,0\n1.6,3\n1.75,0\n")
    np.testing.assert_array_equal(intervals(mixed, channel=0), [1, 0.25])
    with pytest.raises(FormatError, match="--channel"):
        intervals(mixed)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (TICKS / 1e6, {}, r"line \d+: .*--events intervals"),
        (TIMES, {"events": "intervals"}, "--events times"),
        (np.cumsum(TICKS), {}, "--clock"),
        (TIMES, {"clock": 1e6}, "line 1: .*drop --clock"),
        (np.cumsum(TICKS) % 65536, {"clock": 1e6}, r"line \d+: .*--wrap"),
        (np.cumsum(TICKS), {"clock": 1e6, "wrap": 65536}, "beyond --wrap 65536"),
        (TICKS, {"clock": 1e6, "wrap": 2**32}, "--events intervals"),
        ("0.1\n0.2\nnan\n", {}, "line 3: nan"),
        ("0.1\n0.2\n0.2\n", {}, "line 3: 0.2 is not after"),
        ("0.1\n0.2\n\n0.3\n", {}, "line 3.*blank"),
        ("0.1\n-0.2\n", {"events": "intervals"}, "line 2: -0.2"),
        ("0.1,0.2\n0.3,0.4\n", {}, "--channel"),
    ],
)
def test_refusals_name_the_row_and_the_option(tmp_path, values, options, message):
    with pytest.raises(FormatError, match=message):
        intervals(save(tmp_path, values), **options)


@pytest.mark.parametrize("options", [{"wrap": 256}, {"clock": 0}, {"events": "x"}, {"clock": 1, "wrap": 2.5}])
def test_bad_settings(tmp_path, options):
    with pytest.raises(SettingsError, match="--"):
        read_event_times(save(tmp_path, TIMES), **options)


def intervals_of(path, **options):
    return np.concatenate(list(read_event_times(path, **options)))


@pytest.mark.parametrize("suffix", ["npy", "txt"])
def test_a_clock_writes_whole_ticks(tmp_path, suffix):
    path = tmp_path / f"ticks.{suffix}"
    assert write_event_times(path, [np.array([1e-6, 2.504e-6]), np.array([4.996e-6])], clock=100e6) == 3
    stored = np.load(path) if suffix == "npy" else np.loadtxt(path, np.int64)
    assert stored.dtype == np.int64 and stored.tolist() == [100, 250, 500]
    with pytest.raises(SettingsError, match="one tick"):
        write_event_times(path, [np.array([1e-6]), np.array([1.001e-6])], clock=100e6)


@pytest.mark.parametrize("padding", ["", "nan", "npy"])
def test_lists_of_different_lengths_stand_side_by_side(tmp_path, padding):
    def save(table):
        if padding == "npy":
            np.save(tmp_path / "e.npy", table)
            return tmp_path / "e.npy"
        rows = [",".join(map(str, row)).replace("nan", padding) for row in table.tolist()]
        (tmp_path / "e.csv").write_text("\n".join(["a,b,c", *rows]))
        return tmp_path / "e.csv"

    table = np.arange(1, 41)[:, None] * np.array([0.5, 0.125, 0.25])
    table[10:, 0] = table[20:, 2] = np.nan
    path = save(table)
    assert read_event_times(path, channel=0).channels == (0, 1, 2)
    for channel, expected in enumerate([[0.5] * 9, [0.125] * 39, [0.25] * 19]):
        assert intervals_of(path, channel=channel).tolist() == expected
    table[4, 2] = np.nan
    with pytest.raises(FormatError, match=r"(line 6|row 5)\b.*hole"):
        intervals_of(save(table), channel=2)


@pytest.mark.parametrize("units", ["", "-\t-\n", "#\tcounts\n"])
def test_a_channel_column_labels_every_event(tmp_path, units):
    path, rows = tmp_path / "e.txt", [f"{3 * (n % 2)}\t{100 * n}\n" for n in range(12)]
    path.write_text("channel\tticks\n" + units + "".join(rows))
    assert read_event_times(path, clock=100, channel=3).channels == (0, 3)
    assert intervals_of(path, clock=100, channel=3).tolist() == [2.0] * 5
    for index, row in ((0, "\t0\n"), (11, "3\t\n")):
        path.write_text("channel\tticks\n" + "".join([*rows[:index], row, *rows[index + 1 :]]))
        with pytest.raises(FormatError, match=f"line {index + 2}, .* is blank"):
            intervals_of(path, clock=100, channel=3)
