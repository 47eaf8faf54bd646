"""The paper's experiments, each as a table of rows. docs/paper.md says what they show."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from temquant._api import encode, firing_times
from temquant._core.progress import Progress, silent
from temquant._core.settings import EncoderSettings
from temquant._quantize import Density, QuantizerSettings
from temquant.files import Recording
from temquant.files.tem.encoding import RecordingEncoder
from temquant.studies.baselines.coded import Coded
from temquant.studies.curves import distinct, select
from temquant.studies.excerpt import take_excerpt
from temquant.studies.paper.iterative import reconstruct_iteratively
from temquant.studies.paper.theorem import check_theorem
from temquant.studies.schemes import CLOCK, COMPARED_TIMINGS, SCHEMES, UNANCHORED, Trial, midpoint_range, score
from temquant.studies.signals import guided_wave, sincs

Table = list[dict[str, Any]]

# The paper's two machines, its signals' length and its headline number of bits.
SINC_SETTINGS = EncoderSettings(8000, 50, 1.0, 1.2, 0.0015)
WAVE_SETTINGS = EncoderSettings(600e3, 100e3, 1.0, 1.67, 3.03e-6)
SYNTHETIC_WAVE = "synthetic guided wave"
SECONDS = 0.9
STREAM_SECONDS = 120.0
SHOWN_BITS = 4
ACCEPTABLE_DB = -30.0
"""The error that the paper counts bits for."""
_HISTOGRAMS = 100
"""Realizations that Theorem 1 is held against."""
_LAW_SECONDS = 30.0
"""Of a signal with a given amplitude law: 24,000 events, whose histogram is smooth."""
_TRAINING_SEEDS = range(1000, 1100)
"""Scored realizations count from seed 0."""
_GAMMAS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)
_BINS = 256
_ITERATIONS = 1000
"""Of the paper's decoder. Its error is then far under that of 4 bits."""


@dataclass(frozen=True)
class Effort:
    """How many realizations are scored, and at which numbers of bits."""

    realizations: int
    waves: int
    """Realizations of the guided wave."""
    dense: int
    """Realizations for the decoders of quadratic cost."""
    bits: Sequence[int]


FULL = Effort(100, 10, 10, range(1, 13))
QUICK = Effort(10, 2, 1, range(1, 13))


def _row(trials: Iterable[Trial], code: Callable[..., Coded], *arguments: Any, **options: Any) -> dict[str, Any]:
    return asdict(score((trial, code(trial, *arguments, **options)) for trial in trials))


def _training(seconds: float, seeds: Iterable[int]) -> dict[str, Density]:
    """Keywords for `Trial.code`, so that each quantizer is trained on what it will quantize."""
    signals = [sincs(seconds, seed=seed) for seed in seeds]
    return {
        "density": Density.from_frames(frame for signal in signals for frame in encode(signal, SINC_SETTINGS)),
        "law": Density.from_histogram(*np.histogram(np.concatenate(signals), _BINS, (-1, 1))),
    }


def _sweep(trials: Sequence[Trial], bits: Sequence[int], **options: Any) -> Iterator[dict[str, Any]]:
    for scheme in SCHEMES:
        for timing, count in product((CLOCK,) if scheme.startswith("US") else COMPARED_TIMINGS, bits):
            measured = _row(trials, Trial.code, scheme, count, timing, **options)
            yield {"scheme": scheme, "bits": count, "timing": timing, **measured}


