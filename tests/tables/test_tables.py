"""Tables as labs write them. In the texts here, | parts the rows."""

import ast
import datetime as dt
import io
import math
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from compartor_nb import DataError, DataWarning, Model, load
from compartor_nb.notation.reader import read_network
from compartor_nb.studies.data import summarised
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import read_for_fit

FAULTS = Path(__file__).parents[1] / "faults" / "tables"
ONE, TWO = Model.parse("species X"), Model.parse("species A, B")
NAN = math.nan
PLAIN = {"t": [0, 1], "N": [30, 50]}
SUMMARY = {"t": [0, 1], "mean N": [30, 50], "std N": [1, 2]}
BOTH = {**SUMMARY, "mean X": [7, 8], "std X": [3, 4]}
COUNTED = {"t": [0, 1], "n": [4, 4], **SUMMARY}
ERRORS = {"t": [0, 1], "mean N": [30, 50], "sem N": [1, 2]}
REPLICATES = {"t": [0, 0, 1, 1], "N": [30, 31, 50, 10]}
CONDITIONS = {"t": [0, 0, 1, 1], "condition": ["control", "drug"] * 2, "N": [30, 31, 50, 10]}
CELLS = {"A": [12, 15], "B": [3, 0]}


def conditions(first, second):
    return CONDITIONS | {"condition": [first, second] * 2}


def assert_table(frame, expected):
    expected = pd.DataFrame(expected)
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_like=True)


@pytest.fixture
def read(tmp_path):
    """Gives the frame and the notes. A name such as "day.csv" is a file of faults/."""

    def with_notes(source, call=ONE.read_data, **options):
        if isinstance(source, str) and re.fullmatch(r"\w+\.\w+", source):
            source = FAULTS / source
        elif isinstance(source, str):
            (tmp_path / "data.csv").write_text(source.replace("|", "\n"), encoding="utf-8")
            source = tmp_path / "data.csv"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = call(source, **options)
        assert {(each.category, each.filename) for each in caught} <= {(DataWarning, __file__)}
        return frame, "\n".join(str(each.message) for each in caught)

    return with_notes


def advice(message):
    """Each argument that a message proposes, as options."""
    argument = r"\b(\w+)=(\{.*?\}|\[.*?\]|'[^']*'|[0-9.]*[0-9])"
    return [{name: ast.literal_eval(text)} for name, text in re.findall(argument, message)]


