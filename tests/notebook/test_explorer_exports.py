"""Pin, Export and the checked curves, against what the panels draw."""

import io
import math
import re
from base64 import b64decode
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from compartor_nb import Model, ModelError, examples
from compartor_nb.display.style import folded
from compartor_nb.notebook.explorer.rows import number_text
from tests.notebook.test_explorer import DRAIN, marks

#: The Taylor closure is off here, and runs are cheap.
FEEDBACK = Model.parse("""
    species X
    [x] -> [x + 5] @ k / (1 + x^2)
    [x] -> [x - 1] @ x
    k = 3
    initial 2 [1]
    until 3
""")
SHOW = ["X", "fraction(X == 0)"]


def links(explorer):
    found = re.findall(r'download="(.*?)" href="data:.*?,(.*?)"', explorer._downloads._links.value)
    return {name: b64decode(data) for name, data in found}


def table_of(explorer):
    return pd.read_csv(io.BytesIO(links(explorer)["curves.csv"]), index_col="t")


def test_pin_and_export_have_the_dashed_curves_and_the_panels_that_only_runs_draw():
    explorer = FEEDBACK.explore(show=SHOW)
    explorer._downloads.button.value = True
    explorer.wait(60)
    solid, (total, share) = marks(explorer, "solution")[0].y, marks(explorer, "checked")
    total, share, table = total.y, share.y, table_of(explorer)
    np.testing.assert_allclose(table["mean X"], solid[1])
    np.testing.assert_allclose(table["checked mean X"] + table["checked std X"], total[2])
    np.testing.assert_allclose(table["checked fraction(X == 0)"], share)
    assert list(explorer.to_frame()) == list(table)[:5]
    assert re.match("Doubtful.*The checked curves: From", table["verdict"].iloc[0])

    explorer.pin()
    np.testing.assert_allclose(table_of(explorer)["pin 1: checked mean X"], total[1])
    with explorer._lock:
        explorer.sliders["k"].value = 4
        assert links(explorer) == {}
        explorer.sliders["t"].value = 2
    np.testing.assert_array_equal(marks(explorer, "pinned")[0].y, solid[1])
    np.testing.assert_array_equal(marks(explorer, "pinned check")[1].y, share)
    assert "pinned at k\xa0=\xa03 (doubtful)" in explorer._screen.legend.value
    explorer.wait(60)
    table = table_of(explorer)
    np.testing.assert_allclose(table["pin 1: checked mean X"].dropna(), total[1])
    assert table["mean X"].dropna().index[-1] == 2
    assert "Pin 1: k = 3. Doubtful." in table["verdict"].iloc[0]
    (pinned,) = (line for line in explorer.plot().axes[1].lines if line.get_xdata()[-1] == 3)
    assert pinned.get_linestyle() == "--"
    np.testing.assert_array_equal(pinned.get_ydata(), share)


def test_while_a_closure_is_refining_the_exports_are_of_its_stand_in():
    explorer = FEEDBACK.explore(closure="auto")
    with explorer._lock:
        explorer.sliders["k"].value = 4
        explorer._downloads.button.value = True
        table, code, solid = table_of(explorer), explorer.to_code(), marks(explorer, "solution")
        exec(code, names := {})
        np.testing.assert_allclose(names["solution"].mean("X"), solid[1].y[1])
        np.testing.assert_allclose(table["mean X"], solid[1].y[1])
    assert code.startswith("# These curves stand in")
    assert table["closure"].iloc[0].startswith("taylor")
    assert "Refining by auto" in table["verdict"].iloc[0]
    explorer.wait(60)
    assert table_of(explorer)["closure"].iloc[0].startswith("auto: master equation")
    assert "closure='auto')" in explorer.to_code() and "#" not in explorer.to_code()


