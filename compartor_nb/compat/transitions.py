"""Compartor's transitions, outcome distributions and transition classes."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
import sympy.stats

from compartor_nb.compat.symbols import Compartment, Constant, Content, as_content
from compartor_nb.compat.typesetting import latex, subscript
from compartor_nb.display.printing import printable
from compartor_nb.errors import ModelError
from compartor_nb.network import distributions


def contents_of(side: sp.Basic) -> list[sp.Expr]:
    if side is sp.EmptySet or side == 0:
        return []
    terms = [term.as_coeff_Mul() for term in sp.S(side).as_ordered_terms()]
    if not all(
        count.is_Integer and count > 0 and isinstance(each, Compartment) for count, each in terms
    ):
        raise ModelError(f"{side} is not a sum of compartments.")
    return [each.content() for count, each in terms for _ in range(count)]


class Transition:
    """Reactant compartments and product compartments, each a sum or ``EmptySet``."""

    def __init__(
        self, lhs: sp.Basic, rhs: sp.Basic, name: str | None = None, isBulk: bool = False
    ) -> None:
        if isBulk:
            raise ModelError("For transitions in the bulk, use Model with its bulk species.")
        self.lhs, self.rhs, self.name, self.isBulk = lhs, rhs, name, isBulk

    def _arrow(self, name: str | None, alignment: str = "") -> str:
        arrow = r"\longrightarrow" if name is None else rf"\xrightarrow{{h_{{{subscript(name)}}}}}"
        return f"{latex(self.lhs)} {alignment}{arrow} {latex(self.rhs)}"

    def __repr__(self) -> str:
        return printable(f"{self.lhs} ---> {self.rhs}")

    def _repr_latex_(self) -> str:
        return f"${self._arrow(self.name)}$"


def _side(compartments: Any) -> sp.Basic:
    if isinstance(compartments, set) and compartments:
        raise ModelError("For transitions in the bulk, use Model with its bulk species.")
    if compartments is sp.EmptySet or not len(compartments):
        return sp.EmptySet
    return sp.Add(*(Compartment(as_content(content)) for content in compartments))


class _Arrow:
    """Python reads ``[x] -to> [y]`` as ``([x] - to) > [y]``."""

    def __init__(self, reactants: sp.Basic = sp.EmptySet) -> None:
        self._reactants = reactants

    def __rsub__(self, reactants: Any) -> "_Arrow":
        return _Arrow(_side(reactants))

    def __gt__(self, products: Any) -> Transition:
        return Transition(self._reactants, _side(products))

    def __call__(self, reactants: Any, products: Any) -> Transition:
        return (reactants - self) > products


to = _Arrow()
#: For a drawn entry such as ``y[0]``: a distribution's class and its arguments.
Laws = Mapping[sp.Expr, tuple[type[distributions.Distribution], tuple[Any, ...]]]


class OutcomeDistribution:
    """``expr`` is shown for π, and ``conditional_expectation`` averages an expression over it."""

    def __init__(self, expr: Any, conditional_expectation: Callable[[sp.Expr], sp.Expr]) -> None:
        self.expr, self.conditional_expectation = sp.S(expr), conditional_expectation
        #: None where only the function above describes it.
        self._laws: Laws | None = None

    def __repr__(self) -> str:
        return printable(f"OutcomeDistribution({self.expr})")

    @classmethod
    def _of(cls, symbol: Any, laws: Laws) -> "OutcomeDistribution":
        def average(expression: sp.Expr) -> sp.Expr:
            for y, (kind, arguments) in reversed(list(laws.items())):
                law, stand_in = kind(*sp.symbols(f"a:{len(arguments)}")), sp.Dummy()
                given = dict(zip(law.arguments, map(sp.S, arguments), strict=True))
                terms = sp.Poly(sp.S(expression).xreplace({y: stand_in}), stand_in).terms()
                moments = (
                    law.raw_moment(n, law.moment_arguments(n)) if n else 1 for (n,), _ in terms
                )
                expression = sp.Add(
                    *(c * sp.S(m).xreplace(given) for (_, c), m in zip(terms, moments, strict=True))
                )
            return expression

        made = cls(symbol, average)
        made._laws = laws
        return made

    @classmethod
    def Identity(cls) -> "OutcomeDistribution":
        return cls._of(1, {})

    @classmethod
    def Poisson(cls, symbol: Any, y: sp.Expr, rate: Any) -> "OutcomeDistribution":
        return cls._of(symbol, {y: (distributions.Poisson, (rate,))})

    @classmethod
    def Uniform(cls, symbol: Any, y: sp.Expr, start: Any, end: Any) -> "OutcomeDistribution":
        return cls._of(symbol, {y: (distributions.Uniform, (start, end))})

    @classmethod
    def Constant(cls, symbol: Any, y: sp.Expr, cst: Any) -> "OutcomeDistribution":
        return cls.Uniform(symbol, y, cst, cst)

    @classmethod
    def NegativeBinomial(cls, symbol: Any, y: sp.Expr, r: Any, p: Any) -> "OutcomeDistribution":
        """As in Compartor: the successes before failure number r, with mean r p / (1 - p)."""
        return cls._of(symbol, {y: (distributions.NegativeBinomial, (r, 1 - p))})

    @classmethod
    def Normal(cls, symbol: Any, y: sp.Expr, mu: Any, sigma: Any) -> "OutcomeDistribution":
        def average(expression: sp.Expr) -> sp.Expr:
            return sp.stats.E(expression.xreplace({y: sp.stats.Normal("normal", mu, sigma)}))

        return cls(symbol, average)

    @classmethod
    def StemCell(
        cls, symbol: Any, D: int, y: Any, yp: Any, x: Any, xp: Any
    ) -> "OutcomeDistribution":
        """One product is a stem cell with x's second species, and the other has neither."""
        values = {y[0]: 1, y[1]: x[1], yp[0]: 0, yp[1]: 0}
        values |= {new[i]: old[i] for new, old in ((y, x), (yp, xp)) for i in range(2, D)}
        return cls._of(symbol, {y: (distributions.Uniform, (n, n)) for y, n in values.items()})

    @classmethod
    def CombineIndependent(
        cls, symbol: Any, *distributions: "OutcomeDistribution"
    ) -> "OutcomeDistribution":
        if all(each._laws is not None for each in distributions):
            laws = {y: law for each in distributions for y, law in (each._laws or {}).items()}
            return cls._of(symbol, laws)

        def average(expression: sp.Expr) -> sp.Expr:
            for each in distributions:
                expression = each.conditional_expectation(sp.expand(expression))
            return expression

        return cls(symbol, average)


