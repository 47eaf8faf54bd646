"""Missed and spurious events, and residuals, in the simulator's events."""

import re
import tracemalloc
import warnings
from functools import cache
from itertools import product

import numpy as np
import pytest

import temquant
from simulator import MACHINES, Sines, error_db, fire
from support import Tones, sincs
from temquant import (
    EncoderSettings,
    TemquantWarning,
    encode,
    firing_times,
    frames_from_times,
    reconstruct,
    repair_times,
)
from temquant._decode import CheckedEvents, Ensemble
from temquant._decode.faults.train import Train

SIGNAL = Sines.random(1)
ALL = MACHINES | {"sparse": {"bias": 1.2, "threshold": 0.008}, "dense": {"bias": 1.2, "threshold": 0.0015}}
each_machine = pytest.mark.parametrize("name", MACHINES)


@cache
def exact(name):
    return fire(SIGNAL, 3, **ALL[name])


def jittered(name, jitter=3.75e-6):
    return exact(name) + jitter * np.random.default_rng(0).standard_normal(len(exact(name)))


def settings(name, **more):
    return EncoderSettings(1000, 50, 1.05, **ALL[name] | more)


def check(times, name, **more):
    """The repaired times, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return repair_times(times, settings(name, **more)), [str(warning.message) for warning in caught]


def with_spurious(times, *places):
    return np.sort(np.r_[times, np.interp(places, np.arange(len(times)), times)])


FAULTS = {
    "one missed": lambda t: np.delete(t, 300),
    "five missed in a row": lambda t: np.delete(t, range(200, 205)),
    "two missed around one": lambda t: np.delete(t, [300, 302]),
    "a miss that looks legal": lambda t: np.delete(t, np.argmin(t[2:] - t[:-2]) + 1),
    "one spurious": lambda t: with_spurious(t, 300.4),
    "a double trigger": lambda t: with_spurious(t, 300.02),
    "a spurious pair": lambda t: with_spurious(t, 300.3, 300.6),
    "both kinds": lambda t: with_spurious(np.delete(t, [100, 400]), 110.4, 250.9),
}


def decoded_db(times, name):
    return error_db(SIGNAL, reconstruct(frames_from_times(times, settings(name, jitter=3.75e-6))), 1000)


@cache
def sound_db(name):
    return decoded_db(jittered(name), name)


@pytest.mark.parametrize("fault", FAULTS)
@each_machine
def test_faults_are_repaired_without_a_stated_jitter(name, fault):
    repaired, _ = check(FAULTS[fault](jittered(name)), name)
    np.testing.assert_allclose(repaired, exact(name), rtol=0, atol=1e-4)
    assert sound_db(name) < -43 and decoded_db(repaired, name) < sound_db(name) + (7 if "five" in fault else 1)


@pytest.mark.parametrize("name", ALL)
def test_exact_events_are_put_back_exactly_and_named(name):
    times = exact(name)
    repaired, notes = check(with_spurious(np.delete(times, 150), 299.5), name)
    assert error_db(SIGNAL, reconstruct(frames_from_times(repaired, settings(name))), 1000) < -95
    assert [note.split(" at ")[0] for note in notes] == ["put back 1 missed event", "took out 1 spurious event"]
    assert [float(note.split()[-2]) for note in notes] == pytest.approx([times[150], times[300:302].mean()], abs=2e-6)


@pytest.mark.parametrize("name", ["ideal", "reset", "dense"])
def test_two_percent_of_the_events_may_be_missing(name):
    times = jittered(name)
    lost = np.random.default_rng(2).choice(np.arange(20, len(times) - 20), len(times) // 50, replace=False)
    np.testing.assert_allclose(check(np.delete(times, lost), name)[0], times, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["ideal", "leak", "asdm", "dense"])
def test_every_other_event_missed_is_not_taken_for_a_dip(name):
    np.testing.assert_allclose(
        check(np.delete(jittered(name), [300, 302, 304]), name)[0], exact(name), rtol=0, atol=1e-4
    )


def test_an_early_reset_is_named_and_left():
    factors = iter([1] * 300 + [0.5] + [1] * 600)
    times = fire(SIGNAL, 3, **ALL["ideal"], thresholds=factors)
    repaired, notes = check(times, "ideal")
    np.testing.assert_allclose(repaired, times, rtol=0, atol=1e-12)
    assert f"to {times[300]:.6f} s is 0.5 thresholds too short" in notes[0]


SOUND = {
    "noise": sincs(4, 1000),
    "bursts": sincs(4, 1000) * (np.sin(np.arange(4000) / 200) > 0.8),
    "square": 0.8 * np.sign(np.sin(np.arange(4000) / 120)),
    "silence": np.zeros(4000),
}


@pytest.mark.parametrize("signal", SOUND)
@pytest.mark.parametrize("name", [*MACHINES, "dense"])
def test_sound_events_are_left_alone(name, signal):
    for noise in ({}, {"jitter": 3e-5}, {"threshold_noise": 0.05}, {"clock": 2e4}):
        frames = encode(SOUND[signal], settings(name, **noise))
        repaired, notes = check(times := firing_times(frames), name, **noise)
        assert notes == [], noise
        np.testing.assert_allclose(repaired, times, rtol=0, atol=1e-12)
    times = firing_times(temquant.quantize(frames, temquant.QuantizerSettings(5)))
    np.testing.assert_allclose(check(times, name)[0], times, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("bias", "hertz", "quantizer"),
    [
        (1.2, 19, {"quantizer": "none"}),
        (1.2, 6, {"bits": 2, "quantizer": "uniform"}),
        (2.0, 7, {"bits": 2, "timing": "open-loop"}),
        (2.0, 3.1, {"bits": 4, "quantizer": "uniform", "timing": "open-loop"}),
    ],
)
def test_steps_and_coarse_levels_are_no_faults(bias, hertz, quantizer):
    machine = EncoderSettings(2000, 50, bias=bias, no_filter=True)
    frames = encode(0.8 * np.sign(np.sin(2 * np.pi * hertz * np.arange(2000) / 2000)), machine)
    times = firing_times(temquant.quantize(frames, temquant.QuantizerSettings(**quantizer)))
    with pytest.warns(TemquantWarning):  # of the residual
        np.testing.assert_allclose(repair_times(times, machine), times, rtol=0, atol=1e-12)


def test_an_asdm_s_equal_intervals_hide_no_fault():
    times = exact("asdm")
    lost = np.flatnonzero(np.abs(np.diff(np.log(np.diff(times)))) < 0.02)[4:-4:2] - 1
    np.testing.assert_allclose(check(np.delete(jittered("asdm"), lost), "asdm")[0], times, rtol=0, atol=1e-4)


@pytest.mark.parametrize("bits", [None, 4])
def test_faults_in_a_silence_are_still_repaired(bits):
    frames = encode(SOUND["bursts"], settings("ideal"))
    times = firing_times(temquant.quantize(frames, temquant.QuantizerSettings(bits)) if bits else frames)
    repaired, _ = check(with_spurious(np.delete(times, [150, 180, 210, 240, 270]), 500.4), "ideal")
    np.testing.assert_allclose(repaired, times, rtol=0, atol=3e-4)


@each_machine
def test_the_residual_measures_the_jitter(name):
    [note] = check(jittered(name, 2e-5), name, jitter=1e-5)[1]
    assert "more than the stated timing explains" in note
    assert float(note.split("jitter of ")[1].split(" us")[0]) == pytest.approx(20, abs=2)
    assert check(jittered(name, 2e-5), name, jitter=2e-5)[1] == []


def test_an_uncalibrated_circuit_shows_through_its_jitter():
    [note] = check(jittered("leak and reset"), "ideal", jitter=3.75e-6)[1]
    assert "follows the signal" in note


@pytest.mark.parametrize(
    ("fired", "read", "hint"),
    [("asdm", "ideal", "machine asdm, with half the threshold"), ("ideal", "asdm", "machine if")],
)
def test_the_wrong_kind_of_machine_is_named(fired, read, hint):
    repaired, notes = check(jittered(fired), read)
    assert len(repaired) == len(exact(fired)) and f"they do fit {hint}" in notes[-1]


@pytest.mark.parametrize("count", [2, 3, 9])
@each_machine
def test_a_few_events_are_left_as_they_are(name, count):
    repaired, notes = check(exact(name)[:count], name)
    np.testing.assert_allclose(repaired, exact(name)[:count], rtol=0, atol=1e-12)
    assert [note for note in notes if "upside down" not in note] == []


def test_an_asdm_list_that_lacks_its_first_event_is_doubted():
    assert "upside down" in check(exact("asdm")[1:], "asdm")[1][0]


def test_long_lists_are_repaired_across_spans_in_bounded_memory():
    """A list that repeats every second, with a miss every 997 events."""
    period = fire(Sines([7, 31, 45], [0.3] * 3, [1, 2, 3]), 1.001, 2.0, 0.008)[:250]
    intervals, peaks = np.tile(np.diff(period, prepend=0), 4), []
    intervals = np.r_[intervals[:500], intervals[500:502].sum(), intervals[502:]]
    ensemble = Ensemble.of(settings("ideal", threshold=0.008))
    for blocks in (8, 20):
        tracemalloc.start()
        events = CheckedEvents([(0.0, (intervals for _ in range(blocks)))], ensemble)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (events.findings.missed, events.findings.spurious, events.findings.excess) == (blocks, 0, 0)
        times = np.concatenate([pieces[0][0] for pieces in events])
        np.testing.assert_allclose(np.diff(times), np.tile(np.diff(period, prepend=0), 4 * blocks), rtol=0, atol=1e-7)
    assert peaks[1] < peaks[0] + 8e5


@pytest.mark.parametrize("name", ALL)
def test_frames_give_the_times_back_and_decode(name):
    frames = frames_from_times(exact(name), settings(name), frame_length=101)
    np.testing.assert_allclose(firing_times(frames), exact(name), rtol=0, atol=2e-9)
    assert error_db(SIGNAL, reconstruct(frames), 1000) < -100
    assert len(reconstruct(frames_from_times(exact(name), settings(name), samples=3000))) == 3000


def test_frames_of_late_times_with_gaps():
    times = Tones().firing_times(3) + 100
    times = times[(times < 101) | (times > 101.5) | (np.arange(len(times)) == 1000)]
    with pytest.warns(TemquantWarning) as caught:
        frames = frames_from_times(times, settings("dense"))
        np.testing.assert_allclose(firing_times(frames), times, rtol=0, atol=2e-9)
        rebuilt = reconstruct(frames)
    assert "2 intervals are longer" in str(caught[0].message) and f"sample {frames[0].start}" in str(caught[1].message)
    np.testing.assert_allclose(
        rebuilt[100:900], Tones()((frames[0].start + np.arange(100, 900)) / 1000 - 100), atol=1e-4
    )


def test_the_other_polarity_turns_an_asdm_over():
    frames = frames_from_times(exact("asdm")[1:], settings("asdm"), polarity=0)
    assert error_db(SIGNAL, reconstruct(frames), 1000) < -100


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0.1], "two or more"),
        ([0.1, 0.1], "time 1 is 0.1"),
        ([0, np.nan], "finite"),
        ([-1, 0], "from sample 0"),
        ([1, 2], "in seconds"),
    ],
)
def test_bad_times_are_refused(times, message):
    with pytest.raises(temquant.SettingsError, match=message):
        frames_from_times(times, settings("ideal"))


@pytest.mark.parametrize("name", ["ideal", "leak and reset", "asdm"])
def test_an_unstated_offset_delay_square_and_cube_neither_hide_a_fault_nor_pass_for_one(name):
    """A circuit that distorts two tones by about -35 dB. The product of sums of cosines is another."""
    tones = [(sign * hertz, 0.2 * np.exp(1j * sign * phase)) for hertz, phase in ((17, 1), (41, 2)) for sign in (1, -1)]
    terms = [
        (sum(hertz for hertz, _ in factors), gain * np.prod([phasor for _, phasor in factors]))
        for power, gain in enumerate([0.05, 1, 0.03, -0.05])
        for factors in product(tones, repeat=power)
    ]
    hertz, phasors = map(np.array, zip(*terms, strict=True))
    times = fire(Sines(hertz + 1e-9, np.abs(phasors), np.angle(phasors)), 1.5, **ALL[name]) + 2e-4
    np.testing.assert_allclose(check(times, name)[0], times, rtol=0, atol=1e-12)
    np.testing.assert_allclose(check(with_spurious(np.delete(times, 120), 240.4), name)[0], times, rtol=0, atol=1e-4)


@pytest.mark.parametrize("level", [1e-3, 1e-2])
@pytest.mark.parametrize("seed", range(3))
def test_a_faint_tone_above_the_band_is_no_fault_where_events_are_scarce(seed, level):
    t = np.arange(2000) / 1000
    signal = Sines.random(seed, (46, 20, 10)[seed])(t) + level * np.sin(2 * np.pi * 54 * t)
    times = firing_times(encode(signal, settings("sparse", no_filter=True)))
    np.testing.assert_allclose(check(times, "sparse")[0], times, rtol=0, atol=1e-12)


def test_faults_at_the_seam_of_two_spans_are_repaired(monkeypatch):
    monkeypatch.setattr("temquant._decode.faults.scan._SPAN", (2048, 100))
    times = jittered("ideal")
    seam = times.searchsorted(times[0] + 100 * min(0.0075 / 2, np.median(np.diff(times[:160]))))
    for offset in range(-2, 3):
        repaired, notes = check(with_spurious(times[:300], seam + offset + 0.4), "ideal", jitter=3.75e-6)
        np.testing.assert_allclose(repaired, times[:300], rtol=0, atol=1e-12)
        assert len(notes) == 1
        repaired, notes = check(np.delete(times[:300], [seam + offset, seam + offset + 2]), "ideal", jitter=3.75e-6)
        np.testing.assert_allclose(repaired, times[:300], rtol=0, atol=3e-5)


@each_machine
def test_the_slopes_are_those_of_the_simulator_s_charge(name):
    machine, times, step = settings(name).equations, exact(name)[:20], 1e-7
    train = Train(machine, times, np.zeros(len(times), np.uint8), 1)

    def charges(begins, ends):
        gathered = [
            SIGNAL.gathered(a + machine.reset_time, b, machine.decay) for a, b in zip(begins, ends, strict=True)
        ]
        return train.signs() * gathered + machine.bias * machine.integrating(ends - begins)

    by_start, by_end = train.slopes(SIGNAL(times))
    expected = (charges(times[:-1], times[1:] + step) - machine.charge) / step
    np.testing.assert_allclose(by_end, expected, atol=1e-4)
    expected = (charges(times[:-1] + step, times[1:]) - machine.charge) / step
    np.testing.assert_allclose(by_start, expected, atol=200 * machine.reset_time + 1e-4)  # f is taken at the event


def test_repairs_and_gaps_are_named_at_the_list_s_own_times():
    whole = exact("ideal") + 100
    times = np.delete(whole, [150, *range(400, 600)])
    events = CheckedEvents([(times[0], [np.diff(times)])], Ensemble.of(settings("ideal")))
    origin, gap, repair = events.notes
    named = [float(re.search(r" (1\d\d\.\d+) s", note)[1]) for note in (origin, gap, repair)]
    assert named == pytest.approx(whole[[0, 399, 150]], abs=2e-6)
    assert gap.startswith("a gap") and events.longest == pytest.approx(
        np.sort(np.diff(np.delete(whole, range(400, 600))))[-2]
    )
