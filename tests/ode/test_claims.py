"""What a solve says of itself, where the equations are at their edges."""

import pytest

from compartor_nb import ClosureError, ConvergenceWarning, Model, ModelError


def parsed(text):
    return Model.parse(text.replace("; ", "\n"))


@pytest.mark.parametrize("rate", ["abs(x - y)", "(x - y)^4"])
def test_an_expansion_that_leaves_nothing_is_not_exact(rate):
    model = parsed(f"species X; [x] + [y] -> [x + y] @ {rate}; initial 1 [1]; initial 1 [2]")
    assert "approximate" in repr(model.equations()).splitlines()[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::compartor_nb.ClosureWarning")
def test_a_flow_is_not_blamed_for_a_rate_that_jumps():
    model = parsed(
        "real bulk X; bulk Z; dX/dt = 1e12 * F - X; 0 -> Z @ 1e12 * (X >= 1e11); F = 0; at 1: F = 1"
    )
    with pytest.raises(ClosureError, match="Z blows up, or changes too fast"):
        model.solve(3, rtol=1e-9, state_order=1)


@pytest.mark.slow
def test_small_values_that_no_finer_solve_reaches_come_with_a_warning():
    flows = "dS/dt = -S; dW/dt = 1e9 * (exp(S) - 1 - S) - 1e3 * W"
    with pytest.warns(ConvergenceWarning, match="small values of S may be off"):
        parsed(f"real bulk S, W; {flows}; initial S = 1").solve([1, 20, 40])["S"]


def test_exported_python_follows_a_root_down_to_0():
    module = {}
    exec(parsed("real bulk S; dS/dt = -sqrt(S); initial S = 1").equations().to_python(), module)
    assert module["solve"]([1, 3])["mean S"] == pytest.approx([0.25, 0], abs=1e-6)


def test_a_content_without_species_is_no_number():
    with pytest.raises(ModelError, match="Declare a species"):
        parsed("[x] + [y] -> [x + y] @ abs(x - y)")
