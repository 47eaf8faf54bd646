"""What `denoise` gains, in dB, over many signals, machines and quantizers.

    python benchmarks/denoise.py [FOLDER]

FOLDER holds ultrasonic/ and ecg/; without it only synthetic signals are tried. The table gives the gain at the
derived machine, and the last line the worst case of all.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import firwin

from temquant import EncoderSettings, QuantizerSettings, encode, nmse_db, quantize, reconstruct, settings_for
from temquant.files import open_recording
from temquant.studies.signals import sincs

RECORDINGS = {
    "ultrasonic/ae_steel_plate_trai1_5MHz.wav": {},
    "ultrasonic/ae_cfrp_plate_pencil_break_5MHz.txt": {"rate": 5e6},
    "ultrasonic/ae_bearing_continuous_500kHz.wav": {},
    "ultrasonic/bat_rhinolophus_refulgens.wav": {},
    "ultrasonic/fmc_contact_notch_aluminium.mat": {"channel": 5},
    "ecg/ecg_biosppy_12bit.txt": {"rate": 1000},
    "ecg/test01_00s.hea": {"channel": 0},
    "instruments/rigol_ds1204b.csv": {"channel": 0},
}
LONGEST = 100_000
QUANTIZERS = {
    **{f"{bits} bit" + "s" * (bits > 1): QuantizerSettings(bits) for bits in (1, 2, 4, 8)},
    **{f"uniform {bits}": QuantizerSettings(bits, "uniform") for bits in (2, 4)},
    "lloyd-max 3": QuantizerSettings(3, "lloyd-max"),
    "open-loop 4": QuantizerSettings(4, timing="open-loop"),
    **{f"predictive {bits}": QuantizerSettings(bits, timing="predictive") for bits in (1, 2, 4)},
}


def signals(folder: Path | None) -> Iterator[tuple[str, np.ndarray, float]]:
    wave = open_recording(Path(__file__).parents[1] / "examples/guided_wave.wav")
    clicks = np.convolve(np.arange(20000) % 1500 == 500, firwin(201, 0.1), "same")
    yield "synthetic guided wave", wave.read()[:, 0], wave.sample_rate
    yield "synthetic sincs", sincs(30, 1000), 1000
    yield "synthetic tone", np.sin(0.21 * np.arange(20000)), 1000
    yield "synthetic clicks", clicks, 1000
    for name, options in RECORDINGS.items() if folder else ():
        recording = open_recording(folder / name, **options)
        yield Path(name).stem, recording.read()[:LONGEST, 0], recording.sample_rate


def machines(usual: EncoderSettings) -> dict[str, EncoderSettings]:
    peak, nyquist = usual.peak, usual.nyquist_interval
    changes = {
        "derived": {},
        "auto_gain": {"auto_gain": True},
        "8 events per Nyquist interval": {"bias": 1.2 * peak, "threshold": 1.2 * peak * nyquist / 8},
        "near Nyquist": {"bias": 50 * peak, "threshold": 44 * peak * nyquist},
        "asdm": {"machine": "asdm"},
        "leak and jitter": {"leak": 10 * nyquist, "jitter": 0.005 * nyquist},
    }
    common = usual.samp_rate, usual.bandwidth, peak
    return {name: EncoderSettings(*common, offset=usual.offset, **change) for name, change in changes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    warnings.simplefilter("ignore")
    print("| signal |", " | ".join(QUANTIZERS), "|\n|---|" + "--:|" * len(QUANTIZERS))
    gains = {}
    for name, signal, rate in signals(parser.parse_args().folder):
        for machine, settings in machines(settings_for(signal, rate)).items():
            frames = encode(signal, settings)
            steps = {f"step {share} rms": share * signal.std() / settings.bias for share in (0.1, 0.5)}
            stepped = {k: QuantizerSettings(timing="predictive", entropy=True, step=v) for k, v in steps.items()}
            for label, quantizer in (QUANTIZERS | stepped).items():
                coded = quantize(frames, quantizer)
                before, after = (nmse_db(signal, reconstruct(coded, denoise=on)) for on in (False, True))
                gains[name, machine, label] = before - after
        print(
            f"| {name} |", " | ".join(f"{gains[name, 'derived', label]:.1f}" for label in QUANTIZERS), "|", flush=True
        )
    print(f"\nThe worst of {len(gains)} cases:")
    for case in sorted(gains, key=gains.__getitem__)[:5]:
        print(f"{gains[case]:6.2f} dB:", ", ".join(case))


if __name__ == "__main__":
    main()
