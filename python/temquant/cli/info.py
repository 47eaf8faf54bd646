"""`temquant info`"""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from temquant._bitstream import VERSION
from temquant._core.buffers import Array
from temquant._core.frame import TICKS, Frame
from temquant._core.totals import Totals
from temquant._decode import Reconstructor
from temquant.cli import report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import FormatError, SettingsError
from temquant.files import open_recording
from temquant.files.tem.reading import describe_damage, is_tem, read_tem

_HEAD = 3
_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="FILE", type=Path, help="a recording or a .tem file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if is_tem(args.input) and reading_options(args):
        raise SettingsError("a .tem file carries its own settings; leave out the reading options")
    facts = _tem(args.input) if is_tem(args.input) else _recording(args)
    if args.json:
        print(json.dumps(facts, allow_nan=False))
    else:
        for name, value in facts.items():
            if value is not None and name != "notes":
                print(f"{name:16}{value:.10g}" if isinstance(value, float) else f"{name:16}{value}")
    report.warn(facts["notes"])
    return 0


def _head(samples: Array) -> list[Any]:
    """JSON has no NaN and no complex numbers: they become null, and [I, Q]."""

    def plain(value: Any) -> Any:
        if isinstance(value, complex):
            return [plain(value.real), plain(value.imag)]
        return value if math.isfinite(value) else None

    return [plain(value) for value in (samples if samples.ndim == 1 else samples[:, 0])[:_HEAD].tolist()]


def _recording(args: argparse.Namespace) -> dict[str, Any]:
    recording = open_recording(args.input, **reading_options(args))
    values: list[Any] = []
    for block in recording.blocks(_HEAD):
        if len(values := values + _head(block)) >= _HEAD:
            break
    return {
        "format": recording.format,
        "sample_rate": recording.sample_rate,
        "samples": recording.samples,
        "channels": recording.channels,
        "iq": recording.is_complex,
        "seconds": recording.samples / recording.sample_rate,
        "head": values[:_HEAD],
        "frequency": recording.frequency,
        "start_time": recording.start_time,
        "notes": recording.notes,
    }


def _tem(path: Path) -> dict[str, Any]:
    totals, opening = Totals(bytes=path.stat().st_size if path.is_file() else 0), Reconstructor()
    notes: list[str] = []
    first = last = None
    with progress() as advance:
        for item in read_tem(path, advance):
            if not isinstance(item, Frame):
                notes += [describe_damage(item)] * (len(notes) < _LISTED)
                continue
            if last is not None and not item.number and not item.channel:
                notes.append("more than one stream follows another in this file; only the first is described")
                break
            first, last = first or item, item
            totals.add(item)
            try:
                if opening.available < _HEAD:
                    opening.push(item)
            except FormatError as error:
                notes += [f"frame {item.number} cannot be decoded: {error}"] * (len(notes) < _LISTED)
    assert first is not None and last is not None
    opening.flush()
    stream, settings, coding = first.stream, first.settings, first.coding
    expected = (last.number - first.number + 1) * stream.channels
    if totals.frames < expected or not last.final or first.start is None:
        notes.append("frames are missing; decode names the time spans")
    begin = 0 if stream.length is not None else opening.first_sample or 0
    end = stream.length or (last.stop if last.stop is not None else -(-(last.anchor + last.span) // TICKS))
    return {
        "format": "tem",
        "version": VERSION,
        "sample_rate": settings.samp_rate,
        "samples": end - begin,
        "channels": stream.signals,
        "iq": stream.iq,
        "seconds": (end - begin) / settings.samp_rate,
        "head": _head(opening.read(_HEAD)),
        "frequency": stream.frequency,
        "start_time": stream.clock and stream.clock.at(begin, settings.samp_rate)[1:],
        **{name: value for name, value in vars(settings).items() if name != "samp_rate"},
        "quantizer": coding.quantizer if coding else "none",
        **{name: coding and getattr(coding, name) for name in ("bits", "gamma", "timing", "entropy")},
        **{name: getattr(totals, name) for name in ("frames", "events", "bytes", "overloads", "invalid")},
        **{name: getattr(totals, name) for name in ("event_rate", "bit_rate", "bits_per_event")},
        "notes": notes,
    }
