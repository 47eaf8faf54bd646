"""Framer, deframer, and the blocks that read and write files."""

import numpy as np
import pytest
import soundfile
from graphs import data, messages, run, source, tags

import temquant as library
from gnuradio import blocks, gr, temquant
from support import INNER, PAPER, SETTINGS, Tones, complex_sincs, nmse, packed, sincs, unpacked

SIGNAL = sincs(12).astype(np.float32)


def sender(**options):
    return source(SIGNAL), temquant.encoder(**PAPER), temquant.quantizer(**options)


@pytest.mark.parametrize("options", [{"bits": 3}, {"bits": 11}, {"timing": "predictive", "entropy": True}])
def test_a_link_and_a_file_change_nothing(options, tmp_path):
    direct = data(run(*sender(**options), temquant.reconstructor()))
    linked = run(*sender(**options), temquant.framer(), temquant.deframer(), temquant.reconstructor(), max_items=33)
    np.testing.assert_array_equal(data(linked), direct)
    run(*sender(**options), temquant.tem_sink(tmp_path / "a.tem"))
    assert (tmp_path / "a.tem").read_bytes() == bytes(run(*sender(**options), temquant.framer()).data())
    np.testing.assert_array_equal(data(run(temquant.tem_source(tmp_path / "a.tem"), temquant.reconstructor())), direct)


def test_pdus_carry_the_whole_stream():
    top, framer, deframer = gr.top_block(), temquant.framer(pdu=True), temquant.deframer(pdu=True)
    top.connect(*sender(), framer)
    top.msg_connect(framer, "pdus", deframer, "pdus")
    top.connect(deframer, temquant.reconstructor(), sink := blocks.vector_sink_f())
    top.run()
    assert nmse(SIGNAL, data(sink)) < -40


@pytest.mark.parametrize("iq", [False, True])
def test_damage_costs_only_the_frames_it_touches(iq, caplog):
    signal = complex_sincs(12) if iq else SIGNAL
    frames = library.quantize(library.encode(signal, SETTINGS, frame_length=256), library.QuantizerSettings(8))
    pieces = [packed([frame]) for frame in frames]
    pieces[5], pieces[11], pieces[17] = b"", pieces[11][:-37], pieces[17].replace(pieces[17][90:93], b"bad")
    pieces[22] += pieces[22] + pieces[20]
    damaged = np.frombuffer(b"".join(pieces), np.uint8)
    sink = run(source(damaged), temquant.deframer(), temquant.reconstructor(iq=iq))
    rebuilt, sound = data(sink), np.ones(len(signal), bool)
    gaps = tags(sink, "tem_gap")
    for offset, gap in gaps:
        assert gap["cause"] == "lost"
        sound[offset : offset + gap["samples"]] = False
    assert (~sound).sum() == pytest.approx(3 * 2560, rel=0.02)
    assert nmse(signal[sound], rebuilt[sound]) < (-55 if iq else -51)  # the edges of the gaps set it
    assert "checksum" in caplog.text
    assert "2 frames came twice" in caplog.text


def test_the_sink_writes_a_file_and_reports(tmp_path):
    top, debug = gr.top_block(), blocks.message_debug()
    top.connect(*sender(), sink := temquant.reconstruction_sink(tmp_path / "out.wav", status_interval=3))
    top.msg_connect(sink, "status", debug, "store")
    top.run()
    rebuilt, rate = soundfile.read(tmp_path / "out.wav")
    assert rate == 8000
    assert nmse(SIGNAL, rebuilt) < -40
    *running, last = messages(debug)
    assert [status["state"] for status in running] == ["running"] * 3
    assert (last["state"], last["samples"], last["gaps"]) == ("done", len(SIGNAL), 0)
    assert last["event_rate"] == pytest.approx(800, rel=0.02)
    assert [path.name for path in tmp_path.iterdir()] == ["out.wav"]


def test_intervals_can_be_stored_unquantized(tmp_path):
    run(source(SIGNAL), temquant.encoder(**PAPER), temquant.tem_sink(tmp_path / "a.tem", intervals=True))
    assert nmse(SIGNAL, library.reconstruct(unpacked((tmp_path / "a.tem").read_bytes()))) < -109


def test_the_recording_source_plays_a_channel(tmp_path):
    soundfile.write(tmp_path / "two.wav", np.stack([SIGNAL[:999], -SIGNAL[:999]], axis=1), 8000, "FLOAT")
    sink = run(temquant.recording_source(tmp_path / "two.wav", channel=1))
    np.testing.assert_array_equal(data(sink), -SIGNAL[:999])
    assert tags(sink, "rx_rate") == [(0, 8000)]
    looped = run(temquant.recording_source(tmp_path / "two.wav", repeat=True, rate_tag=False), blocks.head(4, 99900))
    np.testing.assert_array_equal(data(looped), np.tile(SIGNAL[:999], 100))
    assert not looped.tags()


def test_the_recording_source_plays_iq_and_names_a_mismatch(tmp_path):
    signal = complex_sincs(1).astype(np.complex64)
    signal.tofile(path := tmp_path / "radio.cf32")
    np.testing.assert_array_equal(data(run(temquant.recording_source(path, rate=8000))), signal)
    with pytest.raises(library.SettingsError, match="holds IQ"):
        temquant.recording_source(path, rate=8000, iq=False)
    with pytest.raises(library.FormatError, match="sample rate"):
        temquant.recording_source(path)


def test_a_sink_refuses_the_file_that_is_being_played(tmp_path):
    soundfile.write(path := tmp_path / "in.wav", SIGNAL, 8000, "FLOAT")
    before, sink = path.read_bytes(), temquant.reconstruction_sink(path)
    run(player := temquant.recording_source(path), temquant.encoder(**PAPER), temquant.quantizer(), sink)
    assert "never overwritten" in str(sink.error)
    assert (path.read_bytes(), player.error) == (before, None)


def test_the_event_source_plays_a_wrapping_counter(tmp_path):
    tones = Tones()
    np.save(tmp_path / "ticks.npy", np.round(tones.firing_times(4) * 5e7).astype(np.int64) % 2**20)
    events = temquant.event_source(tmp_path / "ticks.npy", 50, 1.2, 0.0015, samp_rate=8000, clock=5e7, wrap=2**20)
    rebuilt = data(run(events, temquant.quantizer(10), temquant.reconstructor()))
    assert nmse(tones(np.arange(len(rebuilt)) / 8000)[INNER], rebuilt[INNER]) < -75
