"""The functions that the notation knows, and the numerical value of an expression."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.steep import SAFE, in_logarithms

#: For each SymPy function: its name in the notation, and its value.
FUNCTIONS: dict[type, tuple[str, Callable[..., float]]] = {
    sp.exp: ("exp", math.exp),
    sp.log: ("log", math.log),
    sp.sin: ("sin", math.sin),
    sp.cos: ("cos", math.cos),
    sp.tan: ("tan", math.tan),
    sp.cot: ("cot", lambda x: 1 / math.tan(x)),
    sp.asin: ("asin", math.asin),
    sp.acos: ("acos", math.acos),
    sp.atan: ("atan", math.atan),
    sp.sinh: ("sinh", math.sinh),
    sp.cosh: ("cosh", math.cosh),
    sp.tanh: ("tanh", math.tanh),
    sp.Abs: ("abs", abs),
    sp.Min: ("min", min),
    sp.Max: ("max", max),
    sp.floor: ("floor", lambda x: float(math.floor(x))),
    sp.ceiling: ("ceil", lambda x: float(math.ceil(x))),
    sp.Heaviside: ("step", lambda x, at_zero: at_zero if x == 0 else float(x > 0)),
}
_FOR_ARRAYS: dict[str, Callable[..., Any]] = {
    "cot": lambda x: 1 / np.tan(x),
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "step": np.heaviside,
}
#: These have a kink or a jump, which a Taylor series cannot see.
NOT_SMOOTH = (sp.Abs, sp.Min, sp.Max, sp.floor, sp.ceiling, sp.Heaviside, Relation)

Evaluator = Callable[[Mapping[str, Any]], Any]


class About(sp.Function):
    """The nearest whole number. It stands only in counts, as ``rounding`` explains."""

    @classmethod
    def _should_evalf(cls, argument: sp.Expr) -> int:
        return -1

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return sp.Float(value_of(self, {})) if self.is_number else None

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{about}}\left({printer.doprint(self.args[0])}\right)"


def step(argument: sp.Expr) -> sp.Expr:
    """1 from zero up, and 0 below."""
    return sp.Heaviside(argument, 1)


def value_of(expression: sp.Expr, values: Mapping[str, float]) -> float:
    """The expression in floating point, or NaN where it has no finite real value."""
    evaluate = _evaluator(expression, False)
    try:
        value = evaluate(values)
    except (ArithmeticError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def values_of(expression: sp.Expr, values: Mapping[str, Any]) -> NDArray[np.float64]:
    """The same for arrays, which broadcast. Where it is not defined, a value is not finite."""
    with np.errstate(all="ignore"):
        return np.asarray(_evaluator(expression, True)(values), dtype=np.float64)


def check_supported(expression: sp.Expr) -> None:
    _evaluator(expression, False)


def quotient(product: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below the line. Dividing once makes floor(x / 49) right at 49."""
    above, below = [], []
    for factor in sp.Mul.make_args(product):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below.append(
                factor.base
                if factor.exp == -1
                else sp.Pow(factor.base, -factor.exp, evaluate=False)
            )
        elif factor.is_Rational and 1 < factor.q < 2**53 and factor.q & (factor.q - 1):
            above.append(sp.Integer(factor.p))
            below.append(sp.Integer(factor.q))
        else:
            above.append(factor)
    return above, below


@lru_cache(maxsize=4096)
def _evaluator(expression: sp.Expr, for_arrays: bool) -> Evaluator:
    """Closures, because SymPy's own evaluation costs more than a whole solve."""
    if expression.is_Symbol:
        name = expression.name
        return lambda values: values[name]
    if expression.is_Atom:
        number = float(expression) if expression.is_real else math.nan
        if not (math.isfinite(number) or for_arrays):
            raise ModelError(
                "This has no finite real value. Look for a division by zero, "
                "an overflow, or a root or logarithm of a negative number."
            )
        return lambda values: number
    if in_logarithms(expression) is not None:
        return _steep_evaluator(expression, for_arrays)
    if expression.is_Mul:
        above, below = ([_evaluator(f, for_arrays) for f in side] for side in quotient(expression))
        divide = np.divide if for_arrays else operator.truediv
        return lambda v: divide(math.prod(f(v) for f in above), math.prod(f(v) for f in below))
    is_choice = isinstance(expression, Choice)
    function = _choose if is_choice else _function(expression, for_arrays)
    parts = [_evaluator(argument, for_arrays) for argument in expression.args]
    if is_choice and not for_arrays:
        test, chosen, other = parts
        return lambda v: math.nan if math.isnan(c := test(v)) else (chosen if c else other)(v)
    return lambda values: function(*(part(values) for part in parts))


def is_in_range(above: Any, below: Any) -> Any:
    """Whether a steep quotient can be taken as it is written, from the sizes of its sides."""
    return (above < math.inf) & (below < SAFE) & (below > 1 / SAFE)


def _steep_evaluator(product: sp.Expr, for_arrays: bool) -> Evaluator:
    # NumPy's numbers overflow to infinity, where Python's raise an error.
    sides = [[_evaluator(f, True) for f in side] for side in quotient(product)]

    def evaluate(values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            above, below = (math.prod(f(values) for f in side) for side in sides)
            value, fits = np.divide(above, below), is_in_range(abs(above), abs(below))
            if not np.all(fits):
                value = np.where(fits, value, _evaluator(in_logarithms(product), True)(values))
        return value if for_arrays else float(value)

    return evaluate


def _choose(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition > 0, chosen, np.where(condition == 0, other, np.nan))


def _function(call: sp.Expr, for_arrays: bool) -> Callable[..., Any]:
    if call.is_Add:
        return lambda *terms: sum(terms)
    if call.is_Pow:
        return np.power if for_arrays else math.pow
    if isinstance(call, Relation):
        holds = type(call).holds
        if for_arrays:
            return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))
        return lambda a, b: math.nan if math.isnan(a) or math.isnan(b) else float(holds(a, b))
    if isinstance(call, About):
        return np.round if for_arrays else lambda x: float(round(x))
    if call.func not in FUNCTIONS:
        known = ", ".join(name for name, _ in FUNCTIONS.values())
        raise ModelError(f"{call.func.__name__} is not supported. Use one of {known}.")
    if call.func is sp.Heaviside and call.args[1] != 1:
        raise ModelError("Write a step as Heaviside(x, 1), which is 1 at x = 0.")
    name, function = FUNCTIONS[call.func]
    return (_FOR_ARRAYS.get(name) or getattr(np, name)) if for_arrays else function


def denominators(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """All that they divide by, in a fixed order."""
    powers = (power for each in expressions for power in each.atoms(sp.Pow))
    return sorted({each.base for each in powers if each.exp.is_negative}, key=sp.default_sort_key)
