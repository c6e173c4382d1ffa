"""Tells the conditions that only say that some kind of compartment is absent, or present."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import Choice, Equal, Relation, Unequal, as_logic, truth
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in, substituted
from compartor_nb.network.network import Network
from compartor_nb.notation.sums import is_real, term_of

#: More binary species than this are not tried in all their combinations.
_MOST_SWITCHES = 8


class Absence(NamedTuple):
    #: In a compartment's species: positive for that kind, and 0 for all others.
    mark: sp.Expr
    #: Whether the condition holds where there is none. Otherwise it holds where there is one.
    is_none: bool


def as_absence(
    network: Network, condition: sp.Expr, constants: Mapping[str, float]
) -> Absence | None:
    """Such as ``N == 0``, ``N >= 1``, ``G == N`` or ``A == 0 and count(B > 5) == 0``."""
    if isinstance(condition, Relation):
        values = {sp.Symbol(name): sp.Float(value) for name, value in constants.items()}
        left, right = condition.args
        return _of_relation(network, type(condition), substituted(left - right, values))
    if not isinstance(condition, Choice) or (logic := as_logic(condition))[0] == "if":
        return None
    word, parts = logic
    found = [as_absence(network, truth(part), constants) for part in parts]
    if not all(found):
        return None
    marks, kinds = zip(*filter(None, found), strict=True)
    if word == "not":
        return Absence(marks[0], not kinds[0])
    return Absence(sp.Add(*marks), kinds[0]) if {*kinds} == {word == "and"} else None


def _of_relation(network: Network, kind: type[Relation], difference: sp.Expr) -> Absence | None:
    """The difference must be a constant plus a total whose terms all have one sign."""
    weights = dict(sp.expand(difference).as_coefficients_dict())
    offset = float(weights.pop(sp.S.One, 0))
    if not weights or not all(each.is_Symbol and _is_count(network, each.name) for each in weights):
        return None
    summand = sp.Add(*(weight * term_of(network, each.name) for each, weight in weights.items()))
    # A compartment adds nothing, or one of these at least.
    steps = np.array([float(weight) for weight in weights.values()])
    read = sorted(names_in(summand))
    if not {*read} <= {*network.species}:
        return None
    if read and {*read} <= {*network.binary} and len(read) <= _MOST_SWITCHES:
        bits = np.indices((2,) * len(read), float).reshape(len(read), -1)
        steps = np.ravel(values_of(summand, dict(zip(read, bits, strict=True))))
    steps = steps[steps != 0]
    if len(signs := np.unique(np.sign(steps))) != 1 or (kind in (Equal, Unequal) and offset):
        return None
    sign = int(signs[0])
    totals = 0.0, sign * np.abs(steps).min(), sign * np.inf
    without, with_one, with_many = (bool(kind.holds(offset + total, 0)) for total in totals)
    return Absence(sign * summand, without) if without != with_one == with_many else None


def _is_count(network: Network, name: str) -> bool:
    is_total = name == "N" or name.startswith("count(") or network.exponents(name) is not None
    return is_total and not is_real(network, name)
