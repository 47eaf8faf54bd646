"""Frames on a stream: their values as items, and all else in `tem_frame` tags.

A batch of frames has one tag with a header. With several channels, each further frame has a tag with an empty one,
so that other blocks can tell the channels apart.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._pacing import Acknowledgement, Sender
from gnuradio.temquant._tags import frame_tag, from_bytes, to_bytes
from gnuradio.temquant._worker import LARGE, Worker
from temquant._bitstream import Description, pack_description, unpack_description
from temquant._core.batch import ANCHOR, COUNT, Batch, gather
from temquant._core.buffers import Array
from temquant._core.frame import MAX_EVENTS, Frame
from temquant.errors import FormatError

FRAME_KEY = pmt.intern("tem_frame")
_HEADER, _SKIP = pmt.intern("header"), pmt.intern("skip")
_NO_HEADER = from_bytes(b"")
FRAME_ITEMS = LARGE // 2
"""In a buffer of intervals or codewords. Half of it is the events of a long call."""
_MOST_UNTAGGED = 8 * MAX_EVENTS
NOTICE = 2.0
"""Seconds of input that make no sense, after which a block says so. It may just have joined in a long frame."""
_UNTAGGED = (
    "items arrived without a tem_frame tag. Connect an encoder, a quantizer or a deframer, with no block between "
    "that drops tags (ZeroMQ blocks need Pass Tags); packed bytes need a deframer first"
)


def as_batches(items: Iterable[Frame | Batch]) -> Iterator[Batch]:
    """Frames that were made short for a low delay go together, and any other goes alone."""
    for short, run in groupby(items, lambda item: None if isinstance(item, Batch) else item.stream.group > 1):
        some: Any = run
        yield from some if short is None else gather(some, MAX_EVENTS // 4 if short else 0)


def _tags_of(batch: Batch, items: int) -> deque[tuple[int, Any]]:
    """The tags of a batch of so many items, each with its place."""
    first, header = batch.first, pack_description(batch)
    if len(batch) == 1 or first.stream.channels == 1:
        return deque([(0, frame_tag(header, first.anchor, first.channel, items))])
    tags: deque[tuple[int, Any]] = deque()
    place, width = 0, items // len(batch.values)
    for channel, (anchor, count) in enumerate(batch.table[:, [ANCHOR, COUNT]].tolist(), first.channel):
        tags.append((place, frame_tag(header, first.anchor + anchor, channel % first.stream.channels, count * width)))
        place, header = place + count * width, b""
    return tags


class FrameOutput:
    """Writes batches to a stream. Any thread may add them."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.sender = Sender()
        self._batches: deque[tuple[Batch, Any, bool]] = deque()
        self._tags: deque[tuple[int, Any]] = deque()
        self._sent = 0

    def add(self, batch: Batch, skip: bool = False) -> None:
        """Queue a batch. `skip` says that frames before it were dropped to save time, which zeros would spend."""
        self._batches.append((batch, self.sender.stamp(batch.seconds, batch.first.settings.samp_rate), skip))

    def fill(self, items: Iterator[Frame | Batch], skip: bool = False) -> bool:
        """Queue about a window of frames. Returns whether there were any."""
        some: list[Frame | Batch] = []
        seconds, events = self.sender.window.size / 2, FRAME_ITEMS // 2
        for item in items:
            some.append(item)
            seconds, events = seconds - item.seconds, events - len(item.values) - 1
            if seconds <= 0 or events <= 0:
                break
        for index, batch in enumerate(as_batches(some)):
            self.add(batch, skip and not index)
        return bool(some)

    @property
    def pending(self) -> bool:
        return bool(self._batches)

    def rewind(self) -> None:
        """Send the batch that is under way again from its start."""
        self._sent = 0

    def give(self, out: Array) -> int:
        count, worker = 0, self._worker
        offset = worker.nitems_written(0)
        while self._batches and count < len(out):
            batch, stamp, skip = self._batches[0]
            # A tag needs an item to sit on, so a frame without events is one zero.
            items = batch.values.view(out.dtype) if len(batch.values) else np.zeros(1, out.dtype)
            if not self._sent:
                self._tags = _tags_of(batch, len(items))
                if skip:
                    self._tags[0] = 0, pmt.dict_add(self._tags[0][1], _SKIP, pmt.PMT_T)
            piece = items[self._sent : self._sent + len(out) - count]
            while self._tags and self._tags[0][0] < self._sent + len(piece):
                place, value = self._tags.popleft()
                worker.add_item_tag(0, offset + count + place - self._sent, FRAME_KEY, value, stamp)
            out[count : count + len(piece)] = piece
            count += len(piece)
            self._sent += len(piece)
            if self._sent == len(items):
                self._batches.popleft()
                self._sent = 0
        return count


