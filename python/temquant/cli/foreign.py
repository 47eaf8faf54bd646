"""Opens the events of hardware or another toolbox, for `encode`, `decode` and `calibrate`."""

import argparse
from pathlib import Path
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.settings import EncoderSettings
from temquant._core.sparsity import Sparsity
from temquant.cli import report
from temquant.cli.options import encoder_options
from temquant.cli.reading import Flags, reading_options
from temquant.errors import FormatError, SettingsError
from temquant.files import Recording, open_recording
from temquant.files.event_lists import EventList, open_channels, open_list
from temquant.files.waveforms import looks_like_waveform

EVENT_FLAGS = Flags({"rate": "waveform_rate"})
"""`--rate` is that of the signal, not of the waveform whose edges are its events."""


def event_reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_event_times`, but for the clock."""
    if args.waveform_rate is not None and args.edges is None:
        raise SettingsError("--waveform-rate is a waveform's; give --edges too, or leave it out")
    own = {"events": args.events or "times", "wrap": args.wrap, "edges": args.edges, "level": args.level}
    return reading_options(args, EVENT_FLAGS) | own


def open_signal(args: argparse.Namespace) -> Recording:
    """The input as a recording, in a command that could have taken its edges instead."""
    try:
        return open_recording(args.input, **reading_options(args))
    except FormatError as error:
        if args.rate is None and "--rate" in str(error) and looks_like_waveform(args.input):
            raise FormatError(f"{error}; or, if it is a circuit's output, give --edges to read its events") from None
        raise


def open_events(args: argparse.Namespace) -> tuple[EventList, EncoderSettings]:
    given, reading = encoder_options(args), event_reading_options(args)
    if getattr(args, "joint", False) and args.circuit and not Path(args.circuit).exists():
        given["circuit"] = args.circuit.split(",")
    known = with_circuit({name: value[0] if isinstance(value, list) else value for name, value in given.items()})
    if missing := [f"--{name}" for name in ("bias", "threshold", "bandwidth") if name not in known]:
        if args.edges:
            what = f"the edges of {args.input} need"
        elif waveform := looks_like_waveform(args.input):
            what, missing = f"{args.input} is {waveform}, whose edges need", ["--edges", *missing]
        else:
            why = "given with an option for events" if args.events or args.clock or args.wrap else "not a .tem file"
            what = f"{args.input} is {why}, so it is read as a list of events, which needs"
        raise SettingsError(f"{what} the settings of the machine that fired them; give {', '.join(missing)}")
    if args.auto_gain:
        raise SettingsError("--auto-gain is part of the encoder, and these events have been fired already")
    with EVENT_FLAGS.in_errors():
        if getattr(args, "joint", False):
            lists = open_channels(args.input, given, **reading)
        else:
            lists = {args.channel or 0: open_list(args.input, given, **reading)}
    events = EventList(
        lists, args.rate, given, samples=args.samples, polarities=args.polarity, repair=not args.no_repair
    )
    events.notes = EVENT_FLAGS.in_notes(events.notes)
    return events, events.settings


def show_fit(events: EventList) -> None:
    """How well the events fit their machine."""
    found = events.events.findings
    if events.polarity_from_edges and any(machine.alternating for machine in events.events.ensemble.machines):
        taken = ",".join(map(str, events.events.polarities))
        other = ",".join(str(1 - polarity) for polarity in events.events.polarities)
        report.show("polarity", f"{taken}, from the first edge; if the signal is upside down, give --polarity {other}")
    report.show("residual", found.summary)
    if found.missed or found.spurious:
        report.show("repaired", f"{found.missed} missed and {found.spurious} spurious events")
    if len(events.events.ensemble.machines) == 1:
        show_sparsity(events.events.sparsity)


def show_sparsity(sparsity: Sparsity) -> None:
    if sparsity.long:
        report.show("long", sparsity.summary)
