"""Input and reconstruction meet again in a stock block, with stock buffers."""

import time

import numpy as np
import pytest
from graphs import Valve, data, running, source, wait_for

from gnuradio import blocks, gr, temquant
from support import nmse, sincs


def tone(oversampling, count, iq=False):
    phase = np.pi / 3 / oversampling * np.arange(count)
    return 0.7 * (np.exp(1j * phase) if iq else np.sin(phase))


def joined(signal, encoder, quantizer, reconstructor):
    iq = signal.dtype.kind == "c"
    top, origin, sink = gr.top_block(), source(signal), blocks.vector_sink_c() if iq else blocks.vector_sink_f()
    difference = blocks.sub_cc() if iq else blocks.sub_ff()
    gain = blocks.multiply_const_cc(1) if iq else blocks.multiply_const_ff(1)
    top.connect(origin, gain, encoder, quantizer, reconstructor, difference, sink)
    top.connect(origin, (difference, 1))
    return top, sink


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    ("oversampling", "timing"), [(1, "feedback"), (4, "predictive"), (13, "open-loop"), (25, "feedback")]
)
def test_the_default_chain_fits_a_stock_buffer(oversampling, timing, iq):
    signal = tone(oversampling, 40000, iq)
    encoder = temquant.encoder(1e6, 5e5 / oversampling, iq=iq, idle_timeout=None)
    reconstructor = temquant.reconstructor(iq=iq)
    top, sink = joined(signal, encoder, temquant.quantizer(10, timing=timing), reconstructor)
    with running(top):
        wait_for(lambda: len(sink.data()) == len(signal))
    assert (encoder.delay + reconstructor.delay) * 1e6 < 8191
    assert nmse(signal, signal + data(sink)) < (-80 if timing == "predictive" else -63)


def test_a_branch_at_the_encoder_holds_any_delay_in_every_run(capfd):
    signal = tone(400, 200_000)
    chain = (
        temquant.encoder(8000, 10, idle_timeout=None),
        temquant.quantizer(8),
        temquant.reconstructor(None, "best", denoise=True),
    )
    top, origin, difference = gr.top_block(), source(signal, repeat=True), blocks.sub_ff()
    top.connect(origin, *chain, difference, sink := blocks.null_sink(4))
    top.connect(origin, (difference, 1))
    for _ in range(2):
        with running(top):
            wait_for(lambda: sink.nitems_read(0) > 300_000)
    assert (chain[0].delay + chain[2].delay) * 8000 > 50_000
    assert "buffer" not in "".join(capfd.readouterr())


def test_a_join_that_cannot_hold_the_delay_is_named_and_goes_on(caplog):
    signal = tone(200, 500_000)
    top, sink = joined(signal, temquant.encoder(8000, 20), temquant.quantizer(8), temquant.reconstructor())
    top.run()
    [message] = caplog.messages
    assert "stall at a join" in message and "Min Output Buffer" in message and "max_delay" in message
    assert nmse(signal, signal + data(sink)) < -54


def test_the_max_delay_that_the_message_names_cures_it(caplog):
    signal = tone(200, 100_000)
    encoder = temquant.encoder(8000, 20, max_delay=1.8, idle_timeout=None)
    top, sink = joined(signal, encoder, temquant.quantizer(8), temquant.reconstructor())
    top.run()
    assert (caplog.messages, len(sink.data())) == ([], len(signal))


def test_a_stall_is_named_without_a_timeout_too(caplog, monkeypatch):
    monkeypatch.setattr("gnuradio.temquant._idle_timer._WAIT", 0.3)
    encoder = temquant.encoder(8000, 20, idle_timeout=None)
    top, _ = joined(tone(200, 100_000), encoder, temquant.quantizer(), temquant.reconstructor())
    with running(top):
        wait_for(lambda: "stall at a join" in caplog.text)


def test_a_slow_source_is_no_stall(caplog):
    """Its pieces come just after each release would be due, as a stalled source's do."""
    top, valve = gr.top_block(), Valve(tone(200, 50_000))
    top.connect(valve, temquant.encoder(8000, 20), temquant.quantizer(), temquant.reconstructor(), blocks.null_sink(4))
    with running(top):
        for valve.allowed in range(8192, 40_000, 8192):
            time.sleep(0.58)
    assert caplog.messages == []


def test_two_reconstructions_of_unlike_delay_join():
    signal = sincs(60, rate=8000, bandwidth=10)
    top, encoder, difference = gr.top_block(), temquant.encoder(8000, 10), blocks.sub_ff()
    top.connect(source(signal), encoder)
    for port, accuracy in enumerate(("fast", "best")):
        top.connect(encoder, temquant.reconstructor(accuracy=accuracy, intervals=True), (difference, port))
    top.connect(difference, sink := blocks.vector_sink_f())
    top.run()
    assert nmse(signal, signal + data(sink)) < -57


def test_a_selector_finds_a_stock_buffer():
    """Some versions consume from the input that is not selected, whether or not anything is there."""
    top, valve, choose = gr.top_block(), Valve(tone(6, 200_000), 50_000), blocks.selector(4, 0, 0)
    top.connect(valve, choose, sink := blocks.null_sink(4))
    top.connect(valve, temquant.encoder(48000, 4000), temquant.quantizer(), temquant.reconstructor(), (choose, 1))
    with running(top):
        wait_for(lambda: sink.nitems_read(0) == 50_000)
        choose.set_input_index(1)
        time.sleep(0.3)
        assert sink.nitems_read(0) <= 2 * 50_000 + 16384  # each branch, and one lap of a buffer
