"""A batch on an existing Dask cluster, whose workers share the two folders with this machine.

Each Dask thread hands its file to a process of a `WorkerPool`, so a file that crashes takes no worker away
from the cluster. Nothing is sent by a name in this package: the scheduler then needs no gr-temquant, and a
worker without it can say so. A function sent by value is bytecode, which crashes any other version of Python.
So the check goes only to workers whose version is known, and the work, which a worker that joins later may get,
goes as source text.
"""

import asyncio
import logging
import os
import pickle
import sys
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from temquant._core.validation import positive
from temquant._version import __version__
from temquant.errors import SettingsError, TemquantError

WAIT = 30.0
"""Seconds that the scheduler, or a first worker, may take."""
_POLL = 0.2
_POOL = "__import__('importlib').import_module('temquant._batch.pool').hosted(run)"
"""An expression for a Dask worker's pool."""


def _quieten_dask() -> None:
    """It logs a traceback for each loss, which is either made good or told in a message here."""
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(lambda record: "AllExit" not in record.getMessage())


def _python_fault(theirs: str) -> str:
    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    return "" if theirs == ours else f"runs Python {theirs}, and this command {ours}; use the same on both sides"


def _refuse(faults: dict[str, str]) -> None:
    """Raise unless every worker's fault is empty."""
    if unfit := sorted(worker for worker, fault in faults.items() if fault):
        raise TemquantError(
            f"{len(unfit)} of {len(faults)} Dask workers cannot take part: {unfit[0]} {faults[unfit[0]]}"
        )


class Cluster:
    """A `Runner` on the workers of the scheduler at `address`."""

    def __init__(self, address: str, wait: float = WAIT) -> None:
        if not address.strip():
            raise SettingsError("--scheduler is empty; give an address of the form tcp://HOST:PORT")
        self._address, self._wait = address, positive("--wait", wait)
        self._run, self._last_had_workers = os.urandom(8).hex(), time.monotonic()
        self._submitted = False
        try:
            from distributed import Client
        except ImportError:
            raise TemquantError(
                "--scheduler needs Dask, which is not installed; run: pip install 'gr-temquant[cluster]'"
            ) from None
        _quieten_dask()
        try:
            self._client: Any = Client(address, timeout=self._wait, set_as_default=False)
        except Exception as error:
            raise TemquantError(
                f"cannot reach a Dask scheduler at {address} ({error}); check the address, of the form "
                "tcp://HOST:PORT, and that the scheduler is running"
            ) from None

    def check(self, readable: list[Path], writable: Path) -> None:
        def inspect(version: str, paths: list[str], folder: str) -> str:
            from importlib.util import find_spec

            try:
                import temquant._version as theirs
            except ImportError:
                return f"lacks gr-temquant; install version {version} where the workers run"
            if theirs.__version__ != version:
                return f"has gr-temquant {theirs.__version__}, not {version}; install the same on both sides"
            for name in ("numba", "scipy"):
                if find_spec(name) is None:
                    return f"lacks {name}; install gr-temquant with its dependencies where the workers run"
            for path in paths:
                if not os.path.exists(path):
                    return f"cannot see {path}; mount both folders on every worker, at the same paths as here"
            return "" if os.access(folder, os.W_OK) else f"cannot write in {folder}; give its user that right"

        self._last_had_workers = time.monotonic()
        while not (self._has_workers() and (versions := self._python_versions())):
            time.sleep(_POLL)
        _refuse({worker: _python_fault(version) for worker, version in versions.items()})
        arguments = __version__, [str(path) for path in readable], str(writable)
        answers = self._client.run(inspect, *arguments, workers=list(versions), on_error="return")
        _refuse(
            {
                worker: answer if isinstance(answer, str) else f"failed the check ({answer!r}); see its log"
                for worker, answer in answers.items()
            }
        )

    def _python_versions(self) -> dict[str, str]:
        """Of each worker, as "3.11". Dask answers this itself, so no function is sent."""
        try:
            workers = self._client.get_versions(check=False)["workers"]
        except Exception:
            raise self._lost() from None
        return {worker: ".".join(found["host"]["python"].split(".")[:2]) for worker, found in workers.items()}

    def submit(self, call: bytes) -> Any:
        self._submitted = True
        try:
            names = {"run": self._run, "call": call}
            return self._client.submit(eval, f"{_POOL}.run(call)", names, key=f"temquant-{os.urandom(12).hex()}")
        except Exception:  # Dask has no one class for a closed client
            raise self._lost() from None

    def answer(self, future: Any) -> bytes:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=1)
            except (CancelledError, asyncio.CancelledError):
                raise self._lost() from None
            except KilledWorker:
                message = "each Dask worker that took this file was lost; see the workers' logs"
            except Exception as error:
                if future.status != "error":  # the answer was lost with its worker, and is being made again
                    self.watch()
                    time.sleep(_POLL)
                    continue
                message = f"a Dask worker could not start on this file: {type(error).__name__}: {error}"
            future.release()
            return pickle.dumps({"status": "failed", "error": message})

    def watch(self) -> None:
        self._has_workers()

    def close(self) -> None:
        with suppress(Exception):  # without a scheduler, the workers let their processes go by themselves
            if self._submitted and self._client.status == "running":
                self._client.run(eval, f"{_POOL}.close()", {"run": self._run}, on_error="ignore")
        with suppress(Exception):
            self._client.close()

    def _has_workers(self) -> bool:
        """Raises once there has been none for too long."""
        try:
            workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=self._wait)
        except Exception:
            raise self._lost() from None
        if workers:
            self._last_had_workers = time.monotonic()
        elif time.monotonic() - self._last_had_workers > self._wait:
            raise TemquantError(
                f"the Dask scheduler at {self._address} has had no workers for {self._wait:g} s; start some "
                f"with 'dask worker {self._address}', or allow longer with --wait"
            )
        return bool(workers)

    def _lost(self) -> TemquantError:
        return TemquantError(
            f"lost the Dask scheduler at {self._address}; once it is back, the same command carries on"
        )
