"""The two trees of a batch: which files are recordings, and where their results go."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from temquant.errors import SettingsError
from temquant.files import is_recording
from temquant.files.atomic import SIGMF_PAIR

SUMMARY = "summary.csv"
JOURNAL = ".temquant-batch.jsonl"
_TEMPORARY = re.compile(r"\.(.*)\.[0-9a-f]{12}\.part(\.\w+)", re.DOTALL)
"""How `whole_file` names a file in the making: by the start of its stem, and by its suffix."""


@dataclass(frozen=True)
class Task:
    """One recording. `name` and `result` are relative to the two folders; `source` and `output` absolute."""

    name: str
    result: str
    source: Path
    output: Path
    obstacle: str = ""
    """Why it cannot be tried."""


@dataclass
class Scan:
    tasks: list[Task] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    """Files, and folders that were not entered, whose names end in a slash."""


def parts_of(source: Path) -> list[Path]:
    """The files that make up a recording."""
    return [source.with_suffix(s) for s in SIGMF_PAIR] if source.suffix in SIGMF_PAIR else [source]


def stamp(paths: Iterable[Path]) -> list[int] | None:
    """Sizes and modification times, by turns; None if a file is missing."""
    try:
        return [value for status in map(os.stat, paths) for value in (status.st_size, status.st_mtime_ns)]
    except OSError:
        return None


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _is_wanted(path: Path, patterns: Sequence[str]) -> bool:
    if not patterns:
        return is_recording(path)
    return not path.name.startswith(".") and any(fnmatchcase(path.name, pattern) for pattern in patterns)


def scan(inputs: Path, outputs: Path, suffix: str, patterns: Sequence[str] = ()) -> Scan:
    """The recordings below `inputs`, by name. A result is named as its recording, plus `suffix`.

    Both folders are absolute and free of links. `patterns` choose files in place of the known suffixes.
    """
    if not inputs.is_dir():
        raise SettingsError(f"{inputs} is not a folder; name a folder of recordings, or use encode on a file")
    if os.path.lexists(outputs) and not outputs.is_dir():
        raise SettingsError(f"{outputs} is not a folder; name a folder for the results")
    if _identity(inputs) == _identity(outputs):
        raise SettingsError(f"{outputs} cannot hold both recordings and results; use {outputs / 'results'}")
    found = Scan()

    def add(path: Path, obstacle: str = "") -> None:
        name = path.relative_to(inputs).as_posix()
        found.tasks.append(Task(name, name + suffix, path, outputs / (name + suffix), obstacle))

    def unreadable(error: OSError) -> None:
        if Path(error.filename) == inputs:
            raise error
        add(Path(error.filename), f"cannot list this folder: {error.strerror}; make it readable")

    for folder, folders, names in os.walk(inputs, onerror=unreadable):
        for path in [Path(folder, name) for name in folders]:
            # The tables of another batch would pass for recordings.
            if path == outputs or path.name[0] == "." or os.path.islink(path) or os.path.exists(path / JOURNAL):
                folders.remove(path.name)
                if path != outputs:
                    found.passed_over.append(f"{path.relative_to(inputs).as_posix()}/")
        paths = [Path(folder, name) for name in names]
        wanted = {path for path in paths if _is_wanted(path, patterns)}
        for path in paths:
            if path.suffix == SIGMF_PAIR[1] and path.with_suffix(SIGMF_PAIR[0]) in wanted:
                continue
            if path in wanted:
                add(path)
            else:
                found.passed_over.append(path.relative_to(inputs).as_posix())
    found.tasks.sort(key=lambda task: task.name)
    found.passed_over.sort()
    _protect(found.tasks, inputs, outputs)
    return found


def _protect(tasks: list[Task], inputs: Path, outputs: Path) -> None:
    """Refuse a layout in which a result would replace a recording, or be taken for one by the next run."""
    sources = {_identity(part): part for task in tasks for part in parts_of(task.source)}
    sources.pop(None, None)
    for path in (outputs / SUMMARY, outputs / JOURNAL, *(task.output for task in tasks)):
        if (identity := _identity(path)) in sources:
            raise SettingsError(
                f"{path} is the input {sources[identity]}, which is never overwritten; "
                "use another folder for the results"
            )
        if path.is_relative_to(inputs) and not outputs.is_relative_to(inputs):
            raise SettingsError(f"{path} would lie among the recordings; use another folder for the results")


def sweep(outputs: Iterable[Path]) -> None:
    """Remove what killed processes left of these files. Other files in the making are not ours to touch."""
    ours = defaultdict(set)
    for path in outputs:
        ours[path.parent].add((path.stem[:40], path.suffix))
    for folder, names in ours.items():
        with suppress(OSError):
            for name in os.listdir(folder):
                if (match := _TEMPORARY.fullmatch(name)) and match.groups() in names:
                    (folder / name).unlink(missing_ok=True)
