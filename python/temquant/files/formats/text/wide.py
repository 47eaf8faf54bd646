"""Text with a channel on each line. Its lines can be very long, so they are converted a piece at a time."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.arrays import Container, container_source, in_memory
from temquant.files.formats.text.cells import Dialect, find_dialect, is_bad_number, is_comment, read_lines
from temquant.files.formats.text.header import stated_rate
from temquant.files.formats.text.rails import clipping_note, over_range, to_rails
from temquant.files.options import ReadOptions
from temquant.files.source import Source

FEW_LINES = 64
_LONG = 4096  # cells; a shorter line costs little as a table with a column for each
_PIECE = 1 << 16  # characters
_PREAMBLE = 1000  # lines


def open_long_lines(path: Path, options: ReadOptions) -> Source | None:
    """The channels of a file of a few very long lines of numbers; None for any other file."""
    if options.layout == "columns":
        return None
    lines = enumerate(chain.from_iterable(read_lines(path, options.encoding)), 1)
    preamble = [line for _, line in islice(lines, options.skip_rows or 0)]
    for first in islice(lines, _PREAMBLE):
        if len(first[1]) > 2 * _LONG and not is_comment(first[1]):
            break
        preamble.append(first[1])
    else:
        return None
    notes: list[str] = []
    dialect = find_dialect([re.sub(r"[^,;|\s]*$", "", first[1][:400]).rstrip(",; ")], options.decimal, notes)
    separators = first[1].count(dialect.separator)
    if separators < _LONG or any(dialect.number(cell) is None for cell in dialect.split(first[1][:400])[1:-1]):
        return None
    if any(dialect.number(line.split(dialect.separator)[0]) is not None for line in preamble[options.skip_rows :]):
        return None
    rows: list[np.ndarray] = []
    labels: list[str] = []
    for number, line in chain([first], lines):
        if line.strip() and not is_comment(line):
            if len(rows) == FEW_LINES and options.layout is None:
                return None
            label, values = _row(line, number, dialect)
            if not len(values):
                notes.append(f"the text on line {number} ({line.strip()[:40]!r}) is left out")
                continue
            if rows and len(values) != len(rows[0]):
                raise FormatError(
                    f"line {number} has {len(values)} values, the lines above have {len(rows[0])}; fix it"
                )
            rows.append(values)
            labels.append(label)
    matrix = rows[0][None] if len(rows) == 1 else np.vstack(rows)
    if (
        options.layout is None
        and len(rows) > 1
        and not all(labels)
        and np.array_equal(rows[0], np.arange(len(rows[0])))
    ):
        return None  # numbered columns, as a data frame writes them
    return matrix_source(matrix, stated_rate(preamble, dialect), options, notes)


def matrix_source(values: np.ndarray, stated: float | None, options: ReadOptions, notes: list[str]) -> Source:
    """A table that is loaded whole, and whose rows may be the channels."""
    if clipped := int(over_range(values).sum()):
        valid = np.where(over_range(values), np.nan, values)
        values = to_rails(values, np.fmin.reduce(valid, 1, keepdims=True), np.fmax.reduce(valid, 1, keepdims=True))
        notes.append(clipping_note(clipped))
    source = container_source(Container([in_memory("the table", values)], {"rate": stated} if stated else {}), options)
    source.notes += notes
    source.clipped = clipped
    return source


def _pieces(line: str, dialect: Dialect) -> Iterator[list[str]]:
    """The cells of a line, some thousands at a time."""
    start = 0
    while start < len(line):
        stop = line.find(dialect.separator, start + _PIECE)
        stop = len(line) if stop < 0 else stop
        yield dialect.split(line[start:stop])
        start = stop + 1


def _row(line: str, number: int, dialect: Dialect) -> tuple[str, np.ndarray]:
    """The name at the start of a line, if it has one, and its values. Blank cells at either end are left out."""
    label, parts, done = "", [np.empty(0)], 0
    for cells in _pieces(line.strip(dialect.separator + " \t"), dialect):
        if not done and dialect.number(cells[0]) is None and not is_bad_number(cells[0]):
            label, cells, done = cells[0], cells[1:], 1
            if len(cells) < FEW_LINES:
                break
        try:
            parts.append(np.array(list(map(float, dialect.plain(cells)))))
        except ValueError:
            index = next(index for index, cell in enumerate(cells) if dialect.number(cell) is None)
            cell = cells[index].strip()
            fault = f": {cell[:60]!r} is not a number; fix it" if cell else " is blank: a hole in the data; fill it"
            raise FormatError(f"line {number}, column {done + index + 1}{fault}") from None
        done += len(cells)
    return label, np.concatenate(parts)
