"""The table of a batch. docs/batch.md explains the columns."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from temquant._core.encoder_fields import BY_GROUP
from temquant.files import whole_file
from temquant.files.csv_cells import csv_cell

_ELSEWHERE = ("samp_rate", "bias", "threshold", "auto_gain")
"""The recording's rate is `sample_rate`. The others differ between the schemes of a comparison, so a job lists them."""
COMMON_COLUMNS = (
    *("file", "status", "error", "notes", "output", "input_bytes", "sample_rate", "samples", "channels", "iq"),
    *(setting.name for setting in BY_GROUP if setting.name not in _ELSEWHERE),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # the bytes of a name that are not UTF-8 become \xNN
        value = _UNDECODED.sub(lambda match: f"\\x{ord(match[0]) - 0xDC00:02x}", value)
    return csv_cell(value)


def _measurements(folder: Path, row: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    if row.get("output"):
        with (folder / row["output"]).open(newline="", encoding="utf-8") as file:
            yield from csv.DictReader(file)


def write_summary(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None) -> None:
    """A line for each row; or without `columns`, for each line of the row's own table, which is read here."""
    titles = [*COMMON_COLUMNS, *(columns or ())]
    if columns is None:
        first = next((line for row in rows for line in _measurements(path.parent, row)), {})
        titles = list(dict.fromkeys([*COMMON_COLUMNS, *first]))
    with (
        whole_file(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.DictWriter(file, titles, extrasaction="ignore")
        writer.writeheader()
        for row in rows:
            cells = {title: _cell(row.get(title)) for title in titles}
            lines = list(_measurements(path.parent, row)) if columns is None else []
            writer.writerows(cells | line for line in lines or [{}])
