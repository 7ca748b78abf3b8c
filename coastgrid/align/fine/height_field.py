"""A level cloud as a smooth field of heights, slopes and roughness, for matching.

Each point is spread over 3 x 3 cells with the weights of a quadratic B-spline. Unlike the mean of a cell, that hardly
depends on where the points fall within their cells, so the phase of a DEM's grid cannot pass for a shift.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coastgrid.align import thresholds
from coastgrid.geometry.compiled import inlined, kernel, summing_kernel
from coastgrid.geometry.grid import Grid

HEIGHT, EAST, NORTH, ROUGHNESS = range(4)
_SPLINE_VARIANCE = 0.25  # squared cells, along each axis
_LEAST_DETERMINANT = 0.3  # with less, the centroids around a cell lie in a line; a full neighbourhood gives 9


@dataclass(frozen=True)
class HeightField:
    grid: Grid
    values: np.ndarray  # (4, rows, columns): height, slope east, slope north, and RMS about the local plane

    @classmethod
    def of(cls, points: np.ndarray, grid: Grid) -> "HeightField":
        """Points outside the grid are ignored. Its outer two rings of cells stay empty."""
        cell = float(grid.resolution)
        sums = np.zeros((5, *grid.shape))
        values = np.full((4, *grid.shape), np.nan)
        _spread_points(np.ascontiguousarray(points), grid.bounds.xmin, grid.bounds.ymax, cell, sums)
        _fit_planes(sums, cell, thresholds.FARTHEST_EXTRAPOLATION_CELLS, values)
        return cls(grid, values)

    @cached_property
    def has_data(self) -> np.ndarray:
        return np.isfinite(self.values[HEIGHT])

    def coarser(self, grid: Grid) -> "HeightField":
        rows, columns = np.nonzero(self.has_data)
        points = np.column_stack([self.grid.x[columns], self.grid.y[rows], self.values[HEIGHT, rows, columns]])
        return HeightField.of(points, grid)

    @property
    def broken_share(self) -> float:
        """The share of cells at walls, cliffs and trees, where a height says little."""
        broken = self.values[ROUGHNESS] > thresholds.BROKEN_ROUGHNESS_CELLS * self.grid.resolution
        return float(np.count_nonzero(broken) / (np.count_nonzero(self.has_data) or 1))


@kernel
def _spread_points(points: np.ndarray, west: float, north: float, cell: float, sums: np.ndarray) -> None:
    """Leaves in each cell its weight, and the weighted means of column, row, height and squared height."""
    _, height, width = sums.shape
    for i in range(len(points)):
        u = (points[i, 0] - west) / cell
        v = (north - points[i, 1]) / cell
        if not (1 <= u < width - 1 and 1 <= v < height - 1):
            continue
        row = int(v)
        column = int(u)
        u -= column + 0.5
        v -= row + 0.5
        z = points[i, 2]
        across = ((0.5 - u) ** 2 / 2, 0.75 - u * u, (0.5 + u) ** 2 / 2)
        down = ((0.5 - v) ** 2 / 2, 0.75 - v * v, (0.5 + v) ** 2 / 2)
        for r in range(3):
            for c in range(3):
                weight = down[r] * across[c]
                j = np.uint64(row + r - 1)  # unsigned, which spares the test for a negative index
                k = np.uint64(column + c - 1)
                sums[0, j, k] += weight
                sums[1, j, k] += weight * (u + 1 - c)
                sums[2, j, k] += weight * (v + 1 - r)
                sums[3, j, k] += weight * z
                sums[4, j, k] += weight * z * z
    for row in range(height):
        weights = sums[0, row]
        for layer in range(1, 5):
            means = sums[layer, row]
            for column in range(width):
                means[column] /= weights[column] if weights[column] > 0 else 1.0


@kernel
def _fit_planes(means: np.ndarray, cell: float, farthest: float, values: np.ndarray) -> None:
    """A plane through the centroids of 3 x 3 cells gives the slope, which carries a cell's mean to its centre."""
    _, height, width = means.shape
    fitted = np.empty(4 * width)
    for row in range(2, height - 2):
        above = means[0, row - 1], means[1, row - 1], means[2, row - 1], means[3, row - 1]
        own = means[0, row], means[1, row], means[2, row], means[3, row]
        below = means[0, row + 1], means[1, row + 1], means[2, row + 1], means[3, row + 1]
        _fit_row(above, own, below, means[4, row], cell, farthest, fitted)
        for layer in range(4):
            line = values[layer, row]
            for column in range(width - 4):
                line[column + 2] = fitted[4 * column + layer]


@summing_kernel
def _fit_row(
    above: tuple, own: tuple, below: tuple, squares: np.ndarray, cell: float, farthest: float, fitted: np.ndarray
) -> None:
    """The loop has no branch and one output, so that the processor fits several planes at once."""
    weights, columns, rows, heights = own
    for column in range(len(squares) - 4):
        level = heights[column + 2]
        sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        # The four corners count little, so that the slope keeps the detail of the heights.
        sums = _with_row(sums, above, column + 1, -1.0, 0.25, level)
        sums = _with_row(sums, own, column + 1, 0.0, 1.0, level)
        n, su, sv, sz, suu, suv, svv, suz, svz, szz = _with_row(sums, below, column + 1, 1.0, 0.25, level)
        share = 1 / n
        uu = suu - su * su * share
        uv = suv - su * sv * share
        vv = svv - sv * sv * share
        uz = suz - su * sz * share
        vz = svz - sv * sz * share
        determinant = uu * vv - uv * uv
        right = (uz * vv - vz * uv) / determinant
        lower = (vz * uu - uz * uv) / determinant
        between = max(szz - sz * sz * share - right * uz - lower * vz, 0.0) * (1 / 3)
        within = max(squares[column + 2] - level * level - (right * right + lower * lower) * _SPLINE_VARIANCE, 0.0)
        u = columns[column + 2]
        v = rows[column + 2]
        is_near = (weights[column + 2] > 0) & (u * u + v * v <= farthest * farthest)
        known = 1.0 if is_near & (determinant >= _LEAST_DETERMINANT) else np.nan
        fitted[4 * column + HEIGHT] = known * (level - right * u - lower * v)
        fitted[4 * column + EAST] = known * right * (1 / cell)
        fitted[4 * column + NORTH] = known * -lower * (1 / cell)
        fitted[4 * column + ROUGHNESS] = known * np.sqrt(between + within / 2)


@inlined
def _with_row(sums: tuple, row: tuple, first: int, down: float, ends: float, level: float) -> tuple:
    """Adds three cells. The two at its `ends` have that weight."""
    weights, u, v, z = row
    sums = _with_point(sums, ends * (weights[first] > 0), u[first] - 1, v[first] + down, z[first] - level)
    middle = first + 1
    sums = _with_point(sums, 1.0 * (weights[middle] > 0), u[middle], v[middle] + down, z[middle] - level)
    last = first + 2
    return _with_point(sums, ends * (weights[last] > 0), u[last] + 1, v[last] + down, z[last] - level)


@inlined
def _with_point(sums: tuple, w: float, u: float, v: float, z: float) -> tuple:
    """The weighted sums of 1, u, v, z and their products."""
    n, su, sv, sz, suu, suv, svv, suz, svz, szz = sums
    squares = suu + w * u * u, suv + w * u * v, svv + w * v * v, suz + w * u * z, svz + w * v * z, szz + w * z * z
    return (n + w, su + w * u, sv + w * v, sz + w * z, *squares)
