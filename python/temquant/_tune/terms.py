"""Chooses the terms of a circuit's model that a stimulus can tell apart: best-subset regression on the linearised fit.

On a tone, a reset time and a square make nearly the same second harmonic. Fitted together they cancel each other on
that tone, and on no other signal. So each term pays a penalty: that of a test at three standard errors, and a share of
the misfit, which more events do not average away.
"""

import math
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._machines.equations import Machine
from temquant._tune.likelihood import CUBE, DECAY, OFFSET, RESET, SQUARE, IntervalEquations, pseudoinverse
from temquant._tune.misfit import local_shape, patterns, regress

SIGNIFICANT = 3.0
"""Standard errors by which a term must differ from none."""
NEGLIGIBLE = 1e-5
"""Steps of a parameter, below which only interpolation is seen."""
LEAST_ERROR = 1e-7
"""Charges. Below it, what is left is rounding and interpolation, and has no law."""
OPTIONAL = {OFFSET: "offset", DECAY: "leak", RESET: "reset_time", SQUARE: "square", CUBE: "cube"}
"""The parameters that may be absent, with the names of their settings."""
_SHARE_ON_A_TONE, _SHARE_ON_A_BAND = 0.5, 0.02
"""Of the misfit's energy, in the penalty. What fits a broadband signal a little better fits others better too."""
_TONAL = 0.99
"""The correlation of a signal with its curvature, from which it is as good as one tone."""
_PENALTIES = dict.fromkeys(OPTIONAL, 1) | {SQUARE: 2}
"""Where a reset time and a square fit alike, the reset time is taken: every circuit that resets has one."""
_RIVAL = 10
"""Penalties within which other terms fit about as well."""


class TermChoice(NamedTuple):
    terms: frozenset[int]
    deviations: Floats
    """Standard errors. For a term that is absent, it is that of the fit with it."""
    confused: tuple[str, ...]
    """A setting that is kept, and one that is not and could stand in for it; or nothing."""


class _Subset(NamedTuple):
    terms: frozenset[int]
    step: Floats
    squares: float


def possible_terms(machine: Machine) -> frozenset[int]:
    """Unless the input's sign alternates, its offset is just more bias."""
    terms = frozenset(term for term, name in OPTIONAL.items() if name not in machine.lacks)
    return terms if machine.alternating else terms - {OFFSET}


def free_with(terms: frozenset[int], x: Floats) -> Array:
    """Which parameters are fitted."""
    return np.array([n in terms or n not in OPTIONAL for n in range(len(x))])


def choose_terms(equations: IntervalEquations, used: Array, mix: float, x: Floats) -> TermChoice:
    """The best terms, as far as the fit is linear around x."""
    possible, residuals = possible_terms(equations.nominal), partial(equations.whitened, used, mix)
    jacobian, errors, at = np.zeros((len(used), len(x))), residuals(x), x / equations.steps
    jacobian[:, free_with(possible, x)] = equations.jacobian(residuals, x, free_with(possible, x))
    triangle = np.asarray(np.linalg.qr(np.c_[jacobian, errors], mode="r"))  # the same sums of squares, in a few rows
    columns, target = triangle[:, :-1], triangle[:, -1]

    def fitted(terms: frozenset[int]) -> _Subset:
        free = free_with(terms, x)
        step = np.where(free, 0.0, -at)
        step[free] = -pseudoinverse(columns[:, free]) @ (target + columns @ step)
        return _Subset(terms, step, float(np.sum((target + columns @ step) ** 2)))

    def physical(subset: _Subset) -> bool:
        values = at + subset.step
        return all((values[n] if n in (DECAY, RESET) else abs(values[n])) > NEGLIGIBLE for n in subset.terms)

    every = (frozenset(some) for count in range(len(possible) + 1) for some in combinations(sorted(possible), count))
    subsets = list(filter(physical, map(fitted, every)))
    left = errors + jacobian @ min(subsets, key=lambda subset: subset.squares).step
    shapes = equations.whitening(used, mix, x)(patterns(equations, used, x))
    weights, variance = regress(shapes, left, used.sum())
    variance = max(variance, (LEAST_ERROR * equations.interval) ** 2)
    value, _, curvature = local_shape(equations, x)
    share = _SHARE_ON_A_TONE if abs(np.corrcoef(value, curvature)[0, 1]) > _TONAL else _SHARE_ON_A_BAND
    penalty = SIGNIFICANT**2 * variance + share * float(np.sum((shapes @ weights) ** 2))
    best = min(subsets, key=lambda subset: subset.squares + penalty * sum(_PENALTIES[n] for n in subset.terms))

    deviations = np.zeros(len(x))
    for n in np.flatnonzero(free_with(possible, x)):
        free = free_with(best.terms | {n}, x)
        deviations[n] = np.linalg.norm(pseudoinverse(columns[:, free])[free[:n].sum()])
    deviations *= equations.steps * math.sqrt(penalty) / SIGNIFICANT
    return TermChoice(best.terms, deviations, _confused(best, subsets, penalty))


def _confused(best: _Subset, subsets: list[_Subset], penalty: float) -> tuple[str, ...]:
    """A kept term without which the fit is far worse, unless a certain other one takes its place."""
    squares = {subset.terms: subset.squares for subset in subsets}
    for rival in sorted(subsets, key=lambda subset: subset.squares):
        lost, gained = best.terms - rival.terms, rival.terms - best.terms
        without = squares.get(best.terms - lost, math.inf)
        if len(lost) == 1 and gained and rival.squares < best.squares + _RIVAL * penalty < without:
            return OPTIONAL[min(lost)], OPTIONAL[min(gained)]
    return ()
