"""How long work says how far it has come."""

from collections.abc import Callable, Iterable, Iterator

from temquant._core.buffers import Array

Progress = Callable[[str, float], object]
"""Is told what is being done, and the fraction done."""


def silent(what: str, fraction: float) -> None:
    """The `Progress` that nobody watches."""


def reported(blocks: Iterable[Array], samples: int, what: str, progress: Progress) -> Iterator[Array]:
    """The blocks of a recording of `samples` samples, with a report after each."""
    done = 0
    for block in blocks:
        yield block
        done += len(block)
        progress(what, done / samples)
