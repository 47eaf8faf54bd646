"""Write the GRC files of the blocks that take settings: `python tools/block_files.py`. It needs GNU Radio.

A draft in tools/grc/ is a block file without what the settings say of themselves. Each setting among the block's
keywords gets a parameter, an assertion, a keyword in `make`, a line of help, and a callback if the block has a setter.
What the draft gives is kept. Its parameters may have two more keys: `help`, and `unused`, the condition under which
one is hidden and not checked. The words @keywords, @parameters, @live and @charge are filled in.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from gnuradio import temquant
from temquant._core.circuit import CIRCUIT_SETTINGS
from temquant._core.encoder_fields import ENCODER_SETTINGS, GROUPS
from temquant._core.fields import WHOLE_LIMITS, Setting
from temquant._core.validation import not_negative, positive
from temquant._machines.equations import MACHINES
from temquant._quantize import QUANTIZER_SETTINGS

ROOT = Path(__file__).resolve().parents[1]
DRAFTS = sorted((ROOT / "tools" / "grc").glob("*.yml"))
_SETTINGS: dict[str, Setting] = {**ENCODER_SETTINGS, **QUANTIZER_SETTINGS}
_DTYPES = {float: "real", int: "int", bool: "bool", str: "enum"}
_KEYS = ("id", "label", "category", "dtype", "default", "options", "option_labels", "hide")
_SWING = " else ".join(f"{kind.swing:g} if machine == '{name}'" for name, kind in MACHINES.items() if kind.swing != 1)
_CHARGE = f"kappa * threshold * ({_SWING} else 1)"

Parameter = dict[str, Any]


def _title(name: str) -> str:
    return re.sub("[_-]", " ", name).title()


def _parameter(setting: Setting, keyword: inspect.Parameter, draft: Parameter) -> Parameter:
    """A setting's parameter. It is on the canvas only while it is not at its default."""
    name, default = setting.name, draft.get("default", str(keyword.default))
    found: Parameter = {
        "label": f"{_title(name)} ({setting.unit})" if setting.unit in ("s", "Hz") else _title(name),
        "category": getattr(setting, "group", GROUPS[0]),
        "dtype": "raw" if default == "None" and setting.kind is not str else _DTYPES[setting.kind],
        "default": default,
        "help": setting.description,
    }
    untouched = f"{name} is None" if default == "None" else f"{name} == {default}"
    if found["dtype"] == "bool":
        found |= {"options": ["False", "True"], "option_labels": ["No", "Yes"]}
    elif found["dtype"] == "enum":
        titles = {
            choice: MACHINES[choice].title if name == "machine" else _title(choice) for choice in setting.choices()
        }
        titles = {"None": "Default"} | titles if default == "None" else titles
        found |= {"options": list(titles), "option_labels": list(titles.values())}
        untouched = f"{name} == '{default}'"
    hide = f"'{draft['hide']}'" if "hide" in draft else f"'part' if {untouched} else 'none'"
    if "unused" in draft:
        hide = f"'all' if {draft['unused']} else {hide}"
    return found | draft | {"hide": f"${{ {hide} }}" if " if " in hide else draft["hide"]}


def _rule(setting: Setting) -> tuple[str, str]:
    """`Setting.checked` for a number, as an expression and in words."""
    name = setting.name
    if setting.kind is int:
        low, high = setting.limits or WHOLE_LIMITS
        return f"({low} <= {name} <= {high} and {name} % 1 == 0)", f"a whole number from {low} to {high}"
    if setting.limits:
        return "{} <= {name} <= {}".format(*setting.limits, name=name), "from {:g} to {:g}".format(*setting.limits)
    if setting.check is positive:
        return f"1e-30 <= {name} <= 1e30", "positive"
    if setting.check is not_negative:
        return f"0 <= {name} <= 1e30", "0 or positive"
    return f"abs({name}) < float('inf')", "a finite number"


