"""`temquant decode`"""

import argparse
from collections.abc import Iterable
from pathlib import Path

from temquant._bitstream import Damage
from temquant._core.batch import Batch
from temquant._core.circuit import with_circuit
from temquant._core.frame import MAX_GAP
from temquant._core.validation import with_unit
from temquant._decode import describe_overrun, joint_samples
from temquant._quantize import QuantizerSettings, quantize_frame
from temquant.cli import options, report
from temquant.cli.exit_codes import INCOMPLETE
from temquant.cli.foreign import EVENT_FLAGS, open_events, show_fit
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import FormatError, SettingsError
from temquant.files import open_writer
from temquant.files.tem.decoding import SampleFile
from temquant.files.tem.reading import is_tem, read_batches

_FOR_EVENTS = ("events", "edges", "level", "wrap", "samples", "polarity")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="IN",
        type=Path,
        help="a .tem file, a list of events (text or .npy), with --edges a waveform, or with --design bits",
    )
    add(
        "output",
        metavar="OUT",
        type=Path,
        help=".wav, .flac, .npy, .csv, .sigmf-meta, .f32, .cf32, .cs16, .cs8, .cu8",
    )
    add(
        "--rate",
        type=options.hertz,
        metavar="HZ",
        help="output rate (default: the original; for events, 8 bandwidths)",
    )
    options.add_accuracy_option(parser)
    add("--denoise", action="store_true", help="take out quantizer noise where the signal is weak (a Wiener filter)")
    add(
        "--max-gap",
        type=int,
        default=MAX_GAP,
        metavar="N",
        help="most samples of a gap to fill with zeros (2^28)",
    )
    add("--design", type=Path, metavar="FOLDER", help="the input is the bits of the converter that design wrote there")
    add = options.add_event_options(parser)
    add(
        "--joint",
        action="store_true",
        help="all channels, or --channel A,B, saw one signal; settings may be lists: --threshold 0.04,0.03",
    )
    add_reading_options(parser, "reading the file of events", EVENT_FLAGS, rate=False)
    options.add_encoder_options(parser, several=True)
    options.add_quantizer_options(parser)


def run(args: argparse.Namespace) -> int:
    output = SampleFile(
        args.output,
        output_rate=args.rate,
        accuracy=args.accuracy,
        denoise=args.denoise,
        max_gap=args.max_gap,
        inputs=[args.input],
    )
    quantizer, is_poor = options.quantizer_options(args), False
    if args.design is not None:
        from temquant.studies.design.receiver import Receiver  # it brings the searches, which slow a start

        _refuse_settings(args, "a design's folder", allowed=("circuit", "samples"))
        receiver = Receiver(args.input, args.design, args.circuit, args.samples)
        _decode(receiver, output)
        output.losses += receiver.losses
    elif is_tem(args.input) or not args.input.exists():
        if args.input.exists():
            _refuse_settings(args, "a .tem file")
        with progress() as advance:
            _decode(read_batches(args.input, lambda _, fraction: advance("decoding", fraction)), output)
    elif args.joint:
        return _decode_jointly(args)
    else:
        frames, settings = open_events(args)
        chosen = QuantizerSettings(**(quantizer or {"quantizer": "none"}))
        try:
            _decode((Batch.of(quantize_frame(frame, chosen)) for frame in frames), output)
        finally:
            report.warn(frames.notes)
        report.show_encoder(settings, with_circuit(options.encoder_options(args)))
        report.show_quantizer(chosen)
        show_fit(frames)
        is_poor = frames.events.is_poor
    report.warn(output.notes + output.losses)
    report.show("wrote", f"{args.output}: {output.samples} samples at {with_unit(output.rate or 0, 'Hz')}")
    return INCOMPLETE if output.losses or is_poor else 0


def _refuse_settings(args: argparse.Namespace, source: str, allowed: tuple[str, ...] = ()) -> None:
    given = [
        *options.encoder_options(args),
        *options.quantizer_options(args),
        *map(EVENT_FLAGS.name, reading_options(args, EVENT_FLAGS)),
        *(name for name in _FOR_EVENTS if getattr(args, name) is not None),
        *(name for name in ("joint", "no_repair") if getattr(args, name)),
    ]
    if flags := [f"--{name.replace('_', '-')}" for name in given if name not in allowed]:
        raise SettingsError(f"{source} carries its own settings; leave out {', '.join(flags)}")


def _decode_jointly(args: argparse.Namespace) -> int:
    if args.channel is not None and "," not in str(args.channel):
        raise SettingsError("--joint reads several channels; leave out --channel, or name them with commas")
    if args.denoise:
        raise SettingsError("--joint has no Wiener filter; leave out --denoise")
    given = options.quantizer_options(args)
    chosen = QuantizerSettings(**(given or {"quantizer": "none"}))
    events, settings = open_events(args)
    losses, count = describe_overrun(events.events, events.samples), 0
    report.warn(events.notes)
    checked = events.events if chosen.quantizer == "none" else events.quantized(chosen)
    with open_writer(args.output, sample_rate=settings.samp_rate, inputs=[args.input]) as writer:
        for block in joint_samples(checked, events.samples, args.accuracy):
            writer.write(block)
            count += len(block)
    report.warn(writer.notes + losses)
    machines = len(events.events.ensemble.machines)
    report.show("bandwidth", f"{settings.bandwidth:.10g} Hz")
    report.show("machines", f"{machines}, with {settings.events_per_nyquist:.3g} events per Nyquist interval in all")
    report.show_quantizer(chosen)
    show_fit(events)
    report.show("wrote", f"{args.output}: {count} samples at {with_unit(settings.samp_rate, 'Hz')}")
    return INCOMPLETE if losses or events.events.is_poor else 0


def _decode(items: Iterable[Batch | Damage], output: SampleFile) -> None:
    try:
        for item in items:
            output.push(item)
        output.close()
    finally:
        output.abort()  # does nothing to a file that was closed
    if output.rate is None or (output.losses and not output.samples):
        raise FormatError(f"nothing could be decoded: {output.losses[0]}")
