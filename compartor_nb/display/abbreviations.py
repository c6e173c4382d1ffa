"""Writes out the short derivatives of a rate, and gives the long ones a name."""

import re
from collections.abc import Iterable
from functools import cache

import sympy as sp

from compartor_nb.display.latex import width
from compartor_nb.display.notation import Abbreviation
from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.slopes import PowerDerivative
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.atoms import POINT, REACTANTS, Atoms, Partial

#: With a wider factor, a line would hold only one term.
_WIDEST_FACTOR = 17
#: Factorising a wider fraction, or one with higher powers, is slow and seldom makes it fit.
_WIDEST_TO_FACTORISE, _HIGHEST_TO_FACTORISE = 60, 6
_LETTERS = ("f", "g", "phi", "psi", "u", "w")


class Abbreviations:
    def __init__(self, atoms: Atoms) -> None:
        self._atoms, network = atoms, atoms.network
        taken = {
            re.sub(r"_?[0-9]+$", "", spelt_out(name))
            for name in (*network.parameters, *network.bulk)
        }
        self._letter = next((each for each in _LETTERS if each not in taken), "function")
        self._names: dict[sp.Expr, sp.Symbol] = {}
        #: For each name: the function with its arguments, and its formula.
        self.definitions: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]] = {}
        self._value = cache(self._written_out)
        self._general = cache(_without_conditions)

    def choose(self, partials: Iterable[Partial]) -> None:
        """Names each function with a long derivative among these, so that all its terms match."""
        for partial in partials:
            function = self._general(partial.args[0])
            if function not in self._names and width(self._value(partial)) > _WIDEST_FACTOR:
                self._names[function] = name = sp.Symbol(f"{self._letter}{len(self._names) + 1}")
                head = Abbreviation.of(name, [], self._arguments(function))
                self.definitions[name] = head, function

    def shown(self, partial: Partial) -> sp.Expr:
        """The derivative at x̂, as a function of the state."""
        function, *by = partial.args
        if (name := self._names.get(self._general(function))) is None:
            return self._value(partial)
        at = list(map(_at_point, self._arguments(function)))
        return Abbreviation.of(name, list(map(self._general, by)), at)

    def _arguments(self, function: sp.Expr) -> list[sp.Symbol]:
        """Each reactant, or its one entry that matters; and then the state variables."""
        arguments = []
        for reactant in REACTANTS:
            entries = [s for s in function.free_symbols if s.name.partition(".")[0] == reactant]
            if len(entries) > 1:
                _, bar, conditions = entries[0].name.partition("|")
                entries = [sp.Symbol(reactant + bar + conditions)]
            arguments += entries
        return [*arguments, *map(sp.Symbol, self._atoms.means_in(function))]

    def _written_out(self, partial: Partial) -> sp.Expr:
        value = self._atoms.value(partial).replace(PowerDerivative, PowerDerivative.multiplied_out)
        is_small_fraction = (
            value.is_Add
            and width(value) <= _WIDEST_TO_FACTORISE
            and not value.atoms(sp.Function, sp.Float, sp.Min, sp.Max)
            and all(
                power.exp.is_Integer and abs(power.exp) <= _HIGHEST_TO_FACTORISE
                for power in value.atoms(sp.Pow)
            )
        )
        return _tidied(min(value, sp.factor(value), key=width) if is_small_fraction else value)


def _tidied(product: sp.Expr) -> sp.Expr:
    """With the common number and sign of each bracket in front: -2 (x + 1) y, not (-2 x - 2) y."""
    scale, factors = sp.S.One, []
    for factor in sp.Mul.make_args(product):
        if factor.is_Add:
            content, factor = factor.primitive()
            if all(term.could_extract_minus_sign() for term in factor.args):
                content, factor = -content, -factor
            scale *= content
        factors.append(factor)
    return sp.Mul(scale, *factors)


def _without_conditions(function: sp.Expr) -> sp.Expr:
    """A function is the same whichever compartments its x̂ is the mean of."""
    plain = {s: sp.Symbol(s.name.partition("|")[0]) for s in function.free_symbols}
    return substituted(function, plain)


def _at_point(argument: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(argument.name.replace(REACTANTS[1], POINT).replace(REACTANTS[0], POINT))
