"""The stages on whole numpy arrays."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from temquant._core.buffers import Array, Floats
from temquant._core.frame import GAP_TAG, TICKS, Frame
from temquant._core.measures import decibels
from temquant._core.settings import EncoderSettings
from temquant._core.validation import expect
from temquant._decode import Reconstructor, describe_gap
from temquant._dsp.jit import compile_kernels
from temquant._encode import FILE_FRAME_LENGTH, Encoder, derive_settings, survey
from temquant._quantize import QuantizerSettings, event_times, quantize_frame
from temquant.errors import SettingsError, TemquantError, warn

_BLOCK = 1 << 18


def _samples(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc":
        raise TemquantError(f"samples must be numbers of shape (n,) or (n, channels), not {array.dtype} {array.shape}")
    if array.ndim == 2 and len(array) == 1 < array.size:
        raise TemquantError(f"samples of shape {array.shape} would be channels of one sample each; use (n, channels)")
    return array if array.dtype.kind in "fc" else array.astype(float)


def settings_for(samples: ArrayLike, samp_rate: float, **given: Any) -> EncoderSettings:
    """`EncoderSettings` for these samples: whatever is not `given` is derived, bandwidth and peak included."""
    array = _samples(samples)
    blocks = (array[n : n + _BLOCK] for n in range(0, len(array), _BLOCK))
    return derive_settings(cache(lambda: survey(blocks, len(array))), samp_rate, **given)


def encode(samples: ArrayLike, settings: EncoderSettings, *, frame_length: int = FILE_FRAME_LENGTH) -> list[Frame]:
    """Frames of firing intervals for real or complex samples, of shape (n,) or (n, channels)."""
    array = _samples(samples)
    channels = array.shape[1] if array.ndim == 2 else 1
    iq = array.dtype.kind == "c"
    encoder = Encoder(settings, channels=channels, iq=iq, frame_length=frame_length, length=len(array))
    frames = encoder.process(array) + encoder.flush()
    if encoder.overloads:
        warn(f"{encoder.overloads} samples were beyond the peak of {settings.peak:g}, and were clipped")
    if encoder.invalid:
        warn(f"{encoder.invalid} samples were NaN, infinite or over 1e30, and were taken as zero")
    return frames


def quantize(frames: Iterable[Frame], settings: QuantizerSettings | None = None) -> list[Frame]:
    """Frames of codewords for frames of intervals."""
    settings = settings or QuantizerSettings()
    return [quantize_frame(frame, settings) for frame in frames]


def reconstruct(frames: Iterable[Frame], *, output_rate: float | None = None, accuracy: str = "balanced") -> Array:
    """The samples that frames of intervals or codewords stand for, in the shape that was encoded."""
    frames = iter(frames)
    first = next(frames, None)
    whole = first is not None and expect("each frame", first, Frame).stream.length is not None
    reconstructor = Reconstructor(output_rate=output_rate, accuracy=accuracy, first_sample=0 if whole else None)
    if first is not None:
        reconstructor.push(first)
    for frame in frames:
        reconstructor.push(frame)
    reconstructor.flush()
    samples = reconstructor.read()
    for tag in reconstructor.take_tags():
        if tag.key == GAP_TAG:
            warn(describe_gap(tag))
    return samples


def stream_firing_times(frames: Iterable[Frame], channel: int = 0) -> Iterator[Floats]:
    """`firing_times`, frame by frame."""
    end = None
    for frame in frames:
        if not 0 <= channel < expect("each frame", frame, Frame).stream.channels:
            raise SettingsError(f"there is no channel {channel}; the frames hold {frame.stream.channels}")
        if frame.channel == channel and len(frame.values):
            if end not in (None, frame.anchor) and frame.start is None:
                warn(f"frames are missing before frame {frame.number}, and so are their events")
            settings, end = frame.settings, frame.anchor + frame.span
            times = frame.anchor / TICKS / settings.samp_rate + event_times(frame)[0] * settings.mean_interval
            yield times if frame.stop is None else times[times <= (frame.stop - 1) / settings.samp_rate]


def firing_times(frames: Iterable[Frame], channel: int = 0) -> Floats:
    """The times of one channel's events, in seconds from sample 0, up to the last sample."""
    return np.concatenate([np.zeros(0), *stream_firing_times(frames, channel)])


def nmse_db(original: ArrayLike, rebuilt: ArrayLike) -> float:
    """The error's energy over the original's, in dB, sample against sample: no gain or shift is fitted."""
    a, b = np.asarray(original), np.asarray(rebuilt)
    if a.shape != b.shape:
        raise TemquantError(f"the original has shape {a.shape} and the reconstruction {b.shape}")
    a = a.astype(np.result_type(a, np.float64))
    return decibels(float(np.sum(np.abs(a - b) ** 2)), float(np.sum(np.abs(a) ** 2)))


def prepare() -> None:
    """Load all that any frame may need, so that nothing compiles once samples flow."""
    compile_kernels()
