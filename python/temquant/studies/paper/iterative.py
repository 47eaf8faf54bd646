"""The iterative reconstruction that the paper relies on. It is a reference: its cost is quadratic."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sici

from temquant._core.buffers import Floats
from temquant._core.settings import EncoderSettings
from temquant._core.validation import whole
from temquant.errors import SettingsError

MAX_EVENTS = 4096
_PIECE = 1024


def reconstruct_iteratively(
    times: ArrayLike,
    settings: EncoderSettings,
    length: int,
    *,
    iterations: int = 100,
    intervals: ArrayLike | None = None,
) -> Floats:
    """`length` samples from firing times in seconds, the integrator being empty at t = 0.

    Each interval T gives the signal's integral over it, kappa * threshold - bias * T. A step adds a sinc in
    the middle of each interval, weighted by what the estimate's integral there still lacks. `intervals`
    replaces T in that formula, and leaves the times as they are.
    """
    edges = np.append(0.0, times)
    if not 1 < len(edges) <= MAX_EVENTS + 1:
        raise SettingsError(
            f"the iterative decoder takes 1 to {MAX_EVENTS} events, not {len(edges) - 1}; use temquant.reconstruct"
        )
    lengths = np.diff(edges) if intervals is None else np.asarray(intervals, float)
    integrals = settings.equations.charge - settings.bias * lengths
    rate, middles = 2 * settings.bandwidth, (edges[1:] + edges[:-1]) / 2
    areas = np.diff(sici(np.pi * rate * (edges[:, None] - middles))[0], axis=0) / np.pi
    weights = np.zeros(len(middles))
    for _ in range(whole("iterations", iterations, 1, 1_000_000)):
        weights += integrals - areas @ weights
    pieces = np.array_split(np.arange(length) / settings.samp_rate, length // _PIECE + 1)
    return rate * np.concatenate([np.sinc(rate * (piece[:, None] - middles)) @ weights for piece in pieces])
