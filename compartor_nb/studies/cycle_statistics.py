"""Statistics of cell cycles, with errors from the jackknife over groups of whole families."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import stdtrit

from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import is_condition
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.source import Node
from compartor_nb.network.network import Network
from compartor_nb.notation.meaning import POOLED, Scope
from compartor_nb.notation.syntax import parsed
from compartor_nb.studies.cycles import LIFETIME, SampledCycles

#: With underscores it is one name, and as long, so that an error points to the right place.
_COLUMN = re.compile(r"(?<=[\w'])( +)at( +)(birth|end)\b")
#: A statistic, from a weight for each cycle.
Statistic = Callable[[Array], float]
#: An SD below this share of the mean is rounding.
_ROUNDING = 1e-9


class CycleValue(NamedTuple):
    value: float
    #: At 95 % confidence.
    error: float


class CycleStatistics:
    def __init__(self, cycles: SampledCycles, params: Mapping[str, float]) -> None:
        self.cycles, self._params = cycles, params
        self._names = [column.replace(" ", "_") for column in cycles.columns]

    def column(self, text: str) -> Array:
        """An expression in the columns, for each cycle."""
        scope, node = self._read(text)
        return self._finite(text, self._values(scope.number(node), self.cycles.values))

    def quantity(self, text: str) -> CycleValue:
        return self._jackknife(self.statistic(text), text)

    def statistic(self, text: str) -> Statistic:
        """Such as ``avg(V at end - V at birth)``, ``pearson(a, b)``, or arithmetic on averages."""
        (inner, node), parts = self._read(text), dict[str, Statistic]()
        if node.kind == "call" and node.token.text == "pearson":
            if len(node.parts) != 2:
                inner.fail(node, "Write it as pearson(V at birth, V at end).")
            pair = (self._values(inner.number(each), self.cycles.values) for each in node.parts)
            return _correlation(*(self._finite(text, each) for each in pair))

        def pooled(_: Scope, call: Node) -> sp.Expr:
            parts[name := f"<statistic {len(parts)}>"] = self._pooled(text, inner, call)
            return sp.Symbol(name)

        advice = {
            name: f"This differs from cycle to cycle. Ask for avg({column}), or use to_frame()."
            for name, column in zip(self._names, self.cycles.columns, strict=True)
        }
        names = {name: value for name, value in inner.names.items() if name not in advice}
        misplaced, calls = {**inner.misplaced, **advice}, dict.fromkeys(POOLED, pooled)
        formula = replace(inner, names=names, misplaced=misplaced, calls=calls).number(node)
        return lambda weights: float(
            values_of(formula, {**self._params, **{n: f(weights) for n, f in parts.items()}})
        )

    def relative(self, text: str, kind: str) -> CycleValue:
        """Pearson's coefficient, over the cycles whose relative of that kind divided too."""
        scope, node = self._read(text)
        table = self.cycles.relatives[kind]
        is_there, theirs = ~np.isnan(table[:, 0]), self._values(scope.number(node), table)
        self._finite(text, theirs[is_there])
        among = _correlation(self.column(text)[is_there], theirs[is_there])
        return self._jackknife(lambda weights: among(weights[is_there]), text)

    def mean_among(self, values: Array, picked: np.ndarray) -> CycleValue:
        return self._jackknife(lambda weights: _mean(values[picked], weights[picked]))

    def _read(self, text: str) -> tuple[Scope, Node]:
        if not isinstance(text, str):
            raise ModelError(f"A quantity is text, such as 'avg(lifetime)', not {text!r}.")
        line, node = parsed(_COLUMN.sub(lambda m: f"_at_{m[3]}".ljust(len(m[0])), text))
        names = {name: sp.Symbol(name) for name in (*self._params, *self._names)}
        species = [c.removesuffix(" at end") for c in self.cycles.columns if c.endswith(" at end")]
        misplaced = {name: f"Write {name} at birth, or {name} at end." for name in species}
        advice = f"A cycle has: {', '.join(self.cycles.columns)}."
        return Scope(line._replace(text=text), Network(), names, misplaced, advice), node

    def _values(self, expression: sp.Expr, table: Array) -> Array:
        known = {**self._params, **dict(zip(self._names, table.T, strict=True))}
        return np.broadcast_to(values_of(expression, known), len(table))

    def _finite(self, text: str, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise ModelError(
                f"{text} has no finite value in some cycles, as when it divides by a count of 0. "
                f"Pick the cycles with 'if', as in avg(1 / {LIFETIME} if {LIFETIME} > 0)."
            )
        return values

    def _pooled(self, text: str, scope: Scope, call: Node) -> Statistic:
        (node,), word, condition = call.parts, call.token.text, sp.S.One
        if node.kind == "conditional" and len(node.parts) == 2:
            node, condition = node.parts[0], scope.condition(node.parts[1])
        value = scope.number(node)
        picked = self._finite(text, self._values(condition, self.cycles.values)) > 0
        values = self._finite(text, self._values(value, self.cycles.values)[picked])
        if word == "fraction" and not (is_condition(value) or np.isin(values, (0, 1)).all()):
            scope.fail(call, f"fraction takes a condition, as in fraction({LIFETIME} > 1).")

        def statistic(weights: Array) -> float:
            mean = _mean(values, weights := weights[picked])
            if word in ("avg", "fraction"):
                return mean
            variance = np.float64(_mean((values - mean) ** 2, weights))
            return {"var": variance, "cv": np.sqrt(variance) / mean, "fano": variance / mean}[word]

        return statistic

    @np.errstate(all="ignore")
    def _jackknife(self, statistic: Statistic, text: str = "") -> CycleValue:
        """Without a group λ would have been another, and so would each cycle's weight."""
        cycles, present = self.cycles, np.unique(self.cycles.groups)
        value, count = float(statistic(np.ones(len(cycles.groups)))), len(present)
        others = [
            statistic((cycles.groups != group) * np.exp(-cycles.tilts[group] * cycles.values[:, 0]))
            for group in present
        ]
        error = stdtrit(count - 1, 0.975) * math.sqrt(count - 1) * np.std(others)
        read = {part.token.text for part in self._read(text)[1].walk()} if text else set()
        if any(name.replace(" ", "_") in read for name in cycles.unsettled):
            return CycleValue(value, math.inf)
        if "fraction" in read and not error:
            # What no cycle showed may be as common as this, at 95 % confidence.
            error = -math.log(0.05) / len(cycles.groups)
        return CycleValue(value, float(error))


def _mean(values: Array, weights: Array) -> float:
    return float(weights @ values / weights.sum())


def _correlation(first: Array, second: Array) -> Statistic:
    if not all(len(x) > 2 and x.std() > _ROUNDING * abs(x.mean()) for x in (first, second)):
        return lambda _: math.nan

    def statistic(weights: Array) -> float:
        a, b = (each - _mean(each, weights) for each in (first, second))
        return float(weights @ (a * b) / np.sqrt((weights @ a**2) * (weights @ b**2)))

    return statistic
