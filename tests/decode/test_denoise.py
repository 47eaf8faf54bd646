"""The Wiener stage. Signals are synthetic, but for the steel plate."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from support import complex_sincs, nmse, sincs
from temquant import (
    EncoderSettings,
    QuantizerSettings,
    Reconstructor,
    SettingsError,
    encode,
    quantize,
    reconstruct,
    settings_for,
)
from temquant.cli import main

WAVE = Path(__file__).parents[2] / "examples" / "guided_wave.wav"
TIME = np.arange(12000)
DECAY = np.sin(0.2 * TIME) * np.exp(-(TIME % 4000) / 600) * np.minimum(TIME % 4000 / 100, 1)


def gain(signal, frames, **options):
    before, after = (nmse(signal, reconstruct(frames, denoise=on, **options)) for on in (False, True))
    return before - after


def test_the_steel_plate_gains_at_4_bits(recordings):
    signal, rate = soundfile.read(recordings / "ultrasonic" / "ae_steel_plate_trai1_5MHz.wav")
    assert gain(signal, quantize(encode(signal, settings_for(signal, rate)))) > 5


def test_one_bit_is_better_than_silence(tmp_path):
    assert main(["encode", WAVE, tmp_path / "a.tem", "--bits=1"]) == 0
    assert main(["decode", tmp_path / "a.tem", tmp_path / "a.npy", "--denoise"]) == 0
    assert nmse(soundfile.read(WAVE)[0], np.load(tmp_path / "a.npy")) < -1


@pytest.mark.parametrize("accuracy", ["fast", "balanced", "best"])
@pytest.mark.parametrize("machine", [{}, {"auto_gain": True}, {"machine": "asdm"}, {"offset": 7.0}])
def test_a_narrow_signal_gains(machine, accuracy):
    frames = quantize(encode(DECAY + machine.get("offset", 0), EncoderSettings(1000, 100, **machine)))
    assert gain(DECAY + machine.get("offset", 0), frames, accuracy=accuracy) > 3


@pytest.mark.parametrize("machine", [{}, {"bias": 50, "threshold": 0.44}, {"bias": 1.2, "threshold": 0.0015}])
@pytest.mark.parametrize("timing", ["feedback", "open-loop", "predictive"])
def test_a_signal_that_fills_its_band_loses_next_to_nothing(machine, timing):
    signal = complex_sincs(6, rate=500)
    frames = encode(signal, EncoderSettings(500, 50, **machine))
    for bits in (1, 2, 4, 10):
        assert gain(signal, quantize(frames, QuantizerSettings(bits, timing=timing))) > -0.3


@pytest.mark.parametrize("length", [3, 300, 6000])
def test_exact_intervals_are_left_alone(length):
    frames = encode(sincs(6, rate=1000)[:length], EncoderSettings(1000, 50))
    assert np.array_equal(reconstruct(frames, denoise=True), reconstruct(frames))


def test_the_output_is_the_same_however_it_is_read_and_comes_within_its_delay():
    frames = quantize(encode(DECAY, EncoderSettings(1000, 100), frame_length=64))
    reconstructor, pieces, random = Reconstructor(denoise=True), [], np.random.default_rng(0)
    for frame in frames[:-1]:
        reconstructor.push(frame)
        arrived = (frame.anchor + frame.span) / 2**32
        assert reconstructor.position + reconstructor.available >= arrived - 1000 * reconstructor.delay
        pieces.append(reconstructor.read(random.choice([0, 7, 10**6])))
    reconstructor.push(frames[-1])
    reconstructor.flush()
    assert np.array_equal(np.concatenate([*pieces, reconstructor.read()]), reconstruct(frames, denoise=True))


def test_a_max_delay_without_room_is_refused_with_one_that_has_it():
    def rebuilt(max_delay):
        return reconstruct(quantize(encode(DECAY, EncoderSettings(1000, 100, max_delay=max_delay))), denoise=True)

    with pytest.raises(SettingsError, match="leave out denoise") as refusal:
        rebuilt(0.2)
    assert nmse(DECAY, rebuilt(float(re.search(r"max_delay of (\S+) seconds", str(refusal.value))[1]))) < -25
