"""From a recording to frames, and from frames to a `.tem` file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from temquant._bitstream import Framer
from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array, as_encoded
from temquant._core.checks import as_batch
from temquant._core.frame import LABELS_TAG, Frame
from temquant._core.measures import decibels
from temquant._core.progress import Progress, reported, silent
from temquant._core.settings import EncoderSettings
from temquant._core.threads import ahead
from temquant._core.totals import Totals
from temquant._encode import (
    FILE_FRAME_LENGTH,
    Encoder,
    EncoderBank,
    Survey,
    derive_settings,
    describes_machine,
    real_columns,
    survey,
)
from temquant._quantize import Density, Quantizer, QuantizerSettings
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike, whole_file
from temquant.files.recording import Recording, is_recording
from temquant.files.tem.scales import ChannelScales, in_signal_unit
from temquant.files.tem.spot_check import SpotCheck

_LONG = 1 << 24
"""Values. A survey of more takes longer than a command's start."""
_SAMPLED = (8, 8)
"""Of such a recording, each 8th block is surveyed, and of that the first eighth."""
_FINEST = 256
"""Samples per Nyquist interval up to which such short pieces resolve the band."""
SCALE_CHANNELS = "scale_channels"
"""Beside the keywords of `EncoderSettings`: those count in each channel's own peak, about its own offset."""
SCALED_NOTE = "each channel is scaled to its own peak, about its own offset; settings and errors count in those"
_FAINT = 1e-3
"""Of the peak. An input that stays under it most likely has the wrong peak."""


