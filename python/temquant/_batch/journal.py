"""What a batch has finished: a line of JSON for each file, added as soon as its output is whole."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from temquant._batch.folders import JOURNAL, Task, stamp
from temquant.errors import TemquantError
from temquant.files import whole_file
from temquant.files.atomic import write_error


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other batches out. The system drops the lock when the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise TemquantError(f"another batch is writing into {folder}; wait for it, or use another folder") from None
        except OSError:  # some network file systems have no locks
            pass
        yield
    finally:
        os.close(handle)


class Journal:
    """For the job with this `fingerprint`. Opening it drops lines that are torn or superseded."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path, self._job = folder / JOURNAL, fingerprint
        self._entries: dict[str, dict[str, Any]] = {}
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if {"status", "written"} <= set(entry["row"]):
                        self._entries[entry["result"]] = entry
        with whole_file(self.path) as temporary, temporary.open("w") as lines:
            lines.writelines(json.dumps(entry) + "\n" for entry in self._entries.values())

    def finished(self, task: Task, source: list[int] | None) -> dict[str, Any] | None:
        """The task's row, if the job, the stamp of the `source` and the output are still the same."""
        entry = self._entries.get(task.result)
        if entry is None or source is None or (entry.get("job"), entry.get("source")) != (self._job, source):
            return None
        written = stamp([task.output])
        return entry["row"] if written is not None and written == entry["row"]["written"] else None

    def add(self, task: Task, source: list[int] | None, row: dict[str, Any]) -> None:
        entry = {"result": task.result, "job": self._job, "source": source, "row": row}
        try:
            with self.path.open("a") as file:
                file.write(json.dumps(entry) + "\n")
        except OSError as error:
            raise write_error(self.path, error) from error
