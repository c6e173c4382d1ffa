"""The transition diagram with its propensities, as the paper sets it."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from compartor_nb.display.latex import latex, latex_number, latex_whole
from compartor_nb.display.lines import LATEX_COLUMNS
from compartor_nb.display.names import latex_name, latex_product, latex_text
from compartor_nb.display.synonyms import renamed, synonyms, with_synonyms
from compartor_nb.errors import counted
from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.symbols import AGE, Call, Content, Vector, age_of, names_in
from compartor_nb.expressions.text import joined
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Step, Transition
from compartor_nb.notation.definitions import written_body
from compartor_nb.notation.vector_forms import named_form, same_for_each_species, short_form
from compartor_nb.notation.writer import whole_contents

#: More rows than this would keep MathJax busy for seconds.
_MOST_TRANSITIONS = 40
_MOST_SETTINGS = 40
#: For the propensity, the number of compartments and the law of an outcome, in order of choice.
_LETTERS = (("h", "a", "w", "H"), ("n", "m", "c", "C"), ("pi", "p", "P", "Pi"))


class _Letters(NamedTuple):
    rate: str
    number: str
    law: str


def _free_letters(network: Network) -> _Letters:
    """No letter that, with an index, is one of the model's own names."""
    indices = {name for each in network.transitions for name in each.reactants}
    names = (*network.variables, *network.parameters, *network.definitions)
    parts = (spelt_out(name).partition("_") for name in names)
    taken = {head for head, _, index in parts if index.isdigit() or index in indices}
    return _Letters(
        *(latex_name(min(each, key=taken.__contains__)).strip("{}") for each in _LETTERS)
    )


def diagram_latex(network: Network) -> str:
    definitions = _definitions(network)
    network = with_synonyms(network)
    rows, shown, letters = [], network.written or network.transitions, _free_letters(network)
    for number, transition in enumerate(shown[:_MOST_TRANSITIONS], 1):
        rows += _transition_rows(network, transition, number, letters)
    blocks = [_array("lrcll", rows, r"\\[0.5em]")] if rows else []
    if flows := _flows(network):
        blocks.insert(0, _array("l", flows, r"\\[0.5em]"))
    notes = [*definitions, *_settings(network)]
    if hidden := len(network.transitions[_MOST_TRANSITIONS:]):
        notes.insert(0, latex_text(f"and {counted(hidden, 'more transition')}: print(model)"))
    blocks.append(_array("l", notes, r"\\"))
    if legend := _legend(network, shown[:_MOST_TRANSITIONS], letters):
        blocks.append(_array("ll", legend, r"\\"))
    return _array("l", blocks, r"\\[0.8em]")


def _array(columns: str, rows: Iterable[str], between: str) -> str:
    # The empty group keeps a row that starts with '[' from being read as a length.
    body = f" {between}\n".join(f"{{}}{row}" for row in rows)
    return f"\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}"


def _content(vector: Vector, whole: Sequence[str], species: Sequence[str]) -> str:
    terms, rest = short_form(vector, whole, species)
    parts = [latex(term) for term in terms]
    if len(species) == 1:
        parts += [latex(term) for term in rest[0].as_ordered_terms() if term != 0]
    elif any(entry != 0 for entry in rest):
        falling = all(entry == 0 or entry.could_extract_minus_sign() for entry in rest)
        sign, rest = ("-", rest * -1) if falling and terms else ("", rest)
        if len(species) > 4 and all(entry.is_Integer for entry in rest):
            pairs = [(n, sp.Symbol(name)) for n, name in zip(rest, species, strict=True) if n]
            parts += [latex((-n if sign else n) * name) for n, name in pairs]
        else:
            parts.append(f"{sign}({', '.join(map(latex, rest))})")
    return joined(parts)


