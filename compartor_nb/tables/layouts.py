"""Which columns of a time course hold measurements, and the questions about those that may."""

import re
from collections.abc import Sequence

import numpy as np

from compartor_nb.errors import DataError, suggestion
from compartor_nb.network.quantities import main_variables
from compartor_nb.tables.headers import WELL, Heading, statistic_named
from compartor_nb.tables.labels import doubt_numeric_labels, filled_down
from compartor_nb.tables.reading import LEFT_OUT, Reading, listed
from compartor_nb.tables.table import Table
from compartor_nb.tables.units import COMPARTMENT

MEASURED = ("value", "mean", "std", "sem", "var", "error", "other", "n")
#: The names under which pandas and R write the rows' numbers.
_ROW_NUMBERS = re.compile(r"(?i)|index|level_0|#|no\.?|nr\.?|rows?(?:\.?names?)?|X(?:\.[0-9])?")
_CELL_LABEL = re.compile(rf"(?i)(?:{COMPARTMENT}|roi|track)[ _#.-]*[0-9]+")
_VAGUE_ID = re.compile(rf"(?i)id|label|(?:{COMPARTMENT})[ _.]*(?:number|num|no|nr)\.?")
#: Fewer rows count 1, 2, ... by chance too easily.
_COUNTED_ROWS = 3
#: Advice that names more columns would not fit on a screen.
_NAMED_AT_ONCE = 24


def example_quantity(reading: Reading, table: Table) -> str:
    """For advice: one that no column holds yet, so that following it merges nothing."""
    taken = {each.quantity for i, each in enumerate(table.headings) if table.names[i] != "n"}
    for column in table.having("quantity"):
        taken |= {reading.meaning(label).quantity for label in set(table.labels(column))}
    names = list(main_variables(reading.network))
    return next((name for name in names if name not in taken), names[0])


def settle_layout(reading: Reading, table: Table, time: int, is_guessed: bool) -> None:
    """Afterwards every column of numbers has a role. ``is_guessed`` is about the encoding."""
    _pass_over_row_numbers(reading, table, time)
    doubt_numeric_labels(table, filled_down(table.labels(time)))
    _settle_long_form(reading, table)
    _pick_wells(reading, table)
    _refuse_single_cells(reading, table, time)
    _refuse_unknown(reading, table, time, is_guessed)


def _is_counting(table: Table, column: int) -> bool:
    labels = table.labels(column)
    return any(labels == [str(n) for n in range(i, i + len(labels))] for i in (0, 1))


def _pass_over_row_numbers(reading: Reading, table: Table, time: int) -> None:
    for column in set(range(time)) - table.stated:
        name, heading = " ".join(table.parts[column]), table.headings[column]
        if not _ROW_NUMBERS.fullmatch(name) or not table.is_numeric(column):
            continue
        if not heading.quantity:
            if _is_counting(table, column) or (column == 0 and name.lower() in ("", "index")):
                table.headings[column] = LEFT_OUT
        elif _is_counting(table, column) and len(table.rows) >= _COUNTED_ROWS:
            key = table.keys[column]
            raise DataError(
                f"The column '{name}' counts 1, 2, 3, as the row numbers that R calls X do. Leave "
                f"it out with {reading.advice({key: None})}, or keep it with "
                f"{reading.advice({key: heading.quantity})}."
            )


def _settle_long_form(reading: Reading, table: Table) -> None:
    """A column of text may say of each row which quantity it holds, or which statistic."""
    bare = [
        i
        for i in table.having(*MEASURED, "unknown")
        if not (table.headings[i].quantity or table.headings[i].label) and table.parts[i]
        if table.is_numeric(i)
    ]
    # Beside a bare mean, a lone n is the number of replicates.
    is_summary = any(table.headings[i].role == "mean" for i in bare)
    for column in (i for i, name in enumerate(table.names) if is_summary and name == "n"):
        if column not in table.stated:
            table.parts[column], table.headings[column] = ("replicates",), Heading("n")
    is_wide = any(each.quantity for each in table.headings)
    for column in table.having("unknown", "quantity", "statistic"):
        if table.is_numeric(column):
            table.headings[column] = table.headings[column]._replace(role="unknown")
            continue
        labels = set(filled_down(table.labels(column))) - {""}
        if not labels:
            table.headings[column] = LEFT_OUT if table.rows else table.headings[column]
        elif table.headings[column].role == "quantity":
            if is_wide and not any(table.headings[i].role == "value" for i in bare):
                # Such as a column "species" of mouse and rat.
                table.headings[column] = Heading("unknown")
        elif len(labels) > 1 and all(map(statistic_named, labels)):
            table.headings[column] = Heading("statistic")
        elif not is_wide and all(reading.meaning(label).quantity for label in labels):
            table.headings[column] = Heading("quantity")
    if table.having("quantity"):
        if is_wide or len(table.having("quantity")) > 1:
            others = [i for i, each in enumerate(table.headings) if each.quantity]
            others = others or table.having("quantity")[1:]
            raise DataError(
                "A column 'value' goes with a column 'quantity', and with no other data. Leave "
                f"that out with {reading.advice({table.keys[i]: None for i in others})}."
            )
        for column in bare:
            if table.headings[column].role == "unknown":
                table.headings[column] = table.headings[column]._replace(role="value")
    else:
        for column in table.having("value"):
            if not table.headings[column].quantity:
                table.headings[column] = Heading("unknown")


