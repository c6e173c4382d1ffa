"""Writes a ``Network`` in the notation."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from compartor_nb.expressions.symbols import AGE, Vector
from compartor_nb.expressions.text import expression_text, joined, term_text
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Definition, Transition
from compartor_nb.network.steps import step_text
from compartor_nb.notation.vector_forms import named_form, short_form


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


def _named_text(
    vector: Vector,
    age: sp.Expr | None,
    whole: Sequence[str],
    network: Network,
    always: bool = False,
) -> str:
    """By names where a real species or the age is set, since a tuple of those is hard to read."""
    species = network.species
    base, settings = named_form(vector, whole, species)
    if age is None and settings.keys().isdisjoint(species if always else network.real):
        return _content_text(vector, whole, species)
    settings |= {} if age is None else {AGE: age}
    listed = ", ".join(f"{name} = {expression_text(value)}" for name, value in settings.items())
    return f"{base} with {listed}" if base else listed


def _law_text(law: Distribution, whole: Sequence[str], species: Sequence[str]) -> str:
    # One argument at least stays a vector: that is what makes the draw one.
    varying = [law.is_vector and len(set(argument)) > 1 for argument in law.arguments]
    texts = []
    for name, argument, varies in zip(law.forms()[0], law.arguments, varying, strict=True):
        if not law.is_vector:
            text = expression_text(argument)
        elif varies:
            text = _content_text(argument, whole, species)
        elif any(varying):
            text = expression_text(argument[0])
        else:
            text = f"({', '.join(map(expression_text, argument))})"
        texts.append(f"{name}={text}" if law.needs_names else text)
    return f"{type(law).__name__}({', '.join(texts)})"


def _draws_text(
    draws: Mapping[str, Distribution], whole: Sequence[str], species: Sequence[str]
) -> str:
    texts = [f"{name} ~ {_law_text(law, whole, species)}" for name, law in draws.items()]
    return " where " + ", ".join(texts) if texts else ""


def _trigger_text(transition: Transition) -> str:
    if transition.when is not None:
        return f"when {expression_text(transition.when)}"
    if not (wait := transition.after):
        return f"@ {expression_text(transition.rate)}"
    # In brackets, a choice is not taken for the wait's condition.
    text = term_text(wait.length)
    for name, law in reversed(list(wait.draws.items())):
        text = text.replace(name, _law_text(law, (), ()))
    text += "" if wait.condition is None else f" if {term_text(wait.condition)}"
    return f"after {text}" + f" per {wait.per}" * bool(wait.per)


def _side_text(contents: Iterable[str], bulk: Mapping[str, sp.Expr]) -> str:
    terms = [f"[{content}]" for content in contents]
    for name, amount in bulk.items():
        terms.append(name if amount == 1 else f"{expression_text(amount, as_factor=True)} {name}")
    return " + ".join(terms) or "0"


def _transition_columns(
    transition: Transition, network: Network, by_names: bool = False
) -> list[str]:
    whole, species = whole_contents(transition.reactants, transition.draws), network.species
    pairs = itertools.zip_longest(transition.products, transition.ages)
    products = [_named_text(content, age, whole, network, by_names) for content, age in pairs]
    left = _side_text(transition.reactants, transition.consumes)
    return [
        f"{transition.name}:" if transition.name else "",
        f"{left} -> {_side_text(products, transition.produces)}",
        f"{_trigger_text(transition)}{_draws_text(transition.draws, whole, species)}",
    ]


def transition_text(network: Network, index: int, by_names: bool = False) -> str:
    transition = (network.written or network.transitions)[index]
    return " ".join(_transition_columns(transition, network, by_names)).strip()


def _definition_text(name: str, definition: Definition) -> str:
    arguments = f"({', '.join(definition.arguments)})" if definition.arguments else ""
    return f"{name}{arguments} = {definition.text}"


def _initial_text(group: Compartments, network: Network) -> str:
    whole, count = whole_contents((), group.draws), group.count
    content = _named_text(group.content, None if group.age == 0 else group.age, whole, network)
    size = _law_text(count, (), ()) if isinstance(count, Distribution) else term_text(count)
    return f"initial {size} [{content}]{_draws_text(group.draws, whole, network.species)}"


def initial_lines(network: Network) -> list[str]:
    bulk = (f"initial {n} = {expression_text(v)}" for n, v in network.initial_bulk.items())
    return [*(_initial_text(group, network) for group in network.initial), *bulk]


def write_network(network: Network) -> str:
    declarations = {"species": network.species, "binary": network.binary, "bulk": network.bulk}
    declarations["real"] = network.real
    flows = {**network.flows, **network.written_flows}
    rows = [_transition_columns(c, network) for c in network.written or network.transitions]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    blocks = [
        [f"{keyword} {', '.join(names)}" for keyword, names in declarations.items() if names],
        [f"d{name}/dt = {expression_text(flow)}" for name, flow in flows.items()],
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
