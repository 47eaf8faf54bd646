"""The stages on whole numpy arrays."""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.batch import Batch, gather
from temquant._core.buffers import Array, Floats
from temquant._core.checks import checked, mind_the_spans
from temquant._core.frame import GAP_TAG, TICKS, Frame
from temquant._core.measures import decibels
from temquant._core.settings import EncoderSettings
from temquant._core.threads import Behind
from temquant._decode import Reconstructor, describe_gap
from temquant._dsp.jit import compile_kernels
from temquant._encode import FILE_FRAME_LENGTH, Encoder, derive_settings, describes_machine, survey
from temquant._quantize import Quantizer, QuantizerSettings, describe_overloads, event_times
from temquant.errors import SettingsError, TemquantError, warn

_BLOCK = 1 << 18
_BATCH_EVENTS = 1 << 16


def _samples(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc":
        raise TemquantError(f"samples must be numbers of shape (n,) or (n, channels), not {array.dtype} {array.shape}")
    if array.ndim == 2 and len(array) == 1 < array.size:
        raise TemquantError(f"samples of shape {array.shape} would be channels of one sample each; use (n, channels)")
    return array if array.dtype.kind in "fc" else array.astype(float)


def settings_for(samples: ArrayLike, samp_rate: float, **given: Any) -> EncoderSettings:
    """Settings for some samples, derived as the `encode` command derives them.

    Parameters
    ----------
    samples : array
        Real or complex, of shape (n,) or (n, channels).
    samp_rate : float
        In Hz.
    **given
        Keywords of `EncoderSettings`. Whatever is left out is derived, bandwidth and peak included.
        Channels that are too unlike to share them give a `TemquantWarning`.

    Returns
    -------
    EncoderSettings

    Raises
    ------
    TemquantError
        If the samples are not numbers of such a shape, or a setting is bad.
    """
    array = _samples(samples)
    blocks = (array[n : n + _BLOCK] for n in range(0, len(array), _BLOCK))
    statistics = cache(lambda: survey(blocks, len(array)))
    if array[:1].size > 1 and not describes_machine(given) and statistics().is_uneven(array.dtype.kind == "c"):
        warn("the channels differ far in level or offset, and one peak may lose the weak ones; encode each alone")
    return derive_settings(statistics, samp_rate, **given)


def encode(samples: ArrayLike, settings: EncoderSettings, *, frame_length: int = FILE_FRAME_LENGTH) -> list[Frame]:
    """Run a machine on a signal. Clipped and invalid samples give a `TemquantWarning`.

    Parameters
    ----------
    samples : array
        Real or complex, of shape (n,) or (n, channels), in the signal's unit.
    settings : EncoderSettings
        The machine.
    frame_length : int
        Events of one channel in a frame, on average.

    Returns
    -------
    list of Frame
        Of firing intervals.

    Raises
    ------
    TemquantError
        If the samples are not numbers of such a shape, or `frame_length` is out of range.
    """
    array = _samples(samples)
    channels = array.shape[1] if array.ndim == 2 else 1
    iq = array.dtype.kind == "c"
    encoder = Encoder(settings, channels=channels, iq=iq, frame_length=frame_length, length=len(array))
    frames = encoder.process(array) + encoder.flush()
    if encoder.overloads:
        warn(f"{encoder.overloads} samples were beyond the peak of {settings.peak:g}, and were clipped")
    if encoder.invalid:
        warn(f"{encoder.invalid} samples were NaN, infinite or over 1e30, and were taken as silence")
    return frames


def quantize(frames: Iterable[Frame], settings: QuantizerSettings | None = None) -> list[Frame]:
    """Turn intervals into codewords. It keeps no state; for a stream with a short `max_delay`, use a `Quantizer`.

    Parameters
    ----------
    frames : iterable of Frame
        Of intervals.
    settings : QuantizerSettings, optional
        The default is 4 bits of the power law, with feedback.

    Returns
    -------
    list of Frame
        Of codewords. Intervals outside the user's own levels give a `TemquantWarning`.

    Raises
    ------
    SettingsError
        If a frame is quantized already.
    FormatError
        If a frame is out of bounds, such as with an interval that is not positive.
    """
    quantizer = Quantizer(settings)
    quantizer.end_exactly(result := quantizer.process(frames))
    if quantizer.overloads:
        warn(describe_overloads(quantizer.overloads))
    return result


def reconstruct(
    frames: Iterable[Frame], *, output_rate: float | None = None, accuracy: str = "balanced", denoise: bool = False
) -> Array:
    """Rebuild the samples that frames stand for. Missing frames leave zeros, and give a `TemquantWarning`.

    Parameters
    ----------
    frames : iterable of Frame
        Of intervals or codewords, in the order of their stream.
    output_rate : float, optional
        In Hz, at least twice the bandwidth. The default is the encoder's rate.
    accuracy : {"fast", "balanced", "best"}
        The floor under the quantizer's error, against speed.
    denoise : bool
        Take out the quantizer's noise where the signal is weak, with a Wiener filter.

    Returns
    -------
    array
        float64 or complex128, of shape (n,), or (n, channels) if there are several.

    Raises
    ------
    FormatError
        If a frame cannot be decoded.
    SettingsError
        If a parameter is out of range.
    """
    batches = list(gather(map(checked, frames), _BATCH_EVENTS))
    whole = bool(batches) and batches[0].first.stream.length is not None
    reconstructor = Reconstructor(
        output_rate=output_rate, accuracy=accuracy, first_sample=0 if whole else None, denoise=denoise
    )
    expected = sum(batch.seconds * (output_rate or batch.first.settings.samp_rate) for batch in batches)
    samples = _joined(_rebuilt(batches, reconstructor), int(1.01 * expected) + 64)
    for tag in reconstructor.take_tags():
        if tag.key == GAP_TAG:
            warn(describe_gap(tag))
    return samples


def _rebuilt(batches: list[Batch], reconstructor: Reconstructor) -> Iterator[Array]:
    """At least one block."""
    for batch in batches:
        reconstructor.push_batch(mind_the_spans(batch))
        while reconstructor.available:
            yield reconstructor.read(_BLOCK)
    reconstructor.flush()
    yield reconstructor.read()


def _joined(blocks: Iterator[Array], expected: int) -> Array:
    """Blocks as one array. The first touch of so much memory takes as long as making them, so a thread does that."""
    first, count = next(blocks), 0
    out, copying = np.empty((expected, *first.shape[1:]), first.dtype), Behind(threaded=expected > 4 * _BLOCK)
    for block in chain([first], blocks):
        if count + len(block) > len(out):  # gaps have no frames
            copying.wait()
            out, before = np.empty((2 * (count + len(block)), *out.shape[1:]), out.dtype), out
            out[:count] = before[:count]
        copying.call(partial(np.copyto, out[count : count + len(block)]), block)
        count += len(block)
    copying.wait()
    return out[:count]


def stream_firing_times(frames: Iterable[Frame], channel: int = 0) -> Iterator[Floats]:
    """`firing_times`, frame by frame."""
    end, start = None, 0.0
    for frame in map(checked, frames):
        if not 0 <= channel < frame.stream.channels:
            raise SettingsError(f"there is no channel {channel}; the frames hold {frame.stream.channels}")
        if frame.channel == channel and frame.start is not None:  # events before a run only lead in to it
            start = frame.start / frame.settings.samp_rate if frame.start * TICKS > frame.anchor else 0.0
        if frame.channel == channel and (len(frame.values) or frame.fired):
            if end not in (None, frame.anchor) and frame.start is None:
                warn(f"frames are missing before frame {frame.number}, and so are their events")
            settings, end = frame.settings, frame.anchor + frame.span
            elapsed = event_times(Batch.of(frame))[0] if len(frame.values) else np.zeros(0)
            elapsed = np.insert(elapsed, 0, 0.0) if frame.fired else elapsed
            times = frame.anchor / TICKS / settings.samp_rate + elapsed * settings.mean_interval
            times = times[times >= start] if start else times
            yield times if frame.stop is None else times[times <= (frame.stop - 1) / settings.samp_rate]


def firing_times(frames: Iterable[Frame], channel: int = 0) -> Floats:
    """When one channel's events fired, up to the last sample.

    Parameters
    ----------
    frames : iterable of Frame
        Of intervals or codewords.
    channel : int
        The real channel. I and Q of the first signal are 0 and 1.

    Returns
    -------
    array
        Seconds from sample 0.

    Raises
    ------
    SettingsError
        If there is no such channel.
    FormatError
        If a frame cannot be decoded.
    """
    return np.concatenate([np.zeros(0), *stream_firing_times(frames, channel)])


def nmse_db(original: ArrayLike, rebuilt: ArrayLike) -> float:
    """The normalized mean squared error, sample against sample: no gain, offset or shift is fitted.

    Parameters
    ----------
    original : array
        The signal.
    rebuilt : array
        Its reconstruction, of the same shape.

    Returns
    -------
    float
        The error's energy over the original's, in dB.

    Raises
    ------
    TemquantError
        If the shapes differ.
    """
    a, b = np.asarray(original), np.asarray(rebuilt)
    if a.shape != b.shape:
        raise TemquantError(f"the original has shape {a.shape} and the reconstruction {b.shape}")
    a = a.astype(np.result_type(a, np.float64))
    return decibels(float(np.sum(np.abs(a - b) ** 2)), float(np.sum(np.abs(a) ** 2)))


def prepare(*needs: str) -> None:
    """Load the kernels of all stages, so that none compiles once samples flow. `needs` are as for `compile_kernels`."""
    compile_kernels(*needs)
