"""Strip adjustment: makes the overlapping strips of one survey agree with each other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from coastgrid.align import thresholds
from coastgrid.align.adjustment.frame import Frame
from coastgrid.align.adjustment.link import Link
from coastgrid.align.adjustment.network import Observation, Unknown, adjust
from coastgrid.align.adjustment.smooth import is_gain
from coastgrid.align.adjustment.verdict import judge
from coastgrid.align.blocks.grouping import dominant
from coastgrid.align.blocks.territories import nearest_territories
from coastgrid.align.fine import patches
from coastgrid.align.fine.matching import Allows, Matching, match_window
from coastgrid.align.fine.ties import Ties
from coastgrid.align.method import Method
from coastgrid.geometry import transforms
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.cells import cell_ids, unpack
from coastgrid.geometry.grid import Grid

_PLACE_PATCHES = 2  # along the squares in which it is noted which strips are there
_PARTNERS = 2  # of a strip in one window


class StripLink(NamedTuple):
    moving: int  # among the strips
    fixed: int
    link: Link


@dataclass(frozen=True)
class Strips:
    groups: list[int]  # the number of each, as `Grouping` gives it
    places: list[np.ndarray]  # a sample of each
    territories: list[shapely.Geometry]  # where each gave most of the points
    movements: list[np.ndarray]  # the matrices that make them agree
    links: list[StripLink]  # after those
    error_before: float  # metres, on held-out ground in their overlaps
    error_after: float


def match_strips(
    points: np.ndarray, groups: np.ndarray, window: Bounds, matching: Matching, allows: Allows | None = None
) -> tuple[Ties, np.ndarray]:
    """The ties between the strips in a window, and where each strip lies: rows of x, y, z, strip and point count."""
    inside = np.flatnonzero(window.contains(points[:, 0], points[:, 1]))
    x, y, z = (axis.take(inside) for axis in points.T)
    lattice = Grid.covering(window, _PLACE_PATCHES * matching.patch).padded(1)
    rows, columns = lattice.cell_of(x, y)
    own_groups = groups.take(inside)
    strips = np.unique(own_groups[np.flatnonzero(np.diff(own_groups, prepend=-1))])  # they come in long runs
    entries = (columns * lattice.height + lattice.height - 1 - rows) * len(strips) + np.searchsorted(strips, own_groups)
    counts = np.bincount(entries, minlength=lattice.width * lattice.height * len(strips))
    used = np.flatnonzero(counts)
    centres = [np.bincount(entries, axis)[used] / counts[used] for axis in (x, y, z)]
    places = np.column_stack([*centres, strips[used % max(len(strips), 1)], counts[used]])
    by_strip = counts.reshape(lattice.width * lattice.height, len(strips)).T
    largest = np.argsort(-by_strip.sum(axis=1), kind="stable")[: thresholds.MOST_STRIPS_IN_WINDOW]
    present = (by_strip[largest] >= thresholds.FEWEST_CELLS_IN_TIE).astype(int)
    shared = present @ present.T * (1 - np.eye(len(largest)))
    pairs = {
        tuple(sorted(strips[largest[[own, other]]].tolist()))
        for own in range(len(largest))
        for other in np.argsort(-shared[own], kind="stable")[:_PARTNERS]
        if shared[own, other]
    }
    clouds = {strip: points.compress(groups == strip, axis=0) for strip in {each for pair in pairs for each in pair}}
    found = []
    for moving, fixed in sorted(pairs):
        ties = match_window(clouds[moving], clouds[fixed], window, matching, allows).ties
        found.append(replace(ties, strips=np.tile([moving, fixed], (len(ties), 1))))
    return Ties.joined(found), places


def with_dominant_groups(ties: Ties, points: np.ndarray, groups: np.ndarray, patch: float, side: int) -> Ties:
    """With the strip that gave most of each patch's points, on the moving `side` (0) or the fixed one (1)."""
    if not len(ties) or not groups.any():
        return ties
    ids = cell_ids(points, patch)
    members = np.minimum(np.searchsorted(ties.ids, ids), len(ties) - 1)
    known = ties.ids[members] == ids
    strips = ties.strips.copy()
    strips[:, side] = dominant(members[known], groups[known], len(ties))
    return replace(ties, strips=strips)


def adjust_strips(ties: Ties, places: np.ndarray, matching: Matching, method: Method, bounds: Bounds) -> Strips | None:
    """None unless that makes held-out ground in the overlaps agree better. Their mean position stays."""
    groups = np.unique(places[:, 3]).astype(int).tolist()
    links = _links(ties, groups, matching, method)
    if not sum(each.link.checks.sum() for each in links) >= thresholds.FEWEST_CHECKS:
        return None
    own_places = [places[places[:, 3] == group, :3] for group in groups]
    observations = [Observation(moving, fixed, link.equations) for moving, fixed, link in links]
    error_before = _held_out_error(links)
    best = None
    error = error_before
    for model in ["shift"] if method.model == "shift" else ["shift", "rigid"]:
        # Overlaps fix no common movement, and little of a strip's roll. A loose prior keeps both small.
        unknowns = [
            Unknown(
                "",
                Frame.of(own, matching.cell),
                np.eye(4),
                matching.cell,
                model,
                True,
                matching.cell,
                thresholds.STRIP_STEP_M,
            )
            for own in own_places
        ]
        movements = [estimate.movement for estimate in adjust(unknowns, observations)]
        moved = [each._replace(link=_moved(each.link, movements[each.moving], movements[each.fixed])) for each in links]
        if is_gain(error, _held_out_error(moved)):
            error = _held_out_error(moved)
            best = movements, moved
    if best is None:
        return None
    squares = cell_ids(places, _PLACE_PATCHES * matching.patch)
    order = np.lexsort((-places[:, 4], squares))
    leading = order[np.unique(squares[order], return_index=True)[1]]
    centres = (np.column_stack(unpack(squares[leading])) + 0.5) * _PLACE_PATCHES * matching.patch
    territories = nearest_territories(centres, np.searchsorted(groups, places[leading, 3]), len(groups), bounds)
    return Strips(groups, own_places, territories, *best, error_before, error)


def _links(ties: Ties, groups: list[int], matching: Matching, method: Method) -> list[StripLink]:
    pairs, member = np.unique(ties.strips, axis=0, return_inverse=True)
    links = []
    for index, (moving, fixed) in enumerate(pairs.tolist()):
        own = ties[member.ravel() == index]
        fitted = ~patches.held_out(own.ids, 1)  # an overlap is narrow
        if fitted.sum() >= thresholds.FEWEST_PATCHES:
            link = Link.fit(own, fitted, matching.cell, method)
            if not judge(link, searched=False).fault:
                links.append(StripLink(groups.index(moving), groups.index(fixed), link))
    return links


def _moved(link: Link, moving: np.ndarray, fixed: np.ndarray) -> Link:
    places = link.ties.centre
    return replace(link, ties=link.ties.displaced(transforms.apply(moving, places) - transforms.apply(fixed, places)))


def _held_out_error(links: list[StripLink]) -> float:
    """The mean size of the difference in height at a point, as far as a displacement explains it."""
    errors = []
    for _, _, link in links:
        checks = link.ties[link.checks]
        sideways = np.einsum("ni,nij,nj->n", checks.shift, checks.shared, checks.shift)
        errors.append(np.sqrt(np.square(checks.offset) + np.maximum(sideways, 0)))
    sizes = np.concatenate(errors)
    return float(np.minimum(sizes, np.quantile(sizes, thresholds.NEARLY_ALL)).mean())
