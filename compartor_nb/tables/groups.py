"""Which columns part single cells into times and conditions, and the question about the others.

A column is the time or a condition only if the user, its name or its labels say so. Any other is
passed over, unless its groups differ in what was measured.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.tables.clocks import is_time
from compartor_nb.tables.headers import Heading
from compartor_nb.tables.labels import (
    as_columns,
    doubt_numeric_labels,
    filled_down,
    stems,
    usual_words,
)
from compartor_nb.tables.measures import Measurand
from compartor_nb.tables.reading import Reading, listed
from compartor_nb.tables.row_kinds import RowKind
from compartor_nb.tables.table import Table
from compartor_nb.tables.times import time_columns

#: A cytometer's channels. It writes its own clock beside them, under the name Time.
_CHANNEL = re.compile(r"(?i:\b[FS]SC?(?![a-z])|event.length)|\w[-.][AHW]\b")
_TIME_WORD = re.compile(r"(?i)time|frame|(?<![a-z])(?:t|tp|hours?|hrs?|days?|date)(?![a-z])")
_LINEAGE_WORD = re.compile(r"(?i)lineage|channel|(?<![a-z])(?:trap|trench|chamber|fov)|^peak$")
_COUNTING_WORD = re.compile(r"(?i)^(?:n|nb|num)[ _.]|count|number of|sites|foci|spots")
_BETWEEN_WORDS = re.compile(r"[ _./\\:-]+")
#: In the name of an image.
_POSITION = re.compile(r"(?i)(?<=[ _-])(?:pos|fov|img|image|field|site|xy|s)[ _]?[0-9]+(?![^\W_])")
_GENE = re.compile(r"(?i)(?:gene|target|probe|feature)(?:[ _.]?(?:name|id|symbol))?")
#: No experiment takes snapshots at more times, whereas a clock ticks more often.
_MOST_TIMES = 50
#: A word in the names of cells marks a group if it has so few forms.
_MOST_FORMS = 12
#: Groups differ if chance would seldom show as much, and if they explain this share of the variance
#: of the ranks. Two groups do so from 0.4 SD apart.
_CHANCE, _SHARE = 0.002, 0.04
#: So many rows are enough to tell.
_SAMPLE = 20_000


def forms_groups(labels: Sequence[str]) -> bool:
    """The labels come in blocks, or each has many rows. A measurement has rare values."""
    codes = pd.factorize(np.array(labels, dtype=object))[0]
    sizes = np.bincount(codes)
    is_fair = sizes.min() >= min(sizes.max(), max(3, sizes.mean() / 10))
    runs = 1 + np.count_nonzero(np.diff(codes))
    is_in_blocks = runs <= max(len(sizes), len(codes) / 5)
    return 1.5 * len(sizes) <= len(codes) and bool(is_fair or is_in_blocks)


def time_column(reading: Reading, kind: RowKind, table: Table) -> list[int]:
    """As from ``time_columns``. A doubtful one is left to ``ask_about_groups``."""
    is_cytometer = any(map(_CHANNEL.search, table.names))
    for column in table.having("t", "date"):
        each, name, entries = table.headings[column], table.names[column], table.entries(column)
        if column in table.stated and kind.noun != "cycle":
            continue
        is_firm = name == "t" or (each.unit not in ("", "s", "ms") and len(name) > 1)
        is_sampled = len(entries) <= _MOST_TIMES and forms_groups(table.labels(column))
        is_sampled &= not (is_cytometer and entries[1:]) and bool(each.role == "t" or each.unit)
        # T is a gene too, whose counts stand in no order.
        is_sampled &= len(name) > 1 or pd.Series(table.rough_values(column)).is_monotonic_increasing
        # A word such as "min" or "D" heads other things too.
        is_other = each.role == "date" and (name.lower() == "min" or not all(map(is_time, entries)))
        is_shown = is_firm or is_sampled or kind.noun == "compartment"
        if is_other or not (entries and is_shown) or kind.noun == "cycle":
            table.headings[column] = Heading("note" if is_other else "unknown")
    found = time_columns(reading, table)
    table.served |= dict.fromkeys(found, "t")
    return found


def _shared_words(names: Sequence[str]) -> list[str]:
    """What the names of single cells share with many others: "wt_p1" of "wt_p1_cell17"."""
    words = pd.DataFrame([_BETWEEN_WORDS.split(name)[:_MOST_FORMS] for name in names]).fillna("")
    most, kept = max(2, min(_MOST_FORMS, len(names) // 5)), []
    for _, forms in words.items():
        if forms.nunique() > most:
            forms = forms.str.replace(r"(?<=[^\W\d]{2})[0-9]+$", "", regex=True)
        kept += [forms] * (1 < forms.nunique() <= most)
    return ["_".join(filter(None, each)) for each in zip(*kept, strict=True)]


def _groups(table: Table, column: int) -> list[str]:
    """Each row's group, or nothing if the column forms none."""
    labels = table.labels(column)
    if table.is_numeric(column):
        return (
            labels if forms_groups(labels) and not _COUNTING_WORD.search(table.keys[column]) else []
        )
    if 2 * labels.count("") > len(labels):
        labels = filled_down(labels)
    return labels if len(set(labels)) <= max(3, len(labels) / 2) else _shared_words(labels)


