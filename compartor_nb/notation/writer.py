"""Writes a ``Network`` in the notation."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from compartor_nb.expressions.symbols import Vector
from compartor_nb.expressions.text import expression_text, joined, term_text
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Definition, Transition
from compartor_nb.network.steps import step_text
from compartor_nb.notation.vector_forms import short_form


def whole_contents(reactants: Sequence[str], draws: Mapping[str, Distribution]) -> list[str]:
    return [*reactants, *(name for name, law in draws.items() if law.is_vector)]


def _content_text(vector: Vector, whole: Sequence[str], species: Sequence[str]) -> str:
    terms, rest = short_form(vector, whole, species)
    texts = [expression_text(term) for term in terms]
    if len(species) == 1:
        texts += [term_text(term) for term in rest[0].as_ordered_terms() if term != 0]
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


def _definition_text(name: str, definition: Definition) -> str:
    arguments = f"({', '.join(definition.arguments)})" if definition.arguments else ""
    return f"{name}{arguments} = {definition.text}"


def _initial_text(group: Compartments, species: Sequence[str]) -> str:
    whole = whole_contents((), group.draws)
    content = _content_text(group.content, whole, species)
    draws = _draws_text(group.draws, whole, species)
    return f"initial {term_text(group.count)} [{content}]{draws}"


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
