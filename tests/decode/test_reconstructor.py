"""The reconstructor against the input, and against a dense sinc decoder."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sici

import temquant
from support import INNER, SETTINGS, Tones, complex_sincs, nmse, sincs
from temquant import Encoder, EncoderSettings, FormatError, QuantizerSettings, Reconstructor

SIGNAL = sincs(20)
FRAMES = temquant.encode(SIGNAL, SETTINGS, frame_length=500)


@pytest.mark.parametrize(("accuracy", "limit"), [("fast", -56), ("balanced", -111), ("best", -135)])
def test_accuracy_at_the_papers_setting(accuracy, limit):
    assert nmse(SIGNAL[INNER], temquant.reconstruct(FRAMES, accuracy=accuracy)[INNER]) < limit


def test_windows_leave_no_seams_and_the_ends_are_right():
    error = np.abs(temquant.reconstruct(FRAMES) - SIGNAL)
    assert error[INNER].max() < 1e-5
    assert error.max() < 5e-4


def test_it_agrees_with_a_dense_sinc_least_squares_decoder():
    times = temquant.firing_times(FRAMES)
    times, centres = times[(times > 4) & (times < 7)], np.arange(3.9, 7.1, 0.008)
    matrix = np.diff(sici(2 * np.pi * 50 * (times[:, None] - centres))[0], axis=0) / (100 * np.pi)
    weights = np.linalg.lstsq(matrix, 0.0015 - 1.2 * np.diff(times), rcond=1e-11)[0]
    dense = np.sinc(100 * (np.arange(40000, 48000)[:, None] / 8000 - centres)) @ weights
    assert nmse(dense, temquant.reconstruct(FRAMES)[40000:48000]) < -111


@pytest.mark.parametrize(
    ("bias", "longest", "limit"), [(1.01, 0.9, -109), (2, 0.99, -109), (5, 0.95, -109), (100, 0.97, -72)]
)
def test_from_dense_events_down_to_the_nyquist_rate(bias, longest, limit):
    settings = EncoderSettings(8000, 50, 1, bias, longest * 0.01 * (bias - 1))
    assert nmse(SIGNAL[INNER], temquant.reconstruct(temquant.encode(SIGNAL, settings))[INNER]) < limit


def test_a_large_offset_does_not_wear_down_the_precision():
    ripple = 0.05 * sincs(600, rate=400)
    rebuilt = temquant.reconstruct(temquant.encode(ripple - 0.9, EncoderSettings(400, 50), frame_length=1 << 16))
    assert nmse(ripple[-9000:-400], rebuilt[-9000:-400] + 0.9) < -105


def test_a_signal_that_fills_its_band_comes_back():
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 5000)
    assert nmse(noise, temquant.reconstruct(temquant.encode(noise, EncoderSettings(100, 50)))) < -102


@pytest.mark.parametrize("rate", [100, 125, 1000, 8000, 100000])
@pytest.mark.parametrize("options", [{}, {"no_filter": True}, {"auto_gain": True}])
def test_a_few_samples_in_give_as_many_out(rate, options):
    for count in (1, 2, 3, 5, 10, 47, 48, 49, 200, 1000):
        signal = 0.5 * np.cos(np.arange(count) * 60 / rate + 1)
        rebuilt = temquant.reconstruct(temquant.encode(signal, EncoderSettings(rate, 50, **options)))
        np.testing.assert_allclose(rebuilt, signal, rtol=0, atol=0.001)


def test_no_samples_give_no_frames():
    assert temquant.encode([], SETTINGS) == []
    assert temquant.reconstruct([]).shape == (0,)


@pytest.mark.parametrize("rate", [100, 441, 8000.5, 96000])
def test_any_output_rate(rate):
    tones = Tones()
    rebuilt = temquant.reconstruct(temquant.encode(tones(np.arange(16000) / 8000), SETTINGS), output_rate=rate)
    assert nmse(tones(np.arange(int(2 * rate)) / rate), rebuilt) < -98


def test_complex_channels_keep_their_places():
    signal = np.stack([complex_sincs(3), 0.01 * complex_sincs(3)[::-1], np.zeros(24000)], axis=1)
    rebuilt = temquant.reconstruct(temquant.quantize(temquant.encode(signal, SETTINGS), QuantizerSettings(8)))
    assert max(nmse(signal[:, n], rebuilt[:, n]) for n in (0, 1)) < -62
    assert np.abs(rebuilt[:, 2]).max() < 1e-5


@given(reads=st.lists(st.integers(0, 9000), min_size=1, max_size=9), rate=st.sampled_from([None, 333.0]))
def test_the_samples_are_the_same_however_they_are_read(reads, rate):
    reconstructor, pieces = Reconstructor(output_rate=rate), []
    for n, frame in enumerate(FRAMES):
        reconstructor.push(frame)
        pieces.append(reconstructor.read(reads[n % len(reads)]))
    reconstructor.flush()
    np.testing.assert_array_equal(
        np.concatenate([*pieces, reconstructor.read()]), temquant.reconstruct(FRAMES, output_rate=rate)
    )


def test_the_stated_delay_is_the_measured_one():
    encoder, reconstructor, lags = Encoder(SETTINGS, frame_length=256), Reconstructor(), []
    for start in range(0, 64000, 40):
        for frame in encoder.process(SIGNAL[start : start + 40]):
            reconstructor.push(frame)
        lags.append(start + 40 - reconstructor.available)
    stated = (encoder.delay + reconstructor.delay) * 8000
    assert 0.9 * stated < max(lags) <= stated


def receive(frames, **options):
    reconstructor = Reconstructor(**options)
    for frame in frames:
        reconstructor.push(frame)
    reconstructor.flush()
    samples = reconstructor.read()
    return samples, [tag for tag in reconstructor.take_tags() if tag.key == "tem_gap"]


def test_one_frame_in_a_hundred_lost_leaves_the_rest_as_it_was():
    signal = sincs(240)
    frames = temquant.quantize(temquant.encode(signal, SETTINGS, frame_length=256))
    lost = np.random.default_rng(0).choice(len(frames), len(frames) // 100 + 1, replace=False)
    rebuilt, gaps = receive([frame for n, frame in enumerate(frames) if n not in lost], first_sample=0)
    sound = np.ones(len(signal), bool)
    for gap in gaps:
        sound[gap.sample : gap.sample + gap.value["samples"]] = False
    assert (~sound).sum() == pytest.approx(len(lost) * 2560, rel=0.01)
    assert nmse(signal[sound], rebuilt[sound]) < nmse(signal, temquant.reconstruct(frames)) + 0.5


@pytest.mark.parametrize("channels", [2, 3])
def test_a_channel_that_stays_away_holds_nothing_up(channels):
    frames = temquant.encode(np.outer(SIGNAL, [1, -1, 0.5][:channels]), SETTINGS, frame_length=500)
    reconstructor = Reconstructor()
    for frame in frames[:-channels]:
        if frame.channel != 1 or frame.number < 2:
            reconstructor.push(frame)
    rebuilt = reconstructor.read()
    assert len(rebuilt) > 140000
    assert nmse(SIGNAL[: len(rebuilt)], rebuilt[:, 0]) < -107
    assert not rebuilt[11000:, 1].any()


@pytest.mark.parametrize("sent", [1, 3, 9])
def test_a_sender_that_starts_again_is_followed(sent):
    other = temquant.encode(-SIGNAL, SETTINGS, frame_length=500)
    rebuilt, [gap] = receive(FRAMES[:sent] + other)
    assert gap.value["cause"] == "restart"
    assert nmse(-SIGNAL, rebuilt[gap.sample :]) < -101


def test_an_absurd_gap_is_never_filled():
    far = replace(FRAMES[1], anchor=FRAMES[1].anchor + (1 << 80), stream=replace(FRAMES[1].stream, length=None))
    rebuilt, [gap] = receive([FRAMES[0], far])
    assert (gap.value["cause"], len(rebuilt)) == ("restart", pytest.approx(10000, rel=0.05))
    with pytest.raises(FormatError, match="over the limit of 268435456"):
        receive([FRAMES[0], far], rejoin=False)


@pytest.mark.parametrize(("bias", "longest"), [(2, 0.75), (3, 0.95), (100, 0.8), (100, 0.95)])
@pytest.mark.parametrize("accuracy", ["balanced", "best"])
def test_what_the_filter_lets_through_above_the_band_does_not_upset_the_ends(bias, longest, accuracy):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (600, 8))
    frames = temquant.encode(noise, EncoderSettings(1000, 200, 1, bias, longest * (bias - 1) / 400))
    assert nmse(noise, temquant.reconstruct(frames, accuracy=accuracy)) < 10 * np.log10(0.6) + 0.3


def test_a_receiver_that_joined_late_follows_a_restart():
    rebuilt, [gap] = receive(FRAMES[20:25] + FRAMES)
    assert nmse(SIGNAL, rebuilt[gap.sample :]) < -107


@pytest.mark.parametrize("empty", [False, True])
def test_a_frame_that_changes_the_rate_in_mid_run_reads_no_stray_memory(empty):
    slow = EncoderSettings(8e-3, 5e-5, 1, 1.2, 1500)
    odd = replace(FRAMES[1], settings=slow, stream=replace(FRAMES[1].stream, length=None), stop=10000, final=True)
    reconstructor = Reconstructor(output_rate=100, max_gap=1 << 40)
    reconstructor.push(FRAMES[0])
    reconstructor.push(replace(odd, span=0, values=odd.values[:0]) if empty else odd)
    assert nmse(SIGNAL[:4000:80], reconstructor.read(100000)[:50]) < -85


@pytest.mark.parametrize("rate", [1000, 11025])
def test_a_time_tag_is_that_of_its_output_sample(rate):
    encoder = Encoder(SETTINGS)
    frames = encoder.process(SIGNAL[:3001]) + encoder.set_time(9, 0.5)
    encoder.add_tag("rx_time", [9, 0.5])
    reconstructor = Reconstructor(output_rate=rate)
    for frame in frames + encoder.process(SIGNAL[3001:9000]) + encoder.flush():
        reconstructor.push(frame)
    reconstructor.read()
    [tag] = reconstructor.take_tags()
    assert sum(tag.value) == pytest.approx(9.5 + tag.sample / rate - 3001 / 8000, abs=1e-12)


def test_the_largest_bias_still_holds_the_signal():
    settings = EncoderSettings(8000, 50, bias=1e4)
    assert nmse(SIGNAL, temquant.reconstruct(temquant.encode(SIGNAL, settings))) < -58


@pytest.mark.parametrize(
    "slip",
    [
        lambda: temquant.encode(SIGNAL, 8000),
        lambda: temquant.encode(SIGNAL[None, :9], SETTINGS),
        lambda: temquant.quantize(FRAMES, 8),
        lambda: temquant.quantize(SIGNAL),
        lambda: temquant.reconstruct(b"bytes"),
        lambda: temquant.firing_times(SIGNAL),
        lambda: temquant.pack_frame(FRAMES),
    ],
)
def test_mixed_up_arguments_are_named(slip):
    with pytest.raises(temquant.TemquantError, match=r"must be a temquant|n, channels"):
        slip()


@pytest.mark.parametrize("function", [temquant.reconstruct, temquant.firing_times])
def test_a_missing_frame_gives_a_warning(function):
    with pytest.warns(temquant.TemquantWarning, match="frames are missing"):
        function(FRAMES[:3] + FRAMES[4:])
