"""From a recording and a target to a whole design."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Array, Floats, Ints
from temquant._core.circuit import with_circuit
from temquant._core.measures import ErrorMeter, Errors, decibels
from temquant._core.progress import Progress, reported, silent
from temquant._core.settings import EncoderSettings
from temquant._core.validation import not_negative, positive, rounded, with_unit
from temquant._encode import Survey, derive_settings, survey
from temquant._machines.equations import GATED_MACHINE
from temquant._quantize import Histogram, counts_of
from temquant._tune.bands import candidate_bandwidths
from temquant._tune.bench import Bench, Blocks, decoded
from temquant._tune.design.converter import Converter
from temquant._tune.design.gated import GatedPlanner, GatedShape, GatedTrial, quick_estimate
from temquant._tune.design.limits import Spread, Tolerance, most_noise, slowest_clock, tolerances
from temquant._tune.design.link import Link, events_and_bits, link_for
from temquant._tune.design.messages import check_machine, check_tone, notes_on, reason_for
from temquant._tune.design.plans import NOISES, ConverterPlan, NoMachineError, Planner
from temquant._tune.design.tones import TONES, ToneRow, sweep
from temquant._tune.driver import confirm
from temquant._tune.excerpts import weighted_excerpt
from temquant._tune.target import check_target
from temquant.errors import SettingsError

_EXCERPT = 1 << 14
"""Nyquist intervals, over all channels, that converters are compared on."""
_EXCERPT_VALUES = (1 << 15, 1 << 19)
_MOST_PLANS = 4
_TYPICAL = 0.25
"""dB by which an excerpt's error may differ from the whole's before the plan is made again."""
_VECTOR_EVENTS = 2048
_OPENING = (1 << 15, 1 << 23)
"""The most events, and for a gated machine the most ticks, of the recording that a simulation gets."""
_LOUDER = (6.0, 12.0)
"""dB."""
_LEAST_SAMPLES = 64


class Louder(NamedTuple):
    """The recording so many dB louder, and limited to the design's peak."""

    gain_db: float
    nmse_db: float
    bits_per_second: float


@dataclass(frozen=True, eq=False)
class ConverterDesign:
    """A converter at its limits, and all that was measured of it.

    `errors`, `events` and `bits` are those of the whole recording through the logic. If the target is out of reach,
    `reason` says why; otherwise it is empty.
    """

    converter: Converter
    target_db: float
    reason: str
    errors: Errors
    spread: Spread
    events: int
    bits: int
    duration: float
    """Seconds."""
    machines: int
    """One for each real channel."""
    power: float | None
    """Watts for all machines, if an energy was given."""
    tolerances: dict[str, Tolerance]
    tones: list[ToneRow]
    density: Histogram
    louder: list[Louder]
    link: Link | None
    """Only a variable rate needs a FIFO."""
    saving: tuple[float, float] | None
    """For a fixed rate: about the bits per second and the clock that a variable one would take."""
    channel: int
    opening: Ints
    """The recording's loudest real channel, and its first counts."""
    ticks: Ints
    """Counts around the extreme."""
    trace: tuple[Array, Array]
    """The excerpt's loudest real channel, and its reconstruction."""
    notes: list[str]
    """For the user."""

    @property
    def event_rate(self) -> float:
        """Events per second, of all machines."""
        return self.events / self.duration

    @property
    def bit_rate(self) -> float:
        """Bits per second that all machines send."""
        return self.event_rate * (self.bits / max(self.events, 1))


def _usual(statistics: Survey, samp_rate: float, given: Mapping[str, Any]) -> EncoderSettings:
    """The peak, the offset and the band as `encode` would derive them."""
    kept = {name: given[name] for name in given.keys() & {"bandwidth", "peak", "bias", "offset", "kappa"}}
    return derive_settings(lambda: statistics, samp_rate, **({"offset": 0.0} if "threshold" in given else {}) | kept)


