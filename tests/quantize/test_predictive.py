"""Predictive timing: its accuracy, its stability, its specification, and bad side information."""

import contextlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coding_reference import indices_of, predictive_times
from support import PAPER, SETTINGS, nmse, packed, sincs, unpacked
from temquant import (
    EncoderSettings,
    FormatError,
    QuantizerSettings,
    TemquantWarning,
    encode,
    firing_times,
    quantize,
    reconstruct,
)
from temquant._core.batch import Batch
from temquant._quantize.predictive.search import _PRIORS, _PredictorSearch
from temquant._quantize.predictive.search import restore as restore_batch
from temquant._quantize.predictive.steps import join_indices, split_indices
from temquant._quantize.quantizer import quantize_frame

MACHINES = {
    "paper": EncoderSettings(**PAPER | {"samp_rate": 1000}),
    "fast": EncoderSettings(5e6, 250e3, 1, 1.67, 1.2e-6),
    "near Nyquist": EncoderSettings(1000, 50, 1, 100, 0.95),
    "auto gain": EncoderSettings(1000, 50, auto_gain=True),
}
T = np.arange(12000) / 1000
SIGNALS = {  # all synthetic
    "sincs": sincs(12, rate=1000),
    "slow tone": np.sin(2 * np.pi * 7 * T),
    "fast tone": np.sin(2 * np.pi * 45 * T),
    "steps": 0.8 * np.sign(np.sin(3 * T)),
    "bursts": 0.9 * sincs(12, rate=1000) * (T % 2 < 0.3),
    "echoes": 0.9 * np.sin(200 * T) * np.exp(-3 * (T % 4)),
}


def predictive(frames, **options):
    return quantize(frames, QuantizerSettings(timing="predictive", entropy="step" in options, **options))


def bits_per_event(frames):
    return 8 * len(packed(frames)) / sum(len(frame.values) for frame in frames)


def restore(frame):
    return restore_batch(Batch.of(frame))


@cache
def example(method, bits, auto_gain=False):
    """A short frame that uses the fixed step (0), the adaptive one (1) or the Kalman predictor (2)."""
    settings = replace(MACHINES["paper" if method == 2 else "fast"], auto_gain=auto_gain)
    signal = 0.2 + 0.7 * sincs(0.5 if method == 2 else 1.5, rate=1000)
    if auto_gain:
        signal *= np.geomspace(1, 0.1, len(signal))
    (frame,) = predictive(encode(signal, settings), **({"bits": bits} if method else {"step": 10.0**-bits}))
    if method == 2:  # whether or not it is the best for so short a frame
        (plain,) = encode(signal, settings)
        search = _PredictorSearch(plain, QuantizerSettings(bits))
        trial = search.kalman(_PRIORS[1])
        frame = replace(frame, values=trial.codewords, coding=replace(frame.coding, side=trial.side))
    assert frame.coding.side[0] & 3 == method
    assert len(frame.gains) > 1 or not auto_gain
    return frame


@pytest.mark.parametrize("seed", [0, 1])
def test_the_papers_setting(seed):
    signal = sincs(120, seed=seed)
    frames = encode(signal, SETTINGS)
    for bits, most, limit in [(4, 4.4, -94), (2, 2.3, -51), (1, 1.3, -30)]:
        coded = predictive(frames, bits=bits)
        assert bits_per_event(coded) <= most
        assert nmse(signal, reconstruct(unpacked(packed(coded)))) < limit


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("machine", MACHINES)
def test_never_much_worse_than_feedback(machine, signal):
    frames = encode(SIGNALS[signal], MACHINES[machine])
    unquantized = reconstruct(frames)
    for bits in (1, 2, 4, 8):
        ours, feedback = predictive(frames, bits=bits), quantize(frames, QuantizerSettings(bits=bits))
        assert nmse(unquantized, reconstruct(ours)) < nmse(unquantized, reconstruct(feedback)) + 2
        assert bits_per_event(ours) < bits_per_event(feedback) + 0.6


@pytest.mark.parametrize("options", [{"bits": 1}, {"bits": 4}, {"bits": 16}])
@pytest.mark.parametrize("machine", ["paper", "fast"])
def test_silence_stays_silent_and_costs_next_to_nothing(machine, options):
    frames = encode(np.zeros(30000), MACHINES[machine])
    coded = quantize(frames, QuantizerSettings(timing="predictive", entropy=True, **options))
    assert np.abs(reconstruct(coded)).max() < 1e-5
    assert bits_per_event(coded) < 0.3


@pytest.mark.parametrize("step", [0.03, 1e-4, 1e-7])
def test_a_fixed_step_bounds_the_error_of_every_time(step):
    settings = MACHINES["fast"]
    frames = encode(SIGNALS["steps"], settings)
    coded = unpacked(packed(predictive(frames, step=step)))
    errors = (firing_times(coded) - firing_times(frames)) / settings.mean_interval
    # An index is off by at most 3/4, and 0.4 of each error is left to the next event.
    assert 0.3 * step < np.abs(errors).max() <= 0.75 / 0.6 * step


def test_near_the_nyquist_rate_a_step_leaves_the_noise_of_plain_rounding():
    settings, signal = MACHINES["near Nyquist"], sincs(40, rate=1000)
    error = reconstruct(predictive(encode(signal, settings), step=2e-4)) - signal
    # An interval averages the signal. Undoing that droop raises white noise by 2 ln 2.
    assert error.var() == pytest.approx((2e-4 * settings.bias) ** 2 / 12 * 2 * np.log(2), rel=0.15)


