"""What leaves the explorer, in a browser: Pin and Export against the screen, and the page."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

from compartor_nb import Model
from tests.notebook.test_browser import lab as lab
from tests.notebook.test_browser import open_tab as open_tab
from tests.notebook.test_browser import shows, type_value
from tests.notebook.test_explorer_exports import FEEDBACK, SHOW

pytestmark = pytest.mark.slow
DASHED = "[style*='dasharray: 10'][style*='stroke-width: 2']"
PINNED = "[style*='stroke-width: 1.2']"
PINNED_DASHED = "[style*='dasharray: 10'][style*='stroke-width: 1']"


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return download.value.path()


def test_pin_and_export_give_what_is_on_screen(open_tab):
    made = f"explorer = Model.parse({FEEDBACK.to_text()!r}).explore(show={SHOW})"
    tab = open_tab([f"from compartor_nb import Model\n{made}\nexplorer"])
    page = tab.page
    verdict = page.locator(".compartor-status p").first

    def click(name):
        page.get_by_role("button", name=name).click()

    def table():
        tab.value("explorer.wait(60)")
        # Once the figures are there, the links stay as they are.
        expect(verdict).not_to_contain_text(re.compile("Refining|Not checked"))
        expect(page.get_by_role("link", name="figure.pdf")).to_be_visible()
        found = pd.read_csv(downloaded(page, "curves.csv"))
        assert found["verdict"][0].startswith(verdict.inner_text())
        return found

    click("Export")
    first = table()
    shows(tab, 0, first["mean X"])
    shows(tab, 0, first["checked mean X"], DASHED)
    shows(tab, 1, first["checked fraction(X == 0)"], DASHED)

    click("Pin")
    type_value(tab, 0, "9")
    expect(page.locator(".compartor-output pre")).to_contain_text("'k': 9")
    second = table()
    shows(tab, 0, second["checked mean X"], DASHED)
    shows(tab, 0, first["mean X"], PINNED)
    shows(tab, 1, first["checked fraction(X == 0)"], PINNED_DASHED)
    assert second["pin 1: checked mean X"].equals(first["checked mean X"])
    assert second["parameters"][0] == "k = 9"

    def ticks_of_figure():
        svg = downloaded(page, "figure.svg").read_text(encoding="utf-8")
        assert "Pin 1: k = 3" in svg
        return set(re.findall(r'id="ytick_\d+">(?:(?!ytick).)*?<!-- (.*?) -->', svg, re.DOTALL))

    assert "0.01" not in ticks_of_figure()
    linear = page.get_by_role("link", name="figure.svg").get_attribute("href")
    click("Log")
    expect(page.get_by_role("link", name="figure.svg")).not_to_have_attribute("href", linear)
    assert "0.01" in ticks_of_figure()
    click("Log")

    click("Use checked curves")
    expect(verdict).to_contain_text("The master equation is exact.")
    right = table()
    shows(tab, 1, right["fraction(X == 0)"])
    assert right["closure"][0].startswith("auto") and "checked mean X" not in right
    assert tab.value("explorer.solution.mean('X')[-1]") == pytest.approx(right["mean X"].iloc[-1])


@pytest.fixture
def open_page(lab, tmp_path):
    """Exports a page, and opens it offline. It may ask for nothing else, and raise no error."""
    context = lab[0].new_context(offline=True, viewport={"width": 1366, "height": 768})
    page, requests, errors = context.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text))

    def opened(explorer, *arguments, name="page.html"):
        explorer.export(tmp_path / name, *arguments)
        page.goto((tmp_path / name).as_uri())
        return page

    yield opened
    context.close()
    assert errors == [] and [url[:5] for url in requests] == ["file:"]


def on_page(page, panel, style):
    """A curve, read from its path and the labels of its axis."""
    figure = page.locator("figure").nth(panel)
    ticks = figure.locator("text.y").evaluate_all(
        "all => all.map(each => [each.y.baseVal[0].value, Number(each.textContent)])"
    )
    outline = figure.locator(f"path[class='{style}']").get_attribute("d")
    heights = [float(y) for y in re.findall(r",(-?[\d.]+)", outline)]
    return np.polyval(np.polyfit(*np.transpose(ticks), 1), heights)


def test_the_page_steps_through_checked_answers_with_the_network_off(open_page):
    explorer = FEEDBACK.explore(show=[*SHOW, "distribution(X)"])
    page = open_page(explorer, {"k": [3, 9]})
    for value in (3, 9):
        explorer.sliders["k"].value = value
        explorer.wait(60)
        table = explorer.to_frame()
        expect(page.locator("output")).to_have_text(str(value))
        assert page.locator("#verdict .doubt").inner_text() in explorer._status.value
        assert on_page(page, 0, "result") == pytest.approx(table["mean X"], abs=0.01)
        assert on_page(page, 0, "check") == pytest.approx(table["checked mean X"], abs=0.01)
        share = table["checked fraction(X == 0)"]
        assert on_page(page, 1, "check") == pytest.approx(share, abs=0.001)
        shares = FEEDBACK.solve(params={"k": value}).distribution("X")
        assert on_page(page, 2, "bars")[1:9:2] == pytest.approx(shares[:4], abs=0.001)
        page.get_by_role("slider").press("ArrowRight")
    page.locator("figure > svg").first.hover()
    text = page.locator(".values").first.inner_text()
    time, mean = map(float, re.fullmatch(r"t = (.+)\n.+\nchecked (.+) ± .+", text).groups())
    assert mean == pytest.approx(np.interp(time, table.index, table["checked mean X"]), rel=1e-3)
    for part in ("#diagram", "#equations"):
        assert page.locator(f"{part} mfrac").first.bounding_box()["height"] > 20
    page.get_by_label("Logarithmic axes").check()
    assert page.locator("figure").first.locator("text.y").all_text_contents() == ["1", "10", "100"]


def test_on_a_page_many_sliders_move_one_at_a_time_and_text_stays_text(open_page):
    name = "</script><img src=x> $a$ &amp; <!-- {b}"
    model = Model.parse(f"bulk Z\n{name}: 0 -> Z @ a * b * c\na = 1\nb = 1\nc = 1\nuntil 1")
    explorer = model.explore(show=["Z", "probability(Z<1)", "distribution(Z)"])
    page = open_page(explorer, name="a &lt; b.html")
    assert page.title() == page.locator("h1").inner_text() == "a &lt; b"
    assert "".join(name.split()) in "".join(page.locator("#diagram").text_content().split())
    assert name in page.locator("pre").text_content()
    expect(page.locator("figcaption").nth(1)).to_have_text("probability(Z<1)")
    expect(page.locator("img")).to_have_count(0)
    for slider in "ab":
        page.get_by_label(slider, exact=True).press("End")
    expect(page.locator("output")).to_have_text(["1", "10", "1"])
    assert on_page(page, 0, "result")[-1] == pytest.approx(10, abs=0.01)
    page.locator("figure > svg").last.hover()
    text = page.locator(".values").last.inner_text()
    count, share = map(float, re.fullmatch(r"Z = (\d+)\n(.+) %", text).groups())
    assert share == pytest.approx(100 * stats.poisson.pmf(count, 10), rel=0.01)
