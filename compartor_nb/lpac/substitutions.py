"""Formulas for the mean of a product in terms of lower ones: gamma, mean field, or a user's."""

import math
import re
from collections import Counter
from collections.abc import Mapping

import sympy as sp

from compartor_nb.expressions.source import Line
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.system import MeanOf
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.notation.meaning import Scope
from compartor_nb.notation.questions import read_quantity
from compartor_nb.notation.sums import population_scope
from compartor_nb.notation.syntax import Parser


def _mean(*factors: str) -> sp.Expr:
    return MeanOf(product_of(factors))


def _moment_in_class(network: Network, variable: str, *species: str) -> sp.Expr:
    """The moment of these species, in the compartments that the variable's binary ones select."""
    pairs = zip(network.species, network.exponents(variable) or (), strict=True)
    return _mean(
        network.total(*species, *(s for s, power in pairs if power and s in network.binary))
    )


def _counted_species(network: Network, variable: str) -> list[str]:
    pairs = zip(network.species, network.exponents(variable) or (), strict=False)
    return [name for name, power in pairs if name not in network.binary for _ in range(power)]


def gamma_formula(network: Network, product: Product) -> sp.Expr | None:
    """⟨a²b⟩ = 2⟨a²⟩⟨ab⟩/⟨a⟩ - ⟨a²⟩⟨b⟩, over runs or over compartments."""
    factors = _counted_species(network, product[0]) if len(product) == 1 else list(product)
    if len(factors) != 3 or len(set(factors)) == 3:
        return None
    ranked = Counter(factors).most_common()
    a, b = ranked[0][0], ranked[-1][0]
    if len(product) == 3:
        return 2 * _mean(a, a) * _mean(a, b) / _mean(a) - _mean(a, a) * _mean(b)

    def moment(*species: str) -> sp.Expr:
        return _moment_in_class(network, product[0], *species)

    return 2 * moment(a, a) * moment(a, b) / moment(a) - moment(a, a) * moment(b) / moment()


def mean_field_formula(network: Network, product: Product) -> sp.Expr:
    """A product's factors are independent. In a single moment, all contents are the mean one."""
    if len(product) > 1:
        return math.prod(map(_mean, product))
    size = _moment_in_class(network, product[0])
    species = _counted_species(network, product[0])
    return size * math.prod(_moment_in_class(network, product[0], name) / size for name in species)


def read_substitutions(network: Network, texts: Mapping[str, str]) -> dict[Product, sp.Expr]:
    """In a formula ``<N^2>`` is the mean of a product, and a plain ``N`` stands for ``<N>``."""
    return {
        read_quantity(key.strip("<>⟨⟩ "), network): _read(network, text)
        for key, text in texts.items()
    }


def _read(network: Network, text: str) -> sp.Expr:
    names = dict(population_scope(Line(0, text), network).names)

    def placeholder(match: re.Match[str]) -> str:
        # Of the same length, so that an error's caret still points at the right place.
        name = f"_{len(names)}".ljust(len(match[0]), "_")
        names[name] = MeanOf(read_quantity(match[1], network))
        return name

    parser = Parser(Line(0, re.sub(r"[<⟨]([^<>⟨⟩]+)[>⟩]", placeholder, text)))
    parser.line = Line(0, text)
    node = parser.sum()
    parser.finish()
    advice = "Use means such as <N^2> or <M(1)>, and parameters."
    formula = Scope(parser.line, network, names, advice=advice).number(node)
    plain = [s for s in formula.free_symbols if network.is_variable(s.name)]
    return substituted(formula, {symbol: _mean(symbol.name) for symbol in plain})
