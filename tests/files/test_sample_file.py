"""A file of samples keeps the source's time."""

import numpy as np

from support import SETTINGS
from temquant import Encoder
from temquant._core.batch import gather
from temquant.files.tem.decoding import SampleFile


def test_each_overflow_is_filled_by_just_what_it_lost(tmp_path):
    """The source's clock also steps back once, and later overflows count from there."""
    encoder, frames, output = Encoder(SETTINGS), [], SampleFile(tmp_path / "out.npy")
    for time in (0, 2000, 4500, 1000, 3000, 5250):  # in samples
        frames += encoder.set_time(5, time / 8000)
        encoder.add_tag("rx_time", [5, time / 8000])
        frames += encoder.process(np.full(2000, 0.5))
    for batch in gather(frames + encoder.flush()):
        output.push(batch)
    output.close()
    expected = np.repeat([0.5, 0, 0.5, 0, 0.5], [4000, 500, 6000, 250, 2000])
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-3)
    assert [loss[:37] for loss in output.losses] == ["the source's clock jumps by -0.6875 s"]
