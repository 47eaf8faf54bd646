"""Many frames in one object, so that short frames cost little.

A short frame keeps the delay low, but a Python call for each would be slow. Stages therefore pass batches: all
the frames that have arrived, as one array of values and a table. Kernels work through a batch frame by frame,
so no result depends on how frames were batched.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from temquant._core.buffers import Array
from temquant._core.frame import MAX_EVENTS, TICKS, Frame

ANCHOR, SPAN, COUNT, SIDE, POLARITY, OVERLOADS, INVALID = range(COLUMNS := 7)
"""Columns of the table. ANCHOR counts ticks from the first frame's, and SIDE the bytes of side information."""
MAX_BATCH_EVENTS = 4 * MAX_EVENTS
MAX_BATCH_SPAN = TICKS << 30
"""So that times within a batch fit 64 bits."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Frames that follow each other in a stream: slot after slot, and within a slot, channel after channel.

    With more than one, all are `plain`, share their settings, stream and kind of coding, and each goes on where
    its channel's last one ended.
    """

    first: Frame
    table: Array
    """int64, a row for each frame."""
    values: Array
    sides: bytes = b""

    @classmethod
    def of(cls, *frames: Frame) -> "Batch":
        """One frame, or several that `follows` allows."""
        first = frames[0]
        sides = [frame.coding.side if frame.coding else b"" for frame in frames]
        rows = [
            (f.anchor - first.anchor, f.span, len(f.values), len(side), f.polarity, f.overloads, f.invalid)
            for f, side in zip(frames, sides, strict=True)
        ]
        values = first.values if len(frames) == 1 else np.concatenate([frame.values for frame in frames])
        return cls(first, np.array(rows, np.int64), values, b"".join(sides))

    @classmethod
    def like(cls, model: Frame, table: Array, values: Array, sides: bytes = b"") -> "Batch":
        """The batch whose first frame is `model` in all that the table does not say. Anchors count from its."""
        first = _frame(model, 0, table[0].tolist(), values[: table[0, COUNT]], sides[: table[0, SIDE]])
        if shift := table[0, ANCHOR]:
            table = table.copy()
            table[:, ANCHOR] -= shift
        return cls(first, table, values, sides)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def seconds(self) -> float:
        """The signal that it covers, as its share of a stream of several channels."""
        ticks = float(self.table[:, SPAN].sum(dtype=float))
        return ticks / TICKS / self.first.settings.samp_rate / self.first.stream.channels

    def __iter__(self) -> Iterator[Frame]:
        """The frames."""
        yield self.first
        yield from self.frames(np.arange(1, len(self))) if len(self) > 1 else ()

    def frame(self, index: int) -> Frame:
        """One of the frames; -1 is the last."""
        if not (index := index % len(self)):
            return self.first
        row, (value, side) = self.table[index].tolist(), self.table[:index, COUNT : SIDE + 1].sum(axis=0).tolist()
        return _frame(self.first, index, row, self.values[value : value + row[COUNT]], self.sides[side:][: row[SIDE]])

    def frames(self, indices: Array) -> Iterator[Frame]:
        """Those of the frames."""
        begins = (self.table[:, COUNT : SIDE + 1].cumsum(axis=0) - self.table[:, COUNT : SIDE + 1])[indices].tolist()
        for index, row, (value, side) in zip(indices.tolist(), self.table[indices].tolist(), begins, strict=True):
            values, sides = self.values[value : value + row[COUNT]], self.sides[side : side + row[SIDE]]
            yield _frame(self.first, index, row, values, sides) if index else self.first

    def rest(self, index: int) -> "Batch":
        """The frames from that one on."""
        value, side = self.table[:index, COUNT : SIDE + 1].sum(axis=0).tolist()
        table = self.table[index:].copy()
        table[:, ANCHOR] -= self.table[index, ANCHOR]
        return Batch(self.frame(index), table, self.values[value:], self.sides[side:])


def _frame(model: Frame, index: int, row: list[int], values: Array, side: bytes) -> Frame:
    slots, channel = divmod(model.channel + index, model.stream.channels)
    return model.but(
        number=model.number + slots,
        channel=channel,
        anchor=model.anchor + row[ANCHOR],
        span=row[SPAN],
        values=values,
        coding=model.coding and model.coding.with_side(side),
        polarity=row[POLARITY],
        overloads=row[OVERLOADS],
        invalid=row[INVALID],
    )


def follows(frame: Frame, previous: Frame) -> bool:
    """Whether a frame is the next of its stream, and differs from `previous` only in what a table's row holds."""
    return (
        frame.plain
        and frame.place == previous.place + 1
        and (frame.settings is previous.settings or frame.settings == previous.settings)
        and (frame.stream is previous.stream or frame.stream == previous.stream)
        and (frame.coding and frame.coding.kind) == (previous.coding and previous.coding.kind)
    )


def gather(frames: Iterable[Frame], most: int = MAX_EVENTS // 4) -> Iterator[Batch]:
    """Frames as batches of about `most` events at most. Each batch waits for the frame after it."""
    held: list[Frame] = []
    events = 0
    for frame in frames:
        if held and not (events < most and _joins(frame, held)):
            yield Batch.of(*held)
            held, events = [], 0
        held.append(frame)
        events += len(frame.values)
    if held:
        yield Batch.of(*held)


def _joins(frame: Frame, held: list[Frame]) -> bool:
    channels = frame.stream.channels
    if len(held) >= channels and frame.anchor != held[-channels].anchor + held[-channels].span:
        return False
    near = abs(frame.anchor - held[0].anchor) + frame.span < MAX_BATCH_SPAN
    return near and held[0].plain and follows(frame, held[-1])
