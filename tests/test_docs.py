import re
from pathlib import Path

import pytest

import compartor_nb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem == "fitting")) for page in PAGES],
    ids=lambda page: page.name,
)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|compartor)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif magic := re.match(r"%%compartor (\w+)", code):
            names[magic[1]] = compartor_nb.Model.parse(code[magic.end() :])
        else:
            compartor_nb.Model.parse(code).solve()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*compartor_nb.__all__, *compartor_nb.examples.__all__, *dir(compartor_nb.Model)]
    assert [name for name in names if name[0] != "_" and name not in text] == []
