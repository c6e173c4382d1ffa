"""Advice works: slips are made in sound models, and following the message gives them back."""

import re

import numpy as np
import pytest

from compartor_nb import Model, ModelError, ModelWarning
from compartor_nb.notation.reader import read_network
from tests.notation.slips import MODELS, ends_of, meaning, mended_texts, messages

LAW = r"[A-Z]\w+\([^()]*\)"
#: A pattern, and what a newcomer writes for it. These are read as they stand.
NATURAL = [
    ("->", "=>"),
    ("->", "-->"),
    (" ~ ", " = "),
    (r"^at ", "at t = "),
    (r"^until ", "until t = "),
    (r" from ", " from t = "),
    ("real bulk", "bulk real"),
    ("^binary", "binary species"),
    (r"\^2\b", "²"),
]
#: Each has one mend.
SLIPS = [
    # Compartments and sides.
    (r"\[x\](?= +->)", "x"),
    (r"\[x\] -> \[(x [-+] \w+)\] ", r"x -> \1 "),
    (r"\[x\] -> \[y\] \+ \[x - y\]", "x -> y + (x - y)"),
    (r"\[x\] -> \[(x [-+] 1)\] ", r"(x) -> (\1) "),
    (r"-> \[x ([-+] \w\w*)\] +@(?!.*where)", r"-> [x] \1 @"),
    (r"\[x\] -> \[x - ([A-Z]\w*)\] +@ (\w+) \* x\.\1$", r"\1 -> 0 @ \2 * \1"),
    (r"\[x\] -> \[x \+ ([A-Z]\w*)\] +@ (\w+)$", r"0 -> \1 @ \2"),
    (r"-> \[x ([-+]) 1\]", r"-> [{only} \1 1]"),
    (r"-> \[x ([-+]) ([A-Z]\w*)\]", r"-> [x.\2 \1 1]"),
    (r"-> \[x ([-+]) ([A-Z]\w*)\]", r"-> [\2 = x.\2 \1 1]"),
    (r"\[x\] \+ \[x'\] -> \[x \+ x'\](?= +@ \w+$)", "[x] + [x] -> [x + x]"),
    (r"\[x\] \+ \[x'\] -> \[x\](?= +@ \w+$)", "2 [x] -> [x]"),
    (r"-> \[x\] \+ ([A-Z]\w*) ", r"-> [x + \1] "),
    (r"-> 0 ", "-> [] "),
    (r"-> 0 ", "-> "),
    (r"-> 0 ", "-> nothing "),
    (r" 0 ->", " Ø ->"),
    (r"\](?= +@)", ""),
    (r" -> (?=.*@)", " > "),
    (r"^(\w\w+): +(?=\[)", r"\1 "),
    (r"\[y\] \+ \[x - y\](.*?) +where y ~ Binomial\(x, 0.5\)", r"[x/2] + [x/2]\1"),
    (r"(\] \+) (\[x - y\])", r"\1\n\2"),
    (r"(@ \w+) (if .*)", r"\1\n    \2"),
    (r"\[x\] -> \[x\] \+ \[x\]", "x -> 2x"),
    (r"\] \+ \[", "], ["),
    (r" -> (\[x [-+] \w+\]) +@ (\w+)$", r" -\2-> \1"),
    # Rates.
    (r"(@ \w+ \* )\((1 - x\.\w+)\)", r"\1[\2]"),
    (r" +@ ", ", "),
    (r" +@ ", "; "),
    (r" +@ ", " at rate "),
    (r"@ ", "@ rate = "),
    (r" +@ \w+$", ""),
    (r"(@ \w+) \* ", r"\1 "),
    (r"(@ \w+) \* \(", r"\1("),
    (r"(@.*)\bx\.([A-Za-z]\w*)", r"\1x[\2]", "age"),
    (r"(@.*)\bx\.([A-Za-z]\w*)", r"\1x_\2", "age"),
    (r"^(?!.*\[x'\])(.*@.*)\bx\.(\w+)", r"\1\2"),
    (r"(@ \w+ \* )x$", r"\1{only}"),
    (r"(@ \w+ \* )x\.(\w+)$", r"\1[\2]"),
    (r"(@ \w+ \* )([A-Z]\w*)$", r"\1[\2]"),
    (r"(@ \w+ \* )x\.([A-Z]\w*)$", lambda m: f"{m[1]}x.{m[2].lower()}"),
    (r"(-> \[x - (\w+)\] +@ \w+ \* x)\.\2$", r"\1"),
    (r"@ ([a-z])_(\w\w+)", r"@ \1\2"),
    (r"\b(max|exp|log|step)\(", r"np.\1("),
    (r"\b(max|exp|log|step)\(", lambda m: f"{m[1].title()}("),
    (r"exp\(-t\)", "e^(-t)"),
    (r"exp\(-t\)", "exp(-time)"),
    (r"\(([^()]*)\)\^n", r"pow(\1, n)"),
    (r"(@.*) if ", r"\1 when "),
    (r"@ (\w+) if (.*\S)$", r"@ if \2 then \1", "where"),
    (r"@ (\w+) if (.*\S)$", r"if \2 @ \1", "where"),
    (r" and ", " && "),
    (r"if not ", "if !"),
    (">=", "=>"),
    # Draws.
    (r" +where ", ", "),
    (r" +where ", " with "),
    (r"(@.*?) +(where .*)", r"\2 \1"),
    (rf"(@.*?) +where (\w ~ {LAW})$", r"\1\n\2"),
    (r"~ ([A-Z])", lambda m: f"~ {m[1].lower()}"),
    (r"~ Binomial", "~ Binom"),
    (rf"\[(x \+ )?y\](.*?) +where y ~ ({LAW})", r"[\1\3]\2", "x - y"),
    (r" +where y ~ Binomial\(x, 0.5\)", ""),
    (r"\bsd=", "std="),
    (r"Binomial\(x, 0.5\)", "Binomial(0.5, x)"),
    (r"Binomial\(x(\.\w+)?, 0.5\)", "Binomial(0.5)", "Gamma"),
    (r"Poisson\(", "Poisson(lambda="),
    # Declarations and parameters.
    (r"^species ", "species: "),
    (r"^species ", "Species "),
    (r"^species ", "specie "),
    (r"^((?:species|bulk|real) \w+), ", r"\1 "),
    (r"^bulk .*\n", ""),
    (r"^real V$", ""),
    (r"^\w+ = [\d.]+$", r"\g<0> /h"),
    (r"^\w+ = [\d.]+$", r"\g<0> per minute"),
    (r"^\w+ = [\d.]+$", r"\g<0> s⁻¹"),
    (r"^\w+ = [\d.]+$", r"\g<0>;"),
    (r"^\w+ = [\d.]+$", r"\g<0> // from the paper"),
    (r"^(\w+ = [\d.]+)\n(?=\w+ =)", r"\1, "),
    (r"^(\w+ = 0)\.(\d+)$", r"\1,\2"),
    (r"^(\w+) = (?=\d)", r"\1: "),
    (r"^(\w+) = (?=\d)", r"\1 <- "),
    (r"^(\w+) = (?=\d)", r"parameter \1 = "),
    # The start, steps and the end.
    (r"(?<!\]\n)^initial (\d+) \[0\]$", r"initial N = \1"),
    (r"^initial (\d+) \[0\]$", r"initial \1"),
    (r"^initial (\d+) \[0\]$", r"initial \1 cells"),
    (r"^initial (\d+) \[(\d+)\]$", r"initial N = \1\ninitial {only} = \2"),
    (r"^initial (\d+) \[(\(.*\))\]$", r"initial \1 \2"),
    (r"^initial (\w+) = ", r"\1 = "),
    (r"^initial (\w+) = ", r"\1(0) = "),
    (r"^initial (\w+) = ", r"\g<1>0 = "),
    (r"^initial ", "init "),
    (r"^until ", "until = "),
    (r"^until ", "t_end = "),
    (r"^until ", "t = "),
    (r"^until ", "run for "),
    (r"^until \d+", r"\g<0> hours"),
    (r"^(at \d+): ", r"\1 "),
    (r"^at (\d+): (.*)", r"\2 at t = \1"),
    (r"^at ", "at time "),
    (r"^at ", "after "),
    (r"^when ", "if "),
    (r"^(when .*): stop", r"stop \1"),
    (r"(: \w+ = [\d.]+), ", r"\1 and "),
    (r"(from \d+) until", r"\1 to"),
    (r"keep 0.5", "keep 50%"),
    # Flows, conditions and waits.
    (r"^d(\w)/dt", r"\1'"),
    (r"^d(\w)/dt", r"d\1dt"),
    (r"^d(\w)/dt", r"d(\1)/dt"),
    (r"^dV/dt", "dx.V/dt"),
    (r"(\S) +(when|after) ", r"\1 @ \2 "),
    (r"(\]|^) +when ", r"\1 if "),
    (r"when x\.", "when "),
    (r"(\[x\] -> .*\]) (when .*)", r"\2: \1"),
    (r" after ", " delay "),
    (r" per ", " for each "),
    (r" per ", " per x."),
    (r" per \w+", ""),
    (rf"after ({LAW})( per \w+)?$", r"after w\2 where w ~ \1"),
    (r"after tau", "after t = tau"),
    (r"= x\.V / 2", "= V / 2"),
    (r"\[x with ", "[x, "),
    (r"\[x with ", "[x where "),
    (r"\[x with V", "[x.V"),
    (r"\[x with (.*?)\]", r"[x] with \1"),
    (r"\[x with ", "["),
    (r"(\[x with [^,]*), ", r"\1 and "),
    (r"V = x\.V / 2, P", "V /= 2, P"),
    (r"\[V = 1\]", "[V: 1]"),
    (r"\[x\] -> \[x - Nas \+ Mat\] +after tau per Nas", "Nas -> Mat after tau"),
]
#: These may have several mends, each under its condition. One of them is right.
OPEN_SLIPS = [
    (r"@ ([a-z]\w\w+)", lambda m: f"@ {m[1][:-1]}{m[1][-1] * 2}"),
    (r"^(species .*), \w+$", r"\1"),
    (r"-> \[x ([-+]) [A-Z]\w*\]", r"-> [x \1 1]"),
    (r"^\w+ = [\d.]+\n", ""),
    (r"(@ \w+) \* x$", r"\1x"),
    (r"(Gamma|LogNormal)\(mean=(\w+), (?:cv|sd)=([\w.]+)\)", r"\1(\2, \3)"),
    (r"\[x \+ (\w) \* \w+\]", r"[x + \1]"),
]


