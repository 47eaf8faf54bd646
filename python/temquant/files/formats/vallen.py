"""Vallen's .tradb databases of acoustic emission, through vallenae."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from temquant.errors import FormatError
from temquant.files.channel_names import find_channel
from temquant.files.formats.extra import library
from temquant.files.gaps import fill_gaps, join_segments
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index, listing, regroup

_RECORDS = """
    SELECT Chan, TRAI, Time - 1.0 * IFNULL(Pretrigger, 0) / SampleRate, SampleRate, Samples
    FROM view_tr_data WHERE Samples > 0 ORDER BY TRAI
"""


class _Record(NamedTuple):
    channel: int
    trai: int  # Vallen's index of transients
    start: float  # seconds
    rate: float
    samples: int


def _database(path: Path) -> Any:
    # The library makes a URI of the name, in which '%' would start an escape.
    return library("vallenae.io").TraDatabase(str(path.absolute()).replace("%", "%25"), mode="ro")


def open_vallen(path: Path, options: ReadOptions) -> Source:
    """The transients in volts, each at its time, with zeros between them. A segment is one transient."""
    with _database(path) as database:
        records = [_Record(*row) for row in database.connection().execute(_RECORDS)]
        tick = 1 / database.globalinfo()["TimeBase"]
    numbers = sorted({record.channel for record in records})
    if not numbers:
        raise FormatError("the file holds no samples")
    if options.channel is not None and not options.iq:
        numbers = [numbers[find_channel(options.channel, [""] * len(numbers))]]
    channels = [[record for record in records if record.channel == number] for number in numbers]
    if len({tuple(record[2:] for record in channel) for channel in channels}) > 1:
        if options.segment is None:
            raise FormatError(
                f"the sensors {listing([str(number) for number in numbers])} recorded at different times; pick one "
                f"with --channel (0 to {len(numbers) - 1}), or one transient with --segment (0 to {len(records) - 1})"
            )
        channels = [records]
    if options.segment is not None:
        check_index("--segment", options.segment, len(channels[0]))
        channels = [[channel[options.segment]] for channel in channels]

    def transients() -> Iterator[np.ndarray]:
        with _database(path) as database:
            for together in zip(*channels, strict=True):
                yield np.column_stack([database.read_wave(record.trai, time_axis=False)[0] for record in together])

    first = channels[0]
    lengths, rate = [record.samples for record in first], float(first[0].rate)
    source = Source(sum(lengths), len(channels), False, lambda frames: regroup(transients(), frames), rate)
    source.picked = not options.iq
    if any(record.rate != rate for record in first):
        source.notes.append(join_segments(len(first), "the rate changes", options))
        return source
    # A time is stored in whole ticks, which may be longer than a sample.
    jumps = [(after.start - before.start) * rate - before.samples for before, after in pairwise(first)]
    return fill_gaps(source, lengths, [round(jump) if abs(jump) > 1.5 * tick * rate else 0 for jump in jumps], options)
