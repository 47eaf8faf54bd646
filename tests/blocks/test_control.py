"""Changes to a running chain, and what it says about its input."""

import json
import sys
import threading

import numpy as np
import pmt
import pytest
from graphs import Valve, data, run, running, source, tags, wait_for

import temquant as library
from gnuradio import blocks, gr, temquant
from support import PAPER, SETTINGS, Tones, nmse, packed, sincs
from temquant._core.circuit import circuit_text
from temquant.files.tem.codebook import save_codebook

SIGNAL = sincs(12).astype(np.float32)
FAULTS = {"leak": 0.05, "reset_time": 1e-4, "jitter": 1e-7, "threshold_noise": 1e-4, "clock": 1e7, "offset": 0.01}


@pytest.mark.parametrize("bad", [-1, float("nan"), float("inf"), "text", [1, 2], np.zeros(2)])
def test_a_setter_logs_a_bad_value_and_changes_nothing(bad, caplog):
    encoder, quantizer = temquant.encoder(**PAPER), temquant.quantizer()
    setters = [getattr(encoder, f"set_{name}") for name in ("peak", "samp_rate", "bandwidth", *list(FAULTS)[:-1])]
    for setter in (*setters, quantizer.set_bits, quantizer.set_gamma):
        setter(bad)
    assert len([message for message in caplog.messages if "was ignored" in message]) == 10
    sink = run(source(SIGNAL), encoder, quantizer)
    assert (encoder.settings, quantizer.settings) == (SETTINGS, library.QuantizerSettings())
    assert sink.data() == run(source(SIGNAL), temquant.encoder(**PAPER), temquant.quantizer()).data()


def test_setters_on_several_threads_do_not_undo_each_other():
    encoder, quantizer, undone = temquant.encoder(8000, 50), temquant.quantizer(), []

    def turn(block, name, values):
        for value in values * 40:
            getattr(block, f"set_{name}")(value)
            undone.extend([name] * (getattr(block.settings, name) != value))

    work = [(quantizer, "bits", [3, 9]), (quantizer, "gamma", [0.2, 0.3])]
    work += [(encoder, "peak", [0.5, 2]), (encoder, "jitter", [1e-7, 1e-8])]
    threads, interval = [threading.Thread(target=turn, args=job) for job in work], sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert undone == []


@pytest.mark.parametrize("by_message", [False, True])
def test_faults_and_bandwidth_change_while_running(by_message):
    top, valve, encoder = gr.top_block(), Valve(SIGNAL), temquant.encoder(8000, 50, peak=1.1)
    top.connect(valve, encoder, back := temquant.reconstructor(intervals=True), sink := blocks.vector_sink_f())
    top.start()
    for name, value in (FAULTS | {"bandwidth": 80}).items():
        valve.allowed += 10000
        wait_for(lambda: encoder._worker.input_copies.consumed == [valve.allowed])
        if by_message:
            encoder._worker.post(pmt.intern("command"), pmt.to_pmt({name: value}))
        else:
            getattr(encoder, f"set_{name}")(value)
        wait_for(lambda name=name, value=value: getattr(encoder.settings, name) == value)
    valve.open()
    top.wait()
    assert encoder.settings == library.EncoderSettings(8000, 80, 1.1, **FAULTS)
    assert (back.gaps, nmse(SIGNAL, data(sink)) < -68) == (0, True)


def test_a_new_rate_holds_from_the_next_sample_and_narrows_the_band_for_a_while(caplog):
    signal = Tones()(np.concatenate([np.arange(16000) / 8000, 2 + np.arange(2000) / 1000]))
    top, valve, encoder = gr.top_block(), Valve(signal, 16000), temquant.encoder(8000, 1000)
    top.connect(valve, encoder, temquant.reconstructor(intervals=True), sink := blocks.vector_sink_f())
    top.start()
    wait_for(lambda: encoder._worker.input_copies.consumed == [16000])
    encoder.set_samp_rate(1000)
    valve.open()
    top.wait()
    assert (tags(sink, "rx_rate"), nmse(signal, data(sink)) < -85) == ([(16000, 1000)], True)
    assert "the bandwidth to 500 Hz" in caplog.text
    encoder.set_samp_rate(4000)
    assert encoder.settings.bandwidth == 1000


@pytest.mark.parametrize("machine", [FAULTS | {"seed": 3}, {"machine": "asdm"}, {"max_delay": 0.16}])
def test_a_machine_fires_as_in_the_library(machine):
    settings = library.EncoderSettings(**PAPER, **machine)
    sink = run(source(SIGNAL), temquant.encoder(**PAPER, **machine))
    encoder = library.Encoder(settings, frame_length=None)
    frames = encoder.process(SIGNAL) + encoder.flush()
    np.testing.assert_array_equal(data(sink), np.concatenate([frame.values for frame in frames]))


def test_a_circuit_file_gives_what_is_left_out(tmp_path):
    circuit = {"bandwidth": 50, "peak": 0.5, "bias": 1.3, "threshold": 0.002, "leak": 0.1}
    (path := tmp_path / "board.json").write_text(circuit_text(circuit))
    assert temquant.encoder(8000, circuit=path).settings == library.EncoderSettings(8000, **circuit)
    encoder = temquant.encoder(8000, 60, 1.0, circuit=path, leak=0.2)
    assert (encoder.settings.bandwidth, encoder.settings.peak, encoder.settings.leak) == (60, 1, 0.2)
    encoder.set_leak(None)
    assert encoder.settings.leak == 0.1


