"""Masks each tile for matching, and keeps a thinned overview of every survey in `matching.zarr`."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from coastgrid.align import sampling, thresholds
from coastgrid.align.blocks.grouping import Grouping, census
from coastgrid.align.blocks.territories import territory_of
from coastgrid.align.mosaic import Mosaic
from coastgrid.align.placement import Placement
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.points import Points
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.stages.cover.unmeasured import Pending, plan_unmeasured, without_unmeasured
from coastgrid.stages.survey import EVERYWHERE, Survey
from coastgrid.stages.work import Step, Task, Work
from coastgrid.store import fragments
from coastgrid.store.fragments import Fragment
from coastgrid.store.records import key_of, packed_table, unpacked_table

STAGE = "mask"
STORE = "matching.zarr"
_OVERVIEW = 1_000_000  # points of a whole survey
_FOOTPRINT = 2000  # points that stand for its extent
_COARSER = 1.5  # the overview serves a request whose spacing is at most so many times finer
_REACH_SPACINGS = 1.2  # of a footprint's points, within which ground counts as covered
_FEWEST_ALONG_TILE = 150  # points; with fewer, a task would be mostly overhead
_POINTS_ALONG_TILE = 1000  # of the tiles that such a survey gets instead


@dataclass(frozen=True)
class Masked:
    """A survey without its water, invented ground, noise and vegetation, at three densities."""

    survey: Survey
    overview: Survey
    outline: np.ndarray  # a few thousand points, as delivered
    tiling: Tiling
    grouping: Grouping

    @property
    def name(self) -> str:
        return self.survey.name

    @property
    def placement(self) -> Placement | Mosaic:
        return self.survey.placement

    @property
    def area(self) -> float:
        return self.overview.area

    @cached_property
    def footprint(self) -> np.ndarray:
        placed = self.placement.place(self.outline)
        return placed[np.isfinite(placed[:, 0])]  # without blocks that were left out

    @cached_property
    def footprint_tree(self) -> KDTree:
        return KDTree(self.footprint[:, :2], balanced_tree=False, compact_nodes=False)

    def placed(self, placement: Placement | Mosaic) -> "Masked":
        return replace(self, survey=self.survey.placed(placement), overview=self.overview.placed(placement))

    def sample(self, bounds: Bounds = EVERYWHERE, count: float = _OVERVIEW) -> tuple[np.ndarray, float]:
        """About so many points at most, and their spacing. Only a small part of a survey is read from its tiles."""
        spacing = float(np.sqrt(min(self.area, bounds.width * bounds.height) / count))
        source = (
            self.overview
            if self.overview.placed_spacing < _COARSER * max(spacing, self.survey.placed_spacing)
            else self.survey
        )
        return source.sample(bounds, spacing), max(spacing, source.placed_spacing)

    def overlap(self, other: "Masked") -> np.ndarray:
        """The points of the smaller survey's footprint that the larger covers, roughly."""
        small, large = sorted((self, other), key=lambda each: each.area)
        if not len(small.outline) or not len(large.outline):
            return np.empty((0, 3))
        reach = _REACH_SPACINGS * np.sqrt(large.area / len(large.outline))
        distances, _ = large.footprint_tree.query(small.footprint[:, :2], distance_upper_bound=reach)
        return small.footprint[np.isfinite(distances)]

    def overlap_area(self, other: "Masked") -> float:
        small = min(self, other, key=lambda each: each.area)
        return small.area * len(self.overlap(other)) / max(len(small.outline), 1)


def far_apart(masked: Masked) -> list[Masked]:
    """Its pieces that lie far from each other, such as the separate beaches of one programme. Each has its own name."""
    if not masked.survey.georeferenced or len(masked.survey.fragments) < 2:
        return [masked]
    extents = [shapely.box(*fragment.bounds.padded(thresholds.APART_M / 2)) for fragment in masked.survey.fragments]
    regions = shapely.get_parts(shapely.union_all(extents))
    regions = [region for region in regions if shapely.contains_xy(region, *masked.outline.T[:2]).any()]
    if len(regions) < 2:
        return [masked]

    def within(survey: Survey, number: int, name: str) -> Survey:
        owners = territory_of(regions, np.reshape([fragment.bounds.centre for fragment in survey.fragments], (-1, 2)))
        return replace(survey, name=name, fragments=tuple(itertools.compress(survey.fragments, owners == number)))

    pieces = []
    for number in range(len(regions)):
        name = f"{masked.name}/part{number + 1}"
        outline = masked.outline[territory_of(regions, masked.outline) == number]
        survey = within(masked.survey, number, name)
        pieces.append(replace(masked, survey=survey, overview=within(masked.overview, number, name), outline=outline))
    return pieces