def _traces(trial: Trial, schemes: Sequence[str], **options: Any) -> Table:
    columns = {
        "time": np.arange(len(trial.columns)) / trial.settings.samp_rate,
        "signal": trial.columns[:, 0],
    }
    for scheme, timing in product(schemes, COMPARED_TIMINGS):
        coded = trial.code(scheme, SHOWN_BITS, timing, **options)
        columns[f"{scheme} {timing}"] = coded.samples[:, 0] - trial.columns[:, 0]
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def _codebooks(trials: Sequence[Trial], density: Density, law: Density) -> Iterator[dict[str, Any]]:
    """The ways of placing TEM's levels. Without feedback, the codec's uniform ones are at midpoints too."""
    designs: list[tuple[str, str, Any, Sequence[str]]] = [
        ("TEM-UQ", "cell midpoints", "live", COMPARED_TIMINGS[:-1]),
        ("TEM-UQ", "cell midpoints", midpoint_range(SINC_SETTINGS, SHOWN_BITS), ["feedback"]),
        ("TEM-UQ", "reaching the ends", "live", ["feedback"]),
        ("TEM-NUQ", "Theorem 1 as printed", replace(law, event_weighted=False), COMPARED_TIMINGS),
        ("TEM-NUQ", "Theorem 1 event-weighted", law, COMPARED_TIMINGS),
        ("TEM-NUQ", "trained", density, COMPARED_TIMINGS),
        ("TEM-NUQ", "live", "live", COMPARED_TIMINGS),
    ]
    for scheme, codebook, source, timings in designs:
        for timing in timings:
            measured = _row(trials, Trial.code, scheme, SHOWN_BITS, timing, density=source)
            yield {"scheme": scheme, "codebook": codebook, "bits": SHOWN_BITS, "timing": timing, **measured}


def _iteratively(trial: Trial, quantizer: QuantizerSettings, timing: str) -> Coded:
    """With the timing "true times" only the integrals are quantized, which no receiver can achieve."""
    frames = trial.quantized(quantizer, anchored=timing not in (UNANCHORED, "true times"))
    times, intervals = firing_times(replace(frame, stop=None, final=False) for frame in frames), None
    if timing == "true times":
        times, intervals = (
            firing_times(replace(f, stop=None, final=False) for f in trial.frames),
            np.diff(times, prepend=0),
        )
    samples = reconstruct_iteratively(
        times, trial.settings, len(trial.columns), iterations=_ITERATIONS, intervals=intervals
    )
    return Coded(samples[:, None], 0, trial.events)


def _like_the_wave(recording: Recording) -> tuple[Trial, list[str]]:
    """A recording on a machine with the ultrasonic case's bias over peak and events per Nyquist interval."""
    derived = RecordingEncoder(recording).settings({})
    scaled = WAVE_SETTINGS.with_peak(derived.peak)
    threshold = scaled.threshold * WAVE_SETTINGS.bandwidth / derived.bandwidth
    settings = replace(derived, bias=scaled.bias, threshold=threshold)
    excerpt = take_excerpt(recording, settings)
    return Trial(excerpt.samples, settings), [f"{recording.path.name}: {note}" for note in excerpt.notes]


def bits_needed(results: Table) -> Table:
    """For each scheme and timing, the fewest bits that reach `ACCEPTABLE_DB`, or None."""
    rows = []
    for scheme in distinct(results, "scheme"):
        for timing in distinct(select(results, scheme=scheme), "timing"):
            own = select(results, scheme=scheme, timing=timing)
            bits = min((row["bits"] for row in own if row["nmse_db"] <= ACCEPTABLE_DB), default=None)
            total = bits and bits * (2 if scheme.startswith("NUS") else 1)
            rows.append({"scheme": scheme, "timing": timing, "bits": bits, "bits_for_time_and_amplitude": total})
    return rows


