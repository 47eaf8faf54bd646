"""Long runs: memory and error must stay flat.

    .venv/bin/python benchmarks/soak.py stream    1e9 samples through a flowgraph, with a link and a probe
    .venv/bin/python benchmarks/soak.py files     encode and decode 0.2 GB and 2 GB (needs 6 GB of disk)

All signals are synthetic.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pmt
import soundfile
from speed import RADIO, noise

from gnuradio import blocks, gr, temquant


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def stream(samples: int = 10**9) -> None:
    top, head, log = gr.top_block(), blocks.head(4, samples), blocks.message_debug()
    quantizer, reconstructor, probe = (
        temquant.quantizer(),
        temquant.reconstructor(),
        temquant.quality_probe(10.0),
    )
    top.connect(blocks.vector_source_f(noise(10).tolist(), True), head, temquant.encoder(**RADIO), quantizer)
    top.connect(quantizer, temquant.framer(), temquant.deframer(), reconstructor)
    for port, block in enumerate((head, reconstructor, quantizer)):
        top.connect(block, (probe, port))
    top.msg_connect(probe, "quality", log, "store")
    top.start()
    for window in range(int(samples / RADIO["samp_rate"] / 10)):
        while log.num_messages() <= window and probe.error is None:
            time.sleep(0.05)
        error = pmt.to_python(log.get_message(window))["nmse_db"]
        print(f"{(window + 1) * 10 * RADIO['samp_rate']:.2g} samples: {error:.2f} dB, {resident_mb():.0f} MB")
    top.wait()


def command(*words: object) -> tuple[float, float]:
    """Seconds and peak MB of a temquant command."""
    program = "import sys; from temquant.cli import main; assert not main(); print(open('/proc/self/status').read())"
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", program, *map(str, words)], text=True)
    return time.perf_counter() - start, int(output.split("VmHWM:")[1].split()[0]) / 1000


def files() -> None:
    piece = noise(10).astype(np.float32)
    for suffix, container in ((".f32", "RAW"), (".wav", "WAV")):
        for size in (2e8, 2e9):
            with tempfile.TemporaryDirectory() as folder:
                source, coded, result = (Path(folder, name) for name in ("in" + suffix, "a.tem", "out" + suffix))
                with soundfile.SoundFile(source, "w", 5_000_000, 1, "FLOAT", format=container) as file:
                    for _ in range(round(size / piece.nbytes)):
                        file.write(piece)
                encoding = command("encode", source, coded, "--rate", 5e6, "--bandwidth", 250e3)
                decoding = command("decode", coded, result)
                figures = "encode {:.1f} s, {:.0f} MB; decode {:.1f} s, {:.0f} MB".format(*encoding, *decoding)
                print(f"{size / 1e9:g} GB {suffix}: {figures}")


if __name__ == "__main__":
    runs = {"stream": stream, "files": files}
    if len(sys.argv) != 2 or sys.argv[1] not in runs:
        sys.exit(__doc__)
    runs[sys.argv[1]]()
