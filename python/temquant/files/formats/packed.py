"""Compressed files, unpacked into a temporary folder so that any reader can take them."""

import importlib
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePath, PurePosixPath
from typing import IO

from temquant.errors import FormatError, SettingsError
from temquant.files.source import listing

#: Each but zip is also the name of the module that reads it.
PACKINGS = ("gzip", "bz2", "lzma", "zip")
PACKED_SUFFIXES = ("gz", "bz2", "xz", "zip")
# Measured numbers pack by 2 to 20. A file that swells by more than this could fill the disk.
_MOST_INFLATION = 100
_FREE_BYTES = 64 << 20


def check_inflation(path: Path, size: int) -> None:
    """Refuse a compressed file whose contents, of `size` bytes, are out of all proportion to it."""
    limit = max(_FREE_BYTES, _MOST_INFLATION * path.stat().st_size)
    if size > limit:
        raise FormatError(
            f"it unpacks to more than {limit >> 20} MiB, and the limit is {_MOST_INFLATION} times a file's size or "
            f"{_FREE_BYTES >> 20} MiB; if it is sound, unpack it yourself"
        )


def zip_format(path: Path) -> str:
    """'npz' or 'excel' for the formats that are zip archives themselves, and otherwise 'zip'."""
    import zipfile

    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/workbook") or name == "content.xml" for name in names):
        return "excel"
    return "npz" if all(name.endswith(".npy") for name in names) else "zip"


class Scratch:
    """A temporary folder, which is removed when the last reference to this object goes."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="temquant-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


class Unpacked(Scratch):
    """The contents of a compressed file, at `path`. Of a zip archive that is the member called `wanted`, or else
    the only one that `has_known_name`; its namesakes, which may be its header or its data, lie beside it.
    """

    def __init__(
        self, packed: Path, packing: str, wanted: str | None, has_known_name: Callable[[PurePath], bool]
    ) -> None:
        super().__init__()
        self._packed, self._size = packed, 0
        self.notes: list[str] = []
        #: `wanted` named a member, and not something inside one.
        self.named = False
        if packing == "zip":
            self.path = self._unzip(wanted, has_known_name)
            return
        name = packed.stem if packed.suffix[1:].lower() in PACKED_SUFFIXES else packed.name
        with importlib.import_module(packing).open(packed) as contents:
            self.path = self._copy(contents, name)
        settings = Path(name).with_suffix(".json").name
        if settings != name:
            with suppress(OSError):
                shutil.copyfile(packed.with_name(settings), self.folder / settings)

    def _unzip(self, wanted: str | None, has_known_name: Callable[[PurePath], bool]) -> Path:
        import zipfile

        with zipfile.ZipFile(self._packed) as archive:
            entries = {PurePosixPath(e.filename): e for e in archive.infolist() if not e.is_dir()}
            members = [member for member in entries if not member.name.startswith(".") and member.name]
            found = [member for member in members if wanted in (str(member), member.name)]
            self.named = bool(found)
            known = [m for m in members if has_known_name(m) and not m.name.lower().startswith(("readme", "license"))]
            found = found or [m for m in known if m.suffix != ".sigmf-data"] or members
            if len(found) != 1:
                error = FormatError if wanted is None else SettingsError
                raise error(f"the archive holds {listing(sorted(map(str, found)))}; pick one with --variable")
            chosen = found[0]
            if entries[chosen].flag_bits & 1:
                raise FormatError(f"{chosen} in the archive needs a password; unpack it yourself")
            if len(members) > 1:
                self.notes.append(f"reading {chosen} of the {len(members)} files in the archive")
            for member in members:
                if member.parent == chosen.parent and member.name.split(".")[0] == chosen.name.split(".")[0]:
                    with archive.open(entries[member]) as contents:
                        self._copy(contents, member.name)
        return self.folder / chosen.name

    def _copy(self, contents: IO[bytes], name: str) -> Path:
        target = self.folder / name.replace("\\", "_")
        try:
            with target.open("wb") as file:
                while data := contents.read(1 << 20):
                    self._size += len(data)
                    check_inflation(self._packed, self._size)
                    file.write(data)
        except EOFError:
            raise FormatError("the compressed data are cut short; copy the file again") from None
        except OSError as error:
            if not error.errno:  # damage, which the decompressors also report as OSError
                raise
            raise FormatError(
                f"cannot unpack it in {self.folder.parent} ({error.strerror}); set TMPDIR to a folder with room"
            ) from None
        return target
