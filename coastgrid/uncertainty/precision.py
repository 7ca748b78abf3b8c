"""How well a registration is known, and what that does to heights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.cells import look_up, pack
from coastgrid.geometry.compiled import kernel, summing_kernel
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.splines import axis_basis
from coastgrid.uncertainty.terrain import Terrain

_OWNER_CELLS = 4  # along the squares that are given to one block; the errors do not need a finer seam


@dataclass(frozen=True)
class Precision:
    """The errors of one block. `covariance` is that of its transform, about `centre` in the reference's frame.

    The order is tx, ty, tz in metres, small rotations about x, y and z in radians, and scale.
    """

    centre: tuple[float, float, float]
    covariance: tuple[tuple[float, ...], ...]
    bounds: Bounds
    territory: str = ""  # as hexadecimal WKB, if it shares its bounds with other blocks
    common_height: float = 0.0  # metres: the part of the standard deviation of tz that all blocks of its epoch share
    noise: float = 1.0  # the variance of its heights, over that of its epoch's
    knot_spacing: float = 0.0  # of its drift spline
    knots: tuple[int, ...] = ()
    knot_errors: tuple[float, ...] = ()  # metres
    rests_on_ties: bool = False  # it was placed by its own stable ground

    def with_drift(self, spacing: float, knots: np.ndarray, errors: np.ndarray) -> "Precision":
        rounded = tuple(errors.round(5).tolist())
        return replace(self, knot_spacing=spacing, knots=tuple(knots.tolist()), knot_errors=rounded)

    def to_json(self) -> dict[str, Any]:
        listed = ("centre", "covariance", "bounds", "knots", "knot_errors")
        return vars(self) | {name: np.asarray(getattr(self, name)).tolist() for name in listed}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Precision":
        tuples: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in ("centre", "knots", "knot_errors")}
        tuples["covariance"] = tuple(map(tuple, stored["covariance"]))
        tuples["bounds"] = Bounds(*stored["bounds"])
        return cls(**stored | tuples)


def registration_variance(blocks: Sequence[Precision], grid: Grid, terrain: Terrain) -> np.ndarray:
    """The variance of each cell's height that comes from the transform and the drift spline."""
    variance = np.zeros(grid.shape, np.float32)
    for index, cells in territories(blocks, grid):
        block = blocks[index]
        _variance(*_arms(block, grid, terrain), _root(tuple(map(tuple, block.covariance))), cells, variance)
        if block.knots:
            rows, knots, columns = _drift_basis(block, grid)
            variance += cells * np.square(rows @ np.append(block.knot_errors, 0)[knots] @ columns.T)
    return variance


@lru_cache
def _root(covariance: tuple[tuple[float, ...], ...]) -> tuple:
    """Rows whose squares add up to the covariance. As a sum of squares, a variance is safe in single precision."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, directions = np.linalg.eigh(np.array(covariance) / scales / scales[:, None])
    return tuple(map(tuple, (np.sqrt(np.maximum(variances, 0))[:, None] * directions.T * scales).astype(np.float32)))


def noise_factors(blocks: Sequence[Precision], grid: Grid) -> np.ndarray | float:
    """By which each cell's own variance differs from that of its epoch."""
    if all(block.noise == 1 for block in blocks):
        return 1.0
    factors = np.ones(grid.shape, np.float32)
    for index, cells in territories(blocks, grid):
        factors[cells] = blocks[index].noise
    return factors


def parameter_count(blocks: Sequence[Precision]) -> int:
    return sum(7 + len(block.knots) for block in blocks)


def volume_gradients(
    blocks: Sequence[Precision], grid: Grid, terrain: Terrain, weights: np.ndarray, stable: np.ndarray | int = 0
) -> np.ndarray:
    """The change of a volume with the seven parameters and the knots of each block. Those of windows add up.

    The `stable` ground that placed a block is left out. The variogram was measured there, and holds that error already.
    """
    gradients = np.zeros(parameter_count(blocks))
    own = _by_block(blocks, gradients)
    for index, territory in territories(blocks, grid):
        cells = territory & (stable == 0) if blocks[index].rests_on_ties else territory
        own[index][:7] = _gradients(*_arms(blocks[index], grid, terrain), cells, weights)
        if blocks[index].knots:
            rows, knots, columns = _drift_basis(blocks[index], grid)
            own[index][7 + knots[knots >= 0]] = (rows.T @ (weights * cells) @ columns)[knots >= 0]
    return gradients


def volume_variance(blocks: Sequence[Precision], gradients: np.ndarray) -> float:
    """From the `volume_gradients` of one epoch."""
    variance = 0.0
    common = 0.0
    for block, own in zip(blocks, _by_block(blocks, gradients), strict=True):
        variance += own[:7] @ np.array(block.covariance) @ own[:7] - (own[2] * block.common_height) ** 2
        variance += np.square(own[7:] * block.knot_errors).sum()
        common += own[2] * block.common_height
    return max(variance + common**2, 0.0)


