"""A live recording opens after each write."""

import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from temquant.files import open_recording
from temquant.files.writer import open_live_writer


@pytest.mark.parametrize("channels", [1, 2, 8])
def test_a_slow_flac_file_holds_every_sample_after_each_write(channels, tmp_path):
    sizes = [1, 700, 3395, 1, 5000, 40, *([600_000, 7] if channels == 1 else [])]  # frame numbers of two bytes
    codes = np.random.default_rng(1).integers(-(2**23), 2**23, (sum(sizes), channels)) >> 6 * (channels == 2)
    partial, done = tmp_path / "a.partial.flac", 0
    with open_live_writer(tmp_path / "a.flac", sample_rate=250, channels=channels) as writer:
        for size in sizes:
            writer.write(codes[done : done + size] / 2**23)
            done += size
            assert np.array_equal(soundfile.read(partial, always_2d=True)[0] * 2**23, codes[:done])
            if shutil.which("flac"):
                subprocess.run(["flac", "--test", "--silent", partial], check=True)
    assert np.array_equal(soundfile.read(tmp_path / "a.flac", always_2d=True)[0] * 2**23, codes)


@pytest.mark.parametrize("suffix", ["wav", "npy", "tsv", "sigmf", "sigmf-data", "cf32"])
def test_iq_samples_are_there_after_each_write_and_after_an_abort(suffix, tmp_path):
    samples = (np.arange(300) / 512 * (1 - 0.5j)).astype(np.complex64)
    writer = open_live_writer(tmp_path / f"a.{suffix}", sample_rate=1000, is_complex=True)
    partial = tmp_path / f"a.partial.{suffix}"

    def stored():
        return np.concatenate(list(open_recording(partial, rate=1000, iq=True).blocks())).ravel()

    for stop in (100, 200, 300):
        writer.write(samples[stop - 100 : stop])
        assert np.array_equal(stored(), samples[:stop])
    writer.abort()
    assert writer.kept == (partial, 300) and np.array_equal(stored(), samples)
