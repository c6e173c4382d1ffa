"""Gives parsed expressions their meaning: a SymPy expression, or a vector of them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NoReturn, TypeAlias

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError, counted, suggestion
from compartor_nb.expressions.conditions import RELATIONS, Choice, all_of, any_of, negation, truth
from compartor_nb.expressions.functions import FUNCTIONS, check_supported, step, value_of
from compartor_nb.expressions.source import Line, Node
from compartor_nb.expressions.symbols import AGE, Content, Vector, age_of, applied, name_of
from compartor_nb.network.distributions import laws
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Definition
from compartor_nb.notation.syntax import parsed

Value: TypeAlias = sp.Expr | Vector

MATHS: dict[str, Callable[..., sp.Expr]] = {
    **{name: function for function, (name, _) in FUNCTIONS.items()},
    "step": step,
    "ln": sp.log,
    "log2": lambda x: sp.log(x, 2),
    "log10": lambda x: sp.log(x, 10),
    "sqrt": sp.sqrt,
}
_HILL = "u^n / (K^n + u^n)"
#: Functions that every model has, unless it defines its own.
BUILT_IN = {"hill": Definition(("u", "K", "n"), _HILL, *parsed(_HILL))}
TOTALS, POOLED = ("sum", "count"), ("avg", "var", "cv", "fano", "fraction")
PROBABILITY = "probability"
NOT_NUMBERS = ("nan", "inf", "infinity", "none", "na")
#: With all definitions written out. Each level of them can double an expression.
_MOST_NODES = 20_000
_NOT_FINITE = "This has no finite real value. Look for a division by zero or an overflow."


@dataclass
class Scope:
    """The names that an expression on one line may use."""

    line: Line
    network: Network
    names: Mapping[str, Value]
    #: Why a name that the model knows cannot stand here.
    misplaced: Mapping[str, str] = field(default_factory=dict)
    #: What may stand in place of an unknown name.
    advice: str = ""
    #: The functions whose argument is about one compartment, such as ``sum``.
    calls: Mapping[str, Callable[["Scope", Node], sp.Expr]] = field(default_factory=dict)
    #: Gives a distribution its meaning, where one may stand in an expression.
    drawn: Callable[["Scope", Node], sp.Expr] | None = None
    #: The names that stand for a unit vector, and must never be taken for a count.
    units: Sequence[str] = ()
    #: While a definition is read: its arguments, and the definitions that led to it.
    arguments: Mapping[str, Value] = field(default_factory=dict)
    within: tuple[str, ...] = ()
    _nodes: list[int] = field(default_factory=lambda: [0])

    def fail(self, node: Node, message: str) -> NoReturn:
        raise self.line.error(message, node.token.column)

    def nearest(self, name: str, known: Iterable[str]) -> str:
        """Empty in a model's text, whose mends are tried before they are offered."""
        return "" if self.line.number else suggestion(name, known)

    def number(self, node: Node) -> sp.Expr:
        value = self.value(node)
        if isinstance(value, Vector):
            known = {**self.names, **self.arguments}
            names = [part for part in node.walk() if part.kind == "name"]
            whole = next((n for n in names if isinstance(known.get(n.token.text), Vector)), None)
            name = whole.token.text if whole and whole.token.text not in self.units else "x"
            advice = "Declare a species first, as in 'species X'."
            if self.network.species:
                advice = f"Pick a species, as in {name}.{self.network.species[0]}."
            self.fail(whole or node, f"One number is needed here, not a whole content. {advice}")
        return value

    def condition(self, node: Node) -> sp.Expr:
        return truth(self._counting().number(node))

    def _counting(self) -> "Scope":
        """For where a species' name would be meant as its count."""
        if not self.units:
            return self
        names = {name: value for name, value in self.names.items() if name not in self.units}
        advice = {name: f"Write x.{name} for a reactant's count." for name in self.units}
        return replace(self, names=names, units=(), misplaced={**self.misplaced, **advice})

    def content(self, node: Node) -> Vector:
        return self._as_content(self.value(node), node)

    def value(self, node: Node) -> Value:
        try:
            value = getattr(self, f"_{node.kind}")(node)
            for entry in value if isinstance(value, Vector) else [value]:
                self._check(entry)
        except ModelError as error:
            if "\n" in str(error):
                raise
            self.fail(node, str(error))
        except (ArithmeticError, ValueError, TypeError):
            # SymPy refuses to compare or round what is not real.
            self.fail(node, _NOT_FINITE)
        return value

    def _check(self, expression: sp.Expr) -> None:
        check_supported(expression)

    def _as_content(self, value: Value, node: Node) -> Vector:
        species = self.network.species
        if isinstance(value, Vector):
            return value
        if value == 0 or len(species) == 1:
            return Vector([value] * len(species))
        if not species:
            self.fail(node, "A content needs species, and the model has none.")
        self.fail(
            node,
            f"This is one number, but a content has {len(species)} species "
            f"({', '.join(species)}). Say which one it is about.",
        )

    def _number(self, node: Node) -> sp.Expr:
        text = node.token.text
        if not math.isfinite(float(text)):
            self.fail(node, "This number is too large.")
        return sp.Integer(int(text.lstrip("0") or 0)) if text.isdigit() else sp.Float(float(text))

    def _name(self, node: Node) -> Value:
        name = node.token.text
        if name in self.arguments:
            return self.arguments[name]
        if name in self.names:
            return self.names[name]
        if name in self.misplaced:
            self.fail(node, self.misplaced[name])
        definition = self.network.definitions.get(name)
        if definition and not definition.arguments:
            return self._defined(node, definition)
        if name in ("pi", "π"):
            return sp.pi
        if name.lower() in NOT_NUMBERS:
            self.fail(node, f"'{name}' is not a finite number. Write a number here.")
        if name == "M" or name in MATHS or definition:
            self.fail(node, f"'{name}' needs arguments in brackets: {name}(...).")
        known = [*self.names, *self.arguments, *self.network.definitions]
        hint = self.nearest(name, known)
        advice = f"If not, {self.advice[:1].lower()}{self.advice[1:]}" if hint else self.advice
        self.fail(node, f"'{name}' is not defined.{hint}" + f" {advice}" * bool(self.advice))

    def _entry(self, node: Node) -> sp.Expr:
        part, word = node.parts[0], node.token.text
        owner = self._name(node)
        species, name = self.network.species, part.token.text
        if name == AGE and self.network.knows_age and (age := self._age(owner)):
            return age
        if name not in species:
            hint = self.nearest(name, species) or f" They are: {', '.join(species) or 'none'}."
            self.fail(part, f"'{name}' is not a species of the compartments.{hint}")
        others = (*self.network.parameters, *self.network.definitions, *self.network.bulk, *species)
        if word in (*others, "N", "t") and word not in self.arguments:
            self.fail(node, f"'{word}' is not a compartment, so it has no entries.")
        return self._as_content(owner, node)[species.index(name)]

    def _age(self, owner: Value) -> sp.Symbol | None:
        """Of a reactant, or of the compartment that a sum or a flow is about."""
        species = self.network.species
        if isinstance(owner, Content):
            return age_of(name_of(owner))
        if tuple(owner if isinstance(owner, Vector) else [owner]) == tuple(map(sp.Symbol, species)):
            return sp.Symbol(AGE)
        return age_of(owner.name) if isinstance(owner, sp.Symbol) else None

    def settings(self, node: Node) -> dict[str, sp.Expr]:
        """What a content by names sets, the age included. Empty for any other content."""
        found: dict[str, sp.Expr] = {}
        known = [*self.network.species, *[AGE] * self.network.knows_age]
        for part in (part for part in node.parts if (node.kind, part.kind) == ("named", "setting")):
            if (name := part.token.text) not in known:
                hint = self.nearest(name, known) or f" A content has: {', '.join(known)}."
                self.fail(part, f"'{name}' is not a species of the compartments.{hint}")
            if name in found:
                self.fail(part, f"{name} is set twice. Keep one of them.")
            found[name] = self._counting().number(part.parts[0])
        return found

    def _named(self, node: Node) -> Vector:
        first, species = node.parts[0], self.network.species
        base = [0] * len(species) if first.kind == "setting" else self.content(first)
        return Vector(map(self.settings(node).get, species, base))

    def _setting(self, node: Node) -> NoReturn:
        self.fail(node, "Only a distribution takes its arguments by name.")

    def _tuple(self, node: Node) -> Vector:
        self._check_length(node, "This tuple has", "entry", "entries")
        return Vector(map(self.number, node.parts))

    def _check_length(self, node: Node, subject: str, noun: str, plural: str) -> None:
        species = self.network.species
        if len(node.parts) != len(species):
            self.fail(
                node,
                f"{subject} {counted(len(node.parts), noun, plural)}, but the model has "
                f"{len(species)} species ({', '.join(species)}). Give one for each.",
            )

    def _sum(self, node: Node) -> Value:
        terms = [self.value(part) for part in node.parts]
        if not any(isinstance(term, Vector) for term in terms):
            return sp.Add(*terms)
        vectors = map(self._as_content, terms, node.parts)
        return Vector(sp.Add(*entries) for entries in zip(*vectors, strict=True))

    def _product(self, node: Node) -> Value:
        factors = [self.value(part) for part in node.parts]
        vectors = [factor for factor in factors if isinstance(factor, Vector)]
        scalars = [factor for factor in factors if not isinstance(factor, Vector)]
        if len(vectors) > 1:
            self.fail(node, "Two contents cannot be multiplied. Pick species, as in x.A * x.B.")
        if sum(_bits(scalar) for scalar in scalars) > 8 * limits.INTEGER_BITS:
            self.fail(node, "The numbers in this product are too large.")
        if vectors:
            return Vector(sp.Mul(*scalars, entry) for entry in vectors[0])
        return sp.Mul(*scalars)

    def _negative(self, node: Node) -> Value:
        return self.value(node.parts[0]) * sp.S.NegativeOne

    def _inverse(self, node: Node) -> sp.Expr:
        divisor = self.number(node.parts[0])
        if divisor.is_zero:
            self.fail(node, "This divides by zero, so it is not a finite number.")
        return 1 / divisor

    def _power(self, node: Node) -> sp.Expr:
        base, exponent = map(self.number, node.parts)
        if exponent.is_Float and float(exponent).is_integer() and abs(exponent) <= limits.EXPONENT:
            exponent = sp.Integer(int(exponent))
        if exponent.is_number and base.is_number:
            value = value_of(sp.Pow(base, exponent, evaluate=False), {})
            if math.isnan(value):
                self.fail(node, _NOT_FINITE)
            if not exponent.is_Integer or _bits(base) * abs(exponent) > limits.INTEGER_BITS:
                return sp.Float(value)
        elif exponent.is_number and abs(value_of(exponent, {})) > limits.EXPONENT:
            self.fail(node, f"An exponent may be at most {limits.EXPONENT}.")
        if exponent.is_Rational and _bits(base) * abs(exponent) > 8 * limits.INTEGER_BITS:
            self.fail(node, "The numbers in this power are too large.")
        power = sp.Pow(base, exponent)
        if any(p.exp.is_Number and abs(p.exp) > limits.EXPONENT for p in power.atoms(sp.Pow)):
            self.fail(node, f"An exponent may be at most {limits.EXPONENT}.")
        return power

    def _relation(self, node: Node) -> sp.Expr:
        return RELATIONS[node.token.kind](*map(self._counting().number, node.parts))

    def _and(self, node: Node) -> sp.Expr:
        first = self.condition(node.parts[0])
        return first if first == 0 else all_of(first, self.condition(node.parts[1]))

    def _or(self, node: Node) -> sp.Expr:
        first = self.condition(node.parts[0])
        return first if first == 1 else any_of(first, self.condition(node.parts[1]))

    def _not(self, node: Node) -> sp.Expr:
        return negation(self.condition(node.parts[0]))

    def _conditional(self, node: Node) -> Value:
        """Without ``else`` the other value is 0."""
        chosen, test, *other = node.parts
        if not other and self.units:
            self.fail(node, "In a product, a choice needs its 'else'.")
        if (condition := self.condition(test)).is_Number:
            return self.value(chosen) if condition else self.value(*other) if other else sp.S.Zero
        branches = [self.value(chosen), self.value(*other) if other else sp.S.Zero]
        if not any(isinstance(branch, Vector) for branch in branches):
            return Choice(condition, *branches)
        vectors = map(self._as_content, branches, (chosen, *other, node))
        return Vector(Choice(condition, *entries) for entries in zip(*vectors, strict=True))

    def _defined(self, node: Node, definition: Definition) -> sp.Expr:
        name, scope = node.token.text, self._counting()
        if name in self.within:
            circle = " -> ".join([*self.within[self.within.index(name) :], name])
            self.fail(node, f"This definition is circular ({circle}).")
        self._nodes[0] += sum(1 for _ in definition.body.walk())
        if self._nodes[0] > _MOST_NODES or len(self.within) >= limits.NESTING:
            self.fail(node, "With its definitions written out, this is too long.")
        given = dict(zip(definition.arguments, map(scope.value, node.parts), strict=True))
        inner = replace(scope, line=definition.line, arguments=given, within=(*self.within, name))
        try:
            value = inner.number(definition.body)
        except ModelError as error:
            if self.within:
                raise
            place = f", on line {error.line}" if error.line else ""
            problem = str(error).partition("\n")[0].removeprefix(f"Line {error.line}: ")
            outer = self.line.error(f"In {name}{place}: {problem}", node.token.column)
            # That is where a mend goes.
            if error.line and self.line.number and definition.body.kind != "name":
                outer.subject = error.subject
            raise outer from None
        if given and list(islice(sp.preorder_traversal(value), _MOST_NODES, _MOST_NODES + 1)):
            self.fail(node, "With its definitions written out, this is too long.")
        return value

    def _unknown_call(self, node: Node) -> NoReturn:
        name = node.token.text
        if name in laws():
            self.fail(node, f"{name}(...) cannot stand here. A draw follows 'where' or 'after'.")
        if name in {*self.names, *self.arguments, *self.network.definitions}:
            self.fail(node, f"'{name}' is not a function.")
        if name in TOTALS:
            self.fail(node, self.misplaced.get("N", f"{name}(...) cannot stand here."))
        if name == PROBABILITY:
            self.fail(node, f"{name}(...) is about all populations, so only a result can give it.")
        if name in POOLED:
            self.fail(
                node,
                f"{name}(...) pools all populations, so only a result can be asked for it. Within "
                "one population use sum(...) and count(...), as in sum(A) / N.",
            )
        known = sorted({*MATHS, *BUILT_IN, *self.calls, *self.network.definitions})
        hint = self.nearest(name, known) or f" The functions are: {', '.join(known)}."
        self.fail(node, f"'{name}' is not a known function.{hint}")

    def _call(self, node: Node) -> Value:
        name, own = node.token.text, self.network.definitions.get(node.token.text)
        if name == "M":
            return self._moment(node)
        if definition := own if own and own.arguments else BUILT_IN.get(name):
            if len(node.parts) != len(definition.arguments):
                self.fail(node, f"Write it as {name}({', '.join(definition.arguments)}).")
            return self._defined(node, definition)
        if name in self.calls:
            if node.parts[1:]:
                self.fail(node, f"{name} takes one argument.")
            return self.calls[name](self, node)
        if self.drawn and name in laws():
            return self.drawn(self, node)
        if name not in MATHS:
            self._unknown_call(node)
        if (len(node.parts) > 1) != (name in ("min", "max")):
            wanted = "two or more arguments" if len(node.parts) == 1 else "one argument"
            self.fail(node, f"{name} takes {wanted}.")
        arguments = [self.value(part) for part in node.parts]
        if not any(isinstance(argument, Vector) for argument in arguments):
            return self._applied(node, arguments)
        size = len(self.network.species)
        columns = [a if isinstance(a, Vector) else [a] * size for a in arguments]
        return Vector(self._applied(node, row) for row in zip(*columns, strict=True))

    def _applied(self, node: Node, arguments: Sequence[sp.Expr]) -> sp.Expr:
        function = MATHS[node.token.text]
        if all(argument.is_number for argument in arguments):
            # In floating point, so that SymPy never works out floor(exp(exp(20))) exactly.
            placeholders = sp.symbols(f"a:{len(arguments)}")
            values = {s.name: value_of(a, {}) for s, a in zip(placeholders, arguments, strict=True)}
            value = value_of(function(*placeholders), values)
            if math.isnan(value):
                self.fail(node, _NOT_FINITE)
            return sp.Integer(int(value)) if value.is_integer() else sp.Float(value)
        return applied(function, arguments)

    def _moment(self, node: Node) -> sp.Symbol:
        if "N" not in self.names:
            self.fail(node, self.misplaced["N"])
        self._check_length(node, "This moment has", "exponent", "exponents")
        exponents = [self.number(part) for part in node.parts]
        if not all(power.is_Integer and 0 <= power <= limits.EXPONENT for power in exponents):
            self.fail(node, f"A moment's exponents are whole numbers from 0 to {limits.EXPONENT}.")
        return sp.Symbol(self.network.moment(tuple(map(int, exponents))))


def _bits(expression: sp.Expr) -> int:
    """The size of the exact numbers in an expression, which a power would multiply."""
    fractions = expression.atoms(sp.Rational)
    return max((max(abs(n.p), n.q).bit_length() for n in fractions), default=0)
