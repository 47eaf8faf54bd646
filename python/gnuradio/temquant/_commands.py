"""Changes to a running block, by a setter or on the `command` port. A bad one is logged and changes nothing."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import pmt

from gnuradio.temquant._tags import number
from gnuradio.temquant._worker import Worker
from temquant._core.encoder_fields import ENCODER_SETTINGS
from temquant._core.fields import Setting
from temquant._quantize import QUANTIZER_SETTINGS

ENCODER_COMMANDS = ("flush", *(name for name, setting in ENCODER_SETTINGS.items() if setting.live))
QUANTIZER_COMMANDS = tuple(name for name, setting in QUANTIZER_SETTINGS.items() if setting.live)
_COMMANDS = QUANTIZER_COMMANDS + ENCODER_COMMANDS

Change = Callable[[str, Any], None]
_Class = TypeVar("_Class", bound=type)


def attempt(worker: Worker, change: Change, name: str, value: Any) -> None:
    """An exception in a setter that a Qt widget calls would abort the process."""
    try:
        change(name, value)
    except (ValueError, TypeError, ArithmeticError) as error:
        worker.warn(f"a new {name} was ignored: {error}", f"setting {name}")


def _setter(owner: type, setting: Setting, remark: str) -> Callable[..., None]:
    plain = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter("self", plain), inspect.Parameter(setting.name, plain, annotation=setting.kind)]
    signature = inspect.Signature(parameters, return_annotation=None)

    def setter(*arguments: Any, **keywords: Any) -> None:
        block, value = signature.bind(*arguments, **keywords).args
        attempt(block._worker, block._worker.change, setting.name, value)

    setter.__name__, setter.__module__ = f"set_{setting.name}", owner.__module__
    setter.__qualname__ = f"{owner.__name__}.{setter.__name__}"
    entry = setting.docstring.replace(", optional\n", "\n")
    setter.__doc__ = f"Change `{setting.name}`{remark}\n\nParameters\n----------\n{entry}"
    vars(setter)["__signature__"] = signature
    return setter


def with_setters(settings: Collection[Setting], remark: str) -> Callable[[_Class], _Class]:
    """Give a block `set_<name>` for each live setting that it has none for. `remark` ends their first sentence."""

    def decorate(owner: _Class) -> _Class:
        for setting in settings:
            if setting.live and f"set_{setting.name}" not in vars(owner):
                setattr(owner, f"set_{setting.name}", _setter(owner, setting, remark))
        return owner

    return decorate


def _commands(message: Any) -> list[tuple[str, Any]]:
    if pmt.is_symbol(message):
        message = pmt.cons(message, pmt.PMT_T)
    single = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
    pairs = [message] if single else [pmt.nth(n, message) for n in range(pmt.length(message))]
    return [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]


def _plain(value: Any) -> Any:
    return None if pmt.is_null(value) else str(value) if number(value) is None else number(value)


def listen(worker: Worker, change: Change, names: tuple[str, ...]) -> None:
    """Give a worker the `command` port, for a dict or a pair of settings, or the word flush."""

    def obey(message: Any) -> None:
        try:
            commands = _commands(message)
        except (ValueError, TypeError, RuntimeError):
            worker.warn(f"a command must be a dict, a (name . value) pair or the word flush, not {message}", "command")
            return
        for name, value in sorted(commands, key=lambda command: command[0] != "samp_rate"):  # the band depends on it
            if name not in _COMMANDS:
                worker.warn(f"a command was ignored: there is no {name!r}; use {', '.join(_COMMANDS)}", "command")
            elif name in names:  # the others are another block's, so that one source can serve both
                worker.guarded(attempt, worker, change, name, _plain(value))

    worker.obey = obey  # GNU Radio finds the handler by its name
    worker.message_port_register_in(pmt.intern("command"))
    worker.set_msg_handler(pmt.intern("command"), obey)
