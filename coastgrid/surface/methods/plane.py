"""The default surface: each cell's mean height, moved from its points' centroid to its centre along the slope."""

import math

import numpy as np

from coastgrid.geometry.compiled import inlined, kernel
from coastgrid.geometry.grid import Grid
from coastgrid.surface.window import Window

_SOFTENING = 0.25  # squared cells: two centroids that nearly touch tell little about the slope
_PLANAR = 0.99  # the share of the variance that a plane must explain before it is extended
_THINNEST = 0.05  # width over length. Across centroids that lie more nearly in a line, a bend would pass for a slope.
_FEWEST_CELLS = 5  # with points, around a cell that is interpolated: three fix a plane, and two more check it
_ALL_SIDES = 0b1111  # a bit each for data to the north, south, west and east


def halo(search_radius: float) -> float:
    return search_radius


def heights(window: Window) -> np.ndarray:
    resolution = window.grid.resolution
    cells = centroids(window.xyz, window.cell_index, window.grid)
    reach = math.ceil(window.search_radius / resolution)
    return plane_heights(cells, window.targets, resolution, window.spacing, reach)[window.targets]


def centroids(xyz: np.ndarray, index: np.ndarray, grid: Grid) -> np.ndarray:
    """Per cell: the count, the centroid's offset east and south of the centre, and its height, all in cells."""
    cells = np.zeros((*grid.shape, 4))
    _centroids(xyz, index, float(grid.resolution), cells.reshape(-1, 4))
    return cells


def plane_heights(cells: np.ndarray, wanted: np.ndarray, resolution: float, spacing: float, reach: int) -> np.ndarray:
    """Heights of the wanted cells, which must lie at least `reach` cells inside the arrays."""
    heights = np.full(wanted.shape, np.nan, np.float32)
    _heights(cells, wanted, min(max(1, round(spacing / resolution)), reach), reach, float(resolution), heights)
    return heights


@kernel
def _centroids(xyz: np.ndarray, index: np.ndarray, side: float, cells: np.ndarray) -> None:
    for point in range(len(xyz)):
        cell = index[point]
        if cell >= 0:
            x = xyz[point, 0] / side
            y = xyz[point, 1] / side
            cells[cell, 0] += 1
            cells[cell, 1] += x - math.floor(x) - 0.5
            cells[cell, 2] += math.floor(y) + 0.5 - y
            cells[cell, 3] += xyz[point, 2]
    for cell in range(len(cells)):
        if cells[cell, 0] > 0:
            share = 1 / cells[cell, 0]
            cells[cell, 1] *= share
            cells[cell, 2] *= share
            cells[cell, 3] *= share / side


@kernel
def _heights(cells: np.ndarray, wanted: np.ndarray, start: int, reach: int, side: float, heights: np.ndarray) -> None:
    for row in range(reach, wanted.shape[0] - reach):
        for column in range(reach, wanted.shape[1] - reach):
            if not wanted[row, column]:
                continue
            # Widen the window until it holds data on every side.
            radius = start
            anchor_row = row
            anchor_column = column
            cross = cells[row - 1, column, 0] * cells[row + 1, column, 0] * cells[row, column - 1, 0]
            enclosed = cross * cells[row, column + 1, 0] * cells[row, column, 0] > 0
            if enclosed and radius == 1:  # the usual case, whose loops the compiler unrolls
                heights[row, column] = side * _fit(cells, row, column, 1, cells[row, column, 3])
                continue
            found = int(enclosed)
            while not enclosed:
                nearest = np.inf
                found = 0
                sides = 0
                for r in range(-radius, radius + 1):
                    for c in range(-radius, radius + 1):
                        if cells[row + r, column + c, 0] > 0:
                            found += 1
                            sides |= (r < 0) + 2 * (r > 0) + 4 * (c < 0) + 8 * (c > 0)
                            if cells[row, column, 0] == 0:
                                x = c + cells[row + r, column + c, 1]
                                y = r + cells[row + r, column + c, 2]
                                if x * x + y * y < nearest - 1e-9:
                                    nearest = x * x + y * y
                                    anchor_row = row + r
                                    anchor_column = column + c
                if (found >= _FEWEST_CELLS and sides == _ALL_SIDES) or radius == reach:
                    break
                radius = min(radius + 1 + radius // 2, reach)
            if found:
                heights[row, column] = side * _fit(cells, row, column, radius, cells[anchor_row, anchor_column, 3])


@inlined
def _fit(cells: np.ndarray, row: int, column: int, radius: int, level: float) -> float:
    """A weighted plane at the cell's centre. It passes through the cell's own centroid, if there is one.

    Weights fall with distance in space, not on the map, so the far side of a wall does not count.
    Any weights give back a true plane exactly.
    """
    x0 = cells[row, column, 1]
    y0 = cells[row, column, 2]
    total = sx = sy = sz = xx = xy = yy = xz = yz = zz = low = high = 0.0
    for r in range(row - radius, row + radius + 1):
        for c in range(column - radius, column + radius + 1):
            i = np.uint64(r)  # unsigned, which spares the test for a negative index
            j = np.uint64(c)
            if cells[i, j, 0] > 0:
                x = c - column + cells[i, j, 1] - x0
                y = r - row + cells[i, j, 2] - y0
                z = cells[i, j, 3] - level
                weight = 1 / (x * x + y * y + z * z + _SOFTENING)
                weight *= weight
                wx = weight * x
                wy = weight * y
                wz = weight * z
                total += weight
                sx += wx
                sy += wy
                sz += wz
                xx += wx * x
                xy += wx * y
                yy += wy * y
                xz += wx * z
                yz += wy * z
                zz += wz * z
                low = min(low, z)
                high = max(high, z)
    base = 0.0
    if cells[row, column, 0] == 0:
        x0 = sx / total
        y0 = sy / total
        base = sz / total
        xx -= sx * x0
        xy -= sx * y0
        yy -= sy * y0
        xz -= sx * base
        yz -= sy * base
        zz -= sz * base
    spread = xx + yy + 1e-9 * total
    determinant = xx * yy - xy * xy
    if determinant > (_THINNEST * spread) ** 2:
        east = (xz * yy - yz * xy) / determinant
        south = (yz * xx - xz * xy) / determinant
    else:  # only the slope along the line is known
        east = (xx * xz + xy * yz) / spread**2
        south = (xy * xz + yy * yz) / spread**2
    explained = (east * xz + south * yz) / (zz + 1e-12 * total)  # a slope that explains nothing is noise
    # It may pass beyond the heights around it only where they all lie on the plane.
    step = math.sqrt(x0 * x0 + y0 * y0) * max(explained - _PLANAR, 0.0) / (1 - _PLANAR)
    return level + min(max(base - explained * (east * x0 + south * y0), low - step), high + step)
