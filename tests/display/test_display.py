import re
import shutil
import subprocess

import pytest

from compartor_nb import Model, ModelError, examples
from compartor_nb.display.latex import latex
from compartor_nb.display.names import latex_mean, latex_name, unicode_product
from compartor_nb.display.style import title
from compartor_nb.engine.observables import read_observable
from compartor_nb.notation.questions import read_question

AWKWARD = """
species X
a_b & $c$ <i> 100%: [x] -> [x + 1] @ k_on_rate * λ / (1 + x)
k_on_rate = 1
λ = 2
initial 2 [0]
"""
HILL = Model.parse("""
species WT, Mut
Copy: [x] -> [x + WT] @ replication_rate * x.WT / (1 + ((x.WT + x.Mut) / K)^n)
replication_rate = 1
K = 10
n = 2
""")


def test_the_diagram_has_the_papers_parts():
    diagram = examples.mutual_repression()._repr_latex_()
    assert diagram.count(r"\xrightarrow") == 6
    assert r"h_{1} = k_{D}\,\pi_{1}(y \mid x)\,n_{x}" in diagram
    assert r"\frac{n_{x} (n_{x'} - \delta_{x,x'})}{1 + \delta_{x,x'}}" in diagram
    assert "[y] + [x - y]" in diagram
    assert "[x - (0, 1)]" in diagram
    assert r"y \sim \mathrm{Uniform}(0, x)" in diagram


def test_plain_text_is_grouped_by_transition_and_fits_a_terminal():
    text = repr(examples.birth_death_fusion().equations())
    assert "d⟨N⟩/dt =\n  Intake    k_I\n  Fusion  - k_F/2*(⟨N^2⟩ - ⟨N⟩)\n" in text
    assert "d⟨N^2⟩/dt ≈" in text
    assert max(map(len, repr(examples.mutual_repression().equations()).splitlines())) <= 100


def test_exact_equations_say_so():
    equations = Model.parse("species X\n[x] -> [x - 1] @ x").equations()
    assert "exact: nothing was truncated" in repr(equations)
    assert r"\approx" not in equations.to_latex()


def test_a_hill_rate_in_two_species_has_four_terms_and_fifteen_multiplied_out():
    equation = HILL.equations()["WT"]
    right_side, definitions, _ = repr(equation).split("\n\n")
    assert re.findall("⟨(.*?)⟩", right_side)[1:] == ["N", "M̃(2,0)", "M̃(1,1)", "M̃(0,2)"]
    assert "⟨M̃(1,1)⟩ = ⟨M(1,1)⟩ - ⟨M(0,1)⟩*⟨M(1,0)⟩/⟨N⟩" in definitions
    assert repr(equation.expanded()).split("\n\n")[0].count("⟨") == 1 + 15
    assert r"\widetilde" in equation.to_latex()
    assert r"\widetilde" not in equation.expanded().to_latex()
    assert equation.expanded().by_species().to_sympy() == equation.to_sympy()


def test_a_pair_rate_that_divides_by_n_minus_1_cancels():
    model = Model.parse("species X\nReplace: [x] + [z] -> [z] @ 2 / (N - 1)")
    assert "\n  Replace  - ⟨N⟩\n" in repr(model.equations()["N"])


def test_species_names_stand_for_indices_in_every_view():
    named = HILL.equations().by_species()
    assert len(named) == len(HILL.equations())
    assert r"\widetilde{M}[\mathrm{WT} \cdot \mathrm{Mut}]" in named["WT"].to_latex()
    assert "d⟨M[WT^2]⟩/dt" in repr(named["M(2,0)"].expanded())
    for view in (named[:3], named.derivation("N*WT")):
        assert not re.search(r"M̃?\(|M\}?\^\{", repr(view) + view._repr_markdown_())


def test_no_plain_moment_looks_like_a_power():
    assert unicode_product(("N", "M(1,0)", "M(1,0)", "M(2)")) == "N·M(1,0)²·M(2)"
    network = examples.mutual_repression()._network
    titles = [title(network, read_observable(network, name)) for name in ("A", "M(1,1)")]
    assert titles == ["Total A, M(1,0)", "Sum of A·B, M(1,1)"]


