"""The settings that give the smallest file at a stated error.

Machines are compared on an excerpt, one setting at a time. The winner's step or bits are then settled by
decoding the whole recording, as a stream, so that memory does not grow with its length.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from temquant._core.measures import Errors
from temquant._core.progress import Progress, reported, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._encode import Survey, survey
from temquant._quantize import STEPS, QuantizerSettings
from temquant._tune.bench import Bench, Blocks
from temquant._tune.candidates import ENCODER_KEYS, NOISES, QUANTIZER_KEYS, Candidate, Candidates
from temquant._tune.driver import Rank, confirm, descend
from temquant._tune.excerpts import joined_excerpt
from temquant._tune.obstacles import input_losses
from temquant._tune.scalar import DB_PER_BIT, fewest_bits, largest_step, power_above
from temquant._tune.trials import Measure, Result, on_excerpt, on_whole
from temquant.errors import SettingsError

_EXCERPT = 1 << 15
"""Nyquist intervals, over all channels, that machines are compared on."""
_EXCERPT_SAMPLES = (1 << 16, 1 << 20)
"""The least and the most values of that excerpt."""
_ROUGH = 0.6
"""dB under the target at which a step is good enough to compare candidates by."""
_NEAR_BEST = 0.2
"""dB over the least error. Closer than that, bits buy next to nothing."""
_CLOSE = 0.05
"""dB under the target at which a step is good enough."""
_UNSEEN = 0.05
"""Of the size, where the error without a quantizer takes all of the target. That error is the one that an excerpt
most understates, so a near tie goes to the machine that leaves more room."""
_SPARSER = (1, 1.04, 1.08, 1.15, 1.25)
"""Factors on the longest interval, which fill the gaps between its options."""
_DENSER = (0.8, 0.5)
"""Factors on the longest interval, for a recording that needs more events than its excerpt."""
_EXACT = QuantizerSettings(quantizer="none")


@dataclass(frozen=True)
class Choice:
    """Settings, with the error in dB and the file's size in bytes that they give.

    Where the target is not `reached`, `reason` says why; otherwise it is empty. `events` counts all channels.
    """

    encoder: EncoderSettings
    quantizer: QuantizerSettings
    frame_length: int
    nmse_db: float
    size: int
    reached: bool
    reason: str
    events: int
    errors: Errors


class _Estimate(NamedTuple):
    """What the excerpt says of a candidate."""

    rank: Rank
    quantizer: QuantizerSettings | None
    """The best; None if the given settings rule the candidate out."""
    floor: float
    """The error in dB without a quantizer."""


class _Confirmed(NamedTuple):
    """A candidate's best result on the whole recording."""

    candidate: Candidate
    result: Result

    @property
    def nmse_db(self) -> float:
        return self.result.nmse_db


