"""Turns the arguments of ``simulate`` into a ``Job``."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, product_of
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.times import output_times
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.run import Job
from compartor_nb.ssa.sample import snapshot_positions, whole_number

#: The default limit on the compartments, where an event costs O(log N), O(N) and O(N²).
_MAX_COMPARTMENTS = (2_000_000, 20_000, 1_000)
_MAX_EVENTS = 100_000_000
#: With more species than this, second moments are recorded only on request.
_MOST_SPECIES_FOR_PAIRS = 10


class Options(NamedTuple):
    seed: Any = 0
    snapshots: Any = None
    max_compartments: int | None = None
    max_events: int | None = None


def make_job(
    network: Network, schedule: Schedule, t: Any, wanted: Iterable[Product], options: Options
) -> Job:
    times = output_times(network, t)
    snapshots = times[-1:] if options.snapshots is None else np.ravel(options.snapshots)
    compartments, events = options.max_compartments, options.max_events
    if compartments is None:
        compartments = _MAX_COMPARTMENTS[kernel_for(network).plan.cost_exponent]
    return Job(
        network,
        schedule,
        times,
        _moments(network, wanted),
        snapshot_positions(times, snapshots.tolist()),
        read_seed(options.seed),
        min(whole_number("max_compartments", compartments), 2**62),
        min(whole_number("max_events", _MAX_EVENTS if events is None else events), 2**62),
    )


def _moments(network: Network, wanted: Iterable[Product]) -> tuple[str, ...]:
    names = {"N", *main_variables(network).values(), *itertools.chain(*wanted)}
    if len(network.species) <= _MOST_SPECIES_FOR_PAIRS:
        pairs = itertools.combinations_with_replacement(network.species, 2)
        names |= {network.total(*pair) for pair in pairs}
    return product_of(names - set(network.bulk))


def read_seed(seed: Any) -> int:
    """One number that stands for the seed, so that any ensemble can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole_number("seed", seed, least=0)
