"""The libraries of the optional extra, `formats`."""

import importlib
from types import ModuleType

from temquant.errors import FormatError


def library(name: str) -> ModuleType:
    """Import a module of the extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise FormatError(
            f"this format needs the library {name.partition('.')[0]} ({error}); "
            'install the extra that has it: pip install "gr-temquant[formats]"'
        ) from None
