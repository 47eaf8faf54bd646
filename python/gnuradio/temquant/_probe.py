"""The quality probe block."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
import pmt

from gnuradio.temquant._block import Block, sample_type
from gnuradio.temquant._frames import NOTICE, FrameReader
from gnuradio.temquant._tags import UNLOCK_TAG, number, source_value, to_dict
from temquant._api import prepare
from temquant._bitstream import Framer
from temquant._core.batch import Batch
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
_OUT_OF_STEP_DB = 10.0
"""A rise of the NMSE that is worth a warning, if it leaves less than twice that between signal and error."""
_QUALITY = "quality"
_JOIN_KEY = pmt.intern(JOIN_TAG)


class _ProbeWorker(FrameReader):
    """Samples are matched by the number that they had at the encoder."""

    def __init__(self, iq: bool, window: float) -> None:
        kind = sample_type(iq)
        super().__init__("quality_probe", [kind, kind, np.uint8], [np.float32, kind, kind])
        self.input_copies.buffers[_REBUILT].wanted = _PIECE // 2  # it fills if an output sets the pace
        self.input_copies.buffers[_REBUILT].apply()
        self._window = window
        self._paused = time.time()
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._framer = Framer()
        self.totals, self._recent = Totals(), Totals()
        self._originals: deque[Array] = deque()
        self._arrived = self._dropped = 0  # originals since the start or the last unlock; those that left the queue
        self._origin = 0  # the number of the first of them
        self._lost = 0.0  # after an unlock, until the encoder has told the origin: when to stop waiting for that
        self._next = 0  # the number of the next rebuilt sample
        self._good: float | None = None  # the NMSE before an unlock, until it has been compared
        self._ready: deque[list[Array]] = deque()
        self._hops: deque[Array] = deque(maxlen=_HOPS)
        self._hop, self.sums = np.zeros(2), np.zeros(2)  # error and energy
        self._in_hop = self._closed_hops = 0
        self.level = self._first_rate = 0.0
        self._seen: list[Any] = []
        self._look_again = False
        self._rates = (0.0, 0.0)

    def pause(self) -> None:
        self._paused = time.time()

    def resume(self) -> None:
        """Each branch has lost what its buffers held. The encoder and this block go on with the same sample."""
        super().resume()
        self._originals.clear()
        self._origin, self._arrived, self._dropped = self._origin + self._arrived, 0, 0
        self._lost, self._look_again = math.inf, True
        self._good, self._check_at = self.level if self._good is None else self._good, self._closed_hops + 2 * _HOPS

    def _arrivals(self) -> list[Any]:
        return [*map(self.input_copies.arrived, range(len(self.input_copies))), *self.input_copies.ended()]

    def needs(self) -> list[int]:
        """Any one input is enough: the original runs ahead by the delay of the chain, and must not be held up."""
        if self._look_again or self._arrivals() != self._seen:
            return [0, 0, 0]
        return super().needs()

    @property
    def _behind(self) -> int:
        """Originals that are older than the next rebuilt sample; negative if it is older than they are."""
        return self._next - self._origin - self._dropped

    def input_ended(self) -> bool:
        exhausted = self.input_copies.exhausted
        starved = exhausted[_ORIGINAL] and self._arrived - self._dropped <= max(0, self._behind)
        return exhausted[_CODEWORDS] and (starved or exhausted[_REBUILT] or not self.totals.frames)

    def take(self, inputs: list[Array]) -> list[int]:
        original, rebuilt, codewords = inputs
        seen, self._seen = self._seen, self._arrivals()
        for batch in self.input.take(codewords):
            self._count(batch)
        # Pieces of one size reuse each other's memory.
        self._originals.extend(original[n : n + _PIECE].copy() for n in range(0, len(original), _PIECE))
        self._arrived += len(original)
        if self._arrived - self._dropped > _MOST_AHEAD:
            raise SettingsError(
                f"the original is over {_MOST_AHEAD} samples ahead of the reconstruction; "
                "both must be the same stream at the same rate"
            )
        count = self._match(rebuilt[: self._align(min(len(rebuilt), _PIECE))]) if self.totals.settings else 0
        self._next += count
        self._look_again = count > 0 or seen != self._seen  # what arrived during this call is not in its inputs
        return [len(original), count, len(codewords)]

    def _count(self, batch: Batch) -> None:
        size, self._first_rate = self._framer.size(batch), self._first_rate or batch.first.settings.samp_rate
        self.totals.add(batch, size)
        self._recent.add(batch, size)
        for tag in batch.first.tags:
            if tag.key == UNLOCK_TAG and isinstance(tag.value, float) and tag.value > self._paused:
                self._origin, self._lost = tag.sample, 0.0

    def _match(self, rebuilt: Array) -> int:
        """Compare as many as have their originals, or pass over those that have lost them. Returns how many."""
        if self._lost and len(rebuilt):
            # An encoder in another flowgraph says nothing of this one's unlock.
            self._lost = min(self._lost, time.monotonic() + NOTICE)
            if time.monotonic() < self._lost:
                return len(rebuilt)
            self._lost = 0.0
        if self._behind < 0:
            return min(len(rebuilt), -self._behind)
        count = max(0, min(len(rebuilt), self._arrived - self._dropped - self._behind))
        if count:
            self._pop(self._behind)
            self._compare(self._pop(count), rebuilt[:count])
        return count

    def _align(self, count: int) -> int:
        """Heed a reconstructor that joined its stream late. Returns the samples up to the next such point."""
        for place, tag in self.tags_in(_REBUILT, count):
            rate = source_value(str(tag.key), tag.value)
            opening = (
                str(tag.key) == "rx_rate" and not place + self.input_copies.consumed[_REBUILT] and self._first_rate
            )
            if opening and rate not in (None, self._first_rate):
                raise SettingsError(
                    f"the reconstruction is at {rate:g} Hz and the original at {self._first_rate:g} Hz; "
                    "leave out the reconstructor's output_rate"
                )
            if pmt.eq(tag.key, _JOIN_KEY) and isinstance(sample := number(tag.value), int):
                if place:
                    return place
                self._next = sample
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
        offset = self.totals.settings.offset
        valid = as_encoded(original, offset)
        error, levels = rebuilt - valid, np.empty(len(original), np.float32)
        if offset:  # it is no signal
            valid = (valid.view(np.float32) - np.float32(offset)).view(valid.dtype)
        done = 0
        while done < len(levels):
            piece = slice(done, min(len(levels), done + max(1, hop - self._in_hop)))
            levels[piece] = self.level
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
        self.level = float(np.clip(decibels(*np.sum(self._hops, axis=0)), -_FLOOR_DB, _FLOOR_DB))
        self._closed_hops += 1
        if self._good is not None and self._closed_hops == self._check_at:
            if self.level > max(self._good + _OUT_OF_STEP_DB, -2 * _OUT_OF_STEP_DB):
                self.warn(
                    f"the NMSE went from {self._good:.1f} to {self.level:.1f} dB at an unlock. If no setting has "
                    "changed, the original is out of step: take it from the very output that feeds the encoder"
                )
            self._good = None
        if self._closed_hops % _HOPS == 0:
            self._publish()

    def _publish(self) -> None:
        if self._recent.frames:
            self._rates, self._recent = (self._recent.event_rate, self._recent.bit_rate), Totals()
        quality = {"nmse_db": self.level, "total_nmse_db": decibels(*self.sums)}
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
        super().finish()
        if self._in_hop:
            self._close_hop()
        if self._closed_hops % _HOPS:
            self._publish()


class quality_probe(Block):
    """Measures a chain while it runs. Inputs: the original, its reconstruction, and the codewords.

    Optional outputs, in step with the reconstruction: the NMSE in dB over the last `window` seconds, the
    original, and the error. A dict goes out on the message port `quality` once in each window, and at the end.
    The encoder's `offset` does not count as signal.

    Parameters
    ----------
    window : float
        Seconds of signal that the running NMSE covers.
    iq : bool
        Original and reconstruction are complex.

    Raises
    ------
    SettingsError
        If the window is not a positive number.
    """

    def __init__(self, window: float = 0.5, *, iq: bool = False) -> None:
        super().__init__(_ProbeWorker(bool(iq), positive("window", window)), messages_out=[_QUALITY], optional=True)
        prepare()

    def _total(self, name: str) -> Any:
        return getattr(self._worker.totals, name)

    @property
    def nmse_db(self) -> float:
        """The error's energy over the signal's, in dB, over all samples so far."""
        return decibels(*self._worker.sums)

    @property
    def recent_nmse_db(self) -> float:
        """The same over the last window; 0 until there is a figure."""
        return float(self._worker.level)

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
        """Samples so far that the encoder clipped."""
        return int(self._total("overloads"))
