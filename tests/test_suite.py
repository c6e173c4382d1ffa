"""The rules of conftest.py: which tests are slow, and which skips CI allows."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def run(folder, code, *options, ci=""):
    shutil.copy(Path(__file__).parents[1] / "conftest.py", folder)
    (folder / "pytest.ini").write_text("[pytest]\nmarkers =\n slow\n slow_after")
    (folder / "test_it.py").write_text(f"import pytest\ndef test_passes(): pass\n{code}")
    command = [sys.executable, "-m", "pytest", "-p", "xdist.plugin", *options]
    environment = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("code", "ci", "options", "status"),
    [
        ("def test_skips(): pytest.importorskip('absent')", "", [], 0),
        ("def test_skips(): pytest.importorskip('absent')", "true", [], 1),
        ("def test_skips(): pytest.importorskip('absent')", "true", ["-n", "1"], 1),
        ("pytest.importorskip('absent')", "true", [], 1),
        ("def test_skips(): pytest.skip('no ../shared/reference')", "true", [], 0),
    ],
)
def test_in_ci_only_the_reference_data_may_be_absent(tmp_path, code, ci, options, status):
    done = run(tmp_path, code, *options, ci=ci)
    assert (done.returncode, "no test may skip" in done.stdout) == (status, status == 1)


def test_later_cases_are_slow(tmp_path):
    code = "@pytest.mark.slow_after(2)\n@pytest.mark.parametrize('n', range(4))\ndef test_n(n): ..."
    listed = run(tmp_path, code, "-m", "slow", "--collect-only", "-q").stdout.split()
    assert listed[:3] == ["test_it.py::test_n[2]", "test_it.py::test_n[3]", "2/5"]
