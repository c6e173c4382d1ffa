"""Reads what is measured in each compartment, such as ``R0 + R1`` or ``P / V if G``.

An expression in N and the bulk species is measured in each population instead.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.conditions import Choice, is_condition
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.notation.meaning import Scope
from compartor_nb.notation.sums import compartment_names, own_names
from compartor_nb.notation.syntax import parsed

#: Beyond this a float no longer tells whole numbers apart.
_LARGEST_WHOLE = 2.0**53


class Measure(NamedTuple):
    """One expression or several, taken in the same compartments."""

    names: tuple[str, ...]
    values: tuple[sp.Expr, ...]
    #: The condition on the compartments that count.
    picked: sp.Expr
    #: The species and the age that it reads, or else N and the bulk species.
    reads: tuple[str, ...]
    is_content: bool
    #: For each value, whether it may be other than a whole number.
    is_real: tuple[bool, ...]

    @property
    def is_plain(self) -> bool:
        return self.names == self.reads

    def of(
        self, rows: NDArray[Any], parameters: Mapping[str, Any]
    ) -> tuple[NDArray[np.bool_], Array]:
        """Which rows are picked, and a row of values for each of those.

        ``rows`` has a column for each of ``reads``.
        """
        if self.is_plain:
            return np.ones(len(rows), bool), rows
        known = {**parameters, **dict(zip(self.reads, rows.T.astype(float), strict=True))}
        picked, *columns = (
            np.broadcast_to(values_of(each, known), len(rows))
            for each in (self.picked, *self.values)
        )
        values = np.column_stack(columns)[picked != 0]
        for name, column, is_real in zip(self.names, values.T, self.is_real, strict=True):
            if np.isnan(picked).any() or not np.isfinite(column).all():
                raise ModelError(
                    f"{name} has no finite value in some cases, as when it divides by a count of "
                    "0. Leave those out with 'if', as in \"B / A if A > 0\"."
                )
            if not is_real and np.abs(column).max(initial=0) > _LARGEST_WHOLE:
                raise ModelError(f"{name} is too large to count by value. Divide it by a number.")
        return picked != 0, values


def split_list(text: str) -> list[str]:
    """At the commas outside all brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


@lru_cache(maxsize=256)
def read_measure(network: Network, names: tuple[str, ...]) -> Measure:
    """The conditions after each ``if`` must all hold."""
    values, conditions = zip(*(_read(network, name) for name in names), strict=True)
    picked = sp.S.One
    for condition in conditions:
        picked = condition if picked == 1 else Choice(picked, condition, 0)
    own, whole = own_names(network), ("N", *network.bulk)
    read = names_in(*values, picked)
    is_plain = all(getattr(v, "name", "") == n for v, n in zip(values, names, strict=True))
    reads = names if is_plain else tuple(name for name in (*own, *whole) if name in read)
    if len({name in own for name in reads}) > 1:
        raise ModelError(
            "A content species is counted in each compartment, and N or a bulk species in each "
            "population. Ask for them one by one."
        )
    counts = {name for name in (*network.species, *whole) if name not in network.real}
    is_real = tuple(not _is_whole(each, counts) for each in values)
    return Measure(names, values, picked, reads, reads[0] in own, is_real)


def _read(network: Network, text: str) -> tuple[sp.Expr, sp.Expr]:
    known = [*own_names(network), "N", *network.bulk]
    if text in known:
        return sp.Symbol(text), sp.S.One
    listed = f"The model has: {', '.join(known)}."
    if text.isidentifier() and text not in network.definitions:
        hint = suggestion(text, [*known, *network.definitions]) or f" {listed}"
        raise ModelError(f"'{text}' is not a species, N or a named expression.{hint}")
    line, node = parsed(text)
    names = compartment_names(network) | {name: sp.Symbol(name) for name in ("N", *network.bulk)}
    why = "Only species, the age, N and parameters can stand here."
    scope = replace(Scope(line, network, names), misplaced={"t": why}, advice=listed)
    while node.kind == "name" and node.token.text in network.definitions:
        if (body := network.definitions[node.token.text].body).kind not in ("name", "conditional"):
            break
        # Read whole first, so that an error in it shows where it is used.
        scope.number(node)
        node = body
    if node.kind == "conditional" and len(node.parts) == 2:
        found = scope.number(node.parts[0]), scope.condition(node.parts[1])
    else:
        found = scope.number(node), sp.S.One
    if not (read := names_in(*found) - {*network.parameters}) <= {*known}:
        raise line.error(why)
    if not read:
        raise line.error(f"This reads no species. {listed}")
    return found


def _is_whole(value: sp.Expr, counts: set[str]) -> bool:
    """By its form, so that a slider cannot change the kind of a table."""
    if value.is_Symbol:
        return value.name in counts
    if value.is_Number:
        return float(value).is_integer()
    if is_condition(value) or isinstance(value, sp.floor | sp.ceiling | sp.Heaviside):
        return True
    if value.is_Pow:
        return bool(value.exp.is_Integer and value.exp > 0) and _is_whole(value.base, counts)
    parts = value.args[1:] if isinstance(value, Choice) else value.args
    keeps_whole = isinstance(value, sp.Add | sp.Mul | sp.Min | sp.Max | sp.Abs | Choice)
    return keeps_whole and all(_is_whole(each, counts) for each in parts)
