"""Finds the water and the invented ground of each DEM as it was delivered, to keep them out of registration."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coastgrid.cover import filters
from coastgrid.cover.exclusions import Exclusions, Unmeasured
from coastgrid.cover.levels import PATCH
from coastgrid.cover.surface import unmeasured_cells
from coastgrid.geometry.crs import transformer
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.raster import Raster
from coastgrid.geometry.tiles import Tiling
from coastgrid.stages.cover.classify import CELL, HALO
from coastgrid.stages.cover.inputs import CoverInputs
from coastgrid.stages.survey import Survey
from coastgrid.stages.work import Step, Task
from coastgrid.store.records import Records, key_of
from coastgrid.surface import resample

STAGE = "mask-cover"
_WINDOW = 128 * PATCH  # cells along a side
_BLOCK = 4  # cells; a block is left out whole, which is also a margin along the waterline


class Pending(NamedTuple):
    """A window whose water and invented ground a task of `plan_unmeasured` finds."""

    window: Grid
    slot: str
    key: str


def plan_unmeasured(surveys: Sequence[Survey]) -> tuple[Step, dict[str, list[Pending]]]:
    """Also its windows, by the name of the survey."""
    tasks = {survey.name: _tasks(survey) for survey in surveys}
    windows = {name: [Pending(task.arguments[1], task.slot, task.key) for task in own] for name, own in tasks.items()}
    return Step(STAGE, _find, [task for own in tasks.values() for task in own]), windows


def with_stated_exclusions(survey: Survey, stated: CoverInputs) -> Survey:
    """The same survey, whose samples for matching lack what its classes and the user call water."""
    return replace(survey, exclusions=Exclusions(stated.scheme, (), None if stated.water is None else stated.water.wkb))


def without_unmeasured(survey: Survey, windows: Sequence[Pending], found: Mapping[str, Any] | None = None) -> Survey:
    """The same survey, whose samples also lack what was `found` in these windows. By default the records say that."""
    records = Records(survey.workspace, STAGE)
    results = [found[each.slot] if found else records.result(each.slot, each.key) for each in windows]
    unmeasured = tuple(
        Unmeasured(each.window.thinned(_BLOCK), zlib.decompress(base64.b64decode(bits)))
        for each, bits in zip(windows, results, strict=True)
        if bits
    )
    return replace(survey, exclusions=replace(survey.exclusions or Exclusions(), unmeasured=unmeasured))


def _tasks(survey: Survey) -> list[Task]:
    """A cloud has gaps where its survey saw nothing, and a DEM that is not georeferenced has no known scale."""
    if not survey.georeferenced:
        return []
    dem = survey.only(rasters=True)
    cell = max(CELL, survey.spacing)
    tiling = Tiling(_WINDOW * cell, _WINDOW * cell)
    tasks = []
    for tile in dem.tiles(tiling) if dem.fragments else ():
        window = Grid.covering(tiling.bounds(tile), cell)
        near = dem.near(window.padded(HALO).bounds)
        tasks.append(Task(f"{survey.name}/{tile.column}_{tile.row}", key_of(near.key, window), (near, window)))
    return tasks


def _find(dem: Survey, window: Grid) -> str | None:
    patches = Grid.covering(dem.bounds, PATCH * window.resolution)
    reached = window.padded(HALO).overlap(replace(patches.refined(PATCH), resolution=window.resolution))
    inner = reached and reached.overlap(window)
    if not (reached and inner):
        return None
    marked = np.zeros(window.shape, bool)
    marked[window.slices(inner)] = unmeasured_cells(_heights(dem, reached), window.resolution)[reached.slices(inner)]
    if not marked.any():
        return None
    return base64.b64encode(zlib.compress(np.packbits(filters.block_sums(marked, _BLOCK) > 0).tobytes())).decode()


def _heights(dem: Survey, grid: Grid) -> np.ndarray:
    """Cells of the DEM's own size take the nearest height. One piece of the DEM is in memory at a time."""
    heights = np.full(grid.shape, np.nan, np.float32)
    for fragment, raster in dem.rasters(grid.bounds):
        part = grid.overlap(Grid.covering(fragment.bounds, grid.resolution))
        if part is None:
            continue
        values = None if raster.crs else resample.cut_out(raster, part, nearest=True)
        if values is None:
            values = resample.cell_means(partial(_heights_at, raster, dem.crs), part, 1)
        resample.fill_gaps(heights[grid.slices(part)], values)
    return heights


def _heights_at(raster: Raster, crs: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return resample.heights_at(raster, *(transformer(crs, raster.crs).transform(x, y) if raster.crs else (x, y)))
