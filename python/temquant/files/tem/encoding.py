"""From a recording to frames, and from frames to a `.tem` file."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from temquant._bitstream import Framer
from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array
from temquant._core.checks import as_batch
from temquant._core.frame import Frame
from temquant._core.measures import decibels
from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._encode import FILE_FRAME_LENGTH, Encoder, Survey, derive_settings, survey
from temquant._quantize import Density, Quantizer, QuantizerSettings
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike, whole_file
from temquant.files.recording import Recording, is_recording
from temquant.files.tem.reading import Progress, silent


class RecordingEncoder:
    """A recording on its way into an encoder. It is surveyed once, and only if something depends on that."""

    def __init__(self, recording: Recording, progress: Progress = silent) -> None:
        self.recording = recording
        self._progress = progress
        self._survey = cache(self._look)

    def _blocks(self, what: str) -> Iterator[Array]:
        done = 0
        for block in self.recording.blocks():
            yield block
            done += len(block)
            self._progress(what, done / self.recording.samples)

    def _look(self) -> Survey:
        return survey(self._blocks("surveying"), self.recording.samples)

    def settings(self, given: dict[str, Any]) -> EncoderSettings:
        """`given`, with the rest derived from the recording."""
        return derive_settings(self._survey, self.recording.sample_rate, **given)

    def out_of_band_db(self, settings: EncoderSettings) -> float:
        """The share of the recording's energy that lies above the bandwidth."""
        return decibels(self._survey().share_above(1 / settings.oversampling), 1.0)

    def doubts(self, settings: EncoderSettings) -> list[str]:
        """Warnings about settings that are legal, and most likely a slip."""
        look, doubts = self._survey(), []
        lost = look.share_above(1 / settings.oversampling, worst=True)
        if lost > 0.5:
            whose = "one channel's" if self.recording.channels > 1 else "the"
            doubts.append(f"{lost:.0%} of {whose} energy lies above the bandwidth of {settings.bandwidth:g} Hz")
        if 0 < look.peak < 1e-3 * settings.peak and not settings.auto_gain:
            doubts.append(f"the input reaches only {look.peak:g}, far under the peak of {settings.peak:g}")
        return doubts

    def frames(self, settings: EncoderSettings, frame_length: int = FILE_FRAME_LENGTH) -> Iterator[Frame]:
        return chain.from_iterable(self.batches(settings, frame_length))

    def batches(self, settings: EncoderSettings, frame_length: int = FILE_FRAME_LENGTH) -> Iterator[Batch]:
        recording = self.recording
        encoder = Encoder(
            settings,
            channels=recording.channels,
            iq=recording.is_complex,
            frame_length=frame_length,
            length=recording.samples,
        )
        if recording.start_time is not None:
            encoder.set_time(*recording.start_time)
        if recording.frequency is not None:
            encoder.set_frequency(recording.frequency)
        for block in self._blocks("encoding"):
            for start in range(0, len(block), encoder.chunk):
                yield from encoder.process_batches(block[start : start + encoder.chunk])
        yield from gather(encoder.flush())

    def density(self, settings: EncoderSettings) -> Density:
        """Train on this recording, with the machine of `settings`."""
        return Density.from_frames(self.frames(settings.with_samp_rate(self.recording.sample_rate)))


def check_tem_name(path: PathLike) -> None:
    if is_recording(path):
        raise SettingsError(
            f"{path} is named like a recording, and would hold codewords; use {Path(path).with_suffix('.tem')}"
        )


def _write(path: PathLike, batches: Iterable[Batch], inputs: Iterable[PathLike] = ()) -> Totals:
    totals, framer = Totals(), Framer()
    with whole_file(path, inputs) as temporary, temporary.open("wb") as file:
        check_tem_name(path)
        for batch in batches:
            totals.add(batch, file.write(framer.pack(batch)))
    return totals


def save_frames(path: PathLike, frames: Iterable[Frame]) -> None:
    """Write frames as a `.tem` file, which appears whole or not at all.

    Parameters
    ----------
    path : path
        The file.
    frames : iterable of Frame
        Of intervals or codewords, in the order of their stream.

    Raises
    ------
    TemquantError
        If a frame is out of bounds, or the file cannot be written.
    """
    _write(path, map(as_batch, frames))


def write_tem(
    path: PathLike, frames: Iterable[Frame | Batch], settings: QuantizerSettings, inputs: Iterable[PathLike] = ()
) -> Totals:
    """Quantize frames of intervals into a file, which appears whole or not at all."""
    quantizer = Quantizer(settings)
    totals = _write(path, (quantizer.process_batch(as_batch(item)) for item in frames), inputs)
    totals.beyond_levels = quantizer.overloads
    return totals
