"""How each output format lays samples down in a file whose length is not known beforehand."""

import csv
import io
import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from temquant._dsp.jit import by_type
from temquant.errors import FormatError
from temquant.files.csv_cells import csv_cell
from temquant.files.flac_frame import verbatim_frame
from temquant.files.formats.raw import SampleType
from temquant.files.labels import Labels, iso_time

_RIFF_LIMIT = 0xFFFFFFFF
_FLAC_PIECE = 1 << 14  # frames in one call of the encoder, and so about the most that its failure costs
_FLAC_LAG = 0.5  # seconds that a live file may lack, to spare fast streams a CRC in Python
_ELSEWHERE = "write .npy, .csv or .sigmf-meta instead"


@dataclass(frozen=True)
class SampleLayout:
    """What is being written."""

    path: Path
    rate: float
    channels: int
    is_complex: bool
    labels: Labels

    @property
    def column_labels(self) -> Labels:
        return self.labels.parts() if self.is_complex else self.labels

    @property
    def columns(self) -> int:
        """Real numbers per frame."""
        return self.channels * (1 + self.is_complex)


def _round_to_int16(values: np.ndarray, full_scale: float, codes: np.ndarray) -> bool:
    """Returns whether all values lay within +-1."""
    inside = 0
    for n in range(len(values)):
        inside += abs(values[n]) <= 1
        codes[n] = np.int32(min(np.rint(values[n] * full_scale), full_scale - 1))
    return inside == len(values)


_to_int16 = by_type("{}[] f8 i2[w]", _round_to_int16)


