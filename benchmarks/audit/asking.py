"""Puts a case's questions to the package, as a user would."""

import contextlib
import re
import signal
import warnings
from typing import NamedTuple

import numpy as np

from benchmarks.audit import claims
from benchmarks.audit.claims import Claim
from benchmarks.audit.families import case_named
from compartor_nb import ClosureWarning, CompartorError, ConvergenceWarning, Model

#: The words by which a printed result warns against itself.
_CAUTION = re.compile(r"not checked by simulation|does not meet|may be missing")
_OFF = re.compile(r"off by|check failed")
_IMPOSSIBLE = re.compile(r"Transition \d.*(negative|would be)")
_POOLED = re.compile(r"(avg|var|fano|fraction)\(")
_EXACT = ("exact", "master equation")


class Finding(NamedTuple):
    model: str
    question: str
    closure: str
    claim: Claim
    is_warned: bool


@contextlib.contextmanager
def time_limit(seconds, struck):
    """Interrupts after so much CPU time, where the system counts that, and notes it in a list."""
    if not seconds or not hasattr(signal, "setitimer"):
        yield
        return

    def time_is_up(*_):
        struck.append(True)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGPROF, time_is_up)
    try:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _result(model, case, question, **options):
    if question == "steady":
        return model.steady_state(progress=False, **options)
    return model.solve(case.times, progress=False, **options)


def _unless_refused(subject, ask, *arguments):
    """One refusal leaves the other questions open."""
    try:
        yield from ask(*arguments)
    except CompartorError as error:
        yield Claim("refused", subject, detail=str(error))


def _on_value(*arguments):
    yield claims.on_value(*arguments)


def _on_law(result, name, truth):
    shares = result.distribution(name)
    yield claims.on_distribution(name, shares, truth.laws[name])
    if not callable(truth.laws[name]):
        yield from claims.on_agreement(result, name, shares, truth.values)


def _on_result(model, case, question, closure, seed, said):
    truth, options = getattr(case, question), {}
    # The default closure has polynomials only.
    columns = [each for each in truth.values if closure == "auto" or ">=" not in each]
    names = ["N"] * ("[" in case.text) + [*model.species, *model.bulk]
    if closure == "auto":
        options = {"closure": closure, "seed": seed}
        # Quantities are listed beforehand for every other pair of models, and else asked for later.
        if seed // 2 % 2 and (further := [each for each in columns if _POOLED.match(each)]):
            further += ["M(1,1)"] * ("pearson(A,B)" in columns)
            options["moments"] = [*names, *(f"{name}^2" for name in names), *further]
    result = _result(model, case, question, **options)
    said.append(text := repr(result))
    if question == "steady":
        if result.status in ("unphysical", "unstable"):
            yield Claim("refused", "status", detail=result.reason)
            return
        fate, *rate = claims.on_growth(result, text, truth.growth_rate)
        yield from (fate, *rate)
        if max(fate.ratios) > 1:
            return
    if closure != "auto" and _OFF.search(text):
        yield Claim("off", "all")
        return
    is_exact = result.closure in _EXACT or "equations are exact" in text
    for column in columns:
        is_shown = is_exact and column.removeprefix("std ") in names
        yield from _unless_refused(
            column, _on_value, result, column, truth.values[column], is_shown
        )
    yield from _unless_refused("all", claims.on_sentences, result, text, names, truth.values)
    for name in truth.laws if closure == "auto" else ():
        yield from _unless_refused(f"distribution({name})", _on_law, result, name, truth)


def _on_cycles(model, truth, view, seed):
    cycles = model.cycles(5000, view, seed, progress=False)
    for name, true in truth.items():
        relative, _, column = name.rpartition(": ")
        if relative:
            found, error = cycles.relatives(column).loc[relative]
        else:
            found, error = cycles[name], cycles.error(name)
        yield claims.compared("error", name, found, true, error)


def _on_impossible(model, case, question, closure, caught):
    """A word on something else, such as a kink or a breakdown, does not count."""
    try:
        text = repr(_result(model, case, question, closure=closure))
    except CompartorError as error:
        text = str(error)
    text = " ".join([*(str(each.message) for each in caught), text])
    is_told = _IMPOSSIBLE.search(text)
    yield Claim("impossible", "all", (0.0 if is_told else np.inf,), " ".join(text.split())[:200])


def _questions(case):
    if case.is_impossible:
        course = [("course", closure) for closure in ("auto", "taylor", "interpolation")]
        return course + [("steady", "auto"), ("steady", "taylor")] * (
            not re.search(r"\bt\b", case.text)
        )
    asked = [question for question in ("course", "steady") if getattr(case, question)]
    pairs = [(question, closure) for question in asked for closure in ("auto", "taylor")]
    pairs += [("machine", "auto")] * bool(case.machine)
    return pairs + [(view, "auto") for view in case.cycles or ()]


def audit(name, seconds=None):
    """All findings on one model. Each result may take ``seconds`` of CPU time.

    What it has claimed until then is scored. A warning covers the claims from then on.
    """
    case, seed, findings = case_named(name), int(name.split("/")[1]), []
    with warnings.catch_warnings(action="ignore"):
        model = Model.parse(case.lines)
    for question, closure in _questions(case):
        with warnings.catch_warnings(record=True, action="always") as caught:
            said = []
            if case.is_impossible:
                found = _on_impossible(model, case, question, closure, caught)
            elif question in (case.cycles or ()):
                found = _unless_refused(
                    "all", _on_cycles, model, case.cycles[question], question, seed
                )
            elif question == "machine":
                asked = model.mother_machine(), case._replace(steady=case.machine), "steady"
                found = _unless_refused("all", _on_result, *asked, closure, seed, said)
            else:
                asked = model, case, question, closure, seed, said
                found = _unless_refused("all", _on_result, *asked)
            for claim, is_warned in _in_time(found, seconds, said, caught):
                if _denies_steady_state(claim, case):
                    claim = claim._replace(kind="fate", ratios=(np.inf,))
                findings.append(Finding(name, question, closure, claim, is_warned))
    return findings


def _denies_steady_state(claim, case):
    """A refusal for a reason that is untrue is a failure."""
    settles = case.steady and not case.steady.growth_rate
    return settles and claim.kind == "refused" and "There is no steady state" in claim.detail


def _is_warned(said, caught):
    return any(map(_CAUTION.search, said)) or any(
        each.category in (ClosureWarning, ConvergenceWarning) for each in caught
    )


def _in_time(found, seconds, said, caught):
    """Each claim, and whether a warning came before it.

    A list, since a generator would let the time limit strike in the code that reads it.
    """
    made, struck = [], []
    try:
        with time_limit(seconds, struck):
            for claim in found:
                made.append((claim, _is_warned(said, caught)))
        return made
    except KeyboardInterrupt:
        if not struck:
            raise
        last = Claim("timed out", "the rest")
    except Exception as error:
        last = Claim("crashed", "the rest", (np.inf,), repr(error))
    return [*made, (last, _is_warned(said, caught))]
