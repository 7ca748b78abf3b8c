"""`overviews.zarr`: every 4th, 16th, 64th... cell of the cube, for maps of more ground than memory holds.

A coarse cell is the cube's cell in its south-west corner, and no mean. Means of epochs that cover different
parts of it would show change where there is none, and have no level of detection.
"""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.store import geozarr, overviews_format1, shards
from coastgrid.store.cube import COORDINATES, LAYERS, Cube
from coastgrid.store.revisions import REVISIONS

NAME = "overviews.zarr"
STATE = f"{NAME}/zarr.json"  # written last, so it stands only for whole overviews
KEPT = "elevation", "sigma", "stable", "count", "cover", "water_level"
STEP = 4  # from one level to the next
_TOP_SIDE = 1024  # cells across the last level, at most: about a screen
_PIECE = 2048  # cells along a side of what is read at once


class Shard(NamedTuple):
    """A shard's place in its level, counted from the north-western one."""

    down: int
    across: int


class Level(Cube):
    """Every `stride`th cell of a cube. A shard has as many cells as one of the cube, and spans `stride` tiles."""

    def __init__(self, cube: Cube, stride: int) -> None:
        tiling = Tiling(cube.layout.tiling.width * stride, cube.layout.tiling.height * stride)
        grid = cube.layout.grid.thinned(stride)
        grid = replace(grid, width=max(grid.width, 1), height=max(grid.height, 1))  # of a cube narrower than a stride
        layout = replace(cube.layout, grid=grid, tiling=tiling)
        super().__init__(cube.workspace, layout, edition=cube.edition)
        self.name = f"{NAME}/{stride}"
        self.stride = stride
        self._cube = cube

    def __reduce__(self) -> Any:
        return Level, (self._cube, self.stride)

    def shard_of(self, tile: Tile) -> Shard:
        """The shard that holds the cells of a tile of the cube."""
        corner = self._cube.layout.corner
        return Shard((corner.row - tile.row) // self.stride, (tile.column - corner.column) // self.stride)

    def shard_grid(self, shard: Shard) -> Grid:
        height, width = self.layout.tile_grid(Tile(0, 0)).shape
        grid = self.layout.grid
        return Grid(grid.resolution, grid.west + shard.across * width, grid.north - shard.down * height, width, height)

    def name_of(self, layer: str, label: str, shard: Shard) -> str:
        return self.shard_name(layer, label, self._tile_of(shard))

    def write_shard(self, layer: str, label: str, shard: Shard, values: np.ndarray) -> None:
        """A shard without heights is written too, so that a lost one can be told from it."""
        if np.isnan(values).all():
            rows, columns = self.layout.chunks_in_tile
            self.workspace.write(self.name_of(layer, label, shard), shards.empty_shard(rows * columns))
        else:
            self.write(layer, label, self._tile_of(shard), values)

    def cell_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the cube's cells that were picked, so that a height keeps its exact place."""
        return self.layout.grid.x - self.offset, self.layout.grid.y - self.offset

    @property
    def offset(self) -> float:
        """Metres from the centre of a picked cell to that of its coarse cell, to the east and to the north."""
        return (self.layout.grid.resolution - self._cube.layout.grid.resolution) / 2

    def _tile_of(self, shard: Shard) -> Tile:
        return Tile(self.layout.corner.column + shard.across, self.layout.corner.row - shard.down)

    def _must_have(self, layer: str, label: str, tile: Tile) -> bool:
        self._check_unchanged()
        if layer not in ("elevation", "sigma") or not self._cube.finished:
            return False
        return any(self._tile_of(self.shard_of(own)) == tile for own in self._cube.tiles.get(label, ()))


class Overviews(Cube):
    """A cube that also reads windows whose resolution is 2, 4, 8... times its own."""

    @cached_property
    def levels(self) -> list[Level]:
        """From fine to coarse."""
        strides = [STEP]
        while max(self.layout.grid.shape) > _TOP_SIDE * strides[-1]:
            strides.append(strides[-1] * STEP)
        return [Level(self, stride) for stride in strides]

    @property
    def stamp(self) -> dict[str, Any]:
        return {"cube": self.state.get("key"), "levels": len(self.levels), "revision": REVISIONS["overviews"]}

    def is_current(self) -> bool:
        group = self.workspace.read_json(STATE)
        return group is not None and group["attributes"].get("coastgrid") == self.stamp

    def is_readable(self) -> bool:
        """Whether overviews of this cube are stored, in the present form or in that of format 1."""
        return self.is_current() or self._in_format_1

    def declare_levels(self) -> None:
        """Write the metadata and the coordinates of each level."""
        for level in self.levels:
            level.declare_arrays(KEPT)
            geozarr.write_level(self.workspace, level.name, level.layout, level.offset, KEPT)

    def finish_levels(self) -> None:
        """Declare the overviews whole, and current."""
        strides = [level.stride for level in self.levels]
        geozarr.write_pyramid(self.workspace, NAME, strides, {"coastgrid": self.stamp})

    def read(self, layer: str, label: str, window: Grid) -> np.ndarray:
        stride = round(window.resolution / self.layout.grid.resolution)
        if stride == 1:
            return super().read(layer, label, window)
        usable = [level for level in self.levels if level.stride <= stride]
        if not usable:
            return read_thinned(self, layer, label, window)
        if self._in_format_1:
            return overviews_format1.read(self, layer, label, window, len(usable))
        return read_thinned(usable[-1], layer, label, window)

    @cached_property
    def _in_format_1(self) -> bool:
        return overviews_format1.is_current(self)


def read_thinned(source: Cube, layer: str, label: str, window: Grid) -> np.ndarray:
    """A coarse window from a finer source. It is read in pieces, so memory holds little more than the result."""
    step = round(window.resolution / source.layout.grid.resolution)
    values = np.full(window.shape, LAYERS[layer].fill, LAYERS[layer].dtype)
    inside = window.refined(step).overlap(source.layout.grid)
    for piece in inside.blocks(_PIECE, _PIECE) if inside else ():
        fine = replace(piece, resolution=source.layout.grid.resolution)
        values[window.slices(fine.thinned(step))] = fine.thin(source.read(layer, label, fine), step)
    return values


def is_level_shard(name: str) -> bool:
    return is_own(name) and re.search(r"/c/\d+/\d+/\d+$", name) is not None


def is_own(name: str) -> bool:
    """Whether the store writes a file of this name in a level."""
    arrays = "|".join([*KEPT, *COORDINATES])
    return re.fullmatch(rf"{re.escape(NAME)}/\d+/(zarr\.json|({arrays})/(zarr\.json|c(/\d+)*))", name) is not None
