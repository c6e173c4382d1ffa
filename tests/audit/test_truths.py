"""The audit's truths against each other, and against the plain simulator."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.audit.case import moments
from benchmarks.audit.chains import Chain, detailed_balance, one_step
from benchmarks.audit.families import FAMILIES, case_named
from benchmarks.audit.families.cultures import cycle_contents, cycle_moments
from compartor_nb import Model, SimulationError
from tests import plain


def test_a_chain_keeps_the_digits_of_a_far_tail():
    shares = one_step(lambda n: 5, float, 0, 60, [0.5, 2])
    mean = 5 * -np.expm1([[-0.5], [-2]])
    assert shares[:, :35] == pytest.approx(stats.poisson.pmf(range(35), mean), rel=1e-8, abs=0)


def test_elimination_and_detailed_balance_agree_on_a_switch():
    def up(n):
        return 100 * (0.15 + 2.2 * n**4 / (100**4 + n**4))

    chain = Chain(0, lambda n: [(up(n) * (n < 400), n + 1), (n, n - 1)])
    shares = detailed_balance(up, float, 400)
    assert chain.by(chain.stationary()) == pytest.approx(shares, rel=1e-8, abs=0)
    assert moments(shares)[0] == pytest.approx(132.3, abs=0.05)


def test_a_branching_chain_grows_as_euler_and_lotka_say():
    chain = Chain(0, lambda stage: [(4, stage + 1) if stage < 3 else (4, 0, 0)])
    rate, _ = chain.balanced()
    before, after = chain.at([9, 10]).sum(axis=1)
    assert (rate, math.log(after / before)) == pytest.approx([4 * (2**0.25 - 1)] * 2)


@pytest.mark.parametrize(("daughters", "right"), [(1, (81.25, 1354.69)), (2, (66.065, 980.86))])
def test_the_cycle_has_its_known_moments(daughters, right):
    values = cycle_contents(cycle_moments(4, daughters, 10, 5), [1, 0, 0], 60).values
    assert (values["avg(P)"], values["var(P)"]) == pytest.approx(right, rel=1e-5)


@pytest.mark.slow
def test_there_are_over_300_different_models():
    names = [f"{family}/{seed}" for family, (_, n) in FAMILIES.items() for seed in range(n)]
    assert len({case_named(name).text for name in names}) == len(names) > 300


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_impossible_models_cannot_be_simulated(seed):
    case = case_named(f"impossible/{seed}")
    with pytest.raises(SimulationError):
        Model.parse(case.lines).simulate(case.times, runs=20, progress=False)


#: The smallest population of each family with a chain of its own.
SMALL = (
    "telegraph/10 threshold/2 cycle/1 sizer/1 crowding/0 epidemic/2 selection/0 coagulation/10 "
    "exchange/2 environment/5 quorum/2"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL.split())
def test_the_text_of_a_model_means_its_truth(name):
    case, runs = case_named(name), 150
    model = Model.parse(case.lines)
    states = [run[0] for run in plain.simulate(model, case.times[:1], runs)]
    samples = {"N": [len(cells) for cells, _ in states]}
    for place, each in enumerate(model.bulk):
        samples[each] = [bulk[place] for _, bulk in states]
    checks = []
    for place, each in enumerate(model.species):
        counts = [np.array([cell[place] for cell in cells]) for cells, _ in states]
        samples[each] = [run.sum() for run in counts]
        if f"var({each})" in case.course.values:
            mean, variance = (case.course.values[f"{s}({each})"][0] for s in ("avg", "var"))
            checks.append([((run - mean) ** 2 - variance).sum() for run in counts])
            checks.append([(run - mean).sum() for run in counts])
    known = samples.keys() & case.course.values.keys()
    checks += [np.array(samples[each]) - case.course.values[each][0] for each in known]
    assert checks
    for gaps in checks:
        assert abs(np.mean(gaps)) <= 4 * stats.sem(gaps) + 1e-9
