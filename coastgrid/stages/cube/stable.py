"""Writes `stable`: the patches in which an epoch agrees with the reference or, beyond it, with another epoch."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coastgrid.align.fine import patches
from coastgrid.align.thresholds import PATCH_CELLS as SIDE
from coastgrid.geometry import robust
from coastgrid.geometry.cells import pack, scrambled
from coastgrid.geometry.dates import time_of
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cube.agreement import COLUMNS, Agreement, EpochFacts, agreement_of
from coastgrid.stages.cube.errors import keys_around, tiles_around
from coastgrid.stages.cube.layout import slot_of
from coastgrid.stages.job import Ground
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store.cube import Cube
from coastgrid.store.records import key_of, packed_table, unpacked_table
from coastgrid.store.revisions import REVISIONS

STAGE = "stable"
SAMPLE_STAGE = "stable-sample"
_SAMPLE = 4000  # patches an epoch
_PARTNERS = 3  # epochs that a tile is compared with, each where those before it have no data
Keys = dict[str, dict[Tile, str]]


class Marking(NamedTuple):
    steps: list[Step]  # that write `stable`
    keys: Keys  # that also change when `stable` does
    repeating: set[str]  # the epochs that repeat a part of another


class _Comparison(NamedTuple):
    cube: Cube
    label: str
    tile: Tile
    ground: Ground


def plan_samples(
    work: Work,
    cube: Cube,
    covers: Mapping[str, Mapping[Tile, Task]],
    facts: dict[str, EpochFacts],
    reference: str,
    ground: Ground,
) -> Step:
    """Samples of how the epochs differ. Each task comes after the `covers` of the tiles around it."""
    layout = cube.layout
    tasks = []
    for label in layout.labels:
        share = min(1.0, _SAMPLE * (SIDE * layout.grid.resolution) ** 2 / facts[label].area)
        share = float(2 ** np.ceil(np.log2(share)))
        others = _partners(label, facts, reference)
        for tile in covers[label] if label != reference else ():
            partners = [other for other in others if tile in covers[other]][:_PARTNERS]
            near = ground.near(layout.tile_grid(tile).padded(3 * SIDE).bounds)
            needed = [task for each in (label, *partners) for task in keys_around(covers[each], tile) if task]
            key = key_of([task.key for task in needed], REVISIONS["cover"], partners, near.key, share)
            arguments = _Comparison(cube, label, tile, near), partners, share
            # Heights may be under repair although their cover is not.
            after = {slot_of(cube, each, other) for each in (label, *partners) for other in tiles_around(tile)}
            after.update(task.slot for task in needed)
            tasks.append(Task(slot_of(cube, label, tile), key, arguments, tuple(sorted(after))))
    work.discard(SAMPLE_STAGE, tasks, ())
    return Step(SAMPLE_STAGE, _sample_tile, tasks)


def plan_marks(
    work: Work,
    cube: Cube,
    tiles: Keys,
    samples: Iterable[tuple[Task, Any]],
    facts: dict[str, EpochFacts],
    reference: str,
) -> Marking:
    """From each task of `plan_samples` with its result. `tiles` are those that have heights."""
    tables: dict[tuple[str, str], list[np.ndarray]] = {}
    comparisons = []
    for task, found in samples:
        comparison, partners, _ = task.arguments
        if comparison.tile in tiles[comparison.label]:
            comparisons.append((task.slot, comparison, partners))
        for partner, rows in found.items():
            tables.setdefault((comparison.label, partner), []).append(unpacked_table(rows, COLUMNS))
    agreements = {
        pair: agreement_of(np.concatenate(own), [facts[each] for each in pair]) for pair, own in tables.items()
    }
    keys: Keys = {label: {} for label in cube.layout.labels}
    tasks = []
    for slot, comparison, partners in comparisons:
        _, label, tile, near = comparison
        known = {partner: agreements[label, partner] for partner in partners if (label, partner) in agreements}
        key = key_of([keys_around(tiles[each], tile) for each in (label, *known)], near.key, list(known.items()))
        tasks.append(Task(slot, key, (comparison, known)))
        keys[label][tile] = key_of(key, REVISIONS[STAGE])
    mirrored = []
    others = [other for other in _partners(reference, facts, reference) if (other, reference) in agreements]
    for tile in tiles.get(reference, ()):
        partners = [other for other in others if tile in tiles[other]][:_PARTNERS]
        key = key_of(tiles[reference][tile], [keys[other][tile] for other in partners])
        after = tuple(slot_of(cube, other, tile) for other in partners)
        mirrored.append(Task(slot_of(cube, reference, tile), key, (cube, reference, tile, partners), after))
        keys[reference][tile] = key_of(key, REVISIONS[STAGE])
    written = [(label, tile) for label in keys for tile in keys[label]]
    work.discard(STAGE, tasks + mirrored, cube.shards_except(["stable"], written))
    steps = [Step(STAGE, _mark_tile, tasks), Step(STAGE, _mark_reference, mirrored)]
    return Marking(steps, keys, {label for (label, _), each in agreements.items() if each.repeats})


def _partners(label: str, facts: dict[str, EpochFacts], reference: str) -> list[str]:
    """The epochs that it can be compared with: first the reference, and then the nearest in time."""
    if label not in facts or not facts[label].has_stable_ground:
        return []
    others = [other for other in facts if other != label and facts[other].has_stable_ground]
    return sorted(others, key=lambda other: (other != reference, abs(time_of(other) - time_of(label)), other))


def _sample_tile(comparison: _Comparison, partners: list[str], share: float) -> dict[str, str]:
    cube, label, tile, ground = comparison
    grid = cube.layout.tile_grid(tile)
    lattice = Grid.covering(grid.bounds, SIDE * grid.resolution)

    def is_drawn(lattice: Grid) -> np.ndarray:
        """A patch is sampled by the tile that holds its middle cell."""
        centres, ids = _patches_of(lattice)
        return grid.bounds.contains(*(centres + grid.resolution * np.array([0.5, -0.5])).T) & (scrambled(ids) < share)

    rows, columns = np.nonzero(is_drawn(lattice).reshape(lattice.shape))
    if not (len(rows) and partners):
        return {}
    lattice = lattice.around(rows, columns)  # a sparse sample seldom needs the tiles beside this one
    view = _Patches(cube, label, lattice, ground)
    wanted = is_drawn(lattice) & np.isfinite(view.heights[SIDE // 2 :: SIDE, SIDE // 2 :: SIDE]).ravel()
    found = {}
    for partner in partners:
        chosen, table = view.against(partner, wanted, with_level=True)
        wanted[chosen] = False
        if len(chosen):
            found[partner] = packed_table(table.round(5))
    return found


def _mark_tile(comparison: _Comparison, agreements: dict[str, Agreement]) -> None:
    cube, label, tile, ground = comparison
    grid = cube.layout.tile_grid(tile)
    view = _Patches(cube, label, Grid.covering(grid.bounds, SIDE * grid.resolution).padded(1), ground)
    judged = np.zeros(len(view.ids), bool)
    agrees = np.zeros(len(view.ids), bool)
    for partner, agreement in agreements.items():
        chosen, table = view.against(partner, ~judged, with_level=agreement.water_level is not None)
        judged[chosen] = True
        agrees[chosen] = agreement.holds(table)
    agrees[judged] = patches.with_agreeing_neighbours(view.ids[judged], agrees[judged])
    cube.write("stable", label, tile, view.cells(agrees)[view.window.slices(grid)])


def _mark_reference(cube: Cube, reference: str, tile: Tile, partners: list[str]) -> None:
    """Its partners have been compared with it, so it is stable where the first of them with a height is."""
    grid = cube.layout.tile_grid(tile)
    stable = np.zeros(grid.shape, bool)
    waiting = np.isfinite(cube.read("elevation", reference, grid))
    for partner in partners:
        stable |= waiting & (cube.read("stable", partner, grid) > 0)
        if partner != partners[-1]:
            waiting &= np.isnan(cube.read("elevation", partner, grid))
    cube.write("stable", reference, tile, stable)


def _patches_of(lattice: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Their centres and ids, row by row."""
    centres = np.column_stack([axis.ravel() for axis in np.meshgrid(lattice.x, lattice.y)])
    return centres, pack(*np.floor(centres / lattice.resolution).T)