class _TargetSearch:
    """The search for one `target`, in dB."""

    def __init__(self, space: Candidates, excerpt: Bench, whole: Bench, target: float, progress: Progress) -> None:
        self._space, self._excerpt, self._whole = space, excerpt, whole
        self._target, self._progress = target, progress
        self._bits = min(max(round(-target / DB_PER_BIT), 1), 16)
        """What the last candidate needed, which is a good guess for the next."""
        self._estimate = cache(self._try)

    def _settle(self, measure: Measure, start: QuantizerSettings, floor: float, close: float) -> Result:
        """With the largest step or the fewest bits that reach the target, if that is open."""
        target, floor = self._target, min(floor, self._target)
        if not self._space.free or not self._whole.power:
            return measure(start)
        if start.step is not None:
            return largest_step(
                lambda step: measure(replace(start, step=step)), start.step, STEPS, target, floor, close
            )
        result = fewest_bits(lambda bits: measure(replace(start, bits=bits)), start.bits, target, floor)
        if result.nmse_db <= target:
            self._bits = result.quantizer.bits
        return result

    def _try(self, candidate: Candidate) -> _Estimate:
        space, target = self._space, self._target
        try:
            encoder = space.encoder(candidate)
        except SettingsError:
            return _Estimate((2, 0.0), None, 0.0)
        measure = on_excerpt(self._excerpt, encoder, candidate.frame_length)
        floor = measure(_EXACT).nmse_db
        noise = max(power_above(target, min(floor, target)), 10 ** (target / 10 - 2)) * self._whole.power
        start = space.quantizer(candidate, noise, self._bits)
        if floor > target and space.free:
            return _Estimate((1, floor), start, floor)
        result = self._settle(measure, start, floor, min(_ROUGH, target - floor))
        if result.nmse_db > target:
            return _Estimate((1, result.nmse_db), result.quantizer, floor)
        size = float(result.size)
        if candidate.by_step and space.free and result.nmse_db > floor:
            # What the size would be right at the target, so that a rough step does not decide between candidates.
            spare = math.log2(power_above(target, floor) / power_above(result.nmse_db, floor)) / 2
            size -= min(spare, 0.25) * min(result.events / 8, size)
        if self._excerpt.values < self._whole.values:
            size *= 1 + _UNSEEN * 10 ** ((floor - target) / 10)
        return _Estimate((0, size), result.quantizer, floor)

    def _rank(self, candidate: Candidate) -> Rank:
        return self._estimate(candidate).rank

    def _descend(self, options: dict[str, list[Any]]) -> Candidate:
        order, free = [*options, "bandwidth", "longest"], self._space.free
        if not (free and options["by_step"][0]):
            # With few bits, a wider band would reach the target too, but only by the events that come with it.
            order = ["longest", "bias", *order]
        # With a fixed word the size grows with the events, so the densest machines, which are slow, need no trial.
        walked = ("bandwidth", "longest") if free and not options["by_step"][0] else ()
        best = descend(Candidate, options, order, self._rank, walked, self._progress)
        if free and best.by_step:
            return best
        # Without a step to choose, the event rate is the only fine control of the error.
        return min((best._replace(longest=best.longest * factor) for factor in _SPARSER), key=self._rank)

    def _best_on_excerpt(self) -> Candidate:
        options, usual = self._space.options(self._target), self._space.usual
        best = self._descend(options)
        if self._estimate(best).quantizer is None:  # what was given rules out all of those, but not the usual machine
            longest = usual.longest_interval / usual.nyquist_interval
            first = {"bandwidth": usual.bandwidth, "longest": longest, "bias": usual.bias / usual.peak}
            best = self._descend(options | {name: [value, *options[name]] for name, value in first.items()})
        # A narrow band that fails with the first machine is never tried with another, unless the wide ones are barred.
        narrow = rounded(1.1 * usual.bandwidth, 1, 2)
        if best.bandwidth > 1.5 * narrow:
            bands = [narrow, *(band for band in options["bandwidth"] if band < narrow)]
            best = min(best, self._descend(options | {"bandwidth": bands}), key=self._rank)
        return best

    def _safer(self, best: Candidate) -> Iterator[Candidate]:
        """The winner, and then for what its excerpt may have missed: wider bands, and at last more events."""
        bands = sorted({best.bandwidth, *(b for b in self._space.bandwidths(self._target) if b > best.bandwidth)})
        wider = [best._replace(bandwidth=band) for band in bands]
        denser = [wider[-1]._replace(longest=factor * best.longest) for factor in _DENSER]
        return (candidate for candidate in wider + denser if self._estimate(candidate).quantizer is not None)

    def check(self, candidate: Candidate) -> _Confirmed:
        """Settle a candidate's step or bits on the whole recording."""
        space, (_, start, floor) = self._space, self._estimate(candidate)
        assert start is not None
        measure = on_whole(self._whole, space.encoder(candidate), candidate.frame_length, space.usual.oversampling)
        if space.free and self._whole.power:
            exact = measure(_EXACT)
            if (floor := exact.nmse_db) > self._target:
                return _Confirmed(candidate, exact)
        return _Confirmed(candidate, self._settle(measure, start, floor, _CLOSE))

    def run(self) -> _Confirmed:
        """An error over the target means that it is out of reach."""
        return confirm(map(self.check, self._safer(self._best_on_excerpt())), self._target, _NEAR_BEST)


