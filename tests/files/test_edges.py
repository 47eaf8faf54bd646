"""Edges of synthetic waveforms, against the times at which they were drawn."""

import numpy as np
import pytest

from temquant.errors import FormatError, SettingsError
from temquant.files import read_event_times
from temquant.files.edges import Comparator, find_states

RATE = 1e6
T = np.arange(100_000) / RATE
RISES = 2e-3 + np.cumsum(np.random.default_rng(1).uniform(7e-4, 1.1e-3, 100))


def pulses(width=3e-4, ramp=2e-5, t=T):
    """From 0 to 1, through 0.5 at RISES and `width` later."""
    corners = RISES[:, None] + [-ramp / 2, ramp / 2, width - ramp / 2, width + ramp / 2]
    return np.interp(t, corners.ravel(), np.tile([0, 1, 1, 0], len(RISES)))


def ringing(size):
    since = T - RISES[np.maximum(np.searchsorted(RISES + 1e-5, T) - 1, 0)] - 1e-5
    return size * np.exp(-abs(since) / 3e-5) * np.sin(2 * np.pi * since / 2e-5) * (since > 0)


def noise(size):
    return np.random.default_rng(2).normal(0, size, len(T))


def times_of(path, **options):
    events = read_event_times(path, **options)
    return events.first_time + np.r_[0, np.cumsum(np.concatenate(list(events)))]


@pytest.fixture
def wave(tmp_path):
    def save(values):
        np.save(tmp_path / "wave.npy", values)
        return tmp_path / "wave.npy"

    return save


def test_each_kind_of_edge_is_interpolated(wave):
    path, falls = wave(3.3 * pulses() - 1), RISES + 3e-4
    for edges, expected in (("rising", RISES), ("falling", falls), ("both", np.sort(np.r_[RISES, falls]))):
        np.testing.assert_allclose(times_of(path, edges=edges, rate=RATE), expected, rtol=0, atol=1e-12)
    early = times_of(path, edges="rising", level=3.3 * 0.2 - 1, rate=RATE)
    np.testing.assert_allclose(early, RISES - 0.3 * 2e-5, rtol=0, atol=1e-12)
    assert read_event_times(path, edges="both", rate=RATE).notes == []


def test_noise_on_a_slow_edge_is_one_event_and_no_bias(wave):
    values = pulses(ramp=2e-4) + noise(0.05)
    assert np.count_nonzero(np.diff(values > 0.5)) > 8 * 2 * len(RISES)
    errors = times_of(wave(values), edges="rising", level=0.5, rate=RATE) - RISES
    assert abs(errors.mean()) < 0.7e-6 and errors.std() < 3e-6
    firsts = [T[(rise - 1e-4 < T) & (values > 0.5)][0] for rise in RISES]
    assert np.mean(firsts - RISES) < -8e-6


def test_coarse_codes_on_the_level_give_no_bias(wave):
    errors = times_of(wave(np.rint(8 * pulses(ramp=2e-4))), edges="rising", rate=RATE) - RISES
    assert abs(errors).max() < 0.51e-6  # the code of the level lasts 25 us


def test_ringing_through_the_level_is_one_event(wave):
    events = read_event_times(wave(pulses() + ringing(0.95)), edges="rising", rate=RATE)
    assert sum(map(len, events)) == len(RISES) - 1 and "turns back 100 times" in events.notes[0]


@pytest.mark.parametrize(
    "values",
    [
        pulses(width=4e-6, ramp=1e-6) + noise(0.02),
        pulses() + ringing(0.7),
        pulses() + 30 * np.exp(-T / 1e-4),
        pulses() + 3 * np.exp(-T / 1e-4) * np.cos(T / 2e-5),
        np.where(np.arange(len(T)) == 500, 2000, pulses()),
        np.where(T < 0.07, 0.5, pulses()),
    ],
    ids=["narrow and noisy", "overshoot", "start-up", "ringing start-up", "glitch", "late start"],
)
def test_the_states_are_found(values):
    states = find_states(lambda: [(T, values)], values.min(), values.max())
    assert abs(states.low) < 0.01 and abs(states.high - 1) < 0.02


def test_uneven_steps_and_any_chunking_give_the_same():
    t = np.sort(np.random.default_rng(3).uniform(0, 0.01, 4000))
    values = pulses(ramp=1e-4, t=t) + noise(0.04)[: len(t)]

    def found(cuts):
        trace = list(zip(np.split(t, cuts), np.split(values, cuts), strict=True))
        blocks = Comparator(0.25, 0.5, 0.75, held=False).edges(trace)
        return np.concatenate([times[rises] for times, rises in blocks]).tolist()

    np.testing.assert_allclose(found([]), RISES[RISES < 0.01], rtol=0, atol=8e-6)
    assert found([]) == found(np.arange(len(t))) == found([0, 0, 1, 7, 7, 1200, 1201, 3000])
    whole, cut = ([(t[n : n + size], values[n : n + size]) for n in range(0, len(t), size)] for size in (len(t), 77))
    assert find_states(lambda: whole, -1, 2) == find_states(lambda: cut, -1, 2)


