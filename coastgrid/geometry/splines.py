"""Cubic B-splines on the map, with knots on multiples of a spacing. Only the knots that are needed are kept."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coastgrid.geometry.cells import look_up, pack
from coastgrid.geometry.compiled import inlined, kernel

_STEPS = pack(*np.mgrid[-1:3, -1:3]).ravel()  # from the knot before a point to the sixteen that bear on it
REACH = pack(*np.mgrid[-3:4, -3:4]).ravel()  # from a knot to those that can share a point with it


def cubic_weights(places: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis: the knot before each place, and the weights of the four knots from the one before that."""
    first, t = np.divmod(places / spacing, 1)
    return first.astype(np.int64), np.stack(_weights.py_func(t), axis=-1) / 6


class Spline(NamedTuple):
    """How its knots bear on some points. Knots that are not listed count as zero, so it fades beyond them."""

    columns: np.ndarray  # (n, 16): indices among the knots
    weights: np.ndarray  # (n, 16)

    @classmethod
    def at(cls, points: np.ndarray, spacing: float, knots: np.ndarray) -> "Spline":
        first, cubic = cubic_weights(points[:, :2], spacing)
        cells, member = np.unique(pack(*first.T), return_inverse=True)
        columns = look_up(knots, np.arange(len(knots)), cells[:, None] + _STEPS, -1).astype(np.int32)[member]
        weights = (cubic[:, 0, :, None] * cubic[:, 1, None, :]).reshape(-1, 16)
        return cls(np.maximum(columns, 0), weights * (columns >= 0))

    def matrix(self, knots: int) -> sparse.csr_array:
        entries = self.weights.ravel(), self.columns.ravel(), np.arange(len(self.weights) + 1, dtype=np.int32) * 16
        return sparse.csr_array(entries, shape=(len(self.weights), knots))

    def products(self, weights: np.ndarray, knots: int) -> np.ndarray:
        """The normal matrix of a weighted fit, as a row for each knot and a column for each of `REACH`."""
        sums = np.zeros((knots, len(REACH)))
        _add_products(self.columns, self.weights, weights.astype(float), sums)
        return sums


@kernel
def _add_products(columns: np.ndarray, shares: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for point in np.flatnonzero(weights):
        for own in range(16):
            knot = np.uint32(columns[point, own])
            factor = weights[point] * shares[point, own]
            corner = 7 * (3 - own // 4) + 3 - own % 4
            for other in range(16):
                sums[knot, corner + 7 * (other // 4) + other % 4] += factor * shares[point, other]


def spline_at(points: np.ndarray, spacing: float, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The spline with three `values` at each knot. It is far faster than building a `Spline` for so many points."""
    order = np.argsort(knots, kind="stable")
    result = np.zeros((len(points), 3))
    _evaluate(np.ascontiguousarray(points, float), float(spacing), knots[order], values[order].astype(float), result)
    return result


@kernel
def _evaluate(points: np.ndarray, spacing: float, knots: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    around = np.zeros((4, 4, 3))  # the values at the sixteen knots, which mostly serve the next point too
    column = row = np.nan
    for point in range(len(points)):
        x = points[point, 0] / spacing
        y = points[point, 1] / spacing
        if not np.isfinite(x + y):
            result[point] = np.nan
            continue
        if np.floor(x) != column or np.floor(y) != row:
            column = np.floor(x)
            row = np.floor(y)
            for i in range(4):
                for j in range(4):
                    knot = ((int(column) + i - 1) << 32) + int(row) + j - 1
                    found = min(int(np.searchsorted(knots, knot)), len(knots) - 1)
                    for axis in range(3):
                        around[i, j, axis] = values[found, axis] if knots[found] == knot else 0.0
        across = _weights(x - column)
        along = _weights(y - row)
        east = north = up = 0.0
        for i in range(4):
            for j in range(4):
                weight = across[i] * along[j] * (1 / 36)
                east += weight * around[i, j, 0]
                north += weight * around[i, j, 1]
                up += weight * around[i, j, 2]
        result[point, 0] = east
        result[point, 1] = north
        result[point, 2] = up


@inlined
def _weights(t: Any) -> tuple:
    """Six times those of four knots, at a share `t` of the way from the second to the third."""
    return (1 - t) * (1 - t) * (1 - t), (3 * t - 6) * t * t + 4, ((3 - 3 * t) * t + 3) * t + 1, t * t * t


def axis_basis(places: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis of a grid: the knots that bear on it, and their weights as (places, knots)."""
    first, weights = cubic_weights(places, spacing)
    knots = np.arange(first.min() - 1, first.max() + 3)
    basis = np.zeros((len(places), len(knots)))
    np.put_along_axis(basis, (first - first.min())[:, None] + np.arange(4), weights, axis=1)
    return knots, basis
