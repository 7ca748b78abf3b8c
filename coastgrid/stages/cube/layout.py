"""Chooses the cube's resolution, tiles and extent."""

import math

from coastgrid.errors import InputError
from coastgrid.geometry import cells, limits
from coastgrid.geometry.area import Area
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.crs import is_dutch
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.store.cube import Cube
from coastgrid.store.layout import Layout

POINT_SPACINGS = 2  # in a cell of the default size; with fewer, chance leaves many cells empty
_USUAL_CELLS = 5_000_000  # in a tile: an AHN tile at 0.5 m
_FEWEST_CELLS = 10_000  # in a default tile; with fewer, its task and its files cost more than its data


def slot_of(cube: Cube, label: str, tile: Tile) -> str:
    """That of a task which writes one tile of one epoch."""
    return f"{label}/{cube.layout.tiling.name(tile)}"


def default_resolution(epochs: list[AlignedEpoch]) -> float:
    """What the sparsest epoch supports: a DEM's own cell, or about four points of a cloud in a cell."""
    return cells.nearest_size(max(epoch.spacing * (1 if epoch.is_raster else POINT_SPACINGS) for epoch in epochs))


def cube_tiling(tile_size: tuple[float, float] | None, resolution: float, crs: str) -> Tiling:
    """AHN's tiles, unless they would hold far too many cells or too few."""
    if tile_size is None:
        width = Tiling().width
        height = Tiling().height
        count = width * height / resolution**2
        if count > _USUAL_CELLS:
            parts = next(n for n in (2, 5, 10, 25, 50, 125, 250, 500) if count / n**2 <= _USUAL_CELLS)
            tile_size = width / parts, height / parts
        else:
            factor = 5 ** max(0, math.ceil(math.log(_FEWEST_CELLS / count, 25)))
            tile_size = width * factor, height * factor
    tiling = Tiling(*tile_size, is_dutch(crs)).rounded(resolution)
    count = tiling.width * tiling.height / resolution**2
    limits.check(
        count, limits.CELLS_IN_TILE, "cells in a tile", "Give a coarser --resolution or a smaller --tile-size."
    )
    return tiling


def cube_layout(epochs: list[AlignedEpoch], tiling: Tiling, resolution: float, crs: str, area: Area | None) -> Layout:
    surveys = [survey for epoch in epochs for survey in epoch.surveys]
    for survey in surveys:
        remedy = "Give a coarser --resolution or a larger --tile-size."
        limits.check(survey.area / tiling.width / tiling.height, limits.TILES, f"tiles in {survey.label}", remedy)
    tiles = {tile for epoch in epochs for tile in epoch.tiles(tiling, area)}
    if not tiles:
        raise InputError("No epoch reaches the area. Check --area and its CRS.")
    extent = Bounds.union(map(tiling.bounds, tiles))
    grid = Grid.covering(extent, resolution)
    remedy = "Check that all epochs lie at one coast, or give a coarser --resolution."
    limits.check(max(grid.shape), limits.CELLS_ALONG_AXIS, "cells along one side of the cube", remedy)
    return Layout(tuple(epoch.label for epoch in epochs), grid, tiling, crs)
