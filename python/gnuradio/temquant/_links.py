"""Blocks between tagged codewords and the bytes of a link."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Block, frame_type
from gnuradio.temquant._frames import FRAME_ITEMS, FRAME_KEY, FrameReader, FrameWriter
from gnuradio.temquant._link_monitor import LinkMonitor
from gnuradio.temquant._pacing import Acknowledgement, Sender, is_paced
from gnuradio.temquant._tags import from_bytes, to_bytes, to_dict
from gnuradio.temquant._worker import Worker
from temquant._api import prepare
from temquant._bitstream import PACKET_SIZES, Damage, Deframer, Framer, Packetizer, can_be_cut, pack_frame, packed_size
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant._core.validation import positive, whole
from temquant.errors import SettingsError
from temquant.files.tem.reading import describe_damage

_PDUS, _STATUS = "pdus", "status"
_STATUS_INTERVAL = 0.2
_PDU_PORT, _PACE = pmt.intern(_PDUS), pmt.intern("tem_pace")
_IDLE = (0.05, 0.002)
"""Seconds between looks for a message: if one also wakes the block, and if the scheduler never lets it wait."""
_PIECE = 1 << 9
"""The fewest bytes that the deframer takes at once; otherwise about as many as filled its last window. What it has not
taken holds the sender back."""
_MOST_QUEUED = 1 << 26
"""Bytes of PDUs."""


def intact_frames(worker: Worker, items: Iterable[Frame | Damage]) -> Iterator[Frame]:
    """The frames among `items`. Damage is logged; the reconstructor marks the gap that it leaves."""
    for item in items:
        if isinstance(item, Frame):
            yield item
        else:
            worker.warn(describe_damage(item), "damage")


class _FramerWorker(FrameReader):
    def __init__(self, pdu: bool, intervals: bool, packet_size: int | None) -> None:
        super().__init__("framer", [frame_type(intervals)], [] if pdu else [np.uint8])
        self._packet_size = packet_size
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._framer, self._sender = Framer(), Sender()
        self._packetizer, self._warned = self._packet_size and Packetizer(self._packet_size), False
        self._pieces: deque[tuple[Array, Any]] = deque()

    def start(self) -> bool:
        super().start()
        self._sender.open()
        return True

    def pause(self) -> None:
        self._sender.close()

    def output_ended(self) -> bool:
        return self._sender.deserted

    def held(self) -> bool:
        return self._sender.held()

    def take(self, inputs: list[Array]) -> list[int]:
        for batch in self.input.take(inputs[0]):
            stamp = self._sender.stamp(batch.seconds, batch.first.settings.samp_rate)
            self._send(self._packets(batch), stamp)
        return [len(inputs[0])]

    def _packets(self, batch: Batch) -> Iterable[bytes]:
        if not self._packetizer:
            return [self._framer.pack(batch)] if self.output_types else map(pack_frame, batch)
        if not (self._warned or can_be_cut(batch.first)) and packed_size(batch.first) > (self._packet_size or 0):
            self._warned = True
            self.warn(
                "frames with predictive timing cannot be cut, so a damaged packet costs its whole frame; "
                "give the encoder a frame_length that fits a packet"
            )
        return self._packetizer.pack(batch)

    def _send(self, packets: Iterable[bytes], stamp: Any) -> None:
        if not self.output_types:
            notes = pmt.dict_add(pmt.make_dict(), _PACE, stamp)
            for packet in packets:
                self.message_port_pub(_PDU_PORT, pmt.cons(notes, from_bytes(packet)))
        elif data := b"".join(packets):
            self._pieces.append((np.frombuffer(data, np.uint8), stamp))

    def finish(self) -> None:
        super().finish()
        if self._packetizer:
            self._send(self._packetizer.flush(), pmt.PMT_F)

    @property
    def pending(self) -> bool:
        return bool(self._pieces)

    def give(self, outputs: list[Array]) -> int:
        count, out = 0, outputs[0]
        while self._pieces and count < len(out):
            data, stamp = self._pieces[0]
            size = min(len(data), len(out) - count)
            out[count : count + size] = data[:size]
            count += size
            if size < len(data):
                self._pieces[0] = data[size:], stamp
            else:
                self._pieces.popleft()
                self.add_tag(0, count - 1, _PACE, stamp)
        return count


class framer(Block):
    """Tagged codewords or intervals in; the bytes of `.tem` frames out, for any link.

    Parameters
    ----------
    pdu : bool
        Send a message for each frame on the port `pdus`, in place of the stream. Each has a full header.
    intervals : bool
        The input is an encoder's floats, and not codewords.
    packet_size : int, optional
        The most bytes in a PDU, or under one check in the stream; from 32 up. Frames are cut to fit, so that a damaged
        packet costs only its own samples, and padding follows each burst. The default leaves frames as they are.

    Raises
    ------
    SettingsError
        If `packet_size` is out of range.
    """

    def __init__(self, *, pdu: bool = False, intervals: bool = False, packet_size: int | None = None) -> None:
        packet_size = None if packet_size is None else whole("packet_size", packet_size, *PACKET_SIZES)
        super().__init__(_FramerWorker(pdu, intervals, packet_size), messages_out=[_PDUS] if pdu else [])
        prepare()


class _DeframerWorker(FrameWriter):
    def __init__(self, inputs: list[Any]) -> None:
        super().__init__("deframer", inputs, [np.uint8], 0, FRAME_ITEMS // 2)
        self._acknowledgement = Acknowledgement(self)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._deframer = Deframer()
        self._parsed: Iterator[Batch | Frame] | None = None
        self._skip = False
        self.monitor, self._published = LinkMonitor(self.warn), 0.0
        self._status = self.monitor.status

    def start(self) -> bool:
        super().start()
        self._acknowledgement.open()
        return True

    def pause(self) -> None:
        self._acknowledgement.close()

    @property
    def busy(self) -> bool:
        return self._parsed is not None or super().busy

    def needs(self) -> list[int]:
        return super().needs() if self._parsed is None else [0] * len(self.input_types)

    def parse(self, more: Callable[[], bytes | None]) -> None:
        """Queue a window of frames, from the bytes that `more` gives until it has none."""

        def frames() -> Iterator[Batch | Frame]:
            while True:
                while self._parsed and (frame := next(self._parsed, None)) is not None:
                    yield frame
                self._parsed = None
                if (data := more()) is None:
                    return
                self._parsed = self._frames_in(data)

        if self.output.fill(frames(), self._skip):
            self._skip = False
        if time.monotonic() >= self.monitor.deadline:
            self.monitor.look(self._deframer)
        if self.monitor.status != self._status and time.monotonic() >= self._published + _STATUS_INTERVAL:
            self._publish()
        unpublished = self._published + _STATUS_INTERVAL if self.monitor.status != self._status else math.inf
        self.deadline = min(self.monitor.deadline, unpublished)

    def _frames_in(self, data: bytes) -> Iterator[Batch | Frame]:
        yield from self.monitor.frames(self._deframer.process_batches(data))
        self.monitor.look(self._deframer, data)

    def _publish(self) -> None:
        self._status, self._published = self.monitor.status, time.monotonic()
        self.message_port_pub(pmt.intern(_STATUS), to_dict(self._status))

    def finish(self) -> None:
        rest = self.monitor.frames(self._deframer.flush())
        while self.output.fill(rest):
            pass
        self.monitor.finish()
        self._publish()


class _StreamDeframer(_DeframerWorker):
    def __init__(self) -> None:
        super().__init__([np.uint8])
        self._piece = _PIECE

    def take(self, inputs: list[Array]) -> list[int]:
        data, tags, done = inputs[0], self.tags_in(0, len(inputs[0])), 0
        if any(pmt.eq(tag.key, FRAME_KEY) for _, tag in tags):
            raise SettingsError("its input is tagged codewords, not packed bytes; put a framer before it")

        def more() -> bytes | None:
            nonlocal done
            piece, done = data[done : done + self._piece], min(len(data), done + self._piece)
            return piece.tobytes() or None

        before = self.output.sender.window.sent
        self.parse(more)
        if done:
            wanted = self.output.sender.window.size / 2 * done / max(self.output.sender.window.sent - before, 1e-9)
            self._piece = int(
                np.clip(wanted, max(self._piece // 2, _PIECE), min(2 * max(done, self._piece), _MOST_QUEUED))
            )
            stamps = [tag.value for place, tag in tags if place < done and pmt.eq(tag.key, _PACE)]
            self._acknowledgement.note(stamps[-1] if stamps else pmt.PMT_F)
        return [done]

    def input_ended(self) -> bool:
        return self._parsed is None and super().input_ended()


class _PduDeframer(_DeframerWorker):
    def __init__(self, max_queue: float | None) -> None:
        self._max_queue = max_queue
        super().__init__([])
        self.message_port_register_in(_PDU_PORT)
        self.set_msg_handler(_PDU_PORT, self.receive)

    def reset(self) -> None:
        super().reset()
        self._queue: deque[tuple[float, bytes, Any]] = deque()
        self._queued = 0

    @property
    def busy(self) -> bool:
        return bool(self._queue) or super().busy

    def held(self) -> bool:
        """Once the sender is done, GNU Radio ends this block at the first call that gives nothing."""
        return not self.gateway.finished() and super().held()

    def receive(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
            self.guarded(self._enqueue, pmt.car(message), to_bytes(pmt.cdr(message)))
        else:
            self.warn("a message is no PDU of bytes, and is dropped", "message")

    def _enqueue(self, notes: Any, data: bytes) -> None:
        now, stamp = time.monotonic(), pmt.dict_ref(notes, _PACE, pmt.PMT_F) if pmt.is_dict(notes) else pmt.PMT_F
        waited = now - self._queue[0][0] if self._queue else 0.0
        if self._max_queue and (waited > self._max_queue or self._queued > _MOST_QUEUED) and not is_paced(stamp):
            self.warn(
                f"PDUs arrive faster than the output is taken: {len(self._queue)} that have waited up to "
                f"{waited:.1f} s are dropped. Slow the sender down, or raise max_queue",
                "backlog",
            )
            self._queue.clear()
            self._deframer, self._parsed, self._queued, self._skip = Deframer(), None, 0, True
        self._queue.append((now, data, stamp))
        self._queued += len(data)

    def _next(self) -> bytes | None:
        if not self._queue:
            return None
        _, data, stamp = self._queue.popleft()
        self._queued -= len(data)
        self._acknowledgement.note(stamp)
        return data

    def take(self, inputs: list[Array]) -> list[int]:
        # The word that the sender is done can overtake its last messages.
        while not self.empty_p(_PDU_PORT):
            self.receive(self.delete_head_nowait(_PDU_PORT))
        self.parse(self._next)
        if not self.wake_every(0.0 if self.pending else _IDLE[0]) and not self.pending:
            time.sleep(_IDLE[1])
        return []

    def input_ended(self) -> bool:
        return bool(self.gateway.finished() and self.empty_p(_PDU_PORT) and not self._queue and not self._parsed)


class deframer(Block):
    """The bytes of `.tem` frames in; tagged codewords out.

    The bytes may start anywhere and be cut anywhere; they may be inverted, and begin or slip at any bit. Damage costs
    only the frames near it. The message port `status` gives `status` as a dict, up to five times a second.

    Parameters
    ----------
    pdu : bool
        Take the bytes as messages on the port `pdus`, in place of the stream.
    max_queue : float or None
        With `pdu`: the seconds that a message may wait while more arrive. Beyond that, or 64 MB, all that wait are
        dropped, with a warning and a marked gap. A framer in the same process is held back instead. None keeps all.

    Raises
    ------
    SettingsError
        If `max_queue` is not a positive number.
    """

    def __init__(self, *, pdu: bool = False, max_queue: float | None = 2.0) -> None:
        max_queue = None if max_queue is None else positive("max_queue", max_queue)
        worker = _PduDeframer(max_queue) if pdu else _StreamDeframer()
        super().__init__(worker, messages_in=[_PDUS] if pdu else [], messages_out=[_STATUS])
        prepare()

    @property
    def status(self) -> dict[str, Any]:
        """`good` and `damaged` frames; the share of the signal that was `lost`, and `recently_lost`; and `alive`."""
        return self._worker.monitor.status
