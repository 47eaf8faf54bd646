"""Work on several cores. Kernels release the GIL, and no result depends on the number of threads.

As many cores are used as the calling thread's affinity allows, so `taskset` limits them.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_DEPTH = 4
"""Items that may wait between two threads: enough to even out their pace."""
_END: Any = object()
_blas_lock, _blas = threading.RLock(), cache(ThreadpoolController)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "temquant")


if hasattr(os, "register_at_fork"):  # a child has none of the pool's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the small matrices of a design. The threads of a BLAS would fight the flowgraph's for the cores, spin for a
    tenth of a second afterwards, and make the last bits depend on their number."""
    with _blas_lock, _blas().limit(limits=1, user_api="blas"):
        yield


def each(function: Callable[[_Item], _Result], items: Sequence[_Item], worthwhile: bool) -> list[_Result]:
    """`function` of each item; side by side if each is `worthwhile`, as a thread takes some 50 us to wake."""
    if not worthwhile or len(items) < 2 or cores() < 2 or not threading.main_thread().is_alive():
        return [function(item) for item in items]
    others = [_pool().submit(function, item) for item in items[1:]]
    try:
        first = function(items[0])
    finally:
        for future in others:
            future.exception()
    return [first, *(future.result() for future in others)]


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """The same items, each made on a thread of its own while the caller works on those before."""
    if cores() < 2:
        yield from items
        return
    iterator, thread = iter(items), ThreadPoolExecutor(1, "temquant")
    try:
        coming = deque(thread.submit(next, iterator, _END) for _ in range(_DEPTH))
        while (item := coming.popleft().result()) is not _END:
            coming.append(thread.submit(next, iterator, _END))
            yield item
    finally:
        thread.shutdown(cancel_futures=True)
        getattr(iterator, "close", bool)()


class Behind:
    """Makes calls in their order on a thread of its own. An error comes out of a later `call`, or of `wait`."""

    def __init__(self, threaded: bool) -> None:
        self._thread = ThreadPoolExecutor(1, "temquant") if threaded and cores() > 1 else None
        self._calls: deque[Future[Any]] = deque()

    def call(self, function: Callable[[_Item], Any], item: _Item) -> None:
        if self._thread is None:
            function(item)
            return
        self._calls.append(self._thread.submit(function, item))
        if len(self._calls) > _DEPTH:
            self._calls.popleft().result()

    def wait(self) -> None:
        while self._calls:
            self._calls.popleft().result()

    def cancel(self) -> None:
        """Drop the calls that have not begun, and wait for the one that has."""
        for future in [future for future in self._calls if not future.cancel()]:
            future.exception()
        self._calls.clear()
