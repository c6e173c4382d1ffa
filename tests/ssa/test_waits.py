"""Waits of compartments and of molecules, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from compartor_nb import Model, SimulationError
from tests.ssa.test_against_plain import assert_follows
from tests.ssa.test_flows import at, parsed

pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")
TAILS = {
    "Gamma(mean=1, cv=0.2)": (stats.gamma(25, scale=0.04), 3),
    "Gamma(mean=1, cv=2)": (stats.gamma(0.25, scale=4), 15),
    "LogNormal(mean=1, cv=0.75)": (stats.lognorm(math.sqrt(2 * math.log(1.25)), scale=0.8), 4),
    "1 + 2 * Normal(3, 0.25)": (stats.norm(7, 0.5), 8.5),
    "Exponential(mean=2)": (stats.expon(scale=2), 80),
    "Beta(2, 3)": (stats.beta(2, 3), 0.8),
}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("wait", TAILS)
def test_a_wait_is_drawn_given_that_it_exceeds_the_age(wait):
    law, age = TAILS[wait]
    lineage = (
        parsed(f"[x] -> 0 after {wait}; initial 20000 [age = {age}]").simulate([200], 1).lineage()
    )
    assert stats.kstest(law.sf(lineage["age at end"]) / law.sf(age), "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_an_age_that_no_draw_reaches_is_refused():
    with pytest.raises(SimulationError, match="as long as the age 90"):
        parsed("[x] -> 0 after Poisson(2); initial 1 [age = 90]").simulate([1], 1)


def test_an_output_shows_what_is_due_at_its_time():
    model = Model.parse("[x] -> [x] + [x] after 1\ninitial 3 [0]")
    assert model.simulate(np.arange(13) / 2, 1)["N"].tolist() == [3 << n // 2 for n in range(13)]


#: A model, a count, and its law at t = 2.
COUNTS = {
    "two waits race": (
        "Z -> W after Exponential(rate=1); Z -> 0 after Exponential(rate=3); initial Z = 30",
        "W",
        stats.binom(30, -math.expm1(-8) / 4),
    ),
    "one wait starts anew while the other goes on": (
        "[x] -> [x] + Z after Exponential(rate=2) per A; [x] -> [x - A] after 0.5 per A; "
        "initial 1 [A = 4]",
        "Z",
        stats.poisson(4),
    ),
    "fusion and division mix old and young": (
        "[x] + [y] -> [A = x.A + y.A, V = 1] @ 1000 * (t > 1) * (x.U + y.U); "
        "[x] -> [A = 9] + [A = 4, U = 0, V = -1] when x.V == 1; [x] -> [x - A] after 1.5 per A; "
        "at 0.9: A = A + 8 * floor(U); initial 1 [A = 5]; initial 1 [U = 1]",
        "sum(A * V^2)",
        stats.hypergeom(13, 8, 4),
    ),
    "a step takes molecules at random": (
        "Z -> 0 after 1.5; at 1: Z = Z + 6; at 1.2: Z = 5; initial Z = 9",
        "Z",
        stats.hypergeom(15, 6, 5),
    ),
    "a passage leaves the others' waits": (
        "0 -> [A = 9] @ 40; [x] -> Z after 1 per A; every 0.25 from 0.125: keep 0.8",
        "Z",
        stats.poisson(40 * 0.8**4),
    ),
}


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", COUNTS)
def test_molecules_keep_their_waits(name):
    text, quantity, law = COUNTS[name]
    assert_follows(at(2, text, quantity, 600), law)


def test_many_molecules_wait_at_once():
    left = at(1, "Z -> 0 after Gamma(mean=1, cv=0.5); initial Z = 300000", "Z")[0]
    assert 1e-5 < stats.binom(300_000, stats.gamma(4, scale=0.25).sf(1)).cdf(left) < 1 - 1e-5
