"""Matches two surveys within one window. Each patch finds its own shift, from coarse cells to fine.

A tie is thus measured near its own optimum, and stays valid for whatever transform the adjustment later chooses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coastgrid.align import thresholds
from coastgrid.align.fine.distances import Matcher, PlaneMatcher, VerticalMatcher
from coastgrid.align.fine.height_field import HeightField
from coastgrid.align.fine.patches import neighbourhood_sums
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry.bounds import Bounds
from coastgrid.geometry.cells import look_up, pack, unpack
from coastgrid.geometry.grid import Grid

Allows = Callable[[np.ndarray, np.ndarray], np.ndarray]  # whether each x, y may be used


@dataclass(frozen=True)
class Matching:
    """How two surveys are compared."""

    cell: float  # metres
    side: int = thresholds.PATCH_CELLS  # cells along a patch
    matcher: str = "vertical"  # or plane, or auto, which takes plane where much of the ground is broken
    tukey: float = thresholds.TUKEY

    @classmethod
    def suited_to(cls, area: float, spacing: float, matcher: str, tukey: float) -> "Matching":
        """For an overlap of so many square metres, and the point spacing of the sparser survey."""
        small_site = min(thresholds.USUAL_CELL_M, np.sqrt(area) / thresholds.CELLS_ACROSS_SITE)
        large_site = min(thresholds.COARSEST_CELL_M, np.sqrt(area / thresholds.CELLS_AT_FULL_DETAIL))
        # In steps of 19%, so that surveys of about one density share their patches. A DEM keeps its own cell.
        cell = float(2 ** (np.round(4 * np.log2(max(small_site, large_site, spacing, 1e-6))) / 4))
        cell = float(f"{spacing if cell < thresholds.SAME_CELL_RATIO * spacing else cell:.3g}")
        enough = area > thresholds.PATCHES_FOR_FULL_SIZE * (thresholds.PATCH_CELLS * cell) ** 2
        return cls(cell, thresholds.PATCH_CELLS if enough else thresholds.PATCH_CELLS // 2, matcher, tukey)

    @property
    def patch(self) -> float:
        """Its width in metres."""
        return self.side * self.cell

    @property
    def halo(self) -> float:
        """Metres of points that are needed around a window."""
        return thresholds.MATCHING_HALO_CELLS * self.cell


class Matched(NamedTuple):
    ties: Ties
    matcher: str  # that was used


def match_window(
    moving: np.ndarray, fixed: np.ndarray, window: Bounds, matching: Matching, allows: Allows | None = None
) -> Matched:
    """The ties of the patches in a window whose edges are multiples of the patch."""
    if min(len(moving), len(fixed)) < thresholds.FEWEST_CELLS_IN_TIE:
        return Matched(Ties.joined([]), "vertical")
    extent = Bounds.of(fixed)
    reached = extent.clipped(window.padded(matching.halo)) if extent.touches(window) else window
    grid = Grid.covering(reached, matching.cell).padded(thresholds.MATCHING_HALO_CELLS // 2)
    own = HeightField.of(moving, grid)
    their = HeightField.of(fixed, grid)
    allowed = window.contains(grid.x[None, :], grid.y[:, None]) & their.has_data
    if allows:
        rows, columns = np.nonzero(allowed)
        allowed[rows, columns] = allows(grid.x[columns], grid.y[rows])
    ties = _match_levels(own, their, allowed, matching, thresholds.COARSER_LEVELS)
    is_broken = min(own.broken_share, their.broken_share) > thresholds.BROKEN_SHARE
    if not len(ties) or not (matching.matcher == "plane" or (matching.matcher == "auto" and is_broken)):
        return Matched(ties, "vertical")
    probes = moving[allows(moving[:, 0], moving[:, 1])] if allows else moving
    planes = PlaneMatcher(moving, fixed, probes, ties, matching.patch, matching.cell, matching.tukey)
    return Matched(_converge(planes, planes.ties(ties.shift)), "plane")


def _match_levels(own: HeightField, their: HeightField, allowed: np.ndarray, matching: Matching, levels: int) -> Ties:
    """Each patch goes on from no shift, or from that of the coarser level if its neighbourhood fits better there."""
    matcher = VerticalMatcher(own, their, allowed, matching.side, matching.tukey)
    ties = matcher.ties(np.zeros((len(matcher.ids), 2)))
    if levels and len(ties) >= thresholds.FEWEST_PATCHES and not _is_within_reach(ties, matcher.cell):
        grid = Grid.covering(their.grid.bounds, 2 * matcher.cell).padded(2)
        everywhere = np.ones(grid.shape, bool)
        coarse = _match_levels(own.coarser(grid), their.coarser(grid), everywhere, matching, levels - 1)
        column, row = unpack(ties.ids)
        parents = look_up(coarse.ids, np.arange(len(coarse)), pack(column // 2, row // 2), -1)
        proposed = np.vstack([coarse.shift, [0, 0]])[parents]
        proposed[np.hypot(*proposed.T) < matcher.cell / 2] = 0  # this level finds so small a shift itself
        if proposed.any():
            other = matcher.ties(proposed)
            gains = np.log(ties.spread / other.spread) * np.minimum(ties.count, other.count)
            ties = matcher.ties(proposed * (neighbourhood_sums(ties.ids, gains) > 0)[:, None])
    return _converge(matcher, ties)


def _is_within_reach(ties: Ties, cell: float) -> bool:
    """Whether all neighbourhoods show the same relief in both surveys, so near that no coarser level is needed."""
    if (neighbourhood_sums(ties.ids, ties.count * (ties.correlation - thresholds.SAME_LANDFORM)) < 0).any():
        return False
    return bool(np.abs(local_shifts(ties, cell)).max() < thresholds.LONGEST_STEP_CELLS * cell)


def _converge(matcher: Matcher, ties: Ties) -> Ties:
    for _ in range(thresholds.MATCHING_STEPS):
        shifts = local_shifts(ties, matcher.cell)
        if np.abs(shifts - ties.shift).max(initial=0) < thresholds.SETTLED_CELLS * matcher.cell:
            break
        ties = matcher.ties(shifts)
    return ties[ties.count >= thresholds.FEWEST_CELLS_IN_TIE]


def local_shifts(ties: Ties, cell: float) -> np.ndarray:
    """One damped step towards the shift that each patch and its neighbours ask for. Featureless ground stays."""
    if not len(ties):
        return ties.shift
    weights = ties.shape_weights(cell)
    shared = neighbourhood_sums(ties.ids, weights[:, None, None] * ties.shared)
    total = neighbourhood_sums(ties.ids, weights[:, None, None] * ties.total)
    pull = neighbourhood_sums(ties.ids, weights[:, None] * ties.pull)
    relief = np.trace(total, axis1=1, axis2=2)
    response = shared + thresholds.DAMPING * (total - shared) + (1e-2 * relief + 1e-12)[:, None, None] * np.eye(2)
    steps = np.linalg.solve(response, pull[..., None] - shared @ ties.shift[..., None])[..., 0]
    has_landforms = np.trace(shared, axis1=1, axis2=2) > thresholds.RELIEF_AGREES * relief + 1e-9
    longest = thresholds.LONGEST_STEP_CELLS * cell
    return ties.shift + has_landforms[:, None] * np.clip(steps, -longest, longest)
