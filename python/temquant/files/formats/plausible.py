"""Whether bare bytes can be the sample type that they are taken for. Nothing else would catch the mistake."""

import re
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.signatures import head_of, is_text, recognise

_PROBE = 1 << 15  # bytes, taken at the start, in the middle and at the end
_HEADER = 1024  # values at the start that may be a header
# No measurement in any unit lies beyond these, while a third of all bit patterns do.
_HUGE, _TINY = 1e20, 1e-25
_INSIST = "; --skip-bytes 0 reads it regardless"


def check_plausible(path: Path, name: str, dtype: np.dtype) -> None:
    """Refuse a file that is taken as `name`, with numbers of `dtype`, and looks like something else."""
    head = head_of(path)
    if mark := recognise(head):
        fix = f"leave out --format, or give --format {mark.format}" if mark.format else "export it in another format"
        raise FormatError(f"the bytes look like {mark.description}, not like bare {name} samples; {fix}")
    if is_text(head) and len(re.findall(rb"\d", head)) > len(head) / 8:
        raise FormatError(f"the bytes look like text, not like bare {name} samples; give --format text{_INSIST}")
    data = _probe(path)
    values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
    with np.errstate(invalid="ignore"):  # Stray bit patterns include signalling NaNs.
        are_float32 = dtype != "<f4" and _are_float32(data)
        if not are_float32 and _starts_with_header(head, data, values):
            raise FormatError(
                f"the first bytes look like a header of an unknown format, not like {name} samples; "
                f"give its length with --skip-bytes, or name another --format{_INSIST}"
            )
        if are_float32 or (dtype.kind == "f" and not _are_measurements(values)):
            raise FormatError(f"the values are not plausible as {name}: the bytes look like {_likely(data)}{_INSIST}")


def _probe(path: Path) -> bytes:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= 3 * _PROBE:
            return file.read()
        parts = []
        for offset in (0, size // 2, size - _PROBE):
            file.seek(offset - offset % 16)
            parts.append(file.read(_PROBE))
    return b"".join(parts)


def _sizes(values: np.ndarray) -> np.ndarray:
    """Of the finite values that are not zero."""
    return np.abs(values[np.isfinite(values) & (values != 0)]).astype(float)


def _are_measurements(values: np.ndarray) -> bool:
    sizes = _sizes(values)
    return len(sizes) < 8 or bool(sizes.max() > _TINY and (sizes > _HUGE).mean() < 0.02)


def _starts_with_header(head: bytes, data: bytes, values: np.ndarray) -> bool:
    def is_wordy(part: bytes) -> bool:
        return re.fullmatch(rb"[ -~\t\r\n]{32}", part) is not None and len(set(part)) > 12

    if values.itemsize > 1 and is_wordy(head[:32]) and not is_wordy(data[-32:]):
        return True
    if values.dtype.kind != "f":
        return False

    def strays(part: np.ndarray) -> int:
        """Integers read as floats are huge or tiny. A signal passes through tiny values too, but gradually."""
        sizes = _sizes(part)
        return int((sizes > _HUGE).sum() + ((sizes[:-1] < 1e-37) & (sizes[1:] > 1e-12)).sum())

    split = min(_HEADER, len(values) // 2)
    return strays(values[:split]) > 0 and strays(values[split:]) == 0 and len(_sizes(values[split:])) >= 32


def _are_float32(data: bytes) -> bool:
    """Whether every four bytes have a float's modest exponent above a float's evenly spread fraction."""
    words = np.frombuffer(data, "<f4", len(data) // 4)
    words = words[words != 0]
    if len(words) < 256 or ((np.abs(words) > 1e-10) & (np.abs(words) < 1e6)).mean() < 0.98:
        return False
    fractions = np.bincount((words.view("<u4") >> 12 & 15).astype(int), minlength=16)
    return bool((fractions > len(words) / 64).sum() >= 14)


def _likely(data: bytes) -> str:
    def read(dtype: str) -> np.ndarray:
        return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)

    def fits(dtype: str) -> bool:
        sizes = _sizes(read(dtype))
        return len(sizes) > 0.25 * len(read(dtype)) and ((sizes > 1e-15) & (sizes < 1e10)).mean() > 0.9

    if _are_float32(data) or fits("<f4"):
        return "float32; give --format f32, or cf32 for IQ"
    if fits("<f8"):
        return "float64; give --format f64, or cf64 for IQ"
    if fits(">f4") or fits(">f8"):
        return "big-endian floats, for which there is no --format; swap the bytes, or describe the file in SigMF"
    # A wrong integer type mixes high and low bytes, or wraps at zero, and so spreads the values wider.
    spreads = {
        "16-bit integers; give --format s16, or cs16 for IQ": 1.25 * read("<i2").std() / 256,
        "signed bytes; give --format s8, or cs8 for IQ": read("i1").std(),
        "unsigned bytes; give --format u8, or cu8 for IQ": read("u1").std(),
    }
    return min(spreads, key=spreads.__getitem__)
