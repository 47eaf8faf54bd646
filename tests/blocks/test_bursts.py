"""What is held back comes out at a burst's end, on command, and when the source goes quiet."""

import time
from itertools import pairwise

import numpy as np
import pmt
import pytest
from graphs import Tap, Valve, data, run, running, settled, source, tag, tags, wait_for

import temquant as library
from gnuradio import blocks, gr, pdu, temquant
from support import PAPER, nmse, sincs, unpacked

SAMPLES = np.arange(4096)
SCAN = 0.8 * np.exp(-(((SAMPLES - 1000) / 100) ** 2)) * np.sin(0.3 * SAMPLES)
SIGNAL = sincs(12).astype(np.float32)


def post(block, port, message):
    getattr(block, "_worker", block).post(pmt.intern(port), message)


@pytest.mark.parametrize("ending", ["length", "tx_eob", "command", "method", "silence"])
def test_each_scan_comes_out_whole_through_a_link_and_into_files(ending, tmp_path):
    options = {"idle_timeout": None} | {"silence": {"idle_timeout": 0.05}, "length": {"burst_tag": "size"}}.get(
        ending, {}
    )
    top, origin = gr.top_block(), pdu.pdu_to_tagged_stream(gr.types.float_t, "size")
    encoder, quantizer = temquant.encoder(5e6, 500e3, **options), temquant.quantizer(8)
    top.connect(origin, encoder, quantizer, temquant.framer(), temquant.deframer(), back := temquant.reconstructor())
    top.connect(back, sink := blocks.vector_sink_f())
    top.connect(quantizer, temquant.tem_sink(path := tmp_path / "scans.tem"))
    top.connect(quantizer, file := temquant.reconstruction_sink(tmp_path / "scans.npy"))
    sent = 0
    with running(top):
        for count in (4096, 1500, 1, 4096):
            pieces = [(pmt.PMT_NIL, SCAN[: count - 1]), (pmt.to_pmt({"tx_eob": True}), SCAN[count - 1 : count])]
            for notes, piece in pieces if ending == "tx_eob" else [(pmt.PMT_NIL, SCAN[:count])]:
                if len(piece):
                    post(origin, "pdus", pmt.cons(notes, pmt.init_f32vector(len(piece), piece.tolist())))
            sent += count
            wait_for(lambda sent=sent: encoder._worker.input_copies.consumed == [sent])
            if ending == "command":
                post(encoder, "command", pmt.intern("flush"))
            elif ending == "method":
                encoder.flush()
            wait_for(lambda sent=sent: len(sink.data()) == sent == file._worker.file.samples)
        wait_for(lambda: len(library.reconstruct(unpacked(path.read_bytes()))) == sent)
    expected = np.concatenate([SCAN, SCAN[:1500], SCAN[:1], SCAN])
    assert (nmse(expected, data(sink)) < -46, back.gaps) == (True, 0)
    for stored in (library.reconstruct(unpacked(path.read_bytes())), np.load(tmp_path / "scans.npy")):
        np.testing.assert_allclose(stored, data(sink), atol=1e-6)


def live(signal, **options):
    top, valve, sink = gr.top_block(), Valve(signal), blocks.vector_sink_f()
    top.connect(valve, temquant.encoder(**PAPER, **options), temquant.quantizer(), temquant.reconstructor(), sink)
    return top, valve, sink


@pytest.mark.parametrize("options", [{}, {"idle_timeout": None}])
def test_silence_releases_by_default_and_never_if_switched_off(options):
    top, valve, sink = live(SIGNAL, **options)
    with running(top):
        valve.allowed = 20000
        wait_for(sink.data)
        if options:
            time.sleep(0.5)
            assert settled(lambda: len(sink.data())) < 15000
        else:
            wait_for(lambda: len(sink.data()) == 20000)


def test_a_flush_takes_in_what_still_waits_in_the_source_s_buffer():
    top, valve, tap = gr.top_block(), Valve(np.tile(SIGNAL, 4), 300_000), Tap()
    valve.set_min_output_buffer(1 << 19)
    encoder = temquant.encoder(**PAPER, idle_timeout=None)
    top.connect(valve, encoder, temquant.quantizer(), temquant.reconstructor(), tap)
    with running(top):
        wait_for(lambda: valve.sent == 300_000)
        assert settled(lambda: encoder._worker.input_copies.arrived(0)) < 300_000
        encoder.flush()
        tap.allowed = 300_000
        wait_for(lambda: tap.taken == 300_000)


def test_a_stream_that_goes_on_after_silence_hardly_suffers():
    top, valve, sink = live(SIGNAL, idle_timeout=0.01)
    top.start()
    for valve.allowed in range(8192, len(SIGNAL), 8192):
        wait_for(lambda: len(sink.data()) == valve.allowed)
    valve.open()
    top.wait()
    unbroken = run(source(SIGNAL), temquant.encoder(**PAPER), temquant.quantizer(), temquant.reconstructor())
    assert nmse(SIGNAL, data(sink)) < nmse(SIGNAL, data(unbroken)) + 1


@pytest.mark.parametrize("rate", [16000, 44100, 48000, 96000])
def test_burst_tags_stay_right_at_another_rate(rate):
    edges = [0, 3000, 4001, 9000]
    marks = []
    for begin, end in pairwise(edges):
        marks += [tag(begin, "tx_sob", pmt.PMT_T), tag(end - 1, "tx_eob", pmt.PMT_T)]
        marks += [tag(begin, key, pmt.from_long(end - begin)) for key in ("packet_len", "size")]
    chain = temquant.encoder(48000, 4000, burst_tag="size"), temquant.quantizer(8), temquant.framer()
    sink = run(source(np.sin(0.1 * np.arange(9000)), marks), *chain, temquant.deframer(), temquant.reconstructor(rate))
    starts = [-(-edge * rate // 48000) for edge in edges]
    assert len(sink.data()) == starts[-1]
    assert [offset for offset, _ in tags(sink, "tx_sob")] == starts[:-1]
    assert [offset + 1 for offset, _ in tags(sink, "tx_eob")] == starts[1:]
    assert tags(sink, "size") == tags(sink, "packet_len") == list(zip(starts, np.diff(starts), strict=False))


def test_bursts_do_not_depend_on_chunking():
    marks = [tag(offset, "size", pmt.from_long(7000)) for offset in range(0, 40000, 7000)]
    results = [
        run(
            source(SIGNAL[:40000], marks),
            temquant.encoder(**PAPER, burst_tag="size"),
            temquant.quantizer(),
            temquant.framer(),
            max_items=items,
        ).data()
        for items in (333, 10**7)
    ]
    assert results[0] == results[1]
    assert [frame.stop for frame in unpacked(bytes(results[0])) if frame.stop] == [*range(7000, 40000, 7000), 40000]


def test_a_tag_that_is_no_length_is_passed_on_with_a_warning(caplog):
    chain = temquant.encoder(**PAPER, burst_tag="size"), temquant.quantizer(), temquant.reconstructor()
    sink = run(source(SIGNAL[:9999], [tag(5, "size", pmt.intern("long"))]), *chain)
    assert tags(sink, "size") == [(5, "long")]
    assert "no length" in caplog.text
