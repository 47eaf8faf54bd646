"""The chunks of a WAV file: where its samples really are, whatever its size fields say, and what radios add."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import BinaryIO

from temquant.files.formats.radio_names import RadioFacts

# Chunks that tools put after the samples.
_TRAILERS = rb"LIST|id3 |ID3 |cue |smpl|iXML|bext|auxi|guan|wamd|JUNK|PEAK|_PMX"
_TAIL = 1 << 16
_SECTOR = 4096  # Recorders pad a file with zeros up to a multiple of this, at most.
_SUBTYPES = {
    (1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32",
    (3, 4): "FLOAT", (3, 8): "DOUBLE", (6, 1): "ALAW", (7, 1): "ULAW",
}  # fmt: skip


@dataclass
class Riff:
    """What the chunks say. `subtype` is libsndfile's name for the samples; None if they are compressed."""

    channels: int = 0
    rate: int = 0
    frame_bytes: int = 0
    subtype: str | None = None
    #: Of an integer sample of over 16 bits, and of its word beyond those.
    bits: int = 0
    spare_bits: int = 0
    comment: str = ""
    #: The bytes of the samples, as (offset, length).
    spans: list[tuple[int, int]] = field(default_factory=list)
    #: KiwiSDR's GPS time for each span, in seconds of the week; 0 where it has none.
    stamps: list[float] = field(default_factory=list)
    radio: RadioFacts | None = None
    notes: list[str] = field(default_factory=list)


def read_riff(path: Path) -> Riff | None:
    """Walk the chunks of a little-endian WAV or RF64 file; None for anything else."""
    riff, end, long_size = Riff(), path.stat().st_size, None
    with path.open("rb") as file:
        if not re.fullmatch(rb"(?:RIFF|RF64|BW64)....WAVE", file.read(12), re.DOTALL):
            return None
        position = 12
        while chunk := _chunk_at(file, position):
            name, size = chunk
            position += 8
            body = b"" if name == b"data" else file.read(min(size, _TAIL))
            if name == b"data":
                size = long_size if size == 0xFFFFFFFF and long_size is not None else size
                size = _true_size(file, position, size, end, riff)
                riff.spans.append((position, size))
            elif name == b"fmt " and len(body) >= 16:
                code, riff.channels, riff.rate, _, riff.frame_bytes, bits = struct.unpack_from("<HHIIHH", body)
                code = int.from_bytes(body[24:26], "little") if code == 0xFFFE else code  # WAVE_FORMAT_EXTENSIBLE
                if riff.frame_bytes == riff.channels * -(-bits // 8) > 0:
                    riff.subtype = _SUBTYPES.get((code, -(-bits // 8)))
                if code == 1 and bits > 16 and riff.frame_bytes in (3 * riff.channels, 4 * riff.channels):
                    width = riff.frame_bytes // max(riff.channels, 1)
                    riff.subtype, riff.bits, riff.spare_bits = _SUBTYPES.get((1, width)), bits, max(8 * width - bits, 0)
            elif name == b"LIST" and (comment := re.match(rb"INFO.*?ICMT....([^\0]*)", body, re.DOTALL)):
                riff.comment = comment[1].decode(errors="replace")
            elif name == b"ds64" and len(body) >= 16:
                long_size = int.from_bytes(body[8:16], "little")
            elif name == b"auxi":
                riff.radio = _auxi(body)
            elif name == b"kiwi" and len(body) >= 10:
                _, _, seconds, nanoseconds = struct.unpack_from("<BBII", body)
                riff.stamps.append(seconds + 1e-9 * nanoseconds)
            elif name == b"RIFF":
                riff.notes.append(f"another WAV file follows at byte {position - 8} and is left out; split the file")
            position += size + size % 2
    return riff if riff.channels and riff.spans else None


def _chunk_at(file: BinaryIO, position: int) -> tuple[bytes, int] | None:
    file.seek(position)
    header = file.read(8)
    if len(header) < 8 or not re.fullmatch(rb"[ -~]{4}", header[:4]):
        return None
    return header[:4], int.from_bytes(header[4:], "little")


def _ends_in_chunks(file: BinaryIO, position: int, end: int) -> bool:
    """Whether chunks lead from `position` to the end of the file, or to more samples."""
    for _ in range(64):
        if abs(end - position) <= 1:
            return True
        chunk = _chunk_at(file, position)
        if chunk is None:
            return False
        if chunk[0] in (b"data", b"kiwi"):
            return True
        position += 8 + chunk[1] + chunk[1] % 2
    return False


def _samples_end_at(file: BinaryIO, position: int, end: int) -> bool:
    file.seek(position)
    rest = file.read(_SECTOR)
    is_tag = re.match(rb"\0?(?:%s|ID3[\x02-\x04]\0)" % _TRAILERS, rest) or (len(rest) == 128 and rest[:3] == b"TAG")
    return bool(is_tag) or any(_ends_in_chunks(file, position + pad, end) for pad in (0, 1))


def _true_size(file: BinaryIO, start: int, claimed: int, end: int, riff: Riff) -> int:
    """The bytes of samples from `start`. A recorder that was killed, or passed 4 GB, leaves `claimed` too small."""
    room = end - start
    if claimed <= room:
        file.seek(start + claimed)
        if room - claimed < 8 or (claimed and room - claimed < _SECTOR and not any(file.read())):
            return claimed
        if _samples_end_at(file, start + claimed, end):
            return claimed
    first = max(start, end - _TAIL)
    file.seek(first)
    trailers = (first + match.start() for match in re.finditer(_TRAILERS, file.read()))
    size = next((position for position in trailers if _ends_in_chunks(file, position, end)), end) - start
    fate = "; all are read" if size > claimed else ""
    riff.notes.append(f"the header says {claimed} bytes of samples, the file has {size}{fate}")
    return size


def _auxi(body: bytes) -> RadioFacts | None:
    """SpectraVue's chunk, which SDR#, HDSDR and SDRuno write too: two Windows SYSTEMTIMEs, then the frequency.

    SDR Console writes XML in its place.
    """
    text, start = body.replace(b"\0", b""), None
    if b"<?xml" in text[:16]:
        centre, seconds = (re.search(rb'%s="(\d{1,11})' % key, text) for key in (b"RadioCenterFreq", b"UTCSeconds"))
        start = (int(seconds[1]), 0.0) if seconds else None
        return RadioFacts("the auxi chunk", None, float(centre[1]) if centre else None, start)
    if len(body) < 36:
        return None
    year, month, _, day, hour, minute, second, milliseconds, frequency = struct.unpack_from("<8H16xI", body)
    with suppress(ValueError):
        moment = datetime(year, month, day, hour, minute, second, 1000 * milliseconds, timezone.utc)
        start = (int(moment.timestamp()), milliseconds / 1000) if year >= 1970 else None
    return RadioFacts("the auxi chunk", None, float(frequency), start)
