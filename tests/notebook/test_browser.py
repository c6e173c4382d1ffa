"""The product as people meet it: in JupyterLab, in Chromium."""

import os
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy import stats

from compartor_nb import examples
from tests.lab import KERNEL, QUIET, Tab, find_chromium, jupyterlab

TUTORIALS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
REPRESSION = """
from compartor_nb import examples
explorer = examples.mutual_repression().explore(50, {"k_b/k_D": (20, 2e4), "k_A": None})
moves = []
explorer.sliders["k_b/k_D"].observe(lambda change: moves.append(change.new), "value")
explorer
"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    chromium = find_chromium()
    if chromium is None:
        reason = "needs Chromium on the PATH, or its path in CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    folder = tmp_path_factory.mktemp("lab")
    shutil.copytree(TUTORIALS[0].parent, folder, dirs_exist_ok=True)
    with jupyterlab(folder) as server, sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET), server


@pytest.fixture
def open_tab(lab, request):
    """Opens a notebook by name, or a new one from cells. None may leave an error behind."""
    (browser, server), tabs = lab, []

    def opened(source, run=True):
        name = (
            source
            if isinstance(source, str)
            else server.write(f"{request.node.name}.ipynb", source)
        )
        tabs.append(Tab(browser, server, name))
        if run:
            tabs[-1].run_all()
        return tabs[-1]

    yield opened
    errors = [error for tab in tabs for error in tab.errors]
    for tab in tabs:
        tab.page.close()
    server.stop_kernels()
    assert errors == []


def drawn(tab, panel, style=None):
    """A panel's mean curve, read from the path on screen and the labels of its axis.

    It is the solid one, or that of the mark whose lines match a selector.
    """
    figure = tab.page.locator(".compartor-grid .compartor-panel").nth(panel)
    ticks = (
        figure.locator("g.axis")
        .nth(1)
        .locator("g.tick")
        .evaluate_all("ticks => ticks.map(t => [t.transform.baseVal[0].matrix.f, t.textContent])")
    )
    values = [float(text.replace("−", "-").replace("k", "e3")) for _, text in ticks]
    scale = np.polyfit([height for height, _ in ticks], values, 1)
    mark = f"g:has(> g.curve > path.line{style or ''})"
    paths = figure.locator(mark).last.locator("path.line")
    outline = paths.nth(paths.count() // 2).get_attribute("d", timeout=10_000)
    heights = [float(y) for y in re.findall(r",(-?[\d.e-]+)", outline)]
    # Ticks are drawn half a pixel off, for sharp lines.
    return np.polyval(scale, heights), abs(scale[0])


def eventually(tab, check):
    for _ in range(50):
        try:
            return check()
        except (AssertionError, TypeError, ValueError):
            tab.page.wait_for_timeout(200)
    return check()


def shows(tab, panel, expected, style=None):
    def check():
        values, pixel = drawn(tab, panel, style)
        np.testing.assert_allclose(values, expected[~np.isnan(expected)], atol=0.6 * pixel)

    eventually(tab, check)


def handle(tab):
    box = tab.page.locator(".compartor-slider .noUi-handle").first.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize(
    "path",
    TUTORIALS,
    ids=lambda path: path.stem,
)
@pytest.mark.slow
def test_a_tutorial_runs_cleanly(open_tab, path):
    tab = open_tab(path.name, run=False)
    tab.command("notebook:clear-all-cell-outputs")
    # The saved outputs name widgets of a kernel that is gone.
    tab.page.wait_for_timeout(500)
    tab.errors.clear()
    tab.run_all()
    page, source = tab.page, path.read_text(encoding="utf-8")
    expect(page.locator(".compartor-explorer")).to_have_count(source.count(".explore("))
    for figure in page.locator(".compartor-grid .compartor-panel").all():
        figure.scroll_into_view_if_needed()
        expect(figure.locator("path.line[d]").first).to_be_attached()
    expect(page.locator(".jp-OutputArea mjx-container").first).to_be_attached()
    expect(page.locator(".jp-RenderedLatex:not(:has(mjx-container))")).to_have_count(0)
    expect(page.locator("mjx-merror, mjx-mtext[style*='red']")).to_have_count(0)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)
    expect(page.get_by_text("Error displaying widget")).to_have_count(0)
    expect(page.locator("[class^='compartor-still']:visible")).to_have_count(0)
    assert tab.page.locator(".jp-CodeCell .jp-InputPrompt").last.inner_text() not in (
        "[ ]:",
        "[*]:",
    )


@pytest.mark.slow
def test_the_manual_opens_from_a_tutorial_under_the_readmes_command(lab, tmp_path):
    root = TUTORIALS[0].parents[1]
    for folder in ("notebooks", "docs"):
        shutil.copytree(root / folder, tmp_path / folder)
    arguments = re.search(r"jupyter lab (.*)", (root / "README.md").read_text(encoding="utf-8"))[1]
    with jupyterlab(tmp_path, *shlex.split(arguments)) as server:
        page = Tab(lab[0], server, f"notebooks/{TUTORIALS[1].name}").page
        page.get_by_role("link", name="the manual").click()
        expect(page.locator(".jp-MarkdownViewer h1")).to_contain_text("Notation")
        page.close()


def test_a_drag_draws_the_values_of_a_direct_solve(open_tab):
    tab, model = open_tab([REPRESSION]), examples.mutual_repression()
    shows(tab, 1, model.solve(50).mean("A"))
    x, y = handle(tab)
    tab.page.mouse.move(x, y)
    tab.page.mouse.down()
    track = tab.page.locator(".noUi-target").first.bounding_box()["width"]
    tab.page.mouse.move(x + 0.4 * track, y, steps=20)
    # Still holding the button: the curves follow during the drag.
    eventually(tab, lambda: np.testing.assert_array_less(1500, tab.value("moves[-1]")))
    tab.page.mouse.up()
    tab.page.wait_for_timeout(500)
    direct = model.solve(
        50, {"k_b/k_D": float(tab.page.locator(".compartor-slider input").first.input_value())}
    )
    shows(tab, 1, direct.mean("A"))
    shows(tab, 3, direct.pearson("A", "B"))
    assert tab.value("explorer.params") == direct.params


@pytest.mark.slow
def test_a_burst_of_events_ends_on_the_last_value_with_no_backlog(open_tab):
    tab = open_tab([REPRESSION])
    tab.page.locator(".noUi-target").first.evaluate("""async slider => {
        for (let i = 1; i <= 100; i++) {
            slider.noUiSlider.set(Math.log10(i < 100 ? 100 + 90 * i : 321));
            await new Promise(resolve => setTimeout(resolve, 0));
        }
    }""")
    shows(tab, 1, examples.mutual_repression().solve(50, {"k_b/k_D": 321}).mean("A"))
    moves = tab.value("moves")
    assert moves[-1] == 321
    assert len(moves) < 100


@pytest.mark.slow
def test_typed_values_and_infinity_are_kept_exactly(open_tab):
    tab = open_tab([REPRESSION])
    entry = tab.page.locator(".compartor-slider input").first
    entry.fill("2345.5")
    entry.press("Enter")
    shows(tab, 0, examples.mutual_repression().solve(50, {"k_b/k_D": 2345.5}).mean("N"))
    tab.page.get_by_role("button", name="∞").click()
    shows(tab, 0, np.full(201, 25.0))
    tab.page.wait_for_timeout(500)
    assert tab.value("list(map(str, moves))") == ["2345.5", "inf"]


@pytest.mark.slow
def test_the_simulation_overlay_appears_clears_and_cancels(open_tab):
    tab = open_tab([REPRESSION])
    page = tab.page
    page.get_by_role("button", name="More").click()
    page.get_by_role("button", name="Check by simulation").click()
    expect(page.get_by_text("against 128 runs")).to_be_visible()
    expect(page.locator(".compartor-histograms .compartor-panel")).to_have_count(4)
    expect(page.locator(".compartor-histograms").get_by_text("★")).to_be_visible()
    overlay = page.locator(".compartor-grid .compartor-panel").first.locator("g:has(> g.curve)")
    expect(overlay.locator("path.line[d^='M']")).to_have_count(3 + 3)
    page.get_by_role("button", name="∞").click()
    expect(page.get_by_text("against 128 runs")).to_have_count(0)
    # At rest, the checked curves take the place of those runs.
    expect(page.get_by_text("corrected runs")).to_be_visible()
    expect(overlay.locator("path.line[d^='M']")).to_have_count(3 + 3)
    # Until the last batch of runs, the verdict is drawn again and again.
    tab.value("explorer.wait() and None")
    verdict = page.get_by_text("Checked by simulation: the means are off by")
    expect(verdict).to_be_visible()
    assert verdict.bounding_box()["y"] < overlay.last.bounding_box()["y"]
    tab.value("explorer.check(runs=50_000) and None")
    page.get_by_role("button", name="Cancel simulation").click()
    expect(page.get_by_role("button", name="Check by simulation")).to_be_visible()
    assert tab.value("explorer.comparison") is None
    tab.value("explorer.check(runs=50_000) and None")
    entry = page.locator(".compartor-slider input").first
    entry.fill("50")
    entry.press("Enter")
    shows(tab, 1, examples.mutual_repression().solve(50, {"k_b/k_D": 50}).mean("A"))


@pytest.mark.slow
def test_a_breakdown_and_its_recovery(open_tab):
    text = "bulk Z\\nZ -> 0 @ k\\nk = 0.1\\ninitial Z = 5"
    tab = open_tab([f"from compartor_nb import Model\nModel.parse('{text}').explore(10)"])
    entry, times = tab.page.locator(".compartor-slider input").first, np.linspace(0, 10, 201)
    entry.fill("1.1")
    entry.press("Enter")
    expect(tab.page.get_by_text("break down at t = 4.545")).to_be_visible()
    shows(tab, 0, 5 - 1.1 * times[times < 4.545])
    entry.fill("0.2")
    entry.press("Enter")
    expect(tab.page.locator(".problem")).to_have_count(0)
    shows(tab, 0, 5 - 0.2 * times)


@pytest.mark.slow
def test_awkward_names_render_as_text(open_tab):
    name = "a_b & $c$ <i>{50%} \\x `y`"
    model = f"species X\n{name}: [x] -> [x + 1] @ k_on_rate * λ / sqrt(x)"
    model += "\nk_on_rate = 1\nλ = 2\ninitial [0]"
    tab = open_tab(
        ["%load_ext compartor_nb", f"%%compartor m\n{model}", "m.equations()", "m.explore(1)"]
    )
    page = tab.page
    expect(page.locator(".problem")).to_contain_text(f"{name} cannot be expanded")
    expect(page.locator(".jp-RenderedMarkdown li").first).to_contain_text(f"({name})")
    expect(page.locator(".compartor-slider mjx-container")).to_have_count(2)
    expect(
        page.locator("mjx-merror, mjx-mtext[style*='red'], .jp-OutputArea i:not([class])")
    ).to_have_count(0)
    for output in (".jp-RenderedLatex", ".jp-RenderedMarkdown"):
        formulas = page.locator(output).first.locator("mjx-assistive-mml").all_text_contents()
        typeset = "".join("".join(formulas).split())
        assert "a_b&$c$<i>{50%}" in typeset
        assert "kon_rate" in typeset
        assert "λ" in typeset


@pytest.mark.slow
def test_a_saved_notebook_shows_a_picture_without_its_kernel(open_tab):
    tab = open_tab(TUTORIALS[0].name, run=False)
    expect(tab.page.locator("[class^='compartor-still'] img").first).to_be_visible()
    tab.page.wait_for_timeout(1000)
    tab.errors[:] = [error for error in tab.errors if "widget model not found" not in error]


@pytest.mark.slow
def test_a_long_simulation_shows_progress_and_yields_to_an_interrupt(open_tab):
    cell = "from compartor_nb import examples\nexamples.antithetic_control().simulate(runs=5000)"
    tab = open_tab([cell], run=False)
    tab.page.evaluate(
        "void window.jupyterapp.commands.execute('notebook:run-all-cells').catch(() => {})"
    )
    expect(tab.page.get_by_text("Simulating: ")).to_be_visible()
    tab.command("notebook:interrupt-kernel")
    expect(tab.page.locator(".jp-OutputArea")).to_contain_text("KeyboardInterrupt")
    expect(tab.page.locator(".widget-hprogress")).to_have_count(0)


# Five panels and ten sliders, with a long name in each kind.
LONG_NAME = "free_phosphorylated_receptor"
CROWDED = """
from compartor_nb import Model
cells = Model.parse('''
    bulk V, W, X, free_phosphorylated_receptor, Z
    0 -> V @ a * b
    0 -> W @ c * d
    0 -> X @ maximal_production_rate_of_the_reporter
    0 -> free_phosphorylated_receptor @ f * g * replication_rate
    Z -> 0 @ k
    maximal_production_rate_of_the_reporter = 2
    replication_rate = 1
    k = 0.001
    initial Z = 50
''' + "".join(f"{name} = 1\\n" for name in "abcdfg"))
explorer = cells.explore(10)
explorer
"""


@pytest.fixture(scope="class")
def laptop(lab):
    """One notebook for several tests, on a small screen with the file browser open."""
    browser, server = lab
    tab = Tab(browser, server, server.write("laptop.ipynb", [CROWDED]), (1366, 768))
    tab.page.evaluate("window.jupyterapp.shell.expandLeft()")
    tab.run_all()
    expect(tab.page.locator(".compartor-grid .compartor-panel")).to_have_count(5)
    yield tab
    tab.page.close()
    server.stop_kernels()
    assert tab.errors == []


def type_value(tab, slider, value):
    entry = tab.page.locator(".compartor-slider input").nth(slider)
    entry.fill(value)
    entry.press("Enter")


def assert_all_in_sight(tab, selectors):
    explorer = tab.page.locator(".compartor-explorer")
    explorer.evaluate("each => each.scrollIntoView()")
    for selector in selectors:
        # Whatever scrolls or clips a part counts against its ratio.
        ratios = explorer.locator(selector).evaluate_all("""parts => new Promise(resolve => {
            const seen = entries => resolve(entries.map(each => each.intersectionRatio));
            const observer = new IntersectionObserver(seen);
            parts.length ? parts.forEach(each => observer.observe(each)) : resolve([0]);
        })""")
        assert min(ratios) > 0.98, selector


@pytest.mark.slow
class TestOnALaptop:
    @pytest.fixture(autouse=True)
    def as_at_first(self, laptop):
        yield
        laptop.value("explorer.reset()")

    def test_everything_is_in_sight(self, laptop):
        page = laptop.page
        laptop.value("explorer.check(runs=4).result() and None")
        page.get_by_role("button", name="Export").click()
        expect(page.locator(".compartor-output pre")).to_contain_text("cells.solve(10")
        labels = page.locator(".compartor-slider > .widget-label")
        expect(labels).to_have_count(10)
        assert labels.evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth + 1)")
        expect(page.get_by_role("link", name="figure.pdf")).to_be_visible()
        always = [".compartor-tools", ".compartor-grid > *", ".compartor-slider > *"]
        assert_all_in_sight(laptop, [*always, ".compartor-status p", "table", "pre", "a"])
        type_value(laptop, 2, "11")
        expect(page.locator(".problem").first).to_contain_text("break down at t = 4.545")
        assert_all_in_sight(laptop, [*always, ".problem"])

    def test_the_toolbar_is_one_line_and_no_text_runs_over(self, laptop):
        page = laptop.page
        expect(page.get_by_role("button", name="Check by simulation")).to_be_hidden()
        tools = page.locator(".compartor-tools > :visible")
        assert len({round(each.bounding_box()["y"] / 10) for each in tools.all()}) == 1
        type_value(laptop, 1, "-1.969e-10")
        type_value(laptop, 2, "0.00001969")
        entries = page.locator(".compartor-slider input")
        expect(entries.nth(2)).to_have_value("1.969e-5")
        assert entries.evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")
        cell = page.locator(".compartor-cell").nth(3)
        expect(title := cell.locator(".compartor-title p")).to_have_text(LONG_NAME)
        assert title.evaluate("e => e.scrollHeight <= e.clientHeight + 1")
        assert title.evaluate("e => e.scrollWidth") <= cell.bounding_box()["width"]

    def test_a_distribution_is_in_sight_and_shows_its_shares(self, laptop):
        page = laptop.page
        page.get_by_label("distribution").select_option("V")
        values = page.locator(".compartor-distribution .compartor-values")
        expect(values).to_contain_text("V = 10")
        assert_all_in_sight(
            laptop, [".compartor-grid > *", ".compartor-time", ".compartor-notes p"]
        )
        values.hover()
        expect(page.locator(".compartor-notes")).to_contain_text("runs")
        text = values.locator("p:visible").inner_text()
        count, share = map(float, re.fullmatch(r"V = (\d+)\n(.+) %", text).groups())
        assert 9 <= count <= 13
        # Five bulk species take runs.
        assert share == pytest.approx(100 * stats.poisson.pmf(count, 10), abs=1.5)

    def test_values_show_under_the_pointer(self, laptop):
        type_value(laptop, 0, "8")
        values = laptop.page.locator(".compartor-values").nth(2)
        # A count of arrivals is Poisson, here with the mean 8 t.
        expect(values).to_contain_text("80 ± 8.94")
        values.hover()
        text = values.locator("p:visible").inner_text()
        time, mean, std = map(float, re.fullmatch(r"t = (.+)\n(.+) ± (.+)", text).groups())
        assert time == pytest.approx(5, abs=0.25)
        assert (mean, std**2) == pytest.approx((8 * time, 8 * time), rel=0.005)
        line = laptop.page.locator(".compartor-panel").nth(2).locator("path.line[d^='M']").last
        curve = line.evaluate("each => each.getBoundingClientRect().toJSON()")
        for key in ("x", "width"):
            assert values.bounding_box()[key] == pytest.approx(curve[key], abs=2)
        laptop.page.mouse.move(0, 0)
        expect(values.locator("p:visible")).to_have_count(0)

    def test_the_saved_picture_follows_the_sliders(self, laptop, lab):
        type_value(laptop, 0, "7")
        shows(laptop, 2, np.linspace(0, 70, 201))
        caption = laptop.value("explorer.wait() or explorer.plot().get_suptitle()")
        assert "Closure: taylor" in caption and "reporter = 7" in " ".join(caption.split())
        picture = laptop.value("explorer._repr_mimebundle_()['image/png']")
        still = laptop.page.locator("[class^='compartor-still'] img")
        expect(still).to_have_attribute("src", f"data:image/png;base64,{picture}")
        expect(still).to_be_hidden()
        laptop.command("docmanager:save")
        saved = nbformat.read(lab[1].folder / "laptop.ipynb", 4)
        assert saved.cells[0].outputs[-1].data["image/png"] == picture


@pytest.mark.slow
def test_after_a_restart_the_picture_takes_the_widgets_place(open_tab):
    text = "bulk Z\\n0 -> Z @ k\\nk = 1"
    tab = open_tab([f"from compartor_nb import Model\nModel.parse('{text}').explore(10)"])
    widget = tab.page.locator(".compartor-explorer")
    picture = tab.page.locator("[class^='compartor-still'] img")
    shows(tab, 0, np.linspace(0, 10, 201))
    expect(picture).to_be_hidden()
    tab.page.evaluate(f"async () => {{ await {KERNEL}.restart(); }}")
    expect(picture).to_be_visible()
    expect(widget).to_be_hidden()
