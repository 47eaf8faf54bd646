"""What all plots and tables of results share. matplotlib loads on first use, and needs no display."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from temquant.errors import SettingsError
from temquant.files import whole_file
from temquant.files.atomic import PathLike
from temquant.files.csv_cells import csv_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777")
"""They stay apart for colour-blind readers."""
_DPI = 110


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8.0, 4.5), **sharing: Any
) -> tuple["Figure", list[Any]]:
    """A figure of `size` inches and its axes, row by row. `sharing` is `sharex` and `sharey`."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for one in axes:
        one.set_prop_cycle(color=COLOURS)
        one.grid(alpha=0.3)
    return figure, axes


def literal(text: object) -> str:
    """A user's text, such as a file name, for a title or a label: it is drawn as typed, never as mathtext.

    A character that the fonts lack becomes a question mark, where matplotlib would draw a box and warn.
    """
    from matplotlib.font_manager import FontProperties, findfont, get_font

    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in FontProperties().get_family()]
    drawn = (c if c.isprintable() and any(font.get_char_index(ord(c)) for font in fonts) else "?" for c in str(text))
    return "".join(drawn).replace("$", r"\$")


def check_image_path(path: PathLike) -> None:
    """Refuse a name that `save` would, before the work of drawing."""
    if Path(path).suffix.lower() not in IMAGE_SUFFIXES:
        raise SettingsError(f"cannot draw into {path}; end the name in {', '.join(IMAGE_SUFFIXES)}")


def save(figure: "Figure", path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write the figure whole, in the format of the suffix, and never over one of `inputs`."""
    check_image_path(path)
    with whole_file(path, inputs) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower())


def save_csv(rows: Sequence[Mapping[str, Any]], path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write a column for each key. A missing key, None or a number that is not finite is left empty."""
    titles = list(dict.fromkeys(key for row in rows for key in row))
    with (
        whole_file(path, inputs) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, titles))
        writer.writerows([csv_cell(row.get(title)) for title in titles] for row in rows)


def for_json(value: Any) -> Any:
    """Nested rows with None for each number that is not finite, which JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
