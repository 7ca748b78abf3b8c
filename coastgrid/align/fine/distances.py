"""Compares two surveys patch by patch: by vertical distances on terrain, and along the normal at walls and cliffs."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from coastgrid.align import thresholds
from coastgrid.align.fine import ties as columns
from coastgrid.align.fine.height_field import EAST, HEIGHT, NORTH, ROUGHNESS, HeightField
from coastgrid.align.fine.patches import neighbourhood_sums
from coastgrid.align.fine.ties import Ties, blank_table, reduce_patch
from coastgrid.align.sampling import at_most
from coastgrid.geometry.cells import cell_ids, look_up, pack, unpack
from coastgrid.geometry.compiled import kernel, summing_kernel


class Matcher(Protocol):
    ids: np.ndarray  # of the patches that may give a tie, ascending
    cell: float

    def ties(self, shifts: np.ndarray) -> Ties:
        """A row for each of `ids`, with the moving survey shifted by (n, 2) metres. `count` is 0 if it has no data."""
        ...


class VerticalMatcher:
    """Vertical distances between two height fields on one grid."""

    def __init__(self, moving: HeightField, fixed: HeightField, allowed: np.ndarray, side: int, tukey: float) -> None:
        """`allowed` marks the cells of the grid that are compared. A patch is `side` cells wide."""
        self._moving = moving
        self._fixed = fixed
        self._allowed = allowed & fixed.has_data
        self._side = side
        self._tukey = tukey
        grid = fixed.grid
        self.cell = float(grid.resolution)
        patch_rows = (grid.north - 1 - np.arange(grid.height)) // side
        patch_columns = (grid.west + np.arange(grid.width)) // side
        row_starts = np.flatnonzero(np.diff(patch_rows, prepend=patch_rows[0] + 1))
        column_starts = np.flatnonzero(np.diff(patch_columns, prepend=patch_columns[0] - 1))
        occupied = np.logical_or.reduceat(np.logical_or.reduceat(self._allowed, row_starts), column_starts, axis=1)
        down, across = np.nonzero(occupied)
        self.ids = np.sort(pack(patch_columns[column_starts[across]], patch_rows[row_starts[down]]))
        self._table = blank_table(self.ids)
        self._shifts = np.full((len(self.ids), 2), np.inf)  # at which the table was measured
        self._curvatures = np.zeros((len(self.ids), 3))  # its mean, its mean square, and its covariance with distance

    def ties(self, shifts: np.ndarray) -> Ties:
        grid = self._fixed.grid
        stale = np.abs(shifts - self._shifts).max(axis=1) > thresholds.SETTLED_CELLS * self.cell
        self._shifts[stale] = shifts[stale]
        column, row = unpack(self.ids)
        corners = np.column_stack([grid.north - (row + 1) * self._side, column * self._side - grid.west])
        _compare_fields(
            self._moving.values,
            self._fixed.values,
            self._allowed,
            grid.x,
            grid.y,
            corners,
            self._side,
            self._shifts / self.cell,
            np.flatnonzero(stale),
            self._tukey,
            self._table,
            self._curvatures,
        )
        ties = _shifted_back(self._table, np.column_stack([self._shifts, np.zeros(len(shifts))]))
        return replace(ties, offset=ties.offset - self._smoothing_bias(ties))

    def _smoothing_bias(self, ties: Ties) -> np.ndarray:
        """A smoother survey lies higher in hollows and lower on crests, and robust weights favour the hollows."""
        sums = neighbourhood_sums(self.ids, self._curvatures / np.square(ties.spread)[:, None])
        return self._curvatures[:, 0] * sums[:, 2] / (sums[:, 1] + 1e-12)


class PlaneMatcher:
    """Distances from points of the moving survey to local planes of the fixed one."""

    def __init__(
        self,
        moving: np.ndarray,
        fixed: np.ndarray,
        probes: np.ndarray,
        vertical: Ties,
        patch: float,
        cell: float,
        tukey: float,
    ) -> None:
        """`probes` are the moving points that may be used. `vertical` are the ties of the same patches so far."""
        self.ids = vertical.ids
        self.cell = cell
        self._tukey = tukey
        self._lifts = -vertical.as_matched().offset  # so that the nearest points are those of the same surface
        probes = at_most(probes, min(thresholds.MOST_PROBES, thresholds.PROBES_PER_CELL * vertical.count.sum()))
        members = look_up(self.ids, np.arange(len(self.ids)), cell_ids(probes, patch), -1)
        order = np.argsort(members, kind="stable")[(members < 0).sum() :]
        self._probes = probes[order]
        self._members = members[order]
        self._own = local_planes(_tree(moving), self._probes)
        self._tree = _tree(fixed)

    def ties(self, shifts: np.ndarray) -> Ties:
        displacements = np.column_stack([shifts, self._lifts])
        points = self._probes + displacements[self._members]
        their = local_planes(self._tree, points)
        own_normals = self._own.normals.copy()
        walls = np.maximum(own_normals[:, 2], their.normals[:, 2]) < thresholds.WALL_NORMAL
        own_normals[walls & ((own_normals * their.normals).sum(axis=1) < 0)] *= -1  # "up" does not tell their sign
        distances = np.empty((len(points), columns.DISTANCE_ROWS))
        distances[:, columns.PLACE] = points
        distances[:, columns.RESIDUAL] = ((points - their.centres) * their.normals).sum(axis=1)
        distances[:, columns.MOVING_NORMAL] = own_normals
        distances[:, columns.FIXED_NORMAL] = their.normals
        distances[:, columns.ROUGHNESS] = np.hypot(self._own.roughness, their.roughness)
        # A plane says nothing of a point beside it, such as one on a wall that only one survey saw.
        aside = np.square(points - their.centres).sum(axis=1) - distances[:, columns.RESIDUAL] ** 2
        over = aside < their.reach**2
        starts = np.searchsorted(self._members[over], np.arange(len(self.ids) + 1))
        table = blank_table(self.ids)
        _reduce_patches(distances[over].T, starts, self._tukey, table)
        table[:, columns.LEVEL] -= self._lifts
        return _shifted_back(table, displacements)


class LocalPlanes:
    """Of each point's neighbours: the centroid, the upward normal, and the RMS across and along their plane."""

    def __init__(self, around: np.ndarray) -> None:
        self.centres = around.mean(axis=1)
        around = around - self.centres[:, None]
        variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / around.shape[1])
        self.normals = axes[:, :, 0] * np.where(axes[:, 2:, 0] < 0, -1, 1)
        self.roughness = np.sqrt(np.abs(variances[:, 0]))
        self.reach = np.sqrt(np.abs(variances[:, 1:]).sum(axis=1))


