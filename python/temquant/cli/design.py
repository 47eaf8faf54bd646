"""`temquant design`"""

import argparse
import json
import re
import shlex
from collections.abc import Callable
from itertools import groupby
from pathlib import Path

from temquant._core.circuit import with_circuit
from temquant._core.validation import positive, with_unit
from temquant._tune import ConverterDesign, Parts, design_converter, parts_for
from temquant.cli import options, report, tables
from temquant.cli.exit_codes import INCOMPLETE
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files import open_recording
from temquant.files.tem.encoding import SCALED_NOTE, RecordingEncoder
from temquant.studies.design.files import check_folder, files_of, summary, write_design
from temquant.studies.design.page import Lines, describe


def _quantity(unit: str, what: str, example: str) -> Callable[[str], float]:
    """Reads a number as people type it: 1.6e-9, 1.6n or 1.6nJ."""

    def parse(text: str) -> float:
        match = re.fullmatch(rf"\s*(.*?)\s*([mu\u00b5\u03bcnpf]?){unit}?\s*", text, re.DOTALL)
        try:
            assert match
            return float(match[1]) * 10.0 ** {"": 0, "m": -3, "n": -9, "p": -12, "f": -15}.get(match[2], -6)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not {what}; write it as {example}") from None

    return parse


joules = _quantity("J", "an energy", "1.6e-9 or 1.6nJ")
volts = _quantity("V", "a voltage", "0.5 or 500mV")
farads = _quantity("F", "a capacitance", "1e-10 or 100pF")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="RECORDING", type=Path, help="a signal like those that it is to convert")
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="for the design's files; made if it is missing")
    add = parser.add_argument_group("design", "Whatever you give, here or below, is kept.").add_argument
    add("--target-nmse", type=options.decibels, default=-30.0, metavar="DB", help="the error to meet (default -30)")
    add("--variable-rate", action="store_true", help="a gated machine and a coder: far fewer bits, and a slower clock")
    add(
        "--link-rate",
        type=options.hertz,
        metavar="BPS",
        help="size its FIFO for this link (default: 1.5 times its mean)",
    )
    add(
        "--full-scale", type=volts, metavar="V", help="the input's volts at the peak; with --capacitor, gives the parts"
    )
    add("--capacitor", type=farads, metavar="F", help="the integrator's, such as 100pF")
    add("--bits", type=int, metavar="N", help="bits per event")
    add("--gamma", type=float, metavar="G", help="the power law's exponent, 0 to 1")
    add("--energy-per-event", type=joules, default=0.0, metavar="J", help="such as 1.6nJ; design for the least power")
    add("--energy-per-bit", type=joules, default=0.0, metavar="J", help="to send or store a bit; likewise")
    add("--tone", type=options.hertz, metavar="HZ", help="of the sine test (default: 0.19 and 0.9 of the bandwidth)")
    add("--json", action="store_true", help="print one JSON object in place of the report")
    options.add_scaling_option(parser)
    options.add_encoder_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    inputs, reading = [path for path in (args.input, args.circuit) if path], reading_options(args)
    check_folder(args.folder, inputs)
    if (args.full_scale is None) != (args.capacitor is None):
        raise SettingsError("the parts follow from --full-scale and --capacitor together; give both")
    for name in ("full_scale", "capacitor") if args.capacitor is not None else ():
        positive(f"--{name.replace('_', '-')}", getattr(args, name))
    recording = open_recording(args.input, **reading)
    report.warn(recording.notes)
    source = RecordingEncoder(recording)
    seen, given = source.scaled(options.encoder_options(args) | options.quantizer_options(args))
    levels = {}
    if seen is not source:
        report.warn([SCALED_NOTE])
        reading["scale_channels"] = True
        levels = {f"channel_{name}s": [getattr(own, name) for own in source.own_levels] for name in ("peak", "offset")}
    with progress() as advance:
        design = design_converter(
            seen.recording.blocks,
            recording.sample_rate,
            recording.samples,
            args.target_nmse,
            given=given,
            energies=(args.energy_per_event, args.energy_per_bit),
            tone=args.tone,
            variable_rate=args.variable_rate,
            link_rate=args.link_rate,
            progress=advance,
        )
    kept = with_circuit(given).keys()
    parts = _parts(design, args.full_scale, args.capacitor) if args.capacitor else None
    content, lines = (
        summary(design, args.folder, reading, parts) | levels,
        list(describe(design, kept, parts, recording.names)),
    )
    write_design(
        design, args.folder, content, f"{args.input.name}: a converter for {args.target_nmse:g} dB", lines, inputs
    )
    if args.json:
        print(json.dumps(content, allow_nan=False))
    else:
        for label, line in (*lines, *_tones(design)):
            report.show(label, line)
        if design.saving:
            bit_rate, clock = (float(f"{value:.2g}") for value in design.saving)
            needs = f"about {with_unit(bit_rate, 'bit/s')} and a clock of {with_unit(clock, 'Hz')}"
            report.show("instead", f"--variable-rate would need {needs}")
        report.show("wrote", f"{args.folder}: {', '.join(files_of(design))}")
        report.show("as options", shlex.join(content["options"]))
        report.show("or", shlex.join(content["circuit_options"]))
    report.warn(design.notes)
    if design.reason:
        report.warn([f"{args.target_nmse:g} dB is out of reach: {design.reason}; designed for the best that there is"])
    return INCOMPLETE if design.reason else 0


def _parts(design: ConverterDesign, full_scale: float, capacitor: float) -> Parts:
    """A reset that the design ignores must be as quick as its tolerance."""
    encoder, tolerance = design.converter.encoder, design.tolerances.get("reset_time")
    machine = encoder.equations
    reset_time = machine.reset_time - machine.tick / 2 or (tolerance and tolerance.dc)
    return parts_for(encoder, full_scale, capacitor, reset_time or None)


def _tones(design: ConverterDesign) -> Lines:
    for frequency, group in groupby(design.tones, lambda row: row.frequency_hz):
        _, *columns = zip(*group, strict=True)
        titles = (f"{with_unit(frequency, 'Hz')}, dBFS", "SINAD, dB", "ENOB", "SFDR, dB")
        for row, (title, column) in enumerate(zip(titles, columns, strict=True)):
            cells = [f"{value:.1f}" if row else f"{value:.0f}" for value in column]
            yield "" if row else "sine", tables.line(title, cells, 17, 7)
