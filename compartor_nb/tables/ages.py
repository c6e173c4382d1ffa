"""The column ``age`` in a table of initial compartments."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from compartor_nb.errors import DataError
from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.features import has_size_or_age
from compartor_nb.network.network import Network
from compartor_nb.tables.reading import Reading
from compartor_nb.tables.table import Table
from compartor_nb.tables.units import SECONDS, time_unit

_AGE_LIKE = re.compile(rf"(?i)(?<![a-z]){AGE}(?![a-z])")


def with_age_column(network: Network) -> Network:
    """The species for reading, of which the age is one more. The model's other names stay."""
    if not has_size_or_age(network):
        return network
    return replace(network, species=(*network.species, AGE), real=(*network.real, AGE))


def with_ages_settled(
    reading: Reading, network: Network, frame: pd.DataFrame, tables: Sequence[Table]
) -> pd.DataFrame:
    """With the ages in the model's unit of time. One that is passed over gets a note."""
    if not network.knows_age:
        return frame
    columns = [(table, i) for table in tables for i in range(len(table.names))]
    if AGE not in frame:
        for table, i in columns:
            is_free = i not in table.stated and table.headings[i].quantity not in network.species
            if is_free and _AGE_LIKE.search(table.names[i]) and table.is_numeric(i):
                reading.notes.append(_passed_over(reading, table.names[i], table.keys[i]))
        return frame
    if (frame[AGE] < 0).any():
        raise DataError(f"An age must be 0 or more, but the table has {frame[AGE].min():g}.")
    headings = (table.headings[i] for table, i in columns)
    units = {time_unit(each.unit) for each in headings if each.quantity == AGE} - {None, ""}
    if len(units) > 1:
        raise DataError("The ages have different units. Give them all in the model's.")
    if units and (wanted := time_unit(str(reading.options.time_unit))):
        return frame.assign(**{AGE: frame[AGE] * SECONDS[units.pop()] / SECONDS[wanted]})
    return frame


def _passed_over(reading: Reading, name: str, key: str) -> str:
    if AGE not in reading.network.species:
        return (
            f"The column '{name}' is left out, since nothing in this model depends on age. All "
            f"begin at the age 0. To confirm that, pass {reading.advice({key: None})}."
        )
    return (
        f"The column '{name}' is left out. If it is the age in the model's unit of time, pass "
        f"{reading.advice({key: AGE})}; if not, {reading.advice({key: None})}."
    )
