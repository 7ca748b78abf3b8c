"""Reading heights from a DEM between its cell centres, without growing its holes."""

from collections.abc import Callable, Sequence

import numpy as np
from affine import Affine

from coastgrid.geometry.compiled import inlined, kernel
from coastgrid.geometry.grid import Grid, paste
from coastgrid.geometry.raster import Raster, applied

Heights = Callable[[np.ndarray, np.ndarray], np.ndarray]  # at x, y
_SAME_LATTICE = 1e-3  # of a cell
_NUDGE = 1e-7  # of a cell; it assigns a place on a cell's edge the same way in every window
_CELLS_IN_CACHE = 30_000


def mosaics(rasters: Sequence[Raster]) -> list[Raster]:
    """Joins the pieces that share a lattice, so that interpolation crosses their borders. The first piece wins."""
    groups: list[list[Raster]] = []
    for raster in rasters:
        group = next((group for group in groups if _offset(group[0], raster) is not None), None)
        if group is None:
            group = []
            groups.append(group)
        group.append(raster)
    return [_joined(group) for group in groups]


def _offset(first: Raster, other: Raster, slack: float = _SAME_LATTICE) -> tuple[int, int] | None:
    """The row and column of `other` in the lattice of `first`, if it lies on it to within so many cells."""
    height, width = other.heights.shape
    corners = np.array([[0, width, 0], [0, 0, height]])
    offsets = np.array(applied(~first.affine @ other.affine, *corners)) - corners
    column, row = np.floor(offsets[:, 0] + 0.5 + _NUDGE).astype(int)
    on_lattice = first.crs == other.crs and np.abs(offsets - [[column], [row]]).max() < slack
    return (row, column) if on_lattice else None


def _joined(pieces: list[Raster]) -> Raster:
    if len(pieces) == 1:
        return pieces[0]
    starts = np.array([_offset(pieces[0], piece) for piece in pieces])
    corner = starts.min(axis=0)
    ends = starts + [piece.heights.shape for piece in pieces]
    heights = np.full(ends.max(axis=0) - corner, np.nan, np.float32)
    for piece, (top, left), (bottom, right) in zip(pieces, starts - corner, ends - corner, strict=True):
        window = heights[top:bottom, left:right]
        fill_gaps(window, piece.heights)
    return Raster(heights, pieces[0].affine @ Affine.translation(corner[1], corner[0]), pieces[0].crs)


def fill_gaps(heights: np.ndarray, others: np.ndarray) -> None:
    """In place, wherever `heights` have none."""
    empty = np.isnan(heights)
    np.copyto(heights, others, where=bool(empty.all()) or empty)  # without a mask, it is several times as fast


def cut_out(raster: Raster, grid: Grid, nearest: bool = False) -> np.ndarray | None:
    """The raster's heights in a window, if they share their cells. If `nearest`, those may be shifted."""
    offset = _offset(Raster(np.empty((0, 0)), grid.affine), raster, 0.5 + _SAME_LATTICE if nearest else _SAME_LATTICE)
    if offset is None:
        return None
    heights = np.full(grid.shape, np.nan, np.float32)
    paste(raster.heights, heights, *offset)
    return heights


