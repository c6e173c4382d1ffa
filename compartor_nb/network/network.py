"""A whole model as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from compartor_nb.expressions.symbols import (
    Content,
    Exponents,
    is_sum,
    moment_exponents,
    moment_name,
)
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions.domains import Domain
from compartor_nb.network.parts import Compartments, Definition, FrozenMap, Step, Transition
from compartor_nb.network.variables import Place, SpeciesType, ValueKind


@dataclass(frozen=True)
class Network:
    """Species, transitions, parameters and the initial state. ``validation`` checks one."""

    species: tuple[str, ...] = ()
    binary: tuple[str, ...] = ()
    bulk: tuple[str, ...] = ()
    transitions: tuple[Transition, ...] = ()
    parameters: Mapping[str, sp.Expr] = field(default_factory=FrozenMap)
    initial: tuple[Compartments, ...] = ()
    initial_bulk: Mapping[str, sp.Expr] = field(default_factory=FrozenMap)
    steps: tuple[Step, ...] = ()
    until: float | None = None
    #: All else has these written out. They are kept for quantities, and to be shown.
    definitions: Mapping[str, Definition] = field(default_factory=FrozenMap)
    #: The transitions with definitions and sums left by name, where that differs.
    written: tuple[Transition, ...] = field(default=(), compare=False)

    @cached_property
    def bare(self) -> "Network":
        """Without parameter values, the initial state, step changes and the time span."""
        names = FrozenMap(dict.fromkeys(sorted(self.parameters), sp.S.Zero))
        return Network(self.species, self.binary, self.bulk, self.transitions, names)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each transition, also for those that were given none."""
        return tuple(c.name or f"Transition {i}" for i, c in enumerate(self.transitions, 1))

    @cached_property
    def variables(self) -> Mapping[str, SpeciesType]:
        """The species of the compartments in their order, then those of the medium."""
        kinds = {
            name: ValueKind.BIT if name in self.binary else ValueKind.COUNT for name in self.species
        }
        inside = {name: SpeciesType(kind, Place.COMPARTMENT) for name, kind in kinds.items()}
        return inside | dict.fromkeys(self.bulk, SpeciesType(ValueKind.COUNT, Place.MEDIUM))

    def domain(self, name: str) -> Domain:
        """The values that a species may take."""
        return self.variables[name].kind.value

    def reactant_contents(self, transition: Transition) -> list[Content]:
        return [Content(name, self.species) for name in transition.reactants]

    def moment(self, exponents: Exponents) -> str:
        """The name of a moment, given that G^2 = G for a binary species."""
        pairs = zip(exponents, self.species, strict=True)
        return moment_name([min(power, 1) if s in self.binary else power for power, s in pairs])

    def total(self, *species: str) -> str:
        """The moment that sums the product of these species over the population."""
        return self.moment(tuple(species.count(each) for each in self.species))

    def exponents(self, variable: str) -> Exponents | None:
        """A moment's exponents, one for each species. None for any other variable."""
        exponents = moment_exponents(variable)
        return (0,) * len(self.species) if exponents == () else exponents

    def is_variable(self, name: str) -> bool:
        """Whether the name is a random state variable: a moment, another sum or a bulk count."""
        return name in self.bulk or moment_exponents(name) is not None or is_sum(name)
