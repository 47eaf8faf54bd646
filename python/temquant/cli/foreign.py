"""Opens a list of events from hardware or another toolbox, for `encode` and `decode`."""

import argparse
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._encode import ForeignFrames, foreign_settings
from temquant.cli.options import encoder_options
from temquant.cli.report import warn
from temquant.errors import SettingsError
from temquant.files import read_event_times


def event_reading_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("wrap", "channel", "decimal", "encoding", "skip_rows")}


def open_events(args: argparse.Namespace) -> tuple[ForeignFrames, EncoderSettings]:
    given = encoder_options(args)
    if missing := [f"--{name}" for name in ("bias", "threshold", "bandwidth") if name not in given]:
        why = "given with an option for events" if args.events or args.clock or args.wrap else "not a .tem file"
        raise SettingsError(
            f"{args.input} is {why}, so it is read as a list of events, which needs the settings "
            f"of the machine that fired them; give {', '.join(missing)}"
        )
    if args.auto_gain:
        raise SettingsError("--auto-gain is part of the encoder, and these events have been fired already")
    kind = args.events or "times"
    events = read_event_times(args.input, events=kind, clock=args.clock, **event_reading_options(args))
    settings = foreign_settings(events, args.rate, given)
    warn(events.notes)
    return ForeignFrames(events, events.first_time, settings, args.samples), settings
