"""Tests each repair against what was listed, so that sound events are not changed.

At one noise, the fall in chi squared from the listed events to the repaired ones is twice the logarithm of their
likelihood ratio.
"""

import numpy as np

from temquant._decode.faults.draft import SIGNIFICANT, Draft, Edit
from temquant._decode.faults.false_positives import is_false_positive
from temquant._decode.faults.fit import Fit, Regression

_WORST = 2.5
"""Standard errors that the largest of a few dozen residuals reaches."""
_BURST = 3.0
"""Residuals this many times the usual ones are not noise, and have no known law. They get as much margin again."""


def _local_fit(draft: Draft, begin: float, end: float) -> Fit:
    """At the noise near a stretch, where a burst that is not band-limited may leave far more than elsewhere."""
    regression = Regression(draft.assumed, draft.near(begin, end))
    fit = Fit.at_own_noise(regression, draft.noise, robust=True)
    close = regression.within(begin - draft.reach / 8, end + draft.reach / 8)
    noise = max(draft.noise, fit.noise, fit.spread(close), np.abs(fit.standardized[close]).max(initial=0) / _WORST)
    return Fit(regression, _BURST * noise if noise > _BURST * draft.noise else noise)


def _least_fall(edit: Edit) -> float:
    """An edit that both takes events out and puts others in could redraw a step, and a large one anything at all."""
    if not len(edit.removed) or not len(edit.made):
        return SIGNIFICANT
    return 2.5 * SIGNIFICANT if len(edit.removed) + len(edit.made) <= 3 else np.inf


def _passes(draft: Draft, edit: Edit) -> bool:
    """Undo an edit unless it passes. Returns whether it stays."""
    which, undo = edit.which, (edit.begin, edit.end, edit.removed, 0)
    repaired = _local_fit(draft, edit.begin, edit.end)
    near = repaired.regression.trains
    listed = Fit(draft.regression(near, which, near[which].with_events(*undo)), repaired.noise)
    margin = (listed.chi_squared - repaired.chi_squared) / _least_fall(edit)
    versions = draft.originals[which], draft.trains[which]
    if margin > 1 and not is_false_positive(*versions, edit, repaired.noise, marginal=margin <= 4):
        return True
    draft.put(which, *undo)
    return False


def verify_edits(draft: Draft, begin: float, end: float) -> list[Edit]:
    """Undo the edits of a span that fail. Returns those that stay."""
    kept: list[Edit] = []
    for edit in draft.edits(begin, end):
        if _passes(draft, edit):
            kept.append(edit)
        elif kept and kept[-1].which == edit.which and edit.begin < kept[-1].end + draft.assumed.nyquist:
            last = kept.pop()  # the false repair right after it may have been all that bore it out
            if _passes(draft, last):
                kept.append(last)
    return kept


def verify_skips(draft: Draft, begin: float, end: float) -> None:
    """Take the skipped intervals of a span in again, unless the others miss them significantly."""
    for which, time in draft.skips(begin, end):
        fit = _local_fit(draft, draft.trains[which].before(time), time)
        row = fit.regression.row(which, time)
        if fit.residuals[row] ** 2 <= SIGNIFICANT * (fit.variances[row] + fit.noise**2):
            draft.skip(which, time, False)
