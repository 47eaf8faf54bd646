"""What each scheme needs to reach a target error on a recording, and which is cheapest."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike, fspath
from typing import Any

from temquant._core.buffers import Array
from temquant._core.circuit import with_circuit
from temquant._core.measures import ErrorMeter, decibels, measure_errors
from temquant._core.progress import Progress, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import rounded
from temquant._encode import FILE_FRAME_LENGTH, Survey, survey
from temquant._quantize import COMPANDERS
from temquant._tune import (
    Bench,
    Choice,
    check_target,
    confirm,
    encode_options,
    fewest_bits,
    ideal_variable_rate,
    joined_excerpt,
    reach_target,
)
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.files.tem.codebook import load_levels
from temquant.files.tem.encoding import SCALED_NOTE, RecordingEncoder
from temquant.studies.baselines.search import BASELINES, BaselineSearch, OperatingPoint
from temquant.studies.compare import OWN_COMPANDER, OWN_LEVELS, further_companders
from temquant.studies.excerpt import MOST_CHANNELS, take_excerpt
from temquant.studies.schemes import Trial

TARGET_NMSE = -30.0
"""dB: the error that the paper calls acceptable."""
WHOLE_VALUES = 1 << 22
"""A recording of up to this many values is judged whole; a longer one on `_SPREAD_VALUES`, taken all along it."""
_SPREAD_VALUES = 1 << 21
_MOST_BIAS = 10.0
"""Peaks. A larger bias saves events, and asks for a clock and a threshold that are as much more precise."""
_WIDER = (1.15, 1.3, 1.6)
"""Factors on the bandwidth. The codec keeps signal up to about the first."""
_UNTYPICAL = 1.0
"""dB between the power of an excerpt and that of the whole, from which the user is warned."""
_LOOSEST = -3.0
"""dB: the loosest target that an excerpt is given, however quiet it is beside the whole."""

_PLAIN = {"auto_gain": False, "frame_length": FILE_FRAME_LENGTH}
_WORD = _PLAIN | {"entropy": False, "timing": "feedback", "quantizer": "power-law"}
_SEARCHES: dict[str, dict[str, Any]] = {
    "TEM-UQ": _WORD | {"quantizer": "uniform"},
    "TEM-NUQ fixed": _WORD | {"density": "gaussian"},
    "TEM-NUQ": _WORD,
    "TEM-NUQ auto-gain": _WORD | {"auto_gain": True},
    "TEM predictive": _WORD | {"timing": "predictive"},
    "TEM predictive entropy": _PLAIN,
    "TEM near Nyquist": {},
}
"""What each kind of time encoding keeps fixed in the search for a target. The last is `encode --target-nmse`."""
_SAMPLED = {"NUS-UQ": "TEM-UQ", "US-UQ": "TEM-UQ", "NUS-NUQ": "TEM-NUQ", "US-NUQ": "TEM-NUQ"}
"""The paper's other schemes, and the one whose machine tells each when, or how often, to sample."""
GATED = "TEM gated Rice"
_CIRCUITS = (
    "TEM-UQ",
    "TEM-NUQ fixed",
    GATED,
    OWN_LEVELS,
    OWN_COMPANDER,
    "NUS-UQ",
    "US-UQ",
    "PCM",
    "PCM Rice",
    "level crossing",
)
"""These code each event as it comes. The others first fit a codebook, a predictor or a gain to what lies ahead."""


@dataclass(frozen=True)
class Verdict:
    """What `verdict` found.

    Attributes
    ----------
    rows : list of dict
        One for each scheme, the cheapest first; docs/choosing.md lists the keys.
    target_nmse : float
        In dB.
    notes : list of str
        For the user.
    """

    rows: list[dict[str, Any]]
    target_nmse: float
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Basis:
    """The samples that are judged. `scale` takes counts to rates, and `gain`, in dB, errors to those of the whole."""

    samples: Array
    scale: float
    notes: list[str]
    gain: float = 0.0


def _basis(
    recording: Recording,
    statistics: Survey,
    settings: EncoderSettings,
    start: float,
    duration: float | None,
    max_channels: int | None,
) -> _Basis:
    rate, chosen = recording.sample_rate, bool(start) or duration is not None or max_channels is not None
    if chosen or not statistics.peak:  # silence is refused there
        channels = MOST_CHANNELS if max_channels is None else max_channels
        excerpt = take_excerpt(recording, settings, start, duration, channels)
    elif recording.samples * len(statistics.means) <= WHOLE_VALUES:
        excerpt = take_excerpt(recording, settings, 0.0, math.inf, min(recording.channels, 1 << 15))
    else:
        return _spread_basis(Bench.of(recording.blocks, statistics, settings.offset), statistics, rate)
    return _Basis(excerpt.samples, rate / len(excerpt.samples), excerpt.notes)


