"""The `temquant` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import atexit
import ctypes
import difflib
import gc
import os
import re
import signal
import sys
from importlib import import_module
from typing import NoReturn

from temquant._version import __version__
from temquant.cli.exit_codes import FAILED, INTERRUPTED, MISUSED
from temquant.errors import TemquantError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
"""From glibc's malloc.h."""
_COMMANDS = {
    "demo": "run a flowgraph on a synthetic wave or on your recording, and plot the result",
    "encode": "turn a recording, or hardware events, into a .tem file of codewords",
    "decode": "turn a .tem file, or a list of firing times, into samples",
    "events": "write a recording's unquantized firing times, or a waveform's edges, in seconds",
    "calibrate": "fit a circuit's bias, threshold, leak and reset time to the events of a known signal",
    "info": "describe a recording or a .tem file",
    "compare": "measure what time encoding costs on a recording, beside other schemes",
    "design": "specify a converter that could be built, for a recording and a target error",
    "batch": "encode or compare every recording in a folder",
    "paper": "reproduce the paper's figures",
    "grc": "open GNU Radio Companion with the blocks present",
    "prepare": "compile the kernels now, so that the first flowgraph need not wait for them",
    "doctor": "find faults in the installation, and say how to fix them",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Say what is wrong and what was probably meant, without the whole usage."""
        if message.startswith("unrecognized arguments: "):
            word = message.split()[2].split("=")[0]
            message += _suggestion(word, re.findall(r"--[\w-]+", self.format_usage()))
        self.exit(MISUSED, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def _suggestion(word: str, known: list[str]) -> str:
    return "".join(f" (did you mean {match}?)" for match in difflib.get_close_matches(word, known, 1))


def _join_negative_values(words: list[str]) -> list[str]:
    """`--target-nmse -40dB` as `--target-nmse=-40dB`, since argparse takes -4e1 and -40dB for options."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _overview() -> _Parser:
    parser = _Parser(
        prog="temquant",
        usage="temquant COMMAND [options]",
        description="Integrate-and-fire time encoding: signals to events, to codewords, and back.\n\ncommands:\n"
        + "\n".join(f"  {name:11}{summary}" for name, summary in _COMMANDS.items()),
        epilog="'temquant COMMAND --help' lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"temquant {__version__}")
    return parser


def _run(words: list[str]) -> int:
    if not words or words[0] not in _COMMANDS:
        if words and not words[0].startswith("-") and words[0] != "help":
            _overview().error(f"there is no command {words[0]!r}{_suggestion(words[0], list(_COMMANDS))}")
        _overview().parse_args(words if words and words[0] != "help" else ["--help"])
        _overview().error("name a command")
    name, summary = words[0], _COMMANDS[words[0]]
    command = import_module(f"temquant.cli.{name}")
    # Abbreviations are off: each new option would otherwise break the scripts that used one.
    parser = _Parser(prog=f"temquant {name}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False)
    command.add_arguments(parser)
    code = command.run(parser.parse_args(_join_negative_values(words[1:])))
    sys.stdout.flush()
    return int(code)


def _collect_less() -> None:
    """Searching numba's many objects for garbage, while importing and at the end, makes a command 1.2 times as long."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _keep_freed_memory() -> None:
    """glibc would give each block's memory back to the system, and page faults make `encode` 1.13 times as long."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)


def main(argv: list[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    if argv is None:  # the process is our own; benchmarks/start_up.py measures what tuning it gains
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no temporary file stays behind
        _collect_less()
        if sys.argv[1:2] in (["encode"], ["decode"], ["events"]):
            # The last bits of a threaded BLAS depend on the number of cores, and a file's bytes must not.
            os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
            _keep_freed_memory()
    try:
        return _run(sys.argv[1:] if argv is None else [str(word) for word in argv])
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (TemquantError, OSError) as error:
        print(f"temquant: {error}", file=sys.stderr)
        return FAILED
    except MemoryError:
        print("temquant: out of memory; try fewer channels (--channel) or a shorter recording", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        print("temquant: interrupted", file=sys.stderr)
        return INTERRUPTED
