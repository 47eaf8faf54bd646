"""What the search for faults has found, and how it is put into words."""

import math
from dataclasses import dataclass, field

from temquant._core.measures import decibels
from temquant._core.validation import with_unit

SHARP = 1.02
"""Bandwidths at which a signal without a transition band has faded."""
_LISTED = 20
"""Places that are named one by one."""
_ALLOWANCE = 1.15
"""The residual over what the timing explains, before a warning. A tenth is the error of the estimate itself."""
_COUNTER = 0.85
"""More for a counter, whose rounding is a tone, and not white, where the signal is steady."""
_STANDARD_ERRORS = 4.5
"""What chance may add: one list in some 150,000 goes beyond."""
_LEAST_SHARE = 0.03
"""Of the residual's energy. In a long list, even a harmless trace of distortion is beyond chance."""


def _events(count: int, kind: str) -> str:
    return f"1 {kind} event" if count == 1 else f"{count} {kind} events"


@dataclass(frozen=True)
class Residual:
    """Sums over intervals. Energies are of what intervals measure, in (the signal's unit times seconds)**2."""

    energy: float = 0.0
    residual: float = 0.0
    explained: float = 0.0
    """The residual that the stated jitter, clock and threshold noise would leave, with the error of the basis."""
    per_jitter: float = 0.0
    """The residual that a jitter of one second would leave, if the fit were linear."""
    degrees_of_freedom: float = 0.0
    """Of the residual: the sum of 1 - leverage."""
    correlation: float = 0.0
    """Of the residual with the pattern: the residual that a second more of reset time would leave."""
    pattern: float = 0.0
    """The pattern's energy."""
    pattern_per_jitter: float = 0.0
    """The variance that a jitter of one second would give the correlation."""
    pattern_noise: float = 0.0
    """The energy that noise adds to the pattern, which is drawn from the fit."""

    def __add__(self, other: "Residual") -> "Residual":
        return Residual(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def jitter(self) -> float:
        """The rms error of a time stamp, in seconds, that would leave the whole residual."""
        return math.sqrt(self.residual / self.per_jitter) if self.per_jitter else 0.0

    def follows_pattern(self, white: bool) -> bool:
        """Whether a real share of the residual does, beyond what jitter would, or noise that may also be `white`."""
        if self.degrees_of_freedom < 1 or not self.pattern:
            return False
        chance = self.jitter**2 * self.pattern_per_jitter
        if white:
            chance = max(chance, self.residual / self.degrees_of_freedom * self.pattern)
        least = max(_STANDARD_ERRORS**2 * chance, _LEAST_SHARE * self.pattern * max(self.residual, self.explained))
        # The pattern's own noise is correlated with the residual, at most by this much (Cauchy and Schwarz).
        return abs(self.correlation) - math.sqrt(self.pattern_noise * self.residual) > math.sqrt(least)


@dataclass
class Findings:
    """Of a list of events, or of several that saw one signal."""

    counter: float = 0.0
    """The share of the stated timing error that is a counter's rounding."""
    threshold_noise: bool = False
    """Some was stated."""
    missed: int = 0
    spurious: int = 0
    misfits: int = 0
    """Intervals that do not fit, and that no whole number of events explains."""
    whole: Residual = field(default_factory=Residual)
    sharp: Residual = field(default_factory=Residual)
    """Of fits without the transition band, where that is empty. Much of a distortion lies there."""
    pinned: float = 0.0
    """The degrees of freedom of the signal that the events fix: the sum of their leverages."""
    needed: float = 0.0
    """Those that the signal has: one for each Nyquist interval. It is counted only for several machines."""
    beyond_band: bool = False
    """The signal reaches beyond `SHARP` somewhere, by more than the noise."""
    hint: str = ""
    """Other settings that fit far better."""
    sign_doubted: bool = False
    """An ASDM's first event is not where it would be if the machine had started at t = 0."""
    places: list[str] = field(default_factory=list)

    def add_repair(self, where: str, missed: int, spurious: int) -> None:
        self.missed, self.spurious = self.missed + missed, self.spurious + spurious
        said = []
        if spurious:
            said.append(f"took out {_events(spurious, 'spurious')}")
        if missed:
            said.append(f"put back {_events(missed, 'missed')}")
        self._place(f"{' and '.join(said)} {where}")

    def add_misfit(self, where: str, charges: float) -> None:
        self.misfits += 1
        self._place(
            f"the interval {where} is {abs(charges):.2g} thresholds too {'short' if charges > 0 else 'long'} for its "
            "neighbours, and was not repaired; the signal is unreliable there"
        )

    def _place(self, note: str) -> None:
        if len(self.places) <= _LISTED:
            self.places.append(note)

    @property
    def excess(self) -> float:
        """The jitter, in seconds, that would leave what the stated timing does not; 0 if chance may account for it."""
        whole = self.whole
        if whole.degrees_of_freedom < 1:
            return 0.0
        chance = _STANDARD_ERRORS / math.sqrt(2 * whole.degrees_of_freedom)
        allowed = (_ALLOWANCE + _COUNTER * self.counter) * (1 + chance)
        over = whole.residual > allowed**2 * whole.explained
        return math.sqrt((whole.residual - whole.explained) / whole.per_jitter) if over else 0.0

    @property
    def distorted(self) -> bool:
        white = self.threshold_noise or self.excess > 0
        return self.whole.follows_pattern(white) or self.sharp.follows_pattern(white)

    @property
    def residual_db(self) -> float:
        return decibels(self.whole.residual, max(self.whole.energy, self.whole.residual))

    @property
    def summary(self) -> str:
        if self.whole.degrees_of_freedom < 1:
            return "unknown: there are no events to spare"
        return f"{self.residual_db:.1f} dB of what the intervals measure, like a jitter of {self._jitter}"

    @property
    def _jitter(self) -> str:
        return with_unit(float(f"{self.whole.jitter:.2g}"), "s")

    @property
    def repairs(self) -> list[str]:
        notes = self.places[:_LISTED]
        if len(self.places) > _LISTED:
            notes.append(
                f"in all, {_events(self.missed, 'missed')} put back and {_events(self.spurious, 'spurious')} taken out"
            )
            if self.misfits:
                notes[-1] += f"; {self.misfits} more intervals do not fit"
        return notes

    @property
    def notes(self) -> list[str]:
        notes = self.repairs
        if self.sign_doubted:
            notes.append(
                "an ASDM that starts at t = 0 would fire its first event at another time, so the list may begin on "
                "either edge; if the signal comes out upside down, give the other polarity"
            )
        if self.pinned < self.needed:
            notes.append(
                f"the fit is weak: the events fix only {self.pinned / self.needed:.0%} of the signal, as the machines "
                "fire in step or too seldom; give them different thresholds or starting levels"
            )
        if self.hint or self.distorted:
            cause = self.hint or "it follows the signal, as an unstated reset time or leak would; calibrate the circuit"
            notes.append(
                f"the events do not fit the machine: the residual is like a jitter of {self._jitter}, and {cause}"
            )
        elif self.excess:
            notes.append(
                f"the residual is like a jitter of {self._jitter}, which is more than the stated timing explains; "
                "state the jitter if the stamps are that noisy, or else check the bandwidth and calibrate the circuit"
            )
        return notes
