"""Encoder, quantizer and reconstructor in running flowgraphs."""

import gc

import numpy as np
import pmt
import pytest
import soundfile
from graphs import Valve, data, messages, run, sink_for, source, tag, tags, wait_for
from hypothesis import given, settings
from hypothesis import strategies as st

import temquant as library
from gnuradio import blocks, gr, temquant
from support import INNER, PAPER, SETTINGS, Tones, complex_sincs, nmse, sincs

SIGNAL = sincs(12).astype(np.float32)


def chain(**quantizer):
    return temquant.encoder(**PAPER), temquant.quantizer(**quantizer), temquant.reconstructor()


def test_the_encoders_floats_are_the_analytic_firing_intervals():
    tones = Tones()
    sink = run(source(tones(np.arange(24000) / 8000)), temquant.encoder(**PAPER))
    expected = tones.firing_times(2.99)
    assert np.abs(np.cumsum(data(sink))[: len(expected)] - expected).max() < 1e-5 * 0.00125
    for offset, frame in tags(sink, "tem_frame")[1:-1]:
        assert (frame["sample"] + frame["fraction"]) / 8000 == pytest.approx(expected[offset - 1], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"bits": 1}, -11),
        ({}, -41),
        ({"bits": 8, "quantizer": "uniform"}, -53),
        ({"bits": 12, "quantizer": "lloyd-max"}, -90),
        ({"bits": 8, "density": "laplace"}, -57),
        ({"bits": 8, "timing": "open-loop"}, -47),
        ({"timing": "predictive"}, -95),
        ({"timing": "predictive", "entropy": True, "step": 0.001}, -75),
        ({"quantizer": "none"}, -113),
    ],
)
def test_each_mode_rebuilds_the_signal(options, limit):
    assert nmse(SIGNAL[INNER], data(run(source(SIGNAL), *chain(**options)))[INNER]) < limit


def test_unquantized_intervals_go_straight_into_the_reconstructor():
    sink = run(source(SIGNAL), temquant.encoder(**PAPER), temquant.reconstructor(intervals=True))
    assert nmse(SIGNAL, data(sink)) < -109


def test_steel_plate(recordings):
    signal, rate = soundfile.read(recordings / "ultrasonic/ae_steel_plate_trai1_5MHz.wav")
    encoder = temquant.encoder(rate, 500e3, peak=float(np.abs(signal).max()))
    assert nmse(signal, data(run(source(signal), encoder, temquant.quantizer(8), temquant.reconstructor()))) < -44


@settings(max_examples=12)
@given(
    length=st.integers(0, 30000),
    max_items=st.sampled_from([7, 100, 4097, 10**7]),
    bits=st.sampled_from([4, 10]),
)
def test_codewords_are_the_librarys_for_any_length_and_buffer_size(length, max_items, bits):
    signal = SIGNAL[:length]
    sink = run(source(signal), temquant.encoder(**PAPER), temquant.quantizer(bits), max_items=max_items)
    frames = library.quantize(library.encode(signal, SETTINGS, frame_length=256), library.QuantizerSettings(bits))
    assert bytes(sink.data()) == b"".join(frame.values.tobytes() for frame in frames)


@pytest.mark.parametrize("length", [0, 1, 2, 5, 79, 2560, 2561, 9999])
def test_n_samples_in_give_n_out(length):
    signal = 0.5 * np.cos(np.arange(length) * 0.01)
    rebuilt = data(run(source(signal), *chain(bits=12), max_items=500))
    np.testing.assert_allclose(rebuilt, signal, atol=0.02)


def test_another_output_rate():
    tones = Tones()
    encoder, quantizer, _ = chain(quantizer="none")
    sink = run(source(tones(np.arange(16000) / 8000)), encoder, quantizer, temquant.reconstructor(441.0))
    assert nmse(tones(np.arange(882) / 441), data(sink)) < -103


def test_iq_stays_aligned():
    signal = complex_sincs(6)
    blocks_ = temquant.encoder(**PAPER, iq=True), temquant.quantizer(10), temquant.reconstructor(iq=True)
    assert nmse(signal, data(run(source(signal), *blocks_))) < -74


def test_channels_of_unequal_length_end_with_the_shortest():
    signals = [sincs(3 + seed, seed=seed) for seed in range(3)]
    top, encoder, rebuilt = (
        gr.top_block(),
        temquant.encoder(**PAPER, channels=3),
        temquant.reconstructor(channels=3),
    )
    sinks = [blocks.vector_sink_f() for _ in signals]
    top.connect(encoder, temquant.quantizer(10), rebuilt)
    for port, signal in enumerate(signals):
        top.connect(source(signal), (encoder, port))
        top.connect((rebuilt, port), sinks[port])
    top.run()
    for signal, sink in zip(signals, sinks, strict=True):
        assert nmse(signal[:24000], data(sink)) < -72


