"""A design in words: the labelled lines of its report and its page."""

from collections.abc import Collection, Iterator, Sequence

from temquant._bitstream import RESTART
from temquant._core.measures import channel_label
from temquant._core.validation import with_unit
from temquant._machines.equations import DEFAULT_MACHINE
from temquant._tune import ALLOWANCE, ConverterDesign, Parts

Lines = Iterator[tuple[str, str]]


def describe(design: ConverterDesign, kept: Collection[str], parts: Parts | None, names: Sequence[str]) -> Lines:
    """`kept` names the settings that the user gave, and `names` the channels."""
    yield from _errors(design, names)
    yield from _machine(design, kept)
    yield from _rates(design, kept)
    yield from _limits(design, kept)
    if parts is not None:
        yield from _parts(parts)


def _mark(name: str, kept: Collection[str]) -> str:
    return " (given)" if name in kept else ""


def _errors(design: ConverterDesign, names: Sequence[str]) -> Lines:
    encoder, errors, (built, encoded) = design.converter.encoder, design.errors, design.spread
    verdict = "misses" if design.reason else "meets"
    yield (
        "NMSE",
        f"{errors.nmse_db:.2f} dB about the mean, with all limits at once; it {verdict} {design.target_db:g} dB",
    )
    seeds = f"worst of {len(built)} seeds" if len(built) > 1 else f"seed {encoder.seed}"
    both = f" with the integer table, {max(encoded):.2f} dB with encode" if design.link is None else ""
    yield "", f"{seeds}: {max(built):.2f} dB{both}"
    yield "", f"worst stretch that holds signal {errors.worst_stretch_db:.1f} dB"
    if len(names) > 1:
        yield "", f"worst channel {errors.worst_channel_db:.1f} dB ({channel_label(errors.worst_channel, names)})"
    louder = (
        f"+{gain:g} dB: {error:.1f} dB, {with_unit(float(f'{bits:.3g}'), 'bit/s')}"
        for gain, error, bits in design.louder
    )
    yield "if louder", f"{'; '.join(louder)} (clipped at the peak)"


def _machine(design: ConverterDesign, kept: Collection[str]) -> Lines:
    encoder = design.converter.encoder
    yield "bandwidth", with_unit(encoder.bandwidth, "Hz") + _mark("bandwidth", kept)
    offset = f", about an offset of {encoder.offset:.10g}{_mark('offset', kept)}" if encoder.offset else ""
    yield "peak", f"{encoder.peak:.10g}{_mark('peak', kept)}{offset}"
    yield "bias", f"{encoder.bias:.10g}{_mark('bias', kept)}"
    kappa = f", with kappa {encoder.kappa:.10g}" if encoder.kappa != 1 else ""
    yield "threshold", f"{encoder.threshold:.10g}{_mark('threshold', kept)}{kappa}"
    parts = [] if encoder.machine == DEFAULT_MACHINE else [encoder.machine]
    parts += [
        f"{name.replace('_', ' ')} {with_unit(time, 's')}{_mark(name, kept)}"
        for name, time in (("leak", encoder.leak), ("reset_time", encoder.reset_time))
        if time
    ]
    if parts:
        yield "machine", ", ".join(parts)


def _rates(design: ConverterDesign, kept: Collection[str]) -> Lines:
    converter, link = design.converter, design.link
    encoder, quantizer = converter
    if link is None:
        levels = converter.table.levels
        table = f"{quantizer.bits} bits{_mark('bits', kept)}, gamma {quantizer.gamma:g}{_mark('gamma', kept)}"
        yield "quantizer", f"{table}, feedback timing; levels from {levels[0]} to {levels[-1]} ticks"
    else:
        counts = f"{converter.rest_count} ticks at rest, after {encoder.equations.dead_ticks} dead ones"
        yield "coder", f"{counts}; it starts afresh each {RESTART} events"
    together = f", of {design.machines} machines together" if design.machines > 1 else ""
    most = with_unit(design.machines / encoder.shortest_interval, "events/s")
    yield "event rate", f"{with_unit(design.event_rate, 'events/s')}{together}; {most} at the peak"
    if link is None:
        yield "bit rate", f"{with_unit(design.bit_rate, 'bit/s')} of codewords"
    else:
        each = f"{design.bits / design.events:.3g} bits an event"
        yield "bit rate", f"{with_unit(design.bit_rate, 'bit/s')} on average, with sync words and checks: {each}"
        whose = " for each machine" if design.machines > 1 else ""
        yield "FIFO", f"{link.fifo_bits} bits for this recording, at a link of {with_unit(link.rate, 'bit/s')}{whose}"
    if design.power is not None:
        yield "power", with_unit(design.power, "W")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.0995 else f"{100 * share:.0f}%"


def _known(design: ConverterDesign, name: str, error: float) -> str:
    encoder = design.converter.encoder
    if name in ("reset_time", "delay", "square", "cube"):
        power = {"square": 1, "cube": 2}.get(name)
        text = f"{_percent(error * encoder.peak**power)} at the peak" if power else with_unit(error, "s")
        return f"+-{text}" if getattr(encoder, name) else f"ignore if under {text}"
    if name != "leak":
        return f"+-{_percent(error / getattr(encoder, name))}"
    if not encoder.leak:
        return f"ignore if over {with_unit(float(f'{1 / error:.2g}'), 's')}"
    return f"+-{_percent(error * encoder.leak / (1 + error * encoder.leak))}"


def _limits(design: ConverterDesign, kept: Collection[str]) -> Lines:
    encoder = design.converter.encoder
    yield (
        "clock",
        with_unit(design.converter.clock, "Hz") + (_mark("clock", kept) or ("" if design.link else " or faster")),
    )
    yield "jitter", f"{with_unit(encoder.jitter, 's')} rms" + (_mark("jitter", kept) or " or less")
    noise = f"{100 * encoder.threshold_noise:.3g}% of the threshold, rms"
    yield "noise", noise + (_mark("threshold_noise", kept) or ", or less")
    yield "known to", f"{f'(each adds {ALLOWANCE:g} dB)':20}{'with the mean':35}without the mean"
    for name, (dc, ac) in design.tolerances.items():
        cells = (_known(design, name, dc), _known(design, name, ac))
        yield "", f"{name.replace('_', ' '):20}{cells[0]:35}{cells[1]}"


def _parts(parts: Parts) -> Lines:
    def show(value: float, unit: str) -> str:
        return with_unit(float(f"{value:.3g}"), unit)

    given = f"{with_unit(parts.capacitor, 'F')} and a full scale of {with_unit(parts.full_scale, 'V')}"
    yield "resistor", f"{with_unit(parts.resistor, 'ohm')}, for {given}"
    yield (
        "comparator",
        f"{show(parts.comparator_level, 'V')} of swing, {show(parts.comparator_noise, 'V')} rms of noise",
    )
    yield "bias source", f"{with_unit(parts.bias_voltage, 'V')} at the input, or {with_unit(parts.bias_current, 'A')}"
    if parts.reset_current is not None:
        yield "reset", f"{show(parts.reset_current, 'A')} or more"
