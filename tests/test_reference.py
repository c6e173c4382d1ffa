"""Against the data of Bianucci and Zechner (2023), and long simulations of the field models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from compartor_nb import Model, examples

FIELD = sorted((Path(__file__).parents[1] / "benchmarks" / "field").glob("*.cmp"))
REGIMES = ["inf", "20000", "2000", "200", "20"]


def case(name):
    stem, _, ratio = name.rpartition("_")
    if ratio in REGIMES:
        return getattr(examples, stem)(), {"k_b/k_D": float(ratio)}
    return getattr(examples, name)(), {}


@pytest.mark.parametrize(
    "name",
    [
        "birth_death_fusion",
        "antithetic_control_virtual",
        *(f"mutual_repression_{r}" for r in REGIMES),
    ],
)
def test_published_curves(reference, name):
    published = pd.read_csv(reference / "published" / f"{name}.csv", index_col="t")
    model, params = case(name)
    solution = model.solve(published.index, params)
    for column, expected in published.items():
        statistic, quantity = column.split()
        found = getattr(solution, statistic)(quantity)
        np.testing.assert_allclose(
            found, expected, rtol=0, atol=1e-4 * expected.max(), err_msg=column
        )


@pytest.mark.parametrize(
    ("ratio", "expected"), list(zip(REGIMES, [-0.880, -0.682, -0.387, -0.262, -0.057], strict=True))
)
def test_published_pearson_coefficients(ratio, expected):
    solution = examples.mutual_repression().solve(50, {"k_b/k_D": float(ratio)})
    assert solution.pearson("A", "B")[-1] == pytest.approx(expected, abs=6e-4)


def test_the_controller_follows_its_set_points():
    solution = examples.antithetic_control().solve([200, 400, 600])
    assert solution.mean("Q") == pytest.approx([1000, 4000, 2000], rel=0.012)
    assert solution.mean("Z2")[-1] == pytest.approx(3.58, abs=0.02)
    held = examples.antithetic_control().solve([2000], {"k_ref@200": 10, "k_ref@400": 10})
    assert held.mean("Q") == pytest.approx(1000, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("path", FIELD, ids=lambda path: path.stem)
def test_auto_gives_the_compartments_of_the_field_models(reference, path):
    true = pd.read_csv(reference.parent / "field" / f"{path.stem}.csv")
    solution = Model.load(path).solve(true.t, closure="auto")
    for name in solution.model.species:
        spread = np.sqrt(true[f"var({name})"])
        gaps = (
            solution[f"avg({name})"] - true[f"avg({name})"],
            solution[f"var({name})"] ** 0.5 - spread,
        )
        assert max((gap.abs() / spread)[spread > 0].mean() for gap in gaps) < 0.03
