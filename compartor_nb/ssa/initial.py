"""Draws an initial population."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.errors import SimulationError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import Domain
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, single_draws
from compartor_nb.ssa.outcomes import allowed, described

Column = Callable[[Mapping[str, Array]], Array]
Sampler = Callable[[np.random.Generator, int, Mapping[str, Array]], Array]


class InitialPopulation:
    """What does not depend on a draw is worked out once, for all runs."""

    def __init__(self, network: Network, values: Mapping[str, float], width: int) -> None:
        """A compartment's row has zeros after its content, up to this width."""
        read = tuple((name, values[name]) for name in _parameters_read(network))
        self._groups = _groups(network, read)
        self._width = width
        #: Without those whose number is drawn.
        self.size = sum(group.count for group in self._groups)
        self.is_random = any(group.is_random for group in network.initial)
        self._has_random_size = any(group.count_law for group in self._groups)

    def runs_at_once(self, values: int) -> int:
        """How many may be drawn together, to hold about so many values."""
        return 1 if self._has_random_size else max(values // max(self.size * self._width, 1), 1)

    def draw(self, generators: Iterable[np.random.Generator], runs: int, most: int) -> Array:
        """The axes are run, compartment and column. Without draws, one run stands for all.

        A group whose number is drawn is cut off just past ``most``.
        """
        if not self.is_random:
            return self._fixed
        by_run = []
        for random in generators:
            counts = [group.draw_count(random, most + 1) for group in self._groups]
            by_run.append([g.draw(random, n) for g, n in zip(self._groups, counts, strict=True)])
        by_group = [
            {name: np.array([run[name] for run in own]) for name in own[0]}
            for own in zip(*by_run, strict=True)
        ]
        return self._drawn(by_group, counts, runs)

    @cached_property
    def _fixed(self) -> Array:
        return self._drawn([{}] * len(self._groups), [group.count for group in self._groups], 1)

    def _drawn(self, draws: Sequence[Mapping[str, Array]], counts: list[int], runs: int) -> Array:
        contents, start = np.zeros((runs, sum(counts), self._width)), 0
        for group, drawn, count in zip(self._groups, draws, counts, strict=True):
            for index, entry in enumerate(group.entries):
                contents[:, start : start + count, index] = entry(drawn)
            start += count
        return contents


@lru_cache(maxsize=8)
def _parameters_read(network: Network) -> list[str]:
    parts: list[sp.Expr] = []
    for group in network.initial:
        parts.extend(group.content)
        for each in (group.count, *single_draws(group.draws, network.species).values()):
            parts += each.arguments if isinstance(each, Distribution) else [each]
    return sorted(names_in(*parts) & network.parameters.keys())


@lru_cache(maxsize=8)
def _groups(network: Network, values: tuple[tuple[str, float], ...]) -> list["_Group"]:
    """A slider or a fit mostly moves parameters that the initial state does not read."""
    return [_Group(network, group, dict(values)) for group in network.initial]


class _Group:
    def __init__(self, network: Network, group: Compartments, values: Mapping[str, float]) -> None:
        self._values, count = values, group.count
        self.count_law = self._sampler(count) if isinstance(count, Distribution) else None
        self.count = 0 if isinstance(count, Distribution) else round(value_of(count, values))
        self._draws = {
            symbol.name: self._sampler(law)
            for symbol, law in single_draws(group.draws, network.species).items()
        }
        self.entries = [
            self._column(described(network, name), entry, allowed(network, name))
            for name, entry in zip(network.species, group.content, strict=True)
        ]

    def _sampler(self, law: Distribution) -> Sampler:
        columns = [self._column(*requirement) for requirement in law.requirements()]

        def sample(random: np.random.Generator, size: int, drawn: Mapping[str, Array]) -> Array:
            arguments = [column(drawn) for column in columns][: len(law.arguments)]
            return law.sample(random, size, *arguments).astype(float)

        return sample

    def draw_count(self, random: np.random.Generator, most: int) -> int:
        if not self.count_law:
            return self.count
        if (count := int(self.count_law(random, 1, {})[0])) < 0:
            raise SimulationError(f"The number of initial compartments was drawn as {count}.")
        return min(count, most)

    def draw(self, random: np.random.Generator, count: int) -> dict[str, Array]:
        drawn: dict[str, Array] = {}
        for name, sample in self._draws.items():
            drawn[name] = sample(random, count, drawn)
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
