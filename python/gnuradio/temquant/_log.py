"""What a block tells its user."""

import logging
from collections import Counter
from typing import Protocol

from temquant.errors import TemquantError

_logger = logging.getLogger("temquant")


class Warn(Protocol):
    def __call__(self, message: str, kind: str | None = None) -> None: ...


class BlockLog:
    """Puts a block's name before its messages, and thins out those that repeat."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._counts: Counter[str | None] = Counter()

    def warn(self, message: str, kind: str | None = None) -> None:
        """Of one `kind`, only the first ten are logged, then the 100th, the 1000th, and so on."""
        self._counts[kind] += 1
        count = self._counts[kind]
        if kind is None or count <= 10:
            _logger.warning("temquant %s: %s", self.name, message)
        elif str(count).rstrip("0") == "1":
            _logger.warning("temquant %s: %s (%d times so far)", self.name, message, count)

    def failure(self, error: Exception) -> None:
        """Only an error that is a bug gets its traceback."""
        expected = isinstance(error, TemquantError | OSError)
        _logger.error("temquant %s stopped the flowgraph: %s", self.name, error, exc_info=not expected)
