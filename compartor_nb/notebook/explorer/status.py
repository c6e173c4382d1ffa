"""The explorer's words: its verdict above the panels, and what the lines mean below them."""

from collections.abc import Iterable, Mapping, Sequence

from compartor_nb.display.markup import html_text
from compartor_nb.engine.observables import Observable
from compartor_nb.engine.wording import headline, served_by
from compartor_nb.errors import counted
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.studies.second_look import Look

#: A CSS class, and its text.
Line = tuple[str, str]
_MOST_VALUES = 40


def verdict_line(look: Look, stand_in: str) -> Line:
    """``stand_in`` names the closure that was asked for, while its stand-in's curves show."""
    solved, verdict, checked = look
    if stand_in:
        return "doubt", f"{_standing_in(look)}Refining by {stand_in} ..."
    if verdict is None:
        return "note", "Not checked yet." * bool(solved)
    if verdict.basis == "failed":
        return "failed", " ".join([headline(verdict), *verdict.notes])
    if solved and solved.course.failure:
        further = " The dashed curves go on." * bool(checked)
        return "doubt", f"Doubtful. The equations break down.{further}"
    if verdict.is_doubtful or verdict.falls_short:
        return "doubt", f"Doubtful. {headline(verdict)}"
    return "right", headline(verdict)


def _standing_in(look: Look) -> str:
    if look.solved and (verdict := look.solved.course.verdict):
        return f"These rough curves are from {counted(verdict.runs, 'run')}. "
    return "These are Taylor curves. " * bool(look.solved)


def convergence_line(look: Look) -> Line:
    """That a grid has converged is not said of a result that is off."""
    solved, verdict, _ = look
    if not solved or (solved.converged and (not verdict or verdict.is_doubtful)):
        return "note", ""
    return "note" if solved.converged else "doubt", solved.convergence_note


def lacking_lines(lacking: Sequence[Observable]) -> list[Line]:
    """Why these panels have no solid curve."""
    plain, sums = (
        ", ".join(each.name for each in lacking if each.is_plain is kind) for kind in (True, False)
    )
    return [
        ("note", f"{plain} needs order 2 or more." * bool(plain)),
        ("note", f"Moments do not give {sums}, so only runs draw it." * bool(sums)),
    ]


def settings_line(closure: str, order: int, values: Mapping[str, float]) -> Line:
    """A value is never parted from its name at the end of a line."""
    listed = [
        f"{name} = {number_text(value)}".replace(" ", "\N{NO-BREAK SPACE}")
        for name, value in values.items()
    ]
    if len(listed) > _MOST_VALUES:
        listed[_MOST_VALUES:] = [f"and {len(listed) - _MOST_VALUES} more"]
    return "note", f"Closure: {closure}, order {order}. {', '.join(listed)}"


def is_warning(line: Line) -> bool:
    return line[0] not in ("note", "right")


def checked_label(look: Look) -> str:
    verdict = look.checked.course.verdict if look.checked else None
    if verdict is None:
        return ""
    return f"checked, by {verdict.runs:,} corrected runs" if verdict.runs else served_by(verdict)


def paragraphs(lines: Iterable[Line]) -> str:
    return "".join(f'<p class="{kind}">{html_text(text)}</p>' for kind, text in lines if text)
