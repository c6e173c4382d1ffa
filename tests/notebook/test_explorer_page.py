"""The exported page, read as a file. test_browser_page.py opens it."""

import json
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from compartor_nb import Model, ModelError, examples
from compartor_nb.display import progress
from compartor_nb.display.mathml import UnknownLatex, mathml
from compartor_nb.notebook.explorer.page import answers, document
from compartor_nb.notebook.explorer.page.plan import plan_page
from compartor_nb.notebook.explorer.page.typeset import diagram_html, equations_html

FLOW = Model.parse("bulk Z\n0 -> Z @ a * b * c\nZ -> 0 @ d * Z\na = 2\nb = 1\nc = 1\nd = a / 2")


def exported(explorer, folder, *arguments, **options):
    explorer.export(folder / "page.html", *arguments, **options)
    text = (folder / "page.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])


def test_named_sliders_have_every_combination_and_the_explorer_stays(tmp_path):
    explorer = FLOW.explore(1, ["a", "b", "c", "d", "t"], params={"c": 3})
    page = exported(explorer, tmp_path, {"a": [2, 4], "b": [-1, 5], "t": [1, 2]})
    assert len(page["answers"]) == 8
    for answer in page["answers"].values():
        a, b, end = map(float, answer["values"])
        if b < 0:
            assert answer["panels"] == [[]] and answer["lines"][0][0] == "problem"
            continue
        times, mean, _ = (page["lists"][n] for n in answer["panels"][0][0][1:])
        # d follows a, as it does on screen.
        assert mean == pytest.approx(6 * b * (1 - np.exp(-a / 2 * np.array(times))), rel=1e-4)
        assert times[-1] == end and answer["lines"] == [
            ["right", "The moment equations are exact."]
        ]
    assert explorer.params == {"a": 2, "b": 1, "c": 3, "d": 1}


def test_steps_take_in_the_present_value_and_the_presets():
    explorer = FLOW.explore(1, {"a": (1, 1e4), "b": (0, 1), "c": None}, presets={"a": [math.inf]})
    plan = plan_page(explorer._controls, None, 5)
    assert plan.stops["a"] == [2, 10, 100, 1000, 1e4, math.inf]
    assert plan.stops["b"] == [0, 0.25, 0.5, 0.75, 1]
    assert plan.values(plan.places[0]) == {"a": 2, "b": 1, "c": 1}
    assert len(plan.places) == 1 + 5 + 4 + 4 and not plan.has_all_combinations
    assert len(plan_page(explorer._controls, None, 3).places) == 4 * 3 * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["aa"],), "no slider 'aa'"),
        (({"a": []},), "one value at least"),
        (({"a": ["x"]},), "must be numbers"),
        ((None, 1), "steps"),
        ((["a", "b", "c"], 20), "8,000 answers, and a page holds 2,000"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    with pytest.raises(ModelError, match=message):
        FLOW.explore(1).export(tmp_path / "page.html", *arguments)


def test_too_large_a_page_or_a_missing_folder_is_refused_early(tmp_path, monkeypatch):
    explorer, solved, answer = FLOW.explore(1), [], answers._answer
    monkeypatch.setattr(answers, "_answer", lambda *all: solved.append(1) or answer(*all))
    with pytest.raises(FileNotFoundError):
        explorer.export(tmp_path / "absent" / "page.html")
    assert not solved
    monkeypatch.setattr(document, "MOST_BYTES", 200_000)
    with pytest.raises(ModelError, match=r"With 400 answers .* the limit is 0\.2 MB"):
        explorer.export(tmp_path / "page.html", ["a", "b"], 20)
    assert len(solved) == 2 and list(tmp_path.iterdir()) == []


def test_the_progress_bar_moves_with_the_answers(tmp_path, monkeypatch):
    shares = []
    monkeypatch.setattr(progress._Bar, "report", lambda _, share: shares.append(share))
    FLOW.explore(1).export(tmp_path / "page.html", {"a": [1, 2, 3, 4]})
    assert sorted(set(shares)) == [0, 0.25, 0.5, 0.75] and shares == sorted(shares)


FUNCTIONS = """
species X
f(u) = min(u, 2) + max(u, 1) * abs(u - 3) + sqrt(u) + u^(1/3)
A & "b" 50% <λ> \\ ^ ~ `: [x] -> [x + 1] @ f(x) * exp(-t) * log(2 + x) * (2 + sin(t)) * step(t - 1)
[x] -> [floor(x / 2)] @ ceil(x / 3) * tanh(x) if x > 2 and not x == 5
every 2: Gamma_1 = Gamma_1 + 1e-7
Gamma_1 = 1
"""


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", ["functions", "adder", "birth_death_fusion", *examples.__all__])
def test_all_that_is_printed_can_be_typeset(name):
    model = Model.parse(FUNCTIONS) if name == "functions" else getattr(examples, name)()
    engine = model._engine
    parts = diagram_html(engine.network) + equations_html(engine, engine.method(None, 2, 2, "auto"))
    tree = ElementTree.fromstring(f"<div>{parts}</div>")
    assert [each.text for each in tree.iter("code")] == []
    assert tree.find(".//mtable") is not None


def test_mathml_keeps_the_structure_and_refuses_what_it_does_not_know():
    tree = ElementTree.fromstring(mathml(r"\frac{k_{\mathrm{on}}}{1 + {\lambda}^2}\text{a <b>}"))
    above, below = tree.find(".//mfrac")
    assert [list(each.itertext()) for each in above.find("msub")] == [["k"], ["on"]]
    assert "".join(below.find("msup").itertext()) == "λ2"
    assert tree.find(".//mtext").text == "a\xa0<b>"
    for text in (r"\href{a}{b}", "{a", "a}", r"\frac{a}", r"\left(a", r"\begin{array}{l} a"):
        with pytest.raises(UnknownLatex):
            mathml(text)
