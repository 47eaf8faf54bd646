"""Files whose channels each have their own name, length and rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from temquant.errors import FormatError, SettingsError
from temquant.files.channel_names import find_channel, matching_names, split_names
from temquant.files.options import ReadOptions
from temquant.files.source import listing


@dataclass(frozen=True)
class Trace:
    """One channel, as its file describes it. `rate` is in Hz."""

    name: str
    samples: int
    rate: float | None


def choose_traces(traces: Sequence[Trace], options: ReadOptions) -> tuple[list[int], bool]:
    """The indices that --variable and --channel ask for, and whether --channel has been applied."""
    if not traces:
        raise FormatError("the file holds no analog signal")
    picked = options.channel is not None and not options.iq
    chosen = choose_names([trace.name for trace in traces], options if picked else replace(options, channel=None))
    if len({(traces[index].samples, traces[index].rate) for index in chosen}) > 1:
        found = [f"{t.name} ({t.samples} samples at {t.rate or 0:.10g} Hz)" for t in (traces[i] for i in chosen)]
        raise FormatError(
            f"the channels differ in length or rate: {listing(found)}; "
            "pick one with --channel, or several by name with --variable"
        )
    return chosen, picked


def choose_names(names: Sequence[str], options: ReadOptions) -> list[int]:
    """The indices that --variable and then --channel ask for."""
    if not names:
        raise FormatError("the file holds no signal")
    chosen = list(range(len(names)))
    if options.variable is not None:
        chosen = [_named(names, name) for name in split_names(options.variable, names)]
    if options.channel is not None:
        chosen = [chosen[find_channel(options.channel, [names[index] for index in chosen])]]
    return chosen


def _named(names: Sequence[str], name: str) -> int:
    found = matching_names(name, names)
    if len(found) != 1:
        raise SettingsError(f"--variable {name!r} does not name one channel; the file has {listing(list(names))}")
    return found[0]
