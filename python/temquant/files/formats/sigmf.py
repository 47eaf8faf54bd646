"""SigMF metadata, read and written, and the samples that it describes."""

import json
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from temquant.errors import FormatError
from temquant.files.formats.raw import SampleType, raw_source
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def open_sigmf(path: Path, options: ReadOptions) -> Source:
    """A pair of files, by either name, or an uncompressed archive."""
    from sigmf.sigmffile import dtype_info

    metadata, data, offset, size = _archive(path) if path.suffix.lower() == ".sigmf" else _pair(path)
    header, captures = metadata["global"], metadata.get("captures") or [{}]
    datatype = header.get("core:datatype")
    if not re.fullmatch(r"[rc](?:f32|f64|[iu](?:8|16|32))(?:_[lb]e)?", str(datatype)):
        raise FormatError(f"core:datatype is {datatype!r}; it must be a SigMF type such as cf32_le or ri16_le")
    info = dtype_info(datatype)
    full_scale = 2.0 ** (8 * info["component_size"] - 1) if info["is_fixedpoint"] else 1.0
    kind = SampleType(info["component_dtype"].str, info["is_complex"], full_scale, full_scale * info["is_unsigned"])
    channels = header.get("core:num_channels", 1)
    if not isinstance(channels, int) or channels < 1:
        raise FormatError(f"core:num_channels is {channels!r}; it must be 1 or more")

    spans = _spans(captures, kind.size * channels, offset, offset + size - header.get("core:trailing_bytes", 0))
    if options.segment is not None:
        check_index("--segment", options.segment, len(captures))
        captures, spans = [captures[options.segment]], [spans[options.segment]]
    source = raw_source(data, kind, channels, spans)
    rate, frequency = header.get("core:sample_rate"), captures[0].get("core:frequency")
    source.rate = None if rate is None else float(rate)
    source.frequency = None if frequency is None else float(frequency)
    if (stamp := captures[0].get("core:datetime")) is not None:
        source.start_time = _parse_time(str(stamp))
        if source.start_time is None:
            source.notes.append(f"core:datetime {stamp!r} is not an ISO 8601 time and is left out")
    if len(captures) > 1:
        source.notes.append(
            f"{len(captures)} captures are joined under the first's frequency and time; --segment picks one"
        )
    return source


def _spans(captures: list[dict[str, Any]], frame: int, offset: int, end: int) -> list[tuple[int, int]]:
    """The bytes of each capture's samples, as (offset, length)."""
    starts = [0, *(capture["core:sample_start"] for capture in captures[1:])]
    spans = []
    for index, capture in enumerate(captures):
        offset += capture.get("core:header_bytes", 0)
        length = end - offset if index == len(captures) - 1 else (starts[index + 1] - starts[index]) * frame
        if length < 0:
            raise FormatError("the captures are out of order or reach past the data, which may be cut short")
        spans.append((offset, length))
        offset += length
    return spans


def _pair(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    meta = path if path.suffix.lower() == ".sigmf-meta" else path.with_suffix(".sigmf-meta")
    if not meta.exists():
        raise FormatError(f"{meta.name} is missing; put it beside the data, or give --format and --rate")
    metadata = json.loads(meta.read_bytes())
    data = meta.with_name(metadata["global"].get("core:dataset") or meta.stem + ".sigmf-data")
    if not data.is_file():
        raise FormatError(f"{data.name}, which holds the samples, is missing; put it beside {meta.name}")
    return metadata, data, 0, data.stat().st_size


def _archive(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    import tarfile

    with tarfile.open(path, "r:") as archive:
        metas = [m for m in archive if m.isfile() and m.name.endswith(".sigmf-meta")]
        if len(metas) != 1 or (file := archive.extractfile(metas[0])) is None:
            raise FormatError(f"the archive holds {len(metas)} recordings, not one; unpack it with tar")
        data = archive.getmember(metas[0].name.removesuffix("meta") + "data")
        return json.loads(file.read()), path, data.offset_data, data.size


def _parse_time(stamp: str) -> tuple[int, float] | None:
    # datetime stops at microseconds, so the fraction is kept apart.
    match = re.fullmatch(r"(.{19})(\.\d+)?(?:Z|([+-]\d\d:\d\d))?", stamp)
    if match is None:
        return None
    try:
        moment = datetime.fromisoformat(match[1] + (match[3] or "+00:00"))
    except ValueError:
        return None
    return int(moment.timestamp()), float(match[2] or 0)


def sigmf_metadata(
    datatype: str, rate: float, channels: int, frequency: float | None, start_time: tuple[int, float] | None
) -> bytes:
    """The contents of a .sigmf-meta file with one capture."""
    from sigmf import SigMFFile

    header = {"core:datatype": datatype, "core:sample_rate": rate, "core:num_channels": channels}
    capture: dict[str, Any] = {}
    if frequency is not None:
        capture["core:frequency"] = float(frequency)
    if start_time is not None:
        carry, picoseconds = divmod(round(start_time[1] * 1e12), 10**12)
        moment = _EPOCH + timedelta(seconds=int(start_time[0]) + carry)
        fraction = f"{picoseconds:012d}".rstrip("0").ljust(6, "0")
        capture["core:datetime"] = f"{moment:%Y-%m-%dT%H:%M:%S}.{fraction}Z"
    file = SigMFFile(global_info={**header, "core:recorder": "temquant"})
    file.add_capture(0, capture)
    return f"{file.dumps()}\n".encode()
