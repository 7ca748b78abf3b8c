"""Vegetation and buildings in a surface model, told from the ground by their roughness and their walls."""

import numpy as np

from coastgrid.cover import filters
from coastgrid.cover.kinds import Cover
from coastgrid.geometry.compiled import kernel

_CANOPY_CURVATURE = 0.2  # per metre; wind and waves leave sand smoother than this
_NOISE_MULTIPLE = 5.0  # times the median curvature of the smoothest ground, which is 3.4 standard deviations
_WINDOW = 7  # cells
_CANOPY_SHARE = 0.5  # of a window; the edge of a pit or a scarp makes less than this of it rough
_COARSEST_CANOPY = 2.5  # metres; on wider cells hummocky dunes are as rough as woods
_WALL_HEIGHT = 2.0  # metres
_WALL_SLOPE = 1.0  # sand stands no steeper than 0.7
_WIDEST_BUILDING = 60.0  # metres


def find_objects(heights: np.ndarray, cell_size: float) -> np.ndarray:
    """`ground`, `vegetation`, `structure` or `unknown` for each cell. Grass and low shrubs pass for ground.

    Parameters
    ----------
    heights
        In metres, NaN for no data. The sides of the array are multiples of 8.
    cell_size
        In metres.

    Examples
    --------
    >>> heights = np.zeros((40, 40), "float32")
    >>> heights[10:22, 10:25] = 6
    >>> cover = find_objects(heights, 1.0)
    >>> Cover(cover[15, 15]).name, Cover(cover[30, 30]).name
    ('STRUCTURE', 'GROUND')
    """
    curvature = np.abs(filters.laplacian(heights))
    rough = curvature > max(_CANOPY_CURVATURE * cell_size**2, _NOISE_MULTIPLE * _least_curvature(curvature))
    canopy = filters.marked_within(rough, _WINDOW // 2) > int(_CANOPY_SHARE * _WINDOW**2)
    walls = np.zeros(heights.shape, np.uint8)
    rise = max(_WALL_HEIGHT, 2 * _WALL_SLOPE * cell_size)
    _count_walls(np.ascontiguousarray(heights, np.float32), rise, int(_WIDEST_BUILDING / cell_size), walls)
    raised = walls >= 3  # a cliff has a wall on one side, and a headland on two

    cover = np.full(heights.shape, Cover.GROUND, np.uint8)
    cover[canopy] = Cover.VEGETATION if cell_size <= _COARSEST_CANOPY else Cover.UNKNOWN
    if raised.any():
        # A roof is smooth over some metres. Its rough eaves belong to it, and what else is raised is in doubt.
        cover[raised & ~canopy] = Cover.UNKNOWN
        roofs = filters.shrunk(raised & ~rough, 1)
        cover[raised & filters.grown(roofs, _WINDOW // 2)] = Cover.STRUCTURE
    return cover


def _least_curvature(curvature: np.ndarray) -> float:
    """The median in the smoothest quarter of the survey: a measure of its noise."""
    means = filters.block_means(curvature, 8)
    means = means[np.isfinite(means)]
    return 0.85 * float(np.quantile(means, 0.25)) if len(means) else 0.0  # the median of |noise| over its mean


@kernel
def _count_walls(heights: np.ndarray, rise: float, reach: int, walls: np.ndarray) -> None:
    """From how many of four sides a cell is reached by climbing a wall, without coming down again."""
    rows, columns = heights.shape
    has_wall = np.zeros(rows, np.bool_)  # between each row and the second before it
    for row in range(2, rows):
        has_wall[row] = _has_step(heights[row], heights[row - 2], rise)
    for step in (1, -1):
        since_wall = reach  # rows; once all walls are out of reach, there is nothing to follow
        foot = np.zeros(columns, np.float32)
        left = np.zeros(columns, np.int32)
        for down in range(2, rows):
            row = down if step > 0 else rows - 1 - down
            since_wall = 0 if has_wall[max(row, row - 2 * step)] else since_wall + 1
            if since_wall <= reach:
                _climb_columns(heights[row], heights[row - 2 * step], rise, reach, foot, left, walls[row])
    for row in range(rows):
        if _has_step(heights[row, 2:], heights[row, :-2], rise):
            _climb_row(heights[row], rise, reach, walls[row], 1)
            _climb_row(heights[row], rise, reach, walls[row], -1)


@kernel
def _climb_columns(
    line: np.ndarray, behind: np.ndarray, rise: float, reach: int, foot: np.ndarray, left: np.ndarray, walls: np.ndarray
) -> None:
    """One step along every column. Each keeps the foot of its last wall, and the cells of reach that it has left."""
    for column in range(len(line)):
        remaining = left[column] - 1 if line[column] > foot[column] + rise / 2 else 0
        climbs = (remaining <= 0) & (line[column] > behind[column] + rise)
        foot[column] = behind[column] if climbs else foot[column]
        left[column] = reach if climbs else remaining
        walls[column] += left[column] > 0


@kernel
def _has_step(line: np.ndarray, other: np.ndarray, rise: float) -> bool:
    found = False
    least = np.float32(0.999 * rise)
    for column in range(len(line)):
        found |= abs(line[column] - other[column]) > least
    return found


@kernel
def _climb_row(line: np.ndarray, rise: float, reach: int, walls: np.ndarray, step: int) -> None:
    foot = np.float32(0)
    left = 0
    for across in range(2, len(line)):
        column = across if step > 0 else len(line) - 1 - across
        left = left - 1 if left > 0 and line[column] > foot + rise / 2 else 0
        if left == 0 and line[column] > line[column - 2 * step] + rise:
            foot = line[column - 2 * step]
            left = reach
        walls[column] += left > 0
