"""The job that writes a .tem file for each recording, and checks it by decoding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from temquant._batch.job import Job, Row
from temquant._bitstream import Damage
from temquant._core.batch import Batch
from temquant._core.measures import ErrorMeter, Errors, lost_channel
from temquant._core.settings import EncoderSettings
from temquant._core.validation import whole
from temquant._encode import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH
from temquant._quantize import QUANTIZER_SETTINGS, QuantizerSettings
from temquant._tune import check_target, decoded, finite_columns, reach_target
from temquant.errors import FormatError, SettingsError
from temquant.files import Recording
from temquant.files.tem.encoding import RecordingEncoder, write_tem
from temquant.files.tem.reading import describe_damage, read_batches
from temquant.files.tem.scales import ChannelScales

_COLUMNS = (
    "bias", "threshold", "auto_gain", *(name for name, setting in QUANTIZER_SETTINGS.items() if setting.is_plain),
    "frame_length", "output_bytes", "events", "event_rate", "bits_per_second", "bits_per_event",
    "bits_per_nyquist_sample", "clipped", "out_of_band_db", "nmse_db", "worst_channel_db", "worst_stretch_db",
)  # fmt: skip


@dataclass(frozen=True)
class Encoding(Job):
    """`quantizer` has keywords of `QuantizerSettings`, which override those of a `codebook`."""

    suffix, doing, columns = ".tem", "encoding", _COLUMNS

    quantizer: dict[str, Any] = field(default_factory=dict)
    codebook: QuantizerSettings | None = None
    frame_length: int | None = None
    target_nmse: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("frame_length", self.events_per_frame, 16, MAX_FRAME_LENGTH)
        if self.codebook is not None and "density" in self.quantizer:
            raise SettingsError("--density and --codebook each say where the codebook comes from; give one")
        if self.target_nmse is None:
            self.quantizer_settings()
            return
        if self.codebook is not None:
            raise SettingsError("--target-nmse chooses its own quantizer; leave out --codebook")
        check_target(self.target_nmse)
        implied: dict[str, Any] = {"timing": "predictive", "entropy": True}
        QuantizerSettings(**(implied if "step" in self.quantizer else {}) | self.quantizer)

    @property
    def events_per_frame(self) -> int:
        return FILE_FRAME_LENGTH if self.frame_length is None else self.frame_length

    def quantizer_settings(self) -> QuantizerSettings:
        return replace(self.codebook or QuantizerSettings(), **self.quantizer)

    def run(self, recording: Recording, output: Path, notes: list[str]) -> Row:
        source, row = RecordingEncoder(recording), {}
        if self.target_nmse is None:
            machines, quantizer = source.machines(self.encoder), self.quantizer_settings()
            frame_length = self.events_per_frame
        else:
            seen, given = source.scaled(self.encoder | self.quantizer | {"frame_length": self.frame_length})
            choice = reach_target(
                seen.recording.blocks, recording.sample_rate, recording.samples, self.target_nmse, given=given
            )
            machines = [choice.encoder] if seen is source else source.unscaled(choice.encoder)
            quantizer, frame_length = choice.quantizer, choice.frame_length
            if not choice.reached:
                row = {"status": "missed", "error": f"{self.target_nmse:g} dB is out of reach: {choice.reason}"}
        totals = write_tem(output, source.batches(machines, frame_length), quantizer, [recording.path])
        errors, encoder = _decoded_errors(recording, output, machines), machines[0]
        if machines[1:]:
            notes.append("the channels are unlike, so each has settings of its own; those that differ are left blank")
        if totals.overloads:
            notes.append(f"{totals.overloads} samples were beyond the peak of {encoder.peak:g}, and were clipped")
        if totals.invalid:
            taken = "the offset" if encoder.offset else "zero"
            notes.append(f"{totals.invalid} samples were NaN or infinite, and were taken as {taken}")
        if errors is None:
            notes.append("the recording is silent, so it has no NMSE")
        notes += lost_channel(errors, recording.names) if errors else []
        rates = ("events", "event_rate", "bits_per_event", "bits_per_nyquist_sample")
        return {
            **row,
            **{name: value for name, value in vars(encoder).items() if all(vars(m)[name] == value for m in machines)},
            **vars(quantizer),
            "bits": None if quantizer.step or not quantizer.has_levels else quantizer.bits,
            "density": quantizer.density if isinstance(quantizer.density, str) else "codebook",
            "frame_length": frame_length,
            "output_bytes": totals.bytes,
            **{name: getattr(totals, name) for name in rates},
            "bits_per_second": totals.bit_rate,
            "clipped": totals.overloads,
            "out_of_band_db": source.out_of_band_db(*machines),
            **(vars(errors) if errors else {}),
        }


def _decoded_errors(recording: Recording, path: Path, machines: Sequence[EncoderSettings]) -> Errors | None:
    """Of the file as it lies on the disk; None for silence. Both sides are read a block at a time."""

    def intact() -> Iterator[Batch]:
        for item in read_batches(path):
            if isinstance(item, Damage):
                raise FormatError(f"{path} does not read back: {describe_damage(item)}; check the disk")
            yield item

    meter, scales = (
        ErrorMeter(machines[0].oversampling, recording.is_complex),
        ChannelScales.of(machines, recording.is_complex),
    )
    offsets = scales.offsets if machines[1:] else machines[0].offset
    for original, rebuilt in decoded(intact(), finite_columns(recording.blocks(), offsets)):
        meter.add(scales.scaled(original), scales.scaled(rebuilt))
    if meter.samples != recording.samples:
        raise FormatError(f"{path} decodes to {meter.samples} of {recording.samples} samples; check the disk")
    return meter.result() if meter.power else None
