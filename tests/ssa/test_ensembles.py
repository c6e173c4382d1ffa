import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from compartor_nb import Model, ModelError, SimulationError, examples
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.workers import Inline

BIRTHS = Model.parse("species A, B\n[x] -> [x + A + B] @ 1\n[x] -> [x + A] @ 3\ninitial 5 [0]")


def same(first, second):
    np.testing.assert_array_equal(first.values("M(1)"), second.values("M(1)"))
    assert first.contents().equals(second.contents())


@pytest.mark.slow
def test_a_seed_gives_the_same_runs_with_any_workers():
    model = examples.birth_death_fusion()
    expected = model.simulate(5, 300, seed=7)
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(1), ThreadPoolExecutor(5), ProcessPoolExecutor(2, spawn)):
        with executor:
            same(model.simulate(5, 300, seed=7, executor=executor), expected)
    assert (model.simulate(5, 3, seed=7).values("X") == expected.values("X")[:3]).all()
    assert (model.simulate(5, 300, seed=8).values("X") != expected.values("X")).any()
    fresh = model.simulate(5, 3, seed=None)
    same(model.simulate(5, 3, seed=fresh.seed), fresh)


@pytest.mark.slow
def test_dask_loses_no_run_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    model, options = examples.birth_death_fusion(), {"t": 50, "runs": 2000, "seed": 3}
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        victim, process = next(iter(client.run(os.getpid).items()))
        unfinished = []

        def kill_mid_run():
            while client.run(lambda dask_worker: dask_worker.state.executed_count)[victim] < 3:
                time.sleep(0.02)
            unfinished.extend(client.processing()[victim])
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))

        killer = threading.Thread(target=kill_mid_run, daemon=True)
        killer.start()
        ensemble = model.simulate(executor=client, **options)
        killer.join(10)
        assert unfinished
    same(ensemble, model.simulate(**options))


def test_an_interrupt_ends_the_work_and_its_threads(interrupt_soon):
    endless = Model.parse("bulk Z\n0 -> Z @ 1e15")
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        endless.simulate(1, max_events=10**16)
    # The pool does not wait for a thread that it was starting when the interrupt came.
    for thread in threading.enumerate():
        if thread.name.startswith("compartor"):
            thread.join(30)
            assert not thread.is_alive()


def test_changed_parameters_compile_nothing():
    text = "species X\n[x] -> 0 @ k\nk = {0}\ninitial {0} [0]"
    assert kernel_for(Model.parse(text.format(1))._network) is kernel_for(
        Model.parse(text.format(2))._network
    )


def test_anything_not_recorded_comes_from_the_same_runs():
    ensemble = examples.birth_death_fusion().simulate([1, 2, 3], 10)
    before, contents = ensemble.values("N"), ensemble.contents(2)
    np.testing.assert_array_equal(
        ensemble.values("M(3)")[:, 1], (contents["X"] ** 3).groupby("run").sum()
    )
    np.testing.assert_array_equal(
        ensemble.values("N*X")[:, 1], before[:, 1] * contents["X"].groupby("run").sum()
    )


def test_pearson_is_that_of_the_pooled_compartments():
    ensemble = BIRTHS.simulate([0, 4], 400)
    assert np.isnan(ensemble.pearson("A", "B")[0])
    assert ensemble.pearson("A", "B")[1] == pytest.approx(ensemble.contents().corr().loc["A", "B"])
    assert ensemble.sem("pearson(A,B)")[1] == pytest.approx((1 - 0.25) / np.sqrt(2000), rel=0.2)
    assert ensemble.sem("B")[1] == pytest.approx(np.sqrt(20 / 400), rel=0.15)
    assert ensemble.sem("B", "std")[1] == pytest.approx(np.sqrt(20 / 800), rel=0.25)
    assert list(ensemble.to_frame()) == list(BIRTHS.solve(4).to_frame())


def test_the_error_measure_is_the_papers():
    model = examples.mutual_repression()
    solution, ensemble = model.solve(10), model.simulate(10, 32)
    comparison, spread = solution.compare(ensemble), ensemble.std("A")[1:]
    assert comparison.error("A") == pytest.approx(
        np.mean(abs(solution.mean("A") - ensemble.mean("A"))[1:] / spread)
    )
    assert comparison.error("A", "std") == pytest.approx(
        np.mean(abs(solution.std("A")[1:] / spread - 1))
    )
    assert f"{100 * comparison.error('N'):.1f} %" in repr(comparison)
    styles = [line.get_linestyle() for line in comparison.plot("A").axes[0].lines]
    assert styles == ["--", "-"]
    star = comparison.histograms().axes[-1].lines[0].get_xydata()[0]
    assert star == pytest.approx(
        [solution.mean(name)[-1] / solution.mean("N")[-1] for name in "AB"]
    )