ORDINARY = {
    "two_header_rows.csv": SUMMARY,
    "bare_sd.csv": SUMMARY,
    "statistic_in_brackets.csv": SUMMARY | {"mean N": [3, 5]},
    "condition_column.csv": CONDITIONS | {"N": [30, 30, 50, 10]},
    "conditions_in_headers.csv": conditions("control", "treated") | {"N": [30, 30, 50, 10]},
    "per_cell.csv": {"t": [0, 1], "N": [10, 20], "avg(X)": [5, 6]},
    "day.csv": {"t": [0, 1], "N": [1, 2]},
    "r_write_table.txt": PLAIN,
    "far_empty_cell.xlsx": {"t": [0, 1, 2], "N": [5, 6, 7]},
    # Statistics
    "t,N (mean),N (St. Dev.),N (n)|0,30,1,4|1,50,2,4": COUNTED,
    "t,N,± SD|0,30,1|1,50,2": SUMMARY,
    "t,N,SD,n|0,30,1,4|1,50,2,4": COUNTED,
    "t,mean N (n = 4),SD|0,30,1|1,50,2": COUNTED,
    "t,N,Standard error of the mean|0,30,1|1,50,2": ERRORS,
    "t,N,variance|0,30,1|1,50,4": SUMMARY,
    "t,N,SD,X,SD|0,30,1,7,3|1,50,2,8,4": BOTH,
    "t,avg(N),sd(N),avg(X),sd(X)|0,30,1,7,3|1,50,2,8,4": BOTH,
    "t,N,,X,|,mean,SD,mean,SD|0,30,1,7,3|1,50,2,8,4": BOTH,
    "Growth|,N,,X,|Time,mean,SD,mean,SD|0,30,1,7,3|1,50,2,8,4": BOTH,
    ",N,,|Hours,Mean,SD,N|0,30,1,4|1,50,2,4": COUNTED,
    "t,N (mean ± SEM)|0,30 ± 1|1,50±2": ERRORS,
    "t;N ± SD|0;30,0 +/- 1|1;50 +- 2,0": SUMMARY,
    "t,N|0,30 ± 1|1,50 ± 2||Values are mean ± s.e.m.": ERRORS,
    "t,N mean (SD)|0,30 (1)|1,50 (2)": SUMMARY,
    "t,variable,mean,sd,n|0,N,30,1,4|1,N,50,2,4": COUNTED,
    "t,stat,N|0,mean,30|0,sd,1|1,mean,50|1,sd,2": SUMMARY,
    # Replicates
    "t,N1,N2|0,30,31|1,50,10": REPLICATES,
    "t,N (rep 1),N (rep 2)|0,30,31|1,50,10": REPLICATES,
    "t,N,N.1|0,30,31|1,50,10": REPLICATES,
    "t,N,|,1,2|0,30,31|1,50,10": REPLICATES,
    "N|t,rep1,rep2|0,30,31|1,50,10": REPLICATES,
    "t,N|0,30|,31|1,50|,10": REPLICATES,
    "t,well,N|0,A1,30|,B1,31|1,A1,50|,B1,10": REPLICATES | {"replicate": ["A1", "B1"] * 2},
    "Run 1|t,N|0,30|1,50||Run 2|t,N|0,31|1,10": REPLICATES | {"replicate": ["Run 1", "Run 2"] * 2},
    # Conditions
    "t,N,N|,control,drug|0,30,31|1,50,10": CONDITIONS,
    ",control,drug|t,N,N|0,30,31|1,50,10": CONDITIONS,
    ",N,N|t,control,drug|0,30,31|1,50,10": CONDITIONS,
    "IPTG,off,on|t,N,N|0,30,31|1,50,10": conditions("off", "on"),
    "dose,1,2|t,N,N|0,30,31|1,50,10": conditions("dose 1", "dose 2"),
    ",control,drug||t,N,N|0,30,31|1,50,10": CONDITIONS,
    "t,N,N|,-,+|0,30,31|1,50,10": conditions("-", "+"),
    "t,control_N,drug_N|0,30,31|1,50,10": CONDITIONS,
    "t,N (0 µM),N (10 µM)|0,30,31|1,50,10": conditions("0 µM", "10 µM"),
    "t,N (low_dose),N (high_dose)|0,30,31|1,50,10": conditions("low_dose", "high_dose"),
    "t,N,N [drug]|0,30,31|1,50,10": conditions("(no label)", "drug"),
    "t,N,sugar|0,30,glc|1,50,glc|0,31,gal|1,10,gal": conditions("glc", "gal"),
    "t,N,notes|0,30,glc|1,50,glc|0,31,gal|1,10,gal": conditions("glc", "gal"),
    "t,IPTG,N|0,-,30|0,+,31|1,-,50|1,+,10": conditions("-", "+"),
    "t,medium,N|0,SD,30|0,YPD,31|1,SD,50|1,YPD,10": conditions("SD", "YPD"),
    "t,dose,N|0,0,30|0,5,31|1,0,50|1,5,10": conditions("0", "5"),
    "t,sample,N|0,0,30|0,10,31|1,0,50|1,10,10": conditions("0", "10")
    | {"replicate": ["0", "10"] * 2},
    "t,drug,N|0,,30|1,,50|0,Tet,31|1,Tet,10": conditions("(no label)", "Tet"),
    "treatment,t,N|none,0,30|,1,50|drug,0,31|,1,10": conditions("none", "drug"),
    "t,group,name,value|0,control,N,30|0,drug,N,31|1,control,N,50|1,drug,N,10": CONDITIONS,
    "control|t,N|0,30|1,50||drug|t,N|0,31|1,10": CONDITIONS,
    "Condition:,control|t,N|0,30|1,50||Condition:,drug|t,N|0,31|1,10": CONDITIONS,
    "# control|t,N|0,30|1,50|# drug|0,31|1,10": CONDITIONS,
    "t,N|control,|0,30|1,50|drug,|0,31|1,10": CONDITIONS,
    "control,,,drug,|t,N,,t,N|0,30,,0,31|1,50,,1,10": CONDITIONS,
    "N,t,N,t|30,0,31,0|50,1,10,1": conditions("block 1", "block 2"),
    "t,N|0,30|1,50|t,N|0,31|1,10": conditions("block 1", "block 2"),
    "t,N_wt_1,N_wt_2,N_ko_1,N_ko_2|0,1,2,3,4": {
        "t": [0] * 4,
        "condition": ["wt", "wt", "ko", "ko"],
        "N": [1, 2, 3, 4],
    },
    "t,strain,N,notes|0,wt,30,cloudy|1,wt,50,": PLAIN,
    # Per compartment
    "t,X/N|0,5": {"t": [0], "avg(X)": [5]},
    "t,X/cell|0,5": {"t": [0], "avg(X)": [5]},
    "t,X (molecules per cell),X|0,5,50": {"t": [0], "avg(X)": [5], "X": [50]},
    "t,X_per_cell,SEM|0,5,1": {"t": [0], "mean avg(X)": [5], "sem avg(X)": [1]},
    "t,count(X > 1),fano(x)|0,5,1": {"t": [0], "count(X > 1)": [5], "fano(X)": [1]},
    # Times, other programs, footers
    **{
        f"{name},N|0,30|1,50": PLAIN
        for name in ("time_h", "Time..h.", "Hours", "t/min", "Elapsed time [s]", "time in days")
    },
    "Time,N|Day 0,30|Day 1,50": PLAIN,
    "Time,N|0,30|1 min,50": PLAIN,
    "Time (min),N|00:00,30|01:00,50": PLAIN,
    "Date Time,Elapsed,N|2024-05-30 09:00,0,30|2024-05-30 10:00,1,50": PLAIN,
    '"","Time..h.","N..cells."|"1",0,30|"2",1,50': PLAIN,
    '"t","N"|"a",0,30|"b",1,50': PLAIN,
    "t N|1 0 30|2 1 50": PLAIN,
    "Time（h）,N|h,-|０,30|1,50": PLAIN,
    "Time [s],0,1|N,30,50": PLAIN,
    "t,N (count)|0,30|t,N (count)|1,50": PLAIN,
    "t,N|0,30|1,50|2,n.m.|3,not measured|4,---|5,<NA>||Exported,2020-01-02|End:,10:30": PLAIN,
}


