"""Tables for a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from temquant.cli.report import printable


def line(label: str, cells: Iterable[object], label_width: int, width: int) -> str:
    """A label on the left, and cells that are aligned on the right."""
    return f"{printable(label):{label_width}}" + "".join(f"{cell!s:>{width}}" for cell in cells)


def show_table(
    title: str, headings: Sequence[str], rows: Iterable[tuple[str, Iterable[object]]], label_width: int, width: int
) -> None:
    """`title` stands over the rows' labels, and `headings` over their cells."""
    for label, cells in [(title, headings), *rows]:
        print(line(label, cells, label_width, width).rstrip())


def error_headings(headings: Sequence[str], channels: int) -> dict[str, str]:
    """The keys of a row's NMSE, worst channel and worst stretch, with these headings. One channel has no worst."""
    columns = dict(zip(("nmse_db", "worst_channel_db", "worst_stretch_db"), headings, strict=True))
    if channels == 1:
        del columns["worst_channel_db"]
    return columns


def decibel_cells(row: Mapping[str, Any], keys: Iterable[str]) -> list[str]:
    return [f"{row[key]:.1f}" for key in keys]
