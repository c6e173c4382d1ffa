"""Tables with a row for each cell, cycle or culture, as instruments and programs write them."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from compartor_nb import DataError, DataWarning, Model
from compartor_nb.notation.reader import read_network
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import read_for_fit

FAULTS = Path(__file__).parents[1] / "faults" / "tables"
GENE, SIZED = read_network("species mRNA"), read_network("species R0, R1\nreal V")
MUTANTS = read_network("species R\n[x] -> [x + 1] @ x\ninitial 1 [0]")
CULTURES = {"network": MUTANTS, "rows": "populations"}
CYCLES = {"network": SIZED, "rows": "cycles"}
#: The characters that fit on a screen.
SCREEN = 24 * 80

ROW = np.arange(120)
#: Spread over 0 to 40 in no order, and alike in any part of the table.
COUNTS = ROW * 17 % 41
HALF = ROW // 60
#: The second half differs from the first.
SHIFTED = COUNTS + 40 * HALF
NOISE = np.round(ROW * 0.618 % 1 * 500 + 0.25, 2)
BARCODES = ["".join("ACGT"[i * 37 // 4**j % 4] for j in range(8)) for i in ROW]
#: Demerec, PNAS 31:16 (1945).
DEMEREC = [33, 18, 839, 47, 13, 126, 48, 80, 9, 71, 196, 66, 28, 17, 27]
CELLS = {"mRNA": COUNTS}


def text(columns, **options):
    return pd.DataFrame(columns).to_csv(**{"index": False, "lineterminator": "\n"} | options)


def expanded(counts, name="mRNA"):
    return {name: np.repeat(np.arange(len(counts)), counts)}


@pytest.fixture
def read(tmp_path):
    """Takes arguments as ``fit`` does. Text is a file's content, in which | parts the rows."""

    def as_fit(source, network=GENE, rows="cells", columns=None, scale=None, **options):
        if isinstance(source, str):
            (tmp_path / "data.csv").write_text(source.replace("|", "\n"), encoding="utf-8")
            source = tmp_path / "data.csv"
        own = {name: options.pop(name) for name in ("censor", "labels") if name in options}
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataWarning)
            options = ReadOptions(**options)
            return read_for_fit(network, source, columns, options, rows, whole=not scale, **own)

    return as_fit


def assert_rows(frame, expected):
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected), check_dtype=False)


def advice(read, source, options):
    """Each argument that the question proposes, added to the options."""
    with pytest.raises(DataError) as question:
        read(source, **options)
    assert len(str(question.value)) < SCREEN
    found = re.findall(r"\b(\w+)=(\{.*?\}|\[.*?\]|'[^']*'|[0-9]+)", str(question.value))
    return [options | {name: ast.literal_eval(value)} for name, value in found]