@pytest.mark.parametrize("source", ORDINARY)
def test_ordinary_tables_are_read_without_a_word(read, source):
    frame, notes = read(source)
    assert_table(frame, ORDINARY[source])
    assert not notes
    # A fit reads what it is given again.
    again, notes = read(frame)
    assert_table(again, ORDINARY[source])
    assert not notes


NOTED = {
    "scaled_units.csv": ("by 1,000", {"t": [0, 1], "N": [3e3, 5e3], "X": [1e4, 1e6]}),
    "clock_times.csv": ("hours.*time_unit=", {"t": [0, 0.5, 1], "N": [3, 5, 9]}),
    **{
        f"t,{name}|0,0.03|1,0.05": ("by 1,000", PLAIN)
        for name in ("N (×10³)", "N (10^3 cells/mL)", "N in thousands", "N/1000", "N..x1000.")
    },
    "t,N|h,x1000|0,0.03|1,0.05": ("by 1,000", PLAIN),
    "t,N (x10),SD|0,3,0.1|1,5,0.2": ("'SD' are multiplied", SUMMARY),
    "t,log2(N)|0,3": ("base 2", {"t": [0], "N": [8]}),
    "Counts in thousands|t,N|0,30|1,50": ("not applied", PLAIN),
    "t,N|0,30 ± 1|1,50 ± 2": ("taken as the SD", SUMMARY),
    "t,N 1,N 2,mean,SD|0,30,31,30.5,1|1,50,10,30,28": ("summaries left out", REPLICATES),
    "t,N|0,30|1,50|Total,80": ("Row 4 .*footer", PLAIN),
    "t,N|0,30|0,31|0 Total,61|1,50|1,10|1 Total,60": ("sum up others", REPLICATES),
    "t,rep,N|0,a,30|0,mean,30|1,a,50|1,SD,0": ("3 and 5", PLAIN | {"replicate": ["a", "a"]}),
    "t,N|0,30|1,50||0,31|1,10": ("taken as replicates", REPLICATES),
    "t,N,phase|0,30,lag|1,50,log": ("'phase' is left out", PLAIN),
    "t,N (viable)|0,30|1,50": ("'viable' as a remark", PLAIN),
    "t,N|0,30|1,50|2,#DIV/0!": ("missing value", PLAIN),
    "t,N|0,30|1,9999": ("code", PLAIN | {"N": [30, 9999]}),
    "t,N|0,30|1,65535": ("saturated", PLAIN | {"N": [30, 65535]}),
    "t,N|0,1.200|1,12.400": ("thousands", PLAIN | {"N": [1.2, 12.4]}),
    "Date,N|30 May 2024,30|31 May 2024,50": ("days since .* 2024-05-30", PLAIN),
    "t,N|0,950|1,1.2": ("thousands separator", PLAIN | {"N": [950, 1.2]}),
    "t,group,N|0,wt,30|0,WT,31|1,wt,50|1,WT,10": ("kept apart", conditions("wt", "WT")),
    "Date,N|45442,30|45443,50": ("days since .* 2024-05-30", PLAIN),
    "Date,N|5/30/2024,30|5/31/2024,50": ("days since", PLAIN),
    "Date,Time,N|30.05.2024,23:30,30|31.05.2024,00:30,50": ("hours since", PLAIN),
    "t,N|2024-03-31T01:30+01:00,30|2024-03-31T03:30+02:00,50": ("hours since", PLAIN),
    "Time,N|11:30 AM,30|12:30 PM,50": ("hours since .* 11:30", PLAIN),
    "Time,N|09:00:00,30|10:00:00,50": ("times of day", PLAIN | {"t": [9, 10]}),
    "Time,N|30 min,30|1h30m,50": ("hours", PLAIN | {"t": [0.5, 1.5]}),
    "Time,N|0:00:00,30|1 days 12:00:00,50": ("hours", PLAIN | {"t": [0, 36]}),
    "control|t (h),N|0,30|1,50||drug|t (min),N|0,31|60,10": ("converted to h", CONDITIONS),
}


