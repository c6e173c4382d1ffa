"""Settles which statistic each measured column of a time course holds, and of what.

A header alone does not say so. "SD" belongs to the column before it, a lone "N" may count
compartments or replicates, and two columns of one quantity need not be replicates.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from compartor_nb.errors import DataError
from compartor_nb.tables.headers import Heading, quantity_named
from compartor_nb.tables.measures import (
    CENTRES,
    SPREADS,
    Measurand,
    settle_labels,
    settle_per_cell,
    undo_scale,
)
from compartor_nb.tables.reading import Reading, listed
from compartor_nb.tables.units import Scale


def settled(reading: Reading, measures: list[Measurand], example: str) -> list[Measurand]:
    """Each is then a value, or a mean, std, sem or n; and a label is a condition.

    ``example`` is a quantity to name in advice.
    """
    _settle_averages(reading, measures)
    _bind_spreads(reading, measures, example)
    _settle_counts(reading, measures)
    settle_labels(reading, measures)
    measures = _without_redundant(reading, measures)
    _refuse_unlike(reading, measures)
    _settle_means(reading, measures)
    for each in measures:
        undo_scale(
            reading, each, any(m.role in SPREADS for m in measures if m.subject == each.subject)
        )
        settle_per_cell(reading, each)
    return measures


def _groups(measures: Iterable[Measurand]) -> list[list[Measurand]]:
    groups = defaultdict(list)
    for each in measures:
        groups[each.subject].append(each)
    return list(groups.values())


def _settle_averages(reading: Reading, measures: Sequence[Measurand]) -> None:
    """Beside sd(X) or avg(N), the avg of avg(X) is the mean over replicates, not over cells."""
    calls = [m for m in measures if re.fullmatch(r"\w+ ?\(.*\)", m.name) and not m.is_stated]
    has_average = any(m.role == "mean" and m.name.startswith("avg") for m in calls)
    for each in calls:
        match = re.fullmatch(r"(avg|var)\((.*)\)", each.heading.quantity)
        inner = match and each.role == "value" and quantity_named(reading.network, match[2])
        roles = {m.role for m in measures if m.heading.quantity == inner}
        if match and inner and (has_average or (roles & {*SPREADS} and not roles & {*CENTRES})):
            each.change(role="mean" if match[1] == "avg" else "var", quantity=inner)


def _is_letter(measure: Measurand) -> bool:
    return not measure.is_stated and bool(re.fullmatch(r"N|n(?:\.[0-9]+)?", measure.name))


def _is_small_n(measure: Measurand) -> bool:
    return _is_letter(measure) and measure.name != "N"


def _bind_spreads(reading: Reading, measures: Sequence[Measurand], example: str) -> None:
    """A statistic takes what its name leaves out from the column that it follows."""
    bare = [each for each in measures if not each.heading.quantity and each.role != "n"]
    for place, each in enumerate(measures):
        own = each.heading
        if own.role in ("value", "n") or (own.role == "mean" and own.quantity):
            continue
        centres = [m for m in measures if m.role in CENTRES and m.heading.quantity]
        before = [
            m
            for m in measures[:place]
            if m in centres and own.quantity in ("", m.heading.quantity)
            if own.label in ("", m.heading.label)
        ]
        before = [m for m in before if not _is_small_n(m)] or before
        if own.quantity and any(m.subject == each.subject for m in centres):
            before = [m for m in centres if m.subject == each.subject]
        if own.quantity and not before:
            continue
        # A mean is of replicates in the columns before it. After one column it is something else.
        siblings = [m for m in before if m.subject == before[-1].subject and m.role == "value"]
        if not before or (own.role == "mean" and len(siblings) < 2):
            alike = [m for m in measures if m.role == own.role and not m.heading.quantity]
            alike = alike if len({m.subject for m in alike}) == len(alike) else [each]
            names = {m.key: m.renamed(quantity=example) for m in alike}
            raise DataError(
                f"Of what is the column '{each.name}' a statistic? If of {example}, pass "
                f"{reading.advice(names)}. Or leave it out with {reading.advice({each.key: None})}."
            )
        owner = before[-1]
        each.change(
            quantity=owner.heading.quantity,
            label=owner.heading.label,
            is_loose=owner.heading.is_loose,
            is_per_cell=own.is_per_cell or owner.heading.is_per_cell,
            scale=owner.heading.scale if own.scale == Scale() else own.scale,
        )
        if not own.quantity:
            following = [m for m in measures[place:] if m in centres and m.subject == owner.subject]
            is_one_each = following or any(
                m in bare and m.role == own.role and m.subject == owner.subject
                for m in measures[:place]
            )
            is_own = is_one_each or owner.role == "mean"
            each.change(replicate=owner.heading.replicate if is_own else "")
            others = {m.subject for m in before if not _is_small_n(m)}
            spread = {m.subject for m in measures if m.role in SPREADS}
            if len(others) > 1 and own.role in SPREADS and others - spread:
                reading.notes.append(
                    f"The column '{each.name}' is taken to belong to '{owner.name}', which stands "
                    f"before it. To say so, or otherwise, name it as in "
                    f"{reading.advice({each.key: each.renamed()})}."
                )


def _settle_counts(reading: Reading, measures: Sequence[Measurand]) -> None:
    """Decides what a lone n or N is, and that "N (count)" is no number of replicates."""
    for group in _groups(m for m in measures if m.heading.quantity):
        if not any(m.role in CENTRES for m in group):
            for each in (m for m in group if m.role == "n"):
                each.change(role="value")
    letters = [m for m in measures if _is_letter(m) and m.role == "value"]
    letters = [m for m in letters if m.subject == ("N", False, "")]
    capitals = [m for m in letters if m.name == "N"]
    has_summaries = any(m.role in ("mean", *SPREADS) for m in measures)
    others = [m for m in measures if m.heading.quantity == "N" and m not in letters]
    has_mean = any(m.role == "mean" for m in others)
    has_values = len(capitals) > 1 or any(m.role == "value" for m in others)
    has_spread = any(m.role in SPREADS for m in others)
    for each in letters:
        if each in capitals:
            is_count, is_open = has_mean and not has_values, has_summaries and not others
        else:
            # A small n is N only where a spread of N has nothing else to belong to.
            is_count = has_summaries and bool(has_mean or capitals or has_values or not has_spread)
            is_open = bool(capitals)
        if is_count:
            each.heading = Heading("n")
        elif is_open:
            otherwise = {each.key: "mean N" if each in capitals else None}
            raise DataError(
                f"The column '{each.name}' may count compartments or replicates. For replicates, "
                f"pass {reading.advice({each.key: 'replicates'})}; otherwise "
                f"{reading.advice(otherwise)}."
            )
    counts = [m for m in measures if m.role == "n" and not m.heading.quantity]
    for each in counts if len(counts) > 1 else ():
        before = [m for m in measures[: measures.index(each)] if m.role in CENTRES]
        each.heading = before[-1].heading._replace(role="n") if before else each.heading


def _without_redundant(reading: Reading, measures: Sequence[Measurand]) -> list[Measurand]:
    """Without the summaries of replicates that are there too, and without medians and the like."""
    dropped: list[Measurand] = []
    for group in _groups(m for m in measures if m.heading.quantity):
        values = [m for m in group if m.role == "value"]
        spreads = [m for m in group if m.role in SPREADS]
        is_one_each = {m.heading.replicate for m in values} == {
            m.heading.replicate for m in spreads
        }
        is_one_each &= len({m.role for m in spreads}) * len(values) <= len(spreads)
        others = [m for m in group if m.role == "other"]
        if len(values) > 1 and not is_one_each:
            if summaries := [m for m in group if m not in values]:
                reading.notes.append(
                    f"The replicates of {values[0].heading.quantity} are read, and their summaries "
                    f"left out: {listed(m.name for m in summaries)}."
                )
            dropped += summaries
            continue
        if others and not any(m.role in CENTRES for m in group):
            raise DataError(
                f"The column '{others[0].name}' is no mean, which is what a model gives. To take "
                f"it for one, pass {reading.advice({others[0].key: others[0].renamed('mean')})}."
            )
        if others and not spreads:
            names = listed(m.name for m in others)
            reading.notes.append(
                f"Only an SD or a standard error is a spread, so this is left out: {names}."
            )
        dropped += others
        for each in (m for m in spreads if m.role == "error"):
            std, sem = (reading.advice({each.key: each.renamed(role)}) for role in ("std", "sem"))
            raise DataError(
                f"Is the column '{each.name}' an SD or a standard error? Pass {std} or {sem}."
            )
    kept = [m for m in measures if m not in dropped]
    if dropped and all(m.role == "value" or not m.heading.quantity for m in kept):
        return [m for m in kept if m.heading.quantity]
    return kept


def _refuse_unlike(reading: Reading, measures: Sequence[Measurand]) -> None:
    """Columns are replicates only if their names are the same, or the same but for a number."""
    for group in _groups(m for m in measures if m.role == "value"):
        free = [m for m in group if not m.is_stated]
        forms = [_form(m) for m in free]
        if len(set(forms)) > 1 and len({_form(m, plain=True) for m in free}) > 1:
            first, second = free[0], next(m for m in free if _form(m) != forms[0])
            numbered = {m.key: m.renamed(replicate=str(i)) for i, m in enumerate(group, 1)}
            apart = {
                m.key: m.renamed(label=f"condition {i}", replicate="")
                for i, m in enumerate(group, 1)
            }
            raise DataError(
                f"The columns '{first.name}' and '{second.name}' both hold "
                f"{first.heading.quantity}. If they are replicates, pass "
                f"{reading.advice(numbered)}; if conditions, {reading.advice(apart)}. Or leave one "
                f"out with {reading.advice({second.key: None})}."
            )
        counts = sorted({int(m.heading.replicate) for m in free if m.heading.replicate.isdigit()})
        # Counted replicates may lack a few. Numbers such as 0, 10 and 100 are rather doses.
        if len(counts) > 1 and counts[-1] - counts[0] >= 2 * len(counts):
            apart = {
                m.key: m.renamed(label=f"dose {m.heading.replicate}", replicate="") for m in free
            }
            reading.notes.append(
                f"The columns {listed(m.name for m in free)} are taken as replicates. If their "
                f"numbers are doses, pass {reading.advice(apart)}."
            )


def _form(measure: Measurand, plain: bool = False) -> tuple[Any, ...]:
    """What replicates have in common. ``plain`` takes pandas' N.1 for the N that it was."""
    heading, name = measure.heading, measure.name.lower()
    if plain or not heading.replicate:
        return (re.sub(r"\.[0-9]+$", "", name),)
    return heading.unit, heading.scale


