"""Speed and memory, each beside a baseline that runs in the same process.

    .venv/bin/python benchmarks/speed.py [NAME ...]

All signals are synthetic. Each figure is the best of a few runs, taken in turn with its baseline.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import temquant as library
from gnuradio import blocks, gr, temquant
from gnuradio import filter as filters
from temquant.studies.signals import sincs

RADIO = {"samp_rate": 5e6, "bandwidth": 250e3, "bias": 1.67, "threshold": 1.2e-6}
GATED = {"machine": "gated", "clock": 2e8, "reset_time": 4e-8}
PAPER = library.EncoderSettings(8000, 50, 1.0, 1.2, 0.0015)
ROUND_TRIP = "rational_resampler_fff down and up"
RUNS = 5


def seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best(*timers: Callable[[], float]) -> list[float]:
    return [min(times) for times in zip(*([timer() for timer in timers] for _ in range(RUNS)), strict=True)]


def noise(oversampling: float, iq: bool = False) -> np.ndarray:
    """Band-limited noise that fades out at both ends, so that it can be repeated."""
    count = max(1 << 19, int(200 * oversampling))
    parts = [sincs(count / oversampling / 2, 2 * oversampling, 0.98, seed) for seed in range(1 + iq)]
    signal = 0.9 * (parts[0] + 1j * parts[1] if iq else parts[0])
    return signal * np.minimum(1, 20 * np.sin(np.linspace(0, np.pi, len(signal))) ** 2)


def flowgraph(signal: np.ndarray, count: float, chain: Callable[[], list[Any]]) -> Callable[[], float]:
    """A timer for `count` samples through a chain of blocks, in seconds per sample."""
    size, source = (8, blocks.vector_source_c) if np.iscomplexobj(signal) else (4, blocks.vector_source_f)

    def timer() -> float:
        top, sink = gr.top_block(), blocks.null_sink(size)
        feed = source(signal.tolist(), True), blocks.head(size, int(count))
        for block in feed:
            block.set_min_output_buffer(0, 1 << 20)
        top.connect(*feed, *chain(), sink)
        elapsed = seconds(top.run)
        assert sink.nitems_read(0) > 0.999 * count
        return elapsed / count

    return timer


def ours(
    link: bool = False, iq: bool = False, encoder: dict[str, Any] = RADIO, **quantizer: Any
) -> Callable[[], list[Any]]:
    return lambda: [
        temquant.encoder(**encoder, iq=iq),
        temquant.quantizer(**quantizer),
        *([temquant.framer(), temquant.deframer()] if link else []),
        temquant.reconstructor(iq=iq),
    ]


def row(what: str, rate: float, unit: str, baseline: str, other: float) -> None:
    print(f"{what}: {rate / 1e6:.3g} M{unit}/s; {baseline}: {other / 1e6:.3g} M{unit}/s; ratio {rate / other:.3g}")


def stock() -> list[Any]:
    """With large buffers, as ours have. With stock ones, a busy host halves its speed."""
    large = [filters.rational_resampler_fff(1, 10), filters.rational_resampler_fff(10, 1)]
    for block in large:
        block.set_min_output_buffer(0, 1 << 20)
    return large


def chain() -> None:
    resampler, default = best(*(flowgraph(noise(10), 1e8, blocks_) for blocks_ in (stock, ours())))
    row("default chain", 1 / default, "S", ROUND_TRIP, 1 / resampler)


def avx2() -> None:
    """The chain in a process whose kernels are compiled for a processor without AVX-512."""
    with tempfile.TemporaryDirectory() as folder:
        processor = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt"}
        print("with AVX2 only, ", end="", flush=True)
        environment = os.environ | processor | {"NUMBA_CACHE_DIR": folder}
        subprocess.run([sys.executable, __file__, "chain"], env=environment, check=True)


def variants() -> None:
    coded = {"link": True, "timing": "predictive", "entropy": True}
    chains = {
        "leak and reset time": ours(encoder=RADIO | {"leak": 2e-5, "reset_time": 4e-8}),
        "ASDM": ours(encoder=RADIO | {"machine": "asdm", "threshold": 0.6e-6}),
        "gated, with its counts": ours(encoder=RADIO | GATED, quantizer="counts"),
        "max_delay 128 us": ours(encoder=RADIO | {"max_delay": 128e-6}),
        "framer and deframer": ours(link=True),
        "predictive and entropy, with framer and deframer": ours(**coded),
    }
    default, *others = best(*(flowgraph(noise(10), 4e7, blocks_) for blocks_ in (ours(), *chains.values())))
    for name, cost in zip(chains, others, strict=True):
        row(name, 1 / cost, "S", "default chain", 1 / default)


def whole_array() -> None:
    signal = np.tile(noise(10), 64).astype(np.float32)
    frames = library.quantize(library.encode(signal, library.EncoderSettings(**RADIO)))

    def streamed() -> None:
        reconstructor = library.Reconstructor()
        for frame in frames:
            reconstructor.push(frame)
            reconstructor.read()

    timers = lambda: seconds(lambda: library.reconstruct(frames)), lambda: seconds(streamed)
    whole, stream, graph = best(*timers, flowgraph(noise(10), 1e8, ours()))
    row("reconstruct", len(signal) / whole, "S", "a Reconstructor, frame by frame", len(signal) / stream)
    row("reconstruct", len(signal) / whole, "S", "the whole flowgraph", 1 / graph)


def command(*words: Any, **options: Any) -> Callable[[], float]:
    """A timer for a whole process."""
    return lambda: seconds(lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True, **options))


def files() -> None:
    """Needs the `flac` program, and 1 GB of temporary files."""
    import soundfile

    with tempfile.TemporaryDirectory() as folder:
        wav, tem, flac = (Path(folder, name) for name in ("in.wav", "in.tem", "in.flac"))
        soundfile.write(wav, np.resize(np.round(noise(10) * 32767).astype(np.int16), 10**8), 500_000)
        ours_ = sys.executable, "-m", "temquant"
        pairs = {
            "encode": (("encode", wav, tem, "--bandwidth", "25k", "--peak", 1, "--bits", 8), (wav, "-o", flac)),
            "decode": (("decode", tem, Path(folder, "out.s16")), ("-d", flac, "-o", Path(folder, "out.wav"))),
        }
        for name, (words, flac_words) in pairs.items():
            mine, theirs = best(command(*ours_, *words), command("flac", "-s", "-f", *flac_words))
            print(f"{name}: {mine:.2f} s; flac: {theirs:.2f} s; ratio {theirs / mine:.2f}")


def delay() -> None:
    """Throughput against `max_delay`. Saves speed-against-delay.png."""
    import matplotlib.pyplot as plt

    limits = np.array([24, 32, 64, 128, 256, 512, 1024, 2048, 4096]) * 1e-6
    timers = [flowgraph(noise(10), 2e7, ours(encoder=RADIO | {"max_delay": limit})) for limit in limits]
    resampler, *costs = best(flowgraph(noise(10), 1e8, stock), *timers)
    for limit, cost in zip(limits, costs, strict=True):
        row(f"max_delay {1e6 * limit:g} us", 1 / cost, "S", ROUND_TRIP, 1 / resampler)
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    axes.semilogx(1e3 * limits, 1e-6 / np.array(costs), "o-", label="encoder, quantizer and reconstructor")
    axes.axhline(1e-6 / resampler, color="gray", linestyle="--", label="stock resampler, down and up by 10")
    axes.set(xlabel="max_delay, ms (a Nyquist interval is 0.002 ms)", ylabel="throughput, MS/s", ylim=0)
    axes.set_title("Synthetic noise at 5 MS/s, 250 kHz, 4 bits, on 2 cores" if os.cpu_count() == 2 else "")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig("speed-against-delay.png", dpi=110)


def dense_decoder(times: np.ndarray, window: float = 0.1) -> np.ndarray:
    """The sinc pseudo-inverse of the public toolboxes, on windows that do not even overlap."""
    from scipy.special import sici

    omega, pieces = 2 * np.pi * PAPER.bandwidth, []
    for start in np.arange(0, times[-1] - window, window):
        t = times[slice(*np.searchsorted(times, [start, start + window]))]
        centres = (t[1:] + t[:-1]) / 2
        matrix = np.diff(sici(omega * (t[:, None] - centres))[0], axis=0) / np.pi
        weights = np.linalg.pinv(matrix, rcond=1e-12) @ (PAPER.threshold - PAPER.bias * np.diff(t))
        grid = start + np.arange(round(window * 1000)) / 1000
        pieces.append(np.sinc(omega / np.pi * (grid[:, None] - centres)) @ weights * omega / np.pi)
    return np.concatenate(pieces)


def decoder() -> None:
    signal = sincs(1200, 8000, 50, 0)
    frames = library.encode(signal, PAPER)
    times = library.firing_times(frames)
    few = times[times < 30]
    banded, dense = best(
        lambda: seconds(lambda: library.reconstruct(frames, output_rate=1000)) / len(times),
        lambda: seconds(lambda: dense_decoder(few)) / len(few),
    )
    error = library.nmse_db(signal[::8][1000:-1000], library.reconstruct(frames, output_rate=1000)[1000:-1000])
    row(f"decoder at {error:.0f} dB", 1 / banded, "events", "dense pseudo-inverse", 1 / dense)


def encoder() -> None:
    signal = np.tile(noise(10), 8).astype(np.float32)
    settings = library.EncoderSettings(**RADIO, no_filter=True)

    def snapped() -> None:
        """In pieces that fit the cache, which is numpy's best case."""
        for piece in signal.reshape(-1, 1 << 15):
            level = np.cumsum(piece + settings.bias, dtype=np.float64)
            step = settings.threshold * settings.samp_rate
            np.searchsorted(level, np.arange(step, level[-1], step))

    exact, grid = best(
        lambda: seconds(lambda: library.encode(signal, settings, frame_length=65536)),
        lambda: seconds(snapped),
    )
    row("encoder without its filter", len(signal) / exact, "S", "cumsum and searchsorted", len(signal) / grid)