@pytest.mark.parametrize("source", NOTED)
def test_what_is_converted_or_left_out_gets_a_note(read, source):
    frame, notes = read(source)
    assert re.search(NOTED[source][0], notes)
    assert_table(frame, NOTED[source][1])


#: For each argument that a question proposes, in turn, the table that it leads to.
QUESTIONS = {
    "thousands.tsv": [
        {"t": [0, 1, 2], "N": [3, 5, 9], "X": x} for x in ([950, 1.2, 12.4], [950, 1200, 12400])
    ],
    "negative_count.csv": [{"t": [0, 2], "N": [30, 50]}],
    "plate_reader.csv": [
        {"t": [0.25, 0.25, 0.5, 0.5], "N": [10, 11, 12, 13]} | labels
        for labels in ({}, {"condition": ["control", "drug"] * 2})
    ],
    "t,N|0,30|1,50|2,OVRFLW|3,>1000": [PLAIN],
    "t,N|0,30|1,50|2,12*": [PLAIN],
    "t,N,error|0,30,1|1,50,2": [SUMMARY, ERRORS],
    "t,N|0,30 (1)|1,50 (2)": [SUMMARY],
    "t,mean,sd,n|0,30,1,4|1,50,2,4": [COUNTED],
    "t,N (median)|0,30|1,50": [{"t": [0, 1], "mean N": [30, 50]}],
    "t,N,X,sd|0,4,7,3": [{"t": [0], "n": [4], "mean X": [7], "std X": [3]}],
    "t,N,|0,30,1|1,50,2": [{"t": [0, 0, 1, 1], "N": [30, 1, 50, 2]}, SUMMARY, PLAIN],
    "t,N,N total|0,30,31|1,50,10": [REPLICATES, conditions("condition 1", "condition 2"), PLAIN],
    "t,N,N_live|0,30,31|1,50,10": [PLAIN, conditions("(no label)", "live")],
    "t,rep1,rep2|0,30,31|1,50,10": [REPLICATES],
    "t,control,drug|0,30,31|1,50,10": [CONDITIONS],
    "t,0,10|0,30,31|1,50,10": [conditions("dose 0", "dose 10")],
    "t,IPTG,N|0,0,30|0,5,31|1,0,50|1,5,10": [conditions("0", "5")],
    "t,N,concentration|0,30,7|1,50,8": [PLAIN | {"X": [7, 8]}, PLAIN],
    "t,Cells (x10)|0,3|1,5": [PLAIN],
    "t,N (log)|0,1": [{"t": [0], "N": [10]}, {"t": [0], "N": [1]}],
    "t,N (% of control)|0,30|1,50": [PLAIN],
    "t,N (x10^-3)|0,1": [{"t": [0], "N": [1000]}, {"t": [0], "N": [1]}],
    "t,cell,X|0,1,3|0,2,4": [{"t": [0, 0], "avg(X)": [3, 4]}],
    "t,id,X|0,1,3|0,2,4": [{"t": [0, 0], "avg(X)": [3, 4]}],
    "t,sample,X|0,cell 1,3|0,cell 2,4": [{"t": [0, 0], "avg(X)": [3, 4]}],
    "t,N|0,30|1,50|2,-99|3,-999": [PLAIN],
    "Metadata_Time,ObjectNumber,X|0,1,3|0,2,4": [{"t": [0, 0], "avg(X)": [3, 4]}],
    "t,variable,value|0,N,30|1,N,50|0,pH,7": [PLAIN, PLAIN | {"X": [7, NAN]}],
    '"","X","t","N"|"1",1,0,30|"2",2,1,50|"3",3,2,NA': [PLAIN],
    "Frame,N|0,30|1,50": [PLAIN],
    ",N|2024-05-30,30|2024-05-31,50": [PLAIN],
    "Day,Time (h),N|0,0,30|1,24,50": [PLAIN | {"t": [0, 24]}, PLAIN],
    "Date,N|01/02/2024,30|02/02/2024,50": [PLAIN, PLAIN | {"t": [0, 31]}],
    ",Control,,,Drug,,|Hours,Mean,SD,N,Mean,SD,N|0,30,1,4,31,2,3": [
        {"t": [0, 0], "condition": ["Control", "Drug"], "n": [4, 3]}
        | {"mean N": [30, 31], "std N": [1, 2]}
    ],
}


