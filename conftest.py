"""Lets nbval compare the numbers in a notebook's outputs with a tolerance."""

import re
from decimal import Decimal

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
    for cell in (item for item in items if hasattr(item, "sanitize")):
        cell.sanitize = lambda output, usual=cell.sanitize: (
            Printed(usual(output)) if isinstance(output, str) else output
        )
