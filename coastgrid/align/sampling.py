"""Which points take part in matching, and how densely they lie."""

from functools import cache, lru_cache

import numpy as np
from scipy.spatial import KDTree

from coastgrid.geometry import points as las
from coastgrid.geometry.cells import cell_ids
from coastgrid.geometry.points import Points

_NEIGHBOURS = 12  # from which a spacing is taken: three rings of a lattice, and more than one scan line
_QUERIES = 2000  # points at which it is taken, whose median is good to a percent
_AREA_POINTS = 20_000  # outline a survey to about a percent of its width
_AREA_QUERIES = 500  # the spacing only chooses the cell there, so it may be rough
_AREA_CELL_SPACINGS = 2.5  # such a cell holds six points, so hardly any is empty by chance
_CHUNK = 1 << 15  # points
_DRAWS = 1 << 21  # random numbers that are kept at hand: 8 MB, which serves the usual samples


def solid(points: Points) -> np.ndarray:
    """False for water, noise and vegetation. A pulse that went on beyond a return met foliage there."""
    keep = ~points.in_classes(*las.WATER_SURFACE, las.WATER_COLUMN, *las.NOISE, *las.VEGETATION)
    keep &= points.attribute("withheld") == 0
    returns = points.attribute("return_number")
    return keep & ((returns == 0) | (returns >= points.attribute("number_of_returns")))


def at_most(points: np.ndarray, count: float) -> np.ndarray:
    """A repeatable random choice. A stride would leave stripes in a raster or a scan."""
    if len(points) <= count:
        return points
    return points.take(choice(len(points), count / len(points)), axis=0)


def choice(count: int, share: float) -> np.ndarray:
    if count > _DRAWS:
        return np.flatnonzero(_random(count) < share)
    return (_usual_choice if count <= _CHUNK else _choice)(count, share)


def _choice(count: int, share: float) -> np.ndarray:
    return np.flatnonzero(_draws()[:count] < share)


_usual_choice = lru_cache(16)(_choice)  # the chunks of a stored cloud ask for the same again and again


def _random(count: int) -> np.ndarray:
    return np.random.default_rng(0).random(count, np.float32)


@cache
def _draws() -> np.ndarray:
    return _random(_DRAWS)


def voxel_means(points: np.ndarray, size: float) -> np.ndarray:
    """The centroid of the points in each cube."""
    if not len(points):
        return points
    cubes = np.floor(points / size).astype(np.int64)
    cubes -= cubes.min(axis=0)
    sides = cubes.max(axis=0) + 1
    _, members = np.unique((cubes[:, 0] * sides[1] + cubes[:, 1]) * sides[2] + cubes[:, 2], return_inverse=True)
    return np.column_stack([np.bincount(members, axis) for axis in points.T]) / np.bincount(members)[:, None]


def spacing_of(points: np.ndarray, queries: int = _QUERIES) -> float:
    """The side of the square of surface that one point stands for, however the cloud is turned."""
    neighbours = min(_NEIGHBOURS, len(points) - 1)
    if neighbours < 1:
        return float("nan")
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(at_most(points, queries), neighbours + 1)
    # The mean square over all neighbours is as right on a lattice as on scattered points.
    return float(np.sqrt(np.median(np.square(distances).mean(axis=1)) * 2 * np.pi / neighbours))


def area_of(points: np.ndarray) -> float:
    """The ground that a level cloud covers, to within its outline."""
    sample = at_most(points, _AREA_POINTS)
    cell = _AREA_CELL_SPACINGS * spacing_of(sample * (1, 1, 0), _AREA_QUERIES)
    return len(np.unique(cell_ids(sample, cell))) * cell**2 if cell > 0 else 0.0
