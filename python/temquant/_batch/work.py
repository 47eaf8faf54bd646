"""The work on one recording of a batch, as a worker process does it."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from temquant._batch.folders import Task, stamp
from temquant._batch.job import Comparing, Encoding
from temquant._bitstream import Damage
from temquant._core.buffers import as_encoded
from temquant._core.measures import decibels
from temquant._decode import Reconstructor
from temquant._encode import real_columns
from temquant._tune import reach_target
from temquant.errors import FormatError, TemquantError
from temquant.files import Recording, open_recording
from temquant.files.atomic import check_writable, write_error
from temquant.files.tem.encoding import RecordingEncoder, write_tem
from temquant.files.tem.reading import describe_damage, read_tem
from temquant.studies.compare import compare
from temquant.studies.plots import save_csv

Row = dict[str, Any]
"""Cells of the summary, by column; and `written`, the stamp of the output."""


def process(task: Task, job: Encoding | Comparing) -> Row:
    """Write the task's output. Whatever goes wrong is told in the row."""
    row: Row = {"status": "ok"}
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        try:
            recording = open_recording(task.source, **job.reading)
            notes += recording.notes
            row |= {name: getattr(recording, name) for name in ("sample_rate", "samples", "channels")}
            row["iq"] = recording.is_complex
            _make_room(task)
            if isinstance(job, Encoding):
                row |= _encode(recording, task.output, job, notes)
            else:
                row |= _compare(recording, task.output, job, notes)
            row["written"] = stamp([task.output])
        except (TemquantError, OSError) as error:
            row |= {"status": "failed", "error": str(error).replace(str(task.source), task.name)}
        except MemoryError:
            row |= {"status": "failed", "error": "out of memory; try fewer --jobs, or one --channel"}
    notes += [str(warning.message) for warning in caught]
    row["notes"] = "; ".join(dict.fromkeys(notes))
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in row.items()}


def _make_room(task: Task) -> None:
    try:
        task.output.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(task.output, error) from error
    check_writable(task.output, [task.source])


def _encode(recording: Recording, output: Path, job: Encoding, notes: list[str]) -> Row:
    source, row = RecordingEncoder(recording), {}
    if job.target_nmse is None:
        encoder, quantizer = source.settings(job.encoder), job.quantizer_settings()
        frame_length = job.events_per_frame
    else:
        given = job.encoder | job.quantizer | {"frame_length": job.frame_length}
        choice = reach_target(recording.blocks, recording.sample_rate, recording.samples, job.target_nmse, given=given)
        encoder, quantizer, frame_length = choice.encoder, choice.quantizer, choice.frame_length
        if not choice.reached:
            row = {"status": "missed", "error": f"{job.target_nmse:g} dB is out of reach: {choice.reason}"}
    totals = write_tem(output, source.frames(encoder, frame_length), quantizer, [recording.path])
    nmse = _decoded_nmse(recording, output)
    if totals.overloads:
        notes.append(f"{totals.overloads} samples were beyond the peak of {encoder.peak:g}, and were clipped")
    if totals.invalid:
        notes.append(f"{totals.invalid} samples were NaN or infinite, and were taken as zero")
    if math.isnan(nmse):
        notes.append("the recording is silent, so it has no NMSE")
    rates = ("events", "event_rate", "bits_per_event", "bits_per_nyquist_sample")
    return {
        **row,
        **vars(encoder),
        **vars(quantizer),
        "bits": None if quantizer.step or quantizer.quantizer == "none" else quantizer.bits,
        "density": quantizer.density if isinstance(quantizer.density, str) else "codebook",
        "frame_length": frame_length,
        "output_bytes": totals.bytes,
        **{name: getattr(totals, name) for name in rates},
        "bits_per_second": totals.bit_rate,
        "clipped": totals.overloads,
        "out_of_band_db": source.out_of_band_db(encoder),
        "nmse_db": nmse,
    }


def _decoded_nmse(recording: Recording, path: Path) -> float:
    """In dB, of the file as it lies on the disk; NaN for silence. Both sides are read a block at a time."""
    reconstructor, originals = Reconstructor(first_sample=0), recording.blocks()
    held, error, energy, samples = np.zeros(0), 0.0, 0.0, 0

    def drain() -> None:
        nonlocal held, error, energy, samples
        while reconstructor.available:
            if not len(held):
                held = as_encoded(real_columns(next(originals)).astype(float))
            rebuilt = real_columns(reconstructor.read(len(held)))
            original, held = held[: len(rebuilt)], held[len(rebuilt) :]
            error += float(np.sum((original - rebuilt) ** 2))
            energy += float(np.sum(original**2))
            samples += len(rebuilt)

    for item in read_tem(path):
        if isinstance(item, Damage):
            raise FormatError(f"{path} does not read back: {describe_damage(item)}; check the disk")
        reconstructor.push(item)
        if item.channel == item.stream.channels - 1:
            drain()
    reconstructor.flush()
    drain()
    if samples != recording.samples:
        raise FormatError(f"{path} decodes to {samples} of {recording.samples} samples; check the disk")
    return decibels(error, energy) if energy else math.nan


def _compare(recording: Recording, output: Path, job: Comparing, notes: list[str]) -> Row:
    result = compare(recording, given=job.encoder, **job.measured)
    notes += result.notes
    save_csv(result.rows, output, [recording.path])
    return dict(vars(result.settings))
