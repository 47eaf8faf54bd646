"""`temquant calibrate`"""

import argparse
import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from temquant._core.buffers import Array, Floats
from temquant._core.circuit import CIRCUIT_SETTINGS, circuit_text, with_circuit
from temquant._core.encoder_fields import ENCODER_SETTINGS
from temquant._core.validation import positive, with_unit
from temquant._decode import Ensemble, on_its_own
from temquant._machines.equations import DEFAULT_MACHINE
from temquant._tune import Calibration, Recorded, Tone, calibrate, repaired
from temquant.cli import options, report
from temquant.cli.exit_codes import INCOMPLETE
from temquant.cli.foreign import EVENT_FLAGS, event_reading_options
from temquant.cli.reading import Flags, add_reading_options, reading_options
from temquant.errors import SettingsError
from temquant.files import EventTimes, open_recording, whole_file
from temquant.files.atomic import check_writable
from temquant.files.event_lists import open_list
from temquant.files.options import ReadOptions
from temquant.studies import plots

_MOST_EVENTS = 1 << 14
"""More would only shrink uncertainties that are far below a circuit's drift already."""
_MOST_SAMPLES = 1 << 21
_NEGLIGIBLE = 1e-6
"""Mean intervals of jitter, and the share of threshold noise, below which only interpolation is seen."""
_POOR = 0.1
"""The residual, over how much the intervals vary, from which a calibration is of little use."""
_POOR_MISFIT = 0.01
"""The same for the part of the residual that is no noise, and so is the model's fault."""
_KEPT: tuple[str, ...] = ("bandwidth", "peak", "kappa", "offset", "clock", "delay")
"""Given settings that go into the file, unless the calibration measures them."""
_SPARE = 3
"""Events in each period of the highest frequency, from which faults can be found."""
_REFERENCE = Flags({option.name: f"reference_{option.name}" for option in fields(ReadOptions) if option.name != "rate"})


def tone(text: str) -> tuple[float, float]:
    try:
        frequency, amplitude = text.split(",")
        return options.hertz(frequency), float(amplitude)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency and an amplitude; write 37.1,0.9") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="EVENTS",
        type=Path,
        help="the events that the known signal fired: a list, or with --edges a waveform",
    )
    add("output", metavar="OUT.json", type=Path, help="the circuit file, for --circuit and the blocks")
    known = parser.add_mutually_exclusive_group(required=True).add_argument
    known("--tone", type=tone, metavar="HZ,AMPLITUDE", help="the input was this sine wave, of any phase")
    known("--reference", type=Path, metavar="RECORDING", help="a recording of the input, with any delay")
    add("--plot", type=Path, metavar="FILE", help="where to draw the residual (default: OUT.png)")
    options.add_event_options(parser)
    add_reading_options(parser, "reading the file of events", EVENT_FLAGS, rate=False)
    add_reading_options(parser, "reading the reference", _REFERENCE)
    options.add_encoder_options(parser)


def run(args: argparse.Namespace) -> int:
    given, inputs = options.encoder_options(args), [path for path in (args.input, args.reference) if path]
    nominal, plot = with_circuit(given), args.plot or args.output.with_suffix(".png")
    unused = [name for name in nominal if name not in CIRCUIT_SETTINGS]
    if args.samples is not None:
        unused.append("samples")
    if args.tone:
        unused += map(_REFERENCE.name, reading_options(args, _REFERENCE))
    if unused:
        raise SettingsError(f"--{unused[0].replace('_', '-')} has no part in this calibration; leave it out")
    if missing := [f"--{name}" for name in ("bias", "threshold") if name not in nominal]:
        raise SettingsError(f"the fit starts from the circuit's nominal settings; give {' and '.join(missing)}")
    if args.output.suffix.lower() != ".json":
        raise SettingsError(f"a circuit file is JSON; use {args.output.with_suffix('.json')}")
    plots.check_image_path(plot)
    for path in (args.output, plot):
        check_writable(path, inputs)
    with EVENT_FLAGS.in_errors():
        events = open_list(args.input, given, **event_reading_options(args))
    polarity = events.polarity if args.polarity is None else args.polarity
    intervals, (stimulus, start) = _first_intervals(events), _stimulus(args)
    ensemble = _ensemble(nominal, intervals, stimulus.highest)
    checked, times, sound = repaired(events.first_time, intervals, ensemble, polarity, not args.no_repair)
    arguments = times, sound, checked.polarities[0], ensemble.machines[0], nominal.get("offset", 0.0)
    result = calibrate(stimulus.as_seen(nominal.get("bandwidth")), *arguments)
    delay = result.delay(checked.origin - start)
    fitted, errors = _settings(result, delay, nominal)
    kept = {name: nominal[name] for name in (*_KEPT, *result.machine.lacks) if name in nominal}
    if delay is not None:
        kept.pop("delay", None)
    source = {"tone": args.tone} if args.tone else {"reference": args.reference.name}
    notes = {"events": args.input.name, **source, "standard_errors": errors}
    plots.save(_figure(result, checked.origin, args.input), plot, inputs)
    with whole_file(args.output, inputs) as temporary:
        temporary.write_text(
            circuit_text({"machine": nominal.get("machine", DEFAULT_MACHINE)} | kept | fitted, **notes)
        )
    poor = _why_poor(result)
    report.warn(EVENT_FLAGS.in_notes(events.notes) + checked.findings.repairs)
    if result.outliers:
        report.warn([f"{result.outliers} of {len(result.used)} intervals do not fit, and were left out"])
    if result.inverted:
        report.warn([f"these events decode upside down unless you give --polarity {1 - checked.polarities[0]}"])
    if poor:
        report.warn([f"the fit is poor: {poor}; look at the plot, and check the known signal and the kind of machine"])
    _show(result, fitted, errors, nominal)
    _show_stimulus(result, delay, checked.origin, start)
    report.show("wrote", f"{args.output} and {plot}")
    return INCOMPLETE if poor else 0