def heights_at(raster: Raster, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bilinear heights at places in the raster's CRS. A place has a height if the cell that it is in has one."""
    return moved_heights_at(raster, np.eye(4), 0.0, 1, raster.own_longitudes(x), y)


def moved_heights_at(
    raster: Raster, inverse: np.ndarray, level: float, rounds: int, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """As `heights_at`, of the raster after a movement whose `inverse` is given as a 4x4 matrix.

    Under a tilt, the place to look up depends on the height that is sought. So many `rounds` of Newton's method find
    both, from a first `level`.
    """
    heights = np.full(len(x), level)
    places = np.ascontiguousarray(x, float), np.ascontiguousarray(y, float)
    matrix = tuple(map(float, inverse[:3].ravel()))
    to_cells = tuple(map(float, (~raster.affine)[:6]))
    for remaining in reversed(range(rounds)):
        _step_to_surface(raster.heights, *places, matrix, to_cells, not remaining, heights)
    return heights


def cell_points(raster: Raster, cells: np.ndarray) -> np.ndarray:
    """Rows of x, y and height, in the raster's CRS, for the cells with these ascending flat indices."""
    points = np.empty((len(cells), 3))
    _cell_points(raster.heights, cells, np.array(list(raster.affine)[:6]), points)
    return points


def block_points(raster: Raster, side: int) -> np.ndarray:
    """As `cell_points`, of the centroids of the cells with data in each square of `side` cells."""
    height, width = raster.heights.shape
    points = np.empty((-(-height // side) * -(-width // side), 3))
    return points[: _block_points(raster.heights, side, np.array(list(raster.affine)[:6]), points)]


def cell_means(heights: Heights, grid: Grid, samples: int) -> np.ndarray:
    """The mean of `samples` x `samples` heights in each cell.

    Samples count in opposite pairs, so that a cell that is partly empty keeps the height of its centre.
    """
    means = np.empty(grid.shape, np.float32)
    for band in grid.blocks(max(1, _CELLS_IN_CACHE // grid.width), grid.width):
        means[grid.slices(band)] = _band_means(heights, band, samples).reshape(band.shape)
    return means


def _band_means(heights: Heights, grid: Grid, samples: int) -> np.ndarray:
    x = np.tile(grid.x, grid.height)
    y = grid.y.repeat(grid.width)
    centre = heights(x, y)
    if samples > 1:
        steps = ((np.arange(samples) + 0.5) / samples - 0.5) * grid.resolution
        offsets = [(dx, dy) for dx in steps for dy in steps][: samples**2 // 2]
        count = np.isfinite(centre) * float(samples % 2)
        total = np.nan_to_num(centre) * count
        for dx, dy in offsets:
            pair = heights(x + dx, y + dy) + heights(x - dx, y - dy)
            count += 2 * np.isfinite(pair)
            total += np.nan_to_num(pair)
        centre = np.where(count > 0, total / np.maximum(count, 1), centre)
    return centre


@kernel
def _cell_points(heights: np.ndarray, cells: np.ndarray, affine: np.ndarray, points: np.ndarray) -> None:
    row = 0
    for point in range(len(cells)):
        while cells[point] >= (row + 1) * heights.shape[1]:
            row += 1
        column = cells[point] - row * heights.shape[1]
        points[point, 0] = affine[0] * (column + 0.5) + affine[1] * (row + 0.5) + affine[2]
        points[point, 1] = affine[3] * (column + 0.5) + affine[4] * (row + 0.5) + affine[5]
        points[point, 2] = heights[row, column]


@kernel
def _block_points(heights: np.ndarray, side: int, affine: np.ndarray, points: np.ndarray) -> int:
    height, width = heights.shape
    sums = np.empty((3, width))  # down each column of a block: its cells with data, their rows and their heights
    filled = 0
    for top in range(0, height, side):
        sums[:] = 0
        for row in range(top, min(top + side, height)):
            line = heights[row]
            for column in range(width):
                is_known = line[column] == line[column]
                sums[0, column] += is_known
                sums[1, column] += is_known * (row + 0.5)
                sums[2, column] += line[column] if is_known else np.float32(0)
        for left in range(0, width, side):
            count = u = v = z = 0.0
            for column in range(np.uint64(left), np.uint64(min(left + side, width))):
                count += sums[0, column]
                u += sums[0, column] * (column + 0.5)
                v += sums[1, column]
                z += sums[2, column]
            if count:
                share = 1 / count
                points[filled, 0] = (affine[0] * u + affine[1] * v) * share + affine[2]
                points[filled, 1] = (affine[3] * u + affine[4] * v) * share + affine[5]
                points[filled, 2] = z * share
                filled += 1
    return filled


@kernel
def _step_to_surface(
    heights: np.ndarray, x: np.ndarray, y: np.ndarray, matrix: tuple, to_cells: tuple, is_last: bool, z: np.ndarray
) -> None:
    """Moves each `z` onto the surface as it is where that point is taken. Only the last step makes NaN of a miss."""
    height, width = heights.shape
    rise = 1 / matrix[10]
    for i in range(len(x)):
        east = matrix[0] * x[i] + matrix[1] * y[i] + matrix[2] * z[i] + matrix[3]
        north = matrix[4] * x[i] + matrix[5] * y[i] + matrix[6] * z[i] + matrix[7]
        up = matrix[8] * x[i] + matrix[9] * y[i] + matrix[10] * z[i] + matrix[11]
        u = to_cells[0] * east + to_cells[1] * north + to_cells[2]
        v = to_cells[3] * east + to_cells[4] * north + to_cells[5]
        found = np.nan
        if 1 <= u < width - 1 and 1 <= v < height - 1:  # unsigned indices spare the test for a negative one
            column = np.uint32(u - 0.5)
            row = np.uint32(v - 0.5)
            right = u - 0.5 - column
            upper = _between(heights[row, column], heights[row, column + 1], right)
            lower = _between(heights[row + 1, column], heights[row + 1, column + 1], right)
            found = _between(upper, lower, v - 0.5 - row)
        if np.isnan(found) and 0 <= u + _NUDGE < width and 0 <= v + _NUDGE < height:
            found = _beside_hole(heights, u, v)
        if is_last or found == found:
            z[i] += (found - up) * rise


@inlined
def _between(first: float, second: float, share: float) -> float:
    return first + share * (1.0 * second - first)


@inlined
def _beside_hole(heights: np.ndarray, u: float, v: float) -> float:
    """Where a neighbour is missing, the slope on the other side stands in."""
    row = int(v + _NUDGE)
    column = int(u + _NUDGE)
    own = _cell(heights, row, column)
    if np.isnan(own):
        return np.nan
    u -= column + 0.5
    v -= row + 0.5
    right = 1 if u >= 0 else -1
    down = 1 if v >= 0 else -1
    across = _cell(heights, row, column + right) - own
    along = _cell(heights, row + down, column) - own
    twist = _cell(heights, row + down, column + right) - own - across - along
    if np.isnan(twist):
        twist = 0.0
        across = own - _cell(heights, row, column - right) if np.isnan(across) else across
        along = own - _cell(heights, row - down, column) if np.isnan(along) else along
        across = 0.0 if np.isnan(across) else across
        along = 0.0 if np.isnan(along) else along
    return own + abs(u) * across + abs(v) * along + abs(u * v) * twist


@inlined
def _cell(heights: np.ndarray, row: int, column: int) -> float:
    inside = 0 <= row < heights.shape[0] and 0 <= column < heights.shape[1]
    return np.float64(heights[row, column]) if inside else np.nan
