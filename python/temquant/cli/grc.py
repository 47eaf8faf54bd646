"""`temquant grc`"""

import argparse
import difflib
import os
import shutil
import signal
import sys
from importlib import import_module
from pathlib import Path

from temquant.cli import _checks
from temquant.cli._install import folders, python_command
from temquant.errors import TemquantError

_COPIES = Path("temquant-examples")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flowgraphs",
        metavar="FILE",
        nargs="*",
        help=f"a .grc file, or the name of an example, which is copied to {_COPIES}/ for editing",
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--examples", action="store_true", help="list the examples")
    action.add_argument(
        "--compile",
        action="store_true",
        help="write the flowgraph's Python program with grcc; no display needed",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FOLDER", help="where --compile writes (default: the current folder)"
    )


def run(args: argparse.Namespace) -> int:
    if args.output and not args.compile:
        raise TemquantError("--output says where --compile writes; add --compile, or leave it out")
    if args.examples:
        _list_examples()
        return 0
    if args.compile and not args.flowgraphs:
        raise TemquantError("--compile needs a .grc file, or a name from 'temquant grc --examples'")
    paths = [_find(word) for word in args.flowgraphs]
    _checks.require_gnuradio(editor=not args.compile)
    _extend_environment()
    if args.compile:
        _start("gnuradio.grc.compiler", ["--output", str((args.output or Path()).absolute())], paths)
        print(f"\nThe python3 on PATH may lack the blocks. Run the program with: {python_command()} FILE.py")
    else:
        _check_display()
        # GTK's main loop would print a Python handler's exception, and go on.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _start("gnuradio.grc.main", [], [_editable(path) for path in paths])
    return 0


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(folders().examples.glob("*.grc"))}


def _list_examples() -> None:
    examples = _examples()
    width = max(map(len, examples), default=0) + 2
    for name, path in examples.items():
        # GRC's YAML parser comes with GNU Radio, which may be absent. The options block is first.
        lines = (line.strip().partition(": ") for line in path.read_text(encoding="utf-8").splitlines())
        title = next((value.strip("'\"") for key, _, value in lines if key == "title"), "")
        print(f"{name:{width}}{title}")
    print(f"\nThey are in {folders().examples}. 'temquant grc NAME' opens one.")


def _find(word: str) -> Path:
    if Path(word).is_file():
        return Path(word)
    examples, name = _examples(), word.removesuffix(".grc")
    if name in examples:
        return examples[name]
    guess = "".join(f" (did you mean {match}?)" for match in difflib.get_close_matches(name, examples, 1))
    raise TemquantError(f"{word} is neither a file nor an example{guess}; the examples: {', '.join(examples)}")


def _editable(path: Path) -> Path:
    """An example's copy, since GRC writes beside a flowgraph. An earlier copy may hold edits, and is kept."""
    if path not in _examples().values():
        return path
    copy = _COPIES / path.name
    if not copy.exists():
        _COPIES.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
    print(f"temquant: opening your copy of the example, {copy}", file=sys.stderr)
    return copy


def _check_display() -> None:
    """Without one, GRC ends in a traceback or a crash."""
    import_module("gi").require_version("Gtk", "3.0")
    if not import_module("gi.repository.Gtk").init_check()[0]:
        raise TemquantError(
            "the editor cannot open a display; use a desktop session or 'ssh -X', "
            "or make a flowgraph's program without one: temquant grc --compile FILE"
        )


def _extend_environment() -> None:
    """Add the block files, and make this Python the `python3` of whatever GRC starts."""
    for name, folder in (("GRC_BLOCKS_PATH", folders().blocks), ("PATH", Path(sys.executable).parent)):
        os.environ[name] = os.pathsep.join(filter(None, [str(folder), os.environ.get(name)]))


def _start(module: str, options: list[str], paths: list[Path]) -> None:
    """Run a part of GRC in this process, because it runs flowgraphs under its own interpreter."""
    sys.argv = ["temquant grc", *options, *(str(path.absolute()) for path in paths)]
    import_module(module).main()
