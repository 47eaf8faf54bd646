"""The encoder's settings, each described once.

Keywords and docstrings, options, reports, frame headers, circuit and codebook files, batch summaries, the blocks'
setters and their GRC parameters all follow from this table. docs/format.md specifies the places in the header.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from temquant._core.fields import Setting, setting, settings_of
from temquant._core.validation import moderate, not_negative, positive
from temquant._machines.equations import DEFAULT_MACHINE, MACHINES

GROUPS = ("General", "Streaming", "Circuit")
"""The editor's tabs. Options, reports and summaries keep this order too."""
_SIGNAL_UNIT = "the signal's unit"
_KINDS = ", ".join(kind.title.lower() for kind in MACHINES.values())


class Always(NamedTuple):
    """A number in every header."""

    place: int


class Flag(NamedTuple):
    """A switch among the header's flags."""

    bit: int


class IfSet(NamedTuple):
    """In the header's circuit field unless it has its default, from this version of the format on."""

    bit: int
    version: int


class Of(Enum):
    """What a setting belongs to. A circuit file holds all but those of the run."""

    RUN = auto()
    SIGNAL = auto()
    """Machines that are decoded jointly share these, and those of the run."""
    INPUT = auto()
    """The path from the signal to one machine."""
    EQUATION = auto()
    """With the peak, these decide the range of the intervals, so a codebook file holds them."""
    NOISE = auto()
    COUNTER = auto()


@dataclass(frozen=True, kw_only=True)
class EncoderSetting(Setting):
    header: Always | Flag | IfSet
    of: Of
    group: str = "General"
    derived: bool = False
    """Commands work it out if it is left out."""


@dataclass(frozen=True, init=False)
class EncoderFields:
    """The fields of `EncoderSettings`. A new one goes last."""

    # fmt: off
    samp_rate: float = setting("the input's sample rate",
        unit="Hz", check=positive, header=Always(0), of=Of.RUN, live=True)
    bandwidth: float = setting("the highest frequency to keep (for IQ, half the channel's width)",
        unit="Hz", check=positive, header=Always(1), of=Of.SIGNAL, live=True, derived=True,
        more="It is at most half the sample rate.")
    peak: float = setting("the largest magnitude about the offset (of I or Q)", 1.0,
        unit=_SIGNAL_UNIT, symbol="C", check=positive, header=Always(2), of=Of.SIGNAL, live=True, derived=True,
        more="Input beyond it is clipped.")
    bias: float = setting("what is added before the integrator", None,
        unit=_SIGNAL_UNIT, symbol="B", check=positive, header=Always(3), of=Of.EQUATION, derived=True,
        more="It must exceed the peak.", otherwise="twice the peak, or what a given threshold needs")
    threshold: float = setting("the integral that fires an event", None,
        unit=f"{_SIGNAL_UNIT} times seconds", symbol="D", check=positive, header=Always(4), of=Of.EQUATION,
        derived=True, otherwise="what makes the longest interval 3/4 of a Nyquist interval")
    kappa: float = setting("the integrator's scale", 1.0,
        symbol="K", check=positive, header=Always(5), of=Of.EQUATION)
    no_filter: bool = setting("skip the anti-alias filter", False,
        header=Flag(8), of=Of.RUN, more="This is for input that is already limited to the bandwidth.")
    auto_gain: bool = setting("scale peak, bias and threshold together to follow the signal's level", False,
        header=Flag(9), of=Of.RUN)
    max_delay: float | None = setting("the most signal that encoder, quantizer and reconstructor together hold back",
        None, unit="s", check=positive, header=IfSet(8, version=2), of=Of.RUN, group="Streaming", otherwise="no limit")
    machine: str = setting(f"the kind of machine: {_KINDS}", DEFAULT_MACHINE,
        choices=MACHINES.keys, header=IfSet(0, version=2), of=Of.EQUATION, group="Circuit")
    leak: float | None = setting("the integrator's time constant", None,
        unit="s", check=positive, header=IfSet(1, version=2), of=Of.EQUATION, group="Circuit", live=True,
        otherwise="no leak")
    reset_time: float = setting("how long the integrator is held at zero after an event", 0.0,
        unit="s", check=not_negative, header=IfSet(2, version=2), of=Of.EQUATION, group="Circuit", live=True,
        more="The gated machine rounds it up to whole ticks.")
    jitter: float = setting("the rms error of each time stamp", 0.0,
        unit="s", check=not_negative, header=IfSet(3, version=2), of=Of.NOISE, group="Circuit", live=True)
    # Beyond the limit, a Gaussian threshold would now and then be negative.
    threshold_noise: float = setting("the rms error of the threshold at each event, as a share of it", 0.0,
        symbol="SHARE", check=not_negative, limits=(0, 0.2), header=IfSet(4, version=2), of=Of.NOISE, group="Circuit",
        live=True, advice="it is a share of the threshold: for 1%, use 0.01")
    clock: float | None = setting("the rate of the counter that stamps the events", None,
        unit="Hz", check=positive, header=IfSet(5, version=2), of=Of.COUNTER, group="Circuit", live=True,
        more="The gated machine needs one.", otherwise="exact times")
    seed: int = setting("the seed of jitter and threshold noise", 0,
        header=IfSet(6, version=2), of=Of.RUN, group="Circuit")
    offset: float = setting("what is taken off before the machine and put back by the reconstructor", 0.0,
        unit=_SIGNAL_UNIT, symbol="V", header=IfSet(7, version=2), of=Of.SIGNAL, live=True, derived=True,
        more="It is that of I and Q alike.")
    delay: float = setting("how much later the machine sees the signal", 0.0,
        unit="s", header=IfSet(9, version=3), of=Of.INPUT, group="Circuit", live=True,
        more="The reconstructor takes it off. It is at most two Nyquist intervals, and may be negative.")
    square: float = setting("the factor of u^2 in what is integrated, where u is the signal less its offset", 0.0,
        unit=f"1 / {_SIGNAL_UNIT}", check=moderate, symbol="A2", header=IfSet(10, version=3), of=Of.EQUATION,
        group="Circuit", live=True)
    cube: float = setting("the factor of u^3 in what is integrated", 0.0,
        unit=f"1 / {_SIGNAL_UNIT} squared", check=moderate, symbol="A3", header=IfSet(11, version=3), of=Of.EQUATION,
        group="Circuit", live=True)
    # fmt: on


ENCODER_SETTINGS = settings_of(EncoderFields, EncoderSetting)
BY_GROUP = sorted(ENCODER_SETTINGS.values(), key=lambda one: GROUPS.index(one.group))


def names_of(*owners: Of) -> tuple[str, ...]:
    return tuple(one.name for one in BY_GROUP if one.of in owners)


def check_each(given: Mapping[str, Any]) -> dict[str, Any]:
    """The encoder's settings among `given`, each checked by itself."""
    return {name: one.checked(given[name]) for name, one in ENCODER_SETTINGS.items() if name in given}