class TransitionClass:
    """A transition with its rate constant k, its content function g and its outcome law pi."""

    def __init__(
        self,
        transition: Transition,
        k: Any,
        g: Any = 1,
        pi: OutcomeDistribution | None = None,
        name: str | None = None,
    ) -> None:
        self.transition, self.name = transition, transition.name if name is None else name
        self.k, self.g = Constant(k) if isinstance(k, str) else k, g
        self.pi = pi or OutcomeDistribution.Identity()
        if self.pi._laws == {} and (
            undrawn := transition.rhs.atoms(Content) - transition.lhs.atoms(Content)
        ):
            raise ModelError(
                f"{min(map(str, undrawn))} is in the products only. "
                "Draw it, with pi=OutcomeDistribution..."
            )

    def _propensity(self) -> sp.Expr:
        reactants, n = contents_of(self.transition.lhs), sp.Function("n")
        choices = sp.Mul(*map(n, reactants))
        if len(reactants) == 2:
            same = sp.KroneckerDelta(*reactants)
            choices = n(reactants[0]) * (n(reactants[1]) - same) / (1 + same)
        return self.k * self.g * self.pi.expr * choices

    def _row(self, alignment: str = "") -> str:
        propensity = f"h_{{{subscript(self.name or '')}}} = {latex(self._propensity())}"
        return rf"{self.transition._arrow(self.name, alignment)} {2 * alignment}\quad {propensity}"

    def __repr__(self) -> str:
        rate = f"k={self.k}, g={self.g}, pi={self.pi}"
        return printable(f'TransitionClass("{self.name}", {self.transition}, {rate})')

    def _repr_latex_(self) -> str:
        return f"${self._row()}$"


def laws_of(transition_class: TransitionClass) -> Laws | None:
    """None where only a function describes the outcome."""
    return transition_class.pi._laws


def latex_row(transition_class: TransitionClass, alignment: str) -> str:
    return transition_class._row(alignment)
