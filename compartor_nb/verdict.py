"""What is known about the error of a solution."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple


class Gap(NamedTuple):
    """For one kind of statistic, the error of the quantity that has the largest.

    Means and SDs are in units of the true SD, and Pearson coefficients are plain differences.
    Averages and fractions are in SDs between compartments. Spreads between compartments, and any
    other pooled statistic, are shares of the true SD or of the true value.
    """

    quantity: str
    #: The best estimate of the error's average over time.
    average: float
    #: That average is below this for every quantity, at 95 % confidence where runs were made.
    bound: float
    #: What ``bound`` would be for a solution without error.
    noise: float
    worst: float
    worst_time: float


#: What closure="auto" calls the master equation, when that serves.
MASTER = "master equation"
#: What is called exact is off by less than this share of itself, plus this much.
EXACT_SHARE, EXACT_FLOOR = 1e-4, 1e-9
#: From these errors on, each kind of statistic is called off.
DOUBTFUL = 0.05
OFF = {"mean": DOUBTFUL, "std": 0.10, "pearson": 0.05, "avg": DOUBTFUL, "var": 0.10}
#: What a tolerance asks of each, in units of itself. An SD takes far more runs than a mean.
ALLOWED = {"mean": 1.0, "std": 2.5, "pearson": 1.0, "avg": 1.0, "var": 1.5}


class Verdict(NamedTuple):
    #: "orders" is the gap to other expansions, and "failed" means that nothing is known.
    basis: Literal["exact", "simulation", "orders", "failed"]
    #: Under the keys of ``OFF``, for those kinds that there are.
    gaps: dict[str, Gap]
    runs: int = 0
    #: Sentences on where the error comes from, and on what the figures leave out.
    notes: tuple[str, ...] = ()
    #: For closure="auto": what it chose, and the tolerance that it was given.
    served: str = ""
    tolerance: float = math.nan

    @property
    def doubt(self) -> float:
        if self.basis == "failed":
            return math.inf
        return self.gaps["mean"].average if "mean" in self.gaps else 0.0

    def is_off(self, kind: str) -> bool:
        gap = self.gaps[kind]
        return gap.average >= OFF[kind] and gap.average > gap.noise

    @property
    def is_doubtful(self) -> bool:
        return self.basis == "failed" or any(map(self.is_off, self.gaps))

    def excess(self, tolerance: float) -> float:
        """The largest bound, in units of what the tolerance allows."""
        shares = (gap.bound / (ALLOWED[kind] * tolerance) for kind, gap in self.gaps.items())
        return math.inf if self.basis == "failed" else max(shares, default=0.0)

    @property
    def falls_short(self) -> bool:
        """Whether closure="auto" did not reach its tolerance."""
        return bool(self.served) and self.excess(self.tolerance) > 1


def weakest(verdicts: Sequence[Verdict]) -> Verdict:
    """One verdict on all that these are on: the least sure basis, and the largest gaps."""
    bases = ["exact", "simulation", "orders", "failed"]
    gaps = sorted(
        (each for verdict in verdicts for each in verdict.gaps.items()),
        key=lambda each: (list(OFF).index(each[0]), each[1].bound),
    )
    notes = tuple(dict.fromkeys(note for verdict in verdicts for note in verdict.notes))
    least_sure = max(verdicts, key=lambda each: (bases.index(each.basis), each.served != MASTER))
    return least_sure._replace(gaps=dict(gaps), notes=notes)
