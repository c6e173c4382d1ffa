"""Reads what a user asks a result for: a total of a population, or a statistic of compartments.

A total differs from one population to the next, so it has a mean and an SD. A pooled statistic
describes one compartment picked from all populations, and is a function of the totals' means:

    avg(f if c) = ⟨Σ c f⟩ / ⟨Σ c⟩        var(f if c) = avg(f² if c) - avg(f if c)²
"""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, NoReturn

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, is_condition, truth
from compartor_nb.expressions.source import Line, Node
from compartor_nb.expressions.symbols import Call, is_formula, is_sum, names_in
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, product_of
from compartor_nb.notation.advice.faults import GROUP, Rewrite, Rule
from compartor_nb.notation.advice.mends import mending
from compartor_nb.notation.advice.rules.habits import HABITS
from compartor_nb.notation.definitions import WrittenScope
from compartor_nb.notation.meaning import POOLED, PROBABILITY, Scope
from compartor_nb.notation.printed import as_typed
from compartor_nb.notation.sums import (
    as_chance,
    as_variable,
    formula_of,
    in_one_compartment,
    is_chance,
    population_scope,
    total_of,
)
from compartor_nb.notation.syntax import parsed, parsed_as_it_is

#: A pooled formula has the mean of each variable as a symbol, with this before its name.
MEAN = "mean of "
_RULES: tuple[Rule, ...] = (
    Rewrite(r"(?i)\b(?:mean|average)\(", "avg(", "The average per compartment is avg(...)."),
    Rewrite(
        rf"(?i)\b(?:std|sd)({GROUP})",
        r"sqrt(var\1)",
        "The SD between compartments is sqrt(var(...)).",
    ),
    *HABITS,
)


class PooledMoment(NamedTuple):
    """The average of one expression, or the covariance of two, among the compartments picked."""

    factors: tuple[sp.Expr, ...]
    picked: sp.Expr = sp.S.One

    @property
    def symbol(self) -> sp.Symbol:
        return _symbol_of(self)

    @property
    def is_variance(self) -> bool:
        return self.factors[1:] == self.factors[:1]


@lru_cache(maxsize=1024)
def _symbol_of(moment: PooledMoment) -> sp.Symbol:
    return sp.Symbol(MEAN + sp.srepr(tuple(moment)))


class Pooled(NamedTuple):
    #: In the totals' means, where digits may cancel. It serves to compare methods.
    formula: sp.Expr
    #: One of ``POOLED``, or empty for arithmetic on several.
    statistic: str
    #: For ``avg`` and ``fraction``: the variance between compartments, to measure errors in.
    variance: sp.Expr | None
    #: The same in the symbols of these moments, from which users get their values.
    in_moments: sp.Expr
    moments: tuple[PooledMoment, ...]


class Question(NamedTuple):
    #: The total's factors, or the variables whose means the pooled statistic needs.
    product: Product
    pooled: Pooled | None
    #: Whether it is written in N, species, moments and bulk species alone.
    is_plain: bool


@lru_cache(maxsize=1024)
def averaged_in(formula: sp.Expr) -> Product:
    return product_of(name.removeprefix(MEAN) for name in names_in(formula))


def read_question(quantity: object, network: Network) -> Question:
    text = expression_text(quantity) if isinstance(quantity, sp.Expr) else quantity
    if not isinstance(text, str):
        raise ModelError(f"A quantity is text, such as 'N' or 'M(1)', not {quantity!r}.")
    text = as_typed(text, network)
    with mending(text, [lambda other: _question(other, network)], _RULES):
        return _question(text, network)


def _question(text: str, network: Network) -> Question:
    line, node = parsed_as_it_is(text)
    met: list[Pooled] = []
    scope = _scope(line, network, met)
    value = scope.number(node)
    if any(map(is_chance, names_in(value))):
        if not value.is_Symbol:
            raise line.error(
                f"Ask for {PROBABILITY}(...) by itself. Its condition may use 'and', 'or' and "
                f"'not', as in {PROBABILITY}(not N == 0)."
            )
        return Question((value.name,), None, False)
    if any(name.startswith(MEAN) for name in names_in(value)):
        return _pooled_question(scope, node, value, met)
    if value.is_Symbol and value.name in network.parameters:
        return Question((f"value({value.name})",), None, False)
    is_plain = not any(
        part.token.text in network.definitions or (part.kind == "call" and part.token.text != "M")
        for part in node.walk()
    )
    # Other arithmetic is too easily taken for a statistic of compartments, as A / N would be.
    powers = (value if is_plain else WrittenScope.like(scope).number(node)).as_powers_dict()
    if not all(_is_factor(network, base, is_plain, power) for base, power in powers.items()):
        _refuse(scope, value)
    powers = value.as_powers_dict()
    if all(_is_factor(network, base, True, power) for base, power in powers.items()):
        if sum(powers.values()) > limits.ORDER:
            raise line.error(f"A product has at most {limits.ORDER} factors.")
        product = product_of(base.name for base, power in powers.items() for _ in range(power))
        if not (product[1:] and any(map(is_sum, product))):
            return Question(product, None, is_plain)
    return Question((f"value({expression_text(value)})",), None, False)