class Sink:
    """Interleaved numbers of one sample type, after a header of fixed length.

    The header is filled in by `finish`, and for a live signal by `commit` after each write as well.
    """

    _TRAILER = 0  # the most bytes that `_seal` puts after the samples

    def __init__(self, file: BinaryIO, stream: SampleLayout, kind: SampleType) -> None:
        self.file, self.stream, self.kind = file, stream, kind
        self.frames = 0
        self.notes: list[str] = []
        self._clipped = self._invalid = 0
        self._peak = 0.0
        self._range = np.iinfo(kind.dtype) if np.dtype(kind.dtype).kind != "f" else None
        file.write(self.header())
        self._safe_frames, self._safe_bytes = 0, file.tell()  # what is known to be in the file, and whole

    def header(self) -> bytes:
        """The header for the frames written so far."""
        return b""

    def write(self, values: np.ndarray) -> None:
        """Append real numbers of shape (frames, columns)."""
        self.store(values)
        self.frames += len(values)

    def store(self, values: np.ndarray) -> None:
        self.file.write(self.encode(values).data)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Convert to the stored type, and count what does not fit."""
        if self._range is not None:
            return self.quantize(values, self._range.min, self._range.max)
        with np.errstate(over="ignore"):
            stored = values.astype(self.kind.dtype, copy=False)
        if stored.itemsize < values.itemsize and np.isinf(stored).any():
            self._count_clipped(values[np.isinf(stored) & np.isfinite(values)])
        return stored

    def quantize(self, values: np.ndarray, low: int, high: int) -> np.ndarray:
        if self.kind.dtype == "<i2" and values.flags.c_contiguous:  # the commonest case, in one pass
            codes = np.empty(values.shape, np.int16)
            if _to_int16(values.ravel(), self.kind.full_scale, codes.ravel()):
                return codes
        invalid = np.isnan(values)
        self._invalid += int(invalid.sum())
        values = np.where(invalid, 0.0, values).astype(float, copy=False)
        # +1 itself lands one code above the top, which is rounding and not clipping.
        self._count_clipped(values[np.abs(values) > 1 + 0.5 / self.kind.full_scale])
        codes = np.rint(np.clip(values, -2, 2) * self.kind.full_scale + self.kind.zero)
        return np.clip(codes, low, high).astype(self.kind.dtype)

    def _count_clipped(self, values: np.ndarray) -> None:
        self._clipped += values.size
        self._peak = max(self._peak, float(np.abs(values).max(initial=0)))

    def commit(self) -> None:
        """Leave a file that opens with the frames so far, even if the process is killed next."""
        self.file.flush()
        size = self.file.tell()
        self._seal(self.file.fileno(), size)
        self._safe_frames, self._safe_bytes = self.frames, size

    def salvage(self, file: BinaryIO) -> None:
        """After a failure and `release`, cut the reopened file back to its whole `frames`, so that it opens."""
        self.frames, size = self._intact(file)
        file.truncate(size)
        self._seal(file.fileno(), size)

    def _intact(self, file: BinaryIO) -> tuple[int, int]:
        """The whole frames that reached the file, and the byte at which they end."""
        frame_bytes = self.stream.columns * np.dtype(self.kind.dtype).itemsize
        more = max(0, file.seek(0, os.SEEK_END) - self._TRAILER - self._safe_bytes) // frame_bytes
        return self._safe_frames + more, self._safe_bytes + more * frame_bytes

    def _seal(self, descriptor: int, size: int) -> None:
        """Make a valid file of `frames`, which end at byte `size`."""
        if header := self.header():
            os.pwrite(descriptor, header, 0)

    def finish(self) -> None:
        """Complete the file and the notes."""
        self.commit()
        suffix = self.stream.path.suffix
        if self._clipped:
            limit, other = ("+-1", ".wav or .npy") if self._range else ("float32", ".npy")
            self.notes.append(
                f"{self._clipped} values were clipped: {suffix} holds {limit} and the peak is "
                f"{self._peak:.4g}; write {other} to keep them"
            )
        if self._invalid:
            self.notes.append(f"{self._invalid} NaN values were written as 0, because {suffix} has no NaN")

    def release(self) -> None:
        """Let go of anything held besides `file`, finished or not."""


class RawSink(Sink):
    """No header at all."""

    def __init__(self, file: BinaryIO, stream: SampleLayout, kind: SampleType) -> None:
        if stream.is_complex != kind.is_complex:
            have, other = ("complex", ".cf32") if stream.is_complex else ("real", ".f32")
            raise FormatError(f"{stream.path}: this format cannot hold {have} samples; write {other} instead")
        super().__init__(file, stream, kind)
        if stream.channels > 1:
            self.notes.append(f"{stream.channels} channels are interleaved, which a raw file does not record")
        if stream.is_complex and stream.path.suffix.lower() == ".raw":
            self.notes.append("the samples are complex; read them back with --format cf32")


class NpySink(Sink):
    """float64 or complex128, of shape (frames,) or (frames, channels)."""

    def __init__(self, file: BinaryIO, stream: SampleLayout) -> None:
        super().__init__(file, stream, SampleType("<f8"))

    def header(self) -> bytes:
        shape = (self.frames,) if self.stream.channels == 1 else (self.frames, self.stream.channels)
        fields = {
            "descr": "<c16" if self.stream.is_complex else "<f8",
            "fortran_order": False,
            "shape": shape,
        }
        return b"\x93NUMPY\x01\x00" + struct.pack("<H", 118) + f"{fields!r:117}\n".encode()


def _audio_notes(stream: SampleLayout, name: str, most_hertz: int, most_columns: int) -> list[str]:
    """Refuse what an audio file cannot hold, and tell what it holds only roughly."""
    if not 1 <= round(stream.rate) <= most_hertz:
        raise FormatError(f"{stream.path}: {name} holds 1 to {most_hertz} Hz, not {stream.rate:g}; {_ELSEWHERE}")
    if stream.columns > most_columns:
        raise FormatError(
            f"{stream.path}: {name} holds up to {most_columns} channels, not {stream.columns}; {_ELSEWHERE}"
        )
    notes = []
    if abs(round(stream.rate) - stream.rate) > 1e-12 * stream.rate:
        notes.append(
            f"{name} holds whole Hz, so the header says {round(stream.rate)}; "
            f"read it back with --rate {stream.rate:.12g}"
        )
    if stream.is_complex:
        notes.append("I and Q are written as two channels; read them back with --iq")
    return notes


def _info_chunk(labels: Labels) -> bytes:
    """RIFF's list of a comment and a date; nothing if there is neither."""
    texts = {b"ICMT": labels.comment, b"ICRD": iso_time(labels.start_time) if labels.start_time else ""}
    body = b""
    for name, text in texts.items():
        data = text.encode() + bytes(4 - len(text.encode()) % 4)
        body += struct.pack("<4sI", name, len(data)) + data if text else b""
    return struct.pack("<4sI4s", b"LIST", 4 + len(body), b"INFO") + body if body else b""