def _by_block(blocks: Sequence[Precision], gradients: np.ndarray) -> list[np.ndarray]:
    return np.split(gradients, np.cumsum([7 + len(block.knots) for block in blocks]).astype(int))[:-1]


def _drift_basis(block: Precision, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spline's weights along the rows, the index of each knot or -1, and its weights along the columns."""
    north, rows = axis_basis(grid.y, block.knot_spacing)
    east, columns = axis_basis(grid.x, block.knot_spacing)
    knots = look_up(np.array(block.knots), np.arange(len(block.knots)), pack(east[None, :], north[:, None]), -1)
    return rows.astype(np.float32), knots, columns.astype(np.float32)


def _arms(block: Precision, grid: Grid, terrain: Terrain) -> tuple[Any, Any, Any, Any, Any, Any]:
    x, y, z = block.centre
    return np.float32(grid.x - x), np.float32(grid.y - y), np.float32(z), terrain.elevation, terrain.east, terrain.north


def blocks_near(blocks: Sequence[Precision], bounds: Bounds) -> list[int]:
    """Those that may own a place within the bounds."""
    if len(blocks) < 2:
        return list(range(len(blocks)))
    extents = np.array([block.bounds for block in blocks])
    away = np.hypot(*(bounds.centre - np.clip(bounds.centre, extents[:, :2], extents[:, 2:])).T)
    return np.flatnonzero(away <= away.min() + bounds.width + bounds.height).tolist()


def owners(blocks: Sequence[Precision], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The block whose territory holds each place, or else that with the nearest bounds, and then the nearest centre."""
    best = np.full(x.shape, np.inf)
    owner = np.zeros(x.shape, np.int32)
    for index, block in enumerate(blocks):
        west, south, east, north = block.bounds
        distance = np.hypot(x - np.clip(x, west, east), y - np.clip(y, south, north))
        within = distance == 0
        distance += 1e-6 * np.hypot(x - block.centre[0], y - block.centre[1])
        if block.territory and within.any():
            within[within] = shapely.contains_xy(shapely.from_wkb(block.territory), x[within], y[within])
            distance -= within
        owner[distance < best] = index
        np.minimum(best, distance, out=best)
    return owner


def territories(blocks: Sequence[Precision], grid: Grid) -> list[tuple[int, np.ndarray]]:
    """The cells of each block."""
    candidates = blocks_near(blocks, grid.bounds)
    if len(candidates) < 2:
        return [(index, np.ones(grid.shape, bool)) for index in candidates]
    size = _OWNER_CELLS * grid.resolution
    x, columns = np.unique((grid.x // size + 0.5) * size, return_inverse=True)
    y, rows = np.unique((grid.y // size + 0.5) * size, return_inverse=True)
    owner = owners([blocks[index] for index in candidates], *np.meshgrid(x, y))
    present = np.flatnonzero(np.bincount(owner.ravel())).tolist()
    return [(candidates[own], (owner == own).take(columns, axis=1).take(rows, axis=0)) for own in present]


@kernel
def _rates(x: Any, y: Any, z: Any, east: Any, north: Any) -> tuple:
    """Height change per unit of each parameter: the movement it causes, dotted with (-east, -north, 1)."""
    turns = y + north * z, -x - east * z, east * y - north * x
    return (-east, -north, np.float32(1), *turns, z - east * x - north * y)


@kernel
def _square(a: tuple, b: tuple) -> np.float32:
    """Of the dot product."""
    product = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    return product * product


@kernel
def _variance(
    x: np.ndarray,
    y: np.ndarray,
    level: float,
    z: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    root: tuple,
    cells: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Written out term by term, the loop vectorises."""
    for row in range(len(y)):
        for column in range(len(x)):
            rates = _rates(x[column], y[row], z[row, column] - level, east[row, column], north[row, column])
            total = _square(root[0], rates) + _square(root[1], rates) + _square(root[2], rates)
            total += _square(root[3], rates) + _square(root[4], rates) + _square(root[5], rates)
            total += _square(root[6], rates)
            total = total if total > 0 else np.float32(0)
            variance[row, column] = total if cells[row, column] else variance[row, column]


@summing_kernel
def _gradients(
    x: np.ndarray,
    y: np.ndarray,
    level: float,
    z: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    tx = ty = tz = rx = ry = rz = scale = 0.0
    for row in range(len(y)):
        for column in range(len(x)):
            weight = np.float64(weights[row, column])
            rates = _rates(x[column], y[row], z[row, column] - level, east[row, column], north[row, column])
            if cells[row, column] & (weight != 0):
                tx += weight * rates[0]
                ty += weight * rates[1]
                tz += weight
                rx += weight * rates[3]
                ry += weight * rates[4]
                rz += weight * rates[5]
                scale += weight * rates[6]
    return np.array([tx, ty, tz, rx, ry, rz, scale])
