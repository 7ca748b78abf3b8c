"""One survey in the store, read window by window wherever it is placed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from coastgrid.align import sampling
from coastgrid.align.blocks.grouping import Grouping
from coastgrid.align.mosaic import Mosaic
from coastgrid.align.placement import Placement
from coastgrid.cover.exclusions import Exclusions
from coastgrid.geometry import boxes
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.crs import transformer
from coastgrid.geometry.points import Points
from coastgrid.geometry.raster import Raster, applied
from coastgrid.geometry.tiles import Tile, Tiling
from coastgrid.store import fragments as stored
from coastgrid.store.fragments import Fragment
from coastgrid.store.records import key_of
from coastgrid.store.workspace import Workspace
from coastgrid.surface import resample
from coastgrid.surface.cells import within_bounds
from coastgrid.surface.survey_lines import SurveyLines

EVERYWHERE = Bounds(-np.inf, -np.inf, np.inf, np.inf)
DELIVERED = "delivered"  # an attribute of (n, 3): where strips overlap, a placed point does not show which moved it


class _Thinning(NamedTuple):
    share: float  # of the points that are kept
    side: int  # if above 1, a DEM gives the means of so many cells each way instead


_ALL = _Thinning(1.0, 1)


@dataclass(frozen=True)
class Survey:
    """An epoch, or one separately flown block of it. All bounds are where `placement` puts it."""

    workspace: Workspace
    label: str
    name: str  # the label, with a number if it is a block
    crs: str
    fragments: tuple[Fragment, ...]
    spacing: float  # as delivered
    georeferenced: bool = True
    placement: Placement | Mosaic = field(default_factory=Placement)
    lines: SurveyLines | None = None  # if it was walked or sailed along lines
    exclusions: Exclusions | None = None  # while it is registered: what its cover keeps out of its points

    def placed(self, placement: Placement | Mosaic) -> "Survey":
        return replace(self, placement=placement)

    def near(self, bounds: Bounds) -> "Survey":
        """What a task needs of this survey to read within the bounds."""
        fragments = tuple(self.fragments[index] for index in np.flatnonzero(boxes.touching(self.boxes, bounds)))
        exclusions = self.exclusions and self.exclusions.near(bounds, [fragment.bounds for fragment in fragments])
        return replace(self, fragments=fragments, placement=self.placement.near(bounds), exclusions=exclusions)

    @cached_property
    def boxes(self) -> np.ndarray:
        return self.placement.boxes(np.reshape([fragment.box for fragment in self.fragments], (-1, 6)))

    @cached_property
    def as_delivered(self) -> "Survey":
        return self.placed(Placement())

    @cached_property
    def order(self) -> dict[Fragment, int]:
        return {fragment: index for index, fragment in enumerate(self.fragments)}

    @cached_property
    def outline(self) -> "Survey":
        """Its extent and kind alone, as one fragment that cannot be read."""
        own = self.as_delivered.usable_boxes
        box = *own[:, :3].min(axis=0).tolist(), *own[:, 3:].max(axis=0).tolist()
        return replace(self, fragments=(Fragment("", box, self.count, "", all(f.is_raster for f in self.fragments)),))

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # no caches

    @cached_property
    def key(self) -> str:
        """Changes when the stored data does: a fragment's path holds the key of its ingest."""
        paths = [fragment.path for fragment in self.fragments]
        return key_of(paths, self.spacing, *(self.lines or ()), *([self.exclusions] if self.exclusions else []))

    @property
    def line_spacing(self) -> float:
        """Metres between its lines, or 0 if it has none."""
        return self.lines.spacing if self.lines else 0.0

    @property
    def bounds(self) -> Bounds:
        return boxes.bounds_of(self.usable_boxes)

    @property
    def usable_boxes(self) -> np.ndarray:
        """Without stray points, which must not widen the cube."""
        return self.boxes[[fragment.usable for fragment in self.fragments]]

    @property
    def count(self) -> int:
        return sum(fragment.count for fragment in self.fragments)

    @property
    def placed_spacing(self) -> float:
        return self.spacing * self.placement.scale

    @property
    def area(self) -> float:
        return self.count * self.placed_spacing**2

    def tiles(self, tiling: Tiling) -> list[Tile]:
        """Those that may hold its data."""
        # A DEM that ends on a tile's edge has nothing beyond it.
        inset = np.array([fragment.is_raster for fragment in self.fragments if fragment.usable]) * 1e-6
        plans = zip(self.usable_boxes[:, [0, 1, 3, 4]].tolist(), inset, strict=True)
        return sorted({tile for plan, edge in plans for tile in tiling.touching(Bounds(*plan).padded(-edge))})

    def only(self, *, rasters: bool) -> "Survey":
        return replace(self, fragments=tuple(each for each in self.fragments if each.is_raster == rasters))

    def points(self, bounds: Bounds = EVERYWHERE, with_delivered: bool = False) -> Points:
        """With their attributes, and on request with `DELIVERED` among them. A DEM gives its cell centres."""
        return _without_repeats(list(self._chunks(bounds, with_delivered=with_delivered)))

    def delivered_points(self, bounds: Bounds) -> Points:
        """Those that were delivered within the bounds, where they lay then. Blocks that are left out have none."""
        parts = list(self.as_delivered._chunks(bounds))
        if isinstance(self.placement, Mosaic) and any(block.is_left_out for block in self.placement.blocks):
            parts = [(source, own[np.isfinite(_placed(self.placement, own, source)[:, 0])]) for source, own in parts]
        return _without_repeats([(source, points) for source, points in parts if len(points)])

    def sample(self, bounds: Bounds = EVERYWHERE, spacing: float = 0.0) -> np.ndarray:
        """Points fit for matching, thinned to about the spacing as they are read."""
        return self.grouped_sample(bounds, spacing, Grouping())[0]

    def grouped_sample(
        self, bounds: Bounds, spacing: float, grouping: Grouping, averaged: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same, and the strip or file of each point."""
        xyz = [np.empty((0, 3))]
        groups = [np.empty(0, np.int64)]
        for source, points in self.thinned(bounds, spacing, averaged):
            solid = points[np.flatnonzero(sampling.solid(points))] if points.attributes else points
            xyz.append(solid.xyz)
            groups.append(grouping.of(solid, source))
        return np.concatenate(xyz), np.concatenate(groups)

    def thinned(self, bounds: Bounds, spacing: float, averaged: bool = False) -> Iterator[tuple[str, Points]]:
        """Pieces of its points at about the spacing, each with the file that it came from.

        They are a random choice. If `averaged`, a DEM gives the means of squares of its cells instead.
        """
        ratio = max(1.0, spacing / self.placed_spacing)
        return self._chunks(bounds, _Thinning(ratio**-2, math.ceil(round(ratio, 2)) if averaged else 1))

    def rasters(self, bounds: Bounds) -> Iterator[tuple[Fragment, Raster]]:
        """The DEM pieces as stored, cut to the bounds with a few cells to spare."""
        for fragment in self.near(bounds).fragments:
            if fragment.is_raster:
                raster = stored.read_raster(self.workspace, fragment, partial(self._window, fragment, bounds))
                if raster.heights.size:
                    yield fragment, raster

    def _chunks(
        self, bounds: Bounds, thinning: _Thinning = _ALL, with_delivered: bool = False
    ) -> Iterator[tuple[str, Points]]:
        placement = self.placement.near(bounds)
        for source, points in self._delivered(bounds, thinning):
            if self.exclusions:
                points = self.exclusions.measured(points)
            attributes = points.attributes | ({DELIVERED: points.xyz} if with_delivered else {})
            placed = Points(_placed(placement, points, source), attributes)
            if self.exclusions:
                placed = self.exclusions.outside_water(placed)
            inside = within_bounds(placed.xyz, bounds)
            if inside.any():
                yield source, placed if inside.all() else placed[np.flatnonzero(inside)]

    def _delivered(self, bounds: Bounds, thinning: _Thinning) -> Iterator[tuple[str, Points]]:
        share, side = thinning

        def wanted(delivered: np.ndarray) -> np.ndarray:
            return boxes.touching(self.placement.boxes(delivered), bounds)

        def chosen(count: int) -> np.ndarray:
            return sampling.choice(count, share)

        for fragment in self.near(bounds).only(rasters=False).fragments:
            for points in stored.read_points(self.workspace, fragment, wanted, chosen if share < 1 else None):
                yield fragment.source, points
        for fragment, raster in self.rasters(bounds):
            if side > 1:
                xyz = resample.block_points(raster, side)
            else:
                cells = np.flatnonzero(np.isfinite(raster.heights))
                xyz = resample.cell_points(raster, cells[chosen(len(cells))] if share < 1 else cells)
            if raster.crs:
                xyz[:, 0], xyz[:, 1] = transformer(raster.crs, self.crs).transform(xyz[:, 0], xyz[:, 1])
            yield fragment.source, Points(xyz)

    def _window(self, fragment: Fragment, bounds: Bounds, raster: Raster) -> tuple[int, int, int, int]:
        [box] = self.placement.boxes(np.array([fragment.box]))
        part = bounds.clipped(boxes.bounds_of(box[None]))
        lattice = np.meshgrid(np.linspace(*part[::2], 5), np.linspace(*part[1::2], 5), box[2::3])
        corners = np.reshape(lattice, (3, -1)).T
        x, y, _ = np.vstack([each.unplace(corners) for each in self.placement.near(bounds).placements]).T
        if raster.crs:
            x, y = transformer(self.crs, raster.crs).transform(x, y)
        places = np.array(applied(~raster.affine, raster.own_longitudes(x), y))
        left, top = np.maximum(places.min(axis=1) - 3, 0).astype(int)
        right, bottom = np.maximum(places.max(axis=1) + 4, 0).astype(int)
        return left, top, right, bottom

    def to_json(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("label", "name", "crs", "spacing", "georeferenced")}
        if self.lines:
            plain["lines"] = list(self.lines)
        return plain | {"fragments": [vars(fragment) for fragment in self.fragments]}

    @classmethod
    def from_json(cls, workspace: Workspace, described: dict[str, Any]) -> "Survey":
        fragments = tuple(map(Fragment.from_json, described["fragments"]))
        lines = SurveyLines(*described["lines"]) if "lines" in described else None
        return replace(cls(workspace, **described), fragments=fragments, lines=lines)


def _placed(placement: Placement | Mosaic, points: Points, source: str) -> np.ndarray:
    if isinstance(placement, Mosaic):
        return placement.place(points.xyz, placement.grouping.of(points, source))
    return placement.place(points.xyz)


def _without_repeats(parts: list[tuple[str, Points]]) -> Points:
    """Files that overlap, as AHN sub-tiles do, repeat each other's points. The first file keeps them."""
    if len(dict(parts)) < 2:
        return Points.joined([points for _, points in parts])
    files = [[points for own, points in parts if own == source] for source in dict(parts)]
    boxes = [[Bounds.of(points.xyz).padded(1e-4) for points in pieces] for pieces in files]
    extents = list(map(Bounds.union, boxes))
    kept = list(files[0])
    for later in range(1, len(files)):
        seen = [np.empty(0, np.int64)]
        for pieces, own in zip(files[:later], boxes, strict=False):
            near = (points for points, box in zip(pieces, own, strict=True) if box.touches(extents[later]))
            seen += [_signatures(points.xyz[within_bounds(points.xyz, extents[later])]) for points in near]
        known = np.sort(np.concatenate(seen))
        for points, box in zip(files[later], boxes[later], strict=True):
            if len(known) and any(map(box.touches, extents[:later])):
                signatures = _signatures(points.xyz)
                points = points[
                    np.flatnonzero(known.take(np.searchsorted(known, signatures), mode="clip") != signatures)
                ]
            kept.append(points)
    return Points.joined(kept)


def _signatures(xyz: np.ndarray) -> np.ndarray:
    """Equal for equal points; unequal ones collide about once in 10^19 pairs."""
    x, y, z = np.rint(xyz.T * 1e4).astype(np.int64)
    return (x * 0x2545F4914F6CDD1D + y) * 0x5851F42D4C957F2D + z
