"""What a network uses, what a method supports, and the one check of the two against each other.

A method lists what it can follow, never what it cannot. So a new feature is refused everywhere
until a method has been taught it.
"""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.expressions.symbols import TIME, is_sum, names_in
from compartor_nb.network.ages import is_age_moment, uses_age
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Step
from compartor_nb.network.steps import hangs_on_state, is_endless, step_text
from compartor_nb.network.variables import Place, SpeciesType, ValueKind


class Feature(Enum):
    PAIRS = auto()
    DRAWS = auto()
    #: These three are what a transition reads beside its reactants: t, moments, and other sums.
    TIME = auto()
    MOMENTS = auto()
    SUMS = auto()
    STEPS = auto()
    ENDLESS_STEPS = auto()
    STEPS_ON_COMPARTMENTS = auto()
    STEPS_ON_STATE = auto()
    STOP = auto()
    FLOWS = auto()
    AGE = auto()
    REAL_DRAWS = auto()
    RANDOM_FOUNDERS = auto()
    #: In place of a rate: a condition, a compartment's wait, and a wait for each molecule.
    WHEN = auto()
    AFTER = auto()
    AFTER_PER_MOLECULE = auto()


#: A kind of variable needs support as a feature does.
Need = Feature | SpeciesType

#: Whole numbers that stand still between events, as in the paper, with changes at known times.
JUMP_PROCESS: frozenset[Need] = frozenset(
    {
        SpeciesType(ValueKind.BIT, Place.COMPARTMENT),
        SpeciesType(ValueKind.COUNT, Place.COMPARTMENT),
        SpeciesType(ValueKind.COUNT, Place.MEDIUM),
        *(Feature.PAIRS, Feature.DRAWS, Feature.TIME, Feature.MOMENTS),
        *(Feature.STEPS, Feature.ENDLESS_STEPS, Feature.STEPS_ON_COMPARTMENTS),
    }
)
#: Real contents that flow between events at rates.
FLOWING: frozenset[Need] = frozenset(
    {
        SpeciesType(ValueKind.REAL, Place.COMPARTMENT),
        SpeciesType(ValueKind.REAL, Place.MEDIUM),
        *(Feature.FLOWS, Feature.AGE, Feature.REAL_DRAWS),
    }
)


@lru_cache(maxsize=64)
def features_of(network: Network) -> Mapping[Need, str]:
    """Each with its first use, in words that can follow "cannot follow"."""
    found: dict[Need, str] = {}
    for need, use in _uses(network):
        found.setdefault(need, use)
    return found


def has_size_or_age(network: Network) -> bool:
    """Whether its compartments have a past that matters, so that their ages are worth showing."""
    timed = {Feature.WHEN, Feature.AFTER, Feature.AFTER_PER_MOLECULE, *FLOWING}
    has_any = bool(network.species) or any(c.reactants or c.products for c in network.transitions)
    return network.knows_age and has_any and not timed.isdisjoint(features_of(network))


def _uses(network: Network) -> Iterator[tuple[Need, str]]:
    """What fewest methods follow comes first, so that a refusal names the real obstacle."""
    labelled = list(zip(network.transitions, network.labels, strict=True))
    for transition, label in labelled:
        if transition.when is not None:
            yield Feature.WHEN, f"{label}, which fires on a condition"
        if wait := transition.after:
            feature = Feature.AFTER_PER_MOLECULE if wait.per else Feature.AFTER
            yield feature, f"{label}, which fires after a wait"
    for step in network.steps:
        yield from _of_step(network, step)
    for name, flow in network.flows.items():
        yield Feature.FLOWS, f"the flow of {name}"
        yield from _reading(network, f"the flow of {name}", [flow])
    if uses_age(network):
        yield Feature.AGE, "the age of a compartment"
    for name, variable in network.variables.items():
        yield variable, f"{name}, a {variable.kind.name.lower()} in a {variable.place.name.lower()}"
    for transition, label in labelled:
        if transition.reactants[1:]:
            yield Feature.PAIRS, f"{label}, which joins two compartments"
        for law in transition.draws.values():
            feature = Feature.REAL_DRAWS if law.is_real else Feature.DRAWS
            yield feature, f"{label}, which draws from {type(law).__name__}"
        yield from _reading(network, label, transition.expressions())
    for group in network.initial:
        if isinstance(group.count, Distribution):
            yield Feature.RANDOM_FOUNDERS, "a random number of initial compartments"
        if any(law.is_real for law in group.draws.values()):
            yield Feature.REAL_DRAWS, "a real draw in the initial compartments"


def _of_step(network: Network, step: Step) -> Iterator[tuple[Need, str]]:
    text = f"'{step_text(step)}'"
    yield Feature.STEPS, text
    if step.name == STOP:
        yield Feature.STOP, text
    if hangs_on_state(network, step):
        yield Feature.STEPS_ON_STATE, f"{text}, which acts differently in each run"
    if is_endless(step):
        yield Feature.ENDLESS_STEPS, f"{text}, which goes on for ever"
    if step.name in ("", *network.species):
        yield Feature.STEPS_ON_COMPARTMENTS, f"{text}, which acts on compartments"


def _reading(network: Network, label: str, parts: list[sp.Expr]) -> Iterator[tuple[Need, str]]:
    for name in sorted(names_in(*parts)):
        if name == TIME.name:
            yield Feature.TIME, f"{label}, which depends on t"
        elif network.exponents(name) is not None or is_age_moment(network, name):
            yield Feature.MOMENTS, f"{label}, which depends on {name}"
        elif is_sum(name):
            yield Feature.SUMS, f"{name} in {label}, which is no sum of moments"


class Support(NamedTuple):
    """What one method can follow."""

    #: As the subject of a sentence.
    method: str
    features: frozenset[Need]
    #: Names a method that serves instead.
    way_out: str = WAY_OUT

    def obstacle(self, network: Network) -> str:
        """The first use of something that it cannot follow, or an empty string."""
        uses = features_of(network).items()
        return next((use for need, use in uses if need not in self.features), "")

    def require(self, network: Network, *others: "Support") -> None:
        """Each of the ``others`` that can follow the network is named too."""
        if obstacle := self.obstacle(network):
            serving = [
                f" {each.method} serves too." for each in others if not each.obstacle(network)
            ]
            advice = self.way_out + "".join(serving)
            raise ModelError(f"{self.method} cannot follow {obstacle}. {advice}")
