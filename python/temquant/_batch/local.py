"""A batch on this machine's cores."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from temquant._batch.pool import WorkerPool
from temquant._core.validation import whole


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Local:
    """A `Runner` of `jobs` processes; by default, one for each core."""

    def __init__(self, jobs: int | None = None) -> None:
        self._threads = ThreadPoolExecutor(_cores() if jobs is None else whole("--jobs", jobs, 1, 1024))
        self._pool = WorkerPool()

    def check(self, readable: list[Path], writable: Path) -> None:
        """These workers see what their parent sees."""

    def submit(self, call: bytes) -> Future[bytes]:
        return self._threads.submit(self._pool.run, call)

    def answer(self, future: Future[bytes]) -> bytes:
        return future.result()

    def watch(self) -> None:
        """A process that dies is replaced, so these workers are never gone."""

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._pool.close()
        self._threads.shutdown()
