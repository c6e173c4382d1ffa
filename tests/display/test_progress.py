"""When the progress bar shows, on a clock of the test's own."""

import io
import sys
from types import SimpleNamespace

import pytest

from compartor_nb.display import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("reports", "last_line"),
    [
        ({0.5: 0.1}, None),
        ({2: 0.9, 3: 1.0}, None),
        ({2: 0.0}, "Work: 0%, 2 s so far"),
        ({2: 0.25}, "Work: 25%, about 6 s left"),
        ({2: 0.25, 8: 1.0}, "Work: 100%, about 0 s left"),
    ],
)
def test_a_bar_shows_only_where_a_wait_is_left(monkeypatch, reports, last_line):
    clock = SimpleNamespace(monotonic=iter([0, *reports]).__next__)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.progress_bar("Work") as report:
        for done in reports.values():
            report(done)
    lines = [line.strip() for line in terminal.getvalue().split("\r") if line.strip()]
    assert (lines[-1].partition("] ")[2] if lines else None) == last_line
