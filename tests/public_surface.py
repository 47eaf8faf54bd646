"""Describes the public surface of whichever gr-temquant is imported.

    python tests/public_surface.py GRC_FOLDER > tests/golden/surface-VERSION.json

makes the pin of a release, which test_public_surface.py holds every later one to.
"""

import argparse
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

MODULES = ("temquant", "temquant.files", "gnuradio.temquant")


def parameters(function):
    """Each one's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe_object(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if callable(thing) else {}
    bases = [base.__name__ for base in thing.__mro__[1:] if not base.__module__.startswith("gnuradio.temquant._")]
    if issubclass(thing, Exception):
        return {"bases": bases}
    ours = [base for base in thing.__mro__ if "temquant" in base.__module__]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    members = {
        name: parameters(member) if callable(member := getattr(thing, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") or name in ("__enter__", "__exit__", "__iter__", "__len__")
    }
    return {"bases": bases, "parameters": parameters(thing), "members": members}


def describe_module(name):
    module = import_module(name)
    return {key: describe_object(getattr(module, key)) for key in module.__all__}


def describe_command(name):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"temquant.cli.{name}").add_arguments(parser)
    return {
        "positionals": [action.nargs for action in parser._actions if not action.option_strings],
        "options": {
            flag: {"values": action.nargs, "required": action.required, "choices": list(action.choices or [])}
            for action in parser._actions
            for flag in action.option_strings
        },
    }


def describe_commands():
    from temquant.cli import _COMMANDS

    return {name: describe_command(name) for name in _COMMANDS}


def describe_grc(folder):
    import yaml  # it comes with GNU Radio

    def ports(block, side):
        return [port.get("id", "stream") for port in block.get(side, [])]

    blocks = [yaml.safe_load(path.read_text()) for path in sorted(Path(folder).glob("*.block.yml"))]
    return {
        block["id"]: {
            "parameters": {
                p["id"]: {"default": str(p.get("default", "")), "options": list(map(str, p.get("options", [])))}
                for p in block.get("parameters", [])
            },
            "inputs": ports(block, "inputs"),
            "outputs": ports(block, "outputs"),
        }
        for block in blocks
    }


if __name__ == "__main__":
    parts = {name: describe_module(name) for name in MODULES}
    parts |= {"commands": describe_commands(), "grc": describe_grc(sys.argv[1])}
    lines = {
        part: ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        for part, entries in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
