"""A method follows only what it has declared."""

import pandas as pd
import pytest

from compartor_nb import Model, ModelError
from compartor_nb.network import features
from compartor_nb.network.features import Feature, features_of
from compartor_nb.network.variables import Place, SpeciesType, ValueKind
from compartor_nb.notation.reader import read_network
from compartor_nb.ssa.support import SIMULATION

PLAIN = "species A\nbulk Z\n[x] -> [x + 1] @ k\n[x] -> [x - 1] @ x\nk = 2\ninitial 3 [0]\n"


def test_variables_are_declared():
    assert read_network("binary G\nspecies A\nbulk Z").variables == {
        "G": SpeciesType(ValueKind.BIT, Place.COMPARTMENT),
        "A": SpeciesType(ValueKind.COUNT, Place.COMPARTMENT),
        "Z": SpeciesType(ValueKind.COUNT, Place.MEDIUM),
    }


@pytest.mark.parametrize(
    ("line", "used"),
    [
        ("", ""),
        ("[x] + [y] -> [x] @ 1", "PAIRS"),
        ("[x] -> [y] @ 1 where y ~ Poisson(t)", "DRAWS TIME"),
        ("0 -> Z @ sum(A^2)", "MOMENTS"),
        ("0 -> Z @ count(A > 1)", "SUMS"),
        ("at 1: Z = Z + 3", "STEPS"),
        ("every 1: keep 0.5", "STEPS ENDLESS_STEPS STEPS_ON_COMPARTMENTS"),
        ("when N > 3: k = 1", "STEPS STEPS_ON_STATE"),
    ],
)
def test_features_are_found_and_auto_serves_each(line, used):
    found = features_of(read_network(PLAIN + line))
    assert {each.name for each in found if isinstance(each, Feature)} == set(used.split())
    assert Model.parse(PLAIN + line).solve([0.1], closure="auto", tolerance=0.5).mean("N")[0] > 0


def test_simulation_is_a_way_out_for_every_feature():
    assert set(Feature) <= SIMULATION.features


CALLS = {
    "simulate": lambda model: model.simulate(1),
    "steady state": lambda model: model.steady_state(),
    "fit": lambda model: model.fit(pd.DataFrame({"A": [1, 2, 4]}), ["k"], single_cells=True),
    **{
        str(closure): lambda model, closure=closure: model.solve(1, closure=closure)
        for closure in ("taylor", "auto", "interpolation", "gamma", "meanfield", None)
    },
}


@pytest.mark.parametrize("call", CALLS)
def test_a_feature_that_no_method_has_heard_of_is_refused(call, monkeypatch):
    monkeypatch.setattr(features, "features_of", lambda _: {object(): "the flow of V"})
    with pytest.raises(ModelError, match="cannot follow the flow of V"):
        CALLS[call](Model.parse(PLAIN))
