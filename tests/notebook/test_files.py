import io
import json
import math
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from compartor_nb import ClosureError, DataError, Model, examples, load

MODEL = examples.mutual_repression()
CLEAN = pd.DataFrame({"t": [0.5, 1, 2], "mean N": [1234.5, 30, 41.25], "std N": [2, np.nan, 4]})
SAVED = Path(__file__).parents[1] / "saved"


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return MODEL.read_data(tmp_path / "data.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "t,mean N,std N\n0.5,1234.5,2\n1,30,\n2,41.25,4\n",
        "Größe über die Zeit\r\n\r\nTime (h);MEAN n;SD N\r\n2;41,25;4\r\n;;\r\n0,5;1.234,5;2\r\n"
        "1;30;n/a\r\n",
        'sep=,\n"time", N_mean , N sd ,notes,\n"0,5","1234,5",2,cloudy,\n1,30\n2,"41,25",4\n'
        "From the lab book\n",
        "Growth, in time\nt\tmean(N)\tstd(N)\nh\tcells\tcells\n.5\t1,234.5\t2\n1\t3e1\tNA\n"
        "2\t41.25\t4",
        ",t,mean N,std N\n0,0.5,1234.5,2\n1,1,30,\n2,2,41.25,4\n",
    ],
    ids=range(5),
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    pd.testing.assert_frame_equal(read(tmp_path, text, encoding), CLEAN)


def test_a_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Counts")
    for row in (
        ["Growth"],
        [],
        [None, "t", "mean N", "std N"],
        [None, 0.5, "1234,5", 2],
        [None, 1, 30],
        [None, 2, 41.25, 4],
    ):
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    pd.testing.assert_frame_equal(MODEL.read_data(tmp_path / "data.xlsx"), CLEAN)
    sheet["C5"] = "=15*2"
    book.copy_worksheet(sheet)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(DataError, match="Pick one with sheet="):
        MODEL.read_data(tmp_path / "data.xlsx")
    with pytest.raises(DataError, match=r"Row 5, column 'mean N': '=15\*2' is not a number"):
        MODEL.read_data(tmp_path / "data.xlsx", sheet="Counts")


