"""Compiles the exact drift of moments and bulk counts in the state of one run.

The drift of a variable v is F_v = Σ g(x) E[Δv | x], summed over the transitions and over their
reactants x: the right-hand side of the paper's eq. (9), before any expansion or mean. Each summand
is a polynomial in functions of the reactants, so one pass over the compartments gives all sums.
For pairs, Σ f(x) h(x') over unordered pairs with a coin for the roles is (Σf Σh - Σfh) / 2.
"""

import copy
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from llvmlite import ir

from compartor_nb.expressions.symbols import Content, is_formula, names_in, substituted
from compartor_nb.lpac.atoms import REACTANTS, Atoms, Kind, split
from compartor_nb.lpac.jumps import Effect
from compartor_nb.lpac.outcomes import Outcome
from compartor_nb.lpac.system import number
from compartor_nb.native.code import INT, REAL, REALS, Code, Memory, Number, Variable
from compartor_nb.native.expressions import Emitter
from compartor_nb.native.jit import MachineCode
from compartor_nb.native.tables import LookupTables
from compartor_nb.network.features import FLOWING, JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.quantities import splits
from compartor_nb.notation.sums import formula_of, term_of
from compartor_nb.schedule.requirements import is_never_negative

#: The arguments of the compiled function: the compartments' records, the width of one, their
#: number, the bulk counts, the parameters, memory for its tables, the time, a uniform number, the
#: row to fill, and the reals from one of its columns to the next.
OBSERVER_TAKES = (REALS, INT, INT, REALS, REALS, REALS, REAL, REAL, REALS, INT)
#: A kernel that is no product is summed over this many partners of each compartment, from a random
#: place on. That is unbiased, and costs about as much as this many events.
_PARTNERS = 16
_DRIFT = Support(
    "The drift of a run",
    frozenset({*Feature, *JUMP_PROCESS, *FLOWING})
    - {Feature.FLOWS, Feature.WHEN, Feature.AFTER, Feature.AFTER_PER_MOLECULE},
)


class Drift(NamedTuple):
    """Asks for the drift of a product of variables. With no variable, it is the total rate."""

    product: tuple[str, ...]
    #: The one transition whose share is meant, or None for all.
    transition: int | None = None
    #: Asks for the product itself instead.
    is_value: bool = False


class _Summand(NamedTuple):
    reactants: int
    #: Written in the first reactant, like ``second``, unless the two cannot be parted.
    first: sp.Expr
    second: sp.Expr | None


class DriftCode:
    """Fills a row with the bulk counts, the ``moments`` or other sums, and the ``drifts``."""

    def __init__(
        self, network: Network, moments: tuple[str, ...], drifts: tuple[Drift, ...]
    ) -> None:
        # Without drifts it serves any model, also one whose outcomes have no mean.
        if drifts:
            _DRIFT.require(network)
        terms = map(_Terms(network).of, drifts) if drifts else ()
        module = ir.Module()
        writer = _DriftWriter(Code(module, "observe", INT, OBSERVER_TAKES), network)
        writer.write(moments, terms)
        self.table_size = writer.tables.size
        self._code = MachineCode(module)
        self.address = self._code.address("observe")


@lru_cache(maxsize=32)
def drift_code(network: Network, moments: tuple[str, ...], drifts: tuple[Drift, ...]) -> DriftCode:
    """Raises a ``ModelError`` if an outcome has no mean in closed form."""
    return DriftCode(network, moments, drifts)


def parameters_and_tables(
    network: Network, parameters: Memory, tables: Memory, reactants: Iterable[str]
) -> tuple[dict[str, Number], LookupTables]:
    """``parameters`` holds their values and then their stamp. ``reactants`` name contents."""
    values = {name: parameters[place] for place, name in enumerate(network.parameters)}
    stamp, species = parameters[len(values)].whole(), network.species
    named = [pair for x in reactants for pair in zip(Content(x, species), species, strict=True)]
    counts = [symbol.name for symbol, name in named if name not in network.real]
    counts += ["N", *(name for name in network.bulk if name not in network.real)]
    return values, LookupTables(parameters.code, tables, stamp, values, counts)


def _as_written(network: Network) -> Network:
    """The names that a formula is read in. Its moments have no place for the age."""
    if not network.is_aged:
        return network
    species, real, names = network.species[:-1], network.real[:-1], network.parameters
    return Network(species, network.binary, network.bulk, parameters=names, real=real)


def _with_powers_parted(transition: Transition) -> Transition:
    """(x / x')^a as x^a x'^-a, which needs no loop over pairs."""
    if len(transition.reactants) < 2:
        return transition
    rate = transition.rate.replace(
        lambda part: part.is_Pow and part.base.is_Mul and is_never_negative(part.base),
        lambda power: sp.Mul(*(factor**power.exp for factor in power.base.args)),
    )
    parted = copy.copy(transition)
    parted.__dict__.update(rate=rate)
    return parted


