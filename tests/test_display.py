import re

from compartor_nb import Model, examples

AWKWARD = """
species X
a_b & $c$ <i> 100%: [x] -> [x + 1] @ k_on_rate * λ / (1 + x)
k_on_rate = 1
λ = 2
initial 2 [0]
"""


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
    assert "d⟨N⟩/dt =\n  Intake    k_I\n  Fusion  - k_F*(⟨N^2⟩/2 - ⟨N⟩/2)\n" in text
    assert "d⟨N^2⟩/dt ≈" in text
    assert max(map(len, repr(examples.mutual_repression().equations()).splitlines())) <= 100


def test_exact_equations_say_so():
    equations = Model.parse("species X\n[x] -> [x - 1] @ x").equations()
    assert "exact: nothing was truncated" in repr(equations)
    assert r"\approx" not in equations.to_latex()


def test_a_large_system_is_folded_and_cut_but_exports_whole():
    equations = examples.mutual_repression().equations(order=3)
    shown = equations._repr_markdown_()
    typeset = shown.count(r"\mathrm{d}t")
    assert "<details>" in shown
    assert f"{len(equations) - typeset} more equations" in shown
    assert len(shown) < 100_000
    assert equations.to_latex().count(r"\mathrm{d}t") == len(equations)


def test_users_text_stays_text():
    model = Model.parse(AWKWARD)
    assert r"k_{\mathrm{on}\_\mathrm{rate}}" in model._repr_latex_()
    for shown in (model._repr_latex_(), model.equations()._repr_markdown_()):
        assert "<i>" not in shown
        assert not re.search(r"(?<![\\$])\$(?!\$)", shown)
    assert not re.search(r"(?<!\\)%", model._repr_latex_() + model.equations().to_latex())
