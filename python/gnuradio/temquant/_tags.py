"""Frames, tags and messages as GNU Radio carries them."""

import base64
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Worker
from temquant._bitstream import pack_description, unpack_description
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import MAX_EVENTS, TICKS, Frame
from temquant.errors import FormatError, TemquantError

FRAME_KEY = pmt.intern("tem_frame")
_HEADER, _SAMPLE, _FRACTION, _CHANNEL, _ITEMS = map(pmt.intern, ("header", "sample", "fraction", "channel", "items"))
_MOST_UNTAGGED = 8 * MAX_EVENTS
_COMMANDS = ("bits", "gamma", "peak")


def to_bytes(vector: Any) -> bytes:
    return bytes(pmt.u8vector_elements(vector))


def from_bytes(data: bytes) -> Any:
    return pmt.init_u8vector(len(data), list(data))


def to_dict(values: dict[str, Any]) -> Any:
    result = pmt.make_dict()
    for key, value in values.items():
        result = pmt.dict_add(result, pmt.intern(key), pmt.to_pmt(value))
    return result


def _number(value: Any) -> float | int | None:
    if pmt.is_uint64(value):
        return int(pmt.to_uint64(value))
    return pmt.to_python(value) if pmt.is_integer(value) or pmt.is_real(value) else None


def source_value(key: str, value: Any) -> Any:
    """The meaning of a well-formed `rx_time`, `rx_rate` or `rx_freq` tag; else None."""
    if key in ("rx_rate", "rx_freq"):
        number = _number(value)
        sane = number is not None and np.isfinite(number) and (key == "rx_freq" or number > 0)
        return float(number or 0) if sane else None
    if key == "rx_time" and (pmt.is_tuple(value) or pmt.is_pair(value)):
        parts = (pmt.car(value), pmt.cdr(value)) if pmt.is_pair(value) else _members(value)
        numbers = [_number(part) for part in parts]
        if len(numbers) == 2 and all(n is not None and 0 <= n < 2**58 for n in numbers):
            (seconds, part), (carried, fraction) = (divmod(n or 0, 1) for n in numbers)
            return [int(seconds + carried + (part + fraction) // 1), float((part + fraction) % 1)]
    return None


def _members(value: Any) -> list[Any]:
    return [pmt.tuple_ref(value, index) for index in range(pmt.length(value))]


def store_tag(tag: Any) -> dict[str, str]:
    """Any other tag's value and source, as text that a frame can hold."""
    parts = {"pmt": tag.value} | ({} if pmt.eq(tag.srcid, pmt.PMT_F) else {"srcid": tag.srcid})
    return {name: base64.b64encode(pmt.serialize_str(part)).decode() for name, part in parts.items()}


def restore_tag(key: str, value: Any) -> tuple[Any, Any]:
    """The value and source of a tag that a frame held."""
    match key, value:
        case _, {"pmt": str()}:
            parts = {name: pmt.deserialize_str(base64.b64decode(text)) for name, text in value.items()}
            return parts["pmt"], parts.get("srcid", pmt.PMT_F)
        case "rx_time", [int(seconds), float(fraction)] if seconds >= 0:
            return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction)), pmt.PMT_F
    return pmt.to_pmt(value), pmt.PMT_F


def listen(worker: Worker, setters: dict[str, Callable[[Any], None]]) -> None:
    """Give a worker the `command` port: a dict or a pair of bits, gamma or peak. A bad command changes nothing."""

    def obey(message: Any) -> None:
        single = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
        try:
            pairs = [message] if single else [pmt.nth(n, message) for n in range(pmt.length(message))]
            commands = [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]
        except (ValueError, TypeError, RuntimeError):
            worker.warn(f"a command must be a dict or a (name . value) pair, not {message}", "command")
            return
        for name, value in commands:
            try:
                if name not in _COMMANDS:
                    raise TemquantError(f"there is no setting {name!r} to change; use {', '.join(_COMMANDS)}")
                if name in setters:  # the others are another block's, so that one source can serve both
                    setters[name](str(value) if _number(value) is None else _number(value))
            except TemquantError as error:
                worker.warn(f"a command was ignored: {error}", "command")

    worker.obey = obey  # GNU Radio finds the handler by its name
    worker.message_port_register_in(pmt.intern("command"))
    worker.set_msg_handler(pmt.intern("command"), obey)


