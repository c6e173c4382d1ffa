"""A closed system with everything filled in, under plain names, for the exporters to print."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, step
from compartor_nb.expressions.steep import without_overflow
from compartor_nb.expressions.symbols import TIME, names_in, substituted
from compartor_nb.lpac.flows import is_signed
from compartor_nb.lpac.system import Dynamics, as_sympy, state_symbol
from compartor_nb.network.ages import aged_for
from compartor_nb.network.features import FLOWING, JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_text
from compartor_nb.ode.formulas import NEARLY_EMPTY, under_roots
from compartor_nb.ode.units import Units, unit_of
from compartor_nb.schedule.schedule import Schedule

_EXPORT = Support(
    "An export",
    (JUMP_PROCESS | FLOWING | {Feature.RANDOM_FOUNDERS})
    - {Feature.ENDLESS_STEPS, Feature.STEPS_ON_COMPARTMENTS},
    "It holds a list of steps in parameters and bulk counts, which needs an end, as in "
    "'every 10 from 0 until 100'. solve serves as it is.",
)


class ListedName(NamedTuple):
    #: ASCII letters, digits and underscores, with a prefix that no language reserves.
    identifier: str
    label: str
    value: float


class ListedStep(NamedTuple):
    time: float
    #: By position among the parameters, and among the states.
    parameters: Mapping[int, float]
    states: Mapping[int, float]
    #: What is added to a state.
    doses: Mapping[int, float]


class Listing(NamedTuple):
    states: Sequence[ListedName]
    parameters: Sequence[ListedName]
    #: Each in terms of the states, the parameters, ``t`` and those before it.
    intermediates: Mapping[str, sp.Expr]
    derivatives: Sequence[sp.Expr]
    changes: Sequence[ListedStep]
    until: float | None
    uses_time: bool
    #: For each state, the factor on the absolute tolerance. Empty if there are no reals.
    units: Sequence[float]


def identifiers(labels: Iterable[str]) -> list[str]:
    found: dict[str, None] = {}
    for label in labels:
        letters = (
            c if c.isascii() else unicodedata.name(c, "u").split()[-1].lower() for c in label
        )
        name = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters)).rstrip("_")
        while name in found:
            name += "_"
        found[name] = None
    return list(found)


def _state_label(product: Product) -> str:
    if len(product) > 2:
        return f"central {product_text(product)}"
    if len(set(product)) == 2:
        return f"cov {product[0]}, {product[1]}"
    return f"{'var' if product[1:] else 'mean'} {product[0]}"


def listing(
    network: Network, dynamics: Dynamics, schedule: Schedule, start: Sequence[float], units: Units
) -> Listing:
    _EXPORT.require(network)
    products, first = list(dynamics.states), schedule.phases[0]
    network = aged_for(network, (product[0] for product in products))
    labels = list(map(_state_label, products))
    changes = [
        ListedStep(
            phase.start,
            {
                i: phase.values[n]
                for i, n in enumerate(network.parameters)
                if phase.values[n] != before.values[n]
            },
            {
                i: float(count) * (len(p) == 1)
                for i, p in enumerate(products)
                for n, count in phase.bulk_counts.items()
                if n in p
            },
            {products.index((n,)): float(d) for n, d in phase.doses.items() if (n,) in products},
        )
        for before, phase in zip([first, *schedule.phases], schedule.phases, strict=False)
    ]
    values = [
        changes[0].states.get(i, float(value) + changes[0].doses.get(i, 0.0))
        for i, value in enumerate(start)
    ]
    states = list(map(ListedName, identifiers(labels), labels, values))
    names = list(network.parameters)
    in_code = identifiers(f"p_{name}" for name in names)
    parameters = list(map(ListedName, in_code, names, [first.values[name] for name in names]))
    symbols = {p: sp.Symbol(entry.identifier) for p, entry in zip(products, states, strict=True)}
    meanings = {sp.Symbol(entry.label): sp.Symbol(entry.identifier) for entry in parameters}
    for product, symbol in symbols.items():
        meanings[state_symbol(product) if product[1:] else sp.Symbol(product[0])] = (
            symbol
            if product[1:] or is_signed(network, product[0])
            else sp.Max(symbol, 0, evaluate=False)
        )
    intermediates: dict[str, sp.Expr] = {}

    def named(prefix: str, expression: sp.Expr) -> sp.Expr:
        if expression.is_Atom:
            return expression
        intermediates[name := f"{prefix}{len(intermediates) + 1}"] = expression
        return sp.Symbol(name)

    for point, ratio in dynamics.point.items():
        total, size = (meanings[sp.Symbol(name)] for name in ratio)
        lack = named("lack", sp.Max(NEARLY_EMPTY - size, 0, evaluate=False))
        meanings[point] = named("point", (total + lack * units.get(ratio[0], 1)) / (size + lack))
    atoms = {atom: symbols[product] for product, atom in dynamics.states.items()}
    largest = {
        sp.Symbol(name): max(abs(phase.values[name]) for phase in schedule.phases)
        for name in network.parameters
    }
    rooted = {}
    ratios = {point: total for point, (total, _) in dynamics.point.items()}
    for symbol, name in ({sp.Symbol(p[0]): p[0] for p in products} | ratios).items():
        if is_signed(network, name):
            # As in a solve, a real that is below 0 by the integrator's error counts as 0.
            noise = NEARLY_EMPTY * units.get(name, 1)
            rooted[symbol] = symbol * (1 - step(-symbol) * step(symbol + noise))
    formulas = {atom: under_roots(f.expression, rooted) for atom, f in dynamics.formulas.items()}
    atoms |= {
        atom: named("f", substituted(without_overflow(formula, largest), meanings))
        for atom, formula in formulas.items()
    }

    for atom, polynomial in dynamics.sums.items():
        atoms[atom] = named("s", as_sympy(polynomial, atoms))
    derivatives = [as_sympy(polynomial, atoms) for polynomial in dynamics.derivatives]
    uses_time = TIME.name in names_in(
        *(formula.expression for formula in dynamics.formulas.values())
    )
    factors = [unit_of(units, product) for product in products if network.real]
    return Listing(
        states,
        parameters,
        intermediates,
        derivatives,
        changes[1:],
        network.until,
        uses_time,
        factors,
    )


class CodePrinter(StrPrinter):
    """Infix arithmetic. ``calls`` has a pattern for each function that is not simply its name."""

    def __init__(self, power: str, calls: Mapping[str, str], prefix: str = "") -> None:
        super().__init__({"order": "none"})
        self._power, self._calls, self._prefix = power, calls, prefix

    def _print_Float(self, value: sp.Expr) -> str:
        return repr(float(value))

    _print_Pi = _print_Exp1 = _print_Float

    def _print_Integer(self, value: sp.Expr) -> str:
        return str(value.p) if abs(value.p) < 2**31 else repr(float(value))

    def _print_Rational(self, value: sp.Expr) -> str:
        return f"{self._print(sp.Integer(value.p))}/{self._print(sp.Integer(value.q))}"

    def _print_Pow(self, power: sp.Expr, rational: bool = False) -> str:
        base, exponent = (self.parenthesize(part, PRECEDENCE["Func"] - 1) for part in power.args)
        return f"{base}{self._power}{exponent}"

    def _print(self, part: sp.Basic, **options: object) -> str:
        if isinstance(part, Choice):
            return self._calls["if"].format(*map(self._print, part.args))
        if isinstance(part, Relation):
            return self._calls["holds"].format(f" {part.sign} ".join(map(self._print, part.args)))
        return str(super()._print(part, **options))

    def _print_Function(self, call: sp.Expr) -> str:
        name = FUNCTIONS[call.func][0]
        first, *others = map(self._print, call.args[: 1 if name == "step" else None])
        pattern = self._calls.get(name) or self._prefix + name + (
            "({0}, {1})" if others else "({0})"
        )
        for other in others or [""]:
            first = pattern.format(first, other)
        return first

    _print_Heaviside = _print_LatticeOp = _print_Min = _print_Max = _print_Abs = _print_Function


def python_printer() -> CodePrinter:
    calls = {
        "if": "({1} if {0} else {2})",
        "holds": "float({0})",
        "step": "float({0} >= 0)",
        "cot": "(1/math.tan({0}))",
        "abs": "abs({0})",
        "min": "min({0}, {1})",
        "max": "max({0}, {1})",
    }
    return CodePrinter("**", calls, "math.")


def julia_printer() -> CodePrinter:
    calls = {
        "if": "({0} != 0 ? {1} : {2})",
        "holds": "Float64({0})",
        "step": "ifelse({0} >= 0, 1.0, 0.0)",
    }
    return CodePrinter("^", calls)
