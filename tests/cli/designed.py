"""Runs `design` on a synthetic signal, and what it wrote through `encode` and `decode`."""

import contextlib
import io
import json

import numpy as np

import temquant
from support import sincs
from temquant.cli import main

RATE, TARGET = 1000, -30


def command(*words, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(words)) == status
    return output.getvalue()


def swelling(seconds=8, seed=0):
    signal = sincs(seconds, rate=RATE, bandwidth=100, seed=seed)
    window = np.hanning(len(signal))
    return signal * (0.2 * window**0.5 + window**4)


def nmse(original, rebuilt):
    original = original.reshape(len(original), -1)
    return 10 * np.log10(np.mean(np.abs(rebuilt.reshape(original.shape) - original) ** 2) / original.var(axis=0).mean())


class Designed:
    def __init__(self, folder, signal, *words, target=TARGET, status=0):
        self.signal, self.input, self.scratch, self.folder = signal, folder / "in.npy", folder, folder / "my $design"
        np.save(self.input, signal)
        words = self.input, self.folder, "--rate", RATE, f"--target-nmse={target}", "--json", *words
        self.json = json.loads(command("design", *words, status=status))

    def read(self, name):
        return json.loads((self.folder / name).read_text())

    def decoded(self, *words, source=None):
        command("encode", source or self.input, self.scratch / "out.tem", *words)
        command("decode", self.scratch / "out.tem", self.scratch / "out.npy")
        return np.load(self.scratch / "out.npy")

    def error(self, *words, options="options"):
        return nmse(self.signal, self.decoded(*self.json[options], *words))

    @property
    def settings(self):
        return temquant.EncoderSettings(RATE, None, circuit=self.folder / "circuit.json")