def start() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(recording := Path(folder, "small.npy"), sincs(2, 8000, 50, 0))
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}

        def process(*words: str) -> Callable[[], float]:
            return command(sys.executable, *words, env=environment)

        encode = process("-m", "temquant", "encode", str(recording), f"{folder}/small.tem", "--rate", "8000")
        first = encode()
        second, imports = best(encode, process("-c", "import numpy, numba"))
        build = process("-c", "from gnuradio import temquant; temquant.reconstructor()")
        print(f"small encode: {second:.2f} s; importing numpy and numba: {imports:.2f} s; ratio {second / imports:.2f}")
        print(
            f"first encode, which compiles: {first:.1f} s; first block after it: {build():.1f} s, then {build():.1f} s"
        )


def iq() -> None:
    """With derived settings, and with a higher bias, which allows fewer events. The work is for each event."""
    signal, radio = noise(1.2, iq=True), {"samp_rate": 2.4e6, "bandwidth": 1e6}
    choices = radio, radio | {"bias": 4, "threshold": 0.94e-6}
    timers = [flowgraph(signal, 2e7, ours(iq=True, encoder=choice)) for choice in choices]
    resampler, *costs = best(flowgraph(noise(10), 1e8, stock), *timers)
    for choice, cost in zip(choices, costs, strict=True):
        settings = library.EncoderSettings(**choice)
        error = library.nmse_db(signal, library.reconstruct(library.quantize(library.encode(signal, settings))))
        what = f"IQ that fills its band, {settings.events_per_nyquist:.2f} events per Nyquist interval, {error:.1f} dB"
        row(what, 1 / cost, "S", ROUND_TRIP, 1 / resampler)


