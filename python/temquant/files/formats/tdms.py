"""National Instruments TDMS files, through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.arrays import Array, Container, container_source
from temquant.files.channel_names import find_channel, split_names
from temquant.files.options import ReadOptions
from temquant.files.source import Source, listing, regroup
from temquant.files.timebase import is_steady

_UNIX_EPOCH = 2_082_844_800  # in seconds after 1904, from which LabVIEW counts


def open_tdms(path: Path, options: ReadOptions) -> Source:
    """The numeric channels of one group, scaled as the file prescribes."""
    from nptdms import TdmsFile

    with _library_warnings() as remarks:
        file = TdmsFile.read_metadata(path)
    is_cut = getattr(getattr(file, "file_status", None), "incomplete_final_segment", False)
    numeric = [c for group in file.groups() for c in group.channels() if len(c) and c.dtype.kind in "iufc"]
    channels = _choose([c for c in numeric if not _is_time(c, options)], options.variable)
    is_even = len({(0 if is_cut else len(c), c.properties.get("wf_increment")) for c in channels}) == 1
    picked = options.channel is not None and not options.iq
    if picked and is_even and len(channels) > 1 and not isinstance(options.channel, str):
        # A first channel that turns out to be time is not counted.
        head = _array(path, channels[:1], "", len(channels[0])).blocks(0, 8)
        picked = (
            not is_cut and options.time_column is None and not is_steady(np.concatenate(list(islice(head, 32)))[:, 0])
        )
    if options.channel is not None and picked:
        channels = [channels[find_channel(options.channel, [c.name for c in channels])]]
    elif not is_even:
        found = [f"{c.name} ({len(c)} samples, step {c.properties.get('wf_increment')})" for c in channels]
        raise FormatError(f"the channels differ in length or rate: {listing(found)}; pick one with --channel")

    first = channels[0]
    group = file[first.group_name]
    times = [c for c in numeric if c.group_name == group.name and _is_time(c, options)]
    stamps = None if times else _stamps(group, first, is_cut, options)
    samples = min(len(c) for c in channels + ([*times, *([] if stamps is None else [stamps])] if is_cut else []))
    signal = replace(_array(path, channels, f"{group.name}/signal", samples), columns=[c.name for c in channels])
    signal = replace(signal, column_units=[str(c.properties.get("unit_string", "")) for c in channels])
    container = Container([signal])
    container.arrays += [_array(path, [c], f"{group.name}/{c.name}", samples if is_cut else len(c)) for c in times]
    start_time = _start_time(first.properties)
    if stamps is not None:
        seconds, start_time = _stamp_array(path, stamps, samples)
        container.arrays.append(seconds)
        options = replace(options, time_column=options.time_column and seconds.name)
    for prefix, owner in (("", file), (f"{group.name}/", group), (f"{signal.name}/", first)):
        for key, value in owner.properties.items():
            container.add_number(prefix + key, value)
    source = container_source(container, replace(options, variable=None, layout="columns"))
    source.picked, source.start_time = picked, start_time
    source.origin = source.origin or float(first.properties.get("wf_start_offset", 0.0))
    cut = f"the file is cut short: the {samples} samples that all its channels share are read"
    source.notes += [cut] if is_cut else remarks[:3]
    return source


@contextmanager
def _library_warnings() -> Iterator[list[str]]:
    """Collect what npTDMS would print."""
    remarks: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        remarks.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith("nptdms")]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield remarks
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def _stamps(group: Any, signal: Any, is_cut: bool, options: ReadOptions) -> Any:
    """The channel with a time stamp for each sample of `signal`, unless that states its own interval."""
    found = [c for c in group.channels() if c.dtype.kind == "M" and len(c) > 1 and (is_cut or len(c) == len(signal))]
    if options.time_column is not None:
        return next((c for c in found if c.name == options.time_column), None)
    return found[0] if found and signal.properties.get("wf_increment", 1) == 1 else None  # 1 s is LabVIEW's default


def _stamp_array(path: Path, channel: Any, samples: int) -> tuple[Array, tuple[int, float] | None]:
    """Time stamps as seconds after the first whole one, and the Unix time of the first."""
    from nptdms import TdmsFile

    def chunks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        with _library_warnings():
            file = TdmsFile.open(path, raw_timestamps=True)
        with file:
            for chunk in file[channel.group_name][channel.name].data_chunks():
                if len(stamps := chunk[:]):
                    yield stamps.seconds, np.round(stamps.second_fractions / 2.0**64, 9)

    origin, fraction = (values[0] for values in next(chunks()))

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        parts = ((seconds - origin + fractions)[:, None] for seconds, fractions in chunks())
        return regroup(_first(parts, samples), frames)

    start = (int(origin) - _UNIX_EPOCH + int(fraction), float(fraction % 1)) if origin > _UNIX_EPOCH else None
    return Array(f"{channel.group_name}/time", (samples,), False, blocks, "s"), start


def _first(parts: Iterator[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """The first `count` values of `parts`."""
    for part in parts:
        if count > 0:
            yield part[:count]
        count -= len(part)


def _is_time(channel: Any, options: ReadOptions) -> bool:
    if options.time_column is not None:
        return bool(channel.name == options.time_column)
    return names.is_time(names.split_unit(channel.name)[0]) and "wf_increment" not in channel.properties


def _choose(channels: list[Any], variable: str | None) -> list[Any]:
    groups = list(dict.fromkeys(c.group_name for c in channels))
    if not groups:
        raise FormatError("the file holds no numeric channel")
    if variable is None:
        if len(groups) > 1:
            raise FormatError(f"the file has several groups: {listing(groups)}; pick one with --variable")
        return channels
    chosen = []
    for name in split_names(
        variable, (n for c in channels for n in (c.group_name, c.name, f"{c.group_name}/{c.name}"))
    ):
        found = [c for c in channels if name in (c.group_name, c.name, f"{c.group_name}/{c.name}")]
        if len({c.group_name for c in found}) != 1:
            known = listing([f"{c.group_name}/{c.name}" for c in channels])
            raise SettingsError(f"--variable {name!r} does not name one group or channel; the file has {known}")
        chosen += found
    return chosen


def _array(path: Path, channels: list[Any], name: str, samples: int) -> Array:
    from nptdms import TdmsFile

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        with _library_warnings():
            file = TdmsFile.open(path)
        with file:
            # The library reads whole chunks, so each is asked for only once.
            chunks = [file[c.group_name][c.name].data_chunks() for c in channels]
            streams = [regroup(_first((chunk[:] for chunk in each), samples), frames) for each in chunks]
            for columns in zip(*streams, strict=True):
                yield np.column_stack(columns)

    is_complex = any(c.dtype.kind == "c" for c in channels)
    return Array(name, (samples, len(channels)), is_complex, blocks, channels[0].properties.get("unit_string"))


def _start_time(properties: dict[str, Any]) -> tuple[int, float] | None:
    start = properties.get("wf_start_time")
    if not isinstance(start, np.datetime64) or start < np.datetime64("1970"):  # 1904 marks relative time
        return None
    seconds, micros = divmod(int(start.astype("datetime64[us]").astype(np.int64)), 10**6)
    carry, fraction = divmod(micros / 1e6 + float(properties.get("wf_start_offset", 0.0)), 1.0)
    return seconds + int(carry), fraction
