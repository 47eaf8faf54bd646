"""Opens a list of events from hardware or another toolbox, for `encode`, `decode` and `calibrate`."""

import argparse
from pathlib import Path
from typing import Any

from temquant._core.circuit import with_circuit
from temquant._core.settings import EncoderSettings
from temquant._core.sparsity import Sparsity
from temquant.cli import report
from temquant.cli.options import encoder_options
from temquant.errors import SettingsError
from temquant.files.event_lists import EventList, open_channels, open_list


def event_reading_options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("wrap", "channel", "decimal", "encoding", "skip_rows")}
    return given | {"events": args.events or "times"}


def open_events(args: argparse.Namespace) -> tuple[EventList, EncoderSettings]:
    given, reading = encoder_options(args), event_reading_options(args)
    if getattr(args, "joint", False) and args.circuit and not Path(args.circuit).exists():
        given["circuit"] = args.circuit.split(",")
    known = with_circuit({name: value[0] if isinstance(value, list) else value for name, value in given.items()})
    if missing := [f"--{name}" for name in ("bias", "threshold", "bandwidth") if name not in known]:
        why = "given with an option for events" if args.events or args.clock or args.wrap else "not a .tem file"
        raise SettingsError(
            f"{args.input} is {why}, so it is read as a list of events, which needs the settings "
            f"of the machine that fired them; give {', '.join(missing)}"
        )
    if args.auto_gain:
        raise SettingsError("--auto-gain is part of the encoder, and these events have been fired already")
    if getattr(args, "joint", False):
        lists = open_channels(args.input, given, **reading)
    else:
        lists = {args.channel or 0: open_list(args.input, given, **reading)}
    events = EventList(
        lists, args.rate, given, samples=args.samples, polarities=args.polarity, repair=not args.no_repair
    )
    return events, events.settings


def show_fit(events: EventList) -> None:
    """How well the events fit their machine."""
    found = events.events.findings
    report.show("residual", found.summary)
    if found.missed or found.spurious:
        report.show("repaired", f"{found.missed} missed and {found.spurious} spurious events")
    if len(events.events.ensemble.machines) == 1:
        show_sparsity(events.events.sparsity)


def show_sparsity(sparsity: Sparsity) -> None:
    if sparsity.long:
        report.show("long", sparsity.summary)
