"""The estimator behind doubt and closure="auto", against the master equation and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from compartor_nb import Model
from compartor_nb.corrected.columns import exact_start
from compartor_nb.corrected.estimate import GROUPS
from compartor_nb.corrected.linearisation import _exponentials
from compartor_nb.corrected.sampler import PREVIEW_RUNS, Sampler
from compartor_nb.ssa.drift import Drift
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.run import simulate_runs
from tests.generated import linear_model, polynomial_model, small_state
from tests.truth import Process

pytestmark = pytest.mark.usefixtures("by_runs")
#: Few enough states for the master equation, and no exact moment equations.
VESICLES = """
species X
bulk Z
[x] + Z -> [x + 1] @ Z / (1 + x)
[x] -> [x - 1] + Z @ sqrt(x)
[x] + [y] -> [x + y] @ 0.3 * exp(-abs(x - y) / 3)
initial 4 [1]
initial Z = 5
"""


def job_of(model, times, initial=None, seed=0):
    return make_job(*model._engine.conditions(None, initial), times, [], Options(seed, []))


def estimate(model, times, runs, seed=0):
    sampler = Sampler(job_of(model, times, seed=seed), [], 0.005, None, lambda _: None)
    sampler.extend(runs - sampler.runs, lambda _: None)
    return sampler.estimate()


def standard_error(found, statistic, name):
    replicates = getattr(found.replicates, statistic)((name,)).reshape(GROUPS, -1)
    return np.sqrt(((replicates - getattr(found.course, statistic)((name,))) ** 2).sum(axis=0))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_after(4)
def test_the_compiled_drift_is_the_generator_of_the_process(seed):
    kernel = "\n[x] + [z] -> [x + z.A*A] @ exp(-abs(x.A - z.A)) * ((1 + x.A) / (1 + z.A))^0.5 / N"
    model = Model.parse(polynomial_model(seed) + kernel)
    contents, bulk = state = small_state(model, seed)
    initial = {content: contents.count(content) for content in contents}
    job = job_of(model, [0], initial | dict(zip(model.bulk, bulk, strict=True)))
    job = replace(job, drifts=(*map(Drift, zip(job.variables)), Drift(("N", job.variables[-1]))))
    run, process = simulate_runs(job, range(1)), Process(model)
    expected = [process.quantity(name, state) for name in job.variables]
    expected += [
        process.generator(name, state) for name in (*job.variables, f"N*{job.variables[-1]}")
    ]
    np.testing.assert_allclose(run.values[0, 0], expected, rtol=1e-8, atol=1e-8)


def test_a_kernel_that_is_summed_over_some_pairs_is_right_on_average():
    model, sizes = Model.parse("species X\n[x] + [z] -> [x] @ abs(x - z)"), np.arange(40)
    job = replace(job_of(model, [0], sizes), drifts=(Drift(("N",)),))
    drifts = simulate_runs(job, range(2000)).values[:, 0, -1]
    error = drifts.mean() + np.abs(sizes[:, None] - sizes).sum() / 2
    assert 0 < abs(error) < 4 * drifts.std() / np.sqrt(len(drifts))


def test_the_phi_functions_are_those_of_the_augmented_exponential():
    z = np.random.default_rng(0).normal(size=(4, 3, 3)) - 2 * np.eye(3)
    z *= np.array([1e-9, 0.1, 3, 200])[:, None, None]
    for matrix, *found in zip(z, *_exponentials(z), strict=True):
        wide = np.eye(9, k=3)
        wide[:3, :3] = matrix
        np.testing.assert_allclose(np.hstack(found), scipy.linalg.expm(wide)[:3], 1e-5, 1e-7)


@pytest.mark.parametrize("seed", [0, 1, 2, 6])
def test_in_a_linear_model_the_means_have_next_to_no_noise(seed):
    model, times = Model.parse(linear_model(seed)), np.linspace(0, 2, 9)
    found, exact = estimate(model, times, 256), model.solve(times)
    for name, variable in (("N", "N"), ("A", "M(1,0)"), ("Z", "Z")):
        unit = exact.std(name) + 0.1
        # Plain runs would be off by 0.06.
        assert np.abs((found.course.mean((variable,)) - exact.mean(name)) / unit).max() < 0.01
        assert np.abs((found.course.std((variable,)) - exact.std(name)) / unit).mean() < 0.1


def test_it_is_unbiased_with_honest_errors_and_less_noise_than_plain_runs():
    model, times, runs = Model.parse(VESICLES), np.array([0.1, 0.5, 2, 5]), 128
    process = Process(model)
    solved = process.master_equation((((1,),) * 4, (5,)), times)
    found = [estimate(model, times, runs, seed) for seed in range(60)]
    for name in ("N", "Z"):
        truths = dict(zip(("mean", "std"), process.statistics(name, *solved), strict=True))
        for statistic, truth in truths.items():
            errors = np.array([getattr(each.course, statistic)((name,)) for each in found]) - truth
            stated = np.array([standard_error(each, statistic, name) for each in found])
            # Like any sample's SD, this one is low by a share of order 1 / runs.
            allowed = 4 * errors.std(axis=0) / np.sqrt(60) + (statistic == "std") * truth / runs
            assert (np.abs(errors.mean(axis=0)) < allowed).all()
            assert np.sqrt((errors**2).mean() / (stated**2).mean()) == pytest.approx(1, abs=0.25)
            if statistic == "mean":
                assert (errors.std(axis=0) < 0.6 * truths["std"] / np.sqrt(runs)).all()


def test_a_start_far_faster_than_the_grid_biases_nothing():
    # B counts the dimerisations, nearly all of which are over in a thousandth of the span.
    model = Model.parse("bulk A, B\n2 A -> B @ A * (A - 1) / 4\n0 -> A @ 1\ninitial A = 60")
    found, runs = estimate(model, [100.0], 512), model.simulate([100], 20_000, snapshots=[])
    assert abs(found.course.mean(("B",)) - runs.mean("B")) < 0.03 * runs.std("B")


@pytest.mark.parametrize(
    "rate", ["700 * step(t - 5.003) * step(5.004 - t)", "0.7 * step(t - 5 - x) * step(6 + x - t)"]
)
def test_a_pulse_between_output_times_biases_nothing(rate):
    model = Model.parse(f"species X\n[x] -> 0 @ {rate}\ninitial 100 [0]")
    found, alive = estimate(model, [10.0], 512), np.exp(-0.7)
    error = abs(found.course.mean(("N",)) - 100 * alive)
    assert error < 0.05 + 4 * standard_error(found, "mean", "N")


def test_a_washout_that_no_run_has_had_is_allowed_for():
    text = "species X\n[x] -> 2 [x] @ 2 * max(0, 1 - N / 200)\n[x] -> 0 @ 1\ninitial {} [0]"
    # Nine founders die out with probability 2^-9.
    few, many = (estimate(Model.parse(text.format(n)), [8.0], 128).washout[-1] for n in (9, 100))
    assert many < 1e-4 < 2**-10 < few


def test_the_start_of_products_is_that_of_the_drawn_populations():
    model = Model.parse("species X\nbulk Z\ninitial 2 [y] where y ~ Bernoulli(0.3)\nat 0: Z = 4")
    meanings = [("Z",), ("M(1)",), ("M(1)", "M(1)"), ("M(1)", "Z")]
    start = exact_start(*model._engine.conditions(None, None), meanings)
    totals, chances = np.arange(3), np.array([0.49, 0.42, 0.09])
    values = np.array([4 + 0 * totals, totals, totals**2, 4 * totals])
    np.testing.assert_allclose(start.mean, values @ chances)
    expected = np.cov(values, aweights=chances, ddof=0)
    np.testing.assert_allclose(start.covariance, expected, atol=1e-12)


def test_a_preview_states_the_error_of_its_few_runs_and_hands_them_on():
    # A random number of founders keeps the runs plain, so their error is known: √(30 / 16).
    model = Model.parse("[x] -> 0 @ 1\ninitial Poisson(30) [0]")

    def sampler(seed, runs):
        return Sampler(job_of(model, [0, 1], seed=seed), [], 0.005, None, lambda _: None, runs)

    previews = [sampler(seed, PREVIEW_RUNS).estimate() for seed in range(40)]
    squares = [standard_error(each, "mean", "N")[0] ** 2 for each in previews]
    assert previews[0].runs == 16 and 0.85 < np.mean(squares) / (30 / 16) < 1.4
    grown, whole = sampler(0, PREVIEW_RUNS), sampler(0, 64)
    grown.extend(48, lambda _: None)
    assert (grown.runs, grown.events) == (64, whole.events)
    np.testing.assert_allclose(grown.estimate().course.states, whole.estimate().course.states)
