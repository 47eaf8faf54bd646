"""Where the table is in a text file: its first row, its columns of numbers and their titles."""

import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files import names
from temquant.files.csv_cells import cell_text
from temquant.files.formats.text.cells import Dialect, find_dialect, is_bad_number, is_comment, read_lines
from temquant.files.formats.text.clock import WallClock, find_clock
from temquant.files.formats.text.exports import is_probe
from temquant.files.formats.text.header import is_interval, stated_rate
from temquant.files.options import ReadOptions
from temquant.files.timebase import seconds_per

SINCE = re.compile(r"(?<=time_s) \(since (\S+)\)")
"""The start time, in the title that `decode` gives the times."""
_HEAD_ROWS = 300
_NUMBER_FIRST = re.compile(r'[\s,;|"\[]*[-+]?[.,]?\d')


@dataclass(frozen=True)
class Column:
    """A column that holds numbers, or is blank so far and may yet do so."""

    position: int
    name: str
    unit: str | None
    #: Its first values, without blanks.
    head: np.ndarray
    #: The upper of two titles, as written: `name` may be a unit that was not recognised as one.
    heading: str = ""
    #: Its cells are clock times, which this turns into seconds.
    clock: WallClock | None = None

    @property
    def title(self) -> str:
        """The name of its channel: 'CH1' for 'CH1 (V)', but all of 'v(out)'. A unit below a name is not the name."""
        if is_probe(self.name, self.unit):
            return f"{self.name}({self.unit})"
        if self.heading and re.fullmatch(r"|[mµuk]?[VA]|volts?|amp(?:ere)?s?", self.name, re.IGNORECASE):
            return names.split_unit(self.heading)[0]
        return self.name

    @property
    def signal_unit(self) -> str:
        """What `title` leaves out."""
        if is_probe(self.name, self.unit):
            return ""
        return self.name if self.title != self.name else self.unit or ""

    def __str__(self) -> str:
        return f"column {self.position + 1}" + (f" ({self.name!r})" if self.name else "")


@dataclass(frozen=True)
class Layout:
    """What the start of a file shows of its table."""

    path: Path
    encoding: str | None
    dialect: Dialect
    #: The lines above the first row.
    preamble: list[str]
    #: Cells of text and settings that stand beside the first rows, joined into lines.
    beside: list[str]
    columns: list[Column]
    #: Cells at this position and after it should be blank.
    width: int
    #: An empty line is spacing, not a missing value.
    skip_empty: bool
    #: A column of text marks the rows as I, Q, I, Q...
    alternates: bool
    notes: list[str]


@dataclass(frozen=True)
class _Row:
    index: int
    cells: list[str]
    numbers: dict[int, float]
    texts: frozenset[int]

    @property
    def starts_with_number(self) -> bool:
        return bool(self.numbers) and min(self.numbers) < min(self.texts, default=len(self.cells))


