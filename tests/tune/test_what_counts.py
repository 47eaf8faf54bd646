"""Which samples count, and for how much, in a measure or a search. Signals are synthetic."""

import numpy as np
import pytest

from support import sincs
from temquant import EncoderSettings
from temquant._batch import Encoding
from temquant._core.measures import ErrorMeter
from temquant._encode import survey
from temquant._tune import Bench
from temquant._tune.design.converter import interval_density
from temquant.files import open_recording
from temquant.studies.baselines.search import BaselineSearch

SIGNAL = sincs(2, rate=1000)


def test_the_power_of_a_drifting_signal_in_unequal_blocks():
    ramp, meter = np.arange(1000.0), ErrorMeter()
    for block in np.split(ramp, [10, 700]):
        meter.add(block, block)
    assert meter.power == pytest.approx(ramp.var())


def test_a_batch_takes_i_and_q_as_one_channel(tmp_path):
    np.save(tmp_path / "in.npy", SIGNAL + 0.01j * SIGNAL[::-1])
    job = Encoding({}, {"bandwidth": 55}, {"bits": 6})
    row = job.run(open_recording(tmp_path / "in.npy", rate=1000), tmp_path / "a.tem", [])
    assert row["worst_channel_db"] == row["nmse_db"] < -25


def test_a_codebook_is_trained_on_each_piece_by_its_weight():
    """Two levels fire at 6 and at 10 ms. The first fires 5/3 as often, and stands for a tenth of the time."""
    levels, weights = np.full((4000, 2), [0.5, -0.5]), np.array([0.1, 0.9])
    fired = Bench(lambda: [levels], len(levels), 1.0, weights).fire(EncoderSettings(1000, 25, 1.0, 2.0, 0.015))
    density = interval_density(list(fired), weights)
    assert density.mass[density.edges[1:] < 0.008].sum() == pytest.approx(0.5 / (0.5 + 2.7), abs=0.02)


def test_pcm_keeps_a_given_bandwidth_though_a_wider_one_would_do_better():
    samples = SIGNAL[:, None]
    search = BaselineSearch(samples, survey([samples], len(samples)), EncoderSettings(1000, 40), True, -25)
    assert search.cheapest("PCM").bandwidth == 40
