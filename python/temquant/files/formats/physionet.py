"""PhysioNet's WFDB records, through wfdb."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.extra import library
from temquant.files.formats.traces import Trace, choose_traces
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Source, regroup


def is_signal_file(path: Path) -> bool:
    """Whether a WFDB header beside `path` names it as a file of samples."""
    header = path.with_suffix(".hea")
    if not header.is_file():
        return False
    with header.open("rb") as file:
        return re.search(rb"^%s\s" % re.escape(bytes(Path(path.name))), file.read(1 << 16), re.MULTILINE) is not None


def open_wfdb(path: Path, options: ReadOptions) -> Source:
    """A record, by its header or its file of samples, in physical units. Invalid samples are NaN."""
    wfdb = library("wfdb")
    # The library downloads what looks like a URL. An absolute path does not, unless '::' chains one to it.
    record = str(path.absolute().with_suffix(""))
    if "::" in record:
        raise FormatError("the WFDB library takes '::' in a path for a network address; rename the file or folder")
    header = wfdb.rdheader(record)
    if not header.n_sig or header.sig_len == 0:
        raise FormatError("the record holds no samples")

    def read(start: int, stop: int | None, channels: list[int] | None) -> Any:
        try:
            return wfdb.rdrecord(record, start, stop, channels, smooth_frames=False)
        except FileNotFoundError as error:
            name = Path(error.filename or str(error)).name
            raise FormatError(f"{name}, which is part of the record, is missing; put it beside the header") from None
        except ValueError as error:
            raise FormatError(
                f"the samples do not match the header, which says {header.sig_len} of them; "
                f"their file may be cut short ({error})"
            ) from None

    # Without a length, or with samples stored as differences (format 8), a record cannot be read in pieces.
    whole = header.sig_len is None or "8" in getattr(header, "fmt", ())
    last = read(0, None, None) if whole else read(header.sig_len - 1, header.sig_len, None)
    length = last.sig_len if whole else header.sig_len
    traces = [
        Trace(name or str(index), length * (count or 1), float(header.fs) * (count or 1))
        for index, (name, count) in enumerate(zip(last.sig_name, last.samps_per_frame, strict=True))
    ]
    chosen, picked = choose_traces(traces, options)
    step = length if whole else max(1, BLOCK_VALUES * length // sum(trace.samples for trace in traces))

    def parts() -> Iterator[np.ndarray]:
        for start in range(0, length, step):
            signals = (last if whole else read(start, min(start + step, length), None)).e_p_signal
            yield np.column_stack([signals[index] for index in chosen])

    first = traces[chosen[0]]
    source = Source(first.samples, len(chosen), False, lambda frames: regroup(parts(), frames), first.rate)
    source.picked, source.names = picked, [traces[index].name for index in chosen]
    return source
