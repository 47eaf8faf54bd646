"""How kernels are compiled: one signature each, on first use, cached on disk, without the GIL.

Each step past numba's public interface has a fallback, and its gain from benchmarks/start_up.py beside it.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba import types

from temquant._core.buffers import Floats, Ints
from temquant._core.threads import cores
from temquant._dsp.cache import CacheEntry, source_digest

_ELEMENTS = {"f4": types.float32, "f8": types.float64, "i4": types.int32, "i8": types.int64}
_ELEMENTS |= {"i2": types.int16, "u1": types.uint8, "u2": types.uint16}

_HELPER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""Without the first the chain takes 1.15 times as long, and without the others compiling takes 1.35 times as long."""

_ROUTINE_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_Group = TypeVar("_Group")
_groups: dict[str, Any] = {}
_kernels: list["_Kernel"] = []
_loading = threading.RLock()


def group(record: type[_Group]) -> type[_Group]:
    """Let kernels take a named tuple, by its name. Its fields must be exactly float, int, `Floats` or `Ints`."""
    words = {float: "f8", int: "i8", Floats: "f8[w]", Ints: "i8[w]"}
    members = [_type(words[kind]) for kind in record.__annotations__.values()]
    _groups[record.__name__] = types.BaseTuple.from_types(members, record)
    return record


def _type(word: str) -> Any:
    if word in _groups:
        return _groups[word]
    element = _ELEMENTS[word[:2]]
    return types.Array(element, 1, "C", readonly=word[2:] == "[]") if word[2:] else element


def _load_quickly(compiled: Any, signature: tuple[Any, ...]) -> None:
    """Load a cached kernel without setting up numba's compiler, with which a short command takes 1.4 times as long.

    numba has no public call for this. Whatever goes wrong here, its public `compile` takes over.
    """
    with suppress(Exception):
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            rtsys.initialize(compiled.targetctx)
            if result := compiled._cache._load_overload(signature, compiled.targetctx):
                compiled.add_overload(result)


@cache
def _announce() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "gnuradio.qtgui" in sys.modules):  # GRC shows its pipe
        print("temquant: compiling kernels for this machine, which happens only once", file=sys.stderr)


class _Kernel:
    """A function with its signature, and once loaded its machine code."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...], brief: bool) -> None:
        self.function, self._signature = function, signature
        self._options: dict[str, Any] = {"nogil": not brief, "error_model": "numpy"}
        self._source = source_digest(function.__module__)  # now, since an upgrade may replace the files later
        self.compiled: Any = None

    def load(self, cached_only: bool = False) -> bool:
        """Set `compiled`. Returns whether that added to the cache."""
        with _loading:
            if self.compiled is not None:
                return False
            compiled, entry = self._dispatcher()
            _load_quickly(compiled, self._signature)
            if cached_only and not compiled.signatures:
                return False
            added = not compiled.signatures and self._compile(compiled, entry)
            compiled.disable_compile()
            self.compiled = compiled
            return added

    def is_in(self, modules: tuple[str, ...]) -> bool:
        """They are named from within the package."""
        return self.function.__module__.partition(".")[2].startswith(modules)

    def _dispatcher(self) -> tuple[Any, CacheEntry | None]:
        name = f"{self.function.__module__.rpartition('.')[2]}.{self.function.__qualname__}"
        try:
            compiled = numba.njit(cache=True, **self._options)(self.function)
            entry = CacheEntry(compiled.stats.cache_path, name, self._source)
            entry.remove_if_bad()
        except (RuntimeError, OSError):  # no folder is writable
            return numba.njit(**self._options)(self.function), None
        return compiled, entry

    def _compile(self, compiled: Any, entry: CacheEntry | None) -> bool:
        _announce()
        try:
            compiled.compile(self._signature)
            if entry is not None and compiled.stats.cache_misses:
                entry.mark_good()
                return True
        except OSError:  # the cache could not be written, as on a full disk
            if not compiled.signatures:
                raise
        return False


def kernel(arguments: str, brief: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function for one signature, so that no input can trigger a second compile mid-stream.

    `arguments` has a word for each: `f8` is a scalar, `f8[]` a flat array that is read, `f8[w]` one
    that is written, and any other the name of a `group`.
    Arithmetic is plain IEEE 754; only `simd.fma` fuses operations.
    A `brief` kernel keeps the GIL, since getting it back from another thread would take longer than the work.
    """
    signature = tuple(_type(word) for word in arguments.split())

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        _kernels.append(this := _Kernel(function, signature, brief))

        @wraps(function)
        def call(*values: Any) -> Any:
            if this.compiled is None:
                this.load()
            return this.compiled(*values)

        return call

    return decorate


