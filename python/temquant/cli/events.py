"""`temquant events`"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from temquant._api import stream_firing_times
from temquant._core.batch import Batch
from temquant._core.frame import TICKS, Frame
from temquant._core.sparsity import Sparsity
from temquant._core.totals import Totals
from temquant.cli import options, report
from temquant.cli.foreign import open_signal, show_sparsity
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files import write_event_times
from temquant.files.events import read_edges
from temquant.files.options import ReadOptions
from temquant.files.tem.encoding import RecordingEncoder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="a recording, or with --edges a waveform or logic trace")
    parser.add_argument("output", metavar="OUT", type=Path, help=".npy, .csv or .txt: seconds, or ticks with --clock")
    parser.add_argument("--part", choices=("i", "q"), help="for IQ: the part whose events are written")
    options.add_edge_options(parser.add_argument)
    options.add_encoder_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.edges is not None:
        return _write_edges(args)
    if args.level is not None:
        raise SettingsError("--level is where a waveform's edges are timed; give --edges too, or leave it out")
    if args.auto_gain:
        raise SettingsError(
            "a list of times cannot hold the gain, and is useless without it; use encode for --auto-gain"
        )
    recording = open_signal(args)
    report.warn(recording.notes)
    if recording.channels > 1:
        raise SettingsError(f"a list of times holds one channel of the {recording.channels}; pick it with --channel")
    if recording.is_complex != (args.part is not None):
        raise SettingsError(
            "I and Q each fire their own events; pick one with --part i or --part q"
            if recording.is_complex
            else f"{args.input} is not IQ; leave out --part"
        )
    channel, totals = int(args.part == "q"), Totals()
    with progress() as advance:
        source = RecordingEncoder(recording, advance)
        settings = source.settings(options.encoder_options(args))
        sparsity = Sparsity(settings)

        def frames() -> Iterator[Frame]:
            for frame in source.frames(settings):
                totals.add(Batch.of(frame))
                if frame.channel == channel:
                    sparsity.add(frame.values, frame.anchor / TICKS / settings.samp_rate)
                yield frame

        times = stream_firing_times(frames(), channel)
        totals.events = write_event_times(args.output, times, [args.input], clock=settings.clock)
        out_of_band = source.out_of_band_db(settings)
    report.warn(source.doubts(settings))
    report.show_encoder(settings, options.encoder_options(args))
    report.show_rates(totals)
    show_sparsity(sparsity)
    report.warn(sparsity.notes)
    report.show_losses(totals, out_of_band)
    report.show("wrote", args.output)
    return 0


def _write_edges(args: argparse.Namespace) -> int:
    unused = [name for name in options.encoder_options(args) if name != "clock"]
    if args.part is not None:
        unused.append("part")
    if unused:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        raise SettingsError(f"--edges lists events that have been fired already; leave out {flags}")
    events = read_edges(args.input, args.edges, args.level, ReadOptions(**reading_options(args)))
    report.warn(events.notes)
    edges = events.edges
    write_event_times(args.output, edges, [args.input], clock=args.clock)
    kind = "rising and falling" if args.edges == "both" else args.edges
    report.show("edges", f"{edges.count} {kind}, where {edges.name} crosses {edges.level:.6g}")
    if events.polarity is not None:
        report.show("polarity", f"{events.polarity} for an ASDM, from the first edge; a list does not hold it")
    report.show("wrote", args.output)
    return 0
