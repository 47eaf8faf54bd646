"""What random bit errors cost, beside 8-bit PCM on the same link.

    .venv/bin/python benchmarks/links.py

The signal is 20 s of synthetic noise at 48 kHz with a bandwidth of 8 kHz, at 8 bits. A sample counts as lost if its
error is over 3% of the peak, or if it is one of the zeros that fill a gap.
"""

import logging

import numpy as np

import temquant as library
from gnuradio import blocks, gr, temquant
from temquant.studies.signals import sincs

RATE, SECONDS = 48000, 20
SIGNAL = 0.9 * sincs(SECONDS, RATE, 7800, 0)
BERS = (0, 1e-5, 1e-4, 1e-3)


def through(sink: gr.sync_block, *chain: gr.basic_block) -> np.ndarray:
    top = gr.top_block()
    top.connect(*chain, sink)
    top.run()
    return np.array(sink.data())


def sent(packet_size: int | None) -> np.ndarray:
    chain = temquant.encoder(RATE, 8000), temquant.quantizer(8), temquant.framer(packet_size=packet_size)
    return through(blocks.vector_sink_b(), blocks.vector_source_f(SIGNAL.tolist()), *chain).astype(np.uint8)


def received(data: np.ndarray) -> np.ndarray:
    deframer, reconstructor = library.Deframer(), library.Reconstructor(first_sample=0)
    for item in (*deframer.process(data.tobytes()), *deframer.flush()):
        if isinstance(item, library.Frame):
            reconstructor.push(item)
    reconstructor.flush()
    samples = reconstructor.read()
    return np.pad(samples, (0, len(SIGNAL) - len(samples)))


def flipped(data: np.ndarray, ber: float) -> np.ndarray:
    return data ^ np.packbits(np.random.default_rng(0).random(8 * len(data)) < ber)


def cost(samples: np.ndarray) -> str:
    lost = np.mean((np.abs(samples - SIGNAL) > 0.03) | (samples == 0))
    return f"{lost:.1%}, {library.nmse_db(SIGNAL, samples):.0f} dB"


def main() -> None:
    logging.disable()
    print(f"| | kbit/s | {' | '.join(f'BER {ber:g}' for ber in BERS)} |\n|---|" + "--:|" * (1 + len(BERS)))
    for size in (None, 1024, 256, 128):
        data = sent(size)
        cells = [cost(received(flipped(data, ber))) for ber in BERS]
        print(f"| `packet_size={size}` | {8 * len(data) / SECONDS / 1e3:.0f} | {' | '.join(cells)} |", flush=True)
    codes = np.round(127 * SIGNAL).astype(np.int8).view(np.uint8)
    cells = [f"{library.nmse_db(SIGNAL, flipped(codes, ber).view(np.int8) / 127):.0f} dB" for ber in BERS]
    print(f"| 8-bit PCM | {8 * RATE / 1e3:.0f} | {' | '.join(cells)} |")
    bits = np.unpackbits(sent(None))
    slips = [np.mean(received(np.packbits(np.delete(bits, place))) == 0) for place in range(10**6, 12 * 10**5, 9973)]
    print(f"A slipped bit costs {SECONDS * np.mean(slips):.3f} s on average, and {SECONDS * max(slips):.3f} s at most.")


if __name__ == "__main__":
    main()