class WavSink(Sink):
    """float32. libsndfile must choose between WAV and RF64 before the first sample, so the header is ours."""

    def __init__(self, file: BinaryIO, stream: SampleLayout) -> None:
        notes = _audio_notes(stream, "WAV", 2**31 - 1, 1024)  # the limits of libsndfile, and so of most readers
        self._info = _info_chunk(stream.column_labels)
        super().__init__(file, stream, SampleType("<f4"))
        self.notes += notes

    def header(self) -> bytes:
        rate, columns, full = round(self.stream.rate), self.stream.columns, 0xFFFFFFFF
        size = 4 * columns * self.frames
        body = (
            struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, columns, rate, min(4 * columns * rate, full), 4 * columns, 32, 0)
            + struct.pack("<4sII", b"fact", 4, min(self.frames, full))
            + self._info
        )
        total = 4 + 36 + len(body) + 8 + size
        if total <= _RIFF_LIMIT:  # JUNK keeps the place of the ds64 chunk, as EBU Tech 3306 advises.
            start = struct.pack("<4sI4s4sI28x", b"RIFF", total, b"WAVE", b"JUNK", 28)
            return start + body + struct.pack("<4sI", b"data", size)
        start = struct.pack("<4sI4s4sIQQQI", b"RF64", full, b"WAVE", b"ds64", 28, total, size, self.frames, 0)
        return start + body + struct.pack("<4sI", b"data", full)


