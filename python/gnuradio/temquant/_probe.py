"""The quality probe block."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Block, Worker, sample_type
from gnuradio.temquant._tags import FrameInput, source_value, to_dict
from temquant._api import prepare
from temquant._bitstream import packed_size
from temquant._core.buffers import Array, as_encoded
from temquant._core.frame import JOIN_TAG
from temquant._core.measures import decibels
from temquant._core.totals import Totals
from temquant._core.validation import positive
from temquant.errors import SettingsError

_ORIGINAL, _REBUILT, _CODEWORDS = range(3)
_HOPS = 16
"""Updates of the running figure in each window."""
_MOST_AHEAD = 1 << 26
_PIECE = 1 << 16
_FLOOR_DB = 200.0
_QUALITY = "quality"
_JOIN_KEY = pmt.intern(JOIN_TAG)


class _Worker(Worker):
    def __init__(self, iq: bool, window: float) -> None:
        kind = sample_type(iq)
        super().__init__("quality_probe", [kind, kind, np.uint8], [np.float32, kind, kind])
        self._window = window
        self.reset()

    def reset(self) -> None:
        self._frames = FrameInput(self, _CODEWORDS)
        self.totals, self._recent = Totals(), Totals()
        self._originals: deque[Array] = deque()
        self._dropped = 0  # originals that have left the queue
        self._shift = 0  # the number of an original, less that of its reconstruction
        self._ready: deque[list[Array]] = deque()
        self._hops: deque[Array] = deque(maxlen=_HOPS)
        self._hop, self.sums = np.zeros(2), np.zeros(2)  # error and energy
        self._in_hop = self._closed_hops = 0
        self._level = self._first_rate = 0.0
        self._seen: list[Any] = []
        self._look_again = False
        self._rates = (0.0, 0.0)

    def _arrivals(self) -> list[Any]:
        return [guard.nitems_written(0) for guard in self.guards] + self.guards_ended()

    def needs(self) -> list[int]:
        """Any one input is enough: the original runs ahead by the delay of the chain, and must not be held up."""
        if self._look_again or self._arrivals() != self._seen:
            return [0, 0, 0]
        return super().needs()

    def input_ended(self) -> bool:
        starved = self.exhausted[_ORIGINAL] and self.read[_ORIGINAL] <= self.read[_REBUILT] + self._shift
        return self.exhausted[_CODEWORDS] and (starved or self.exhausted[_REBUILT] or not self.totals.frames)

    def take(self, inputs: list[Array]) -> list[int]:
        original, rebuilt, codewords = inputs
        seen, self._seen = self._seen, self._arrivals()
        for frame in self._frames.take(codewords):
            size, self._first_rate = packed_size(frame), self._first_rate or frame.settings.samp_rate
            self.totals.add(frame, size)
            self._recent.add(frame, size)
        # Pieces of one size reuse each other's memory.
        self._originals.extend(original[n : n + _PIECE].copy() for n in range(0, len(original), _PIECE))
        arrived = self.read[_ORIGINAL] + len(original)
        if arrived - self._dropped > _MOST_AHEAD:
            raise SettingsError(
                f"the original is over {_MOST_AHEAD} samples ahead of the reconstruction; "
                "both must be the same stream at the same rate"
            )
        count = self._align(min(len(rebuilt), _PIECE))
        count = max(0, min(count, arrived - self.read[_REBUILT] - self._shift)) if self.totals.settings else 0
        if count:
            self._pop(self.read[_REBUILT] + self._shift - self._dropped)
            self._compare(self._pop(count), rebuilt[:count])
        self._look_again = count > 0 or seen != self._seen  # what arrived during this call is not in its inputs
        return [len(original), count, len(codewords)]

    def _align(self, count: int) -> int:
        """Heed a reconstructor that joined its stream late. Returns the samples up to the next such point."""
        for place, tag in self.tags_in(_REBUILT, count):
            rate = source_value(str(tag.key), tag.value)
            opening = str(tag.key) == "rx_rate" and not place + self.read[_REBUILT] and self._first_rate
            if opening and rate not in (None, self._first_rate):
                raise SettingsError(
                    f"the reconstruction is at {rate:g} Hz and the original at {self._first_rate:g} Hz; "
                    "leave out the reconstructor's output_rate"
                )
            if pmt.eq(tag.key, _JOIN_KEY):
                if place:
                    return place
                self._shift = max(self._shift, pmt.to_python(tag.value) - self.read[_REBUILT])
        return count

    def _pop(self, count: int) -> Array:
        pieces = [np.zeros(0, self.input_types[_ORIGINAL])]
        self._dropped += count
        while count:
            piece = self._originals.popleft()
            if len(piece) > count:
                self._originals.appendleft(piece[count:])
            pieces.append(piece[:count])
            count -= len(pieces[-1])
        return np.concatenate(pieces)

    def _compare(self, original: Array, rebuilt: Array) -> None:
        assert self.totals.settings is not None
        hop = max(1, round(self._window * self.totals.settings.samp_rate / _HOPS))
        valid = as_encoded(original)
        error, levels = rebuilt - valid, np.empty(len(original), np.float32)
        done = 0
        while done < len(levels):
            piece = slice(done, min(len(levels), done + max(1, hop - self._in_hop)))
            levels[piece] = self._level
            sums = [np.square(part[piece].view(np.float32), dtype=float).sum() for part in (error, valid)]
            self._hop += sums
            self.sums += sums
            self._in_hop += piece.stop - done
            done = piece.stop
            if self._in_hop >= hop:
                self._close_hop()
        self._ready.append([levels, original, error])

    def _close_hop(self) -> None:
        self._hops.append(self._hop)
        self._hop, self._in_hop = np.zeros(2), 0
        self._level = float(np.clip(decibels(*np.sum(self._hops, axis=0)), -_FLOOR_DB, _FLOOR_DB))
        self._closed_hops += 1
        if self._closed_hops % _HOPS == 0:
            self._publish()

    def _publish(self) -> None:
        if self._recent.frames:
            self._rates, self._recent = (self._recent.event_rate, self._recent.bit_rate), Totals()
        quality = {"nmse_db": self._level, "total_nmse_db": decibels(*self.sums)}
        quality |= {"event_rate": self._rates[0], "bit_rate": self._rates[1]}
        quality |= {"overloads": self.totals.overloads, "invalid": self.totals.invalid}
        self.message_port_pub(pmt.intern(_QUALITY), to_dict(quality))

    @property
    def pending(self) -> bool:
        return bool(self._ready)

    def give(self, outputs: list[Array]) -> int:
        parts = self._ready.popleft()
        count = min(len(parts[0]), len(outputs[0]))
        for out, part in zip(outputs, parts, strict=True):
            out[:count] = part[:count]
        if count < len(parts[0]):
            self._ready.appendleft([part[count:] for part in parts])
        return count

    def finish(self) -> None:
        self._frames.finish()
        if self._in_hop:
            self._close_hop()
        if self._closed_hops % _HOPS:
            self._publish()


class quality_probe(Block):
    """Measures a chain while it runs. Inputs: the original, its reconstruction, and the codewords.

    Optional outputs, in step with the reconstruction: the NMSE in dB over the last `window` seconds, the
    original, and the error. A dict goes out on `quality` once in each window, and at the end.
    """

    def __init__(self, window: float = 0.5, *, iq: bool = False) -> None:
        super().__init__(_Worker(bool(iq), positive("window", window)), messages_out=[_QUALITY], optional=True)
        prepare()

    def _total(self, name: str) -> Any:
        return getattr(self._worker.totals, name)

    @property
    def nmse_db(self) -> float:
        """Over all samples so far."""
        return decibels(*self._worker.sums)

    @property
    def event_rate(self) -> float:
        """Events per second, over all frames so far."""
        return float(self._total("event_rate"))

    @property
    def bit_rate(self) -> float:
        """Bits per second of the packed frames, over all frames so far."""
        return float(self._total("bit_rate"))

    @property
    def overloads(self) -> int:
        return int(self._total("overloads"))
