"""The paper's figures, drawn from the tables of `Paper`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from temquant._core.measures import decibels
from temquant.studies.curves import Row, column, distinct, draw_curves, select
from temquant.studies.paper.tables import ACCEPTABLE_DB, SHOWN_BITS, SYNTHETIC_WAVE
from temquant.studies.plots import COLOURS, literal, new_figure
from temquant.studies.schemes import CLOCK, COMPARED_TIMINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SINCS = "synthetic sums of sincs"


def _densities(rows: Sequence[Row], laws: Sequence[str], title: str) -> "Figure":
    figure, axes = new_figure(len(laws), 2, (9, 0.6 + 2.7 * len(laws)))
    for law, left, right in zip(laws, axes[::2], axes[1::2], strict=True):
        own = select(rows, law=law)
        left.fill_between(column(own, "amplitude"), column(own, "amplitude_density"), step="mid", color="0.75")
        left.set(xlabel="amplitude", ylabel="density", title=f"amplitudes: {law}", ylim=(0, None))
        left.set_xticks(np.linspace(-1, 1, 5))
        milliseconds = 1e3 * np.array(column(own, "interval"))
        observed, printed, weighted = (
            np.array(column(own, key)) / 1e3 for key in ("observed", "printed", "event_weighted")
        )
        right.fill_between(milliseconds, observed, step="mid", color="0.75", label="observed")
        right.plot(milliseconds, printed, "--", color=COLOURS[1], label="Theorem 1 as printed")
        right.plot(milliseconds, weighted, color=COLOURS[0], label="event-weighted")
        right.set(xlabel="interval (ms)", ylabel="density (1/ms)", title="intervals", ylim=(0, None))
        right.legend()
    figure.suptitle(title)
    return figure


def _by_timing(title: str) -> tuple["Figure", list[Any]]:
    figure, axes = new_figure(1, len(COMPARED_TIMINGS), (10, 4), sharey=True)
    for timing, one in zip(COMPARED_TIMINGS, axes, strict=True):
        one.set_title(timing)
    axes[0].set_ylabel("NMSE (dB)")
    figure.suptitle(literal(title))
    return figure, axes


def _against_bits(rows: Sequence[Row], signal: str) -> "Figure":
    figure, axes = _by_timing(f"Error against bits: {signal}")
    for timing, one in zip(COMPARED_TIMINGS, axes, strict=True):
        draw_curves(one, [row for row in rows if row["timing"] in (timing, CLOCK)], "bits")
        one.axhline(ACCEPTABLE_DB, color="0.4", linewidth=0.8, linestyle=":")
        one.set(xlabel="bits B (NUS sends 2B)", xticks=[bits for bits in distinct(rows, "bits") if bits % 2 == 0])
    axes[0].legend(fontsize="small", loc="lower left")
    return figure


def _gamma(rows: Sequence[Row]) -> "Figure":
    figure, axes = _by_timing(f"The exponent of TEM-NUQ: {_SINCS}")
    for timing, one in zip(COMPARED_TIMINGS, axes, strict=True):
        for bits in distinct(rows, "bits"):
            own = select(rows, timing=timing, bits=bits)
            one.plot(column(own, "gamma"), column(own, "nmse_db"), "o-", markersize=4, label=f"{bits} bits")
        one.set_xlabel("gamma")
    axes[0].legend()
    return figure


def _traces(rows: Sequence[Row], name: str) -> "Figure":
    keys = [key for key in rows[0] if key not in ("time", "signal")]
    figure, axes = new_figure(
        len(keys) // len(COMPARED_TIMINGS), len(COMPARED_TIMINGS), (11, 5), sharex=True, sharey=True
    )
    milliseconds, signal = 1e3 * np.array(column(rows, "time")), np.array(column(rows, "signal"))
    for key, one in zip(keys, axes, strict=True):
        error = np.array(column(rows, key))
        one.plot(milliseconds, signal, color="0.75", linewidth=0.8)
        one.plot(milliseconds, error, color=COLOURS[1], linewidth=0.8)
        one.set_title(f"{key}: {decibels(error @ error, signal @ signal):.1f} dB", fontsize="medium")
    figure.supxlabel("time (ms)", fontsize="medium")
    figure.supylabel("amplitude", fontsize="medium")
    figure.suptitle(f"Error (orange) and signal (grey) at {SHOWN_BITS} bits: {name}, first realization")
    return figure


def draw_figures(tables: Mapping[str, Sequence[Row]]) -> Iterator[tuple[str, "Figure"]]:
    """Each figure, with a name for its file."""
    yield (
        "laws",
        _densities(tables["densities"], ["uniform", "gaussian"], "Synthetic signals of two amplitude laws"),
    )
    yield "observed", _densities(tables["densities"], ["sincs"], f"Observed against theoretical: {_SINCS}")
    yield "results", _against_bits(tables["results"], _SINCS)
    yield "traces", _traces(tables["traces"], _SINCS)
    yield "gamma", _gamma(tables["gamma"])
    for n, signal in enumerate(distinct(tables["ultrasound"], "signal")):
        yield (
            f"recording_{n}" if n else "ultrasound",
            _against_bits(select(tables["ultrasound"], signal=signal), signal),
        )
    yield "ultrasound_traces", _traces(tables["ultrasound_traces"], SYNTHETIC_WAVE)
