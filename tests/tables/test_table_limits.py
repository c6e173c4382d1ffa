"""Files that would take all memory, and names that would run as formulas or as LaTeX."""

import io
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from compartor_nb import DataError, Model, limits, load
from compartor_nb.compat import Constant, Content, TransitionClass, display_transition_classes, to

MODEL = Model.parse("species X\n[x] -> 0 @ 1\ninitial 2 [1]")
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from compartor_nb import DataError, Model, load

for path in sys.argv[1:]:
    try:
        print(len(load(path) if path.endswith("zip") else Model.parse("species X").read_data(path)))
    except DataError as error:
        print(error)
"""


def repacked(source, target, changes, stated=None):
    """``changes`` maps a member to a function of its bytes, and ``stated`` to a false size."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name, bytes)(old.read(name)))
        for name, size in (stated or {}).items():
            new.getinfo(name).file_size = size
    return str(target)


def array_of_shape(shape):
    header = io.BytesIO()
    form = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, form)
    return lambda _: header.getvalue()


def named_often(text):
    return json.dumps(json.loads(text) | {"more": [{"$array": "1.npy"}] * 500}).encode()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
@pytest.mark.slow
def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    saved, book, sheet = tmp_path / "saved", tmp_path / "book", "xl/worksheets/sheet1.xml"
    MODEL.solve([1]).save(saved)
    workbook = openpyxl.Workbook()
    for row in (["t", "N"], [0, 5], [1, 6]):
        workbook.active.append(row)
    workbook.save(book)

    def ending(xml):
        return {sheet: lambda data: data.replace(b"</sheetData>", xml)}

    far = b'<row r="%d"><c r="XFD%d"/></row></sheetData>'
    merged = b'</sheetData><mergeCells><mergeCell ref="D9:XFD1048576"/></mergeCells>'
    cases = [
        (saved, {}, {"0.npy": 4 * 10**9}, "would unpack to more than 1,000 MB"),
        (saved, {}, {"result.json": 3 * 10**9}, "would unpack"),
        (saved, {"model.cmp": lambda _: b" " * 21_000_000}, {}, "would unpack"),
        (saved, {"result.json": named_often}, {"1.npy": 10**7}, "would unpack"),
        (saved, {"0.npy": array_of_shape((10**6, 10**6))}, {}, "shape (1000000, 1000000)"),
        (saved, {"0.npy": array_of_shape((10**15, 0))}, {}, "shape"),
        (book, {}, {sheet: 3 * 10**9}, "would unpack"),
        (book, ending(far % (10**12, 1)), {}, "too many cells"),
        (book, ending(merged), {}, "2"),
    ]
    paths = [
        repacked(source, tmp_path / f"{i}.{'zip' if source == saved else 'xlsx'}", changes, stated)
        for i, (source, changes, stated, _) in enumerate(cases)
    ]
    root = str(Path(__file__).parents[2])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": root},
        check=True,
    )
    for line, (*_, expected) in zip(done.stdout.splitlines(), cases, strict=True):
        assert line == expected if expected.isdigit() else expected in line


def test_a_result_that_shrinks_past_the_limit_is_saved_so_that_it_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_ARRAY_BYTES", 1000)
    monkeypatch.setattr(limits, "PACKING_RATIO", 1)
    MODEL.solve(np.arange(1000)).save(tmp_path / "saved")
    assert load(tmp_path / "saved").t[-1] == 999
    with pytest.raises(DataError, match="would unpack"):
        load(repacked(tmp_path / "saved", tmp_path / "packed", {}))


def test_a_count_of_billions_is_refused():
    with pytest.raises(DataError, match="more than 20,000,000 cells"):
        MODEL.read_compartments({"X": [1], "count": [1e12]})


@pytest.mark.parametrize("name", ["=SUM(A1)", "@SUM(A1)"])
def test_no_cell_of_a_sweep_is_a_formula(name):
    model = Model.parse(f"bulk Z\n{name}: 0 -> Z @ k - Z - t\nk = 1")
    sweep = model.sweep({"k": [0.5, 100]}, 2, runs=2, seed=1)
    assert sweep.failures[0.5].startswith(name)
    assert sweep.to_frame()["failure"].tolist() == [f"'{sweep.failures[0.5]}", ""]


def test_no_label_of_a_comparison_is_a_formula():
    comparison = MODEL.solve([1]).compare(MODEL.simulate([1], 5, seed=1), ["+N", "X"])
    assert comparison.to_frame().index.tolist() == ["'+N", "X"]


NAMES = ["50% of $5 & #1", r"\input{secret}", "a_b_c", "}{", "x^", "<b>", "two\n\nlines", "k'_1^2"]


def shown(name, constant):
    one = TransitionClass([Content("x")] - to > {}, Constant(constant), name=name)
    return display_transition_classes([one])._repr_latex_()


def test_compat_typesets_formulas_and_shows_other_names_as_text():
    formulas = shown(r"\alpha_1", r"k_{\mathrm{on}}")
    assert r"h_{\alpha_1}" in formulas
    assert r"k_{\mathrm{on}}" in formulas
    assert r"h_{\text{cell death}}" in shown("cell death", "k")
    for name in NAMES:
        latex = shown(name, name)
        assert r"\input" not in latex
        assert latex.replace(r"\$", "").count("$") == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_name_in_compat_compiles(tmp_path):
    body = "\n\n".join(shown(name, name) for name in NAMES)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "names.tex").write_text(start + body + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "names.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-500:]
