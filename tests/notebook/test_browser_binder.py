"""binder/, built as repo2docker builds it on top of its own versions, and opened in a browser.

The environment comes from the package index. BINDER_VENV names a folder that keeps it for later.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.lab import Tab, jupyterlab, private_environment
from tests.notebook.test_browser import lab as lab
from tests.notebook.test_browser import type_value

ROOT, VERSIONS = Path(__file__).parents[2], Path(__file__).with_name("binder_versions.txt")
# A solve at k = 7 takes for ever. Once it has begun, it says so in a file.
STUCK = """
import pathlib, time
from compartor_nb import Model
from compartor_nb.notebook.explorer import solving

def first_look(engine, method, conditions, times, usual=solving.first_look):
    if conditions.schedule.params["k"] == 7:
        subshell = get_ipython().kernel.get_parent()["header"].get("subshell_id")
        pathlib.Path("begun").write_text(subshell or "")
        while True:
            time.sleep(0.05)
    return usual(engine, method, conditions, times)

solving.first_look = first_look
explorer = Model.parse("bulk Z \\n 0 -> Z @ k / (1 + Z) \\n k = 20").explore(1)
explorer
"""


@pytest.fixture
def binder(tmp_path, monkeypatch):
    home, venv = tmp_path / "home", Path(os.environ.get("BINDER_VENV", tmp_path / "venv"))
    for name in ("binder", "compartor_nb", "notebooks"):
        shutil.copytree(ROOT / name, home / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, home)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("PATH", f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PIP_COMPILE", "false")
    python = str(venv / "bin" / "python")

    def run(*command):
        options = {"cwd": home, "env": private_environment(home), "timeout": 300}
        return subprocess.check_output(command, text=True, **options)

    if not venv.exists():
        run(sys.executable, "-m", "venv", venv)
    for requirements in (VERSIONS, "binder/requirements.txt"):
        run(python, "-m", "pip", "install", "-r", requirements)
    run("bash", "binder/postBuild")
    pins = {line for line in VERSIONS.read_text(encoding="utf-8").splitlines() if line[0] != "#"}
    assert pins <= set(run(python, "-m", "pip", "freeze").split())
    with jupyterlab(home, python=python) as server:
        yield server


@pytest.mark.slow
def test_on_binder_the_first_tutorial_is_checked_and_stop_reaches_a_solve(lab, binder):
    tab = Tab(lab[0], binder, None)
    assert tab.page.evaluate("jupyterapp.shell.currentWidget.title.label").startswith("01_")
    tab.run_all()
    verdict = tab.page.locator(".compartor-status p").first
    expect(verdict).to_contain_text("Checked by simulation")
    expect(tab.page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)
    tab.page.close()
    binder.stop_kernels()

    tab = Tab(lab[0], binder, binder.write("stuck.ipynb", [STUCK]))
    tab.run_all()
    verdict, begun = tab.page.locator(".compartor-status p").first, binder.folder / "begun"
    picture = tab.page.locator("[class^='compartor-still'] img")
    type_value(tab, 0, "7")
    for _ in range(300):
        if begun.exists() and begun.read_text():
            break
        tab.page.wait_for_timeout(200)
    assert begun.read_text(), "The widget's message went to no subshell."
    tab.command("notebook:interrupt-kernel")
    expect(verdict).to_contain_text("Interrupted. Move a slider")
    before = picture.get_attribute("src")
    type_value(tab, 0, "30")
    expect(verdict).to_contain_text("Checked by simulation")
    assert tab.value("explorer.wait(60) or explorer.params") == {"k": 30}
    expect(picture).not_to_have_attribute("src", before)
    tab.page.close()
    assert tab.errors == []
    assert "LookupError" not in (binder.folder / ".server.log").read_text()
