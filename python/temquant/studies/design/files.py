"""The folder that `temquant design` writes. docs/design.md describes each file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from temquant._core.circuit import CIRCUIT_SETTINGS, circuit_text
from temquant._tune import ConverterDesign, Parts, option_words
from temquant.errors import FormatError
from temquant.files.atomic import PathLike, check_writable, whole_file, write_error
from temquant.files.tem.codebook import save_codebook
from temquant.studies import plots
from temquant.studies.design.logic import LOGIC_FILES, logic_files
from temquant.studies.design.plot import draw_design

_COMMON = ("design.png", "design.json", "circuit.json")
PLOT, SUMMARY, CIRCUIT = _COMMON
CODEBOOK = "codebook.json"


def files_of(design: ConverterDesign) -> tuple[str, ...]:
    return (*_COMMON, *LOGIC_FILES) if design.converter.variable_rate else (*_COMMON, CODEBOOK, *LOGIC_FILES)


def check_folder(folder: Path, inputs: Sequence[PathLike]) -> None:
    """Refuse a folder that cannot be written, before the work of a design."""
    if folder.is_dir():
        for name in (*_COMMON, CODEBOOK, *LOGIC_FILES):
            check_writable(folder / name, inputs)
    elif not (nearest := next(path for path in (folder, *folder.absolute().parents) if path.exists())).is_dir():
        raise FormatError(f"cannot write into {folder}: {nearest} is a file; name a folder")


def _circuit(design: ConverterDesign) -> dict[str, Any]:
    return {name: getattr(design.converter.encoder, name) for name in CIRCUIT_SETTINGS}


def summary(design: ConverterDesign, folder: Path, reading: Mapping[str, Any], parts: Parts | None) -> dict[str, Any]:
    """Every figure, for JSON. `reading` are the options that the recording was opened with."""
    (encoder, quantizer), folder = design.converter, folder.absolute()
    settings = {name: value for name, value in encoder.given().items() if (name, value) != ("kappa", 1)}
    del settings["samp_rate"]
    rest = {name: value for name, value in settings.items() if name not in CIRCUIT_SETTINGS}
    common: dict[str, Any] = {"codebook": folder / CODEBOOK, **reading}
    coding: dict[str, Any] = {"bits": quantizer.bits, "gamma": quantizer.gamma}
    if design.link is not None:
        common = {"quantizer": quantizer.quantizer, **reading}
        coding = {"rest_count": design.converter.rest_count, "dead_ticks": encoder.equations.dead_ticks}
        coding |= {"link_rate": design.link.rate, "fifo_bits": design.link.fifo_bits}
    content = {
        "target_nmse_db": design.target_db,
        "reached": not design.reason,
        "reason": design.reason,
        **asdict(design.errors),
        "nmse_db_by_seed": {"integer_table": design.spread.built, "encode": design.spread.encoded},
        **_circuit(design),
        "sample_rate": encoder.samp_rate,
        "variable_rate": design.converter.variable_rate,
        **coding,
        "machines": design.machines,
        "events_per_second": design.event_rate,
        "most_events_per_second": design.machines / encoder.shortest_interval,
        "bits_per_second": design.bit_rate,
        "power_watts": design.power,
        "tolerances": {name: tolerance._asdict() for name, tolerance in design.tolerances.items()},
        "sine": [row._asdict() for row in design.tones],
        "louder": [row._asdict() for row in design.louder],
        "parts": parts and parts._asdict(),
        "simulated_channel": design.channel,
        "options": option_words(settings | common),
        "circuit_options": option_words({"circuit": folder / CIRCUIT} | rest | common),
        "files": [str(folder / name) for name in files_of(design)],
    }
    return dict(plots.for_json(content))


def write_design(
    design: ConverterDesign,
    folder: Path,
    content: Mapping[str, Any],
    title: str,
    lines: Sequence[tuple[str, str]],
    inputs: Sequence[PathLike],
) -> None:
    """Write all its files. `content` is the `summary`; `title` and the labelled `lines` go on the plot."""
    figure = draw_design(design, title, lines)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    notes = {name: content[name] for name in ("target_nmse_db", "nmse_db", "reached")}
    texts = {
        SUMMARY: json.dumps(content, indent=1, allow_nan=False) + "\n",
        CIRCUIT: circuit_text(_circuit(design), **notes),
        **logic_files(design.converter, design.ticks, design.opening),
    }
    for name, text in texts.items():
        with whole_file(folder / name, inputs) as temporary:
            temporary.write_text(text)
    if not design.converter.variable_rate:
        save_codebook(folder / CODEBOOK, design.converter.quantizer, design.converter.encoder, inputs)
    plots.save(figure, folder / PLOT, inputs)
