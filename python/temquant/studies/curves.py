"""Plots of error against cost. A scheme looks the same in every plot."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from temquant._core.validation import with_unit
from temquant.studies.plots import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]

# A colour, a line and a marker.
_STYLES = {
    "TEM-UQ": (0, "--", "o"),
    "TEM-NUQ": (0, "-", "o"),
    "NUS-UQ": (1, "--", "s"),
    "NUS-NUQ": (1, "-", "s"),
    "US-UQ": (2, "--", "^"),
    "US-NUQ": (2, "-", "^"),
    "TEM near Nyquist": (4, "-", "v"),
    "TEM own levels": (5, "-", "*"),
    "TEM own compander": (5, "--", "*"),
    "PCM": (6, "--", "x"),
    "PCM predictive entropy": (6, "-", "x"),
    "level crossing": (3, "--", "D"),
}
DRAWN = tuple(scheme for scheme in _STYLES if not scheme.startswith(("NUS", "US")))
"""The curves of `compare`: few enough to read. Its tables have all."""


def select(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Iterable[Row], key: str) -> list[Any]:
    """Each row's value under `key`."""
    return [row[key] for row in rows]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """The values under `key`, each once, in order."""
    return list(dict.fromkeys(column(rows, key)))


def draw_curves(axes: Any, rows: Sequence[Row], cost: str) -> None:
    """Each scheme's NMSE against the column `cost`."""
    for scheme in distinct(rows, "scheme"):
        colour, line, marker = _STYLES[scheme]
        own = [row for row in select(rows, scheme=scheme) if row["bits"] is not None]
        axes.plot(
            column(own, cost),
            column(own, "nmse_db"),
            color=COLOURS[colour],
            linestyle=line,
            marker=marker,
            markersize=4 if len(own) > 1 else 10,
            markerfacecolor="white" if line == "--" else None,
            linewidth=1.2,
            label=scheme,
        )


def _draw_verdict(axes: Any, rows: Sequence[Row], target: float) -> None:
    """A bar for each scheme, the cheapest on top."""
    from matplotlib.patches import Patch

    colours = {True: COLOURS[2], False: COLOURS[7]}
    rates = [row["bits_per_second"] or 0 for row in rows]
    bars = axes.barh(column(rows, "scheme"), rates, color=[colours[row["circuit"]] for row in rows])
    labels = [with_unit(float(f"{rate:.3g}"), "") if rate else "out of reach" for rate in rates]
    axes.bar_label(bars, labels, padding=3, fontsize="small")
    axes.set(xlabel="bits per second", xlim=(0, 1.2 * max(rates) or 1), ylim=(len(rows) - 0.4, -0.6))
    axes.set_title(f"Each scheme at its cheapest for {target:g} dB", fontsize="medium")
    axes.grid(False, axis="y")
    axes.set_axisbelow(True)
    keys = [
        Patch(color=colours[True], label="a circuit could run it"),
        Patch(color=colours[False], label="looks ahead"),
    ]
    axes.legend(handles=keys, loc="upper right", fontsize="small")


def draw_comparison(rows: Sequence[Row], verdict: Sequence[Row], target: float, title: str) -> "Figure":
    """The rows of a verdict for `target` dB as bars, and beside them a few curves from the rows of `compare`."""
    from matplotlib.ticker import EngFormatter

    figure, (left, right) = new_figure(1, 2, (11, 4.8))
    _draw_verdict(left, verdict, target)
    draw_curves(right, [row for row in rows if row["scheme"] in DRAWN], "bits_per_second")
    right.axhline(target, color="0.4", linewidth=0.8, linestyle=":")
    right.set(xlabel="bits per second", ylabel="NMSE about the mean (dB)", xscale="log")
    right.set_title("More bits, at one bandwidth and machine", fontsize="medium")
    right.grid(which="minor", alpha=0.12)
    right.legend(fontsize="small", loc="lower left")
    for axes in (left, right):
        axes.xaxis.set_major_formatter(EngFormatter())
    figure.suptitle(literal(title))
    return figure
