"""Every public name is documented in full, and docs/reference.md says what the docstrings say."""

import ast
import builtins
import inspect
import re
import textwrap

import pytest

import temquant

pytest.importorskip("gnuradio.gr", reason="GNU Radio is not installed")

import reference

ENTRIES = [one for module in reference.MODULES for top in reference.entries(module) for one in (top, *top.members)]
SETTERS = {entry.name for entry in ENTRIES if entry.name.startswith(("encoder.set_", "quantizer.set_"))}
NEVER_RAISE = {"Damage", "Deframer.process", "Density", "Encoder.release", "Frame", "framer", "is_recording", *SETTERS}
"""They take arguments, and refuse none. A block's setter logs a bad value."""


def raised_by(thing):
    """The project's errors that a function or constructor raises in its own body."""
    functions = [vars(thing).get(name) for name in ("__init__", "__post_init__")] if inspect.isclass(thing) else [thing]
    for function in filter(None, functions):
        if inspect.unwrap(function).__code__.co_filename.endswith(".py"):
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))):
                if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
                    yield from {ast.unparse(node.exc.func)} & set(temquant.__all__)


def omissions(entry):
    doc, signature = entry.doc, entry.signature
    if not doc.short_description:
        yield "no docstring"
    if signature is None:
        return

    def named(*sections):
        described = [p for p in doc.params if p.description and p.args[0] in sections]
        return {name for p in described for name in re.findall(r"\w+", p.arg_name)}

    has_keywords = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    taken = {name for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
    if has_keywords and not named("param", "other_param") - taken:  # as a whole, or one by one
        yield "the keywords"
    yield from (f"parameter {name}" for name in sorted(taken - named("param", "other_param", "attribute")))
    if not has_keywords:
        yield from (f"{name} is no parameter" for name in sorted(named("param") - taken))
    if not inspect.isclass(entry.thing) and signature.return_annotation not in (None, "None") and not doc.many_returns:
        yield "Returns"
    listed = {name for one in doc.raises if one.args[0] == "raises" for name in re.findall(r"\w+", one.type_name)}
    errors = tuple(getattr(temquant if name in temquant.__all__ else builtins, name) for name in listed)
    if taken and not listed and entry.name not in NEVER_RAISE:
        yield "Raises"
    yield from {f"raises {name}" for name in raised_by(entry.thing) if not issubclass(getattr(temquant, name), errors)}


def test_omissions_are_found():
    def f(a, b) -> int:
        """Summary.

        Parameters
        ----------
        a, c : float
            In Hz.
        """
        raise FormatError("")  # noqa: F821

    expected = ["parameter b", "c is no parameter", "Returns", "Raises", "raises FormatError"]
    assert list(omissions(reference.Entry("f", f))) == expected


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_parameters_results_and_errors_are_documented(entry):
    assert list(omissions(entry)) == []


def test_the_page_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run: python tools/reference.py"
