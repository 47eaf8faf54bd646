"""Tries each repair against what was listed, so that sound events are never changed."""

import numpy as np

from temquant._decode.faults.draft import (
    AS_GOOD,
    GAP,
    MIXED_PROOF,
    NO_EVENTS,
    PROOF,
    Draft,
    Edit,
)
from temquant._decode.faults.fit import CELLS, Fit, Space, Window
from temquant._decode.faults.mimics import is_mimicked

_PROOF_OF_GAP = 20.0
"""`PROOF` for an interval over twice `GAP`, which is as likely to lack events as not."""
_AMPLY = 4
"""Times the proof: without the skirt it suffices alone, and its inverse is what a fit with the skirt must confirm."""
_LONGER = 1.2
"""Times its longer neighbour: an interval that lacks an event, if the proof is narrow."""
_WORST = 2.5
"""Standard errors that the largest of a few dozen residuals reaches."""
_BURST = 3.0
"""Residuals this many times the usual ones are not noise, and have no known law. They get as much margin again."""


def _judge(draft: Draft, begin: float, end: float) -> Fit:
    """At the noise near a span, where a burst that is not band-limited may leave far more than elsewhere."""
    options = []
    for skirt in dict.fromkeys((draft.space.skirt, draft.skirt)):
        window = Window(draft.space._replace(skirt=skirt), draft.near(begin, end))
        fit = Fit.at_own_noise(window, draft.noise, robust=True)
        close = (window.ends > begin - draft.reach / 8) & (window.ends < end + draft.reach / 8)
        worst = np.abs(fit.scores[close]).max(initial=0) / _WORST
        options.append((window, max(fit.noise, fit.spread(close), worst, draft.noise)))
    window, noise = options[0 if options[0][1] < AS_GOOD * options[-1][1] else -1]
    return Fit(window, noise * (_BURST if noise > _BURST * draft.noise else 1))


def _proof(draft: Draft, edit: Edit) -> float:
    if len(edit.removed) and len(edit.made):
        return MIXED_PROOF if len(edit.removed) + len(edit.made) <= 3 else np.inf  # more could mimic anything
    if len(edit.removed):
        return PROOF
    return _PROOF_OF_GAP if edit.end - edit.begin > 2 * GAP * CELLS * draft.space.cell else PROOF


def prove(draft: Draft, which: int, edit: Edit) -> bool:
    """Undo an edit unless it fits far better than what was listed. Returns whether it stays."""
    fit, undo = _judge(draft, edit.begin, edit.end), (edit.begin, edit.end, edit.removed, 0)
    near = list(fit.window.trains)
    near[which] = near[which].with_events(*undo)

    def gain(space: Space) -> float:
        listed, edited = (Fit(Window(space, trains), fit.noise).cost for trains in (near, fit.window.trains))
        return (listed - edited) / _proof(draft, edit)

    stays = (times := gain(fit.window.space)) > _AMPLY
    if 1 < times <= _AMPLY:  # a skirt too faint to show, or a steady low signal, can make up a narrow proof
        k = near[which].find(edit.begin)
        lengths = np.diff(near[which].times[max(k - 1, 0) : k + 3])
        stands_out = len(edit.removed) or edit.end - edit.begin > _LONGER * np.median(lengths)
        stays = bool(stands_out) and gain(draft.space._replace(skirt=draft.skirt)) > 1 / _AMPLY
    stays = stays and not is_mimicked(draft.originals[which], draft.trains[which], edit, fit.noise)
    if not stays:
        draft.trains[which] = draft.trains[which].with_events(*undo)
    return stays


def prove_skip(draft: Draft, which: int, end: float) -> bool:
    """The same for a skipped interval."""
    train = draft.trains[which]
    begin = float(train.times[train.find(end) - 1])
    fit = _judge(draft, begin, end)
    row = fit.window.row(which, end)
    chance = _proof(draft, Edit(begin, end, NO_EVENTS, NO_EVENTS)) * (fit.variances[row] + fit.noise**2)
    if not (stays := fit.residuals[row] ** 2 > chance):
        draft.trains[which] = train.with_events(begin, end, NO_EVENTS, 0)
    return bool(stays)
