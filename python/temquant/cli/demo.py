"""`temquant demo`"""

import argparse
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from temquant._api import firing_times
from temquant._bitstream import Deframer
from temquant._core.batch import Batch
from temquant._core.buffers import Array, Floats, as_encoded
from temquant._core.frame import TICKS, Frame
from temquant._core.measures import ErrorMeter
from temquant._core.progress import Progress
from temquant._core.settings import EncoderSettings
from temquant._core.totals import Totals
from temquant._core.validation import with_unit
from temquant._encode import FILE_FRAME_LENGTH
from temquant._quantize import QuantizerSettings
from temquant.cli import _checks, options, report
from temquant.cli.progress import progress
from temquant.cli.reading import add_reading_options, reading_options
from temquant.cli.tables import decibel_cells, error_headings, line
from temquant.errors import SettingsError
from temquant.files import Recording, open_recording
from temquant.files.atomic import check_writable
from temquant.files.tem.encoding import RecordingEncoder
from temquant.studies import plots
from temquant.studies.equal_rate import at_equal_rate, with_the_coder
from temquant.studies.signals import guided_wave
from temquant.studies.verdict import TARGET_NMSE

_WAVE_RATE = 2e6
"""Hz: 32 samples to a cycle of the wave, which draws smoothly."""
_MOST_CHANNELS = 64
"""The ports that a block may have."""
_COLUMNS = 2000
"""Of the overview, which keeps the extremes in each."""
_DETAIL_EVENTS = 110
"""As many as can be told apart across the plot."""
_DETAIL_SAMPLES = (16, 1 << 16)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="RECORDING", type=Path, nargs="?", help="default: a synthetic ultrasonic guided wave"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("temquant-demo.png"),
        metavar="PLOT.png",
        help="where the plot goes (default temquant-demo.png)",
    )
    options.add_encoder_options(parser)
    options.add_quantizer_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    _checks.require_gnuradio(editor=False)
    quantizer = QuantizerSettings(**options.quantizer_options(args))
    inputs = [path for path in (args.input, args.levels, args.circuit) if path is not None]
    plots.check_image_path(args.output)
    check_writable(args.output, inputs)
    title = args.input.name if args.input else "Synthetic ultrasonic guided wave"
    with tempfile.TemporaryDirectory() as folder, progress() as advance:
        recording = _open(args, Path(folder))
        report.warn(recording.notes)
        source = RecordingEncoder(recording, advance)
        settings = source.settings(options.encoder_options(args))
        meter = _Meter(recording, settings, advance)
        _run_flowgraph(recording, settings, quantizer, meter)
        out_of_band = source.out_of_band_db(settings)
        rows, notes = at_equal_rate(recording, settings, quantizer.bits, quantizer.gamma)
        coded = with_the_coder(recording, settings, TARGET_NMSE)
    plots.save(_draw(meter, title), args.output, inputs)
    report.show("signal", args.input or "a synthetic ultrasonic guided wave (tone burst, echoes, noise)")
    shape = f"{recording.channels} x {recording.samples}" if recording.channels > 1 else f"{recording.samples}"
    kind = "IQ samples" if recording.is_complex else "samples"
    report.show("", f"{shape} {kind} at {with_unit(settings.samp_rate, 'Hz')}")
    report.show("flowgraph", "recording source > encoder > quantizer > reconstructor")
    report.show_encoder(settings, options.encoder_options(args))
    report.show_quantizer(quantizer)
    report.show_rates(meter.totals)
    report.show_losses(meter.totals, out_of_band, recording.clipped)
    if meter.errors.power:
        report.show_errors(meter.errors.result(), recording.names, samp_rate=settings.samp_rate)
    else:
        report.show("NMSE", meter.nmse)
    report.show("plot", args.output)
    _show_baselines(rows, notes, recording.channels)
    if coded:
        gated, adc = (with_unit(float(f"{rate:.3g}"), "bit/s") for rate in coded)
        print(f"\nWith a causal coder, {TARGET_NMSE:g} dB takes {gated} from a gated machine, and {adc} from an ADC.")
        print("The saving is the coder's: on real recordings, time encoding then takes somewhat more than the ADC.")
    return 0


def _show_baselines(rows: Sequence[Mapping[str, Any]], notes: Sequence[str], channels: int) -> None:
    errors = error_headings(("NMSE, dB", "worst channel", "worst stretch"), channels)
    if rows:
        print("\n" + line(f"{'At the same bit rate':27}{'bit/s':>8}", errors.values(), 35, 15))
        for row in rows:
            rate = report.compact(row["bits_per_second"])
            print(line(f"{row['scheme']:27}{rate:>8}", decibel_cells(row, errors), 35, 15))
        print(*(f"({note})" for note in notes), "temquant compare finds what each needs for a given error.", sep="\n")


