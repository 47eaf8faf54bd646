"""What passes for a fault in a band-limited fit: a step or a dip in the signal, or a coarse quantizer's levels.

None is Gaussian noise, so no fall in chi squared rules them out. The intervals themselves give them away.
"""

import numpy as np

from temquant._core.buffers import Floats
from temquant._decode.faults.draft import Edit
from temquant._decode.faults.train import Train

_ROUGH = 0.04
"""Charges of error near a repair. Jitter seldom leaves as much."""
_PLAIN = 1.5
"""Half way from a sound interval to one that lacks an event."""
_LONGER = 1.2
"""Times the median of itself and its neighbours: the least for an interval that lacks an event."""
_FLAT = 0.04
"""The share by which two intervals in a row differ at most, where the signal is flat."""
_SMOOTHER = 0.3
"""The least fall in the total variation of the intervals' logarithm. Putting one event back gives 2 ln 2, or 1.39."""
_COARSE = 0.01
"""Charges of error that a coarse quantizer leaves at least."""
_SAME = 1e-3
"""The share by which intervals of one level differ: rounding, and the correction at a frame's end."""
_MOST_LEVELS, _AROUND = 20, 128
"""A coarse quantizer leaves at most so many lengths, among so many intervals on each side."""


def _sides(train: Train, edit: Edit, count: int = 2) -> list[Floats]:
    """So many intervals before an edit and after it, as far as there are any."""
    first, last = train.find(edit.begin), train.find(edit.end)
    return [np.diff(train.times[max(first - count, 0) : first + 1]), np.diff(train.times[last : last + count + 1])]


def _lengths(edit: Edit, inner: Floats) -> Floats:
    return np.diff(np.r_[edit.begin, inner, edit.end])


def _stands_out(listed: Train, edit: Edit) -> bool:
    """Whether the listed intervals are longer or shorter than those on both sides, as no step's are."""
    sides, lengths = np.concatenate(_sides(listed, edit)), _lengths(edit, edit.removed)
    if not len(sides) or (len(edit.made) and len(edit.removed)):
        return False
    return bool(lengths[0] > _PLAIN * sides.max() if len(edit.made) else _PLAIN * lengths.min() < sides.min())


def _is_step(repaired: Train, edit: Edit) -> bool:
    """Whether the signal is flat beside the edit, and the edit either leaves it no smoother or redraws it."""
    before, after = _sides(repaired, edit)
    flats = [side[0] for side in (before, after) if len(side) == 2 and abs(side[0] / side[1] - 1) < _FLAT]
    if not flats or (not len(edit.removed) and edit.end - edit.begin > _PLAIN * max(flats)):
        return False
    if len(edit.made) and len(edit.removed) and len(edit.made) != len(edit.removed):
        return True
    old, new = (
        np.abs(np.diff(np.log(np.r_[before[-1:], _lengths(edit, inner), after[:1]]))).sum()
        for inner in (edit.removed, edit.made)
    )
    return bool(old - new < _SMOOTHER)


def _is_asdm_step(repaired: Train, edit: Edit) -> bool:
    """The same where intervals alternate: a flat signal repeats every second one, and a fault lies outside both."""
    sides, lengths = _sides(repaired, edit, 4), _lengths(edit, edit.removed)
    if not any(len(side) == 4 and np.abs(side[:2] / side[2:] - 1).max() < _FLAT for side in sides):
        return False
    usual = np.concatenate(sides)
    return bool(lengths.min() > (1 - _FLAT) * usual.min() and lengths.max() < (1 + _FLAT) * usual.max())


def _is_level(listed: Train, edit: Edit) -> bool:
    """Whether the intervals around take only a few lengths, and each suspect one at least four times."""
    k = listed.find(edit.begin)
    around = np.sort(np.log(np.diff(listed.times[max(k - _AROUND, 0) : k + _AROUND])))
    suspects = np.log(_lengths(edit, edit.removed))
    counts = around.searchsorted(suspects + _SAME) - around.searchsorted(suspects - _SAME)
    return bool(np.count_nonzero(np.diff(around) > _SAME) < _MOST_LEVELS and counts.min() >= 4)


def _is_dip(listed: Train, edit: Edit) -> bool:
    """Whether events were only put in, and into an interval like its neighbours, as those of a low signal are."""
    length = edit.end - edit.begin
    return not len(edit.removed) and bool(length <= _LONGER * np.median(np.hstack([length, *_sides(listed, edit, 1)])))


def is_false_positive(listed: Train, repaired: Train, edit: Edit, noise: float, marginal: bool) -> bool:
    """Whether sound events explain what an edit would repair.

    `noise` is the error of an interval near it. A `marginal` edit passed the likelihood-ratio test, but not by far.
    """
    is_step = _is_asdm_step if listed.machine.alternating else _is_step
    if is_step(repaired, edit) or (marginal and _is_dip(listed, edit)):
        return True
    if noise > _ROUGH * listed.machine.charge and not _stands_out(listed, edit):
        return True
    return noise > _COARSE * listed.machine.charge and _is_level(listed, edit)
