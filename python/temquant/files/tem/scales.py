"""A scale and an offset for each channel, as an amplifier before each machine would have."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.settings import EncoderSettings
from temquant._encode import real_columns
from temquant.files.options import ReadOptions
from temquant.files.recording import Recording
from temquant.files.source import Source


class ChannelScales(NamedTuple):
    """An entry for each real channel, or one for all. A scaled channel is (signal - offset) / peak."""

    peaks: Floats
    offsets: Floats

    @classmethod
    def of(cls, machines: Sequence[EncoderSettings], iq: bool) -> "ChannelScales":
        """For a machine for each signal. One machine for all leaves them as they are."""
        return cls.each(machines, iq) if machines[1:] else cls(np.ones(1), np.zeros(1))

    @classmethod
    def each(cls, machines: Sequence[EncoderSettings], iq: bool) -> "ChannelScales":
        return cls(*np.array([(machine.peak, machine.offset) for machine in machines]).repeat(1 + iq, axis=0).T)

    def scaled(self, columns: Array) -> Floats:
        return (columns - self.offsets) / self.peaks

    def recording(self, original: Recording) -> Recording:
        """The scaled channels."""

        def blocks(frames: int) -> Iterator[Array]:
            for block in original.blocks(frames):
                columns = self.scaled(real_columns(block))
                yield columns.view(complex) if original.is_complex else columns

        source = Source(original.samples, original.channels, original.is_complex, blocks, original.known_rate)
        source.names = original.names
        return Recording(original.path, ReadOptions(format=original.format), source)


def in_signal_unit(scaled: EncoderSettings, own: EncoderSettings) -> EncoderSettings:
    """The machine that does to a signal with `own` peak and offset what `scaled` does to the scaled one."""
    machine = scaled.with_peak(scaled.peak * own.peak)
    short = {name: float(f"{getattr(machine, name):.12g}") for name in ("peak", "bias", "threshold")}
    return replace(machine, offset=own.offset + scaled.offset * own.peak, **short)  # type: ignore[arg-type]
