"""What every block does on the scheduler's thread: a clean end of stream, errors that end the flowgraph, cheap calls.

GNU Radio does not tell a Python block that its input has ended, so a block that holds samples back would
lose them. Each block is therefore a `Worker` behind stock blocks that copy, the guards, whose end can be seen.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from gnuradio import gr
from gnuradio.temquant._scheduler import Buffer, copier, detail
from gnuradio.temquant._shortcuts import ThreadState, as_arrays
from temquant._core.buffers import SLACK, Array
from temquant.errors import TemquantError

LARGE = 1 << 21
"""Items in a buffer of a fast stream. A call then has a million, which hides its Python and thread switches."""
_OUTLET = 1 << 15
"""Items. Twice a stock buffer of floats halves the thread switches at the end of a fast chain."""
_DONE = -1
_log = logging.getLogger("temquant")


def largest_buffer(ports: int) -> int:
    """Items for each of so many ports."""
    return LARGE >> min(4, ports // 4)


class Worker(gr.basic_block):
    """Runs the hooks `reset`, `resume`, `take`, `give`, `finish` and `pause` on the scheduler's thread.

    `inputs` and `outputs` are item types. `queued` is the items that may wait at each input, and `room` those
    at each output; 0 is the stock size.
    """

    def __init__(
        self, name: str, inputs: Sequence[Any], outputs: Sequence[Any], queued: int = 0, room: int = 0
    ) -> None:
        gr.basic_block.__init__(self, name, list(inputs), list(outputs))
        self.title = name
        self.input_types, self.output_types = list(inputs), list(outputs)
        self.guards: list[Any] = [copier(kind) for kind in inputs]
        self.outlets: list[Any] = []
        """Stock blocks that copy after the outputs, if the worker's buffers are not to be seen from outside."""
        self.drains: list[Any] = []
        """Null sinks on the outputs, if these need not be connected."""
        self.ports = [Buffer(self, port, room) for port in range(len(outputs))]
        """The buffers that the next blocks read."""
        self.buffers = self.ports + [Buffer(guard, 0, queued) for guard in self.guards]
        self.error: Exception | None = None
        self.finished = self.running = self.working = self.dismissed = False
        self.read = [0] * len(inputs)
        """Items consumed from each input in this run."""
        self.deadline = math.inf
        """When `take` is next called even without input, by `time.monotonic`. See `wake_every`."""
        self.exhausted = [False] * len(inputs)
        self._details: Any = None
        self._guard_details: list[Any] = [None] * len(inputs)
        self._seen_ending = [False] * len(inputs)
        self._outlet_details: list[Any] = []
        self._space = 0  # the most output that a call has had room for, which is half a buffer
        self._thread_state = ThreadState()
        self._giving = False  # `pending`, for other threads
        self._reports: dict[str, int] = {}
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_max_noutput_items(1 << 30)
        self._set_timer = getattr(self, "set_blkd_input_timer_value", None)
        if not inputs:
            self.wake_every(0.001)

    def wake_every(self, seconds: float) -> bool:
        """How long the scheduler lets it wait for input or a message; by default 0.25 s. Returns whether it can.

        A block without inputs waits as long after each call that gives nothing.
        """
        if self._set_timer:
            self._set_timer(max(1, round(1000 * seconds)))
        return bool(self._set_timer)

    def add_outlets(self) -> None:
        """Give the next blocks small buffers, which they size and misuse as they would any other."""
        self.outlets = [copier(kind) for kind in self.output_types]
        self.ports = [Buffer(outlet, 0, _OUTLET) for outlet in self.outlets]
        self.buffers += self.ports

    def reset(self) -> None:
        """A new stream begins."""

    def forget(self) -> None:
        """Let go of the stream's state, without touching any file."""
        self.reset()

    def resume(self) -> None:
        """The stream goes on after an unlock, at which GNU Radio discards whatever was in its buffers."""

    def held(self) -> bool:
        """Whether enough output is on its way, so that `take` must wait. It sleeps for a moment if so."""
        return False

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
        return [state is not None and state.done() for state in self._guard_details]

    def output_ended(self) -> bool:
        """Whether the blocks after it have ended, though its buffers are not full."""
        return any(state is not None and state.done() for state in self._outlet_details)

    def needs(self) -> list[int]:
        """The items that each input must have before `take` can do anything."""
        return [0 if ended else 1 for ended in self.guards_ended()]

    @property
    def busy(self) -> bool:
        """Whether it has work that it has not done. Any thread may ask."""
        return self._giving or any(self.arrived(port) > self.nitems_read(port) for port in range(len(self.guards)))

    def arrived(self, port: int) -> int:
        """Items that have come through a guard. The block itself takes 30 us to tell, a hundred times its state."""
        return int((self._guard_details[port] or self.guards[port]).nitems_written(0))

    def passed_on(self) -> int:
        """Items that all outlets have taken."""
        outlets = zip(self._outlet_details, self.outlets, strict=True)
        return int(min((state or block).nitems_read(0) for state, block in outlets))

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
        return sorted([(tag.offset - first, tag) for tag in tags], key=lambda entry: entry[0])

    def add_tag(self, port: int, place: int, key: Any, value: Any, source: Any = pmt.PMT_F) -> None:
        """Tag an item of the output that is being given."""
        self.add_item_tag(port, self.nitems_written(port) + place, key, value, source)

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """An exception that reached the scheduler would hang the flowgraph, or abort the process."""
        try:
            return action(*arguments)
        except Exception as error:
            if self.error is None:
                self.error = error
                expected = isinstance(error, TemquantError | OSError)
                _log.error("temquant %s stopped the flowgraph: %s", self.title, error, exc_info=not expected)
            return _DONE

    def start(self) -> bool:
        self.running = True
        self._thread_state.keep()
        self.guarded(self._begin)
        return True

    def _begin(self) -> None:
        before, self._details = self._details, detail(self)
        self._guard_details = [detail(guard) for guard in self.guards]
        self._outlet_details = [detail(outlet) for outlet in self.outlets]
        self._seen_ending = [False] * len(self.read)
        resumed = before is not None and before is self._details  # a new run would have new buffers
        self._space = 0
        for buffer in self.buffers:
            buffer.apply()
        if resumed:
            self.resume()
        else:
            self.read, self.exhausted = [0] * len(self.read), [False] * len(self.read)
            self.finished, self.error, self.deadline = False, None, math.inf
            self.reset()

    def _fit_calls(self, space: int) -> None:
        """Have the scheduler wait until a good part of the output buffer is free, and not call for each item.

        An idle scheduler also halves its request down to that part, and calls `forecast` for each half. The part is
        set only while running, because it would enter into the sizes of the buffers. Their size shows in the `space`
        of a call: from 3.10.7 on, GNU Radio does not tell it.
        """
        if self.guards and space > self._space:
            self._space = space
            self.set_output_multiple(space // 4 if space >= LARGE // 32 else 2 * SLACK if space >= 2 * SLACK else 1)

    @property
    def parts(self) -> list[Any]:
        """Itself, and the stock blocks that serve it."""
        return [self, *self.guards, *self.outlets, *self.drains]

    def release(self) -> None:
        """Let go of the buffers, which are 30 MB for a fast chain. GNU Radio makes new ones if it runs again."""
        if self._details is None:
            return
        emptying = self._details.done() and not all(state.done() for state in self._outlet_details)
        if not emptying:  # else an outlet is still at work, for a slow sink
            for block in self.parts:
                block.set_detail(None)
            self._details, self._guard_details = None, [None] * len(self.guards)
            self._outlet_details = []
            self.forget()

    def stop(self) -> bool:
        self.guarded(self.pause)
        self.set_output_multiple(1)
        self._thread_state.let_go()
        self.running = False
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        ending = self.finished or self.dismissed or self.error is not None
        if self.pending or ending or time.monotonic() >= self.deadline:
            return [0] * ninputs
        return self.needs()

    def handle_general_work(self, *call: Any) -> int:
        """The bindings call this, to turn their pointers into arrays."""
        if arrays := as_arrays(call, self.input_types, self.output_types):
            return self.general_work(*arrays)
        return int(super().handle_general_work(*call))

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        self.working = True
        result = _DONE if self.error is not None else int(self.guarded(self._work, input_items, output_items))
        self.working = False
        return result

    def _work(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self.dismissed or self.output_ended():
            return _DONE
        self._fit_calls(len(outputs[0]) if outputs else 0)
        if self.guards:  # else the end of a block that sends commands would end this one
            self.clear_finished()
        if not self.pending and not self.finished:
            if self.held():
                return 0
            if self.deadline <= time.monotonic():
                self.deadline = math.inf
            for port, count in enumerate(self.take(inputs)):
                self.consume(port, count)
                self.read[port] += count
                self.exhausted[port] = self._seen_ending[port] and count == len(inputs[port])
            # A guard may write its last items during this call, so only the next call is sure to see them all.
            self._seen_ending = self.guards_ended()
            if self.input_ended():
                self.finished = True
                self.finish()
        self._giving = self.pending
        if not self._giving:
            return _DONE if self.finished else 0
        count = self.give(outputs)
        self._giving = self.pending
        return count