class FlacSink(Sink):
    """24 bits over +-1. libFLAC writes whole blocks, and holds the last one back until it is closed.

    At a low rate that is a long time, so `commit` writes those samples as a provisional last frame.
    """

    def __init__(self, file: BinaryIO, stream: SampleLayout) -> None:
        import soundfile

        notes = _audio_notes(stream, "FLAC", 655350, 8)
        super().__init__(file, stream, SampleType("i4", full_scale=2.0**23))
        self.notes += notes
        self._stream_info = b""  # the file's first bytes, up to the end of STREAMINFO
        self._held = np.empty((0, stream.columns), np.int32)
        self._provisional = False
        try:
            self._sound = soundfile.SoundFile(
                file.fileno(), "w", round(stream.rate), stream.columns, "PCM_24", format="FLAC", closefd=False
            )
            if comment := stream.column_labels.comment:
                self._sound.comment = comment
            if stream.labels.start_time:
                self._sound.date = iso_time(stream.labels.start_time)
            self._sound.write(np.empty((0, stream.columns), np.int32))
        except soundfile.LibsndfileError as error:
            raise FormatError(f"{stream.path}: FLAC refuses {stream.rate:g} Hz ({error}); {_ELSEWHERE}") from None

    def store(self, values: np.ndarray) -> None:
        self._withdraw()
        codes, descriptor = self.quantize(values, -(2**23), 2**23 - 1), self.file.fileno()
        for start in range(0, len(codes), _FLAC_PIECE):
            piece = codes[start : start + _FLAC_PIECE]
            try:
                self._sound.write(piece << 8)
            except (RuntimeError, AssertionError) as error:  # soundfile asserts that a write is not short
                raise self._failure() from error
            self._stream_info = self._stream_info or os.pread(descriptor, 42, 0)
            if not self._block:
                raise self._failure()
            held = np.concatenate([self._held, piece])
            written = (len(held) - 1) // self._block * self._block
            self._held = held[written:]
            self._safe_frames += written
            self._safe_bytes = os.fstat(descriptor).st_size

    @property
    def _block(self) -> int:
        return int.from_bytes(self._stream_info[10:12], "big")

    def commit(self) -> None:
        length = self._safe_frames
        if len(self._held) and self._block > _FLAC_LAG * self.stream.rate:
            frame, self._provisional = verbatim_frame(length // self._block, self._held), True
            if os.pwrite(self.file.fileno(), frame, self._safe_bytes) == len(frame):
                length += len(self._held)
        self._set_length(self.file.fileno(), length)

    def _withdraw(self) -> None:
        """Take the provisional frame out of libFLAC's way."""
        if self._provisional:
            self._set_length(self.file.fileno(), self._safe_frames)
            os.ftruncate(self.file.fileno(), self._safe_bytes)
            self._provisional = False

    def _intact(self, file: BinaryIO) -> tuple[int, int]:
        return self._safe_frames, self._safe_bytes

    def _seal(self, descriptor: int, size: int) -> None:
        self._set_length(descriptor, self.frames)

    def _set_length(self, descriptor: int, length: int) -> None:
        """Until it is closed, libFLAC leaves the length at 0 for "unknown", and few programs read such a file."""
        if info := self._stream_info:
            fields = int.from_bytes(info[18:26], "big") >> 36 << 36 | (length if length < 1 << 36 else 0)
            os.pwrite(descriptor, info[:18] + fields.to_bytes(8, "big") + info[26:], 0)

    def finish(self) -> None:
        import soundfile

        if not self.frames:
            raise FormatError(f"{self.stream.path}: FLAC cannot hold an empty recording; {_ELSEWHERE}")
        self._withdraw()
        try:  # libsndfile does not report a failure to write the last frames, so look for them.
            self._sound.close()
            with soundfile.SoundFile(self.file.name) as written:
                written.seek(self.frames - 1)
                complete = len(written.read(1)) == 1
        except RuntimeError as error:
            raise self._failure() from error
        if not complete:
            raise self._failure()
        descriptor = self.file.fileno()
        self._stream_info, self._held = os.pread(descriptor, 42, 0), self._held[:0]
        self._safe_frames, self._safe_bytes = self.frames, os.fstat(descriptor).st_size
        super().finish()

    def _failure(self) -> FormatError:
        return FormatError(
            f"cannot write {self.stream.path}: the FLAC encoder failed, as it does when the disk is full; "
            "free some space or write .wav"
        )

    def release(self) -> None:
        self._sound.close()


class TextSink(Sink):
    """A time column in seconds and one column per channel, with every digit."""

    def __init__(self, file: BinaryIO, stream: SampleLayout, separator: str) -> None:
        super().__init__(file, stream, SampleType("<f8"))
        self._separator = separator
        parts = ("I", "Q") if stream.is_complex else ("ch",)
        (names, units, start), line = stream.column_labels, io.StringIO()
        numbered = [f"{part}{channel}" for channel in range(stream.channels) for part in parts]
        titles = [
            " ".join(f"{name or number} ({unit})".split()) if unit else " ".join(name.split()) or number
            for name, unit, number in zip(names, units, numbered, strict=True)
        ]
        time = f"time_s (since {iso_time(start)})" if start and titles != numbered else "time_s"
        csv.writer(line, delimiter=separator, lineterminator="\n").writerow(map(csv_cell, [time, *titles]))
        self._safe_bytes = file.write(line.getvalue().encode(errors="replace"))

    def store(self, values: np.ndarray) -> None:
        times = (self.frames + np.arange(len(values))) / self.stream.rate
        rows = np.column_stack([times, values]).tolist()
        self.file.write("".join([self._separator.join(map(repr, row)) + "\n" for row in rows]).encode())

    def _intact(self, file: BinaryIO) -> tuple[int, int]:
        file.seek(self._safe_bytes)
        rows = file.read()
        return self._safe_frames + rows.count(b"\n"), self._safe_bytes + rows.rfind(b"\n") + 1

    def finish(self) -> None:
        if self.frames < 2:
            self.notes.append("fewer than two rows cannot show the sample rate; read it back with --rate")


class SigmfArchiveSink(Sink):
    """A tar file of the metadata and then float32 samples, which can so grow."""

    _TRAILER = 3 * 512

    def __init__(self, file: BinaryIO, stream: SampleLayout, metadata: bytes) -> None:
        self._metadata = metadata
        super().__init__(file, stream, SampleType("<f4"))

    def _entry(self, suffix: str, size: int) -> bytes:
        import tarfile

        stem = self.stream.path.stem.encode("ascii", "replace").decode()[:40]  # to fit one header block
        entry = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
        entry.size = size
        return entry.tobuf(tarfile.USTAR_FORMAT if size < 8**11 else tarfile.GNU_FORMAT)

    def header(self) -> bytes:
        metadata = self._entry(".sigmf-meta", len(self._metadata)) + self._metadata + bytes(-len(self._metadata) % 512)
        return metadata + self._entry(".sigmf-data", 4 * self.stream.columns * self.frames)

    def _seal(self, descriptor: int, size: int) -> None:
        os.ftruncate(descriptor, size + -size % 512 + 1024)  # A tar file ends in two blocks of zeros.
        super()._seal(descriptor, size)
