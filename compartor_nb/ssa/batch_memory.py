"""What a batch needs but need not own. Making it anew takes as long as fifty short runs."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from compartor_nb.native.lanes import lane_array
from compartor_nb.ssa.driver import ROOM
from compartor_nb.ssa.samplers import Source
from compartor_nb.ssa.seeding import state_of
from compartor_nb.workers import cores


class BatchMemory:
    """Each run sets the generator's state, and clears the room that it takes."""

    def __init__(self) -> None:
        self.source = Source(np.random.SFC64(0))
        self.generator_state = state_of(self.source)
        self.rooms = lane_array((ROOM,)), lane_array((ROOM,))


_idle = deque[BatchMemory](maxlen=cores())


@contextmanager
def batch_memory() -> Iterator[BatchMemory]:
    """For this thread alone, until the block ends. One that has seen an error is not kept."""
    try:
        space = _idle.pop()
    except IndexError:
        space = BatchMemory()
    space.source.serve_this_thread()
    yield space
    _idle.append(space)
