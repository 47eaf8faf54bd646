"""What all searches share: compare candidates on an excerpt, then confirm the winner on the whole recording."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

from temquant._core.progress import Progress, silent

Rank = tuple[int, float]
"""The less, the better. It begins with 0 if the target is met."""


class HasError(Protocol):
    @property
    def nmse_db(self) -> float: ...


class HasSize(HasError, Protocol):
    @property
    def size(self) -> int: ...


Sized = TypeVar("Sized", bound=HasSize)
_Attempt = TypeVar("_Attempt", bound=HasError)
_Candidate = TypeVar("_Candidate", bound=tuple[Any, ...])


def rank(result: HasSize, target: float) -> Rank:
    """Least for the smallest result that reaches the target, or else for the most accurate."""
    return (0, result.size) if result.nmse_db <= target else (1, result.nmse_db)


def best_of(results: Iterable[Sized], target: float) -> Sized:
    """The result of the least `rank`."""
    return min(results, key=lambda result: rank(result, target))


def _walk(values: Iterable[float], start: float, ranking: Callable[[float], Rank]) -> float:
    """The best of some numbers, going down and up from `start`. Each way ends after two steps that gain nothing,
    once any value reaches the target; a whole number of bits makes the size too ragged to stop at the first.
    """
    best, ordered = start, sorted({start, *values})
    place = ordered.index(start)
    for way in (reversed(ordered[:place]), ordered[place + 1 :]):
        misses = 0
        for value in way:
            best, misses = (value, 0) if ranking(value) < ranking(best) else (best, misses + 1)
            if misses >= 2 and not ranking(best)[0]:
                break
    return best


def descend(
    kind: Callable[..., _Candidate],
    options: Mapping[str, Sequence[Any]],
    order: Sequence[str],
    ranking: Callable[[_Candidate], Rank],
    walked: Collection[str] = (),
    progress: Progress = silent,
) -> _Candidate:
    """Coordinate descent: from the first of each field's `options`, improve one field at a time, in `order`.

    `kind` makes a candidate of its fields. Those in `walked` are numbers that are slow to try far from the best, so
    not all of their options are. `ranking` is asked for a candidate many times, and should be cached.
    """
    fields = {name: values[0] for name, values in options.items()}

    def with_value(name: str, value: Any) -> Rank:
        return ranking(kind(**fields | {name: value}))

    for done, name in enumerate(order):
        progress("comparing settings", done / len(order))
        if name in walked:
            fields[name] = _walk(options[name], fields[name], partial(with_value, name))
        else:
            fields[name] = min([fields[name], *options[name]], key=partial(with_value, name))
    return kind(**fields)


def confirm(attempts: Iterable[_Attempt], target: float, margin: float = 0.0) -> _Attempt:
    """The first attempt that meets `target` dB on the whole recording; later ones are never made.

    An excerpt can miss something, so each attempt is safer and dearer than the last. If all fail, the result is the
    first whose error is within `margin` dB of the least.
    """
    failed = []
    for attempt in attempts:
        if attempt.nmse_db <= target:
            return attempt
        failed.append(attempt)
    least = min(attempt.nmse_db for attempt in failed)
    return next(attempt for attempt in failed if attempt.nmse_db <= least + margin)