def _compartment(
    network: Network, vector: Vector, age: sp.Expr | None, whole: Sequence[str]
) -> str:
    """In its brackets. By names, a row for each, where a real species or the age is set."""
    base, settings = named_form(vector, whole, network.species)
    if age is None and settings.keys().isdisjoint(network.real):
        return f"[{_content(vector, whole, network.species)}]"
    settings |= {} if age is None else {AGE: age}
    rows = [f"{latex_name(name)} = {latex_whole(value)}" for name, value in settings.items()]
    start = [rf"{latex_name(base)}\ \text{{with}}\ "] if base else []
    inside = _array("l", start + rows, r"\\") if rows[1:] else "".join(start + rows)
    return rf"\left[{inside}\right]"


def _flow(network: Network, flow: sp.Expr) -> str:
    factors = [part for part in _constants_first(network, flow) if part != 1]
    return latex_product(map(_factor, factors)) if factors[1:] else latex_whole(flow)


def _flows(network: Network) -> list[str]:
    """In the medium's flow a species' name is its total, which is shown as its moment."""
    return [
        rf"\displaystyle \frac{{\mathrm{{d}}{latex_name(name)}}}{{\mathrm{{d}}t}} = "
        + _flow(network, network.written_flows.get(name, flow))
        + rf"\qquad \text{{in {'the medium' if name in network.bulk else 'each compartment'}}}"
        for name, flow in list(network.flows.items())[:_MOST_SETTINGS]
    ]


def _side(contents: Iterable[str], bulk: Mapping[str, sp.Expr]) -> str:
    terms = [
        latex_name(name) if amount == 1 else latex_product([_factor(amount), latex_name(name)])
        for name, amount in bulk.items()
    ]
    return " + ".join([*contents, *terms]) or r"\emptyset"


def _factor(expression: sp.Expr) -> str:
    return rf"\left({latex(expression)}\right)" if expression.is_Add else latex(expression)


def _law(law: Distribution, whole: Sequence[str] = (), species: Sequence[str] = ()) -> str:
    def argument(value: sp.Expr | Vector) -> str:
        if not isinstance(value, Vector):
            return latex(value)
        same = same_for_each_species(value, whole, species)
        return _content(value, whole, species) if same is None else latex(same)

    texts = (
        rf"\text{{{name}}} = " * law.needs_names + argument(value)
        for name, value in zip(law.forms()[0], law.arguments, strict=True)
    )
    return rf"\mathrm{{{type(law).__name__}}}({', '.join(texts)})"


def _laws(
    draws: Mapping[str, Distribution], whole: Sequence[str], species: Sequence[str]
) -> list[str]:
    """Named arguments are long, so a law with them has a row of its own."""
    texts = [rf"{latex_name(n)} \sim {_law(law, whole, species)}" for n, law in draws.items()]
    has_names = any(law.needs_names for law in draws.values())
    return texts if has_names or not texts else [r",\ ".join(texts)]


def _constants_first(network: Network, rate: sp.Expr) -> Sequence[sp.Expr]:
    state = [symbol for symbol in rate.free_symbols if symbol.name not in network.parameters]
    if not state or sp.denom(rate) != 1 or rate.could_extract_minus_sign():
        return [rate]
    return rate.as_independent(*state, as_Add=False)


def _propensity(network: Network, transition: Transition, number: int, letters: _Letters) -> str:
    reactants = [latex_name(name) for name in transition.reactants]
    factors = [_factor(part) for part in _constants_first(network, transition.rate) if part != 1]
    given = rf" \mid {', '.join(reactants)}" if reactants else ""
    outcome = rf"{letters.law}_{{{number}}}({', '.join(map(latex_name, transition.draws))}{given})"
    if transition.draws:
        factors.append(outcome)
    if len(reactants) == 1:
        factors.append(f"{letters.number}_{{{reactants[0]}}}")
    elif reactants:
        (x, y), n = reactants, letters.number
        factors.append(
            rf"\frac{{{n}_{{{x}}} ({n}_{{{y}}} - \delta_{{{x},{y}}})}}{{1 + \delta_{{{x},{y}}}}}"
        )
    return rf"\displaystyle {letters.rate}_{{{number}}} = " + (latex_product(factors) or "1")


