"""What time encoding costs on a recording, beside the other ways of coding it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from temquant._core.buffers import Array
from temquant._core.progress import Progress, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import one_of, rounded, whole
from temquant._quantize import UNROUNDED, QuantizerSettings, quantizer_names
from temquant._tune import DB_PER_BIT
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.files.tem.encoding import SCALED_NOTE, RecordingEncoder
from temquant.studies.baselines.coded import Coded
from temquant.studies.baselines.level_crossing import LevelCrossing
from temquant.studies.excerpt import MOST_CHANNELS, take_excerpt
from temquant.studies.schemes import CLOCK, COMPARED_TIMINGS, SCHEMES, Trial, score

BITS = (1, 2, 3, 4, 6, 8, 10, 12)
_LARGE_BIAS = 50.0
"""Times the peak. Intervals then vary so little that the mean can be close to the Nyquist interval."""
_LONGEST = 0.9
"""The longest interval over the Nyquist interval."""
_TIMERS = (2, 8, 32, 256)
"""Ticks per Nyquist interval that a level-crossing converter chooses from."""
OWN_LEVELS, OWN_COMPANDER = "TEM own levels", "TEM own compander"
_COVERED = ("uniform", "power-law", "lloyd-max", *UNROUNDED)
"""Quantizers that the paper's schemes, or the search for a target, already stand for."""


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured.

    Attributes
    ----------
    rows : list of dict
        One for each scheme and number of bits; docs/choosing.md lists the keys.
    settings : EncoderSettings
        The machine, as given and derived.
    start, samples : int
        The first sample that was measured, and how many were.
    channels : list of int
        The channels that were measured.
    notes : list of str
        For the user.
    """

    rows: list[dict[str, Any]]
    settings: EncoderSettings
    start: int
    samples: int
    channels: list[int]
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


def _near_nyquist(settings: EncoderSettings) -> EncoderSettings | None:
    """None if the machine's reset time, jitter or clock rules it out."""
    bias = rounded(_LARGE_BIAS * settings.peak, 1)
    threshold = settings.equations.threshold_for(_LONGEST * settings.nyquist_interval, bias - settings.peak)
    if threshold <= 0:
        return None
    return _changed(settings, bias=bias, threshold=rounded(threshold, -1, 4))


def _changed(settings: EncoderSettings, **changes: Any) -> EncoderSettings | None:
    """None if what the user gave rules it out."""
    try:
        return replace(settings, **changes)
    except SettingsError:
        return None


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
    machines = _changed(trial.settings, auto_gain=True), _near_nyquist(trial.settings)
    gained, sparse = (None if machine is None else Trial(samples, machine) for machine in machines)
    variants: list[tuple[str, Trial | None, dict[str, Any]]] = [
        *((scheme, trial, {"quantizer": name}) for scheme, name in further_companders().items()),
        ("TEM-NUQ auto-gain", gained, {}),
        ("TEM predictive", trial, {"timing": "predictive"}),
        ("TEM predictive entropy", trial, {"timing": "predictive", "entropy": True}),
    ]
    for name, source, options in variants:
        if source is not None:
            yield from (_tem(name, source, count, QuantizerSettings(count, gamma=gamma, **options)) for count in bits)
    if sparse is not None:
        for count in bits:
            # The intervals span 2 / bias of their mean. A step costs about what one bit less of PCM does.
            step = rounded(1 / _LARGE_BIAS / 2**count, 1)
            yield _tem(
                "TEM near Nyquist", sparse, count, QuantizerSettings(timing="predictive", entropy=True, step=step)
            )


def further_companders() -> dict[str, str]:
    """A scheme for each other entry of the table of companders, and that entry's name."""
    return {f"TEM {name}": name for name in quantizer_names() if name not in _COVERED}


def _own_points(trial: Trial, bits: list[int], levels: Sequence[float] | None, compander: Any) -> Iterator[_Point]:
    if levels is not None:
        quantizer = QuantizerSettings(levels=levels)
        yield _tem(OWN_LEVELS, trial, quantizer.bits, quantizer)
    if compander is not None:
        yield from (_tem(OWN_COMPANDER, trial, count, QuantizerSettings(count, compander=compander)) for count in bits)