def group_labels(
    reading: Reading, kind: RowKind, table: Table
) -> tuple[dict[str, list[str]], dict[int, list[str]]]:
    """``condition`` and ``replicate``; and the groups of each column that may yet mean more."""
    if kind.noun != "culture":
        doubt_numeric_labels(table, None)
    conditions, replicates, others = dict[int, list[str]](), {}, {}
    for column in table.having("condition"):
        labels = filled_down(table.labels(column))
        is_naming = len(set(labels)) == len(labels) > _MOST_FORMS and not table.is_numeric(column)
        conditions[column] = (is_naming and _shared_words(labels)) or labels
    for column in table.having("replicate", "unknown", "note", "cell", "quantity"):
        role, name = table.headings[column].role, table.names[column]
        labels = [] if column in table.stated else _groups(table, column)
        # The cycles of one lineage resemble each other, so that lineages always differ.
        is_lineage = kind.noun == "cycle" and bool(_LINEAGE_WORD.search(name))
        is_lineage = is_lineage and 2 * len(table.entries(column)) <= len(table.rows)
        if (role == "replicate" or is_lineage) and kind.noun != "culture":
            replicates[column] = filled_down(table.labels(column))
        if len(set(labels)) < 2 or (reading.drops_others and role != "replicate"):
            continue
        if not (column in replicates and (kind.noun == "cycle" or re.search("(?i)rep", name))):
            others[column] = labels
        known = list(zip(*conditions.values(), strict=True)) or [()] * len(labels)
        if role == "replicate" or not (role == "note" or table.is_numeric(column)):
            # A long table has a row for each cell and gene.
            named = labels if _GENE.fullmatch(name) else _as_conditions(reading, kind, labels)
            if len(set(zip(known, named, strict=False))) > len(set(known)):
                conditions[column] = named
    return as_columns(table, conditions, replicates), others


def _as_conditions(reading: Reading, kind: RowKind, labels: list[str]) -> list[str]:
    """The user has mentioned one of them, or they are words such as "control". Else nothing."""
    plain = [_POSITION.sub("", label) for label in labels]
    words = stems(labels if plain == labels else _shared_words(plain))
    for each in (labels, words):
        if reading.mentioned & set(each):
            return each
    # Nothing is measured in an initial population, by which its groups could be told apart.
    is_repeated = kind.noun == "compartment" and len(set(words)) < len(words)
    return words if is_repeated or len({*map(usual_words, set(words))}) > 1 else []


def _differ(values: Array, strata: np.ndarray, labels: np.ndarray, tests: int) -> bool:
    """The test of Kruskal and Wallis, within the times and conditions that are known."""
    rows = pd.DataFrame({"value": values, "stratum": strata, "label": labels}).dropna()
    ranks = rows.groupby("stratum")["value"].rank().groupby(rows["stratum"])
    scores = ((ranks.obj - ranks.transform("mean")) / ranks.transform("std")).fillna(0)
    groups = scores.groupby([rows["stratum"], rows["label"]])
    found, free = (groups.sum() ** 2 / groups.size()).sum(), groups.ngroups - ranks.ngroups
    return free > 0 and chdtrc(free, found) * tests < _CHANCE and found - free > _SHARE * len(rows)


