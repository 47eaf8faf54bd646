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
from temquant.cli.foreign import show_sparsity
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files import open_recording, write_event_times
from temquant.files.tem.encoding import RecordingEncoder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="a recording")
    parser.add_argument("output", metavar="OUT", type=Path, help=".npy, .csv or .txt: seconds, or ticks with --clock")
    parser.add_argument("--part", choices=("i", "q"), help="for IQ: the part whose events are written")
    options.add_encoder_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.auto_gain:
        raise SettingsError(
            "a list of times cannot hold the gain, and is useless without it; use encode for --auto-gain"
        )
    recording = open_recording(args.input, **reading_options(args))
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
