"""Writes a ``Network`` in the notation."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from compartor_nb.network.conditions import Choice, Relation, as_logic
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.functions import FUNCTIONS, About
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Definition, Step, Transition
from compartor_nb.network.symbols import Call, Vector
from compartor_nb.network.vector_forms import short_form


class _Printer(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Expr) -> str:
        arguments = call.args[:1] if call.func is sp.Heaviside else call.args
        name = FUNCTIONS[call.func][0] if call.func in FUNCTIONS else call.func.__name__
        return f"{name}({self.stringify(arguments, ', ')})"

    _print_Heaviside = _print_LatticeOp = _print_Min = _print_Max = _print_Function

    def _print_About(self, call: About) -> str:
        return f"about({self.whole(call.args[0])})"

    def _print_Call(self, call: Call) -> str:
        return f"{call.args[0].name}({', '.join(map(self.whole, call.args[1:]))})"

    def _print(self, part: sp.Basic, **options: object) -> str:
        if isinstance(part, Relation | Choice):
            return f"({self.whole(part)})"
        return str(super()._print(part, **options))

    def whole(self, part: sp.Expr, joined_by: str = "") -> str:
        """With no brackets around it, unless it binds more weakly than what it is joined by."""
        if isinstance(part, Relation):
            return f" {part.sign} ".join(map(self._print, part.args))
        if not isinstance(part, Choice):
            return self._print(part)
        word, parts = as_logic(part)
        if word == "if":
            condition, chosen, other = parts
            text = f"{self.whole(chosen, 'or')} if {self.whole(condition, 'or')}"
            text += f" else {self.whole(other)}" if other != 0 else ""
        elif word == "not":
            # "not -x" would be read as a subtraction from a name.
            text = self.whole(parts[0], word)
            text = f"not ({text})" if text.startswith("-") else f"not {text}"
        else:
            text = f" {word} ".join(self.whole(p, word) for p in parts)
        return f"({text})" if BINDING.index(word) < BINDING.index(joined_by) else text


#: From the weakest to the strongest.
BINDING = ("", "if", "or", "and", "not")


def expression_text(expression: sp.Expr, as_factor: bool = False) -> str:
    printer = _Printer()
    if as_factor:
        return printer.parenthesize(expression, PRECEDENCE["Mul"], strict=True).replace("**", "^")
    return printer.whole(expression).replace("**", "^")


def _term_text(term: sp.Expr) -> str:
    return expression_text(term, as_factor=isinstance(term, Relation | Choice))


def joined(terms: Iterable[str]) -> str:
    """Terms as a sum, in which a leading minus becomes the sign between two terms."""
    text = ""
    for term in terms:
        sign = " - " if term.startswith("-") else " + "
        text = text + sign + term.removeprefix("-").lstrip() if text else term
    return text or "0"


def whole_contents(reactants: Sequence[str], draws: Mapping[str, Distribution]) -> list[str]:
    return [*reactants, *(name for name, law in draws.items() if law.is_vector)]


def _content_text(vector: Vector, whole: Sequence[str], species: Sequence[str]) -> str:
    terms, rest = short_form(vector, whole, species)
    texts = [expression_text(term) for term in terms]
    if len(species) == 1:
        texts += [_term_text(term) for term in rest[0].as_ordered_terms() if term != 0]
    elif terms and all(entry.is_Integer for entry in rest):
        pairs = zip(rest, species, strict=True)
        texts += [expression_text(count * sp.Symbol(name)) for count, name in pairs if count]
    elif any(entry != 0 for entry in rest):
        texts.append(f"({', '.join(map(expression_text, rest))})")
    return joined(texts)


def _draws_text(
    draws: Mapping[str, Distribution], whole: Sequence[str], species: Sequence[str]
) -> str:
    texts = []
    for name, law in draws.items():
        # One argument at least stays a vector: that is what makes the draw one.
        varying = [law.is_vector and len(set(argument)) > 1 for argument in law.arguments]
        arguments = []
        for argument, varies in zip(law.arguments, varying, strict=True):
            if not law.is_vector:
                arguments.append(expression_text(argument))
            elif varies:
                arguments.append(_content_text(argument, whole, species))
            elif any(varying):
                arguments.append(expression_text(argument[0]))
            else:
                arguments.append(f"({', '.join(map(expression_text, argument))})")
        texts.append(f"{name} ~ {type(law).__name__}({', '.join(arguments)})")
    return " where " + ", ".join(texts) if texts else ""


def _side_text(contents: Iterable[str], bulk: Mapping[str, sp.Expr]) -> str:
    terms = [f"[{content}]" for content in contents]
    for name, amount in bulk.items():
        terms.append(name if amount == 1 else f"{expression_text(amount, as_factor=True)} {name}")
    return " + ".join(terms) or "0"


def _transition_columns(transition: Transition, species: Sequence[str]) -> list[str]:
    whole = whole_contents(transition.reactants, transition.draws)
    products = [_content_text(content, whole, species) for content in transition.products]
    left = _side_text(transition.reactants, transition.consumes)
    return [
        f"{transition.name}:" if transition.name else "",
        f"{left} -> {_side_text(products, transition.produces)}",
        f"@ {expression_text(transition.rate)}{_draws_text(transition.draws, whole, species)}",
    ]


def transition_text(network: Network, index: int) -> str:
    transition = (network.written or network.transitions)[index]
    return " ".join(_transition_columns(transition, network.species)).strip()


def step_text(step: Step) -> str:
    if step.when is not None:
        timing = f"when {expression_text(step.when)}"
    elif step.every is None:
        timing = f"at {_term_text(step.time)}"
    else:
        timing = f"every {_term_text(step.every)} from {_term_text(step.time)}"
        timing += "" if step.until is None else f" until {_term_text(step.until)}"
    timing += "" if step.only_if is None else f" if {expression_text(step.only_if)}"
    return f"{timing}: {f'{step.name} =' if step.name else 'keep'} {expression_text(step.value)}"


def _definition_text(name: str, definition: Definition) -> str:
    arguments = f"({', '.join(definition.arguments)})" if definition.arguments else ""
    return f"{name}{arguments} = {definition.text}"


def _initial_text(group: Compartments, species: Sequence[str]) -> str:
    whole = whole_contents((), group.draws)
    content = _content_text(group.content, whole, species)
    draws = _draws_text(group.draws, whole, species)
    return f"initial {_term_text(group.count)} [{content}]{draws}"


def initial_lines(network: Network) -> list[str]:
    bulk = (f"initial {n} = {expression_text(v)}" for n, v in network.initial_bulk.items())
    return [*(_initial_text(group, network.species) for group in network.initial), *bulk]


def write_network(network: Network) -> str:
    declarations = {"species": network.species, "binary": network.binary, "bulk": network.bulk}
    rows = [_transition_columns(c, network.species) for c in network.written or network.transitions]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    blocks = [
        [f"{keyword} {', '.join(names)}" for keyword, names in declarations.items() if names],
        [" ".join(map(str.ljust, row, widths)).rstrip() for row in rows],
        [_definition_text(*each) for each in network.definitions.items()],
        [f"{name} = {expression_text(value)}" for name, value in network.parameters.items()],
        [
            *initial_lines(network),
            *map(step_text, network.steps),
            *([] if network.until is None else [f"until {network.until!r}".removesuffix(".0")]),
        ],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"
