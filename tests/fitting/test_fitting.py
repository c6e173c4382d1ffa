import warnings

import numpy as np
import pandas as pd
import pytest

from compartor_nb import DataError, FitWarning, Model, ModelError, examples

TIMES = np.arange(1.0, 11)
FLOW = Model.parse("""
    species X
    0 -> [y] @ k_I where y ~ Poisson(5)
    [x] -> 0 @ k_E
    [x] -> [x - 1] @ k_d * x
    k_I = 20
    k_E = 0.2
    k_d = 0.3
""")


def test_birth_death_fusion_gives_its_rates_back():
    model = examples.birth_death_fusion()
    data = model.simulate(np.arange(0, 21, 0.5), 1000).to_frame().assign(n=1000)
    start = {"k_I": 1, "k_F": 0.1, "k_b": 30, "k_d": 0.03}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = model.fit(data, list(start), params=start, spread=True)
    assert fit.params == pytest.approx({name: model.params[name] for name in start}, rel=0.07)


@pytest.mark.slow
def test_repression_gives_its_rates_back_within_the_closures_bias():
    model = examples.mutual_repression()
    ensemble = model.simulate([0.5, 1, 2, 4, 8, 16], 200)
    data = ensemble.to_frame(["N", "A", "B"]).assign(n=200)
    start = {"k_b": 30, "k_D": 0.2}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = model.fit(data, list(start), params=start)
    assert fit.params == pytest.approx({"k_b": 100, "k_D": 0.5}, rel=0.1)
    assert len(fit.plot().axes) == 3


def test_interpolation_removes_the_bias_that_taylor_leaves():
    from benchmarks.models import BROWNIAN_FUSION

    model = Model.parse(BROWNIAN_FUSION)
    data = model.simulate([5, 10, 20, 40], 2000).to_frame(["N"]).assign(n=2000)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        taylor, refined = (
            model.fit(data, "k_F", params={"k_F": 0.01}, closure=c)
            for c in ("taylor", "interpolation")
        )
    assert abs(refined.params["k_F"] / 0.002 - 1) < 0.01 < abs(taylor.params["k_F"] / 0.002 - 1)


def data_set(design, seed):
    runs = 4 if "few" in design else 30
    if "tracked" in design:
        ensemble = FLOW.simulate(TIMES, runs, seed)
        values = {name: ensemble.values(name).T for name in "NX"}
    else:
        ensemble = FLOW.simulate(TIMES, runs * len(TIMES), seed)
        own = np.arange(len(TIMES))
        values = {
            name: ensemble.values(name).reshape(len(TIMES), runs, -1)[own, :, own] for name in "NX"
        }
    if "replicates" in design:
        return pd.DataFrame(
            {"t": np.repeat(TIMES, runs), **{n: v.ravel() for n, v in values.items()}}
        )
    data = pd.DataFrame({"t": TIMES, **{f"mean {n}": v.mean(axis=1) for n, v in values.items()}})
    if "means" in design:
        return data
    return data.assign(n=runs, **{f"sd {n}": v.std(axis=1, ddof=1) for n, v in values.items()})


def coverage(design, sets):
    hits = []
    for seed in range(sets):
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            fit = FLOW.fit(data_set(design, seed), list(FLOW.params), starts=1)
        hits += [low <= FLOW.params[name] <= high for name, (low, high) in fit.intervals.items()]
    return np.mean(hits)


@pytest.mark.parametrize("design", ["tracked summaries", "few fresh replicates"])
@pytest.mark.slow
def test_intervals_cover_the_truth(design):
    # Three standard errors of a share of 0.95 among 100 data sets lie within this.
    assert 0.88 <= coverage(design, 100) <= 0.995


def test_parameters_that_the_data_cannot_tell_apart():
    model = Model.parse("bulk Z\n0 -> Z @ a * b\nZ -> 0 @ c * Z\na = 2\nb = 10\nc = 0.5")
    data = model.simulate(TIMES, 100).to_frame().assign(n=100)
    with pytest.warns(FitWarning, match="cannot tell a and b apart"):
        fit = model.fit(data, ["a", "b", "c"])
    assert fit.intervals["a"] == (0, np.inf)
    assert fit.intervals["c"][0] < 0.5 < fit.intervals["c"][1] < 0.6
    assert fit.params["a"] * fit.params["b"] == pytest.approx(20, rel=0.1)


def test_bounds_and_a_wrong_model_are_reported():
    data = data_set("tracked summaries", 0)
    with pytest.warns(FitWarning, match="k_I ends at a bound"):
        fit = FLOW.fit(data, {"k_I": (1, 10)})
    assert fit.params["k_I"] == pytest.approx(10, rel=1e-3)
    with pytest.warns(FitWarning, match="does not fit"):
        FLOW.fit(data, "k_d", params={"k_E": 0.6})


def test_several_starts_escape_a_local_minimum():
    model = Model.parse("bulk Z\n0 -> Z @ 50 * (1 + sin(w * t))\nZ -> 0 @ 3 * Z\nw = 1")
    data = model.solve(TIMES).to_frame().assign(n=50)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        one, many = (model.fit(data, {"w": (0.2, 3)}, params={"w": 2.5}, starts=n) for n in (1, 10))
    assert abs(many.params["w"] - 1) < 1e-4 < 0.3 < abs(one.params["w"] - 1)


def test_bad_fits():
    data = data_set("tracked means", 0)
    for parameters, error, message in [
        (["k_i"], ModelError, "Did you mean 'k_I'"),
        ({"k_I": (2, 1)}, ModelError, "low < high"),
        ([], ModelError, "Name the parameters"),
    ]:
        with pytest.raises(error, match=message):
            FLOW.fit(data, parameters)
    with pytest.raises(DataError, match="these data have 2"):
        FLOW.fit(data[:1], list(FLOW.params))


def test_data_in_the_explorer():
    data = data_set("few fresh replicates", 0)
    explorer = FLOW.explore(data=data)
    points = next(iter(explorer._plots.panels.values())).marks["data"]
    np.testing.assert_allclose(points.y, data.groupby("t")["N"].mean())
    assert explorer.solution.t[-1] == 10
