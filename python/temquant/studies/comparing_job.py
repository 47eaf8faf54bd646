"""The job of `temquant batch --compare`: a table of `compare` for each recording."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from temquant._batch import Job, Row
from temquant._core.validation import one_of, positive, whole
from temquant._quantize import QuantizerSettings
from temquant.errors import SettingsError
from temquant.files import Recording
from temquant.studies.compare import compare
from temquant.studies.plots import save_csv
from temquant.studies.schemes import COMPARED_TIMINGS


@dataclass(frozen=True)
class Comparing(Job):
    """`measured` has keywords of `compare`: bits, timing, gamma, start, duration and max_channels."""

    suffix, doing, columns = ".compare.csv", "comparing", None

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

    def run(self, recording: Recording, output: Path, notes: list[str]) -> Row:
        result = compare(recording, given=self.encoder, **self.measured)
        notes += result.notes
        save_csv(result.rows, output, [recording.path])
        return dict(vars(result.settings))
