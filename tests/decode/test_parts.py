"""The reconstructor's ordering, limits and tags, each alone."""

from fractions import Fraction

import numpy as np
import pytest

from support import SETTINGS
from temquant import FormatError, Frame
from temquant._core.batch import Batch, gather
from temquant._core.frame import MAX_SPAN, Clock, Stream, Tag
from temquant._decode.gaps import GapLimit, SlotBudget
from temquant._decode.order import REMEMBERED, Arrival, Order
from temquant._decode.tags import TagQueue, at_output, source_tags
from temquant._decode.timeline import Timeline

MONO = Stream()


def frame(number, channel=0, stream=MONO, **changes):
    return Frame(SETTINGS, stream, number, channel, 1000 * number, 1000, np.ones(1, np.float32)).but(**changes)


def after(frames, most=1):
    """An order that has taken frames, in batches of `most`."""
    order = Order()
    for batch in gather(frames, most):
        order.take(batch, order.judge(batch.first))
    return order


@pytest.mark.parametrize("most", [1, 7, 1000])
@pytest.mark.parametrize(
    ("arriving", "verdict"),
    [
        (frame(200), Arrival.NEXT),
        (frame(900), Arrival.NEXT),
        (frame(199), Arrival.STALE),
        (frame(11), Arrival.STALE),
        (frame(190), Arrival.STALE),  # it was missing, and is too late
        (frame(100), Arrival.NEW),  # as was this, but no link is so slow
        (frame(10), Arrival.NEW),  # the first to arrive: a file in a loop
        (frame(0), Arrival.NEW),
        (frame(198, span=1001), Arrival.NEW),  # other events under a known number: the sender has started again
        (frame(198, anchor=198001), Arrival.NEW),
        (frame(198, stop=5), Arrival.NEW),
    ],
)
def test_what_a_frame_is_taken_for(arriving, verdict, most):
    assert after((frame(n) for n in range(10, 200) if n not in (100, 190)), most).judge(arriving) is verdict


@pytest.mark.parametrize("most", [1, 1000])
def test_just_so_many_frames_are_remembered(most):
    order = after(map(frame, range(REMEMBERED + 500)), most)
    assert [order.judge(frame(n)) for n in (499, 500)] == [Arrival.NEW, Arrival.STALE]


def test_a_new_stream_forgets_the_old_one():
    order = after([*map(frame, range(9)), frame(0, span=7)])
    order.take(Batch.of(frame(5, span=7)))
    assert [order.judge(frame(3, span=7)), order.judge(frame(5))] == [Arrival.STALE, Arrival.NEW]


def test_a_stream_continues_once_each_channel_has_had_a_frame_since_a_loss():
    frames = [frame(*divmod(place, 3), Stream(3)) for place in range(9)]
    assert [after(frames[:4] + frames[5:n]).continues(frames[n]) for n in (5, 6, 7, 8)] == [False, False, False, True]


def test_the_limit_on_a_gap_counts_all_channels():
    strict, lenient = GapLimit(1000, rejoin=False), GapLimit(1000, rejoin=True)
    assert [lenient.allows(gap, 4) for gap in (250, 251)] == [True, False]
    lenient.check_frame(251, 4)
    strict.check_frame(250, 4)
    with pytest.raises(FormatError, match="251 samples, over the limit of 250"):
        strict.check_frame(251, 4)
    strict.check_zeros(500 + MAX_SPAN // 4, 3, 4)
    with pytest.raises(FormatError, match="channel 3 lacks"):
        strict.check_zeros(501 + MAX_SPAN // 4, 3, 4)


@pytest.mark.parametrize(("arriving", "slots"), [(0, 4), (32, 7), (64, 100)])
def test_the_budget_lasts_while_one_frame_in_sixteen_arrives(arriving, slots):
    budget, closed = SlotBudget(), 0
    try:
        while closed < 100:
            budget.spend(1024)
            budget.earn(arriving)
            closed += 1
    except FormatError as error:
        assert "1024 channels" in str(error)
    assert closed == slots


def test_tags_come_by_sample_and_then_as_they_were_added():
    queue, tags = TagQueue(), [Tag(5, "z", {}), Tag(2, "m", {}), Tag(5, "a", {}), Tag(6, "b", {})]
    for tag in tags:
        queue.add(tag)
    assert [queue.take(stop) for stop in (2, 6, 6, 7)] == [[], [tags[1], tags[0], tags[2]], [], [tags[3]]]


@pytest.mark.parametrize(
    ("tag", "stop", "output", "value"),
    [
        (Tag(104, "note", 1), None, 11, 1),
        (Tag(105, "note", 1), None, 12, 1),
        (Tag(105, "note", 1), 107, 11, 1),
        (Tag(105, "tx_eob", True), None, 11, True),
        (Tag(105, "rx_time", [7, 0.75]), None, 12, [8, 0.125]),
        (Tag(104, "length", {"pmt": "", "length": 9}), None, 11, {"pmt": "", "length": 3}),
        (Tag(104, "tem_gap", {"samples": "many"}), None, 11, {"cause": "restart", "samples": 0}),
    ],
)
def test_a_tag_at_a_quarter_of_the_rate(tag, stop, output, value):
    """Outputs 10, 11 and 12 are the inputs 100, 104 and 108, at 8 Hz."""
    assert at_output(tag, Timeline(100, 10, Fraction(4)), 8.0, stop) == (output, tag.key, value)


def test_the_sources_time_is_repeated_as_it_stands_at_the_sample():
    tuned = frame(3, stream=Stream(clock=Clock(4000, 9, 0.75), frequency=1e8))
    assert source_tags(tuned, 8000) == [(8000, "rx_time", [10, 0.25]), (8000, "rx_freq", 1e8)]
    assert not source_tags(frame(3), 8000)
