"""Finds the lines that are valid, but mean something else than they seem to."""

import itertools
import re
from collections.abc import Iterator

import sympy as sp

from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.source import Line, Node
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.notation.advice.faults import Fault, Mend, as_word
from compartor_nb.notation.advice.mends import in_words, rows_of
from compartor_nb.notation.statements import Assignment, StepLine, TransitionLine, statements

_END_TIMES = r"(?i)until|t_?(end|max|final|stop)|(end|stop|max)_?time|time|duration"
_NUMBERS_AT_START = r"initial|[Nn]_?(0|init|initial|start)"
_FLOWS = r"(\w+)'|d(\w+?)(?:_?dt)?|(\w+?)_?dot"

#: What a line means as it stands, and the edits that give what it seems to mean.
Finding = tuple[str, list[Mend]]


def misreadings(network: Network, text: str) -> Iterator[str]:
    rows = [row.partition("#")[0].rstrip() for row in rows_of(text)]
    transitions = iter(network.transitions)
    for statement in statements(text):
        fault = Fault(rows, statement.line.number - 1)
        found: Iterator[Finding]
        if isinstance(statement, Assignment) and not (statement.keyword or statement.arguments):
            found = itertools.chain(_idle_name(network, statement.name.text, fault), _unit(fault))
        elif isinstance(statement, TransitionLine):
            found = _in_transition(network, statement, next(transitions), fault)
        elif isinstance(statement, StepLine):
            found = _total_as_own(network, statement, fault)
        else:
            continue
        for meaning, mends in found:
            yield _warning(statement.line, meaning, [in_words(text, mend) for mend in mends])
    yield from _twins(network)


def _warning(line: Line, meaning: str, advice: list[str]) -> str:
    return "\n".join([f"Line {line.number}: {meaning}", *advice])


def _idle_name(network: Network, name: str, fault: Fault) -> Iterator[Finding]:
    """A statement of another kind that was written as an assignment."""
    value = fault.code.partition("=")[2].strip()
    flow = re.fullmatch(_FLOWS, name)
    flowing = flow[flow.lastindex or 0] if flow else ""
    start = re.fullmatch(r"(\w+?)_?(?:0|init|initial)", name)
    is_number = name in network.parameters
    if flowing in network.real and flowing not in network.flows:
        what, code = f"the flow of {flowing}", f"d{flowing}/dt = {value}"
    elif is_number and network.until is None and re.fullmatch(_END_TIMES, name):
        what, code = "the end time", f"until {value}"
    elif is_number and start and start[1] in {*network.bulk} - network.initial_bulk.keys():
        what, code = f"the first value of {start[1]}", f"initial {start[1]} = {value}"
    elif is_number and not network.initial and re.fullmatch(_NUMBERS_AT_START, name):
        what, code = "the first number of compartments", f"initial {value} [0]"
    else:
        return
    # Before a value, "until" and "initial" are the keywords.
    if fault.count(rf"{as_word(name)}(?!\s+(?!(?:if|else|where)\b)[\w\[])") == 1:
        meaning = f"This only defines the name {name}, and does not give {what}."
        yield meaning, [Mend("For that,", {fault.at: code})]


def _unit(fault: Fault) -> Iterator[Finding]:
    """One that happens to be a parameter's name too."""
    if match := re.fullmatch(r"([^=]*=\s*[-\d.e]+) +(/(s|min|h|d))", fault.code):
        meaning = f"This divides by the parameter {match[3]}. Numbers have no units."
        yield meaning, [Mend("If a unit is meant,", {fault.at: f"{match[1]}  # {match[2]}"})]


def _total_as_own(network: Network, line: StepLine, fault: Fault) -> Iterator[Finding]:
    """A size control that is written as a step."""
    name, when = line.name.text if line.name else "", line.timing.get("when")
    is_size = name in network.species and name in network.flows
    if is_size and when and name in {part.token.text for part in when.parts}:
        timing, _, actions = fault.code.partition(":")
        own = rf"{as_word(name)}(?!\s*=[^=])"
        code = re.sub(own, f"x.{name}", f"[x] -> [x with {actions.strip()}] {timing.strip()}")
        meaning = f"In this condition {name} is the total, and the step acts on all compartments."
        yield meaning, [Mend("For each compartment by itself,", {fault.at: code})]


