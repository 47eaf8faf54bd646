"""The work on one recording of a batch, as a worker process does it."""

import warnings

import numpy as np

from temquant._batch.folders import Task, stamp
from temquant._batch.job import Job, Row
from temquant._batch.summary import COMMON_COLUMNS
from temquant.errors import TemquantError
from temquant.files import open_recording
from temquant.files.atomic import check_writable, write_error


def process(task: Task, job: Job) -> Row:
    """Write the task's output. Whatever goes wrong is told in the row.

    It takes over the process's warnings, so it is only for a process of a `WorkerPool`, which has no other work.
    """
    row: Row = {"status": "ok"}
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        try:
            recording = open_recording(task.source, **job.reading)
            notes += recording.notes
            row |= {name: getattr(recording, name) for name in ("sample_rate", "samples", "channels")}
            row["iq"] = recording.is_complex
            _make_room(task)
            row |= job.run(recording, task.output, notes)
            row["written"] = stamp([task.output])
        except (TemquantError, OSError) as error:
            row |= {"status": "failed", "error": str(error).replace(str(task.source), task.name)}
        except MemoryError:
            row |= {"status": "failed", "error": "out of memory; try fewer --jobs, or one --channel"}
    notes += [str(warning.message) for warning in caught]
    row["notes"] = "; ".join(dict.fromkeys(notes))
    kept = {"written", *COMMON_COLUMNS, *(job.columns or ())}
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in row.items() if name in kept}


def _make_room(task: Task) -> None:
    try:
        task.output.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(task.output, error) from error
    check_writable(task.output, [task.source])
