import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import sici

from temquant import EncoderSettings, SettingsError, encode, firing_times, nmse_db, reconstruct
from temquant.studies.paper.iterative import reconstruct_iteratively

SETTINGS = EncoderSettings(2000, 50, 1, 1.2, 0.0015)
CENTRES = np.linspace(0.2, 0.3, 11)
WEIGHTS = np.convolve(np.random.default_rng(0).uniform(-0.15, 0.15, 8), [1, 3, 3, 1])
"""The binomial factor cancels the sincs' tails, so that the signal lies within its half second."""
SAMPLES = np.sinc(100 * (np.arange(1000)[:, None] / 2000 - CENTRES)) @ WEIGHTS


def exact_times():
    def integral(t):
        return sici(100 * np.pi * (t - CENTRES))[0] @ WEIGHTS / (100 * np.pi) + 1.2 * t

    return [brentq(lambda t, n=n: integral(t) - integral(0) - n * 0.0015, 0, 1) for n in range(1, 400)]


def test_it_converges_on_analytic_firing_times():
    times = exact_times()
    errors = [nmse_db(SAMPLES, reconstruct_iteratively(times, SETTINGS, 1000, iterations=n)) for n in (1, 3, 30)]
    assert errors[0] > errors[1] > errors[2] and errors[2] < -90


def test_the_codec_agrees_with_it():
    frames = encode(SAMPLES, SETTINGS)
    assert nmse_db(reconstruct_iteratively(firing_times(frames), SETTINGS, 1000), reconstruct(frames)) < -80


@pytest.mark.parametrize("count", [0, 5000])
def test_it_refuses_no_events_and_too_many(count):
    with pytest.raises(SettingsError, match="1 to 4096 events"):
        reconstruct_iteratively(np.arange(count) * 1e-3, SETTINGS, 10)
