"""Small flowgraph helpers."""

import time
from contextlib import contextmanager

import numpy as np
import pmt

from gnuradio import blocks, gr

_alive = []
"""GNU Radio crashes if the last reference to a Python block goes."""


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def rx_time(offset, seconds, fraction=0.0):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction)))


def source(samples, tags=(), repeat=False):
    samples = np.asarray(samples)
    if samples.dtype == np.uint8:
        return blocks.vector_source_b(samples.tolist(), repeat, 1, list(tags))
    make = blocks.vector_source_c if samples.dtype.kind == "c" else blocks.vector_source_f
    return make(samples.tolist(), repeat, 1, list(tags))


def sink_for(block):
    size = block.output_signature().sizeof_stream_item(0)
    return {1: blocks.vector_sink_b, 4: blocks.vector_sink_f, 8: blocks.vector_sink_c}[size]()


def run(*chain, max_items=10_000_000):
    """Run blocks in a row. Returns a vector sink on the last one, if that has an output."""
    top = gr.top_block()
    sink = sink_for(chain[-1]) if chain[-1].output_signature().max_streams() else None
    top.connect(*chain, *([sink] if sink else []))
    top.run(max_items)
    return sink


def data(sink):
    return np.array(sink.data())


def tags(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if pmt.symbol_to_string(t.key) == key]


def messages(debug):
    return [pmt.to_python(debug.get_message(n)) for n in range(debug.num_messages())]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph did not get there"
        time.sleep(0.002)


class Valve(gr.basic_block):
    """A live float source: it has only the samples that the test has let through."""

    def __init__(self, samples, allowed=0):
        gr.basic_block.__init__(self, "valve", [], [np.float32])
        self.samples, self.allowed, self.sent = samples, allowed, 0
        if hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(1)  # ms; a source that gives nothing is otherwise left alone for 250
        _alive.append(self)

    def general_work(self, inputs, outputs):
        if self.sent == len(self.samples):
            return -1
        count = min(len(outputs[0]), min(self.allowed, len(self.samples)) - self.sent)
        outputs[0][:count] = self.samples[self.sent : self.sent + count]
        self.sent += count
        if not count:
            time.sleep(0.002)
        return count

    def open(self):
        self.allowed = len(self.samples)


@contextmanager
def running(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()


def settled(count):
    """The value of a counter once it has stood still for 0.3 s."""
    before, now = None, count()
    while now != before:
        time.sleep(0.3)
        before, now = now, count()
    return now


class Tap(gr.basic_block):
    """A sink that sets the pace: it takes only the floats that the test has let through."""

    def __init__(self, allowed=0):
        gr.basic_block.__init__(self, "tap", [np.float32], [])
        self.allowed, self.taken = allowed, 0
        _alive.append(self)

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), self.allowed - self.taken)
        self.consume(0, count)
        self.taken += count
        if not count:
            time.sleep(0.002)
        return 0
