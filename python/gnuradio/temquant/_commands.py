"""Changes to a running block, by a setter or on the `command` port. A bad one is logged and changes nothing."""

from collections.abc import Callable
from typing import Any

import pmt

from gnuradio.temquant._tags import number
from gnuradio.temquant._worker import Worker

ENCODER_COMMANDS = (
    *("flush", "peak", "samp_rate", "bandwidth", "offset"),
    *("leak", "reset_time", "jitter", "threshold_noise", "clock"),
)
QUANTIZER_COMMANDS = ("bits", "gamma")
_COMMANDS = QUANTIZER_COMMANDS + ENCODER_COMMANDS

Change = Callable[[str, Any], None]


def attempt(worker: Worker, change: Change, name: str, value: Any) -> None:
    """An exception in a setter that a Qt widget calls would abort the process."""
    try:
        change(name, value)
    except (ValueError, TypeError, ArithmeticError) as error:
        worker.warn(f"a new {name} was ignored: {error}", f"setting {name}")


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
