"""Adds to an error the edit that mends it. An edit is offered only after it has been tried.

Rules propose edits, and the edited text is read again. While the same statement still fails, more
edits are added. The rule that leads to a model with the fewest kinds of edit wins, and of several
the first. If none leads to one, since other lines have slips too, it is enough to clear the
statement.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from compartor_nb.errors import ModelError
from compartor_nb.notation.advice.faults import BLANK, Fault, Mend, Rule, Spot, head_of

#: The search ends after so many readings, or so many characters read.
_READINGS, _CHARACTERS = 60, 300_000
#: Patterns may be slow on a longer row, which no one has typed.
_LONGEST_ROW = 400
_MOST_ALTERNATIVES = 4
#: The place of an error that is in no row of the text.
_ELSEWHERE = -1
_UPSET = "With several species, other lines too must say which one they mean."

#: Rows, each with the number of the user's line that it comes from. An added one has None.
Draft = tuple[tuple[int | None, str], ...]
Reading = Callable[[str], object]


class _Failure(NamedTuple):
    #: How many of the stages it has passed.
    stage: int
    at: int
    column: int | None


class _Outcome(NamedTuple):
    reasons: tuple[str, ...]
    draft: Draft
    is_whole: bool


def rows_of(text: str) -> list[str]:
    return [
        row.expandtabs(4) for row in re.split(r"\r\n|[\n\r\u2028\u2029]", text.lstrip("\ufeff"))
    ]


@contextmanager
def mending(
    text: str, stages: Sequence[Reading], rules: Sequence[Rule], beside: str = ""
) -> Iterator[None]:
    """Around the reading of a text. ``stages`` read any text, each more fully than the last.

    ``beside`` is the rest of the model, which has names but cannot be edited.
    """
    try:
        yield
    except ModelError as error:
        if isinstance(error.subject, Spot):
            error.subject = None
            paragraphs = _advice(text, _MendSearch(stages, rules, text, beside), bool(error.line))
            error.args = ("\n".join([str(error), *paragraphs]),)
        raise


def _advice(text: str, search: "_MendSearch", is_numbered: bool) -> list[str]:
    draft: Draft = tuple(enumerate(rows_of(text), 1))
    if not (search.is_affordable and search.failure(draft)):
        return []
    return [
        _paragraph(each.reasons, _edits(draft, each.draft, is_numbered))
        for each in search.outcomes(draft)
    ] or search.notes[:1]


def in_words(text: str, mend: Mend) -> str:
    """The reason and the edits, for a mend that needs no trial."""
    draft: Draft = tuple(enumerate(rows_of(text), 1))
    return _paragraph([mend.reason], _edits(draft, _applied(draft, mend), is_numbered=True))


def _applied(draft: Draft, mend: Mend) -> Draft:
    rows: list[tuple[int | None, str]] = []
    for at, (number, row) in enumerate(draft):
        if at in mend.rows:
            comment = "".join(row.partition("#")[1:])
            row = f"{mend.rows[at].rstrip()}  {comment}".rstrip() if mend.rows[at] else ""
        rows += [(number, each) for each in row.split("\n")]
    return (*rows, *((None, row) for row in mend.added.splitlines()))


def _edits(before: Draft, after: Draft, is_numbered: bool) -> str:
    new: dict[int | None, list[str]] = {number: [] for number, _ in before}
    for number, row in after:
        new.setdefault(number, []).extend(filter(None, [row.strip().replace(BLANK, "...")]))
    old, parts = dict(before), []
    for number, rows in new.items():
        listed = "".join(f"\n    {row}" for row in rows)
        if number is None:
            parts.append(f"Add:{listed}")
        elif "".join(rows) != old[number].strip():
            place = f"line {number} as" if is_numbered else "it as"
            parts.append(f"Write {place}:{listed}" if rows else f"Remove line {number}.")
    return "\n".join(parts)


def _paragraph(reasons: Sequence[str], edits: str) -> str:
    """A reason that ends with a comma is the condition under which the edits serve."""
    words = " ".join(dict.fromkeys(sorted(reasons, key=lambda reason: reason.endswith(","))))
    return f"{words} {edits[:1].lower() + edits[1:] if words.endswith(',') else edits}"


class _MendSearch:
    def __init__(
        self, stages: Sequence[Reading], rules: Sequence[Rule], text: str, beside: str
    ) -> None:
        self._stages, self._rules = stages, rules
        self._beside = _codes(tuple(enumerate(rows_of(beside)))) if beside else []
        self._readings = min(_READINGS, _CHARACTERS // (len(text) + len(beside) + 1))
        longest = max(len(row.partition("#")[0]) for row in (*rows_of(text), *self._beside))
        self.is_affordable = self._readings > 1 and longest <= _LONGEST_ROW
        self._failures: dict[Draft, _Failure | None] = {}
        #: The words of the rules that had no edit to offer.
        self.notes: list[str] = []

    def failure(self, draft: Draft) -> _Failure | None:
        if draft not in self._failures:
            self._failures[draft] = self._read(draft)
        return self._failures[draft]

    def _read(self, draft: Draft) -> _Failure | None:
        text = "\n".join(row for _, row in draft).replace(BLANK, "1")
        for stage, read in enumerate(self._stages):
            try:
                read(text)
            except ModelError as error:
                spot = error.subject
                if isinstance(spot, Spot) and spot.line.text in text.split("\n"):
                    return _Failure(
                        stage, min(max(spot.line.number, 1), len(draft)) - 1, spot.column
                    )
                return _Failure(stage, _ELSEWHERE, None)
        return None

    def outcomes(self, *path: Draft) -> list[_Outcome]:
        """For the last of these drafts, to which edits have led from the first."""
        draft = path[-1]
        if not (failure := self.failure(draft)):
            return [_Outcome((), draft, is_whole=True)]
        if failure.at == _ELSEWHERE:
            return []
        rows = [*_codes(draft), *self._beside]
        fault = Fault(rows, failure.at, failure.column, len(draft), failure.stage > 0)
        tried = []
        for rule in self._rules:
            proposed = list(rule(fault))
            if words := [mend.reason for mend in proposed if not (mend.rows or mend.added)]:
                # The slip is known, so what later rules make of it would be wrong.
                self.notes += words * (len(path) == 1)
                break
            tried.append(mends := list(self._tried(path, proposed)))
            if any(self.failure(edited) is None for _, edited in mends):
                tried = [mends]
                break
        found = [
            [outcome for each in mends for outcome in self._followed(path, failure, *each)]
            for mends in tried
        ]
        is_whole = any(each.is_whole for outcomes in found for each in outcomes)
        found = [[each for each in outcomes if each.is_whole == is_whole] for outcomes in found]
        best = min(filter(None, found), key=lambda each: len({*each[0].reasons}), default=[])
        return best[:_MOST_ALTERNATIVES]

    def _tried(self, path: Sequence[Draft], mends: Iterable[Mend]) -> Iterator[tuple[Mend, Draft]]:
        for mend in mends:
            edited = _applied(path[-1], mend)
            is_ours = all(at < len(path[-1]) for at in mend.rows)
            if is_ours and self._readings > 0 and edited not in path:
                self._readings -= 1
                yield mend, edited

    def _followed(
        self, path: Sequence[Draft], failure: _Failure, mend: Mend, edited: Draft
    ) -> Iterator[_Outcome]:
        if after := self.failure(edited):
            was, now = _origin(path[-1], failure), _origin(edited, after)
            if now is None or (mend.is_guess and after == failure):
                return
            if now != was and after.at not in mend.rows:
                if mend.may_upset:
                    yield _Outcome((_UPSET, mend.reason), edited, is_whole=True)
                # An edit elsewhere may itself be the cause of an error that comes earlier.
                elif after[:2] > failure[:2] or (
                    mend.rows.keys() == {failure.at} and not mend.added
                ):
                    yield _Outcome((mend.reason,), edited, is_whole=False)
                return
        for rest in self.outcomes(*path, edited)[:1]:
            yield rest._replace(reasons=(mend.reason, *rest.reasons))


def _codes(draft: Draft) -> list[str]:
    return [row.partition("#")[0].rstrip() for _, row in draft]


def _origin(draft: Draft, failure: _Failure) -> int | None:
    return None if failure.at == _ELSEWHERE else draft[head_of(_codes(draft), failure.at)][0]
