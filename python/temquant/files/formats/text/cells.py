"""From bytes to cells and numbers: encoding, separator and decimal mark."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from temquant.errors import FormatError
from temquant.files.options import DECIMALS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\u2212": "-",
    "\u221e": "inf",
    "\ufeff": "",
    "\u200b": "",
    "\x1a": "",
    "\udca0": " ",
    "\uff08": "(",
    "\uff09": ")",
}
_BATCH_CHARACTERS = 1 << 20
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_BAD_NUMBER = re.compile(
    r"[-+(]?\d{1,3}(?:[\s,.']\d{3})+(?:[.,]\d+)?\)?|\([\d.,]+\)|[-+]?\d*[.,]?\d+(?:e[-+]?\d*|-)?"
    r"|[-+]?\d+[.,]\d+\s?\S{1,3}(?<!\d)|#?n/?a|#nv|null|none|#\S+[!?]",
    re.IGNORECASE,
)
_SINGLE_QUOTED = re.compile(r"""(?<![^,;|\s])("?)'([^'"\n]*)'\1(?![^,;|\s])""")
_HALF_A_NUMBER = re.compile(r"(?:^|,)\s*-0,\d|\d,0\d")


def read_lines(path: Path, encoding: str | None) -> Iterator[list[str]]:
    """The lines of a file, in batches. Bytes that are not UTF-8 pass undecoded: no number needs them."""
    with path.open("rb") as binary:
        head = binary.read(4096)
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
        even, odd = head[::2].count(0), head[1::2].count(0)
        if encoding == "utf-8" and max(even, odd) > len(head) / 4 > 10 * min(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    if "\0" in head.decode(encoding, "replace").rstrip("\0"):
        raise FormatError(f"this is not {encoding} text: it has NUL bytes; give --format, or --encoding if it is text")
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        for text in _whole_lines(file):
            if "\r" in text:  # CR CR LF is one line end: CR LF that was written in text mode on Windows.
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            for odd_one, plain in _LOOKALIKES.items():
                text = text.replace(odd_one, plain)
            if "'" in text:
                text = _SINGLE_QUOTED.sub(r'"\2"', text)
            lines = text.rstrip("\0").split("\n")
            del text  # It may be one very long line.
            yield lines if lines[-1] else lines[:-1]


def _whole_lines(file: TextIO) -> Iterator[str]:
    """The text in batches, each of which stops after a complete line end."""
    held: list[str] = []
    while text := file.read(_BATCH_CHARACTERS):
        cut = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
        if cut:
            held.append(text[:cut])
            yield _drain(held)
        held.append(text[cut:])
    if any(held):
        yield _drain(held)


def _drain(parts: list[str]) -> str:
    text = "".join(parts)
    parts.clear()
    return text


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's #N/A or #DIV/0! is a bad cell instead."""
    return re.match(r'\s*"?(?:#(?!N/?A\b|NV\b|[A-Z/0]+[!?]|##+\s*$)|%|//)', line) is not None


def is_bad_number(cell: str) -> bool:
    """Whether text that is no number stands for one, and so must not pass as a title or a footer."""
    return _BAD_NUMBER.fullmatch(cell.strip()) is not None


@dataclass(frozen=True)
class Dialect:
    """A separator (" " is any run of white space) and a decimal mark (None if none was seen)."""

    separator: str
    decimal: str | None

    def split(self, line: str) -> list[str]:
        if '"' in line:
            line = " ".join(line.split()) if self.separator == " " else line
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return line.split(None if self.separator == " " else self.separator)

    def columns(self, lines: list[str]) -> Sequence[Sequence[str]] | None:
        """The cells of `lines`, column by column; None if the lines differ in their number of cells."""
        text = self.separator.join(lines)
        if self.separator == " " or '"' in text:
            rows = list(map(self.split, lines))
            return list(zip(*rows, strict=True)) if len(set(map(len, rows))) == 1 else None
        widths = {line.count(self.separator) + 1 for line in lines}
        if len(widths) != 1:
            return None
        cells, width = text.split(self.separator), widths.pop()
        return [cells[position::width] for position in range(width)]

    def plain(self, cells: Sequence[str]) -> Sequence[str]:
        """Cells as `float` reads them. Raises ValueError on marks that `float` would misread."""
        text = "\n".join(cells)
        if "_" in text or (self.decimal == "," and ("." in text or ",\n" in text + "\n")):
            raise ValueError(text)
        return cells if self.decimal == "." else text.replace(",", ".").split("\n")

    def number(self, cell: str) -> float | None:
        """The value of a cell; None if it is blank or text."""
        try:
            return float(self.plain([cell])[0])
        except ValueError:
            return None


def find_dialect(lines: list[str], decimal: str | None, notes: list[str]) -> Dialect:
    """The dialect in which the last of `lines` are most purely numbers."""
    content = [line for line in lines if line.strip() and not is_comment(line)]
    sample = [line[:400] for line in content if re.search(r"\d", line)][-60:]
    declared = re.search(r"^\W*Decimal_Separator\"?[\t;, ]\"?([.,])", "\n".join(lines[:40]), re.MULTILINE)
    marks = DECIMALS[decimal] if decimal else ".,"
    candidates = [Dialect(separator, mark) for mark in marks for separator in "\t;,| "]
    if not any('"' in line for line in sample):  # Only quotes let a comma be both.
        candidates = [dialect for dialect in candidates if dialect != Dialect(",", ",")]
    scores = {dialect: sum(_purity(dialect, line) for line in sample) for dialect in candidates}
    best = max(candidates, key=scores.__getitem__)
    if decimal:
        return best
    rows = [line for line in sample if _purity(best, line) == 1]
    text = "\n".join(rows)
    if best.separator == "," and best.decimal == "." and rows and "." not in text and '"' not in text:
        return _commas_without_points(best, rows, content, declared[1] if declared else None)
    if best.separator != "," and rows and "." not in text and "," not in text:
        return Dialect(best.separator, None)
    commas = [cell.strip() for line in rows for cell in best.split(line) if "," in cell]
    if commas and not declared and all(map(_GROUPED.fullmatch, commas)):
        notes.append(f"the comma in {commas[0]} is taken as a decimal mark, not as a thousands separator")
    return best


def _purity(dialect: Dialect, line: str) -> float:
    cells = [cell for cell in dialect.split(line) if cell.strip()]
    numbers = sum(dialect.number(cell) is not None for cell in cells)
    # The power keeps a long preamble, whose lines are half numbers, from outvoting a short table.
    return (numbers / len(cells)) ** 4 if cells else 0.0


def _commas_without_points(columns: Dialect, rows: list[str], content: list[str], declared: str | None) -> Dialect:
    """Tell the two columns '1,5' from the one number '1,5'."""
    single = Dialect(";" if ";" in rows[-1] else "\t", ",")
    halves = next((row for row in rows if _HALF_A_NUMBER.search(row)), None)
    first = next(index for index, line in enumerate(content) if _purity(columns, line) == 1)
    titles = len(columns.split(content[first - 1])) if first else 0
    if all(_purity(single, row) == 1 for row in rows):
        if declared == "," or "\t" in rows[-1] or halves or any("," not in row for row in rows[:-1]):
            return single
        if titles == 2:
            return columns
        raise FormatError(
            f"{rows[0].strip()!r} could be one number or two columns; "
            "give --decimal comma for one number, or --decimal point for two columns"
        )
    if halves and titles != len(columns.split(halves)):
        raise FormatError(
            f"in {halves.strip()[:60]!r} commas seem to be both decimal marks and separators; "
            "export it with semicolons, or give --decimal point if these are whole numbers"
        )
    return columns
