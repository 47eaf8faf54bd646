"""A finished flowgraph gives back what it took from the process."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from graphs import Tap, running, source, wait_for
from test_queues import SIGNAL, every_block

from gnuradio import blocks, gr, temquant
from gnuradio.temquant import _block
from support import PAPER

pytestmark = pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's /proc")


def build_other_blocks():
    """The newest few blocks are spared, as their flowgraph may only be locked."""
    gc.collect()
    for _ in range(_block._SPARED + 1):
        temquant.framer()
    gc.collect()


def taken():
    build_other_blocks()
    maps = Path("/proc/self/maps").read_text().splitlines()
    return {
        "buffers": len({line.split()[4] for line in maps if "SYSV" in line or "/dev/shm" in line}),
        "threads": len(os.listdir("/proc/self/task")),
        "descriptors": len(os.listdir("/proc/self/fd")),
    }


def run_every_block(folder):
    every_block(folder)[0].run()


def stop_in_mid_file(folder):
    soundfile.write(folder / "in.wav", np.tile(SIGNAL, 40), 8000)
    top, tap = gr.top_block(), Tap(1000)
    chain = temquant.recording_source(folder / "in.wav"), temquant.encoder(**PAPER), temquant.quantizer()
    top.connect(*chain, temquant.reconstructor(), tap)
    top.connect(chain[-1], temquant.tem_sink(folder / "out.tem"))
    top.connect(chain[-1], temquant.reconstruction_sink(folder / "out.wav"))
    with running(top):
        wait_for(lambda: tap.taken == tap.allowed)
    tap.set_detail(None)  # it lives for ever


def cut_a_tem_file_short(folder):
    every_block(folder)
    top = gr.top_block()
    top.connect(
        temquant.tem_source(folder / "in.tem"), temquant.reconstructor(), blocks.head(4, 9), blocks.null_sink(4)
    )
    top.run()


@pytest.mark.parametrize("flowgraph", [run_every_block, stop_in_mid_file, cut_a_tem_file_short])
def test_no_buffer_thread_or_descriptor_is_kept(flowgraph, tmp_path):
    flowgraph(tmp_path)
    before = taken()
    for _ in range(3):
        flowgraph(tmp_path)
    after = taken()
    assert {name: count - before[name] for name, count in after.items() if count > before[name]} == {}


def test_a_dropped_block_keeps_its_buffers_while_a_slow_sink_empties_them():
    top, tap = gr.top_block(), Tap()
    top.connect(
        source(np.zeros(34000)), temquant.encoder(1e6, 5e4), temquant.quantizer(), temquant.reconstructor(), tap
    )
    worker = _block._workers[-1][1]
    with running(top):
        wait_for(lambda: worker.finished and not worker.running)
        build_other_blocks()
        tap.allowed = 34000
        wait_for(lambda: tap.taken == 34000)


def test_blocks_can_be_dropped_where_the_scheduler_hides_its_details(monkeypatch):
    build_other_blocks()
    monkeypatch.setattr(gr.block, "detail", None)
    monkeypatch.setattr(gr.block, "set_detail", None)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(source(SIGNAL), temquant.encoder(**PAPER), temquant.quantizer(), temquant.reconstructor(), sink)
    top.run()
    build_other_blocks()
    assert len(sink.data()) > len(SIGNAL) / 2
