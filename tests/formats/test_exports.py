import json
import re
import shutil
import subprocess
import sys

import libsbml
import numpy as np
import pytest
import roadrunner
import tree_sitter
import tree_sitter_julia

from compartor_nb import Model, examples
from compartor_nb.formats.listing import identifiers

AWKWARD = Model.parse("""
    species λ
    bulk end, Größe
    a_b & $c$ <i> 100% {x} \\ 细胞: 0 -> [y] + end @ lambda * (1 + sin(t)) where y ~ Poisson(6)
    [x] -> [x + 1] @ max(0, 4 - x / 9) * x^time / (1 + x^time) + log(2 + end) * step(t - 2)
    [x] -> Größe @ 0.2 * abs(cos(x / 50))
    lambda = 3
    time = 2
    at 0: Größe = 2
    at 1.5: lambda = 1, end = 4
    until 4
""")
CASES = {
    "fusion": (
        examples.birth_death_fusion(),
        {},
        {"params": {"k_b": 7}, "initial": "5 [y] where y ~ Poisson(3)"},
    ),
    "controller": (examples.antithetic_control(), {}, {}),
    "repression": (examples.mutual_repression(), {}, {"params": {"k_b/k_D": 2000}}),
    "gamma": (examples.coagulation_fragmentation(), {"closure": "gamma"}, {}),
    "awkward": (AWKWARD, {}, {}),
}


@pytest.fixture(params=CASES)
def case(request):
    model, options, conditions = CASES[request.param]
    equations = model.equations(**options)
    times = np.linspace(0, model._network.until, 41)
    return equations, conditions, equations.solve(times, rtol=1e-9, **conditions)


def agree(states, solution):
    for name in (
        moment for moment in solution.model.equations().moments if not {"*", "^"} & set(moment)
    ):
        pairs = [(states[f"mean {name}"], solution.mean(name))]
        if f"var {name}" in states:
            pairs.append((states[f"var {name}"], solution.std(name) ** 2))
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, atol=2e-5 * expected.max())


@pytest.mark.slow_after(2)
def test_python_in_a_fresh_process(case, tmp_path):
    equations, conditions, solution = case
    (tmp_path / "exported.py").write_text(equations.to_python(**conditions), encoding="ascii")
    code = f"""import sys, json, exported
found = exported.solve({solution.t.tolist()})
assert "compartor_nb" not in sys.modules
print(json.dumps({{name: values.tolist() for name, values in found.items()}}))"""
    agree(json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)), solution)


def test_sbml_in_libroadrunner(case):
    equations, conditions, solution = case
    if solution.model is AWKWARD and roadrunner.__version__.startswith("2.7."):
        pytest.skip("libRoadRunner 2.7 shrinks its own tolerance to 1e-38 on this model, and fails")
    text = equations.to_sbml(**conditions)
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    names = {
        p.getId(): p.getName()
        for p in document.getModel().getListOfParameters()
        if " " in p.getName()
    }
    # Version 2.7 would optimise for minutes.
    config = roadrunner.Config
    config.setValue(config.LLVM_BACKEND, config.LLJIT)
    config.setValue(config.LLJIT_OPTIMIZATION_LEVEL, config.NONE)
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-10
    rows = runner.simulate(0, solution.t[-1], len(solution.t), list(names))
    agree(dict(zip(names.values(), np.array(rows).T, strict=True)), solution)


def test_julia_parses_and_its_right_hand_side_is_pythons(case):
    equations, conditions, _ = case
    text = equations.to_julia(**conditions)
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_julia.language()))
    assert not parser.parse(text.encode()).root_node.has_error
    python = {}
    exec(equations.to_python(**conditions), python)
    state = 1 + np.random.default_rng(0).random(len(equations))
    constants = re.search(r"PARAMETERS = Float64(\[.*?\n\])", text, re.DOTALL)[1]
    names = {"t": 2.5, "u": [None, *state], "p": [None, *eval(constants)], "du": {}}
    body = re.search(r"function derivatives!.*?\n(.*?)    return", text, re.DOTALL)[1]
    functions = {
        "ifelse": lambda c, a, b: a if c else b,
        "sin": np.sin,
        "cos": np.cos,
        "log": np.log,
    }
    exec(body.replace("    ", "").replace("^", "**"), functions, names)
    np.testing.assert_allclose(
        list(names["du"].values()), python["derivatives"](2.5, state, python["PARAMETERS"])
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(case, tmp_path):
    (tmp_path / "equations.tex").write_text(case[0].to_latex(document=True), encoding="utf-8")
    command = [
        "pdflatex",
        "-halt-on-error",
        "-interaction=nonstopmode",
        "-no-shell-escape",
        "equations.tex",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout[-1500:]


def test_names_that_look_alike_stay_apart():
    assert identifiers(["p_k'", "p_k", "p_λ", "p_lamda"]) == ["p_k", "p_k_", "p_lamda", "p_lamda_"]
