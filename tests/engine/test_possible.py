"""A model that can reach an impossible rate, draw or count says so, and no other does."""

import warnings

import pytest

from compartor_nb import Model, ModelWarning, SimulationError
from compartor_nb.engine.possible import raise_if_impossible

SPLIT = "[x] -> [x + 1] @ 2; [x] -> [y] + [x - y] @ 0.3 where y ~ Uniform(1, x - 1)"
TURNOVER = "[x] -> [x + 1] @ k; [x] -> [x - 1] @ x; k = 5; initial 1 [0]"
IMPOSSIBLE = {
    "draw": f"{SPLIT}; initial 5 [2]",
    "rate in t": "[x] -> [x + 1] @ 1 + 2*sin(t); initial 5 [2]",
    "shallow dip": "[x] -> [x + 1] @ x*(1 + 1.000001*sin(t)); initial 5 [2]",
    "brief dip": "bulk Z; 0 -> Z @ 1 - 2*exp(-1e12*(t - 2.345)^2)",
    "count": "[x] -> [x - 1] @ 1; initial 5 [20]; [x] -> [x - 10] @ 1",
    "large and coupled": f"{SPLIT}; [x] -> 0 @ N/1e9; initial 100000000 [2]",
    "rare": f"{TURNOVER}; [x] -> 0 @ 0.01*(16 - x)",
    "far off": "[x] -> [x + 1] @ 2000*(1 - x/150.5); initial 1 [0]",
}
POSSIBLE = {
    "later": "[x] -> [x + 1] @ 6 - t; initial 5 [2]",
    "touching": "[x] -> [x + 1] @ 1 + sin(t); initial 5 [2]",
    "capped": "[x] -> [x + 1] @ 2000*(1 - x/128); initial 1 [0]",
    "logistic": "[x] -> [x] + [x] @ 3*(1 - N/50); initial 5 [0]",
    "conserved": "bulk A, B; A -> B @ 10 - B; B -> A @ B; initial A = 10",
    "nothing to act on": "[x] -> [x + 1] @ 1 + 2*sin(t); bulk Z; 0 -> Z @ 1; initial Z = 1",
    "mended in time": "bulk Z; 0 -> Z @ k - t; k = 2; at 2: k = 5",
}


def parsed(text):
    return Model.parse("species X\n" * ("[" in text) + text.replace("; ", "\n"))


def look(model, params=None):
    raise_if_impossible(model._engine.conditions(params, None), [5.0])


@pytest.mark.parametrize("text", IMPOSSIBLE.values(), ids=IMPOSSIBLE)
def test_a_fault_within_reach_is_found(text):
    model = parsed(text)
    with pytest.raises(SimulationError, match=r"Transition \d"):
        look(model)
    assert "Transition" in model._engine.lookout.fault(model._engine.conditions(None, None), 5)


@pytest.mark.parametrize("text", POSSIBLE.values(), ids=POSSIBLE)
def test_a_fault_out_of_reach_is_none(text):
    look(model := parsed(text))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        model.solve([5])


def test_a_finding_does_not_outlast_the_parameters_that_it_was_for():
    model = parsed("[x] -> [x + 1] @ 1 + a*sin(t); a = 0.5; initial 5 [2]")
    look(model)
    with pytest.warns(ModelWarning, match="cannot run.* its rate is -"):
        model.solve([5], {"a": 2})
    model = parsed(f"{TURNOVER}; [x] -> 0 @ 0.01*(40 - x)")
    look(model)
    with pytest.warns(ModelWarning, match="cannot run"):
        model.solve([5], {"k": 38})


def test_steady_states_and_sweeps_say_so():
    model = parsed(
        "[x] -> [x + 1] @ k; [x] -> [x - 1] @ x; bulk Z; k = 5; initial 9 [0]; "
        "[x] -> [x] + Z @ 30 - x; Z -> 0 @ Z"
    )
    with pytest.warns(ModelWarning, match="cannot run"):
        model.steady_state(params={"k": 25})
    with pytest.raises(SimulationError):
        model.steady_state(params={"k": 25}, closure="auto")
    assert list(model.sweep({"k": [1, 25]}, 5).failures) == [25]