def find_layout(path: Path, options: ReadOptions) -> Layout:
    """Look at the start of the file. Raises FormatError if no table is there."""
    notes: list[str] = []
    skip = options.skip_rows or 0
    lines = _head(path, options.encoding, skip)
    dialect = find_dialect(lines[skip:], options.decimal, notes)
    rows = [
        _parse(index, line, dialect)
        for index, line in enumerate(lines)
        if index >= skip and line.strip() and not is_comment(line)
    ]
    body = _body(rows, notes)
    first = body[0].index
    typical = _typical(body)
    filled = set(typical.numbers)
    # Rows of a later header, or of a footer, say nothing about the columns.
    body = [row for row in body if filled & set(row.numbers) and not _is_foreign(row, typical)]
    titles = _titles(lines[:first], dialect, max(filled) + 1)
    texts = {position for row in body for position in row.texts} - filled
    width = max(len(cells) for cells in [*titles, *(row.cells for row in body)])
    columns, alternates = [], False
    for position in range(width):
        above = [cells[position] if position < len(cells) else "" for cells in titles]
        name, unit = _label(above)
        head = np.array([row.numbers[position] for row in body if position in row.numbers])
        # A number just after a word is a setting. Any other makes its column data, whatever else is in it.
        numeric = position in filled or any(position in row.numbers and position - 1 not in row.texts for row in body)
        if name.lower() == "comment":
            continue
        words = [row.cells[position] if position in row.texts else "" for row in body] if position in texts else []
        if clock := find_clock(words):
            columns.append(Column(position, name, "s", np.array(list(map(clock.seconds, words))), clock=clock))
        elif len(words) > 3 and all(word.upper() == "IQ"[index % 2] for index, word in enumerate(words)):
            alternates = True
        elif numeric or not {position, position - 1} & texts:
            columns.append(Column(position, name, unit, head, "".join(above[1:])))
        elif name and position in texts:
            notes.append(f"column {position + 1} ({name!r}) holds text and is left out")
        elif position in texts and all(position in row.texts for row in body) and len(body) > 20:
            notes.append(f"column {position + 1} holds text and is left out")
    data = {column.position for column in columns}
    beside = [
        "\t".join(cell for position, cell in enumerate(row.cells) if position not in data) for row in body if row.texts
    ]
    spaced = len(body) > 2 and min(np.diff([row.index for row in body])) > 1
    return Layout(
        path,
        options.encoding,
        dialect,
        lines[:first],
        beside,
        columns,
        width,
        spaced or max(filled) > 0,
        alternates,
        notes,
    )


def _head(path: Path, encoding: str | None, skip: int) -> list[str]:
    """The preamble and the first few hundred rows, out of the first megabyte after `skip` lines."""
    lines: list[str] = []
    for batch in read_lines(path, encoding):
        lines += batch
        if len(lines) > skip + 2:
            break
    rows = 0
    for index in range(skip, len(lines)):
        rows += _NUMBER_FIRST.match(lines[index]) is not None
        if rows == _HEAD_ROWS or index - skip > 20_000:
            return lines[: index + 1]
    return lines


def _parse(index: int, line: str, dialect: Dialect) -> _Row:
    cells = [cell.strip() for cell in dialect.split(line)]
    values = {position: dialect.number(cell) for position, cell in enumerate(cells) if cell}
    numbers = {position: value for position, value in values.items() if value is not None}
    return _Row(index, cells, numbers, frozenset(values.keys() - numbers.keys()))


def _typical(rows: list[_Row]) -> _Row:
    """A row of the longest run of like rows. Rows that start with a word are more often settings."""
    runs = [list(run) for _, run in groupby(rows, lambda row: (tuple(row.numbers), row.starts_with_number))]
    runs = [run for run in reversed(runs) if run[0].numbers]
    if not runs:
        raise FormatError("no rows of numbers were found; check --format, --encoding, --decimal and --skip-rows")
    return max(runs, key=lambda run: len(run) * (20 if run[0].starts_with_number else 1))[0]


def _is_foreign(row: _Row, typical: _Row) -> bool:
    """Whether a row has words where the table has numbers, or a setting's name in a blank first column."""
    labelled = min(typical.numbers) == 1 and 0 in row.texts - typical.texts
    return labelled or not row.texts.isdisjoint(typical.numbers)


def _titles_time(row: _Row, position: int) -> bool:
    return position in row.texts and names.is_time(names.split_unit(row.cells[position])[0])