def _pick_wells(reading: Reading, table: Table) -> None:
    """Once the user names a well of a plate, the wells that are not named are left out."""
    own = main_variables(reading.network)
    wells = [i for i, name in enumerate(table.names) if _is_well(name) and name not in own]
    unknown = [i for i in wells if table.headings[i].role == "unknown"]
    if any(i in table.stated and table.headings[i].quantity for i in wells):
        names = {name.partition(" ")[0].upper() for name in table.names}
        if lacking := [key for key in reading.renamed if WELL.fullmatch(key) and key not in names]:
            reading.notes.append(f"The table has no well {listed(lacking)}.")
        # A plate reader also logs its cycle and its temperature.
        for column in {*wells, *table.having("note")} - table.stated:
            table.headings[column] = LEFT_OUT
    elif len(unknown) > 1:
        first, second = (table.keys[i] for i in unknown[:2])
        name = example_quantity(reading, table)
        apart = {first: f"{name} (control)", second: f"{name} (drug)"}
        raise DataError(
            f"The columns {listed(table.names[i] for i in wells)} look like the wells of a plate. "
            "Name those that you want, and the others are left out: as replicates with "
            f"{reading.advice({first: name, second: name})}, or as conditions with "
            f"{reading.advice(apart)}."
        )


def _is_well(name: str) -> bool:
    return bool(WELL.fullmatch(name.partition(" ")[0]))


def _numbers_cells(table: Table, column: int, time: int) -> bool:
    """By its labels, or by a vague name over numbers that count the rows of each time."""
    labels = set(table.labels(column))
    if all(_CELL_LABEL.fullmatch(label) for label in labels):
        return bool(labels)
    runs = ({str(n + first) for n in range(len(labels))} for first in (0, 1))
    is_repeated = len(set(table.labels(time))) < len(table.rows)
    return bool(_VAGUE_ID.fullmatch(table.names[column])) and is_repeated and labels in runs


def _refuse_single_cells(reading: Reading, table: Table, time: int) -> None:
    others = sorted(set(table.having("unknown", "replicate", "note")) - table.stated)
    for column in table.having("cell") + [i for i in others if _numbers_cells(table, i, time)]:
        labels = set(table.labels(column))
        # A column "cell" may also name cell lines, or be the count of the cells.
        if not all(re.search("[0-9]$|^.?$", label) for label in labels) or labels == {""}:
            continue
        key, species = table.keys[column], reading.network.species
        averages: dict[str, str | None] = {key: None}
        for other, each in enumerate(table.headings):
            if each.quantity in species and each.role == "value":
                averages[table.keys[other]] = f"{' '.join(table.parts[other])} (per cell)"
        if len(averages) == 1:
            table.headings[column] = Heading("unknown", label=table.names[column])
            continue
        is_one_each = len(set(table.labels(time))) == len(table.rows)
        use = "counts the compartments" if is_one_each else "names whole populations"
        other_way = (
            "To fit single cells, pass rows='cells'."
            if reading.is_for_fit
            else "For an initial population, use read_compartments."
        )
        raise DataError(
            f"The column '{table.names[column]}' shows that each row is one compartment, so the "
            "numbers are no totals of a population. For their averages per compartment, pass "
            f"{reading.advice(averages)}. {other_way}"
            f" If it {use}, pass {reading.advice({key: 'N' if is_one_each else 'replicate'})}."
        )


