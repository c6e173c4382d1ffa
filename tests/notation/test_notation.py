import pickle

import pytest
import sympy as sp
from IPython.core.interactiveshell import InteractiveShell

from compartor_nb import (
    Compartments,
    Content,
    Model,
    ModelError,
    ModelWarning,
    Poisson,
    Step,
    Transition,
    Uniform,
    examples,
    moment,
)
from tests.generated import linear_model, polynomial_model


def only(text):
    return Model.parse(f"species A, B\nbulk Z\nk = 1\n{text}").transitions[0]


def test_python_objects_equal_the_text():
    x, other, y = (Content(name, ["A", "B"]) for name in ("x", "x'", "y"))
    k, z = sp.Symbol("k", positive=True), sp.Symbol("Z")
    built = Model(
        ["A", "B"],
        [
            Transition([x], [y, x - y], k * x.A, name="Division", draws={y: Uniform(0, x)}),
            Transition([x, other], [x + other], k / moment(0, 0)),
            Transition([x], [x + (1, 0)], z * moment(0, 1), consumes={"Z": 1}),  # noqa: RUF005
            Transition([], [0], 1, produces={"Z": 2}),
        ],
        {k: 0.5},
        bulk=["Z"],
        initial=[Compartments(3, y, draws={y: Poisson([2, 2])})],
        initial_bulk={"Z": 4},
        steps=[Step(2, "k", 1)],
        until=5,
    )
    assert built == Model.parse("""
        at 2: k = 1
        Division: [x] -> [y] + [x - y] @ k * x.A where y ~ Uniform(0, x)
        [x] + [x'] -> [x + x'] @ k / N
        Z + [x] -> [x + A] @ Z * M(0,1)
        0 -> [0] + 2 Z @ 1
        initial 3 [y] where y ~ Poisson(2)
        initial Z = 4
        k = 0.5
        species A, B
        bulk Z
        until 5
    """)
    assert Model.parse(built.to_text()) == built


@pytest.mark.parametrize(
    "text",
    [
        *(getattr(examples, name)().to_text() for name in examples.__all__),
        *map(polynomial_model, range(15)),
        *map(linear_model, range(5)),
        "species X\n[x] -> [floor(x/2)] + [ceil(x/2)] @ min(x, 3) * abs(sin(t)) * step(x - 2)",
    ],
    ids=lambda text: str(len(text)),
)
def test_text_round_trips(text, tmp_path):
    model = Model.parse(text)
    assert Model.parse(repr(model)) == model == pickle.loads(pickle.dumps(model))
    model.save(tmp_path / "model.cmp")
    assert Model.load(tmp_path / "model.cmp").to_text() == text


def test_pasted_characters():
    pasted = "species X\nF: [x] + [x′] → ∅ @ 1E−3 × x²\u00a0× (x’ − µ)\nμ = 2"
    assert Model.parse(pasted) == Model.parse(
        "species X\nF: [x] + [x'] -> 0 @ 0.001*x^2*(x' - μ)\nμ=2"
    )


def test_ordinary_names_stay_ordinary():
    names = ["lambda", "S", "Sa", "E", "I", "Q", "beta", "gamma", "λ", "pi", "exp", "until", "at"]
    text = "\n".join(f"{name} = {index + 1}" for index, name in enumerate(names))
    with pytest.warns(ModelWarning, match="lambda and λ are two names") as caught:
        model = Model.parse(f"bulk Z\n0 -> Z @ {' + '.join(names)}\n{text}")
    assert len(caught) == 1
    assert model.solve([1]).mean("Z") == pytest.approx(sum(range(14)))


def test_species_that_are_prefixes_and_a_rate_of_one():
    model = Model.parse("species S, Sa\n[x] -> [x + Sa] @ 1\n[x] -> [x + 2*S] @ 1\ninitial 1 [0]")
    assert [model.solve([3]).mean(name)[0] for name in ("S", "Sa")] == pytest.approx([6, 3])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/2/2", 2),
        ("1-2-3", -4),
        ("log10(1e3)", 3),
        (".5e1", 5),
    ],
)
def test_arithmetic(text, value):
    assert Model.parse(f"k = {text}").params["k"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("products", "draw", "is_vector"),
    [
        ("[y]", "Poisson(3)", True),
        ("[x + 2*y]", "Poisson(3)", True),
        ("[x + y*A]", "Poisson(3)", False),
        ("[y*x]", "Bernoulli(0.5)", False),
        ("[(y, 0)]", "Poisson(x.A)", False),
        ("[(y.A, 0)]", "Poisson(3)", True),
        ("y Z", "Poisson(3)", False),
        ("[y]", "Poisson((1, 2))", True),
    ],
)
def test_a_draw_is_a_vector_where_it_stands_as_a_content(products, draw, is_vector):
    assert only(f"[x] -> {products} @ k where y ~ {draw}").draws["y"].is_vector is is_vector


@pytest.mark.parametrize("side", ["2 Z + 2 [x]", "2*Z + [x] + [x]", "Z + 2*[x] + Z", "2Z+2[x]"])
def test_ways_to_write_a_side(side):
    transition = only(f"[x] -> {side} @ k")
    assert (len(transition.products), transition.produces["Z"]) == (2, 2)


