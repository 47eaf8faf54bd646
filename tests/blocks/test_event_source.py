"""The event source on the simulator's circuits."""

import logging
from pathlib import Path

import numpy as np
import pytest
from graphs import data, run

from gnuradio import temquant
from simulator import MACHINES, Sines, error_db, fire
from temquant import SettingsError

SIGNAL = Sines.random(3)


@pytest.mark.parametrize("name", ["leak and reset", "asdm"])
def test_a_missed_event_is_repaired_and_logged(tmp_path, caplog, name):
    times = fire(SIGNAL, 3, **MACHINES[name])
    np.save(tmp_path / "times.npy", np.delete(times, 300))
    events = temquant.event_source(tmp_path / "times.npy", 50, samp_rate=1000, **MACHINES[name])
    with caplog.at_level(logging.INFO, "temquant"):
        rebuilt = data(run(events, temquant.reconstructor(intervals=True)))
    assert error_db(SIGNAL, rebuilt, 1000) < -95
    assert (events.missed, events.spurious) == (1, 0) and events.residual_db < -95
    assert f"put back 1 missed event at {times[300]:.6f} s" in caplog.text and "the residual is" in caplog.text


def test_a_circuit_file_stands_for_the_settings(tmp_path):
    np.save(path := tmp_path / "times.npy", fire(SIGNAL, 3, **MACHINES["leak and reset"]))
    events = temquant.event_source(
        path, samp_rate=1000, circuit=Path(__file__).parents[1] / "golden" / "circuit-v1.json"
    )
    assert error_db(SIGNAL, data(run(events, temquant.reconstructor(intervals=True))), 1000) < -55
    assert events.notes == [] and "calibrate" in temquant.event_source(path, 50, 2, 0.0075).notes[0]
    with pytest.raises(SettingsError, match="give bias and threshold"):
        temquant.event_source(path, 50)


def test_the_edges_of_a_waveform_are_events(tmp_path):
    times, t = fire(SIGNAL, 3, **MACHINES["asdm"])[1:], np.arange(60_000) / 20e3
    corners = (times[:, None] + [-1e-4, 1e-4]).ravel()
    np.save(path := tmp_path / "out.npy", np.interp(t, corners, np.resize([0, 5, 5, 0], len(corners))))
    events = temquant.event_source(
        path, 50, samp_rate=1000, edges="both", level=2.5, reading={"rate": 20e3}, **MACHINES["asdm"]
    )
    assert error_db(SIGNAL, data(run(events, temquant.reconstructor(intervals=True))), 1000) < -90
