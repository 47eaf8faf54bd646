"""National Instruments TDMS files, through npTDMS."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError, SettingsError
from temquant.files import names
from temquant.files.arrays import Array, Container, container_source
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index, listing, regroup


def open_tdms(path: Path, options: ReadOptions) -> Source:
    """The numeric channels of one group, scaled as the file prescribes."""
    from nptdms import TdmsFile

    file = TdmsFile.read_metadata(path)
    numeric = [c for group in file.groups() for c in group.channels() if len(c) and c.dtype.kind in "iufc"]
    channels = _choose([c for c in numeric if not _is_time(c, options)], options.variable)
    picked = options.channel is not None and not options.iq
    if options.channel is not None and picked:
        check_index("--channel", options.channel, len(channels))
        channels = [channels[options.channel]]
    if len({(len(c), c.properties.get("wf_increment")) for c in channels}) > 1:
        found = [f"{c.name} ({len(c)} samples, step {c.properties.get('wf_increment')})" for c in channels]
        raise FormatError(f"the channels differ in length or rate: {listing(found)}; pick one with --channel")

    first = channels[0]
    group = file[first.group_name]
    signal = _array(path, channels, f"{group.name}/signal")
    times = [c for c in numeric if c.group_name == group.name and _is_time(c, options)]
    container = Container([signal, *(_array(path, [c], f"{group.name}/{c.name}") for c in times)])
    for prefix, owner in (("", file), (f"{group.name}/", group), (f"{signal.name}/", first)):
        for key, value in owner.properties.items():
            container.add_number(prefix + key, value)
    source = container_source(container, replace(options, variable=None, layout="columns"))
    source.picked = picked
    source.start_time = _start_time(first.properties)
    if getattr(getattr(file, "file_status", None), "incomplete_final_segment", False):
        source.notes.append("the file is cut short: its last segment is incomplete")
    return source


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
    for name in variable.split(","):
        found = [c for c in channels if name in (c.group_name, c.name, f"{c.group_name}/{c.name}")]
        if len({c.group_name for c in found}) != 1:
            known = listing([f"{c.group_name}/{c.name}" for c in channels])
            raise SettingsError(f"--variable {name!r} does not name one group or channel; the file has {known}")
        chosen += found
    return chosen


def _array(path: Path, channels: list[Any], name: str) -> Array:
    from nptdms import TdmsFile

    samples = len(channels[0])

    def blocks(axis: int, frames: int) -> Iterator[np.ndarray]:
        with TdmsFile.open(path) as file:
            # The library reads whole chunks, so each is asked for only once.
            chunks = [file[c.group_name][c.name].data_chunks() for c in channels]
            streams = [regroup((chunk[:] for chunk in each), frames) for each in chunks]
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
