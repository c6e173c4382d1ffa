"""A response surface: the model's values near one point, as a quadratic in the coordinates.

Runs with fixed random numbers still part ways once one event differs, so their values are rough
at small distances. A regression through points that are several standard errors apart is smooth.
It is made in asinh(value / s), which is a logarithm for values above s: power laws are straight.
"""

import itertools
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array

#: It is trusted up to this many times the distance of its points.
REACH = 2.0
#: The usual size of a curvature, over the product of its two axes' lengths or slopes. That of
#: ln(1 + x) in ln x is 1/8 at most, and some values bend more.
_BEND = 0.3
#: So that curvatures which the points do not determine are 0, even where runs have no noise.
_LEAST_NOISE = 1e-5


class Surface(NamedTuple):
    centre: Array
    #: From a shift of the coordinates to one along the axes, on which its points lie at ±1.
    to_axes: Array
    #: s for each value; and a row for each of ``features``, with a column for each value.
    scales: Array
    coefficients: Array
    #: Projects a place on the directions in which the values change by more than noise.
    kept: Array
    reach: float = REACH

    def places(self, coordinates: Array) -> Array:
        return (coordinates - self.centre) @ self.to_axes.T

    def at(self, coordinates: Array) -> Array:
        """NaN beyond its reach."""
        if np.abs(place := self.places(coordinates)).max() > self.reach:
            return np.full(len(self.scales), np.nan)
        with np.errstate(over="ignore"):
            return self.scales * np.sinh(features(self.kept @ place) @ self.coefficients)

    def through(self, coordinates: Array, values: Array) -> "Surface":
        """Shifted so that it has these values there."""
        coefficients = self.coefficients.copy()
        coefficients[0] += (
            np.arcsinh(values / self.scales)
            - features(self.kept @ self.places(coordinates)) @ coefficients
        )
        return self._replace(coefficients=coefficients)


def features(place: Array) -> Array:
    products = [a * b for a, b in itertools.combinations_with_replacement(place, 2)]
    return np.array([1.0, *place, *products])


def surface_through(
    centre: Array, axes: Array, points: Array, values: Array, errors: Array
) -> Surface:
    """``axes`` has a column for each, and ``errors`` is the values' noise."""
    to_axes, largest = np.linalg.inv(axes).astype(float), np.abs(values).max(axis=0)
    keeps_sign = (values > 0).all(axis=0) | (values < 0).all(axis=0)
    scales = np.where(keeps_sign, errors + 1e-9 * largest, 10 * largest + 1e-300)
    matrix = np.array([features(to_axes @ (point - centre)) for point in points])
    heights, straight = np.arcsinh(values / scales), 1 + len(centre)
    slopes = np.linalg.lstsq(matrix[:, :straight], heights)[0][1:]
    # Each curvature is drawn towards 0 as far as noise could explain it, which is ridge regression.
    lengths = np.maximum(np.linalg.norm(axes, axis=0)[:, None], np.abs(slopes))
    expected = _BEND * np.array([features(each)[straight:] for each in lengths.T])
    noise = errors / np.hypot(scales, np.abs(values).mean(axis=0)) + _LEAST_NOISE
    ridge = np.pad((noise[:, None] / expected) ** 2, ((0, 0), (straight, 0)), constant_values=1e-12)
    squares = matrix.T @ matrix + ridge[:, :, None] * np.eye(matrix.shape[1])
    coefficients = np.linalg.solve(squares, (heights.T @ matrix)[:, :, None])[:, :, 0]
    return Surface(centre, to_axes, scales, coefficients.T.astype(float), np.eye(len(centre)))