@pytest.mark.parametrize("source", QUESTIONS)
def test_the_advice_of_a_question_gives_the_right_table(read, source):
    with pytest.raises(DataError) as question:
        read(source)
    proposed = advice(str(question.value))
    assert len(proposed) >= len(QUESTIONS[source])
    for options, expected in zip(proposed, QUESTIONS[source], strict=False):
        assert_table(read(source, **options)[0], expected)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("t,N|0,30 ± 1|1,50 ± 2", ERRORS),
        ("t,N|0,30|1,50|2,-1", PLAIN),
        ("t,N 0,N 10|0,30,31|1,50,10", conditions("dose 0", "dose 10")),
        ("t,N|0:00,30|60:00,50", PLAIN),
        ("t,N|0:00:00,30|0:01:00,50", PLAIN),
        ("t,X" + "|0,5" * 20, {"t": [0] * 20, "avg(X)": [5] * 20}),
    ],
)
def test_the_advice_of_a_note_gives_the_other_reading(read, source, expected):
    assert_table(read(source, **advice(read(source)[1])[0])[0], expected)


def test_advice_keeps_what_was_passed_before(read):
    source, options = "Frame,Cells,error,pH|0,30,1,7|1,50,2,7", {"columns": {"pH": None}}
    for expected in ("time column", "'Cells'", "an SD or a standard error"):
        with pytest.raises(DataError, match=expected) as question:
            read(source, **options)
        options = advice(str(question.value))[0]
    assert_table(read(source, **options)[0], SUMMARY)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("t,N|0,3|1,5|2,6|,14", "Row 5, column 't' .* is empty"),
        ("Time,N|23:00,1|01:30,2", "pass midnight"),
        ("Time,N|0:30:00,1|2,2", "Write all alike"),
        ("t,N (log10),SD|0,3,1", "sums up logarithms"),
        ("t,N (per cell)|0,3", "no species inside"),
        ("t,N,SD,N,SD|0,3,1,4,2", "hold the same thing"),
        ("t,N,SD|0,3,-1", "0 or more"),
    ],
)
def test_what_cannot_be_read_is_named(read, source, message):
    with pytest.raises(DataError, match=message):
        read(source)


def test_wells_are_picked_from_a_plate_readers_export(read):
    source = (
        "Plate Type,96 WELL|Date,1/2/2020|Time,9:00:00 AM||600||,Time,T° 600,A1,A2,B1,B2|"
        ",0:00:00,37.0,30,31,1,OVRFLW|,0:01:00,37.1,50,10,2,3||Results|,1,2,3,4,5,6|A,0.1,0.2"
    )
    frame, _ = read(source, columns={"A1": "N", "A2": "N"}, time_unit="min")
    assert_table(frame, REPLICATES)
    turned = "Cycle Nr.,1,2|Time [s],0,60|Temp. [°C],37,37|A1,30,50|A2,1,2||End Time:,10:30"
    assert_table(read(turned, columns={"A1": "N"}, time_unit="min")[0], PLAIN)