def test_only_a_letter_takes_a_subscript():
    assert latex_name("replication_rate") == r"\mathrm{replication}\_\mathrm{rate}"
    assert latex_name("mu_max") == r"{\mu}_{\mathrm{max}}"
    assert latex_name("k_2") == "k_{2}"


def test_a_long_function_does_not_take_a_parameters_name():
    model = Model.parse("species X\n[x] -> [x + 1] @ hill(x, f1, n)\nf1 = 3\nn = 2")
    assert "where g1(x) = x^n/(f1^n + x^n)" in repr(model.equations()["X"])


def test_a_legend_explains_the_symbols_that_appear_and_no_others():
    meanings = ["with the content", "probability of the outcome", "each pair counts once"]
    full, bare = examples.mutual_repression()._repr_latex_(), HILL._repr_latex_()
    assert [meaning in full for meaning in meanings] == [True, True, True]
    assert [meaning in bare for meaning in meanings] == [True, False, False]
    equations = HILL.equations(["WT"])
    for show in (repr, lambda part: part._repr_markdown_(), lambda part: part.to_latex(True)):
        assert show(equations["WT"]).count("is the mean content of a compartment") == 1
        assert "mean content" not in show(equations["N"])


def test_a_large_system_is_folded_and_cut_and_the_counts_add_up():
    equations = examples.mutual_repression().equations(order=3)
    shown = equations._repr_markdown_()
    visible, folded = (part.count(r"\mathrm{d}t") for part in shown.split("<details>"))
    left_out = len(equations) - visible - folded
    tally = (
        f"Of {len(equations)} equations: {visible} shown, {folded} folded below, {left_out} left"
    )
    assert tally in shown
    assert f"Show {folded} folded equations" in shown
    assert len(shown) < 100_000
    assert equations[-2:].to_latex().count(r"\mathrm{d}t") == 2


def test_each_equation_is_exported_and_scrolls_by_itself():
    equations = examples.birth_death_fusion().equations()
    boxes = re.findall(r"overflow-x:auto(.*?)</div>", equations._repr_markdown_(), re.DOTALL)
    assert equations.to_latex().count(r"\mathrm{d}t") == len(equations)
    assert sum(box.count(r"\mathrm{d}t") == 1 for box in boxes) == len(equations)


def test_a_derivation_names_each_step():
    model = Model.parse("species X\nFuse: [x] + [z] -> [x + z] @ 2 * x")
    text = repr(model.equations(["M(2)"])["M(2)"].derivation())
    steps = re.findall(r"^  (\w.{19})(.)", text.split("\n\n")[1], re.MULTILINE)
    assert [(name.strip(), sign) for name, sign in steps] == [
        ("exact term", " "),
        ("contents, order 2", "≈"),
        ("state", " "),
    ]
    assert "⟨½ Σ[x, x'] 4*x^2*x'⟩" in text
    assert "state, order 2      ≈" in repr(model.equations().derivation("N^2"))
    assert "closure             ≈" in repr(model.equations(closure="gamma").derivation("N^2"))
    assert "No transition changes" in repr(model.equations().derivation("X"))


def test_a_view_that_cannot_be_given_says_why():
    with pytest.raises(ModelError, match="one equation"):
        HILL.equations().derivation()
    with pytest.raises(ModelError, match="no equation for"):
        HILL.equations().derivation("N^3")
    numerical = HILL.equations(closure="interpolation")
    for view in (
        numerical.expanded,
        numerical.by_species,
        numerical.derivation,
        numerical.to_latex,
    ):
        with pytest.raises(ModelError, match="no equations to write down"):
            view()


def test_users_text_stays_text():
    model = Model.parse(AWKWARD)
    equations = model.equations()
    derivation = equations.derivation("X")
    assert r"k_{\mathrm{on}\_\mathrm{rate}}" in model._repr_latex_()
    for shown in (model._repr_latex_(), equations._repr_markdown_(), derivation._repr_markdown_()):
        assert "<i>" not in shown
        assert "$c$" not in shown
    maths = model._repr_latex_().strip("$") + equations.to_latex() + derivation.to_latex()
    assert not re.search(r"(?<!\\)[%$]", maths)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_derivation_compiles(tmp_path):
    views = [Model.parse(AWKWARD).equations().derivation("X"), HILL.equations().by_species()[:2]]
    body = "\n".join(rf"\[{view.to_latex()}\]" for view in views)
    preamble = r"\documentclass{article}\usepackage{amsmath}"
    source = rf"{preamble}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "views.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "views.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout[-1500:]


