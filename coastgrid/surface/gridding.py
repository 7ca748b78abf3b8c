"""From points to heights on a grid. A cell's result depends neither on the window nor on the order of the points."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coastgrid.errors import InputError
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.points import NOISE, SEABED, WATER_COLUMN, WATER_SURFACE, Points
from coastgrid.surface import cells, ground, methods, noise
from coastgrid.surface.gaps import fillable, near
from coastgrid.surface.window import Window

SURFACES = "dsm", "dtm"
_RETURNS_CELL = 8  # point spacings: where one such cell holds no first return, later ones are used
_CHANCE_GAP = 5  # point spacings: random points hardly ever leave a wider hole
_SMALLEST_GAP = 3  # cells that are filled however dense the points are
_GROUND_SPARSITY = 2  # ground points lie about this many times as far apart as all points
_LINE_GAP = 2.5  # line spacings that are filled: lines are not evenly spaced, and one may have been skipped


@dataclass(frozen=True)
class Gridding:
    method: str = "plane"
    surface: str = "dsm"
    max_gap: float | None = None  # metres; None takes it from the spacing

    def __post_init__(self) -> None:
        for name, value, known in (
            ("gridding method", self.method, methods.names()),
            ("surface", self.surface, SURFACES),
        ):
            if value not in known:
                raise InputError(f"There is no {name} {value!r}. Choose one of {', '.join(known)}.")
        if self.max_gap is not None and not 0 <= self.max_gap < math.inf:
            raise InputError(f"The largest gap to fill is {self.max_gap} m. Give a width of 0 or more.")

    def gap(self, resolution: float, spacing: float) -> float:
        """The width in metres up to which gaps are filled. By default, those that chance leaves between points."""
        by_chance = max(_CHANCE_GAP * spacing, _SMALLEST_GAP * resolution)
        if self.surface == "dtm":
            by_chance *= _GROUND_SPARSITY
        return by_chance if self.max_gap is None else self.max_gap

    def search_radius(self, resolution: float, spacing: float) -> float:
        """How far from a cell the interpolation looks, in metres. A slope needs the cells on either side."""
        return max(self.gap(resolution, spacing), _CHANCE_GAP * spacing, 2 * resolution)

    def margin(self, resolution: float, spacing: float) -> int:
        """The cells around a window whose points can affect it."""
        return math.ceil(methods.load(self.method).halo(self.search_radius(resolution, spacing)) / resolution) + 1


class Gridded(NamedTuple):
    elevation: np.ndarray  # float32; NaN for no data
    count: np.ndarray  # type: ignore[assignment]  # uint16: the points used in each cell; 0 in a filled gap


def halo(gridding: Gridding, resolution: float, spacing: float, line_spacing: float = 0.0) -> float:
    """Metres of points that `grid_points` needs around its window."""
    if line_spacing:
        return halo(_between_lines(gridding, resolution, spacing, line_spacing), resolution, spacing)
    choosing = noise.reach(spacing) + (ground.reach(spacing) if gridding.surface == "dtm" else _RETURNS_CELL * spacing)
    return gridding.margin(resolution, spacing) * resolution + choosing


def grid_points(points: Points, grid: Grid, gridding: Gridding, spacing: float, line_spacing: float = 0.0) -> Gridded:
    """`spacing` is the mean of the whole epoch, so that all its windows are treated alike.

    `line_spacing` is the distance in metres between its lines, if it was surveyed along lines.
    """
    if line_spacing:
        return _grid_lines(points, grid, gridding, spacing, line_spacing)
    if not len(points):
        return Gridded(np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, np.uint16))
    resolution = grid.resolution
    xyz = np.ascontiguousarray(points.xyz, np.float64)
    wide = grid.padded(gridding.margin(resolution, spacing))
    inner = wide.slices(grid)
    chosen = surface_points(Points(xyz, points.attributes), wide, gridding.surface, spacing)
    index = cells.cell_index(xyz, chosen, wide)
    count = cells.counts(index, wide)
    occupied = count > 0
    gap_radius = gridding.gap(resolution, spacing) / resolution / 2
    gaps = fillable(occupied, _open_water(points, xyz, wide, gap_radius), gap_radius)
    targets = np.zeros(wide.shape, bool)
    targets[inner] = occupied[inner] | gaps[inner]
    heights = np.full(grid.shape, np.nan, np.float32)
    if targets.any():
        window = Window(wide, xyz, index, count, gaps, targets, spacing, gridding.search_radius(resolution, spacing))
        heights[targets[inner]] = methods.load(gridding.method).heights(window)
    used = np.minimum(count[inner], np.iinfo(np.uint16).max).astype(np.uint16)
    used[np.isnan(heights)] = 0
    return Gridded(heights, used)


def _between_lines(gridding: Gridding, resolution: float, spacing: float, line_spacing: float) -> Gridding:
    """Triangles reach from line to line, and never give a height beyond those of their corners."""
    gap = gridding.gap(resolution, spacing)
    if gridding.max_gap is None:
        gap = max(gap, _LINE_GAP * line_spacing)
    return replace(gridding, method="tin", max_gap=gap)


def _grid_lines(points: Points, grid: Grid, gridding: Gridding, spacing: float, line_spacing: float) -> Gridded:
    triangulated = grid_points(points, grid, _between_lines(gridding, grid.resolution, spacing, line_spacing), spacing)
    measured = grid_points(points, grid, replace(gridding, max_gap=0), spacing)
    # A cell that a line only grazes is not well described by its own points, so the default defers to the triangles.
    own = np.isnan(triangulated.elevation) if gridding.method == "plane" else np.isfinite(measured.elevation)
    return Gridded(np.where(own, measured.elevation, triangulated.elevation), measured.count)


def surface_points(points: Points, grid: Grid, surface: str, spacing: float) -> np.ndarray:
    """Which of the points in a window describe the surface: first returns for a DSM, ground for a DTM."""
    xyz = np.ascontiguousarray(points.xyz, np.float64)
    chosen = usable(points)
    around = grid.bounds.padded(noise.reach(spacing))
    later = chosen & (points.attribute("return_number") > 1) & (points.attribute("classification") != SEABED)
    if surface == "dtm":
        chosen = ground.ground_of(points, chosen, around, spacing)
    elif later.any():
        # Ground seen through leaves is no part of a DSM, unless no first returns were delivered there.
        lattice = Grid.covering(around, _RETURNS_CELL * spacing).padded(1)
        index = cells.cell_index(xyz, chosen, lattice)
        has_first = np.zeros(lattice.width * lattice.height + 1, bool)
        has_first[np.where(later, -1, index)] = True
        chosen &= ~(later & has_first.take(index))
    return noise.without_noise(xyz, chosen, grid.bounds, spacing)


def usable(points: Points) -> np.ndarray:
    """All but withheld, noise and water points."""
    return ~points.in_classes(*NOISE, *WATER_SURFACE, WATER_COLUMN) & (points.attribute("withheld") == 0)


def _open_water(points: Points, xyz: np.ndarray, grid: Grid, gap_radius: float) -> np.ndarray | None:
    """Cells with water, and without a measured seabed near enough to fill them from."""
    wet = points.in_classes(*WATER_SURFACE)
    if not wet.any():
        return None
    water = cells.counts(cells.cell_index(xyz, wet, grid), grid) > 0
    seabed = points.in_classes(SEABED)
    if seabed.any():
        water &= ~near(cells.counts(cells.cell_index(xyz, seabed, grid), grid) > 0, gap_radius)
    return water
