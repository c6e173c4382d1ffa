"""A whole model as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import sympy as sp

from compartor_nb.expressions.symbols import (
    AGE,
    Content,
    Exponents,
    age_moment_exponents,
    age_moment_name,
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
    #: Those of the species and the bulk species that are real numbers.
    real: tuple[str, ...] = ()
    #: The derivative of each real that has one. In a compartment's, a species' name is its own.
    flows: Mapping[str, sp.Expr] = field(default_factory=FrozenMap)
    written_flows: Mapping[str, sp.Expr] = field(default_factory=FrozenMap, compare=False)
    #: Whether the last species is the age, as ``ages.with_age`` adds it for a method's use.
    is_aged: bool = False
    #: The network that it was added to, in which a user's text is read.
    unaged: "Network | None" = field(default=None, compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, since a network is the key of most caches."""
        return hash(tuple(getattr(self, each.name) for each in fields(self) if each.compare))

    def __getstate__(self) -> dict[str, object]:
        """Without what is kept: text hashes differently in each process."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def bare(self) -> "Network":
        """Without parameter values, the initial state, step changes and the time span."""
        names = FrozenMap(dict.fromkeys(sorted(self.parameters), sp.S.Zero))
        return replace(
            self.skeleton, transitions=self.transitions, parameters=names, flows=self.flows
        )

    @cached_property
    def skeleton(self) -> "Network":
        """Its species alone."""
        return Network(self.species, self.binary, self.bulk, real=self.real, is_aged=self.is_aged)

    @cached_property
    def knows_age(self) -> bool:
        """Whether ``age`` means the time since a compartment began, and is no species yet."""
        local = (name for each in self.transitions for name in (*each.reactants, *each.draws))
        return AGE not in {*self.variables, *self.parameters, *self.definitions, *local}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each transition, also for those that were given none."""
        return tuple(c.name or f"Transition {i}" for i, c in enumerate(self.transitions, 1))

    @cached_property
    def variables(self) -> Mapping[str, SpeciesType]:
        """The species of the compartments in their order, then those of the medium."""
        kinds = dict.fromkeys(self.binary, ValueKind.BIT) | dict.fromkeys(self.real, ValueKind.REAL)
        places = {Place.COMPARTMENT: self.species, Place.MEDIUM: self.bulk}
        return {
            name: SpeciesType(kinds.get(name, ValueKind.COUNT), place)
            for place, names in places.items()
            for name in names
        }

    def domain(self, name: str) -> Domain:
        """The values that a species may take."""
        return self.variables[name].kind.value

    def reactant_contents(self, transition: Transition) -> list[Content]:
        return [Content(name, self.species) for name in transition.reactants]

    def moment(self, exponents: Exponents) -> str:
        """The name of a moment, given that G^2 = G for a binary species.

        The age has no place in ``M``, so a moment has the same name with and without it.
        """
        pairs = zip(exponents, self.species, strict=True)
        powers = [min(power, 1) if s in self.binary else power for power, s in pairs]
        if self.is_aged and powers[-1]:
            return age_moment_name(self.species, powers)
        return moment_name(powers[:-1] if self.is_aged else powers)

    def total(self, *species: str) -> str:
        """The moment that sums the product of these species over the population."""
        return self.moment(tuple(species.count(each) for each in self.species))

    def exponents(self, variable: str) -> Exponents | None:
        """A moment's exponents, one for each species. None for any other variable."""
        if (exponents := moment_exponents(variable)) is None:
            return age_moment_exponents(self.species, variable) if self.is_aged else None
        return (*exponents, *[0] * (len(self.species) - len(exponents)))

    def is_variable(self, name: str) -> bool:
        """Whether the name is a random state variable: a moment, another sum or a bulk count."""
        return name in self.bulk or moment_exponents(name) is not None or is_sum(name)