def _cross_levels(trial: Trial, converter: LevelCrossing, step: float) -> Coded:
    """With the timer that gives most for its bits, at what PCM pays for a dB."""
    samples = trial.even.sampler.count * trial.columns.shape[1]

    def cost(coded: Coded) -> float:
        return score([(trial, coded)]).nmse_db + DB_PER_BIT * 8 * coded.size / max(samples, coded.events)

    return min((converter.code(step, timer) for timer in _TIMERS), key=cost)


def _baseline_points(trial: Trial, bits: list[int]) -> Iterator[_Point]:
    def point(scheme: str, count: int | None, code: Callable[..., Coded], *arguments: Any) -> _Point:
        return _Point(scheme, CLOCK, count, trial, partial(code, *arguments), {})

    yield from (point("PCM", count, trial.pcm, count) for count in (*bits, None))
    yield from (point("PCM FLAC", count, trial.pcm, count, True) for count in bits)
    yield from (point("PCM predictive entropy", count, trial.even.predictive, 2.0**-count) for count in bits)
    converter = LevelCrossing(trial.even)
    for count in bits:
        if (step := 2 / 2**count) >= converter.finest_step:
            yield point("level crossing", count, _cross_levels, trial, converter, step)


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
    levels: Sequence[float] | None = None,
    compander: Callable[[Any], Any] | None = None,
    schemes: Collection[str] | None = None,
) -> Comparison:
    """Code the recording, or an excerpt of a long one, with each scheme at each number of `bits`.

    Parameters
    ----------
    recording : Recording
        From `temquant.files.open_recording`.
    given : mapping, optional
        Keywords of `EncoderSettings`. The rest are derived from the whole recording, as `encode` does.
    bits : iterable of int
        Bits per codeword, each from 1 to 16.
    timing : {"unanchored", "open-loop", "feedback"}
        That of the paper's schemes.
    gamma : float
        The power law's exponent.
    start, duration : float
        The excerpt, in seconds. The default is the first 262144 events; `math.inf` takes all, in memory.
    max_channels : int
        How many channels are measured, evenly spread.
    progress : callable, optional
        Is told what is being done, and the fraction done.
    levels : sequence of float, optional
        Intervals in seconds. They are measured as the scheme "TEM own levels".
    compander : callable, optional
        A rising function on -1 to 1. It is measured as the scheme "TEM own compander".
    schemes : collection of str, optional
        Measure only these.

    Returns
    -------
    Comparison

    Raises
    ------
    SettingsError
        If a setting is out of range, or the excerpt is silent or too short.
    """
    counts = sorted({whole("bits", count, 1, 16) for count in bits})
    if not counts:
        raise SettingsError("bits is empty; give at least one number of bits")
    one_of("timing", timing, COMPARED_TIMINGS)
    gamma = QuantizerSettings(gamma=gamma).gamma
    source, keywords = RecordingEncoder(recording, progress).scaled(given or {})
    settings = source.settings(keywords)
    excerpt = take_excerpt(source.recording, settings, start, duration, max_channels)
    trial = Trial(excerpt.samples, settings)
    points = [
        *_paper_points(trial, counts, timing, gamma),
        *_further_points(trial, excerpt.samples, counts, gamma),
        *_own_points(trial, counts, levels, compander),
        *_baseline_points(trial, counts),
    ]
    points = [point for point in points if schemes is None or point.scheme in schemes]
    rows = []
    for point in points:
        rows.append(point.measure())
        progress("comparing", len(rows) / len(points))
    keys = dict.fromkeys(key for row in rows for key in row)
    notes = excerpt.notes + ([] if source.recording is recording else [SCALED_NOTE])
    if trial.overloads:
        notes.append(f"{trial.overloads} samples were beyond the peak of {settings.peak:g}, and were clipped")
    return Comparison(
        [keys | row for row in rows], settings, excerpt.start, len(excerpt.samples), excerpt.channels, notes
    )
