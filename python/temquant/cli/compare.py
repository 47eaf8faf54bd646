"""`temquant compare`"""

import argparse
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from temquant._core.validation import with_unit
from temquant.cli import options, report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files import open_recording
from temquant.studies import plots
from temquant.studies.compare import BITS, Comparison, compare
from temquant.studies.curves import Row, distinct, draw_comparison, select
from temquant.studies.excerpt import MOST_CHANNELS, MOST_EVENTS
from temquant.studies.schemes import COMPARED_TIMINGS

_LEGEND = """
B: bits per codeword; exact: no quantizer. TEM: time encoding; NUS: samples at the firing times, with their times;
US: as many samples, evenly spaced. UQ, NUQ: uniform and non-uniform levels. PCM: samples at the Nyquist rate.
TEM near Nyquist: a large bias and entropy coding, with a step as fine as B bits of PCM.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="a recording")
    add = parser.add_argument_group("output").add_argument
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help=".png, .svg or .pdf (default without --json: NAME-compare.png, here)",
    )
    add("--no-plot", action="store_true", help="draw nothing")
    add("--csv", type=Path, metavar="FILE", help="write every row")
    add("--json", action="store_true", help="print one JSON object in place of the tables")
    add = parser.add_argument_group("what is measured").add_argument
    add(
        "--bits",
        type=options.bit_list,
        default=BITS,
        metavar="N,N",
        help=f"(default {','.join(map(str, BITS))})",
    )
    add(
        "--timing",
        choices=COMPARED_TIMINGS,
        default="feedback",
        help="of TEM and NUS with UQ and NUQ (default feedback)",
    )
    add("--gamma", type=float, default=0.1, metavar="G", help="the power law's exponent (default 0.1)")
    add("--start", type=float, default=0.0, metavar="SECONDS", help="where the excerpt begins (default 0)")
    add(
        "--duration",
        type=float,
        metavar="SECONDS",
        help=f"its length; inf for all (default: up to {MOST_EVENTS} events)",
    )
    add(
        "--max-channels",
        type=int,
        default=MOST_CHANNELS,
        metavar="N",
        help=f"evenly spread (default {MOST_CHANNELS})",
    )
    options.add_encoder_options(parser)
    add_reading_options(parser)


def _plot_path(args: argparse.Namespace) -> Path | None:
    if args.plot is None:
        return None if args.no_plot or args.json else Path(f"{args.input.stem}-compare.png")
    if args.no_plot:
        raise SettingsError("--plot and --no-plot contradict each other; give one")
    plots.check_image_path(args.plot)
    if args.csv is not None and args.csv.resolve() == args.plot.resolve():
        raise SettingsError(f"{args.plot} cannot be both the plot and the table; use another name")
    return Path(args.plot)


def run(args: argparse.Namespace) -> int:
    plot, given = _plot_path(args), options.encoder_options(args)
    recording = open_recording(args.input, **reading_options(args))
    report.warn(recording.notes)
    chosen = {name: getattr(args, name) for name in ("bits", "timing", "gamma", "start", "duration", "max_channels")}
    with progress() as advance:
        result = compare(recording, given=given, progress=advance, **chosen)
    report.warn(result.notes)
    if args.json:
        print(json.dumps(plots.for_json(_summary(result, recording.notes)), allow_nan=False))
    else:
        report.show_encoder(result.settings, given)
        report.show("measured", _part(result))
        _show_tables(result.rows)
    if args.csv is not None:
        plots.save_csv(result.rows, args.csv, [args.input])
    if plot is not None:
        plots.save(draw_comparison(result.rows, f"{args.input.name}: {_part(result)}"), plot, [args.input])
    for path in (args.csv, plot):
        if path is not None and not args.json:
            report.show("wrote", path)
    return 0


def _part(result: Comparison) -> str:
    rate, count = result.settings.samp_rate, len(result.channels)
    begin = f" from {with_unit(result.start / rate, 's')}" * bool(result.start)
    return f"{with_unit(result.samples / rate, 's')}{begin}" + f", {count} channels" * (count > 1)


def _summary(result: Comparison, notes: list[str]) -> dict[str, Any]:
    return {
        "results": result.rows,
        "settings": vars(result.settings),
        "excerpt": {"start": result.start, "samples": result.samples, "channels": result.channels},
        "notes": notes + result.notes,
    }


def _show_table(title: str, rows: Sequence[Row], cell: Callable[[Row], str]) -> None:
    widths = distinct(rows, "bits")
    print(f"\n{title:23}" + "".join(f"{'exact' if bits is None else f'B={bits}':>8}" for bits in widths))
    for scheme in distinct(rows, "scheme"):
        cells = {row["bits"]: cell(row) for row in select(rows, scheme=scheme)}
        print(f"{scheme:23}" + "".join(f"{cells.get(bits, ''):>8}" for bits in widths).rstrip())


def _show_tables(rows: Sequence[Row]) -> None:
    quantized = [row for row in rows if row["bits"] is not None]
    _show_table("NMSE (dB)", rows, lambda row: f"{row['nmse_db']:.1f}")
    _show_table("total bits per event", quantized, lambda row: f"{row['bits_per_event']:.2f}")
    _show_table("total bits per second", quantized, lambda row: with_unit(row["bits_per_second"], "").replace(" ", ""))
    print(_LEGEND)