def local_planes(tree: KDTree, points: np.ndarray) -> LocalPlanes:
    count = min(thresholds.PLANE_NEIGHBOURS, tree.n)
    return LocalPlanes(tree.data[tree.query(points, count)[1].reshape(len(points), count)])


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def _shifted_back(table: np.ndarray, displacements: np.ndarray) -> Ties:
    """The ties of a table that was measured with the moving survey displaced, as they are where it lies."""
    ties = Ties.from_table(table)
    return replace(ties, spread=np.maximum(ties.spread, 1e-4)).displaced(-displacements)


@kernel
def _reduce_patches(distances: np.ndarray, starts: np.ndarray, tukey: float, table: np.ndarray) -> None:
    work = np.empty((3, distances.shape[1]))
    for patch in range(len(table)):
        own = np.ascontiguousarray(distances[:, starts[patch] : starts[patch + 1]])
        reduce_patch(own, own.shape[1], tukey, work, table[patch])


@kernel
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's, at -1, 0, 1 and 2. They are exact for cubics, so they move no relief sideways."""
    return (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )


@summing_kernel
def _compare_fields(
    moving: np.ndarray,
    fixed: np.ndarray,
    allowed: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    corners: np.ndarray,
    side: int,
    shifts: np.ndarray,
    wanted: np.ndarray,
    tukey: float,
    table: np.ndarray,
    curvatures: np.ndarray,
) -> None:
    """`corners` are the row and column of each patch's first cell, and `shifts` are in cells."""
    height, width = allowed.shape
    distances = np.ones((columns.DISTANCE_ROWS, side * side))
    work = np.empty((3, side * side))
    curvature = np.empty(side * side)
    one = np.uint64(1)  # indices are unsigned, which spares the test for a negative one
    for patch in wanted:
        rows_away = int(np.floor(shifts[patch, 1]))
        columns_away = int(np.floor(-shifts[patch, 0]))
        v = shifts[patch, 1] - rows_away
        u = -shifts[patch, 0] - columns_away
        down = _cubic_weights(v)
        across = _cubic_weights(u)
        top = max(corners[patch, 0], 1, 1 - rows_away)
        bottom = min(corners[patch, 0] + side, height - 1, height - 2 - rows_away)
        left = max(corners[patch, 1], 1, 1 - columns_away)
        right = min(corners[patch, 1] + side, width - 1, width - 2 - columns_away)
        count = np.uint64(0)
        for row in range(top, bottom):
            for column in range(left, right):
                j = np.uint64(row)
                k = np.uint64(column)
                if not allowed[j, k]:
                    continue
                r = np.uint64(row + rows_away)
                c = np.uint64(column + columns_away)
                level = 0.0
                for i in range(4):
                    level += down[i] * _cubic(moving, r + np.uint64(i) - one, c - one, across)
                if np.isnan(level):
                    continue
                roughness = _bilinear(moving, ROUGHNESS, r, c, u, v)
                distances[0, count] = x[k]
                distances[1, count] = y[j]
                distances[2, count] = level
                distances[columns.RESIDUAL, count] = level - fixed[HEIGHT, j, k]
                distances[4, count] = -_bilinear(moving, EAST, r, c, u, v)
                distances[5, count] = -_bilinear(moving, NORTH, r, c, u, v)
                distances[7, count] = -fixed[EAST, j, k]
                distances[8, count] = -fixed[NORTH, j, k]
                distances[columns.ROUGHNESS, count] = np.sqrt(roughness**2 + fixed[ROUGHNESS, j, k] ** 2)
                curvature[count] = _curvature(fixed, j, k)
                count += one
        reduce_patch(distances, np.int64(count), tukey, work, table[patch])
        offset = table[patch, columns.OFFSET]
        mean = square = covariance = 0.0
        for i in range(np.int64(count)):
            weighted = work[2, i] * curvature[i]
            mean += weighted
            square += weighted * curvature[i]
            covariance += weighted * (distances[columns.RESIDUAL, i] - offset)
        curvatures[patch, 0] = mean
        curvatures[patch, 1] = square
        curvatures[patch, 2] = covariance


@summing_kernel
def _cubic(values: np.ndarray, row: np.uint64, first: np.uint64, weights: tuple) -> float:
    """The height along a row, between the second and the third of four cells."""
    total = 0.0
    for i in range(4):
        total += weights[i] * values[HEIGHT, row, first + np.uint64(i)]
    return total


@summing_kernel
def _curvature(values: np.ndarray, row: np.uint64, column: np.uint64) -> float:
    """The Laplacian of the heights, per squared cell. It is zero beside a gap."""
    one = np.uint64(1)
    around = values[HEIGHT, row - one, column] + values[HEIGHT, row + one, column]
    around += values[HEIGHT, row, column - one] + values[HEIGHT, row, column + one]
    return 0.0 if np.isnan(around) else around - 4 * values[HEIGHT, row, column]


@summing_kernel
def _bilinear(values: np.ndarray, layer: int, row: np.uint64, column: np.uint64, u: float, v: float) -> float:
    one = np.uint64(1)
    upper = values[layer, row, column] * (1 - u) + values[layer, row, column + one] * u
    lower = values[layer, row + one, column] * (1 - u) + values[layer, row + one, column + one] * u
    return upper * (1 - v) + lower * v
