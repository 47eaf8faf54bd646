"""Measures of error."""

import numpy as np


def decibels(error: float, energy: float) -> float:
    """error / energy in dB, also where either is zero."""
    if not error or not energy:
        return np.inf if error else -np.inf
    return float(10 * np.log10(error / energy))