RAW = pd.DataFrame(
    {"t": [0] * 3 + [1] * 3, "N": [29, 30, 31, 48, 50, 52], "X": [4, 7, 10, 4, 8, 12]}
)


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (RAW.groupby("t").agg(["mean", "std"]), BOTH),
        (RAW.groupby("t").agg(["mean", "var"]).reset_index(), BOTH),
        (RAW.groupby("t").describe(), BOTH | {"n": [3, 3]}),
        (RAW.pivot_table(index="t", aggfunc=["mean", "std"]), BOTH),
        (pd.DataFrame(CONDITIONS).set_index(["condition", "t"]), CONDITIONS),
        (pd.DataFrame(CONDITIONS).pivot_table(["N"], "t", "condition"), CONDITIONS),
        (
            pd.DataFrame(REPLICATES | {"dose": [1, 2] * 2}).pivot_table(["N"], "t", "dose"),
            conditions("dose 1", "dose 2"),
        ),
        (pd.read_csv(FAULTS / "two_header_rows.csv"), SUMMARY),
        (pd.read_csv(io.StringIO("t,N,SD,X,SD\n0,30,1,7,3\n1,50,2,8,4")), BOTH),
    ],
    ids=range(9),
)
def test_what_pandas_makes(read, tmp_path, form, table, expected):
    if form == "xlsx":
        table.to_excel(tmp_path / "data.xlsx")
    frame, notes = read(
        {"frame": table, "csv": table.to_csv(), "xlsx": tmp_path / "data.xlsx"}[form]
    )
    assert_table(frame, expected)
    assert not notes


def test_each_quantity_keeps_its_own_number_of_replicates():
    table = RAW.assign(X=[4, 7, 10, 4, 8, NAN]).groupby("t").describe()
    found = summarised(ONE.read_data(table))
    assert (found["N"].n.tolist(), found["X"].n.tolist()) == ([3, 3], [3, 2])


def test_times_of_pandas_and_of_excel(read, tmp_path):
    spans = pd.DataFrame({"N": [30, 50]}, pd.to_timedelta([0, 60], unit="min"))
    assert_table(read(spans)[0], PLAIN)
    dates = pd.DataFrame({"t": pd.date_range("2024-01-01", periods=2, freq="h"), "N": [30, 50]})
    assert_table(read(dates, time_unit="min")[0], PLAIN | {"t": [0, 60]})
    book = openpyxl.Workbook()
    for row in (["Time", "N"], [dt.time(0, 30), 1], [dt.timedelta(hours=25), 2], [26 / 24, 3]):
        book.active.append(row)
    book.active["A4"].number_format = "h:mm:ss"
    book.save(tmp_path / "data.xlsx")
    assert_table(read(tmp_path / "data.xlsx")[0], {"t": [0.5, 25, 26], "N": [1, 2, 3]})


def test_quantities_with_spaces_are_summarised():
    share, ratio = "fraction(A == 0)", "avg(B / (A + B) if A + B > 0)"
    table = pd.DataFrame({"t": [1], f"mean {share}": [0.5], f"SEM {share}": [0.1], ratio: [0.2]})
    found = summarised(TWO.read_data(table))
    assert {name: each.mean.tolist() for name, each in found.items()} == {
        share: [0.5],
        ratio: [0.2],
    }
    assert found[share].sem.tolist() == [0.1]
    assert summarised(TWO.read_data(pd.DataFrame({"t": [1, 1], share: [0, 1]})))[share].n == 2


def test_conditions_are_never_pooled(tmp_path):
    model = Model.parse("bulk Z\n0 -> Z @ k\nk = 1")
    table = pd.DataFrame({"t": [1, 2, 3], "Z (low)": [20, 41, 59], "Z (high)": [50, 99, 151]})
    for call in (lambda: model.fit(table, ["k"]), lambda: model.explore(data=table)):
        with pytest.raises(DataError, match=r"'low' and 'high'.*condition='low'"):
            call()
    model.fit(model.read_data(table, condition="low"), ["k"], starts=1).save(tmp_path / "fit")
    assert load(tmp_path / "fit").params["k"] == pytest.approx(20, rel=0.02)
    with pytest.raises(DataError, match="Did you mean 'low'"):
        model.read_data(table, condition="Low")


