"""What keeps work calls few and cheap."""

import threading
import weakref

import numpy as np
from graphs import Valve, run, source

from gnuradio import gr
from gnuradio.temquant._block import Block
from gnuradio.temquant._worker import Worker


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
