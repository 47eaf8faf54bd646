"""No hangs: errors, stops, restarts, locks, signals and full disks."""

import gc
import signal as signals
import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest
from graphs import Valve, data, run, source, wait_for

import temquant as library
from gnuradio import blocks, gr, pdu, temquant
from gnuradio.temquant import _block
from support import PAPER, SETTINGS, nmse, sincs, unpacked
from temquant._dsp import jit as _jit

SIGNAL = sincs(12).astype(np.float32)


def endless():
    return source(SIGNAL, repeat=True), temquant.encoder(**PAPER), temquant.quantizer()


def test_settings_are_refused_when_a_block_is_built(tmp_path):
    with pytest.raises(library.SettingsError, match=r"use less than 0\.012"):
        temquant.encoder(8000, 50, bias=1.2, threshold=0.013)
    with pytest.raises(library.SettingsError, match="from 1 to 16"):
        temquant.quantizer(17)
    with pytest.raises(library.FormatError, match="does not exist"):
        temquant.tem_sink(tmp_path / "no" / "a.tem")
    with pytest.raises(library.FormatError, match="suffix"):
        temquant.reconstruction_sink(tmp_path / "a.mp3")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"iq": True}, "build this block with iq=False"), ({"output_rate": 60}, "use 100 or more")],
)
def test_an_error_ends_an_endless_flowgraph_with_its_message(options, message, caplog):
    run(*endless(), block := temquant.reconstructor(**options))
    assert message in str(block.error)
    assert message in caplog.text


@pytest.mark.parametrize("repeat", [False, True])
def test_samples_without_frame_tags_are_an_error(repeat):
    run(source(SIGNAL, repeat=repeat), block := temquant.quantizer())
    assert "without a tem_frame tag" in str(block.error)


def test_a_full_disk_ends_the_flowgraph():
    run(*endless(), sink := temquant.tem_sink("/dev/full"))
    assert "disk is full" in str(sink.error)


def test_an_empty_stream_ends(tmp_path):
    for sink in (temquant.tem_sink(tmp_path / "a.tem"), temquant.reconstruction_sink(tmp_path / "a.npy")):
        run(source(np.zeros(0)), temquant.encoder(**PAPER), temquant.quantizer(), sink)
        assert sink.error is None
    assert not list(tmp_path.iterdir())


def test_a_miswired_sink_leaves_an_older_file_alone(tmp_path):
    (path := tmp_path / "keep.tem").write_bytes(b"older")
    run(source(SIGNAL), temquant.quantizer(), temquant.tem_sink(path))
    assert path.read_bytes() == b"older"
    with pytest.raises(library.SettingsError, match="named like a recording"):
        temquant.tem_sink(tmp_path / "a.wav")


def test_blocks_in_the_wrong_order_say_so():
    run(*endless()[:2], second := temquant.encoder(**PAPER))
    run(*endless(), deframer := temquant.deframer())
    assert "encoded already" in str(second.error)
    assert "put a framer before it" in str(deframer.error)


def test_the_probe_refuses_another_rate():
    top, probe, (origin, *sender) = gr.top_block(), temquant.quality_probe(), endless()
    top.connect(origin, *sender, rebuilt := temquant.reconstructor(16000))
    for port, block in enumerate((origin, rebuilt, sender[1])):
        top.connect(block, (probe, port))
    top.run()
    assert "at 16000 Hz and the original at 8000 Hz" in str(probe.error)


def test_head_ends_an_endless_flowgraph():
    assert nmse(SIGNAL[:50000], data(run(*endless(), temquant.reconstructor(), blocks.head(4, 50000)))) < -40


def test_the_end_of_the_output_reaches_a_slow_source_long_before_the_buffers_fill(monkeypatch):
    monkeypatch.setattr("gnuradio.temquant._pacing._GRACE", 0.1)  # each of the four senders waits that long
    throttle, link = blocks.throttle(4, 80000), (temquant.framer(), temquant.deframer())
    run(endless()[0], throttle, *endless()[1:], *link, temquant.reconstructor(), blocks.head(4, 100))
    assert throttle.nitems_written(0) < 600_000  # filling them would take 10 million


