"""A converter: a machine, and either a fixed codebook that is trained for it or the coder of its counts."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from temquant._core.batch import COUNT, Batch
from temquant._core.buffers import Floats
from temquant._core.settings import EncoderSettings
from temquant._quantize import Histogram, Quantizer, QuantizerSettings, design_levels
from temquant._tune.design.table import TickTable, whole_ticks

_BINS = 24
"""A histogram has this many bins of equal width, cut again by as many of equal count. Finer ones would learn the
very intervals of a short recording, and fail on the next."""
_UNSEEN = 1e-3
"""The share of events that are taken to be spread over the machine's whole range, so that no part lacks levels."""
_NOISE_REACH = 3.0
"""Standard deviations of an interval's noise by which the levels reach past the machine's range."""
_LEAST_REACH = 1e-3
"""Of the range, for what the excerpt has not shown."""


class Converter(NamedTuple):
    """At a fixed rate, the quantizer lists its levels. If the encoder has a clock, they are whole ticks of it."""

    encoder: EncoderSettings
    quantizer: QuantizerSettings

    @property
    def variable_rate(self) -> bool:
        """It sends its counts, through the coder."""
        return not self.quantizer.has_levels

    @property
    def clock(self) -> float:
        assert self.encoder.clock
        return self.encoder.clock

    @property
    def rest_count(self) -> int:
        return self.encoder.equations.rest_count(self.clock)

    @property
    def table(self) -> TickTable:
        assert self.quantizer.levels
        return TickTable.of(self.quantizer.levels, self.clock)

    def changed(self, **settings: Any) -> "Converter":
        """The same codebook behind an encoder with other settings."""
        return self._replace(encoder=replace(self.encoder, **settings))

    def as_encode(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Codewords as `encode` finds them: in floating point, and from an exact time in each frame."""
        return map(Quantizer(self.quantizer).process_batch, batches)

    def as_built(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Codewords as the logic finds them.

        The intervals that a receiver has are levels already, so open-loop timing only names them.
        """
        if self.variable_rate:
            return self.as_encode(batches)
        quantizer = Quantizer(replace(self.quantizer, timing="open-loop"))
        return map(quantizer.process_batch, self.table.received(batches))


def interval_density(batches: list[Batch], weights: Floats) -> Histogram:
    """In seconds, over all that the machine can fire. `weights` says how much each real channel counts."""
    encoder = batches[0].first.settings
    values = np.concatenate([batch.values for batch in batches]).astype(float)
    rows = (weights[(batch.first.channel + np.arange(len(batch))) % len(weights)] for batch in batches)
    counts = np.concatenate([np.repeat(row, batch.table[:, COUNT]) for row, batch in zip(rows, batches, strict=True)])
    low, high = values.min(initial=encoder.shortest_interval), values.max(initial=encoder.longest_interval)
    noise = math.hypot(2**0.5 * encoder.jitter, encoder.threshold_noise * encoder.mean_interval)
    reach = max(_NOISE_REACH * noise, _LEAST_REACH * (high - low))
    edges = np.linspace(max(low - reach, low / 2), high + reach, _BINS + 1)
    if len(values):
        edges = np.union1d(edges, np.sort(values)[np.arange(1, _BINS) * len(values) // _BINS])
    mass = np.histogram(values, edges, weights=counts)[0] / max(counts.sum(), 1e-300)
    mass += max(_UNSEEN, 4 / (len(values) + 1)) * np.diff(edges) / np.ptp(edges)
    return Histogram(edges, mass / mass.sum())


def with_codebook(encoder: EncoderSettings, density: Histogram, bits: int, gamma: float) -> Converter:
    """The power law's levels for a density."""
    levels = design_levels(density, bits, "power-law", gamma, reach_ends=True)
    if encoder.clock:
        levels = whole_ticks(levels, encoder.clock) / encoder.clock
    return Converter(encoder, QuantizerSettings(gamma=gamma, levels=levels.tolist()))
