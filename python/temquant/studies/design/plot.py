"""A design on one page."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from temquant._core.validation import with_unit
from temquant._tune import ConverterDesign
from temquant.studies.plots import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE = (8.27, 10.5)
"""Inches: it prints on A4 and on Letter."""
_SHOWN_INTERVALS = 200
"""Nyquist intervals of the trace: few enough to see single waves."""


def _draw_trace(axes: Any, design: ConverterDesign) -> None:
    from matplotlib.ticker import EngFormatter

    encoder, (signal, rebuilt) = design.converter.encoder, design.trace
    count = min(round(_SHOWN_INTERVALS * encoder.oversampling), len(signal))
    first = int(np.clip(np.abs(signal - signal.mean()).argmax() - count // 3, 0, len(signal) - count))
    part, time = slice(first, first + count), np.arange(count) / encoder.samp_rate
    axes.plot(time, signal[part] - encoder.offset, linewidth=0.8, label="input")
    axes.plot(time, (rebuilt - signal)[part], linewidth=0.8, label="error")
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.locator_params(axis="x", nbins=4)
    label = "signal less offset" if encoder.offset else "signal"
    axes.set(title="A loud part of the recording", xlabel="time", ylabel=label)
    axes.legend(loc="upper right")


def _draw_table(axes: Any, design: ConverterDesign) -> None:
    table, density = design.converter.table, design.density
    edges = np.concatenate([table.levels[:1], table.thresholds, table.levels[-1:] + 1]) - 0.5
    axes.stairs(np.diff(edges), edges, baseline=None, linewidth=1.5)
    axes.set(title="The quantizer", xlabel=f"interval, in ticks of {with_unit(table.clock, 'Hz')}", ylim=(0, None))
    axes.set_ylabel("cell width, ticks", color=COLOURS[0])
    ticks, twin = density.edges * table.clock, axes.twinx()
    twin.stairs(density.mass / np.diff(ticks), ticks, fill=True, color=COLOURS[7], alpha=0.25)
    twin.set_yscale("log")
    twin.set_ylabel("share of events per tick", color=COLOURS[7])


def _draw_counts(axes: Any, design: ConverterDesign) -> None:
    counts = design.opening
    edges = np.unique(np.linspace(counts.min(), counts.max() + 1, 100).astype(int)) - 0.5
    axes.hist(counts, edges, density=True, log=True, alpha=0.6)
    axes.set(title=f"The first {len(counts)} counts", xlabel=f"ticks of {with_unit(design.converter.clock, 'Hz')}")
    axes.set_ylabel("share of events per tick")


def _draw_tones(ratios: Any, bits: Any, design: ConverterDesign) -> None:
    for colour, (frequency, group) in zip(COLOURS, groupby(design.tones, lambda row: row.frequency_hz), strict=False):
        _, amplitude, sinad, enob, sfdr = zip(*group, strict=True)
        tone = with_unit(frequency, "Hz")
        ratios.plot(amplitude, sfdr, "s--", color=colour, markersize=3, linewidth=1, label=f"SFDR, {tone}")
        ratios.plot(amplitude, sinad, "o-", color=colour, markersize=3, label=f"SINAD, {tone}")
        bits.plot(amplitude, enob, "o-", color=colour, markersize=3, label=tone)
    ratios.set(title="SINAD and SFDR", xlabel="sine's amplitude, dB to the peak", ylabel="dB")
    bits.set(title="ENOB", xlabel="sine's amplitude, dB to the peak", ylabel="bits over the full range")
    ratios.legend(fontsize=8)
    bits.legend(fontsize=8)


def draw_design(design: ConverterDesign, title: str, lines: Sequence[tuple[str, str]]) -> "Figure":
    """The labelled `lines` of the report, over the signal, the quantizer and the sine tests."""
    figure, axes = new_figure(3, 2, _PAGE, height_ratios=(0.085 * len(lines), 1, 1))
    text = figure.add_subplot(axes[0].get_gridspec()[0, :])
    for unused in axes[:2]:
        unused.remove()
    text.set_axis_off()
    body = "\n".join(literal(f"{label:13}{line}") for label, line in lines)
    text.text(-0.05, 1, body, family="monospace", size=8, va="top", linespacing=1.35, in_layout=False)
    figure.suptitle(literal(title if len(title) <= 70 else f"...{title[-67:]}"))
    _draw_trace(axes[2], design)
    (_draw_counts if design.converter.variable_rate else _draw_table)(axes[3], design)
    _draw_tones(axes[4], axes[5], design)
    return figure
