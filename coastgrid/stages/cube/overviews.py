"""Writes the overviews, a task for each shard, and takes stock of each epoch on the way."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely

from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cube import difference
from coastgrid.stages.cube.layout import slot_of
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store import overviews_format1
from coastgrid.store.cube import LAYERS
from coastgrid.store.integrity import journal
from coastgrid.store.overviews import KEPT, NAME, STATE, STEP, Level, Overviews, Shard, is_own, read_thinned
from coastgrid.store.records import Records, key_of

STAGE = "overviews"


class Stock(NamedTuple):
    """What an epoch has in the cube."""

    cells: int
    measured: int  # cells that hold a point, and are no filled gap
    points: int
    stable: int  # cells
    outline: shapely.Geometry  # the convex hulls of its tiles' data
    key: str  # changes whenever one of its layers does


class ThinnedTile(NamedTuple):
    """All that the overviews need of one tile of one epoch."""

    grid: Grid
    layers: dict[str, np.ndarray]
    stock: dict[str, Any]


class _Piece(NamedTuple):
    """One shard of one epoch, in all layers."""

    level: Level
    label: str
    shard: Shard
    tiles: list[Tile]  # of the cube, with data
    key: str

    @property
    def slot(self) -> str:
        return _slot(self.level, self.label, self.shard)

    def task(self, after: Iterable[str] = (), *arguments: Any) -> Task:
        return Task(self.slot, self.key, (*arguments, self.level, self.label, self.shard), tuple(after))

    def slots_in(self, finer: Level) -> list[str]:
        """Those of the shards that it thins."""
        return sorted({_slot(finer, self.label, finer.shard_of(tile)) for tile in self.tiles})


def _slot(level: Level, label: str, shard: Shard) -> str:
    return f"{label}/stride{level.stride}/{shard.down}_{shard.across}"


def plan_overviews(work: Work, cube: Overviews, differences: Step) -> list[Step]:
    """The levels, each of whose shards comes after the `differences` of its tiles. The cube may be unfinished."""
    keys = {(task.arguments[2], task.arguments[1]): key_of([task.key], task.arguments[1]) for task in differences.tasks}
    pieces = [_pieces(level, keys) for level in cube.levels]
    _clear(work, [piece for own in pieces for piece in own])
    return _steps(cube, pieces)


def _steps(cube: Overviews, pieces: list[list[_Piece]]) -> list[Step]:
    first = [
        piece.task([slot_of(cube, piece.label, tile) for tile in piece.tiles], cube, piece.tiles) for piece in pieces[0]
    ]
    steps = [Step(STAGE, _from_cube, first)]
    for finer, own in zip(cube.levels, pieces[1:], strict=False):
        steps.append(Step(STAGE, _from_level, [piece.task(piece.slots_in(finer), finer) for piece in own]))
    return steps


def build_overviews(work: Work, cube: Overviews) -> dict[str, Stock]:
    """Writes the shards that a finished cube still lacks, and declares the overviews whole."""
    keys = _tile_keys(cube)
    pieces = [_pieces(level, keys) for level in cube.levels]
    is_current = cube.is_current()
    if not is_current:
        _clear(work, [piece for own in pieces for piece in own])
    found: dict[str, list] = {label: [] for label in cube.layout.labels}
    for piece, stocks in zip(pieces[0], work.run_graph(*_steps(cube, pieces))[0], strict=True):
        found[piece.label] += stocks
    if not is_current:
        with journal.noting(work.workspace.address) as metadata:
            cube.declare_levels()
        Records(work.workspace, STAGE).write("metadata", key_of(cube.layout), None, metadata)
        cube.finish_levels()
    own_keys: dict[str, list[str]] = {label: [] for label in found}
    for (label, _), key in keys.items():
        own_keys[label].append(key)
    return {label: _stock(stocks, key_of(own_keys[label])) for label, stocks in found.items()}


def thinned_tile(grid: Grid, layers: dict[str, np.ndarray]) -> ThinnedTile:
    """From the layers of one tile, which include those in `KEPT`."""
    known = np.isfinite(layers["elevation"])
    count = layers["count"]  # zero where there is no height
    points = count.sum(axis=0, dtype=np.uint32).sum()
    tallies = [np.count_nonzero(known), np.count_nonzero(count), points, np.count_nonzero(layers["stable"])]
    stock = {"tallies": list(map(int, tallies)), "hull": _hull(known, grid)}
    return ThinnedTile(grid.thinned(STEP), {layer: grid.thin(layers[layer], STEP).copy() for layer in KEPT}, stock)


def write_first_level(thinned: list[ThinnedTile], level: Level, label: str, shard: Shard) -> list[dict[str, Any]]:
    """One shard from all of its tiles. Returns the stock of each."""
    grid = level.shard_grid(shard)
    for layer in KEPT:
        values = np.full(grid.shape, LAYERS[layer].fill, LAYERS[layer].dtype)
        for tile in thinned:
            values[grid.slices(tile.grid)] = tile.layers[layer]
        level.write_shard(layer, label, shard, values)
    return [tile.stock for tile in thinned]


def _tile_keys(cube: Overviews) -> dict[tuple[str, Tile], str]:
    """The key of a tile's `difference` changes whenever one of its layers does."""
    recorded = Records(cube.workspace, difference.STAGE).keys()
    return {
        (label, tile): key_of(recorded.get(slot_of(cube, label, tile)) or cube.stamp, tile)
        for label in cube.layout.labels
        for tile in sorted(cube.tiles.get(label, ()))
    }


