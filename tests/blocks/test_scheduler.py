"""What keeps work calls few and cheap."""

import threading
import time
import weakref

import numpy as np
import pytest
from graphs import Tap, Valve, data, run, running, source, wait_for

from gnuradio import gr, temquant
from gnuradio.temquant import _shortcuts
from gnuradio.temquant._block import Block
from gnuradio.temquant._worker import LARGE, Worker
from support import PAPER, nmse, sincs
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
        if len(inputs[0]):
            self.sizes.append(len(inputs[0]))
        return [len(inputs[0])]


def test_a_worker_keeps_its_thread_state_for_a_run_and_no_longer():
    watcher = Watcher()
    run(source(np.ones(200_000)), Block(watcher))
    assert sum(watcher.sizes) == 200_000
    assert len(watcher.sizes) > 10
    assert watcher.made == 1
    assert watcher.notes[0]() is None


def test_what_arrives_at_once_passes_a_copy_block_at_once():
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


def rebuilt():
    return data(run(source(sincs(2)), temquant.encoder(**PAPER), temquant.quantizer(8), temquant.reconstructor()))


@pytest.mark.parametrize("function", ["_address", "_hold_state", "_release_state"])
def test_the_chain_gives_the_same_where_the_interpreter_lacks_a_function(function, monkeypatch):
    expected = rebuilt()
    monkeypatch.setattr(_shortcuts, function, _shortcuts._c_function("PyNo_SuchFunction", None))
    np.testing.assert_allclose(rebuilt(), expected, atol=1e-6)
    assert nmse(sincs(2), expected) < -60


@pytest.mark.parametrize("call", [(8, [8], [0x1000], []), (8, [8], []), (8, [8], [None, None], [])])
def test_a_call_of_another_form_is_left_to_the_bindings(call, monkeypatch):
    monkeypatch.setattr(gr.basic_block, "handle_general_work", lambda block, *given: 7 if given == call else 0)
    assert Watcher().handle_general_work(*call) == 7


def test_these_bindings_allow_the_shortcut_to_their_arrays(monkeypatch):
    monkeypatch.setattr(gr.basic_block, "handle_general_work", lambda *call: -1)
    assert len(rebuilt()) == len(sincs(2))
