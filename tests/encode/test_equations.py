"""What follows from a machine's equation, against the plain simulator and against statistics."""

import numpy as np
import pytest

from simulator import MACHINES, Sines, error_db, fire
from temquant import EncoderSettings, TemquantWarning, encode, firing_times, frames_from_times, reconstruct
from temquant._core.frame import TICKS

SILENCE = Sines([1], [0], [0])
each_machine = pytest.mark.parametrize("name", MACHINES)


@each_machine
@pytest.mark.parametrize("kappa", [1, 1.25])
def test_the_unit_of_codewords_is_the_interval_of_silence(name, kappa):
    """Stored files count in it."""
    settings = EncoderSettings(1000, 50, kappa=kappa, **MACHINES[name])
    times = fire(SILENCE, 0.05, **MACHINES[name] | {"threshold": kappa * MACHINES[name]["threshold"]})
    assert settings.mean_interval == pytest.approx(times[-1] - times[-2], rel=1e-7)


@each_machine
def test_the_threshold_for_an_interval_fires_at_that_interval(name):
    machine = EncoderSettings(1000, 50, kappa=1.25, **MACHINES[name]).equations
    threshold = machine.threshold_for(0.004, machine.bias)
    times = fire(SILENCE, 0.05, **MACHINES[name] | {"threshold": 1.25 * threshold})
    assert times[-1] - times[-2] == pytest.approx(0.004, rel=1e-9)
    assert machine.threshold_of(machine.charge) == pytest.approx(MACHINES[name]["threshold"])


@pytest.mark.parametrize("noise", [{"clock": 1e5}, {"jitter": 3e-6}, {"clock": 1e5, "jitter": 3e-6}])
def test_the_stated_error_of_time_stamps_is_the_measured_one(noise):
    samples, settings = Sines.random()(np.arange(8000) / 1000), EncoderSettings(1000, 50, 1.5, **noise)
    exact, stamped = (firing_times(encode(samples, one)) for one in (EncoderSettings(1000, 50, 1.5), settings))
    assert np.std(stamped - exact) == pytest.approx(settings.equations.time_noise, rel=0.05)


@pytest.mark.parametrize("noise", [{"jitter": 3e-6}, {"threshold_noise": 0.01}])
def test_each_channel_has_noise_of_its_own(noise):
    frames = encode(np.zeros((4000, 2)), EncoderSettings(1000, 50, **noise))
    first, second = (np.concatenate([f.values for f in frames if f.channel == n])[:1000] for n in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.12


@pytest.mark.parametrize("gaps", [[300], [301], [200, 451]])
@pytest.mark.parametrize("frame_length", [33, 4096])
def test_an_asdm_keeps_its_sign_over_gaps_of_an_even_number_of_events(gaps, frame_length):
    signal, settings = Sines.random(), EncoderSettings(1000, 50, **MACHINES["asdm"])
    times = fire(signal, 3, **MACHINES["asdm"])
    kept = np.delete(np.arange(len(times)), np.add.outer(gaps, np.arange(20)).ravel())
    with pytest.warns(TemquantWarning, match="gaps"):
        frames = frames_from_times(times[kept], settings, frame_length=frame_length)
    firsts = [np.abs(times - frame.anchor / TICKS / 1000).argmin() for frame in frames]
    assert [frame.polarity for frame in frames] == [(1 + first) % 2 for first in firsts]
    assert error_db(signal, reconstruct(frames)[2000:], 1000, start=2) < -60