@pytest.fixture(scope="module")
def small_ensembles():
    """So many that their mean error is known to 3 %."""
    return [BIRTHS.simulate([1, 4], 60, seed, executor=Inline()) for seed in range(500)]


@pytest.mark.parametrize(
    ("quantity", "statistic"), [("A", "mean"), ("A", "std"), ("pearson(A,B)", "mean")]
)
def test_the_noise_floor_is_the_error_of_an_exact_solution(quantity, statistic, small_ensembles):
    solution = BIRTHS.solve([1, 4])
    comparisons = [solution.compare(ensemble, quantity) for ensemble in small_ensembles]
    errors = [each.error(quantity, statistic) for each in comparisons]
    floors = [each.noise_floor(quantity, statistic) for each in comparisons]
    assert np.mean(errors) == pytest.approx(np.mean(floors), rel=0.2)


def test_a_comparison_notices_what_differs():
    model = examples.birth_death_fusion()
    ensemble = model.simulate([0, 1, 2], 4)
    assert "different values of k_b" in repr(model.solve(2, {"k_b": 1}).compare(ensemble))
    with pytest.raises(ModelError, match="different output times"):
        model.solve([0.5, 1.5]).compare(ensemble)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("[x] -> [x + 1] @ 4.5 - x", r"its rate is -0.5 at t = \d.*x = 5, N = 2"),
        ("[x] -> [x + 1] @ sqrt(4.5 - x)", "its rate is not a number at t = .*x = 5"),
        ("[x] -> [x - 1] @ 1 / x", "its rate is inf at t = .*x = 0"),
        ("[x] + [x'] -> [x] @ x - x'", "its rate is -2 at t = 0 .*x = 1, x' = 3"),
        ("[x] + [x'] -> [x] @ x * (x' - 2)", "its rate is -3 at t = 0 .*x = 3, x' = 1"),
        ("[x] -> 0 @ x * (1 - N)", "its rate is -[13] at t = 0"),
        ("0 -> Z @ 1 - t", r"its rate is -.* at t = 1\.\d"),
        ("0 -> Z @ sqrt(1 - t)", "its rate is not a number at t = 1"),
        ("[x] -> [x - 2] @ 1", "the count of X would be -1 at t = .*x = 1"),
        ("Z -> 0 @ 1", "the count of Z would be -1 at t = .*Z = 0"),
        ("[x] -> [x / (1 + x)] @ 1", "the count of X would be 0.[57]"),
        ("[x] -> [y] @ 1 where y ~ Binomial(5, x + 1)", "'p' of Binomial would be [24]"),
        ("[x] -> [y] @ 1 where y ~ Uniform(4, x)", "high - low of Uniform would be -[13]"),
    ],
)
@pytest.mark.slow_after(5)
def test_an_impossible_event_names_the_transition_the_state_and_the_time(line, message):
    model = Model.parse(
        f"species X\nbulk Z\nFine: [x] -> [x] @ 1\nBad: {line}\ninitial [1]\ninitial [3]"
    )
    with pytest.raises(SimulationError, match=f"Bad: {message}"):
        model.simulate(50, 4)


def test_explosions_meet_their_limits():
    with pytest.raises(SimulationError, match="max_compartments = 2,000,000 at t = "):
        Model.parse("species X\n[x] -> 2 [x] @ 1\ninitial [0]").simulate(100, 1)
    with pytest.raises(SimulationError, match="max_compartments = 5 at t = 0"):
        BIRTHS.simulate(1, initial="1e12 [0]", max_compartments=5)
    with pytest.raises(SimulationError, match=r"max_events = 100,000 .* Z = 100,?001"):
        Model.parse("bulk Z\n0 -> Z @ Z^2\ninitial Z = 1").simulate(100, max_events=1e5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs is a whole number"),
        ({"runs": 10**9}, "fewer output times"),
        ({"seed": -1}, "seed is a whole number"),
        ({"executor": 4}, "Executor or a Dask Client"),
        ({"snapshots": [0.1234]}, "nearest is 0.125"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ModelError, match=message):
        BIRTHS.simulate(1, **options)
