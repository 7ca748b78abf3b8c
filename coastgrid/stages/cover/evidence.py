"""Writes what a survey and its user say of each cell: `delivered_cover`, `colour`, `water_level` and `survey_date`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from coastgrid.cover import points
from coastgrid.cover.kinds import Cover
from coastgrid.cover.points import CellEvidence
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.crs import transformer
from coastgrid.geometry.dates import day_of
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.raster import applied
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cover.inputs import CoverInputs
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.stages.cube.grid import windows_of, write_heights
from coastgrid.stages.survey import Survey
from coastgrid.store import fragments
from coastgrid.store.cube import Cube
from coastgrid.surface.gridding import Gridded, Gridding, grid_points
from coastgrid.surface.gridding import halo as gridding_halo

STAGE = "evidence"
LAYERS = CellEvidence._fields
_TELLING = {"classification", "number_of_returns", "red", "adjusted_gps_time"}  # attributes of points
_LONGEST_CAMPAIGN = 6 * 365  # days; a GPS date farther from its epoch is a wrong clock


class Dates(NamedTuple):
    """Of one tile, in days since 1970."""

    first: int | None
    last: int | None
    rejected: bool  # some GPS times lie too far from the epoch's date


def halo(resolution: float, spacing: float) -> float:
    """Metres of points and heights that `evidence_tile` needs around its tile."""
    return points.reach(resolution, spacing) * resolution


def has_evidence(epoch: AlignedEpoch, inputs: CoverInputs) -> bool:
    """False for a plain DEM, which has only its heights to go by."""
    is_stated = inputs.water is not None or inputs.water_level is not None or inputs.dates or inputs.colours
    return bool(is_stated) or not epoch.is_raster


def evidence_tile(cube: Cube, tile: Tile, epoch: AlignedEpoch, inputs: CoverInputs, bare_earth: bool) -> Dates:
    """One tile of one epoch, whose `elevation` and `count` are written, with those of its neighbours."""
    grid = cube.layout.tile_grid(tile)
    evidence = CellEvidence.empty(grid.shape)
    reach = points.reach(grid.resolution, epoch.spacing)
    clouds = [survey for survey in _cloud_of(epoch).surveys if len(survey.usable_boxes)]
    for window in windows_of(clouds, grid, reach + 1) if _has_attributes(clouds) else ():
        padded = window.padded(reach)
        cloud = inputs.scheme.standardised(_cloud_of(epoch).points(padded.bounds))
        heights = cube.read("elevation", epoch.label, padded)
        measured = cube.read("count", epoch.label, padded) > 0
        found = points.cell_evidence(cloud, padded, heights, measured, epoch.spacing, bare_earth)
        _copy(found, padded, evidence, grid, window)
    return _write(evidence, cube, tile, epoch, inputs)


def heights_and_evidence(
    cube: Cube, tile: Tile, epoch: AlignedEpoch, inputs: CoverInputs, gridding: Gridding, around: list[Tile]
) -> Iterator[Any]:
    """The gridding of a tile and then `evidence_tile`, from one reading of the points of a single cloud.

    The halo is gridded too, as far as it lies in the tiles `around`, which are those that the cube has.
    """
    grid = cube.layout.tile_grid(tile)
    gridded = Gridded(np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, np.uint16))
    evidence = CellEvidence.empty(grid.shape)
    clouds = [survey for survey in epoch.surveys if len(survey.usable_boxes)]
    has_attributes = _has_attributes(clouds)
    reach = points.reach(grid.resolution, epoch.spacing) * has_attributes
    margin = gridding_halo(gridding, grid.resolution, epoch.spacing, epoch.line_spacing)
    for window in windows_of(clouds, grid, reach + 2):
        padded = window.padded(reach)
        cloud = inputs.scheme.standardised(epoch.points(padded.bounds.padded(margin)))
        heights, count = grid_points(cloud, padded, gridding, epoch.spacing, epoch.line_spacing)
        _copy((heights, count), padded, gridded, grid, window)
        if has_attributes:
            is_kept = np.zeros(padded.shape, bool)
            for part in filter(None, (cube.layout.tile_grid(each).overlap(padded) for each in around)):
                is_kept[padded.slices(part)] = True
            heights[~is_kept] = np.nan
            measured = is_kept & (count > 0)
            found = points.cell_evidence(cloud, padded, heights, measured, epoch.spacing, gridding.surface == "dtm")
            _copy(found, padded, evidence, grid, window)
    yield write_heights(cube, epoch.label, tile, gridded)
    yield _write(evidence, cube, tile, epoch, inputs)


def _copy(layers: Sequence[np.ndarray], padded: Grid, whole: Sequence[np.ndarray], grid: Grid, window: Grid) -> None:
    for own, layer in zip(layers, whole, strict=True):
        layer[grid.slices(window)] = own[padded.slices(window)]


def _write(evidence: CellEvidence, cube: Cube, tile: Tile, epoch: AlignedEpoch, inputs: CoverInputs) -> Dates:
    days = evidence.survey_date
    apart = np.abs(days - day_of(epoch.label))
    rejected = bool((apart > _LONGEST_CAMPAIGN).any())
    # GPS dates are those of Greenwich, so the user's own day may be the next.
    days[(apart > _LONGEST_CAMPAIGN) | (apart <= 1)] = np.nan
    _add_stated(evidence, cube, cube.layout.tile_grid(tile), epoch, inputs)
    for name, values in zip(LAYERS, evidence, strict=True):
        cube.write(name, epoch.label, tile, values)
    if np.isnan(days).all():
        return Dates(None, None, rejected)
    return Dates(int(np.nanmin(days)), int(np.nanmax(days)), rejected)


def _cloud_of(epoch: AlignedEpoch) -> AlignedEpoch:
    return AlignedEpoch(epoch.label, tuple(survey.only(rasters=False) for survey in epoch.surveys))


def _has_attributes(clouds: list[Survey]) -> bool:
    """False if their points have only coordinates, or nothing that tells of their cover."""
    stored = ((survey.workspace, fragment) for survey in clouds for fragment in survey.fragments)
    return any(_TELLING & fragments.attribute_names(*each) for each in stored)


def _add_stated(evidence: CellEvidence, cube: Cube, grid: Grid, epoch: AlignedEpoch, inputs: CoverInputs) -> None:
    """The user's word goes before the survey's, but a measured seabed stays seabed."""
    if not (inputs.water is not None or inputs.water_level is not None or inputs.dates or inputs.colours):
        return
    heights = cube.read("elevation", epoch.label, grid)
    known = np.isfinite(heights)
    cover = evidence.delivered_cover
    if inputs.water is not None:
        cover[_inside(inputs.water, grid) & (cover != Cover.SEABED)] = Cover.WATER
    if inputs.water_level is not None:
        evidence.water_level[(cover == Cover.WATER) | (heights <= inputs.water_level)] = inputs.water_level
    for area in inputs.dates:
        evidence.survey_date[_inside(area.shape, grid) & known] = area.day
    if inputs.colours and known.any():
        rows, columns = np.nonzero(known)
        delivered = epoch.unplace(np.column_stack([grid.x[columns], grid.y[rows], heights[known]]))
        colours = _colours_at(cube, inputs, delivered[:, 0], delivered[:, 1])
        evidence.colour[known] = np.where(colours > 0, colours, evidence.colour[known])


def _inside(shape: shapely.Geometry, grid: Grid) -> np.ndarray:
    from rasterio.features import rasterize

    if not shape.area:
        return np.zeros(grid.shape, bool)
    polygons = [part for part in shapely.get_parts(shape) if part.area]
    return rasterize(polygons, grid.shape, transform=grid.affine, dtype="uint8").view(bool)


def _colours_at(cube: Cube, inputs: CoverInputs, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    colours = np.zeros(len(x), np.uint8)
    extent = Bounds(x.min(), y.min(), x.max(), y.max())
    for fragment in inputs.colours:
        if not fragment.bounds.touches(extent):
            continue
        chosen = np.flatnonzero(fragment.bounds.contains(x, y))
        raster = fragments.read_raster(cube.workspace, fragment)
        places = (x[chosen], y[chosen])
        if raster.crs:
            places = transformer(cube.layout.crs, raster.crs).transform(*places)
        columns, rows = np.floor(applied(~raster.affine, raster.own_longitudes(places[0]), places[1])).astype(int)
        inside = (rows >= 0) & (rows < raster.heights.shape[0]) & (columns >= 0) & (columns < raster.heights.shape[1])
        colours[chosen[inside]] = np.nan_to_num(raster.heights[rows[inside], columns[inside]])
    return colours
