"""Moves a seam from between two patches to between two cells."""

import numpy as np
from scipy import ndimage

from coastgrid.align import thresholds
from coastgrid.align.blocks.borders import Segment
from coastgrid.align.fine.height_field import HEIGHT, HeightField
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.grid import Grid

REACH_PATCHES = 3  # on each side of a seam that was found among patches
_BINS_PER_CELL = 2
_WORST = thresholds.STABLE_SIGMAS**2  # what a point costs that fits nowhere


def left_preferences(
    as_left: np.ndarray | None, as_right: np.ndarray | None, fixed: np.ndarray, cell: float, sigma: float
) -> np.ndarray:
    """How much better each point fits the other survey when placed as the left block than as the right one.

    A block that could not be placed is None. Points that the other block's transform does not fit then go to it.
    """
    field = HeightField.of(fixed, Grid.covering(Bounds.of(fixed), cell).padded(2))
    west, _, _, north = field.grid.bounds

    def cost(points: np.ndarray | None) -> np.ndarray | float:
        if points is None:
            return _WORST / 2
        places = [(north - points[:, 1]) / cell - 0.5, (points[:, 0] - west) / cell - 0.5]
        heights = ndimage.map_coordinates(field.values[HEIGHT], places, order=1, cval=np.nan)
        return np.minimum(np.square((points[:, 2] - heights) / sigma), _WORST)

    return np.nan_to_num(cost(as_right) - cost(as_left))


def best_line(segment: Segment, places: np.ndarray, preferences: np.ndarray, cell: float, patch: float) -> Segment:
    """The line near the segment that leaves most points on the side that they prefer."""
    reach = REACH_PATCHES * patch
    share = (places[:, :2] - segment.start) @ segment.along / segment.length
    leftwards = segment.leftwards(places)
    near = (np.abs(leftwards) < reach) & (share >= 0) & (share <= 1)
    if not np.any(preferences[near]):
        return segment
    step = cell / _BINS_PER_CELL
    edges = np.arange(-2 * reach, 2 * reach, step)
    best_gain = -np.inf
    best = segment
    for turn in sorted(
        np.arange(-reach, reach, step), key=abs
    ):  # metres by which its end lies further left than its start
        sums = np.histogram(leftwards[near] - turn * (share[near] - 0.5), edges, weights=preferences[near])[0]
        gains = np.cumsum(sums[::-1])[::-1]
        if gains.max() > best_gain:
            best_gain = gains.max()
            offset = np.median(edges[:-1][gains == best_gain])
            best = Segment(
                segment.start + (offset - turn / 2) * segment.left, segment.end + (offset + turn / 2) * segment.left
            )
    return best