def _spread_basis(whole: Bench, statistics: Survey, rate: float) -> _Basis:
    """Pieces from all along a long recording, and from across its channels. Rates are scaled to all of it."""
    excerpt = joined_excerpt(whole, statistics.means, _SPREAD_VALUES)
    (columns,), share = excerpt.blocks(), excerpt.values / whole.values
    power = float(columns.var(axis=0).mean())
    gain = decibels(power, whole.power) if power else 0.0
    note = f"the verdict is estimated from {share:.1%} of the recording, taken all along it"
    if abs(gain) > _UNTYPICAL:
        note += f", which is {gain:+.1f} dB from the whole in power and may not be typical"
    samples = columns.view(complex) if whole.iq else columns
    return _Basis(samples, rate / (share * whole.samples), [note + "; --duration inf takes all, in memory"], gain)


class _Judge:
    """Searches each scheme on one basis."""

    def __init__(
        self, basis: _Basis, statistics: Survey, settings: EncoderSettings, given: dict[str, Any], target: float
    ) -> None:
        self._basis, self._statistics, self._settings = basis, statistics, settings
        self._target = min(target - basis.gain, max(target, _LOOSEST))
        # The peak and the offset are those of the whole recording, so that the options suit all of it.
        self._given = given | {"peak": settings.peak, "offset": settings.offset}
        self._choices: dict[str, Choice] = {}
        self._baselines = BaselineSearch(basis.samples, statistics, settings, "bandwidth" in given, self._target)

    def _row(
        self, scheme: str, point: OperatingPoint, bits: int | None, options: list[str] | None = None
    ) -> dict[str, Any]:
        assert point.errors is not None
        reached, scale = point.nmse_db <= self._target, self._basis.scale
        row = {
            "scheme": scheme,
            "bits_per_second": 8 * point.size * scale if reached else None,
            "events_per_second": point.events * scale if reached else None,
            "nmse_db": point.nmse_db + self._basis.gain,
            "worst_channel_db": point.errors.worst_channel_db,
            "worst_stretch_db": point.errors.worst_stretch_db,
            "bandwidth": point.bandwidth,
            "bits": bits if reached else None,
            "circuit": scheme in _CIRCUITS and (scheme in BASELINES or not self._settings.auto_gain),
        }
        return row | ({"options": options} if reached and options else {})

    def tem(self, scheme: str, fixed: Mapping[str, Any], levels_file: str | None = None) -> dict[str, Any]:
        """`fixed` is what the scheme fixes. Own levels that are in no file, or a compander, have no options."""
        samples, free = self._basis.samples, not fixed
        choice = self._choices[scheme] = reach_target(
            lambda: [samples],
            self._settings.samp_rate,
            len(samples),
            self._target,
            given={**fixed, **self._given},
            statistics=self._statistics,
            most_bias=math.inf if free else _MOST_BIAS,
        )
        quantizer = choice.quantizer
        bits = quantizer.bits if quantizer.step is None else None
        options = None
        if levels_file or not {"levels", "compander"} & fixed.keys():
            options = encode_options(choice.encoder, quantizer, choice.frame_length, levels_file)
        point = OperatingPoint(choice.nmse_db, choice.size, choice.events, choice.encoder.bandwidth, 0, choice.errors)
        row = self._row(scheme, point, bits, options)
        if scheme in further_companders():  # levels that are not trained need no look-ahead
            row["circuit"] = not (COMPANDERS[quantizer.quantizer].trained or self._settings.auto_gain)
        return row

    def gated(self) -> dict[str, Any] | None:
        """The converter of `design --variable-rate`, as ideal as the others. None if the given settings rule it out."""
        samples, settings = self._basis.samples, self._settings
        if settings.auto_gain or settings.equations.alternating:
            return None
        whole = Bench.of(lambda: [samples], self._statistics, settings.offset)
        try:
            converter, trial = ideal_variable_rate(whole, self._statistics, settings, self._target, self._given)
        except SettingsError:
            return None
        meter, seconds = ErrorMeter(settings.oversampling, whole.iq), whole.values / settings.samp_rate
        events = whole.error(converter.as_built(whole.fire(converter.encoder)), meter).events
        size, band = round(trial.bits * seconds / 8), converter.encoder.bandwidth
        point = OperatingPoint(trial.nmse_db, size, events, band, 0, meter.result())
        return self._row(GATED, point, None, encode_options(*converter, FILE_FRAME_LENGTH))

    def sampled(self, scheme: str, gamma: float) -> dict[str, Any]:
        """One of `_SAMPLED`. Its decoder cuts off more sharply than the codec's, so it may need a wider band."""
        choice = self._choices[_SAMPLED[scheme]]
        machines = [choice.encoder]
        for factor in () if {"bandwidth", "threshold"} & self._given.keys() else _WIDER:
            wider = min(rounded(factor * choice.encoder.bandwidth, 1, 2), self._settings.samp_rate / 2)
            threshold = choice.encoder.threshold * choice.encoder.bandwidth / wider
            with suppress(SettingsError):
                machines.append(replace(choice.encoder, bandwidth=wider, threshold=threshold))

        def measure(trial: Trial, bits: int) -> OperatingPoint:
            coded = trial.code(scheme, bits, gamma=gamma)
            errors = measure_errors(trial.columns, coded.samples, self._settings.oversampling, trial.iq)
            return OperatingPoint(errors.nmse_db, coded.size, coded.events, trial.settings.bandwidth, bits, errors)

        def attempt(machine: EncoderSettings) -> OperatingPoint:
            trial = Trial(self._basis.samples, machine)
            finest = measure(trial, 16)
            if finest.nmse_db > self._target:
                return finest
            return fewest_bits(partial(measure, trial), choice.quantizer.bits, self._target, finest.nmse_db)

        best = confirm(map(attempt, dict.fromkeys([*machines, self._settings])), self._target)
        return self._row(scheme, best, int(best.step))

    def baseline(self, scheme: str) -> dict[str, Any]:
        best = self._baselines.cheapest(scheme)
        return self._row(scheme, best, int(best.step) if scheme == "PCM" else None)