def slipped(slip, most):
    """Texts with this slip in one place, spread over the models."""
    pattern, written, *unless = slip
    found = []
    for text in MODELS.values():
        species = re.findall(r"^(?:species|binary|real) (?!bulk)(.*)", text, re.MULTILINE)
        only = species[0] if len(species) == 1 and "," not in species[0] else None
        for match in re.finditer(pattern, text, re.MULTILINE):
            new = written(match) if callable(written) else match.expand(written)
            line = text[text.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0]
            if not any(word in line for word in unless) and (only or "{only}" not in new):
                new = new.replace("{only}", only or "")
                found.append((text[: match.start()] + new + text[match.end() :], text))
    assert found
    return found[:: -(-len(found) // most)]


def check(slip, most):
    for text, meant in slipped(slip, most):
        ends, right = ends_of(text, meant), meaning(read_network(meant))
        said = messages(text)[1]
        assert not (slip in NATURAL and said), text
        assert right in ends if slip in OPEN_SLIPS else ends == [right], "\n".join([text, *said])


EVERY_SLIP = NATURAL + SLIPS + OPEN_SLIPS


@pytest.mark.parametrize("slip", EVERY_SLIP[::4], ids=lambda slip: slip[0])
def test_the_advice_on_a_slip_gives_the_model_that_was_meant(slip):
    check(slip, most=1)


@pytest.mark.slow
@pytest.mark.parametrize("slip", EVERY_SLIP, ids=lambda slip: slip[0])
def test_the_same_for_every_slip_in_many_places(slip):
    check(slip, most=12)


GENE = """species mRNA, P
bulk Z
[x] -> [x + mRNA] @ k
[x] -> [x + P] @ k_p * x.mRNA
[x] -> [x] + Z @ k_p * x.P
k = 2
k_p = 3
initial 10 [0]
"""


@pytest.mark.parametrize(
    ("edits", "meant"),
    [
        ({"mRNA, P": "mRNA"}, {}),
        ({"mRNA, P": "mRNA", "x + mRNA": "x + 1", "x.mRNA": "x", "x.P": "k"}, {"x.P": "k"}),
        ({"initial 10 [0]": "N = 10"}, {}),
        ({"initial 10 [0]": "N(0) = 10\nP(0) = 4\nZ(0) = 1"}, {"[0]": "[P = 4]\ninitial Z = 1"}),
        ({"mRNA": "NF-kB"}, {"mRNA": "NF_kB"}),
        ({"mRNA": "M"}, {"mRNA": "M_0"}),
        ({"Z": "Ca2+"}, {"Z": "Ca2_plus"}),
        ({"k_p": "k-p"}, {}),
        ({"[x] -> [x + P] @ k_p * x.mRNA": "mRNA -> mRNA + P, k_p mRNA"}, {}),
        ({"[x] -> ": "x > ", " @": ";", "2": "2 /min", "3": "3,0 per min"}, {"3": "3.0"}),
        ({"[x] -> [x] + Z": "[P = 2] -> [x] + Z"}, {"x.P": "x.P if x.P == 2"}),
        ({"k = 2": "k = 2\nZ <-> 0 @ Z, k"}, {"k = 2": "k = 2\nZ -> 0 @ Z\n0 -> Z @ k"}),
    ],
)
def test_slips_that_span_lines_or_come_together(edits, meant):
    texts = [GENE, GENE]
    for place, changes in enumerate((edits, meant)):
        for old, new in changes.items():
            texts[place] = texts[place].replace(old, new)
    assert ends_of(*texts) == [meaning(read_network(texts[1]))]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a = 2 /h\nb = 30 min", "Convert all times"),
        ("a = 1 / 2 k", "brackets around all of a divisor"),
        ("at 1: k = Poisson(2)", "cannot draw"),
        ("[x] -> [x - P] + P @ x.P", "name of its own"),
        ("[x] -> [y] + [x - y] @ k where y = x / 2", "Expected '~'"),
        ("[x] + [z] + [u] => [x], k", "Expected '@'"),
    ],
)
def test_no_edit_is_offered_that_would_fail_or_change_the_meaning(line, words):
    (said,) = messages(GENE + line)[1]
    assert words in said
    assert not mended_texts(GENE + line, said)


