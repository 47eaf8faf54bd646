"""What keeps work calls few and cheap."""

import threading
import time
import weakref

import numpy as np
import pytest
from graphs import Tap, Valve, run, running, source, wait_for

from gnuradio import gr
from gnuradio.temquant._block import Block
from gnuradio.temquant._worker import LARGE, Worker
from temquant._core.buffers import SLACK


class Note:
    pass


class Watcher(Worker):
    """Records the size of each call, and what a `threading.local` then holds."""

    def __init__(self):
        super().__init__("watcher", [np.float32], [])
        self.local, self.sizes, self.notes, self.made = threading.local(), [], [], 0

    def take(self, inputs):
        if not hasattr(self.local, "note"):
            self.local.note, self.made = Note(), self.made + 1
            self.notes.append(weakref.ref(self.local.note))
        self.sizes += [len(inputs[0])] * bool(len(inputs[0]))
        return [len(inputs[0])]


def test_a_worker_keeps_its_thread_state_for_a_run_and_no_longer():
    watcher = Watcher()
    run(source(np.ones(200_000)), Block(watcher))
    assert sum(watcher.sizes) == 200_000
    assert len(watcher.sizes) > 10
    assert watcher.made == 1
    assert watcher.notes[0]() is None


def test_what_arrives_at_once_passes_a_guard_at_once():
    for _ in range(10):  # pieces would be noticed only if the worker wakes between them
        top, watcher = gr.top_block(), Watcher()
        top.connect(Valve(np.ones(8191, np.float32), 8191), block := Block(watcher))
        top.run()
        assert block.error is None
        assert watcher.sizes == [8191]


class Filler(Worker):
    """Always has output. Like the reconstructor, it needs room to spare, and gives nothing without it."""

    pending = True

    def __init__(self, room):
        super().__init__("filler", [np.float32], [np.float32], room=room)
        self.calls = 0

    def give(self, outputs):
        self.calls += 1
        return max(0, len(outputs[0]) - SLACK)


@pytest.mark.parametrize(("room", "limit"), [(0, 0), (LARGE, 0), (LARGE, 1), (LARGE, 1 << 18)])
def test_a_worker_rests_while_its_output_is_full(room, limit):
    top, filler, tap = gr.top_block(), Filler(room), Tap()
    (block := Block(filler)).set_max_output_buffer(limit)
    top.connect(source(np.ones(9), repeat=True), block, tap)
    with running(top):
        wait_for(lambda: filler.calls)
        time.sleep(0.2)
        assert filler.calls <= 4
        tap.allowed = filler.nitems_written(0) + 1
        wait_for(lambda: tap.taken == tap.allowed)
