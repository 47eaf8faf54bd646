"""`temquant info`"""

import argparse
import json
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from temquant._bitstream import Skimmer, pack_header
from temquant._core.batch import Batch
from temquant._core.buffers import Array
from temquant._core.frame import TICKS, Frame
from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._decode import Reconstructor
from temquant.cli import report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.errors import FormatError, SettingsError
from temquant.files import open_recording
from temquant.files.tem.reading import describe_damage, is_tem, labels_of, read_tem

_HEAD = 3
_LISTED = 20
# Nyquist intervals that may be decoded for the head. An encoder's longest frame spans a quarter of this at most,
# but a few bytes can claim 64 times as much, and the decoder's memory follows the claim.
_HEAD_BUDGET = 1 << 20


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


def _labels(names: list[str], units: list[str]) -> dict[str, Any]:
    return {"names": names if any(names) else None, "units": units if any(units) else None}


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
        **_labels(recording.names, recording.units),
        "iq": recording.is_complex,
        "seconds": recording.samples / recording.sample_rate,
        "head": values[:_HEAD],
        "frequency": recording.frequency,
        "start_time": recording.start_time,
        "origin": recording.origin,
        "notes": recording.notes,
    }


class _Opening:
    """The first samples of the first signal, decoded from as few frames as will do."""

    def __init__(self) -> None:
        self._reconstructor, self._spent = Reconstructor(), 0.0

    def wants_more(self) -> bool:
        return self._reconstructor.available < _HEAD and self._spent <= _HEAD_BUDGET

    def push(self, frame: Frame) -> None:
        width, settings = 1 + frame.stream.iq, frame.settings
        if frame.channel >= width or not self.wants_more():
            return
        self._spent += max(len(frame.values), frame.span / TICKS / settings.oversampling) / width
        if self._spent > _HEAD_BUDGET:
            raise FormatError("it spans too long a time for a glance at its first samples")
        self._reconstructor.push(replace(frame, stream=replace(frame.stream, channels=width)))

    def head(self) -> list[Any]:
        self._reconstructor.flush()
        return _head(self._reconstructor.read(_HEAD))


def _shared(machines: Iterable[EncoderSettings], name: str) -> Any:
    """A setting; or a list, if the channels each have their own."""
    values = [getattr(machine, name) for machine in machines]
    return values[0] if len(set(values)) == 1 else values


def _tem(path: Path) -> dict[str, Any]:
    totals, opening = Totals(bytes=path.stat().st_size if path.is_file() else 0), _Opening()
    notes: list[str] = []
    first = last = None
    machines: dict[int, EncoderSettings] = {}

    def note(text: str) -> None:
        if len(notes) < _LISTED:
            notes.append(text)

    with progress() as advance:
        for item in read_tem(path, advance, Skimmer(opening.wants_more)):
            if not isinstance(item, Frame):
                note(describe_damage(item))
                continue
            if last is not None and not item.number and not item.channel:
                notes.append("more than one stream follows another in this file; only the first is described")
                break
            if first is not None and (item.stream.channels, item.stream.iq) != (first.stream.channels, first.stream.iq):
                note(f"frame {item.number} has other channels than the first frame")
                continue
            first, last = first or item, item
            machines.setdefault(item.channel // (1 + item.stream.iq), item.settings)
            totals.add(Batch.of(item))
            try:
                opening.push(item)
            except FormatError as error:
                note(f"frame {item.number} is not decoded: {error}")
    assert first is not None and last is not None
    stream, settings, coding = first.stream, first.settings, first.coding
    expected = (last.number - first.number + 1) * stream.channels
    if totals.frames < expected or not last.final or first.start is None:
        notes.append("frames are missing; decode names the time spans")
    begin = -(-first.anchor // TICKS) if first.start is None else first.start
    begin = begin if stream.length is None else 0
    end = stream.length or (last.stop if last.stop is not None else -(-(last.anchor + last.span) // TICKS))
    return {
        "format": "tem",
        "version": pack_header(first)[0],
        "sample_rate": settings.samp_rate,
        "samples": end - begin,
        "channels": stream.signals,
        **_labels(*labels_of(first)[:2]),
        "iq": stream.iq,
        "seconds": (end - begin) / settings.samp_rate,
        "head": opening.head(),
        "frequency": stream.frequency,
        "start_time": stream.clock and stream.clock.at(begin, settings.samp_rate)[1:],
        **{name: _shared(machines.values(), name) for name in vars(settings) if name != "samp_rate"},
        "quantizer": coding.quantizer if coding else "none",
        **{name: coding and getattr(coding, name) for name in ("bits", "gamma", "timing", "entropy")},
        **{name: getattr(totals, name) for name in ("frames", "events", "bytes", "overloads", "invalid")},
        **{name: getattr(totals, name) for name in ("event_rate", "bit_rate", "bits_per_event")},
        "notes": notes,
    }
