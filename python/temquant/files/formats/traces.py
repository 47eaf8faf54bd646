"""Files whose channels each have their own name, length and rate."""

from collections.abc import Sequence
from dataclasses import dataclass

from temquant.errors import FormatError, SettingsError
from temquant.files.options import ReadOptions
from temquant.files.source import check_index, listing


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
    chosen = list(range(len(traces)))
    if options.variable is not None:
        chosen = [_named(traces, name) for name in options.variable.split(",")]
    picked = options.channel is not None and not options.iq
    if options.channel is not None and picked:
        check_index("--channel", options.channel, len(chosen))
        chosen = [chosen[options.channel]]
    if len({(traces[index].samples, traces[index].rate) for index in chosen}) > 1:
        found = [f"{t.name} ({t.samples} samples at {t.rate or 0:.10g} Hz)" for t in (traces[i] for i in chosen)]
        raise FormatError(
            f"the channels differ in length or rate: {listing(found)}; "
            "pick one with --channel, or several by name with --variable"
        )
    return chosen, picked


def _named(traces: Sequence[Trace], name: str) -> int:
    found = [index for index, trace in enumerate(traces) if trace.name.lower() == name.strip().lower()]
    if len(found) != 1:
        known = listing([trace.name for trace in traces])
        raise SettingsError(f"--variable {name!r} does not name one channel; the file has {known}")
    return found[0]