def _first_intervals(events: EventTimes) -> Floats:
    blocks = [np.zeros(0)]
    for block in events:
        blocks.append(block)
        if sum(map(len, blocks)) > _MOST_EVENTS:
            report.warn([f"only the first {_MOST_EVENTS} events are used"])
            break
    return np.concatenate(blocks)[:_MOST_EVENTS]


def _ensemble(nominal: dict[str, Any], intervals: Floats, highest: float) -> Ensemble:
    """Repairs assume the stated band or the known signal's, as far as the events hold it with some to spare."""
    given = {name: value for name, value in nominal.items() if name != "peak"}
    most = 1 / _SPARE / max(on_its_own(given).mean_interval, intervals.sum() / max(len(intervals), 1))
    bandwidth = min(given.get("bandwidth", max(1.1 * highest, most / 8)), most)
    return Ensemble.from_keywords(1, None, given | {"bandwidth": bandwidth})


def _stimulus(args: argparse.Namespace) -> tuple[Tone | Recorded, float]:
    """The known signal, and the time of its first sample on its file's own axis."""
    if args.tone:
        return Tone(positive("the tone", args.tone[0]), positive("its amplitude", args.tone[1])), 0.0
    with _REFERENCE.in_errors():
        recording = open_recording(args.reference, **reading_options(args, _REFERENCE))
    report.warn(_REFERENCE.in_notes(recording.notes))
    if recording.channels > 1 or recording.is_complex:
        raise SettingsError(f"a reference is one real signal; pick one of {args.reference} with --reference-channel")
    blocks: list[Array] = []
    for block in recording.blocks():
        blocks.append(block[:, 0].astype(float))
        if sum(map(len, blocks)) > _MOST_SAMPLES:
            report.warn([f"only the first {_MOST_SAMPLES} samples of the reference are used"])
            break
    samples, rate = np.concatenate(blocks)[:_MOST_SAMPLES], recording.sample_rate
    if len(samples) < 32 or not np.isfinite(samples).all() or not np.ptp(samples):
        raise SettingsError(
            f"{args.reference} is too short, flat or not finite; a reference needs 32 or more sound samples"
        )
    return Recorded(samples, rate), recording.origin


def _settings(
    result: Calibration, delay: tuple[float, float] | None, nominal: dict[str, Any]
) -> tuple[dict[str, float], dict[str, float]]:
    """The fitted machine as settings, and their standard errors."""
    machine, errors = result.machine, result.errors
    threshold = machine.threshold_of(machine.charge), machine.threshold_of(errors["charge"])
    rows = {"bias": (machine.bias, errors["bias"]), "threshold": threshold}
    if machine.decay:
        rows["leak"] = 1 / machine.decay, errors["decay"] / machine.decay**2
    if machine.reset_time:
        rows["reset_time"] = machine.reset_time, errors["reset_time"]
    if result.offset != nominal.get("offset", 0.0):
        rows["offset"] = result.offset, errors["offset"]
    rows |= {name: (value, errors[name]) for name in ("square", "cube") if (value := getattr(machine, name))}
    if delay and delay[0]:
        rows["delay"] = delay
    spread = (2 * result.used.sum()) ** -0.5
    jitter = math.sqrt(max(machine.time_noise**2 - 1 / (12 * nominal.get("clock", math.inf) ** 2), 0))
    beyond_counter = jitter**2 > 6 * spread * machine.time_noise**2  # by three standard errors of the variance
    if beyond_counter and jitter > _NEGLIGIBLE * machine.interval(0.0):
        rows["jitter"] = float(f"{jitter:.3g}"), spread * machine.time_noise**2 / jitter
    if machine.threshold_noise > _NEGLIGIBLE:
        rows["threshold_noise"] = (
            float(f"{min(machine.threshold_noise, 0.2):.3g}"),
            2 * spread * machine.threshold_noise,
        )
    return {name: row[0] for name, row in rows.items()}, {name: float(f"{row[1]:.2g}") for name, row in rows.items()}


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _why_poor(result: Calibration) -> str:
    """Nothing, if the calibration is good."""
    variation = np.diff(result.times)[result.used[1:]].std()
    if (share := _rms(result.misfit[result.used]) / variation) > _POOR_MISFIT:
        return f"it misses {100 * share:.2g}% of the intervals' variation, which is no jitter"
    if (share := _rms(result.residuals[result.used]) / variation) > _POOR:
        return f"the residual is {100 * share:.0f}% of the intervals' variation"
    if result.outliers > _POOR * len(result.used):
        return "too many intervals were left out"
    return ""