def _trigger(transition: Transition) -> str:
    """What stands in place of a rate."""
    if not (wait := transition.after):
        return rf"\text{{when}}\ {latex_whole(transition.when)}"
    text = latex(wait.length)
    for name, law in wait.draws.items():
        text = text.replace(latex_name(name), _law(law))
    text += "" if wait.condition is None else rf"\ \text{{if}}\ {latex_whole(wait.condition)}"
    return rf"\text{{after}}\ {text}" + rf"\ \text{{per}}\ {latex_name(wait.per)}" * bool(wait.per)


def _transition_rows(
    network: Network, transition: Transition, number: int, letters: _Letters
) -> list[str]:
    whole = whole_contents(transition.reactants, transition.draws)
    pairs = itertools.zip_longest(transition.products, transition.ages)
    products = [_compartment(network, content, age, whole) for content, age in pairs]
    if transition.has_rate:
        arrow = rf"\xrightarrow{{\;{letters.rate}_{{{number}}}\;}}"
        lead = rf"{letters.law}_{{{number}}}\!:\ "
        timing = _propensity(network, transition, number, letters)
    else:
        arrow, lead, timing = r"\longrightarrow", r"\text{where}\ ", _trigger(transition)
    cells = [
        latex_text(transition.name),
        _side((f"[{latex_name(name)}]" for name in transition.reactants), transition.consumes),
        arrow,
        _side(products, transition.produces),
    ]
    laws = _laws(transition.draws, whole, network.species)
    below = [rf"\quad {lead}{law}" for law in laws[:1]]
    below += [rf"\quad \phantom{{{lead}}}{law}" for law in laws[1:]]
    if any(r"\begin" in each for each in products):
        # Beside contents of several rows there is room for the draws.
        return [" & ".join([*cells, _array("l", [timing, *below], r"\\")])]
    return [" & ".join([*cells, timing]), *(f" & & & & {row}" for row in below)]


def _legend(network: Network, transitions: Sequence[Transition], letters: _Letters) -> list[str]:
    """A row for each kind of symbol in the propensities, under the first name that it has."""
    meanings, rated = {}, [each for each in transitions if each.has_rate]
    if rated:
        meanings[f"{letters.rate}_{{i}}"] = (
            r"\text{the propensity: how many such events per unit of time}"
        )
    for x in [latex_name(each.reactants[0]) for each in rated if each.reactants][:1]:
        meanings[f"{letters.number}_{{{x}}}"] = (
            rf"\text{{the number of compartments with the content }} {x}"
        )
    if laws := [law for each in rated for law in each.draws.values()]:
        density = " (or density)" * any(law.is_real for law in laws)
        meanings[f"{letters.law}_{{i}}"] = (
            rf"\text{{the probability{density} of the outcome that is drawn}}"
        )
    for pair in [each.reactants for each in transitions if len(each.reactants) == 2][:1]:
        x, y = map(latex_name, pair)
        meanings[rf"\delta_{{{x},{y}}}"] = (
            rf"\text{{1 if }} {x} = {y} \text{{, else 0, so that each pair counts once}}"
        )
    flows = {**network.flows, **network.written_flows}.values()
    names = names_in(*flows, *(e for each in transitions for e in each.expressions()))
    ages = {AGE, *(age_of(x).name for each in transitions for x in each.reactants)}
    for name in sorted(names & ages)[: network.knows_age]:
        meanings[latex_name(name)] = r"\text{the time since the compartment began}"
    for name in sorted(names):
        if (exponents := network.exponents(name)) is not None:
            counts = Content("x", network.species)
            summand = latex(sp.Mul(*map(pow, counts, exponents)))
            meanings[latex_name(name)] = (
                rf"\text{{the sum of }} {summand} \text{{ over all compartments}}"
                if any(exponents)
                else r"\text{the number of compartments}"
            )
    rows = [rf"\small {symbol} & \small {meaning}" for symbol, meaning in meanings.items()]
    return rows[:_MOST_SETTINGS]