def test_one_click_takes_the_checked_curves():
    explorer = FEEDBACK.explore(show=SHOW)
    explorer.wait(60)
    checked, button = explorer.to_frame(), explorer._use_checked
    assert not button.disabled
    with explorer._lock:
        button.click()
        for name, values in explorer.to_frame().items():
            np.testing.assert_array_equal(values, checked[f"checked {name}"])
        assert len(explorer.to_frame().columns) == 3 and button.disabled
        assert "These are the checked curves" in explorer._status.value
    explorer.wait(60)
    exec(explorer.to_code(), names := {})
    assert names["solution"].closure == explorer.solution.closure == "master equation"
    gap = abs(explorer.solution.mean("X") - checked["checked mean X"]) / checked["checked std X"]
    assert gap[1:].mean() < 0.05 and explorer.solution.doubt < 0.02


def test_a_pinned_distribution_stays_at_its_own_time():
    explorer = Model.parse("bulk Z\n0 -> Z @ k\nk = 1").explore(2, show="distribution(Z)")
    explorer.wait(60)
    explorer.pin()
    explorer.sliders["k"].value = 2
    explorer.wait(60)
    explorer._distributions.slider.value = 10
    live = explorer._distributions.panels["Z",].live
    assert (live.pinned.y[1], live.mark.y[1]) == pytest.approx(np.exp([-1, -2]), rel=1e-3)
    with explorer._lock:
        explorer._downloads.button.value = True
        table = pd.read_csv(io.BytesIO(links(explorer)["distributions.csv"]))
        explorer._downloads.button.value = False
    none = table[table["x to"] == 0.5].set_index("panel")["share"]
    title = "Distribution of Z at t = 1"
    assert none[[f"{title}, pinned", title]].tolist() == pytest.approx(np.exp([-1, -2]), rel=1e-3)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "svg", "pdf", "png"])
def test_a_file_goes_by_its_suffix_and_says_what_it_holds(tmp_path, suffix):
    explorer, path = Model.parse(DRAIN).explore(params={"k": 1.1}), tmp_path / f"r.{suffix}"
    explorer.export(path)
    data = pd.read_excel(path).to_csv().encode() if suffix == "xlsx" else path.read_bytes()
    assert b"k = 1.1" in data and b"break down at t = 4.545" in data


def test_what_cannot_be_exported_is_refused(tmp_path):
    explorer = Model.parse(DRAIN).explore()
    with pytest.raises(ModelError, match=r"none of \.html, \.csv"):
        explorer.export(tmp_path / "r.zip")
    with pytest.raises(ModelError, match="Only a page has sliders"):
        explorer.export(tmp_path / "r.csv", ["k"])
    explorer._downloads.button.value = True
    explorer.sliders["t"].value = -1
    assert links(explorer) == {}
    for name in ("r.csv", "r.html"):
        with pytest.raises(ModelError, match=re.escape(explorer.problem)):
            explorer.export(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_verdict_of_tutorial_6_is_the_doubt_at_each_preset():
    path = Path(__file__).parents[2] / "notebooks" / "06_mutual_repression.ipynb"
    (cell,) = (each for each in nbformat.read(path, 4).cells if ".explore(" in each.source)
    *setup, call = cell.source.splitlines()
    model = examples.mutual_repression()
    exec("\n".join(setup), names := {"model": model, "inf": math.inf})
    explorer = eval(call, names)
    assert len(names["regimes"]) == 5
    for ratio in names["regimes"]:
        explorer.sliders["k_b/k_D"].value = ratio
        explorer.wait(120)
        doubt = model.solve(params={"k_b/k_D": ratio}).doubt
        said = re.search(r"the means are off by ([\d.]+) %", explorer._status.value)[1]
        assert float(said) == pytest.approx(100 * doubt, abs=0.51)
        assert explorer._solving.look.verdict.doubt == pytest.approx(doubt, rel=1e-3)
        assert explorer.solution.doubt == explorer._solving.look.verdict.doubt


def test_numbers_and_titles_are_kept_short():
    values = [1.969e-5, -2e-10, 1234567, 12345.6, 1e100]
    assert list(map(number_text, values)) == ["1.969e-5", "-2e-10", "1.235e6", "12346", "1e100"]
    assert (
        folded("Total phosphorylated_receptor_complex") == "Total phosphorylated_receptor_\ncomplex"
    )
    assert folded("x" * 40) == "x" * 30 + "\n" + "x" * 10
