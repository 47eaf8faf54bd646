"""`temquant paper`"""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from temquant.cli import report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.cli.tables import show_table
from temquant.errors import SettingsError
from temquant.files import open_recording
from temquant.files.atomic import write_error
from temquant.studies import plots
from temquant.studies.curves import Row, distinct, select
from temquant.studies.paper.figures import draw_figures
from temquant.studies.paper.tables import ACCEPTABLE_DB, FULL, QUICK, SECONDS, SHOWN_BITS, STREAM_SECONDS, Paper
from temquant.studies.schemes import CLOCK, COMPARED_TIMINGS

_FOLDER = Path("paper-results")
_ONLY_IN_FILES = ("traces", "ultrasound_traces", "densities")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--output",
        type=Path,
        metavar="FOLDER",
        help=f"for figures and CSV files (default without --json: {_FOLDER})",
    )
    add(
        "--quick",
        action="store_true",
        help=f"score {QUICK.realizations} realizations in place of {FULL.realizations}",
    )
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add(
        "--recording",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="repeat the ultrasonic experiment on these too",
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if reading_options(args) and not args.recording:
        raise SettingsError("the reading options are for a --recording; name one, or leave them out")
    recordings = [open_recording(path, **reading_options(args)) for path in args.recording]
    paper = Paper(QUICK if args.quick else FULL, recordings)
    report.warn([note for recording in recordings for note in recording.notes] + paper.notes)
    folder = args.output or (None if args.json else _FOLDER)
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(folder, error) from error
    with progress() as advance:
        tables = paper.tables(advance)
    if folder is not None:
        for name, rows in tables.items():
            plots.save_csv(rows, folder / f"{name}.csv", args.recording)
        for name, figure in draw_figures(tables):
            plots.save(figure, folder / f"{name}.png", args.recording)
    if args.json:
        numbers = {name: rows for name, rows in tables.items() if name not in _ONLY_IN_FILES}
        print(json.dumps(plots.for_json(numbers), allow_nan=False))
    else:
        _show_summary(tables)
        report.show("wrote", folder)
    return 0


def _nmse(row: Row) -> str:
    return f"{row['nmse_db']:.1f}"


def _show_by_timing(title: str, rows: Sequence[Row], cell: Callable[[Row], str] = _nmse) -> None:
    """A line for each scheme and codebook. Uniform sampling has no timing, and fills every column."""
    lines: dict[str, dict[str, str]] = {}
    for row in rows:
        cells = lines.setdefault(f"{row['scheme']} {row.get('codebook', '')}", {})
        cells |= dict.fromkeys(COMPARED_TIMINGS if row["timing"] == CLOCK else [row["timing"]], cell(row))
    print(report.printable(title))
    table = [(f"  {label}", [cells.get(timing, "") for timing in COMPARED_TIMINGS]) for label, cells in lines.items()]
    show_table("", COMPARED_TIMINGS, table, 36, 12)
    print()


def _show_summary(tables: Mapping[str, Sequence[Row]]) -> None:
    nmse = f"NMSE (dB) at {SHOWN_BITS} bits"
    _show_by_timing(f"{nmse}: synthetic sums of sincs, {SECONDS:g} s", select(tables["results"], bits=SHOWN_BITS))
    _show_by_timing(
        f"Bits B for {ACCEPTABLE_DB:g} dB (NUS sends 2B)",
        tables["bits_needed"],
        lambda row: f"{row['bits'] or 'more'}",
    )
    _show_by_timing(f"{nmse}: one synthetic stream of {STREAM_SECONDS:g} s", tables["stream"])
    for signal in distinct(tables["ultrasound"], "signal"):
        _show_by_timing(f"{nmse}: {signal}", select(tables["ultrasound"], signal=signal, bits=SHOWN_BITS))
    print("Theorem 1 against simulation: Kolmogorov-Smirnov distance")
    table = [
        (f"  {row['law']}", [f"{row['printed']:.4f}", f"{row['event_weighted']:.4f}"]) for row in tables["distances"]
    ]
    show_table("", ["as printed", "event-weighted"], table, 32, 16)
    print()