def _in_transition(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    if re.match(r"(at|every|when|after|if) (.*[\d<>=])", line.name):
        meaning = f"'{line.name}' is only this transition's name, and does not say when it fires."
        yield f"{meaning} A condition follows the rate, as in '@ k if t > 5'.", []
    if not fault.transition or not transition.reactants:
        return
    for find in (_species_as_count, _others_lost, _bulk_in_a_content, _drawn_for_all, _one_wait):
        yield from find(network, line, transition, fault)


def _words(*nodes: Node) -> set[str]:
    return {
        each.token.text for node in nodes for each in node.walk() if each.kind in ("name", "entry")
    }


def _terms(node: Node) -> list[Node]:
    parts = node.parts if node.kind == "sum" else [node]
    return [part.parts[0] if part.kind == "negative" else part for part in parts]


def _on_the_right(fault: Fault, reason: str, pattern: str, text: str) -> list[Mend]:
    parts = fault.transition
    right = re.sub(pattern, text, parts["right"]) if parts else ""
    return (
        [fault.with_sides(reason, parts["left"], right)]
        if parts and right != parts["right"]
        else []
    )


def _species_as_count(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    """A species' name is its unit vector, and with one species the number 1."""
    x, products = transition.reactants[0], line.right.compartments
    alone = [each for each in products if _words(each).isdisjoint(transition.reactants)]
    if network.species[1:]:
        shares = (each for each in alone if any(part.kind == "inverse" for part in each.parts))
        for name in sorted(_words(*shares) & {*network.species})[:1]:
            meaning = f"In a product, {name} stands for one unit, and not for the reactant's value."
            pattern = rf"\[\s*{re.escape(name)}(?=\s*/)"
            text = f"[{x} with {name} = {x}.{name}"
            yield (
                meaning,
                _on_the_right(fault, f"To share out {name} and copy the rest,", pattern, text),
            )
        return
    name = "".join(network.species)
    if any(name in _words(each) and (each.kind == "sum" or alone == products) for each in alone):
        meaning = f"In a product, {name} stands for one molecule, and not for the reactant's count."
        pattern = rf"(\[[^\]]*?){as_word(name)}"
        yield meaning, _on_the_right(fault, f"The reactant's count is {x}.", pattern, rf"\g<1>{x}")


def _others_lost(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    """A content by names that updates its reactant, and yet does not start from it."""
    if len(transition.reactants) != len(line.right.compartments):
        return
    for x, node in zip(transition.reactants, line.right.compartments, strict=True):
        named = {part.token.text for part in node.parts if part.kind == "setting"}
        lost = [name for name in network.species if name not in named]
        # Without a draw or a second product, what a fixed content leaves out is lost too.
        is_update = x in _words(node) or (
            len(transition.reactants) == 1 and {*lost} - {*network.real}
        )
        if lost and named and node.parts[0].kind == "setting" and is_update:
            code = f"{fault.code[: node.token.column]}{x} with {fault.code[node.token.column :]}"
            meaning = f"This product has {' = '.join(lost)} = 0, since it does not name that."
            yield meaning, [Mend(f"To keep the rest of {x},", {fault.at: code})]


def _bulk_in_a_content(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    terms = (term for each in line.right.compartments if each.kind == "sum" for term in each.parts)
    for name in {t.token.text for t in terms if t.kind == "name"} & {*network.bulk}:
        if name not in transition.consumes:
            meaning = f"This adds the medium's whole count of {name} to the content."
            pattern = rf"\s*\+\s*{as_word(name)}([^\]]*\])"
            reason = f"To release one {name},"
            yield meaning, _on_the_right(fault, reason, pattern, rf"\1 + {name}")


def _drawn_for_all(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    """A burst whose species is not said."""
    products = line.right.compartments
    if len(products) != 1 or products[0].kind != "sum":
        return
    terms = {term.token.text for term in _terms(products[0]) if term.kind == "name"}
    for name, call in line.draws:
        law, y = transition.draws[name.text], name.text
        is_alike = law.is_vector and all(len({*argument}) == 1 for argument in law.arguments)
        is_written_out = any(node.kind == "tuple" for node in call.walk())
        if (
            is_alike
            and not is_written_out
            and y in terms
            and not terms.isdisjoint(transition.reactants)
        ):
            meaning = (
                f"{y} is drawn for each of {', '.join(network.species)}, and changes all of them."
            )
            yield (
                meaning,
                [
                    mend
                    for each in network.species[:4]
                    for mend in _on_the_right(
                        fault, f"If only {each} is meant,", as_word(y), f"{y} * {each}"
                    )
                ],
            )


def _one_wait(
    network: Network, line: TransitionLine, transition: Transition, fault: Fault
) -> Iterator[Finding]:
    """A delay of molecules, without ``per``."""
    wait = transition.after
    if (
        not wait
        or wait.per
        or wait.condition is not None
        or len(transition.products) != 1
        or transition.ages
    ):
        return
    (content,) = network.reactant_contents(transition)
    pairs = zip(network.species, transition.products[0], content, strict=True)
    used = [name for name, new, old in pairs if sp.expand(new - old) == -1]
    if len(used) == 1 and used[0] not in (*network.binary, *network.real):
        meaning = "This fires once in each compartment, at that age."
        at = next(at for at in reversed(fault.statement) if re.search(r"\bafter\b", fault.rows[at]))
        code = re.sub(r"(\s+where\b.*)?$", rf" per {used[0]}\1", fault.rows[at], count=1)
        yield meaning, [Mend(f"To let each {used[0]} wait,", {at: code})]


def _twins(network: Network) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in (*network.variables, *network.parameters, *network.definitions):
        if (first := seen.setdefault(spelt_out(name), name)) != name:
            yield f"{first} and {name} are two names, but are typeset alike. Rename one of them."
