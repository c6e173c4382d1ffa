"""The master equation of the contents, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from compartor_nb import ModelError
from compartor_nb.master.balance import balanced_contents
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import why_inexact
from compartor_nb.master.transient import contents_at
from compartor_nb.notation.reader import read_network
from compartor_nb.schedule.schedule import schedule

BURSTY = """
species A
[x] -> [x + y] @ k where y ~ Geometric(b)
[x] -> [x - 1] @ x
k = 1.26
b = 69
initial 1 [0]
"""
TELEGRAPH = """
binary G
species A
[x] -> [x + G] @ 0.7 * (1 - x.G)
[x] -> [x - G] @ 0.4 * x.G
[x] -> [x + A] @ 30 * x.G
[x] -> [x - A] @ x.A
initial 1 [(0, 0)]
"""
ERLANG = """
species S, P
[x] -> [x + S] @ 4 if x.S < 3
[x] -> [(0, p)] + [(0, x.P - p)] @ 4 if x.S == 3 where p ~ Binomial(x.P, 0.5)
[x] -> [x + P] @ 20
initial 10 [(0, 20)]
"""
MAKING = "species A\n[x] -> [x + 1] @ k\n[x] -> [x - 1] @ x\nk = 20\ninitial 5 [0]\n"


def at(text, species, times, **options):
    network = read_network(text)
    return contents_at(network, schedule(network), species, times, **options)


def balanced(text, species=(), params=None, **options):
    network = read_network(text)
    return balanced_contents(network, schedule(network, params), species, **options)


def distance(shares, law):
    return np.abs(np.cumsum(shares) - law.cdf(np.arange(len(shares)))).max()


def mean(shares):
    return shares @ np.arange(shares.shape[-1])


@pytest.mark.parametrize(("k", "b"), [(1.26, 69), (4.5, 16.5), (60, 2), (0.05, 3)])
def test_bursts_give_a_negative_binomial(k, b):
    found = balanced(BURSTY, ["A"], {"k": k, "b": b})
    assert distance(found.shares, stats.nbinom(k, 1 / (1 + b))) < 1e-7
    assert found.growth_rate == 0 and found.error <= 1e-8


def test_the_lattice_reaches_the_counts_asked_for():
    assert len(balanced(MAKING, ["A"]).shares) < 500
    assert len(balanced(MAKING, ["A"], reach={"A": 500}).shares) > 501


def test_the_telegraph_model_has_its_closed_form():
    shares = balanced(TELEGRAPH, ["A"]).shares
    n = np.arange(len(shares))
    rising = special.poch(0.7, n) / special.poch(1.1, n)
    truth = stats.poisson.pmf(n, 30) * rising * special.hyp1f1(0.4, 1.1 + n, 30)
    assert shares == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("species", [(), ("P",)])
def test_a_cycle_of_stages_grows_at_the_euler_lotka_rate(species):
    rate = 4 * (2**0.25 - 1)
    found = balanced(ERLANG, species)
    assert found.growth_rate == pytest.approx(rate, abs=1e-9)
    if species:
        assert mean(found.shares) == pytest.approx(20 / rate, rel=1e-6)


def test_balanced_growth_is_that_of_the_types_that_can_be_reached():
    text = "binary B\n[x] -> [x] + [x] @ 1 + x\n[x] -> [1] @ u\nu = 0\ninitial 1 [0]"
    assert balanced(text, ["B"]).growth_rate == pytest.approx(1)
    assert balanced(text, ["B"], {"u": 1e-7}).growth_rate == pytest.approx(2)


def test_types_that_never_mix_keep_their_shares():
    text = """binary B
    species A
    [x] -> [x + y * A] @ 1 + 4 * x.B where y ~ Geometric(5)
    [x] -> [x - A] @ x.A
    initial 3 [(0, 0)]
    initial 1 [(1, 0)]"""
    assert balanced(text, ["B", "A"]).shares.sum(axis=1) == pytest.approx([0.75, 0.25], abs=1e-6)


@pytest.mark.parametrize(("division", "rate"), [(0, 0), (1, 0), (3, 2)])
def test_entry_balances_death_or_is_outgrown(division, rate):
    text = f"""species A
    0 -> [y] @ 7 where y ~ Poisson(4)
    [x] -> 0 @ 1
    [x] -> [x] + [x] @ {division}"""
    found = balanced(text, ["A"])
    assert found.growth_rate == pytest.approx(rate)
    assert distance(found.shares, stats.poisson(4)) < 1e-8


def test_growth_in_proportion_to_t_has_the_rate_0():
    found = balanced("binary B\n[x] -> [x] + [1] @ 1 - x\ninitial 1 [0]", ["B"])
    assert found.growth_rate == 0 and found.shares == pytest.approx([0, 1], abs=1e-6)


def test_a_count_that_can_escape_has_no_balance():
    text = "species A\n[x] -> [x + 1] @ 1.05 * x\n[x] -> [x - 1] @ x\ninitial 1 [10]"
    with pytest.raises(Unsolvable, match="spread over more"):
        balanced(text, ["A"])


@pytest.mark.parametrize("end", [3, 3000])
def test_a_transient_is_poisson(end):
    times = np.array([0, 0.1, 1, end])
    found = at(MAKING, ["A"], times)
    assert found.compartments == pytest.approx(5)
    for time, shares in zip(times, found.shares, strict=True):
        assert distance(shares, stats.poisson(20 * -np.expm1(-time))) < 1e-5


def test_a_short_pulse_in_t_is_seen():
    text = "species A\n[x] -> [x + 1] @ 1e4 if t > 7 and t < 7.01\ninitial 1 [0]"
    assert distance(at(text, ["A"], [100]).shares[0], stats.poisson(100)) < 1e-5


def test_an_outcome_may_depend_on_t():
    text = "species A\n0 -> [y] @ 1 where y ~ Poisson(t)"
    shares = at(text, ["A"], [0, 2]).shares
    assert np.isnan(shares[0]).all()
    assert shares[1, 0] == pytest.approx(-np.expm1(-2) / 2, abs=1e-5)


def test_steps_doses_and_passages():
    text = """species A
    bulk D
    [x] -> [x + 1] @ k + D
    k = 1
    initial 8 [y] where y ~ Poisson(3)
    at 1: k = 5
    at 2: D = D + 10
    every 1 from 1: keep 0.5
    at 4: A = 300"""
    found = at(text, ["A"], [1, 2, 3, 4])
    assert found.compartments == pytest.approx([4, 2, 1, 0.5])
    for shares, expected in zip(found.shares, [4, 9, 24], strict=False):
        assert distance(shares, stats.poisson(expected)) < 1e-8
    assert found.shares[3, 300] == pytest.approx(1)


def test_division_of_two_species_thins_both_together():
    text = """species A, B
    [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)
    initial 1 [(200, 120)]"""
    found = at(text, ["B", "A"], [1])
    b, a = map(np.arange, found.shares.shape[1:])
    # A cell picked from all cells has had a Poisson number of divisions, at twice the rate.
    truth = sum(
        stats.poisson.pmf(k, 2)
        * np.outer(stats.binom.pmf(b, 120, 0.5**k), stats.binom.pmf(a, 200, 0.5**k))
        for k in range(30)
    )
    assert np.abs(found.shares[0] - truth).max() < 1e-10
    assert found.compartments == pytest.approx([np.e])


def test_dependent_draws_share_a_table():
    text = """species A, B
    [x] -> [x + a * A + (n - a) * B] @ x.A + x.B == 0 where n ~ Poisson(9), a ~ Binomial(n, 1/3)
    initial 1 [(0, 0)]"""
    shares = balanced(text, ["A", "B"]).shares
    a, b = map(np.arange, shares.shape)
    truth = np.outer(stats.poisson.pmf(a, 3), stats.poisson.pmf(b, 6))
    truth[0, 0] = 0
    assert np.abs(shares - truth / truth.sum()).max() < 1e-8


def test_replacement_at_random_is_exact():
    text = """species A
    [x] -> [x + 1] @ 12
    [x] + [x'] -> [y] + [x - y] @ 2 / (N - 1) where y ~ Binomial(x, 0.5)
    initial 3 [0]"""
    found = balanced(text, ["A"])
    assert mean(found.shares) == pytest.approx(12) and found.growth_rate == 0


def test_only_what_the_species_depend_on_counts():
    network = read_network("""species A, B, C, D
    bulk Z
    [x] -> [x + A] + Z @ 1
    [x] -> [x + B] @ x.A
    [x] -> [x + C] @ x.B
    [x] -> [x + D] @ Z""")
    assert why_inexact(network, ["B"]) == ""
    assert "too many species" in why_inexact(network, ["C"])
    assert "depends on Z" in why_inexact(network, ["D"])
    with pytest.raises(ModelError, match="no content species"):
        why_inexact(network, ["Z"])


def test_the_mean_field_of_fusion_is_smoluchowskis():
    text = "species A\n[x] + [x'] -> [x + x'] @ 1e-6\ninitial 1000000 [1]"
    with pytest.raises(Unsolvable, match="joins two"):
        at(text, ["A"], [8])
    assert distance(at(text, ["A"], [8], mean_field=True).shares[0], stats.geom(0.2)) < 1e-4


def test_the_mean_field_follows_bulk_counts():
    text = "species A\nbulk Z\n[x] + Z -> [x + 1] @ Z / 100\ninitial 100 [0]\ninitial Z = 900"
    shares = at(text, ["A"], [1], mean_field=True).shares[0]
    assert distance(shares, stats.poisson(9 * -np.expm1(-1))) < 1e-5


def test_impossible_counts_and_too_much_work_are_refused():
    with pytest.raises(Unsolvable, match="Loss meets"):
        at("species A\nLoss: [x] -> [x - 2] @ x\ninitial 1 [3]", ["A"], [1])
    with pytest.raises(Unsolvable, match="too long"):
        at(MAKING, ["A"], [10], work=1e6)