def _value(expression: sp.Expr) -> str:
    return latex_number(float(expression), 6) if expression.is_Float else latex_whole(expression)


def _definitions(network: Network) -> list[str]:
    """Other names for species are short, so they share rows."""
    rows: list[str] = []
    others = {new: old for old, new in synonyms(network).items()}
    for name, definition in network.definitions.items():
        if name not in others and len(rows) < _MOST_SETTINGS:
            head, *arguments = map(sp.Symbol, (name, *definition.arguments))
            body = latex_whole(renamed(network, written_body(network, definition)))
            rows.append(
                rf"\displaystyle {latex(Call(head, *arguments) if arguments else head)} = {body}"
            )
    return rows + _wrapped(
        "Names", [f"{latex_name(a)} = {latex_name(b)}" for a, b in others.items()]
    )


def _step(step: Step) -> str:
    action = (f"{latex_name(step.name)} = " if step.name else r"\text{keep}\ ") + _value(step.value)
    action = r"\text{stop}" if step.name == STOP else action
    if step.when is not None:
        return rf"{action}\ \text{{when}}\ {latex_whole(step.when)}"
    proviso = "" if step.only_if is None else rf"\ \text{{if}}\ {latex_whole(step.only_if)}"
    if step.every is None:
        return rf"{action}\ \text{{at}}\ t = {_value(step.time)}{proviso}"
    end = "" if step.until is None else rf"\ \text{{until}}\ {_value(step.until)}"
    start = rf"\ \text{{from}}\ t = {_value(step.time)}"
    return rf"{action}\ \text{{every}}\ {_value(step.every)}{start}{end}{proviso}"


def _settings(network: Network) -> list[str]:
    species = ", ".join(
        latex_name(name) + (r" \in \{0, 1\}" if name in network.binary else "")
        for name in network.species
    )
    initial = []
    for group in network.initial[: _MOST_SETTINGS + 1]:
        whole = whole_contents((), group.draws)
        laws = r",\ ".join(_laws(group.draws, whole, network.species))
        content = _compartment(network, group.content, None if group.age == 0 else group.age, whole)
        count = _law(group.count) if isinstance(group.count, Distribution) else _factor(group.count)
        initial.append(rf"{count} \times {content}" + rf"\ \text{{where}}\ {laws}" * bool(laws))
    lists = {
        "Content": [f"({species})"] if species else [],
        "Bulk": [latex_name(name) for name in network.bulk],
        "Real numbers": [latex_name(name) for name in network.real],
        "Parameters": [f"{latex_name(n)} = {_value(v)}" for n, v in network.parameters.items()],
        "Initially": initial
        + [f"{latex_name(n)} = {_value(v)}" for n, v in network.initial_bulk.items()]
        or [r"\text{empty}"],
        "Steps": list(map(_step, network.steps[: _MOST_SETTINGS + 1])),
        "Until": [] if network.until is None else [f"t = {latex_number(network.until, 6)}"],
    }
    return [row for title, items in lists.items() for row in _wrapped(title, items)]


def _wrapped(title: str, items: Sequence[str]) -> list[str]:
    """In rows that fit a notebook's width."""
    items = [*items[:_MOST_SETTINGS], r"\ldots"] if items[_MOST_SETTINGS:] else items
    rows: list[str] = []
    for item in items:
        if rows and _characters(rows[-1] + item) + 3 <= LATEX_COLUMNS:
            rows[-1] += rf",\quad {item}"
        elif rows:
            rows[-1:] = [f"{rows[-1]},", rf"\qquad {item}"]
        else:
            rows = [rf"\text{{{title}:}}\ {item}"]
    return rows


def _characters(text: str) -> int:
    """About how many characters wide this LaTeX is."""
    text = re.sub(r"\\(text|mathrm|left|right|frac)\b|\\(begin|end)\{\w+\}|(?<!\\)[{}_^]", "", text)
    return len(re.sub(r"\\([a-zA-Z]+|.)", "x", text.replace(r"\quad", "  ")))
