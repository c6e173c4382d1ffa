"""How one equation comes about: each transition's exact term, and what became of it."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from compartor_nb.display.equation_layout import Layout
from compartor_nb.display.equations import ALL_TERMS, TERMS_IN_ONE, latex_rows, text_rows
from compartor_nb.display.latex import latex
from compartor_nb.display.lines import (
    LATEX,
    LATEX_COLUMNS,
    TEXT,
    TEXT_COLUMNS,
    Group,
    Medium,
    Sentence,
    aligned,
    definition_rows,
    definitions_text,
    filled,
    latex_relation,
    legend_markdown,
    legend_text,
    lines,
    scrolling,
)
from compartor_nb.display.markup import markdown_text
from compartor_nb.display.names import latex_text
from compartor_nb.errors import counted
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.polynomial import Polynomial
from compartor_nb.lpac.stages import Stages
from compartor_nb.lpac.system import MeanOf
from compartor_nb.network.quantities import Product

_TITLE_COLUMNS = 20
_SEE = "see to_latex()"
#: By the number of reactants.
_TEXT_SUMS = ("", "Σ[x] ", "½ Σ[x, x'] ")
_LATEX_SUMS = ("", r"\sum_{x} ", r"\tfrac{1}{2} \sum_{x, x'} ")
_SUMS_IN_WORDS = (
    "",
    "The sum over x takes each compartment, with x as its content.",
    "The sum over x, x' takes each pair of two different compartments, in both orders.",
)


class DerivationStep(NamedTuple):
    title: str
    relation: str
    #: None where the step changes nothing.
    group: Group | None
    left_out: int = 0


class Account(NamedTuple):
    """One transition's or flow's part of the derivation."""

    label: str
    reactants: int
    #: The rate as its factor, and the change as its terms.
    exact: DerivationStep
    steps: list[DerivationStep]
    is_flow: bool


def _account(layout: Layout, stages: Stages, most: int | None) -> Account:
    system, shown = layout.system, layout.glossary.shown

    def left_out(polynomial: Polynomial) -> int:
        return max(0, len(polynomial) - most) if most else 0

    change = layout.group(stages.change, most, layout.product)
    exact = Group("", shown(stages.rate) * change.factor, change.terms)
    if len(stages.change) == 1:
        exact = Group("", sp.S.One, [exact.factor * change.terms[0]])
    summed = layout.group(stages.summed, most, layout.mean)
    relation = "=" if stages.is_sum_exact else "≈"
    title = "contents, exactly" if stages.is_sum_exact else f"contents, order {system.order}"
    steps = [DerivationStep(title, relation, summed, left_out(stages.summed))]
    if not stages.is_mean_exact:
        title = f"state, order {system.state_order}" if system.state_order else "state"
        mean = layout.group(stages.mean, most, layout.at_means)
        steps.append(DerivationStep(title, "≈", mean, left_out(stages.mean)))
    elif system.state_order:
        steps.append(DerivationStep("state", "", None))
    if system.substitutions:
        steps.append(_closed(layout, steps[-1]))
    first = DerivationStep("exact term", "", exact, left_out(stages.change))
    label = system.labels[stages.transition]
    is_flow = stages.transition >= len(system.network.transitions)
    return Account(label, stages.reactants, first, steps, is_flow)


def _closed(layout: Layout, last: DerivationStep) -> DerivationStep:
    """With the closure's formulas for the means that have no equation."""
    glossary, group = layout.glossary, last.group
    formulas = {
        glossary.renamed(MeanOf(product)): glossary.renamed(formula)
        for product, formula in layout.system.substitutions.items()
    }
    if group is None or not any(term.has(*formulas) for term in group.terms):
        return DerivationStep("closure", "", None)
    terms = [
        part
        for term in group.terms
        for part in sp.expand_mul(substituted(term, formulas), deep=False).as_ordered_terms()
    ]
    return DerivationStep("closure", "≈", group._replace(terms=terms), last.left_out)


def _accounts(layout: Layout, product: Product, cut: bool) -> tuple[list[Account], str]:
    """The transitions that fit the display, and a note on any others."""
    everything, budget = layout.staging.of(product), ALL_TERMS
    accounts: list[Account] = []
    for stages in everything:
        if cut and budget < 0:
            others = counted(len(everything) - len(accounts), "more transition")
            return accounts, f"{others}: {_SEE}"
        accounts.append(_account(layout, stages, TERMS_IN_ONE if cut else None))
        sizes = map(len, (stages.change, stages.summed, stages.mean))
        budget -= sum(min(size, TERMS_IN_ONE) + 2 for size in sizes)
    return accounts, ""


