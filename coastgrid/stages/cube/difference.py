"""Writes `sigma`, and for each epoch after the first `dh`, `lod` and `significant`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from coastgrid.cover.kinds import MEASURED, is_among
from coastgrid.cover.sums import CoverSums, EpochCells
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cube.errors import Keys, keys_around, stable_in_both, surface_of
from coastgrid.stages.cube.layout import slot_of
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store.cube import Cube
from coastgrid.store.records import key_of
from coastgrid.store.revisions import REVISIONS
from coastgrid.uncertainty.change import ChangeSums, significance
from coastgrid.uncertainty.epoch import EpochErrors
from coastgrid.uncertainty.model import ErrorModel, level_of_detection

STAGE = "difference"
CHANGE_LAYERS = "dh", "lod", "significant"


def plan_differences(work: Work, cube: Cube, tiles: Keys, model: ErrorModel, reference: str) -> Step:
    """`tiles[label][tile]` must change whenever that shard of any earlier step's layer does."""
    layout = cube.layout
    tasks = []
    for index, label in enumerate(layout.labels):
        for tile in sorted(tiles[label]):
            labels = [each for each in layout.labels[max(index - 1, 0) : index + 1] if tile in tiles[each]]
            errors = {each: model.epochs[each].near(layout.tile_grid(tile).bounds) for each in labels}
            inputs = [keys_around(tiles[each], tile) for each in labels]
            key = key_of(label, tile, reference, errors, inputs, REVISIONS["errors"])
            tasks.append(Task(slot_of(cube, label, tile), key, (cube, tile, label, errors, reference)))
    written = [(label, tile) for label in layout.labels for tile in tiles[label]]
    work.discard(STAGE, tasks, cube.shards_except(["sigma", *CHANGE_LAYERS], written))
    return Step(STAGE, _write_tile, tasks)


def change_between(cube: Cube, results: Iterable[tuple[Task, Any]]) -> dict[str, Any]:
    """Each later epoch's change as JSON, from each task of `plan_differences` with its result."""
    layout = cube.layout
    sums = dict.fromkeys(layout.labels[1:], ChangeSums())
    left_out = {label: CoverSums().water_figures() for label in sums}
    for task, result in results:
        if result:
            label = task.arguments[2]
            sums[label] += ChangeSums.from_json(result["sums"])
            left_out[label] = {name: total + result[name] for name, total in left_out[label].items()}
    return {
        later: {"from": earlier} | sums[later].summary(layout.grid.resolution**2) | left_out[later]
        for earlier, later in zip(layout.labels, sums, strict=False)
    }


def _write_tile(
    cube: Cube, tile: Tile, label: str, errors: dict[str, EpochErrors], reference: str
) -> dict[str, Any] | None:
    """`errors` are those of this epoch and, if it has this tile, of the one before."""
    grid = cube.layout.tile_grid(tile)
    heights = {}
    sigma = {}
    for each, epoch in errors.items():
        padded, count = surface_of(cube, each, grid)
        heights[each] = padded[1:-1, 1:-1]
        sigma[each] = epoch.sigma(grid, padded, count)
    cube.write("sigma", label, tile, sigma[label])
    if len(errors) == 1:
        cube.workspace.delete(*(cube.shard_name(layer, label, tile) for layer in CHANGE_LAYERS))
        return None
    (earlier,) = errors.keys() - {label}
    dh = heights[label] - heights[earlier]
    lod = level_of_detection(sigma[earlier], sigma[label])
    significant = significance(dh, lod)
    for layer, values in zip(CHANGE_LAYERS, (dh, lod, significant), strict=True):
        cube.write(layer, label, tile, values)
    before, after = (
        EpochCells(heights[each], sigma[each], cube.read("cover", each, grid), cube.read("water_level", each, grid))
        for each in (earlier, label)
    )
    left_out = ~(is_among(before.cover, MEASURED) & is_among(after.cover, MEASURED))
    cover = CoverSums()
    if left_out.any():
        cover = CoverSums.of(before, after, MEASURED, np.full(grid.shape, grid.resolution**2))
        dh[left_out] = lod[left_out] = np.nan
        significant[left_out] = 0
    sums = ChangeSums.of(dh, lod, significant, stable_in_both(cube, (earlier, label), reference, grid))
    return {"sums": sums.to_json()} | cover.water_figures()
