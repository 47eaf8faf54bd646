"""Tags through the chain, and what a radio's tags mean."""

import json

import numpy as np
import pmt
import pytest
from graphs import data, run, rx_time, source, tag, tags

from gnuradio import blocks, gr, temquant
from gnuradio import filter as filters
from support import PAPER, Tones, complex_sincs, nmse, sincs

SIGNAL = sincs(8)
MONTH = 30 * 86400


def rebuild(signal, upstream, *between, **options):
    chain = temquant.encoder(**PAPER), temquant.quantizer(12), *between, temquant.reconstructor(**options)
    return run(source(signal, upstream), *chain)


def test_tags_come_out_on_their_sample_even_across_a_link():
    offsets = [0, 1, 2559, 2560, 2560, 31234, len(SIGNAL) - 1]
    upstream = [tag(offset, "mark", pmt.to_pmt({"n": n, "text": "é"})) for n, offset in enumerate(offsets)]
    sink = rebuild(SIGNAL, upstream, temquant.framer(), temquant.deframer())
    assert tags(sink, "mark") == [(offset, {"n": n, "text": "é"}) for n, offset in enumerate(offsets)]
    assert len(sink.tags()) == len(offsets)


def test_tags_follow_another_output_rate():
    upstream = [tag(0, "rx_rate", pmt.from_double(8000)), tag(16000, "mark", pmt.PMT_T)]
    sink = rebuild(SIGNAL, upstream, output_rate=1000)
    assert (tags(sink, "mark"), tags(sink, "rx_rate")) == ([(2000, True)], [(0, 1000)])


def overflowed():
    """Half a second is missing after 3 s, on a clock that has run for 30 days."""
    upstream = [
        rx_time(0, MONTH, 0.25),
        tag(0, "rx_freq", pmt.from_double(1e8)),
        rx_time(24000, MONTH + 3, 0.75),
    ]
    return np.delete(SIGNAL, np.s_[24000:28000]), upstream


def test_an_overflow_is_a_marked_gap():
    signal, upstream = overflowed()
    sink = rebuild(signal, upstream)
    assert tags(sink, "tem_gap") == [(24000, {"cause": "overflow", "samples": 4000})]
    assert tags(sink, "rx_time") == [(0, (MONTH, 0.25)), (24000, (MONTH + 3, 0.75))]
    assert nmse(signal, data(sink)) < -84


def test_a_file_keeps_time_across_an_overflow(tmp_path):
    path = tmp_path / "out.sigmf-meta"
    run(
        source(*overflowed()),
        temquant.encoder(**PAPER),
        temquant.quantizer(12),
        temquant.reconstruction_sink(path),
    )
    expected = SIGNAL.copy()
    expected[24000:28000] = 0
    assert nmse(expected, np.fromfile(path.with_suffix(".sigmf-data"), np.float32)) < -84
    capture = json.loads(path.read_text())["captures"][0]
    assert capture["core:frequency"] == 1e8
    assert "core:datetime" not in capture  # a device's own clock is no date


def test_a_retune_is_not_a_gap():
    retune = [rx_time(24001, MONTH + 3, 1 / 8000), tag(24001, "rx_freq", pmt.from_double(2e8))]
    sink = rebuild(SIGNAL, [rx_time(0, MONTH), *retune, tag(24001, "rx_rate", pmt.from_double(8000))])
    assert (tags(sink, "tem_gap"), tags(sink, "rx_freq")) == ([], [(24001, 2e8)])
    np.testing.assert_array_equal(data(sink), data(rebuild(SIGNAL, [])))


def test_a_new_rate_is_honoured(tmp_path):
    tones = Tones()
    signal = tones(np.concatenate([np.arange(16000) / 8000, 2 + np.arange(2000) / 1000]))
    upstream = [
        rx_time(0, 5),
        rx_time(16000, 7),
        tag(16000, "rx_rate", pmt.from_double(1000)),
        rx_time(17000, 8),
    ]
    sink = rebuild(signal, upstream)
    assert tags(sink, "tem_gap") == []
    assert nmse(signal, data(sink)) < -86
    file = temquant.reconstruction_sink(tmp_path / "out.npy")
    run(source(signal, upstream), temquant.encoder(**PAPER), temquant.quantizer(12), file)
    assert nmse(tones(np.arange(32000) / 8000), np.load(tmp_path / "out.npy")) < -84


def test_a_late_receiver_learns_time_and_frequency():
    sink = rebuild(SIGNAL, [rx_time(0, MONTH), tag(0, "rx_freq", pmt.from_double(1e8))], blocks.skiphead(1, 3000))
    [(_, first)], [(offset, (seconds, fraction))] = tags(sink, "tem_sample"), tags(sink, "rx_time")
    assert (offset, seconds - MONTH + fraction) == (0, pytest.approx(first / 8000, abs=1e-12))
    assert tags(sink, "rx_freq") == [(0, 1e8)]