def by_type(
    arguments: str, function: Callable[..., Any], kinds: tuple[str, ...] = ("f4", "f8"), brief: bool = False
) -> Callable[..., Any]:
    """A kernel for each kind of element, chosen by the array that `arguments` gives as `{}`."""
    place = next(index for index, word in enumerate(arguments.split()) if "{}" in word)
    kernels = {}
    for kind in kinds:
        # A name of its own gives each its own cache files. Processes that compile at once could mix up shared ones.
        twin = FunctionType(function.__code__, function.__globals__)
        twin.__qualname__ += f"_{kind}"
        kernels[int(kind[1])] = kernel(arguments.format(kind), brief)(twin)
    return wraps(function)(lambda *values: kernels[values[place].itemsize](*values))


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call. It must not allocate, or return an array: it counts no references."""
    return numba.njit(error_model="numpy", forceinline=True, **_known(_HELPER_OPTIONS))(function)


def _known(options: dict[str, bool]) -> dict[str, Any]:
    """Those of some undocumented options that this numba has. The results are the same without them."""
    known = dir(getattr(numba.core.cpu, "CPUTargetOptions", None))
    return {name: value for name, value in options.items() if name in known}


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that kernels call once for each frame. It may allocate, and return arrays."""
    return numba.njit(error_model="numpy", **_known(_ROUTINE_OPTIONS))(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` that may return arrays, because it becomes part of the kernel that calls it."""
    return numba.njit(error_model="numpy", inline="always")(function)


_RARE_KERNELS = {
    "circuit": ("_machines.firing.circuit",),
    "predictive": ("_quantize.predictive", "_dsp.linear_prediction"),
    "bytes": ("_bitstream.", "files."),
}
"""The modules that the usual chain can do without, by what needs them."""


def compile_kernels(*needs: str) -> None:
    """Compile, or load from the cache, every kernel imported so far.

    With `needs`, the `_RARE_KERNELS` that are not among them are only loaded.
    numba compiles on one core. So once a kernel is missing, a second process fills the cache from the list's far end.
    If that process fails or cannot start, this one compiles them all, in 1.7 times as long.
    """
    second, unneeded = None, [need for need in _RARE_KERNELS if needs and need not in needs]
    spared = tuple(module for need in unneeded for module in _RARE_KERNELS[need])
    try:
        for each in _kernels:
            if each.load(each.is_in(spared)) and second is None:
                second = _start_second_compiler(spared)
    finally:
        if second is not None:
            second.kill()
            second.wait()


def _start_second_compiler(spared: tuple[str, ...] = ()) -> "subprocess.Popen[bytes] | None":
    # In a frozen or an embedding application, `sys.executable` is that application.
    is_python = Path(sys.executable or "").name.startswith("python") and not getattr(sys, "frozen", False)
    if cores() < 2 or not is_python:
        return None
    modules = ", ".join(dict.fromkeys(each.function.__module__ for each in _kernels))
    loop = f"for k in {__name__}._kernels[::-1]: k.is_in({spared!r}) or k.load()"
    code = f"import sys; sys.path += sys.argv[1:]\nimport {modules}\n{loop}"
    # With -I and -S its path starts with the standard library alone, and never holds the working folder.
    folders = [entry for entry in sys.path if isinstance(entry, str) and os.path.isabs(entry)]
    command, quiet = [sys.executable, "-I", "-S", "-c", code, *folders], subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None
