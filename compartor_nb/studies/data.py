"""Measurements as summary statistics: one entry for each quantity and time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.observables import Curve, Observable, read_observable
from compartor_nb.errors import DataError
from compartor_nb.network.network import Network
from compartor_nb.tables.measurements import KEYS
from compartor_nb.tables.reading import listed


class Series(NamedTuple):
    """One quantity. ``std``, ``sem`` and ``n`` are NaN where they are not known."""

    times: Array
    mean: Array
    std: Array
    sem: Array
    n: Array


def split_statistic(name: str) -> tuple[str, str]:
    """A column's statistic, or empty text, and its quantity, which may hold spaces itself."""
    statistic, _, quantity = name.partition(" ")
    return (statistic, quantity) if statistic in ("mean", "std", "sem") else ("", name)


def _refuse_conditions(frame: pd.DataFrame) -> None:
    names = list(dict.fromkeys(frame["condition"])) if "condition" in frame else []
    if len(names) > 1:
        raise DataError(
            f"The table has the conditions {listed(names)}. Which is meant? Pick one with "
            f"model.read_data(..., condition={names[0]!r}), and pass what that gives. If they are "
            "replicates, pass model.read_data(...).drop(columns='condition')."
        )


def summarised(frame: pd.DataFrame) -> dict[str, Series]:
    """From a table as ``read_time_courses`` gives it. Several conditions are a question."""
    _refuse_conditions(frame)
    found = {}
    for name in frame.columns.drop(list(KEYS), errors="ignore"):
        statistic, quantity = split_statistic(name)
        if statistic in ("std", "sem"):
            continue
        rows = frame[frame[name].notna()]
        if statistic or quantity.startswith("pearson("):
            columns = rows.reindex(columns=["t", name, f"std {quantity}", f"sem {quantity}", "n"])
            times, mean, std, sem, n = columns.to_numpy(dtype=float).T
        else:
            groups = rows.groupby("t")[name].agg(["mean", "std", "count"]).reset_index()
            times, mean, std, n = groups.to_numpy(dtype=float).T
            sem = np.full(len(times), np.nan)
        if len(times):
            sem = np.where(np.isnan(sem), std / np.sqrt(n), sem)
            found[quantity] = Series(
                times, mean, np.where(np.isnan(std), sem * np.sqrt(n), std), sem, n
            )
    return found


def series_for(
    network: Network, data: Mapping[str, Series], observable: Observable
) -> Curve | None:
    for name, series in data.items():
        if read_observable(network, name).is_same(observable):
            return Curve(series.times, series.mean, series.std)
    return None


def follows_replicates(frame: pd.DataFrame) -> bool | None:
    """True if a named replicate is there at several times, and None if nothing says."""
    if "replicate" not in frame:
        return None
    # Labels such as 1, 2, 3 are often reused for fresh samples at each time, so only a
    # label that never comes back settles the question.
    return None if (frame.groupby("replicate")["t"].nunique() > 1).any() else False
