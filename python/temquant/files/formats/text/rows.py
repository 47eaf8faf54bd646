"""The rows of a table, in chunks, with comments, repeated headers and a footer taken out."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.text.cells import is_bad_number, is_comment, read_lines
from temquant.files.formats.text.layout import Column, Layout


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows: one column of `values` and of `blank` for each column of the layout."""

    lines: np.ndarray
    values: np.ndarray
    blank: np.ndarray
    #: The lines of a header that is repeated just above these rows.
    header: list[str] = field(default_factory=list)

    def __getitem__(self, rows: slice | np.ndarray) -> "Chunk":
        return Chunk(self.lines[rows], self.values[rows], self.blank[rows])


def _exact(cell: str) -> int | float:
    return int(cell) if cell.strip().lstrip("+-").isdecimal() else float(cell)


class RowReader:
    """One pass over a table. With `exact`, values are Python objects, and whole numbers keep every digit."""

    def __init__(self, layout: Layout, *, exact: bool = False) -> None:
        self.notes: list[str] = []
        self._layout = layout
        self._parse: Callable[[str], float] = _exact if exact else float
        self._dtype = object if exact else float
        self._known = {self._first_word(line) for line in layout.preamble} - {""}
        # Text and blank rows are held back until it is clear whether more rows follow.
        self._text: list[tuple[int, str]] = []
        self._blank: list[int] = []
        self._full_row = ""

    def __iter__(self) -> Iterator[Chunk]:
        skip, done = len(self._layout.preamble), 0
        for batch in read_lines(self._layout.path, self._layout.encoding):
            size = max(1, min(4096, (1 << 17) // self._layout.width))
            for start in range(max(0, skip - done), len(batch), size):
                lines, first = batch[start : start + size], done + start + 1
                chunk = None if self._text or self._blank else self._regular(lines, first)
                yield from self._irregular(lines, first) if chunk is None else [chunk]
            done += len(batch)
        if self._text:
            number, line = self._text[0]
            self.notes.append(f"the text from line {number} on ({line.strip()[:40]!r}) is left out")

    def _first_word(self, line: str) -> str:
        return next((cell.strip() for cell in self._layout.dialect.split(line) if cell.strip()), "")

    def _values(self, column: Column, cells: Sequence[str]) -> list[float]:
        if column.clock is not None:
            return list(map(column.clock.seconds, cells))
        return list(map(self._parse, self._layout.dialect.plain(cells)))

    def _check_alignment(self, line: str, number: int, cells: int) -> None:
        """Spaces do not mark a blank cell, so in a short row the values would slide to the left."""
        if cells >= self._layout.width:
            self._full_row = line
            return
        indent, first_cell = len(line) - len(line.lstrip()), re.match(r"(\s*)\S+", self._full_row)
        if cells and first_cell and indent >= (first_cell.end() if first_cell[1] else 1):
            raise FormatError(
                f"line {number} seems to start with a blank cell, which spaces cannot mark; "
                "write nan there, or separate the columns with commas or tabs"
            )

    def _regular(self, lines: list[str], first: int) -> Chunk | None:
        """Convert whole columns at once; None unless every line is a row like the others."""
        layout = self._layout
        cells = layout.dialect.columns(lines)
        if cells is None or (layout.columns[0].position and any(map(is_comment, lines))):
            return None
        if any("".join(extra).strip() for extra in cells[layout.width :]):
            return None
        values = np.full((len(lines), len(layout.columns)), math.nan, self._dtype)
        blank = np.ones(values.shape, bool)
        for index, column in enumerate(layout.columns):
            if column.position < len(cells) and any(map(str.strip, cells[column.position])):
                try:
                    values[:, index] = self._values(column, cells[column.position])
                except ValueError:
                    return None
                blank[:, index] = False
        if layout.dialect.separator == " " and not blank.all():
            for number, line in enumerate(lines, first) if len(cells) < layout.width else [(first, lines[-1])]:
                self._check_alignment(line, number, len(cells))
        return None if blank.all() else Chunk(first + np.arange(len(lines)), values, blank)

    def _irregular(self, lines: list[str], first: int) -> Iterator[Chunk]:
        rows: list[tuple[int, list[float | None]]] = []
        header: list[str] = []
        for number, line in enumerate(lines, first):
            if is_comment(line) or (self._layout.skip_empty and not line.strip()):
                continue
            row = self._row(line, number)
            if row is None:
                self._text.append((number, line))
            elif all(value is None for value in row):
                self._blank.append(number)
            else:
                if self._text:
                    if rows:
                        yield self._chunk(rows, header)
                    rows, header = [], self._repeated_header()
                else:
                    rows += [(blank, [None] * len(row)) for blank in self._blank]
                self._text, self._blank = [], []
                rows.append((number, row))
        if rows:
            yield self._chunk(rows, header)

    def _row(self, line: str, number: int) -> list[float | None] | None:
        """The values of a line, with None for a blank; None for a line of text."""
        layout = self._layout
        cells = layout.dialect.split(line)
        row: list[float | None] = []
        for column in layout.columns:
            cell = cells[column.position].strip() if column.position < len(cells) else ""
            try:
                row.append(self._values(column, [cell])[0] if cell else None)
            except ValueError:
                if all(value is None for value in row) and not is_bad_number(cell):
                    return None
                if len(column.head):
                    raise self._not_a_number(cell, f"line {number}, {column}") from None
                row.append(None)  # a remark in a column that has no numbers
        if layout.dialect.separator == " ":
            self._check_alignment(line, number, len(cells))
        extra = [cell for cell in cells[layout.width :] if cell.strip()]
        if extra and all(layout.dialect.number(cell) is not None for cell in extra):
            raise FormatError(f"line {number} has {len(cells)} cells, the rows above have {layout.width}; fix it")
        return row

    def _repeated_header(self) -> list[str]:
        if not any(self._first_word(line) in self._known for _, line in self._text):
            number, line = self._text[0]
            raise self._not_a_number(line.strip(), f"line {number}")
        return [line for _, line in self._text]

    def _not_a_number(self, text: str, place: str) -> FormatError:
        mark = "comma" if self._layout.dialect.decimal == "," else "point"
        return FormatError(
            f"{place}: {text[:60]!r} is not a number with a decimal {mark}; fix it, "
            "or give --skip-rows if the table starts further down"
        )

    def _chunk(self, rows: list[tuple[int, list[float | None]]], header: list[str]) -> Chunk:
        values = [[math.nan if value is None else value for value in row] for _, row in rows]
        blank = [[value is None for value in row] for _, row in rows]
        return Chunk(np.array([line for line, _ in rows]), np.array(values, self._dtype), np.array(blank), header)