@pytest.mark.parametrize(
    ("source", "note"),
    [
        ("cells_total_row.csv", "sum up others.* 4 "),
        (",A,B|s1.fcs,12,3|s2.fcs,15,0|Mean,13.5,1.5|SD,2.1,2.1", "4 and 5"),
        ("A,B,|12,3,|15,0,|27,3,total", "sum up others"),
        ("A,B|12,3|15,0||Mean|13.5,1.5", "sum up others"),
        ("cell,A,B|1,12,3|2,15,0|,27,3", "sum of the rows above it, and is left out"),
        ("cell,A,B|1,12,3|2,NA,NA|3,15,0", "missing counts"),
        ("A,B|12,3|15,0|dead,dead", "footer"),
        ("A,B,Freq|12,3,2|15,0,1", "'count'"),
        ("A (per cell),B (x10),A area|12,0.3,3.3|15,0,4.4", "by 10"),
        ("ObjectNumber,Children_A_Count,Children_B_Count,Area|1,12,3,0.5|2,15,0,0.7", "^$"),
        ("A count,B count|12,3|15,0||Exported from the cytometer", "^$"),
        ("Day,name,A,B,notes|1,Tom,12,3,|1,Jerry,15,0,blurry", "^$"),
        ('"A" "B"|"1" 12 3|"2" 15 0', "^$"),
    ],
)
def test_tables_of_compartments(read, source, note):
    frame, notes = read(source, TWO.read_compartments)
    assert_table(frame, CELLS)
    assert re.search(note, notes)


@pytest.mark.parametrize(
    "source",
    [
        "cells_saturated.csv",
        "cells_two_times.csv",
        "A,B|12,3|-999,0|15,0",
        "A,B|12,3|NA,4|15,0",
        "A,B|12,3|15,0|1,abc",
        "A,B,A|12,3,1|15,0,1",
        "A,B,type|12,3,stem|15,0,stem|1,1,neuron",
        "A,B,dose|12,3,0|15,0,0|1,1,5|2,2,5",
        ",A,B|ctrl_1.fcs,12,3|ctrl_2.fcs,15,0|drug_1.fcs,1,1",
        "control|A,B|12,3|15,0||drug|A,B|1,1",
        "control,,drug,|A,B,A,B|12,3,1,1|15,0,,",
        "Date,A,B|2024-01-01,12,3|2024-01-01,15,0|2024-01-02,1,1",
    ],
)
def test_the_advice_on_a_table_of_compartments_gives_one_population(read, source):
    with pytest.raises(DataError) as question:
        read(source, TWO.read_compartments)
    options = advice(str(question.value))[0]
    assert_table(read(source, TWO.read_compartments, **options)[0], CELLS)


def test_times_and_conditions_are_pooled_only_on_request(read):
    source = "t,group,A,B|0,a,12,3|5,b,15,0"
    with pytest.raises(DataError, match="times 0 and 5 and of the conditions 'a' and 'b'") as asked:
        read(source, TWO.read_compartments)
    *_, without_times, both = advice(str(asked.value))
    assert_table(read(source, TWO.read_compartments, **without_times, **both)[0], CELLS)
    with pytest.raises(DataError, match="times 0 and 5"):
        TWO.solve([0], initial=FAULTS / "cells_two_times.csv")


def test_single_cells_keep_their_times_and_conditions():
    network = read_network("species A, B, C")
    table = pd.DataFrame(
        {"hours": [0, 5, 5], "drug": ["no", "no", "yes"], "b": [1, NAN, 3], "A": [4, 5, 6.5]}
    ).assign(count=[2, 1, 1])
    found = read_for_fit(network, table, None, ReadOptions(), "cells", whole=False).frame
    expected = {"t": [0, 0, 5, 5], "condition": ["no"] * 3 + ["yes"], "A": [4, 4, 5, 6.5]}
    assert list(found) == [*expected, "B"]
    assert_table(found, expected | {"B": [1, 1, np.nan, 3]})
    with pytest.raises(DataError, match="whole number"):
        read_for_fit(network, table, None, ReadOptions(), "cells")
