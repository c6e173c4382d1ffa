"""The explorer's words: its verdict above the panels, and what the lines mean below them."""

from collections.abc import Iterable, Mapping, Sequence

from compartor_nb.display.markup import html_text
from compartor_nb.engine.observables import Observable, is_available
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import headline, served_by
from compartor_nb.errors import counted
from compartor_nb.notebook.explorer.answer import Answer
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.studies.second_look import Look

#: A CSS class, and its text.
Line = tuple[str, str]
_MOST_VALUES = 40


def status_lines(answer: Answer, shown: Iterable[Observable]) -> list[Line]:
    """The verdict, and all else that must be known to read these panels."""
    solved = answer.look.solved
    chances = solved.chances if solved else {}
    lacking = [o for o in shown if solved and not (o.is_chance or has_curve(solved, o))]
    return [
        _verdict_line(answer),
        _convergence_line(answer.look),
        ("problem", answer.problem),
        *(("note", chances[o.product].in_words(o.name)) for o in shown if o.product in chances),
        *_lacking_lines(lacking),
    ]


def has_curve(solved: Solved, observable: Observable) -> bool:
    if observable.is_chance:
        return observable.product in solved.chances
    return is_available(solved.statistics, observable)


def _verdict_line(answer: Answer) -> Line:
    solved, verdict, checked = answer.look
    if answer.stand_in:
        return "doubt", f"{_standing_in(answer.look)}Refining by {answer.stand_in} ..."
    if verdict is None:
        return "note", "Not checked yet." * bool(solved)
    more = " Refining ..." * answer.is_refining
    if verdict.basis == "failed":
        return "failed", " ".join([headline(verdict), *verdict.notes])
    if solved and solved.course.failure:
        further = " The dashed curves go on." * bool(checked)
        return "doubt", f"Doubtful. The equations break down.{further}{more}"
    if verdict.is_doubtful or verdict.falls_short:
        return "doubt", f"Doubtful. {headline(verdict)}{more}"
    return "right", headline(verdict) + more


def _standing_in(look: Look) -> str:
    if look.verdict:
        return f"These are the checked curves. {headline(look.verdict)} "
    if look.solved and (verdict := look.solved.course.verdict) and verdict.served:
        return f"These rough curves are from {counted(verdict.runs, 'run')}. "
    return "These are Taylor curves. " * bool(look.solved)


def _convergence_line(look: Look) -> Line:
    """That a grid has converged is not said of a result that is off."""
    solved, verdict, _ = look
    if not solved or (solved.converged and (not verdict or verdict.is_doubtful)):
        return "note", ""
    return "note" if solved.converged else "doubt", solved.convergence_note


def _lacking_lines(lacking: Sequence[Observable]) -> list[Line]:
    """Why these panels have no solid curve."""
    plain, sums = (
        ", ".join(each.name for each in lacking if each.is_plain is kind) for kind in (True, False)
    )
    return [
        ("note", f"{plain} needs order 2 or more." * bool(plain)),
        ("note", f"Moments do not give {sums}, so only runs draw it." * bool(sums)),
    ]


def verdict_notes(look: Look) -> Sequence[str]:
    """Those of a check that failed are in its line already."""
    return look.verdict.notes if look.verdict and look.verdict.basis != "failed" else ()


def settings_line(closure: str, order: int, values: Mapping[str, float]) -> Line:
    # The order is nothing to the runs or the master equation that "auto" may choose.
    return (
        "note",
        f"Closure: {closure}{f', order {order}' * (closure != 'auto')}. {_listed(values)}",
    )


def _listed(values: Mapping[str, float]) -> str:
    """A value is never parted from its name at the end of a line."""
    listed = [
        f"{name} = {number_text(value)}".replace(" ", "\N{NO-BREAK SPACE}")
        for name, value in values.items()
    ]
    if len(listed) > _MOST_VALUES:
        listed[_MOST_VALUES:] = [f"and {len(listed) - _MOST_VALUES} more"]
    return ", ".join(listed)


def _pin_label(pin: Answer, beside: Answer) -> str:
    """The settings in which it differs."""
    solved, other = pin.look.solved, beside.look.solved
    assert solved
    now = other.schedule.params if other else {}
    parts = [_listed({k: v for k, v in solved.schedule.params.items() if v != now.get(k)})]
    own = solved.method.name, solved.method.request.order
    if not other or own != (other.method.name, other.method.request.order):
        parts.append("{} closure of order {}".format(*own) if own[0] != "auto" else "auto closure")
    return ", ".join(filter(None, parts)) or "these settings"


def pins_in_brief(pins: Sequence[Answer], beside: Answer) -> str:
    """With a word on each that was not found right."""
    marks = {"right": "", "note": " (not checked)"}
    return "; ".join(
        _pin_label(pin, beside) + marks.get(_verdict_line(pin)[0], " (doubtful)") for pin in pins
    )


def pin_lines(pins: Sequence[Answer], beside: Answer) -> list[Line]:
    """For files, which have room for each pin's verdict."""
    lines = []
    for number, pin in enumerate(pins, 1):
        kind, text = _verdict_line(pin)
        lines.append((kind, f"Pin {number}: {_pin_label(pin, beside)}. {text}"))
    return lines


def is_warning(line: Line) -> bool:
    return line[0] not in ("note", "right")


def checked_label(look: Look) -> str:
    verdict = look.checked.course.verdict if look.checked else None
    if verdict is None:
        return ""
    return f"checked, by {verdict.runs:,} corrected runs" if verdict.runs else served_by(verdict)


def paragraphs(lines: Iterable[Line]) -> str:
    return "".join(f'<p class="{kind}">{html_text(text)}</p>' for kind, text in lines if text)
