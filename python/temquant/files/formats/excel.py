"""Excel and OpenDocument workbooks, through calamine. A sheet is written out as text, and read as any table is."""

import csv
import datetime
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from temquant.errors import FormatError, SettingsError
from temquant.files.formats.extra import library
from temquant.files.formats.packed import Scratch, check_inflation
from temquant.files.formats.text.table import open_table
from temquant.files.options import ReadOptions
from temquant.files.source import Source, listing

_MOST_CELLS = 1 << 25  # The library keeps 32 bytes for each cell of a sheet's rectangle, filled or not.


def open_excel(path: Path, options: ReadOptions) -> Source:
    """The sheet that --variable names, or the only one with a table of numbers. Line numbers are its rows."""
    _check_size(path)
    scratch, notes = Scratch(), []
    with path.open("rb") as file:
        book = library("python_calamine").CalamineWorkbook.from_filelike(file)
    name = options.variable
    if name is None:
        name = _only_table(book)
        notes = [f"reading the sheet {name!r}; --variable picks another"] if len(book.sheet_names) > 1 else []
    elif name not in book.sheet_names:
        raise SettingsError(f"--variable {name!r} does not name a sheet; use one of {listing(book.sheet_names)}")
    table = scratch.folder / "sheet.tsv"
    with table.open("w", encoding="utf-8", newline="") as text:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        csv.writer(text, "excel-tab").writerows(map(_text, row) for row in rows)
    source = open_table(table, replace(options, encoding=None))
    source.notes[:0] = notes
    source.held.append(scratch)
    return source


def _check_size(path: Path) -> None:
    import zipfile

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_inflation(path, sum(entry.file_size for entry in archive.infolist()))
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                if columns * int(corner[2]) > _MOST_CELLS:
                    raise FormatError(
                        f"a sheet reaches to cell {corner[1].decode()}{int(corner[2])}, over the limit of "
                        f"{_MOST_CELLS} cells; delete stray cells, or save it as CSV"
                    )


def _only_table(book: Any) -> str:
    """A sheet of settings has a few numbers too, so one that has ten times the others' wins."""
    counts = {}
    for name in book.sheet_names if len(book.sheet_names) > 1 else ():
        rows = book.get_sheet_by_name(name).to_python(nrows=2000)
        counts[name] = sum(isinstance(cell, int | float) for row in rows for cell in row)
    found = [name for name, count in counts.items() if 10 * count > max(counts.values())] or book.sheet_names
    if len(found) > 1:
        raise FormatError(f"several sheets could be the signal: {listing(found)}; pick one with --variable")
    return str(found[0])


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(cell) is datetime.date:  # how the library gives the stamp at midnight
        return f"{cell} 00:00:00"
    return " ".join(str(cell).split())
