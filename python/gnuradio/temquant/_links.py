"""Blocks between tagged codewords and the bytes of a link."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Block, Worker, frame_type
from gnuradio.temquant._tags import FRAME_KEY, FrameInput, FrameWorker, from_bytes, to_bytes
from temquant._api import prepare
from temquant._bitstream import Damage, Deframer, pack_frame
from temquant._core.buffers import Array
from temquant._core.frame import Frame
from temquant.errors import SettingsError
from temquant.files.tem.reading import describe_damage

_PDUS = "pdus"
_IDLE = 0.002
"""Seconds. A block without a stream input is called again at once if it returns nothing."""


def intact_frames(worker: Worker, items: Iterable[Frame | Damage]) -> Iterator[Frame]:
    """The frames among `items`. Damage is logged; the reconstructor marks the gap that it leaves."""
    for item in items:
        if isinstance(item, Frame):
            yield item
        else:
            worker.warn(describe_damage(item), "damage")


class _Framer(Worker):
    def __init__(self, pdu: bool, intervals: bool) -> None:
        super().__init__("framer", [frame_type(intervals)], [] if pdu else [np.uint8])
        self.reset()

    def reset(self) -> None:
        self._input = FrameInput(self)
        self._bytes = bytearray()

    def take(self, inputs: list[Array]) -> list[int]:
        for data in map(pack_frame, self._input.take(inputs[0])):
            if self.output_types:
                self._bytes += data
            else:
                self.message_port_pub(pmt.intern(_PDUS), pmt.cons(pmt.make_dict(), from_bytes(data)))
        return [len(inputs[0])]

    @property
    def pending(self) -> bool:
        return bool(self._bytes)

    def give(self, outputs: list[Array]) -> int:
        count = min(len(self._bytes), len(outputs[0]))
        outputs[0][:count] = np.frombuffer(self._bytes[:count], np.uint8)
        del self._bytes[:count]
        return count

    def finish(self) -> None:
        self._input.finish()


class framer(Block):
    """Tagged codewords in; the bytes of `.tem` frames out, as a stream or, with `pdu`, a message each on `pdus`."""

    def __init__(self, *, pdu: bool = False, intervals: bool = False) -> None:
        super().__init__(_Framer(pdu, intervals), messages_out=[_PDUS] if pdu else [])
        prepare()


class _Deframer(FrameWorker):
    def __init__(self, pdu: bool) -> None:
        super().__init__("deframer", [] if pdu else [np.uint8], [np.uint8])
        if pdu:
            self.message_port_register_in(pmt.intern(_PDUS))
            self.set_msg_handler(pmt.intern(_PDUS), self.receive)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._deframer = Deframer()

    def receive(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
            self.guarded(lambda: self._parse(to_bytes(pmt.cdr(message))))
        else:
            self.warn("a message is no PDU of bytes, and is dropped", "message")

    def _parse(self, data: bytes) -> None:
        self.output.extend(intact_frames(self, self._deframer.process(data)))

    def take(self, inputs: list[Array]) -> list[int]:
        if inputs:
            if any(pmt.eq(tag.key, FRAME_KEY) for _, tag in self.tags_in(0, len(inputs[0]))):
                raise SettingsError("its input is tagged codewords, not packed bytes; put a framer before it")
            self._parse(inputs[0].tobytes())
            return [len(inputs[0])]
        # The word that the sender is done can overtake its last messages.
        while not self.empty_p(pmt.intern(_PDUS)):
            self.receive(self.delete_head_nowait(pmt.intern(_PDUS)))
        if not self.pending:
            time.sleep(_IDLE)
        return []

    def input_ended(self) -> bool:
        if self.guards:
            return super().input_ended()
        return bool(self.gateway.finished() and self.empty_p(pmt.intern(_PDUS)))

    def finish(self) -> None:
        self.output.extend(intact_frames(self, self._deframer.flush()))


class deframer(Block):
    """The bytes of `.tem` frames in, as a stream or, with `pdu`, as messages on `pdus`; tagged codewords out.

    The bytes may start anywhere and be cut anywhere. Damage costs only the frames that it touches.
    """

    def __init__(self, *, pdu: bool = False) -> None:
        super().__init__(_Deframer(pdu), messages_in=[_PDUS] if pdu else [])
        prepare()