def ask_about_groups(
    reading: Reading,
    kind: RowKind,
    table: Table,
    others: Mapping[int, Sequence[str]],
    measures: Mapping[int, Measurand],
    strata: np.ndarray,
    copies: np.ndarray,
) -> None:
    """``strata`` numbers each row's time and condition, and ``copies`` is its weight."""
    if kind.noun == "compartment":
        return
    for column in (i for i in others if "track" in table.keys[i].lower() and table.having("t")):
        reading.notes.append(
            f"The column '{table.keys[column]}' shows that the same cells were seen at several "
            "times. They are fitted as independent, so the intervals come out too narrow. To "
            f"confirm that, pass {reading.advice({table.keys[column]: None})}."
        )
    groups = {i: labels for i, labels in others.items() if table.served.get(i) != "count"}
    times = _possible_times(reading, kind, table, groups)
    times = [
        i for i in times if len({*zip(strata, table.labels(i), strict=True)}) > strata.max() + 1
    ]
    is_cytometer = any(map(_CHANNEL.search, table.names))
    clocks = [i for i in times if is_cytometer and reading.heading(table.keys[i]).role == "t"]
    if doubtful := [i for i in times if i not in clocks]:
        raise _question(reading, kind, table, doubtful, "may be the time, or a clock or a label")
    # A cytometer's clock matters only if the signal drifts from one quarter of it to the next.
    for column in set(clocks) - groups.keys():
        ranks = pd.Series(table.rough_values(column)).rank(pct=True)
        groups[column] = (4 * ranks).apply(np.ceil).astype(str).tolist()
    rows = np.repeat(np.arange(len(copies)), copies)
    rows = rows[:: 1 + len(rows) // _SAMPLE]
    found = {}
    for column, labels in groups.items():
        codes = pd.factorize(np.array(labels, dtype=object))[0][rows]
        for each in measures.values():
            if _differ(each.values[rows], strata[rows], codes, len(groups) * len(measures)):
                found[column] = each.heading.quantity
    if found:
        columns = sorted(found, key=lambda i: len(set(groups[i])))
        own = [] if table.is_numeric(columns[0]) else groups[columns[0]]
        why = f"parts the {kind.noun}s into groups that differ in {found[columns[0]]}"
        raise _question(reading, kind, table, columns, why, own)


def _possible_times(
    reading: Reading, kind: RowKind, table: Table, groups: Mapping[int, Sequence[str]]
) -> list[int]:
    """Without a time: the columns that are named as one, or that form groups under a like name."""
    if kind.noun == "cycle" or reading.drops_others or "t" in table.served.values():
        return []
    found = []
    for column in sorted(set(table.having("unknown")) - table.stated - table.served.keys()):
        name = table.keys[column]
        # T is a gene too, and so no sign of a time.
        is_named = reading.heading(name).role == "t" or (
            column in groups and _TIME_WORD.search(name)
        )
        if is_named and name != "T":
            entries = table.entries(column)
            found += [column] * (len(entries) > 1 and all(map(is_time, entries[:_MOST_TIMES])))
    # A frame only counts the times.
    return sorted(found, key=lambda i: "frame" in table.names[i].lower())


def _question(
    reading: Reading,
    kind: RowKind,
    table: Table,
    columns: Sequence[int],
    why: str,
    labels: Sequence[str] = (),
) -> DataError:
    """About the first of the columns. The others are as doubtful."""
    column, key = columns[0], table.keys[columns[0]]
    choices = [f"if it names conditions, {reading.advice({key: 'condition'})}"]
    if kind.noun != "cycle" and all(map(is_time, table.entries(column))):
        is_likely = _TIME_WORD.search(key)
        choices.insert(not is_likely, f"if it is the model's time, {reading.advice({key: 't'})}")
    pooled = reading.advice_without([table.keys[i] for i in columns])
    shown = listed(dict.fromkeys(labels or table.labels(column)), most=5)
    return DataError(
        f"The column '{key}' ({shown}) {why}. Pass, {'; '.join(choices)}; or to pool all "
        f"{kind.noun}s, {pooled}."
    )
