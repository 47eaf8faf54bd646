"""From the bits that a built converter sent to frames, by its design's folder."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from temquant._bitstream import RESTART, read_blocks
from temquant._core.batch import Batch
from temquant._core.buffers import Array, Floats
from temquant._core.circuit import read_circuit
from temquant._core.settings import EncoderSettings
from temquant._encode import foreign_frames
from temquant._quantize import COUNTS, QuantizerSettings, quantize_frame
from temquant._tune import Converter
from temquant.errors import FormatError
from temquant.files.source import check_file, reading
from temquant.files.tem.codebook import load_codebook
from temquant.studies.design.files import CIRCUIT, CODEBOOK, SUMMARY

_BLOCK = 1 << 16
_SPACE = b" \t\r\n"


def _converter(folder: Path, circuit: Path | None) -> Converter:
    if not (folder / SUMMARY).is_file():
        raise FormatError(f"{folder} holds no {SUMMARY}; name the folder that temquant design wrote")
    with reading(folder / SUMMARY, "a design"):
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text())
        rate, variable = summary.get("sample_rate") or 8 * summary["bandwidth"], summary.get("variable_rate")
    settings = read_circuit(folder / CIRCUIT) | (read_circuit(circuit) if circuit else {})
    quantizer = QuantizerSettings(quantizer=COUNTS) if variable else load_codebook(folder / CODEBOOK)
    return Converter(EncoderSettings(rate, **settings), quantizer)


class Receiver:
    """Iterates the frames of a file of bits: text of 0 and 1, or else bytes whose top bit is the first.

    A `circuit` file, from `calibrate`, overrides the design's. At the end, `losses` name what is missing.
    """

    def __init__(self, path: Path, folder: Path, circuit: Path | None = None, samples: int | None = None) -> None:
        self._path, self._samples, self._bits = path, samples, 0
        self._nominal, self.converter = _converter(folder, None), _converter(folder, circuit)
        self.losses: list[str] = []

    def _pieces(self) -> Iterator[Array]:
        with reading(self._path, "a file of bits"):
            check_file(self._path)
            with self._path.open("rb") as file:
                is_text = not file.peek(_BLOCK).translate(None, b"01xzXZ" + _SPACE)
                while data := file.read(_BLOCK):
                    if is_text and (others := data.translate(None, b"01" + _SPACE)):
                        raise FormatError(f"{self._path} holds {chr(others[0])!r} among its bits; use only 0 and 1")
                    codes = np.frombuffer(data.translate(None, _SPACE) if is_text else data, np.uint8)
                    bits = codes & 1 if is_text else np.unpackbits(codes)
                    self._bits += len(bits)
                    yield bits

    def _coded_ticks(self) -> Iterator[tuple[int, Array]]:
        """Intervals in ticks, each run with the tick at which it begins."""
        end, dead = 0, self._nominal.encoder.equations.dead_ticks
        for block in read_blocks(self._pieces(), self._nominal.rest_count):
            self._skipped(end, block.begin)
            end = block.end
            yield block.time, block.counts.astype(np.int64) + dead
        self._skipped(end, self._bits if self._bits - end >= 16 else end)  # less is the start of a sync word

    def _skipped(self, begin: int, end: int) -> None:
        if end > begin and len(self.losses) < RESTART:
            self.losses.append(f"bits {begin} to {end} hold no sound block, and were skipped")

    def _table_ticks(self) -> Iterator[tuple[int, Array]]:
        levels, width = self._nominal.table.levels, self._nominal.quantizer.bits
        time, held = 0, np.zeros(0, np.uint8)
        for piece in self._pieces():
            bits = np.append(held, piece)
            bits, held = np.split(bits, [len(bits) // width * width])
            ticks = levels[bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])]
            if not (time or self.converter.encoder.equations.starts_as_after_an_event):
                time, ticks = int(ticks[:1].sum()), ticks[1:]
            yield time, ticks
            time += int(ticks.sum())

    def __iter__(self) -> Iterator[Batch]:
        (encoder, quantizer), clock = self.converter, self._nominal.clock
        runs = self._coded_ticks() if self.converter.variable_rate else self._table_ticks()
        runs = (run for run in runs if len(run[1]))
        if (first := next(runs, None)) is None:
            raise FormatError(f"{self._path} holds no events of this design; check the folder and the order of bits")
        late = first[0] / clock > encoder.longest_interval
        start = int(first[0] / clock * encoder.samp_rate) if late else 0

        def times() -> Iterator[tuple[Floats, Array]]:
            end = None
            for time, ticks in chain([first], runs):
                edges = time + np.cumsum(ticks if time == end else np.append(0, ticks))
                gaps = np.arange(len(edges)) < (end is not None and time != end)
                end = int(edges[-1])
                yield edges / clock - start / encoder.samp_rate, gaps

        if quantizer.has_levels:  # the intervals are levels already; this only says how wide their cells are
            quantizer = replace(quantizer, timing="open-loop")
        for frame in foreign_frames(times(), encoder, self._samples, start=start):
            yield Batch.of(quantize_frame(frame, quantizer))
