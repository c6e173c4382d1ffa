"""The symbols that expressions are made of: time, population moments and contents."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, from_sympy

TIME = sp.Symbol("t")
#: The time since a compartment began. A model may use the word as a name of its own instead.
AGE = "age"
RESERVED = frozenset({"N", "M", "t"})
NAME = re.compile(r"[^\W\d]\w*'*")
PRIMES = {"′": "'", "’": "'", "‘": "'", "ʹ": "'", "´": "'", "″": "''"}

Exponents = tuple[int, ...]
#: What ``as_expression`` takes.
Expression: TypeAlias = float | numbers.Real | sp.Expr


def moment_name(exponents: Sequence[int]) -> str:
    return f"M({','.join(map(str, exponents))})" if any(exponents) else "N"


def moment(*exponents: int) -> sp.Symbol:
    """The population moment with these exponents, for use in a rate.

    M(a, b) is the sum of AᵃBᵇ over all compartments, for the species A and B.

    Parameters
    ----------
    *exponents : int
        One for each species, in the model's order. All zeros give ``N``.

    Returns
    -------
    sympy.Symbol
        The moment, named as in the notation.

    Raises
    ------
    ModelError
        If an exponent is negative or not an integer.

    Examples
    --------
    >>> moment(1, 0) / moment(0, 0)
    M(1,0)/N
    """
    if not all(isinstance(power, numbers.Integral) and power >= 0 for power in exponents):
        raise ModelError(f"A moment's exponents are whole numbers from 0 up, not {exponents}.")
    return sp.Symbol(moment_name(exponents))


@cache
def moment_exponents(name: str) -> Exponents | None:
    """The exponents in a moment's name: ``()`` for ``N``, and None for any other name."""
    if name == "N":
        return ()
    match = re.fullmatch(r"M\(([0-9]+(?:,[0-9]+)*)\)", name)
    return tuple(map(int, match[1].split(","))) if match else None


def age_moment_name(species: Sequence[str], exponents: Sequence[int]) -> str:
    """Such as ``sum(V*age^2)``. The last of the species is the age."""
    pairs = zip(species, exponents, strict=True)
    return f"sum({'*'.join(name if n == 1 else f'{name}^{n}' for name, n in pairs if n)})"


@cache
def age_moment_exponents(species: tuple[str, ...], name: str) -> Exponents | None:
    """The reverse, or None for any other name."""
    powers = dict(factor.partition("^")[::2] for factor in name[4:-1].split("*"))
    if not all(power.isdecimal() for power in powers.values() if power):
        return None
    exponents = tuple(int(powers.get(each, 0) or each in powers) for each in species)
    return exponents if exponents[-1] and age_moment_name(species, exponents) == name else None


def age_of(compartment: str) -> sp.Symbol:
    return sp.Symbol(f"{compartment}.{AGE}")


def is_sum(name: str) -> bool:
    """Whether it names a total over the population that is no moment, as ``sums`` gives it."""
    return name.startswith(("sum(", "count("))


def is_formula(name: str) -> bool:
    """Whether it names a function of the totals, the parameters and the time."""
    return name.startswith("value(")


class Call(sp.Function):
    """``Call(name, *arguments)``: a function as the user wrote it, to be shown only."""

    @classmethod
    def _should_evalf(cls, argument: sp.Expr) -> int:
        return -1


def names_in(*expressions: sp.Expr) -> set[str]:
    return {symbol.name for expression in expressions for symbol in expression.free_symbols}


