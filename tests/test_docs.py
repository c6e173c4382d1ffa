import json
import re
import shutil
from pathlib import Path

import pytest

import compartor_nb
from tests.lab import QUIET, Tab, find_chromium, jupyterlab

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def prose(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def anchors(page):
    """JupyterLab keeps a heading's case and punctuation. GitHub drops both, and ignores case.

    So a link serves both if it has the heading's own case, and the heading has no punctuation.
    """
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    ids = [title.replace("`", "").replace(" ", "-") for title in titles]
    return [each for each in ids if re.fullmatch(r"[\w-]+", each)]


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_somewhere_in_jupyterlab_and_on_github(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        # Without its page, JupyterLab looks for the heading in all open tabs.
        assert path, anchor
        assert (page.parent / path).exists()
        assert not anchor or anchors(page.parent / path).count(anchor) == 1, anchor


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="needs Chromium")
def test_a_link_to_a_section_jumps_there_in_jupyterlab(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    with jupyterlab(tmp_path) as server, playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=find_chromium(), args=QUIET)
        tab = Tab(browser, server, server.write("empty.ipynb", [""]), size=(1100, 600))
        for link, heading in [
            ("real numbers", "Real draws"),
            ("Step changes, doses and passages", "Step changes and doses"),
        ]:
            tab.command("markdownviewer:open", {"path": "docs/notation.md"})
            tab.page.get_by_role("link", name=link, exact=True).click()
            found = tab.page.locator("h2:visible", has_text=heading)
            playwright.expect(found).to_be_in_viewport(timeout=60_000)
        browser.close()


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem == "fitting")) for page in PAGES],
    ids=lambda page: page.name,
)
def test_examples_run(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|compartor)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif magic := re.match(r"%%compartor (\w+)", code):
            names[magic[1]] = compartor_nb.Model.parse(code[magic.end() :])
        else:
            compartor_nb.Model.parse(code).solve()


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*compartor_nb.__all__, *compartor_nb.examples.__all__, *dir(compartor_nb.Model)]
    assert [name for name in names if name[0] != "_" and name not in text] == []
