"""All of a batch but its values, as bytes for a stream tag: the first frame's header, then any table and sides."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from temquant._bitstream.header import pack_header, unpack_header
from temquant._core.batch import COLUMNS, COUNT, MAX_BATCH_EVENTS, Batch
from temquant._core.buffers import Array
from temquant._core.checks import check_table, check_values
from temquant._core.frame import Frame, value_type
from temquant._core.wire import Cursor, sized
from temquant.errors import FormatError


@dataclass(frozen=True, eq=False)
class Description:
    first: Frame
    """Without its values."""
    count: int
    """Values in all frames."""
    table: Array | None
    """None for a single frame."""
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
            return Batch.like(self.first, self.table, values, self.sides)
        return Batch.of(replace(self.first, values=values))


def pack_description(batch: Batch) -> bytes:
    header = pack_header(batch.first)[1]
    return header if len(batch) == 1 else b"".join([header, sized(batch.table.astype("<i8").tobytes()), batch.sides])


def unpack_description(data: bytes) -> Description:
    """Whatever is out of bounds is a FormatError."""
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
    return Description(first, count, table, sides)
