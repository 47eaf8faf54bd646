"""The part of a recording that a study holds in memory."""

import math
from dataclasses import dataclass

import numpy as np

from temquant._core.buffers import HUGE, Array, as_encoded
from temquant._core.settings import EncoderSettings
from temquant._core.validation import positive, whole, with_unit
from temquant._encode import real_columns
from temquant._tune import columns_of, cut
from temquant.errors import SettingsError
from temquant.files import Recording

MOST_EVENTS = 1 << 18
MOST_VALUES = 1 << 21
MOST_CHANNELS = 16
"""These three keep a hundred trials within a minute."""
_QUIET = 0.1
"""Of the peak. An excerpt that stays below it has missed the recording's loud part."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`samples` has a column for each of `channels`, from sample `start` on. `notes` are for the user."""

    samples: Array
    start: int
    channels: list[int]
    notes: list[str]


def _span(
    recording: Recording, settings: EncoderSettings, channels: int, start: float, duration: float | None
) -> tuple[int, int]:
    rate = recording.sample_rate
    if not 0 <= start * rate <= recording.samples - 1:
        raise SettingsError(
            f"start {start:g} s is outside the recording; use 0 to {(recording.samples - 1) / rate:.6g}"
        )
    if duration is None:
        columns = channels * (1 + recording.is_complex)
        count = min(MOST_VALUES, MOST_EVENTS * settings.mean_interval * rate) / columns
    else:
        count = duration if duration == math.inf else positive("duration", duration) * rate
    first = round(start * rate)
    stop = first + round(min(count, recording.samples - first))
    if stop - first < 2 * settings.oversampling:
        raise SettingsError(
            f"{stop - first} samples are under two Nyquist intervals of "
            f"{with_unit(settings.bandwidth, 'Hz')}, too few to measure; use more, or a wider bandwidth"
        )
    return first, stop


def take_excerpt(
    recording: Recording,
    settings: EncoderSettings,
    start: float = 0.0,
    duration: float | None = None,
    max_channels: int = MOST_CHANNELS,
) -> Excerpt:
    """`duration` seconds from `start`, of at most `max_channels` channels, evenly spread over all.

    Without a `duration`, as much as holds `MOST_EVENTS` events and `MOST_VALUES` values.
    """
    count = min(recording.channels, whole("max_channels", max_channels, 1, 1 << 15))
    channels = np.linspace(0, recording.channels - 1, count).round().astype(int)
    first, stop = _span(recording, settings, count, start, duration)
    columns = columns_of(channels, recording.is_complex)
    values = cut(map(real_columns, recording.blocks()), np.full_like(columns, first), columns, stop - first)
    notes, rate, partial = [], recording.sample_rate, len(values) < recording.samples
    if invalid := np.count_nonzero(~(np.abs(values) < HUGE)):
        values = as_encoded(values, settings.offset)
        notes.append(f"{invalid} samples were NaN or infinite, and were taken as {settings.offset:g}")
    if not values.any():
        fix = "; choose another part with --start" if partial else ""
        raise SettingsError(
            f"the samples are all zero or not finite, so an error has nothing to be measured against{fix}"
        )
    if partial:
        notes.append(
            f"measured on an excerpt, {first / rate:.6g} s to {stop / rate:.6g} s of "
            f"{recording.samples / rate:.6g} s; --start and --duration choose another"
        )
    if partial and (level := np.abs(values - settings.offset).max() / settings.peak) < _QUIET:
        notes.append(f"the excerpt reaches only {level:.1%} of the peak, so it may not be typical")
    if count < recording.channels:
        notes.append(
            f"measured on {count} of {recording.channels} channels, and rates are for those {count}; "
            "--max-channels and --channel choose others"
        )
    return Excerpt(values.view(complex) if recording.is_complex else values, first, channels.tolist(), notes)
