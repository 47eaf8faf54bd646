"""What the blocks gain by each shortcut past a public interface, and by each state that they share in a process.

    .venv/bin/python benchmarks/shortcuts.py [NAME ...]

Each is switched off and on in turn, and the ratio is the median of those pairs. One under 1.1 does not earn its keep.
All signals are synthetic. Run this on an idle machine.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
from delay import throttled
from soak import resident_mb
from speed import RADIO, flowgraph, noise, ours

from gnuradio import blocks, gr
from gnuradio.temquant import _encoder_worker, _pacing, _shortcuts, _worker

AUDIO = {"samp_rate": 48000, "bandwidth": 8000}
SIGNAL = noise(10)[: 1 << 15]


def compare(name: str, what: str, measure: Callable[[], float], switch_off: Any, pairs: int) -> None:
    on, off = [], []
    for _ in range(pairs):
        with switch_off:
            off.append(measure())
        on.append(measure())
    low, ratio, high = np.percentile(np.divide(off, on), [25, 50, 75])
    figures = f"{np.median(on):.3g} with it, {np.median(off):.3g} without"
    print(f"{name}, {what}: {figures}; ratio {ratio:.2f} (quartiles {low:.2f}, {high:.2f})", flush=True)


@contextmanager
def running(*chain: Any) -> Iterator[Any]:
    """Plays the signal through blocks in a row. Gives the source."""
    top, source = gr.top_block(), blocks.vector_source_f(SIGNAL.tolist(), True)
    top.connect(source, *chain, blocks.null_sink(4))
    top.start()
    yield source
    top.stop()
    top.wait()


def live_cpu(settings: dict[str, Any], piece: int) -> float:
    """Percent of a core, for a source that gives `piece` samples at a time."""
    throttle = blocks.throttle(4, settings["samp_rate"])
    throttle.set_max_noutput_items(piece)
    with running(throttle, *ours(encoder=settings)()):
        time.sleep(0.1)
        used, start = time.process_time(), time.perf_counter()
        time.sleep(0.3)
        return 100 * (time.process_time() - used) / (time.perf_counter() - start)


def compare_cpu(name: str, switch_off: Any) -> None:
    compare(name, "% CPU live at 48 kS/s", lambda: live_cpu(AUDIO | {"max_delay": 0.02}, 480), switch_off, 9)
    compare(name, "% CPU live at 2 MS/s", lambda: live_cpu(RADIO | {"samp_rate": 2e6}, 8192), switch_off, 9)


def arrays() -> None:
    stock = patch.object(_worker.Worker, "handle_general_work", gr.basic_block.handle_general_work)
    compare_cpu("arrays without a class each", stock)


def thread_state() -> None:
    compare_cpu("a kept thread state", patch.object(_shortcuts, "_hold_state", None))


def release() -> None:
    def sweep() -> float:
        before = resident_mb()
        for _ in range(10):
            flowgraph(SIGNAL, 3e6, ours())()
        return resident_mb() - before

    with patch.object(_worker.Worker, "release", lambda worker: None):
        sweep()
        grown = sweep()
        kept = resident_mb()
    sweep()
    freed = resident_mb()
    print(f"released buffers, MB after a sweep: {freed:.0f} with it, {kept:.0f} without; ratio {kept / freed:.2f}")
    print(f"without it, each flowgraph adds {grown / 10:.0f} MB; with it, {sweep() / 10:.1f}")


def pacing() -> None:
    def queued() -> float:
        with running(*ours(encoder=AUDIO)(), throttle := blocks.throttle(4, 48000)) as source:
            time.sleep(2)
            return float(source.nitems_written(0) - throttle.nitems_written(0)) / 48000

    compare(
        "pacing", "seconds queued before a slow sink", queued, patch.object(_pacing.Sender, "held", lambda _: False), 1
    )


def giving_way() -> None:
    def lag() -> float:
        return float(np.median(throttled(5e6, 0.7)[1]))

    compare("giving way", "ms of lag at 5 MS/s", lag, patch.object(_encoder_worker, "give_way", lambda _: False), 5)


if __name__ == "__main__":
    runs = {run.__name__: run for run in (release, arrays, thread_state, pacing, giving_way)}
    if not set(sys.argv[1:]) <= set(runs):
        sys.exit(__doc__)
    for name in sys.argv[1:] or runs:
        runs[name]()
