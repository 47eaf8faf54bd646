"""The folder that `temquant design` writes. docs/design.md describes each file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from temquant._core.circuit import CIRCUIT_SETTINGS, circuit_text
from temquant._tune import RULE, ConverterDesign, option_words
from temquant.errors import FormatError
from temquant.files.atomic import PathLike, check_writable, whole_file, write_error
from temquant.files.tem.codebook import save_codebook
from temquant.studies import plots
from temquant.studies.design.plot import draw_design

FILES = ("design.png", "design.json", "circuit.json", "codebook.json", "quantizer.json", "vectors.csv")
PLOT, SUMMARY, CIRCUIT, CODEBOOK, TABLE, VECTORS = FILES


def check_folder(folder: Path, inputs: Sequence[PathLike]) -> None:
    """Refuse a folder that cannot be written, before the work of a design."""
    if folder.is_dir():
        for name in FILES:
            check_writable(folder / name, inputs)
    elif not (nearest := next(path for path in (folder, *folder.absolute().parents) if path.exists())).is_dir():
        raise FormatError(f"cannot write into {folder}: {nearest} is a file; name a folder")


def _circuit(design: ConverterDesign) -> dict[str, Any]:
    return {name: getattr(design.converter.encoder, name) for name in CIRCUIT_SETTINGS}


def _table(design: ConverterDesign) -> dict[str, Any]:
    table = design.converter.table
    return {
        "clock": table.clock,
        "bits": design.converter.quantizer.bits,
        "register_bits": table.register_bits,
        "rule": RULE,
        "thresholds": table.thresholds.tolist(),
        "levels": table.levels.tolist(),
    }


def summary(design: ConverterDesign, folder: Path, reading: Mapping[str, Any]) -> dict[str, Any]:
    """Every figure, for JSON. `reading` are the options that the recording was opened with."""
    (encoder, quantizer), folder = design.converter, folder.absolute()
    settings = {name: value for name, value in encoder.given().items() if (name, value) != ("kappa", 1)}
    del settings["samp_rate"]
    rest = {name: value for name, value in settings.items() if name not in CIRCUIT_SETTINGS}
    common = {"codebook": folder / CODEBOOK, **reading}
    content = {
        "target_nmse_db": design.target_db,
        "reached": not design.reason,
        "reason": design.reason,
        **asdict(design.errors),
        "nmse_db_by_seed": {"integer_table": design.spread.built, "encode": design.spread.encoded},
        **_circuit(design),
        "bits": quantizer.bits,
        "gamma": quantizer.gamma,
        "machines": design.machines,
        "events_per_second": design.event_rate,
        "most_events_per_second": design.machines / encoder.shortest_interval,
        "bits_per_second": design.bit_rate,
        "power_watts": design.power,
        "tolerances": {name: tolerance._asdict() for name, tolerance in design.tolerances.items()},
        "sine": [row._asdict() for row in design.tones],
        "options": option_words(settings | common),
        "circuit_options": option_words({"circuit": folder / CIRCUIT} | rest | common),
        "files": [str(folder / name) for name in FILES],
    }
    return dict(plots.for_json(content))


def _vectors(design: ConverterDesign) -> str:
    """First both sides of every threshold, then the recording's own intervals."""
    table = design.converter.table
    ticks = np.concatenate([table.probes(), design.ticks])
    rows = np.stack([ticks, *table.run(ticks)], axis=1).tolist()
    return "ticks,codeword,carry\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def write_design(
    design: ConverterDesign,
    folder: Path,
    content: Mapping[str, Any],
    title: str,
    lines: Sequence[tuple[str, str]],
    inputs: Sequence[PathLike],
) -> None:
    """Write all `FILES`. `content` is the `summary`; `title` and the labelled `lines` go on the plot."""
    figure = draw_design(design, title, lines)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    notes = {name: content[name] for name in ("target_nmse_db", "nmse_db", "reached")}
    texts = {
        SUMMARY: json.dumps(content, indent=1, allow_nan=False) + "\n",
        CIRCUIT: circuit_text(_circuit(design), **notes),
        TABLE: "{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in _table(design).items()) + "\n}\n",
        VECTORS: _vectors(design),
    }
    for name, text in texts.items():
        with whole_file(folder / name, inputs) as temporary:
            temporary.write_text(text)
    save_codebook(folder / CODEBOOK, design.converter.quantizer, design.converter.encoder, inputs)
    plots.save(figure, folder / PLOT, inputs)
