"""The options that settle what a file leaves open."""

import codecs
import math
from dataclasses import dataclass
from numbers import Integral, Real

from temquant.errors import SettingsError

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
DECIMALS = {"point": ".", "comma": ","}
LAYOUTS = ("columns", "rows")


def check_hertz(option: str, value: object) -> None:
    """Refuse anything but a positive, finite number."""
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise SettingsError(f"{option} {value!r} is not a positive, finite number of Hz")


def check_count(option: str, value: object) -> None:
    """Refuse anything but None or a whole number from 0 up."""
    if value is not None and not (isinstance(value, Integral) and int(value) >= 0):
        raise SettingsError(f"{option} {value!r} is not a whole number of 0 or more")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `open_recording`. None leaves the matter to the file."""

    rate: float | None = None
    channel: int | str | None = None
    format: str | None = None
    variable: str | None = None
    iq: bool = False
    layout: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    segment: int | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    real: bool = False
    frequency: float | None = None
    skip_bytes: int | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_hertz("--rate", self.rate)
        if self.frequency is not None and not (isinstance(self.frequency, Real) and math.isfinite(self.frequency)):
            raise SettingsError(f"--frequency {self.frequency!r} is not a finite number of Hz")
        if self.iq and self.real:
            raise SettingsError("--iq and --real contradict each other; give one of them")
        check_count("--skip-bytes", self.skip_bytes)
        if not isinstance(self.channel, str):
            check_count("--channel", self.channel)
        check_count("--segment", self.segment)
        check_count("--skip-rows", self.skip_rows)
        for option, value, choices in (
            ("--layout", self.layout, LAYOUTS),
            ("--time-unit", self.time_unit, tuple(TIME_UNITS)),
            ("--decimal", self.decimal, tuple(DECIMALS)),
        ):
            if value is not None and value not in choices:
                raise SettingsError(f"{option} {value!r} is unknown; use one of {', '.join(choices)}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SettingsError(
                    f"--encoding {self.encoding!r} is unknown; use a name such as utf-8, utf-16 or cp1252"
                ) from None
