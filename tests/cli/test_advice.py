"""Every option that a message advises exists in the command that prints it."""

import argparse
import ast
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import temquant
from temquant.cli import _COMMANDS

SOURCE = Path(temquant.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]")
OTHER_COMMAND = re.compile(rf"\b(?:temquant|with|use) ({'|'.join(_COMMANDS)})(?: for)? (--[a-z-]+)")
READERS = ["demo", "encode", "decode", "events", "calibrate", "info", "compare", "design", "batch", "paper"]
EVENT_READERS = ["encode", "decode", "calibrate"]
SPEAKS_IN = {
    "cli/_*": [],  # these advise the options of pip and apt
    "cli/foreign.py": EVENT_READERS,
    "cli/options.py": [],  # each of its messages is about an option that was given
    "cli/reading.py": READERS,
    "cli/target.py": ["encode"],
    **{f"cli/{name}.py": [name] for name in _COMMANDS},
    "files/edges.py": [*EVENT_READERS, "events"],
    "files/event*": EVENT_READERS,
    "files/": READERS,
    "_batch/": ["batch"],
    "studies/": ["compare"],
}
"""The commands that can print a module's messages; the first pattern that matches counts."""


def options_of(command):
    parser = argparse.ArgumentParser()
    import_module(f"temquant.cli.{command}").add_arguments(parser)
    return set(FLAG.findall(parser.format_usage()))


def texts(path):
    """A module's strings, but for its documentation."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    documentation = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in documentation]
    return [node.value for node in constants if isinstance(node.value, str)]


def test_the_messages_in_the_source():
    known, wrong = {name: options_of(name) for name in _COMMANDS}, set()
    for path in SOURCE.rglob("*.py"):
        name = path.relative_to(SOURCE).as_posix()
        commands = next((own for start, own in SPEAKS_IN.items() if name.startswith(start.rstrip("*"))), READERS)
        for text in texts(path):
            advised = OTHER_COMMAND.findall(text)
            advised += [(command, flag) for flag in FLAG.findall(OTHER_COMMAND.sub("", text)) for command in commands]
            wrong |= {(name, command, flag) for command, flag in advised if flag not in known[command]}
    assert not wrong


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["decode", "words.txt", "a.npy"], "--skip-rows"),
        (["decode", "two.dat", "a.npy", "--edges", "both"], "--format"),
        (["calibrate", "two.dat", "c.json", "--edges", "both", "--tone", "1,1"], "--format"),
        (["calibrate", "times.npy", "c.json", "--reference", "two.dat"], "--reference-format"),
        (["calibrate", "times.npy", "c.json", "--reference", "times.txt"], "--reference-time-column"),
    ],
)
def test_advice_names_the_option_for_the_file_that_it_is_about(run, words, advice):
    np.save("times.npy", np.arange(1, 99) / 300)
    Path("times.txt").write_text("time\n" + "".join(f"{n / 300}\n" for n in range(99)))
    Path("words.txt").write_text("no numbers\n")
    Path("two.dat").write_bytes(bytes(range(256)))
    advised = set(FLAG.findall(run(*words, "--bias", 2, "--threshold", 0.0075, "--bandwidth", 50, code=1).err))
    assert advice in advised and advised <= options_of(words[0])
