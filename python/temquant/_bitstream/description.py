"""All of a batch but its values, as bytes for a stream tag: the first frame's header, then any table and sides."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from temquant._bitstream.header import pack_header, unpack_header
from temquant._core.batch import COLUMNS, COUNT, MAX_BATCH_EVENTS, Batch
from temquant._core.buffers import Array
from temquant._core.checks import check_table, check_values
from temquant._core.frame import Frame, value_type
from temquant._core.wire import Cursor, sized
from temquant.errors import FormatError

_NO_VALUES = np.zeros(0, np.float32)


@dataclass(frozen=True, eq=False)
class Description:
    first: Frame
    """Without its values."""
    count: int
    """Values in all frames."""
    table: Array | None
    """It may be None for a single frame."""
    sides: bytes

    @property
    def dtype(self) -> np.dtype[Any]:
        return value_type(self.first.coding)

    def batch(self, values: Array) -> Batch:
        """The batch with these values. Bad ones are a FormatError."""
        values = check_values(values, self.first.coding, self.first.settings.samp_rate)
        if len(values) != self.count:
            raise FormatError(f"a batch claims {self.count} values and holds {len(values)}")
        if self.table is not None:
            first = self.first.but(values=values[: self.table[0, COUNT]])
            return Batch(first, self.table, values, self.sides)
        return Batch.of(self.first.but(values=values))


_packed: deque[tuple[bytes, Description]] = deque(maxlen=16)
"""The latest that this process packed. Its next block need not parse and check those again."""


def pack_description(batch: Batch) -> bytes:
    first, several = batch.first, len(batch) > 1
    data = pack_header(first)[1]
    data = b"".join([data, sized(batch.table.astype("<i8").tobytes()), batch.sides]) if several else data
    if first.plain:
        blank = first.but(values=_NO_VALUES)
        _packed.append((data, Description(blank, len(batch.values), batch.table, batch.sides)))
    return data


def unpack_description(data: bytes) -> Description:
    """Whatever is out of bounds is a FormatError."""
    for known, description in tuple(_packed):
        if known == data:
            return description
    cursor = Cursor(data)
    first, count = unpack_header(cursor)
    if not (rest := cursor.rest()):
        return Description(first, count, None, b"")
    cursor = Cursor(rest)
    rows, sides = cursor.sized(), cursor.rest()
    if not rows or len(rows) % (8 * COLUMNS) or first.gains or first.start is not None or first.stop is not None:
        raise FormatError("a batch's table is damaged")
    table = np.frombuffer(rows, "<i8").astype(np.int64).reshape(-1, COLUMNS)
    check_table(first, table, len(sides))
    if (count := int(table[:, COUNT].sum())) > MAX_BATCH_EVENTS:
        raise FormatError(f"a batch claims {count} events, over the limit of {MAX_BATCH_EVENTS}")
    return Description(Batch.like(first, table, _NO_VALUES, sides).first, count, table, sides)
