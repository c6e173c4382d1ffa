"""Each way of picking compartments, the tables of costly functions, and batches of runs."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from compartor_nb import Model
from compartor_nb.engine import engine
from compartor_nb.ssa import run
from compartor_nb.ssa.channels import Strategy
from compartor_nb.workers import Inline
from tests.ssa.test_simulation import BOUND, TIMES, against_master_equation, agree


@pytest.mark.parametrize("strategy", Strategy, ids=lambda strategy: strategy.name)
def test_each_strategy_follows_the_master_equation(strategy, monkeypatch):
    make_job = engine.make_job
    monkeypatch.setattr(engine, "make_job", lambda *a: replace(make_job(*a), strategy=strategy))
    text = """
        species X
        bulk Z
        [x] -> [x - 1] + Z @ 0.3 * x^1.5
        [x] + Z -> [x + 1] @ 0.1 * Z * exp(-x / 3)
        [x] + [w] -> [x + w] @ 0.05 * x * (1 + w)
        [x] -> 0 @ 0.05 * N
    """
    against_master_equation(text, [(0,), (1,), (4,)], (1,))


@pytest.mark.parametrize("size", [1e-150, 1.0, 1e150])
@pytest.mark.slow_after(1)
def test_light_compartments_have_their_turn_once_a_heavy_one_has_gone(size):
    model = Model.parse(f"species X\n[x] -> 0 @ {size} * x^2\ninitial 1 [10^9]\ninitial 30 [1]")
    alive = np.exp(-TIMES[1:])
    ensemble = model.simulate(TIMES[1:] / size, 2000)
    agree(ensemble, "N", 30 * alive, np.sqrt(30 * alive * (1 - alive)))


def test_a_rare_transition_beside_a_frequent_one_keeps_its_share():
    model = Model.parse("species A, B\n[x] -> [x + B] @ 0.01\n[x] -> [x + A] @ 1000\ninitial 3 [0]")
    agree(model.simulate([1], 4000), "B", np.array([0.03]), np.sqrt([0.03]))


@pytest.mark.parametrize("coins", [0, 1, 63, 64, 65, 1024, 1025])
def test_fair_coins(coins):
    model = Model.parse(f"species X\n0 -> [y] @ 20000 where y ~ Binomial(n, 0.5)\nn = {coins}")
    drawn, law = model.simulate(1, 1).contents()["X"], scipy.stats.binom(coins, 0.5)
    assert abs(drawn.mean() - law.mean()) <= BOUND * law.std() / np.sqrt(len(drawn))
    assert drawn.std() == pytest.approx(law.std(), rel=0.03)


def test_a_table_tells_counts_and_parameters_apart():
    """1, 1025 and 2049 share an entry, and h changes in a phase, by a condition, and back."""
    model = Model.parse("""
        species A, B
        bulk Z
        [x] -> [x] + Z @ (x.A - 2 * x.B)^h * 2^h
        initial 1 [(1, 0)]
        initial 1 [(1029, 2)]
        initial 1 [(2049, 0)]
        h = 0.5
        at 1: h = 0.25
    """)
    per_time = [sum((2 * n) ** h for n in (1, 1025, 2049)) for h in (0.5, 0.25, 0.6)]
    for steps, last in (("at 2: h = 0.5", 0), ("when t > 2 and Z > 0: h = 0.6", 2)):
        means = np.cumsum([*per_time[:2], per_time[last]])
        ensemble = Model.parse(f"{model.to_text()}\n{steps}").simulate([1, 2, 3], 500)
        agree(ensemble, "Z", means, np.sqrt(means))


def test_runs_do_not_depend_on_how_they_are_batched(monkeypatch):
    model = Model.parse("""
        species A, B
        [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)
        [x] -> [x + A] @ 2
        initial 50 [(a, b)] where a ~ Poisson(5), b ~ Uniform(0, a)
        initial 3 [(9, 9)]
        at 2: keep 0.5
    """)
    options = {"t": [0, 1, 3], "snapshots": [0, 1, 3], "executor": Inline()}
    few = model.simulate(runs=2, **options)
    monkeypatch.setattr(run, "_DRAWN_AHEAD", 300)
    many = model.simulate(runs=150, **options)
    for place, time in enumerate(options["t"]):
        assert many.contents(time).loc[:1].equals(few.contents(time))
        totals = many.contents(time).groupby("run")["A"].sum()
        assert totals.tolist() == many.values("A")[:, place].tolist()
    assert len({tuple(row) for row in many.values("A")}) == 150
