"""Lays out one part after another: its blocks, and the smooth correction of each, against those placed before it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from coastgrid.align import thresholds
from coastgrid.align.adjustment.link import Link, in_plan
from coastgrid.align.adjustment.parts import Pair, Part
from coastgrid.align.adjustment.smooth import Smoothed, fit_correction
from coastgrid.align.adjustment.verdict import judge
from coastgrid.align.blocks.finding import Division, find_blocks
from coastgrid.align.fine import patches
from coastgrid.align.fine.ties import Ties
from coastgrid.align.method import Method
from coastgrid.geometry import transforms


@dataclass(frozen=True)
class Layout:
    division: Division
    smoothed: list[Smoothed | None]  # of each block
    matrices: list[np.ndarray | None]  # a first movement of each block that has one, if another part rests on it

    def corrections(self, places: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        offsets = np.zeros_like(places)
        for block, smoothed in enumerate(self.smoothed):
            if smoothed:
                offsets[blocks == block] = smoothed.correction(places[blocks == block])
        return offsets

    def movements(self, places: np.ndarray) -> np.ndarray:
        """With the corrections. NaN in a block that has no movement yet."""
        blocks = self.division.blocks_of(places)
        offsets = self.corrections(places, blocks)
        for block, matrix in enumerate(self.matrices):
            own = places[blocks == block]
            offsets[blocks == block] += np.nan if matrix is None else transforms.apply(matrix, own) - own
        return offsets


class HeldOut:
    """The same regions are held out of every pair that has the same patches."""

    def __init__(self, pairs: Sequence[Pair]) -> None:
        self._sides: dict[float, int] = {}
        for pair in sorted(pairs, key=lambda pair: len(pair.ties)):
            self._sides[pair.matching.patch] = patches.held_out_side(len(pair.ties))

    def fitted(self, ids: np.ndarray, patch: float) -> np.ndarray:
        return ~patches.held_out(ids, self._sides.get(patch, 1))


def lay_out(
    parts: Sequence[Part],
    pairs: Sequence[Pair],
    method: Method,
    divisions: Mapping[str, Division] | None = None,
    lasting: Mapping[float, np.ndarray] | None = None,
    proven_spacing: float = 0.0,
) -> dict[str, Layout]:
    """Each part comes after one that it overlaps. `lasting` has the ids of lasting patches, by their width."""
    layouts: dict[str, Layout] = {}
    waiting = {part.name for part in parts}
    partners = {pair.fixed for pair in pairs}
    held_out = HeldOut(pairs)
    for part in parts:
        ties = _against_placed(part, pairs, layouts, waiting)
        fitted = held_out.fitted(ties.ids, part.matching.patch)
        division = divisions[part.name] if divisions else _division(part, ties, fitted, method)
        blocks = division.blocks_of(ties.centre)
        own_blocks = division.blocks_of(part.footprint)
        layout = Layout(division, [None] * len(division), [None] * len(division))
        for block in set(range(len(division))) - division.other_terrain - division.without_evidence:
            own = ties[blocks == block]
            own_fitted = fitted[blocks == block]
            if own_fitted.sum() < thresholds.FEWEST_PATCHES // 2:
                continue
            even = division.is_even(own.ids)
            is_mostly_changed = even is not None and even[own_fitted].mean() < thresholds.TELLING_SHARE
            if method.correction == "auto" and method.matcher != "icp" and not is_mostly_changed:
                usable = in_plan(own, own_fitted, part.matching.cell, method.tukey)[own_fitted]
                footprint = np.vstack([part.footprint[own_blocks == block], own.centre[~own_fitted]])
                layout.smoothed[block] = _smoothed(
                    usable, footprint, part, (lasting or {}).get(part.matching.patch), proven_spacing
                )
            if part.name not in partners:
                continue
            corrected = own.displaced(layout.corrections(own.centre, np.full(len(own), block)))
            link = Link.fit(corrected, own_fitted, part.matching.cell, method, even=even)
            layout.matrices[block] = None if judge(link, part.is_searched).fault else link.matrix
        layouts[part.name] = layout
        waiting.remove(part.name)
    return layouts


def spacing_of_series(layouts: Mapping[str, Layout]) -> float:
    """That of the close knots which most surveys of a series earned, if some did not. Otherwise zero.

    Such a bend is usually the reference's own. A survey that was left without it would disagree with all the others.
    """
    blocks = [smoothed for layout in layouts.values() for smoothed in layout.smoothed]
    spacings = Counter(each.correction.knot_spacing for each in blocks if each)
    spacing, count = max(spacings.items(), key=lambda item: item[1], default=(0.0, 0))
    return spacing if spacing < thresholds.CLOSEST_KNOTS_M and len(blocks) / 2 < count < len(blocks) else 0.0


def _smoothed(
    ties: Ties, footprint: np.ndarray, part: Part, lasting: np.ndarray | None, proven_spacing: float
) -> Smoothed | None:
    if part.knowledge.vouches:
        return None  # a bend could only follow change
    is_lasting = np.isin(ties.ids, [] if lasting is None else lasting)
    if is_lasting.sum() >= thresholds.FEWEST_PATCHES_FOR_CORRECTION:
        footprint = np.vstack([footprint, ties.centre[~is_lasting]])
        return fit_correction(
            ties[is_lasting], footprint, part.matching, is_lasting=True, proven_spacing=proven_spacing
        )
    return fit_correction(ties, footprint, part.matching)


def _against_placed(part: Part, pairs: Sequence[Pair], layouts: Mapping[str, Layout], waiting: set[str]) -> Ties:
    """One tie for each patch, against the surveys that have their place: of several, that of the median offset."""
    found = []
    for pair in pairs:
        if pair.moving == part.name and pair.fixed not in waiting and pair.matching.patch == part.matching.patch:
            ties = pair.ties
            if pair.fixed in layouts:
                movements = layouts[pair.fixed].movements(ties.centre)
                ties = ties.displaced(-movements)[np.isfinite(movements[:, 0])]
            found.append(ties)
    every = Ties.joined(found)
    order = np.lexsort((every.as_matched().offset, every.ids))
    _, first, count = np.unique(every.ids[order], return_index=True, return_counts=True)
    if len(found) > 2:
        return every[order[first + count // 2]]
    return every[np.unique(every.ids, return_index=True)[1]]  # two have no median, so the first partner's counts


def _division(part: Part, ties: Ties, fitted: np.ndarray, method: Method) -> Division:
    if part.knowledge.flight_blocks:
        return _as_drawn(part)
    if method.matcher == "icp":
        return Division.whole(part.bounds)
    return find_blocks(ties, fitted, part.matching, part.bounds)


def _as_drawn(part: Part) -> Division:
    """The user's polygons are in the delivered coordinates. Ground outside all of them is one more block."""
    level = transforms.apply(np.linalg.inv(part.matrix), part.footprint.mean(axis=0))[2]
    rest = shapely.box(*part.bounds)
    territories = []
    for polygon in part.knowledge.polygons:
        territories.append(transforms.moved_shape(polygon, part.matrix, level) & rest)
        rest -= territories[-1]
    kept = [shape for shape in [*territories, rest] if shapely.contains_xy(shape, *part.footprint.T[:2]).any()]
    return Division(kept)