def test_a_branch_that_ends_leaves_a_short_recording_whole(tmp_path):
    top, (_, encoder, quantizer) = gr.top_block(), endless()
    top.connect(source(SIGNAL), blocks.throttle(4, 80000), encoder, quantizer, temquant.tem_sink(tmp_path / "a.tem"))
    top.connect(quantizer, temquant.reconstructor(), blocks.head(4, 100), blocks.null_sink(4))
    top.run()
    assert len(library.reconstruct(unpacked((tmp_path / "a.tem").read_bytes()))) == len(SIGNAL)


def test_a_sender_of_commands_that_ends_does_not_end_the_chain():
    top, valve, (_, encoder, quantizer) = gr.top_block(), Valve(SIGNAL, 100), endless()
    commands = pdu.tagged_stream_to_pdu(gr.types.byte_t, "size")
    top.connect(source(np.zeros(0, np.uint8)), commands)
    top.msg_connect(commands, "pdus", encoder, "command")
    top.connect(valve, encoder, quantizer, temquant.reconstructor(), sink := blocks.vector_sink_f())
    top.start()
    for valve.allowed in range(100, 2000, 100):
        time.sleep(0.01)
    valve.open()
    top.wait()
    assert len(sink.data()) == len(SIGNAL)


def test_a_flowgraph_whose_blocks_were_released_runs_again():
    top, head, sink = gr.top_block(), blocks.head(4, 50000), blocks.vector_sink_f()
    top.connect(origin := source(SIGNAL, repeat=True), *endless()[1:], temquant.reconstructor(), head, sink)
    top.run()
    gc.collect()
    workers = [worker for _, worker in _block._workers[-3:]]
    for _ in range(10):
        temquant.framer()
    assert [worker.detail() for worker in workers] == [None] * 3
    origin.rewind()
    head.reset()
    top.run()
    assert nmse(np.tile(SIGNAL[:50000], 2), data(sink)) < -40


def test_nothing_compiles_once_a_block_is_built():
    temquant.reconstructor()
    assert all(kernel.compiled for kernel in _jit._kernels)


def three_sinks(origin, tmp_path):
    top, stream = gr.top_block(), blocks.vector_sink_f()
    chain = temquant.encoder(**PAPER), temquant.quantizer(8), temquant.reconstructor()
    files = temquant.tem_sink(tmp_path / "a.tem"), temquant.reconstruction_sink(tmp_path / "a.npy")
    top.connect(origin, *chain, stream)
    for file in files:
        top.connect(chain[1], file)
    return top, stream, (*chain, *files)


def stored(tmp_path):
    return library.reconstruct(unpacked((tmp_path / "a.tem").read_bytes())), np.load(tmp_path / "a.npy")


def at_rest(valve, stream, parts):
    """All that the valve let through has gone as far as it can."""
    encoder, quantizer, *receivers = (part._worker for part in parts)
    frames = library.Encoder(SETTINGS, frame_length=256).process(SIGNAL[: valve.allowed])
    events, rebuilt = sum(len(frame.values) for frame in frames), library.Reconstructor()
    for frame in frames:
        rebuilt.push(frame)
    consumed = [part.input_copies.consumed for part in (encoder, quantizer, *receivers)]
    taken = consumed == [[valve.allowed], *[[events]] * (1 + len(receivers))]
    return taken and len(stream.data()) == rebuilt.available


def test_lock_and_unlock_keep_the_stream(tmp_path):
    top, stream, parts = three_sinks(valve := Valve(SIGNAL), tmp_path)
    top.start()
    for valve.allowed in (30000, 50001, 77777):
        wait_for(lambda: at_rest(valve, stream, parts))
        top.lock()
        top.unlock()
    valve.open()
    top.wait()
    assert nmse(SIGNAL, data(stream)) < -64
    for rebuilt in stored(tmp_path):
        np.testing.assert_allclose(rebuilt, data(stream), atol=1e-7)


