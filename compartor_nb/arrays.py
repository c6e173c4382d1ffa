"""The type of an array of reals."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def mid_ranks(values: Array) -> Array:
    """Among all the values, from 1/2 up. Equal values share one."""
    ordered = np.sort(values, axis=None)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
