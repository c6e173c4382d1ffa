"""The functions that the notation knows, and the numerical value of an expression."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy as sp

from compartor_nb.errors import ModelError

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
#: These have a kink or a jump, which a Taylor series cannot see.
NOT_SMOOTH = (sp.Abs, sp.Min, sp.Max, sp.floor, sp.ceiling, sp.Heaviside)

Evaluator = Callable[[Mapping[str, float]], float]


def step(argument: sp.Expr) -> sp.Expr:
    """1 from zero up, and 0 below."""
    return sp.Heaviside(argument, 1)


def value_of(expression: sp.Expr, values: Mapping[str, float]) -> float:
    """The expression in floating point, or NaN where it has no finite real value."""
    try:
        value = _evaluator(expression)(values)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        return math.nan
    return value if math.isfinite(value) else math.nan


def check_supported(expression: sp.Expr) -> None:
    _evaluator(expression)


@lru_cache(maxsize=4096)
def _evaluator(expression: sp.Expr) -> Evaluator:
    """Closures, because SymPy's own evaluation costs more than a whole solve."""
    if expression.is_Symbol:
        name = expression.name
        return lambda values: values[name]
    if expression.is_Atom:
        number = float(expression) if expression.is_real else math.nan
        if not math.isfinite(number):
            raise ModelError(
                "This has no finite real value. Look for a division by zero, "
                "an overflow, or a root or logarithm of a negative number."
            )
        return lambda values: number
    if not (expression.is_Add or expression.is_Mul or expression.is_Pow):
        if expression.func not in FUNCTIONS:
            known = ", ".join(name for name, _ in FUNCTIONS.values())
            raise ModelError(f"{expression.func.__name__} is not supported. Use one of {known}.")
        if expression.func is sp.Heaviside and expression.args[1] != 1:
            raise ModelError("Write a step as Heaviside(x, 1), which is 1 at x = 0.")
    parts = [_evaluator(argument) for argument in expression.args]
    if expression.is_Add:
        return lambda values: sum(part(values) for part in parts)
    if expression.is_Mul:
        return lambda values: math.prod(part(values) for part in parts)
    function = math.pow if expression.is_Pow else FUNCTIONS[expression.func][1]
    return lambda values: function(*(part(values) for part in parts))
