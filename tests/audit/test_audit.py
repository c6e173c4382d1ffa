"""Seeded parts of ``python -m benchmarks audit``, without its time limit."""

import pytest

from benchmarks.audit import scoring
from benchmarks.audit.asking import audit
from benchmarks.audit.families import case_named
from compartor_nb import Model

QUICK = "abundant/0 stockpile/1 timed/0 bursts/0 bulk_switch/0 culture/3 mutants/0 impossible/0"
SLOW = (
    "abundant/1 abundant/3 two_speeds/0 subpopulation/1 feedback/0 threshold/0 cell_switch/0 "
    "culture/0 mutants/1 cycle/0 sizer/1 threshold_in_n/0 epidemic/0 selection/0 "
    "cure/1 outcome/0 exchange/0 timed_cycles/0 memory/0 "
    "impossible/1 impossible/4 impossible/7"
)


@pytest.mark.parametrize(
    "names", [QUICK, pytest.param(SLOW, marks=pytest.mark.slow)], ids=["quick", "slow"]
)
def test_verdicts_hold(names):
    findings = [finding for name in names.split() for finding in audit(name)]
    assert [scoring.described(each) for each in findings if scoring.is_failure(each)] == []
    assert scoring.share_held(findings, *scoring.STATED) >= scoring.LEAST_HELD
    # Refusing is no way to pass.
    by_auto = [each for each in findings if each.closure == "auto"]
    assert [
        scoring.described(each) for each in by_auto if each.claim.kind in ("refused", "off")
    ] == []


@pytest.mark.slow
def test_a_takeover_that_no_run_saw_is_within_the_error():
    case = case_named("selection/3")
    solution = Model.parse(case.lines).solve(case.times, closure="auto", seed=3)
    assert (
        abs(solution.std("G") - case.course.values["std G"]) <= solution.error("G", "std")
    ).all()
