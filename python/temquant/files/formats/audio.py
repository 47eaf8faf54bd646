"""WAV, FLAC, Ogg and their relatives, through libsndfile."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.formats.radio_names import RadioFacts, is_demodulated, wav_name
from temquant.files.formats.raw import SAMPLE_TYPES, read_spans
from temquant.files.formats.riff import Riff, read_riff
from temquant.files.gaps import fill_gaps
from temquant.files.labels import Labels
from temquant.files.options import ReadOptions
from temquant.files.source import BLOCK_VALUES, Source

_UNKNOWN_LENGTH = 1 << 62


def open_audio(path: Path, options: ReadOptions) -> Source:
    """Integer samples are scaled to +-1; float samples are kept as they are."""
    riff = read_riff(path)
    source = _from_spans(path, riff) if riff and riff.subtype else _from_library(path)
    if riff and riff.comment:
        source.names, source.units, source.start_time = Labels.from_comment(riff.comment, source.channels)
    if source.channels == 2 and not is_demodulated(path):
        header, name = riff.radio if riff else None, wav_name(path)
        if header and name and (name.frequency or 0) >= 2**31:  # too high for the chunk's 32 bits
            header = replace(header, frequency=None)
        kiwi = RadioFacts("the KiwiSDR chunks") if riff and riff.stamps else None
        for facts in filter(None, (header, name, kiwi)):
            facts.apply(source, options)
    if riff and len(riff.stamps) == len(riff.spans) > 1 and riff.rate:
        lengths = [length // riff.frame_bytes for _, length in riff.spans]
        source = fill_gaps(source, lengths, _lost_blocks(riff, lengths), replace(options, rate=riff.rate))
    return source


def _float_type(subtype: str | None) -> str:
    return "float64" if subtype in ("PCM_32", "DOUBLE") else "float32"


def _from_spans(path: Path, riff: Riff) -> Source:
    """libsndfile would believe the size field and stop at the first data chunk, so it only converts the bytes."""
    layout = {"samplerate": 1, "channels": riff.channels, "format": "RAW", "subtype": riff.subtype, "endian": "LITTLE"}

    def blocks(frames: int) -> Iterator[np.ndarray]:
        for stored in read_spans(path, riff.spans, riff.frame_bytes, frames):
            if riff.subtype == "PCM_16":  # the commonest, which numpy converts several times faster
                yield SAMPLE_TYPES["s16"].decode(stored.view("<i2")).reshape(-1, riff.channels)
                continue
            import soundfile

            yield soundfile.read(io.BytesIO(stored.data), dtype=_float_type(riff.subtype), always_2d=True, **layout)[0]

    def shifted(frames: int) -> Iterator[np.ndarray]:
        return ((block.astype(float) * 2.0**riff.spare_bits + 1) % 2 - 1 for block in blocks(frames))

    samples = sum(length // riff.frame_bytes for _, length in riff.spans)
    source = Source(samples, riff.channels, False, blocks, float(riff.rate), notes=riff.notes)
    if riff.spare_bits and _lie_in_the_low_bits(blocks(BLOCK_VALUES // riff.channels), riff):
        source.blocks = shifted
        source.notes.append(f"the samples lie in the low {riff.bits} bits of each word, as ALSA writes them")
    return source


def _lie_in_the_low_bits(blocks: Iterator[np.ndarray], riff: Riff) -> bool:
    """By the standard, samples fill a word from the top, and its spare bits are zero. `arecord -f S24_LE` differs."""
    first = next((block for block in blocks if block.any()), np.zeros(1))
    fits_low = -(2.0**-riff.spare_bits) <= first.min() and first.max() < 2.0 ** (1 - riff.spare_bits)
    return bool(fits_low and (first * 2.0 ** (riff.bits - 1) % 1).any())


def _lost_blocks(riff: Riff, lengths: list[int]) -> list[int]:
    """The samples that a KiwiSDR's stream dropped after each block, by its GPS stamps.

    It drops whole blocks. Any other jump is the clock finding its fix, and so is one of more than a minute.
    """
    stamps = np.array(riff.stamps)
    steps = np.diff(stamps) * riff.rate / max(1, lengths[0])
    whole = (np.abs(steps - np.rint(steps)) < 0.05) & (steps > 1.5) & (np.diff(stamps) < 60) & (stamps[:-1] > 0)
    return [int(count) for count in np.where(whole, np.rint(steps) - 1, 0) * lengths[0]]


def _from_library(path: Path) -> Source:
    import soundfile

    with path.open("rb"), soundfile.SoundFile(bytes(path)) as sound:  # `open` explains a refusal better.
        samples, channels, rate, log = sound.frames, sound.channels, sound.samplerate, sound.extra_info
        dtype, is_ogg = _float_type(sound.subtype), sound.format == "OGG"
        labels = Labels.from_comment(sound.comment, channels)

    def blocks(frames: int) -> Iterator[np.ndarray]:
        with soundfile.SoundFile(bytes(path)) as sound:
            while len(block := sound.read(frames, dtype, always_2d=True)):
                yield block

    source = Source(samples, channels, False, blocks, float(rate))
    source.names, source.units, source.start_time = labels
    if samples >= _UNKNOWN_LENGTH:
        if not is_ogg:
            raise FormatError("the header gives no length, as when it is written to a pipe; encode it again")
        source.samples = sum(map(len, blocks(BLOCK_VALUES // channels)))
        source.notes.append(f"the stream has no last page, so it may be cut short; {source.samples} samples are there")
    # libsndfile corrects a wrong length by itself and says so only in its log.
    if cut := re.search(r"^data : (\d+) \(should be (\d+)\)", log, re.MULTILINE):
        source.notes.append(f"the header says {cut[1]} bytes of samples, the file has {cut[2]}")
    elif (data := re.search(r"^data : (\d+)$", log, re.MULTILINE)) and (
        spare := path.stat().st_size - int(data[1])
    ) > min(1 << 16, max(1024, int(data[1]) // 8)):
        source.notes.append(
            f"the header says {data[1]} bytes of samples, and {spare} other bytes are left out; "
            "if the recorder was interrupted, repair the header"
        )
    return source