class FrameInput:
    """Reads those batches back. It can start anywhere, and a batch that is cut short costs only itself."""

    def __init__(self, worker: Worker, port: int = 0) -> None:
        self._worker, self._port = worker, port
        self.acknowledgement = Acknowledgement(worker)
        self.skip = False
        """Whether the latest batch follows frames that were dropped to save time."""
        self._description: Description | None = None
        self._values: Array = np.zeros(0, np.uint8)
        self._filled = self._untagged = 0
        self._seen_tag = False
        self._complain = math.inf

    def resume(self) -> None:
        """After an unlock, which has discarded the rest of a batch."""
        self._description = None

    def take(self, items: Array) -> Iterator[Batch]:
        """The batches that these items complete. Call it before they are consumed."""
        done = 0
        for place, tag in self._worker.tags_in(self._port, len(items)):
            if pmt.eq(tag.key, FRAME_KEY):
                self._untagged, self._seen_tag, self._complain = 0, True, math.inf
                header = pmt.dict_ref(tag.value, _HEADER, pmt.PMT_NIL) if pmt.is_dict(tag.value) else pmt.PMT_NIL
                if not pmt.equal(header, _NO_HEADER):
                    yield from self._fill(items[done:place])
                    done = place
                    self.acknowledgement.note(tag.srcid)
                    self._begin(header, tag.value, items.dtype)
        yield from self._fill(items[done:])
        if self._untagged:
            self._notice_untagged()

    def finish(self) -> None:
        if (self._untagged and not self._seen_tag) or self._untagged > _MOST_UNTAGGED:
            raise FormatError(f"{self._untagged} {_UNTAGGED}")
        self._drop_unfinished()

    def _notice_untagged(self) -> None:
        now = time.monotonic()
        if self._untagged > _MOST_UNTAGGED:
            self.finish()
        elif self._complain == math.inf and self._untagged > self._seen_tag:  # a frame without events leaves one
            self._complain = now + NOTICE
            self._worker.deadline = min(self._worker.deadline, self._complain)
        elif 0 < self._complain <= now:
            self._complain = 0.0
            self._worker.warn(f"{self._untagged} {_UNTAGGED}", "untagged")

    def _drop_unfinished(self) -> None:
        if self._description is not None:
            self._worker.warn(f"frame {self._description.first.number} was cut short, and is lost", "cut")
            self._description = None

    def _begin(self, header: Any, value: Any, item_type: Any) -> None:
        self._drop_unfinished()
        try:
            description = unpack_description(to_bytes(header))
            if description.dtype != np.float32 and item_type != np.uint8:
                raise FormatError("it announces codewords in a stream of floats")
        except (ValueError, TypeError, RuntimeError) as error:
            self._worker.warn(f"a frame's tag cannot be read, so the frame is lost: {error}", "tag")
            return
        self.skip = pmt.dict_has_key(value, _SKIP)
        self._description, self._filled = description, 0
        self._values = np.empty(description.count, description.dtype)

    def _fill(self, items: Array) -> Iterator[Batch]:
        if self._description is None:
            self._untagged += len(items)
            return
        space = self._values.view(items.dtype)[self._filled :]
        count = min(len(space), len(items))
        space[:count] = items[:count]
        self._filled += count
        if count == len(space):
            description, self._description = self._description, None
            try:
                batch = description.batch(self._values)
            except FormatError as error:
                self._worker.warn(f"frame {description.first.number} is lost: {error}", "values")
                return
            yield batch


class FrameReader(Worker):
    """A worker whose last input is frames."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any], room: int = 0) -> None:
        super().__init__(name, inputs, outputs, FRAME_ITEMS, room)
        self.input = FrameInput(self, len(inputs) - 1)

    def reset(self) -> None:
        super().reset()
        self.input = FrameInput(self, len(self.input_types) - 1)

    def resume(self) -> None:
        super().resume()
        self.input.resume()

    def start(self) -> bool:
        super().start()
        self.input.acknowledgement.open()
        return True

    def stop(self) -> bool:
        self.input.acknowledgement.close()
        return super().stop()

    def finish(self) -> None:
        self.input.finish()


class FrameWriter(Worker):
    """A worker whose output is frames."""

    def reset(self) -> None:
        super().reset()
        self.output = FrameOutput(self)

    def resume(self) -> None:
        super().resume()
        self.output.rewind()

    def start(self) -> bool:
        super().start()
        self.output.sender.open()
        return True

    def stop(self) -> bool:
        self.output.sender.close()
        return super().stop()

    def output_ended(self) -> bool:
        return self.output.sender.deserted

    def held(self) -> bool:
        return self.output.sender.held()

    @property
    def pending(self) -> bool:
        return self.output.pending

    def give(self, outputs: list[Array]) -> int:
        return self.output.give(outputs[0])
