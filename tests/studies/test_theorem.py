import numpy as np
import pytest
from scipy import stats

from temquant import Density, EncoderSettings, encode, firing_times
from temquant.studies.paper.theorem import ks_distance, observe, with_law
from temquant.studies.signals import sincs

PAPER = EncoderSettings(8000, 50, 1, 1.2, 0.0015)


def test_the_uniform_law_gives_the_closed_forms():
    intervals = np.linspace(0.7e-3, 7.4e-3, 50)
    printed = 0.5 * 0.0015 / intervals**2
    for event_weighted, expected in ((False, printed), (True, printed * 0.0015 / intervals / 1.2)):
        density = Density.from_law("uniform", event_weighted=event_weighted).intervals(PAPER)
        assert density.pdf(intervals) == pytest.approx(expected, rel=0.02)


def test_a_signal_follows_the_law_that_it_is_given():
    samples = with_law(Density.from_law("gaussian", 0.3), 1000, PAPER.with_samp_rate(200), 0)
    assert stats.kstest(samples, stats.truncnorm(-1 / 0.3, 1 / 0.3, scale=0.3).cdf).statistic < 0.015


def test_the_event_weighted_density_fits_100_realizations_and_the_printed_one_does_not():
    signals = [sincs(0.9, seed=seed) for seed in range(100)]
    law, observed = observe(signals, PAPER)
    intervals = np.concatenate([np.diff(firing_times(encode(x, PAPER)), prepend=0) for x in signals])
    weighted, printed = law.intervals(PAPER), Density(law.amplitudes, False).intervals(PAPER)
    distances = [stats.kstest(intervals, form.cdf).statistic for form in (weighted, printed)]
    assert distances[0] < 0.01 and distances[1] > 0.1
    assert [ks_distance(form, observed) for form in (weighted, printed)] == pytest.approx(distances, abs=5e-4)