class Paper:
    """The experiments. `recordings` join the synthetic wave in the ultrasonic one."""

    def __init__(self, effort: Effort = FULL, recordings: Iterable[Recording] = ()) -> None:
        self._effort = effort
        self._recorded: list[tuple[str, Trial]] = []
        self.notes: list[str] = []
        """For the user: which parts of the recordings are measured."""
        for recording in recordings:
            trial, notes = _like_the_wave(recording)
            name = recording.path.name
            if any(name == other for other, _ in self._recorded):
                name += f" ({len(self._recorded) + 1})"
            self._recorded.append((name, trial))
            self.notes += notes

    @cached_property
    def _trials(self) -> list[Trial]:
        return [Trial(sincs(SECONDS, seed=seed), SINC_SETTINGS) for seed in range(self._effort.realizations)]

    @cached_property
    def _trained(self) -> dict[str, Density]:
        return _training(SECONDS, _TRAINING_SEEDS)

    @cached_property
    def _waves(self) -> list[Trial]:
        return [Trial(guided_wave(seed=seed), WAVE_SETTINGS) for seed in range(self._effort.waves)]

    def results(self) -> Iterator[dict[str, Any]]:
        """NMSE against bits for the six schemes, with codebooks trained on other realizations."""
        return _sweep(self._trials, self._effort.bits, **self._trained)

    def traces(self) -> Table:
        """The first realization, and the error that each scheme leaves in it."""
        return _traces(self._trials[0], ["NUS-NUQ", "TEM-NUQ"], **self._trained)

    def gamma(self) -> Iterator[dict[str, Any]]:
        for timing, bits, gamma in product(COMPARED_TIMINGS, (SHOWN_BITS, 2 * SHOWN_BITS), _GAMMAS):
            measured = _row(self._trials, Trial.code, "TEM-NUQ", bits, timing, gamma=gamma, **self._trained)
            yield {"gamma": gamma, "bits": bits, "timing": timing, **measured}

    def codebooks(self) -> Iterator[dict[str, Any]]:
        return _codebooks(self._trials, **self._trained)

    def stream(self) -> Iterator[dict[str, Any]]:
        """`codebooks` on one long signal, trained on another."""
        trial = Trial(sincs(STREAM_SECONDS, seed=0), SINC_SETTINGS)
        return _codebooks([trial], **_training(STREAM_SECONDS, _TRAINING_SEEDS[:1]))

    def decoders(self) -> Iterator[dict[str, Any]]:
        """The paper's decoders beside ours, on the same codewords."""
        trials, exact = self._trials[: self._effort.dense], QuantizerSettings(quantizer="none")
        raw = QuantizerSettings(SHOWN_BITS, timing="open-loop", density=self._trained["density"])

        def row(scheme: str, bits: int | None, timing: str, decoder: str, *how: Any) -> dict[str, Any]:
            nmse = _row(trials, *how)["nmse_db"]
            return {"scheme": scheme, "bits": bits, "timing": timing, "decoder": decoder, "nmse_db": nmse}

        yield row("TEM", None, "exact", "iterative", _iteratively, exact, "exact")
        for name, method in (("TEM", Trial.tem), ("NUS", Trial.nus), ("US", Trial.us)):
            yield row(name, None, "exact", "least squares", method, exact)
        for timing in ("true times", *COMPARED_TIMINGS):
            quantizer = replace(raw, timing="feedback") if timing == "feedback" else raw
            yield row("TEM-NUQ", SHOWN_BITS, timing, "iterative", _iteratively, quantizer, timing)
            if timing in COMPARED_TIMINGS:
                yield row("TEM-NUQ", SHOWN_BITS, timing, "least squares", Trial.tem, quantizer, timing != UNANCHORED)
        for scheme, quantizer in (("US-UQ", replace(raw, quantizer="uniform")), ("US-NUQ", raw)):
            for decoder, lowpass in (("sincs as printed", False), ("least squares", True)):
                yield row(scheme, SHOWN_BITS, CLOCK, decoder, Trial.us, quantizer, lowpass, self._trained["law"])

    def ultrasound(self) -> Iterator[dict[str, Any]]:
        """`results` for the synthetic guided wave and the recordings, with a codebook in each frame."""
        for row in _sweep(self._waves, self._effort.bits):
            yield {"signal": SYNTHETIC_WAVE, **row}
        for name, trial in self._recorded:
            for row in _sweep([trial], [bits for bits in self._effort.bits if bits % 2 == 0]):
                yield {"signal": name, **row}

    def ultrasound_traces(self) -> Table:
        return _traces(self._waves[0], ["TEM-UQ", "TEM-NUQ"])

    def tables(self, progress: Progress = silent) -> dict[str, Table]:
        """Every experiment, by name."""
        steps = [self.results, self.traces, self.gamma, self.codebooks, self.stream, self.decoders]
        steps += [self.ultrasound, self.ultrasound_traces]
        tables = {}
        for done, step in enumerate(steps, 1):
            tables[step.__name__] = list(step())
            progress("measuring", done / (len(steps) + 1))
        tables["bits_needed"] = bits_needed(tables["results"])
        tables["densities"], tables["distances"] = check_theorem(SINC_SETTINGS, SECONDS, _LAW_SECONDS, _HISTOGRAMS)
        return tables
