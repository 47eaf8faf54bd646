"""Which reader a file gets, and which options that reader understands."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath

from temquant.errors import FormatError, SettingsError
from temquant.files.formats.audio import open_audio
from temquant.files.formats.edf import open_edf
from temquant.files.formats.excel import open_excel
from temquant.files.formats.file_meta import header_file, open_gnuradio
from temquant.files.formats.hdf5 import open_hdf5
from temquant.files.formats.isf import open_isf
from temquant.files.formats.matlab import open_matlab
from temquant.files.formats.npy import open_npy, open_npz
from temquant.files.formats.packed import PACKED_SUFFIXES, PACKINGS, Unpacked, zip_format
from temquant.files.formats.physionet import is_signal_file, open_wfdb
from temquant.files.formats.radio_names import is_gqrx
from temquant.files.formats.raw import SAMPLE_TYPES, open_raw
from temquant.files.formats.scope import is_siglent, open_scope
from temquant.files.formats.sigmf import open_sigmf
from temquant.files.formats.signatures import head_of, is_json, is_text, not_exported, not_read, recognise
from temquant.files.formats.spice import open_spice
from temquant.files.formats.tdms import open_tdms
from temquant.files.formats.text.table import open_table
from temquant.files.formats.vallen import open_vallen
from temquant.files.formats.vcd import open_vcd
from temquant.files.options import ReadOptions
from temquant.files.source import Source


@dataclass(frozen=True)
class Format:
    """A reader, and the options it takes besides those that every format takes."""

    open: Callable[[Path, ReadOptions], Source]
    options: tuple[str, ...] = ()


_TIMES = ("time_column", "time_unit")
_CONTAINER = ("variable", "layout", *_TIMES)
_TABLE = ("segment", "skip_rows", "decimal", "layout", *_TIMES)
_TRACES = ("variable", "segment")
FORMATS = {
    **dict.fromkeys(("wav", "flac", "ogg", "aiff"), Format(open_audio)),
    **dict.fromkeys(("text", "uneven"), Format(open_table, ("encoding", *_TABLE))),
    "spice": Format(open_spice, _TRACES),
    "vcd": Format(open_vcd, ("variable", "time_unit")),
    "excel": Format(open_excel, ("variable", *_TABLE)),
    "npy": Format(open_npy, ("layout", *_TIMES)),
    "npz": Format(open_npz, _CONTAINER),
    "mat": Format(open_matlab, _CONTAINER),
    "hdf5": Format(open_hdf5, _CONTAINER),
    "tdms": Format(open_tdms, ("variable", *_TIMES)),
    "sigmf": Format(open_sigmf, _TRACES),
    "gnuradio": Format(open_gnuradio, ("segment",)),
    "scope": Format(open_scope, _TRACES),
    "isf": Format(open_isf, _TRACES),
    "wfdb": Format(open_wfdb, ("variable",)),
    "edf": Format(open_edf, _TRACES),
    "tradb": Format(open_vallen, ("segment",)),
    **dict.fromkeys(SAMPLE_TYPES, Format(open_raw, ("skip_bytes",))),
}
SUFFIXES = {
    **{name: name for name in FORMATS if name not in ("text", "uneven", "spice", "excel", "gnuradio", "scope", "wfdb")},
    **dict.fromkeys(("oga", "opus"), "ogg"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "excel"),
    **dict.fromkeys(("wfm", "trc", "wvf"), "scope"),
    "aif": "aiff",
    "hea": "wfdb",
    "bdf": "edf",
    **dict.fromkeys(("wave", "rf64", "w64"), "wav"),
    **dict.fromkeys(("csv", "tsv", "txt", "lvm", "asc"), "text"),
    **dict.fromkeys(("h5", "hdf"), "hdf5"),
    **dict.fromkeys(("sigmf-meta", "sigmf-data"), "sigmf"),
    # URH's .complexN counts the bits of I and Q together.
    **dict.fromkeys(("cfile", "fc32", "complex"), "cf32"),
    **dict.fromkeys(("sc16", "ci16", "complex32s"), "cs16"),
    **dict.fromkeys(("sc8", "ci8", "complex16s"), "cs8"),
    "complex32u": "cu16",
    "complex16u": "cu8",
    "fc64": "cf64",
    "raw": "f32",
}
#: Logic analysers' own files, by suffix. Some are zip archives, whose members would pass for recordings.
SESSIONS = {
    "sal": "a Saleae Logic 2 capture (.sal)",
    "logicdata": "a Saleae Logic 1 capture (.logicdata)",
    "sr": "a sigrok session (.sr)",
}
_NOT_READ = {"psdata": "a PicoScope .psdata file", "sdriq": "an SDRangel .sdriq file", "mp3": "an MP3 file"}


def suffix_of(path: PurePath) -> str:
    """In lower case, without the dot."""
    return path.suffix[1:].lower()


def has_known_name(path: PurePath) -> bool:
    """Whether the suffix is that of a format, perhaps followed by that of a compression."""
    return suffix_of(path.with_suffix("") if suffix_of(path) in PACKED_SUFFIXES else path) in SUFFIXES


def unpack(path: Path, wanted: str | None) -> Unpacked | None:
    """The contents of a compressed file, or of the member `wanted`; None if the file is not compressed."""
    mark = recognise(head_of(path))
    if mark is None or mark.format not in PACKINGS or (mark.format == "zip" and zip_format(path) != "zip"):
        return None
    return Unpacked(path, mark.format, wanted, has_known_name)


def format_by_content(path: Path) -> str | None:
    """The format that the first bytes show, or a header in a file beside it. Refuses one that is not read."""
    if (mark := recognise(head_of(path))) is None:
        if header_file(path).is_file() and (mark := recognise(head_of(header_file(path)))):
            return "gnuradio" if mark.format == "gnuradio" else None
        return "wfdb" if is_signal_file(path) else "scope" if path.name.lower().endswith(".wfm.bin") else None
    name = zip_format(path) if mark.format == "zip" else mark.format
    if name == "saleae":
        raise not_exported(mark.description)
    if name not in FORMATS:
        raise not_read(f"{mark.description} inside another" if name in PACKINGS else mark.description)
    return name


def format_of(path: Path, given: str | None) -> str:
    """A key of FORMATS: from --format, else from the contents, else from the name."""
    if given is not None:
        name = given.lower().lstrip(".")
        if SUFFIXES.get(name, name) not in FORMATS:
            raise SettingsError(f"--format {given!r} is unknown; use one of {', '.join(FORMATS)}")
        return SUFFIXES.get(name, name)
    suffix, head = suffix_of(path), head_of(path)
    if suffix != "sigmf-meta" and is_json(path, head):
        raise not_read("a JSON file")
    by_suffix = "cf32" if suffix == "raw" and is_gqrx(path) else SUFFIXES.get(suffix)
    if (mark := recognise(head)) and mark.format in ("spice", "vcd"):  # These may be text, under any name.
        return mark.format
    if by_suffix in ("sigmf", "tradb") or (by_suffix == "text" and is_text(head)):
        return by_suffix
    if (by_content := format_by_content(path)) is not None:
        return "mat" if (by_suffix, by_content) == ("mat", "hdf5") else by_content
    if is_text(head) and (by_suffix is None or suffix in ("xls", "raw", "trc")):  # Loggers call their text .xls.
        return "text"
    if by_suffix:
        return by_suffix
    if suffix in _NOT_READ:
        raise not_read(_NOT_READ[suffix])
    if suffix == "bin" and is_siglent(path):
        return "scope"
    raise FormatError(f"the suffix does not tell the format; give --format, one of {', '.join(FORMATS)}")
