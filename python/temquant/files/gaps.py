"""Recordings in several pieces: samples that were lost between them, and pieces that do not follow on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from temquant.errors import FormatError
from temquant.files.options import ReadOptions
from temquant.files.source import Source, listing

# Beyond both limits the pieces are separate bursts, and encoding the silence would be most of the work.
_FREE_ZEROS = 1 << 26
_ZEROS_PER_SAMPLE = 16


def join_segments(count: int, reason: str, options: ReadOptions) -> str:
    """The note for separate segments that --rate has joined end to end. Without --rate they are refused."""
    if options.rate is None:
        raise FormatError(
            f"{reason}, so the file holds {count} separate segments; "
            f"pick one with --segment (0 to {count - 1}), or give --rate to join them"
        )
    return f"{reason}; {count} segments are joined end to end, and --segment picks one"


def fill_gaps(source: Source, lengths: Sequence[int], lost: Sequence[int], options: ReadOptions) -> Source:
    """`source` with zeros for lost samples, so that every later sample keeps its time.

    Its samples come in segments of `lengths`, and `lost[n]` are missing between segments n and n + 1.
    """
    gaps = [(position, count) for position, count in zip(accumulate(lengths), lost, strict=False) if count]
    if not gaps:
        return source
    total = sum(lost)
    if min(lost) < 0 or total > max(_FREE_ZEROS, _ZEROS_PER_SAMPLE * source.samples):
        position, count = (min if min(lost) < 0 else max)(gaps, key=lambda gap: gap[1])
        jump = f"the clock jumps {'back' if count < 0 else 'ahead'} by {abs(count)} samples at sample {position}"
        source.notes.append(join_segments(len(lengths), jump, options))
        return source

    def blocks(frames: int) -> Iterator[np.ndarray]:
        done, waiting = 0, gaps[::-1]
        for block in source.blocks(frames):
            while waiting and waiting[-1][0] <= done + len(block):
                position, count = waiting.pop()
                if position > done:
                    yield block[: position - done]
                block, done = block[position - done :], position
                for start in range(0, count, frames):
                    yield np.zeros((min(frames, count - start), source.channels), block.dtype)
            done += len(block)
            if len(block):
                yield block

    earlier = accumulate((count for _, count in gaps), initial=0)
    places = [f"{count} at sample {at + shift}" for (at, count), shift in zip(gaps, earlier, strict=False)]
    source.notes.append(
        f"{total} samples were lost ({listing(places)}); each gap is filled with zeros, so that time stays right"
    )
    return replace(source, samples=source.samples + total, blocks=blocks)
