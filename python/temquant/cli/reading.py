"""The options that say how to read a recording, shared by every command that takes one."""

import argparse
from dataclasses import fields
from typing import Any

from temquant.cli.options import hertz
from temquant.files.formats.table import FORMATS
from temquant.files.options import DECIMALS, LAYOUTS, TIME_UNITS, ReadOptions


def channel(text: str) -> int | str:
    """The type of an option that takes a channel by its number or its name."""
    try:
        return int(text)
    except ValueError:
        return text


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the group of reading options to `parser`."""
    add = parser.add_argument_group("reading a recording", "Needed only where the file does not say.").add_argument
    add(
        "--rate",
        type=hertz,
        metavar="HZ",
        help="sample rate; overrides the file's own, or resamples a simulator's or logic analyser's file",
    )
    add("--channel", type=channel, metavar="NAME|N", help="read only this channel: its name, or its number from 0")
    add("--format", metavar="NAME", help=f"one of {', '.join(FORMATS)} (default: from the file)")
    add(
        "--variable",
        metavar="NAME",
        help="array, TDMS group, signal, sheet or zip member to read; several, with commas",
    )
    add(
        "--iq",
        action="store_true",
        help="take pairs of real channels, or the alternate rows of a text column, as I and Q",
    )
    add("--real", action="store_true", help="keep I and Q as two real channels, whatever the file or its name says")
    add("--frequency", type=hertz, metavar="HZ", help="centre frequency of IQ samples; overrides the file's own")
    add("--layout", choices=LAYOUTS, help="whether the channels of a matrix are its columns or its rows")
    add(
        "--time-column",
        metavar="COLUMN",
        help="title, number (from 1) or array that holds the times, or 'none'",
    )
    add("--time-unit", choices=tuple(TIME_UNITS), help="unit of those times")
    add("--segment", type=int, metavar="N", help="read only this segment, trigger, SPICE run or SigMF capture, from 0")
    add("--skip-rows", type=int, metavar="N", help="lines of a text file that come before its first sample")
    add("--skip-bytes", type=int, metavar="N", help="bytes of a raw file that come before its first sample")
    add("--decimal", choices=tuple(DECIMALS), help="decimal mark of a text file")
    add("--encoding", metavar="NAME", help="character encoding of a text file, such as cp1252")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The reading options that the user gave, as keywords for `open_recording`."""
    given = {option.name: getattr(args, option.name) for option in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value is not None and value is not False}
