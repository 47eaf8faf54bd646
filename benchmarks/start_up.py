"""What each shortcut in compiling and in the commands' own process gains: the time without it, over the time with it.

    .venv/bin/python benchmarks/start_up.py [NAME ...]

The signal is synthetic. Each time is that of a whole process, and the best of a few runs taken in turn.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from speed import best, command, noise

NOTHING = "lambda *_: None"
SHORTCUTS = {
    "load": f"import temquant._dsp.jit as jit; jit._load_quickly = {NOTHING}",
    "collector": f"cli._collect_less = {NOTHING}",
    "malloc": f"cli._keep_freed_memory = {NOTHING}",
}
"""The code that turns each one off, in a command."""
COMPILER_SHORTCUTS = {
    "second": f"jit._start_second_compiler = {NOTHING}",
    "wrappers": "jit._HELPER_OPTIONS = {'_nrt': False}; jit._start_second_compiler = lambda _: None",
    "references": "del jit._HELPER_OPTIONS['_nrt']; jit._start_second_compiler = lambda _: None",
}
"""The last two change the machine code, which a second compiler would not know. So they compare with "second"."""
FIRST_RUN = """
import time, numpy as np, temquant as t, temquant._dsp.jit as jit
{change}
import temquant._api
start = time.perf_counter()
jit.compile_kernels()
times = [time.perf_counter()]
signal, settings = 0.8 * np.sin(0.1 * np.arange(5e6)).astype("f4"), t.EncoderSettings(5e6, 250e3, 1.0, 1.67, 1.2e-6)
for _ in range(5):
    t.reconstruct(t.quantize(t.encode(signal, settings)))
    times.append(time.perf_counter())
print(times[0] - start, min(np.diff(times)))
"""


def temquant(change: str, *words: object) -> Callable[[], float]:
    program = f"import sys, temquant.cli as cli\n{change}\nsys.exit(cli.main())"
    return command(sys.executable, "-c", program, *words, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})


def commands(names: list[str], folder: Path) -> None:
    wav, tem, out = folder / "in.wav", folder / "in.tem", folder / "out.s16"
    for count in (10**4, 5 * 10**7):
        soundfile.write(wav, np.resize(np.round(noise(10) * 32767).astype(np.int16), count), 500_000)
        for words in (("encode", wav, tem, "--bandwidth", "25k", "--peak", 1, "--bits", 8), ("decode", tem, out)):
            usual, *others = best(*(temquant(change, *words) for change in ("", *map(SHORTCUTS.get, names))))
            gains = ", ".join(f"{name} {other / usual:.2f}" for name, other in zip(names, others, strict=True))
            print(f"{words[0]}, {count:.0e} samples: {usual:.2f} s; {gains}", flush=True)


def first_run(change: str) -> np.ndarray:
    """The seconds to compile all kernels, and then those of the stages on an array."""
    with tempfile.TemporaryDirectory() as cache:
        program = [sys.executable, "-c", FIRST_RUN.format(change=change)]
        return np.array(subprocess.check_output(program, env=os.environ | {"NUMBA_CACHE_DIR": cache}).split(), float)


def compiler(names: list[str]) -> None:
    both, alone = first_run(""), first_run(COMPILER_SHORTCUTS["second"])
    print(f"compiling: {both[0]:.1f} s; second {alone[0] / both[0]:.2f}", flush=True)
    for name in names:
        if name != "second":
            print("{}: compiling {:.2f}, the stages {:.2f}".format(name, *first_run(COMPILER_SHORTCUTS[name]) / alone))


if __name__ == "__main__":
    known = [*SHORTCUTS, *COMPILER_SHORTCUTS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)} (default: all)")
    chosen = parser.parse_args().names or known
    with tempfile.TemporaryDirectory() as name:
        if of_commands := [each for each in chosen if each in SHORTCUTS]:
            commands(of_commands, Path(name))
    if of_compiler := [each for each in chosen if each in COMPILER_SHORTCUTS]:
        compiler(of_compiler)