def _body(rows: list[_Row], notes: list[str]) -> list[_Row]:
    """The rows from the table's first. A doubtful row is kept, so that it is refused and not dropped."""
    typical = _typical(rows)
    filled, left = set(typical.numbers), min(typical.numbers)
    start = rows.index(typical)
    if typical.starts_with_number:
        like = (filled <= set(row.numbers) and (row.starts_with_number or left > 1) for row in rows)
        start = next(index for index, is_like in enumerate(like) if is_like)
    while start:
        above = rows[start - 1]
        partial = bool(filled & set(above.numbers)) and not _is_foreign(above, typical)
        damaged = len(above.cells) > max(filled) and (
            (left in above.numbers and above.starts_with_number) or is_bad_number(above.cells[left])
        )
        # A word before a fraction, with numbers in all the other columns, is no title either.
        damaged = damaged or (
            filled - set(above.numbers) == {left} != filled
            and len(above.cells) > left
            and re.search(r"\d\W\d+$", above.cells[left]) is not None
        )
        if not damaged and filled - set(above.numbers) == {left} != filled and left in above.texts:
            # Under the title of the times it is a row of samples. Alone it may be titles, or a setting.
            damaged = start > 1 and not rows[start - 2].numbers and _titles_time(rows[start - 2], left)
            if start == 1 and not _titles_time(above, left) and any(value % 1 for value in above.numbers.values()):
                notes.append(f"line {above.index + 1} has {above.cells[left][:40]!r} in place of a number; left out")
        is_unit_row = not above.numbers and len(above.cells) > left + 1 and is_interval(above.cells[left])
        if is_unit_row or not (partial or damaged):
            break
        start -= 1
    if _numbers_the_columns(rows[start:]):
        notes.append(f"line {rows[start].index + 1} numbers the columns and is taken as their titles")
        start += 1
    return rows[start:]


def _numbers_the_columns(rows: list[_Row]) -> bool:
    """Whether the first row is '0,1,2' or ',0,1' above fractions, as a data frame writes its titles."""
    cells = rows[0].cells
    counted = cells[1:] if not cells[0] else cells
    return (
        len(rows) > 1
        and (len(cells) > 2 or counted != cells)
        and any(counted == [str(first + n) for n in range(len(counted))] for first in (0, 1))
        and (counted == cells or 0 in rows[1].numbers)
        and all(not cell.lstrip("+-").isdigit() for cell in rows[1].cells[1:])
    )


def _titles(preamble: list[str], dialect: Dialect, width: int) -> list[list[str]]:
    """The one or two rows of titles and units above the table, the nearest first."""
    titles: list[list[str]] = []
    for line in reversed(preamble):
        text = re.sub(r"^\s*(?:#+|%+|//) *", "", line)
        if dialect.separator == " ":  # keep 'Time (s)' together
            text = re.sub(r"(?<=[^\s)\]])\s(?=[(\[])", "", text)
        cells = [cell.strip() for cell in dialect.split(text)]
        if not any(cells):
            continue
        fits = len(cells) >= width and (dialect.separator != " " or len(cells) == width)
        if width > 1 and not any(cells[1:]) and not names.is_time(names.split_unit(cells[0])[0]):
            fits = False  # a heading, padded with separators
        if fits and not stated_rate([line], dialect):
            titles.append(cells)
        elif not is_comment(line):
            if not titles and dialect.separator == " " and names.is_time(names.split_unit(cells[0])[0]):
                titles.append(cells[:1])  # Titles of several words cannot be lined up, but the first can.
            break
        if len(titles) == 2:
            break
    return titles


def _label(cells: list[str]) -> tuple[str, str | None]:
    """A column's name and unit, from the cell above it and the one above that."""
    near, far = (cell_text(SINCE.sub("", cell)) for cell in [*cells, "", ""][:2])
    near = "" if re.fullmatch(r"[(\[]?[-=_\s]*[)\]]?", near) else near  # a rule, or a dash for 'no unit'
    if far and (
        re.fullmatch(r"[-+]?[\d.,]+e[-+]?\d+", near, re.IGNORECASE) or is_interval(near)
    ):  # a setting under its name
        return far, None
    name, unit = names.split_unit(near or far)
    if unit is None and (seconds_per(name) or name.lower() == "sequence"):
        return far if near and far else name, name
    far_name, far_unit = names.split_unit(far)
    is_axis = names.is_time(far_name) or far_name.lower() in ("x", "x-axis")
    if near and far and (not name or (is_axis and not names.is_time(name))):
        return far_name, far_unit or unit or near
    return name, unit
