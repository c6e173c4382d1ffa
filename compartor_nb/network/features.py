"""What a network uses, what a method supports, and the one check of the two against each other.

A method lists what it can follow, never what it cannot. So a new feature is refused everywhere
until a method has been taught it.
"""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.expressions.symbols import TIME, is_sum, names_in
from compartor_nb.network.network import Network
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


@lru_cache(maxsize=64)
def features_of(network: Network) -> Mapping[Need, str]:
    """Each with its first use, in words that can follow "cannot follow"."""
    found: dict[Need, str] = {}
    for need, use in _uses(network):
        found.setdefault(need, use)
    return found


def _uses(network: Network) -> Iterator[tuple[Need, str]]:
    for name, variable in network.variables.items():
        yield variable, f"{name}, a {variable.kind.name.lower()} in a {variable.place.name.lower()}"
    for step in network.steps:
        text = f"'{step_text(step)}'"
        yield Feature.STEPS, text
        if hangs_on_state(network, step):
            yield Feature.STEPS_ON_STATE, f"{text}, which acts differently in each run"
        if is_endless(step):
            yield Feature.ENDLESS_STEPS, f"{text}, which goes on for ever"
        if step.name in ("", *network.species):
            yield Feature.STEPS_ON_COMPARTMENTS, f"{text}, which acts on compartments"
    for transition, label in zip(network.transitions, network.labels, strict=True):
        if transition.reactants[1:]:
            yield Feature.PAIRS, f"{label}, which joins two compartments"
        if transition.draws:
            yield Feature.DRAWS, f"{label}, whose outcome is drawn"
        for name in sorted(names_in(*transition.expressions())):
            if name == TIME.name:
                yield Feature.TIME, f"{label}, which depends on t"
            elif is_sum(name):
                yield Feature.SUMS, f"{name} in {label}, which is no sum of moments"
            elif network.exponents(name) is not None:
                yield Feature.MOMENTS, f"{label}, which depends on {name}"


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
