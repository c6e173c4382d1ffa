"""The package in an IPython shell: the magic, completion and tracebacks."""

import pickle
import re
import subprocess
import sys
import traceback
import warnings

import pytest
from IPython.core.completer import provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell

from compartor_nb import Model, ModelWarning, examples
from compartor_nb.network.distributions import laws
from compartor_nb.notation import statements, syntax
from compartor_nb.notebook.completion import completions_at

#: The last three lines are not valid.
MODEL = """species mRNA, protein
binary gene
bulk Zinc
k_on = 2
k_off = k_on / 2
load = x.mRNA + x.protein
limited(amount, half) = amount / (half + amount)
# k_commented = 1
k_unfinished =
Broken: [x -> @ (
species extra,
"""


@pytest.fixture
def shell():
    shell = InteractiveShell.instance()
    shell.run_cell("%reload_ext compartor_nb\nfrom compartor_nb import Model, examples")
    return shell


def offered(line):
    """What Tab offers at the ``|`` of a line in the middle of the model."""
    text = f"{MODEL}{line}\nk_later = 1"
    return completions_at(text.replace("|", ""), text.index("|"))[1]


def completed(shell, cell):
    """The cells that Tab at the end of this one can lead to."""
    with provisionalcompleter():
        found = shell.Completer.completions(cell, len(cell))
        return [cell[: each.start] + each.text + cell[each.end :] for each in found]


def printed(shell, capsys, cell):
    capsys.readouterr()
    shell.run_cell(cell, store_history=True)
    return re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)


