"""The encoder against analytic integrals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import temquant
from support import PAPER, SETTINGS, Tones, complex_sincs, nmse, packed, sincs, unpacked
from temquant import Encoder, EncoderSettings, QuantizerSettings, SettingsError, TemquantWarning

MEAN = 0.00125


def settings_at(rate, **changes):
    return EncoderSettings(**PAPER | {"samp_rate": rate} | changes)


@pytest.mark.parametrize("no_filter", [False, True])
@pytest.mark.parametrize("rate", [1000, 8000, 44100, 500000])
def test_firing_times_are_within_a_millionth_of_an_interval(rate, no_filter):
    tones = Tones()
    frames = temquant.encode(tones(np.arange(3 * rate) / rate), settings_at(rate, no_filter=no_filter))
    expected = tones.firing_times(3 - 1 / rate)
    np.testing.assert_allclose(temquant.firing_times(frames), expected, rtol=0, atol=1e-6 * MEAN)


@pytest.mark.parametrize("no_filter", [False, True])
@pytest.mark.parametrize(("rate", "threshold"), [(105, 0.0015), (125, 0.0015), (125, 0.00005), (300, 0.0015)])
def test_barely_oversampled_input_with_many_events_in_each_sample(rate, threshold, no_filter):
    """What precedes the first sample is unknown, which offsets the integral; so intervals are compared."""
    tones = Tones(seed=1, highest=49)
    settings = settings_at(rate, threshold=threshold, no_filter=no_filter)
    times = temquant.firing_times(temquant.encode(tones(np.arange(9 * rate) / rate), settings))
    times = times[(times > 3) & (times < 6)]
    assert len(times) > 2 * 3 * rate
    np.testing.assert_allclose(np.diff(tones.integral(times) + 1.2 * times), threshold, rtol=0, atol=1e-6 * 0.003)


@pytest.mark.parametrize("level", [-1, 0, 0.3, 1])
def test_a_constant_fires_evenly(level):
    settings = EncoderSettings(8000, 50, 1, 1.2, 0.0005, kappa=3)
    times = temquant.firing_times(temquant.encode(np.full(9000, level), settings))
    np.testing.assert_allclose(times, np.arange(1, len(times) + 1) * 0.0015 / (1.2 + level), atol=1e-9)
    assert len(times) == int(8999 / 8000 * (1.2 + level) / 0.0015)


def test_the_filter_removes_what_is_out_of_band_unless_it_is_off():
    t = np.arange(32000) / 8000
    wanted, unwanted = 0.5 * np.sin(2 * np.pi * 20 * t), 0.3 * np.sin(2 * np.pi * 777 * t)
    inner = slice(8000, -8000)
    filtered, aliased = (
        nmse(
            wanted[inner],
            temquant.reconstruct(temquant.encode(wanted + unwanted, settings_at(8000, no_filter=off)))[inner],
        )
        for off in (False, True)
    )
    assert filtered < -100 < -50 < aliased


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bias": 1.0}, "must exceed the peak 1.*use more than 1"),
        (
            {"threshold": 0.015},
            "every 12.5 ms on average.*10 ms Nyquist limit; use less than 0.012, or less than 0.002",
        ),
        ({"kappa": 8}, "use less than 0.0015"),
        ({"bias": 1.001}, "would not reach threshold 0.0015 within 32 Nyquist intervals"),
        ({"leak": 0.005}, "leak 5 ms would not reach"),
        ({"leak": 0.001}, "is never reached"),
        ({"machine": "asdm", "leak": 1.0}, "leave out leak"),
        ({"reset_time": 0.01}, "no time to fire"),
        ({"jitter": 1e-3}, "use 0.00017 or less"),
        ({"clock": 1000}, "use 1470 or more"),
        ({"threshold_noise": 5}, "for 1%, use 0.01"),
        ({"max_delay": 0.05}, "the least is 0.0978 seconds"),
        ({"bandwidth": 4001}, "use 4000 or less"),
        ({"bandwidth": 1e-4}, "it is in Hz"),
        ({"threshold": 1e-9}, "use a threshold of 2.93e-06 or more"),
        ({"peak": float("nan")}, "positive and finite"),
        ({"samp_rate": "fast"}, "must be a number"),
    ],
)
def test_impossible_settings_are_refused_with_the_value_that_works(changes, message):
    with pytest.raises(SettingsError, match=message):
        EncoderSettings(**PAPER | changes)


@given(
    peak=st.floats(1e-9, 1e9),
    bandwidth=st.floats(1, 4000),
    given_=st.sampled_from(["bias", "threshold", None]),
    size=st.floats(1.01, 50),
)
def test_derived_settings_hold_both_conditions(peak, bandwidth, given_, size):
    values = {
        "bias": {"bias": size * peak},
        "threshold": {"threshold": size * peak / bandwidth / 100},
        None: {},
    }
    settings = EncoderSettings(8000, bandwidth, peak, **values[given_])
    assert settings.bias > peak
    assert settings.threshold / (settings.bias - peak) < 0.5 / bandwidth


def test_bad_samples_are_counted_and_forgotten():
    clean = sincs(10)
    signal = clean.copy()
    signal[9000:9100], signal[12000], signal[15000:19000] = np.nan, np.inf, -1e20
    with pytest.warns(TemquantWarning) as caught:
        frames = temquant.encode(signal, SETTINGS)
    assert [str(warning.message).split()[0] for warning in caught] == ["4000", "101"]
    assert (sum(frame.overloads for frame in frames), sum(frame.invalid for frame in frames)) == (4000, 101)
    rebuilt = temquant.reconstruct(frames)
    assert nmse(clean[32000:], rebuilt[32000:]) < -111
    np.testing.assert_allclose(rebuilt[16500:17500], -1, atol=0.02)


def test_a_full_scale_square_wave_overshoots_the_bias_and_recovers():
    signal = np.concatenate([np.sign(np.sin(np.arange(24000) * 0.01)), calm := 0.5 * sincs(6)])
    frames = temquant.encode(signal, EncoderSettings(8000, 50, 1, 1.02, 0.00019))
    for quantizer in (QuantizerSettings(quantizer="none"), QuantizerSettings(12, "uniform")):
        assert nmse(calm[16000:], temquant.reconstruct(temquant.quantize(frames, quantizer))[40000:]) < -76


CASES = [
    (SETTINGS, sincs(6), False),
    (settings_at(8000, no_filter=True), sincs(6).astype(np.float32), False),
    (settings_at(8000, auto_gain=True), sincs(6) * np.geomspace(1, 1e-3, 48000), False),
    (settings_at(110), complex_sincs(30, rate=110) / 2, True),
    (EncoderSettings(48000, 20), sincs(2, rate=48000, bandwidth=20), False),
]


@given(
    case=st.sampled_from(CASES),
    cuts=st.lists(st.floats(0, 1), max_size=30),
    crumbs=st.integers(0, 700),
    timing=st.sampled_from(["feedback", "open-loop", "predictive"]),
)
def test_the_bytes_are_the_same_for_any_chunking(case, cuts, crumbs, timing):
    settings, signal, iq = case

    def encoded(pieces):
        encoder = Encoder(settings, iq=iq, frame_length=300)
        frames = [frame for piece in pieces for frame in encoder.process(piece)] + encoder.flush()
        return packed(frames) + packed(temquant.quantize(frames, QuantizerSettings(timing=timing)))

    places = sorted([*range(crumbs), *(int(cut * len(signal)) for cut in cuts)])
    assert encoded(np.split(signal, places)) == encoded([signal])


def test_a_stream_that_is_30_days_old_loses_nothing():
    signal, first = sincs(0.004, rate=5e6, bandwidth=250e3), 30 * 86400 * 5_000_000
    results = []
    for first_sample in (0, first):
        encoder = Encoder(EncoderSettings(5e6, 250e3), first_sample=first_sample)
        frames = encoder.process(signal) + encoder.flush()
        assert frames[0].start == first_sample
        results.append(temquant.reconstruct(frames))
    assert nmse(signal, results[1]) < -95
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_auto_gain_keeps_the_relative_accuracy_of_a_decaying_echo_without_knowing_the_peak(scale):
    signal = scale * sincs(40) * np.tile(np.geomspace(1, 1e-4, 160000), 2)
    frames = temquant.encode(signal, EncoderSettings(8000, 50, auto_gain=True))
    rebuilt = temquant.reconstruct(temquant.quantize(frames, QuantizerSettings(8)))
    parts = [slice(start, start + 16000) for start in range(8000, 140000, 16000)]
    assert max(nmse(signal[part], rebuilt[part]) for part in parts) < -46


def test_auto_gain_passes_through_silence():
    signal = np.concatenate([np.zeros(40000), sincs(3) * np.hanning(24000), np.zeros(90000)])
    frames = temquant.encode(signal, EncoderSettings(8000, 50, auto_gain=True))
    rebuilt = temquant.reconstruct(temquant.quantize(frames, QuantizerSettings(8)))
    assert nmse(signal, rebuilt) < -49
    assert np.abs(rebuilt[-20000:]).max() < 1e-8


@pytest.mark.parametrize(
    ("samples", "message"),
    [(np.ones(9, complex), "iq=True"), (np.ones((9, 2)), r"\(n, 1\)"), (["a"], "numbers")],
)
def test_samples_of_the_wrong_kind_are_refused(samples, message):
    with pytest.raises(temquant.TemquantError, match=message):
        Encoder(SETTINGS).process(samples)


def test_a_clock_that_rounds_up_to_a_whole_second_is_still_readable():
    encoder = Encoder(SETTINGS)
    frames = encoder.set_time(5, 0.7) + encoder.process(np.zeros(2400)) + encoder.set_samp_rate(4000)
    frames += encoder.process(np.zeros(4000)) + encoder.set_time(5, 2.0) + encoder.process([0]) + encoder.flush()
    assert [frame.stream.clock for frame in unpacked(packed(frames))] == [(0, 5, 0.7), (2400, 6, 0.0)]


def test_the_band_widens_again_with_the_rate():
    encoder = Encoder(EncoderSettings(48000, 10000))
    bands = [encoder.set_samp_rate(rate) or encoder.settings.bandwidth for rate in (8000, 48000)]
    assert bands == [4000, 10000]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda encoder: encoder.add_tag(7, "value"),
        lambda encoder: encoder.add_tag("key", object()),
        lambda encoder: encoder.add_tag("key", 1, -3),
        lambda encoder: encoder.set_frequency(np.nan),
        lambda encoder: encoder.set_time(0, np.inf),
        lambda encoder: Encoder(SETTINGS, first_sample=2.5),
    ],
)
def test_what_a_frame_cannot_hold_is_refused_at_once(mistake):
    with pytest.raises(SettingsError):
        mistake(Encoder(SETTINGS))
