import numpy as np
import pandas as pd
import pytest

from compartor_nb import Model, ModelError
from tests.sbml_files import Sbml, close

TIMES = np.array([0, 0.5, 1, 3])


@pytest.fixture(params=[(2, 4), (3, 1)], ids=["L2V4", "L3V1"])
def sbml(tmp_path, request):
    return Sbml(tmp_path, request.param)


def test_concentrations_functions_rules_and_local_parameters(sbml):
    sbml.species("S", InitialConcentration=50, HasOnlySubstanceUnits=False)
    sbml.species(
        "E", InitialConcentration=0.25, HasOnlySubstanceUnits=False, BoundaryCondition=True
    )
    for name, value in {"k": 99, "half": 2, "double": 0, "flux": 0}.items():
        sbml.parameter(name, value)
    sbml.set(sbml.model.createFunctionDefinition(), Id="times3", Math="lambda(a, k, S, a * k * S)")
    sbml.set(sbml.model.createAssignmentRule(), Variable="double", Math="2 * half")
    sbml.set(sbml.model.createAssignmentRule(), Variable="flux", Math="double * S")
    sbml.reaction("S E", "", "cell * times3(k, flux, E)", k=0.5)
    model = sbml.read()
    close(model.solve(TIMES).mean("S"), 100 * np.exp(-0.5 * TIMES))
    close(model.solve(TIMES, {"half": 4, "r0_k": 1}).mean("S"), 100 * np.exp(-2 * TIMES))


def test_events_at_fixed_times_and_initial_assignments(sbml):
    sbml.species("X", HasOnlySubstanceUnits=False)
    sbml.parameter("k", 1)
    sbml.parameter("first", 0)
    sbml.set(sbml.model.createInitialAssignment(), Symbol="X", Math="3 * k")
    sbml.set(sbml.model.createInitialAssignment(), Symbol="first", Math="k")
    sbml.reaction("", "X", "k + first + piecewise(10, time > 2, 0)")
    sbml.event("0.5 < time", "k", "k + 2")
    sbml.event("time >= 1", "X", "10").setId("reset")
    close(sbml.read().solve(TIMES).mean("X"), [6, 7, 20, 38])


def test_ids_that_the_notation_reserves(sbml):
    sbml.species("N", InitialAmount=10)
    sbml.species("x", InitialAmount=1)
    for name, value in {"t": 1, "lambda": 0.5, "t_": 7}.items():
        sbml.parameter(name, value)
    sbml.reaction("N", "", "t * lambda * N * x")
    with pytest.warns(UserWarning, match="N is now N_, t is now t__"):
        model = sbml.read()
    close(model.solve(TIMES, {"t__": 2}).mean("N"), 10 * np.exp(-TIMES))
    with pytest.warns(UserWarning, match="N is now N_"):
        close(sbml.read(3).solve(TIMES).mean("N_"), 30 * np.exp(-0.5 * TIMES))


def test_a_reversible_reaction_has_the_noise_of_both_directions(sbml):
    sbml.species("A", InitialAmount=40)
    sbml.species("B")
    sbml.species("C")
    sbml.reaction("A", "B", "cell * (0.5 * A - 1.5 * B)", reversible=True)
    sbml.reaction("C C", "", "0.1 * C * (C - 1)", reversible=True)
    model = sbml.read()
    assert [each.name for each in model.transitions] == ["r0 forward", "r0 backward", "r1"]
    close(model.solve([20]).std("B") ** 2, 40 * 3 / 16)


