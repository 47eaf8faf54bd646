"""The errors that temquant raises on purpose. Each names the value, the rule and the fix."""

import warnings


class TemquantError(ValueError):
    """Base class: the command line prints these without a traceback."""


class SettingsError(TemquantError):
    """A setting is out of range, or two settings contradict each other."""


class FormatError(TemquantError):
    """A file or a stream cannot be read or written as what it claims to be."""


class TemquantWarning(UserWarning):
    """A result is usable but incomplete: samples were clipped, or frames were missing."""


def warn(message: str) -> None:
    """Warn the caller of the function that calls this."""
    warnings.warn(message, TemquantWarning, stacklevel=3)
