"""Divides a survey into blocks by the steps in its ties, and finds any block that shows other terrain."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from coastgrid.align import thresholds
from coastgrid.align.adjustment.surfaces import Coastline
from coastgrid.align.blocks.borders import Border
from coastgrid.align.blocks.other_terrain import beaches_of, contradicting_groups, is_a_block
from coastgrid.align.blocks.pieces import NONE, borders_of, large_only, without, without_change
from coastgrid.align.blocks.seam_or_change import has_changed, is_seam
from coastgrid.align.blocks.steps import Displacements, smooth_pieces, united
from coastgrid.align.blocks.territories import Seam, cut_along, nearest_territories, territory_of
from coastgrid.align.fine.agreement import matching_ground
from coastgrid.align.fine.matching import Matching
from coastgrid.align.fine.ties import Ties
from coastgrid.geometry.bounds import Bounds


@dataclass(frozen=True)
class Division:
    """A survey's ground, shared out among numbered blocks."""

    ragged: list[shapely.Geometry]  # the territories, as the nearest patches give them
    seams: list[Seam] = field(default_factory=list)
    patch: float = 0.0
    other_terrain: frozenset[int] = frozenset()  # the blocks whose relief contradicts the other survey
    without_evidence: frozenset[int] = frozenset()  # those that lie between two that differ, or changed all over
    even: np.ndarray | None = None  # the ids of the patches whose offsets showed the blocks

    @classmethod
    def whole(cls, bounds: Bounds) -> "Division":
        return cls([shapely.box(*bounds)])

    def __len__(self) -> int:
        return len(self.ragged)

    @cached_property
    def territories(self) -> list[shapely.Geometry]:
        return cut_along(self.ragged, self.seams, self.patch)

    def blocks_of(self, places: np.ndarray) -> np.ndarray:
        return territory_of(self.territories, places)

    def is_even(self, ids: np.ndarray) -> np.ndarray | None:
        return None if self.even is None else np.isin(ids, self.even)


def find_blocks(ties: Ties, fitted: np.ndarray, matching: Matching, bounds: Bounds) -> Division:
    """Patches that are not `fitted` only check the result. The territories fill the `bounds`."""
    if fitted.sum() < 2 * thresholds.FEWEST_PATCHES_IN_BLOCK:
        return Division.whole(bounds)
    every = Displacements.of(ties, matching.cell)
    usual_spread, _ = matching_ground(ties)
    misfits = ~every.landforms & (ties.spread > thresholds.MISFIT_SPREADS * usual_spread)
    numbers = np.full(len(ties), NONE)
    matches = fitted & ~misfits
    numbers[matches] = smooth_pieces(every[matches], matching.cell, matching.patch)
    numbers = large_only(numbers, every.landforms)
    if numbers.max() == NONE:
        return Division.whole(bounds)
    coast = Coastline(every.places, matching.patch)
    groups = contradicting_groups(ties, every, numbers, misfits, matching)
    numbers = without(
        numbers, {piece for members in groups for piece in beaches_of(members, every, numbers, matching, coast)}
    )
    numbers = _without_needless_borders(every, numbers, every[~fitted & ~misfits], matching, coast)
    return _divided(ties, every, numbers, groups, matching, coast, bounds)


def _divided(
    ties: Ties,
    every: Displacements,
    numbers: np.ndarray,
    groups: list[np.ndarray],
    matching: Matching,
    coast: Coastline,
    bounds: Bounds,
) -> Division:
    """Gives each numbered piece a territory, and so too any of the `groups` that is a block, and each wide gap."""
    count = numbers.max() + 1
    gaps = _between_blocks(every, numbers, matching)
    blocks = [members for members in groups if is_a_block(members, ties, every, numbers, gaps, matching, coast)]
    for members in blocks:
        numbers[members] = numbers.max() + 1
    if not numbers.max() > 0:
        return Division.whole(bounds)
    other_terrain = range(count, numbers.max() + 1)
    even = every.ids[(numbers != NONE) & (numbers < count)]
    borders = borders_of(every, numbers, matching)
    seams = [
        Seam(*pair, segment, border.is_straight)
        for pair, border in borders.items()
        for segment in border.segments[: 1 if border.is_straight else None]
    ]
    for gap in gaps:
        inside = [number for number in other_terrain if (gap & (numbers == number)).any()]
        numbers[gap & (numbers == NONE)] = inside[0] if inside else numbers.max() + 1
    known = numbers != NONE
    ragged = nearest_territories(every.places[known], numbers[known], numbers.max() + 1, bounds)
    without_evidence = {*range(other_terrain.stop, len(ragged)), *_changed_all_over(borders, count)}
    return Division(ragged, seams, matching.patch, frozenset(other_terrain), frozenset(without_evidence), even)


def _changed_all_over(borders: dict[tuple[int, int], Border], count: int) -> set[int]:
    """Of the first `count` pieces, those that only a step sideways shows to be blocks: their heights are uneven."""
    uneven: set[int] = set()
    even: set[int] = set()
    for pair, border in borders.items():
        for side in (0, 1) if pair[1] < count else ():
            (uneven if border.looser_side == side and not border.is_far_larger(side) else even).add(pair[side])
    return uneven - even