def growth() -> None:
    short, long = best(flowgraph(noise(10), 3e7, ours()), flowgraph(noise(10), 3e8, ours()))
    row("3e8 samples", 1 / long, "S", "3e7 samples", 1 / short)


def oversampling() -> None:
    for ratio in (1.25, 2, 4, 10, 100, 1000, 10000):
        settings = {"samp_rate": 20e6, "bandwidth": 10e6 / ratio}
        [cost] = best(flowgraph(noise(ratio), min(1e7 * ratio, 2e8), ours(encoder=settings)))
        print(f"oversampling {ratio:g}: {1e9 * cost:.1f} ns per sample, {1e-6 / cost:.3g} MS/s")


def memory() -> None:
    """In a process of its own, because a peak cannot be reset."""
    subprocess.run([sys.executable, __file__, "peak"], check=True)


def peak() -> None:
    flowgraph(noise(10), 2e8, ours())()
    status = Path("/proc/self/status").read_text()
    most = int(status.split("VmHWM:")[1].split()[0]) / 1024
    print(f"peak memory of the default chain's process: {most:.0f} MB")


BENCHMARKS = {
    f.__name__: f
    for f in (
        chain,
        iq,
        files,
        variants,
        whole_array,
        avx2,
        delay,
        decoder,
        encoder,
        start,
        growth,
        oversampling,
        memory,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)} (default: all)")
    for name in parser.parse_args().names or BENCHMARKS:
        (BENCHMARKS | {"peak": peak})[name]()
