"""Output that is redirected on Windows is in a code page, which lacks most of our signs."""

import io
from contextlib import redirect_stdout

import pytest

from compartor_nb import Model
from compartor_nb.display.printing import printable
from compartor_nb.display.tables import TextTable

MODEL = Model.parse("""
    species α, 细
    0 -> [(1, 2)] @ λ
    [x] -> [x + α] @ 1 / (1 + x.细)
    [x] -> 0 @ x.α
    λ = 2
""")


def printed(make, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, newline="")) as output:
        print(make(), end="", flush=True)
    return output.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "⟨M̃²·λ¹⁴⟩ ≈ Δ ± 细…"),
        ("cp1252", "<M~²·lambda^14> ~ Delta ± \\u7ec6…"),
        ("ascii", "<M~^2*lambda^14> ~ Delta +/- \\u7ec6..."),
    ],
)
def test_only_what_the_output_lacks_is_spelt_out(encoding, expected):
    assert printed(lambda: printable("⟨M̃²·λ¹⁴⟩ ≈ Δ ± 细…"), encoding) == expected


def test_the_columns_of_a_table_stay_in_line():
    table = TextTable(["", "n"], [["ρ", "1"]], below="λ")
    assert printed(table.text, "cp1252") == "     n\nrho  1\nlambda"


@pytest.mark.parametrize(
    "make",
    [
        MODEL.equations,
        lambda: MODEL,
        lambda: MODEL.equations().derivation("α"),
        lambda: MODEL.explore(1),
        lambda: MODEL.equations(closure="interpolation"),
        lambda: MODEL.solve(1).compare(MODEL.simulate(1, 4)),
    ],
    ids=["equations", "model", "derivation", "explorer", "numerical equations", "a result"],
)
def test_it_prints_in_cp1252(make):
    assert "\\u" not in printed(make, "cp1252").replace("\\u7ec6", "")
