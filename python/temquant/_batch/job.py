"""What a batch does to each recording. It is checked once, before any file is opened."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from temquant._core.settings import EncoderSettings
from temquant._core.validation import one_of, positive, whole
from temquant._encode import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH
from temquant._quantize import QuantizerSettings
from temquant._version import __version__
from temquant.errors import SettingsError
from temquant.files.formats.table import format_of
from temquant.files.options import ReadOptions
from temquant.studies.schemes import COMPARED_TIMINGS


@dataclass(frozen=True)
class Job:
    """`reading` has keywords of `open_recording`, `encoder` of `EncoderSettings`. The rest is derived."""

    reading: dict[str, Any] = field(default_factory=dict)
    encoder: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        options, given = ReadOptions(**self.reading), self.encoder
        if options.format is not None:
            format_of(Path(), options.format)
        for name in ("bandwidth", "peak", "bias", "threshold", "kappa"):
            if name in given:
                positive(name, given[name])
        # Only what no recording could satisfy is refused here.
        if given.get("bias", math.inf) <= given.get("peak", 0):
            EncoderSettings(2, 1, given["peak"], given["bias"])
        if "bandwidth" in given:
            known = given if "peak" in given else {"bandwidth": given["bandwidth"]}
            EncoderSettings(options.rate or 2 * given["bandwidth"], **known)

    @property
    def fingerprint(self) -> str:
        """Equal for jobs that give equal results."""

        def plain(value: Any) -> Any:
            return value.tolist() if hasattr(value, "tolist") else vars(value)

        text = json.dumps([__version__, self], default=plain, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Encoding(Job):
    """`quantizer` has keywords of `QuantizerSettings`, which override those of a `codebook`."""

    quantizer: dict[str, Any] = field(default_factory=dict)
    codebook: QuantizerSettings | None = None
    frame_length: int | None = None
    target_nmse: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("frame_length", self.events_per_frame, 16, MAX_FRAME_LENGTH)
        if self.codebook is not None and "density" in self.quantizer:
            raise SettingsError("--density and --codebook each say where the codebook comes from; give one")
        if self.target_nmse is None:
            self.quantizer_settings()
            return
        if self.codebook is not None:
            raise SettingsError("--target-nmse chooses its own quantizer; leave out --codebook")
        if not -300 <= self.target_nmse < 0:
            raise SettingsError(
                f"a target NMSE must be from -300 to below 0 dB, not {self.target_nmse:g}; for instance -40"
            )
        implied: dict[str, Any] = {"timing": "predictive", "entropy": True}
        QuantizerSettings(**(implied if "step" in self.quantizer else {}) | self.quantizer)

    @property
    def events_per_frame(self) -> int:
        return FILE_FRAME_LENGTH if self.frame_length is None else self.frame_length

    def quantizer_settings(self) -> QuantizerSettings:
        return replace(self.codebook or QuantizerSettings(), **self.quantizer)


@dataclass(frozen=True)
class Comparing(Job):
    """`measured` has keywords of `compare`: bits, timing, gamma, start, duration and max_channels."""

    measured: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.measured
        for count in given.get("bits", ()):
            QuantizerSettings(bits=count)
        if "gamma" in given:
            QuantizerSettings(gamma=given["gamma"])
        if "timing" in given:
            one_of("timing", given["timing"], COMPARED_TIMINGS)
        if not 0 <= given.get("start", 0) < math.inf:
            raise SettingsError(f"start {given['start']:g} s is outside any recording; use 0 or more")
        if given.get("duration", math.inf) != math.inf:
            positive("duration", given["duration"])
        if "max_channels" in given:
            whole("max_channels", given["max_channels"], 1, 1 << 15)
