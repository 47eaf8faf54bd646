"""What time encoding costs on a recording, beside the other ways of coding it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from temquant._core.buffers import Array
from temquant._core.settings import EncoderSettings
from temquant._core.validation import one_of, rounded, whole
from temquant._quantize import QuantizerSettings
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.files.tem.encoding import RecordingEncoder
from temquant.files.tem.reading import Progress, silent
from temquant.studies.excerpt import MOST_CHANNELS, take_excerpt
from temquant.studies.schemes import CLOCK, COMPARED_TIMINGS, SCHEMES, Coded, Trial, score

BITS = (1, 2, 3, 4, 6, 8, 10, 12)
_LARGE_BIAS = 50.0
"""Times the peak. Intervals then vary so little that the mean can be close to the Nyquist interval."""
_LONGEST = 0.9
"""The longest interval over the Nyquist interval."""


@dataclass(frozen=True)
class Comparison:
    """`rows` has a flat dictionary for each scheme and number of bits; docs/paper.md lists the keys."""

    rows: list[dict[str, Any]]
    settings: EncoderSettings
    start: int
    samples: int
    channels: list[int]
    """Which part of the recording was measured."""
    notes: list[str]


@dataclass(frozen=True)
class _Point:
    """One row, yet to be measured. `options` are what else `encode` needs to do the same."""

    scheme: str
    timing: str
    bits: int | None
    trial: Trial
    code: Callable[[], Coded]
    options: Mapping[str, Any]

    def measure(self) -> dict[str, Any]:
        measured = asdict(score([(self.trial, self.code())]))
        return {"scheme": self.scheme, "timing": self.timing, "bits": self.bits, **measured, **self.options}


def _near_nyquist(settings: EncoderSettings) -> EncoderSettings:
    bias = rounded(_LARGE_BIAS * settings.peak, 1)
    threshold = _LONGEST * settings.nyquist_interval * (bias - settings.peak) / settings.kappa
    return replace(settings, bias=bias, threshold=rounded(threshold, -1, 4))


def _options(trial: Trial, quantizer: QuantizerSettings) -> dict[str, Any]:
    return {name: getattr(trial.settings, name) for name in ("bias", "threshold", "auto_gain")} | {
        name: getattr(quantizer, name) for name in ("quantizer", "entropy", "step")
    }


def _tem(name: str, trial: Trial, bits: int | None, quantizer: QuantizerSettings) -> _Point:
    return _Point(name, quantizer.timing, bits, trial, partial(trial.tem, quantizer), _options(trial, quantizer))


def _paper_points(trial: Trial, bits: list[int], timing: str, gamma: float) -> Iterator[_Point]:
    exact = QuantizerSettings(quantizer="none")
    for scheme in SCHEMES:
        sampling, spacing = scheme.split("-")
        own = CLOCK if sampling == "US" else timing
        quantizer = replace(exact, quantizer="uniform" if spacing == "UQ" else "power-law")
        for count in bits:
            options = _options(trial, quantizer) if sampling == "TEM" else {}
            yield _Point(scheme, own, count, trial, partial(trial.code, scheme, count, own, gamma=gamma), options)
        if spacing == "NUQ":
            method: Any = {"TEM": trial.tem, "NUS": trial.nus, "US": trial.us}[sampling]
            options = _options(trial, exact) if sampling == "TEM" else {}
            yield _Point(scheme, own, None, trial, partial(method, exact), options)


def _further_points(trial: Trial, samples: Array, bits: list[int], gamma: float) -> Iterator[_Point]:
    gained = Trial(samples, replace(trial.settings, auto_gain=True))
    sparse = Trial(samples, _near_nyquist(trial.settings))
    for name, source, timing, entropy in (
        ("TEM-NUQ auto-gain", gained, "feedback", False),
        ("TEM predictive", trial, "predictive", False),
        ("TEM predictive entropy", trial, "predictive", True),
    ):
        for count in bits:
            yield _tem(name, source, count, QuantizerSettings(count, gamma=gamma, timing=timing, entropy=entropy))
    for count in bits:
        # The intervals span 2 / bias of their mean. A step costs about what one bit less of PCM does.
        step = rounded(1 / _LARGE_BIAS / 2**count, 1)
        yield _tem("TEM near Nyquist", sparse, count, QuantizerSettings(timing="predictive", entropy=True, step=step))
    for pcm_bits in (*bits, None):
        yield _Point("PCM", CLOCK, pcm_bits, trial, partial(trial.pcm, pcm_bits), {})
    for count in bits:
        yield _Point("PCM FLAC", CLOCK, count, trial, partial(trial.pcm, count, flac=True), {})


def compare(
    recording: Recording,
    *,
    given: Mapping[str, Any] | None = None,
    bits: Iterable[int] = BITS,
    timing: str = "feedback",
    gamma: float = 0.1,
    start: float = 0.0,
    duration: float | None = None,
    max_channels: int = MOST_CHANNELS,
    progress: Progress = silent,
) -> Comparison:
    """Code the recording, or an excerpt of a long one, with each scheme at each number of `bits`.

    `given` are keywords of `EncoderSettings`; the rest are derived from the whole recording, as `encode`
    does. `timing` is that of the paper's schemes. `start` and `duration` are in seconds.
    """
    counts = sorted({whole("bits", count, 1, 16) for count in bits})
    if not counts:
        raise SettingsError("bits is empty; give at least one number of bits")
    one_of("timing", timing, COMPARED_TIMINGS)
    gamma = QuantizerSettings(gamma=gamma).gamma
    settings = RecordingEncoder(recording, progress).settings(dict(given or {}))
    excerpt = take_excerpt(recording, settings, start, duration, max_channels)
    trial = Trial(excerpt.samples, settings)
    points = [
        *_paper_points(trial, counts, timing, gamma),
        *_further_points(trial, excerpt.samples, counts, gamma),
    ]
    rows = []
    for point in points:
        rows.append(point.measure())
        progress("comparing", len(rows) / len(points))
    keys = dict.fromkeys(key for row in rows for key in row)
    notes = list(excerpt.notes)
    if trial.overloads:
        notes.append(f"{trial.overloads} samples were beyond the peak of {settings.peak:g}, and were clipped")
    return Comparison(
        [keys | row for row in rows], settings, excerpt.start, len(excerpt.samples), excerpt.channels, notes
    )