PROFILER = {
    "ImageNumber": ROW // 30 + 1,
    "ObjectNumber": ROW % 30 + 1,
    "FileName_DAPI": [f"plate_{i // 30}_w1.tif" for i in ROW],
    "Children_mRNA_Count": COUNTS,
    "Intensity_MeanIntensity_mRNA": NOISE,
}
FLOW = {"Event #": ROW + 1, "FSC-A": NOISE, "FITC-A": COUNTS - 3.5, "Time": ROW // 10 / 10}
SIGNAL = {"columns": {"FITC-A": "mRNA"}, "scale": 1}
MATRIX = pd.DataFrame(
    {"Actb": COUNTS[::-1], "T": ROW % 7, "Nanog": COUNTS, "Xist": ROW % 5}, BARCODES
)
NANOG = {"columns": {"Nanog": "mRNA"}}
GENOME = pd.DataFrame(
    {"Chr": "1", "Start": 100, "End": 900, "Strand": "+", "Length": 801}, [*MATRIX]
)
TRACKS = text(
    {"LABEL": [f"ID{i}" for i in ROW], "TRACK_ID": ROW % 60, "POSITION_T": 300.0 * HALF}
    | {"FRAME": HALF, "MEAN_INTENSITY_CH1": COUNTS}
).replace("\n", "|Label,Track ID,T,Frame,Mean intensity ch1|,,(sec),,(counts)|", 1)
LONG = MATRIX.rename(columns={"Nanog": "mRNA"}).melt(var_name="gene", value_name="count")

#: The source, the arguments, and the table.
READ = {
    "a histogram": (
        FAULTS / "histogram.tsv",
        {},
        expanded([251, 251, 189, 126, 79, 48, 28, 17, 10, 6, 4, 2, 2, 1, 1, 1]),
    ),
    "two whole columns": (
        FAULTS / "two_whole_columns.csv",
        {},
        expanded([31, 27, 19, 12, 6, 3, 2]),
    ),
    "no header": (
        FAULTS / "no_header.txt",
        {"columns": {"column 1": "count", "column 2": "mRNA"}},
        expanded([30, 28, 19, 11, 6, 3, 2, 1]),
    ),
    "NumPy's header": ("# mRNA count|0 3|1 2", {}, expanded([3, 2])),
    "histograms at two times": (
        "Time (min),mRNA,n|0,0,5|0,1,2|0,2,1|10,0,1|10,1,2|10,2,1",
        {"time_unit": "s"},
        {"t": [0] * 8 + [600] * 4, "mRNA": [0] * 5 + [1, 1, 2, 0, 1, 1, 2]},
    ),
    "decimal commas in one column": ("mRNA|1,5|2,25", {"scale": 1}, {"mRNA": [1.5, 2.25]}),
    "CellProfiler": (text(PROFILER), {}, {"replicate": (ROW // 30 + 1).astype(str)} | CELLS),
    "big-fish": (
        text({"cell_id": ROW, "nb_rna": COUNTS, "nb_foci": COUNTS // 14, "fov": HALF}, sep=";"),
        {"columns": {"nb_rna": "mRNA"}},
        CELLS,
    ),
    "a cytometer's clock": (text(FLOW), SIGNAL, {"mRNA": COUNTS - 3.5}),
    "a time beside a clock": (
        text(FLOW | {"Hours": 2 * HALF}),
        SIGNAL,
        {"t": 2 * HALF, "mRNA": COUNTS - 3.5},
    ),
    "snapshots": (text({"Time": 5 * HALF, "mRNA": SHIFTED}), {}, {"t": 5 * HALF, "mRNA": SHIFTED}),
    "the day of the measurement": (text({"Date": "2024-05-30"} | CELLS), {}, CELLS),
    "groups that are alike": (text({"phase": np.take(["G1", "S"], ROW % 2)} | CELLS), {}, CELLS),
    "a label that the user mentions": (
        text({"sugar": np.take(["glc", "gal"], HALF)} | CELLS),
        {"labels": ["gal"]},
        {"condition": np.take(["glc", "gal"], HALF)} | CELLS,
    ),
    "names of wells": (
        text({"": [f"plate1_{'ABCDEFGH'[i % 8]}{i // 8 + 1}_S{i}" for i in ROW]} | CELLS),
        {},
        CELLS,
    ),
    "strains in the names of wells": (
        text({"": [f"{['wt', 'ko'][i // 60]}_{'ABCDEFGH'[i % 8]}{i // 8}" for i in ROW]} | CELLS),
        {},
        {"condition": np.take(["wt", "ko"], HALF)} | CELLS,
    ),
    "strains in the names of images": (
        text({"FILE": [f"{['wt', 'lacZ'][i // 60]}_pos{i // 20}_CY3.tif" for i in ROW]} | CELLS),
        {},
        {"condition": np.take(["wt", "lacZ"], HALF)} | CELLS,
    ),
    "one strain in the names of images": (
        text({"FILE": [f"wt_{i // 20}_CY3.tif" for i in ROW]} | CELLS),
        {},
        CELLS,
    ),
    "two spellings of an accent": (
        "strain,mRNA|\u00e9,1|e\u0301,2",
        {},
        {"condition": "\u00e9", "mRNA": [1, 2]},
    ),
    "genes in columns": (MATRIX, NANOG, CELLS),
    "genes in rows": (MATRIX.T, NANOG, CELLS),
    "genes in rows, by R": (text(MATRIX.T, index=True, index_label=False, sep=" "), NANOG, CELLS),
    "featureCounts": (
        "# Program:featureCounts|" + text(GENOME.join(MATRIX.T), index=True, sep="\t"),
        NANOG,
        CELLS,
    ),
    "a row of times above the genes": (
        pd.DataFrame({"time": 5 * HALF} | CELLS).T,
        {},
        {"t": 5 * HALF} | CELLS,
    ),
    "a long table": (
        text(LONG),
        {"columns": {"count": "mRNA"}, "condition": "mRNA"},
        {"condition": "mRNA"} | CELLS,
    ),
    "a sum": (
        "spots,V,Age (min)|3,0.5,30|4,1.5,90",
        {"network": SIZED, "columns": {"spots": "R0  + R1"}, "time_unit": "h"},
        {"V": [0.5, 1.5], "age": [0.5, 1.5], "R0 + R1": [3, 4]},
    ),
    "an expression in the header": ("R0 / V|0.5|2", {"network": SIZED}, {"R0 / V": [0.5, 2]}),
    "an expression in other columns": (
        "R0,V,R0 / V|1,2,0.5",
        {"network": SIZED},
        {"R0": [1], "V": [2]},
    ),
    "an age that the model lacks": ("mRNA,age|1,8|5,8", {}, {"mRNA": [1, 5]}),
    "a Series": (pd.Series(COUNTS), {}, CELLS),
    "a bare column": ("|".join(map(str, DEMEREC)), CULTURES, {"R": DEMEREC}),
    "a column with a name": (text({"count": DEMEREC}), CULTURES, {"R": DEMEREC}),
    "a bare row": (", ".join(map(str, DEMEREC)), CULTURES, {"R": DEMEREC}),
    "a Series of cultures": (pd.Series(DEMEREC, name="mutants"), CULTURES, {"R": DEMEREC}),
    "censored counts": (
        ">500|3|≥500|500+|TNTC|>499|839",
        CULTURES | {"censor": {"R": 500}},
        {"R": [500, 3, 500, 500, 500, 500, 839]},
    ),
    "totals of cultures": (
        "t,culture,dose,N,R0 + R1|1,1,0,20,7|1,2,5,30,9",
        {"network": read_network("species R0, R1\n[x] -> 0 @ 1"), "rows": "populations"},
        {"t": [1, 1], "condition": ["0", "5"], "N": [20, 30], "R0 + R1": [7, 9]},
    ),
    "a mother machine": (
        text({"trap": HALF, "Time": ROW, "Lifetime (min)": SHIFTED, "added": NOISE}),
        CYCLES | {"columns": {"added": "V at end - V at birth"}, "time_unit": "s"},
        {"replicate": HALF.astype(str), "lifetime": 60 * SHIFTED, "V at end - V at birth": NOISE},
    ),
    "a time course without a header": (
        "0\t30|1\t50",
        {"rows": "courses", "columns": {"column 1": "t", "column 2": "N"}},
        {"t": [0, 1], "N": [30, 50]},
    ),
}


@pytest.mark.parametrize("name", READ)
def test_tables_are_read_without_a_word(read, name):
    source, options, expected = READ[name]
    frame = read(source, **options).frame
    assert_rows(frame, expected)
    if "condition" not in options:
        same = {key: options[key] for key in ("network", "rows", "scale") if key in options}
        assert_rows(read(frame, **same).frame, expected)


def test_the_faults_that_were_misread(read):
    names, clock, genes = (
        pd.read_csv(FAULTS / f"{name}.csv", index_col=0)
        for name in ("cell_names", "cytometer_clock", "genes_in_rows")
    )
    assert_rows(read(FAULTS / "cell_names.csv").frame, {"mRNA": names["mRNA"].values})
    found = read(FAULTS / "cytometer_clock.csv", **SIGNAL).frame
    assert_rows(found, {"mRNA": clock["FITC-A"].values})
    assert_rows(read(FAULTS / "genes_in_rows.csv").frame, {"mRNA": genes.loc["mRNA"].values})
    strains = pd.read_csv(FAULTS / "two_strains.csv").rename(columns={"strain": "condition"})
    assert_rows(read(FAULTS / "two_strains.csv", condition="wt").frame, strains[:20])


def labelled(labels, counts=SHIFTED):
    return {"condition": np.take(labels, HALF), "mRNA": counts}


INDEXED = pd.read_csv(FAULTS / "time_index.csv")
POOLED = {"mRNA": SHIFTED}
#: The source, the arguments, and for each piece of advice in turn the table that it leads to.
ASKED = {
    "a time's index": (
        FAULTS / "time_index.csv",
        {},
        [
            INDEXED.set_axis(["t", "mRNA"], axis=1),
            INDEXED.astype({"Time_index": str}).set_axis(["condition", "mRNA"], axis=1),
            INDEXED[["mRNA"]],
        ],
    ),
    "no header": (
        FAULTS / "no_header.txt",
        {},
        [expanded([30, 28, 19, 11, 6, 3, 2, 1]), {"mRNA": [30, 28, 19, 11, 6, 3, 2, 1]}],
    ),
    "numbers that part the cells": (
        text({"IPTG": 10 * HALF} | POOLED),
        {},
        [labelled(["0", "10"]), {"t": 10 * HALF} | POOLED, POOLED],
    ),
    "wells that differ": (
        text({"well": np.take(["A1", "B1"], HALF)} | POOLED),
        {},
        [labelled(["A1", "B1"]), POOLED],
    ),
    "samples in barcodes": (
        pd.DataFrame(POOLED, [f"{code}-{1 + i // 60}" for i, code in enumerate(BARCODES)]).T,
        {},
        [labelled(["1", "2"]), POOLED],
    ),
    "clusters beside many genes": (
        pd.DataFrame({f"Gm{i}": NOISE for i in range(600)} | {"leiden": HALF} | POOLED),
        {},
        [labelled(["0", "1"]), {"t": HALF} | POOLED, POOLED],
    ),
    "a signal that drifts": (
        text({"FITC-A": SHIFTED, "Time": ROW / 10}),
        SIGNAL,
        [{"t": ROW / 10} | POOLED, {"condition": (ROW / 10).astype(str)} | POOLED, POOLED],
    ),
    "TrackMate": (
        TRACKS,
        {"columns": {"MEAN_INTENSITY_CH1": "mRNA", "TRACK_ID": None}},
        [{"t": 300 * HALF} | CELLS, labelled(["0.0", "300.0"], COUNTS), CELLS],
    ),
    "FISH-quant": (
        "FISH-QUANT|COMMENT\tBatch detection|"
        + text(
            {"FILE": "pos1.tif", "CELL": [f"Cell_{i}" for i in ROW], "AREA_cyto": NOISE}
            | {"N_total": COUNTS + 2, "N_thres_Total": COUNTS},
            sep="\t",
        ),
        {},
        [CELLS],
    ),
    "a misspelt column": (MATRIX, {"columns": {"nanogg": "mRNA"}}, [CELLS]),
    "a signal": (text({"mRNA": NOISE}), {}, [{"mRNA": NOISE}]),
    "a column for each strain": (
        "WT,KO|3,9|1,4|2,",
        {},
        [{"condition": ["WT"] * 3 + ["KO"] * 2, "mRNA": [3, 1, 2, 9, 4]}, {"mRNA": [3, 1, 2]}],
    ),
    "two columns for one species": (
        "mRNA 1,mRNA 2|3,9",
        {},
        [
            {"mRNA": [3]},
            {"mRNA": [9]},
            {"condition": ["condition 1", "condition 2"], "mRNA": [3, 9]},
        ],
    ),
    "weights with no such name": (
        "mRNA,y|0,9|1,7|2,4|3,2|4,1",
        {},
        [expanded([9, 7, 4, 2, 1]), {"mRNA": range(5)}],
    ),
    "bins": ("mRNA,cells|5,2|15,1|25,1", {}, [{"mRNA": [5, 5, 15, 25]}, {"mRNA": [5, 15, 25]}]),
    "shares": ("mRNA,Percent|0,60|1,30|2,10", {}, [expanded([300, 150, 50]), {"mRNA": range(3)}]),
    "shares as counts": ("mRNA,count|0,0.75|1,0.25", {}, [expanded([375, 125])]),
    "a histogram for each strain": (
        "mRNA,a,b|0,2,0|1,0,0|2,0,1|3,1,0|4,0,0",
        {},
        [{"condition": ["a", "a", "a", "b"], "mRNA": [0, 0, 3, 2]}, {"mRNA": range(5)}],
    ),
    "value_counts": (pd.Series([4, 4, 1]).value_counts(), {}, [{"mRNA": [4, 4, 1]}]),
    "counting stopped": ("R|3|>500|TNTC", CULTURES, [{"R": [3, 500, 500]}]),
    "counting stopped early": (
        "R|3|>300",
        CULTURES | {"censor": {"R": 500}},
        [{"R": [3, 300]}],
    ),
    "an open last bin": ("R,cultures|0,3|1,2|2,1|>2,4", CULTURES, [expanded([3, 2, 1, 4], "R")]),
    "cycles": (
        text({"channel": HALF, "s_b": NOISE, "gen_time": COUNTS}),
        CYCLES,
        [{"replicate": HALF.astype(str), "lifetime": COUNTS}],
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_each_piece_of_advice_gives_its_table(read, name):
    source, options, tables = ASKED[name]
    for each, expected in zip(advice(read, source, options), tables, strict=True):
        assert_rows(read(source, **each).frame, expected)


def test_a_table_without_a_time_is_offered_each_kind_of_row(read):
    source = "mRNA,lifetime|3,0.5"
    tables = [{"mRNA": [3]}, {"mRNA": [3]}, {"lifetime": [0.5]}]
    time, *kinds = advice(read, source, {"rows": "courses"})
    assert_rows(read(source, **time).frame, {"t": [0.5], "mRNA": [3]})
    for each, expected in zip(kinds, tables, strict=True):
        assert_rows(read(source, **each).frame, expected)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("x|1", {"columns": {"x": "R0 + R2"}, "network": SIZED}, "'R0 \\+ R2' is nothing that a"),
        ("x|1", CULTURES | {"columns": {"x": "R * R"}}, "or a sum of"),
        ("x|1", CYCLES | {"columns": {"x": "V"}}, "V at end, or an expression"),
        ("R0 + R1|1.5", {"network": SIZED}, "Row 2, column 'R0 \\+ R1' must be a whole number"),
        ("lifetime|-1", CYCLES, "must be 0 or more"),
        ("gene,a,b,c,d,e,f,g,h|X,1,1,1,1,1,1,1,1|mRNA,1,x,3,4,5,6,7,8", {}, "Column 3, row 'mRNA'"),
        ("gene,mean,SD,n|mRNA,12,3,100", {}, "No row of the table is a header"),
        ("R,cultures|0,9|1,5|2,3|3-4,3", CULTURES, "'3-4' is not a number, but a range"),
        ("mRNA|1", {"censor": {"R": 5}}, "censor names 'R'"),
        ("mRNA|1", {"censor": 5}, "censor gives the count"),
        ("mRNA|1", {"rows": "cell"}, "'cycles' or 'populations', not 'cell'"),
        ("mRNA,count|1,1e9", {}, "more than 20,000,000"),
        ("strain,mRNA|wt,about 3|wt,4", {}, "Row 2, column 'mRNA': 'about 3'"),
        ("cell,u,v|a,0,0|b,1,2", {"rows": "courses"}, "pass rows='cells'"),
        ("mRNA|NA", {}, "has no cells"),
    ],
)
def test_what_cannot_be_read_is_named(read, source, options, message):
    with pytest.raises(DataError, match=message):
        read(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "note"),
    [
        ("mRNA|1", {"columns": {"Strian": "condition"}}, "no column 'Strian'"),
        ("R0,V|1,|2,", {"network": SIZED}, "no values for 'V'"),
        ("mRNA,cells|3,1|1,5|3,2", {}, "may be a histogram"),
        ("lifetime|30", CYCLES | {"time_unit": "h"}, "'lifetime \\(min\\)'"),
        (TRACKS, {"columns": {"MEAN_INTENSITY_CH1": "mRNA", "POSITION_T": "t"}}, "same cells"),
    ],
    ids=range(5),
)
def test_what_is_assumed_gets_a_note(read, source, options, note):
    with pytest.raises(DataWarning, match=note):
        read(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "account"),
    [
        (
            text(FLOW | {"strain": np.take(["wt", "ko"], HALF)}),
            SIGNAL,
            "120 cells in 2 conditions: 'FITC-A' as mRNA and 'strain' as condition; passed over "
            "'Event #', 'FSC-A' and 'Time'",
        ),
        (
            "R,cultures|0,3|1,2|2,1",
            CULTURES,
            "6 cultures, from a histogram of 3 rows: 'R' as R and 'cultures' as count",
        ),
        (
            "Day,N,SD,pH|0,30,1,7|1,50,2,7",
            {"rows": "courses", "columns": {"pH": None}},
            "2 rows at 2 times: 'Day' as t, 'N' as mean N and 'SD' as std N; passed over 'pH'",
        ),
    ],
)
def test_the_account_says_what_was_read(read, source, options, account):
    assert read(source, **options).account == f"data.csv: {account}"


@pytest.mark.slow
def test_chance_alone_seldom_raises_a_question(read):
    """Of 40 tables, each with three labels that mean nothing, 0.08 are expected to."""
    random, asked = np.random.default_rng(0), 0
    for _ in range(40):
        table = {"mRNA": random.negative_binomial(2, 0.1, 120), "fov": ROW // 10, "z": ROW % 3}
        try:
            read(pd.DataFrame(table | {"side": np.take(["left", "right"], HALF)}))
        except DataError:
            asked += 1
    assert asked <= 2


@pytest.mark.parametrize("genes_in_rows", [False, True])
@pytest.mark.slow_after(1)
def test_a_matrix_of_20000_genes(read, genes_in_rows):
    genes = ["T", *(f"Gm{i}" for i in range(20_000)), "Nanog"]
    table = pd.DataFrame(np.tile(COUNTS[:12, None], len(genes)), BARCODES[:12], genes)
    table["Nanog"] += 1
    source = text(table.T if genes_in_rows else table, index=True)
    found = read(source, **NANOG)
    assert_rows(found.frame, {"mRNA": COUNTS[:12] + 1})
    assert len(found.account) < 200
    assert_rows(read(source, **advice(read, source, {})[0]).frame, {"mRNA": COUNTS[:12]})


def test_a_time_course_of_many_genes(read):
    def source(genes):
        return text({"t": [0, 1]} | {f"Gm{i}": 7 for i in range(genes)} | {"N": [30, 50]})

    without = advice(read, source(100), {"rows": "courses"})[0]
    for genes in (100, 900):
        assert_rows(read(source(genes), **without).frame, {"t": [0, 1], "N": [30, 50]})
    with pytest.raises(DataWarning, match="893 columns that name no quantity"):
        read(source(900), rows="courses", columns={f"Gm{i}": None for i in range(7)})


def test_no_message_is_longer_than_a_screen(read):
    with pytest.raises(DataError, match="is not a number") as error:
        read(f"mRNA|1|{'x' * 50_000}|2")
    assert len(str(error.value)) < SCREEN


def test_simulated_cycles_are_read_as_they_are(read):
    table = Model.parse("species R0, R1\nreal V\n[x] -> [x] + [x] after 1\ninitial 1 [V = 0.5]")
    table = table.cycles(200, seed=0).to_frame()
    for source in (table, table.to_csv(lineterminator="\n")):
        assert_rows(read(source, **CYCLES).frame, table.reset_index(drop=True))


def test_the_cycles_of_taheri_araghi_et_al(read, reference):
    columns = {"s_b_um_ss": "V at birth", "s_d_um_ss": "V at end", "gen_time_min_ss": "lifetime"}
    source = reference / "taheri_araghi" / "glucose.txt"
    frame = read(source, columns=columns, time_unit="h", **CYCLES).frame
    assert (len(frame), frame["lifetime"][0]) == (12_592, pytest.approx(38 / 60))
    assert (frame["V at end"] - frame["V at birth"]).mean() == pytest.approx(2.194, abs=0.001)
    assert frame["replicate"][0] == "2, 40"
