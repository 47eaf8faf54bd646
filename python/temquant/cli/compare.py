"""`temquant compare`"""

import argparse
import json
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from temquant._core.validation import with_unit
from temquant._tune import check_target, option_words
from temquant.cli import options, report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.cli.tables import decibel_cells, error_headings, line, show_table
from temquant.errors import SettingsError
from temquant.files import open_recording
from temquant.files.atomic import check_writable
from temquant.files.tem.codebook import load_levels
from temquant.studies import plots
from temquant.studies.compare import BITS, Comparison, compare
from temquant.studies.curves import DRAWN, Row, distinct, draw_comparison, select
from temquant.studies.excerpt import MOST_CHANNELS, MOST_EVENTS
from temquant.studies.schemes import COMPARED_TIMINGS
from temquant.studies.verdict import GATED, TARGET_NMSE, Verdict, verdict

_VERDICT_LEGEND = """
* A circuit could run it: it codes each event as it comes, with no look-ahead.
NMSE is in dB about the mean; beside it are the worst channel and the worst stretch that holds signal.
TEM: time encoding. UQ, NUQ: uniform and power-law levels; fixed: not trained on the signal. PCM: even samples.
Rice: through the causal coder of a variable-rate converter."""
_TABLE_LEGEND = """
B: bits per codeword; exact: no quantizer. NUS: samples at the firing times, with their times; US: as many samples,
evenly spaced. TEM near Nyquist and PCM predictive entropy have a step as fine as B + 1 bits of PCM, and level
crossing has 2^B levels."""
_LEVEL = 1.05
"""Bit rates this close are a draw: the searches are no more exact."""
_BRIEF = ("TEM-UQ", "TEM-NUQ", "TEM-NUQ fixed", "TEM predictive", "TEM near Nyquist", GATED, "level crossing")
"""Without --tables, the verdict shows these, the kinds of PCM, and whatever else is cheapest."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="a recording")
    parser.add_argument(
        "--target-nmse",
        type=options.decibels,
        default=TARGET_NMSE,
        metavar="DB",
        help=f"the error that the verdict is for, about the mean (default {TARGET_NMSE:g})",
    )
    add = parser.add_argument_group("output").add_argument
    add("--tables", action="store_true", help="after the verdict, print every scheme at every number of bits")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help=".png, .svg or .pdf (default without --json: NAME-compare.png, here)",
    )
    add("--no-plot", action="store_true", help="draw nothing")
    add("--csv", type=Path, metavar="FILE", help="write every row of the tables")
    add("--json", action="store_true", help="print one JSON object, with the verdict and the tables")
    add = parser.add_argument_group("what is measured").add_argument
    add(
        "--bits",
        type=options.bit_list,
        default=BITS,
        metavar="N,N",
        help=f"of the tables and curves (default {','.join(map(str, BITS))})",
    )
    add(
        "--timing",
        choices=COMPARED_TIMINGS,
        default="feedback",
        help="of TEM and NUS with UQ and NUQ, in the tables (default feedback)",
    )
    add("--gamma", type=float, default=0.1, metavar="G", help="the power law's exponent (default 0.1)")
    add("--levels", metavar="FILE", help="your own levels, as one more scheme: rising intervals in seconds")
    add("--start", type=float, default=0.0, metavar="SECONDS", help="where the excerpt begins (default 0)")
    add(
        "--duration",
        type=float,
        metavar="SECONDS",
        help=f"its length; inf for all (default: all for the verdict, {MOST_EVENTS} events for the tables)",
    )
    add(
        "--max-channels",
        type=int,
        metavar="N",
        help=f"evenly spread (default: all for the verdict, {MOST_CHANNELS} for the tables)",
    )
    options.add_scaling_option(parser)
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
    plot, given, reading = _plot_path(args), options.encoder_options(args), reading_options(args)
    check_target(args.target_nmse)
    inputs = [path for path in (args.input, args.levels, args.circuit) if path is not None]
    outputs = [path for path in (args.csv, plot) if path is not None]
    recording = open_recording(args.input, **reading)
    for path in outputs:
        check_writable(path, inputs)
    report.warn(recording.notes)
    with progress() as advance:
        common = {"given": given, "gamma": args.gamma, "start": args.start, "duration": args.duration}
        tables = compare(
            recording,
            bits=args.bits,
            timing=args.timing,
            max_channels=MOST_CHANNELS if args.max_channels is None else args.max_channels,
            levels=args.levels and load_levels(args.levels),
            schemes=None if args.tables or args.json or args.csv else DRAWN if plot else (),
            progress=advance,
            **common,
        )
        answer = verdict(
            recording, args.target_nmse, max_channels=args.max_channels, levels=args.levels, progress=advance, **common
        )
    for row in answer.rows:
        row.get("options", []).extend(option_words(reading))
    notes = answer.notes + [f"tables and curves: {n}" for n in tables.notes if tables.rows and n not in answer.notes]
    report.warn(notes)
    if args.json:
        print(json.dumps(plots.for_json(_summary(answer, tables, recording.notes + notes)), allow_nan=False))
    else:
        _show_verdict(answer, recording.channels, brief=not args.tables)
    if args.tables and not args.json:
        print()
        report.show_encoder(tables.settings, given)
        report.show("measured", _part(tables))
        _show_tables(tables.rows, len(tables.channels))
    if args.csv is not None:
        plots.save_csv(tables.rows, args.csv, inputs)
    if plot is not None:
        plots.save(draw_comparison(tables.rows, answer.rows, args.target_nmse, args.input.name), plot, inputs)
    if outputs and not args.json:
        print()
        for path in outputs:
            report.show("wrote", path)
    return 0


def _show_verdict(answer: Verdict, channels: int, brief: bool) -> None:
    reached: list[Row] = [row for row in answer.rows if row["bits_per_second"] is not None]
    encodable = [row for row in reached if "options" in row]
    circuits = select(reached, circuit=True)
    if reached:
        level = [
            row["scheme"] for row in reached[1:] if row["bits_per_second"] < _LEVEL * reached[0]["bits_per_second"]
        ]
        print(f"At {answer.target_nmse:g} dB the cheapest is {_named(reached[0])}.", end="")
        print(f" Within {_LEVEL - 1:.0%} of it: {', '.join(level)}." if level else "")
    else:
        print(f"No scheme reaches {answer.target_nmse:g} dB; below is the best that each does.")
    if circuits:
        print(f"Of those that a circuit could run, it is {_named(circuits[0])}.")
    errors = error_headings(("NMSE", "channel", "stretch"), channels)

    def table_line(label: str, bit_rate: str, event_rate: str, cells: Iterable[str]) -> str:
        return line(f"{label:26}{bit_rate:>8}{event_rate:>10}", cells, 44, 9)

    print("\n" + table_line("", "bit/s", "events/s", errors.values()))
    commands = list({row["scheme"]: row for row in encodable[:1] + select(encodable, circuit=True)[:1]}.values())
    row: Row
    for row in answer.rows:
        scheme, named = row["scheme"], row in reached[:1] + circuits[:1] + commands
        if brief and not (named or scheme in _BRIEF or scheme.startswith(("PCM", "TEM own"))):
            continue
        label = f"* {scheme}" if row["circuit"] else f"  {scheme}"
        bit_rate, event_rate = report.compact(row["bits_per_second"]), report.compact(row["events_per_second"])
        text = table_line(label, bit_rate, event_rate, decibel_cells(row, errors))
        print(text if row in reached else f"{text}  out of reach")
    for row in commands if brief else encodable:
        print(f"\nOptions of encode for {row['scheme']}:\n  {report.printable(shlex.join(row['options']))}")
    print(_VERDICT_LEGEND)
    if brief:
        print("--tables shows all schemes, at each number of bits.")


def _named(row: Row) -> str:
    return f"{row['scheme']}, with {with_unit(float(format(row['bits_per_second'], '.3g')), 'bit/s')}"


def _part(result: Comparison) -> str:
    rate, count = result.settings.samp_rate, len(result.channels)
    text = with_unit(result.samples / rate, "s")
    if result.start:
        text += f" from {with_unit(result.start / rate, 's')}"
    return f"{text}, {count} channels" if count > 1 else text


def _summary(answer: Verdict, tables: Comparison, notes: list[str]) -> dict[str, Any]:
    return {
        "target_nmse": answer.target_nmse,
        "verdict": answer.rows,
        "results": tables.rows,
        "settings": asdict(tables.settings),
        "excerpt": {"start": tables.start, "samples": tables.samples, "channels": tables.channels},
        "notes": notes,
    }


def _show_table(title: str, rows: Sequence[Row], cell: Callable[[Row], str]) -> None:
    widths, lines = distinct(rows, "bits"), []
    for scheme in distinct(rows, "scheme"):
        cells = {row["bits"]: cell(row) for row in select(rows, scheme=scheme)}
        lines.append((scheme, [cells.get(bits, "") for bits in widths]))
    print()
    show_table(title, ["exact" if bits is None else f"B={bits}" for bits in widths], lines, 23, 8)


def _show_tables(rows: Sequence[Row], channels: int) -> None:
    quantized = [row for row in rows if row["bits"] is not None]
    _show_table("NMSE (dB)", rows, lambda row: f"{row['nmse_db']:.1f}")
    if channels > 1:
        _show_table("worst channel (dB)", rows, lambda row: f"{row['worst_channel_db']:.1f}")
    _show_table("worst stretch (dB)", rows, lambda row: f"{row['worst_stretch_db']:.1f}")
    _show_table("total bits per event", quantized, lambda row: f"{row['bits_per_event']:.2f}")
    _show_table("total bits per second", quantized, lambda row: report.compact(row["bits_per_second"]))
    print(_TABLE_LEGEND)