def _refuse_unknown(reading: Reading, table: Table, time: int, is_guessed: bool) -> None:
    """A column of text is looked at later. One of numbers may be a misspelt measurement."""
    # Where nothing else is measured, a column such as "sample" is the measurement.
    roles = ["unknown", "note", *["replicate"] * (not table.having(*MEASURED, "unknown"))]
    unknown = [i for i in table.having(*roles) if table.is_numeric(i)]
    if reading.drops_others:
        for column in set(unknown) - table.stated:
            table.headings[column] = LEFT_OUT
        unknown = [i for i in unknown if i in table.stated]
    if not unknown:
        return
    column, without = unknown[0], reading.advice_without([table.keys[i] for i in unknown])
    name, key = table.names[column], table.keys[column]
    if not table.parts[column] and _ask_about_unnamed(reading, table, unknown):
        return
    known = main_variables(reading.network)
    hint = suggestion(name, [*known, *(f"{s} {n}" for s in ("mean", "std") for n in known)])
    if is_guessed and not name.isascii():
        hint = " The file is not UTF-8, so name its encoding with encoding=."
    if column in table.stated:
        raise DataError(f"'{' '.join(table.parts[column])}' is no quantity of the model.{hint}")
    example = "value" if table.having("quantity") else example_quantity(reading, table)
    is_taken = any(each.quantity == example for each in table.headings)
    counters = [table.headings[i].replicate for i in unknown]
    is_numbered = all(counters) and (
        counters == [str(n + 1) for n in range(len(counters))] or not name.isdigit()
    )
    named = {key: _as_quantity(table, column, example, is_apart=is_taken)}
    is_all = is_numbered or not any(each.quantity for each in table.headings)
    if 1 < len(unknown) <= _NAMED_AT_ONCE and is_all:
        named = {table.keys[i]: _as_quantity(table, i, example, not is_numbered) for i in unknown}
    times = filled_down(table.labels(time))
    pairs = set(zip(times, table.labels(column), strict=True))
    # A measurement seldom has the same few values at each time.
    is_label = len(set(times)) < len(pairs) >= 2 * len(set(table.labels(column)))
    if len(unknown) > _NAMED_AT_ONCE:
        raise DataError(
            f"The columns {listed(table.names[i] for i in unknown)} are no quantities of the "
            f"model. Leave out all such with {without}, or name one, as in {reading.advice(named)}."
        )
    raise DataError(
        f"The column '{name}' (number {column + 1}) is no quantity of the model.{hint} "
        + f"If it tells conditions apart, pass {reading.advice({key: 'condition'})}. " * is_label
        + f"If it holds {example}{' in another condition' * is_taken}, name it with "
        f"{reading.advice(named)}. Or leave it out with {without}."
    )


def _as_quantity(table: Table, column: int, quantity: str, is_apart: bool) -> str:
    """A name for the column that keeps its scale, and keeps it from merging with others."""
    heading, name = table.headings[column], table.names[column]
    kept = [f"x{heading.scale.factor:.0f}"] * (heading.scale.factor != 1)
    kept += [{2.0: "log2", 10.0: "log10"}.get(heading.scale.base, "ln")] * bool(heading.scale.base)
    kept += ["per cell"] * heading.is_per_cell
    if is_apart:
        kept.insert(0, heading.label or (f"dose {name}" if heading.replicate else "other"))
    return " ".join([quantity, *(f"({text})" for text in kept)])


def _ask_about_unnamed(reading: Reading, table: Table, unknown: Sequence[int]) -> bool:
    """Prism and merged cells leave a name on the first of its columns only."""
    unnamed = [i for i in unknown if not table.parts[i]]
    named = np.array([i for i, parts in enumerate(table.parts) if parts])
    owners = {i: int(named[named < i].max(initial=0)) for i in unnamed}
    if not all(table.headings[owner].quantity for owner in owners.values()):
        return False
    names = {i: " ".join(table.parts[owner]) for i, owner in owners.items()}
    copies = {table.keys[i]: name for i, name in names.items()}
    summaries = {
        table.keys[i]: f"{name} ({'SD' if i == owners[i] + 1 else 'n'})"
        for i, name in names.items()
    }
    is_summary = all(i <= owner + 2 for i, owner in owners.items())
    raise DataError(
        f"The {table.names[unnamed[0]]} has numbers but no name. If such columns are replicates of "
        f"the one before, pass {reading.advice(copies)}. "
        + f"If they are its SD and then its n, pass {reading.advice(summaries)}. " * is_summary
        + f"Or leave them out with {reading.advice(dict.fromkeys(copies))}."
    )
