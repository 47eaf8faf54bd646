"""A converter's logic as files: its rule, its Verilog, and the vectors that test it. docs/verilog.md describes them."""

import json
import re
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any

import numpy as np

from temquant._bitstream import HEAD_BITS, RESTART, SYNC_WORD, block_lengths, write_blocks
from temquant._core.buffers import Ints
from temquant._core.validation import with_unit
from temquant._machines.equations import TIME_OUT
from temquant._tune import RULE, Converter

LOGIC_FILES = ("quantizer.json", "vectors.csv", "events.csv", "converter.v", "converter_tb.v")
_CLOCKS = {1: 11, 2: 7, 4: 5}
"""That counts.v takes for an event, by the taps that it does in one."""


def _texts(kind: str, rule: Mapping[str, Any], tables: Iterable[str], **values: Any) -> dict[str, str]:
    """`values` take the place of each @NAME@ in the Verilog."""
    folder = resources.files(__package__) / "verilog"
    sources = [(folder / f"{kind}{ending}.v").read_text() for ending in ("", "_tb")]
    filled = [re.sub(r"@([A-Z_]+)@", lambda match: str(values[match[1].lower()]), source) for source in sources]
    stated = "{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in rule.items()) + "\n}\n"
    return dict(zip(LOGIC_FILES, [stated, *tables, *filled], strict=True))


def _csv(**columns: Iterable[Any]) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])


def _rom(name: str, values: Ints, first: int, bits: int) -> str:
    return "\n".join(f"            {bits}'d{code}: {name} = {value};" for code, value in enumerate(values, first))


def _table_logic(converter: Converter, loud: Ints, opening: Ints) -> dict[str, str]:
    table, bits = converter.table, converter.quantizer.bits
    rule = {"clock": table.clock, "bits": bits, "register_bits": table.register_bits, "limit": table.limit}
    runs = np.concatenate([table.probes(), loud, table.overloads()]), opening
    return _texts(
        "table",
        rule | {"rule": RULE, "thresholds": table.thresholds.tolist(), "levels": table.levels.tolist()},
        [_csv(ticks=ticks, **dict(zip(("codeword", "carry"), table.run(ticks), strict=True))) for ticks in runs],
        clock=with_unit(table.clock, "Hz"),
        bits=bits,
        width=table.register_bits,
        limit=table.limit,
        thresholds=_rom("threshold", table.thresholds, 1, bits),
        levels=_rom("level", table.levels, 0, bits),
        rows=sum(map(len, runs)),
    )


def _extremes(rest: int, most: int) -> Ints:
    """The widest swings, silence, and a dead and a stuck comparator. They drive the prediction to its limits."""
    swings = np.random.default_rng(0).choice([1, 1, 1, rest // 2, rest, most], RESTART // 8)
    return np.concatenate([swings, [rest] * 64, [most + 1] * 48, [1] * RESTART, [1, most] * 16, [rest] * 64])


def _counts_logic(converter: Converter, loud: Ints, opening: Ints) -> dict[str, str]:
    encoder, rest = converter.encoder, converter.rest_count
    dead, most = encoder.equations.dead_ticks, TIME_OUT * rest
    shortest = min(0.8 * encoder.shortest_interval * converter.clock, dead + opening.min(initial=most))
    lanes = next((lanes for lanes, clocks in _CLOCKS.items() if clocks <= shortest), max(_CLOCKS))
    least, runs = max(_CLOCKS[lanes] - dead, 1), (np.concatenate([_extremes(rest, most), loud]), opening)

    def rows(ticks: Ints) -> str:
        counts = np.clip(ticks, least, most)
        bits, lengths = (write_blocks(counts, rest, dead) + ord("0")).tobytes().decode(), block_lengths(counts, rest)
        ends = HEAD_BITS + lengths.cumsum()
        codes = [bits[end - length : end] for end, length in zip(ends.tolist(), lengths.tolist(), strict=True)]
        return _csv(ticks=ticks, count=counts, length=lengths, code=codes)

    rule = {"clock": converter.clock, "rest_count": rest, "dead_ticks": dead, "least_count": least, "most_count": most}
    width = max(most, dead).bit_length() + 1
    return _texts(
        "counts",
        rule | {"restart": RESTART},
        map(rows, runs),
        clock=with_unit(converter.clock, "Hz"),
        rest=rest,
        dead=dead,
        least=least,
        most=most,
        restart=RESTART,
        restart_bits=(RESTART - 1).bit_length(),
        sync=f"{SYNC_WORD:04X}",
        lanes=lanes,
        width=width,
        code_bits=max(32, 2 * width + 5),
        rows=sum(map(len, runs)),
        ticks=sum(int((np.clip(ticks, least, most) + dead).sum()) for ticks in runs),
    )


def logic_files(converter: Converter, loud: Ints, opening: Ints) -> dict[str, str]:
    """The text of each of `LOGIC_FILES`. The counts are those of a loud passage, and the recording's first."""
    return (_counts_logic if converter.variable_rate else _table_logic)(converter, loud, opening)