@pytest.mark.parametrize(
    "text",
    [
        "t,A\n1,10\n1,12\n2,20\n2,24",
        "t,a rep1,a rep2\n1,10,12\n2,20,24",
        "t,A,A\n1,10,12\n2,20,24",
        't,quantity,value\n1,A,10\n2,"M(1,0)",20\n1,a,12\n2,A,24',
        "t A\n1   10\n1   12\n2   20\n2   24",
    ],
)
def test_layouts_of_replicates(tmp_path, text):
    assert read(tmp_path, text).to_dict("list") == {"t": [1, 1, 2, 2], "A": [10, 12, 20, 24]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;N\n1;1.234\n2;2.345", "decimal mark or a thousands separator"),
        ("t;N\n1;1,5\n2;2.5", "Row 3, column 'N': '2.5' is not a number with the decimal mark ','"),
        ("t,N\n1,12,5\n2,13,5", "Row 2 has more cells"),
        ("t,N\n1,5\n2,<LOD\n3,7", "Row 3, column 'N': '<LOD'"),
        ("t,N\n1,5\nlater,5\n3,5", "'later' is not a number"),
        ("t,N\n1,5\n,6", "Row 3, column 't' must be 0 or more, but is empty"),
        ("t,N,GFP\n1,5,6", "'GFP' .* no quantity"),
        ("t,mean A,sd A,N\n1,5,6,3", "compartments or replicates"),
        ("t,time,N\n1,1,1", "hold the same thing"),
        ("t,sd A\n1,1", "none 'mean A'"),
        ("frame,N\n1,5", "time column"),
        ("t,N\n", "no measurements"),
        ("", "time column"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, message):
    with pytest.raises(DataError, match=f"data.csv: .*{message}"):
        read(tmp_path, text)


def test_options_settle_what_is_unclear(tmp_path):
    columns = {"day": "t", "GFP": "A", "pH": None}
    assert read(tmp_path, "Day;GFP;pH\n1;1.234;7", decimal=",", columns=columns).to_dict(
        "list"
    ) == {"t": [1], "A": [1234]}


def test_a_table_of_cells_is_an_initial_population(tmp_path):
    (tmp_path / "cells.csv").write_text(
        "Cells\nid;b;a;count\n1;2;10,0;3\n2;0;5;1\n", encoding="utf-16"
    )
    solution = MODEL.solve([0], initial=str(tmp_path / "cells.csv"))
    assert [solution.mean(name)[0] for name in ("N", "A", "M(1,1)")] == [4, 35, 60]
    with pytest.raises(DataError, match="Row 2, column 'A' must be a whole number"):
        MODEL.solve([0], initial=pd.DataFrame({"A": [1, 2.5], "B": [0, 0]}))
    with pytest.raises(DataError, match=r"Row 1, column 'B' .* is empty"):
        MODEL.solve([0], initial=pd.DataFrame({"A": [1, 2], "B": [None, 0]}))


def results():
    model = Model.parse(
        "# A comment\nspecies X\nbulk Z\n0 -> [y] + Z @ k where y ~ Poisson(3)\n"
        "Z + [x] -> 0 @ d * Z\nk = 5\nd = k / 50\nat 1: k = 9\ninitial 2 [1]"
    )
    options = {"params": {"k": 4}, "initial": "3 [y] where y ~ Poisson(k)\nZ = 2"}
    solution, ensemble = (
        model.solve([0, 1, 2], **options),
        model.simulate([0, 1, 2], 20, 3, **options),
    )
    steady = examples.nested_birth_death()
    return {
        "solution": solution,
        "interpolated": steady.solve([1, 9], closure="interpolation"),
        "substituted": model.solve([1], moments=["N"], state_order=1, closure={"N*Z": "N * Z"}),
        "ensemble": ensemble,
        "comparison": solution.compare(ensemble),
        "steady_state": steady.steady_state(),
        "sweep": model.sweep({"k/d": [-1, 5, math.inf]}, 2, initial="5 [0]"),
        "sensitivities": model.sensitivities([1, 2], **options),
        "fit": model.fit(
            ensemble.to_frame().assign(n=20, replicate="all"),
            "k",
            initial=options["initial"].replace("k", "4"),
        ),
    }


def test_every_result_comes_back_whole(tmp_path):
    for name, result in results().items():
        result.save(tmp_path / name)
        loaded = load(tmp_path / name)
        assert type(loaded) is type(result)
        assert (repr(loaded), loaded.model.to_text()) == (repr(result), result.model.to_text())
        pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
        assert len(loaded.plot().axes) == len(result.plot().axes)
    ensemble, loaded = results()["ensemble"], load(tmp_path / "ensemble")
    assert (loaded.seed, loaded.params) == (3, ensemble.params)
    assert loaded.contents(1).equals(ensemble.contents(1))


@pytest.mark.parametrize("folder", sorted(SAVED.glob("v*")), ids=lambda folder: folder.name)
def test_files_of_each_released_format_still_open(folder):
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        loaded = load(folder / f"{name}.zip")
        found, expected = (
            pd.read_csv(io.StringIO(text)) for text in (loaded.to_frame().to_csv(), expected)
        )
        # These are not saved. They are worked out from the samples, by today's definitions.
        found, expected = (
            each.drop(columns=["effective samples", "r_hat"], errors="ignore")
            for each in (found, expected)
        )
        # Nine digits were kept. A sensitivity is a difference, which loses some of its own.
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("file", ["v1/runs.zip", "v2/ensemble.zip", "v3/runs.zip"])
def test_an_ensemble_of_each_format_still_repeats_its_runs(file, tmp_path):
    load(SAVED / file).save(tmp_path / "again")
    for loaded in map(load, (SAVED / file, tmp_path / "again")):
        cubes = (loaded.contents(1)["X"] ** 3).groupby("run").sum()
        assert loaded.values("M(3)")[cubes.index, 1].tolist() == cubes.tolist()
        assert (loaded.lineage(4)["fate"] == "alive").sum() == loaded.values("N")[4, -1]


def test_a_saved_ensemble_keeps_its_reals_and_ages():
    # It began with V = 1 and V = 0.3 at the ages 0 and 0.25. V doubles, and halves at the age 1.
    loaded = load(SAVED / "v4/runs.zip")
    kept = loaded._simulated.sample
    cells = loaded.contents(ages=True).loc[0].sort_values("V")
    assert loaded._simulated.sample is kept
    assert cells["age"].tolist() == pytest.approx([0.75, 0.75, 0.5, 0.5])
    assert cells["V"].tolist() == pytest.approx(np.array([0.3, 0.3, 1, 1]) * 2**0.5)
    assert list(cells.dtypes) == [np.int64, float, float]
    assert loaded.lineage(1)["ended"].dropna().sort_values().tolist() == pytest.approx([0.75, 1])


def test_a_broken_down_solution_keeps_its_failure(tmp_path):
    with pytest.raises(ClosureError) as caught:
        Model.parse("bulk Z\nZ -> 0 @ 1\ninitial Z = 1").solve(2)
    caught.value.solution.save(tmp_path / "part")
    assert "valid until t = 1" in repr(load(tmp_path / "part"))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    MODEL.solve(1).save(tmp_path / "result")

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        MODEL.solve(2).save(tmp_path / "result")
    assert [path.name for path in tmp_path.iterdir()] == ["result"]
    assert load(tmp_path / "result").t[-1] == 1


def test_damaged_and_newer_files_are_named(tmp_path):
    MODEL.solve(1).save(tmp_path / "result")
    (tmp_path / "cut").write_bytes((tmp_path / "result").read_bytes()[:500])
    with pytest.raises(DataError, match=r"cut is not a saved .* damaged"):
        load(tmp_path / "cut")
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("result.json", '{"format": "compartor_nb result", "version": 99}')
    with pytest.raises(DataError, match="format version 99"):
        load(tmp_path / "newer")