def typeset(rate):
    names = ["k1", "k_1", "E", "S", "ES", "x_A", "e", "K"]
    text = "\n".join([f"species A, B\n[x] -> 0 @ {rate}", *(f"{name} = 2" for name in names)])
    return latex(Model.parse(text).transitions[0].rate)


def glyphs(text):
    """What is left if spaces, grouping and fonts go unnoticed."""
    return re.sub(r"\\[,! ]|\\(mathrm|text|left|right)|[{}\s]", "", text)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("k1", "k_1"),
        ("E * S", "ES"),
        ("0.1 * 2^t", "0.12^t"),
        ("k_1 * 3 * 2^t", "k_1 * 32^t"),
        ("1 / (3 * 2^t + K)", "1 / (32^t + K)"),
        ("x.A", "x_A"),
        ("1e-5^t", "10^(-5^t)"),
    ],
)
def test_different_rates_look_different(one, other):
    assert glyphs(typeset(one)) != glyphs(typeset(other))


def test_a_power_and_a_mean_are_not_taken_for_others():
    assert typeset("1e-5^t") == r"\left(1 \cdot 10^{-5}\right)^{t}"
    assert typeset("exp(t)") != typeset("e^t")
    assert glyphs(latex_mean(("E", "S"))) != glyphs(latex_mean(("ES",)))
    assert latex_mean(("N", "M(1)")) == r"\langle N M^{1} \rangle"


def test_the_diagrams_own_letters_give_way_to_the_models():
    diagram = Model.parse("species A\n[x] -> 0 @ h_1 * n_x\nh_1 = 1\nn_x = 2")._repr_latex_()
    assert r"a_{1} = h_{1}\,n_{x}\,m_{x}" in diagram


def test_the_diagram_has_the_end_time_and_wraps_by_width():
    def rows(name):
        text = "\n".join(f"{name}{i} = 0.5" for i in range(12))
        diagram = Model.parse(f"{text}\nuntil 25")._repr_latex_()
        assert r"\text{Until:}\ t = 25" in diagram
        return sum("0.5" in row for row in diagram.splitlines())

    assert (rows("k"), rows("degradation_rate_of_protein_")) == (3, 12)


@pytest.mark.parametrize(
    ("printed", "typed"),
    [
        ("⟨N·M(1,0)²⟩", "N*M(1,0)^2"),
        ("d⟨M[A^2*beta]⟩/dt", "M(2,1)"),
        ("M^{1,1}", "M(1,1)"),
        ("M[A*age^2]", "sum(A*age^2)"),
        ("Total A, M(1,0)", "A"),
        ("Sum of A²·β", "M(2,1)"),
        ("Compartments N", "N"),
        ("avg(β)", "avg(beta)"),
        ("x̂.A", "avg(A)"),
    ],
)
def test_a_printed_name_can_be_typed_back(printed, typed):
    network = Model.parse("species A, beta")._network
    assert read_question(printed, network) == read_question(typed, network)


def test_each_mean_and_title_of_a_model_can_be_typed_back():
    equations, network = HILL.equations(), HILL._network
    named = re.findall(r"^d(⟨.*⟩)/dt", repr(equations.by_species()), re.MULTILINE)
    assert equations[named].moments == equations.moments
    for name in equations.moments:
        observable = read_observable(network, name)
        assert read_observable(network, title(network, observable)).product == observable.product


@pytest.mark.parametrize(
    ("printed", "advice"),
    [("Var(N)", r"std\('N'\)"), ("⟨M̃(2,0)⟩", r"var\(X\)"), ("mean(WT)", r"\n +avg\(WT\)")],
)
def test_a_printed_name_that_is_no_quantity_says_what_to_ask(printed, advice):
    with pytest.raises(ModelError, match=advice):
        read_question(printed, HILL._network)
