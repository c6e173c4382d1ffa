"""Sorts tests into quick and slow, forbids skips in CI, and gives nbval a tolerance for numbers."""

import os
import re
from collections import Counter
from decimal import Decimal

import pytest

#: The other tutorials are slow tests.
QUICK_NOTEBOOK = "01_five_minute_start"
NUMBER = re.compile(r"((?<![\w.])-?\d+(?:,\d{3})*\.?\d*(?:e[-+]?\d+)?(?: %)?)")


def agree(first, second):
    """Another processor may round the other way, and integrate a little differently."""
    numbers = [Decimal(text.replace(",", "").removesuffix(" %")) for text in (first, second)]
    # A short whole number is a count. A longer one may be a rounded value.
    is_count = all(re.fullmatch(r"-?\d{1,2}", text) for text in (first, second))
    last_digit = 10.0 ** min(each.as_tuple().exponent for each in numbers)
    a, b = map(float, numbers)
    return abs(a - b) <= (0 if is_count else 1.001 * last_digit + 1e-5 * abs(a) + 1e-9)


class Printed(str):
    """Equal to a text with the same words, and numbers that agree. Columns may shift."""

    def __eq__(self, other):
        mine, theirs = NUMBER.split(self), NUMBER.split(other)
        words = [["".join(part.split()) for part in parts[::2]] for parts in (mine, theirs)]
        return words[0] == words[1] and all(map(agree, mine[1::2], theirs[1::2]))

    def __ne__(self, other):
        return not self == other

    __hash__ = None


def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > mark.args[0]:
                item.add_marker("slow")
    for cell in (item for item in items if hasattr(item, "sanitize")):
        if cell.path.stem != QUICK_NOTEBOOK:
            cell.add_marker("slow")
        cell.sanitize = lambda output, usual=cell.sanitize: (
            Printed(usual(output)) if isinstance(output, str) else output
        )


def pytest_sessionfinish(session):
    """CI has every package and program. Only the reference data are no part of a checkout."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") != "true" or reporter is None:
        return
    for report in reporter.stats.get("skipped", []):
        if "../shared/reference" not in (reason := report.longrepr[2]):
            reporter.write_line(f"In CI no test may skip, but {report.nodeid} did. {reason}")
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
