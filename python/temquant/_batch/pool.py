"""A pool of worker processes. Each takes one call at a time, so a crash costs that call and nothing else.

Why not a library's pool (tried: loky 3.7, pebble 5.2)? loky, like the standard library, fails every running call
when one process dies, and so cannot say which file did it. Neither ends a busy worker whose parent was killed.
And neither starts inside a daemonic process, which is what `dask worker` is by default.

Calls and answers pass through here as bytes, so a Dask worker that hosts a pool never loads the codec itself.
"""

import _thread
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ATTEMPTS = 2
"""A process may also die through no fault of its call."""
_IDLE = 10.0
"""Seconds without a call, after which processes are let go: a cluster's client may have vanished."""
_GRACE = 2.0
"""Seconds that an orphan has to remove what it was writing."""


def _failure(message: str) -> bytes:
    return pickle.dumps({"status": "failed", "error": message})


class _WorkerProcess:
    def __init__(self) -> None:
        # In a session of its own, Ctrl-C reaches only the parent, which ends its workers in good order.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
            start_new_session=True,
        )

    def ask(self, call: bytes) -> bytes | None:
        """None if the process died."""
        assert self.process.stdin is not None and self.process.stdout is not None
        try:
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_GRACE)
            return None

    def end(self) -> int:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes
            pass
        return self.process.wait()


class WorkerPool:
    """As many processes as there are threads in `run` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_WorkerProcess] = []
        self._busy: set[_WorkerProcess] = set()
        self._timer: threading.Timer | None = None
        self._closed = False

    def run(self, call: bytes) -> bytes:
        """From a pickled function without arguments to the pickled row that it returns."""
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    return _failure("the run was stopped")
                worker = self._idle.pop() if self._idle else _WorkerProcess()
                self._busy.add(worker)
            answer = worker.ask(call)
            with self._lock:
                self._busy.remove(worker)
                if answer is not None and not self._closed:
                    self._keep_idle(worker)
                    return answer
            code = worker.end()
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        return _failure(
            f"the worker process died on this file, {_ATTEMPTS} times ({cause}); "
            "the file may be damaged, or need more memory: try fewer --jobs, or one --channel"
        )

    def close(self) -> None:
        """End every process, busy or not, and wait until they are gone."""
        with self._lock:
            self._closed = True
            busy = list(self._busy)
            if self._timer is not None:
                self._timer.cancel()
        for worker in busy:
            worker.process.kill()
        self._end_idle()
        for worker in busy:
            worker.process.wait()

    def _keep_idle(self, worker: _WorkerProcess) -> None:
        self._idle.append(worker)
        if self._timer is not None:
            self._timer.cancel()
        self._timer = threading.Timer(_IDLE, self._end_idle)
        self._timer.daemon = True
        self._timer.start()

    def _end_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().end()


_HOSTED: dict[str, WorkerPool] = {}


def hosted(run: str) -> WorkerPool:
    """The pool that a Dask worker keeps for a run. A closed one stays, to refuse late calls."""
    return _HOSTED.setdefault(run, WorkerPool())


def serve() -> None:
    """The main function of a worker process. It ends when the parent does, however that ends."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for an answer
    signal.signal(signal.SIGINT, signal.default_int_handler)
    calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        _thread.interrupt_main()
        calls.put(None)
        time.sleep(_GRACE)
        os._exit(1)

    try:
        threading.Thread(target=listen, daemon=True).start()
        while (call := calls.get()) is not None:
            try:
                answer = pickle.dumps(pickle.loads(call)())
            except Exception as error:
                answer = _failure(f"unexpected {type(error).__name__}: {error}")
            pickle.dump(answer, answers)
            answers.flush()
    finally:
        os._exit(1)
