"""The types of the arguments that the public calls share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

from compartor_nb.network.parts import Compartments


class DaskClient(Protocol):
    def get_executor(self, **options: bool) -> Executor: ...


Path = str | os.PathLike[str]
Times: TypeAlias = float | Sequence[float] | NDArray[np.number] | pd.Index | pd.Series | None
Params = Mapping[str, float] | None
Quantities = str | Sequence[str] | None
References = Mapping[str, str | float] | None
Seed = int | np.random.Generator | np.random.SeedSequence | None
Workers = Executor | DaskClient | None
TableSource: TypeAlias = Path | pd.DataFrame
#: What one compartment contains: a count for each species.
Counts = int | Sequence[int]
#: A mapping's keys are contents or bulk species, and its values their counts.
Initial: TypeAlias = (
    TableSource | Compartments | Mapping[Any, int] | Iterable[Counts | Compartments] | None
)
#: A name, a formula for each missing moment, or None for no closure.
ClosureChoice = str | Mapping[str, str | sp.Expr] | Mapping[sp.Expr, str | sp.Expr] | None