def test_bad_samples_are_counted_and_reported_and_poison_nothing(caplog):
    signal = SIGNAL.copy()
    signal[20000:20005], signal[20100], signal[21000:22000] = np.nan, -np.inf, -7
    encoder, *rest = chain(bits=8)
    rebuilt = data(run(source(signal), encoder, *rest))
    assert (encoder.invalid, encoder.overloads) == (6, 1000)
    assert "1000 samples so far were clipped" in caplog.text
    assert nmse(SIGNAL[30000:], rebuilt[30000:]) < -64


def test_a_receiver_starts_at_any_frame():
    encoder, quantizer, reconstructor = chain(bits=8)
    sink = run(source(SIGNAL), encoder, quantizer, blocks.skiphead(1, 1000), reconstructor)
    [(offset, first)] = tags(sink, "tem_sample")
    assert offset == 0
    assert 10000 < first < 13000
    assert nmse(SIGNAL[first:], data(sink)) < -63


def test_a_stock_block_can_join_the_input_to_its_reconstruction():
    signal = sincs(0.4, rate=5e6, bandwidth=250e3)
    top, origin, difference = gr.top_block(), source(signal), blocks.sub_ff()
    top.connect(origin, temquant.encoder(5e6, 250e3), temquant.quantizer(8), temquant.reconstructor(), difference)
    top.connect(origin, (difference, 1))
    top.connect(difference, sink := blocks.vector_sink_f())
    top.run()
    assert nmse(signal, signal + data(sink)) < -50


def test_blocks_survive_without_a_python_reference():
    top = gr.top_block()
    top.connect(source(SIGNAL), *chain(), sink := blocks.vector_sink_f())
    gc.collect()
    temquant.quantizer()
    top.run()
    assert nmse(SIGNAL, data(sink)) < -40


def test_a_slow_stream_is_delayed_no_more_than_stated():
    valve, (encoder, quantizer, reconstructor) = Valve(SIGNAL), chain()
    top = gr.top_block()
    top.connect(valve, encoder, quantizer, reconstructor, sink := sink_for(reconstructor))
    top.start()
    valve.allowed = 20000
    wait_for(lambda: sink.nitems_read(0) > 0)
    stated = (encoder.delay + reconstructor.delay) * 8000
    assert stated / 80 < 180
    for valve.allowed in range(20000, 30000, 700):
        wait_for(lambda: sink.nitems_read(0) >= valve.allowed - stated)
    valve.open()
    top.wait()
    assert len(sink.data()) == len(SIGNAL)


@pytest.mark.parametrize("by_message", [False, True])
def test_bits_gamma_and_peak_change_without_a_glitch(by_message):
    signal = SIGNAL * np.interp(np.arange(len(SIGNAL)), [40000, 50000], [0.25, 3])
    valve, top = Valve(signal, 30000), gr.top_block()
    encoder = temquant.encoder(8000, 50, 0.25, 0.3, 0.000375)
    quantizer, reconstructor = temquant.quantizer(8), temquant.reconstructor()
    top.connect(valve, encoder, quantizer, reconstructor, sink := blocks.vector_sink_f())
    top.start()
    wait_for(lambda: sink.nitems_read(0) > 10000)
    if by_message:
        for block in (encoder, quantizer):
            for command in (pmt.cons(pmt.intern("bits"), pmt.from_long(99)), pmt.from_long(3)):
                block._worker.post(pmt.intern("command"), command)
            block._worker.post(pmt.intern("command"), pmt.to_pmt({"bits": 12.0, "gamma": 0.3, "peak": 3}))
    else:
        encoder.set_peak(3)
        quantizer.set_bits(12)
        quantizer.set_gamma(0.3)
    wait_for(lambda: quantizer.settings.gamma == 0.3 and encoder.settings.peak == 3)
    valve.open()
    top.wait()
    error = data(sink) - signal
    assert (encoder.overloads, encoder.settings.bias, quantizer.settings.bits) == (0, pytest.approx(3.6), 12)
    assert np.abs(error[100:39000]).max() < 2e-3
    assert nmse(signal[60000:], data(sink)[60000:]) < -89