def test_a_malformed_time_is_passed_on_with_a_warning(caplog):
    signal = complex_sincs(2)
    chain = temquant.encoder(**PAPER, iq=True), temquant.quantizer(), temquant.reconstructor(iq=True)
    sink = run(source(signal, [tag(9, "rx_time", pmt.intern("noon"))]), *chain)
    assert tags(sink, "rx_time") == [(9, "noon")]
    assert "malformed" in caplog.text


def test_several_inputs_share_the_first_ones_clock():
    top, encoder, sink = gr.top_block(), temquant.encoder(**PAPER, channels=2), blocks.vector_sink_f()
    top.connect(encoder, temquant.quantizer(), rebuilt := temquant.reconstructor(channels=2), sink)
    top.connect((rebuilt, 1), blocks.null_sink(4))
    for port in range(2):
        upstream = [rx_time(0, 5, 0.001 * port), tag(99, "rx_rate", pmt.from_double(0))]
        top.connect(source(SIGNAL, upstream), (encoder, port))
    top.run()
    assert (tags(sink, "rx_time"), tags(sink, "tem_gap"), len(sink.data())) == ([(0, (5, 0.0))], [], len(SIGNAL))


def radio_tags(offset, seconds, rate, frequency):
    rest = tag(offset, "rx_rate", pmt.from_double(rate)), tag(offset, "rx_freq", pmt.from_double(frequency))
    return [rx_time(offset, int(seconds), seconds % 1), *rest]


def test_a_radio_behind_a_stock_decimator(caplog):
    signal = Tones()(np.arange(192000) / 64000)
    upstream = [mark for n in (0, 30003, 77779, 100005) for mark in radio_tags(n, 0.1 + n / 64000, 64000, 1e8 + n)]
    chain = temquant.encoder(**PAPER), temquant.quantizer(12), temquant.reconstructor()
    sink = run(source(signal, upstream), filters.fir_filter_fff(8, [1]), *chain)
    assert (tags(sink, "tem_gap"), {rate for _, rate in tags(sink, "rx_rate")}) == ([], {8000})
    assert nmse(signal[::8], data(sink)) < -86
    [message] = caplog.messages
    assert "8 times the samp_rate" in message


@pytest.mark.parametrize(("decimation", "rate"), [(1, 64000), (8, 8000)])
@pytest.mark.parametrize("silence", [0, 3])
def test_a_recording_keeps_its_rate_unless_it_is_decimated(decimation, rate, silence, tmp_path):
    np.save(path := tmp_path / "fast.npy", np.r_[np.zeros(silence), Tones()(np.arange(64000) / 64000)])
    between = blocks.keep_one_in_n(4, decimation) if decimation > 1 else blocks.throttle(4, 1e7)
    encoder = temquant.encoder(**PAPER)
    run(temquant.recording_source(path, rate=64000), between, encoder)
    assert encoder.settings.samp_rate == rate


@pytest.mark.parametrize(
    ("policy", "first", "rates", "said"),
    [
        ("auto", 16000, [8000, 4000], "is kept"),
        ("auto", 15000, [15000, 7500], "from 8000 to 15000"),
        ("auto", 2000, [2000, 1000], "from 8000 to 2000"),
        ("follow", 16000, [16000, 8000], "from 8000 to 16000"),
        ("scale", 2000, [8000, 4000], "from 8000 to 4000"),
    ],
)
def test_what_a_rate_tag_means(policy, first, rates, said, caplog):
    upstream = [tag(0, "rx_rate", pmt.from_double(first)), tag(5000, "rx_rate", pmt.from_double(first / 2))]
    encoder = temquant.encoder(**PAPER, rate_tags=policy)
    sink = run(source(np.zeros(9999), upstream), encoder, temquant.quantizer(), temquant.reconstructor())
    assert (tags(sink, "rx_rate"), encoder.settings.samp_rate) == ([(0, rates[0]), (5000, rates[1])], rates[1])
    assert said in caplog.messages[0]


@pytest.mark.parametrize("late", [False, True])
def test_each_input_keeps_its_own_frequency(late):
    top, encoder = gr.top_block(), temquant.encoder(**PAPER, channels=3)
    top.connect(
        encoder, temquant.quantizer(), blocks.skiphead(1, 3000 * late), back := temquant.reconstructor(channels=3)
    )
    tunings, sinks = [[(0, 1e8), (50000, 3e8)], [(0, 2e8)], []], [blocks.vector_sink_f() for _ in range(3)]
    for port, tuning in enumerate(tunings):
        top.connect(source(SIGNAL, [tag(n, "rx_freq", pmt.from_double(f)) for n, f in tuning]), (encoder, port))
        top.connect((back, port), sinks[port])
    top.run()
    heard = [tags(sink, "rx_freq") for sink in sinks]
    if late:
        assert [{f for _, f in port} for port in heard] == [{1e8, 3e8}, {2e8}, set()]
    else:
        assert heard == tunings
