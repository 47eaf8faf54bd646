"""Queues are bounded in seconds, and GRC's Advanced tab works."""

import os
import time

import numpy as np
import pmt
import pytest
from graphs import Tap, data, run, running, settled, source, tags, wait_for

import temquant as library
from gnuradio import blocks, gr, temquant
from support import PAPER, SETTINGS, nmse, packed, sincs

TONE = 0.5 * np.sin(2 * np.pi * np.arange(48) / 48)
STOCK = 16384
SIGNAL = sincs(4).astype(np.float32)


@pytest.mark.parametrize("link", [None, "bytes", "pdus"])
def test_a_sink_that_sets_the_pace_leaves_about_a_second_in_the_chain(link):
    top, tap = gr.top_block(), Tap(50_000)
    encoder, quantizer, reconstructor = temquant.encoder(48000, 2000), temquant.quantizer(), temquant.reconstructor()
    top.connect(origin := source(TONE, repeat=True), encoder, quantizer)
    top.connect(reconstructor, tap)
    if link == "pdus":
        top.connect(quantizer, framer := temquant.framer(pdu=True))
        top.msg_connect(framer, "pdus", deframer := temquant.deframer(pdu=True), "pdus")
        top.connect(deframer, reconstructor)
    else:
        top.connect(quantizer, *([temquant.framer(), temquant.deframer()] if link else []), reconstructor)
    with running(top):
        for tap.allowed in (50_000, 80_000):
            wait_for(lambda: tap.taken == tap.allowed)
            queued = settled(lambda: origin.nitems_written(0)) - tap.taken
            assert queued - 3 * STOCK < (2 if link else 1.3) * 48000  # the source's, the encoder's and the sink's
    assert reconstructor.gaps == 0


def test_a_file_is_read_no_faster_than_it_is_played(tmp_path):
    frames = library.quantize(library.encode(np.tile(TONE, 20_000), library.EncoderSettings(48000, 2000)))
    (path := tmp_path / "long.tem").write_bytes(packed(frames))
    top, player = gr.top_block(), temquant.tem_source(path)
    top.connect(player, temquant.reconstructor(), Tap())
    top.connect(player, events := blocks.null_sink(1))
    with running(top):
        assert 0 < settled(lambda: events.nitems_read(0)) <= 4 * len(frames[1].values) + 10


def test_a_link_that_waits_for_whole_packets_does_not_stall():
    packets = blocks.stream_to_vector(1, 1024), blocks.vector_to_stream(1, 1024)
    chain = temquant.encoder(**PAPER), temquant.quantizer(), temquant.framer(), *packets, temquant.deframer()
    sink = run(source(SIGNAL, repeat=True), *chain, temquant.reconstructor(), blocks.head(4, 100_000))
    assert nmse(SIGNAL[:30000], data(sink)[:30000]) < -40


def pdus(signal):
    for frame in library.quantize(library.encode(signal, library.EncoderSettings(48000, 2000), frame_length=1024)):
        yield pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(piece := packed([frame])), list(piece)))


@pytest.mark.parametrize("max_queue", [0.2, None])
def test_pdus_from_elsewhere_are_dropped_when_they_pile_up(max_queue, caplog):
    top, deframer, tap = gr.top_block(), temquant.deframer(pdu=True, max_queue=max_queue), Tap()
    top.connect(deframer, reconstructor := temquant.reconstructor(), tap)
    top.connect(reconstructor, sink := blocks.vector_sink_f())
    with running(top):
        for message in pdus(signal := np.tile(TONE, 5000)):
            deframer._worker.post(pmt.intern("pdus"), message)
            time.sleep(0.01)
        tap.allowed = len(signal)
        taken = settled(lambda: tap.taken)
    if max_queue is None:
        assert (taken, caplog.messages) == (len(signal), [])
    else:
        [(_, gap)], [(offset, sample)] = tags(sink, "tem_gap"), tags(sink, "tem_sample")
        assert "faster than the output is taken" in caplog.text
        assert (gap["cause"], taken - offset) == ("restart", len(signal) - sample)
        assert taken < 0.6 * len(signal)


def every_block(folder):
    (folder / "in.tem").write_bytes(packed(library.quantize(library.encode(SIGNAL, SETTINGS))))
    np.save(folder / "in.npy", SIGNAL)
    origin, encoder = temquant.recording_source(folder / "in.npy", rate=8000), temquant.encoder(**PAPER)
    quantizer, framer, deframer = temquant.quantizer(8), temquant.framer(pdu=True), temquant.deframer(pdu=True)
    link = temquant.framer(), temquant.deframer(), temquant.reconstructor()
    probe, player = temquant.quality_probe(), temquant.tem_source(folder / "in.tem")
    files = temquant.tem_sink(folder / "out.tem"), temquant.reconstruction_sink(folder / "out.npy")
    top = gr.top_block()
    top.connect(origin, encoder, quantizer, framer)
    top.msg_connect(framer, "pdus", deframer, "pdus")
    top.connect(deframer, *link, (probe, 1))
    top.connect(origin, (probe, 0))
    top.connect(quantizer, (probe, 2))
    for file in files:
        top.connect(player, file)
    return top, probe, [origin, encoder, quantizer, framer, deframer, *link, probe, player, *files]


@pytest.mark.parametrize(
    ("method", "value"),
    [
        ("set_processor_affinity", [min(os.sched_getaffinity(0))] if hasattr(os, "sched_getaffinity") else [0]),
        ("set_max_output_buffer", 1),
        ("set_max_output_buffer", 8192),
        ("set_min_output_buffer", 1 << 21),
    ],
)
def test_the_advanced_tab_works_on_every_block(method, value, tmp_path):
    top, probe, parts = every_block(tmp_path)
    for part in parts:
        getattr(part, method)(value)
    top.run()
    assert [part.error for part in parts] == [None] * len(parts)
    assert getattr(probe, method.removeprefix("set_"))() == value
    assert probe.nmse_db < -64
    assert len(np.load(tmp_path / "out.npy")) == len(SIGNAL)


def test_the_buffer_limit_is_the_size_that_the_next_block_finds():
    top, reconstructor, free = gr.top_block(), temquant.reconstructor(), blocks.null_sink(4)
    reconstructor.set_max_output_buffer(0, 2048)
    top.connect(source(TONE, repeat=True), temquant.encoder(48000, 2000), temquant.quantizer(), reconstructor, Tap())
    top.connect(reconstructor, free)
    with running(top):
        assert settled(lambda: free.nitems_read(0)) == 2047


def test_a_limit_on_an_enclosing_block_does_no_harm():
    outer = gr.hier_block2("outer", gr.io_signature(1, 1, 4), gr.io_signature(1, 1, 4))
    outer.connect(outer, temquant.encoder(**PAPER), temquant.quantizer(8), temquant.reconstructor(), outer)
    outer.set_max_output_buffer(4096)
    assert nmse(SIGNAL, data(run(source(SIGNAL), outer))) < -64


def test_a_second_run_says_nothing_about_buffers(capfd):
    top, origin = gr.top_block(), source(np.zeros(9999))
    top.connect(origin, temquant.encoder(5e6, 5e5), temquant.quantizer(), temquant.reconstructor(), blocks.null_sink(4))
    for _ in range(2):
        origin.rewind()
        top.run()
    assert capfd.readouterr() == ("", "")
