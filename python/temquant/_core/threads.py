"""Work on several cores. Kernels release the GIL, and no result depends on the number of threads.

As many cores are used as the calling thread's affinity allows, so `taskset` limits them.
"""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import cache
from queue import SimpleQueue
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


class _Pool:
    """Threads that take calls in their order. Without any, the caller makes each call at once.

    `ThreadPoolExecutor` refuses work once the main thread has ended, though the user's other threads may go on.
    """

    def __init__(self, count: int) -> None:
        self._calls: SimpleQueue[Any] = SimpleQueue()
        self._started = 0
        with suppress(RuntimeError):  # Python or the system starts no more threads
            for _ in range(count):
                threading.Thread(target=_serve, args=[self._calls], name="temquant", daemon=True).start()
                self._started += 1
        weakref.finalize(self, self._calls.put, None).atexit = False

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        if self._started:
            self._calls.put((future, function, arguments))
        else:
            _make_call(future, function, arguments)
        return future


def _serve(calls: SimpleQueue[Any]) -> None:
    while call := calls.get():
        _make_call(*call)
        del call  # and its arrays, while this thread waits
    calls.put(None)  # for the pool's next thread


def _make_call(future: Future[Any], function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)


def _cancel(futures: deque[Future[Any]]) -> None:
    """Drop the calls that have not begun, and wait for the one that has."""
    wait([future for future in reversed(futures) if not future.cancel()])
    futures.clear()


@cache
def _pool() -> _Pool:
    return _Pool(os.cpu_count() or 1)


if hasattr(os, "register_at_fork"):  # a child has none of the pool's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the small matrices of a design. The threads of a BLAS would fight the flowgraph's for the cores, spin for a
    tenth of a second afterwards, and make the last bits depend on their number.

    The limit is the whole process's while it lasts, some milliseconds. It is kept for the results, not for speed.
    """
    with _blas_lock, _blas().limit(limits=1, user_api="blas"):
        yield


def each(function: Callable[[_Item], _Result], items: Sequence[_Item], worthwhile: bool) -> list[_Result]:
    """`function` of each item; side by side if each is `worthwhile`, as a thread takes some 50 us to wake."""
    if not worthwhile or len(items) < 2 or cores() < 2:
        return [function(item) for item in items]
    others = [_pool().submit(function, item) for item in items[1:]]
    try:
        first = function(items[0])
    finally:
        wait(others)
    return [first, *(future.result() for future in others)]


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """The same items, each made on a thread of its own while the caller works on those before."""
    if cores() < 2:
        yield from items
        return
    iterator, thread = iter(items), _Pool(1)
    coming: deque[Future[Any]] = deque()
    try:
        coming.extend(thread.submit(next, iterator, _END) for _ in range(_DEPTH))
        while (item := coming[0].result()) is not _END:
            coming.popleft()
            coming.append(thread.submit(next, iterator, _END))
            yield item
    finally:
        _cancel(coming)
        getattr(iterator, "close", bool)()


class Behind:
    """Makes calls in their order on a thread of its own. An error comes out of a later `call`, or of `wait`."""

    def __init__(self, threaded: bool) -> None:
        self._thread = _Pool(1) if threaded and cores() > 1 else None
        self._calls: deque[Future[Any]] = deque()

    def call(self, function: Callable[[_Item], Any], item: _Item) -> None:
        if self._thread is None:
            function(item)
            return
        self._calls.append(self._thread.submit(function, item))
        if len(self._calls) > _DEPTH:
            self._finish_oldest()

    def _finish_oldest(self) -> None:
        wait([self._calls[0]])  # while it is still listed, for `cancel` after an interrupt
        self._calls.popleft().result()

    def wait(self) -> None:
        while self._calls:
            self._finish_oldest()

    def cancel(self) -> None:
        """Drop the calls that have not begun, and wait for the one that has."""
        _cancel(self._calls)
