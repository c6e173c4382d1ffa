"""Draws an initial population."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.errors import SimulationError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions.domains import Domain
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, single_draws

Column = Callable[[Mapping[str, Array]], Array]


class InitialPopulation:
    """What does not depend on a draw is worked out once, for all runs."""

    def __init__(self, network: Network, values: Mapping[str, float]) -> None:
        self._groups = [_Group(network, group, values) for group in network.initial]
        self._species = len(network.species)
        self.size = sum(group.count for group in self._groups)
        self.is_random = any(group.draws for group in network.initial)

    def draw(self, generators: Iterable[np.random.Generator], runs: int) -> Array:
        """The axes are run, compartment and species. Without draws, no generator is taken."""
        if not self.is_random:
            return np.broadcast_to(self._fixed, (runs, *self._fixed.shape[1:]))
        by_run = [[group.draw(random) for group in self._groups] for random in generators]
        by_group = [
            {name: np.array([run[name] for run in own]) for name in own[0]}
            for own in zip(*by_run, strict=True)
        ]
        return self._drawn(by_group, runs)

    @cached_property
    def _fixed(self) -> Array:
        return self._drawn([{}] * len(self._groups), 1)

    def _drawn(self, draws: Sequence[Mapping[str, Array]], runs: int) -> Array:
        contents, start = np.empty((runs, self.size, self._species)), 0
        for group, drawn in zip(self._groups, draws, strict=True):
            for index, entry in enumerate(group.entries):
                contents[:, start : start + group.count, index] = entry(drawn)
            start += group.count
        return contents


class _Group:
    def __init__(self, network: Network, group: Compartments, values: Mapping[str, float]) -> None:
        self.count, self._values = round(value_of(group.count, values)), values
        self._draws = [
            (symbol.name, law, [self._column(*requirement) for requirement in law.requirements()])
            for symbol, law in single_draws(group.draws, network.species).items()
        ]
        self.entries = [
            self._column(f"the count of {name}", entry, network.domain(name))
            for name, entry in zip(network.species, group.content, strict=True)
        ]

    def draw(self, random: np.random.Generator) -> dict[str, Array]:
        drawn: dict[str, Array] = {}
        for name, law, columns in self._draws:
            arguments = [column(drawn) for column in columns][: len(law.arguments)]
            drawn[name] = law.sample(random, self.count, *arguments).astype(float)
        return drawn

    def _column(self, description: str, expression: sp.Expr, domain: Domain) -> Column:
        def column(drawn: Mapping[str, Array]) -> Array:
            result = values_of(expression, {**self._values, **drawn})
            if not (valid := domain.contains(result)).all():
                raise SimulationError(
                    f"The initial compartments: {description} must be {domain.description}, "
                    f"but was drawn as {result.flat[valid.argmin()]:g}."
                )
            return result.round() if domain.whole else result

        constant = column({}) if names_in(expression) <= self._values.keys() else None
        return column if constant is None else lambda _: constant
