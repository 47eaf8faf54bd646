"""A worker as users see it: one block, which is safe to drop, to pin to a processor, and to leave running."""

import atexit
import time
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, gr
from gnuradio.temquant._worker import Worker
from temquant._core.validation import whole

MOST_PORTS = 64
_LAST_CALL = 5.0
"""Seconds that Python's exit waits for workers to stop."""

_workers: list[tuple[weakref.ref[Any], Worker]] = []
"""The scheduler holds no reference to a Python block, and crashes if the last one goes. So none ever does."""


_SPARED = 8
"""The newest workers may belong to a flowgraph that is only locked, while blocks are built for it."""


def _release_orphans() -> None:
    """Free the memory of workers that have run and stopped, and whose block is gone."""
    for block, worker in _workers[:-_SPARED]:
        if block() is None and not worker.running:
            worker.release()


@atexit.register
def _end_workers() -> None:
    """A script may end while its flowgraph runs. A call into Python after that would abort the process."""
    deadline, running = time.monotonic() + _LAST_CALL, [worker for _, worker in _workers if worker.running]
    for worker in running:
        worker.dismissed = True
    while running and time.monotonic() < deadline:
        running = [worker for worker in running if worker.running]
        time.sleep(0.02)  # also after the last has stopped, for its thread to leave Python


class Block(gr.hier_block2):
    """A worker with its copy blocks, as one block."""

    def __init__(
        self,
        worker: Worker,
        *,
        messages_in: Sequence[str] = (),
        messages_out: Sequence[str] = (),
        optional: bool = False,
    ) -> None:
        sizes_in, sizes_out = (
            [np.dtype(t).itemsize for t in types] for types in (worker.input_types, worker.output_types)
        )
        gr.hier_block2.__init__(
            self,
            f"temquant_{worker.log.name}",
            gr.io_signature.makev(len(sizes_in), len(sizes_in), sizes_in or [0]),
            gr.io_signature.makev(len(sizes_out), len(sizes_out), sizes_out or [0]),
        )
        _release_orphans()
        _workers.append((weakref.ref(self), worker))
        self._worker = worker
        for port, copy in enumerate(worker.input_copies.blocks):
            self.connect((self, port), copy, (worker, port))
        for port, size in enumerate(sizes_out):
            self.connect((worker, port), *worker.output_copies.blocks[port : port + 1], (self, port))
            if optional:
                worker.null_sinks.append(blocks.null_sink(size))
                self.connect((worker, port), worker.null_sinks[-1])
        for name in messages_in:
            self.message_port_register_hier_in(name)
            self.msg_connect(self, name, worker, name)
        for name in messages_out:
            self.message_port_register_hier_out(name)
            worker.message_port_register_out(pmt.intern(name))
            self.msg_connect(worker, name, self, name)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if anything in this block did."""
        return self._worker.error

    # GRC's Advanced tab calls the methods below. Those of a hierarchical block crash if it has message ports,
    # and set the buffers inside it too.

    def set_processor_affinity(self, mask: Sequence[int]) -> None:
        """Run on the processors that are numbered in `mask`. :meta private:"""
        for part in self._worker.parts:
            part.set_processor_affinity(list(mask))

    def unset_processor_affinity(self) -> None:
        """Run on any processor. :meta private:"""
        for part in self._worker.parts:
            part.unset_processor_affinity()

    def processor_affinity(self) -> list[int]:
        """The processors that it may run on; empty for any. :meta private:"""
        return list(self._worker.processor_affinity())

    def set_log_level(self, level: str) -> None:
        """Of GNU Radio's own messages. :meta private:"""
        for part in self._worker.parts:
            part.set_log_level(level)

    def log_level(self) -> str:
        """Of GNU Radio's own messages. :meta private:"""
        return str(self._worker.log_level())

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """The most items in the buffer of one output, or of each. :meta private:"""
        self._limit("most", *port_and_items)

    def set_min_output_buffer(self, *port_and_items: int) -> None:
        """The fewest items in the buffer of one output, or of each. :meta private:"""
        self._limit("least", *port_and_items)

    def max_output_buffer(self, port: int = 0) -> int:
        """Items, or -1 if not set. :meta private:"""
        return self._worker.ports[port].most or -1

    def min_output_buffer(self, port: int = 0) -> int:
        """Items, or -1 if not set. :meta private:"""
        return self._worker.ports[port].least or -1

    def _limit(self, which: str, *port_and_items: int) -> None:
        *port, items = port_and_items
        buffers = self._worker.ports
        for buffer in [buffers[whole("the port", port[0], 0, len(buffers) - 1)]] if port else buffers:
            setattr(buffer, which, max(0, int(items)))
            buffer.apply()


def sample_type(iq: bool) -> Any:
    return np.complex64 if iq else np.float32


def frame_type(intervals: bool) -> Any:
    return np.float32 if intervals else np.uint8
