"""The quantizer block."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnuradio.temquant._block import Block
from gnuradio.temquant._commands import QUANTIZER_COMMANDS, attempt, listen
from gnuradio.temquant._frames import FRAME_ITEMS, FrameReader, FrameWriter
from temquant._api import prepare
from temquant._core.batch import Batch
from temquant._core.buffers import Array, Floats
from temquant._quantize import LISTED, Density, Quantizer, QuantizerSettings, describe_overloads, unpack_levels
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike
from temquant.files.tem.codebook import load_codebook


class _Worker(FrameReader, FrameWriter):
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


class quantizer(Block):
    """An encoder's intervals in; codewords out, as bytes, with `tem_frame` tags.

    A codeword of up to 8 bits is one byte, and a wider one two, low byte first. The setters may be called from
    any thread while the flowgraph runs. Given a bad value, they log it and change nothing. The message port
    `command` takes the same settings.

    Parameters
    ----------
    bits : int
        For each event, from 1 to 16.
    quantizer : {"power-law", "uniform", "lloyd-max", "none"}
        How the levels are placed. "none" passes the intervals on, as four bytes each.
    gamma : float
        The power law's exponent, from 0 (uniform) to 1.
    timing : {"feedback", "open-loop", "predictive"}
        Carry each rounding error into the next interval; round each interval alone, so that time drifts; or
        quantize what a predictor gets wrong.
    entropy : bool
        Codewords are packed at variable length.
    step : float, optional
        With predictive timing and entropy coding: a fixed step, in mean intervals, in place of `bits`.
    density : str or Density
        What the codebook is designed from: "live" (the stream itself), or "uniform", "gaussian" or "laplace"
        amplitudes.
    codebook : path, optional
        A file from `encode --save-codebook` or `design`, whose density is then used; or its levels, if they
        were edited or are your own.
    levels : sequence of float, optional
        Your own levels, in seconds. Their number sets the bits.
    compander : callable, optional
        Your own compander, as `temquant.QuantizerSettings` takes it.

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
    ) -> None:
        if codebook:
            if density != "live":
                raise SettingsError("density and codebook each say where the codebook comes from; give one")
            stored = load_codebook(codebook)
            density = stored.density
            levels = stored.levels if levels is None and compander is None else levels
        own: dict[str, Any] = {"levels": levels, "compander": compander}
        settings = QuantizerSettings(bits, quantizer, gamma, timing, entropy, step, density, **own)
        super().__init__(_Worker(settings), messages_in=["command"])
        prepare()

    def set_bits(self, bits: int) -> None:
        """Change the bits for each event, from the next frame.

        Parameters
        ----------
        bits : int
            From 1 to 16.
        """
        attempt(self._worker, self._worker.change, "bits", bits)

    def set_gamma(self, gamma: float) -> None:
        """Change the power law's exponent, from the next frame.

        Parameters
        ----------
        gamma : float
            From 0 (uniform) to 1.
        """
        attempt(self._worker, self._worker.change, "gamma", gamma)

    @property
    def settings(self) -> QuantizerSettings:
        """The latest settings."""
        return self._worker.settings

    @property
    def levels(self) -> Floats:
        """The latest frame's levels, in seconds. Empty if it has no codebook, as with predictive timing."""
        batch = self._worker.latest
        frame = batch and batch.frame(-1)
        if not frame or not (coding := frame.coding) or coding.timing == "predictive" or not coding.side:
            return np.zeros(0)
        return unpack_levels(coding.side, coding.bits, coding.quantizer == LISTED) * frame.settings.mean_interval

    @property
    def overloads(self) -> int:
        """Intervals so far that lay outside your own levels."""
        return int(self._worker.quantizer.overloads)