def applied(function: Any, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """A function call that takes symbols to be real, and skips SymPy's slow tidying of min."""
    if function in (sp.Min, sp.Max) and any(argument.free_symbols for argument in arguments):
        return function(*arguments, evaluate=False)
    call = function(*arguments)
    if function is sp.Abs and call.has(sp.re, sp.im, sp.arg, sp.conjugate):
        return sp.Max(arguments[0], -arguments[0], evaluate=False)
    return call


def substituted(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    if not expression.args:
        return values.get(expression, expression)
    if isinstance(expression, Choice):
        # SymPy may refuse what a branch that is not taken would come to.
        condition = substituted(expression.args[0], values)
        if condition in (0, 1):
            return substituted(expression.args[1 if condition else 2], values)
    arguments = tuple(substituted(argument, values) for argument in expression.args)
    return expression if arguments == expression.args else applied(expression.func, arguments)


def as_expression(value: object) -> sp.Expr:
    """A number or SymPy expression with plain symbols. Text is refused: it would be evaluated."""
    if isinstance(value, sp.Expr | sp.logic.boolalg.Boolean):
        value = from_sympy(value)
    if isinstance(value, sp.Expr):
        plain = {s: sp.Symbol(s.name) for s in value.free_symbols if s != sp.Symbol(s.name)}
        return substituted(value, plain) if plain else value
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real):
        return sp.Float(float(value))
    if isinstance(value, Vector) and len(value) == 1:
        return value[0]
    raise ModelError(
        f"Expected a number or a SymPy expression, but got {value!r}. "
        "To write a model as text, use Model.parse."
    )


class Vector(tuple[sp.Expr, ...]):
    """A compartment's content: one expression for each species, with vector arithmetic."""

    __slots__ = ()
    # Makes `symbol * vector` reach __rmul__ instead of being sympified.
    _op_priority = 20.0

    def __new__(cls, entries: Iterable[object]) -> "Vector":
        return super().__new__(cls, map(as_expression, entries))

    def _combine(self, other: Any, operation: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> "Vector":
        other = as_vector(other, len(self))
        if len(other) != len(self):
            raise ModelError(f"Cannot add contents of {len(self)} and {len(other)} entries.")
        return Vector(map(operation, self, other))

    def __add__(self, other: Any) -> "Vector":
        return self._combine(other, lambda a, b: a + b)

    def __sub__(self, other: Any) -> "Vector":
        return self._combine(other, lambda a, b: a - b)

    def __rsub__(self, other: Any) -> "Vector":
        return self._combine(other, lambda a, b: b - a)

    def __mul__(self, factor: Any) -> "Vector":
        return Vector(as_expression(factor) * entry for entry in self)

    __radd__ = __add__
    __rmul__ = __mul__


def as_vector(value: Any, length: int = 1) -> Vector:
    """A sequence as it is, zero as ``length`` zeros, and another number as a single entry."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Vector(value)
    entry = as_expression(value)
    return Vector([entry] * (length if entry == 0 else 1))


class Content(Vector):
    """The content of a reactant, or a drawn content: a vector of symbols under one name.

    Contents can be added, subtracted and multiplied by a number. Each species is an attribute.

    Parameters
    ----------
    name : str
        The name of the compartment or the draw, such as ``"x"``.
    species : sequence of str
        All of the model's species, in its order. With only one, the symbol is ``name`` itself.

    Raises
    ------
    AttributeError
        On asking for a species that it does not have.
    ModelError
        On adding or subtracting a content of another length.

    Examples
    --------
    >>> x = Content("x", ["A", "B"])
    >>> x + (1, 0), x.B
    ((x.A + 1, x.B), x.B)
    """

    _name: str
    _species: tuple[str, ...]

    def __new__(cls, name: str, species: Sequence[str]) -> "Content":
        entries = [name] if len(species) == 1 else [f"{name}.{each}" for each in species]
        self = tuple.__new__(cls, map(sp.Symbol, entries))
        self._name, self._species = name, tuple(species)
        return self

    def __getnewargs__(self) -> tuple[str, tuple[str, ...]]:
        return self._name, self._species

    def __getattr__(self, species: str) -> sp.Symbol:
        if species not in self.__dict__.get("_species", ()):
            raise AttributeError(f"This content has no species '{species}'.")
        return self[self._species.index(species)]


def name_of(variable: object) -> str:
    """Of a content, a symbol or a string. No attribute of ``Content``: it could hide a species."""
    return variable._name if isinstance(variable, Content) else str(variable)


def plain_name(word: str) -> str:
    """One spelling for names that look alike, such as the micro sign and the letter mu."""
    word = "".join(PRIMES.get(character, character) for character in word)
    folded = unicodedata.normalize("NFKC", word)
    return folded if NAME.fullmatch(folded) else word
