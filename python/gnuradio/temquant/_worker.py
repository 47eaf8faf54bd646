"""What every block does on the scheduler's thread: a clean end of stream, errors that end the run, cheap calls."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from gnuradio import gr
from gnuradio.temquant._copy_blocks import InputCopies, OutputCopies
from gnuradio.temquant._log import BlockLog
from gnuradio.temquant._scheduler import Buffer, detail
from gnuradio.temquant._shortcuts import ThreadState, as_arrays
from temquant._core.buffers import SLACK, Array

LARGE = 1 << 21
"""Items in a buffer of a fast stream. A call then has a million, which hides its Python and thread switches."""
_DONE = -1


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
        self.log = BlockLog(name)
        self.input_types, self.output_types = list(inputs), list(outputs)
        self.input_copies = InputCopies(inputs, queued)
        self.output_copies = OutputCopies()
        """None, unless the worker's own buffers are not to be seen from outside."""
        self.null_sinks: list[Any] = []
        """On the outputs, if these need not be connected."""
        self._buffers = [Buffer(self, port, room) for port in range(len(outputs))]
        self.error: Exception | None = None
        self.finished = self.running = self.working = self.dismissed = False
        self.deadline = math.inf
        """When `take` is next called even without input, by `time.monotonic`. See `wake_every`."""
        self._details: Any = None
        self._space = 0  # the most output that a call has had room for, which is half a buffer
        self._thread_state = ThreadState()
        self._giving = False  # `pending`, for other threads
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

    @property
    def ports(self) -> list[Buffer]:
        """The buffers that the next blocks read."""
        return self.output_copies.buffers or self._buffers

    @property
    def parts(self) -> list[Any]:
        """Itself, and the stock blocks that serve it."""
        return [self, *self.input_copies.blocks, *self.output_copies.blocks, *self.null_sinks]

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
        return any(self.input_copies.exhausted)

    def output_ended(self) -> bool:
        """Whether the blocks after it have ended, though its buffers are not full."""
        return any(self.output_copies.ended())

    def needs(self) -> list[int]:
        """The items that each input must have before `take` can do anything."""
        return [0 if ended else 1 for ended in self.input_copies.ended()]

    @property
    def busy(self) -> bool:
        """Whether it has work that it has not done. Any thread may ask."""
        return self._giving or any(self.unread(port) > 0 for port in range(len(self.input_copies)))

    def unread(self, port: int) -> int:
        """Items that have arrived at an input, and wait to be taken."""
        return self.input_copies.arrived(port) - int(self.nitems_read(port))

    def warn(self, message: str, kind: str | None = None) -> None:
        self.log.warn(message, kind)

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
                self.log.failure(error)
            return _DONE

    def start(self) -> bool:
        self.running = True
        self._thread_state.keep()
        self.guarded(self._begin)
        return True

    def _begin(self) -> None:
        before, self._details = self._details, detail(self)
        self.input_copies.attach()
        self.output_copies.attach()
        resumed = before is not None and before is self._details  # a new run would have new buffers
        self._space = 0
        for buffer in self._buffers:
            buffer.apply()
        if resumed:
            self.resume()
        else:
            self.input_copies.reset()
            self.finished, self.error, self.deadline = False, None, math.inf
            self.reset()

    def _fit_calls(self, space: int) -> None:
        """Have the scheduler wait until a good part of the output buffer is free, and not call for each item.

        An idle scheduler also halves its request down to that part, and calls `forecast` for each half. The part is
        set only while running, because it would enter into the sizes of the buffers. Their size shows in the `space`
        of a call: from 3.10.7 on, GNU Radio does not tell it.
        """
        if self.input_types and space > self._space:
            self._space = space
            self.set_output_multiple(space // 4 if space >= LARGE // 32 else 2 * SLACK if space >= 2 * SLACK else 1)

    def release(self) -> None:
        """Let go of the buffers, which are 30 MB for a fast chain. GNU Radio makes new ones if it runs again."""
        if self._details is None:
            return
        emptying = self._details.done() and not all(self.output_copies.ended())
        if not emptying:  # else an output's copy block is still at work, for a slow sink
            for block in self.parts:
                block.set_detail(None)
            self._details = None
            self.input_copies.detach()
            self.output_copies.detach()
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
        if self.input_types:  # else the end of a block that sends commands would end this one
            self.clear_finished()
        if not self.pending and not self.finished:
            if self.held():
                return 0
            if self.deadline <= time.monotonic():
                self.deadline = math.inf
            counts = self.take(inputs)
            for port, count in enumerate(counts):
                self.consume(port, count)
            self.input_copies.note_call([len(items) for items in inputs], counts)
            if self.input_ended():
                self.finished = True
                self.finish()
        self._giving = self.pending
        if not self._giving:
            return _DONE if self.finished else 0
        count = self.give(outputs)
        self._giving = self.pending
        return count