def test_the_probe_measures_what_numpy_does():
    top, origin, probe, debug = (
        gr.top_block(),
        source(SIGNAL),
        temquant.quality_probe(2.0),
        blocks.message_debug(),
    )
    encoder, quantizer, reconstructor = chain()
    rebuilt, *outputs = (blocks.vector_sink_f() for _ in range(4))
    top.connect(origin, encoder, quantizer, reconstructor, rebuilt)
    for port, block in enumerate((origin, reconstructor, quantizer)):
        top.connect(block, (probe, port))
        top.connect((probe, port), outputs[port])
    top.msg_connect(probe, "quality", debug, "store")
    top.run()
    levels, original, error = map(data, outputs)
    np.testing.assert_array_equal(original, SIGNAL)
    np.testing.assert_allclose(error, data(rebuilt) - SIGNAL, atol=1e-7)
    assert probe.nmse_db == pytest.approx(nmse(SIGNAL, data(rebuilt)), abs=0.01)
    assert levels[48000] == pytest.approx(nmse(SIGNAL[32000:48000], data(rebuilt)[32000:48000]), abs=0.01)
    assert probe.event_rate == pytest.approx(800, rel=0.02)
    assert 4 * 800 < probe.bit_rate < 8 * 800
    assert [message["overloads"] for message in messages(debug)] == [0] * 6


def test_the_probe_needs_no_outputs_and_follows_a_late_start():
    signal = complex_sincs(8)
    top, origin, probe = gr.top_block(), source(signal), temquant.quality_probe(iq=True)
    quantizer, reconstructor = temquant.quantizer(8), temquant.reconstructor(iq=True)
    top.connect(origin, temquant.encoder(**PAPER, iq=True), quantizer, blocks.skiphead(1, 1900), reconstructor)
    for port, block in enumerate((origin, reconstructor, quantizer)):
        top.connect(block, (probe, port))
    top.run()
    assert probe.nmse_db < -60


@pytest.mark.parametrize("bits", [4, 12])
def test_frame_tags_tell_the_channels_apart(bits):
    signal = complex_sincs(20).astype(np.complex64)
    sink = run(source(signal), temquant.encoder(**PAPER, iq=True), temquant.quantizer(bits))
    encoder = library.Encoder(SETTINGS, iq=True, frame_length=None)
    frames = library.quantize(encoder.process(signal) + encoder.flush(), library.QuantizerSettings(bits))
    items, marks = bytes(sink.data()), tags(sink, "tem_frame")
    assert [(mark["channel"], mark["sample"], items[at : at + mark["items"]]) for at, mark in marks] == [
        (frame.channel, frame.anchor >> 32, frame.values.tobytes()) for frame in frames
    ]


def test_an_explicit_frame_length_gives_each_frame_a_full_tag():
    sink = run(source(SIGNAL), temquant.encoder(**PAPER, frame_length=64), temquant.quantizer())
    marks, frames = tags(sink, "tem_frame"), library.encode(SIGNAL, SETTINGS, frame_length=64)
    assert [mark["items"] for _, mark in marks] == [len(frame.values) for frame in frames]
    assert all(len(mark["header"]) for _, mark in marks)


def test_a_slow_stream_that_runs_free_keeps_its_codewords_and_tags():
    """Its samples are gathered over several calls."""
    origin = source(SIGNAL, [tag(777, "mark", pmt.PMT_T)], repeat=True)
    top, (encoder, quantizer, reconstructor) = gr.top_block(), chain()
    top.connect(origin, blocks.head(4, 20 * len(SIGNAL)), encoder, quantizer, codewords := blocks.vector_sink_b())
    top.connect(quantizer, reconstructor, sink := blocks.vector_sink_f())
    top.run()
    frames = library.quantize(library.encode(np.tile(SIGNAL, 20), SETTINGS, frame_length=256))
    assert bytes(codewords.data()) == b"".join(frame.values.tobytes() for frame in frames)
    assert tags(sink, "mark") == [(777 + n * len(SIGNAL), True) for n in range(20)]


def test_denoising_is_the_librarys(tmp_path):
    signal = SIGNAL * (np.sin(np.arange(len(SIGNAL)) / 3000) > 0.9)
    frames = library.quantize(library.encode(signal, SETTINGS, frame_length=256))
    expected = library.reconstruct(frames, denoise=True)
    assert nmse(signal, expected) != nmse(signal, library.reconstruct(frames))
    sink = run(source(signal), *chain()[:2], temquant.reconstructor(denoise=True))
    run(source(signal), *chain()[:2], temquant.reconstruction_sink(tmp_path / "a.npy", denoise=True))
    for rebuilt in (data(sink), np.load(tmp_path / "a.npy")):
        np.testing.assert_allclose(rebuilt, expected, atol=1e-6)
