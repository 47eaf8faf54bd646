"""WAV, FLAC and their relatives, through libsndfile."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from temquant.errors import FormatError
from temquant.files.options import ReadOptions
from temquant.files.source import Source

_UNKNOWN_LENGTH = 1 << 62


def open_audio(path: Path, options: ReadOptions) -> Source:
    """Integer samples are scaled to +-1; float samples are kept as they are."""
    import soundfile

    with path.open("rb"), soundfile.SoundFile(bytes(path)) as sound:  # `open` explains a refusal better.
        samples, channels, rate, log = sound.frames, sound.channels, sound.samplerate, sound.extra_info
        dtype = "float64" if sound.subtype in ("PCM_32", "DOUBLE") else "float32"
    if samples >= _UNKNOWN_LENGTH:
        raise FormatError("the header gives no length, as when it is written to a pipe; encode it again")

    def blocks(frames: int) -> Iterator[np.ndarray]:
        with soundfile.SoundFile(bytes(path)) as sound:
            while len(block := sound.read(frames, dtype, always_2d=True)):
                yield block

    source = Source(samples, channels, False, blocks, float(rate))
    # libsndfile mends a wrong length by itself and says so only in its log.
    if cut := re.search(r"^data : (\d+) \(should be (\d+)\)", log, re.MULTILINE):
        source.notes.append(f"the header says {cut[1]} bytes of samples, the file has {cut[2]}")
    elif (data := re.search(r"^data : (\d+)$", log, re.MULTILINE)) and (
        spare := path.stat().st_size - int(data[1])
    ) > max(1 << 16, int(data[1])):
        source.notes.append(
            f"the header says {data[1]} bytes of samples, and {spare} other bytes are left out; "
            "if the recorder was interrupted, repair the header"
        )
    return source
