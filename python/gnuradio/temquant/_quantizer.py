"""The quantizer block."""

from dataclasses import replace

import numpy as np

from gnuradio.temquant._block import Block
from gnuradio.temquant._tags import FrameInput, FrameWorker, listen
from temquant._api import prepare
from temquant._core.buffers import Array
from temquant._quantize import Density, QuantizerSettings, quantize_frame
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike
from temquant.files.tem.codebook import load_codebook


class _Worker(FrameWorker):
    def __init__(self, settings: QuantizerSettings) -> None:
        super().__init__("quantizer", [np.float32], [np.uint8])
        self.settings = settings
        listen(self, {"bits": self.set_bits, "gamma": self.set_gamma})
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._input = FrameInput(self)

    def set_bits(self, bits: int) -> None:
        self.settings = replace(self.settings, bits=bits)

    def set_gamma(self, gamma: float) -> None:
        self.settings = replace(self.settings, gamma=gamma)

    def take(self, inputs: list[Array]) -> list[int]:
        frames = list(self._input.take(inputs[0]))
        self.output.extend(quantize_frame(frame, self.settings) for frame in frames)
        return [len(inputs[0])]

    def finish(self) -> None:
        self._input.finish()


class quantizer(Block):
    """An encoder's intervals in; codewords out, as bytes, with a `tem_frame` tag on each frame.

    A codeword of up to 8 bits is one byte, and a wider one two, low byte first. The settings are those of
    `temquant.QuantizerSettings`. `codebook` names a saved codebook, whose density is then used.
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
    ) -> None:
        if codebook:
            if density != "live":
                raise SettingsError("density and codebook each say where the codebook comes from; give one")
            density = load_codebook(codebook).density
        super().__init__(
            _Worker(QuantizerSettings(bits, quantizer, gamma, timing, entropy, step, density)),
            messages_in=["command"],
        )
        prepare()

    def set_bits(self, bits: int) -> None:
        """From the next frame on."""
        self._worker.set_bits(bits)

    def set_gamma(self, gamma: float) -> None:
        """From the next frame on."""
        self._worker.set_gamma(gamma)

    @property
    def settings(self) -> QuantizerSettings:
        return self._worker.settings
