"""Cutting a stage's steps into launches, shaped so that the card is full with one row or many.

Within a thread block a barrier parts the steps, so a block for each row can run many in one launch.
Where there are too few rows to fill a card that way, a long step is launched alone, in many blocks.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sinespec._backends.fusion.cuda.writer import Loop
from sinespec._backends.fusion.graph import Node
from sinespec._backends.fusion.steps import ABSOLUTE, SCRATCH, Step, Steps

THREADS, MOST_THREADS = 256, 768  # in a block; more than the last would leave each few registers
_FULL_CARD = 3 * 2**16  # threads that a large card holds at once
# One block takes as long over this many loads as a launch does; a step is worth three more.
LONG_STEP, _STEP_LOADS = 2**17 + 2**12, 3


class Launch(NamedTuple):
    first: int  # step, counting loops alone
    last: int
    blocks: int  # for each row
    threads: int
    fresh: list[tuple[int, Node]]  # the buffers that it fills


Part = tuple[Launch | Step, list[int]]  # and the buffers that are let go after it; a step is a call


def _is_long(step: Loop, rows: int) -> bool:
    return rows * MOST_THREADS < _FULL_CARD and step.size * (step.trips + _STEP_LOADS) > LONG_STEP


def _shape(run: list[Loop], rows: int) -> tuple[int, int]:
    """Blocks for each row, and threads in each."""
    size = max(each.size for each in run)
    if _is_long(run[0], rows):
        for_each = min(max(rows * size // _FULL_CARD, 4 // run[0].trips, 1), 16)
        return min(-(-size // (for_each * THREADS)), 2**16 - 1), THREADS
    most = min(max(_FULL_CARD // rows, THREADS // 2), MOST_THREADS)
    return 1, 32 * max(min(-(-size // 256), most // 32), 1)


def _launches(
    steps: Steps, loops: list[Loop], rows: int
) -> Iterator[tuple[Launch | Step, list[Step]]]:
    """With the steps of each. There is a loop for each step but the calls."""
    remaining, first = iter(loops), 0
    pairs = [
        (step, None if step.members[0].kind == "call" else next(remaining)) for step in steps.steps
    ]
    for _, group in groupby(
        pairs, lambda pair: id(pair) if not pair[1] or _is_long(pair[1], rows) else 0
    ):
        own, run = zip(*group, strict=True)
        if run[0] is None:
            yield own[0], list(own)
            continue
        written = ((place.buffer, node) for step in own for node, place in step.writes.items())
        fresh = [each for each in written if each[0] > SCRATCH]
        yield Launch(first, first + len(run), *_shape(list(run), rows), fresh), list(own)
        first += len(run)


def schedule(steps: Steps, loops: list[Loop], rows: int) -> list[Part]:
    parts: list[Part] = []
    later = {ABSOLUTE, SCRATCH, *(buffer for buffer, _ in steps.outputs)}
    for part, own in reversed(list(_launches(steps, loops, rows))):
        used = {place.buffer for step in own for place in (step.reads | step.writes).values()}
        parts.insert(0, (part, list(used - later)))
        later |= used
    return parts
