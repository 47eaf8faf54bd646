"""Write docs/reference.md from the docstrings and the commands' help: `python tools/reference.py`.

It needs the `test` extra and GNU Radio. A member whose docstring holds ":meta private:" is left out.
"""

import argparse
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from docstring_parser import Docstring, DocstringStyle, parse

from temquant.cli import _COMMANDS

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reference.md"
MODULES = ("temquant", "temquant.files", "gnuradio.temquant")
MADE_BY_FUNCTIONS = ("EventTimes", "Recording", "Writer")
"""Classes that users get, and never build."""
_HEAD = """# Reference

What this page lists is the public API: the names in `__all__` of [`temquant`](#temquant),
[`temquant.files`](#temquantfiles) and [`gnuradio.temquant`](#gnuradiotemquant), the [commands](#commands) with their
options, and the [GRC block ids and tag keys](#grc-blocks-and-tags). It keeps working in every later release. The rest
of the package is private. `tools/reference.py` writes this page from the docstrings.
"""


@dataclass(frozen=True)
class Entry:
    """A public function, class, method or property."""

    name: str
    thing: Any
    members: tuple["Entry", ...] = ()

    @property
    def text(self) -> str:
        """Its own docstring; not one that a base class or a dataclass made up."""
        text = inspect.cleandoc(self.thing.__doc__ or "")
        return "" if text.startswith(f"{self.name}(") else text

    @cached_property
    def doc(self) -> Docstring:
        return parse(self.text, DocstringStyle.NUMPYDOC)

    @property
    def signature(self) -> inspect.Signature | None:
        """None for what users do not call."""
        is_error = inspect.isclass(self.thing) and issubclass(self.thing, Exception)
        if is_error or self.name in MADE_BY_FUNCTIONS or not callable(self.thing):
            return None
        signature = inspect.signature(self.thing)
        return signature.replace(parameters=[p for p in signature.parameters.values() if p.name != "self"])


def _members(kind: type) -> Iterator[Entry]:
    names = dict.fromkeys(name for base in kind.__mro__ if "temquant" in base.__module__ for name in vars(base))
    for name in (name for name in names if not name.startswith("_")):
        member = getattr(kind, name)
        is_member = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_member and ":meta private:" not in (member.__doc__ or ""):
            yield Entry(f"{kind.__name__}.{name}", member)


def entries(module_name: str) -> list[Entry]:
    module = import_module(module_name)
    things = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower) if name != "__version__"}
    return [Entry(name, one, tuple(_members(one)) if inspect.isclass(one) else ()) for name, one in things.items()]


def _line(text: str | None) -> str:
    return " ".join((text or "").split())


def _table(titles: tuple[str, ...], rows: list[tuple[str | None, ...]]) -> str:
    lines = [" | ".join(_line(cell).replace("|", r"\|") for cell in row) for row in (titles, *rows)]
    lines.insert(1, " | ".join(["---"] * len(titles)))
    return "\n".join(f"| {line} |" for line in lines) if rows else ""


def _call(entry: Entry) -> str:
    assert entry.signature is not None
    bare = [p.replace(annotation=p.empty) for p in entry.signature.parameters.values()]
    return f"{entry.name}{inspect.Signature(bare)}"


def _describe(entry: Entry, level: int) -> Iterator[str]:
    """The paragraphs of one entry."""
    doc = entry.doc
    yield f"{'#' * level} {entry.name}"
    if entry.signature is not None:
        yield f"`{_call(entry)}`"
    yield ("\n\n" if doc.blank_after_short_description else "\n").join(
        filter(None, [doc.short_description, doc.long_description])
    )
    for title, is_attribute in (("parameter", False), ("attribute", True)):
        rows = [
            (f"`{p.arg_name}`", p.type_name, p.description)
            for p in doc.params
            if (p.args[0] == "attribute") == is_attribute
        ]
        if is_attribute:
            values = [member for member in entry.members if member.signature is None]
            rows += [(f"`{one.name.partition('.')[2]}`", "", one.text) for one in values]
        yield _table((title, "type", "meaning"), rows)
    outcomes = [("Yields" if one.is_generator else "Returns", one) for one in doc.many_returns]
    outcomes += [(one.args[0].capitalize(), one) for one in doc.raises]
    yield "\n".join(
        f"- {verb} `{one.type_name}`" + (f": {_line(one.description)}" if one.description else "")
        for verb, one in outcomes
    )
    yield from (one.description or "" for one in doc.meta if one.args[0] in ("notes", "references", "see_also"))
    for example in doc.examples:
        yield f"```pycon\n{example.snippet}\n{example.description}".rstrip() + "\n```" if example.snippet else ""
    for member in entry.members:
        if member.signature is not None:
            yield from _describe(member, level + 1)


def _option(action: argparse.Action) -> tuple[str, str]:
    value = action.metavar or ("|".join(map(str, action.choices)) if action.choices else action.dest.upper())
    words = action.option_strings if action.nargs == 0 else [*action.option_strings, str(value)]
    return f"`{' '.join(words)}`", (action.help or "") % vars(action)


class _Options:
    """Stands in for a parser or a group of its options, which have no public list of what was added to them."""

    def __init__(self, title: str = "") -> None:
        self.title, self.actions, self.groups = title, list[argparse.Action](), [self]

    def add_argument(self, *names: str, **keywords: Any) -> None:
        self.actions.append(argparse.ArgumentParser(add_help=False).add_argument(*names, **keywords))

    def add_argument_group(self, title: str, description: str = "") -> "_Options":
        self.groups.append(_Options(title))
        return self.groups[-1]

    def add_mutually_exclusive_group(self, required: bool = False) -> "_Options":
        return self


def _commands() -> Iterator[str]:
    """A group of options that several commands share is listed once."""
    yield "## Commands"
    first_with: dict[str, str] = {}
    for name, summary in _COMMANDS.items():
        parser = _Options()
        import_module(f"temquant.cli.{name}").add_arguments(parser)
        rows, shared = [], []
        for group in parser.groups:
            actions = sorted(group.actions, key=lambda action: bool(action.option_strings))
            own = [_option(action) for action in actions if action.help != argparse.SUPPRESS]
            if group.title and first_with.setdefault(repr(own), name) != name:
                shared.append(f'"{group.title}" of `{first_with[repr(own)]}`')
            else:
                rows += [("" if place else group.title, *row) for place, row in enumerate(own)]
        yield from (f"### temquant {name}", f"{summary[0].upper()}{summary[1:]}.")
        yield _table(("group", "argument", "meaning"), rows)
        yield f"Also the groups {', '.join(shared)}." if shared else ""


def _blocks_and_tags() -> Iterator[str]:
    ids = sorted(path.name.removesuffix(".block.yml") for path in ROOT.glob("grc/*.block.yml"))
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("python/**/*.py"))
    keys = set(re.findall(r'"((?:tem|rx)_[a-z]+)"', source)) - set(import_module("gnuradio.temquant").__all__)
    yield "## GRC blocks and tags"
    yield f"Block ids: {', '.join(f'`{name}`' for name in ids)}. A parameter's ID is its Python keyword."
    yield f"Tag keys: {', '.join(f'`{key}`' for key in sorted(keys))}. [blocks.md](blocks.md) gives their values."


def page() -> str:
    paragraphs = [_HEAD.strip()]
    for module in MODULES:
        paragraphs += [f"## {module}", *(text for entry in entries(module) for text in _describe(entry, 3))]
    paragraphs += [*_commands(), *_blocks_and_tags()]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
