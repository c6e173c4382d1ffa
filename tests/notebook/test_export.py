"""result.export: every kind of result, in every format, with its verdict."""

import base64
import io
import re
import sys
import xml.etree.ElementTree as ET
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image

from compartor_nb import ClosureError, Model, ModelError, load

SAVED = Path(__file__).parents[1] / "saved"
FILES = {
    "Solution": "v2/solution",
    "Posterior": "v2/posterior",
    "Ensemble": "v2/ensemble",
    "Cycles": "v4/cycles",
    "Comparison": "v2/comparison",
    "SteadyState": "v2/steady_state",
    "Sweep": "v2/sweep",
    "Sensitivities": "v2/sensitivities",
    "Fit": "v2/fit",
}
#: The parameters are named as the columns of times are, which must not mislead read_data.
OFF = """species X
[x] -> [x + 1] @ time / (1 + x^4)
[x] -> [x - 1] @ h * x
time = 1
h = time / 40
initial 20 [0]"""
HOSTILE = '=1+1 <script>alert("$x^$")</script> --> & \x07 μ'


def saved(name):
    return load(SAVED / f"{name}.zip")


def exported(result, path, **options):
    result.export(path, **options)
    return path


def remarks(result, tmp_path, **options):
    return pd.read_csv(exported(result, tmp_path / "r.csv", **options)).iloc[0]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), {}, ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses |= {key: value for key, value in attributes if key in ("src", "href")}

    def handle_data(self, data):
        self.text += data

    def file(self, key):
        return io.BytesIO(base64.b64decode(re.fullmatch("data:.*,(.*)", self.addresses[key])[1]))


@pytest.fixture(scope="module")
def off():
    return Model.parse(OFF).solve([0, 1, 2], params={"time": 4})


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("XLSX", pd.read_excel)])
def test_a_table_opens_in_pandas_with_its_numbers_and_its_verdict(tmp_path, kind, suffix, read):
    result = saved(FILES[kind])
    table, frame = read(exported(result, tmp_path / f"r.{suffix}")), result.to_frame().reset_index()
    numbers = frame.select_dtypes("number").replace(np.inf, np.nan)
    assert list(table)[: frame.shape[1]] == list(frame)
    np.testing.assert_allclose(table[list(numbers)].replace(np.inf, np.nan), numbers, rtol=1e-12)
    shown = [line for line in repr(result).splitlines() if line.endswith(".")]
    assert shown and all(line in table["verdict"][0] for line in shown)
    assert re.match("taylor|auto|none: exact simulation", table["closure"][0])


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("kind", FILES)
def test_a_page_has_the_figure_the_table_and_the_model(tmp_path, kind):
    result = saved(FILES[kind])
    page, csv = Page(exported(result, tmp_path / "r.html")), exported(result, tmp_path / "r.csv")
    assert ET.parse(page.file("src")).getroot().tag.endswith("svg")
    assert page.file("href").read() == csv.read_bytes()
    assert result.model.to_text().strip() in page.text
    assert pd.read_csv(csv)["parameters"][0] in page.text


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("bulk Z\n0 -> Z @ n\nn = 3\ninitial Z = 2", [1]),
        ("bulk Z\n0 -> Z @ 3", [1, 2]),
        ("bulk state, release\n0 -> state + release @ rep\nrep = 1", [1, 2]),
    ],
    ids=range(3),
)
def test_a_time_course_reads_back(tmp_path, suffix, text, times):
    result = (model := Model.parse(text)).simulate(times, runs=4)
    found = model.read_data(exported(result, tmp_path / f"r.{suffix}"))
    pd.testing.assert_frame_equal(found, model.read_data(result.to_frame()))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.filterwarnings("error")
def test_a_verdict_does_not_disturb_the_reading(tmp_path, off, suffix):
    found = off.model.read_data(exported(off, tmp_path / f"r.{suffix}"))
    pd.testing.assert_frame_equal(found, off.model.read_data(off.to_frame()))


def test_a_doubtful_table_says_so_with_the_values_that_were_used(tmp_path, off):
    row = remarks(off, tmp_path)
    assert "the means are off by" in row["verdict"]
    assert (row["parameters"], row["initial"]) == ("time = 4, h = 0.1", "initial 20 [0]")
    assert row["closure"] == "taylor (order=2, state_order=2)"


def test_the_verdict_is_on_the_quantities_that_are_exported(tmp_path, off):
    row = remarks(off, tmp_path, show="N")
    assert "mean X" not in row and "off by" not in row["verdict"]
    row = remarks(saved("v2/steady_state"), tmp_path, show="N")
    assert row["verdict"].endswith("Any check is of the default quantities only.")


@pytest.mark.parametrize(
    ("name", "heading", "text"),
    [
        ("v2/auto", "closure", r"auto: taylor \(tolerance=0.05, seed=3\)"),
        ("v2/substituted", "closure", r"N\*Z = N \* Z \(order=2, state_order=1\)"),
        ("v2/sweep", "parameters", "k = 5, d = swept by k/d"),
        ("v2/auto_sweep", "parameters", "k = swept, d = k/50"),
        ("v2/cell_fit", "parameters", r"b = 3.27\d+, k\[low\] = 2.03\d+, k\[high\] = 4.53\d+"),
        ("v2/posterior", "verdict", "Posterior .* not converged.* Fitted to 80 cells .*"),
        ("v2/fit", "initial", r"initial 3 \[y\] where y ~ Poisson\(4\); initial Z = 2"),
    ],
)
def test_each_result_says_what_it_was_made_with(tmp_path, name, heading, text):
    assert re.fullmatch(text, remarks(saved(name), tmp_path)[heading])