def _pieces(level: Level, keys: dict[tuple[str, Tile], str]) -> list[_Piece]:
    groups: dict[tuple[str, Shard], list[Tile]] = {}
    for label, tile in keys:
        groups.setdefault((label, level.shard_of(tile)), []).append(tile)
    pieces = []
    for (label, shard), tiles in groups.items():
        key = key_of([keys[label, tile] for tile in tiles], level.shard_grid(shard))
        pieces.append(_Piece(level, label, shard, tiles, key))
    return pieces


def _clear(work: Work, pieces: list[_Piece]) -> None:
    """Delete the metadata, the shards that no piece writes, and the overviews of format 1."""
    workspace = work.workspace
    workspace.delete(STATE, overviews_format1.STATE)
    kept = {piece.level.name_of(layer, piece.label, piece.shard) for piece in pieces for layer in KEPT}
    stale = set(filter(is_own, workspace.names(NAME))) - kept
    work.discard(STAGE, [piece.task() for piece in pieces], stale | overviews_format1.stored_objects(workspace))


def _from_cube(cube: Overviews, tiles: list[Tile], level: Level, label: str, shard: Shard) -> list[dict[str, Any]]:
    thinned = []
    for grid in map(cube.layout.tile_grid, tiles):
        thinned.append(thinned_tile(grid, {layer: cube.read(layer, label, grid) for layer in KEPT}))
    return write_first_level(thinned, level, label, shard)


def _from_level(finer: Level, level: Level, label: str, shard: Shard) -> None:
    for layer in KEPT:
        level.write_shard(layer, label, shard, read_thinned(finer, layer, label, level.shard_grid(shard)))


def _hull(known: np.ndarray, grid: Grid) -> list[list[float]]:
    rows = np.flatnonzero(known.any(axis=1))
    if not len(rows):
        return []
    ends = known[rows].argmax(axis=1), grid.width - 1 - known[rows, ::-1].argmax(axis=1)
    line = shapely.linestrings(np.c_[grid.x[np.concatenate(ends)], np.tile(grid.y[rows], 2)])
    hull = line.convex_hull.simplify(2 * grid.resolution).buffer(
        3 * grid.resolution, 1, cap_style="square", join_style="bevel"
    )
    return shapely.get_coordinates(hull).round(3).tolist()


def _stock(results: list[dict[str, Any]], key: str) -> Stock:
    cells, measured, points, stable = np.sum([[0] * 4, *(result["tallies"] for result in results)], axis=0).tolist()
    hulls = [shapely.multipoints(result["hull"]).convex_hull for result in results if result["hull"]]
    return Stock(cells, measured, points, stable, shapely.union_all(hulls), key)
