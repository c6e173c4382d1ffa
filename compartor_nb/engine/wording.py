"""A verdict in words. Only a result that is off is ever called "off"."""

import math
import re

from compartor_nb.engine.orders import HUGE_SHARE
from compartor_nb.errors import counted
from compartor_nb.verdict import MASTER, Verdict

_SUBJECTS = {
    "mean": "the means",
    "std": "the SDs",
    "pearson": "the Pearson coefficients",
    "avg": "the averages per compartment",
    "var": "the spreads between compartments",
}
_UNITS = {"mean": " of an SD", "avg": " of a compartment's SD"}
_UNIT_OF_HIDDEN = dict.fromkeys(["avg", "var"], "a compartment's SD")
_MEANS = {
    "exact": "the exact moment equations",
    MASTER: "the master equation",
    "taylor": "the Taylor closure",
    "interpolation": "the interpolation closure",
    "simulation": "corrected simulation",
}
_WITHOUT_GAPS = {
    "exact": "The moment equations are exact.",
    "failed": "The check failed, so this is not checked by simulation, and may be far off.",
}
_ADVICE = 'Use closure="auto" for the right answer.'


def _size(kind: str, value: float) -> str:
    if not math.isfinite(value):
        return "an unknown amount"
    if kind == "pearson":
        return f"{max(value, 0.001):.{2 if value >= 0.1 else 3}f}"
    return f"{max(100 * value, 0.1):,.{0 if value >= 0.0995 else 1}f} %"


def _clause(verdict: Verdict, kind: str, has_times: bool) -> str:
    gap, is_off = verdict.gaps[kind], verdict.is_off(kind)
    size = gap.average if is_off else gap.bound
    text = f"{_SUBJECTS[kind]} are {'off by' if is_off else 'within'} {_size(kind, size)}"
    name = re.sub(r"pearson\((.*),(.*)\)", r"\1 with \2", gap.quantity)
    details = [name] * bool(is_off and name)
    if has_times and math.isfinite(gap.worst_time) and gap.worst > 1.1 * size:
        details.append(f"at worst {_size(kind, gap.worst)}, at t = {gap.worst_time:.4g}")
    return text + _UNITS.get(kind, "") + f" ({'; '.join(details)})" * bool(details)


def _lead(verdict: Verdict) -> str:
    if verdict.basis == "orders":
        return "Too large a run, so not checked by simulation. By other expansions,"
    runs = f"From {counted(verdict.runs, 'corrected run')}, at 95 % confidence,"
    if verdict.served == MASTER:
        return f"The compartments' statistics and their mean totals are exact. {runs}"
    if verdict.served == "simulation":
        return runs
    return "Checked by simulation:" if verdict.runs else "Checked by the master equation:"


def headline(verdict: Verdict) -> str:
    """One line, with the size of what is off, or else the bound on the means."""
    if verdict.basis == "exact" and verdict.served == MASTER:
        return "The master equation is exact."
    if verdict.basis in _WITHOUT_GAPS:
        return _WITHOUT_GAPS[verdict.basis]
    kinds = [kind for kind in verdict.gaps if verdict.is_off(kind)] or list(verdict.gaps)[:1]
    if not kinds:
        return f"{_lead(verdict)} nothing varies, and nothing differs."
    # One line has no room for the compartments' statistics beside the population's.
    kinds = [kind for kind in kinds if kind not in ("avg", "var")] or kinds
    first = _clause(verdict, kinds[0], False).partition(" (")[0]
    others = [
        f"{_SUBJECTS[k].split()[1]} by {_size(k, verdict.gaps[k].average)}" for k in kinds[1:]
    ]
    return f"{_lead(verdict)} {', '.join([first, *others])}."


def _told(verdict: Verdict) -> list[str]:
    """The compartments' statistics are named only where they are off, or were worked towards."""
    return [
        kind
        for kind in verdict.gaps
        if kind not in ("avg", "var")
        or verdict.is_off(kind)
        or verdict.served
        or "mean" not in verdict.gaps
    ]


def sentences(verdict: Verdict, has_times: bool = True, advice: str = _ADVICE) -> list[str]:
    """All errors, then where the error comes from, what is left out, and what to do."""
    first, *others = [_clause(verdict, kind, has_times) for kind in _told(verdict)] or [""]
    lines = [f"{_lead(verdict)} {first}." if first else headline(verdict)]
    lines += [" ".join(f"T{clause[1:]}." for clause in others)] * bool(others)
    notes = list(verdict.notes)
    if verdict.basis == "orders":
        notes.append(f"An SD counts here as {HUGE_SHARE * 100:g} % of the mean at least.")
    if verdict.falls_short:
        notes.append(f"That does not meet the tolerance of {verdict.tolerance:g}.")
    elif verdict.is_doubtful and verdict.basis != "failed" and not verdict.served:
        notes.append(advice)
    return lines + [" ".join(notes).strip()] * any(notes)


def on_hidden(verdict: Verdict) -> list[str]:
    """On statistics that a result does not show, and that its verdict is therefore not about."""
    return [
        f'If you ask for {gap.quantity}, use closure="auto": here it errs by '
        f"{_size(kind, gap.average)} of {_UNIT_OF_HIDDEN.get(kind, 'its SD')}."
        for kind, gap in verdict.gaps.items()
        if verdict.is_off(kind)
    ]


def after_breakdown(verdict: Verdict) -> list[str]:
    """On the part of a solution before its equations break down."""
    if verdict.basis == "failed" or verdict.served:
        return list(verdict.notes)
    first, *others = sentences(verdict, advice="")
    found = [f"Until then, {first[0].lower()}{first[1:]}", *others] * bool(verdict.gaps)
    return [*found, _ADVICE]


def served_by(verdict: Verdict) -> str:
    return _MEANS[verdict.served]
