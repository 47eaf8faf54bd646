"""What a batch does to each recording. It is checked once, before any file is opened."""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from temquant._core.circuit import with_circuit
from temquant._core.encoder_fields import check_each
from temquant._core.settings import EncoderSettings
from temquant._version import __version__
from temquant.files import Recording
from temquant.files.formats.table import format_of
from temquant.files.options import ReadOptions
from temquant.files.tem.encoding import SCALE_CHANNELS

Row = dict[str, Any]
"""Cells of the summary, by column; and `written`, the stamp of the output."""


@dataclass(frozen=True)
class Job(ABC):
    """`reading` has keywords of `open_recording`, `encoder` of `EncoderSettings`. The rest is derived."""

    suffix: ClassVar[str]
    """What a result adds to its recording's name."""
    doing: ClassVar[str]
    """The word beside the progress bar."""
    columns: ClassVar[tuple[str, ...] | None]
    """The summary's columns after the common ones. None if each result is a table, which the summary gathers."""

    reading: dict[str, Any] = field(default_factory=dict)
    encoder: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A circuit file is read here, once: its content counts in the fingerprint, and no worker needs to see it.
        vars(self)["encoder"] = with_circuit(self.encoder)
        options, given = (
            ReadOptions(**self.reading),
            {key: self.encoder[key] for key in self.encoder.keys() - {SCALE_CHANNELS}},
        )
        if options.format is not None:
            format_of(Path(), options.format)
        check_each(given)
        # Only what no recording could satisfy is refused here.
        if given.get("bias", math.inf) <= given.get("peak", 0):
            EncoderSettings(2, 1, given["peak"], given["bias"])
        if "bandwidth" in given:
            known = given if "peak" in given else {"bandwidth": given["bandwidth"]}
            if not options.rate:  # the least delay depends on the rate, which each file has for itself
                known = known | {"max_delay": None}
            EncoderSettings(options.rate or 2 * given["bandwidth"], **known)

    @abstractmethod
    def run(self, recording: Recording, output: Path, notes: list[str]) -> Row:
        """Write one recording's result, add to its `notes`, and return its cells of the summary."""

    @property
    def fingerprint(self) -> str:
        """Equal for jobs that give equal results."""

        def plain(value: Any) -> Any:
            return value.tolist() if hasattr(value, "tolist") else vars(value)

        text = json.dumps([__version__, self], default=plain, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]