def read_quantity(quantity: object, network: Network) -> Product:
    """For where only a total will do."""
    product, pooled, _ = read_question(quantity, network)
    if is_chance(product[0]):
        raise ModelError(f"{quantity} is one number for all populations, so it has no SD.")
    if pooled:
        raise ModelError(
            f"{quantity} describes single compartments, pooled over all populations, so it has no "
            "equation and no SD of its own. The SD between compartments is sqrt(var(...))."
        )
    return product


def read_condition(text: object, network: Network) -> sp.Expr:
    """On one population, in which a species' name is its total."""
    if not isinstance(text, str):
        raise ModelError(f"A condition is text, such as 'N == 0', not {text!r}.")
    line, node = parsed(text)
    value = population_scope(line, network).number(node)
    if not (is_condition(value) or value in (0, 1)):
        raise line.error("This is no condition. Compare it with something, as in 'N == 0'.")
    return value


def _chance(scope: Scope, node: Node) -> sp.Expr:
    value = scope.number(node.parts[0])
    if any(name.startswith(MEAN) or is_chance(name) for name in names_in(value)):
        scope.fail(node, "Its condition is on one population: use totals, as in sum(A) / N > 5.")
    if not (is_condition(value) or value in (0, 1)):
        scope.fail(node, f"{PROBABILITY} takes a condition, as in {PROBABILITY}(N == 0).")
    return sp.Symbol(as_chance(value))


def _scope(line: Line, network: Network, met: list[Pooled]) -> Scope:
    """It adds each pooled statistic that it reads to ``met``."""

    def pooled(scope: Scope, node: Node) -> sp.Expr:
        met.append(_pooled(scope, node))
        return met[-1].in_moments

    scope, main = population_scope(line, network), main_variables(network)
    # An SBML id of a reserved name got an underscore. It is meant wherever nothing else can be.
    aliases = {
        name: scope.names[f"{name}_"]
        for name in ("t", "M", "N")
        if f"{name}_" in main and name not in main
    }
    calls = {**scope.calls, **dict.fromkeys(POOLED, pooled), PROBABILITY: _chance}
    advice = (
        f"Use {', '.join(dict.fromkeys(['N', *main]))}, a moment M(...), a product of these, "
        f"or one of {', '.join(f'{name}(...)' for name in calls)}."
    )
    return replace(scope, arguments=aliases, calls=calls, advice=advice)


def _is_factor(network: Network, base: sp.Expr, must_be_variable: bool, power: sp.Expr) -> bool:
    if not (power.is_Integer and power > 0):
        return False
    if base.is_Symbol:
        return network.is_variable(base.name) or base.name in network.definitions
    return not must_be_variable and isinstance(base, Call)


def _refuse(scope: Scope, value: sp.Expr) -> NoReturn:
    network, advice = scope.network, scope.advice
    for name in network.species:
        if value == sp.Symbol(network.total(name)) / sp.Symbol("N"):
            advice = f"The average per compartment is avg({name})."
    named = " To ask for other arithmetic, give it a name in the model." * (advice is scope.advice)
    raise scope.line.error(f"This is not a quantity. {advice}{named}")


def mean_of(total: sp.Expr) -> sp.Expr:
    terms = total.as_coefficients_dict()
    if total != 0 and not all(term.is_Symbol for term in terms):
        return sp.Symbol(MEAN + as_variable(total))
    return sp.Add(*(c * sp.Symbol(MEAN + term.name) for term, c in terms.items() if c))


