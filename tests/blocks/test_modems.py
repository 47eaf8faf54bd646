"""The framer and the deframer among GNU Radio's own modems and network blocks. Signals are synthetic."""

import socket

import numpy as np
import pytest
from graphs import data, messages, run, running, source, wait_for

from gnuradio import blocks, digital, gr, network, pdu, temquant
from support import nmse, sincs
from temquant import SettingsError

SIGNAL = (0.9 * sincs(0.5, 48000, 7800)).astype(np.float32)


def sender(**options):
    return source(SIGNAL), temquant.encoder(48000, 8000), temquant.quantizer(8), temquant.framer(**options)


@pytest.fixture(scope="module")
def sent():
    return data(run(*sender(packet_size=256))).astype(np.uint8)


@pytest.mark.parametrize("inverted", [False, True])
def test_gmsk_behind_a_packetizer_gives_every_sample(inverted):
    whole_packets = blocks.stream_to_vector(1, 256), blocks.vector_to_stream(1, 256)
    modem = digital.gmsk_mod(4), *[blocks.conjugate_cc()] * inverted, digital.gmsk_demod(4), blocks.pack_k_bits_bb(8)
    lock = blocks.delay(1, 16)  # bytes for the demodulator to lock on
    rebuilt = run(*sender(packet_size=256), *whole_packets, lock, *modem, temquant.deframer(), temquant.reconstructor())
    assert nmse(SIGNAL, data(rebuilt)) < -48


def test_pdus_pass_the_ofdm_modem():
    top, chain, deframer = gr.top_block(), sender(pdu=True, packet_size=256), temquant.deframer(pdu=True)
    head, tail = pdu.pdu_to_tagged_stream(gr.types.byte_t, "n"), pdu.tagged_stream_to_pdu(gr.types.byte_t, "n")
    modem = {"packet_length_tag_key": "n", "bps_payload": 2}
    top.connect(*chain)
    top.msg_connect(chain[-1], "pdus", head, "pdus")
    top.connect(
        head,
        digital.ofdm_tx(**modem),
        blocks.multiply_const_cc(0.05),
        blocks.tag_gate(8),
        digital.ofdm_rx(**modem),
        tail,
    )
    top.msg_connect(tail, "pdus", deframer, "pdus")
    top.connect(deframer, temquant.reconstructor(), sink := blocks.vector_sink_f())
    with running(top):
        wait_for(lambda: len(sink.data()) == len(SIGNAL))
    assert nmse(SIGNAL, data(sink)) < -48


def test_udp_on_this_computer():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    top, chain, deframer = gr.top_block(), sender(pdu=True, packet_size=1400), temquant.deframer(pdu=True)
    server, client = (network.socket_pdu(kind, "127.0.0.1", str(port), 1500) for kind in ("UDP_SERVER", "UDP_CLIENT"))
    top.connect(*chain)
    top.msg_connect(chain[-1], "pdus", client, "pdus")
    top.msg_connect(server, "pdus", deframer, "pdus")
    top.connect(deframer, temquant.reconstructor(), sink := blocks.vector_sink_f())
    with running(top):
        wait_for(lambda: len(sink.data()) == len(SIGNAL))
    assert nmse(SIGNAL, data(sink)) < -48


def test_the_status_counts_what_was_lost(sent):
    damaged = sent.copy()
    damaged[[5000, 15000]] ^= 1
    top, deframer, debug, sink = gr.top_block(), temquant.deframer(), blocks.message_debug(), blocks.vector_sink_f()
    top.connect(source(damaged), deframer, temquant.reconstructor(), sink)
    top.msg_connect(deframer, "status", debug, "store")
    top.run()
    status = messages(debug)[-1]
    assert status == deframer.status and (status["damaged"], status["alive"]) == (2, True) and status["good"] > 90
    assert status["lost"] == pytest.approx(np.mean(data(sink) == 0), rel=0.02)


def noise(count):
    return np.random.default_rng(0).integers(0, 256, count, np.uint8)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sent: np.r_[sent[:3000], noise(9000)], "lost its signal or its lock"),
        (lambda sent: np.r_[sent[:3000], np.zeros(9000, np.uint8)], "all are 0x00"),
        (lambda sent: sent ^ (np.arange(len(sent)) % 97 == 50).astype(np.uint8), "each has bit errors"),
        (lambda sent: np.unpackbits(sent[:2000]), "Pack K Bits"),
        (lambda sent: np.packbits(np.unpackbits(sent), bitorder="little"), "reverse order"),
        (lambda sent: noise(9000), "no sync word"),
    ],
)
def test_a_dead_link_says_why_while_it_is_dead(sent, spoil, cause, caplog, monkeypatch):
    monkeypatch.setattr("gnuradio.temquant._link_monitor._DEAD", 0.2)
    top, deframer, spoilt = gr.top_block(), temquant.deframer(), spoil(sent)
    top.connect(
        source(np.r_[spoilt, np.tile(spoilt[-5000:], 40)]), blocks.throttle(1, 1e5), deframer, blocks.null_sink(1)
    )
    with running(top):
        wait_for(lambda: "held no frame" in caplog.text)
        assert cause in caplog.text and not deframer.status["alive"] and deframer.status["recently_lost"] == 1


def test_a_packet_size_is_checked():
    with pytest.raises(SettingsError, match="packet_size"):
        temquant.framer(packet_size=8)