def test_a_figure_has_the_verdict_below_its_panels_and_leaves_none_open(tmp_path, off):
    before = pyplot.get_fignums()
    svg = exported(off, tmp_path / "r.svg", show="X", log=True).read_text(encoding="utf-8")
    # Matplotlib puts each text that it draws into a comment.
    drawn = " ".join(" ".join(re.findall("<!-- (.*) -->", svg)).split())
    assert "Parameters: time = 4, h = 0.1" in drawn and "Closure: taylor" in drawn
    assert re.search("Verdict: .* off by", drawn)
    with Image.open(exported(off, tmp_path / "r.png", show="X")) as picture:
        assert "off by" in picture.text["Description"]
        assert picture.height > 200 * off.plot("X").get_figheight() + 100
    pyplot.close()
    assert exported(off, tmp_path / "r.pdf", show="X").read_bytes().startswith(b"%PDF")
    assert set(pyplot.get_fignums()) <= set(before)


def test_users_text_stays_text(tmp_path):
    model = Model.parse("bulk Z # <b>\n0 -> Z\n@ k + dose\nk = 1\ndose = 0\n# =1+1")
    data = pd.DataFrame(
        {"t": [1, 2, 1, 2], "Z": [1, 2, 3, 6], "condition": [HOSTILE] * 2 + ["b"] * 2}
    )
    known = {HOSTILE: {"dose": 0}, "b": {"dose": 2}}
    fit = model.fit(data, ["k"], conditions=known, starts=1, progress=False)
    label = HOSTILE.replace("\x07", "\ufffd")
    assert remarks(fit, tmp_path)["parameters"].endswith(f"dose[{label}] = 0, dose[b] = 2")
    page = Page(exported(fit, tmp_path / "r.html"))
    assert label in page.text and "# <b>" in page.text and page.tags.isdisjoint({"script", "b"})
    ET.parse(page.file("src"))


def test_a_workbook_has_no_formula(tmp_path, off, monkeypatch):
    frame = pd.DataFrame({"=A1": [HOSTILE, "#N/A"], "verdict": [np.inf, np.nan]})
    monkeypatch.setattr(off, "to_frame", lambda: frame)
    monkeypatch.setattr(Model, "to_text", lambda _: "=1+1")
    book = openpyxl.load_workbook(exported(off, tmp_path / "r.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"n", "s"}
    assert {"=1+1", "'=A1", "#N/A", "inf", "verdict_"} < {cell.value for cell in cells}
    assert ("parameter h", 0.1) in book["about"].values
    assert remarks(off, tmp_path)["'=A1"] == f"'{HOSTILE}"


def test_without_a_steady_state_there_is_a_page_but_no_table(tmp_path):
    steady = Model.parse("bulk Z\n0 -> Z @ 1").steady_state()
    with pytest.raises(ClosureError):
        steady.export(tmp_path / "r.csv")
    page = Page(exported(steady, tmp_path / "r.html"))
    assert repr(steady).splitlines()[0] in page.text and list(page.addresses) == ["src"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("r.zip", {}, "'r.zip' has none of .csv, .xlsx, .html, .svg, .pdf, .png. .* use save"),
        ("r.csv", {"log": True}, "The .csv file of this Solution takes no log=. It takes show."),
        ("r.svg", {"ax": None}, "takes no ax=. It takes log, references, show."),
        ("r.csv", {"show": "Y"}, "Y"),
        ("r.xlsx", {}, "needs the extra 'xlsx'"),
    ],
)
def test_a_refused_export_loses_nothing(tmp_path, off, monkeypatch, name, options, message):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    (tmp_path / name).write_text("old")
    with pytest.raises(ModelError, match=message):
        off.export(tmp_path / name, **options)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_table_too_long_for_a_sheet_is_refused(tmp_path, off, monkeypatch):
    monkeypatch.setattr("compartor_nb.formats.table_files.LAST_ROW", 3)
    with pytest.raises(ModelError, match=r"cannot hold 3 rows .* Export to \.csv"):
        off.export(tmp_path / "r.xlsx")


@pytest.mark.parametrize(("name", "advice"), [("r.XLSX", "r.xlsx"), ("r.jpg", "r.png")])
def test_save_under_the_name_of_an_export_warns_and_still_saves(tmp_path, off, name, advice):
    with pytest.warns(UserWarning, match=rf"use export\('{advice}'\)") as caught:
        off.save(tmp_path / name)
    assert caught[0].filename == __file__ and repr(load(tmp_path / name)) == repr(off)


def test_paths_may_start_with_a_tilde(tmp_path, off, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(tmp_path)
    off.save("~/r.zip")
    off.export(Path("~/r.csv"))
    off.export("~root.csv")
    off.model.save("~/m.cmp")
    (home / "m.xml").write_bytes((SAVED.parent / "sbml" / "xor.xml").read_bytes())
    assert load("~/r.zip").model == Model.load("~/m.cmp") == off.model
    assert Model.from_sbml("~/m.xml") == Model.from_sbml(home / "m.xml")
    assert (home / "r.csv").read_bytes() == (tmp_path / "~root.csv").read_bytes()