def test_the_only_wire_that_toggles_is_picked(wave):
    path = wave(np.c_[np.ones(len(T)), pulses(), np.zeros(len(T))])
    np.testing.assert_allclose(times_of(path, edges="rising", rate=RATE), RISES, rtol=0, atol=1e-12)
    path = wave(np.c_[pulses(), np.ones(len(T)), np.sin(300 * T)])
    with pytest.raises(FormatError, match=r"several channels have edges: 0, 2; .*--channel"):
        read_event_times(path, edges="rising", rate=RATE)
    events = read_event_times(path, edges="rising", rate=RATE, channel=2)
    assert events.channels == (0, 2) and "does not rest in two states" in events.notes[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (pulses(), {"level": 1.5}, "from 0 to 1, and never crosses --level 1.5"),
        (pulses(), {"level": np.nan}, "not a finite number"),
        (pulses(), {"edges": "up"}, "rising, falling, both"),
        (pulses(), {"events": "intervals"}, "--events describes a list"),
        (pulses(), {"edges": None, "level": 0.5}, "give --edges"),
        (pulses(), {"edges": None}, "--edges"),
        (np.ones(99), {}, "nothing changes"),
        (1.0 * (T < 0.05), {}, "no rising edge"),
        (np.where(T == 0.05, np.nan, pulses()), {}, "not a finite number at 0.05 s"),
    ],
)
def test_refusals(wave, values, options, message):
    with pytest.raises((FormatError, SettingsError), match=message):
        read_event_times(wave(values), **{"edges": "rising", "rate": RATE} | options)


@pytest.mark.parametrize("separator", [" ", ",", ", ", "\t", ";"])
def test_events_in_one_row_are_a_list(tmp_path, separator):
    (path := tmp_path / "row.txt").write_text(separator.join(map(repr, RISES.tolist())) + "\n")
    np.testing.assert_allclose(times_of(path), RISES, rtol=1e-14)
    assert read_event_times(path).channels == (0,)


def test_an_empty_time_column_is_named(tmp_path):
    (path := tmp_path / "empty.csv").write_text("time,channel\n" + ",1\n" * 9)
    with pytest.raises(FormatError, match=r"column 1 \('time'\) is empty") as refusal:
        read_event_times(path)
    assert "--clock" not in str(refusal.value)


@pytest.mark.parametrize("suffix", ["npy", "csv"])
@pytest.mark.parametrize("kind", ["scope", "simulator", "wires"])
def test_a_time_axis_is_no_list_of_events(tmp_path, kind, suffix):
    t = {"scope": T[:400], "simulator": np.cumsum(10 ** np.resize([-9.0, -8, -7, -6], 400)), "wires": RISES}[kind]
    rows = np.arange(len(t))
    table = np.c_[t, rows // 2 % 2, (rows + 1) // 2 % 2] if kind == "wires" else np.c_[t, np.sin(rows / 9)]
    path = tmp_path / f"trace.{suffix}"
    np.save(path, table) if suffix == "npy" else np.savetxt(path, table, delimiter=",")
    for channel in (None, 0):
        with pytest.raises(FormatError, match="not a list of events; give --edges"):
            read_event_times(path, channel=channel)
    np.testing.assert_allclose(times_of(path, channel=0, time_column="none"), t)


def test_a_list_may_say_more_about_each_event(tmp_path):
    rows, path = np.arange(len(RISES)), tmp_path / "list.csv"
    np.savetxt(path, np.c_[rows, RISES, rows % 2, np.sin(rows)], "%.17g", ",", header="n,time,polarity,amplitude")
    np.testing.assert_allclose(times_of(path), RISES)
    np.testing.assert_allclose(times_of(path, channel="time", time_unit="ms"), RISES / 1000)


def test_a_logic_trace_is_not_interpolated_and_its_wires_are_not_merged(tmp_path):
    wires = "".join(
        f"$var wire 1 {code} {name} $end\n" for code, name in zip("abc", ("en", "spike", "clk"), strict=True)
    )
    changes = "#0\n1a\nxb\n0c\n#2\n0b\n#5\n1b\n#6\n0b\n1c\n#7\nzb\n#8\n0b\n#19\n1b\n"
    (path := tmp_path / "run.vcd").write_text(f"$timescale 1us $end\n{wires}$enddefinitions $end\n{changes}")
    np.testing.assert_allclose(times_of(path, edges="rising", channel="spike"), [5e-6, 19e-6], rtol=1e-14)
    with pytest.raises(FormatError, match=r"1 \(spike\), 2 \(clk\); pick one with --channel"):
        read_event_times(path, edges="rising")
    with pytest.raises(FormatError, match="not a list of events; give --edges"):
        read_event_times(path)