def test_each_bit_gains_about_6_db():
    frames = encode(SIGNALS["sincs"], MACHINES["fast"])
    exact = reconstruct(frames)[500:-500]  # at the ends, one rounding can outweigh all the others
    errors = [nmse(exact, reconstruct(predictive(frames, bits=bits))[500:-500]) for bits in range(4, 14)]
    assert np.diff(errors) == pytest.approx(-6, abs=1.5)


def test_gamma_widens_the_outer_cells():
    frames = encode(SIGNALS["sincs"], MACHINES["fast"])

    def outer_share(**options):
        return np.mean(np.abs(predictive(frames, **options)[0].values.astype(int) - 8) >= 7)

    assert outer_share(gamma=0) == outer_share(quantizer="uniform") > outer_share(gamma=0.7)
    assert outer_share(quantizer="lloyd-max") == outer_share(gamma=1 / 3)


@pytest.mark.parametrize("options", [{"bits": 1}, {"bits": 6}, {"step": 0.01}])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 9, 40])
def test_frames_of_few_events(count, options):
    frame = encode(SIGNALS["sincs"], MACHINES["paper"])[1]
    values = frame.values[:count]
    frame = replace(frame, values=values, span=round(values.sum(dtype=float) * 1000 * 2**32))
    coded = unpacked(packed(predictive([frame], **options)))
    assert firing_times(coded) == pytest.approx(firing_times([frame]), abs=frame.settings.mean_interval)


def test_a_lost_frame_costs_no_other():
    signal = sincs(30, rate=1000)
    frames = predictive(encode(signal, MACHINES["paper"]))
    with pytest.warns(TemquantWarning):
        rebuilt = reconstruct(frames[:2] + frames[3:])
    after = slice((frames[3].anchor >> 32) + 300, None)
    assert nmse(signal[after], rebuilt[after]) < -94


@pytest.mark.parametrize("auto_gain", [False, True])
@pytest.mark.parametrize(("method", "bits"), [(0, 2), (0, 7), (1, 1), (1, 2), (1, 5), (2, 2), (2, 4), (2, 16)])
def test_the_documented_decoder_gives_the_same_bits(method, bits, auto_gain):
    frame = example(method, bits, auto_gain)
    coding = frame.coding
    expected = predictive_times(coding.side, frame.values.tolist(), coding.bits, frame.duration, frame.gains)
    times, noise = restore(frame)
    assert times.tolist() == [time for time, _ in expected]
    assert noise == pytest.approx([error for _, error in expected], rel=1e-12)


@given(st.integers(1, 16), st.lists(st.integers(-3, 3) | st.integers(-(2**30), 2**30), max_size=80))
def test_any_indices_survive_as_codewords_and_escapes(bits, indices):
    codewords, escapes = split_indices(np.array(indices, np.int32), bits)
    assert int(codewords.max(initial=0)) < 2**bits
    assert join_indices(codewords, bits, escapes).tolist() == indices
    assert indices_of(codewords.tolist(), bits, escapes) == indices


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("", "ends in the middle"),
        ("0b", "does not know"),
        ("01", "does not know"),
        ("00 0000 00", "step of 0"),
        ("00 0203 01ff", "stable"),
        ("29 0080008040 09 7f7f7f7f7f7f7f7f7f", "at most 8 taps"),
        ("2a 0080008040 d0d0e0d0 00", "contradict"),
        ("2e 0080008040 ffd0d0d0 00 00", "escapes"),
        ("00 0203 00 0000ffff80", "escapes"),
    ],
)
def test_bad_side_information_is_named(side, message):
    frame = example(1, 5)
    with pytest.raises(FormatError, match=message):
        restore(replace(frame, coding=replace(frame.coding, side=bytes.fromhex(side))))


def test_a_frame_cannot_ask_for_endless_work():
    frame = example(2, 4)
    with pytest.raises(FormatError, match="cells for each event"):
        restore(replace(frame, span=frame.span * 200))


@pytest.mark.parametrize(("method", "bits"), [(0, 2), (1, 5), (2, 4)])
def test_any_side_information_is_refused_or_gives_finite_times(method, bits):
    frame, generator, accepted = example(method, bits, True), np.random.default_rng(0), 0
    for _ in range(400):
        side = np.frombuffer(frame.coding.side, np.uint8).copy()
        side[generator.integers(0, min(len(side), 26), 2)] = generator.integers(0, 256, 2)
        values = generator.integers(0, 2**frame.coding.bits, len(frame.values)).astype(frame.values.dtype)
        with contextlib.suppress(FormatError):
            times, noise = restore(replace(frame, values=values, coding=replace(frame.coding, side=side.tobytes())))
            assert np.isfinite(times).all() and np.isfinite(noise).all() and noise.min() > 0
            accepted += 1
    assert accepted > 40


@pytest.mark.parametrize("options", [{"bits": 1}, {"bits": 8}, {"step": 1e-3, "entropy": True}])
def test_intervals_that_no_signal_gives_still_decode(options):
    frame = encode(SIGNALS["sincs"], MACHINES["paper"])[1]
    values = (10 ** np.random.default_rng(0).uniform(-4, 1.5, 500) * frame.settings.mean_interval).astype("f4")
    frame = replace(frame, values=values, span=round(values.sum(dtype=float) * 1000 * 2**32))
    coded = quantize_frame(frame, QuantizerSettings(timing="predictive", **options))
    assert firing_times([coded]) == pytest.approx(firing_times([frame]), abs=2 * float(values.max()))