@pytest.mark.slow
def test_an_import_brings_the_magic_to_a_shell_and_no_ipython_to_a_script():
    script = r"""
import sys, compartor_nb
print("IPython" in sys.modules)
del sys.modules["compartor_nb"]
from IPython import InteractiveShell
for cell in ["import compartor_nb", "%%compartor m\nbulk Z\nZ -> 0 @ Z", "print(m.bulk)"]:
    InteractiveShell.instance().run_cell(cell)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert (lines[0], lines[-1]) == ("False", "('Z',)")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("[x] -> 0 @ k_|", "k_on k_off k_unfinished k_later"),
        ("[x] -> 0 @ k_o|ther * 2", "k_on k_off"),
        ("[x] -> 0 @ x.|", "mRNA protein gene extra age"),
        ("[x] + [x'] -> 0 @ x'.p|", "protein"),
        ("[x] → [x + 2*pr|", "protein"),
        ("[x] -> [x] + 2 Z|", "Zinc"),
        ("Z|", "Zinc"),
        ("initial Z| = 5", "Zinc"),
        ("initial in| = 5", ""),
        ("[x] -> 0 @ l|", "load limited log ln log2 log10"),
        ("[x] -> 0 @ hi|", "hill"),
        ("[x] -> 0 @ cou|", "count"),
        ("[x] -> 0 @ av|", ""),
        ("typical = av|", "avg"),
        ("[mother] -> [mo|", "mother"),
        ("[x] -> [x + bu|] @ 1 where burst ~ Poisson(3)", "burst"),
        ("twice(value) = 2 * val|", "value"),
        ("[x] -> 0 @ amo|", ""),
        ("[x] -> [y] @ k_on wh|", "where"),
        ("[x] -> [y] @ 1 where y ~ B|", "Binomial Bernoulli BetaBinomial Beta"),
        ("[x] -> [y] @ 1 where y ~|", " ".join(laws())),
        ("wh|", "when"),
        ("every 10 fr|", "from"),
        ("at 5: ke|", "keep"),
        ("when k_on > 1 and no|", "not"),
        ("bulk k_|", ""),
        ("k_new = 1  # k_|", ""),
        ("k_new = 1e|", ""),
        ("k_n| = 1", ""),
    ],
)
def test_tab_offers_what_can_stand_there(line, expected):
    assert set(offered(line)) == set(expected.split())


def test_tab_says_what_each_name_is():
    kinds = offered("[x] -> [y] @ 1 + | where y ~ Poisson(1)")
    expected = {"x": "compartment", "y": "draw", "gene": "species", "Zinc": "bulk species"}
    expected |= {"k_off": "parameter", "load": "expression", "limited": "function"}
    assert {name: kinds[name] for name in expected} == expected


def test_tab_knows_the_keywords_of_the_grammar():
    assert set(completions_at("", 0)[1]) == set(statements.KEYWORDS)
    assert set(completions_at("k = 1 ", 6)[1]) == set(syntax._AFTER_A_VALUE)


def test_tab_finds_each_name_of_a_model_while_it_is_typed():
    model = examples.antithetic_control()
    text = model.to_text()
    for cursor in range(len(text)):
        start, words = completions_at(text[:cursor], cursor)
        assert all(word.startswith(text[start:cursor]) for word in words)
    text += "\n[x] -> 0 @ "
    names = {name.partition("@")[0] for name in (*model.params, *model.species, *model.bulk)}
    assert names <= set(completions_at(text, len(text))[1])


@pytest.mark.slow
def test_only_a_models_cell_is_completed_as_a_model(shell):
    shell.user_ns["k_python"] = 1
    cell = "\n%%compartor cells\nk_on = 1\n[x] -> 0 @ "
    assert completed(shell, f"{cell}k_") == [f"{cell}k_on"]
    assert completed(shell, f"{cell}k_p") == []
    assert completed(shell, f"{cell}\\lambda") == [f"{cell}λ"]
    assert completed(shell, "k_pyt") == ["k_python"]
    assert completed(shell, "%%compar") == ["%%compartor"]


def test_an_error_shows_the_users_lines_and_tb_shows_the_rest(shell, capsys):
    shell.run_cell("def study(model):\n    return model.solve(params={'k_X': 1})")
    short = printed(shell, capsys, "study(examples.mutual_repression())")
    assert "study(examples.mutual_repression())" in short
    assert "model.solve(params=" in short
    assert re.search(r"ModelError: .*k_X", short)
    assert "compartor_nb" not in short
    assert "interactiveshell" not in short
    frames = traceback.extract_tb(sys.last_value.__traceback__)
    assert "compartor_nb" in frames[-1].filename
    assert frames[-1].name in printed(shell, capsys, "%tb")


def test_the_cause_of_an_error_adds_no_frames(shell, capsys):
    cell = "try:\n    1 / 0\nexcept ZeroDivisionError:\n    Model.parse('k =')"
    assert printed(shell, capsys, cell).count("Traceback") == 1
    assert printed(shell, capsys, "%tb").count("Traceback") == 2


def test_other_errors_and_verbose_mode_keep_every_frame(shell, capsys, monkeypatch):
    shell.run_cell("%xmode Verbose")
    verbose = printed(shell, capsys, "Model.parse('k =')")
    shell.run_cell("%xmode Context")
    assert "statements.py" in verbose
    monkeypatch.setattr(statements, "lines_of", None)
    assert "statements.py" in printed(shell, capsys, "Model.parse('k = 1')")


def test_an_error_in_a_models_cell_stops_the_run_and_can_be_pickled(shell, capsys):
    error = shell.run_cell("%%compartor 2nd\nspecies X").error_in_exec
    assert capsys.readouterr().out.count("\n") == 1
    assert "'2nd' is no Python name" in str(pickle.loads(pickle.dumps(error)))


def test_a_cell_warns_each_time_that_it_runs_and_counts_lines_as_the_editor_does(shell):
    cell = "binary G\nspecies P\n[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)\nuntil = 5"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        Model.parse(f"\n{cell}")
        for _ in range(2):
            shell.run_cell_magic("compartor", "cells", cell)
    said = [str(each.message) for each in caught]
    assert said == said[:2] * 3
    assert said[0].startswith("Line 5: ")
    assert "splits G" in said[1]
    assert shell.user_ns["cells"].to_text() == cell


def test_a_cell_warns_of_a_slip_as_parse_does(shell):
    with pytest.warns(ModelWarning, match="leave out V"):
        shell.run_cell_magic("compartor", "", "species R\nreal V\ndV/dt = V\ninitial 1 [R = 2]")
