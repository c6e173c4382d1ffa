"""A measured column, with its condition and its scale."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.tables.headers import Heading
from compartor_nb.tables.labels import UNLABELLED, is_usual_condition, split_counter
from compartor_nb.tables.reading import Reading
from compartor_nb.tables.units import Scale

SPREADS = ("std", "sem", "var", "error")
CENTRES = ("value", "mean")


@dataclass(eq=False)
class Measurand:
    """A column; or in the long layout, those of its rows that hold one quantity."""

    heading: Heading
    values: Array
    name: str
    #: What stands for it in ``columns=``.
    key: str
    #: The user has named it.
    is_stated: bool

    def change(self, **fields: Any) -> None:
        self.heading = self.heading._replace(**fields)

    @property
    def role(self) -> str:
        return self.heading.role

    @property
    def subject(self) -> tuple[str, bool, str]:
        return self.heading.quantity, self.heading.is_per_cell, self.heading.label

    @property
    def described(self) -> str:
        """For the account of what was read."""
        return self.renamed(replicate="", spread="").strip()

    def renamed(self, role: str = "", **fields: Any) -> str:
        """A name that means the same, but for the changes. It is for advice."""
        heading = self.heading._replace(**fields)
        role, scale = role or heading.role, heading.scale
        brackets = [
            heading.label * (heading.label != UNLABELLED),
            "per cell" * heading.is_per_cell,
            f"x{scale.factor:.0f}" * (scale.factor != 1),
            {0.0: "", 2.0: "log2", 10.0: "log10"}.get(scale.base, "ln"),
            heading.replicate,
            f"mean ± {heading.spread}" * bool(heading.spread),
        ]
        name = heading.quantity if role == "value" else f"{role} {heading.quantity}"
        return " ".join([name, *(f"({text})" for text in brackets if text)])


def settle_labels(reading: Reading, measures: Sequence[Measurand]) -> None:
    """Labels stay if they are conditions. Those of "ctrl 1" and "ctrl 2" lose their number."""
    measures = [m for m in measures if m.heading.quantity]
    split = {m: split_counter(m.heading.label) for m in measures if m.heading.label}
    counters = defaultdict(set)
    for stem, counter in split.values():
        counters[stem].add(counter)
    # Beside a lone "control", "drug 1" and "drug 2" may be two drugs.
    runs = [
        len(found) > 1 and found == {*map(str, range(1, len(found) + 1))}
        for found in counters.values()
    ]
    if len(runs) > 1 and all(runs):
        for each, (stem, counter) in split.items():
            each.change(label=stem, replicate=counter)
    labels = defaultdict(set)
    for each in measures:
        labels[each.subject[:2]].add(each.heading.label)
    is_contrast = any(len(found) > 1 for found in labels.values())
    for each in measures:
        label, alike = each.heading.label, labels[each.subject[:2]]
        is_usual = is_usual_condition(label)
        if each.heading.is_loose and not is_usual and ("" in alike or len(alike) < 2):
            raise DataError(
                f"The column '{each.name}' is no quantity of the model. Leave it out with "
                f"{reading.advice({each.key: None})}"
                + (
                    f". If it is {each.heading.quantity} in another condition, pass "
                    f"{reading.advice({each.key: each.renamed()})}."
                    if len(alike) > 1
                    else f", or name it with {reading.advice({each.key: each.renamed(label='')})}."
                )
            )
    usual = [m.heading.label for m in measures if is_usual_condition(m.heading.label)]
    if is_contrast or len(usual) == len(measures) or len(set(usual)) > 1:
        for each in measures:
            each.change(label=each.heading.label or UNLABELLED)
        return
    for each in (m for m in measures if m.heading.label):
        label = each.heading.label
        each.change(label="")
        if each.role in CENTRES and not each.is_stated:
            reading.notes.append(
                f"The column '{each.name}' is read as {each.heading.quantity}, and '{label}' as a "
                f"remark. To confirm that, pass {reading.advice({each.key: each.renamed()})}."
            )


def undo_scale(reading: Reading, measure: Measurand, has_spread: bool = False) -> None:
    scale, name = measure.heading.scale, measure.name
    if measure.role == "n":
        return
    if scale.is_unclear:
        plain, thousands, logs = (
            reading.advice({measure.key: measure.renamed(scale=each)})
            for each in (Scale(), Scale(1000), Scale(base=10))
        )
        if "log" in name.lower():
            mend = f"State the base, as in {logs}"
        elif re.search("[0-9]", name):
            mend = f"State the factor that gives counts, as in {thousands}"
        else:
            mend = "Convert the numbers to counts"
        raise DataError(
            f"What scale has the column '{name}'? A model gives counts. {mend}, or take the "
            f"numbers as they stand with {plain}."
        )
    if scale.base and has_spread:
        raise DataError(
            f"The column '{name}' sums up logarithms, from which the mean and the SD of the counts "
            "do not follow. Give the single measurements."
        )
    if measure.role == "var":
        measure.values = np.sqrt(measure.values)
        measure.change(role="std")
    if scale != Scale():
        measure.values = scale.undone(measure.values)
        if np.isinf(measure.values).any():
            raise DataError(f"The numbers in '{name}' are too large for the scale in its name.")
        steps = [f"taken as logarithms to the base {scale.base:.4g}"] * bool(scale.base)
        steps += [f"multiplied by {scale.factor:,.0f}"] * (scale.factor != 1)
        if not measure.is_stated:
            reading.notes.append(f"The numbers in '{name}' are {' and '.join(steps)}.")


def settle_per_cell(reading: Reading, measure: Measurand) -> None:
    quantity = measure.heading.quantity
    if not measure.heading.is_per_cell or re.match(r"[a-z]+\(", quantity):
        return
    if quantity not in reading.network.species:
        whole = {measure.key: measure.renamed(is_per_cell=False)}
        raise DataError(
            f"The column '{measure.name}' is per cell, but {quantity} is no species inside the "
            f"compartments. To take it as {quantity} itself, pass {reading.advice(whole)}."
        )
    measure.change(quantity=f"avg({quantity})", is_per_cell=False)
