"""Cells that an instrument marks as over its range: PicoScope writes an infinity, SCPI 9.9E37."""

import numpy as np

_SCPI_INFINITY = 9.9e37


def over_range(values: np.ndarray) -> np.ndarray:
    """Which of `values` are such marks."""
    return np.isinf(values) | (np.abs(values) == _SCPI_INFINITY)


def to_rails(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`values` with each mark set to the rail. The file does not state it, so the channel's extremes stand in."""
    return np.where(over_range(values), np.where(values > 0, high, low), values)


def clipping_note(count: int) -> str:
    """What the user is told of `count` such marks."""
    return f"{count} cells are over range: the signal is clipped, and they are set to the channel's extremes"
