"""A ``Job``, and how the arguments of ``simulate`` become one."""

import itertools
import math
import numbers
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.network.ages import aged_for
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, product_of
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.schedule.times import output_times
from compartor_nb.ssa.channels import Strategy
from compartor_nb.ssa.drift import Drift
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.recorders import Moments, Recorder
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.ssa.support import SIMULATION

#: The default limit on the compartments, where an event costs O(log N), O(N) and O(N²).
_MAX_COMPARTMENTS = (2_000_000, 20_000, 1_000)
_MAX_EVENTS = 100_000_000
#: With more species than this, second moments are recorded only on request.
_MOST_SPECIES_FOR_PAIRS = 10
_Kind = TypeVar("_Kind", bound=Recorder)


@dataclass(frozen=True)
class Job:
    """Everything that decides a set of runs. It is all that a worker is sent."""

    network: Network
    schedule: Schedule
    times: Array
    #: At most one of each class, and always ``Moments`` and ``Snapshots``.
    recorders: tuple[Recorder, ...]
    seed: int
    max_compartments: int
    max_events: int
    #: The one that each run starts with. It decides which runs a seed gives.
    strategy: Strategy = Strategy.DARTS
    #: ``replace(job, drifts=...)`` hands these to the job's ``Moments``.
    drifts: InitVar[tuple[Drift, ...]] = ()

    def __post_init__(self, drifts: tuple[Drift, ...]) -> None:
        if drifts:
            changed = self.recording(Moments(self.recorder(Moments).names, drifts))
            object.__setattr__(self, "recorders", changed.recorders)

    def recorder(self, kind: type[_Kind]) -> _Kind:
        return next(each for each in self.recorders if isinstance(each, kind))

    def recording(self, *recorders: Recorder) -> "Job":
        """With these too, each in place of any of its class."""
        by_class = {type(each): each for each in (*self.recorders, *recorders)}
        return replace(self, recorders=tuple(by_class.values()))

    @property
    def followed(self) -> Network:
        """The network with the age, if the model or a recorder reads it. The runs are the same."""
        return aged_for(self.network, [name for each in self.recorders for name in each.reads()])

    @property
    def kept(self) -> tuple[str, ...]:
        """The columns of a snapshot."""
        return (self.followed if self.recorder(Snapshots).ages else self.network).species

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.network.bulk, *self.recorder(Moments).names)

    @property
    def columns(self) -> int:
        return len(self.variables) + len(self.recorder(Moments).drifts)


class Options(NamedTuple):
    seed: Any = 0
    snapshots: Any = None
    max_compartments: int | None = None
    max_events: int | None = None


def make_job(
    network: Network, schedule: Schedule, t: Any, wanted: Iterable[Product], options: Options
) -> Job:
    SIMULATION.require(network)
    times = output_times(network, t)
    positions: tuple[int, ...] = (len(times) - 1,)
    if options.snapshots is not None:
        positions = snapshot_positions(times, np.ravel(options.snapshots).tolist())
    compartments, events = options.max_compartments, options.max_events
    if compartments is None:
        compartments = _MAX_COMPARTMENTS[kernel_for(network).cost_exponent]
    return Job(
        network,
        schedule,
        times,
        (Moments(_moments(network, tuple(wanted))), Snapshots(positions)),
        read_seed(options.seed),
        min(whole_number("max_compartments", compartments), 2**62),
        min(whole_number("max_events", _MAX_EVENTS if events is None else events), 2**62),
    )


@lru_cache(maxsize=32)
def _moments(network: Network, wanted: tuple[Product, ...]) -> tuple[str, ...]:
    names = {"N", *main_variables(network).values(), *itertools.chain(*wanted)}
    if len(network.species) <= _MOST_SPECIES_FOR_PAIRS:
        pairs = itertools.combinations_with_replacement(network.species, 2)
        names |= {network.total(*pair) for pair in pairs}
    return product_of(names - set(network.bulk))


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_whole = (
        isinstance(value, numbers.Real) and math.isfinite(value) and float(value).is_integer()
    )
    if not is_whole or isinstance(value, bool) or value < least:
        raise ModelError(f"{name} is a whole number from {least} up, not {value!r}.")
    return int(value)


def snapshot_positions(times: Array, wanted: Iterable[float]) -> tuple[int, ...]:
    positions = set[int]()
    for time in wanted:
        if not isinstance(time, numbers.Real):
            raise ModelError(f"A time is a number, not {time!r}.")
        nearest = int(np.abs(times - float(time)).argmin())
        if not math.isclose(times[nearest], time, rel_tol=1e-9):
            raise ModelError(
                f"t = {time} is not an output time; the nearest is {times[nearest]:g}. "
                "Contents are kept at output times only, so include it in t."
            )
        positions.add(nearest)
    return tuple(sorted(positions))


def read_seed(seed: Any) -> int:
    """One number that stands for the seed, so that any ensemble can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole_number("seed", seed, least=0)
