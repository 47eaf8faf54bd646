"""Several of the simulator's machines on one signal."""

from functools import cache

import numpy as np
import pytest

from simulator import Sines, error_db, fire
from temquant import SettingsError, TemquantWarning, reconstruct_joint
from temquant.cli import main

pytestmark = pytest.mark.filterwarnings("error::temquant.TemquantWarning")
SIGNAL = Sines.random(2, seconds=30)
PAIR = [0.0334, 0.0222]


@cache
def times(threshold, level=0.0, seconds=3, **more):
    return fire(SIGNAL, seconds, 2.0, threshold, level=level, **more)


@pytest.mark.parametrize(
    "thresholds", [PAIR, [0.05, 0.04, 0.0336], [0.066, 0.057, 0.05, 0.0445], [0.06, 0.073, 0.081, 0.094, 0.067, 0.11]]
)
@pytest.mark.parametrize(("accuracy", "limit"), [("fast", -48), ("balanced", -98), ("best", -98)])
def test_machines_below_the_nyquist_rate_decode_together(thresholds, accuracy, limit):
    lists = [times(threshold, n / len(thresholds)) for n, threshold in enumerate(thresholds)]
    assert max(map(len, lists)) < 300
    rebuilt = reconstruct_joint(lists, 1000, 50, bias=2, threshold=thresholds, accuracy=accuracy, samples=3000)
    assert len(rebuilt) == 3000 and error_db(SIGNAL, rebuilt, 1000) < limit


def test_machines_of_every_kind_with_an_offset():
    lists = [times(0.03, leak=0.06), times(0.028, reset_time=1e-3), times(0.02, machine="asdm")]
    machines = {"leak": [0.06, None, None], "reset_time": [0, 1e-3, 0], "machine": ["if", "if", "asdm"]}
    rebuilt = reconstruct_joint(lists, 441, 50, bias=2, threshold=[0.03, 0.028, 0.02], offset=5, **machines)
    assert error_db(SIGNAL, rebuilt - 5, 441) < -98


def test_a_signal_a_little_beyond_the_band_keeps_its_transition_band():
    signal = Sines([11, 37, 53], [0.4, 0.4, 0.02], [0, 1, 2])
    lists = [fire(signal, 3, 2.0, threshold) for threshold in (0.025, 0.021)]
    inside = Sines([11, 37], [0.4, 0.4], [0, 1])
    assert error_db(inside, reconstruct_joint(lists, 1000, 50, bias=2, threshold=[0.025, 0.021]), 1000) < -28


def test_jitter_and_faults():
    generator = np.random.default_rng(0)
    lists = [own + 1e-5 * generator.standard_normal(len(own)) for own in (times(0.025), times(0.021, 0.5))]
    sound = error_db(SIGNAL, reconstruct_joint(lists, 1000, 50, bias=2, threshold=[0.025, 0.021], jitter=1e-5), 1000)
    lists = [np.delete(lists[0], 100), np.insert(lists[1], 200, lists[1][199:201].mean())]
    with pytest.warns(TemquantWarning) as caught:
        rebuilt = reconstruct_joint(lists, 1000, 50, bias=2, threshold=[0.025, 0.021], jitter=1e-5)
    assert [(str(w.message)[:10], str(w.message)[-9:]) for w in caught] == [
        ("put back 1", "machine 0"),
        ("took out 1", "machine 1"),
    ]
    assert sound < -37 and error_db(SIGNAL, rebuilt, 1000) < sound + 1.5


def test_a_long_stream_has_no_seams_and_a_machine_may_join_late():
    lists = [times(0.028, seconds=30), times(0.023, 0.5, seconds=30), times(0.09, seconds=30)[500:]]
    rebuilt = reconstruct_joint(lists, 200, 50, bias=2, threshold=[0.028, 0.023, 0.09])
    assert np.abs(rebuilt - SIGNAL(np.arange(len(rebuilt)) / 200))[100:-100].max() < 2e-5


def test_a_long_silence_of_all_machines_is_named_and_harms_nothing_else():
    lists = [own[(own < 3) | (own > 25)] for own in (times(0.028, seconds=30), times(0.023, 0.5, seconds=30))]
    with pytest.warns(TemquantWarning) as caught:
        rebuilt = reconstruct_joint(lists, 200, 50, bias=2, threshold=[0.028, 0.023])
    assert [str(warning.message)[:12] for warning in caught] == ["a gap of 22."] * 2 + ["the fit is w"]
    errors = np.abs(rebuilt - SIGNAL(np.arange(len(rebuilt)) / 200))
    assert max(errors[100:500].max(), errors[5100:-100].max()) < 1e-4 and np.abs(rebuilt[1000:4600]).max() < 0.05


def test_machines_that_fire_in_step_are_a_weak_fit():
    with pytest.warns(TemquantWarning, match="fire in step"):
        reconstruct_joint([times(0.03), times(0.03)], 1000, 50, bias=2, threshold=0.03)


def test_a_length_beyond_the_events_is_zeros_and_a_warning():
    with pytest.warns(TemquantWarning, match="unknown from there on"):
        rebuilt = reconstruct_joint(
            [times(PAIR[0]), times(PAIR[1], 0.5)], 1000, 50, bias=2, threshold=PAIR, samples=4000
        )
    assert len(rebuilt) == 4000 and not rebuilt[3200:].any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": 0.05}, "together fire every 12.5 ms.*less than 40 Hz"),
        ({"threshold": [0.03] * 3}, "3 values for 2 lists"),
        ({"threshold": PAIR, "peak": [1.0, 1.2]}, "share one peak"),
        ({"threshold": PAIR, "treshold": 1}, "no setting 'treshold'"),
        ({}, "give threshold"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(SettingsError, match=message):
        reconstruct_joint([times(PAIR[0]), times(PAIR[1], 0.5)], 1000, 50, bias=2, **keywords)


@pytest.mark.parametrize("clocks", [[1e6, 2e6], [None, 1e6]])
def test_each_machine_may_have_a_clock_of_its_own(clocks):
    lists = [times(0.025), times(0.021, 0.5)]
    lists = [np.round(own * clock) / clock if clock else own for own, clock in zip(lists, clocks, strict=True)]
    rebuilt = reconstruct_joint(lists, 1000, 50, bias=2, threshold=[0.025, 0.021], clock=clocks)
    assert error_db(SIGNAL, rebuilt, 1000) < -68


def test_a_clock_need_only_suit_each_machine_alone():
    """Together they fire 350 times a second."""
    signal, thresholds = Sines([3], [0.5], [0]), [0.02, 0.022, 0.024, 0.026]
    lists = [np.round(fire(signal, 3, 2.0, threshold) * 250) / 250 for threshold in thresholds]
    rebuilt = reconstruct_joint(lists, 1000, 8, bias=2, threshold=thresholds, clock=250)
    assert error_db(signal, rebuilt, 1000) < -23


def test_each_list_of_ticks_is_read_with_its_own_clock(tmp_path):
    ticks = [np.round(times(0.025) * 1e6), np.round(times(0.021, 0.5) * 2e6)]
    path, output = tmp_path / "ticks.csv", tmp_path / "out.npy"
    path.write_text("channel,time\n" + "".join(f"{n},{tick:.0f}\n" for n, own in enumerate(ticks) for tick in own))
    options = "--joint --rate 1000 --bandwidth 50 --bias 2 --threshold 0.025,0.021 --clock 1MHz,2MHz"
    assert main(["decode", str(path), str(output), *options.split()]) == 0
    assert error_db(SIGNAL, np.load(output), 1000) < -68
