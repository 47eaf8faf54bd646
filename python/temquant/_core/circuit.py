"""Circuit files: a machine's settings as JSON. docs/format.md is the specification."""

import json
import os
from pathlib import Path
from typing import Any

from temquant._core.encoder_fields import ENCODER_SETTINGS, Of, names_of
from temquant._machines.equations import DEFAULT_MACHINE, MACHINES
from temquant.errors import FormatError

_FORMAT = "temquant-circuit"
_VERSIONS = (1, 2)
_SINCE_VERSION_2 = ("delay", "square", "cube")
_LARGEST = 1 << 20
CIRCUIT_SETTINGS = tuple(dict.fromkeys(["machine", *names_of(*(owner for owner in Of if owner is not Of.RUN))]))
"""In the order of a file, which names its machine first."""


def circuit_text(settings: dict[str, Any], **notes: Any) -> str:
    """A circuit file's content. `settings` are some of `CIRCUIT_SETTINGS`; `notes` are for people to read.

    It has the oldest version that can hold them.
    """
    unset = [name for name in _SINCE_VERSION_2 if settings.get(name) in (None, ENCODER_SETTINGS[name].default)]
    gated = MACHINES[settings.get("machine", DEFAULT_MACHINE)].gated
    version = 2 if gated or len(unset) < len(_SINCE_VERSION_2) else 1
    stated = {name: value for name, value in settings.items() if name not in unset}
    return json.dumps({"format": _FORMAT, "version": version, **stated, "notes": notes}, indent=1) + "\n"


def read_circuit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings that a circuit file states."""
    try:
        with Path(path).open("rb") as file:
            content = json.loads(file.read(_LARGEST))
        kind, version = content.pop("format"), content.pop("version")
    except OSError as error:
        raise FormatError(f"the circuit file {path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        kind = None
    if kind != _FORMAT:
        raise FormatError(f"{path} is not a circuit file; make one with temquant calibrate or temquant design")
    if version not in _VERSIONS:
        raise FormatError(f"{path} is a circuit file of version {version!r}; upgrade gr-temquant")
    content.pop("notes", None)
    if unknown := [name for name in content if name not in CIRCUIT_SETTINGS]:
        raise FormatError(f"{path} has the unknown setting {unknown[0]!r}; use {', '.join(CIRCUIT_SETTINGS)}")
    return {name: value for name, value in content.items() if value is not None}


def with_circuit(given: dict[str, Any]) -> dict[str, Any]:
    """`given` without its None values, and with what its `circuit` file adds to them."""
    given = {name: value for name, value in given.items() if value is not None}
    path = given.pop("circuit", None)
    return read_circuit(path) | given if path else given