def verdict(
    recording: Recording,
    target_nmse: float = TARGET_NMSE,
    *,
    given: Mapping[str, Any] | None = None,
    gamma: float = 0.1,
    start: float = 0.0,
    duration: float | None = None,
    max_channels: int | None = None,
    levels: Sequence[float] | str | PathLike[str] | None = None,
    compander: Callable[[Any], Any] | None = None,
    progress: Progress = silent,
) -> Verdict:
    """Search each scheme for the fewest bits per second that reach a target error.

    Parameters
    ----------
    recording : Recording
        From `temquant.files.open_recording`.
    target_nmse : float
        In dB, about each channel's mean.
    given : mapping, optional
        Keywords of `EncoderSettings` that must stay. Each scheme chooses the rest for itself.
    gamma : float
        The power law's exponent.
    start, duration : float
        An excerpt to judge, in seconds. Without them and `max_channels`, the verdict is for the whole recording.
    max_channels : int, optional
        Judge only this many channels, evenly spread.
    levels : sequence of float or path, optional
        Intervals in seconds, or a file of them. They are judged as the scheme "TEM own levels".
    compander : callable, optional
        A rising function on -1 to 1. It is judged as the scheme "TEM own compander".
    progress : callable, optional
        Is told what is being done, and the fraction done.

    Returns
    -------
    Verdict

    Raises
    ------
    SettingsError
        If the target or a setting is out of range, or the recording is silent or too short.
    """
    check_target(target_nmse)
    source, given = RecordingEncoder(recording).scaled(given or {})
    scaled, recording = source.recording is not recording, source.recording
    statistics, settings = source.statistics(), source.settings(given)
    basis = _basis(recording, statistics, settings, start, duration, max_channels)
    if basis.samples.shape != (recording.samples, recording.channels):
        statistics = survey([basis.samples], len(basis.samples))
    judge = _Judge(basis, statistics, settings, with_circuit(given), target_nmse)
    steps: list[Callable[[], dict[str, Any] | None]] = [judge.gated]
    further = {scheme: _WORD | {"quantizer": name} for scheme, name in further_companders().items()}
    for scheme, fixed in (_SEARCHES | further).items():
        steps.append(partial(judge.tem, scheme, fixed and fixed | {"gamma": gamma}))
    if levels is not None:
        path = fspath(levels) if isinstance(levels, str | PathLike) else None
        fixed = _WORD | {"levels": levels if path is None else load_levels(path)}
        steps.append(partial(judge.tem, OWN_LEVELS, fixed, path))
    if compander is not None:
        steps.append(partial(judge.tem, OWN_COMPANDER, _WORD | {"compander": compander}))
    steps += [partial(judge.sampled, scheme, gamma) for scheme in _SAMPLED]
    steps += [partial(judge.baseline, scheme) for scheme in BASELINES]
    rows: list[dict[str, Any]] = []
    for done, step in enumerate(steps):
        progress("searching each scheme", done / len(steps))
        if row := step():
            rows.append(row)
    rows.sort(key=lambda row: (row["bits_per_second"] or math.inf, row["nmse_db"]))
    notes = basis.notes + ([SCALED_NOTE] if scaled else [])
    for row in rows if scaled else ():
        row.get("options", []).append("--scale-channels")
    if limits := [name for name in ("jitter", "threshold_noise", "clock", "max_delay") if getattr(settings, name)]:
        notes.append(f"PCM and level crossing are taken as ideal, free of the machine's {' and '.join(limits)}")
    return Verdict(rows, target_nmse, notes)