def _assertions(parameters: list[Parameter]) -> Iterator[str]:
    """The editor shows a failed assertion as it is written, so each ends in its explanation."""
    for parameter in parameters:
        name = parameter["id"]
        if _SETTINGS[name].kind in (int, float):
            rule, words = _rule(_SETTINGS[name])
            if parameter["dtype"] == "raw":
                rule, words = f"{name} is None or {rule}", f"{words}, or None"
            if "unused" in parameter:
                rule = f"{parameter['unused']} or {rule}"
            yield f"${{ {rule} # {parameter['label']} must be {words} }}"
        if name == "machine":
            for machine, kind in MACHINES.items():
                if kind.lacks:
                    words = f"The {kind.title} machine has no {' and no '.join(map(_title, kind.lacks))}"
                    yield f"${{ machine != '{machine}' or not ({' or '.join(kind.lacks)}) # {words} }}"
                if kind.gated:
                    yield f"${{ machine != '{machine}' or clock is not None # The {kind.title} machine needs a Clock }}"


def _keyword(parameter: Parameter) -> str:
    """Lines of `make`. What is left at None, or at a default that a circuit file replaces, is not passed."""
    name, default = parameter["id"], parameter["default"]
    line = f"    {name}='${{{name}}}'," if parameter["dtype"] == "enum" else f"    {name}=${{{name}}},"
    if default == "None":
        return f"% if str({name}) not in ('', 'None'):\n{line}\n% endif"
    if name in CIRCUIT_SETTINGS:
        return f"% if not (circuit() and str({name}).strip('()') == '{default}'):\n{line}\n% endif"
    return line


def block_file(draft_path: Path) -> str:
    content = yaml.safe_load(draft_path.read_text(encoding="utf-8"))
    block, templates = getattr(temquant, draft_path.stem), content["templates"]
    keywords = inspect.signature(block).parameters
    parameters = {parameter["id"]: parameter for parameter in content["parameters"]}
    for name in (name for name in _SETTINGS if name in keywords):
        parameters[name] = _parameter(_SETTINGS[name], keywords[name], parameters.get(name, {"id": name}))
    ordered = sorted(parameters.values(), key=lambda parameter: GROUPS.index(parameter.get("category", GROUPS[0])))
    settings = [parameter for parameter in ordered if parameter["id"] in _SETTINGS]
    live = [parameter["id"] for parameter in settings if hasattr(block, f"set_{parameter['id']}")]

    content["parameters"] = [
        {key: parameter[key] for key in _KEYS if parameter.get(key, GROUPS[0]) != GROUPS[0]} for parameter in ordered
    ]
    content["asserts"] = [*_assertions(settings), *(one.replace("@charge", _CHARGE) for one in content["asserts"])]
    unpassed = [parameter for parameter in settings if not re.search(rf"\b{parameter['id']}=", templates["make"])]
    templates["make"] = templates["make"].replace("@keywords\n", "".join(f"{_keyword(one)}\n" for one in unpassed))
    if live:
        drafted = {call.partition("(")[0]: call for call in templates.get("callbacks", [])}
        values = {name: f"{name} or None" if parameters[name]["dtype"] == "raw" else name for name in live}
        templates["callbacks"] = list(
            (drafted | {f"set_{n}": f"set_{n}(${{{values[n]}}})" for n in live if f"set_{n}" not in drafted}).values()
        )
    helps = "\n    ".join(f"{parameter['label']}: {parameter['help']}" for parameter in ordered)
    content["documentation"] = content["documentation"].replace("@parameters", helps).replace("@live", ", ".join(live))
    head = f"# Written by tools/block_files.py from the settings and tools/grc/{draft_path.name}. Edit those.\n"
    return head + yaml.dump(content, Dumper=_Dumper, sort_keys=False, width=1000)


class _Dumper(yaml.SafeDumper):
    """Writes text of several lines as it is."""

    def represent_text(self, text: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def target(draft_path: Path) -> Path:
    return ROOT / "grc" / f"temquant_{draft_path.stem}.block.yml"


if __name__ == "__main__":
    for path in DRAFTS:
        target(path).write_text(block_file(path), encoding="utf-8")