def survey_name(part: str) -> str:
    """That of the survey that a piece from `far_apart` belongs to."""
    return part.partition("/")[0]


def mask_surveys(work: Work, surveys: list[Survey], tiling: Tiling) -> dict[str, Masked]:
    """Each tile comes after the search for water and invented ground in the windows that it touches."""
    search, windows = plan_unmeasured(surveys)
    plans = {}
    for survey in surveys:
        # In powers of two, so that a survey that grows a little keeps its records.
        thinning = float(2 ** np.ceil(np.log2(max(1, survey.count / _OVERVIEW))))
        own = _tiling(survey, tiling)
        spacing = survey.spacing * np.sqrt(thinning)
        tiles = survey.tiles(own)
        share = float(2 ** np.ceil(np.log2(max(_FOOTPRINT, 8 * len(tiles)) * thinning / survey.count)))
        touching: dict[Tile, list[Pending]] = {}
        for each in windows[survey.name]:
            for tile in own.touching(each.window.bounds):
                touching.setdefault(tile, []).append(each)
        tasks = []
        for tile in tiles:
            near = survey.near(own.bounds(tile))
            pending = touching.get(tile, [])
            slot = f"{survey.name}/{own.name(tile)}"
            arguments = near, pending, own.bounds(tile), spacing, share, f"{STORE}/{slot}/overview"
            tasks.append(Task(slot, key_of(near.key, *arguments[1:]), arguments, tuple(each.slot for each in pending)))
        plans[survey.name] = survey, own, spacing, tasks
    masks = Step(STAGE, _mask_tile, [task for *_, tasks in plans.values() for task in tasks])
    searched, tile_results = work.run_graph(search, masks)
    unmeasured = {task.slot: result for task, result in search.beside(searched)}
    results = iter(tile_results)
    masked = {}
    for name, (survey, own, spacing, tasks) in plans.items():
        found = [result for result in (next(results) for _ in tasks) if result]
        stored = tuple(Fragment.from_json(result["fragment"]) for result in found)
        fragments.write_groups(work.workspace, [fragment.path for fragment in stored])
        outline = np.vstack([np.empty((0, 3)), *(unpacked_table(result["outline"], 3) for result in found)])
        sources = [fragment.source for fragment in survey.fragments]
        grouping = Grouping.from_censuses((result["census"] for result in found), sources)
        overview = replace(survey, fragments=stored, spacing=spacing, exclusions=None)
        masked[name] = Masked(without_unmeasured(survey, windows[name], unmeasured), overview, outline, own, grouping)
    return masked


def _tiling(survey: Survey, tiling: Tiling) -> Tiling:
    """The store's tiles, unless they mean nothing for this survey or would hold few points."""
    if survey.georeferenced and tiling.width * tiling.height > (_FEWEST_ALONG_TILE * survey.spacing) ** 2:
        return tiling
    side = float(2 ** np.ceil(np.log2(_POINTS_ALONG_TILE * survey.spacing)))
    return Tiling(side, side)


def _mask_tile(
    survey: Survey, windows: list[Pending], bounds: Bounds, spacing: float, share: float, path: str
) -> dict[str, Any] | None:
    thinned = Points.joined([points for _, points in without_unmeasured(survey, windows).thinned(bounds, spacing)])
    points = thinned.xyz.compress(sampling.solid(thinned), axis=0)
    if not len(points):
        return None
    step = min(fragments.MILLIMETRE, survey.spacing / 1000) if survey.georeferenced else survey.spacing / 1000
    fragment = fragments.write_points(survey.workspace, path, Points(points), "", step)
    outline = packed_table(sampling.at_most(points, share * len(points)))
    return {"fragment": vars(fragment), "outline": outline, "census": census(thinned)}