def _rows(account: Account, medium: Medium) -> Iterator[tuple[str, str, str]]:
    """For each line: the step's title, the relation to the step before, and the formula."""
    is_latex = medium is LATEX
    words = latex_text if is_latex else str
    room = LATEX_COLUMNS - 4 if is_latex else TEXT_COLUMNS - _TITLE_COLUMNS - 16
    for step in (account.exact, *account.steps):
        if step.group is None:
            yield step.title, "", words("nothing to approximate")
            continue
        texts = [text for text, _ in lines([step.group], medium, room)]
        if step is account.exact:
            sums, (opening, closing) = _TEXT_SUMS, "⟨⟩"
            if is_latex:
                sums, opening, closing = _LATEX_SUMS, r"\Bigl\langle ", r"\Bigr\rangle"
            sign = sums[account.reactants]
            # A sum sign reaches over one product only.
            if sign and step.group.factor == 1 and len(step.group.terms) > 1:
                sign += r"\Bigl(" if is_latex else "("
                closing = medium.brackets[2] + closing
            elif sign and texts[0].startswith("- "):
                sign, texts[0] = f"- {sign}", texts[0][2:]
            texts[0] = opening + sign + texts[0]
            texts[-1] += closing
        if step.left_out:
            texts.append(words(f"+ {counted(step.left_out, 'more term')}: {_SEE}"))
        for row, text in enumerate(texts):
            yield ("", "", text) if row else (step.title, step.relation, text)


def _latex_rows(account: Account) -> list[str]:
    return [
        rf"& {latex_text(title)} & {latex_relation(relation)}{{}} & {text}"
        for title, relation, text in _rows(account, LATEX)
    ]


def _introduction(layout: Layout, product: Product, accounts: list[Account]) -> list[Sentence]:
    quantity = layout.glossary.shown(sp.Mul(*map(sp.Symbol, product)))
    if not accounts:
        subject = "No transition or flow" if layout.system.network.flows else "No transition"
        return [(f"{subject} changes the mean of ", quantity, ".")]
    opening = "A transition's exact term is its rate times the mean change of "
    sentences: list[Sentence] = []
    if not all(each.is_flow for each in accounts):
        sentences.append((opening, quantity, " in one event."))
    if any(each.is_flow for each in accounts):
        opening = "A flow's exact term is its speed times the derivative of "
        sentences.append((opening, quantity, " by what flows. It adds no noise."))
    sentences += [(_SUMS_IN_WORDS[n],) for n in sorted({a.reactants for a in accounts} - {0})]
    if layout.system.state_order:
        sentences += [
            ("The expansion in the contents turns that sum into moments.",),
            ("The expansion in the state (moments and bulk counts) closes the equation.",),
        ]
    return sentences


def derivation_text(layout: Layout, product: Product) -> str:
    accounts, rest = _accounts(layout, product, cut=True)
    blocks = [legend_text(_introduction(layout, product, accounts))]
    for account in accounts:
        rows = (
            f"  {title:<{_TITLE_COLUMNS}}{relation:<2}{text}"
            for title, relation, text in _rows(account, TEXT)
        )
        blocks.append("\n".join([f"{account.label}:", *rows]))
    blocks += [filled(rest), "\n".join(text_rows(layout, product))]
    blocks.append(definitions_text(layout.glossary.definitions()))
    blocks.append(legend_text(layout.glossary.legend()))
    return "\n\n".join(filter(None, blocks))


def derivation_markdown(layout: Layout, product: Product) -> str:
    accounts, rest = _accounts(layout, product, cut=True)
    mean = latex(layout.glossary.shown(MeanOf(product)))
    parts = [
        f"**Derivation of the equation for** ${mean}$",
        legend_markdown(_introduction(layout, product, accounts)),
    ]
    for account in accounts:
        parts += [f"<b>{markdown_text(account.label)}</b>", scrolling(_latex_rows(account))]
    parts += [markdown_text(rest), "**Together**"]
    parts.append(scrolling(latex_rows(layout, product, TERMS_IN_ONE)))
    parts.append(scrolling(definition_rows(layout.glossary.definitions())))
    parts.append(legend_markdown(layout.glossary.legend()))
    return "\n\n".join(filter(None, parts))


def derivation_latex(layout: Layout, product: Product, cut: bool) -> str:
    """One ``aligned`` environment, with one inside it for each transition and for the sum."""
    accounts, rest = _accounts(layout, product, cut)
    blocks = [
        [f"& {latex_text(each.label, 'textbf')}", f"& {aligned([_latex_rows(each)])}"]
        for each in accounts
    ]
    blocks += [[f"& {latex_text(rest)}"]] if rest else []
    equation = latex_rows(layout, product, TERMS_IN_ONE if cut else None)
    together = aligned([equation, definition_rows(layout.glossary.definitions())])
    return aligned([*blocks, [f"& {together}"]])
