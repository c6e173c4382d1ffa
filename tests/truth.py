"""Independent truth: the process itself, enumerated compartment by compartment.

Nothing here uses the package's moment formulas, expansions or simulator.
"""

import itertools
import math
import re
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import scipy.sparse
import scipy.stats
import sympy as sp
from scipy.integrate import solve_ivp

from compartor_nb.expressions.conditions import to_sympy

LAWS = {
    "Poisson": scipy.stats.poisson,
    "Uniform": lambda low, high: scipy.stats.randint(round(low), round(high) + 1),
    "Binomial": lambda n, p: scipy.stats.binom(round(n), p),
    "Bernoulli": scipy.stats.bernoulli,
    "Geometric": lambda mean: scipy.stats.geom(1 / (1 + mean), loc=-1),
    "NegativeBinomial": scipy.stats.nbinom,
    "Hypergeometric": lambda *sizes: scipy.stats.hypergeom(*map(round, sizes)),
    "BetaBinomial": lambda n, a, b: scipy.stats.betabinom(round(n), a, b),
}


@cache
def probabilities(name, *arguments):
    values = np.arange(-5, 120)
    masses = LAWS[name](*arguments).pmf(values)
    return [(int(v), float(p)) for v, p in zip(values, masses, strict=True) if p > 1e-22]


@cache
def compiled(expression):
    symbols = sorted(expression.free_symbols, key=str)
    return [str(s) for s in symbols], sp.lambdify(
        symbols, to_sympy(expression), "math", dummify=True
    )


def entry_names(name, species):
    return [name] if len(species) == 1 else [f"{name}.{each}" for each in species]


class Process:
    """A state is (sorted contents, bulk counts)."""

    def __init__(self, model, params=None):
        self.model, self.params = model, {**model.params, **(params or {})}

    def variable(self, name, state):
        contents, bulk = state
        if name in self.model.bulk:
            return bulk[self.model.bulk.index(name)]
        if name in self.model.species:
            return sum(content[self.model.species.index(name)] for content in contents)
        if name == "N":
            return len(contents)
        exponents = list(map(int, name[2:-1].split(",")))
        return sum(math.prod(map(pow, content, exponents)) for content in contents)

    def quantity(self, text, state):
        factors = (re.fullmatch(r"(.+?)(?:\^(\d+))?", part).groups() for part in text.split("*"))
        return math.prod(self.variable(name, state) ** int(power or 1) for name, power in factors)

    def value(self, expression, local, state):
        names, function = compiled(expression)
        known = {**self.params, **local}
        return function(*(known[n] if n in known else self.variable(n, state) for n in names))

    def outcomes(self, draws, local, state):
        outcomes = [(local, 1.0)]
        for name, law in draws.items():
            names = entry_names(name, self.model.species) if law.is_vector else [name]
            for single, part in zip(names, law.components(), strict=True):
                outcomes = [
                    ({**known, single: value}, weight * p)
                    for known, weight in outcomes
                    for value, p in probabilities(
                        type(law).__name__, *(self.value(a, known, state) for a in part.arguments)
                    )
                ]
        return outcomes

    def moves(self, state, time=0.0):
        """The rate into each other state."""
        contents, bulk = state
        rates = defaultdict(float)
        for transition in self.model.transitions:
            size = len(transition.reactants)
            for chosen in itertools.permutations(range(len(contents)), size):
                local = {"t": time}
                for name, index in zip(transition.reactants, chosen, strict=True):
                    local |= zip(
                        entry_names(name, self.model.species), contents[index], strict=True
                    )
                # Each unordered pair comes up twice, once for each side of the fair coin.
                rate = self.value(transition.rate, local, state) / max(size, 1)
                others = [c for index, c in enumerate(contents) if index not in chosen]
                for known, p in self.outcomes(transition.draws, local, state) if rate else ():
                    made = [
                        tuple(round(self.value(entry, known, state)) for entry in product)
                        for product in transition.products
                    ]
                    counts = tuple(
                        count + round(self.value(transition.bulk_change(name), known, state))
                        for name, count in zip(self.model.bulk, bulk, strict=True)
                    )
                    rates[tuple(sorted(others + made)), counts] += rate * p
        return rates

    def generator(self, quantity, state, time=0.0):
        now = self.quantity(quantity, state)
        moves = self.moves(state, time).items()
        return sum(rate * (self.quantity(quantity, after) - now) for after, rate in moves)

    def master_equation(self, start, times, time_dependent=False):
        """The reachable states, and their probabilities at each time."""
        index, waiting = {start: 0}, [start]
        while waiting:
            for state in self.moves(waiting.pop(), times[-1] / 3):
                if state not in index:
                    index[state] = len(index)
                    waiting.append(state)
            assert len(index) < 5000, "the state space is not small"

        @cache
        def matrix(time):
            entries = Counter({(0, 0): 0.0})
            for state, column in index.items():
                for after, rate in self.moves(state, time).items():
                    entries[index[after], column] += rate
                    entries[column, column] -= rate
            places = tuple(zip(*entries, strict=True))
            return scipy.sparse.csr_array((list(entries.values()), places), (len(index),) * 2)

        done = solve_ivp(
            lambda time, p: matrix(time if time_dependent else 0.0) @ p,
            (0, times[-1]),
            np.eye(len(index))[0],
            t_eval=times,
            rtol=1e-8,
            atol=1e-11,
            method="DOP853",
        )
        return list(index), done.y.T

    def statistics(self, quantity, states, probabilities):
        values = np.array([self.quantity(quantity, state) for state in states], dtype=float)
        mean = probabilities @ values
        return mean, np.sqrt(np.maximum(probabilities @ values**2 - mean**2, 0))
