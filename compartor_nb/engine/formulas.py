"""Adds formulas in the state, such as k A or A / B, to a course that has only their variables.

    ⟨f⟩ = f(μ) + ½ Σ ∂ᵢ∂ⱼf(μ) Σᵢⱼ        Var f = Σ ∂ᵢf(μ) ∂ⱼf(μ) Σᵢⱼ

This is the paper's state expansion, and exact where f is linear.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.slopes import PowerDerivative, derivative
from compartor_nb.expressions.symbols import is_formula
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.notation.questions import inner_variables
from compartor_nb.notation.sums import formula_of, is_chance
from compartor_nb.ode.course import Course


def with_formulas(course: Course, conditions: Conditions, variables: Iterable[str]) -> Course:
    """With each formula among these that it lacks and can give. A chance has no expansion."""
    added: dict[Product, Array] = {}
    for name in filter(is_formula, variables):
        if not (course.has_mean((name,)) or is_chance(name)):
            added |= _expanded(course, conditions, name)
    if not added:
        return course
    first = course.states.shape[1]
    columns = {**course.columns, **{product: first + i for i, product in enumerate(added)}}
    return replace(
        course, columns=columns, states=np.column_stack([course.states, *added.values()])
    )


def _expanded(course: Course, conditions: Conditions, name: str) -> dict[Product, Array]:
    network, schedule = conditions
    formula, inner = formula_of(network, name), inner_variables(network, name)
    if not all(course.has_mean((each,)) for each in inner):
        return {}
    known = schedule.values_at(course.times) | {each: course.mean((each,)) for each in inner}

    def slope(*by: str) -> Array:
        expression = formula
        for each in by:
            expression = derivative(expression, sp.Symbol(each))
        values = values_of(expression.replace(PowerDerivative, PowerDerivative.guarded), known)
        return np.broadcast_to(values, course.times.shape).copy()

    mean, variance = slope(), np.zeros(len(course.times))
    pairs = list(itertools.product(inner, repeat=2))
    if not all(product_of(pair) in course.columns for pair in pairs):
        return {(name,): mean}
    with np.errstate(all="ignore"):
        for a, b in pairs:
            covariance = course.states[:, course.columns[product_of((a, b))]]
            # Where nothing varies, the formula need have no derivative.
            mean += np.where(covariance == 0, 0.0, slope(a, b) * covariance / 2)
            variance += np.where(covariance == 0, 0.0, slope(a) * slope(b) * covariance)
    return {(name,): mean, (name, name): variance}
