"""Conditions and replicates, as columns of text and the titles of sections name them."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError, suggestion
from compartor_nb.tables.blocks import Section
from compartor_nb.tables.clocks import is_time
from compartor_nb.tables.headers import WELL, Heading
from compartor_nb.tables.reading import OTHERS, Reading, as_list, label_text, listed
from compartor_nb.tables.table import Table
from compartor_nb.tables.units import TIME_UNIT

#: The condition of what has no label where others have one.
UNLABELLED = "(no label)"
_USUAL_CONDITION = re.compile(
    r"(?i)(?<![a-z])(?:control|ctrl|ctl|(?:un)?treated|(?:un)?induced|drug|vehicle|dmso|mock|wt|"
    r"wild.?type|ko|kd|mutant)(?![a-z])"
)
_COUNTER = re.compile(
    r"(?i)(.*?)[ _.#-]*(?:(?<![a-z])(?:replicate|rep|run|r)[ _.#-]*)?([0-9]+)"
    r"|(.*?)(?:^|[ _.-])([a-z])"
)
_AMOUNT = re.compile(r"(?i)(?:dose|conc|concentration|moi|ph|temp|[0-9])$")
#: In the name of a sample or a file: a position in a list, a time, and a file's ending.
_INCIDENTAL = re.compile(
    rf"(?i)^[0-9]+: |(?<![a-z0-9])(?:[0-9.]+ ?(?:{TIME_UNIT})|(?:t|day|d)[0-9]+)(?![a-z0-9])"
    r"|\.(?:fcs|tiff?|png|czi|nd2|csv)$"
)


def is_usual_condition(label: str) -> bool:
    return bool(usual_words(label))


def usual_words(label: str) -> tuple[str, ...]:
    return tuple(_USUAL_CONDITION.findall(label))


def split_counter(label: str) -> tuple[str, str]:
    """The name and the counter of a label such as ctrl_2. The number of "dose 5" is no counter."""
    if re.fullmatch(r"[0-9.,]+ ?[^\W\d]{2,}", label):
        return label, ""
    if WELL.fullmatch(label) or (label[:1].isdigit() and is_time(label)):
        return "", label
    name = re.sub(r"([ _-])[ _-]+", r"\1", _INCIDENTAL.sub("", label)).strip(" _-")
    match = _COUNTER.fullmatch(name)
    if match and not _AMOUNT.search(stem := match[1] or match[3] or ""):
        return stem, match[2] or match[4]
    return name, ""


def joined(columns: Sequence[Sequence[str]]) -> list[str] | None:
    """One label for each row. A column that is the same throughout adds nothing to the others."""
    varying = [labels for labels in columns if len(set(labels)) > 1] or columns[:1]
    return [", ".join(filter(None, each)) for each in zip(*varying, strict=True)] or None


def filled_down(labels: Sequence[str]) -> list[str]:
    """Labels that stand only on the first row of their groups are given to the other rows.

    An empty cell is otherwise a label of its own, as for the cultures that got no drug.
    """
    stated = [label for label in labels if label]
    if not labels or not labels[0] or any(a == b for a, b in itertools.pairwise(stated)):
        return list(labels)
    above = ""
    return [above := label or above for label in labels]


def doubt_numeric_labels(table: Table, times: Sequence[str] | None) -> None:
    """A column of numbers named "drug" or "concentration" may as well be a measurement.

    Labels come back at several times, or in a table of compartments on several rows.
    """
    others = [name for name in table.names if is_usual_condition(name)]
    for column in set(table.having("condition")) - table.stated:
        labels, name = filled_down(table.labels(column)), table.names[column]
        if not table.is_numeric(column) or re.match("(?i)cond|group|treatment", name):
            continue
        pairs = set(zip(range(len(labels)) if times is None else times, labels, strict=True))
        is_repeated = len(pairs) >= min(2, len(set(times or labels))) * len(set(labels))
        if not is_repeated or (name in others and len(others) > 1):
            table.headings[column] = Heading("unknown", label=name)


def read_labels(reading: Reading, table: Table, times: Array) -> dict[str, list[str]]:
    """``condition`` and ``replicate`` in a time course, where a column gives them."""
    conditions = {i: filled_down(table.labels(i)) for i in table.having("condition")}
    replicates = {i: filled_down(table.labels(i)) for i in table.having("replicate")}
    for column in sorted(replicates.keys() - table.stated):
        words, is_firm = stems(replicates[column]), re.search("(?i)rep", table.names[column])
        if len(set(words) - {""}) > 1 and (not is_firm or any(map(is_usual_condition, words))):
            conditions[column] = words
    for column in table.having("unknown", "note", "cell"):
        if not table.is_numeric(column) and any(table.labels(column)):
            groups = list(zip(*conditions.values(), strict=True)) or [()] * len(table.rows)
            kind, labels = _text_column(reading, table, column, groups, times)
            {"condition": conditions, "replicate": replicates}.get(kind, {})[column] = labels
    return as_columns(table, conditions, replicates)


def as_columns(
    table: Table, conditions: Mapping[int, list[str]], replicates: Mapping[int, list[str]]
) -> dict[str, list[str]]:
    """The labels of several columns, joined to one ``condition`` and one ``replicate``."""
    filled = {i: [x or UNLABELLED for x in each] for i, each in conditions.items() if any(each)}
    table.served |= dict.fromkeys(replicates, "replicate") | dict.fromkeys(filled, "condition")
    found = {"condition": joined([*filled.values()]), "replicate": joined([*replicates.values()])}
    return {name: labels for name, labels in found.items() if labels}


def stems(labels: Sequence[str]) -> list[str]:
    """The labels without their counters, if all have one that does count."""
    split = {label: split_counter(label) for label in set(labels)}
    counters = [counter for label, (_, counter) in split.items() if label]
    # Doses are round numbers, which counters are only by chance.
    is_dosed = len({*counters}) > 1 and all(re.fullmatch("1|[0-9]*[05]", n) for n in counters)
    is_dosed &= any(len(n) > 1 and n[0] != "0" for n in counters)
    is_dosed &= "0" in counters or any(stem for stem, _ in split.values())
    if all(counters) and not is_dosed:
        return [split[label][0] for label in labels]
    return [" ".join(filter(None, split[label])) for label in labels]


def _name_replicates(reading: Reading, labels: Iterable[str]) -> bool:
    """All are like "rep 1" or "Run 2"."""
    found = map(reading.heading, labels)
    return all(each.replicate and not (each.label or each.quantity) for each in found)


def _text_column(
    reading: Reading, table: Table, column: int, groups: Sequence[object], times: Array
) -> tuple[str, list[str]]:
    """What a column of text is, going by the rows that it tells apart; and its labels."""
    written, role = table.labels(column), table.headings[column].role
    at, labels = np.nan_to_num(times, nan=-1), filled_down(written)
    changes = np.flatnonzero([a != b for a, b in itertools.pairwise(labels)])
    # Each group starts again in time, whereas a remark holds for its own row only.
    if (np.diff(at)[changes] > 0).any():
        labels = written
    words = stems(labels)
    if len(set(labels)) == len(labels) > 1 < len(set(at)) or (
        role == "cell" and len({*words}) == 1
    ):
        is_plain = len(set(words)) == len(words) and not any(map(is_usual_condition, words))
        if len(set(words)) == 1 or (is_plain and role == "note"):
            return "", []
        labels = words
    if _name_replicates(reading, set(labels)):
        return "replicate", labels
    rows = pd.DataFrame({"group": pd.factorize(pd.Series(groups))[0], "t": at, "label": labels})
    if rows.groupby("group")["label"].nunique().max() < 2:
        return "", []
    splits = rows.groupby(["group", "t"])["label"].nunique().max() > 1
    is_crossed = rows.groupby("label")["t"].nunique().min() == len(set(at)) > 1
    is_usual = any(map(is_usual_condition, set(labels)))
    is_full = 2 * sum(map(bool, labels)) >= len(labels)
    if is_crossed or (is_full and (is_usual or (splits and role != "note"))):
        return "condition", labels
    if role != "note" and not reading.drops_others:
        key = table.keys[column]
        reading.notes.append(
            f"The column '{table.names[column]}' is left out. If it names conditions, pass "
            f"{reading.advice({key: 'condition'})}; if not, {reading.advice({key: None})}."
        )
    return "", []


def with_titles(
    reading: Reading, frame: pd.DataFrame, sections: Sequence[Section], measured: Sequence[str]
) -> pd.DataFrame:
    """Turns the column ``section``, of places in ``sections``, into conditions or replicates."""
    numbers, frame = frame["section"].to_numpy(), frame.drop(columns="section")
    used = sorted(set(numbers.tolist()))
    titles = {number: sections[number].title for number in used}
    if len(used) < 2:
        return frame
    keys = [name for name in ("condition", "replicate", "t") if name in frame]
    is_titled = all(titles.values()) and len(set(titles.values())) > 1
    if is_titled and _name_replicates(reading, titles.values()):
        return _with_label(frame, "replicate", [titles[number] for number in numbers])
    is_paged = all(sections[number].is_continued for number in used[1:])
    shared = _shared(frame, numbers, keys, measured)
    # A page may end between the replicates of one time, and in a list of compartments anywhere.
    is_repeated = shared > (1 if is_paged else 0)
    if is_repeated or (is_titled and _shared(frame, numbers, [], measured) and not is_paged):
        places = {number: f"block {i}" for i, number in enumerate(used, 1)}
        names = {number: titles[number] or places[number] for number in used}
        names = names if len(set(names.values())) > 1 else places
        return _with_label(frame, "condition", [names[number] for number in numbers])
    if passed := [title for title in list(titles.values())[1:] if title]:
        if _shared(frame, numbers, [], measured):
            reading.notes.append(f"The text {listed(passed)} between the rows is left out.")
    elif shared:
        reading.notes.append("The rows below the repeated header are taken as the same table.")
    return frame


def _shared(
    frame: pd.DataFrame, numbers: Array, keys: Sequence[str], measured: Sequence[str]
) -> int:
    """For how many values of the keys a quantity is measured in several sections."""
    rows = frame[list(keys)].assign(section=numbers, everywhere=0)
    counts = (
        rows[frame[name].notna()].groupby([*keys, "everywhere"], dropna=False)["section"].nunique()
        for name in measured
    )
    return max((int((each > 1).sum()) for each in counts), default=0)


def _with_label(frame: pd.DataFrame, name: str, labels: list[str]) -> pd.DataFrame:
    others = [frame[name].fillna("").tolist()] if name in frame else []
    return frame.assign(**{name: joined([labels, *others])})


def picked(reading: Reading, frame: pd.DataFrame, is_guessed: bool) -> pd.DataFrame:
    """The rows of the conditions that the user asks for. ``is_guessed`` is about the encoding."""
    if "condition" in frame:
        frame = frame.assign(condition=frame["condition"].fillna("").replace("", UNLABELLED))
    known = list(dict.fromkeys(frame["condition"])) if "condition" in frame else []
    spellings: dict[str, str] = {}
    for name in known:
        if (first := spellings.setdefault(re.sub(r"[ _]|\.$", "", name.lower()), name)) != name:
            reading.notes.append(f"'{first}' and '{name}' are kept apart as two conditions.")
    garbled = [name for name in known if is_guessed and not name.isascii()]
    if garbled and len(known) > 1:
        reading.notes.append(
            f"The file is not UTF-8. If {listed(garbled)} is garbled, name its encoding with "
            "encoding=."
        )
    if as_list(reading.options.condition) == [OTHERS] or reading.options.condition is None:
        return frame
    wanted = [label_text(name) for name in as_list(reading.options.condition)]
    for name in wanted or [""]:
        if name not in known:
            others = f"There are {listed(known)}." if known else "The table names none."
            raise DataError(f"There is no condition '{name}'.{suggestion(name, known)} {others}")
    return frame[frame["condition"].isin(wanted)]
