"""The error of a file that is being written, from decoding a sample of its frames.

A short recording is decoded whole. Of a long one, the loudest pieces are decoded, so that a rare burst counts, and as
many random ones, which stand for all the rest.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from temquant._core.batch import ANCHOR, SPAN, Batch, gather
from temquant._core.buffers import Array, Floats, as_encoded
from temquant._core.frame import TICKS
from temquant._core.measures import ErrorMeter, Errors
from temquant._core.settings import EncoderSettings
from temquant._decode import Reconstructor
from temquant._encode import real_columns
from temquant.files.recording import Recording
from temquant.files.source import BLOCK_VALUES
from temquant.files.tem.scales import ChannelScales

_SHARE = 0.01
_PIECES = (4, 16)
_MARGIN = 64
"""Nyquist intervals that a decoder needs to settle. They do not count at the ends of a piece."""
_ENERGY_ROWS = 4096
"""Of a block, from which its energy is estimated."""


@dataclass(eq=False)
class _Piece:
    start: int
    blocks: list[Array]
    stop: int
    energy: float = 0.0
    lot: float = 0.0
    batches: list[Batch] = field(default_factory=list)


class SpotCheck:
    """Watches a recording's samples go into an encoder, and its codewords come out; in different threads."""

    def __init__(self, recording: Recording, machines: Sequence[EncoderSettings], frame_length: int) -> None:
        self._recording, self._scales = recording, ChannelScales.of(machines, recording.is_complex)
        self._offsets = self._scales.offsets if len(machines) > 1 else machines[0].offset
        self._margin = round(_MARGIN * max(machine.oversampling for machine in machines))
        slot = frame_length * recording.sample_rate * len(machines) / sum(1 / one.mean_interval for one in machines)
        # Each piece costs whole frames, so it must be long beside one.
        wanted = max(BLOCK_VALUES / recording.channels, 2 * slot, 8 * self._margin)
        self._length = int(min(wanted, 16 * BLOCK_VALUES / recording.channels + 1))
        self._most = int(np.clip(_SHARE * recording.samples / self._length, *_PIECES))
        if self._most * self._length >= recording.samples:
            self._length = recording.samples
        self._pieces: list[_Piece] = []
        self._loudest: list[_Piece] = []
        self._lock = threading.Lock()

    @property
    def share(self) -> float:
        """Of the recording that is judged."""
        return sum(piece.stop - piece.start for piece in self._pieces) / self._recording.samples

    def samples(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """A piece is drawn by its first block, before any of its frames exist."""
        position, piece, generator = 0, _Piece(0, [], 0), np.random.default_rng(0)
        for block in blocks:
            if position >= piece.start + self._length or not position:
                rows = as_encoded(real_columns(block[:: 1 + len(block) // _ENERGY_ROWS | 1]), self._offsets)
                energy = float(self._scales.scaled(rows).var(axis=0).sum())
                piece = _Piece(position, [], position, energy, generator.random())
                self._draw(piece)
            position += len(block)
            piece.blocks.append(block)
            piece.stop = position
            yield block

    def _draw(self, piece: _Piece) -> None:
        with self._lock:
            pieces = sorted([*self._pieces, piece], key=lambda one: -one.energy)
            self._loudest, others = pieces[: self._most // 2], pieces[self._most // 2 :]
            self._pieces = (self._loudest + sorted(others, key=lambda one: one.lot))[: self._most]

    def codewords(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            begin, end = _extent(batch)
            with self._lock:
                for piece in self._pieces:
                    if begin <= piece.stop and (end >= piece.start or piece.batches):
                        piece.batches.append(batch)
            yield batch

    def _compared(self, piece: _Piece) -> tuple[Floats, Floats]:
        """The piece's samples and their reconstruction, scaled."""
        frames = (frame for batch in piece.batches for frame in batch)
        # Whole slots, so that no channel seems to have lost a frame.
        needed = [
            f.number for f in frames if f.anchor + f.span >= piece.start * TICKS and f.begin <= piece.stop * TICKS
        ]
        reconstructor = Reconstructor(first_sample=None if piece.start else 0)
        frames = (frame for batch in piece.batches for frame in batch if needed[0] <= frame.number <= needed[-1])
        for batch in gather(frames):
            reconstructor.push_batch(batch)
        reconstructor.flush()
        first, margin = reconstructor.first_sample or 0, min(self._margin, (piece.stop - piece.start) // 4)
        begin = max(piece.start + margin if piece.start else 0, first)
        end = piece.stop - margin if piece.stop < self._recording.samples else piece.stop
        rebuilt = real_columns(reconstructor.read(end - first))[begin - first :]
        original = real_columns(np.concatenate(piece.blocks))[begin - piece.start :][: len(rebuilt)]
        return self._scales.scaled(as_encoded(original, self._offsets)), self._scales.scaled(rebuilt)

    def errors(self) -> Errors | None:
        """None for silence."""
        pairs = [self._compared(piece) for piece in self._pieces]
        loud = sum(piece.stop - piece.start for piece in self._loudest) / self._recording.samples
        weights = [1.0 if piece in self._loudest else (1 - loud) / (self.share - loud) for piece in self._pieces]
        mean = np.average([original.mean(axis=0) for original, _ in pairs], axis=0, weights=weights)
        mean = mean if len(pairs) > 1 else 0.0  # a constant recording is judged against its level
        meter = ErrorMeter(iq=self._recording.is_complex, stretches=False)
        for pair, weight in zip(pairs, weights, strict=True):
            meter.add(*((columns - mean) * weight**0.5 for columns in pair))
        return meter.result() if meter.power else None


def _extent(batch: Batch) -> tuple[float, float]:
    """The samples that its frames cover."""
    anchors = batch.table[:, ANCHOR]
    begin, end = int(anchors.min()), int((anchors + batch.table[:, SPAN]).max())
    return (batch.first.anchor + begin) / TICKS, (batch.first.anchor + end) / TICKS
