"""How kernels are compiled: one signature each, on first use, cached on disk, without the GIL."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from temquant._core.buffers import Floats, Ints
from temquant._core.threads import cores

_ELEMENTS = {"f4": types.float32, "f8": types.float64, "i4": types.int32, "i8": types.int64}
_ELEMENTS |= {"i2": types.int16, "u1": types.uint8, "u2": types.uint16}

_Group = TypeVar("_Group")
_groups: dict[str, Any] = {}
_loaders: list[Any] = []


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


def _sources(function: Any, seen: dict[Any, str]) -> dict[Any, str]:
    """The file of a function, and those of the helpers and intrinsics that it calls."""
    if function not in seen:
        seen[function] = function.__code__.co_filename
        for name in function.__code__.co_names:
            used = function.__globals__.get(name)
            if callee := getattr(used, "py_func", None) or getattr(used, "_defn", None):
                _sources(callee, seen)
    return seen


def _watch_helpers(compiled: Any, function: Callable[..., Any]) -> None:
    """numba's cache notices a change to a kernel's own file only, and would keep a helper of an older release."""
    with suppress(AttributeError, OSError):
        stats = [os.stat(path) for path in sorted(set(_sources(function, {}).values()))]
        compiled._cache._cache_file._source_stamp = [(stat.st_mtime, stat.st_size) for stat in stats]


def _load_cached(compiled: Any, signature: tuple[Any, ...]) -> bool:
    """Load a kernel without first setting up numba's whole compiler, which would double a command's start-up.

    numba has no public call for this. Whatever goes wrong here, its public `compile` takes over.
    """
    with suppress(Exception), global_compiler_lock:
        rtsys.initialize(compiled.targetctx)
        if result := compiled._cache._load_overload(signature, compiled.targetctx):
            compiled.add_overload(result)
    return bool(compiled.overloads)


@cache
def _announce() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "gnuradio.qtgui" in sys.modules):  # GRC shows its pipe
        print("temquant: compiling kernels for this machine, which happens only once", file=sys.stderr)


def kernel(arguments: str, brief: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function for one signature, so that no input can trigger a second compile mid-stream.

    `arguments` has a word for each: `f8` is a scalar, `f8[]` a flat array that is read, `f8[w]` one
    that is written, and any other the name of a `group`.
    Arithmetic is plain IEEE 754; only `simd.fma` fuses operations.
    A `brief` kernel keeps the GIL, since getting it back from another thread would take longer than the work.
    """
    signature = tuple(_type(word) for word in arguments.split())

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def load() -> Any:
            compiled = numba.njit(nogil=not brief, error_model="numpy")(function)
            with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
                compiled.enable_caching()
                _watch_helpers(compiled, function)
            if not _load_cached(compiled, signature):
                _announce()
                compiled.compile(signature)
            compiled.disable_compile()
            return compiled

        @wraps(function)
        def call(*values: Any) -> Any:
            return load()(*values)

        load.__module__ = function.__module__
        _loaders.append(load)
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
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` that may return arrays, because it becomes part of the kernel that calls it."""
    return numba.njit(error_model="numpy", inline="always")(function)


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel imported so far.

    numba compiles on one core. So once a kernel is missing, a second process fills the cache from the list's far end.
    """
    second = None
    try:
        for load in _loaders:
            fresh = not load.cache_info().currsize
            if load().stats.cache_misses and fresh and second is None:
                second = _compile_backwards()
    finally:
        if second is not None:
            second.kill()
            second.wait()


def _compile_backwards() -> "subprocess.Popen[bytes] | None":
    modules = ", ".join(dict.fromkeys(load.__module__ for load in _loaders))
    code = f"import {modules}\nfor load in temquant._dsp.jit._loaders[::-1]: load()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with suppress(OSError):
        if cores() > 1 and sys.executable:
            quiet = subprocess.DEVNULL
            return subprocess.Popen(
                [sys.executable, "-c", code], stdin=quiet, stdout=quiet, stderr=quiet, env=environment
            )
    return None
