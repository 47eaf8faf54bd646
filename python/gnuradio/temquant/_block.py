"""What every block shares: a clean end of stream, errors that end the flowgraph, and large work calls.

GNU Radio does not tell a Python block that its input has ended, so a block that holds samples back would
lose them. Each block is therefore a `Worker` behind stock copy blocks, the guards, whose end can be seen.
"""

import logging
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, gr
from gnuradio.temquant._memory import return_free_memory
from temquant._core.buffers import Array
from temquant.errors import TemquantError

MOST_PORTS = 64
_DONE = -1
_log = logging.getLogger("temquant")


def _buffer_size(ports: Sequence[Any]) -> int:
    """Items. A worker takes whatever has arrived, so a large buffer makes calls large and delays nothing."""
    return 1 << 20 - min(4, len(ports) // 4)


def _has_ended(guard: Any) -> bool:
    """`detail()` exists in all of GNU Radio 3.10. Without it blocks still run, but lose the end of a finite stream."""
    return hasattr(guard, "detail") and bool(guard.detail().done())


class Worker(gr.basic_block):
    """Runs the hooks `reset`, `resume`, `take`, `give`, `finish` and `pause` on the scheduler's thread."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        gr.basic_block.__init__(self, name, list(inputs), list(outputs))
        self.title = name
        self.input_types, self.output_types = list(inputs), list(outputs)
        self.guards: list[Any] = []
        self.error: Exception | None = None
        self.finished = self.running = False
        self.read = [0] * len(inputs)
        """Items consumed from each input in this run."""
        self._details: Any = None
        self._seen_ending = [False] * len(inputs)
        self.exhausted = [False] * len(inputs)
        self._reports: dict[str, int] = {}
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(len(outputs)):
            self.set_min_output_buffer(port, _buffer_size(outputs))
        if outputs:
            # An idle scheduler halves its request down to this, and calls `forecast` for each half.
            self.set_output_multiple(_buffer_size(outputs) // 4)

    def reset(self) -> None:
        """A new stream begins."""

    def forget(self) -> None:
        """Let go of the stream's state, without touching any file."""
        self.reset()

    def resume(self) -> None:
        """The stream goes on after an unlock, at which GNU Radio discards whatever was in its buffers."""

    def take(self, inputs: list[Array]) -> Sequence[int]:
        """Use input, and return how much of each. Not called while output is `pending`."""
        raise NotImplementedError

    @property
    def pending(self) -> bool:
        return False

    def give(self, outputs: list[Array]) -> int:
        """Write pending output, and return how much."""
        return 0

    def finish(self) -> None:
        """The input has ended: release what was held back."""

    def pause(self) -> None:
        """The flowgraph has ended, or was stopped or locked. After a lock, work goes on."""

    def input_ended(self) -> bool:
        return any(self.exhausted)

    def guards_ended(self) -> list[bool]:
        return [_has_ended(guard) for guard in self.guards]

    def needs(self) -> list[int]:
        """The items that each input must have before `take` can do anything."""
        return [int(not ended) for ended in self.guards_ended()]

    def warn(self, message: str, kind: str | None = None) -> None:
        """Log a warning. Of one `kind`, only the first ten are logged, then the 100th, the 1000th, and so on."""
        count = self._reports[kind or ""] = self._reports.get(kind or "", 0) + 1
        if kind is None or count <= 10:
            _log.warning("temquant %s: %s", self.title, message)
        elif str(count).rstrip("0") == "1":
            _log.warning("temquant %s: %s (%d times so far)", self.title, message, count)

    def tags_in(self, port: int, count: int) -> list[tuple[int, Any]]:
        """The tags on the next `count` items, each with its place among them."""
        first = self.nitems_read(port)
        tags = self.get_tags_in_range(port, first, first + count) if count else ()
        return sorted(((tag.offset - first, tag) for tag in tags), key=lambda entry: entry[0])

    def add_tag(self, port: int, place: int, key: Any, value: Any, source: Any = pmt.PMT_F) -> None:
        """Tag an item of the output that is being given."""
        self.add_item_tag(port, self.nitems_written(port) + place, key, value, source)

    def guarded(self, action: Callable[[], Any]) -> Any:
        """An exception that reached the scheduler would hang the flowgraph, or abort the process."""
        try:
            return action()
        except Exception as error:
            if self.error is None:
                self.error = error
                expected = isinstance(error, TemquantError | OSError)
                _log.error("temquant %s stopped the flowgraph: %s", self.title, error, exc_info=not expected)
            return _DONE

    def start(self) -> bool:
        self.running = True
        self.guarded(self._begin)
        return True

    def _begin(self) -> None:
        before, self._details = self._details, self.detail() if hasattr(self, "detail") else None
        self._seen_ending = [False] * len(self.read)
        if before is not None and before is self._details:  # a new run would have new buffers
            self.resume()
        else:
            self.read, self.exhausted = [0] * len(self.read), [False] * len(self.read)
            self.finished, self.error = False, None
            self.reset()

    def release(self) -> None:
        """Let go of the buffers. GNU Radio makes new ones if the flowgraph runs again."""
        if self._details is not None:
            for block in (self, *self.guards):
                block.set_detail(None)
            self._details = None
            self.forget()

    def stop(self) -> bool:
        self.guarded(self.pause)
        self.running = False
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self.error is not None or self.finished or self.pending:
            return [0] * ninputs
        return self.needs()

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        return _DONE if self.error is not None else int(self.guarded(lambda: self._work(input_items, output_items)))

    def _work(self, inputs: list[Array], outputs: list[Array]) -> int:
        return_free_memory()
        if not self.pending and not self.finished:
            for port, count in enumerate(self.take(inputs)):
                self.consume(port, count)
                self.read[port] += count
                self.exhausted[port] = self._seen_ending[port] and count == len(inputs[port])
            # A guard may write its last items during this call, so only the next call is sure to see them all.
            self._seen_ending = self.guards_ended()
            if self.input_ended():
                self.finished = True
                self.finish()
        if not self.pending:
            return _DONE if self.finished else 0
        return self.give(outputs)


_workers: list[tuple[weakref.ref[Any], Worker]] = []
"""The scheduler holds no reference to a Python block, and crashes if the last one goes. So none ever does."""


_SPARED = 8
"""The newest workers may belong to a flowgraph that is only locked, while blocks are built for it."""


def _release_orphans() -> None:
    """Free the memory of workers that have run and stopped, and whose block is gone."""
    for block, worker in _workers[:-_SPARED]:
        if block() is None and not worker.running:
            worker.release()


class Block(gr.hier_block2):
    """A worker with its guards. `error` is what ended the flowgraph, if anything in this block did."""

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
            f"temquant_{worker.title}",
            gr.io_signature.makev(len(sizes_in), len(sizes_in), sizes_in or [0]),
            gr.io_signature.makev(len(sizes_out), len(sizes_out), sizes_out or [0]),
        )
        _release_orphans()
        _workers.append((weakref.ref(self), worker))
        self._worker = worker
        for port, size in enumerate(sizes_in):
            worker.guards.append(guard := blocks.copy(size))
            guard.set_min_output_buffer(0, _buffer_size(worker.input_types))
            self.connect((self, port), guard, (worker, port))
        for port, size in enumerate(sizes_out):
            self.connect((worker, port), (self, port))
            if optional:
                self.connect((worker, port), blocks.null_sink(size))
        for name in messages_in:
            self.message_port_register_hier_in(name)
            self.msg_connect(self, name, worker, name)
        for name in messages_out:
            self.message_port_register_hier_out(name)
            worker.message_port_register_out(pmt.intern(name))
            self.msg_connect(worker, name, self, name)

    @property
    def error(self) -> Exception | None:
        return self._worker.error


def sample_type(iq: bool) -> Any:
    return np.complex64 if iq else np.float32


def frame_type(intervals: bool) -> Any:
    return np.float32 if intervals else np.uint8
