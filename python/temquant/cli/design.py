"""`temquant design`"""

import argparse
import json
import re
import shlex
from collections.abc import Collection, Iterator
from itertools import groupby
from pathlib import Path

from temquant._core.circuit import with_circuit
from temquant._core.validation import with_unit
from temquant._machines.equations import DEFAULT_MACHINE
from temquant._tune import ALLOWANCE, ConverterDesign, design_converter
from temquant.cli import options, report, tables
from temquant.cli.exit_codes import INCOMPLETE
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.files import open_recording
from temquant.studies.design.files import FILES, check_folder, summary, write_design

Lines = Iterator[tuple[str, str]]


def joules(text: str) -> float:
    """An energy as people type it: 1.6e-9 or 1.6nJ."""
    match = re.fullmatch(r"\s*(.*?)\s*(?:([mu\u00b5\u03bcnpf]?)J)?\s*", text, re.DOTALL)
    try:
        assert match
        return float(match[1]) * 10.0 ** ({"m": -3, "n": -9, "p": -12, "f": -15}.get(match[2], -6) if match[2] else 0)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an energy; write it as 1.6e-9 or 1.6nJ") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="RECORDING", type=Path, help="a signal like those that it is to convert")
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="for the design's files; made if it is missing")
    add = parser.add_argument_group("design", "Whatever you give, here or below, is kept.").add_argument
    add("--target-nmse", type=options.decibels, default=-30.0, metavar="DB", help="the error to meet (default -30)")
    add("--bits", type=int, metavar="N", help="bits per event")
    add("--gamma", type=float, metavar="G", help="the power law's exponent, 0 to 1")
    add("--energy-per-event", type=joules, default=0.0, metavar="J", help="such as 1.6nJ; design for the least power")
    add("--energy-per-bit", type=joules, default=0.0, metavar="J", help="to send or store a bit; likewise")
    add("--tone", type=options.hertz, metavar="HZ", help="of the sine test (default: 0.19 and 0.9 of the bandwidth)")
    add("--json", action="store_true", help="print one JSON object in place of the report")
    options.add_encoder_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    inputs, reading = [path for path in (args.input, args.circuit) if path], reading_options(args)
    check_folder(args.folder, inputs)
    recording = open_recording(args.input, **reading)
    report.warn(recording.notes)
    given = options.encoder_options(args) | options.quantizer_options(args)
    with progress() as advance:
        design = design_converter(
            recording.blocks,
            recording.sample_rate,
            recording.samples,
            args.target_nmse,
            given=given,
            energies=(args.energy_per_event, args.energy_per_bit),
            tone=args.tone,
            progress=advance,
        )
    kept = with_circuit(given).keys()
    content, lines = summary(design, args.folder, reading), [*_converter(design, kept), *_limits(design, kept)]
    write_design(
        design, args.folder, content, f"{args.input.name}: a converter for {args.target_nmse:g} dB", lines, inputs
    )
    if args.json:
        print(json.dumps(content, allow_nan=False))
    else:
        for label, line in (*lines, *_tones(design)):
            report.show(label, line)
        report.show("wrote", f"{args.folder}: {', '.join(FILES)}")
        report.show("as options", shlex.join(content["options"]))
        report.show("or", shlex.join(content["circuit_options"]))
    report.warn(design.notes)
    if design.reason:
        report.warn([f"{args.target_nmse:g} dB is out of reach: {design.reason}; designed for the best that there is"])
    return INCOMPLETE if design.reason else 0


def _mark(name: str, kept: Collection[str]) -> str:
    return " (given)" if name in kept else ""


