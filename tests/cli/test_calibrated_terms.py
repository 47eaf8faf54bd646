"""Which terms a calibration keeps, and what it makes of the residual."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from simulator import MACHINES, Sines, as_options, error_db, fire

SIGNAL, TONE = Sines.random(3), Sines([37.1], [0.9], [2.0])
REFERENCE, AS_TONE = ["--reference", "reference.npy", "--rate", 400], ["--tone", "37.1,0.9"]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


class Seen:
    """A signal behind an input stage: a delay, an offset, and the factors of its powers from the second on."""

    def __init__(self, signal, delay, offset, powers):
        self.signal, self.delay, self.offset, self.powers = signal, delay, offset, (0, 1, *powers)

    def gathered(self, start, t, decay):
        ages = (t - start) * (1 + NODES) / 2
        seen = np.polynomial.polynomial.polyval(self.signal(t - ages - self.delay) - self.offset, self.powers)
        return seen * np.exp(-decay * ages) @ WEIGHTS * (t - start) / 2


@cache
def events(name, signal=SIGNAL, delay=0.0, offset=0.0, powers=()):
    return fire(Seen(signal, delay, offset, powers), 3, **MACHINES[name])


def jittered(times, jitter):
    return times + jitter * np.random.default_rng(0).standard_normal(len(times))


def calibrated(run, times, *words, machine="ideal", code=0):
    """The fitted settings, their standard errors, and what was printed."""
    np.save("known.npy", times)
    np.save("reference.npy", SIGNAL(np.arange(1200) / 400))
    printed = run("calibrate", "known.npy", "circuit.json", *words, *as_options(MACHINES[machine]), code=code)
    circuit = json.loads(Path("circuit.json").read_text())
    errors = circuit["notes"]["standard_errors"]
    return {name: circuit[name] for name in errors}, errors, printed


def test_a_reference_gives_every_term_at_once(run):
    times = events("leak and reset", delay=3e-4, powers=(0.03, -0.05))
    fitted, _, printed = calibrated(run, times, *REFERENCE)
    assert fitted == pytest.approx(
        MACHINES["leak and reset"] | {"delay": 3e-4, "square": 0.03, "cube": -0.05}, rel=1e-4
    )
    assert "the delay is the circuit's" in printed.out and "multi-tone" not in printed.out and printed.err == ""


@pytest.mark.parametrize("first", [0, 1])
def test_an_asdms_terms_are_the_circuits_own_whichever_edge_comes_first(run, first):
    times = events("asdm", delay=1e-4, offset=0.04, powers=(0.02,))[first:]
    fitted, _, printed = calibrated(run, times, *REFERENCE, machine="asdm")
    right = {"bias": 2.0, "threshold": 0.00375, "offset": 0.04, "square": 0.02, "delay": 1e-4}
    assert fitted == pytest.approx(right, rel=1e-4)
    assert ("upside down" in printed.err) == bool(first)


def test_an_input_stage_that_expands_is_calibrated_and_decoded(run):
    """Its curve has no turning point, so nothing bounds the input."""
    calibrated(run, events("reset", delay=2e-4, powers=(0.01, 0.03)), *REFERENCE)
    run("decode", "known.npy", "out.npy", "--circuit", "circuit.json", "--bandwidth", 50, "--rate", 1000)
    assert error_db(SIGNAL, np.load("out.npy"), 1000) < -90


def test_a_longer_delay_is_the_recorders_and_leaves_a_given_one_alone(run):
    fitted, _, printed = calibrated(run, events("ideal") + 0.005, *REFERENCE, "--delay", "10us")
    assert fitted.keys() == {"bias", "threshold"} and "begins at t = 5 ms" in printed.out
    assert json.loads(Path("circuit.json").read_text())["delay"] == pytest.approx(1e-5)


def test_jitter_brings_in_no_terms(run):
    fitted, _, printed = calibrated(run, jittered(events("ideal"), 4e-6), *REFERENCE)
    assert fitted.keys() == {"bias", "threshold", "jitter"} and "follows the signal" not in printed.out


def test_a_tone_keeps_a_reset_time_rather_than_a_square_and_says_so(run):
    times = jittered(events("leak and reset", Sines([7.3], [0.9], [1.0]), powers=(0.0, -0.05)), 2e-6)
    fitted, _, printed = calibrated(run, times, "--tone", "7.3,0.9")
    assert "square" not in fitted and "delay" not in fitted
    assert [fitted["reset_time"], fitted["cube"]] == pytest.approx([1.875e-4, -0.05], rel=0.03)
    assert "hardly tells the reset time from the square" in printed.out and "multi-tone" in printed.out


def test_a_tone_keeps_a_square_that_no_reset_time_could_mimic(run):
    fitted, errors, _ = calibrated(run, jittered(events("ideal", TONE, powers=(0.03,)), 2e-6), *AS_TONE)
    assert "reset_time" not in fitted and abs(fitted["square"] - 0.03) < 3.5 * errors["square"] < 0.003


@pytest.mark.parametrize(("signal", "words"), [(SIGNAL, REFERENCE), (TONE, AS_TONE)], ids=["reference", "tone"])
def test_distortion_that_the_model_lacks_is_not_stored_as_noise(run, signal, words):
    times = events("ideal", signal, powers=(0.0, 0.0, 0.0, 0.02))
    fitted, _, printed = calibrated(run, times, *words)
    assert not fitted.keys() & {"jitter", "threshold_noise"} and "follows the signal" in printed.out
    fitted, _, _ = calibrated(run, jittered(times, 2e-6), *words)
    assert fitted["jitter"] == pytest.approx(2e-6, rel=0.1) and "threshold_noise" not in fitted


def test_a_poor_calibration_is_written_and_exits_with_3(run):
    """Hum is no function of the known signal, and no jitter either."""
    hum = Sines([37.1, 9.0], [0.9, 0.03], [2.0, 0.0])
    fitted, _, printed = calibrated(run, events("ideal", hum), *AS_TONE, code=3)
    assert "the fit is poor" in printed.err and not fitted.keys() & {"jitter", "threshold_noise"}
    assert "the fit is poor" in calibrated(run, jittered(events("ideal"), 1e-4), *REFERENCE, code=3)[2].err
