"""`temquant encode`"""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from temquant._core.batch import Batch
from temquant._core.checks import as_batch
from temquant._core.frame import Frame
from temquant._core.progress import Progress
from temquant._core.settings import EncoderSettings
from temquant._core.sparsity import Sparsity
from temquant._core.totals import Totals
from temquant._encode import FILE_FRAME_LENGTH
from temquant._quantize import Density, QuantizerSettings, describe_overloads
from temquant.cli import options, report
from temquant.cli.exit_codes import INCOMPLETE
from temquant.cli.foreign import open_events, open_signal, show_fit, show_sparsity
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.cli.target import encode_to_target
from temquant.errors import SettingsError, TemquantError
from temquant.files import open_recording
from temquant.files.tem.codebook import load_codebook, save_codebook
from temquant.files.tem.encoding import RecordingEncoder, write_tem
from temquant.files.tem.reading import is_tem
from temquant.files.tem.spot_check import SpotCheck

_RISING = 0.9
"""The share of values that exceed the one before in a list of ticks; in a signal it is about half."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", type=Path, help="a recording, or events: a list with --events, a waveform with --edges"
    )
    parser.add_argument("output", metavar="OUT.tem", type=Path)
    options.add_scaling_option(parser)
    options.add_encoder_options(parser)
    add = options.add_quantizer_options(parser)
    add("--train", type=Path, metavar="RECORDING", help="design the codebook on another recording")
    add("--codebook", type=Path, metavar="FILE", help="use a saved codebook")
    add(
        "--save-codebook",
        type=Path,
        metavar="FILE",
        help="train one codebook on the whole input; use and save it",
    )
    options.add_file_options(add)
    add_reading_options(parser)
    options.add_event_options(parser)


def run(args: argparse.Namespace) -> int:
    if is_tem(args.input) and args.input.is_file():
        raise SettingsError(f"{args.input} is encoded already; did you mean decode, or the names the other way round?")
    if sum(source is not None for source in (args.density, args.train, args.codebook)) > 1:
        raise SettingsError("--density, --train and --codebook each say where the codebook comes from; give one")
    base = QuantizerSettings() if args.codebook is None else load_codebook(args.codebook)
    given = options.quantizer_options(args)
    with progress() as advance:
        if _is_event_list(args):
            return _encode_events(args, replace(base, **given), advance)
        if args.polarity is not None or args.no_repair:
            raise SettingsError(
                "--polarity and --no-repair are for events; give --events or --edges, or leave them out"
            )
        if args.samples is not None:
            raise SettingsError("--samples is the length of a list of events; a recording has its own")
        source = RecordingEncoder(open_signal(args), advance)
        report.warn(source.recording.notes)
        if args.target_nmse is not None:
            return encode_to_target(args, source, advance)
        quantizer = replace(base, **given)
        machines = source.machines(options.encoder_options(args))
        frame_length = FILE_FRAME_LENGTH if args.frame_length is None else args.frame_length
        quantizer = _trained(args, quantizer, machines[0], source.frames(*machines), advance)
        sparsity = Sparsity(min(machines, key=lambda machine: machine.bandwidth), quantized=quantizer.has_levels)
        check = SpotCheck(source.recording, machines, frame_length)
        batches = sparsity.watch(source.batches(machines, frame_length, check))
        totals = _write(args, batches, quantizer, machines[0], check)
        doubts, errors = source.doubts(*machines), check.errors()
    report.warn(doubts + sparsity.notes)
    _show(args, machines, quantizer, totals, source)
    show_sparsity(sparsity)
    if errors is not None:
        remark = report.SCALED if machines[1:] else ""
        remark += f", from decoding {100 * check.share:.2g}% of the file" if check.share < 1 else ""
        report.show_errors(errors, source.recording.names, remark)
    report.show("wrote", args.output)
    return 0


def _is_event_list(args: argparse.Namespace) -> bool:
    """`--clock` alone also marks a list of ticks, unless the input is a recording, whose counter it then sets."""
    if any(getattr(args, name) is not None for name in ("events", "wrap", "edges", "level", "waveform_rate")):
        return True
    if not args.clock:
        return False
    try:
        recording = open_recording(args.input, require_rate=False, **reading_options(args) | {"rate": None})
        head = next(recording.blocks()).real
    except TemquantError:
        return True
    return recording.known_rate is None and bool((np.diff(head, axis=0) > 0).mean(axis=0).max(initial=0) > _RISING)


def _trained(
    args: argparse.Namespace,
    quantizer: QuantizerSettings,
    settings: EncoderSettings,
    frames: Iterable[Frame],
    advance: Progress,
) -> QuantizerSettings:
    if args.train is not None:
        training = open_recording(args.train, require_rate=False)
        if training.known_rate is None:
            training = open_recording(args.train, rate=settings.samp_rate)
        return replace(quantizer, density=RecordingEncoder(training, advance).density(settings))
    if args.save_codebook is not None and quantizer.density == "live":
        return replace(quantizer, density=Density.from_frames(frames))
    return quantizer


def _write(
    args: argparse.Namespace,
    batches: Iterable[Batch],
    quantizer: QuantizerSettings,
    settings: EncoderSettings,
    check: SpotCheck | None = None,
) -> Totals:
    inputs = [path for path in (args.input, args.train, args.codebook) if path is not None]
    if args.save_codebook is not None:
        if args.save_codebook.resolve() == args.output.resolve():
            raise SettingsError(f"{args.output} cannot be both the output and the codebook; use another name")
        save_codebook(args.save_codebook, quantizer, settings, inputs)
    return write_tem(args.output, batches, quantizer, inputs, check)


def _show(
    args: argparse.Namespace,
    machines: Sequence[EncoderSettings],
    quantizer: QuantizerSettings,
    totals: Totals,
    source: RecordingEncoder | None,
) -> None:
    report.show_machines(machines, options.encoder_options(args))
    report.show_quantizer(quantizer)
    if machines[0].equations.alternating and quantizer.bits < 3 and quantizer.has_levels and not quantizer.step:
        report.warn(["with under 3 bits, an ASDM's intervals may decode to something worse than silence; use more"])
    report.show_rates(totals)
    if source is not None:
        report.show_losses(totals, source.out_of_band_db(*machines), source.recording.clipped)
        if source.sampled:
            report.show("", "(estimated from 1/64 of this long recording)")
    report.warn([describe_overloads(totals.beyond_levels)] if totals.beyond_levels else [])


def _encode_events(args: argparse.Namespace, quantizer: QuantizerSettings, advance: Progress) -> int:
    if args.target_nmse is not None:
        raise SettingsError("--target-nmse measures against a recording, and a list of events has none; use --bits")
    if args.scale_channels:
        raise SettingsError("--scale-channels is for a recording, and these events have been fired already")
    frames, settings = open_events(args)
    quantizer = _trained(args, quantizer, settings, frames, advance)
    totals = _write(args, map(as_batch, frames), quantizer, settings)
    report.warn(frames.notes)
    _show(args, [settings], quantizer, totals, None)
    show_fit(frames)
    report.show("wrote", args.output)
    return INCOMPLETE if frames.events.is_poor else 0
