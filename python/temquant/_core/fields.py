"""A setting is described once, in its dataclass field. Checks, signatures and docstrings follow from that here."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable
from dataclasses import MISSING, dataclass, field, fields
from functools import wraps
from typing import Any, TypeVar, get_args

from temquant._core.validation import finite, one_of, whole
from temquant.errors import SettingsError

WHOLE_LIMITS = (0, 1 << 53)
"""Of a whole number without limits of its own: all that a float holds exactly."""
_UNITS = {"s": "seconds"}
_DOCSTRING_WIDTH = 116


def _number(value: float) -> str:
    return f"{value:.10g}".replace("e-0", "e-")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One field of a settings class."""

    name: str
    kind: Any
    """The field's type; of a union, the first."""
    help: str
    """What it is: a clause, without the unit or the default."""
    default: Any = MISSING
    unit: str = ""
    more: str = ""
    """Sentences for the reference and the editor, which an option's help has no room for."""
    otherwise: str = ""
    """What a default of None stands for."""
    check: Callable[[str, Any], Any] | None = None
    """Returns the value as it is kept. Without one: a switch, one of `choices`, or a whole or finite number."""
    limits: tuple[Any, Any] | None = None
    advice: str = ""
    """For a value outside the limits."""
    choices: Callable[[], Collection[str]] = tuple
    symbol: str = "X"
    """Stands for the value in a command's help, if the unit does not."""
    type_name: str = ""
    """For the reference, if `kind` does not say it."""
    live: bool = False
    """A running block can change it."""

    def checked(self, value: Any) -> Any:
        """The value as it is kept. One that is bad whatever the other settings are is a SettingsError."""
        if value is None and self.default is None:
            return None
        if self.kind is bool:
            return bool(value)
        if self.kind is int:
            return whole(self.name, value, *(self.limits or WHOLE_LIMITS))
        if self.kind is str and self.check is None:
            return one_of(self.name, value, self.choices())
        value = (self.check or finite)(self.name, value)
        if self.limits and not self.limits[0] <= value <= self.limits[1]:
            subject = f"{self.name} is in {self.unit} and" if self.unit else self.name
            low, high = map(_number, self.limits)
            problem = f"{subject} must lie between {low} and {high}, not {value:g}"
            raise SettingsError(f"{problem}; {self.advice}" if self.advice else problem)
        return value

    @property
    def is_plain(self) -> bool:
        """Whether a word of a command line or a table's cell can hold it."""
        return self.kind in (bool, int, float, str)

    @property
    def summary(self) -> str:
        """The help, with the limits and the unit."""
        parts = [self.help]
        if self.limits:
            parts.append("from {} to {}".format(*map(_number, self.limits)))
        if self.unit:
            parts.append(f"in {_UNITS.get(self.unit, self.unit)}")
        return ", ".join(parts)

    @property
    def default_text(self) -> str:
        """Empty for a switch, and where there is no default."""
        if self.otherwise or self.kind is bool or self.default in (None, MISSING):
            return self.otherwise
        return f"{self.default:g}" if self.kind is float else str(self.default)

    @property
    def description(self) -> str:
        """All that is said of it, in sentences."""
        sentences = [f"{self.summary[0].upper()}{self.summary[1:]}.", self.more]
        if self.default_text:
            sentences.append(f"The default is {self.default_text}.")
        return " ".join(filter(None, sentences))

    @property
    def docstring(self) -> str:
        """Its entry under Parameters."""
        names = ", ".join(f'"{choice}"' for choice in self.choices())
        kind = self.type_name or (f"{{{names}}}" if names else self.kind.__name__)
        optional = "" if self.default is MISSING else ", optional"
        text = textwrap.indent(textwrap.fill(self.description, _DOCSTRING_WIDTH), "    ")
        return f"{self.name} : {kind}{optional}\n{text}"


_Setting = TypeVar("_Setting", bound=Setting)
_Class = TypeVar("_Class", bound=type)


def setting(help: str, default: Any = MISSING, **description: Any) -> Any:
    """A dataclass field. The keywords are the attributes of `Setting`."""
    return field(default=default, metadata={"help": help, **description})


def settings_of(owner: Any, record: type[_Setting]) -> dict[str, _Setting]:
    """What the fields of a dataclass say of themselves, by name."""
    found = {}
    for one in fields(owner):
        kind = get_args(one.type)[0] if get_args(one.type) else one.type
        found[one.name] = record(name=one.name, kind=kind, default=one.default, **one.metadata)
    return found


def document(owner: type, settings: Iterable[Setting]) -> None:
    """Put the settings that a class's docstring does not describe itself in the place of its line `{settings}`."""
    text = inspect.cleandoc(owner.__doc__ or "")
    described = re.findall(r"^(\w+) : ", text, re.MULTILINE)
    owner.__doc__ = text.replace("{settings}", "\n".join(s.docstring for s in settings if s.name not in described))


def takes(settings: Collection[Setting]) -> Callable[[_Class], _Class]:
    """Spell out the `**settings` of a class's constructor, and `document` them. Any other keyword is a TypeError."""

    def decorate(owner: _Class) -> _Class:
        construct = vars(owner)["__init__"]
        signature = inspect.signature(construct)
        parameters = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for one in settings:
            if one.name not in parameters:
                parameters[one.name] = inspect.Parameter(
                    one.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=one.kind | None
                )

        @wraps(construct)
        def checked(*arguments: Any, **keywords: Any) -> None:
            if unknown := keywords.keys() - parameters.keys():
                raise TypeError(f"{owner.__name__}() got an unexpected keyword argument {min(unknown)!r}")
            construct(*arguments, **keywords)

        vars(checked)["__signature__"] = signature.replace(parameters=list(parameters.values()))
        owner.__init__ = checked  # type: ignore[misc]
        document(owner, settings)
        return owner

    return decorate
