"""The options that say how to read a recording, shared by every command that takes one."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from temquant.cli.options import hertz
from temquant.errors import TemquantError
from temquant.files.formats.table import FORMATS
from temquant.files.options import DECIMALS, LAYOUTS, TIME_UNITS, ReadOptions


def channel(text: str) -> int | str:
    """The type of an option that takes a channel by its number or its name."""
    try:
        return int(text)
    except ValueError:
        return text


@dataclass(frozen=True)
class Flags:
    """The reading options that go by another name, since their own means something else in a command."""

    renamed: dict[str, str]

    def name(self, option: str) -> str:
        return self.renamed.get(option, option)

    def in_text(self, text: str) -> str:
        """`text`, with each option as this command spells it."""

        def flag(match: re.Match[str]) -> str:
            return "--" + self.name(match[1].replace("-", "_")).replace("_", "-")

        return re.sub(r"(?<![^\s(])--([a-z][a-z-]*)", flag, text)

    def in_notes(self, notes: list[str]) -> list[str]:
        return list(map(self.in_text, notes))

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        try:
            yield
        except TemquantError as error:
            raise type(error)(self.in_text(str(error))) from None


_PLAIN = Flags({})


def add_reading_options(
    parser: argparse.ArgumentParser, title: str = "reading a recording", flags: Flags = _PLAIN, *, rate: bool = True
) -> None:
    """Add the group of reading options to `parser`; without `rate`, the command adds that one itself."""
    group = parser.add_argument_group(title, "Needed only where the file does not say.")

    def add(flag: str, **keywords: Any) -> None:
        if rate or flag != "--rate":
            group.add_argument(flags.in_text(flag), **keywords)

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


def reading_options(args: argparse.Namespace, flags: Flags = _PLAIN) -> dict[str, Any]:
    """The reading options that the user gave, as keywords for `open_recording`."""
    given = {option.name: getattr(args, flags.name(option.name)) for option in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value is not None and value is not False}
