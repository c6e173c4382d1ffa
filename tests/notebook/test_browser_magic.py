"""Typing a model in JupyterLab, after a plain import."""

import pytest
from playwright.sync_api import expect

from tests.notebook.test_browser import lab as lab
from tests.notebook.test_browser import open_tab as open_tab

UNFINISHED = """%%compartor cells
species mRNA, protein
k_split = 2
k_spread = 1
load = x.protein
[x] -> """
MENU = ".jp-Completer:not(.lm-mod-hidden) .jp-Completer-match"


@pytest.mark.slow
def test_tab_completes_a_model_and_an_error_is_short(open_tab):
    tab = open_tab(["import compartor_nb", UNFINISHED, "cells.solve(1, {'k_splat': 1})"], run=False)
    page, keys = tab.page, tab.page.keyboard
    tab.command("notebook:run-cell-and-select-next")
    cell = page.locator(".jp-CodeCell").nth(1)
    line = cell.locator(".cm-line").last
    line.click()
    keys.press("End")

    def complete(typed, *offered):
        keys.insert_text(typed)
        keys.press("Tab")
        menu = page.locator(MENU)
        expect(menu).to_have_count(len(offered))
        assert set(menu.all_inner_texts()) == set(offered)
        menu.filter(has_text=offered[0]).click()
        expect(line).to_contain_text(offered[0])

    complete("[x + n*m", "mRNA", "min", "max")
    complete("] @ k_s", "k_split", "k_spread")
    complete(" * x.", "mRNA", "protein", "age")
    complete(" * lo", "load", "log", "log2", "log10")
    complete(" where n ~ Be", "Bernoulli", "BetaBinomial", "Beta")
    complete("(0.5)\nb", "binary", "bulk")
    keys.insert_text(" gene")
    tab.command("notebook:run-cell-and-select-next")
    assert tab.value("cells.species") == ["mRNA", "protein", "gene"]

    keys.press("Control+Enter")
    output = page.locator(".jp-CodeCell").nth(2).locator(".jp-OutputArea")
    expect(output).to_contain_text("Did you mean 'k_split'?")
    expect(output).to_contain_text("cells.solve(1,")
    expect(output).not_to_contain_text("compartor_nb")
