"""The audit must catch a result that is wrong on purpose."""

import numpy as np
import pytest

from benchmarks.audit import asking, scoring
from benchmarks.audit.asking import Finding, audit
from benchmarks.audit.claims import Claim, compared
from compartor_nb import Model, ModelError, Solution, SteadyState


def failed(name):
    return {(f.claim.kind, f.claim.subject) for f in audit(name) if scoring.is_failure(f)}


def stated(*ratios, is_warned=False):
    return Finding("bursts/0", "course", "auto", Claim("error", "X", ratios), is_warned)


def test_the_rules():
    assert scoring.passes([stated(*[0.5] * 94, *[4] * 6)])
    assert not scoring.passes([stated(*[0.5] * 92, *[1.1] * 8)])
    assert not scoring.passes([stated(*[0.5] * 99, 5.1)])
    assert scoring.passes([stated(*[0.5] * 99, 5.1, is_warned=True)])


def test_no_value_is_no_right_value():
    assert compared("exact", "X", [np.nan, 1], [2, np.nan], 0.1).ratios == (np.inf,)


def test_a_wrong_fourth_digit_is_caught(monkeypatch):
    right = Solution.__getitem__
    monkeypatch.setattr(
        Solution, "__getitem__", lambda self, q: right(self, q) * (1 + 3e-4 * (q == "var(A)"))
    )
    assert failed("stockpile/0") == {("exact", "var(A)")}


def test_a_shifted_distribution_is_caught(monkeypatch):
    right = Solution.distribution
    monkeypatch.setattr(Solution, "distribution", lambda *a: right(*a).rename(lambda n: n + 1))
    assert {("distribution", "distribution(X)"), ("agreement", "avg(X)")} <= failed("bursts/0")


def test_a_wrong_fate_is_caught(monkeypatch):
    monkeypatch.setattr(SteadyState, "growth_rate", 1.0)
    assert failed("barely_possible/0") == {("fate", "status")}


def test_an_answer_to_an_impossible_model_is_caught(monkeypatch):
    monkeypatch.setattr(asking, "_result", lambda *_, **__: "The moment equations are exact.")
    assert failed("impossible/1") == {("impossible", "all")}


@pytest.mark.parametrize(("error", "kind"), [(ModelError, "refused"), (KeyError, "crashed")])
def test_what_is_not_answered_is_counted(monkeypatch, error, kind):
    def solve(*_, **__):
        raise error("no")

    monkeypatch.setattr(Model, "solve", solve)
    assert [each.claim.kind for each in audit("stockpile/0")] == [kind] * 2