class _Terms:
    def __init__(self, network: Network) -> None:
        self._atoms = Atoms(network)
        self._effects = [
            Effect(self._atoms, _with_powers_parted(each), Outcome) for each in network.transitions
        ]
        self._first, self._second = (Content(name, network.species) for name in REACTANTS)

    def of(self, drift: Drift) -> dict[_Summand, sp.Expr]:
        """Each sum over the reactants, with its factor that is the same for all of them."""
        if drift.is_value:
            return {_Summand(0, sp.S.One, sp.S.One): sp.Mul(*map(sp.Symbol, drift.product))}
        factors = defaultdict(list)
        chosen = self._effects if drift.transition is None else [self._effects[drift.transition]]
        # Itô's rule: some factors jump while the others rest.
        ways = [way for way in splits(drift.product) if way[1] or not drift.product]
        for effect, (weight, jumping, resting) in itertools.product(chosen, ways):
            for monomial, coefficient in effect.content_function(jumping).items():
                content, shared = map(self._expressions, split(monomial, Kind.CONSTANT))
                factor = sp.Mul(number(weight * coefficient), *shared, *map(sp.Symbol, resting))
                factors[self._summand(effect.reactants, content)].append(factor)
        return {summand: sp.Add(*terms) for summand, terms in factors.items()}

    def _expressions(self, atoms: Iterable[int]) -> list[sp.Expr]:
        meanings = map(self._atoms.__getitem__, atoms)
        return [sp.Symbol(m) if isinstance(m, str) else self._atoms.value(m) for m in meanings]

    def _summand(self, reactants: int, factors: list[sp.Expr]) -> _Summand:
        second = sp.Mul(*(factor for factor in factors if factor.free_symbols & {*self._second}))
        if second.free_symbols & {*self._first}:
            return _Summand(reactants, sp.Mul(*factors), None)
        first = sp.Mul(*(factor for factor in factors if not factor.free_symbols & {*self._second}))
        as_first = dict(zip(self._second, self._first, strict=True))
        return _Summand(reactants, first, substituted(second, as_first))


class _DriftWriter:
    def __init__(self, code: Code, network: Network) -> None:
        self._code, self._network = code, network
        self._records, self._width, self._size, bulk, parameters, tables, *rest = code.arguments
        time, self._uniform, self._row, self._stride = rest
        self._known, self.tables = parameters_and_tables(network, parameters, tables, REACTANTS)
        self._known |= {name: bulk[i] for i, name in enumerate(network.bulk)}
        self._known |= {"t": time, "N": self._size.real()}

    def write(self, moments: tuple[str, ...], drifts: Iterable[Mapping[_Summand, sp.Expr]]) -> None:
        drifts = list(drifts)
        summands = list(dict.fromkeys(summand for terms in drifts for summand in terms))
        expressions = [part for summand in summands for part in summand[1:] if part is not None]
        expressions += [factor for terms in drifts for factor in terms.values()]
        network = self._network
        formulas = {
            name: formula_of(_as_written(network), name) for name in moments if is_formula(name)
        }
        used = [*moments, *sorted(names_in(*expressions, *formulas.values()))]
        # The moments come first, since a rate may use them.
        powers = {
            name: term_of(network, name, REACTANTS[0])
            for name in used
            if network.is_variable(name) and name not in network.bulk
        }
        sums = self._sums(powers.values(), self._each_compartment)
        self._known |= {name: sums[power] for name, power in powers.items()}
        self._known |= {name: self._emitter()(formula) for name, formula in formulas.items()}
        singles = [
            function
            for reactants, first, second in summands
            if second is not None
            for function in ((), (first,), (first, second, first * second))[reactants]
        ]
        sums |= self._sums((f for f in singles if f not in sums), self._each_compartment)
        kernels = (first for _, first, second in summands if second is None)
        sums |= self._sums(kernels, self._some_pairs)
        totals = {summand: self._total(summand, sums) for summand in summands}
        emit = self._emitter()
        values = [self._known[name] for name in (*self._network.bulk, *moments)]
        for terms in drifts:
            # With nothing to act on, a factor such as k / N need not even be defined.
            parts = (
                totals[summand].equals(0.0).choose(0.0, totals[summand] * emit(factor))
                for summand, factor in terms.items()
            )
            values.append(sum(parts, self._code.constant(0.0)))
        for column, value in enumerate(values):
            self._row[self._stride * column] = value
        self._code.end()

    def _total(self, summand: _Summand, sums: Mapping[sp.Expr, Number]) -> Number:
        reactants, first, second = summand
        if reactants < 2:
            return sums[first] if reactants else self._code.constant(1.0)
        if second is None:
            ordered = sums[first] * (self._size - 1).real() / self._partners().real()
        else:
            ordered = sums[first] * sums[second] - sums[first * second]
        return (self._size > 1).choose(0.5 * ordered, 0.0)

    def _sums(
        self, functions: Iterable[sp.Expr], loop: Callable[[Mapping[sp.Expr, Variable]], None]
    ) -> dict[sp.Expr, Number]:
        totals = {function: self._code.variable(0.0) for function in dict.fromkeys(functions)}
        if totals:
            loop(totals)
        return {function: total.now() for function, total in totals.items()}

    def _each_compartment(self, totals: Mapping[sp.Expr, Variable]) -> None:
        with self._code.range(0, self._size) as index:
            self._add(totals, index)

    def _partners(self) -> Number:
        return (self._size > _PARTNERS).choose(_PARTNERS, self._size - 1)

    def _some_pairs(self, totals: Mapping[sp.Expr, Variable]) -> None:
        """Compartment i with i + shift, around the end. Each shift from 1 up is equally likely."""
        others = self._size - 1
        start = (self._uniform * others.real()).whole()
        with self._code.range(start, start + self._partners()) as place:
            shift = (place < others).choose(place, place - others) + 1
            with self._code.range(0, self._size) as index:
                other = index + shift
                self._add(totals, index, (other < self._size).choose(other, other - self._size))

    def _add(self, totals: Mapping[sp.Expr, Variable], *reactants: Number) -> None:
        emit = self._emitter(*(self._records + index * self._width for index in reactants))
        for function, total in totals.items():
            total.add(emit(function))

    def _emitter(self, *reactants: Memory) -> Emitter:
        known = dict(self._known)
        for name, record in zip(REACTANTS, reactants, strict=False):
            symbols = Content(name, self._network.species)
            known |= {symbol.name: record[column] for column, symbol in enumerate(symbols)}
        return self.tables.emitter(known.__getitem__)