def _converter(design: ConverterDesign, kept: Collection[str]) -> Lines:
    (encoder, quantizer), errors, (built, encoded) = design.converter, design.errors, design.spread
    verdict = "misses" if design.reason else "meets"
    yield (
        "NMSE",
        f"{errors.nmse_db:.2f} dB about the mean, with all limits at once; it {verdict} {design.target_db:g} dB",
    )
    seeds = f"worst of {len(built)} seeds" if len(built) > 1 else f"seed {encoder.seed}"
    yield "", f"{seeds}: {max(built):.2f} dB with the integer table, {max(encoded):.2f} dB with encode"
    channel = f"; worst channel {errors.worst_channel_db:.1f} dB" if errors.worst_channel_db != errors.nmse_db else ""
    yield "", f"worst stretch that holds signal {errors.worst_stretch_db:.1f} dB{channel}"
    yield "bandwidth", with_unit(encoder.bandwidth, "Hz") + _mark("bandwidth", kept)
    offset = f", about an offset of {encoder.offset:.10g}{_mark('offset', kept)}" if encoder.offset else ""
    yield "peak", f"{encoder.peak:.10g}{_mark('peak', kept)}{offset}"
    yield "bias", f"{encoder.bias:.10g}{_mark('bias', kept)}"
    kappa = f", with kappa {encoder.kappa:.10g}" if encoder.kappa != 1 else ""
    yield "threshold", f"{encoder.threshold:.10g}{_mark('threshold', kept)}{kappa}"
    parts = [] if encoder.machine == DEFAULT_MACHINE else [encoder.machine]
    parts += [
        f"{name} {with_unit(time, 's')}"
        for name, time in (("leak", encoder.leak), ("reset time", encoder.reset_time))
        if time
    ]
    if parts:
        yield "machine", f"{', '.join(parts)} (given)"
    levels = design.converter.table.levels
    yield (
        "quantizer",
        f"{quantizer.bits} bits{_mark('bits', kept)}, gamma {quantizer.gamma:g}{_mark('gamma', kept)}, "
        f"feedback timing; levels from {levels[0]} to {levels[-1]} ticks",
    )
    together = f", of {design.machines} machines together" if design.machines > 1 else ""
    most = with_unit(design.machines / encoder.shortest_interval, "events/s")
    yield "event rate", f"{with_unit(design.event_rate, 'events/s')}{together}; {most} at the peak"
    yield "bit rate", f"{with_unit(design.bit_rate, 'bit/s')} of codewords"
    if design.power is not None:
        yield "power", with_unit(design.power, "W")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.0995 else f"{100 * share:.0f}%"


def _known(design: ConverterDesign, name: str, error: float) -> str:
    encoder = design.converter.encoder
    if name == "reset_time":
        return f"+-{with_unit(error, 's')}" if encoder.reset_time else f"ignore if under {with_unit(error, 's')}"
    if name != "leak":
        return f"+-{_percent(error / getattr(encoder, name))}"
    if not encoder.leak:
        return f"ignore if over {with_unit(float(f'{1 / error:.2g}'), 's')}"
    return f"+-{_percent(error * encoder.leak / (1 + error * encoder.leak))}"


def _limits(design: ConverterDesign, kept: Collection[str]) -> Lines:
    encoder = design.converter.encoder
    yield "clock", with_unit(design.converter.table.clock, "Hz") + (_mark("clock", kept) or " or faster")
    yield "jitter", f"{with_unit(encoder.jitter, 's')} rms" + (_mark("jitter", kept) or " or less")
    noise = f"{100 * encoder.threshold_noise:.3g}% of the threshold, rms"
    yield "noise", noise + (_mark("threshold_noise", kept) or ", or less")
    yield "known to", f"{f'(each adds {ALLOWANCE:g} dB)':22}{'with the mean':27}without the mean"
    for name, (dc, ac) in design.tolerances.items():
        cells = (_known(design, name, dc), _known(design, name, ac))
        yield "", f"{name.replace('_', ' '):22}{cells[0]:27}{cells[1]}"


def _tones(design: ConverterDesign) -> Lines:
    for frequency, group in groupby(design.tones, lambda row: row.frequency_hz):
        _, *columns = zip(*group, strict=True)
        titles = (f"{with_unit(frequency, 'Hz')}, dBFS", "SINAD, dB", "ENOB", "SFDR, dB")
        for row, (title, column) in enumerate(zip(titles, columns, strict=True)):
            cells = [f"{value:.1f}" if row else f"{value:.0f}" for value in column]
            yield "" if row else "sine", tables.line(title, cells, 17, 7)
