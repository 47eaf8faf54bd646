"""The quantizer block."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnuradio.temquant._block import Block
from gnuradio.temquant._commands import QUANTIZER_COMMANDS, listen, with_setters
from gnuradio.temquant._frames import FRAME_ITEMS, FrameReader, FrameWriter
from temquant._api import prepare
from temquant._core.batch import Batch
from temquant._core.buffers import Array, Floats
from temquant._core.fields import takes
from temquant._quantize import (
    COUNTS,
    LISTED,
    QUANTIZER_SETTINGS,
    Density,
    Quantizer,
    QuantizerSettings,
    describe_overloads,
    unpack_levels,
)
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike
from temquant.files.tem.codebook import load_codebook


class _QuantizerWorker(FrameReader, FrameWriter):
    def __init__(self, settings: QuantizerSettings) -> None:
        super().__init__("quantizer", [np.float32], [np.uint8], FRAME_ITEMS)
        self.settings = settings
        self._lock = threading.Lock()  # so that two setters do not undo each other
        listen(self, self.change, QUANTIZER_COMMANDS)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.quantizer = Quantizer(self.settings)
        self.latest: Batch | None = None
        self._reported = 0

    def change(self, name: str, value: Any) -> None:
        with self._lock:
            if value != getattr(self.settings, name):
                if name == "bits" and self.settings.levels is not None:
                    raise SettingsError("the number of your own levels sets the bits")
                self.settings = replace(self.settings, **{name: value})

    def take(self, inputs: list[Array]) -> list[int]:
        for batch in self.input.take(inputs[0]):
            if self.quantizer.settings is not self.settings:
                self.quantizer.settings = self.settings
            self.latest = self.quantizer.process_batch(batch)
            self.output.add(self.latest, self.input.skip)
        if not self._reported:
            self.pause()
        return [len(inputs[0])]

    def pause(self) -> None:
        if self.quantizer.overloads > self._reported:
            self._reported = self.quantizer.overloads
            self.warn(describe_overloads(self._reported))


@with_setters(QUANTIZER_SETTINGS.values(), " from the next frame.")
@takes(QUANTIZER_SETTINGS.values())
class quantizer(Block):
    """An encoder's intervals in; codewords out, as bytes, with `tem_frame` tags.

    A codeword of up to 8 bits is one byte, and a wider one two, low byte first. The setters may be called from
    any thread while the flowgraph runs. Given a bad value, they log it and change nothing. The message port
    `command` takes the same settings.

    Parameters
    ----------
    {settings}
    codebook : path, optional
        A file from `encode --save-codebook` or `design`, whose density is then used; or its levels, if they
        were edited or are your own.

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other.
    FormatError
        If the codebook file cannot be read.
    """

    def __init__(
        self,
        bits: int = 4,
        quantizer: str = "power-law",
        gamma: float = 0.1,
        timing: str = "feedback",
        entropy: bool = False,
        step: float | None = None,
        density: str | Density = "live",
        *,
        codebook: PathLike | None = None,
        levels: Sequence[float] | None = None,
        compander: Callable[..., Any] | None = None,
        **settings: Any,
    ) -> None:
        if codebook:
            if density != "live":
                raise SettingsError("density and codebook each say where the codebook comes from; give one")
            stored = load_codebook(codebook)
            density = stored.density
            levels = stored.levels if levels is None and compander is None else levels
        given = {name: value for name, value in settings.items() if value is not None}
        chosen = QuantizerSettings(bits, quantizer, gamma, timing, entropy, step, density, levels, compander, **given)
        super().__init__(_QuantizerWorker(chosen), messages_in=["command"])
        prepare(chosen.timing)

    @property
    def settings(self) -> QuantizerSettings:
        """The latest settings."""
        return self._worker.settings

    @property
    def levels(self) -> Floats:
        """The latest frame's levels, in seconds. Empty if it has no codebook, as with predictive timing."""
        batch = self._worker.latest
        frame = batch and batch.frame(-1)
        if not frame or not (coding := frame.coding) or coding.timing in ("predictive", COUNTS) or not coding.side:
            return np.zeros(0)
        return unpack_levels(coding.side, coding.bits, coding.quantizer == LISTED) * frame.settings.mean_interval

    @property
    def overloads(self) -> int:
        """Intervals so far that lay outside your own levels."""
        return int(self._worker.quantizer.overloads)
