"""Plans the two steps that give each epoch its cover, and gathers their results."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coastgrid.cover.kinds import NAMES
from coastgrid.cover.surface import Known
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.dates import day_of
from coastgrid.geometry.grid import Grid
from coastgrid.geometry.tiles import Tile
from coastgrid.stages.cover import classify, evidence
from coastgrid.stages.cover.inputs import CoverInputs
from coastgrid.stages.cube.aligned import AlignedEpoch
from coastgrid.stages.cube.layout import cube_tiling, slot_of
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store.cube import Cube
from coastgrid.store.records import key_of
from coastgrid.surface.gridding import Gridding, halo

log = logging.getLogger("coastgrid")
Keys = dict[str, dict[Tile, str]]  # by epoch and tile; each changes when what it stands for does
_OTHER_DATES = 2  # that an epoch is compared with


class Covered(NamedTuple):
    digests: Keys  # of each tile's `cover`
    facts: dict[str, Any]  # by epoch, for the summary


def plan_evidence(
    work: Work,
    cube: Cube,
    epochs: list[AlignedEpoch],
    heights: Keys,
    inputs: Mapping[str, CoverInputs],
    gridding: Gridding,
) -> Step:
    """Each task comes after the gridding of its tile and of those that its halo reaches.

    `heights` has every tile that is gridded. One without a height may still hold classified water.
    """
    layout = cube.layout
    tasks = []
    for epoch in epochs:
        if not evidence.has_evidence(epoch, inputs[epoch.label]):
            continue
        is_one_cloud = len(epoch.surveys) == 1 and not any(each.is_raster for each in epoch.surveys[0].fragments)
        margin = halo(gridding, layout.grid.resolution, epoch.spacing, epoch.line_spacing)
        for tile in heights[epoch.label]:
            bounds = layout.tile_grid(tile).bounds.padded(evidence.halo(layout.grid.resolution, epoch.spacing))
            near = inputs[epoch.label].near(bounds)
            needed = _touching(cube, heights[epoch.label], [bounds])
            key = key_of([heights[epoch.label][each] for each in needed], near.key, gridding.surface, tile)
            arguments = cube, tile, epoch.near(bounds.padded(margin)), near
            joint = partial(evidence.heights_and_evidence, *arguments, gridding, needed) if is_one_cloud else None
            after = tuple(slot_of(cube, epoch.label, each) for each in needed)
            tasks.append(
                Task(slot_of(cube, epoch.label, tile), key, (*arguments, gridding.surface == "dtm"), after, joint)
            )
    written = [(task.arguments[2].label, task.arguments[1]) for task in tasks]
    work.discard(evidence.STAGE, tasks, cube.shards_except(evidence.LAYERS, written))
    return Step(evidence.STAGE, evidence.evidence_tile, tasks)


def plan_cover(
    work: Work,
    cube: Cube,
    epochs: list[AlignedEpoch],
    heights: Keys,
    before: Step,
    inputs: Mapping[str, CoverInputs],
    reference: str,
    surface: str,
) -> Step:
    """Each task comes after the heights and evidence around its blocks, in its epoch and in up to two others."""
    resolution = cube.layout.grid.resolution
    evidence_keys = {task.slot: task.key for task in before.tasks}
    tasks = []
    for epoch in epochs:
        own = inputs[epoch.label]
        known = Known(
            tide=own.water_level,
            water_is_drawn=own.water is not None,
            bare_earth=own.bare_earth or (surface == "dtm" and not epoch.is_raster),
            interpolated_here=not any(each.is_raster for survey in epoch.surveys for each in survey.fragments),
        )
        classifier = classify.Classifier(epoch.label, classify.stride_for(resolution, epoch.spacing), known)
        others = [label for label in heights if label != epoch.label]
        others.sort(key=lambda other: (other != reference, abs(day_of(other) - day_of(epoch.label)), other))
        if epoch.label == reference:  # all epochs rest on its cover, so a new survey should seldom bear on it
            others.sort(key=lambda other: day_of(other) > day_of(reference))
        for blocks, tiles in _by_blocks(cube, heights[epoch.label]).items():
            windows = [classify.window_of(block, classifier.stride).bounds for block in blocks]
            needed = {epoch.label: _touching(cube, heights[epoch.label], windows)}
            for other in others:
                if len(needed) <= _OTHER_DATES and any(tile in heights[other] for tile in tiles):
                    needed[other] = _touching(cube, heights[other], windows)
            slots = {slot_of(cube, label, tile): heights[label][tile] for label in needed for tile in needed[label]}
            compared = replace(classifier, others=tuple(needed)[1:])
            key = key_of(slots, [evidence_keys.get(slot) for slot in slots], compared, tiles)
            slot = slot_of(cube, epoch.label, tiles[0])
            tasks.append(Task(slot, key, (cube, tiles, list(blocks), compared), tuple(slots)))
    written = [(label, tile) for label in heights for tile in heights[label]]
    work.discard(classify.STAGE, tasks, cube.shards_except(["cover"], written))
    return Step(classify.STAGE, classify.cover_tiles, tasks)


def cover_tasks(step: Step) -> dict[str, dict[Tile, Task]]:
    """By epoch and tile, the task of `plan_cover` that writes it."""
    tasks: dict[str, dict[Tile, Task]] = defaultdict(dict)
    for task in step.tasks:
        tasks[task.arguments[3].label] |= dict.fromkeys(task.arguments[1], task)
    return tasks


def gather_cover(
    cube: Cube,
    inputs: Mapping[str, CoverInputs],
    dates: Iterable[tuple[Task, Any]],
    covers: Iterable[tuple[Task, Any]],
) -> Covered:
    """From each task of the two steps, with its result."""
    labels = cube.layout.labels
    digests: Keys = {label: {} for label in labels}
    cells = {label: np.zeros(len(NAMES), int) for label in labels}
    for task, results in covers:
        label = task.arguments[3].label
        for tile, result in zip(task.arguments[1], results, strict=True):
            found = classify.TileCover(*result)
            digests[label][tile] = found.digest
            cells[label] += found.cells
    spans: dict[str, list[evidence.Dates]] = {label: [] for label in labels}
    for task, result in dates:
        spans[task.arguments[2].label].append(evidence.Dates(*result))
    facts: dict[str, dict[str, Any]] = {}
    for label in labels:
        areas = cells[label] * cube.layout.grid.resolution**2
        # Cells without data are unknown too, so that area says nothing.
        facts[label] = {"area_m2": dict(zip(NAMES[1:], areas[1:].tolist(), strict=True))}
        if inputs[label].reason:
            facts[label] |= {"classes": str(inputs[label].scheme), "classes_reason": inputs[label].reason}
        days = [day for span in spans[label] for day in (span.first, span.last) if day is not None]
        if days:
            facts[label]["dates"] = [str(np.datetime64(day, "D")) for day in (min(days), max(days))]
        if any(span.rejected for span in spans[label]):
            log.warning("%s: some GPS times lie years from that date, and are not used. Check the epoch's date.", label)
    return Covered(digests, facts)


def _touching(cube: Cube, present: Mapping[Tile, str], extents: list[Bounds]) -> list[Tile]:
    return sorted({tile for bounds in extents for tile in cube.layout.tiling.touching(bounds) if tile in present})


def _by_blocks(cube: Cube, tiles: Iterable[Tile]) -> dict[tuple[Grid, ...], list[Tile]]:
    """A block is a tile of the default size. Smaller tiles in one block share a task."""
    resolution = cube.layout.grid.resolution
    lattice = cube_tiling(None, resolution, cube.layout.crs)
    groups: dict[tuple[Grid, ...], list[Tile]] = {}
    for tile in sorted(tiles):
        inner = cube.layout.tile_grid(tile).bounds.padded(-resolution / 2)
        blocks = tuple(Grid.covering(lattice.bounds(block), resolution) for block in lattice.touching(inner))
        groups.setdefault(blocks, []).append(tile)
    return groups
