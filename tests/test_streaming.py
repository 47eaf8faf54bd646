"""The whole chain as a stream: short frames, batches, a limit on the delay, and pauses."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import pairwise

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import temquant
from support import INNER, PAPER, SETTINGS, complex_sincs, nmse, sincs, unpacked
from temquant import Encoder, EncoderSettings, FormatError, Quantizer, QuantizerSettings, Reconstructor, SettingsError
from temquant._bitstream import Framer, pack_description, unpack_description
from temquant._core import threads
from temquant._core.batch import Batch, gather


def stream(signal, settings, cuts, quantizer=None, frame_length=None, **options):
    """The chain as the blocks run it. Returns its bytes and samples, the most that it held back, and its claim."""
    encoder = Encoder(settings, frame_length=frame_length, iq=np.iscomplexobj(signal))
    coder, framer, decoder = Quantizer(quantizer), Framer(), Reconstructor(**options)
    data, pieces, held = [], [], 0

    def send(batches):
        for batch in map(coder.process_batch, batches):
            data.append(framer.pack(batch))
            decoder.push_batch(unpack_description(pack_description(batch)).batch(batch.values))
        pieces.append(decoder.read())

    for first, stop in pairwise([0, *sorted(cuts), len(signal)]):
        send(encoder.process_batches(signal[first:stop]))
        held = max(held, stop - decoder.position)
    send(gather(encoder.flush()))
    return b"".join(data), np.concatenate(pieces), held, encoder.delay + decoder.delay


FAST = {"samp_rate": 5e6, "bandwidth": 250e3}
CHAINS = [
    (FAST, {}),
    (FAST | {"auto_gain": True}, {"bits": 6, "quantizer": "lloyd-max"}),
    (FAST | {"leak": 2e-5, "reset_time": 3e-8, "jitter": 1e-9, "clock": 1e9}, {"bits": 10}),
    (FAST | {"machine": "asdm", "threshold_noise": 1e-3}, {"timing": "open-loop", "entropy": True}),
    (FAST | {"max_delay": 4e-5, "offset": 0.05}, {}),
    (FAST | {"max_delay": 4e-4}, {"timing": "predictive"}),
]
SIGNAL = 0.9 * complex_sincs(0.006, rate=5e6, bandwidth=240e3) * np.linspace(1, 0.2, 30000)


@given(
    chain=st.sampled_from(CHAINS),
    iq=st.booleans(),
    cuts=st.lists(st.integers(0, len(SIGNAL)), max_size=12),
)
def test_bytes_and_samples_do_not_depend_on_chunks_or_batches(chain, iq, cuts):
    settings, quantizer, signal = (
        EncoderSettings(**chain[0]),
        QuantizerSettings(**chain[1]),
        SIGNAL if iq else SIGNAL.real,
    )
    data, samples, *_ = stream(signal, settings, cuts, quantizer)
    encoder = Encoder(settings, frame_length=None, iq=iq)
    coder, framer, decoder = Quantizer(quantizer), Framer(), Reconstructor()
    one_by_one = [coder.process([frame])[0] for frame in encoder.process(signal) + encoder.flush()]
    assert data == b"".join(map(framer.pack, map(Batch.of, one_by_one)))
    for frame in unpacked(data):
        decoder.push(frame)
    np.testing.assert_array_equal(samples, decoder.read())
    assert len(samples) == len(signal)


@cache
def short_frames(channels, seed):
    signal = 0.9 * np.stack([sincs(3, seed=seed + n) for n in range(channels)], axis=1)
    return temquant.quantize(temquant.encode(signal, SETTINGS, frame_length=16))


def receive(batches):
    """The samples, the tags and the count of dropped frames."""
    decoder, pieces = Reconstructor(first_sample=0), []
    for batch in batches:
        decoder.push_batch(batch)
        pieces.append(decoder.read())
    decoder.flush()
    return np.concatenate([*pieces, decoder.read()]), decoder.take_tags(), decoder.discarded


MISHAPS = st.tuples(
    st.sampled_from(["lost", "repeated", "delayed", "restarted"]),
    st.floats(0, 1),
    st.sampled_from([1, 2, 5, 100, 300]),
    st.sampled_from([1, 1, 2, 4, 20]),
)
"""What happens, where in the stream, by how many frames it moves, and to how many."""


@hypothesis.settings(max_examples=60)
@given(channels=st.sampled_from([1, 3]), mishaps=st.lists(MISHAPS, min_size=1, max_size=5), most=st.integers(20, 9000))
def test_batches_change_nothing_when_frames_are_lost_repeated_or_reordered(channels, mishaps, most):
    link = list(short_frames(channels, 0))
    for kind, where, distance, count in mishaps:
        first = int(where * (len(link) - 1))
        some = short_frames(channels, 7)[: count + distance] if kind == "restarted" else link[first : first + count]
        if kind in ("lost", "delayed") and len(link) > count:
            del link[first : first + count]
        if kind != "lost":
            link[first + distance : first + distance] = some
    np.testing.assert_equal(receive(gather(link, most)), receive(map(Batch.of, link)))


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("most", [1, 500, 10**6])
def test_frames_that_come_again_however_late_leave_no_trace(channels, most):
    frames = short_frames(channels, 0)
    link = frames[:-9] + frames[10:11] + frames[-9:-5] + frames[20:-7] + frames[-5:]
    np.testing.assert_equal(receive(gather(link, most)), (temquant.reconstruct(frames), [], len(link) - len(frames)))


def test_a_refused_frame_costs_only_itself_in_any_batch():
    frames = list(short_frames(3, 0))
    for n in (4, 50):
        frames[n] = replace(frames[n], coding=frames[n].coding.with_side(b"\xff"))
    decoder = Reconstructor()
    for batch in gather(frames):
        with pytest.raises(FormatError) if len(batch) > 3 else nullcontext():
            decoder.push_batch(batch)
    sound = [frame for n, frame in enumerate(frames) if n not in (4, 50)]
    np.testing.assert_equal((decoder.read(), decoder.take_tags()), receive(map(Batch.of, sound))[:2])


def test_the_result_does_not_depend_on_threads(monkeypatch):
    signal, settings = np.tile(SIGNAL, 8), EncoderSettings(5e6, 2e6)
    results = []
    for count in (1, 4):
        monkeypatch.setattr(threads, "cores", lambda count=count: count)
        results.append(stream(signal, settings, [], frame_length=4096))
    assert results[0][0] == results[1][0]
    np.testing.assert_array_equal(results[0][1], results[1][1])


@pytest.mark.parametrize("oversampling", [1, 1.2, 2, 5, 10, 25])
def test_the_default_chain_fits_a_stock_buffer_and_states_its_delay(oversampling):
    signal = 0.9 * sincs(0.03, 1e6, 0.45e6 / oversampling)
    *_, held, delay = stream(signal, EncoderSettings(1e6, 0.5e6 / oversampling), range(0, 30000, 23))
    assert 0.95 * delay * 1e6 - 30 < held <= delay * 1e6 < 8000


@pytest.mark.parametrize(
    ("changes", "nyquists", "error"),
    [
        ({}, 10, -70),
        ({}, 16, -85),
        ({}, 60, -107),
        ({}, 300, -107),
        ({"no_filter": True}, 7, -107),
        ({"auto_gain": True}, 16, -70),
        ({"leak": 0.1, "reset_time": 1e-4}, 16, -87),
        ({"samp_rate": 300}, 16, -70),
        ({"samp_rate": 125}, 16, -79),
        ({"samp_rate": 100, "bias": 2, "threshold": 0.0075}, 30, -79),
    ],
)
def test_max_delay_bounds_what_is_held_back(changes, nyquists, error):
    settings = EncoderSettings(**PAPER | changes, max_delay=nyquists / 100)
    signal = 0.8 * sincs(8, settings.samp_rate)
    cuts = range(0, len(signal), max(1, int(settings.oversampling / 8)))
    _, rebuilt, held, delay = stream(signal, settings, cuts, QuantizerSettings(quantizer="none"), accuracy="best")
    assert held / settings.samp_rate <= delay <= settings.max_delay
    inner = slice(len(signal) // 8, -len(signal) // 8)
    assert nmse(signal[inner], rebuilt[inner]) < error


@given(
    oversampling=st.floats(1, 300),
    bias=st.floats(1.1, 20),
    spare=st.sampled_from([1, 1.01, 1.5, 3, 6, 12, 25]),
    no_filter=st.booleans(),
    auto_gain=st.booleans(),
)
def test_the_least_delay_that_a_refusal_names_is_met(oversampling, bias, spare, no_filter, auto_gain):
    given = {
        "samp_rate": 100 * oversampling,
        "bandwidth": 50,
        "bias": bias,
        "no_filter": no_filter,
        "auto_gain": auto_gain,
    }
    with pytest.raises(SettingsError, match="the least is") as refusal:
        EncoderSettings(**given, max_delay=0.01)
    limit = spare * float(str(refusal.value).split()[-2])
    signal = np.cos(np.arange(int((3 * limit + 0.3) * given["samp_rate"])) * 1.5 / oversampling)
    cuts = range(0, len(signal), max(1, len(signal) // 150))
    _, rebuilt, held, delay = stream(signal, EncoderSettings(**given, max_delay=limit), cuts, QuantizerSettings(12))
    assert held / given["samp_rate"] <= delay <= limit
    assert nmse(signal, rebuilt) < -22


def test_sixteen_nyquist_intervals_at_four_bits():
    signal = sincs(30)
    data, rebuilt, *_ = stream(signal, EncoderSettings(**PAPER, max_delay=0.16), [])
    assert nmse(signal[INNER], rebuilt[INNER]) < -34
    assert 8 * len(data) / (30 * 800) < 8.2


@pytest.mark.parametrize("max_delay", [0.16, 0.64, 2])
def test_the_narrow_fit_for_few_bits_is_as_good_as_the_wide_one(max_delay):
    signal, settings = sincs(30), EncoderSettings(8000, 50, max_delay=max_delay)
    narrow, wide = (stream(signal, settings, [], accuracy=accuracy)[1] for accuracy in ("balanced", "best"))
    assert not np.allclose(narrow, wide, atol=1e-4)
    assert nmse(signal[INNER], narrow[INNER]) < nmse(signal[INNER], wide[INNER]) + 0.1


def test_a_short_delay_quantizes_without_seeing_the_future():
    """A codeword depends only on the intervals up to its own, even within its frame."""
    settings = EncoderSettings(**PAPER, max_delay=0.16)
    frames = temquant.encode(sincs(4), settings)[:150]
    changed = frames[-1].values.copy()
    changed[-2:] = changed[-2:].sum() * np.array([0.1, 0.9])
    other = [*frames[:-1], temquant.Frame(**vars(frames[-1]) | {"values": changed})]
    first, second = (Quantizer().process(some) for some in (frames, other))
    np.testing.assert_array_equal(first[-1].values[:-2], second[-1].values[:-2])
    assert first[-1].coding == second[-1].coding
    assert first[-1].coding != first[0].coding


def test_stateless_quantizing_of_a_causal_stream_leaves_no_gap():
    signal = sincs(6)
    frames = temquant.encode(signal, EncoderSettings(**PAPER, max_delay=0.16))
    codewords = [frame for n in range(0, len(frames), 50) for frame in temquant.quantize(frames[n : n + 50])]
    assert nmse(signal, temquant.reconstruct(codewords)) < -31


@pytest.mark.parametrize("quantizer", [{"quantizer": "none"}, {"bits": 8}, {}, {"timing": "predictive", "bits": 2}])
@pytest.mark.parametrize("machine", [{}, {"max_delay": 0.3}, {"machine": "asdm", "threshold": 0.00075}])
def test_a_pause_releases_everything_and_costs_under_1_db(quantizer, machine):
    signal, settings, errors = sincs(20), EncoderSettings(**PAPER | machine), []
    for pauses in (False, True):
        encoder, decoder, pieces = Encoder(settings, frame_length=None), Reconstructor(), []
        coder = Quantizer(QuantizerSettings(**quantizer))
        for chunk in [*np.array_split(signal, 19), None]:
            frames = (
                encoder.flush() if chunk is None else encoder.process(chunk) + (encoder.release() if pauses else [])
            )
            for frame in coder.process(frames):
                decoder.push(frame)
            pieces.append(decoder.read())
            assert not pauses or decoder.position == encoder.samples
        assert decoder.latest.final
        assert not decoder.take_tags()
        errors.append(nmse(signal[4000:], np.concatenate(pieces)[4000:]))
    assert errors[1] < errors[0] + 1


@pytest.mark.parametrize("shift", [0, 0.25, 0.5])
def test_a_pause_costs_predictive_timing_under_1_db_on_a_synthetic_ecg(shift):
    """Its level changes a thousandfold within a frame, so the step that a frame starts with matters."""
    phase = (np.arange(3600) / 360 + shift) % 0.83
    waves = (0.2, 0.025, 0.12), (0.39, 0.011, 0.85), (0.42, 0.01, -0.2), (0.65, 0.045, 0.25)
    signal, errors = sum(height * np.exp(-(((phase - at) / width) ** 2) / 2) for at, width, height in waves), []
    for pauses in (False, True):
        encoder, frames = Encoder(EncoderSettings(360, 100), frame_length=None), []
        for chunk in np.split(signal, 10):
            frames += encoder.process(chunk) + (encoder.release() if pauses else [])
        codewords = temquant.quantize(frames + encoder.flush(), QuantizerSettings(timing="predictive"))
        errors.append(nmse(signal[200:-200], temquant.reconstruct(codewords)[200:-200]))
    assert errors[1] < errors[0] + 1 < -62


def test_events_that_lead_in_are_not_listed_or_counted_twice():
    signal, encoder = 1.2 * sincs(4), Encoder(SETTINGS)
    frames = [f for chunk in np.array_split(signal, 5) for f in encoder.process(chunk) + encoder.release()]
    assert np.diff(temquant.firing_times(frames)).min() > 0
    assert sum(frame.overloads for frame in frames) == encoder.overloads == np.count_nonzero(abs(signal) > 1 + 1e-6)


def test_a_live_change_keeps_time_and_a_bad_one_changes_nothing():
    signal, encoder = sincs(6), Encoder(SETTINGS)
    frames = encoder.process(signal[:20001])
    with pytest.raises(SettingsError, match="leak"):
        encoder.change(leak=0.005)
    frames += encoder.change(leak=0.5, offset=0.01, peak=1.02) + encoder.process(signal[20001:]) + encoder.flush()
    assert [frame.settings.leak for frame in frames] == [None, 0.5]
    assert nmse(signal[INNER], temquant.reconstruct(frames)[INNER]) < -112


@pytest.mark.parametrize(("late", "gaps"), [(-1, []), (1, []), (2, [2]), (700, [700])])
def test_a_time_that_is_a_sample_off_is_no_gap(late, gaps):
    encoder = Encoder(SETTINGS)
    frames = encoder.set_time(5, 0.0) + encoder.process(np.zeros(4000)) + encoder.set_time(5, (4000 + late) / 8000)
    frames += encoder.process(np.zeros(4000)) + encoder.flush()
    assert [tag.value["samples"] for frame in frames for tag in frame.tags] == gaps


def test_burst_tags_stay_right_at_another_rate():
    encoder, decoder = Encoder(EncoderSettings(48000, 4000)), Reconstructor(output_rate=16000)
    for length in (3000, 6001):
        encoder.add_tag("packet_len", {"pmt": "", "length": length})
        encoder.add_tag("tx_eob", True, encoder.samples + length - 1)
        for frame in encoder.process(np.zeros(length)) + encoder.release(burst=True):
            decoder.push(frame)
    assert len(decoder.read()) == 3001
    tags = [(tag.sample, tag.value is True or tag.value["length"]) for tag in decoder.take_tags()]
    assert tags == [(0, 1000), (999, True), (1000, 2001), (3000, True)]


@pytest.mark.parametrize(("frequency", "share"), [(300, 0), (5000, 1)])
def test_the_share_outside_the_band_is_known(frequency, share):
    encoder = Encoder(EncoderSettings(32000, 1000))
    encoder.process(np.sin(2 * np.pi * frequency / 32000 * np.arange(16000)))
    assert encoder.out_of_band == pytest.approx(share, abs=1e-3)


def test_an_offset_is_taken_off_and_put_back():
    signal = 2048 + 300 * sincs(6)
    frames = temquant.encode(signal, EncoderSettings(8000, 50, peak=300, offset=2048))
    assert nmse(signal[INNER] - 2048, temquant.reconstruct(frames)[INNER] - 2048) < -114
