"""Finding the channel that --channel asks for, by number or by name."""

import re
from collections.abc import Iterable, Sequence

from temquant.errors import SettingsError
from temquant.files.names import split_unit
from temquant.files.source import check_index, listing

_LISTED = 40


def split_names(text: str, known: Iterable[str] = ()) -> list[str]:
    """The names between commas. The comma in v(a,b) is part of a name, and so is any in a `known` one."""
    whole = sorted((re.escape(name) for name in known if "," in name), key=len, reverse=True)
    pattern = "|".join([*(rf"\s*{name}\s*(?=,|$)" for name in whole), r"(?:[^,]|,(?=[^(]*\)))*"])
    return [name.strip() for name in re.findall(rf"(?:^|,)({pattern})", text, re.IGNORECASE)]


def matching_names(wanted: str, names: Sequence[str]) -> list[int]:
    """The indices of the names that fit best: as written, else in any case, else in a shorter or longer form.

    'out' stands for 'v(out)', 'spike' for 'tb.dut.spike', and 'CH1 (V)' for 'CH1'.
    """
    wanted = wanted.strip()
    lower = wanted.lower()
    for fits in (
        lambda name: name == wanted,
        lambda name: name.lower() == lower,
        lambda name: name.endswith((f".{wanted}", f"/{wanted}")),
        lambda name: name.lower().endswith((f".{lower}", f"/{lower}")) or name.lower() == f"v({lower})",
        lambda name: name.lower() == split_unit(lower)[0],
        lambda name: re.sub(r"[\s_]", "", name.lower()) == re.sub(r"[\s_]", "", lower),
    ):
        if found := [index for index, name in enumerate(names) if name and fits(name)]:
            return found
    return []


def find_channel(wanted: int | str, names: Sequence[str]) -> int:
    """The index of a channel, given its number from 0 or its name. A channel without a name has ''."""
    if not isinstance(wanted, str) or (wanted.strip().isdecimal() and wanted not in names):
        check_index("--channel", int(wanted), len(names))
        return int(wanted)
    found = matching_names(wanted, names)
    if len(found) == 1:
        return found[0]
    if found:
        rivals = listing([f"{index}: {names[index]}" for index in found], _LISTED)
        raise SettingsError(f"--channel {wanted!r} fits several channels ({rivals}); give a whole name or a number")
    numbers = "0" if len(names) == 1 else f"a number from 0 to {len(names) - 1}"
    if not any(names):
        raise SettingsError(f"--channel {wanted!r} is not in the file, whose channels have no names; use {numbers}")
    known = listing([name for name in names if name], _LISTED)
    raise SettingsError(f"--channel {wanted!r} is not in the file, which has {known}; use one of these, or {numbers}")
