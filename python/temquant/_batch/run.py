"""Do a job on every recording below a folder, and take up where an earlier run stopped."""

import os
import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from temquant._batch.folders import JOURNAL, SUMMARY, Task, parts_of, scan, stamp, sweep
from temquant._batch.job import Job, Row
from temquant._batch.journal import Journal, claim
from temquant._batch.local import Local
from temquant._batch.summary import write_summary
from temquant._batch.work import process
from temquant._core.progress import Progress, silent
from temquant.errors import SettingsError

_IN_FLIGHT = 2048
"""Files handed out at once: enough for a large cluster, and no burden on its scheduler."""
_HEARTBEAT = 0.5


class Runner(Protocol):
    """Where the work is done."""

    def check(self, readable: list[Path], writable: Path) -> None:
        """Raise unless there are workers, and they can use these paths."""

    def submit(self, call: bytes) -> Any:
        """A future of `WorkerPool.run(call)`."""

    def answer(self, future: Any) -> bytes:
        """The result of a future that is done."""

    def watch(self) -> None:
        """Raise if the work can no longer end."""

    def close(self) -> None:
        """Stop all work. A second call does nothing."""


@dataclass(frozen=True)
class BatchResult:
    rows: list[Row]
    """One for each recording, in the order of their names."""
    kept: int
    """How many of them an earlier run had finished."""
    passed_over: list[str]


def _answers(runner: Runner, tasks: list[Task], job: Job, tick: Callable[[int], object]) -> Iterator[tuple[Task, Row]]:
    """As they finish. `tick` is told how many have, after each one and while waiting."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Task] = {}
    waiting = iter(tasks)
    for count in range(len(tasks)):
        for added, task in enumerate(islice(waiting, _IN_FLIGHT - len(running))):
            future = runner.submit(pickle.dumps(partial(process, task, job)))
            running[future] = task
            future.add_done_callback(done.put)
            if added and not done.empty():  # filling the queue takes seconds, and results must not wait
                break
        while True:
            tick(count)
            try:
                future = done.get(timeout=_HEARTBEAT)
                break
            except queue.Empty:
                runner.watch()
        yield running.pop(future), pickle.loads(runner.answer(future))


def _labelled(task: Task, source: list[int] | None, row: Row) -> Row:
    row = {"file": task.name, **row}
    if source is not None and not task.obstacle:
        row["input_bytes"] = sum(source[::2])
    if "written" in row:
        row["output"] = task.result
    elif row["status"] == "failed" and os.path.isfile(task.output):
        row["notes"] = "; ".join(filter(None, [row.get("notes"), f"{task.result} exists, and is not current"]))
    return row


def run_batch(
    inputs: Path,
    outputs: Path,
    job: Job,
    *,
    patterns: Sequence[str] = (),
    connect: Callable[[], Runner] = Local,
    progress: Progress = silent,
) -> BatchResult:
    """Write a result for each recording, and the summary, which a run that is cut short writes too."""
    inputs, outputs = Path(os.path.realpath(inputs)), Path(os.path.realpath(outputs))
    found = scan(inputs, outputs, job.suffix, patterns)
    if not found.tasks:
        raise SettingsError(
            f"there is no recording below {inputs} ({len(found.passed_over)} passed over); "
            "--pattern chooses files by name, and --format says what they hold"
        )
    with closing(connect()) as runner, claim(outputs):
        journal = Journal(outputs, job.fingerprint)
        # Stamped before they are read: a recording that changes meanwhile is done again by the next run.
        sources = {task: stamp(parts_of(task.source)) for task in found.tasks}
        rows: dict[Task, Row] = {}
        for task, source in sources.items():
            known = {"status": "failed", "error": task.obstacle} if task.obstacle else None
            rows[task] = _labelled(task, source, known or journal.finished(task, source) or {"status": "pending"})
        pending = [task for task, row in rows.items() if row["status"] == "pending"]
        kept = sum("written" in row for row in rows.values())
        what = f"{job.doing} {len(pending)} of {len(rows)}"

        def tidy() -> None:
            sweep([outputs / SUMMARY, outputs / JOURNAL, *(task.output for task in rows)])
            write_summary(outputs / SUMMARY, list(rows.values()), job.columns)

        tidy()
        if pending:
            sample = [task.source for task in pending if sources[task] is not None][:1]
            runner.check([*sample, journal.path], outputs)
            try:
                for task, row in _answers(runner, pending, job, lambda n: progress(what, n / len(pending))):
                    if "written" in row:
                        journal.add(task, sources[task], row)
                    rows[task] = _labelled(task, sources[task], row)
            finally:
                runner.close()
                tidy()
    return BatchResult(list(rows.values()), kept, found.passed_over)
