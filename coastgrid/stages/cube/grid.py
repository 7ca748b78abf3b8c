"""Writes `elevation` and `count`: each tile of each epoch, placed and gridded with its halo."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from coastgrid.align.mosaic import Block, Mosaic
from coastgrid.align.placement import Placement
from coastgrid.cover.schemes import ClassScheme
from coastgrid.geometry.area import Area
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.crs import transformer
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.points import Points
from coastgrid.geometry.raster import Raster
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.stages.cube.layout import slot_of
from coastgrid.stages.renewal import adopt_former_keys, renew_epochs
from coastgrid.stages.survey import Survey
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store import relayout
from coastgrid.store.cube import Cube
from coastgrid.store.records import Records, key_of
from coastgrid.surface import resample
from coastgrid.surface.gridding import Gridded, Gridding, grid_points, halo
from coastgrid.surface.joins import close_joins

STAGE = "grid"
LAYERS = "elevation", "count"
_POINTS_AT_ONCE = 4_000_000  # or cells of a DEM
_HAIRLINE = 0.5  # of a DEM's cell: tiles that lie no farther apart were meant to meet, and their corners were rounded
_WIDEST_JOIN_CELLS = 8  # between named blocks; a wider gap is ground that neither saw
_NO_TILT = 1e-12  # tangent; rounding leaves this much in a pure shift
_SLIGHT_TILT = 0.002  # tangent, about a tenth of a degree; each round of the search shrinks the error by the tilt
_MODERATE_TILT = 0.05  # about three degrees


class GridPlan(NamedTuple):
    step: Step
    keys: dict[str, dict[Tile, str]]  # by epoch, every tile that is gridded, with a key that changes when its data does
    revisions: dict[str, int]  # that make each epoch's heights


def plan_grid(
    work: Work,
    cube: Cube,
    epochs: list[AlignedEpoch],
    gridding: Gridding,
    schemes: dict[str, ClassScheme],
    area: Area | None,
    readjust: bool,
) -> GridPlan:
    """Lays the cube out for the tasks. Heights of an older revision stay, unless `readjust`."""
    layout = cube.layout
    before = relayout.stored_layout(work.workspace)
    tasks = []
    format_1_keys = {}
    for epoch in epochs:
        margin = halo(gridding, layout.grid.resolution, epoch.spacing, epoch.line_spacing)
        scheme = schemes[epoch.label]
        for tile in epoch.tiles(layout.tiling, area):
            window = layout.tile_grid(tile)
            near = [survey.near(window.bounds.padded(margin)) for survey in epoch.surveys]
            inputs = [(survey.key, survey.placement) for survey in near if survey.fragments]
            slot = slot_of(cube, epoch.label, tile)
            key = key_of(window, inputs, gridding, *([scheme] if scheme.changes_heights else []))
            tasks.append(Task(slot, key, (cube, epoch.label, tile, near, gridding, scheme)))
            if before and epoch.label in before.labels:
                shard = Cube(work.workspace, before).shard_name("elevation", epoch.label, tile)
                format_1_keys[slot] = key_of(shard, window, inputs, gridding)
    records = Records(work.workspace, STAGE)
    adopt_former_keys(records, tasks, format_1_keys)
    relayout.lay_out(work.workspace, layout)
    revisions = renew_epochs(records, tasks, layout.labels, readjust)
    work.discard(STAGE, tasks, cube.shards_except(LAYERS, [task.arguments[1:3] for task in tasks]))
    keys: dict[str, dict[Tile, str]] = {epoch.label: {} for epoch in epochs}
    for task in tasks:
        label, tile = task.arguments[1:3]
        keys[label][tile] = key_of(task.key, revisions[label])
    return GridPlan(Step(STAGE, _grid_tile, tasks), keys, revisions)


def extents_of(plan: GridPlan, results: list[list[float] | None]) -> dict[tuple[str, Tile], Bounds]:
    """The bounds of the heights, by epoch and tile. A tile that turned out to have none is left out."""
    found = zip(plan.step.tasks, results, strict=True)
    return {task.arguments[1:3]: Bounds(*extent) for task, extent in found if extent}


def _grid_tile(
    cube: Cube, label: str, tile: Tile, surveys: list[Survey], gridding: Gridding, scheme: ClassScheme
) -> list[float] | None:
    grid = cube.layout.tile_grid(tile)
    elevation = np.full(grid.shape, np.nan, np.float32)
    count = np.zeros(grid.shape, np.uint16)
    surveys = [survey for survey in surveys if len(survey.usable_boxes)]
    for window in windows_of(surveys, grid):
        cells = grid.slices(window)
        elevation[cells], count[cells] = _grid_window(surveys, window, gridding, scheme)
    return write_heights(cube, label, tile, Gridded(elevation, count))


def write_heights(cube: Cube, label: str, tile: Tile, gridded: Gridded) -> list[float] | None:
    """Returns the bounds of the heights, if there are any."""
    grid = cube.layout.tile_grid(tile)
    cube.write("elevation", label, tile, gridded.elevation)
    cube.write("count", label, tile, gridded.count)
    valid = np.isfinite(gridded.elevation)
    if not valid.any():
        return None
    x = grid.x[valid.any(axis=0)]
    y = grid.y[valid.any(axis=1)]
    half = grid.resolution / 2
    return [float(x[0] - half), float(y[-1] - half), float(x[-1] + half), float(y[0] + half)]


def windows_of(surveys: list[Survey], grid: Grid, margin: int = 2) -> list[Grid]:
    """The part of the tile that the surveys reach, with a `margin` of cells, in pieces that fit in memory."""
    if not surveys:
        return []
    extent = Grid.covering(Bounds.union(survey.bounds for survey in surveys), grid.resolution)
    reached = grid.overlap(extent.padded(margin))
    if reached is None:
        return []
    area = reached.bounds.width * reached.bounds.height
    points = sum(min(survey.count, area / survey.placed_spacing**2) for survey in surveys)
    cuts = math.ceil(math.sqrt(points / _POINTS_AT_ONCE))
    return list(reached.blocks(-(-reached.height // cuts), -(-reached.width // cuts)))


def _grid_window(surveys: list[Survey], window: Grid, gridding: Gridding, scheme: ClassScheme) -> Gridded:
    """All blocks of an epoch make one surface. A cloud comes before a DEM."""
    spacing = max(survey.placed_spacing for survey in surveys)
    line_spacing = max(survey.line_spacing for survey in surveys)
    bounds = window.bounds.padded(halo(gridding, window.resolution, spacing, line_spacing))
    points = Points.joined([survey.only(rasters=False).points(bounds) for survey in surveys])
    elevation, count = grid_points(scheme.standardised(points), window, gridding, spacing, line_spacing)
    widest_join = max(widest_join_of(survey, len(surveys) > 1) for survey in surveys)
    pieces = []
    for survey in surveys:
        samples = max(1, round(window.resolution / survey.placed_spacing))
        reach = window.bounds.padded(survey.placed_spacing + widest_join)
        for raster in resample.mosaics([raster for _, raster in survey.rasters(reach)]):
            for piece in placed_pieces(survey.near(reach), raster):
                pieces.append(piece)
                heights = resample.cut_out(raster, window) if survey.placement.is_identity else None
                if heights is None:
                    heights = resample.cell_means(piece, window, samples)
                count += (np.isnan(elevation) & np.isfinite(heights)) * np.uint16(min(samples**2, 2**16 - 1))
                resample.fill_gaps(elevation, heights)
    return Gridded(close_joins(elevation, window, pieces, widest_join), count)


def widest_join_of(survey: Survey, has_neighbours: bool) -> float:
    """Metres of gap between two pieces of its DEM that are closed. Blocks that move apart open one."""
    hairline = _HAIRLINE * survey.placed_spacing
    if isinstance(survey.placement, Mosaic):
        return survey.placement.join + 2 * hairline
    if not has_neighbours:
        return hairline
    centre = survey.as_delivered.usable_boxes.reshape(-1, 3).mean(axis=0, keepdims=True)
    movement = np.hypot(*(survey.placement.place(centre) - centre)[0, :2])
    return min(2 * movement, _WIDEST_JOIN_CELLS * survey.placed_spacing) + 2 * hairline


def placed_pieces(survey: Survey, raster: Raster) -> list[resample.Heights]:
    """The heights of each block of a DEM that is in the cube."""
    if not isinstance(survey.placement, Mosaic):
        return [_placed_heights(survey, survey.placement, raster)]
    return [
        partial(_within_block, block, _placed_heights(survey, block.placement, raster))
        for block in survey.placement.blocks
        if not block.is_left_out
    ]


def _within_block(block: Block, heights: resample.Heights, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    held = block.holds(x, y)
    result = np.full(len(x), np.nan)
    if held.any():
        result[held] = heights(x[held], y[held])
    return result


def _placed_heights(survey: Survey, placement: Placement, raster: Raster) -> resample.Heights:
    """Reprojection and the transform together cost one interpolation."""
    inverse = np.linalg.inv(placement.matrix)
    # Under a tilt, the place to look up depends on the height that is sought. Newton's method finds both.
    tilt = float(np.hypot(*inverse[:2, 2]))
    rounds = 1 if tilt < _NO_TILT else 2 if tilt < _SLIGHT_TILT else 4 if tilt < _MODERATE_TILT else 10
    level = float(np.mean(survey.boxes[:, 2::3]))

    if not (raster.crs or placement.correction):
        return partial(resample.moved_heights_at, raster, inverse, 0.0 if rounds == 1 else level, rounds)

    def delivered(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = transformer(survey.crs, raster.crs).transform(x, y) if raster.crs else (x, y)
        return resample.heights_at(raster, *places)

    def heights(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        z = np.full(len(x), level)
        for remaining in reversed(range(rounds)):
            u, v, w = placement.unplace_axes(x, y, z)
            residual = (delivered(u, v) - w) / inverse[2, 2]
            z += np.nan_to_num(residual, copy=False) if remaining else residual
        return z

    return delivered if placement.is_identity else heights
