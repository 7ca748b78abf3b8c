"""Measures ties between placed surveys, in every window that they share. The ties are kept as the tasks' records."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from coastgrid.align.adjustment.parts import Pair
from coastgrid.align.adjustment.surveyor import CONTROL_REACH_SPACINGS, control_ties
from coastgrid.align.blocks.grouping import Grouping
from coastgrid.align.blocks.strips import match_strips, with_dominant_groups
from coastgrid.align.fine.matching import Matching, match_window
from coastgrid.align.fine.ties import TIE_COLUMNS, Ties
from coastgrid.align.method import Method
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.tiles import Tiling
from coastgrid.stages.job import Ground
from coastgrid.stages.register.mask import Masked
from coastgrid.stages.survey import Survey
from coastgrid.stages.work import Task, Work
from coastgrid.store.records import key_of, packed_table, unpacked_table

_WINDOW_CELLS = 504  # along a window, which bounds the memory and the time of a task
_POINTS_ALONG_CELL = 2  # a denser survey is thinned to this as it is read


class Planned(NamedTuple):
    moving: str
    fixed: str
    matching: Matching


class _Side(NamedTuple):
    survey: Survey
    grouping: Grouping

    @property
    def key(self) -> list[Any]:
        return [self.survey.key, self.survey.placement, self.grouping]


def matching_for(moving: Masked, fixed: Masked, method: Method) -> Matching:
    spacing = max(each.survey.placed_spacing for each in (moving, fixed))
    has_raster = any(fragment.is_raster for each in (moving, fixed) for fragment in each.survey.fragments[:1])
    is_vertical = method.matcher == "icp" or (method.matcher == "auto" and has_raster)  # a DEM has no walls
    matcher = "vertical" if is_vertical else method.matcher
    return Matching.suited_to(moving.overlap_area(fixed), spacing, matcher, method.tukey)


def match_pairs(
    work: Work, planned: Sequence[Planned], surveys: Mapping[str, Masked], ground: Ground, attempt: int
) -> list[Pair]:
    """The ties of each pair, with the surveys where they are now placed. Each `attempt` has its own records."""
    tasks: list[list[Task]] = []
    for moving, fixed, matching in planned:
        tiling = _windows(matching)
        tasks.append([])
        for tile in sorted(set(surveys[moving].survey.tiles(tiling)) & set(surveys[fixed].survey.tiles(tiling))):
            window = tiling.bounds(tile)
            halo = window.padded(matching.halo)
            sides = [_Side(surveys[name].survey.near(halo), surveys[name].grouping) for name in (moving, fixed)]
            key = key_of([side.key for side in sides], window, matching, ground.near(halo).key)
            slot = f"{moving}/{fixed}-{attempt}/{tiling.name(tile)}"
            tasks[-1].append(Task(slot, key, (*sides, window, matching, ground.near(halo))))
    results = deque(work.run("match", _match_window, [task for own in tasks for task in own]))
    pairs = []
    for plan, own in zip(planned, tasks, strict=True):
        tables = [np.empty((0, TIE_COLUMNS))]
        matchers = Counter({"vertical": 0})
        for result in (results.popleft() for _ in own):  # each is freed once it is unpacked
            tables.append(unpacked_table(result["ties"], TIE_COLUMNS))
            matchers[result["matcher"]] += len(tables[-1])
        pairs.append(Pair(*plan, Ties.from_table(np.concatenate(tables)), matchers.most_common(1)[0][0]))
    return pairs


def _match_window(moving: _Side, fixed: _Side, window: Bounds, matching: Matching, ground: Ground) -> dict[str, str]:
    halo = window.padded(matching.halo)
    spacing = matching.cell / _POINTS_ALONG_CELL
    samples = [side.survey.grouped_sample(halo, spacing, side.grouping, averaged=True) for side in (moving, fixed)]
    ties, matcher = match_window(
        samples[0][0], samples[1][0], window, matching, ground.allows if ground != Ground() else None
    )
    for side, (points, groups) in enumerate(samples):
        ties = with_dominant_groups(ties, points, groups, matching.patch, side)
    return {"ties": packed_table(ties.to_table()), "matcher": matcher}


def match_own_strips(work: Work, masked: Masked, matching: Matching, attempt: int) -> tuple[Ties, np.ndarray] | None:
    """The ties between the strips of one survey, and where they lie. None if it has none that overlap."""
    survey = masked.survey
    if masked.grouping.kind == "none" or any(fragment.is_raster for fragment in survey.fragments):
        return None
    if masked.grouping.kind == "file" and not _files_overlap(survey, 2 * matching.patch):
        return None
    tiling = _windows(matching)
    tasks = []
    for tile in survey.tiles(tiling):
        window = tiling.bounds(tile)
        side = _Side(survey.near(window.padded(matching.halo)), masked.grouping)
        slot = f"{masked.name}/strips-{attempt}/{tiling.name(tile)}"
        tasks.append(Task(slot, key_of(side.key, window, matching), (side, window, matching)))
    results = work.run("match", _match_strips, tasks)
    ties = Ties.from_table(np.concatenate([unpacked_table(result["ties"], TIE_COLUMNS) for result in results]))
    return ties, np.concatenate([unpacked_table(result["places"], 5) for result in results])


def _match_strips(side: _Side, window: Bounds, matching: Matching) -> dict[str, str]:
    spacing = matching.cell / (_POINTS_ALONG_CELL + 1)  # each strip has only a share of the points
    points, groups = side.survey.grouped_sample(window.padded(matching.halo), spacing, side.grouping)
    ties, places = match_strips(points, groups, window, matching)
    return {"ties": packed_table(ties.to_table()), "places": packed_table(places)}


def _files_overlap(survey: Survey, width: float) -> bool:
    """Whether the extents of any two overlap by more than the width. Tiles with a narrow buffer do not."""
    cores = [fragment.bounds.padded(-width / 2) for fragment in survey.fragments]
    wide = [index for index, core in enumerate(cores) if min(core.width, core.height) > 0]
    extents = np.array([shapely.box(*cores[index]) for index in wide], object)
    sources = np.array([survey.fragments[index].source for index in wide])
    one, other = shapely.STRtree(extents).query(extents)
    return bool((sources[one] != sources[other]).any())


def match_control(work: Work, survey: Survey, control: np.ndarray) -> Ties:
    """The survey's heights at the control points that it covers."""
    reach = CONTROL_REACH_SPACINGS * survey.placed_spacing
    tiling = Tiling(_WINDOW_CELLS * survey.placed_spacing, _WINDOW_CELLS * survey.placed_spacing)
    tiles, member = np.unique(np.column_stack(tiling.locate(control[:, 0], control[:, 1])), axis=0, return_inverse=True)
    arguments = []
    for index in range(len(tiles)):
        own = control[member.ravel() == index]
        bounds = Bounds.of(own).padded(reach)
        arguments.append((survey.near(bounds), bounds, own))
    return Ties.joined(work.engine.map("control", _match_control, arguments))


def _match_control(survey: Survey, bounds: Bounds, control: np.ndarray) -> Ties:
    return control_ties(survey.sample(bounds), control, survey.placed_spacing)


def _windows(matching: Matching) -> Tiling:
    return Tiling(_WINDOW_CELLS * matching.cell, _WINDOW_CELLS * matching.cell)