class FrameOutput:
    """Writes frames to a stream: their values as items, and the rest in a tag on the first item."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._sources: deque[Iterator[Frame]] = deque()
        self._frame: Frame | None = None
        self._sent = 0

    def extend(self, frames: Iterable[Frame]) -> None:
        """Queue frames. An iterator is advanced one frame at a time."""
        self._sources.append(iter(frames))
        self._next()

    def _next(self) -> None:
        while self._frame is None and self._sources:
            self._frame, self._sent = next(self._sources[0], None), 0
            if self._frame is None:
                self._sources.popleft()

    @property
    def pending(self) -> bool:
        return self._frame is not None

    def rewind(self) -> None:
        """Send the frame that is under way again from its start."""
        self._sent = 0

    def give(self, out: Array) -> int:
        count = 0
        while (frame := self._frame) is not None and count < len(out):
            # A tag needs an item to sit on, so a frame without events is one zero.
            items = frame.values.view(out.dtype) if len(frame.values) else np.zeros(1, out.dtype)
            if not self._sent:
                self._worker.add_tag(0, count, FRAME_KEY, _frame_tag(frame, len(items)))
            piece = items[self._sent : self._sent + len(out) - count]
            out[count : count + len(piece)] = piece
            count += len(piece)
            self._sent += len(piece)
            if self._sent == len(items):
                self._frame = None
                self._next()
        return count


def _frame_tag(frame: Frame, items: int) -> Any:
    sample, ticks = divmod(frame.anchor, TICKS)
    value = pmt.make_dict()
    for key, part in (
        (_HEADER, from_bytes(pack_description(Batch.of(frame)))),
        (_ITEMS, pmt.from_long(items)),
        (_CHANNEL, pmt.from_long(frame.channel)),
        (_FRACTION, pmt.from_double(ticks / TICKS)),
        (_SAMPLE, pmt.from_uint64(sample)),
    ):
        value = pmt.dict_add(value, key, part)
    return value


class FrameInput:
    """Reads those frames back. It can start anywhere, and a frame that is cut short costs only itself."""

    def __init__(self, worker: Worker, port: int = 0) -> None:
        self._worker, self._port = worker, port
        self._fields: Any = None
        self._values: Array = np.zeros(0, np.uint8)
        self._filled = self._untagged = self._next = 0
        self._seen_tag = False

    def take(self, items: Array) -> Iterator[Frame]:
        """The frames that these items complete. Call it before they are consumed."""
        done = 0
        if self._fields is not None and len(items) and self._next != self._worker.nitems_read(self._port):
            self._drop_unfinished()  # an unlock has zeroed the counter, and may have discarded items
        self._next = self._worker.nitems_read(self._port) + len(items) if len(items) else self._next
        for place, tag in self._worker.tags_in(self._port, len(items)):
            if pmt.eq(tag.key, FRAME_KEY):
                yield from self._fill(items[done:place])
                done = place
                self._begin(tag.value, items.dtype)
        yield from self._fill(items[done:])
        if self._untagged > _MOST_UNTAGGED:
            self.finish()

    def finish(self) -> None:
        if (self._untagged and not self._seen_tag) or self._untagged > _MOST_UNTAGGED:
            raise FormatError(
                f"{self._untagged} items arrived without a tem_frame tag. Connect an encoder, a quantizer or a "
                "deframer, with no block between that drops tags; packed bytes need a deframer first"
            )
        self._drop_unfinished()

    def _drop_unfinished(self) -> None:
        if self._fields is not None:
            self._worker.warn(f"frame {self._fields.first.number} was cut short, and is lost", "cut")
            self._fields = None

    def _begin(self, value: Any, item_type: Any) -> None:
        self._drop_unfinished()
        self._untagged, self._seen_tag = 0, True
        try:
            fields = unpack_description(to_bytes(pmt.dict_ref(value, _HEADER, pmt.PMT_NIL)))
            if fields.first.coding and item_type != np.uint8:
                raise FormatError("it announces codewords in a stream of floats")
        except (ValueError, TypeError, RuntimeError) as error:
            self._worker.warn(f"a frame's tag cannot be read, so the frame is lost: {error}", "tag")
            return
        self._fields, self._filled = fields, 0
        self._values = np.empty(fields.count, fields.dtype)

    def _fill(self, items: Array) -> Iterator[Frame]:
        if self._fields is None:
            self._untagged += len(items)
            return
        space = self._values.view(items.dtype)[self._filled :]
        count = min(len(space), len(items))
        space[:count] = items[:count]
        self._filled += count
        if count == len(space):
            fields, self._fields = self._fields, None
            try:
                frame = fields.batch(self._values).first
            except FormatError as error:
                self._worker.warn(f"frame {fields.first.number} is lost: {error}", "values")
                return
            yield frame


class FrameWorker(Worker):
    """A worker whose output is frames."""

    def reset(self) -> None:
        self.output = FrameOutput(self)

    def resume(self) -> None:
        self.output.rewind()

    @property
    def pending(self) -> bool:
        return self.output.pending

    def give(self, outputs: list[Array]) -> int:
        return self.output.give(outputs[0])
