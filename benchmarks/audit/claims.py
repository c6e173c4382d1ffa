"""Holds what a result says against the truth. Only the public API is used."""

import re
from typing import NamedTuple

import numpy as np

#: An exact value is right to this share of itself, or of the floor where it is smaller.
EXACT_SHARE, FLOOR = 1e-4, 1e-6
#: What the truths' own rounding and cuts may leave, as a share of a value or of the floor.
_OF_TRUTH = 1e-7
_MEMORY = re.compile(r"(autocorrelation|spectrum)\((.*)\) at (.*)")
_SENTENCE = re.compile(r"[Tt]he (means|SDs|averages|spreads)[a-z ]* are within ([\d.,]+) %")


class Claim(NamedTuple):
    #: "exact", "error", "sentence", "distribution", "agreement", "fate" or "impossible"; or, for
    #: what is no claim, "refused", "timed out", "off" and "crashed".
    kind: str
    subject: str
    #: Each true error over the one allowed. The claim holds where this is 1 or less.
    ratios: tuple = ()
    detail: str = ""


def compared(kind, subject, found, true, allowed):
    """Where the truth has no value, nothing is claimed. Where only it has one, the claim fails."""
    found, true, allowed = np.broadcast_arrays(*np.atleast_1d(found, true, allowed))
    counts = np.isfinite(true) & ~np.isposinf(allowed)
    if not counts.any():
        return Claim("off", subject)
    found, true, allowed = found[counts], true[counts], allowed[counts]
    ratios = abs(found - true) / (allowed + _OF_TRUTH * np.fmax(abs(true), FLOOR))
    ratios = np.where(np.isnan(ratios), np.inf, ratios)
    at = ratios.argmax()
    detail = f"{found[at]:.7g} ± {allowed[at]:.2g} for {true[at]:.7g}"
    return Claim(kind, subject, tuple(ratios), detail)


def stated_error(result, column):
    quantity = column.removeprefix("std ")
    return result.error(quantity, "mean" if quantity == column else "std")


def on_value(result, column, true, is_called_exact=False):
    """A value is exact if the result is called so, or if it states no more error than that."""
    if asked := _MEMORY.fullmatch(column):
        kind, quantity, points = asked.groups()
        found, error = getattr(result, kind)(quantity, list(map(float, points.split())), error=True)
        return compared("error", column, found, true, error)
    found, error = result[column], stated_error(result, column)
    promised = EXACT_SHARE * (np.abs(found) + FLOOR)
    if is_called_exact or not np.any(error > 1.001 * promised):
        # An SD is the root of a variance, and so is its floor.
        floor = FLOOR**0.5 if column.startswith("std ") else FLOOR
        return compared("exact", column, found, true, EXACT_SHARE * np.fmax(np.abs(true), floor))
    return compared("error", column, found, true, error)


def on_growth(steady, text, rate):
    """Whether the culture settles or grows, and how fast."""
    grows = steady.growth_rate > 0
    is_right = grows if rate else steady.status != "none" and not grows
    yield Claim("fate", "status", (0.0 if is_right else np.inf,), " ".join(text.split())[:200])
    if rate and grows:
        error = re.search(r"at the rate \S+ ± ([\d.e+-]+)", text)
        kind, allowed = ("error", float(error[1])) if error else ("exact", EXACT_SHARE * rate)
        yield compared(kind, "growth_rate", steady.growth_rate, rate, allowed)


def _measured(kind, name, result, values):
    """The error in the unit of docs/checking.md, at each time. None where the truth lacks it."""
    if kind in ("means", "SDs"):
        if f"std {name}" not in values:
            return None
        mean, std = np.atleast_1d(values[name], values[f"std {name}"])
        share = np.where(std > 1e-6 * mean, 0.01 * (kind == "means"), 0.1)
        unit = np.max([std, share * mean, 0.1 + 0 * std, 0.005 * np.fmax.accumulate(std)], axis=0)
        column = name if kind == "means" else f"std {name}"
        return abs(result[column] - values[column]) / unit
    if f"var({name})" not in values or np.min(values.get("N", 1)) < 0.1:
        return None
    mean, std = np.atleast_1d(values[f"avg({name})"], np.sqrt(values[f"var({name})"]))
    if kind == "averages":
        gap, unit = result[f"avg({name})"] - mean, np.fmax(std, 0.01 * mean)
    else:
        gap, unit = np.sqrt(result[f"var({name})"]) - std, np.fmax(std, 0.1)
    return abs(gap) / np.fmax(unit, 0.1 * unit.max())


def on_sentences(result, text, names, values):
    """Each "the means are within 2 %" is about the worst quantity, averaged over time."""
    for kind, per_cent in _SENTENCE.findall(text):
        errors = [_measured(kind, name, result, values) for name in names]
        if errors := [each.mean() for each in errors if each is not None]:
            # Half of the last digit that is shown.
            bound = float(per_cent.replace(",", "")) + (0.05 if "." in per_cent else 0.5)
            yield compared("sentence", f"the {kind}", 100 * np.max(errors), 0, bound)


def _distance(shares, true):
    if callable(true):
        edges = np.append(shares.index.left[:1], shares.index.right)
        return abs(true(edges) - np.append(0, shares.cumsum())).max()
    gaps = np.zeros(max(len(true), shares.index.to_numpy().max(initial=0) + 1))
    gaps[: len(true)] = true
    gaps[shares.index.to_numpy(int)] -= shares.to_numpy()
    return abs(gaps.cumsum()).max()


def on_distribution(name, shares, true):
    """Its stated error is the Kolmogorov distance, which for bins is taken at their edges."""
    distance, error = _distance(shares, true), shares.attrs["error"]
    # A mean-field equation that could not be checked states none.
    allowed = np.inf if np.isnan(error) else error + EXACT_SHARE * FLOOR
    return compared("distribution", f"distribution({name})", distance, 0, allowed)


def on_agreement(result, name, shares, columns):
    """The mean and the tail of a distribution are those that the same result gives as numbers."""
    counts, error = shares.index.to_numpy(), shares.attrs["error"]
    if shares.empty or np.isnan(error):
        return
    # Cumulative shares that are off by e move the mean by at most e times the range.
    mean = f"avg({name})" if f"avg({name})" in columns else name
    implied = {mean: (shares @ counts, error * (np.ptp(counts) + 1))}
    for column in columns:
        if edge := re.fullmatch(rf"fraction\({name} >= (\d+)\)", column):
            implied[column] = shares[counts >= int(edge[1])].sum(), error
    for column, (value, slack) in implied.items():
        found, stated = (np.ravel(each)[-1] for each in (result[column], result.error(column)))
        # Twice two 95 % bounds is not passed by chance.
        yield compared("agreement", column, found, value, 2 * (stated + slack))
