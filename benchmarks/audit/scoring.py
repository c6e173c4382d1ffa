"""The rules that the findings must meet, and their tables."""

from collections import Counter

import numpy as np

from benchmarks.audit.families import case_named
from benchmarks.measure import table

#: Errors are stated at 95 % confidence. They must hold this often, and not be beaten this far.
LEAST_HELD, FAR = 0.93, 5
STATED = ("error", "sentence", "distribution")
_TITLES = {
    "exact": "exact values",
    "error": "values with a stated error",
    "sentence": '"within ..." in a printed result',
    "distribution": "distributions",
    "agreement": "a number agrees with its own distribution",
    "fate": "settles, or grows without end",
    "impossible": "an impossible model is called so",
    "crashed": "errors that are not raised on purpose",
}


def ratios(findings, *kinds):
    return np.array([r for each in findings if each.claim.kind in kinds for r in each.claim.ratios])


def is_failure(finding):
    """A warning excuses a stated error or a fate, and nothing else."""
    kind, worst = finding.claim.kind, max(finding.claim.ratios, default=0)
    if kind in (*STATED, "fate"):
        return worst > FAR and not finding.is_warned
    return worst > 1


def share_held(findings, *kinds):
    return np.mean(ratios(findings, *kinds) <= 1)


def passes(findings):
    stated = [kind for kind in STATED if len(ratios(findings, kind))]
    held = all(share_held(findings, kind) >= LEAST_HELD for kind in stated)
    return held and not any(map(is_failure, findings))


def described(finding):
    model, question, closure, claim, _ = finding
    return f"{model}, {question} by {closure}, {claim.kind}, {claim.subject}: {claim.detail}"


def _held(findings, *kinds):
    found = len(ratios(findings, *kinds))
    return (f"{found:,}", f"{100 * share_held(findings, *kinds):.1f} %") if found else (0, "")


def _results(findings, kind=None):
    return len({each[:3] for each in findings if kind in (None, each.claim.kind)})


def print_claims(findings):
    rows = []
    for kind, title in _TITLES.items():
        for closure in ("auto", "taylor", "interpolation"):
            if own := [f for f in findings if (f.claim.kind, f.closure) == (kind, closure)]:
                far = [each for each in own if max(each.claim.ratios) > FAR and each.is_warned]
                failures = sum(map(is_failure, own))
                rows.append((title, closure, *_held(own, kind), len(far), failures))
    table(["claim", "closure", "made", "held", "far off, with a warning", "failures"], rows)


def print_families(findings):
    families = {}
    for finding in findings:
        families.setdefault(finding.model.split("/")[0], []).append(finding)
    rows = [
        (
            family,
            len({each.model for each in own}),
            _results(own),
            f"{len(ratios(own, 'exact')):,}",
            *_held(own, *STATED),
            *(_results(own, kind) for kind in ("off", "refused", "timed out")),
            sum(map(is_failure, own)),
        )
        for family, own in (families | {"all": findings}).items()
    ]
    head = ["family", "models", "results", "exact values", "stated errors", "held"]
    table([*head, "say they are off", "refused", "timed out", "failures"], rows)


def print_failures(findings):
    failures = list(filter(is_failure, findings))
    for model in Counter(each.model for each in failures):
        print(f"- `{case_named(model).text}`")
        for finding in (each for each in failures if each.model == model):
            print(f"  - {described(finding)}")


def print_unanswered(findings):
    """What was refused or timed out, and the stated errors that were missed but pass."""
    for finding in findings:
        is_missed = max(finding.claim.ratios, default=0) > 1 and not is_failure(finding)
        if is_missed or finding.claim.kind in ("refused", "timed out"):
            print(f"- {described(finding)}" + " (warned)" * finding.is_warned)
