"""What the first bytes of a file show it to be."""

import re
from dataclasses import dataclass
from pathlib import Path

from temquant.errors import FormatError

_HEAD = 4096


@dataclass(frozen=True)
class Signature:
    """The start of a file, what to call such a file, and its --format (None if there is no reader)."""

    pattern: bytes
    description: str
    format: str | None = None


# Each is too long or too odd to begin a run of samples. Marks that could, such as Rigol's 01 ff ff ff, are left
# to the suffix.
_SIGNATURES = (
    Signature(rb"(?:RIFF|RIFX|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11", "a WAV file", "wav"),
    Signature(rb"fLaC", "a FLAC file", "flac"),
    Signature(rb"OggS\0", "an Ogg file", "ogg"),
    Signature(rb"FORM....AIF[FC]", "an AIFF file", "aiff"),
    Signature(rb"\x93NUMPY", "a NumPy file", "npy"),
    Signature(rb"MATLAB ", "a MATLAB file", "mat"),
    Signature(rb"\x89HDF", "an HDF5 file", "hdf5"),
    Signature(rb"TDSm", "a TDMS file", "tdms"),
    Signature(rb"[\x07\x09]\x07\x02\0.(?:strt|bytes|version|rx_rate)", "a GNU Radio metadata file", "gnuradio"),
    Signature(rb"AG(?:01|03|10)", "a Keysight oscilloscope's file", "scope"),
    Signature(rb"RG0[13]", "a Rigol oscilloscope's file", "scope"),
    Signature(rb".{0,64}WAVEDESC\0", "a LeCroy oscilloscope's file", "scope"),
    Signature(rb"(?:\x0f\x0f|\xf0\xf0):WFM#|.{0,3}LLWFM", "a Tektronix oscilloscope's file", "scope"),
    Signature(rb"<\?xml.*<Database.*SaveItemType=\"Data\"", "a Rohde & Schwarz oscilloscope's file", "scope"),
    Signature(rb"\s*:WFM(?:P|PRE|O|OUTPRE):", "a Tektronix ISF file", "isf"),
    Signature(rb"(?:0[ \0]{7}|\xffBIOSEMI).{160}[ \d]\d\D[ \d]\d\D", "an EDF or BDF file", "edf"),
    Signature(rb"(?:\xef\xbb\xbf)?Title:.*\nPlotname:.*\nFlags:", "a SPICE raw file", "spice"),
    Signature(rb"(?:\xff\xfe)?T\0i\0t\0l\0e\0:\0.*P\0l\0o\0t\0n\0a\0m\0e\0:", "an LTspice raw file", "spice"),
    Signature(rb"(?:\xef\xbb\xbf)?\s*\$(?:date|version|timescale|comment|scope|var)\s.*\$end", "a VCD file", "vcd"),
    Signature(rb"<SALEAE>", "a Saleae binary export", "saleae"),
    Signature(rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel file", "excel"),
    Signature(rb"PK\x03\x04", "a zip archive", "zip"),
    Signature(rb"\x1f\x8b\x08[\0-\x1f]", "a gzip file", "gzip"),
    Signature(rb"BZh[1-9]1AY&SY", "a bzip2 file", "bz2"),
    Signature(rb"\xfd7zXZ\0", "an xz file", "lzma"),
    Signature(rb".{257}ustar", "a tar archive", "sigmf"),
    Signature(rb"SQLite format 3\0", "an SQLite database"),
    Signature(rb"PAR1", "a Parquet file"),
    Signature(rb"ARROW1|FEA1", "an Arrow or Feather file"),
    Signature(rb"#!AER-DAT", "an AEDAT file of address events"),
    Signature(rb"(?:%[^\n]*\n)*% (?:evt \d|format EVT)", "a Prophesee file of camera events"),
    Signature(rb"\x28\xb5\x2f\xfd", "a Zstandard file"),
    Signature(rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
    Signature(rb"Rar!\x1a\x07", "a RAR archive"),
    Signature(rb"\x80[\x04\x05]\x95...\0{5}", "a Python pickle"),
    Signature(rb"CDF[\x01\x02\x05]\0", "a NetCDF 3 file"),
    Signature(rb"MDF {5}|UnFinMF ", "an ASAM MDF file"),
    Signature(rb"BLUE(?:IEEE|EEEI)", "a MIDAS Blue file"),
    Signature(rb"ABF[ 2]", "an Axon ABF file"),
    Signature(rb"XDF:", "an XDF file"),
    Signature(rb".{128}DICM", "a DICOM file"),
    Signature(rb"ID3[\x02-\x04]\0", "an MP3 file"),
    Signature(rb"\0\0\0.ftyp", "an MP4 file"),
    Signature(rb"%PDF-", "a PDF document"),
    Signature(rb"\x89PNG\r\n|\xff\xd8\xff..{2}(?:JFIF|Exif)", "a picture"),
)


def head_of(path: Path) -> bytes:
    """The first bytes, which are enough to tell a format."""
    with path.open("rb") as file:
        return file.read(_HEAD)


def recognise(head: bytes) -> Signature | None:
    """The signature with which `head` starts."""
    return next((mark for mark in _SIGNATURES if re.match(mark.pattern, head, re.DOTALL)), None)


def not_read(description: str) -> FormatError:
    """The refusal of a format that is known by sight only."""
    return FormatError(f"this is {description}, which is not read; unpack it, or export it as CSV, .npy or WAV")


def not_exported(description: str) -> FormatError:
    """The refusal of a logic analyser's own format."""
    return FormatError(f"this is {description}, which is not read; export it from its program as CSV or VCD")


def is_json(path: Path, head: bytes) -> bool:
    """Whether a file is objects, or is named as JSON. A table under a line of JSON is not, nor a list of numbers."""
    if not re.match(rb"(?:\xef\xbb\xbf)?\s*(?:\[\s*)*\{\s*[\"}]", head):
        return path.suffix.lower() in (".json", ".jsonl")
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 64))
        return file.read().rstrip().endswith((b"}", b"]"))


def is_text(head: bytes) -> bool:
    """Whether `head` is lines of characters, or one long line of numbers, in any encoding."""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or head[1:64:2] == bytes(32):  # UTF-16 or UTF-32
        head = head.replace(b"\0", b"")
    if len(head) <= 16 or re.search(rb"[\0-\x08\x0e-\x19\x1c-\x1f\x7f]", head.rstrip(b"\0")):
        return False
    numeric = len(re.findall(rb"[-+.,;\deE\s]", head))
    has_lines = re.search(rb"[\r\n]", head) is not None
    return (has_lines and (head.isascii() or 4 * numeric > len(head))) or (numeric == len(head) and len(set(head)) > 9)
