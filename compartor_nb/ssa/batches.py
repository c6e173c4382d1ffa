"""Cuts runs into batches for the workers. No run depends on how they are cut."""

import math
import time
from collections import deque

from compartor_nb.arrays import Array
from compartor_nb.locks import fork_safe_lock
from compartor_nb.ssa.run import Batch, simulate_batch
from compartor_nb.ssa.setup import Setup
from compartor_nb.workers import cores

#: Enough tasks to balance the workers' load, and to show progress.
_TASKS_FOR_A_CORE, _TASKS_FOR_A_CLUSTER = 6, 128
#: Setting a task up takes as long as a usual run, or fifty with no events.
_FEWEST_RUNS_IN_A_TASK, _MOST_RUNS_IN_A_TASK = 8, 2000
#: In seconds: some twenty times what it takes to set a batch up, for which it holds the GIL.
_WORTHWHILE = 0.004
_LOCK = fork_safe_lock()


def parts_for_one(runs: int) -> list[slice]:
    return _equal_parts(runs, 1)


def parts_for_threads(runs: int) -> list[slice]:
    """As many for each core, and of nearly one size, so that all cores finish together."""
    turns = max(runs // (cores() * _FEWEST_RUNS_IN_A_TASK), 1)
    return _equal_parts(runs, cores() * min(turns, _TASKS_FOR_A_CORE))


def parts_for_a_cluster(runs: int) -> list[slice]:
    return _equal_parts(runs, _TASKS_FOR_A_CLUSTER)


def _equal_parts(runs: int, usual: int) -> list[slice]:
    count = min(max(usual, math.ceil(runs / _MOST_RUNS_IN_A_TASK)), runs)
    return [slice(runs * part // count, runs * (part + 1) // count) for part in range(count)]


class Dealer:
    """Deals the parts out to threads, several in one batch if they prove to be quick.

    That is done only with ``out``. Whoever reads the batches instead may add them up, and the last
    digits of such a sum must not hang on the clock.
    """

    def __init__(self, setup: Setup, numbers: range, parts: list[slice], out: Array | None) -> None:
        self._setup, self._numbers, self._out = setup, numbers, out
        self._left, self._dealt = deque(parts), list[list[slice]]()
        self._at_once, self._most = 1, 1 if out is None else math.ceil(len(parts) / cores())

    def simulate(self, turn: int) -> Batch | None:
        """There is a turn for each part. The last ones find nothing left."""
        with _LOCK:
            # Threads may come out of turn, and the batches must follow each other all the same.
            while len(self._dealt) <= turn:
                count = min(self._at_once, len(self._left))
                self._dealt.append([self._left.popleft() for _ in range(count)])
        if not (parts := self._dealt[turn]):
            return None
        own, start = slice(parts[0].start, parts[-1].stop), time.perf_counter()
        out = None if self._out is None else self._out[own]
        batch = simulate_batch(self._setup, self._numbers[own], out)
        each = (time.perf_counter() - start) / len(parts)
        self._at_once = max(round(_WORTHWHILE / max(each, _WORTHWHILE / self._most)), 1)
        return batch