def test_an_offset_comes_back_and_is_no_signal_to_the_probe():
    top, origin, probe = gr.top_block(), source(SIGNAL + 50), temquant.quality_probe()
    quantizer, reconstructor = temquant.quantizer(), temquant.reconstructor()
    top.connect(origin, temquant.encoder(**PAPER, offset=50), quantizer, reconstructor, sink := blocks.vector_sink_f())
    for port, block in enumerate((origin, reconstructor, quantizer)):
        top.connect(block, (probe, port))
    top.run()
    assert probe.nmse_db == pytest.approx(nmse(SIGNAL, data(sink) - 50), abs=0.01)
    assert probe.nmse_db < -40


def test_a_users_levels_and_compander(caplog):
    levels = np.linspace(0.001, 0.0016, 32)
    sink = run(source(SIGNAL), temquant.encoder(**PAPER), quantizer := temquant.quantizer(levels=levels))
    np.testing.assert_allclose(quantizer.levels, levels, rtol=1e-4)
    assert (max(sink.data()), quantizer.overloads > 0) == (31, True)
    assert "outside the given levels" in caplog.text
    run(source(SIGNAL), temquant.encoder(**PAPER), quantizer := temquant.quantizer(6, compander=lambda x: x + x**3))
    steps = np.diff(quantizer.levels)
    assert steps[31] / steps[0] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("frequency", "warnings"), [(5000, 1), (3900, 0)])
@pytest.mark.parametrize("no_filter", [False, True])
def test_input_outside_the_band_is_reported_once(frequency, warnings, no_filter, caplog):
    tone = np.sin(2 * np.pi * frequency / 32000 * np.arange(64000))
    run(source(tone), temquant.encoder(32000, 4000, no_filter=no_filter))
    assert caplog.text.count("outside the bandwidth of 4 kHz") == warnings


def test_the_noise_between_bursts_is_not_reported(caplog):
    run(source(1e-3 * np.random.default_rng(0).standard_normal(64000)), temquant.encoder(32000, 4000))
    assert caplog.messages == []


def test_a_live_link_that_drops_tags_is_noticed(caplog, monkeypatch):
    monkeypatch.setattr("gnuradio.temquant._frames.NOTICE", 0.1)
    top, chain = gr.top_block(), (temquant.encoder(**PAPER), temquant.quantizer(), blocks.tag_gate(1))
    top.connect(Valve(SIGNAL, 20000), *chain, temquant.reconstructor(), blocks.null_sink(4))
    with running(top):
        wait_for(lambda: "without a tem_frame tag" in caplog.text)


def test_a_looped_capture_loops_and_says_so(caplog):
    frames = library.quantize(library.encode(SIGNAL, SETTINGS, frame_length=256))[:-2]  # it was stopped
    looped = source(np.frombuffer(packed(frames), np.uint8), repeat=True)
    sink = run(looped, temquant.deframer(), temquant.reconstructor(), blocks.head(4, 200_000))
    first, second = (offset for offset, _ in tags(sink, "tem_gap"))
    assert nmse(SIGNAL[:80000], data(sink)[first : first + 80000]) < -40
    assert (second, "starts again" in caplog.text) == (2 * first, True)


def test_the_probe_stays_in_step_when_an_unlock_discards_samples(caplog):
    top, origin, probe = gr.top_block(), source(SIGNAL, repeat=True), temquant.quality_probe(2.0)
    quantizer, reconstructor = temquant.quantizer(8), temquant.reconstructor()
    top.connect(origin, temquant.encoder(**PAPER), quantizer, reconstructor)
    for port, block in enumerate((origin, reconstructor, quantizer)):
        top.connect(block, (probe, port))
    top.connect(probe, count := blocks.null_sink(4))
    with running(top):
        for _ in range(5):
            top.lock()
            top.unlock()
            wait_for(lambda: count.nitems_read(0) > 100_000)
            assert probe.recent_nmse_db < -25  # the loop's seam, and what the unlock cut out of the input
    assert "out of step" not in caplog.text


def test_blocks_run_where_the_scheduler_hides_its_details(monkeypatch):
    def hidden(block):
        raise TypeError("Unable to convert function return value to a Python type")

    monkeypatch.setattr(gr.block, "detail", hidden)
    encoder, reconstructor = temquant.encoder(**PAPER), temquant.reconstructor()
    rebuilt = data(run(source(SIGNAL), encoder, temquant.quantizer(), reconstructor))
    assert len(SIGNAL) - (encoder.delay + reconstructor.delay) * 8000 <= len(rebuilt) < len(SIGNAL)
    assert nmse(SIGNAL[: len(rebuilt)], rebuilt) < -40


def test_levels_that_were_edited_in_a_codebook_are_used(tmp_path, caplog):
    save_codebook(path := tmp_path / "book.json", library.QuantizerSettings(density="laplace"), SETTINGS)
    levels = np.linspace(0.0006, 0.0075, 8).tolist()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"levels": levels}))
    (quantizer := temquant.quantizer(codebook=path)).set_bits(8)
    run(source(SIGNAL), temquant.encoder(**PAPER), quantizer)
    np.testing.assert_allclose(quantizer.levels, levels, rtol=1e-3)
    assert "levels sets the bits" in caplog.text
