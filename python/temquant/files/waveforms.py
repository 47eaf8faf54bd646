"""Any recording as values at times, on the file's own time axis and with its own steps."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from temquant.errors import TemquantError
from temquant.files.atomic import PathLike
from temquant.files.channel_names import find_channel
from temquant.files.formats.signatures import head_of, recognise
from temquant.files.formats.table import SESSIONS, suffix_of, unpack
from temquant.files.formats.text.exports import export_of
from temquant.files.options import ReadOptions
from temquant.files.recording import Recording, open_source
from temquant.files.source import Points, check_file, reading


@dataclass(frozen=True)
class Waveform:
    """Made by `open_waveform`.

    Attributes
    ----------
    names : list of str
        One for each chosen channel; '' where the file gives none.
    is_logic : bool
        Each value holds until the next: these are steps, and not to be interpolated.
    notes : list of str
        What was assumed, inferred or left out, for the user.
    blocks : callable
        Each call reads the file from its start, and yields (times, values): float64 seconds that never fall, and
        an array of (n, channels), which is complex for IQ samples.
    """

    names: list[str]
    is_logic: bool
    notes: list[str]
    blocks: Callable[[], Iterator[Points]]


def open_waveform(path: PathLike, options: ReadOptions) -> Waveform:
    """Open whatever `open_recording` does, without resampling. A file that has times needs no rate."""
    path = Path(path)
    source, options = open_source(path, options)
    timeline = source.timeline
    if timeline is None:
        with reading(path, str(options.format)):
            recording = Recording(path, options, source)
        blocks = partial(_even_points, recording, recording.sample_rate)
        return Waveform(recording.names, source.is_logic, recording.notes, blocks)

    chosen = slice(None)
    if options.channel is not None and not source.picked:
        with reading(path, str(options.format)):
            index = find_channel(options.channel, source.channel_names)
        chosen = slice(index, index + 1)

    def points() -> Iterator[Points]:
        with reading(path, str(options.format)):
            for times, values in source.points():
                yield times, values[:, chosen]

    return Waveform(source.channel_names[chosen], source.is_logic, source.notes, points)


def _even_points(recording: Recording, rate: float) -> Iterator[Points]:
    done = 0
    for block in recording.blocks():
        yield recording.origin + (done + np.arange(len(block))) / rate, block
        done += len(block)


def looks_like_waveform(path: PathLike) -> str | None:
    """What to call a file, such as 'a VCD file', if its format is a simulator's or a logic analyser's."""
    path = Path(path)
    if suffix_of(path) in SESSIONS:
        return SESSIONS[suffix_of(path)]
    with suppress(TemquantError, OSError), reading(path, "a waveform"):  # Whoever reads the file reports its faults.
        check_file(path)
        unpacked = unpack(path, None)
        head = head_of(path if unpacked is None else unpacked.path)
        if mark := recognise(head):
            return mark.description if mark.format in ("spice", "vcd", "saleae") else None
        if export := export_of(head):
            return export.description
    return None
