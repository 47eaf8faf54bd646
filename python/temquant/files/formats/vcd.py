"""Value change dumps (IEEE 1364), through pyvcd."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files.channel_names import matching_names
from temquant.files.formats.extra import library
from temquant.files.formats.traces import choose_names
from temquant.files.options import TIME_UNITS, ReadOptions
from temquant.files.source import BLOCK_VALUES, Points, Source, listing, timed_source

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18, "zs": 1e21}
_WEAK = str.maketrans("LHlh", "0101")  # VHDL's pulled levels
_SIGNED = ("integer", "int", "shortint", "longint", "byte")
_EXACT_BITS = 53


@dataclass(frozen=True)
class _Signal:
    """A declared variable, or one bit of it."""

    name: str
    code: str
    kind: str
    #: The numbers of its bits, from the least significant.
    bits: range
    #: The position in `bits` of the only one that is read.
    bit: int | None = None

    def value(self, stored: int | float | str) -> float | None:
        """None for x, z and the like."""
        if isinstance(stored, float):
            return None if np.isnan(stored) else stored  # $dumpoff writes NaN
        if isinstance(stored, str):
            digits = stored.translate(_WEAK)
            if self.bit is not None:  # A short vector goes on to the left with 0, or with its x or z.
                digits = digits.rjust(len(self.bits), digits[0].replace("1", "0"))[-1 - self.bit]
            return None if digits.strip("01") else float(int(digits, 2))
        if self.bit is not None:
            return float(stored >> self.bit & 1)
        if self.kind in _SIGNED and stored >> (len(self.bits) - 1):
            return float(stored - (1 << len(self.bits)))
        return float(stored)


def _tokens(path: Path) -> Iterator[Any]:
    reader = library("vcd.reader")
    with path.open("rb") as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        yield from reader.tokenize(file)


def _declarations(path: Path) -> tuple[list[_Signal], Any]:
    """The variables, named with their scopes, and the time scale if there is one."""
    signals, timescale = [], None
    scopes: list[str] = []
    for token in _tokens(path):
        match token.kind.name:
            case "TIMESCALE":
                timescale = token.data
            case "SCOPE":
                scopes.append(token.data.ident)
            case "UPSCOPE":
                del scopes[-1:]
            case "VAR":
                var = token.data
                name, bits = var.ref_str, range(var.size)
                if isinstance(var.bit_index, tuple):
                    (high, low), name = var.bit_index, var.reference
                    bits = range(low, high + 1) if high >= low else range(low, high - 1, -1)
                signals.append(_Signal(".".join(filter(None, [*scopes, name])), var.id_code, var.type_.value, bits))
            case "ENDDEFINITIONS" | "CHANGE_TIME":
                break
    return signals, timescale


def _choose(declared: list[_Signal], options: ReadOptions) -> list[_Signal]:
    """A net that passes through ports has several names: it is one channel, and answers to all of them."""
    nets: dict[str, _Signal] = {}
    for signal in declared:
        nets.setdefault(signal.code, signal)
    if isinstance(options.channel, str) and options.variable is None:
        names = [signal.name for signal in declared]
        found, bit = matching_names(options.channel, names), None
        if not found and (match := re.fullmatch(r"(.+?)\s*\[(-?\d+)(:-?\d+)?\]", options.channel)):
            found, bit = matching_names(match[1], names), None if match[3] else int(match[2])
        if len({declared[index].code for index in found}) == 1:
            signal = declared[found[0]]
            if bit is None:
                return [signal]
            if bit not in signal.bits:
                raise SettingsError(f"{signal.name} has the bits {signal.bits[0]} to {signal.bits[-1]}, and not {bit}")
            return [replace(signal, name=f"{signal.name}[{bit}]", bit=signal.bits.index(bit))]
    signals = list(nets.values())
    return [signals[index] for index in choose_names([signal.name for signal in signals], options)]


def _changes(path: Path, signals: list[_Signal]) -> Iterator[tuple[int, dict[int, float | None]]]:
    """Each time at which one of `signals` is set, with the values that it settles on by index; and the last time."""
    readers: dict[str, list[int]] = {}
    for index, signal in enumerate(signals):
        readers.setdefault(signal.code, []).append(index)
    now = 0
    changed: dict[int, float | None] = {}
    for token in _tokens(path):
        kind = token.kind.name
        if kind == "CHANGE_TIME" and token.data != now:
            if token.data < now:
                raise FormatError(f"time falls from #{now} to #{token.data} at line {token.span.start.line}")
            if changed:
                yield now, changed
            now, changed = token.data, {}
        elif kind in ("CHANGE_SCALAR", "CHANGE_VECTOR", "CHANGE_REAL"):
            for index in readers.get(token.data.id_code, ()):
                changed[index] = signals[index].value(token.data.value)
    yield now, changed


def _first_values(path: Path, signals: list[_Signal], notes: list[str]) -> list[float]:
    """The first value of each signal that is neither x nor z. Those two are noted."""
    first: dict[int, float] = {}
    lapses: dict[int, int] = {}
    for _, changed in _changes(path, signals):
        for index, value in changed.items():
            if value is not None:
                first.setdefault(index, value)
            elif index in first:
                lapses[index] = lapses.get(index, 0) + 1
    unknown = listing([signal.name for index, signal in enumerate(signals) if index not in first])
    if not first:
        raise FormatError(f"there is no value but x or z in {unknown}")
    if unknown:
        notes.append(f"there is no value but x or z in {unknown}; 0 is read")
    if lapses:
        counts = listing([f"{count} in {signals[index].name}" for index, count in lapses.items()])
        notes.append(f"stretches of x or z ({counts}) are read as the value before them")
    return [first.get(index, 0.0) for index in range(len(signals))]


def open_vcd(path: Path, options: ReadOptions) -> Source:
    """Wires as 0 and 1, buses as integers and reals as they are. Each keeps its last known value through x and z."""
    declared, timescale = _declarations(path)
    if options.time_unit is not None:
        magnitude, per_second = 1, round(1 / TIME_UNITS[options.time_unit], 0)
    elif timescale is not None:
        magnitude, per_second = int(timescale.magnitude), _PER_SECOND[timescale.unit.value]
    else:
        raise FormatError("the file has no $timescale; give --time-unit")
    notes = []
    valueless = ("string", "event")
    if left_out := [signal.name for signal in declared if signal.kind in valueless]:
        notes.append(f"strings and named events are left out: {listing(left_out)}")
    signals = _choose([signal for signal in declared if signal.kind not in valueless], options)
    wide = [s.name for s in signals if s.bit is None and len(s.bits) > _EXACT_BITS and "real" not in s.kind]
    if wide:
        notes.append(f"values of {listing(wide)} are rounded to {_EXACT_BITS} bits; --channel NAME[BIT] reads one bit")
    first = _first_values(path, signals, notes)

    def points() -> Iterator[Points]:
        state, times, rows = list(first), [], []
        for tick, changed in _changes(path, signals):
            for index, value in changed.items():
                if value is not None:
                    state[index] = value
            times.append(tick * magnitude / per_second)
            rows.append(state.copy())
            if len(rows) * (len(state) + 8) >= BLOCK_VALUES:  # A row's list costs as much as 8 values.
                yield np.array(times), np.array(rows)
                times, rows = [], []
        yield np.array(times), np.array(rows)

    return timed_source(points, [signal.name for signal in signals], notes, is_logic=True)