def test_unlocking_a_busy_flowgraph_misreads_nothing():
    """GNU Radio empties its buffers at an unlock. That may cost frames, but no frame may be pieced together."""
    top, sink = gr.top_block(), blocks.vector_sink_f()
    chain = temquant.encoder(**PAPER), temquant.quantizer(16), (reconstructor := temquant.reconstructor())
    top.connect(source(np.full(999, 0.5), repeat=True), *chain, blocks.keep_one_in_n(4, 50), sink)
    top.start()
    for _ in range(5):
        wait_for(lambda: sink.nitems_read(0) > 5000)
        top.lock()
        top.unlock()
    top.stop()
    top.wait()
    assert reconstructor.error is None
    assert np.all((data(sink) == 0) | (np.abs(data(sink) - 0.5) < 1e-3))
    assert np.count_nonzero(data(sink)) > 5000


def test_a_stop_leaves_whole_files(tmp_path):
    top, stream, parts = three_sinks(valve := Valve(SIGNAL, 60000), tmp_path)
    top.start()
    wait_for(lambda: at_rest(valve, stream, parts))
    top.stop()
    top.wait()
    assert unpacked((tmp_path / "a.tem").read_bytes())[-1].final
    for rebuilt in stored(tmp_path):
        assert len(rebuilt) > 53000
        assert nmse(SIGNAL[: len(rebuilt)], rebuilt) < -61  # the last samples have events on one side only


@pytest.mark.filterwarnings("ignore:the stream starts again")
def test_a_second_run_is_a_new_stream(tmp_path):
    top, stream, _ = three_sinks(origin := source(SIGNAL), tmp_path)
    top.run()
    origin.rewind()
    top.run()
    for rebuilt in (data(stream), *stored(tmp_path)):
        assert nmse(np.tile(SIGNAL, 2), rebuilt) < -64


def test_a_restart_in_mid_stream_goes_on():
    top = gr.top_block()
    top.connect(*endless(), reconstructor := temquant.reconstructor(), sink := blocks.null_sink(4))
    for _ in range(3):
        top.start()
        wait_for(lambda: sink.nitems_read(0) > 100000)
        top.stop()
        top.wait()
        assert (reconstructor.error, reconstructor.gaps) == (None, 0)


@pytest.mark.parametrize("ending", [signals.SIGINT, signals.SIGKILL])
def test_a_signal_leaves_a_readable_file(ending, tmp_path):
    path = tmp_path / "live.tem"
    program = f"""
        import signal
        from gnuradio import analog, blocks, gr, temquant
        signal.signal(signal.SIGINT, signal.default_int_handler)
        top = gr.top_block()
        tone = analog.sig_source_f(8000, analog.GR_SIN_WAVE, 31.25, 0.5)
        chain = temquant.encoder(8000, 50), temquant.quantizer(8), temquant.tem_sink({str(path)!r})
        top.connect(tone, blocks.throttle(4, 4e5), *chain)
        top.run()
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(program)]) as process:
        wait_for(lambda: path.exists() and path.stat().st_size > 5000)
        process.send_signal(ending)
        assert process.wait(30) == (0 if ending == signals.SIGINT else -ending)
    frames = [item for item in unpacked(path.read_bytes()) if isinstance(item, library.Frame)]
    rebuilt = library.reconstruct(frames)
    assert frames[-1].final == (ending == signals.SIGINT)
    assert nmse(0.5 * np.sin(2 * np.pi * np.arange(len(rebuilt)) / 256), rebuilt) < -52


@pytest.mark.parametrize("paced", [False, True])
def test_a_script_may_end_while_its_flowgraph_runs(paced, tmp_path):
    program = f"""
        import time
        from gnuradio import analog, blocks, gr, temquant
        top, sink = gr.top_block(), blocks.null_sink(4)
        tone = analog.sig_source_f(8000, analog.GR_SIN_WAVE, 31.25, 0.5)
        coded = temquant.quantizer(8)
        top.connect(tone, *[blocks.throttle(4, 4e5)] * {paced}, temquant.encoder(8000, 50), coded)
        top.connect(coded, temquant.reconstructor(), sink)
        top.connect(coded, temquant.reconstruction_sink({str(tmp_path / "out.npy")!r}))
        top.start()
        while sink.nitems_read(0) < 100_000:
            time.sleep(0.01)
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(program)], capture_output=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, b"")
    rebuilt = np.load(tmp_path / "out.npy")
    assert nmse(0.5 * np.sin(2 * np.pi * np.arange(len(rebuilt)) / 256), rebuilt) < -52
