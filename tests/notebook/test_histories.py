"""First passages and lineages, which repeat an ensemble's own runs."""

import math

import numpy as np
import pytest
from scipy.stats import kstest

from compartor_nb import Model, ModelError, SimulationError, examples, limits


def test_extinction_follows_the_law_of_linear_birth_and_death():
    model = Model.parse("[x] -> [x] + [x] @ 1\n[x] -> 0 @ 1.25\ninitial 3 [0]")
    runs = model.simulate([0, 4, 10], runs=4000)
    times, grid = runs.first_passage("N == 0"), np.linspace(0, 10, 200)
    fading = np.exp(-0.25 * grid)
    law = (1.25 * (1 - fading) / (1.25 - fading)) ** 3
    # Kolmogorov's limit for one chance in a thousand.
    assert np.abs((times[:, None] <= grid).mean(axis=0) - law).max() < 1.95 / 4000**0.5
    np.testing.assert_array_equal(times[:, None] <= runs.t, runs.values("N") == 0)
    (survival,) = runs.plot_survival("N == 0").axes[0].lines
    assert survival.get_ydata()[-1] == np.isinf(times).mean() > 0


def test_a_passage_between_output_times_is_seen_at_its_time():
    model = Model.parse("species X\n[x] -> [x + 1] @ 2\ninitial 1 [0]\nat 30: X = 0")
    runs = model.simulate([30], runs=1000)
    third = runs.first_passage("count(X == 3) > 0")
    assert kstest(third, "gamma", (3, 0, 0.5)).pvalue > 1e-3
    np.testing.assert_array_equal(runs.first_passage("X >= 3 and t >= 1.5"), np.maximum(third, 1.5))
    assert set(runs.first_passage("X == 0")) == {0} and set(runs.first_passage("X < 0")) == {
        math.inf
    }
    with pytest.raises(ModelError, match="no condition"):
        runs.first_passage("X")


def test_watching_changes_no_run_whose_rates_depend_on_time():
    model = Model.parse("bulk Z\n0 -> Z @ 3 + 3 * sin(t)\nZ -> 0 @ Z")
    runs = model.simulate(np.linspace(0, 8, 801), runs=40)
    passages, holds = runs.first_passage("Z > 7 - t / 2"), runs.values("Z") > 7 - runs.t / 2
    seen = np.where(holds.any(axis=1), runs.t[holds.argmax(axis=1)], math.inf)
    assert (passages <= seen).all() and np.isclose(passages, seen, atol=0.011).mean() > 0.8


MITOCHONDRIA = Model.parse("""
    species A, B
    Enter:   0 -> [(5, 0)]            @ 1
    Mutate:  [x] -> [x - A + B]       @ 0.3 * x.A
    Fission: [x] -> [y] + [x - y]     @ 0.2 * (x.A + x.B)  where y ~ Binomial(x, 0.5)
    Fusion:  [x] + [z] -> [x + z]     @ 0.1
    Kiss:    [x] + [z] -> [x - A] + [z + A] @ 0.02 * x.A
    Death:   [x] -> 0                 @ 0.1
    at 6: keep 0.7
    initial 4 [(10, 0)]
""")


@pytest.mark.parametrize("run", range(3))
def test_a_lineage_accounts_for_every_compartment_and_molecule(run):
    runs = MITOCHONDRIA.simulate(np.linspace(0, 12, 25), runs=3)
    table, times = runs.lineage(run), runs.t[:, None]
    alive = (table.born.to_numpy() <= times) & ~(table.ended.to_numpy() <= times)
    np.testing.assert_array_equal(alive.sum(axis=1), runs.values("N")[run])
    last = table.loc[table.fate == "alive", ["A at end", "B at end"]].to_numpy().tolist()
    assert sorted(last) == sorted(runs.contents().loc[[run]].to_numpy().tolist())
    assert set(table.origin) == {"initial", "Enter", "Fission", "Fusion"}
    assert set(table.fate) <= {"alive", "keep", "Death", "Fission", "Fusion"}
    fused, split = table[table.origin == "Fusion"], table[table.origin == "Fission"]
    for species in "AB":
        at_end, at_birth = table[f"{species} at end"], f"{species} at birth"
        both = at_end[fused.parent].to_numpy() + at_end[fused["second parent"]].to_numpy()
        np.testing.assert_array_equal(fused[at_birth], both)
        shared = split.groupby("parent")[at_birth].sum()
        np.testing.assert_array_equal(shared, at_end[shared.index])
    np.testing.assert_array_equal(split.born, table.ended[split.parent])


@pytest.mark.parametrize(
    ("transition", "children", "ends"),
    [
        ("[x] -> [x] + [x]", 2, 1),
        ("[x] -> [x] + [0]", 1, 0),
        ("[x] + [z] -> [x]", 0, 1),
        ("[x] + [z] -> [x] + [x]", 2, 2),
        ("[x] -> [0]", 0, 0),
    ],
)
def test_who_lives_on(transition, children, ends):
    runs = Model.parse(f"species X\n{transition} @ 0.2\ninitial 6 [1]").simulate(3, runs=1, seed=1)
    table, events = runs.lineage(), runs.events[0]
    assert events > 0
    assert (table.parent.notna().sum(), table.ended.notna().sum()) == (
        children * events,
        ends * events,
    )


@pytest.mark.slow
def test_a_large_lineage_outlasts_new_memory_and_has_a_limit(monkeypatch):
    runs = Model.parse("[x] -> [x] + [x] @ 1\ninitial 20 [0]").simulate(6, runs=1)
    table = runs.lineage()
    assert len(table) == 20 + 2 * runs.events[0] > 8000
    assert (table.parent.value_counts() == 2).all()
    assert "first 2,000" in runs.plot_lineage().get_suptitle()
    monkeypatch.setattr(limits, "LINEAGE_VALUES", 12_000)
    with pytest.raises(SimulationError, match="at most 1,000 compartments"):
        runs.lineage()
    with pytest.raises(ModelError, match="from 0 to 0"):
        runs.lineage(1)


def test_single_runs_are_drawn():
    runs = examples.birth_death_fusion().simulate(5, runs=4)
    lines = runs.plot_runs([3, 1], "N").axes[0].lines
    np.testing.assert_array_equal(
        [line.get_ydata() for line in lines[:2]], runs.values("N")[[3, 1]]
    )