def _reason(space: Candidates, statistics: Survey, encoder: EncoderSettings, best: float) -> str:
    """Why no file gets under `best` dB, and what would help."""
    given = space.given
    if not statistics.peak:
        return "the recording is silent, so an error has nothing to be relative to"
    causes = input_losses(statistics, encoder, best, "use a larger bandwidth")
    if not causes and not space.unquantized:
        causes += [
            f"{key} is fixed at {given[key]:g}; leave it to be chosen" for key in ("step", "bits") if key in given
        ]
        if "levels" in given:
            causes.append("the levels are fixed")
    if noises := [name for name in NOISES if given.get(name)]:
        causes.append(f"the machine has errors of its own ({', '.join(noises)})")
    return "; ".join(causes) or "that is the reconstruction's own error, at the recording's ends and at the band's edge"


def check_target(target_db: float) -> None:
    """Refuse what cannot be a target NMSE, in dB."""
    if not -300 <= target_db < 0:
        raise SettingsError(f"a target NMSE must be from -300 to below 0 dB, not {target_db:g}; for instance -40")


def reach_target(
    blocks: Blocks,
    samp_rate: float,
    samples: int,
    target_db: float,
    *,
    given: Mapping[str, Any],
    progress: Progress = silent,
    statistics: Survey | None = None,
    most_bias: float = math.inf,
) -> Choice:
    """The settings for the smallest file whose NMSE about the mean is `target_db` or less, checked by decoding.

    `blocks` gives the recording's `samples` samples afresh at each call, as arrays of (n, channels). `given`
    holds the keywords of `EncoderSettings` and `QuantizerSettings`, and `frame_length`, that must stay as
    they are; None counts as left out. `progress` is told what is being done, and the fraction done.
    `statistics` is the recording's survey, if there is one already. No bias over `most_bias` peaks is tried.
    """
    check_target(target_db)
    if samples < 1:
        raise SettingsError("a target NMSE needs a recording with samples in it")
    given = {key: value for key, value in given.items() if value is not None}
    if unknown := given.keys() - QUANTIZER_KEYS - ENCODER_KEYS - {"frame_length", "circuit"}:
        raise SettingsError(f"there is no setting called {', '.join(sorted(unknown))}")
    statistics = statistics or survey(reported(blocks(), samples, "surveying", progress), samples)
    space = Candidates(statistics, samp_rate, given, most_bias)
    whole = Bench.of(blocks, statistics, space.usual.offset)
    budget = int(np.clip(_EXCERPT * space.usual.oversampling, *_EXCERPT_SAMPLES))
    excerpt = joined_excerpt(whole, statistics.means, budget)
    watched = replace(whole, blocks=lambda: reported(whole.blocks(), samples, "checking", progress))
    candidate, result = _TargetSearch(space, excerpt, watched, target_db, progress).run()
    if target_db < result.nmse_db < math.inf:  # out of reach: find the smallest file that is about as good as any
        relaxed = result.nmse_db + _NEAR_BEST
        search = _TargetSearch(space, excerpt, watched, relaxed, progress)
        found = search.run()
        candidate, result = found if found.nmse_db <= relaxed else search.check(candidate)
    encoder, reached = space.encoder(candidate), result.nmse_db <= target_db
    reason = "" if reached else _reason(space, statistics, encoder, result.nmse_db)
    assert result.errors is not None
    chosen = encoder, result.quantizer, candidate.frame_length
    return Choice(*chosen, result.nmse_db, result.size, reached, reason, result.events, result.errors)
