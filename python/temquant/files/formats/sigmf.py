"""SigMF metadata, read and written, and the samples that it describes."""

import json
import math
import re
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

from temquant.errors import FormatError
from temquant.files.formats.raw import SampleType, raw_source
from temquant.files.formats.signatures import head_of
from temquant.files.gaps import fill_gaps
from temquant.files.labels import Labels, exact_time, iso_time
from temquant.files.options import ReadOptions
from temquant.files.source import Source, check_index, listing

_CHANNELS = "temquant:channels"


@dataclass(frozen=True)
class _CaptureSegment:
    """A capture's own fields, and where its samples are. Indices count from the first sample of the data."""

    fields: dict[str, Any]
    #: The index of its core:sample_start: negative if it began in an earlier file of a split recording.
    start: int
    #: Its bytes, as (offset, length).
    span: tuple[int, int]


def open_sigmf(path: Path, options: ReadOptions) -> Source:
    """A pair of files, by either name, or an archive. A segment is a capture."""
    from sigmf.sigmffile import dtype_info

    is_archive = path.suffix.lower() == ".sigmf" or head_of(path)[257:262] == b"ustar"
    metadata, data, offset, size = _archive(path, options.variable) if is_archive else _pair(path)
    header = metadata["global"]
    datatype = header.get("core:datatype")
    if not re.fullmatch(r"[rc](?:f32|f64|[iu](?:8|16|32))(?:_[lb]e)?", str(datatype)):
        raise FormatError(f"core:datatype is {datatype!r}; it must be a SigMF type such as cf32_le or ri16_le")
    info = dtype_info(datatype)
    full_scale = 2.0 ** (8 * info["component_size"] - 1) if info["is_fixedpoint"] else 1.0
    kind = SampleType(info["component_dtype"].str, info["is_complex"], full_scale, full_scale * info["is_unsigned"])
    channels = header.get("core:num_channels", 1)
    if not isinstance(channels, int) or channels < 1:
        raise FormatError(f"core:num_channels is {channels!r}; it must be 1 or more")

    frame, notes = kind.size * channels, list[str]()
    captures = _captures(metadata, frame, offset, offset + size - header.get("core:trailing_bytes", 0), notes)
    first, spans = 0, [capture.span for capture in captures]
    if options.segment is not None:
        check_index("--segment", options.segment, len(captures))
        captures = [captures[options.segment]]
        first, (begin, length) = max(0, captures[0].start), captures[0].span
        unclaimed = 0 if options.segment else min(length, first * frame)  # samples before the first capture
        spans = [(begin + unclaimed, length - unclaimed)]
    source = raw_source(data, kind, channels, spans)
    source.notes += notes
    source.names, source.units, _ = Labels.read(header.get(_CHANNELS), channels)
    rate, frequency = header.get("core:sample_rate"), captures[0].fields.get("core:frequency")
    source.rate = None if rate is None else float(rate)
    source.frequency = None if frequency is None else float(frequency)
    lost = _lost(captures, int(header.get("core:offset", 0)))
    _set_start(source, captures, lost, first, options.rate or source.rate)
    if len(captures) > 1:
        source.notes.append(
            f"{len(captures)} captures are joined under the first's frequency and time; --segment picks one"
        )
    return fill_gaps(source, [length // frame for _, length in spans], lost, options)


def _captures(metadata: dict[str, Any], frame: int, offset: int, end: int, notes: list[str]) -> list[_CaptureSegment]:
    """The captures that have samples between the bytes `offset` and `end`. The first takes any before it too."""
    listed, base = metadata.get("captures") or [{}], int(metadata["global"].get("core:offset", 0))
    starts = [int(fields.get("core:sample_start", base)) - base for fields in listed]
    if starts != sorted(starts):
        raise FormatError("the captures are out of order; sort them by core:sample_start")
    if starts[-1] < 0:
        starts = [start + base for start in starts]
        notes.append(
            f"every core:sample_start lies before core:offset {base}, so they are counted from the file's start"
        )
    captures: list[_CaptureSegment] = []
    for index, (start, following) in enumerate(pairwise([*starts, None])):
        assert start is not None
        if following is not None and following <= 0:  # It ended in an earlier file.
            continue
        offset += listed[index].get("core:header_bytes", 0)
        if captures and offset + frame > end:
            notes.append(f"{len(listed) - index} captures start past the end of the data and are ignored")
            break
        length = max(0, end - offset)
        if following is not None:
            length = min(length, (following - (start if captures else 0)) * frame)
        captures.append(_CaptureSegment(listed[index], start, (offset, length)))
        offset += length
    return captures


def _lost(captures: list[_CaptureSegment], base: int) -> list[int]:
    """The samples missing before each later capture: by how much more core:global_index rose than sample_start."""
    leads = [0]
    for capture in captures:
        index = capture.fields.get("core:global_index")
        leads.append(leads[-1] if index is None else int(index) - int(capture.fields.get("core:sample_start", base)))
    return [after - before for before, after in pairwise(leads[1:])]


def _set_start(
    source: Source, captures: list[_CaptureSegment], lost: list[int], first: int, rate: float | None
) -> None:
    """The time of sample `first`. A core:datetime is that of its own capture's first sample."""
    step = 1 / Fraction(rate) if rate and 0 < rate < math.inf else None
    origin, missing = None, 0
    for number, (capture, gap) in enumerate(zip(captures, [0, *lost], strict=True)):
        missing += gap
        if (stamp := capture.fields.get("core:datetime")) is None:
            continue
        if (time := exact_time(str(stamp))) is None:
            source.notes.append(f"core:datetime {stamp!r} is not an ISO 8601 time and is left out")
            return
        later = capture.start + missing - first
        if later and step is None:
            return
        time -= later * (step or 0)
        if origin is None:
            origin = time
            source.start_time = math.floor(time), float(time % 1)
        elif abs(time - origin) > max(step or 0, 0.001):  # A computer's stamps are good to a millisecond at best.
            source.notes.append(
                f"the core:datetime of capture {number} is {float(time - origin):+.6g} s from where its samples "
                "are put; only core:global_index moves samples"
            )
            return


def _pair(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    meta = path if path.suffix.lower() == ".sigmf-meta" else path.with_suffix(".sigmf-meta")
    if not meta.exists():
        raise FormatError(f"{meta.name} is missing; put it beside the data, or give --format and --rate")
    metadata = json.loads(meta.read_bytes())
    data = meta.with_name(metadata["global"].get("core:dataset") or meta.stem + ".sigmf-data")
    if not data.is_file():
        raise FormatError(f"{data.name}, which holds the samples, is missing; put it beside {meta.name}")
    return metadata, data, 0, data.stat().st_size


def _archive(path: Path, wanted: str | None) -> tuple[dict[str, Any], Path, int, int]:
    import tarfile

    with tarfile.open(path, "r:") as archive:
        metas = [m for m in archive if m.isfile() and m.name.endswith(".sigmf-meta")]
        names = [Path(meta.name).stem for meta in metas]
        if not metas:
            raise FormatError("this tar archive holds no SigMF recording; unpack it with tar")
        metas = [meta for meta, name in zip(metas, names, strict=True) if wanted in (None, name)]
        if len(metas) != 1 or (file := archive.extractfile(metas[0])) is None:
            raise FormatError(f"the archive holds the recordings {listing(names)}; pick one with --variable")
        data = archive.getmember(metas[0].name.removesuffix("meta") + "data")
        if data.issparse() or not data.isfile():
            raise FormatError(f"{data.name} is stored as a link or a sparse file; unpack the archive with tar")
        return json.loads(file.read()), path, data.offset_data, data.size


def sigmf_metadata(datatype: str, rate: float, frequency: float | None, labels: Labels) -> bytes:
    """The contents of a .sigmf-meta file with one capture."""
    from sigmf import SigMFFile

    header: dict[str, Any] = {
        "core:datatype": datatype,
        "core:sample_rate": rate,
        "core:num_channels": len(labels.names),
    }
    capture: dict[str, Any] = {}
    if frequency is not None:
        capture["core:frequency"] = float(frequency)
    if labels.start_time is not None:
        capture["core:datetime"] = iso_time(labels.start_time)
    if any(labels.names + labels.units):  # SigMF's core has no field for them
        header["core:extensions"] = [{"name": "temquant", "version": "1.0.0", "optional": True}]
        header[_CHANNELS] = {"names": labels.names, "units": labels.units}
    file = SigMFFile(global_info={**header, "core:recorder": "temquant"})
    file.add_capture(0, capture)
    return f"{file.dumps()}\n".encode()