def test_binary_species_take_their_place_in_reading_order():
    assert Model.parse("binary G\nspecies P").species == ("G", "P")
    assert Model.parse("binary G\nspecies P, G").species == ("P", "G")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("[x] -> [x + A @ k", "Expected ']'"),
        ("[x] -> [x + A]", "Expected '@' and a rate"),
        ("[x] > [x + A] @ k", "Expected '->'"),
        ("[x] <-> [x + A] @ k", "goes one way"),
        ("[x] -> [x + A] @ k x.A", "To multiply"),
        ("[x] -> [x + A] @ k_dg", "Did you mean 'k_deg'"),
        ("[x] -> [x + A] @ missing", r"missing = \.\.\."),
        ("[x] -> [x + A] @ x.a", "Did you mean 'A'"),
        ("[x] -> [x + A] @ k * A", r"x\.A for the reactant's count, or M\(1,0\)"),
        ("[x] -> [x + A] @ k * x", "Pick a species"),
        ("[x] -> [x + A] @ M(1)", "1 exponent"),
        ("[x] -> [x + A] @ ex(1)", "Did you mean 'exp'"),
        ("[x] -> [x + A] @ -k", "must be 0 or more"),
        ("[x] -> [x + 1] @ k", "Say which one"),
        ("[x] -> [x + (1, 0, 0)] @ k", "3 entries, but the model has 2 species"),
        ("[x] -> [y] + [x - y] @ k", "(?s)'y' is not defined.*To draw y"),
        ("[x] -> [0.5*x] @ k", "whole number"),
        ("[x] -> [y] @ y.A where y ~ Poisson(1)", "cannot use 'y'"),
        ("[x] -> [y] @ k where y ~ poisson(1)", "Did you mean 'Poisson'"),
        ("[x] -> [y] @ k where y ~ Uniform(3)", r"Uniform\(low, high\)"),
        ("[x] -> [y] @ k where y ~ Binomial(x, 2)", "between 0 and 1"),
        ("[x] + [y] + [z] -> [x] @ k", "3 reactant compartments"),
        ("[x] + [x] -> [x] @ k", "already in use"),
        ("[x + A] -> [x] @ k", "plain name"),
        ("A -> 0 @ k", "lives inside compartments"),
        ("0 -> Z2 @ k", "Did you mean 'Z1'"),
        ("c = nan", "not a finite number"),
        ("c = 0/0", "divides by zero"),
        ("c = sqrt(-1)", "no finite real value"),
        ("c = 1 / (k - 1)", "not a finite number"),
        ("c = 2 * c", "circular"),
        ("c =", "has no value"),
        ("c = 0,5", "takes a point"),
        ("c = N", "belongs in a rate"),
        ("c = __import__('os')", "Expected"),
        ("k = 2", "already given on line 3"),
        ("N = 2", "reserved"),
        ("Z1 = 2", "initial Z1"),
        ("speces C", "Did you mean 'species'"),
        ("initial 2.5 [0]", "whole number"),
        ("initial 2 [(-1, 0)]", "0 or more"),
        ("initial A = 5", "no bulk species"),
        ("at -1: k = 2", "0 or more"),
        ("at 1: kk = 2", "Did you mean 'k'"),
        ("at 1: Z1 = 0.5", "whole number"),
        ("until 0", "positive time"),
    ],
)
def test_an_error_shows_the_line_and_says_what_to_do(line, message):
    with pytest.raises(ModelError, match=message) as caught:
        Model.parse(f"species A, B\nbulk Z1\nk = 1\nk_deg = 2\n{line}")
    assert caught.value.line == 5
    assert str(caught.value).startswith("Line 5: ")
    assert line in str(caught.value)
    assert len(str(caught.value).splitlines()) <= 7


def test_a_circle_of_parameters_is_spelt_out():
    with pytest.raises(ModelError, match="a -> b -> c -> a"):
        Model.parse("a = b\nb = c\nc = a")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Transition(["x"], [], "k * x"), "Model.parse"),
        (lambda: Model("species X"), "Model.parse"),
        (lambda: Model(["X"], [Transition(["x"], [], sp.Symbol("k"))]), "'k' is not defined"),
        (lambda: Model(["X"], [Transition(["x"], [(1, 2)], 1)]), "2 entries"),
        (lambda: Model(["X"], [Transition(["x", "y", "z"], [], 1)]), "3 reactant"),
        (lambda: Model(["X"], [Transition(["x"], [], sp.erf(sp.Symbol("x")))]), "erf is not"),
        (lambda: Model(["X"], [], {"k": float("nan")}), "no finite real value"),
        (lambda: Model(["a b"]), "not a name"),
    ],
)
def test_python_objects_are_checked_too(build, message):
    with pytest.raises(ModelError, match=message):
        build()


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, ending):
    text = "# Größe in µm\nspecies\tX\n[x]\t->\t[x + 1] @ k\nk = 2\n"
    (tmp_path / "m.cmp").write_bytes(text.replace("\n", ending).encode(encoding))
    assert Model.load(tmp_path / "m.cmp").to_text() == text


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (tmp_path / "m.cmp").write_bytes("species X\nλ = 2".encode("cp1253"))
    with pytest.raises(ModelError, match=r"m\.cmp: Line 2 is not UTF-8"):
        Model.load(tmp_path / "m.cmp")
    assert Model.load(tmp_path / "m.cmp", "cp1253").params == {"λ": 2}


def test_the_magic_binds_a_model_and_keeps_it_after_an_error(capsys):
    shell = InteractiveShell.instance()
    shell.run_cell("%load_ext compartor_nb")
    shown = shell.run_cell("%%compartor cells\nspecies X\n[x] -> 0 @ k\nk = 1").result
    assert shown is shell.user_ns["cells"]
    capsys.readouterr()
    assert not shell.run_cell("%%compartor cells\nspecies X\n[x] -> 0 @ q").success
    printed = capsys.readouterr().out
    assert "Line 3: 'q' is not defined" in printed
    assert len(printed.strip().splitlines()) == 5
    assert shown is shell.user_ns["cells"]
