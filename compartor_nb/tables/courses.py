"""One table of time courses as a DataFrame."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError, suggestion
from compartor_nb.network.distributions.domains import NOT_NEGATIVE, Domain
from compartor_nb.network.quantities import main_variables
from compartor_nb.tables.clocks import Clock
from compartor_nb.tables.headers import Heading
from compartor_nb.tables.labels import filled_down, joined, read_labels
from compartor_nb.tables.layouts import MEASURED, example_quantity, settle_layout
from compartor_nb.tables.measures import SPREADS, Measurand
from compartor_nb.tables.reading import LEFT_OUT, Reading, listed
from compartor_nb.tables.summaries import settled
from compartor_nb.tables.table import Table
from compartor_nb.tables.times import read_times, require_times, time_columns
from compartor_nb.tables.values import Numbers

#: A group with no measurement has an n of 0.
_REPLICATES = Domain("a whole number from 1 up", 0, whole=True)
#: Few labs have so many whole populations for each time, but most have as many cells.
_MANY_ROWS = 20


def course_frame(reading: Reading, table: Table, clock: Clock, is_guessed: bool) -> pd.DataFrame:
    """With a column ``section`` beside those that ``read_time_courses`` gives."""
    if not (timing := time_columns(reading, table)):
        raise DataError("The table has no time column. Name one t, with nothing above or below it.")
    settle_layout(reading, table, timing[0], is_guessed)
    columns = table.having(*MEASURED)
    numbers = Numbers(reading, table, [timing[0], *columns])
    times = read_times(reading, table, numbers, clock, timing)
    naming = [_spelt_alike(reading, table.labels(i)) for i in table.having("quantity")]
    naming += [table.labels(i) for i in table.having("statistic")]
    places = {m: i for i in columns for m in _measures(reading, table, numbers, i, naming)}
    measures = list(places)
    is_measured = np.zeros(len(times), dtype=bool)
    for each in measures:
        is_measured |= ~np.isnan(each.values)
    require_times(table, timing[0], times, is_measured)
    shared: dict[str, Any] = {"section": table.sections, "t": times}
    shared |= read_labels(reading, table, times)
    measures = settled(reading, measures, example_quantity(reading, table))
    table.served |= {i: table.headings[i].role for i in table.having("quantity", "statistic")}
    table.served |= dict.fromkeys(timing, "t")
    for column in {places[each] for each in measures}:
        table.served[column] = listed(
            [m.described for m in measures if places[m] == column], quote=""
        )
    if not naming and shared.keys().isdisjoint(["replicate"]):
        _note_pooled_rows(reading, table, pd.DataFrame(shared), measures)
    frames = list(_frames(shared, measures, naming))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _spelt_alike(reading: Reading, labels: Sequence[str]) -> list[str]:
    """The names of quantities in the long layout, with the first spelling for each meaning."""
    labels, first = filled_down(labels), dict[Heading, str]()
    meanings = {label: reading.meaning(label) for label in dict.fromkeys(labels)}
    same = {
        label: first.setdefault(each, label) if each.quantity else label
        for label, each in meanings.items()
    }
    return [same[label] for label in labels]


def _measures(
    reading: Reading, table: Table, numbers: Numbers, column: int, naming: Sequence[Sequence[str]]
) -> Iterator[Measurand]:
    """``naming`` has the labels that say of each row which quantity or statistic it holds."""
    own, name, key = table.headings[column], table.names[column], table.keys[column]
    values, spreads = numbers.read(column, spread=own.role != "n")
    rows = list(zip(*naming, strict=True))
    for labels in dict.fromkeys(rows) if naming else [()]:
        inside = np.array([row == labels for row in rows]) if naming else True
        found = Measurand(own, np.where(inside, values, np.nan), name, key, column in table.stated)
        if naming:
            if np.isnan(found.values).all() or LEFT_OUT in map(reading.meaning, labels):
                continue
            _name_by_labels(reading, table, column, labels, found, rows.index(labels))
        if spreads is not None and not np.isnan(np.where(inside, spreads, np.nan)).all():
            numbers.check(column, spreads, NOT_NEGATIVE)
            numbers.screen(column, found.values)
            yield from _with_spread(reading, table, found, np.where(inside, spreads, np.nan))
            continue
        heading = found.heading
        is_signed = heading.scale.base or heading.scale.is_unclear or "pearson" in heading.quantity
        numbers.screen(column, found.values, bool(is_signed) or heading.role == "other")
        if heading.role in SPREADS:
            numbers.check(column, found.values, NOT_NEGATIVE)
        yield found


def _name_by_labels(
    reading: Reading, table: Table, column: int, labels: Sequence[str], found: Measurand, row: int
) -> None:
    keys = [reading.key(label) for label in labels]
    names = [
        reading.renamed[k] or "" if k else label for k, label in zip(keys, labels, strict=True)
    ]
    own = [
        part for part in table.parts[column] if reading.heading(part) != reading.heading("value")
    ]
    if not table.having("quantity"):
        found.heading = reading.heading(*own, *names)
        found.name = " ".join([found.name, *labels])
        return
    found.heading = reading.heading(*names, *own)
    if len(table.having(*MEASURED)) == 1 and len(labels) == 1:
        found.key, found.is_stated = labels[0], keys[0] is not None
    found.name = f"{' '.join(labels)} ({found.name})"
    if not found.heading.quantity:
        hint = suggestion(labels[0], main_variables(reading.network))
        named = {labels[0]: example_quantity(reading, table)}
        raise DataError(
            f"Row {table.rows[row].number}: '{labels[0]}' is no quantity of the model.{hint} Leave "
            f"such rows out with {reading.advice({labels[0]: None})}, or name what they hold, as "
            f"in {reading.advice(named)}."
        )


def _with_spread(
    reading: Reading, table: Table, mean: Measurand, spreads: Array
) -> list[Measurand]:
    """Of cells such as 30 ± 1. The header, a title or a footer may say which spread it is."""
    heading = mean.heading
    said = {
        "sem" if re.match(r"(?i)s\.?e|st\w*\.? err", match) else "std"
        for remark in table.remarks
        for match in re.findall(r"(?i)(?:±|\+/?-) ?(s\.?[de]\.?m?\b|st\w*\.? ?\w*)", remark)
    }
    role = heading.spread or (heading.role if heading.role in ("std", "sem") else "")
    role = role or (said.pop() if len(said) == 1 else "")
    mean.change(role="mean", spread="")
    if not role:
        advice = reading.advice({mean.key: mean.renamed("value", spread="SEM")})
        reading.notes.append(
            f"In the column '{mean.name}', what follows ± is taken as the SD. If it is the "
            f"standard error, pass {advice}."
        )
    spread = mean.heading._replace(role=role or "std")
    return [mean, Measurand(spread, spreads, mean.name, mean.key, mean.is_stated)]


def _note_pooled_rows(
    reading: Reading, table: Table, rows: pd.DataFrame, measures: Sequence[Measurand]
) -> None:
    """Rows of one time are replicates, unless their number or their layout says otherwise."""
    values = [m for m in measures if m.role == "value"]
    if not values or rows["t"].isna().all():
        return
    most = rows.groupby(list(rows)).size().max()
    is_inside = all(m.heading.quantity in reading.network.species for m in values)
    if most >= _MANY_ROWS and is_inside and not all(m.is_stated for m in values):
        averages = {m.key: m.renamed(is_per_cell=True) for m in values}
        reading.notes.append(
            f"The {most:,} rows of one time are taken as totals of as many populations. If each is "
            f"one compartment, pass {reading.advice(averages)}; if not, "
            f"{reading.advice({m.key: m.renamed() for m in values})}."
        )
    gaps = np.diff([row.number for row in table.rows]) > 1
    restarts = np.diff(rows["t"]) < 0
    is_plain = list(rows) == ["section", "t"] and len(set(table.sections)) == 1
    if is_plain and most > 1 and restarts.any() and (gaps >= restarts).all():
        reading.notes.append(
            "The blocks between the empty rows are taken as replicates. If they are conditions, "
            "write a name in the row above each."
        )


def _frames(
    shared: Mapping[str, Any], measures: Sequence[Measurand], naming: Sequence[Sequence[str]]
) -> Iterator[pd.DataFrame]:
    """Columns of one quantity side by side become rows, a set for each condition and replicate."""
    seen, sets = Counter[tuple[Any, ...]](), dict[tuple[str, str], list[Measurand]]()
    common = [m for m in measures if not m.heading.quantity]
    for each in (m for m in measures if m.heading.quantity):
        label, replicate = each.heading.label, each.heading.replicate
        seen[place := (each.role, each.subject, replicate)] += 1
        sets.setdefault((label, f"{replicate}#{seen[place]}"), []).append(each)
    labels = {label for label, _ in sets}
    for (label, _), members in sets.items():
        rows = dict(shared)
        if label:
            others = [rows["condition"]] if "condition" in rows else []
            if others and len(set(others[0])) > 1 and len(labels) > 1:
                rows["condition"] = [f"{other}, {label}" for other in others[0]]
            else:
                rows["condition"] = joined([[label] * len(rows["t"]), *others])
        for counts, columns in _by_count(members, common):
            frame = pd.DataFrame(rows | counts | columns)
            yield _folded(frame, list(rows), naming) if naming else frame


def _by_count(
    members: Sequence[Measurand], common: Sequence[Measurand]
) -> Iterator[tuple[dict[str, Array], dict[str, Array]]]:
    """``n`` and the columns. Quantities with different numbers of replicates get rows apart."""
    sets: list[tuple[Array | None, dict[str, Array]]] = []
    counts = {m.heading.quantity: m for m in members if m.role == "n"}
    sizes = {m.heading.quantity: m.heading.size for m in members if m.heading.size}
    for each in (m for m in members if m.role != "n"):
        quantity = each.heading.quantity
        n = _replicates(counts.get(quantity) or next(iter(common), None))
        if n is None and quantity in sizes and each.role != "value":
            n = np.full(len(each.values), float(sizes[quantity]))
        is_plain = each.role == "value" or (each.role == "mean" and quantity.startswith("pearson("))
        columns = next((found for other, found in sets if _are_same(n, other)), None)
        if columns is None:
            sets.append((n, columns := {}))
        columns[quantity if is_plain else f"{each.role} {quantity}"] = each.values
    return (({} if n is None else {"n": n}, columns) for n, columns in sets)


def _are_same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first, second, equal_nan=True)


def _replicates(measure: Measurand | None) -> Array | None:
    if measure is None:
        return None
    known = measure.values[~np.isnan(measure.values)]
    for value in known[~_REPLICATES.contains(known)][:1]:
        raise DataError(
            f"The column '{measure.name}' counts replicates, so it must be "
            f"{_REPLICATES.description}, but it has {value:g}."
        )
    return np.where(measure.values == 0, np.nan, measure.values)


def _folded(frame: pd.DataFrame, keys: list[str], naming: Sequence[Sequence[str]]) -> pd.DataFrame:
    """The long layout's rows of one time and replicate, as one row."""
    repeats = frame.groupby([*keys, *map(np.array, naming)], dropna=False).cumcount()
    folded = frame.groupby([*keys, repeats.rename("repeat")]).first().reset_index()
    return folded[[*keys, *sorted(set(frame) - set(keys))]]