def _open(args: argparse.Namespace, folder: Path) -> Recording:
    reading = reading_options(args)
    if args.input is None:
        rate = reading.pop("rate", _WAVE_RATE)
        if reading:
            option = next(iter(reading)).replace("_", "-")
            raise SettingsError(f"--{option} says how to read a recording; name one, or leave it out")
        if rate > 1e9:
            raise SettingsError(f"--rate {rate:g} is too high for the synthetic wave; use 1e9 or less")
        np.save(folder / "wave.npy", guided_wave(rate))
        return open_recording(folder / "wave.npy", rate=rate)
    recording = open_recording(args.input, **reading)
    if recording.channels > _MOST_CHANNELS:
        raise SettingsError(
            f"{args.input} has {recording.channels} channels, and the blocks take {_MOST_CHANNELS}; "
            "pick one with --channel"
        )
    return recording


def _loudest(recording: Recording, offset: float) -> int:
    """The place of the first channel's largest swing."""
    best, done = (0.0, 0), 0
    for block in recording.blocks():
        levels = np.abs(as_encoded(block[:, 0].real.astype(float), offset) - offset)
        best = max(best, (float(levels.max()), -done - int(levels.argmax())))
        done += len(block)
    return -best[1]


class _Meter:
    """Compares a reconstruction with its recording as it arrives, and keeps only what the plot shows.

    That is the first real channel: its extremes throughout, and a short stretch around its largest value.
    """

    def __init__(self, recording: Recording, settings: EncoderSettings, advance: Progress) -> None:
        self.recording, self.settings, self._advance = recording, settings, advance
        self.totals = Totals()
        self.done = 0
        self.errors = ErrorMeter(settings.oversampling)
        self._blocks = recording.blocks()
        self._held: Array = np.zeros((0, recording.channels))
        self._deframer = Deframer()
        self.per_column = -(-recording.samples // _COLUMNS)
        columns = -(-recording.samples // self.per_column)
        self.lows, self.highs = np.full((2, columns), np.inf), np.full((2, columns), -np.inf)
        """Of the signal and of the error."""
        length = _DETAIL_EVENTS * settings.mean_interval * settings.samp_rate
        length = min(int(np.clip(length, *_DETAIL_SAMPLES)), recording.samples)
        first = int(np.clip(_loudest(recording, settings.offset) - length // 2, 0, recording.samples - length))
        self.span = range(first, first + length)
        self.detail = np.zeros((2, length))
        self._frames: list[Frame] = []

    @property
    def nmse(self) -> str:
        return f"{self.errors.result().nmse_db:.1f} dB" if self.errors.power else "undefined: the signal is zero"

    @property
    def events(self) -> Floats:
        """Firing times as the receiver knows them, in seconds, in and around the short stretch."""
        return firing_times(self._frames)

    def take_bytes(self, ports: Sequence[Array]) -> None:
        self.totals.bytes += len(ports[0])
        for frame in self._deframer.process(ports[0].tobytes()):
            if isinstance(frame, Frame):
                self.totals.add(Batch.of(frame))
                begin, end = frame.anchor / TICKS, (frame.anchor + frame.span) / TICKS
                if frame.channel == 0 and begin <= self.span.stop and end >= self.span.start:
                    self._frames.append(frame)

    def take_samples(self, ports: Sequence[Array]) -> None:
        count = len(ports[0])
        while len(self._held) < count:
            block = next(self._blocks)
            block = as_encoded(block.astype(np.result_type(block, float)), self.settings.offset)
            self._held = np.concatenate([self._held, block])
        original, self._held = self._held[:count], self._held[count:]
        rebuilt = np.stack(ports, axis=1)
        error = rebuilt - original
        self.errors.add(original, rebuilt)
        self._keep(np.stack([original[:, 0].real, error[:, 0].real]))
        self.done += count
        self._advance("running the flowgraph", self.done / self.recording.samples)

    def _keep(self, traces: Floats) -> None:
        first, last = self.done, self.done + traces.shape[1]
        columns = np.arange(first // self.per_column, (last - 1) // self.per_column + 1)
        starts = np.maximum(columns * self.per_column - first, 0)
        for kept, pick in ((self.lows, np.minimum), (self.highs, np.maximum)):
            kept[:, columns] = pick(kept[:, columns], pick.reduceat(traces, starts, axis=1))
        shared = np.arange(max(first, self.span.start), min(last, self.span.stop))
        self.detail[:, shared - self.span.start] = traces[:, shared - first]


def _run_flowgraph(
    recording: Recording, settings: EncoderSettings, quantizer: QuantizerSettings, meter: _Meter
) -> None:
    from gnuradio import gr, temquant

    class Tap(gr.sync_block):
        """Hands its input to a function. An exception that reached the scheduler would hang the flowgraph."""

        def __init__(self, types: list[Any], take: Callable[[Sequence[Array]], None]) -> None:
            gr.sync_block.__init__(self, "tap", types, [])
            self.take = take
            self.error: Exception | None = None

        def work(self, inputs: list[Array], outputs: list[Array]) -> int:
            try:
                self.take(inputs)
            except Exception as error:
                self.error = error
                return -1
            return len(inputs[0])

    iq, channels = recording.is_complex, recording.channels
    reading = recording.options | {"iq": iq}
    chosen = [reading.pop("channel")] if "channel" in reading else range(channels)
    players = [temquant.recording_source(recording.path, channel, **reading) for channel in chosen]
    encoder = temquant.encoder(**settings.given(), iq=iq, channels=channels, frame_length=FILE_FRAME_LENGTH)
    coder, framer = temquant.quantizer(**vars(quantizer)), temquant.framer()
    reconstructor = temquant.reconstructor(iq=iq, channels=channels)
    samples = Tap([np.complex64 if iq else np.float32] * channels, meter.take_samples)
    link = Tap([np.uint8], meter.take_bytes)
    top = gr.top_block("temquant demo")
    top.connect(encoder, coder, reconstructor)
    top.connect(coder, framer, link)
    for port, player in enumerate(players):
        top.connect(player, (encoder, port))
        top.connect((reconstructor, port), (samples, port))
    top.run()
    stages: list[Any] = [*players, encoder, coder, framer, reconstructor, samples, link]
    for block in stages:
        if block.error is not None:
            raise block.error
    if meter.done < recording.samples:  # GNU Radio takes Ctrl-C as a stop, and does not pass it on
        raise KeyboardInterrupt


def _time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a duration, in seconds, and its name."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "\N{MICRO SIGN}s"))
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1e-9, "ns"))


def _draw(meter: _Meter, title: str) -> Any:
    figure, (overview, *details) = plots.new_figure(4, size=(9.0, 7.0), height_ratios=[3, 3, 2, 1.6])
    totals = meter.totals
    figures = (
        with_unit(totals.event_rate, "events/s"),
        f"{totals.bits_per_event:.2g} bits per event",
        with_unit(totals.bit_rate, "bit/s"),
    )
    which = ", first channel" if meter.recording.channels > 1 else ""
    if meter.recording.is_complex:
        which += ", I"
    figure.suptitle(f"{plots.literal(title)}{which}\n{', '.join(figures)}, NMSE {meter.nmse}")
    _draw_overview(overview, meter)
    _draw_detail(details, meter)
    for axes in (overview, details[0]):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    figure.align_ylabels()
    return figure


def _draw_overview(axes: Any, meter: _Meter) -> None:
    rate = meter.settings.samp_rate
    unit, name = _time_unit(meter.recording.samples / rate)
    times = np.repeat(np.arange(meter.lows.shape[1]) * meter.per_column / rate / unit, 2)
    offset = meter.settings.offset
    traces = (f"input less {offset:g}" if offset else "input", offset, 0), ("error", 0.0, 3)
    for row, (label, centre, colour) in enumerate(traces):
        zigzag = np.stack([meter.lows[row], meter.highs[row]], axis=1).ravel() - centre
        axes.plot(times, zigzag, color=plots.COLOURS[colour], linewidth=0.8, label=label)
    edges = (meter.span.start / rate / unit, meter.span.stop / rate / unit)
    axes.axvspan(*edges, color=plots.COLOURS[4], alpha=0.35, zorder=0, label="shown below")
    axes.set(xlabel=f"time ({name})", ylabel="amplitude", xlim=(0, meter.recording.samples / rate / unit))


def _draw_detail(rows: list[Any], meter: _Meter) -> None:
    wave, firing, residue = rows
    rate, (original, error) = meter.settings.samp_rate, meter.detail
    unit, name = _time_unit(len(meter.span) / rate)
    start, end = meter.span.start / rate, len(meter.span) / rate / unit
    times = np.arange(len(meter.span)) / rate / unit
    wave.plot(times, original, color=plots.COLOURS[0], linewidth=2.6, alpha=0.6, label="input")
    wave.plot(times, original + error, color=plots.COLOURS[1], linewidth=1.0, label="reconstruction")
    events = meter.events
    places, intervals = (events[1:] - start) / unit, np.diff(events)
    shown = (places >= 0) & (places <= end)
    tick, tick_name = _time_unit(2 * meter.settings.longest_interval)
    firing.vlines(places[shown], 0, intervals[shown] / tick, color=plots.COLOURS[2], linewidth=1.0)
    firing.plot(places[shown], intervals[shown] / tick, ".", color=plots.COLOURS[2], markersize=4)
    firing.set_ylim(bottom=0)
    residue.plot(times, error, color=plots.COLOURS[3], linewidth=1.2)
    for axes, label in zip(rows, ("amplitude", f"events, by\ninterval ({tick_name})", "error"), strict=True):
        axes.set(ylabel=label, xlim=(0, end))
        axes.tick_params(labelbottom=axes is residue)
    origin, origin_name = _time_unit(start)
    after = f" after {start / origin:.7g} {origin_name}" if start > 0 else ""
    residue.set_xlabel(f"time ({name}){after}")