def _without_needless_borders(
    every: Displacements, numbers: np.ndarray, held_out: Displacements, matching: Matching, coast: Coastline
) -> np.ndarray:
    """Joins the pieces that have no step between them, and drops those whose step is a real change."""
    borders: dict[tuple[int, int], Border] = {}
    while numbers.max() > 0:
        borders = borders_of(every, numbers, matching, borders.values())
        changed = {pair[side] for pair, each in borders.items() for side in (0, 1) if has_changed(each, side, coast)}
        simpler = without_change(every, numbers, changed)
        if np.array_equal(simpler, numbers):
            simpler = without(numbers, _amid_change(every, numbers, borders))
        if np.array_equal(simpler, numbers):
            has_step = {pair: border.has_step(held_out) for pair, border in borders.items()}
            parts = {pair: has_step[pair] or border.is_unequal for pair, border in borders.items()}
            simpler = _joined(numbers, borders, parts)
        if np.array_equal(simpler, numbers):
            seams = {pair for pair, border in borders.items() if has_step[pair] and is_seam(border, coast)}
            simpler = without_change(every, numbers, _changes(borders, seams, coast))
        if np.array_equal(simpler, numbers):
            break
        numbers = simpler
    return numbers


def _amid_change(every: Displacements, numbers: np.ndarray, borders: dict[tuple[int, int], Border]) -> set[int]:
    """The pieces that lie apart, and hold little of the landforms around them: even spots within a wider change."""
    known = numbers != NONE
    group = united(numbers.max() + 1, np.array([pair for pair, border in borders.items() if not border.is_hidden]))
    if not group.any():
        return set()
    nearest = numbers.copy()
    loose = every.landforms & ~known
    tree = KDTree(every.places[known, :2], balanced_tree=False, compact_nodes=False)
    nearest[loose] = numbers[known][tree.query(every.places[loose, :2])[1]]
    around = np.bincount(group[nearest[every.landforms]], minlength=group.max() + 1)
    own = np.bincount(group[numbers[known]], every.landforms[known])
    is_lost = (own < thresholds.TELLING_SHARE * around) & (own < own.max())
    return set(np.flatnonzero(is_lost[group]).tolist())


def _changes(borders: dict[tuple[int, int], Border], seams: set[tuple[int, int]], coast: Coastline) -> set[int]:
    """The less even piece, or else the smaller, at each border that is no seam.

    Seams run on through a beach, so they do not speak for a piece that differs from the ground behind it.
    """
    votes: dict[int, float] = defaultdict(float)
    for pair, border in borders.items():
        if pair in seams:
            votes[pair[0]] -= border.length
            votes[pair[1]] -= border.length
            continue
        side = border.less_even_side
        is_plain = border.step.is_significant[2] and (side is not None or not border.is_hidden)
        if side is None or border.is_far_larger(side):
            side = len(border.first) > len(border.second)
        votes[pair[side]] += np.inf if is_plain and border.follows_coast(coast) else 2 * (border.length + 1)
    return {piece for piece, vote in votes.items() if vote > 0}


def _joined(
    numbers: np.ndarray, borders: dict[tuple[int, int], Border], parts: dict[tuple[int, int], bool]
) -> np.ndarray:
    """Along the longest borders first. A change that lies across a seam must not join the blocks on its sides."""
    groups = np.arange(numbers.max() + 1)
    weights = {
        pair: (border.length + 1) * min(len(border.first), len(border.second)) for pair, border in borders.items()
    }
    bordered = {piece for pair, border in borders.items() if not border.is_hidden for piece in pair}
    for first, second in sorted(borders, key=lambda pair: -borders[pair].length):
        border = borders[first, second]
        if border.is_hidden and not border.spans_gap and {first, second} <= bordered:
            continue  # they only touch at a corner, where one may be level with the other by chance
        between = {groups[first], groups[second]}
        if len(between) == 2 and not parts[first, second]:
            votes: dict[bool, int] = defaultdict(int)
            for pair, weight in weights.items():
                if {groups[pair[0]], groups[pair[1]]} == between:
                    votes[parts[pair]] += weight
            if votes[False] > votes[True]:
                groups[groups == groups[second]] = groups[first]
    return np.append(np.unique(groups, return_inverse=True)[1], NONE)[numbers]


def _between_blocks(every: Displacements, numbers: np.ndarray, matching: Matching) -> list[np.ndarray]:
    """The patches in each wide gap between two blocks that differ. Nothing says which they belong to, if to either."""
    gaps = [border for border in borders_of(every, numbers, matching).values() if border.spans_gap]
    if not gaps:
        return []
    distances = KDTree(every.places[numbers != NONE, :2]).query(every.places[:, :2])[0]
    margin = thresholds.NEIGHBOUR_PATCHES / 2 * matching.patch
    loose = distances > margin
    found = []
    for border in gaps:
        reach = border.gap + margin
        members = loose.copy()
        for piece in border.first, border.second:
            tree = KDTree(piece.places[:, :2])
            members[members] = np.isfinite(tree.query(every.places[members, :2], distance_upper_bound=reach)[0])
        if members.sum() >= thresholds.FEWEST_PATCHES_IN_BLOCK:
            found.append(members)
            loose &= ~members
    return found