def _bandwidths(statistics: Survey, usual: EncoderSettings, target: float) -> list[float]:
    """Those that the whole recording's spectrum allows, starting with the likeliest. An excerpt could miss a part."""
    top = usual.samp_rate / 2
    bands = dict.fromkeys([*candidate_bandwidths(statistics, usual.samp_rate, target), usual.bandwidth, top])
    return [band for band in bands if decibels(statistics.share_above(band / top), 1.0) < target]


def _narrower(bands: list[float]) -> list[float]:
    """For a machine too slow for any band that would reach the target."""
    return [float(f"{min(bands) * 0.8**n:.2g}") for n in range(1, 25)]


def _against_the_whole(plan: ConverterPlan, excerpt: Bench, whole: Bench) -> tuple[ConverterPlan, float]:
    """The plan with levels for all of the recording's intervals, and the dB by which the excerpt flatters it."""
    converter, shortest, longest = plan.converter, np.inf, 0.0

    def fired() -> Iterator[Batch]:
        nonlocal shortest, longest
        for batch in whole.fire(converter.encoder):
            shortest, longest = min(shortest, batch.values.min(initial=np.inf)), batch.values.max(initial=longest)
            yield batch

    gap = whole.error(converter.as_encode(fired())).nmse_db
    gap -= excerpt.error(converter.as_encode(excerpt.fire(converter.encoder))).nmse_db
    return plan.widened(float(shortest), float(longest)), gap


class _Settled(NamedTuple):
    """A converter with its clock and noise. `nmse_db` is the least target that it meets."""

    converter: Converter
    spread: Spread
    density: Histogram
    nmse_db: float


def _attempts(
    planner: Planner | GatedPlanner, excerpt: Bench, whole: Bench, target: float, given: Mapping[str, Any]
) -> Iterator[_Settled]:
    """Plan on the excerpt and settle the noise on the whole. What the two differ by corrects the next plan."""
    free, shift = [name for name in NOISES if name not in given], 0.0
    partial = excerpt.values != whole.values
    for attempt in range(_MOST_PLANS):
        plan = planner.plan(target + shift)
        gap, short = 0.0, plan.goal > target + shift
        if partial:
            plan, gap = _against_the_whole(plan, excerpt, whole)
            if not attempt and abs(gap) > _TYPICAL:
                shift = -gap
                continue
        goal, deviation = max(plan.goal + gap, target) if short else target, 0.0
        converter = plan.converter if plan.converter.encoder.clock else slowest_clock(excerpt, plan, len(free))
        converter, spread = most_noise(excerpt, converter, free, goal - gap)
        if partial:
            # Each piece stands for at least so many, whose errors are independent.
            deviation = spread.deviation / max(excerpt.weights.min() * whole.values / excerpt.samples, 1.0) ** 0.5
            converter, spread = most_noise(whole, converter, free, goal, deviation)
        bound = spread.bound(deviation)
        yield _Settled(converter, spread, plan.density, bound)
        if short:
            return
        shift -= min(bound - target + _TYPICAL, 3.0 * 2**attempt)  # an unlucky seed is no measure of what is missing


