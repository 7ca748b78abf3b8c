"""Writes `cover`: the delivered cover, and where there is none, what the surface shows.

Water is judged over hundreds of metres. So that tile size changes no label, the surface is classified in blocks
that depend on the resolution alone, each with a halo.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coastgrid.cover import filters
from coastgrid.cover.kinds import Cover
from coastgrid.cover.levels import PATCH, Observation
from coastgrid.cover.surface import Known, classify_surface
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile
from coastgrid.store.cube import Cube
from coastgrid.store.overviews import read_thinned
from coastgrid.store.records import key_of

STAGE = "cover"
CELL = 1.0  # metres; the classifier's thresholds are for cells of this size or more
HALO = 12 * PATCH  # of those cells
_UNCLASSIFIED = 0.9  # of a patch; with less in every patch, the survey's classes are taken as complete


@dataclass(frozen=True)
class Classifier:
    """How one epoch is classified."""

    label: str
    stride: int  # cells of the cube along the side of one that is judged
    known: Known
    others: tuple[str, ...] = ()  # the epochs that it is compared with


class TileCover(NamedTuple):
    digest: str  # of its cover, and of the level of its water
    cells: list[int]  # of each cover


def stride_for(resolution: float, spacing: float) -> int:
    """Cells finer than the survey's spacing are interpolated, and would pass for invented."""
    return max(1, round(max(CELL, spacing) / resolution))


def window_of(block: Grid, stride: int) -> Grid:
    """The coarse cells that the classification of a block reads, in whole patches."""
    patches = Grid.covering(block.bounds, block.resolution * stride * PATCH).padded(HALO // PATCH)
    return replace(patches.refined(PATCH), resolution=block.resolution * stride)


def cover_tiles(cube: Cube, tiles: list[Tile], blocks: list[Grid], classifier: Classifier) -> list[TileCover]:
    """Some tiles of one epoch, which lie in these blocks. It needs heights and evidence in `window_of` each block."""
    label = classifier.label
    classified = [(block, _classify(cube, window_of(block, classifier.stride), classifier)) for block in blocks]
    results = []
    for tile in tiles:
        grid = cube.layout.tile_grid(tile)
        cover = cube.read("delivered_cover", label, grid)
        unlabelled = np.isfinite(cube.read("elevation", label, grid)) & (cover == Cover.UNKNOWN.value)
        for block, found in classified:
            if found:
                _paint(cover, unlabelled, grid, block, found, classifier.stride)
        invented = cover == Cover.INVENTED.value
        if invented.any():
            cover[invented & (cube.read("count", label, grid) == 0)] = Cover.UNKNOWN  # coastgrid filled those
        cube.write("cover", label, tile, cover)
        cells = [int(np.count_nonzero(cover == kind.value)) for kind in Cover]
        levels = (
            cube.read("water_level", label, grid)[cover == Cover.WATER.value] if cells[Cover.WATER] else np.empty(0)
        )
        results.append(TileCover(key_of(cover.tobytes(), levels.tobytes()), cells))
    return results


class _Classified(NamedTuple):
    window: Grid
    cover: np.ndarray


def _classify(cube: Cube, whole: Grid, classifier: Classifier) -> _Classified | None:
    heights = _read(cube, "elevation", classifier.label, whole)
    delivered = _read(cube, "delivered_cover", classifier.label, whole)
    known = np.isfinite(heights)
    covered = filters.block_sums(known, PATCH)
    if delivered.any():
        unclassified = filters.block_sums(known & (delivered == Cover.UNKNOWN.value), PATCH)
        if not (unclassified > _UNCLASSIFIED * np.maximum(covered, PATCH)).any():
            return None
    rows = np.flatnonzero(covered.any(axis=1)) * PATCH
    columns = np.flatnonzero(covered.any(axis=0)) * PATCH
    if not len(rows):
        return None
    size = int(columns[-1] - columns[0]) + PATCH, int(rows[-1] - rows[0]) + PATCH
    window = Grid(whole.resolution, whole.west + int(columns[0]), whole.north - int(rows[0]), *size)
    cells = whole.slices(window)
    colour = _read(cube, "colour", classifier.label, window)
    own = Observation(heights[cells], delivered[cells], colour if colour.any() else None)

    def others() -> list[Observation]:
        return [
            Observation(_read(cube, "elevation", other, window), water_level=_read(cube, "water_level", other, window))
            for other in classifier.others
        ]

    cover = classify_surface(own, window.resolution, others, classifier.known)
    if classifier.stride > 1:
        # A coarse cell without a height may hold finer cells that have one.
        cover = np.where(known[cells], cover, filters.grown(cover, 1))
    return _Classified(window, cover)


def _read(cube: Cube, layer: str, label: str, window: Grid) -> np.ndarray:
    is_fine = window.resolution == cube.layout.grid.resolution
    return cube.read(layer, label, window) if is_fine else read_thinned(cube, layer, label, window)


def _paint(cover: np.ndarray, wanted: np.ndarray, grid: Grid, block: Grid, found: _Classified, stride: int) -> None:
    fine = replace(found.window.refined(stride), resolution=grid.resolution)
    in_block = grid.overlap(block)
    part = in_block and in_block.overlap(fine)
    if part:
        labels = filters.enlarged(found.cover, stride) if stride > 1 else found.cover
        cover[grid.slices(part)] += labels[fine.slices(part)] * wanted[grid.slices(part)]  # it is zero where wanted