def _show(result: Calibration, fitted: dict[str, float], errors: dict[str, float], nominal: dict[str, Any]) -> None:
    for name, value in fitted.items():
        digits = int(np.clip(math.ceil(-math.log10(max(errors[name] / abs(value), 1e-12))) + 1, 2, 10))
        unit = " s" if ENCODER_SETTINGS[name].unit == "s" else ""
        text = f"{value:.{digits}g} +/- {errors[name]:.2g}{unit}"
        change = f" ({100 * (value / nominal[name] - 1):+.2f}% from {nominal[name]:g})" if nominal.get(name) else ""
        report.show(name.replace("threshold_noise", "thresh. noise").replace("_", " ") + " ", text + change)
    settled = {*fitted, *result.machine.lacks}
    if "leak" not in settled:
        report.show("leak", f"none that shows (over {with_unit(1 / (3 * result.errors['decay']), 's')})")
    if "reset_time" not in settled:
        report.show("reset time", f"none that shows (under {with_unit(3 * result.errors['reset_time'], 's')})")
    after, before = (with_unit(_rms(r[result.used]), "s") for r in (result.residuals, result.nominal_residuals))
    report.show("residual", f"{after} rms in {result.used.sum()} intervals; {before} with the nominal settings")
    if (misfit := _rms(result.misfit[result.used])) > _NEGLIGIBLE * result.machine.mean_interval:
        part = (
            f"{with_unit(misfit, 's')} of it" if result.machine.time_noise or result.machine.threshold_noise else "it"
        )
        report.show("", f"{part} follows the signal, and is not stored as jitter")


def _show_stimulus(result: Calibration, delay: tuple[float, float] | None, origin: float, start: float) -> None:
    """What was found of the known signal, and what it could not show."""
    if result.beginning is None:
        report.show("tone", f"{result.stimulus[1]:.8g} Hz; it shows no delay, as a multi-tone --reference would")
    else:
        clock = f"its clock differs by {1e6 * result.stimulus[1]:.2g} ppm"
        if delay and delay[0]:
            report.show("reference", f"is on the events' time axis; {clock}")
            report.show("", "the delay is the circuit's: it is stored, and decoding takes it off")
        else:
            begins = start if delay else origin + result.beginning[0]
            report.show("reference", f"begins at t = {with_unit(begins, 's')}; {clock}")
    if result.confused:
        kept, other = (name.replace("_", " ") for name in result.confused)
        report.show("", f"it hardly tells the {kept} from the {other}, so only the {kept} is kept")
        report.show("", "a multi-tone --reference across the band, at full scale, would do better")


def _figure(result: Calibration, origin: float, name: Path) -> Any:
    figure, axes = plots.new_figure(2, 2, (10, 6), sharey="row", sharex="col")
    rows = ("nominal", result.nominal_residuals), ("calibrated", result.residuals)
    for row, (title, residuals) in enumerate(rows):
        power = int(np.clip(math.floor(math.log10(np.abs(residuals[result.used]).max() + 1e-30) / 3), -4, 0))
        for column, x in enumerate((origin + result.times, result.amplitudes)):
            shown = x[result.used], residuals[result.used] / 1000.0**power
            axes[2 * row + column].plot(*shown, ".", markersize=3, color=plots.COLOURS[1 - row], rasterized=True)
        axes[2 * row].set_ylabel(f"{title}: interval's error ({('ps', 'ns', 'µs', 'ms', 's')[power + 4]})")
    axes[2].set_xlabel("time (s)")
    axes[2].ticklabel_format(axis="x", scilimits=(-2, 4))
    axes[3].set_xlabel("input at the event")
    figure.suptitle(f"Residual of {plots.literal(name.name)}")
    return figure