def _loudest(excerpt: Bench, converter: Converter) -> tuple[Ints, tuple[Array, Array]]:
    """Of the excerpt's loudest channel: the ticks around its extreme, and the signal with its reconstruction."""
    (columns,) = excerpt.blocks()
    column = columns[:, [columns.var(axis=0).argmax()]]
    bench = Bench(lambda: [column], len(column), excerpt.power, np.ones(1))
    batches = list(bench.fire(converter.encoder))
    ticks = np.concatenate([counts_of(batch) for batch in batches])
    first = max(min(int(ticks.argmax()) - _VECTOR_EVENTS // 2, len(ticks) - _VECTOR_EVENTS), 0) if len(ticks) else 0
    rebuilt = np.concatenate([part for _, part in decoded(converter.as_built(batches), [column])])
    return ticks[first : first + _VECTOR_EVENTS], (column[:, 0], rebuilt[:, 0])


def _opening(whole: Bench, channel: int, converter: Converter) -> Ints:
    """A channel's first counts."""
    bench = Bench(lambda: (block[:, [channel]] for block in whole.blocks()), whole.samples, whole.power, np.ones(1))
    most = min(_OPENING[0], _OPENING[1] // converter.rest_count) if converter.variable_rate else _OPENING[0]
    counts = np.zeros(0, np.int64)
    for batch in bench.fire(converter.encoder):
        if len(counts := np.append(counts, counts_of(batch))) >= most:
            break
    return counts[:most]


def _bits(converter: Converter, batches: Iterable[Batch], channels: int) -> Floats:
    """What each real channel sends."""
    if converter.variable_rate:
        return events_and_bits(converter, batches, channels)[1]
    events = np.zeros(channels)
    for batch in batches:
        np.add.at(events, (batch.first.channel + np.arange(len(batch))) % channels, batch.table[:, COUNT])
    return events * converter.quantizer.bits


def _louder(excerpt: Bench, converter: Converter, gain_db: float, machines: int) -> Louder:
    (columns,), encoder, gain = excerpt.blocks(), converter.encoder, 10 ** (gain_db / 20)
    louder = encoder.offset + gain * (columns - encoder.offset)
    bench = replace(excerpt, blocks=lambda: [louder], power=gain**2 * excerpt.power)
    batches = list(bench.fire(encoder))
    bits = machines * float(_bits(converter, batches, len(bench.weights)) @ bench.weights)
    return Louder(gain_db, bench.error(converter.as_built(batches)).nmse_db, bits * encoder.samp_rate / bench.samples)


def _excerpt(whole: Bench, statistics: Survey, oversampling: float) -> Bench:
    return weighted_excerpt(whole, statistics.means, int(np.clip(_EXCERPT * oversampling, *_EXCERPT_VALUES)))


def ideal_variable_rate(
    whole: Bench, statistics: Survey, usual: EncoderSettings, target: float, given: Mapping[str, Any]
) -> tuple[Converter, GatedTrial]:
    """The cheapest gated machine without a dead time or noise but those `given`, and its figures on the whole."""
    bands = [usual.bandwidth] if "bandwidth" in given else _bandwidths(statistics, usual, target)
    excerpt = _excerpt(whole, statistics, usual.samp_rate / 2 / bands[0])
    rough, exact = (GatedPlanner(bench, usual.samp_rate, given, bands, ideal=True) for bench in (excerpt, whole))
    best = rough.best_shapes(target)[0]
    shapes = [best, *(best._replace(bandwidth=band) for band in sorted(bands) if band > best.bandwidth)]
    tried: dict[GatedTrial, GatedShape] = {}

    def attempts() -> Iterator[GatedTrial]:
        for shape in shapes:
            tried[trial := exact.settle(shape, target)] = shape
            yield trial

    trial = confirm(attempts(), target)
    return exact.converter(tried[trial], trial.step), trial


def design_converter(
    blocks: Blocks,
    samp_rate: float,
    samples: int,
    target_db: float,
    *,
    given: Mapping[str, Any],
    energies: tuple[float, float] = (0.0, 0.0),
    tone: float | None = None,
    variable_rate: bool = False,
    link_rate: float | None = None,
    progress: Progress = silent,
) -> ConverterDesign:
    """The cheapest converter whose NMSE about the mean is `target_db` or less.

    Parameters
    ----------
    blocks : function
        Gives the recording afresh at each call, as arrays of (n, channels).
    samp_rate : float
        In Hz.
    samples : int
        In each channel.
    target_db : float
        The NMSE to meet.
    given : mapping
        Keywords of `EncoderSettings`, `bits` and `gamma` that must stay as they are. None counts as left out.
    energies : (float, float)
        Joules for an event and for a bit. With either, the cheapest has the least power; otherwise the fewest bits.
    tone : float, optional
        The frequency of the sine test, in Hz. The default is two, at 0.19 and 0.9 of the bandwidth.
    variable_rate : bool
        A gated machine and the coder, in place of a fixed codebook. Giving that machine does the same.
    link_rate : float, optional
        Bits per second that leave each variable-rate machine. The default is 1.5 times the busiest one's mean.
    progress : function, optional
        Is told what is being done, and the fraction done.

    Returns
    -------
    ConverterDesign

    Raises
    ------
    SettingsError
        If a setting is bad, no machine has the given ones, or the recording is constant or too short.
    """
    check_target(target_db)
    energies = not_negative("the energy per event", energies[0]), not_negative("the energy per bit", energies[1])
    tone = None if tone is None else positive("tone", tone)
    if samples < _LEAST_SAMPLES:
        raise SettingsError(f"{samples} samples are too few to design for; use {_LEAST_SAMPLES} or more")
    statistics, stated = (
        survey(reported(blocks(), samples, "surveying", progress), samples),
        {"offset": 0.0} if given.get("circuit") else {},
    )
    if np.array_equal(statistics.lows, statistics.highs):
        raise SettingsError("the recording is constant, so an error has nothing to be relative to; use another")
    given = stated | with_circuit(dict(given))
    usual = _usual(statistics, samp_rate, given)
    variable_rate = variable_rate or given.get("machine") == GATED_MACHINE
    check_machine(usual, given, variable_rate)
    if link_rate is not None and not (positive("the link rate", link_rate) and variable_rate):
        raise SettingsError("a link rate sizes the FIFO of a variable-rate converter; ask for one, or leave it out")
    check_tone(tone, given.get("bandwidth", samp_rate / 2))
    whole = Bench.of(lambda: reported(blocks(), samples, "checking", progress), statistics, usual.offset)
    bands = [usual.bandwidth] if "bandwidth" in given else _bandwidths(statistics, usual, target_db)
    excerpt = _excerpt(whole, statistics, samp_rate / 2 / bands[0])
    kept = given | {"peak": usual.peak, "offset": usual.offset}

    def converge(bands: list[float]) -> _Settled:
        kind = GatedPlanner if variable_rate else Planner
        planner = kind(excerpt, samp_rate, kept, bands, energies if any(energies) else (0.0, 1.0), progress)
        return confirm(_attempts(planner, excerpt, whole, target_db, given), target_db, _TYPICAL)

    try:
        converter, spread, density, bound = converge(bands)
    except NoMachineError as refusal:
        if "bandwidth" in given:
            raise
        try:
            converter, spread, density, bound = converge(_narrower(bands))
        except NoMachineError:
            raise refusal from None
    encoder = converter.encoder
    check_tone(tone, encoder.bandwidth)
    meter = ErrorMeter(encoder.oversampling, whole.iq)
    events = whole.error(converter.as_built(whole.fire(encoder)), meter).events
    machines, duration = len(whole.weights), samples / samp_rate
    notes, link, saving = notes_on(blocks, encoder, spread.built), None, None
    if variable_rate:
        each = _bits(converter, whole.fire(encoder), machines)
        bits, busiest = int(each.sum()), float(each.max()) / duration
        link = link_for(converter, whole.fire(encoder), link_rate or rounded(1.5 * busiest, 1, 2))
        if link.rate < busiest:
            notes.append(
                f"the link is slower than the mean of {with_unit(busiest, 'bit/s')}: any FIFO fills in the end"
            )
    else:
        bits = events * converter.quantizer.bits
        if estimate := quick_estimate(excerpt, encoder, target_db):
            saving = machines * estimate[0], estimate[1]
    frequencies = [share * encoder.bandwidth for share in TONES] if tone is None else [tone]
    channel = int(np.argmax(statistics.highs - statistics.lows))
    progress("finding tolerances", 0.0)
    return ConverterDesign(
        converter,
        target_db,
        "" if bound <= target_db else reason_for(statistics, encoder, given, bound),
        meter.result(),
        spread,
        events,
        bits,
        duration,
        machines,
        (energies[0] * events + energies[1] * bits) / duration if any(energies) else None,
        tolerances(excerpt, converter),
        [row for frequency in frequencies for row in sweep(converter, frequency)],
        density,
        [_louder(excerpt, converter, gain, machines) for gain in _LOUDER],
        link,
        saving,
        channel,
        _opening(whole, channel, converter),
        *_loudest(excerpt, converter),
        notes,
    )