def test_a_mend_for_further_statements_knows_the_models_names():
    with pytest.raises(ModelError, match=r"line 2 as:\n +\[x\] -> 0 @ k \* x\.P$"):
        Model.parse(GENE).extend("\n[x] -> 0 @ k P")


@pytest.mark.parametrize(
    ("step", "name", "mean", "variance"),
    [
        ("every 1 from 1: P = y where y ~ Binomial(P, 0.5)", "P", 10, 7.5),
        ("every 1 from 1: P = Binomial(P, 0.5)", "P", 10, 7.5),
        ("every 1 from 1: Z = Binomial(Z, 0.5)", "Z", 10, 7.5),
        ("every 1 from 1: Z = Z + Poisson(3)", "Z", 46, 6),
    ],
)
@pytest.mark.slow_after(1)
def test_the_mend_for_a_draw_in_a_step_draws_once_at_each_time(step, name, mean, variance):
    text = f"species P\nbulk Z\ninitial 4 [40]\ninitial Z = 40\n{step}"
    (mended,) = mended_texts(text, messages(text)[1][0])
    runs = Model.parse(mended).simulate([2.5], runs=2000, seed=0)
    found = (runs["avg(P)"], runs["var(P)"]) if name == "P" else (runs["Z"], runs.std("Z") ** 2)
    np.testing.assert_allclose(np.ravel(found), [mean, variance], rtol=0.12)


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ("when V > 2: V = V / 2", "[x] -> [x with V = x.V / 2] when x.V > 2"),
        ("when x.V > 2: x.V = x.V / 2", "[x] -> [x with V = x.V / 2] when x.V > 2"),
        ("[x] -> [R = 0] + [V/2] @ 1", "[x] -> [R = 0] + [x with V = x.V / 2] @ 1"),
        ("[x] -> [V = 1] @ 1", "[x] -> [x with V = 1] @ 1"),
        ("[x] -> 0 at age 2", "[x] -> 0 after 2"),
    ],
)
def test_slips_about_size(slip, meant):
    slip, meant = (f"species R\nreal V\ndV/dt = 1\n{line}" for line in (slip, meant))
    assert ends_of(slip, meant) == [meaning(read_network(meant))]


def test_a_condition_before_a_colon_is_only_a_name():
    with pytest.warns(ModelWarning, match="Line 9: 'when t > 5' is only this transition's name"):
        Model.parse(GENE + "when t > 5: [x] -> 0 @ k")


@pytest.mark.parametrize("text", MODELS.values(), ids=MODELS)
@pytest.mark.slow_after(4)
def test_a_sound_model_gets_no_warning(text):
    assert messages(text)[1] == []


@pytest.mark.parametrize("closure", ["taylor", None])
@pytest.mark.parametrize("trigger", ["when x.V > 2", "after tau", "after tau per A"])
def test_a_refusal_of_equations_says_how_to_get_some(trigger, closure):
    text = "species A\nreal V\nk = 1\ntau = 2\n[x] -> [x with A = x.A - 1, age = 0] {}"
    with pytest.raises(
        ModelError, match=r"^(The taylor closure|Moment equations) cannot"
    ) as caught:
        Model.parse(text.format(trigger)).equations(["A"], closure=closure)
    rate = re.search("such as '(@.*)'", str(caught.value))[1]
    assert "d⟨M(1,0)⟩/dt" in repr(Model.parse(text.format(rate)).equations(["A"], closure=closure))
