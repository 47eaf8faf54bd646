"""How much a live flowgraph holds back, how far it lags, and the highest rate at which it keeps up.

    .venv/bin/python benchmarks/delay.py [held | lag | rate | queue ...]

All signals are synthetic. Lags are wall-clock times, so run this on an idle machine.
"""

import sys
import time
from typing import Any

import numpy as np
from speed import RADIO, noise, ours

from gnuradio import blocks, gr, temquant

PAPER = {"samp_rate": 8000, "bandwidth": 50, "bias": 1.2, "threshold": 0.0015}
KEEPS_UP = 0.99
"""Of the Throttle's rate."""


class Stepper(gr.basic_block):
    """A source that has only the samples that it was allowed."""

    def __init__(self, samples: np.ndarray) -> None:
        gr.basic_block.__init__(self, "stepper", [], [np.float32])
        self.samples, self.allowed, self.sent = samples, 0, 0
        self.set_blkd_input_timer_value(1)  # ms; a source that gives nothing is otherwise left alone for 250

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(outputs[0]), self.allowed - self.sent)
        outputs[0][:count] = self.samples[self.sent : self.sent + count]
        self.sent += count
        return count


def held() -> None:
    """The paper's setting at 4 bits. After each step of 37 samples, the chain gets time to come to rest."""
    signal = noise(80).astype(np.float32)[20000:]
    for max_delay in (0.16, 0.5, None):
        top, source, sink = gr.top_block(), Stepper(signal), blocks.vector_sink_f()
        encoder = temquant.encoder(**PAPER, max_delay=max_delay, idle_timeout=None)
        top.connect(source, encoder, temquant.quantizer(4), reconstructor := temquant.reconstructor(), sink)
        top.start()
        source.allowed, most = 400_000, 0
        time.sleep(1)
        for _ in range(2000):
            source.allowed += 37
            patience = time.monotonic() + 0.2
            while source.allowed - sink.nitems_read(0) > most and time.monotonic() < patience:
                time.sleep(0.001)
            most = max(most, source.allowed - sink.nitems_read(0))
        top.stop()
        top.wait()
        rebuilt = np.array(sink.data())
        error = 10 * np.log10(np.sum((rebuilt - signal[: len(rebuilt)]) ** 2) / np.sum(signal[: len(rebuilt)] ** 2))
        stated = (encoder.delay + reconstructor.delay) * 100
        print(f"max_delay {max_delay}: holds {most / 80:.1f} Nyquist intervals, states {stated:.1f}; {error:.1f} dB")


def throttled(rate: float, seconds: float = 4, **options: Any) -> tuple[float, np.ndarray]:
    """The share of `rate` that came out, and the lags, in ms of signal at that rate, from Throttle to sink."""
    top, throttle, sink = gr.top_block(), blocks.throttle(4, rate), blocks.null_sink(4)
    chain = temquant.encoder(**RADIO, **options), temquant.quantizer(), temquant.reconstructor()
    top.connect(blocks.vector_source_f(noise(10).tolist(), True), throttle, *chain, sink)
    top.start()
    time.sleep(1)
    start, first, lags = time.perf_counter(), sink.nitems_read(0), []
    while (elapsed := time.perf_counter() - start) < seconds:
        time.sleep(0.0037)
        rebuilt = sink.nitems_read(0)
        lags.append(1e3 * (throttle.nitems_written(0) - rebuilt) / rate)
    top.stop()
    top.wait()
    return (rebuilt - first) / elapsed / rate, np.array(lags)


def describe(lags: np.ndarray) -> str:
    return f"median lag {np.median(lags):.2f} ms, 99% under {np.percentile(lags, 99):.1f} ms"


def lag() -> None:
    for max_delay in (None, 2e-4):
        print(f"5 MS/s, max_delay {max_delay}: {describe(throttled(5e6, max_delay=max_delay)[1])}")


def rate() -> None:
    """The same chain behind ever faster Throttles, until one is too fast."""
    for pace in np.arange(10e6, 400e6, 10e6):
        share, lags = throttled(pace, 2)
        print(f"{pace / 1e6:g} MS/s: {share:.1%} came out; {describe(lags)}")
        if share < KEEPS_UP:
            break


def queue() -> None:
    """A free source, and a Throttle in place of an audio or radio sink."""
    audio = {"samp_rate": 48000, "bandwidth": 8000}
    chains = {
        "three stock copy blocks": (48000, [blocks.copy(4) for _ in range(3)]),
        "the chain": (48000, ours(encoder=audio, bits=8)()),
        "with a link": (48000, ours(link=True, encoder=audio, bits=8)()),
        "the chain at 5 MS/s": (5e6, ours()()),
    }
    for name, (pace, chain) in chains.items():
        top, throttle = gr.top_block(), blocks.throttle(4, pace)
        source = blocks.vector_source_f(noise(3 if pace == 48000 else 10).tolist(), True)
        top.connect(source, *chain, throttle, blocks.null_sink(4))
        top.start()
        time.sleep(4)
        queued = []
        for _ in range(100):
            time.sleep(0.013)
            queued.append((source.nitems_written(0) - throttle.nitems_written(0)) / pace)
        print(f"{name}: {np.median(queued):.2f} s queued")
        top.stop()
        top.wait()


if __name__ == "__main__":
    runs = {run.__name__: run for run in (held, lag, rate, queue)}
    if not set(sys.argv[1:]) <= set(runs):
        sys.exit(__doc__)
    for name in sys.argv[1:] or runs:
        runs[name]()