def _settle_means(reading: Reading, measures: Sequence[Measurand]) -> None:
    """In a table of summaries, a column with only a quantity's name is its mean."""
    if all(m.role == "value" for m in measures):
        return
    values = [m for m in measures if m.role == "value"]
    counts = [m for m in measures if m.role == "n"]
    if values and len(values) + len(counts) == len(measures) and not counts[0].is_stated:
        means = {m.key: m.renamed("mean") for m in values}
        raise DataError(
            f"The table mixes single measurements with the count '{counts[0].name}'. If that is "
            f"the number of replicates behind each mean, pass {reading.advice(means)}; to leave "
            f"it out, {reading.advice({counts[0].key: None})}."
        )
    spread = {(m.subject, m.heading.replicate) for m in measures if m.role in SPREADS}
    for group in _groups(values):
        if len(group) > 1 and any((m.subject, m.heading.replicate) not in spread for m in group):
            summaries = {m.key: None for m in measures if m.role != "value"}
            raise DataError(
                "The table mixes single measurements with summary statistics. Keep the first with "
                f"{reading.advice(summaries)}, or the second with "
                f"{reading.advice({m.key: None for m in group})}."
            )
    for each in values:
        each.change(role="mean")
    seen: dict[tuple[Any, ...], Measurand] = {}
    for each in measures:
        role = "std" if each.role == "var" else each.role
        first = seen.setdefault((role, each.subject, each.heading.replicate), each)
        if first is not each:
            raise DataError(
                f"The columns '{first.name}' and '{each.name}' hold the same thing. Leave the "
                f"second out with {reading.advice({each.key: None})}, or name there what it is, "
                "such as 'std X', 'replicates' or 'mean N (drug)'."
            )
    for each in (m for m in measures if m.role in SPREADS):
        if ("mean", each.subject, each.heading.replicate) not in seen:
            raise DataError(
                f"There is a column '{each.renamed()}', but none '{each.renamed('mean')}'. Add "
                f"that, or leave this out with {reading.advice({each.key: None})}."
            )
