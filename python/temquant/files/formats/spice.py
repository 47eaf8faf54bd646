"""SPICE raw files, binary or ASCII: ngspice's, LTspice's, Xyce's and QSPICE's.

A file is one plot after another, each a header and its points. spicelib reads these too, but loads them whole.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.signatures import head_of
from temquant.files.formats.traces import choose_names
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Points, Source, check_index, listing, timed_source

_CHUNK = 1 << 20  # bytes
_LONGEST_HEADER = 1 << 26


@dataclass(frozen=True)
class _Plot:
    """One analysis. Its points lie between the bytes `start` and `stop`."""

    path: Path
    encoding: str
    #: The header's lines, by their key in lower case.
    fields: dict[str, str]
    #: The name and the kind of each variable. The first is the axis.
    variables: list[list[str]]
    is_binary: bool
    start: int
    stop: int

    def has_flag(self, flag: str) -> bool:
        return flag in self.fields.get("flags", "").lower().split()

    @property
    def stated(self) -> int:
        """The number of points; 0 if the simulator was stopped before it could say."""
        return int(self.fields.get("no. points") or 0)

    @property
    def is_transient(self) -> bool:
        return "time" in map(str.lower, self.variables[0]) and not self.has_flag("complex")

    @property
    def is_ltspice(self) -> bool:
        command = self.fields.get("command", "").lower()
        return self.encoding != "utf-8" or re.search("ltspice|linear technology", command) is not None

    @property
    def point(self) -> np.dtype:
        """In a binary file. LTspice keeps all but the axis in single precision, unless `numdgt` is over 6."""
        axis = value = "<f8"
        if self.has_flag("complex"):
            axis, value = "<f8" if "qspice" in self.fields.get("command", "").lower() else "<c16", "<c16"
        elif self.is_ltspice and not self.has_flag("double"):
            value = "<f4"
        return np.dtype([("axis", axis), ("values", value, (len(self.variables) - 1,))])

    def points(self, chosen: list[int]) -> Iterator[Points]:
        """The times, and the variables `chosen`, which are counted from 0 after the axis."""
        for times, values in self._binary(chosen) if self.is_binary else self._ascii(chosen):
            yield np.abs(times) if self.is_ltspice else times, values  # Its compression marks points with a sign.

    def _binary(self, chosen: list[int]) -> Iterator[Points]:
        point, most = self.point, max(1, BLOCK_VALUES // len(self.variables))
        count, value = (self.stop - self.start) // point.itemsize, point["values"].base
        if self.has_flag("fastaccess") and count != self.stated:
            raise FormatError("the file is cut short, and holds one variable after another; run the simulation again")

        def read(offset: int, dtype: np.dtype, items: int) -> np.ndarray:
            return np.fromfile(self.path, dtype, items, offset=self.start + offset)

        for done in range(0, count, most):
            size = min(most, count - done)
            if self.has_flag("fastaccess"):
                values = np.empty((size, len(chosen)))
                for column, index in enumerate(chosen):
                    values[:, column] = read(8 * count + (index * count + done) * value.itemsize, value, size)
                yield read(8 * done, point["axis"], size), values
            else:
                points = read(done * point.itemsize, point, size)
                yield points["axis"], points["values"][:, chosen]

    def _ascii(self, chosen: list[int]) -> Iterator[Points]:
        """A point is its number, its time and its values, with any white space between them."""
        width, done = len(self.variables) + 1, 0
        held: list[str] = []
        for words in self._words():
            held += words
            count = min(len(held) // width, self.stated - done) if self.stated else len(held) // width
            rows, held = np.array(held[: count * width], float).reshape(count, width), held[count * width :]
            if (astray := rows[:, 0] % 1 != 0).any():
                raise FormatError(f"a value is missing or doubled before point {done + astray.argmax()}")
            yield rows[:, 1], rows[:, 2:][:, chosen]
            done += count
            if self.stated and done == self.stated:
                return

    def _words(self) -> Iterator[list[str]]:
        decoder, rest = codecs.getincrementaldecoder(self.encoding)("replace"), ""
        with self.path.open("rb") as file:
            file.seek(self.start)
            while data := file.read(min(_CHUNK, self.stop - file.tell())):
                lines, _, rest = (rest + decoder.decode(data)).rpartition("\n")
                yield lines.split()
        if re.search(r"e[-+]\d\d+\s*$", rest, re.IGNORECASE):  # Otherwise the last number has been cut.
            yield rest.split()


def _find(path: Path, start: int, encoding: str, words: tuple[str, ...]) -> tuple[int, str] | None:
    """Where the first of `words` stands, from the byte `start` on, and which it is."""
    with path.open("rb") as file:
        while True:
            file.seek(start)
            data = file.read(_CHUNK + 64)  # A word may lie across two chunks.
            if found := [(start + at, word) for word in words if (at := data.find(word.encode(encoding))) >= 0]:
                return min(found)
            if len(data) <= _CHUNK:
                return None
            start += _CHUNK


def _plots(path: Path) -> Iterator[_Plot]:
    encoding, size = "utf-16-le" if b"\0" in head_of(path)[:4] else "utf-8", path.stat().st_size
    position = 0
    while found := _find(path, position, encoding, ("\nBinary:", "\nValues:")):
        end, word = found
        line_end = _find(path, end + len(word.encode(encoding)), encoding, ("\n",))
        if line_end is None or end - position > _LONGEST_HEADER:
            break
        start, is_binary = line_end[0] + len("\n".encode(encoding)), word == "\nBinary:"
        header = np.fromfile(path, np.uint8, end - position, offset=position).tobytes().decode(encoding, "replace")
        settings, _, listed = header.partition("\nVariables:")
        fields = {key.strip().lower(): value.strip() for key, value in re.findall(r"(?m)^([^:\n]+):(.*)", settings)}
        variables = [line.split()[1:3] for line in listed.splitlines() if re.match(r"\s*\d+\s+\S", line)]
        if not variables or len(variables) != int(fields.get("no. variables", 0)):
            raise FormatError("a plot's header does not list as many variables as it says; the file is damaged")
        plot = _Plot(path, encoding, fields, variables, is_binary, start, size)
        if is_binary and plot.stated > 0:
            position = min(size, start + plot.stated * plot.point.itemsize)
        else:
            following = _find(path, start, encoding, ("Title:", "Plotname:"))
            position = size if following is None else following[0]
        yield _Plot(path, encoding, fields, variables, is_binary, start, position)


def _runs(plot: _Plot) -> list[range]:
    """The points of each run of a stepped simulation: time starts again with each."""
    starts, count, previous = [0], 0, -np.inf
    for times, _ in plot.points([]):
        starts += (count + np.flatnonzero(np.diff(times, prepend=previous) < 0)).tolist()
        count, previous = count + len(times), times[-1] if len(times) else previous
    return [range(start, stop) for start, stop in pairwise([*starts, count]) if stop > start]


def open_spice(path: Path, options: ReadOptions) -> Source:
    """The vectors of a transient analysis. Each such plot, and each run of a stepped one, is a segment."""
    plots, notes = list(_plots(path)), []
    if not plots:
        raise FormatError("no header of a SPICE plot was found; the file is cut short, or needs another --format")
    others = listing([plot.fields.get("plotname", "unnamed") for plot in plots if not plot.is_transient])
    if not any(plot.is_transient for plot in plots):
        raise FormatError(f"the file holds no transient analysis, only: {others}; simulate with .tran")
    if others:
        notes.append(f"plots that are not over time are left out: {others}")
    runs = [(plot, run) for plot in plots if plot.is_transient for run in _runs(plot)]
    if not runs:
        raise FormatError("the file holds no samples")
    if options.segment is None and len(runs) > 1:
        raise FormatError(f"the file holds {len(runs)} transient runs; pick one with --segment (0 to {len(runs) - 1})")
    check_index("--segment", options.segment or 0, len(runs))
    plot, run = runs[options.segment or 0]
    if (count := max(each.stop for owner, each in runs if owner is plot)) != plot.stated:
        notes.append(f"the header says {plot.stated} points, the file has {count}")
    if offset := float(plot.fields.get("offset") or 0):
        notes.append(f"as in LTspice's plots, time 0 is where saving began, {offset:.10g} s into the simulation")
    names = [variable[0] for variable in plot.variables[1:]]
    chosen = choose_names(names, options)

    def points() -> Iterator[Points]:
        done = 0
        for times, values in plot.points(chosen):
            rows = slice(max(0, run.start - done), run.stop - done)
            yield times[rows], values[rows]
            done += len(times)
            if done >= run.stop:
                return

    return timed_source(points, [names[index] for index in chosen], notes)
