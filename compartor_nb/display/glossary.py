"""The symbols that a display has used: their formulas, and a sentence on each kind."""

from collections.abc import Hashable, Iterable, Iterator
from functools import cache
from typing import TypeVar

import sympy as sp

from compartor_nb.display.abbreviations import Abbreviations
from compartor_nb.display.lines import DefiningLine, Sentence
from compartor_nb.display.names import moment_parts, with_age_named, with_species
from compartor_nb.display.notation import Abbreviation, Covariance, Mean
from compartor_nb.expressions.symbols import AGE, Content, substituted
from compartor_nb.lpac.atoms import POINT, REACTANTS, Kind, kind_of
from compartor_nb.lpac.centred import CENTRED, uncentred
from compartor_nb.lpac.stages import Staging
from compartor_nb.lpac.system import MeanOf, MomentSystem, number
from compartor_nb.network.quantities import variable_rank

Entry = TypeVar("Entry", bound=Hashable)


class Glossary:
    """Each symbol is explained once: a second call gives only what was used since the first."""

    def __init__(
        self, system: MomentSystem, staging: Staging, functions: Abbreviations, by_species: bool
    ) -> None:
        self._network, self._substitutions = system.network, system.substitutions
        self._atoms, self._contents, self._functions = staging.atoms, staging.contents, functions
        self._by_species = by_species
        self._species = (system.network.unaged or system.network).species
        self._symbols: set[sp.Symbol] = set()
        self._has_derivatives = False
        self._explained: set[Hashable] = set()
        self.at_means = cache(self._at_means)

    def shown(self, expression: sp.Expr) -> sp.Expr:
        """The expression in the display's names. Its symbols count as used."""
        self._symbols |= expression.free_symbols
        self._has_derivatives |= any(each.args[1] for each in expression.atoms(Abbreviation))
        return self.renamed(expression)

    def renamed(self, expression: sp.Expr) -> sp.Expr:
        if not (self._by_species or self._network.is_aged):
            return expression
        return substituted(expression, {s: self._with_species(s) for s in expression.free_symbols})

    def _with_species(self, symbol: sp.Symbol) -> sp.Symbol:
        def renamed(name: str) -> str:
            name = with_age_named(name)
            return with_species(name, self._species) if self._by_species else name

        if isinstance(symbol, MeanOf | Covariance):
            return type(symbol)(tuple(map(renamed, symbol.product)))
        return sp.Symbol(renamed(symbol.name))

    def _at_means(self, factor: sp.Expr) -> sp.Expr:
        if isinstance(factor, Abbreviation):
            name, by, at = factor.args
            return Abbreviation.of(name, by, list(map(self.at_means, at)))
        names = [s.name for s in factor.free_symbols]
        random = [n for n in names if self._network.is_variable(n) or n in self._contents.degrees]
        return substituted(factor, {sp.Symbol(name): MeanOf((name,)) for name in random})

    def _new(self, entries: Iterable[Entry]) -> list[Entry]:
        new = [entry for entry in entries if entry not in self._explained]
        self._explained.update(new)
        return new

    def _variables(self, leaving_out_lone_means: bool = False) -> set[str]:
        names: set[str] = set()
        for symbol in self._symbols:
            if not isinstance(symbol, MeanOf | Covariance):
                names.add(symbol.name)
            elif len(symbol.product) > 1 or not leaving_out_lone_means:
                names.update(symbol.product)
        return names

    def definitions(self) -> list[DefiningLine]:
        """The formulas for what was used."""
        others = [*self._centred_moments(), *self._covariances(), *self._closures()]
        for name, (head, function) in self._functions.definitions.items():
            if name in self._symbols:
                others.append(DefiningLine(self.shown(head), "=", (self.shown(function),)))
        # Last, since the other formulas may use them.
        return self._new([*self._points(), *others])

    def _points(self) -> Iterator[DefiningLine]:
        # A function of a whole content stands at the whole x̂.
        wholes = {s.name for s in self._symbols if s.name.partition("|")[0] == POINT}
        for point, (total, size) in sorted(self._atoms.points.items(), key=str):
            _, bar, conditions = point.name.partition("|")
            if point in self._symbols or POINT + bar + conditions in wholes:
                ratio = MeanOf((total,)) / MeanOf((size,))
                yield DefiningLine(point, "=", (self.shown(ratio),))

    def _centred_moments(self) -> Iterator[DefiningLine]:
        atoms, random = self._atoms, self._variables(leaving_out_lone_means=True)
        used = self._variables() & self._contents.in_moments.keys()
        for name in sorted(used, key=lambda each: variable_rank(uncentred(each))):
            left, terms = sp.Symbol(name), []
            for monomial, coefficient in self._contents.in_moments[name].items():
                factors = (
                    sp.Symbol(atoms[a]) if kind_of(a) is Kind.VARIABLE else atoms[a]
                    for a in monomial
                )
                terms.append(sp.Mul(number(coefficient), *factors))
            if name not in random:
                ratios = {x: sp.Symbol(a) / sp.Symbol(b) for x, (a, b) in atoms.points.items()}
                mean = self.at_means(substituted(sp.Add(*terms), ratios))
                left, terms = self.at_means(left), sorted(mean.args, key=_in_rising_order)
            yield DefiningLine(self.shown(left), "=", tuple(map(self.shown, terms)))

    def _covariances(self) -> Iterator[DefiningLine]:
        kinds = {(len(s.product), len(s.arguments)) for s in self._symbols if type(s) is Covariance}
        for factors, arguments in sorted(kinds):
            names = ("u", "v", "w")[:arguments] * (factors // arguments)
            if factors > len(names):
                names = tuple(f"u{index + 1}" for index in range(factors))
            means = [MeanOf((name,)) for name in names]
            deviations = (sp.Symbol(name) - mean for name, mean in zip(names, means, strict=True))
            terms = MeanOf(names), -sp.Mul(*means)
            yield DefiningLine(
                Covariance(names), "=", terms if factors == 2 else (Mean(sp.Mul(*deviations)),)
            )

    def _closures(self) -> Iterator[DefiningLine]:
        for product, formula in self._substitutions.items():
            if (mean := MeanOf(product)) in self._symbols:
                terms = formula.as_ordered_terms()
                yield DefiningLine(self.shown(mean), "≈", tuple(map(self.shown, terms)))

    def legend(self) -> list[Sentence]:
        """What the symbols stand for, in words."""
        return self._new(list(self._sentences()))

    def _sentences(self) -> Iterator[Sentence]:
        names = self._variables()
        letters = {parts[0] for parts in map(moment_parts, names) if parts}
        x, point = sp.Symbol(REACTANTS[0]), sp.Symbol(POINT)
        yield MeanOf(("·",)), " is the mean over many runs of the whole population."
        if "N" in names:
            yield sp.Symbol("N"), " is the number of compartments."
        if letters:
            yield self._about_moments()
        if aged := sorted(name for name in names if with_age_named(name) != name):
            letters |= {CENTRED for name in aged if name.startswith(CENTRED)}
            yield (
                self.renamed(sp.Symbol(self._network.total(AGE))),
                " is the sum of the ages of all compartments. A moment that holds the age names"
                " what it sums.",
            )
        if certain := sorted(names & self._atoms.certain):
            yield (f"Nothing random reaches {', '.join(certain)}: each run has the mean.",)
        if points := sorted(name for name in names if name.startswith(POINT)):
            yield point, " is the mean content of a compartment, around which rates are expanded."
        for switch in sorted({switch for name in points for switch in name.split("|")[1:]}):
            among = sp.Symbol(f"{POINT}|{switch}")
            yield among, f" is that among the compartments in which {switch} is 1."
        if CENTRED in letters:
            counts = " (binary species stay as they are)" if self._network.binary else ""
            yield (
                *(sp.Symbol(CENTRED), " is ", sp.Symbol("M"), " with "),
                *(x, " − ", point, " in place of ", x),
                f"{counts}: it measures how the contents spread.",
                " Terms of first order have the mean 0.",
            )
        if self._has_derivatives:
            amount = "amount" if self._network.real else "count"
            yield sp.Symbol("∂"), f" is the derivative by the {amount} that it names."
        if any(name.startswith(REACTANTS[1]) for name in names):
            yield ("A prime marks the second compartment of a pair.",)

    def _about_moments(self) -> Sentence:
        network = self._network
        species = min(self._species, key=network.binary.__contains__)
        entry = Content(REACTANTS[0], network.species)[network.species.index(species)]
        first, second = (self.renamed(sp.Symbol(network.total(*[species] * n))) for n in (1, 2))
        amount = "value" if species in network.real else "count"
        parts: Sentence = first, f" is the total of {species}: the sum of its {amount} ", entry
        parts += (" over all compartments",)
        if first != second:
            parts += ", and ", second, " is the sum of ", entry**2
        if len(self._species) > 1 and not self._by_species:
            parts += (f". The indices are the powers of {', '.join(self._species)}",)
        return *parts, "."


def _in_rising_order(term: sp.Expr) -> tuple[int, str]:
    """⟨M²⟩ before ⟨M¹⟩² / ⟨N⟩."""
    return sum(abs(int(power)) for power in term.as_powers_dict().values()), str(term)