def _pooled(scope: Scope, node: Node) -> Pooled:
    statistic, (value, picked) = node.token.text, in_one_compartment(scope, node)
    if statistic == "fraction" and not (is_condition(value) or value in (0, 1)):
        if getattr(value, "name", "") not in scope.network.binary:
            scope.fail(node, "fraction takes a condition, as in fraction(A > 0).")
        value = truth(value)
    mean, spread = PooledMoment((value,), picked), PooledMoment((value, value), picked)
    average, variance = (_in_means(scope.network, each) for each in (mean, spread))
    if statistic in ("avg", "fraction"):
        return Pooled(average, statistic, variance, mean.symbol, (mean,))
    formula, in_moments = (
        {"var": v, "cv": sp.sqrt(v) / a, "fano": v / a}[statistic]
        for a, v in ((average, variance), (mean.symbol, spread.symbol))
    )
    moments = (spread,) if statistic == "var" else (spread, mean)
    return Pooled(formula, statistic, None, in_moments, moments)


def totals_for(
    network: Network, moment: PooledMoment, as_recorded: bool = False
) -> tuple[sp.Expr, ...]:
    """Σ1 and Σa; then for a covariance Σb, Σa² and Σb² if a is not b, and Σab.

    Unless ``as_recorded``, decimals are fractions, so that the square of 0.1 is 0.01 exactly.
    """
    return _totals_for(network.bare, moment, as_recorded)


@lru_cache(maxsize=1024)
def _totals_for(network: Network, moment: PooledMoment, as_recorded: bool) -> tuple[sp.Expr, ...]:
    a, *others = moment.factors
    terms = [sp.S.One, a]
    for b in others:
        terms += [a, a if is_condition(a) else a**2] if a == b else [b, a**2, b**2, a * b]
    totals = tuple(total_of(network, Choice(moment.picked, term, 0)) for term in terms)
    if as_recorded or not a.has(sp.Float) or any(map(is_sum, names_in(*totals))):
        return totals
    exact = a.xreplace({each: sp.Rational(repr(float(each))) for each in a.atoms(sp.Float)})
    return _totals_for(network, moment._replace(factors=(exact,) * len(moment.factors)), True)


def _pooled_question(scope: Scope, node: Node, value: sp.Expr, met: list[Pooled]) -> Question:
    others = [symbol for symbol in value.free_symbols if not symbol.name.startswith(MEAN)]
    if any(scope.network.is_variable(symbol.name) for symbol in others):
        raise scope.line.error(
            "This mixes a statistic of compartments with a total of the population. Ask for each "
            "by itself."
        )
    if node.kind == "call" and node.token.text in {*POOLED} - scope.network.definitions.keys():
        pooled = met[-1]
    else:
        value = value.xreplace({each: sp.Symbol(f"{MEAN}value({each.name})") for each in others})
        used = {moment for each in met for moment in each.moments if value.has(moment.symbol)}
        moments = tuple(sorted(used, key=lambda moment: moment.symbol.name))
        formula = value.xreplace({each.symbol: _in_means(scope.network, each) for each in moments})
        pooled = Pooled(formula, "", None, value, moments)
    # The formula alone may lack some, as that of avg(A) / avg(B) lacks N.
    totals = (t for each in pooled.moments for t in totals_for(scope.network, each, True))
    return Question(averaged_in(sp.Tuple(pooled.formula, *map(mean_of, totals))), pooled, False)


def _in_means(network: Network, moment: PooledMoment) -> sp.Expr:
    size, first, *others = map(mean_of, totals_for(network, moment, as_recorded=True))
    if not others:
        return first / size
    return sp.Max(0, others[-1] / size - (first / size) ** 2, evaluate=False)


def inner_variables(network: Network, variable: str) -> Product:
    return product_of(filter(network.is_variable, names_in(formula_of(network, variable))))


def is_curved(network: Network, variable: str) -> bool:
    """Whether it is a formula that is not linear in the state, so that means do not give it."""
    inner = list(map(sp.Symbol, inner_variables(network, variable)))
    if not (is_formula(variable) and inner):
        return False
    polynomial = formula_of(network, variable).as_poly(*inner)
    return polynomial is None or polynomial.total_degree() > 1


def products_for(network: Network, question: Question, state_order: int) -> list[Product]:
    """What equations must hold to answer it. Unless it is plain, that includes its SD."""
    product, pooled, is_plain = question
    if is_plain:
        return [product]
    if not (pooled or is_formula(product[0])):
        return [product, product_of(product * 2)][: 1 + (2 * len(product) <= state_order)]
    found: list[Product] = []
    for variable in product:
        found += zip(inner := inner_variables(network, variable))
        if state_order > 1 and (not pooled or is_curved(network, variable)):
            found += itertools.combinations_with_replacement(inner, 2)
    return found