class _Patches:
    """One epoch's heights in the patches that are the cells of a lattice."""

    def __init__(self, cube: Cube, label: str, lattice: Grid, ground: Ground) -> None:
        self.cube = cube
        self.shape = lattice.shape
        self.window = replace(lattice.refined(SIDE), resolution=cube.layout.grid.resolution)
        self.centres, self.ids = _patches_of(lattice)
        heights = cube.read("elevation", label, self.window)
        if ground != Ground():
            rows, columns = np.nonzero(np.isfinite(heights))
            barred = ~ground.allows(self.window.x[columns], self.window.y[rows])
            heights[rows[barred], columns[barred]] = np.nan
        self.heights = heights

    def against(self, partner: str, wanted: np.ndarray, with_level: bool) -> tuple[np.ndarray, np.ndarray]:
        """The wanted patches that both cover, and their table. Their level costs a third of the time, or is 0."""
        chosen = np.flatnonzero(wanted)
        own = self._rows(self.heights, chosen)
        if np.isnan(own).all():
            return chosen[:0], np.empty((0, COLUMNS))
        differences = self._rows(self.cube.read("elevation", partner, self.window), chosen)
        np.subtract(own, differences, out=differences)
        row = differences[:, SIDE * (SIDE // 2) : SIDE * (SIDE // 2 + 1)]
        noise = np.nan_to_num(patches.medians(np.abs(np.diff(row, 2, axis=1)))[0]) * robust.NMAD_FACTOR / np.sqrt(6)
        offsets, count = patches.medians(differences)
        differences -= offsets[:, None]
        spreads = robust.NMAD_FACTOR * patches.medians(np.abs(differences, out=differences))[0]
        levels = patches.medians(own)[0] if with_level else np.zeros(len(chosen))
        table = np.column_stack([self.centres[chosen], offsets, spreads, levels, noise])
        covered = count >= SIDE * SIDE // 4
        return chosen[covered], table[covered]

    def cells(self, chosen: np.ndarray) -> np.ndarray:
        """Whether a cell has a height, and lies in a chosen patch."""
        return chosen.reshape(self.shape).repeat(SIDE, axis=1).repeat(SIDE, axis=0) & np.isfinite(self.heights)

    def _rows(self, heights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A copy of the cells of each chosen patch."""
        down, across = np.unravel_index(chosen, self.shape)
        return heights.reshape(self.shape[0], SIDE, self.shape[1], SIDE)[down, :, across].reshape(-1, SIDE * SIDE)