class RecordingEncoder:
    """A recording on its way into an encoder. It is surveyed once, and only if a setting depends on that.

    Otherwise a long one is only sampled while it is encoded, for what the user should be told about it.
    """

    def __init__(self, recording: Recording, progress: Progress = silent) -> None:
        self.recording = recording
        self.sampled = False
        """The figures come from a sample of the recording."""
        self._progress = progress
        self._surveyed: Survey | None = None

    def _blocks(self, what: str) -> Iterator[Array]:
        return reported(self.recording.blocks(), self.recording.samples, what, self._progress)

    def statistics(self) -> Survey:
        self._surveyed = self._surveyed or survey(self._blocks("surveying"), self.recording.samples)
        return self._surveyed

    def _sampling(self, blocks: Iterator[Array], settings: EncoderSettings) -> Iterator[Array]:
        """The blocks, of which every so many is surveyed on the way."""
        parts, reach, size = [], 0.0, 0
        for index, block in enumerate(blocks):
            yield block
            size = size or max(1, len(block) // _SAMPLED[1])
            if not index % _SAMPLED[0] and len(block) >= size:
                parts.append(survey([block[:size]], size))
                parts = [replace(parts[0], spectra=np.sum([part.spectra for part in parts], axis=0))]
            if reach < _FAINT * settings.peak:
                columns = real_columns(as_encoded(block, settings.offset))
                reach = max(reach, float(np.abs(columns - settings.offset).max()))
        bounds: dict[str, Any] = {
            "lows": settings.offset - np.full(1, reach),
            "highs": settings.offset + np.full(1, reach),
        }
        self._surveyed, self.sampled = replace(parts[0], **bounds), True

    def settings(self, given: dict[str, Any]) -> EncoderSettings:
        """`given`, with the rest derived from the recording."""
        return derive_settings(self.statistics, self.recording.sample_rate, **given)

    def _wants_scaling(self, given: Mapping[str, Any]) -> bool:
        recording = self.recording
        if given.get(SCALE_CHANNELS) or recording.channels == 1 or describes_machine(given):
            return bool(given.get(SCALE_CHANNELS))
        return len(set(filter(None, recording.units))) > 1 or self.statistics().is_uneven(recording.is_complex)

    def _each_alone(self, given: Mapping[str, Any]) -> list[EncoderSettings]:
        """What each signal would get by itself. One that is constant is all offset."""

        def alone(own: Survey) -> EncoderSettings:
            constant = {"offset": float(own.means[0])} if own.lows.min() == own.highs.max() else {}
            return derive_settings(lambda: own, self.recording.sample_rate, **given, **constant)

        return [alone(own) for own in self.statistics().each_signal(self.recording.is_complex)]

    @cached_property
    def own_levels(self) -> list[EncoderSettings]:
        """For each signal, settings with its own peak and offset."""
        return self._each_alone({"bandwidth": self.recording.sample_rate / 2})

    def scaled(self, given: Mapping[str, Any]) -> tuple["RecordingEncoder", dict[str, Any]]:
        """What one machine should see: this recording, or its scaled channels; and that machine's keywords."""
        keywords = {name: value for name, value in given.items() if name != SCALE_CHANNELS}
        if not self._wants_scaling(given):
            return self, keywords
        scales = ChannelScales.each(self.own_levels, self.recording.is_complex)
        return RecordingEncoder(scales.recording(self.recording), self._progress), keywords

    def unscaled(self, settings: EncoderSettings) -> list[EncoderSettings]:
        """Settings for the scaled channels, as a machine for each of the recording's."""
        return [in_signal_unit(settings, own) for own in self.own_levels]

    def machines(self, given: Mapping[str, Any]) -> list[EncoderSettings]:
        """One for all signals; or, where they differ in level, offset or unit, one for each."""
        source, keywords = self.scaled(given)
        if source is self:
            return [self.settings(keywords)]
        return self.unscaled(source.settings(keywords)) if describes_machine(keywords) else self._each_alone(keywords)

    def out_of_band_db(self, *machines: EncoderSettings) -> float:
        """The share of the energy that lies above the bandwidth: of the recording, or of the worst machine's signal."""
        surveys = (
            [self.statistics()] if len(machines) == 1 else self.statistics().each_signal(self.recording.is_complex)
        )
        return decibels(max(own.share_above(1 / m.oversampling) for own, m in zip(surveys, machines, strict=True)), 1.0)

    def doubts(self, *machines: EncoderSettings) -> list[str]:
        """Warnings about settings that are legal, and most likely a slip."""
        settings, surveyed, doubts = max(machines, key=lambda machine: machine.bandwidth), self.statistics(), []
        lost = surveyed.share_above(1 / settings.oversampling, worst=True)
        if lost > 0.5:
            whose = "one channel's" if self.recording.channels > 1 else "the"
            doubts.append(f"{lost:.0%} of {whose} energy lies above the bandwidth of {settings.bandwidth:g} Hz")
        reach = surveyed.peak_about(settings.offset)
        if 0 < reach < _FAINT * settings.peak and len(machines) == 1 and not settings.auto_gain:
            doubts.append(f"the input reaches only {reach:g}, far under the peak of {settings.peak:g}")
        return doubts

    def frames(self, *machines: EncoderSettings) -> Iterator[Frame]:
        return chain.from_iterable(self.batches(machines))

    def batches(
        self, machines: Sequence[EncoderSettings], frame_length: int = FILE_FRAME_LENGTH, check: SpotCheck | None = None
    ) -> Iterator[Batch]:
        recording, settings = self.recording, machines[0]
        shape: dict[str, Any] = {"iq": recording.is_complex, "frame_length": frame_length, "length": recording.samples}
        encoder = (
            EncoderBank(machines, **shape) if machines[1:] else Encoder(settings, channels=recording.channels, **shape)
        )
        if any(recording.names + recording.units):
            encoder.add_tag(LABELS_TAG, {"names": recording.names, "units": recording.units})
        if recording.start_time is not None:
            encoder.set_time(*recording.start_time)
        if recording.frequency is not None:
            encoder.set_frequency(recording.frequency)
        blocks = self._blocks("encoding")
        if (
            self._surveyed is None
            and recording.samples * recording.channels > _LONG
            and settings.oversampling < _FINEST
        ):
            blocks = self._sampling(blocks, settings)
        for block in ahead(check.samples(blocks) if check else blocks):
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
    path: PathLike,
    batches: Iterable[Batch],
    settings: QuantizerSettings,
    inputs: Iterable[PathLike] = (),
    check: SpotCheck | None = None,
) -> Totals:
    """Quantize batches of intervals into a file, which appears whole or not at all."""
    quantizer = Quantizer(settings)
    coded = map(quantizer.process_batch, ahead(batches))
    totals = _write(path, check.codewords(coded) if check else coded, inputs)
    totals.beyond_levels = quantizer.overloads
    return totals
