"""Which reader a file gets, and which options that reader understands."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from temquant.errors import FormatError, SettingsError
from temquant.files.formats.audio import open_audio
from temquant.files.formats.hdf5 import open_hdf5
from temquant.files.formats.matlab import open_matlab
from temquant.files.formats.npy import open_npy, open_npz
from temquant.files.formats.raw import SAMPLE_TYPES, open_raw
from temquant.files.formats.sigmf import open_sigmf
from temquant.files.formats.tdms import open_tdms
from temquant.files.formats.text.table import open_table
from temquant.files.options import ReadOptions
from temquant.files.source import Source


@dataclass(frozen=True)
class Format:
    """A reader, and the options it takes besides --rate, --channel and --iq."""

    open: Callable[[Path, ReadOptions], Source]
    options: tuple[str, ...] = ()


_TIMES = ("time_column", "time_unit")
_CONTAINER = ("variable", "layout", *_TIMES)
FORMATS = {
    "wav": Format(open_audio),
    "flac": Format(open_audio),
    "text": Format(open_table, ("segment", "skip_rows", "decimal", "encoding", "layout", *_TIMES)),
    "npy": Format(open_npy, ("layout", *_TIMES)),
    "npz": Format(open_npz, _CONTAINER),
    "mat": Format(open_matlab, _CONTAINER),
    "hdf5": Format(open_hdf5, _CONTAINER),
    "tdms": Format(open_tdms, ("variable", *_TIMES)),
    "sigmf": Format(open_sigmf, ("segment",)),
    **dict.fromkeys(SAMPLE_TYPES, Format(open_raw)),
}
SUFFIXES = {
    **{name: name for name in FORMATS if name != "text"},
    **dict.fromkeys(("wave", "rf64", "w64"), "wav"),
    **dict.fromkeys(("csv", "tsv", "txt", "lvm", "asc"), "text"),
    **dict.fromkeys(("h5", "hdf"), "hdf5"),
    **dict.fromkeys(("sigmf-meta", "sigmf-data"), "sigmf"),
    **dict.fromkeys(("cfile", "fc32"), "cf32"),
    **dict.fromkeys(("sc16", "ci16"), "cs16"),
    **dict.fromkeys(("sc8", "ci8"), "cs8"),
    "raw": "f32",
}
_SIGNATURES = {
    b"RIFF": "wav", b"RF64": "wav", b"fLaC": "flac", b"\x93NUMPY": "npy", b"MATLAB ": "mat",
    b"\x89HDF": "hdf5", b"TDSm": "tdms",
}  # fmt: skip


def suffix_of(path: Path) -> str:
    """In lower case, without the dot."""
    return path.suffix[1:].lower()


def format_of(path: Path, given: str | None) -> str:
    """A key of FORMATS: from --format, else from the first bytes, else from the suffix."""
    if given is not None:
        name = given.lower().lstrip(".")
        if SUFFIXES.get(name, name) not in FORMATS:
            raise SettingsError(f"--format {given!r} is unknown; use one of {', '.join(FORMATS)}")
        return SUFFIXES.get(name, name)
    by_suffix = SUFFIXES.get(suffix_of(path))
    with path.open("rb") as file:
        head = file.read(512)
    by_content = next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), None)
    if by_content and by_suffix not in ("sigmf", "mat") and (by_suffix != "text" or b"\0" in head):
        return by_content
    if by_suffix:
        return by_suffix
    if len(head) > 16 and all(32 <= byte < 127 or byte in b"\t\r\n" for byte in head) and b"\n" in head:
        return "text"
    raise FormatError(f"the suffix does not tell the format; give --format, one of {', '.join(FORMATS)}")