def test_a_circuit_becomes_a_growing_population(sbml):
    sbml.species("P", InitialAmount=0.02)
    sbml.reaction("", "P", "0.05")
    with pytest.raises(ModelError, match=r"'P' starts at 0\.02.*molecules_per_unit"):
        sbml.read()
    cells = sbml.read(4, molecules_per_unit=100).extend(
        "[x] -> [y] + [x - y] @ r where y ~ Binomial(x, 0.5)\nr = 1"
    )
    close(cells.solve(TIMES).mean("P"), 8 + 20 * (np.exp(TIMES) - 1))
    assert Model.parse(cells.to_text()) == cells
    with pytest.raises(ModelError, match="Line 2: 'q' is not defined"):
        cells.extend("\n[x] -> 0 @ q")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: s.set(s.event("time > 3", "X", "0").createDelay(), Math="1"),
            "event 'change': It has a delay",
        ),
        (lambda s: s.reaction("", "X", "delay(X, 1)"), "reaction 'r0': It has a delay"),
        (lambda s: s.reaction("X", "", "sin(X)", True), "reaction 'r0': It is reversible"),
        (lambda s: s.reaction("", "X", "k * (5 - X)^3", True), "reaction 'r0': It is reversible"),
        (lambda s: s.reaction("X", "", "9^(9^(9^9))"), "reaction 'r0': It has no finite value"),
        (lambda s: s.reaction("X", "", "q"), "uses 'q'"),
        (lambda s: s.reaction("X", "", "k").setFast(True), "fast reaction 'r0'"),
        (
            lambda s: s.reaction("X", "", "k").getReactant(0).setStoichiometry(0.5),
            "stoichiometry of 'X'",
        ),
        (lambda s: s.set(s.model.createAlgebraicRule(), Math="k - 1"), "algebraic rule"),
        (lambda s: s.set(s.model.createAssignmentRule(), Variable="k", Math="2 * k"), "circular"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(sbml, change, message):
    sbml.species("X")
    sbml.parameter("k", 1)
    change(sbml)
    with pytest.raises(ModelError, match=f"network.xml: .*{message}"):
        sbml.read()


def test_entities_are_not_resolved_and_other_files_are_named(tmp_path):
    (tmp_path / "secret.txt").write_text("hidden")
    entity = (
        f'<!DOCTYPE sbml [<!ENTITY e SYSTEM "{(tmp_path / "secret.txt").as_uri()}'
        '">]><sbml>&e;</sbml>'
    )
    for text, message in {
        entity: "DOCTYPE",
        "species X": "not well-formed",
        "<html/>": "SBML",
        "<a>" * 999: "nested",
    }.items():
        for encoding in ("utf-8", "utf-16"):
            (tmp_path / "file.xml").write_text(text, encoding=encoding)
            with pytest.raises(ModelError, match=message):
                Model.from_sbml(tmp_path / "file.xml")


def suite_scores(path, runs):
    """Z and Y of the Discrete Stochastic Model Test Suite, and the exact equations' worst error."""
    model, truth = (
        Model.from_sbml(path),
        pd.read_csv(str(path).replace("sbml-l3v1.xml", "results.csv")),
    )
    ensemble = model.simulate(truth["time"], runs, progress=False)
    is_exact = "\nwhen " not in model.to_text() and model.equations().is_exact
    solution = model.solve(truth["time"], rtol=1e-8) if is_exact else None
    z, y, errors = [], [], []
    for name in (column.removesuffix("-mean") for column in truth if column.endswith("-mean")):
        mean, std = truth[f"{name}-mean"].to_numpy(), truth[f"{name}-sd"].to_numpy()
        values, varies = ensemble.values(name), std > 0
        assert (values[:, ~varies] == mean[~varies]).all()
        z += list(np.sqrt(runs) * (values.mean(axis=0) - mean)[varies] / std[varies])
        y += list(np.sqrt(runs / 2) * (values.var(axis=0, ddof=1)[varies] / std[varies] ** 2 - 1))
        for found, expected in (
            ((solution.mean(name), mean), (solution.std(name), std)) if solution else ()
        ):
            errors.append(np.max(np.abs(found - expected) / np.maximum(expected, 1)))
    return np.array(z), np.array(y), max(errors, default=None)


@pytest.mark.slow
def test_the_discrete_stochastic_model_test_suite(reference):
    exact, z, y = [], [], []
    for path in sorted((reference / "dsmts").glob("*.xml")):
        *scores, error = suite_scores(path, 2000)
        exact += [] if error is None else [error]
        z.append(scores[0])
        # The suite expects Y to miss where the distribution is very skewed, as here at extinction.
        y += [] if path.name.startswith("00003") else [scores[1]]
    assert len(z) == 29
    assert len(exact) >= 24
    assert max(exact) < 1e-4
    assert np.mean(np.abs(np.concatenate(z)) > 3) < 0.01
    assert np.abs(np.concatenate(z)).max() < 4.5
    assert np.mean(np.abs(np.concatenate(y)) > 5) < 0.005


@pytest.mark.parametrize("count", ["3", True, 2.5, -1])
def test_the_number_of_compartments_is_checked(sbml, count):
    sbml.species("X")
    with pytest.raises(ModelError, match="compartments is a whole number"):
        sbml.read(count)
