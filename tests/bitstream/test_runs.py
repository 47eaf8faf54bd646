"""Frames that are read many at a time are those that are read one by one."""

import numpy as np
import pytest

import temquant
from support import SETTINGS, packed, sincs
from temquant import Deframer, QuantizerSettings
from temquant._bitstream import Framer
from temquant._core.batch import Batch

CODINGS = {
    "times": None,
    "feedback": QuantizerSettings(),
    "entropy": QuantizerSettings(bits=6, entropy=True),
    "predictive": QuantizerSettings(timing="predictive", entropy=True),
}


class OneByOne(Deframer):
    def _run(self):
        return None


def stream(coding, channels, continued, later=0):
    signal = np.stack([sincs(8, seed=seed) for seed in range(channels)], axis=1)
    frames = temquant.encode(signal, SETTINGS, frame_length=48)
    frames = [frame.but(anchor=frame.anchor + later) for frame in frames]
    frames = temquant.quantize(frames, CODINGS[coding]) if CODINGS[coding] else frames
    return b"".join(map(Framer().pack, map(Batch.of, frames))) if continued else packed(frames)


def read(deframer, data):
    items = [*deframer.process(data), *deframer.flush()]
    return [temquant.pack_frame(item) if isinstance(item, temquant.Frame) else item for item in items]


@pytest.mark.parametrize("continued", [False, True])
@pytest.mark.parametrize(("channels", "later"), [(1, 0), (3, 0), (1, (1 << 56) - (1 << 38)), (2, 1 << 70)])
@pytest.mark.parametrize("coding", CODINGS)
def test_runs_give_the_same_frames_and_the_same_damage(coding, channels, later, continued):
    data = stream(coding, channels, continued, later)
    items = list(Deframer().process_batches(data))
    in_runs = sum(len(item) for item in items if isinstance(item, Batch))
    assert in_runs > len(items)
    damaged = bytearray(data)
    for place in np.random.default_rng(0).integers(len(data), size=3):
        damaged[place] ^= 4
    for each in (data, bytes(damaged)):
        assert read(Deframer(), each) == read(OneByOne(), each)
